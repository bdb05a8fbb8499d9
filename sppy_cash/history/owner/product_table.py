"""The owner's table of products, or a platform's export of them, as keys of a case."""

import math
import re
from dataclasses import dataclass, field
from functools import cache
from itertools import zip_longest
from typing import Annotated, Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from sppy_cash.case.schema import Supplier
from sppy_cash.errors import InputError
from sppy_cash.history.files import headings
from sppy_cash.history.files.cells import Column, is_missing, listed, quoted, text
from sppy_cash.history.files.reading import Reading
from sppy_cash.history.files.sheets import Sheet, Source, open_sheet
from sppy_cash.history.owner.cells import MONEY, WAITS, Amounts, note_cells
from sppy_cash.history.owner.closures import read_closures
from sppy_cash.history.owner.columns import headed, is_key, note_columns
from sppy_cash.history.owner.incoming import by_period, split_schedules
from sppy_cash.history.owner.likeness import Like, read_likes, with_products
from sppy_cash.history.owner.naming import name_rows
from sppy_cash.history.owner.price_breaks import Break, BreakColumns, enter_breaks
from sppy_cash.history.owner.product_columns import ADDED_UP, BESIDE, KEYS, TEXTS, find_columns
from sppy_cash.history.owner.substitutes import read_substitutes
from sppy_cash.history.owner.term_columns import find_breaks, sort_terms
from sppy_cash.history.owner.vocabulary import plain, says
from sppy_cash.history.owner.waits import read_waits
from sppy_cash.history.past import History
from sppy_cash.tables import unguarded

_SIGNS = {"£": "GBP", "€": "EUR", "$": "USD CAD AUD NZD MXN BRL", "¥": "JPY CNY"}


@dataclass(frozen=True)
class ProductTable:
    """The figures of a table, as keys of a case by the name of a product or supplier.

    Attributes:
        columns: The keys that have a column.
        names: The products that it lists, less those that it marks as discontinued.
        likes: The products that are declared like another.
        on_account: The suppliers that give credit, if only to the close of the period.
    """

    products: dict[str, dict[str, Any]] = field(default_factory=dict)
    suppliers: dict[str, dict[str, Any]] = field(default_factory=dict)
    columns: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    likes: dict[str, Like] = field(default_factory=dict)
    on_account: set[str] = field(default_factory=set)


def read_product_table(source: Source, history: History, notes: list[str]) -> ProductTable:
    sheet = open_sheet(source, Reading(decimal=history.reading.decimal), notes)
    break_columns = find_breaks(sheet)
    found = find_columns(sheet, break_columns, notes)
    read = {index: key for key, indexes in found.items() for index in indexes}
    if found.keys().isdisjoint([*KEYS, "like"]) or len(read) == len(sheet.names):
        raise InputError(
            f"{sheet.origin}: has the columns {listed(sheet.names)}. A product table needs "
            f"`product`, and any of {', '.join(KEYS)}, like."
        )
    loaded = sheet.load(list(read))
    beside = {key: loaded[found.pop(key)[0]] for key in BESIDE if key in found}
    columns = {key: [loaded[index] for index in indexes] for key, indexes in found.items()}
    columns.pop("price_breaks", None)
    catalogue = history.sales.catalogue
    naming = name_rows(sheet, read, catalogue, needed="like" not in beside)
    shown = {index: key for index, key in read.items() if key in KEYS or key == "like"}
    shown |= {index: "closed" for index, key in read.items() if key == "closed_until"}
    note_columns(sheet, shown, [*naming.used, *read], ", ".join([*KEYS, "like"]), notes)
    names, likes = naming.names, dict[str, Like]()
    if "like" in beside:
        names, likes = read_likes(beside["like"], naming, catalogue)
    rows, retired = names != "", np.zeros(len(names), dtype=bool)
    for column in filter(None, [beside.get("status"), *columns.get("stock", ())]):
        retired |= column.each(lambda cell: says(plain(cell), "retired"))
    filled = np.any([column.filled for column in loaded.values()], axis=0)
    _note_rows(sheet, naming.written, names, filled & ~retired, retired, notes)

    sort_terms(columns, beside, rows, notes)
    sources = [(loaded[i], None if j is None else loaded[j]) for i, j in break_columns.items()]
    written = BreakColumns(sources, rows)
    values, credit, breaks = _read_columns(sheet, columns, beside, written, rows, history, notes)
    if "substitutes" in columns:
        known = with_products(history, list(likes)).sales.catalogue
        column, share = columns["substitutes"][0], beside.get("share")
        values["substitutes"] = read_substitutes(column, share, names, known)
    table = ProductTable(
        columns=tuple(columns), names=tuple(dict.fromkeys(names[rows & ~retired])), likes=likes
    )
    # Rows for a product's locations or variants each hold a part of its stock.
    in_parts = "location" in beside or "condition" in beside or bool(headed(sheet, "option"))
    for key in sorted(values, key=lambda key: KEYS[key] is Supplier):
        _enter(table, key, values[key], columns[key][0], names, in_parts and key in ADDED_UP)
    if in_parts and len(set(names[list(values.get("stock", ()))])) < len(values.get("stock", ())):
        notes.append(f"{sheet.origin}: the stock in a product's several rows is added up.")
    table.on_account.update(table.products[name]["supplier"] for name in names[credit])
    for row in values.get("salvage", ()):
        own, column = table.products[names[row]], columns["salvage"][0]
        if own["salvage"] > own.get("cost", math.inf):
            column.refuse(f"{column.cite(row)} is above the cost of {own['cost']:g}. Lower it.")
    enter_breaks(table.products, names, breaks, written.none, notes)
    if free := [
        name
        for name, own in table.suppliers.items()
        if "free_over" in own and "order_cost" not in own
    ]:
        notes.append(
            f"{sheet.origin}: has free shipping for {listed(free)}, but not what a smaller order "
            "pays. Unless the case has that, give it in a column `order_cost`."
        )
    return table


