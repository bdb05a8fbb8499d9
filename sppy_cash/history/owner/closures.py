"""A supplier's closures as owners write them: "25 Jan - 10 Feb 2026", "August" or "2, 3"."""

import calendar
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np

from sppy_cash.case.fields import MAX_PERIODS
from sppy_cash.history.files.cells import Column, quoted, text
from sppy_cash.history.files.dates import DateOrderError, rough_days
from sppy_cash.history.files.vocabulary import month_number
from sppy_cash.history.owner.cells import is_unknown, lines_of, note_cells
from sppy_cash.history.owner.vocabulary import mentions, plain, says, without
from sppy_cash.history.past import History
from sppy_cash.history.periods import iso

# A month's name is replaced by a letter of Unicode's private area, so that one pattern finds all.
_MONTH_0 = 0xE000
_OF = r"(?:de |of )?"
_DATE = re.compile(
    r"(?P<iso_year>\d{4})[-/.](?P<iso_month>\d\d?)[-/.](?P<iso_day>\d\d?)"
    r"|(?:(?P<asian_year>\d{4})[年년] ?)?"
    r"(?P<asian_month>\d\d?)[月월] ?(?:(?P<asian_day>\d\d?)[日일号])?"
    r"|(?P<a>\d\d?)(?P<mark>[/.]|-(?=\d\d?-\d))(?P<b>\d\d?)"
    r"(?:(?P=mark)(?P<short_year>\d{4}|\d\d))?(?!\d)"
    rf"|(?:(?P<day>\d\d?)[ ./-]*{_OF})?(?P<month>[\ue001-\ue00c])\.?"
    r"(?(day)(?:[ /-](?P<named_year>\d\d)(?![\d.]| ?-? ?[\ue001-\ue00c]))?"
    r"|(?: ?(?P<late_day>\d\d?)(?!\d))?)"
    rf"(?:[ ,/-]*{_OF}(?P<year>\d{{4}}))?"
    r"|(?P<number>\d+)(?:,? (?P<bare_year>\d{4})(?![-/.]\d))?",
    re.ASCII,
)
_EXAMPLE = "Write the first and last days, as in 25 Jan - 10 Feb 2026, with ; between closures."

Closure = int | str


class _End(NamedTuple):
    """One end of a closure, as far as it is written. A number alone is in `day`."""

    day: int | None
    month: int | None
    year: int | None


def _marked(cell: Any) -> str:
    written = unicodedata.normalize("NFKC", lines_of(cell)).lower()[:2000]
    written = re.sub(r"\b[3-7]\d{4}\b", lambda serial: iso(rough_days([serial[0]])[0]), written)
    written = re.sub(r"(?<=\d)[ t]\d\d?:\d\d(:\d\d)?( ?[ap]m|z)?", "", written)
    written = re.sub(r"(?<=\d{4}-\d\d-\d\d)/(?=\d{4}-)", " - ", written)  # as in ISO 8601
    written = re.sub(r"(?<=\d)(st|nd|rd|th|er|o)\b|°", "", re.sub(r"\.{2,}", " - ", written))
    written = re.sub(r"(\d{4}) ?(?:[-/]\d\d)? ?:(?!\d\d\b:)", ":", written)  # "CNY 2026: ..."
    return re.sub(
        r"[^\W\d_]{3,}",
        lambda word: chr(_MONTH_0 + month) if (month := month_number(word[0])) else word[0],
        written,
    )


def _end(found: re.Match[str], month_first: bool) -> _End:
    def first(*groups: str) -> int | None:
        return next((int(found[group]) for group in groups if found[group]), None)

    day, month = ("b", "a") if month_first else ("a", "b")
    year = first("iso_year", "asian_year", "short_year", "year", "named_year", "bare_year")
    return _End(
        first("iso_day", "asian_day", day, "day", "late_day", "number"),
        ord(found["month"]) - _MONTH_0
        if found["month"]
        else first("iso_month", "asian_month", month),
        year + 2000 if year is not None and year < 100 else year,
    )


def _spans(written: str, month_first: bool, today: date) -> Iterator[tuple[_End, _End]]:
    """Yield the two ends of each closure. Raises `ValueError` for one that lacks an end."""
    found, ends, position = list(_DATE.finditer(written)), list[_End](), 0
    spanning = False
    for own in found:
        between, position = written[position : own.start()], own.end()
        until = mentions(plain(between), "until")
        joined = until or re.search("[-~\u2013\u2014\u301c]", between)
        if len(ends) == 1 and (joined or spanning) and not re.search("[;|,(]", between):
            ends.append(_end(own, month_first))
            continue
        if ends:
            yield ends[0], ends[-1]
        ends = [_End(today.day, today.month, today.year)] if until and not ends else []
        ends.append(_end(own, month_first))
        spanning = mentions(plain(between), "between")
    if not ends or (len(found) == 1 and mentions(plain(written[: found[0].start()]), "since")):
        raise ValueError
    yield ends[0], ends[-1]


