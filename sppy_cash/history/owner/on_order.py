"""Open purchase orders, as the units that reach each product's shelf in each period."""

import numpy as np

from sppy_cash.case.fields import MAX_PERIODS
from sppy_cash.errors import InputError
from sppy_cash.history.files import headings
from sppy_cash.history.files.cells import Column, listed
from sppy_cash.history.files.dates import DateOrderError, read_dates
from sppy_cash.history.files.numbers import NumberReader, rough_number
from sppy_cash.history.files.reading import Reading
from sppy_cash.history.files.sheets import Source, open_sheet
from sppy_cash.history.owner.naming import products_of
from sppy_cash.history.past import History
from sppy_cash.history.periods import iso
from sppy_cash.words import counted


def read_on_order(source: Source, history: History, notes: list[str]) -> dict[str, list[float]]:
    """Return each product's arrivals by period, from a table of open orders."""
    decimal = history.reading.decimal
    sheet = open_sheet(source, Reading(decimal=decimal), notes, rows_needed=False)
    quantity = headings.named(sheet.names, "quantity")[:1]
    arrives = headings.named(sheet.names, "arrives")[:1]
    dates = headings.named(sheet.names, "date")
    # The day on which it was ordered is no arrival.
    arrives = arrives or [i for i in dates if i not in headings.named(sheet.names, "order_date")]
    others = [index for index in range(len(sheet.names)) if index not in quantity + arrives]
    if not (quantity and len(arrives) == 1 and others):
        raise InputError(
            f"{sheet.origin}: has the columns {listed(sheet.names)}. Open orders need `product`, "
            "`quantity` and `arrives`."
        )
    if not sheet.sample:
        return {}
    loaded = sheet.load([*others[:20], *quantity, *arrives])
    label, names = products_of(loaded, others[:20], history.sales.catalogue, notes)
    counts, when = loaded[quantity[0]], loaded[arrives[0]]
    if (nameless := ~label.filled & counts.filled & when.filled).any():
        label.refuse(f"row {label.first_row + nameless.argmax()} has no product. Name it.")
    rows = names != ""
    units = NumberReader([counts], decimal, sheet.separator, notes).read(counts, rows)
    for row in np.flatnonzero(rows & ~(units >= 0))[:1]:
        counts.refuse(f"{counts.cite(row)} is no number of units. Give 0 or more.")
    rows &= units > 0
    periods = _periods(when, rows, history, notes)
    schedules: dict[str, list[float]] = {}
    for row in np.flatnonzero(rows).tolist():
        schedule = schedules.setdefault(names[row], [])
        schedule += [0.0] * (periods[row] + 1 - len(schedule))
        schedule[periods[row]] += float(units[row])
    return schedules


def _periods(column: Column, rows: np.ndarray, history: History, notes: list[str]) -> list[int]:
    """Return each row's period of arrival, from 0. A small whole number is a period from 1."""
    numbers = column.each(rough_number, float)
    numbered = (numbers % 1 == 0) & (numbers >= 1) & (numbers <= MAX_PERIODS)
    periods = numbers - 1
    if (dated := rows & ~numbered).any():
        days = _days(column, history)
        for row in np.flatnonzero(dated & (np.isnan(days) | (not history.sales.dated)))[:1]:
            problem = "has no place, as the sales have no dates. Write"
            if history.sales.dated:
                problem = "is no date. Write 2024-03-31, or"
            column.refuse(f"{column.cite(row)} {problem} the number of the period.")
        calendar = history.calendar
        edges = calendar.length.after(calendar.end, np.arange(1, MAX_PERIODS + 1))
        periods = np.where(dated, np.searchsorted(edges, days, side="right"), periods)
        for row in np.flatnonzero(dated & (periods >= MAX_PERIODS))[:1]:
            column.refuse(f"{column.cite(row)} is over {MAX_PERIODS} periods away. Mend the date.")
        if overdue := int((dated & (days < calendar.end)).sum()):
            notes.append(
                f"Due before the plan begins on {iso(calendar.end)}, and taken to arrive then: "
                f"{counted(overdue, 'open order')}. Remove any that is in your stock already."
            )
    return np.where(rows, periods, 0).astype(int).tolist()


def _days(column: Column, history: History) -> np.ndarray:
    # 04/03/2024 is read as the sales file writes its dates, unless this table shows otherwise.
    try:
        return read_dates(column, None)[0]
    except DateOrderError:
        if history.sales.date_order is None:
            raise
        return read_dates(column, history.sales.date_order)[0]