def _note_rows(
    sheet: Sheet,
    written: np.ndarray,
    names: np.ndarray,
    filled: np.ndarray,
    retired: np.ndarray,
    notes: list[str],
) -> None:
    strangers = dict.fromkeys(written[filled & (names == "") & (written != "")])
    if unknown := [name for name in strangers if not headings.is_summary(name)]:
        notes.append(
            f"In {sheet.origin} but not in the sales, so left out: {listed(unknown)}. To plan a "
            "new product, name one that it will sell like in a column `like`."
        )
    if (nameless := np.flatnonzero(filled & (written == "") & (names == ""))).size:
        notes.append(
            f"{sheet.origin}: rows without a product are left out, such as row "
            f"{sheet.first_row + nameless[0]}."
        )
    if gone := sorted(set(names[retired]) - set(names[~retired]) - {""}):
        notes.append(
            f"Marked in {sheet.origin} as not on sale, but planned while they sell: "
            f"{listed(gone)}. Give --ignore NAME for each that you will not order again."
        )


def _read_columns(
    sheet: Sheet,
    columns: dict[str, list[Column]],
    beside: dict[str, Column],
    breaks: BreakColumns,
    rows: np.ndarray,
    history: History,
    notes: list[str],
) -> tuple[dict[str, dict[int, Any]], np.ndarray, list[Break]]:
    """Return each key's figures by row, the rows whose supplier gives credit, and the breaks."""
    values: dict[str, dict[int, Any]] = {key: {} for key in columns}
    schedules: dict[int, list[float]] = {}
    if "on_order" in columns:
        comma = (history.reading.decimal or sheet.separator) in ("comma", ";")
        columns["on_order"][0], schedules = split_schedules(
            columns["on_order"][0], rows, notes, decimal_comma=comma
        )
    if "closed" in columns:
        values["closed"] = read_closures(columns["closed"][0], rows, history, notes)
    plain_keys = [key for key in columns if key not in ("closed", "substitutes")]
    numeric = [(k, c) for k in plain_keys if k not in (*TEXTS, *WAITS) for c in columns[k]]
    amounts = Amounts(numeric + breaks.costs, history.reading.decimal, sheet.separator, notes)
    packs, credit = np.full(len(rows), np.nan), np.zeros(len(rows), dtype=bool)
    for key in sorted(plain_keys, key=lambda key: key != "pack"):
        column = columns[key][0]
        if key in TEXTS:
            cells = column.each(lambda cell: unguarded(text(cell)), object)
            given = np.flatnonzero(rows & ~column.each(is_missing)).tolist()
            values[key] = {row: cells[row] for row in given}
            continue
        if key in WAITS:
            unit = beside.get("wait_unit") if key == "lead_time" else None
            figures, waits = read_waits(key, column, rows, history.calendar.length, unit, notes)
            credit |= waits & (key == "pay_after")
        else:
            parts = np.array([amounts.read(own, rows, packs) for own in columns[key]])
            figures = np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))
            figures = _usable(key, figures, column, notes)
        if key == "pack":
            packs = figures
        if key == "stock" and "condition" in beside:
            figures[rows & beside["condition"].each(lambda c: says(plain(c), "unsellable"))] = 0
        if key in MONEY:
            _note_currency(column, history.sales.currency, notes)
        values[key] = {i: figures[i].item() for i in np.flatnonzero(~np.isnan(figures)).tolist()}
    if "on_order" in values:
        coming = by_period(values["on_order"], columns["on_order"][0], beside, history, notes)
        values["on_order"] = coming | schedules
    for column in breaks.columns:
        _note_currency(column, history.sales.currency, notes)
    return values, credit, list(breaks.read(amounts, packs, values.get("cost", {})))


