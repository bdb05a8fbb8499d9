"""Lead times and terms of payment, such as "3-4 weeks" and "Net 30", in whole periods."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sppy_cash.history.files.cells import Column, quoted
from sppy_cash.history.files.numbers import rough_number
from sppy_cash.history.owner.cells import DAYS_IN, is_range, is_unknown, note_cells, pieces
from sppy_cash.history.owner.vocabulary import mentions, plain, says, without
from sppy_cash.history.periods import Length

# Bare waits that would be longer than this as periods are days.
_LONGEST_BARE_DAYS = 183


def _days_in(written: str) -> float | None:
    return next((days for unit, days in DAYS_IN.items() if mentions(written, unit)), None)


def _wait(cell: Any, key: str) -> tuple[float, float | None]:
    """Return a wait's number, or NaN, and the days in its unit: 0 for periods, None if unsaid."""
    said = plain(cell)
    if says(said, "at_once", "nothing") or (key == "pay_after" and says(said, "prepaid")):
        return 0, 1
    if says(said, "next_day"):
        return 1, 1
    numbers, texts = pieces(cell, key)
    if not numbers:
        one = says(without(said, *DAYS_IN), "one") or says(said, "in_fortnights")
        return (1, _days_in(said)) if one and _days_in(said) else (math.nan, None)
    figures, units = list(map(rough_number, numbers)), [_days_in(plain(t)) for t in texts[1:]]
    if len(numbers) == 2 and "+" in texts[1] and all(units):
        return sum(f * (days or 0) for f, days in zip(figures, units, strict=True)), 1
    if len(numbers) > 1 + is_range(texts[1]) or len(numbers) > 2 or "%" in "".join(texts):
        return math.nan, None
    rest = plain(" ".join(texts))
    if mentions(rest, "in_periods"):
        return figures[-1], 0
    days = units[-1] or _days_in(rest) or (1 if rest in ("net", "netto", "n") else None)
    if key == "pay_after" and days == DAYS_IN["in_months"]:
        # "Net 30 end of month" and "10th of next month" count no months.
        lead_in = " ".join(plain(texts[-1]).split()[:2])
        if figures[-1] > 12 or (units[-1] and not mentions(lead_in, "in_months")):
            return math.nan, None
    strange = not days and without(rest, "filler", "at_least") and not says(rest, "to")
    return math.nan if strange else figures[-1], days


def read_waits(
    key: str,
    column: Column,
    rows: np.ndarray,
    length: Length,
    unit: Column | None,
    notes: list[str],
) -> tuple[np.ndarray, np.ndarray]:
    """Return the wait in each of `rows` in periods, or NaN, and whether it is any wait at all.

    Goods count from the first period that begins after their wait. A bill is paid at the close
    of the period that holds its last day.
    """
    rows = rows & ~column.each(is_unknown)
    parsed = [_wait(cell, key) for cell in column.values]
    figures, days = np.array(parsed, dtype=float).reshape(-1, 2)[column.codes].T
    for row in np.flatnonzero(rows & np.isnan(figures))[:1]:
        column.refuse(f"{column.cite(row)} is no wait. Write periods, or 10 days, or 3 weeks.")
    if unit:
        days = np.where(np.isnan(days), unit.each(lambda c: _days_in(plain(c)), float), days)
    bare, heading = rows & np.isnan(days), plain(column.name)
    usual = _days_in(heading) or 0

    def tell(what: str, among: np.ndarray, shown: Callable[[int], str]) -> None:
        firsts = np.flatnonzero(among)[np.unique(column.codes[among], return_index=True)[1]]
        cells = [f"{quoted(column.values[column.codes[i]])} as {shown(i)}" for i in firsts]
        note_cells(column, what, cells, notes)

    if not (usual or column.name == key or mentions(heading, "in_periods")):
        usual = int(figures[bare].max(initial=0) * length.days > _LONGEST_BARE_DAYS)
        what = "days" if usual else f"periods of {length}"
        tell(
            f"no unit is given, so it counts {what}. If it does not, add (days), (weeks) or "
            "(periods) to the heading. It reads",
            bare & (figures > 0),
            lambda row: f"{figures[row] * (usual or length.days):,.0f} days",
        )
    days = np.where(bare, usual, days)
    exact = np.where(days > 0, figures * days / length.days, figures)
    timed = rows & (days > 0) & (figures > 0) & (figures < 1e9)
    # The slack lets 31 days pass for a month.
    whole = np.maximum(np.ceil(exact - 0.02), 1)
    periods = np.where(timed, whole - (key == "pay_after"), exact)
    ranged = column.each(lambda cell: len(pieces(cell, key)[0]) > 1)
    how = "rounded up to whole periods" if key == "lead_time" else "paid at the close of a period"
    tell(
        f"{how} of {length}",
        rows & (ranged | (timed & (np.abs(whole - exact) > 0.02))),
        lambda row: f"{(whole if timed[row] else exact)[row] * length.days:,.0f} days",
    )
    return np.where(rows, periods, np.nan), rows & (figures > 0)
