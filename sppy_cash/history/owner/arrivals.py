"""The dates on which goods are due, as periods of the plan."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from sppy_cash.case.fields import MAX_PERIODS
from sppy_cash.errors import InputError
from sppy_cash.history.files.cells import Column, text
from sppy_cash.history.files.dates import DateOrderError, day_of, read_dates
from sppy_cash.history.files.numbers import rough_number
from sppy_cash.history.files.vocabulary import month_number
from sppy_cash.history.owner.cells import is_unknown
from sppy_cash.history.past import History
from sppy_cash.history.periods import iso
from sppy_cash.words import counted

# A date without a year is at most this many days past.
_LATEST = 120


def arrival_periods(
    column: Column, rows: np.ndarray, history: History, notes: list[str]
) -> np.ndarray:
    """Return each row's period from 0, or NaN if blank."""
    return periods_holding(arrival_days(column, rows, history, notes), history)


def periods_holding(days: np.ndarray, history: History) -> np.ndarray:
    edges = history.calendar.length.after(history.calendar.end, np.arange(1, MAX_PERIODS + 1))
    return np.where(np.isnan(days), np.nan, np.searchsorted(edges, days, side="right"))


def first_days(periods: np.ndarray, history: History) -> np.ndarray:
    days = history.calendar.length.after(history.calendar.end, np.nan_to_num(periods).astype(int))
    return np.where(np.isnan(periods), np.nan, days)


def arrival_days(
    column: Column, rows: np.ndarray, history: History, notes: list[str]
) -> np.ndarray:
    """Return each row's day, or NaN if blank. A small number is a period from 1."""
    numbers = column.each(rough_number, float)
    numbered = (numbers % 1 == 0) & (numbers >= 1) & (numbers <= MAX_PERIODS)
    found = first_days(np.where(numbered, numbers - 1, np.nan), history)
    if (dated := rows & ~numbered & ~column.each(is_unknown)).any():
        days = read_days(column, dated, history)
        for row in np.flatnonzero(dated & (np.isnan(days) | (not history.sales.dated)))[:1]:
            problem = "has no place, as the sales have no dates. Write"
            if history.sales.dated:
                problem = "is no date. Write 2024-03-31, or"
            column.refuse(f"{column.cite(row)} {problem} the number of the period.")
        calendar = history.calendar
        found = np.where(dated, np.maximum(days, calendar.end), found)
        for row in np.flatnonzero(dated & (periods_holding(found, history) >= MAX_PERIODS))[:1]:
            column.refuse(f"{column.cite(row)} is over {MAX_PERIODS} periods away. Mend the date.")
        if overdue := int((dated & (days < calendar.end)).sum()):
            notes.append(
                f"Due before the plan begins on {iso(calendar.end)}, and taken to arrive then: "
                f"{counted(overdue, 'open order')}. Remove any that is in your stock already."
            )
    return found


def read_days(column: Column, rows: np.ndarray, history: History) -> np.ndarray:
    """Read 04/03/2024 by --date-order, or as other rows show, or as the sales write dates."""
    column = replace(column, values=[_with_year(c, history.calendar.end) for c in column.values])
    for order in dict.fromkeys([history.reading.date_order, None]):
        with suppress(InputError):
            return read_dates(column, order)[0]
    # Orders that are closed may be years old.
    needed = set(column.codes[rows].tolist())
    column = replace(column, values=[c if i in needed else "" for i, c in enumerate(column.values)])
    try:
        return read_dates(column, None)[0]
    except DateOrderError:
        if (usual := history.reading.date_order or history.sales.date_order) is None:
            raise
        return read_dates(column, usual)[0]


def _with_year(cell: Any, today: int) -> Any:
    """Return "15 May" as the date that is near or ahead, and any other cell as it is."""
    numbers = re.findall("[0-9]+", text(cell))
    months = list(filter(None, map(month_number, re.findall(r"[^\W\d_]+", text(cell)))))
    if len(numbers) != 1 or len(numbers[0]) > 2 or len(months) != 1:
        return cell
    year = int(iso(today)[:4])
    days = (day_of(own, months[0], int(numbers[0])) for own in (year - 1, year, year + 1))
    return next((iso(int(day)) for day in days if day >= today - _LATEST), cell)