def _usable(key: str, figures: np.ndarray, column: Column, notes: list[str]) -> np.ndarray:
    """Return the figures, less the stand-ins that exports have for none."""
    if key == "stock":
        odd, instead, what = figures < 0, 0.0, "stock below 0 counts as none"
    elif key in ("price", "cost", "free_over") or (key == "pack" and not is_key(column.name, key)):
        odd, instead, what = figures == 0, np.nan, "0 counts as not given"
    else:
        return figures
    note_cells(column, what, [column.cite(row) for row in np.flatnonzero(odd).tolist()], notes)
    return np.where(odd, instead, figures)


def _note_currency(column: Column, currency: str | None, notes: list[str]) -> None:
    written = " ".join([column.name, *map(text, column.values[:50])])
    codes = [
        w.upper() for w in re.findall(r"\b[A-Za-z]{3}\b", written) if says(w.lower(), "currency")
    ]
    named = codes or [sign for sign in _SIGNS if sign in written]
    ours = {currency, *_SIGNS.get(currency or "", "").split()}
    if currency and (
        other := [n for n in named if ours.isdisjoint([n, *_SIGNS.get(n, "").split()])]
    ):
        notes.append(
            f"{column.origin}, column {quoted(column.name)}: is in {other[0]}, and the sales are "
            f"in {currency}. Nothing is converted, so write it in {currency}."
        )


def _enter(
    table: ProductTable,
    key: str,
    values: dict[int, Any],
    column: Column,
    names: np.ndarray,
    add_up: bool,
) -> None:
    spelt: dict[str, str] = {}
    firsts: dict[str, int] = {}
    for row, value in values.items():
        if key == "supplier":
            value = spelt.setdefault(plain(value.casefold()) or value, value)
        owner, owners = names[row], table.products
        if KEYS[key] is Supplier:
            owner, owners = owners.get(owner, {}).get("supplier"), table.suppliers
            if owner is None and value == []:
                continue
            if owner is None:
                column.refuse(f"{column.cite(row)} is for a supplier. Name one in that row.")
        value, own = _checked(key, value, column, row), owners.setdefault(owner, {})
        first = firsts.setdefault(owner, row)
        if add_up and key in own and key == "stock":
            own[key] += value
        elif add_up and key in own:
            own[key] = [sum(pair) for pair in zip_longest(own[key], value, fillvalue=0.0)]
        elif own.setdefault(key, value) != value:
            column.refuse(
                f"{column.cite(row)} is a second {key} for {quoted(owner)}, beside "
                f"{column.cite(first)}. Write the same in both rows, or leave one blank."
            )


@cache
def _adapter(key: str) -> TypeAdapter[Any]:
    info = KEYS[key].model_fields[key]
    kind: Any = Annotated[info.annotation, info]
    return TypeAdapter(kind)


def _checked(key: str, value: Any, column: Column, row: int) -> Any:
    """Validate a value as the case would, but name the cell in the error."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    try:
        _adapter(key).validate_python(value)
    except ValidationError as failure:
        wanted = failure.errors()[0]["msg"].replace("Input should", "it should")
        wanted = wanted.replace("a valid integer", "a whole number").replace("Value error, ", "it ")
        share = f" Write {value}% as {value / 100:g}." if key == "deposit" and value > 1 else ""
        column.refuse(f"{column.cite(row)} is no {key}: {wanted}. Mend it, or clear it.{share}")
    return value
