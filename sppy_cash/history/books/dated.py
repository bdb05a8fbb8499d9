"""What an owner has given by period keeps its days when an update moves the start of the plan."""

import datetime
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sppy_cash.case.fields import YEAR
from sppy_cash.case.memory import Books, GivenList
from sppy_cash.case.schema import Case
from sppy_cash.history.books.days import Periods, as_date
from sppy_cash.history.files.cells import listed

# Restates a list that was given for some periods in so many others.
_Restate = Callable[[Sequence[float], Periods, Periods, int], list[float]]


class DatedLists:
    """Moves the lists of an old case to new periods.

    A week's update cuts fortnights in two. So each list is restated from the way it was first
    given, which `memory` keeps, and two half steps come to the same as one whole.
    """

    def __init__(self, old: Case, then: Periods, now: Periods) -> None:
        self._old, self._then, self._now = old, then, now
        self._books = old.books or Books()
        self.memory: dict[str, GivenList] = {}
        self.kept: list[str] = []  # what was moved, in words

    def overhead_due(self, first: datetime.date, stop: datetime.date, share: float) -> float:
        """Return the overhead from `first` to before `stop`, which is a `share` of a period.

        One figure for all periods is paid evenly. Each of a list is paid at its period's close.
        """
        overhead = self._old.cash.overhead
        if not isinstance(overhead, tuple):
            return share * overhead
        given = self._as_given("cash.overhead", overhead, _repeated)
        own = self._then.starting(given.since)
        closing = range(own.holding(first), own.holding(stop))
        return sum(given.values[period % len(given.values)] for period in closing)

    def move_terms(self, tables: dict[str, Any], *, dated: bool) -> None:
        """Move the overheads, constraints, closures and one-off sums in the tables of the case."""
        if isinstance(overhead := self._old.cash.overhead, tuple):
            tables["cash"]["overhead"] = self._moved("cash.overhead", overhead, _repeated)
            self._mention("the overheads", len(set(overhead)) > 1)
        self._move_constraints(tables)
        suppliers = [supplier for supplier in tables["suppliers"] if supplier.get("closed")]
        sums = tables["cash"].get("one_off", ())
        if self._then == self._now:
            return
        for product in tables["products"]:
            product.pop("fixed_order", None)  # It was for the order of the old day.
        if dated:
            for supplier in suppliers:
                supplier["closed"] = list(_as_dates(supplier["closed"], self._then))
            for own in (own for own in sums if "period" in own):
                own["date"] = str(self._then.last_day(own.pop("period") - 1))
            return
        for supplier in suppliers:
            key = f"suppliers.{supplier['name']}.closed"
            supplier["closed"] = self._moved_periods(key, supplier["closed"])
        ahead: list[dict[str, Any]] = []
        for index, own in enumerate(sums):
            keys = f"cash.one_off.{index}", f"cash.one_off.{len(ahead)}"
            ahead += [own | {"period": x} for x in self._moved_periods(keys, [own["period"]])]
        if sums:
            tables["cash"]["one_off"] = ahead

    def move_demand(self, demand: dict[str, Any]) -> dict[str, Any]:
        """Return the newly fitted demand with the old horizon, promotions and owner's seasons."""
        old = self._old.demand.forecast
        demand = demand | {"periods": self._old.periods, "goes_on": self._old.demand.goes_on}
        if not (old and "forecast" in demand):
            return demand
        forecast = demand["forecast"] = dict(demand["forecast"])
        lifts = {
            name: self._moved(f"demand.forecast.promotions.{name}", lift, _promotion)
            for name, lift in old.promotions.items()
        }
        forecast["promotions"] = {name: lift for name, lift in lifts.items() if lift}
        self._mention("promotions", bool(forecast["promotions"]))
        if old.season != (1.0,) and self._is_owners("", old.season):
            forecast["season"] = self._moved("demand.forecast.season", old.season, _season)
            self._mention("your season for the shop", True)
        seasons = {
            name: self._moved(f"demand.forecast.seasons.{name}", factors, _season)
            for name, factors in old.seasons.items()
            if self._is_owners(name, factors)
        }
        forecast["seasons"] = forecast.get("seasons", {}) | seasons
        self._mention(f"your season for {listed(seasons)}", bool(seasons))
        return demand

    def _is_owners(self, name: str, factors: Sequence[float]) -> bool:
        if self._books.fitted_seasons is None:
            # An older case does not say which seasons were fitted, but those cover a year.
            return len(factors) != max(1, round(YEAR / self._now.length.days))
        return _checksum(name, factors) not in self._books.fitted_seasons

    def _move_constraints(self, tables: dict[str, Any]) -> None:
        ahead: list[dict[str, Any]] = []
        for index, row in enumerate(tables.get("constraints", ())):
            if row.get("periods"):
                keys = f"constraints.{index}", f"constraints.{len(ahead)}"
                if not (periods := self._moved_periods(keys, row["periods"])):
                    continue
                row = row | {"periods": periods} if set(periods) != set(row["periods"]) else row
                self._mention("constraints", True)
            ahead.append(row)
        if tables.pop("constraints", None) and ahead:
            tables["constraints"] = ahead

    def _moved_periods(self, key: str | tuple[str, str], periods: Sequence[int]) -> list[int]:
        """Return the new periods, from 1, that begin within the old `periods`."""
        marks = [float(period + 1 in periods) for period in range(max(periods))]
        return (np.flatnonzero(self._moved(key, marks, _once)) + 1).tolist()

    def _moved(
        self, key: str | tuple[str, str], values: Sequence[float], restate: _Restate
    ) -> list[float]:
        """Return a list for the new periods. `key` is the old and the new one, if they differ."""
        old_key, new_key = (key, key) if isinstance(key, str) else key
        given = self._as_given(old_key, values, restate)
        own = self._now.starting(given.since)
        moved = restate(given.values, own, self._now, len(values))
        if moved and own.first_day(own.holding(self._now.start)) != self._now.start:
            self.memory[new_key] = given
        return moved

    def _as_given(self, key: str, values: Sequence[float], restate: _Restate) -> GivenList:
        """Return the list as it was first given, unless the owner has changed it since."""
        if (given := self._books.lists.get(key)) and given.values:
            own = self._then.starting(given.since)
            if restate(given.values, own, self._then, len(values)) == list(values):
                return given
        return GivenList(since=self._then.start, values=tuple(values))

    def _mention(self, what: str, matters: bool) -> None:
        if matters and self._then != self._now and what not in self.kept:
            self.kept.append(what)


