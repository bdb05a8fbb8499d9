"""Dates as people write them, as days since 1970. The entire column decides day or month first."""

import math
import re
import sys
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime
from typing import Any

import numpy as np

from sppy_cash.case.fields import YEAR
from sppy_cash.errors import InputError
from sppy_cash.history.files.cells import Column, distinct, text
from sppy_cash.history.files.vocabulary import means, month_number

MAX_YEARS = 50
MAX_GAP_DAYS = 400

_EPOCH = date(1970, 1, 1).toordinal()
_SERIAL_OF_EPOCH = 25569
_ORDERS = ("dmy", "mdy", "ymd")
_NO_DATE = (math.nan,) * 3
_TIME = re.compile(r"[T\s,]\d\d?(?::\d\d|\.\d\d(?=\.\d\d [GU]))")
_WORD = re.compile(r"[a-z\u00e0-\u017f\u0430-\u044f]+|[\u0e01-\u0e4e][\u0e01-\u0e4e.]*")
# Thailand counts its years from 543 BC.
_BUDDHIST_YEARS = range(2500, 2700)


class DateOrderError(InputError):
    """No date of a file says whether the day or the month comes first."""


def looks_like_date(cell: Any, *, bare: bool = False) -> bool:
    """Return whether a cell is a date. Serials and other plain numbers count only with `bare`."""
    written = text(_without_time(cell))
    if not bare and re.fullmatch(r"[\d.,]+", written) and written.count(".") < 2:
        return len(written) == 8 and written.isdigit() and not math.isnan(_readings(written)[0])
    return not all(math.isnan(day) for day in _readings(written))


def rough_days(cells: Sequence[Any], order: str | None = None) -> np.ndarray:
    """Return each cell's day or NaN, in the given order or else the one that fits most cells."""
    codes, _, readings = _distinct_days(cells)
    return readings[codes, _ORDERS.index(order) if order else np.isnan(readings).sum(0).argmin()]


def minute_of_day(cell: Any) -> int:
    """Return the time that follows a date, in minutes, or 0."""
    if isinstance(cell, datetime):
        return 60 * cell.hour + cell.minute
    time = _TIME.search(cell) if isinstance(cell, str) else None
    hours, minutes = re.split("[:.]", time[0][1:]) if time else (0, 0)
    return 60 * int(hours) + int(minutes)


def read_dates(column: Column, order: str | None) -> tuple[np.ndarray, str | None]:
    """Return each row's day or NaN, and the order of day and month if the dates show one."""
    codes, written, readings = _distinct_days(column.values)
    column = replace(column, codes=codes[column.codes], values=written)
    chosen = _ORDERS.index(order) if order else _order(column, readings)
    days = readings[:, chosen]
    for index in np.flatnonzero(np.isnan(days) & ~np.isnan(readings[:, :2]).all(axis=1))[:1]:
        column.refuse(
            f"{column.cite(column.row_of(index))} has day and month in another order than "
            f"{f'--date-order {order}' if order else 'other rows'}. Write all dates alike."
        )
    check_span(column, days)
    matters = np.ptp(np.nan_to_num(readings), axis=1).any()
    return days[column.codes], _ORDERS[chosen] if matters else None


def _distinct_days(cells: Sequence[Any]) -> tuple[np.ndarray, list[Any], np.ndarray]:
    """Return the codes, distinct values and `_readings` of cells without their time of day."""
    # Shared strings, since a million new ones would take as much memory again.
    to_the_hour = (sys.intern(c[:14]) if type(c) is str and c[13:14] == ":" else c for c in cells)
    hours, found = distinct(np.fromiter(to_the_hour, dtype=object, count=len(cells)))
    days, written = distinct(np.array([_without_time(cell) for cell in found], dtype=object))
    return days[hours], written, np.array([_readings(text(c)) for c in written]).reshape(-1, 3)


def _without_time(cell: Any) -> Any:
    if not isinstance(cell, str):
        return math.floor(cell) if isinstance(cell, float) and abs(cell) < 1e15 else text(cell)
    time = _TIME.search(cell + "00" if cell.endswith(":") else cell)
    return cell[: time.start()] if time else cell


def _order(column: Column, readings: np.ndarray) -> int:
    valid = (~np.isnan(readings)).sum(axis=0)
    if not valid.any():
        return 0
    best = [index for index in range(3) if valid[index] == valid.max()]
    spans = {i: np.nanmax(readings[:, i]) - np.nanmin(readings[:, i]) for i in best}
    # 04/03/11 may begin with the year, but not if that scatters the rows over more years.
    if len(best) > 1 and best[-1] == 2 and spans[2] > spans[best[0]]:
        best.pop()
    differ = np.flatnonzero(np.ptp(np.nan_to_num(readings[:, best]), axis=1))
    # Nobody writes the month first with dots.
    if len(differ) and not (best == [0, 1] and "." in text(column.values[differ[0]])):
        flags = " or ".join(f"--date-order {_ORDERS[index]}" for index in best)
        column.refuse(
            f"{column.cite(column.row_of(differ[0]))} can be read in more than one way, and no "
            f"other date settles it. Give {flags}.",
            DateOrderError,
        )
    return best[0]


