"""A product table's column of units on order, as lists by period."""

import re
from dataclasses import replace

import numpy as np

from sppy_cash.history.files.cells import Column, quoted, text
from sppy_cash.history.files.numbers import rough_number
from sppy_cash.history.owner.arrivals import arrival_periods
from sppy_cash.history.owner.cells import note_cells
from sppy_cash.history.past import History

_WITH_DECIMALS = r"[1-9]\d{0,2}([, ]\d{3})+\.\d+|[1-9]\d{0,2}([. ]\d{3})+,\d\d?"
_GROUPED = r"[1-9]\d{0,2}((,\d{3})+|([, ]\d{2,3})+[, ]0\d\d)"
# Where the comma may be the decimal mark: 12,5 and a list that holds 1.200.
_CONTINENTAL = r"[1-9]\d*,\d?[1-9]|(?=.*[][ ;|,]).*(?<![\d.])[1-9]\d{0,2}\.\d{3}(?!\d).*"


def split_schedules(
    column: Column, rows: np.ndarray, notes: list[str], *, decimal_comma: bool
) -> tuple[Column, dict[int, list[float]]]:
    """Return the column of units on order without its lists by period, and those lists by row."""
    lists: dict[int, list[float]] = {}
    for code in np.unique(column.codes[rows]).tolist():
        cell = text(column.values[code])
        if re.fullmatch(rf"[1-9]\d?[, ]\d{{3}}|{_WITH_DECIMALS}", cell):
            note_cells(column, "one number, and no list by period", [quoted(cell)], notes)
        elif re.fullmatch(_GROUPED, cell) or (decimal_comma and re.fullmatch(_CONTINENTAL, cell)):
            column.refuse(
                f"{column.cite(column.row_of(code))} may be one number or a list. Write plain "
                "digits, as in 1200, and a list in square brackets, as in [0, 1200]."
            )
        elif re.fullmatch(r"\[.*\]|[\d.]+([\s,;|]+[\d.]+)+", cell):
            # In "1,200; 50" the other signs part the list.
            signs = r"[,;|]? [,;|]? ?|[;|]" if re.search("[ ;|]", cell) else ","
            lists[code] = [
                rough_number(part) for part in re.split(signs, cell.strip("[] ")) if part
            ]
    rest = ["" if code in lists else cell for code, cell in enumerate(column.values)]
    codes = enumerate(column.codes.tolist())
    by_row = {row: lists[code] for row, code in codes if rows[row] and code in lists}
    return replace(column, values=rest), by_row


def by_period(
    units: dict[int, float],
    column: Column,
    beside: dict[str, Column],
    history: History,
    notes: list[str],
) -> dict[int, list[float]]:
    """Return each row's units on order as a list by period."""
    rows = np.array([units.get(row, 0) > 0 for row in range(len(column.codes))])
    periods = np.full(len(rows), np.nan)
    if "arrives" in beside:
        periods = arrival_periods(beside["arrives"], rows, history, notes)
    if (rows & np.isnan(periods)).any() and column.name != "on_order":
        notes.append(
            f"{column.origin}, column {quoted(column.name)}: goods without a date are taken to "
            "arrive in period 1. Give their dates with --on-order."
        )
    waits = np.nan_to_num(periods).astype(int)
    return {row: [0.0] * waits[row] + [own] if own else [] for row, own in units.items()}