def _days(start: _End, end: _End, today: date) -> tuple[date, date]:
    """Return a closure's first and last days. Without a year it is the next that is not over."""
    first_month, last_month = start.month or end.month, end.month or start.month
    if not (first_month and last_month) or 0 in (start.month, end.month, start.day, end.day):
        raise ValueError
    wraps = first_month > last_month
    years = [today.year, today.year + 1]
    if end.year or start.year:
        years = [end.year or (start.year or 0) + wraps]
    for year in years:
        last = date(year, last_month, end.day or calendar.monthrange(year, last_month)[1])
        if last >= today:
            break
    return date(start.year or year - wraps, first_month, start.day or 1), last


def _closures(cell: Any, month_first: bool, today: date) -> list[Closure]:
    """Return a cell's periods, dates and ranges of dates. Raises `ValueError`."""
    written = _marked(cell)
    only_periods = not without(plain(_DATE.sub(" ", written)), "in_periods", "until", "and")
    found: list[Closure] = []
    for start, end in _spans(written, month_first, today):
        if start[1:] == end[1:] == (None, None) and only_periods:
            if not 1 <= (start.day or 0) <= (end.day or 0) <= MAX_PERIODS:
                raise ValueError
            found += range(start.day or 0, (end.day or 0) + 1)
            continue
        first, last = _days(start, end, today)
        if first == today > last:
            first = last  # "until" a day that is past
        if not first <= last < first + timedelta(2 * 366):
            raise ValueError
        found.append(str(first) if first == last else f"{first}..{last}")
    return found


def joined_ends(first: Column, last: Column) -> Column:
    """Return the columns "Closed from" and "Closed until" as one."""
    ends = zip(first.each(text, object), last.each(text, object), strict=True)
    cells = [
        ("" if is_unknown(a) else f"from {a}") + ("" if is_unknown(b) else f" until {b}")
        for a, b in ends
    ]
    return replace(first, codes=np.arange(len(cells)), values=[cell.strip() for cell in cells])


def read_closures(
    column: Column, rows: np.ndarray, history: History, notes: list[str]
) -> dict[int, list[Closure]]:
    """Return the closures in each of `rows` that has any, or that says that there are none."""
    today = date.fromisoformat(iso(history.calendar.end))
    rows = rows & ~column.each(is_unknown)
    # Each distinct cell, as read with the day first and with the month first.
    readings: dict[int, dict[str, list[Closure]]] = {}
    for row in np.flatnonzero(rows).tolist():
        cell = column.values[code := column.codes[row]]
        if code not in readings:
            readings[code] = _readings(cell, today)
        if not readings[code]:
            column.refuse(f"{column.cite(row)} is no closure. {_EXAMPLE}")
        dated = any(isinstance(own, str) for found in readings[code].values() for own in found)
        if dated and not history.sales.dated:
            column.refuse(
                f"{column.cite(row)} has no place, as the sales have no dates. Write the numbers "
                "of the periods, as in 2, 3."
            )
    order = _order(column, readings, history)
    shown = [
        f"{quoted(column.values[code])} as {_in_words(own[order])}"
        for code, own in readings.items()
        if own[order] and text(column.values[code]) != closures_text(own[order])
    ]
    note_cells(column, "no order is placed within these", shown, notes)
    return {row: readings[column.codes[row]][order] for row in np.flatnonzero(rows).tolist()}


def _readings(cell: Any, today: date) -> dict[str, list[Closure]]:
    if says(plain(cell), "nothing", "never") or text(cell) == "0":
        return {"dmy": [], "mdy": []}
    found = {}
    for order in ("dmy", "mdy"):
        with suppress(ValueError, OverflowError):
            found[order] = _closures(cell, order == "mdy", today)
    return found


def _order(column: Column, readings: dict[int, dict[str, list[Closure]]], history: History) -> str:
    """Return the order of day and month: --date-order, the column's own, or that of the sales."""
    asked = history.reading.date_order
    orders = [asked] if asked in ("dmy", "mdy") else ["dmy", "mdy"]
    for code, own in readings.items():
        if not (orders := [order for order in orders if order in own]):
            other = f"--date-order {asked}" if asked else "other rows"
            column.refuse(
                f"{column.cite(column.row_of(code))} has day and month in another order than "
                f"{other}. Write the month's name, as in 25 Jan 2026."
            )
    unsure = [code for code, own in readings.items() if own[orders[0]] != own[orders[-1]]]
    # Nobody writes the month first with dots.
    if not unsure or re.search(r"\d\.\d", text(column.values[unsure[0]])):
        return orders[0]
    if (usual := history.sales.date_order or "") not in orders:
        column.refuse(
            f"{column.cite(column.row_of(unsure[0]))} can be read in more than one way. Give "
            "--date-order dmy or --date-order mdy, or write the month's name.",
            DateOrderError,
        )
    return usual


def _in_words(closures: list[Closure]) -> str:
    return " and ".join(f"period {own}" if isinstance(own, int) else own for own in closures)


def closures_text(closures: Any) -> str:
    """Return the closures as a cell that reads back the same, and that a spreadsheet leaves be."""
    return "; ".join(f"period {own}" if isinstance(own, int) else str(own) for own in closures)
