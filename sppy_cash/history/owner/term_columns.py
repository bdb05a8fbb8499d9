"""Which columns of a product table hold price breaks, and which cells a supplier's sums."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from sppy_cash.history.files.cells import Column, is_missing, text
from sppy_cash.history.files.sheets import Sheet
from sppy_cash.history.owner.cells import is_unknown, names_money, note_cells, pieces
from sppy_cash.history.owner.closures import joined_ends
from sppy_cash.history.owner.columns import is_key
from sppy_cash.history.owner.price_breaks import breaks_in, least_in, lists_breaks
from sppy_cash.history.owner.vocabulary import mentions, plain, says, without

_HALVES = ("break_quantity", "break_cost")
_MEASURES = ("currency", "filler", "in_units", "in_cases", "per")
# Without a sign such as +, a smaller number counts the columns: "Price 2".
_LEAST_BARE = 10


def find_breaks(sheet: Sheet) -> dict[int, int | None]:
    """Return each column with the costs of breaks, and the column of its quantities, if any."""
    found: dict[int, int | None] = {}
    quantities, costs, either = list[int](), list[int](), list[int]()
    for index, heading in enumerate(sheet.names):
        cells = [cell for cell in sheet.peek(index) if not is_unknown(cell)]
        said = plain(re.sub("[0-9]", " ", heading))
        forms = (said, without(said, "currency", "filler"), without(said, *_MEASURES))
        numbered = 1 <= least_in(heading) < _LEAST_BARE
        if lists_breaks(heading):
            figures = cells and not any(map(breaks_in, cells))
            either += [index] if figures else []
            # "Tier" may hold a grade, such as B or 2.
            several = any(len(pieces(cell, "price_breaks")[0]) > 1 for cell in cells)
            if not figures or several or is_key(heading, "price_breaks"):
                found[index] = None
        elif _states_quantity(heading) and not (numbered and says(said, *_HALVES)):
            found[index] = None
        elif any(says(form, "break_quantity") for form in forms):
            quantities.append(index)
        elif any(says(form, "break_cost") for form in forms):
            costs.append(index)
        elif numbered and says(forms[1], "in_units", "min_order"):
            quantities.append(index)
        elif numbered and says(forms[2], "cost", "price"):
            costs.append(index)
    # "Price break 1" may head either half of a pair.
    if either and len(quantities) != len(costs):
        min(quantities, costs, key=len).extend(either)
    for index in costs:
        number = re.findall("[0-9]+", sheet.names[index])
        alike = [i for i in quantities if re.findall("[0-9]+", sheet.names[i]) == number]
        if alike:
            found[index] = alike[0]
            found.pop(alike[0], None)
            quantities.remove(alike[0])
    return dict(sorted(found.items()))


def _states_quantity(heading: str) -> bool:
    """Return whether a heading is one such as "Cost 100+", "Price at 500" or "100-499"."""
    if not (least := least_in(heading)) >= 1:
        return False
    said = plain(re.sub(r"\d ?k\b|\d", " ", heading, flags=re.IGNORECASE))
    sure = re.search(r"\d\D{0,8}\+|[>\u2265@]", heading) or mentions(said, "break_from")
    ranged = re.search(r"\d ?[-\u2013] ?\d", heading) or mentions(said, "to")
    if not sure and (1990 <= least <= 2100 and least != 2000):
        return False  # a year
    if not (sure or ranged) and (least < _LEAST_BARE or mentions(said, "per", "in_cases")):
        return False  # "Cost per 100" is for a lot
    rest = without(without(said, "break_from", "to"), *_MEASURES)
    if "%" in heading:
        return bool(sure) and says(rest, "discount")
    if not rest:
        return bool(sure or ranged or mentions(said, "in_units"))
    # "Retail price 10+" is what buyers pay.
    bare_price = " " not in rest and says(rest, "price")
    return bare_price or says(rest, "cost", "other_cost", "break_cost", "price_breaks", "discount")


def sort_terms(
    columns: dict[str, list[Column]], beside: dict[str, Column], rows: np.ndarray, notes: list[str]
) -> None:
    """Give each of a supplier's terms one column, where a table mixes two or splits one."""
    if "closed" in columns and "closed_until" in beside:
        columns["closed"] = [joined_ends(columns["closed"][0], beside["closed_until"])]
    supplied = np.zeros(len(rows), dtype=bool)
    if "supplier" in columns:
        supplied = ~columns["supplier"][0].each(is_missing)
    for key, other, split in (
        ("min_order", "min_value", _quantity_or_sum),
        ("order_cost", "free_over", _charge_and_waiver),
    ):
        if key not in columns:
            continue
        column = columns[key][0]
        own, sums = zip(*map(split, column.values), strict=True)
        columns[key] = [replace(column, values=own)]
        given = rows & replace(column, values=sums).filled
        lost = [column.cite(row) for row in np.flatnonzero(given & ~supplied).tolist()]
        note_cells(column, "money and not units, and of no `supplier`, so left out", lost, notes)
        if (given := given & supplied).any():
            place = columns.get(other, [replace(column, values=[""] * len(sums))])[0]
            given &= place.each(is_missing)
            codes = np.where(given, len(place.values) + column.codes, place.codes)
            columns[other] = [replace(place, codes=codes, values=[*place.values, *sums])]
            shown = [column.cite(row) for row in np.flatnonzero(given).tolist()]
            note_cells(column, f"the sum is the supplier's {other}", shown, notes)


def _quantity_or_sum(cell: Any) -> tuple[Any, Any]:
    """Return a minimum order as a quantity and a sum of money, of which one is blank."""
    before, _, remark = text(cell).partition("(")
    written = before if re.search(r"\d", before) else remark
    is_sum = names_money(written) and len(pieces(cell, "min_value")[0]) == 1
    return ("", cell) if is_sum else (cell, "")


def _charge_and_waiver(cell: Any) -> tuple[Any, Any]:
    """Return a cell such as "£15, free over £250" as the charge, and the bill that waives it."""
    parts = re.fullmatch(r"(\D*\d(?:[\d.,]*\d)?)?(\D+)(\d[\d.,' ]*)\D*", text(cell))
    if parts and mentions(plain(parts[2]), "waived"):
        return parts[1] or "", parts[3].strip(" .,")
    return cell, ""