def check_span(column: Column, days: np.ndarray) -> None:
    """Refuse dates too far apart: one mistyped year would add hundreds of empty periods."""
    order = np.argsort(days)[: np.count_nonzero(~np.isnan(days))]
    if len(order) < 2:
        return
    gaps = np.diff(days[order])
    if gaps.max() > MAX_GAP_DAYS:
        ends = order[gaps.argmax() :][:2]
        problem = f"nothing is dated between, and the limit is {MAX_GAP_DAYS} days"
    elif gaps.sum() > MAX_YEARS * YEAR:
        ends, problem = order[[0, -1]], f"the limit is {MAX_YEARS} years"
    else:
        return
    first, last = (column.cite(column.row_of(end)) for end in ends)
    column.refuse(
        f"{first} and {last} are {np.ptp(days[ends]):,.0f} days apart; {problem}. "
        "Mend the date, or remove the older rows."
    )


def day_of(year: int, month: int, day: int = 1) -> float:
    try:
        return (
            date(year - 543 if year in _BUDDHIST_YEARS else year, month, day).toordinal() - _EPOCH
        )
    except (ValueError, OverflowError):
        return math.nan


def monday_of(year: int, week: int) -> float:
    """Return the first day of an ISO week."""
    january4 = day_of(year, 1, 4)
    return january4 - (january4 + 3) % 7 + 7 * (week - 1)


def _dated(year: str, month: str | int, day: str | int) -> float:
    if len(year) not in (2, 4):
        return math.nan
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    return day_of(century + int(year), int(month), int(day))


def _readings(written: str) -> tuple[float, float, float]:
    """Return the day under each of the three orders, all equal where the form is unambiguous."""
    if len(written) > 80:
        return _NO_DATE
    written = unicodedata.normalize("NFKC", written).lower()
    parts = re.findall("[0-9]+", written)
    words = _WORD.findall(written)
    if len(parts) == 3 and len(parts[0]) <= 2 and all(map(_is_weekday, words)):
        a, b, c = parts
        return _dated(c, b, a), _dated(c, a, b), _dated(a, b, c)
    day = _plain_day(written, parts, words)
    return day, day, day


def _is_weekday(word: str) -> bool:
    return means(word, "weekday")


def _plain_day(written: str, parts: list[str], words: list[str]) -> float:
    if number := re.fullmatch(r"([0-9]+)(?:[.,][0-9]+)?", written):
        if len(number[1]) > 4:
            return _numbered_day(number[1])
        if len(parts[-1]) != 4:
            return math.nan
    if week := re.fullmatch(r"([0-9]{4})[- ]?w([0-9]{1,2})", written):
        return monday_of(int(week[1]), int(week[2]))
    if quarter := re.fullmatch(r"([0-9]{4})[- ]?q([1-4])|q([1-4])[- ]([0-9]{4})", written):
        return _dated(quarter[1] or quarter[4], 3 * int(quarter[2] or quarter[3]) - 2, 1)
    months = [month for word in words if (month := month_number(word))]
    if months and len(parts) == 1 and len(words) == 1:
        return _dated(parts[0], months[0], 1)
    if months and len(parts) == 2:
        day, year = parts[::-1] if len(parts[0]) == 4 else parts
        return _dated(year, months[-1], day)
    if not all(map(_is_weekday, words)):
        return math.nan
    if len(parts) == 3:
        return _dated(*parts)
    if len(parts) == 2 and sorted(map(len, parts)) in ([1, 4], [2, 4]):
        month_digits, year = sorted(parts, key=len)
        return _dated(year, month_digits, 1) if year[:2] in ("19", "20") else math.nan
    return math.nan


def _numbered_day(digits: str) -> float:
    """Return the day of a spreadsheet serial, 20110304 (with any time), 201103 or Unix time."""
    if len(digits) == 5:
        return int(digits) - _SERIAL_OF_EPOCH if 20_000 < int(digits) < 80_000 else math.nan
    if len(digits) in (6, 8, 12, 14) and digits[:2] in ("19", "20"):
        return _dated(digits[:4], digits[4:6], digits[6:8] or 1)
    return int(digits[:10]) // 86_400 if len(digits) in (10, 13) else math.nan
