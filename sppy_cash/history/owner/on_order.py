"""Open purchase orders, as the units that reach each product's shelf on each day."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sppy_cash.case.fields import MAX_PERIODS
from sppy_cash.errors import InputError
from sppy_cash.history.files import headings
from sppy_cash.history.files.cells import Column, listed, quoted, text
from sppy_cash.history.files.dates import looks_like_date
from sppy_cash.history.files.reading import Reading
from sppy_cash.history.files.sheets import Sheet, Source, open_sheet
from sppy_cash.history.owner.arrivals import arrival_days, first_days, read_days
from sppy_cash.history.owner.cells import Amounts, is_unknown, note_cells
from sppy_cash.history.owner.columns import headed, note_columns
from sppy_cash.history.owner.naming import carried_down, name_rows
from sppy_cash.history.owner.vocabulary import denies, mentions, plain, says
from sppy_cash.history.past import History
from sppy_cash.words import counted

_SHOWN = ("quantity", "outstanding", "received", "cancelled", "arrives", "status", "pack")
_OVER = {"is_closed": "received", "is_void": "cancelled", "is_draft": "not yet placed"}


def read_on_order(
    source: Source, history: History, products: Mapping[str, Mapping[str, Any]], notes: list[str]
) -> dict[str, dict[int, float]]:
    """Return each product's arrivals by day. `products` has any packs and lead times."""
    sheet = open_sheet(source, Reading(decimal=history.reading.decimal), notes, rows_needed=False)
    found = _find_columns(sheet)
    timed = "arrives" in found or (
        "placed" in found and any("lead_time" in own for own in products.values())
    )
    if not (timed and found.keys() & {"quantity", "outstanding"} and len(found) < len(sheet.names)):
        raise InputError(
            f"{sheet.origin}: has the columns {listed(sheet.names)}. Open orders need `product`, "
            "`quantity` and `arrives`."
        )
    if not sheet.sample:
        return {}
    loaded = sheet.load(list(found.values()))
    columns = {role: loaded[index] for role, index in found.items()}
    naming = name_rows(sheet, found.values(), history.sales.catalogue)
    shown = {index: role for role, index in found.items() if role in _SHOWN}
    known = ", ".join(_SHOWN)
    note_columns(sheet, shown, [*naming.used, *found.values()], known, notes)
    counts, names = columns.get("outstanding") or columns["quantity"], naming.names
    when = columns.get("arrives") or columns["placed"]
    if (nameless := (naming.written == "") & counts.filled & when.filled).any():
        naming.column.refuse(f"row {sheet.first_row + nameless.argmax()} has no product. Name it.")
    # An order of several lines may have its dates and its status on the first alone.
    for role in ("arrives", "placed", "status") if "order" in columns else ():
        if role in columns:
            columns[role] = carried_down(columns[role], columns["order"])

    def of_product(key: str) -> np.ndarray:
        return np.array([products.get(name, {}).get(key, np.nan) for name in names], dtype=float)

    still_open = _still_open(columns, counts.filled, notes)
    if unknown := dict.fromkeys(
        naming.written[still_open & (names == "") & (naming.written != "")]
    ):
        notes.append(f"In {sheet.origin} but not in the sales, so left out: {listed(unknown)}.")
    rows = still_open & (names != "")
    units = _units_to_come(sheet, columns, rows, of_product("pack"), history, notes)
    rows &= units > 0
    days = _days(columns, rows, of_product("lead_time"), history, notes)
    deliveries: dict[str, dict[int, float]] = {}
    for row in np.flatnonzero(rows).tolist():
        own = deliveries.setdefault(names[row], {})
        own[days[row]] = own.get(days[row], 0.0) + float(units[row])
    return deliveries


def _find_columns(sheet: Sheet) -> dict[str, int]:
    """Return the column of each role. "Ordered" and "Due" may head dates or units: cells tell."""
    found: dict[str, int] = {}

    def take(role: str, candidates: list[int]) -> None:
        if free := [index for index in candidates if index not in found.values()]:
            found.setdefault(role, free[0])

    def holding(candidates: list[int], *, dates: bool) -> list[int]:
        def suits(cells: list[Any]) -> bool:
            dated = any(map(looks_like_date, cells))
            return dated if dates else not dated and any(re.search(r"\d", text(c)) for c in cells)

        return [i for i in candidates if not sheet.sample or suits(sheet.peek(i))]

    for role in ("quantity", "arrives"):
        take(role, [index for index, name in enumerate(sheet.names) if plain(name) == role])
    take("status", headed(sheet, "status"))
    for role in ("received", "cancelled"):
        take(role, headed(sheet, role, "quantity"))
    arrivals = [*headed(sheet, "arrives"), *headed(sheet, "due")]
    take("arrives", holding(arrivals, dates=True))
    take(
        "placed",
        holding(headed(sheet, "placed") + headings.named(sheet.names, "order_date"), dates=True),
    )
    take("outstanding", holding(headed(sheet, "outstanding", "quantity"), dates=False))
    cases = [i for i, name in enumerate(sheet.names) if says(plain(name), "in_cases")]
    take("quantity", holding(headed(sheet, "ordered", "quantity") + cases, dates=False))
    take("pack", holding(headed(sheet, "pack"), dates=False))
    take("quantity", headings.named(sheet.names, "quantity"))
    whole = [
        i for i in headed(sheet, "other_ordered") if all(text(c).isdigit() for c in sheet.peek(i))
    ]
    take("quantity", whole)
    if (
        len(dates := [i for i in headings.named(sheet.names, "date") if i not in found.values()])
        == 1
    ):
        take("arrives", arrivals + dates)
    take("arrives", arrivals)
    for role in ("order", "unit"):
        take(role, headed(sheet, role))
    for index, heading in enumerate(sheet.names):
        cells = sheet.peek(index)
        telling = all(_status(c) and len(plain(c).split()) < 4 for c in cells)
        if cells and telling and not mentions(plain(heading), "payment"):
            take("status", [index])
    return found