def season_checksums(forecast: Mapping[str, Any]) -> str:
    """Return what tells the seasons of a newly fitted forecast from those that an owner writes."""
    seasons = {"": forecast.get("season"), **forecast.get("seasons", {})}
    return " ".join(_checksum(name, factors) for name, factors in seasons.items() if factors)


def _checksum(name: str, factors: Sequence[float]) -> str:
    return f"{zlib.crc32(repr((name, [float(x) for x in factors])).encode()):08x}"


def _begun_in(own: Periods, new: Periods, count: int) -> list[int]:
    """Return the period of `own` in which each new one begins. It closes within that new one."""
    return [own.holding(as_date(day)) for day in new.edges(count)[:-1]]


def _repeated(values: Sequence[float], own: Periods, new: Periods, count: int) -> list[float]:
    return [values[period % len(values)] for period in _begun_in(own, new, count)]


def _once(values: Sequence[float], own: Periods, new: Periods, _: int) -> list[float]:
    return [values[p] for p in _begun_in(own, new, len(values)) if p < len(values)]


def _season(values: Sequence[float], own: Periods, new: Periods, count: int) -> list[float]:
    return _averaged(np.resize(values, own.holding(new.first_day(count)) + 1), own, new, count)


def _promotion(values: Sequence[float], own: Periods, new: Periods, _: int) -> list[float]:
    last = own.last_day(len(values) - 1)
    count = new.holding(last) + 1 if last >= new.start else 0
    return _averaged(np.append(values, [1.0, 1.0]), own, new, count)


def _averaged(factors: np.ndarray, own: Periods, new: Periods, count: int) -> list[float]:
    """Return each new period's mean over its days of the factors that hold in `own` periods."""
    edges, wanted = own.edges(len(factors)), new.edges(count)
    total = np.append(0, (factors * np.diff(edges)).cumsum())
    return (np.diff(np.interp(wanted, edges, total)) / np.diff(wanted)).round(6).tolist()


def _as_dates(closures: list[int | str], periods: Periods) -> Iterator[str]:
    """Yield the closures with each run of periods as the range of its days."""
    for own in dict.fromkeys(closures):
        if isinstance(own, str):
            yield own
        elif own - 1 not in closures:
            last = own
            while last + 1 in closures:
                last += 1
            yield f"{periods.first_day(own - 1)}..{periods.last_day(last - 1)}"
