"""A case's periods as days, so that what has a date keeps it when period 1 moves."""

import datetime
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sppy_cash.case.fields import YEAR
from sppy_cash.case.schema import Case
from sppy_cash.history.periods import Length, parse_length

DAY = datetime.timedelta(1)
_MOST_YEARS = 3
_EPOCH = datetime.date(1970, 1, 1)


def as_date(number: float) -> datetime.date:
    """Return the date of a day as the sales count them."""
    return _EPOCH + int(number) * DAY


def as_number(day: datetime.date) -> int:
    return (day - _EPOCH).days


@dataclass(frozen=True)
class Periods:
    """Periods of one length, counted from 0 at `start`."""

    start: datetime.date
    length: Length

    @classmethod
    def of(cls, case: Case) -> "Periods | None":
        if not (case.history and case.history.start):
            return None
        return cls(case.history.start, parse_length(case.history.period, "history.period"))

    def starting(self, start: datetime.date) -> "Periods":
        return Periods(start, self.length)

    def first_day(self, period: int) -> datetime.date:
        return as_date(int(self.length.after(as_number(self.start), np.array(period))))

    def last_day(self, period: int) -> datetime.date:
        return self.first_day(period + 1) - DAY

    def edges(self, count: int) -> np.ndarray:
        """Return the numbers of the days on which `count` periods begin, and the next."""
        return self.length.after(as_number(self.start), np.arange(count + 1))

    def holding(self, day: datetime.date) -> int:
        """Return the period that holds a day. An earlier day counts to the first."""
        period = max(int((day - self.start).days / self.length.days) + 1, 0)
        while period and self.first_day(period) > day:
            period -= 1
        return period

    def doubt_about(self, day: datetime.date) -> str | None:
        """Say so if a day is too far from the start to be meant."""
        if abs((day - self.start).days) <= _MOST_YEARS * YEAR:
            return None
        return (
            f"{day} is over {_MOST_YEARS} years from the plan's start, {self.start}. Mend the date."
        )

    def shares(self, first: datetime.date, stop: datetime.date) -> np.ndarray:
        """Return the share of each period that lies from `first` to before `stop`."""
        edges = self.edges(self.holding(stop - DAY) + 1)
        return np.diff(edges.clip(as_number(first), as_number(stop))) / np.diff(edges)

    def dated(self, amounts: Sequence[float], *, at_close: bool) -> dict[datetime.date, float]:
        """Return a list by period as amounts by day. Goods come first thing, and money last."""
        day = self.last_day if at_close else self.first_day
        return {day(period): amount for period, amount in enumerate(amounts) if amount}

    def listed(self, amounts: Iterable[tuple[datetime.date, float]], most: int) -> list[float]:
        """Return amounts by day as a list by period. The last of `most` takes in all later ones."""
        found: list[float] = []
        for day, amount in amounts:
            period = min(self.holding(day), most - 1)
            found += [0.0] * (period + 1 - len(found))
            found[period] += amount
        return found


def with_days(
    case: Case, key: str, amounts: Sequence[float]
) -> Iterator[tuple[int, datetime.date | None, float]]:
    """Split one of the case's lists into amounts with their period, from 1, and their own day where
    the books know it."""
    own, periods = case.books.balances.get(key) if case.books else None, Periods.of(case)
    rest = list(amounts)
    if own and periods and own.value == tuple(amounts):
        for day in sorted({*own.due, *own.ordered}):
            period, amount = periods.holding(day), own.due.get(day, 0) + own.ordered.get(day, 0)
            if day >= periods.start and period < len(rest):
                rest[period] -= amount
                yield period + 1, day, amount
    yield from ((period, None, x) for period, x in enumerate(rest, 1) if abs(x) > 1e-5)
