"""The calendar: the length of a period, and where a history's complete periods begin and end."""

import re
from dataclasses import dataclass

import numpy as np

from sppy_cash.case.fields import YEAR
from sppy_cash.errors import InputError


@dataclass(frozen=True)
class Length:
    """A number of days, or of months, each from a date to the same date of the next."""

    count: int
    monthly: bool = False

    @property
    def days(self) -> float:
        return self.count * (YEAR / 12 if self.monthly else 1)

    def after(self, start: int, steps: np.ndarray) -> np.ndarray:
        """Return the first day of the period that is `steps` periods after the one at `start`."""
        if not self.monthly:
            return start + self.count * steps
        month = months_of(np.array(start))
        months = month + self.count * steps
        return np.minimum(
            _first_day(months) + start - _first_day(month), _first_day(months + 1) - 1
        )

    def __str__(self) -> str:
        if self.monthly:
            return f"{self.count}m"
        return f"{self.count}d" if self.count % 7 else f"{self.count // 7}w"


USUAL_LENGTH = Length(14)


def parse_length(written: str, flag: str, *, least: int = 1) -> Length:
    form = r"([0-9]{0,4}) ?(d|days?|w|weeks?|m|mo|months?)|0"
    match = re.fullmatch(form, str(written).strip().lower())
    if match:
        unit = (match[2] or "d")[0]
        count = int(match[1] or 1) if match[2] else 0
        length = Length(count * (7 if unit == "w" else 1), unit == "m")
        if least <= length.days <= 366:
            return length
    raise InputError(f"{flag} {written}: write days, weeks or months up to a year: 7d, 2w or 1m.")


def months_of(days: np.ndarray) -> np.ndarray:
    """Return the month of each day, counted from January 1970."""
    return days.astype("M8[D]").astype("M8[M]").astype(int)


def _first_day(months: np.ndarray) -> np.ndarray:
    return months.astype("M8[M]").astype("M8[D]").astype(int)


def iso(day: int) -> str:
    return str(np.datetime64(int(day), "D"))


@dataclass(frozen=True)
class Calendar:
    """Period `i` runs from day `edges[i]` to the day before `edges[i + 1]`.

    `end` is the first day after the history, and the last edge. `spacing` is the span that one
    date of the file stands for.
    """

    length: Length
    edges: np.ndarray
    end: int
    spacing: Length = Length(1)

    @property
    def periods(self) -> int:
        return len(self.edges) - 1

    def slots(self) -> np.ndarray:
        """Return the edges of the days, weeks or months of the file that make up the periods."""
        first, last = self.edges[[0, -1]].tolist()
        return self.spacing.after(first, np.arange(round((last - first) / self.spacing.days) + 1))

    def year_ahead(self) -> "Calendar":
        steps = np.arange(max(1, round(YEAR / self.length.days)) + 1)
        edges = self.length.after(self.end, steps)
        return Calendar(self.length, edges, int(edges[-1]))

    @property
    def months(self) -> np.ndarray:
        """The month, 1 to 12, in which the middle of each period lies."""
        return months_of((self.edges[:-1] + self.edges[1:] - 1) // 2) % 12 + 1


def lay_out(days: np.ndarray, length: Length | None, origin: str) -> Calendar:
    """Return the complete periods of the distinct, sorted `days`, counted back from the last."""
    spacing = _spacing(days)
    if length is None:
        length = USUAL_LENGTH if _divides(spacing, USUAL_LENGTH) else spacing
    if not _divides(spacing, length):
        raise InputError(
            f"{origin}: holds one figure every {spacing}, which do not add up to periods of "
            f"{length}. Give --period {spacing}, or a multiple of it."
        )
    start, last = (_first_day(months_of(days)) if spacing.monthly else days)[[0, -1]].tolist()
    end = int(spacing.after(last, np.array(1)))
    edges = length.after(end, np.arange(-int((end - start) / length.days) - 1, 1))
    edges = edges[edges >= start]
    if len(edges) < 3:
        raise InputError(
            f"{origin}: covers {end - days[0]} days, and a fit needs at least two whole periods of "
            f"{length}. Give a longer history, or a shorter --period."
        )
    return Calendar(length, edges, end, spacing)


def _spacing(days: np.ndarray) -> Length:
    """Return the span that one date stands for: a day, or more in a file of periodic totals."""
    gaps, month_gaps = np.diff(days), np.diff(months_of(days))
    if len(gaps) < 2:
        return Length(1)
    step = int(np.gcd.reduce(gaps))
    if step % 7 and gaps.min() >= 25 and month_gaps.min() > 0:
        return Length(int(np.gcd.reduce(month_gaps)), monthly=True)
    return Length(step if step >= 7 else 1)


def _divides(spacing: Length, length: Length) -> bool:
    same_unit = spacing.monthly == length.monthly
    return spacing == Length(1) or (same_unit and length.count % spacing.count == 0)