def _status(cell: Any) -> str:
    """Return the kind of a purchase order's status, or empty text if it is not known."""
    said = plain(cell)
    if denies(said, "is_closed", "is_void"):
        return "is_open"
    for kind in ("is_draft", "is_partial", "is_void", "still_open", "is_closed", "is_open"):
        if mentions(said, kind):
            return "is_open" if kind == "still_open" else kind
    return ""


def _is_ticked(cell: Any) -> bool:
    """Return whether a cell under "Received" or "Cancelled" says so of the entire line."""
    said = plain(cell)
    worded = says(said, "yes") or (not re.search(r"\d", said) and _status(cell) in _OVER)
    return worded or looks_like_date(cell) or text(cell) in ("\u2713", "\u2714", "\u2705")


def _still_open(columns: dict[str, Column], filled: np.ndarray, notes: list[str]) -> np.ndarray:
    """Mark the rows that are neither received, cancelled nor drafts."""
    kinds = np.full(len(filled), "", dtype=object)
    if status := columns.get("status"):
        kinds = status.each(_status, object)
        cells = status.each(quoted, object)
        unknown = cells[filled & (kinds == "") & ~status.each(is_unknown)].tolist()
        what = "these count as on their way. For one that is not, write received or cancelled"
        note_cells(status, what, unknown, notes)
        if not columns.keys() & {"received", "outstanding"}:
            what = "all of these is taken to be still to come. Add a column `received` for"
            partial = np.flatnonzero(filled & (kinds == "is_partial")).tolist()
            note_cells(status, what, [status.cite(row) for row in partial], notes)
    for role, kind in (("received", "is_closed"), ("cancelled", "is_void")):
        if role in columns:
            kinds[columns[role].each(_is_ticked) & (kinds != "is_partial")] = kind
    counts = {said: int((filled & (kinds == kind)).sum()) for kind, said in _OVER.items()}
    if over := [f"{counted(count, 'line')} {said}" for said, count in counts.items() if count]:
        origin = next(iter(columns.values())).origin
        notes.append(f"Not on their way, so left out of {origin}: {', '.join(over)}.")
    return np.array([kind not in _OVER for kind in kinds], dtype=bool)


def _units_to_come(
    sheet: Sheet,
    columns: dict[str, Column],
    rows: np.ndarray,
    packs: np.ndarray,
    history: History,
    notes: list[str],
) -> np.ndarray:
    """Return what is outstanding, or else what was ordered and is not received or cancelled."""
    own: dict[str, Column] = {
        role: columns[role] for role in ("quantity", "outstanding", "pack") if role in columns
    }
    for role in columns.keys() & {"received", "cancelled"}:
        # Ticks, dates and words were read as a status.
        cells = columns[role].values
        counts = [c if re.search(r"\d", text(c)) and not _is_ticked(c) else "" for c in cells]
        own[role] = replace(columns[role], values=counts)
    kinds = [("pack" if role == "pack" else "quantity", own[role]) for role in sorted(own)]
    amounts = Amounts(kinds, history.reading.decimal, sheet.separator, notes)
    if "pack" in own:
        stated = amounts.read(own["pack"], rows, packs)
        packs = np.where(stated > 0, stated, packs)

    def read(role: str, among: np.ndarray) -> np.ndarray:
        if role not in own:
            return np.full(len(rows), np.nan)
        column = own[role]
        # What came is counted like what was ordered, unless its heading says otherwise.
        usual = own.get("quantity") if role != "quantity" else None
        return amounts.read(column, among, packs, columns.get("unit"), usual)

    units = read("outstanding", rows)
    rest = rows & np.isnan(units)
    units = np.where(rest, read("quantity", rest), units)
    for row in np.flatnonzero(rows & ~(units >= 0))[:1]:
        column = own["quantity" if rest[row] and "quantity" in own else "outstanding"]
        column.refuse(f"{column.cite(row)} is no number of units. Give 0 or more.")
    gone = np.nansum([read("received", rest), read("cancelled", rest)], axis=0).clip(0)
    if lines := int((gone > 0).sum()):
        notes.append(
            f"What was received or cancelled is taken off {counted(lines, 'line')} of "
            f"{sheet.origin}."
        )
    return units - gone


def _days(
    columns: dict[str, Column],
    rows: np.ndarray,
    lead_times: np.ndarray,
    history: History,
    notes: list[str],
) -> list[int]:
    """Return each row's day of arrival: by its date, or else by its lead time."""
    when = columns.get("arrives") or columns["placed"]
    found = np.full(len(rows), np.nan)
    if "arrives" in columns:
        found = arrival_days(when, rows, history, notes)
    if (undated := rows & np.isnan(found)).any():
        for row in np.flatnonzero(undated & np.isnan(lead_times))[:1]:
            when.refuse(
                f"row {when.first_row + row} has no date of arrival. Write one such as "
                "2024-03-31 under `arrives`, or give the product's lead_time in --products."
            )
        passed = np.zeros(len(rows))
        if "placed" in columns and history.sales.dated:
            days = history.calendar.end - read_days(columns["placed"], undated, history)
            passed = np.nan_to_num(np.floor(days / history.calendar.length.days)).clip(0)
        periods = (lead_times - passed).clip(0, MAX_PERIODS - 1)
        found = np.where(undated, first_days(periods, history), found)
        notes.append(
            f"Without a date of arrival in {when.origin}, and taken to come after the product's "
            f"lead time: {counted(int(undated.sum()), 'open order')}."
        )
    return np.where(rows, found, 0).astype(int).tolist()
