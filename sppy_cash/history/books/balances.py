"""A case's opening figures as accounts: single figures, and lists of what falls due by day.

The case remembers how much of each figure came from the file of placed orders. So any change to
that file, by `place` or in a spreadsheet, is followed once and only once.
"""

import datetime
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any

from sppy_cash.case.fields import MAX_PERIODS
from sppy_cash.case.memory import Balance
from sppy_cash.case.record import figure_reader
from sppy_cash.case.schema import Case
from sppy_cash.history.books.days import Periods
from sppy_cash.history.books.postings import CASH, PAYABLES, RECEIVABLES, Posting

Figure = float | tuple[float, ...]
# Enough for the finest step of goods that are weighed.
_DECIMALS = 6


@dataclass
class _Account:
    since: datetime.date | None
    value: float = 0.0
    placed: float = 0.0
    due: dict[datetime.date, float] = field(default_factory=dict)
    given: float | None = None


def is_list(key: str) -> bool:
    return key.endswith((".on_order", ".payables", ".receivables", ".open"))


def _feeding(key: str) -> Mapping[str, int]:
    """Return the lists whose amounts join this figure when they fall due, with their signs."""
    if key.endswith(".stock"):
        return {f"{key.removesuffix('stock')}on_order": 1}
    return {RECEIVABLES: 1, PAYABLES: -1} if key == CASH else {}


def _keys(case: Case) -> Iterator[str]:
    yield from (CASH, PAYABLES, RECEIVABLES)
    yield from ("loan.limit", "loan.open") if case.loan else ()
    yield from ("credit_line.drawn",) if case.credit_line else ()
    yield from ("term_loan.limit",) if case.term_loan else ()
    yield from ("cash_advance.limit", "cash_advance.owed") if case.cash_advance else ()
    for name in case.product_names:
        yield from (f"products.{name}.stock", f"products.{name}.on_order")


def figures_of(case: Case) -> dict[str, Figure]:
    """Return the figures that roll forward, by key."""
    read = figure_reader(case)
    return {key: tuple(read(key) or ()) if is_list(key) else read(key) for key in _keys(case)}


def loan_room(figures: Mapping[str, Figure]) -> float:
    """Return the most that can be borrowed today against the payouts to come."""
    free = total(figures["loan.limit"]) - total(figures["loan.open"])
    return max(min(free, total(figures[RECEIVABLES])), 0.0)


def total(figure: Figure) -> float:
    return sum(figure) if isinstance(figure, tuple) else figure


class Balances:
    """The accounts of a case as they stand at the start of `periods`."""

    def __init__(self, case: Case, periods: Periods, postings: Sequence[Posting]) -> None:
        self.periods, self._accounts = periods, dict[str, _Account]()
        self._index(postings)
        remembered, figures = case.books.balances if case.books else {}, figures_of(case)
        self._written, fresh = figures, set()
        for key, value in figures.items():
            own = remembered.get(key)
            self._accounts[key] = account = _Account(own.since if own else None)
            if own and own.value == value:
                account.value = 0.0 if isinstance(value, tuple) else value
                account.placed, account.due, account.given = own.placed, dict(own.due), own.given
            else:
                fresh.add(key)
        counted = {key: self._placed(key) for key in figures.keys() - fresh if not is_list(key)}
        # Lists go first, since they decide which orders a single figure counts.
        for key in sorted(fresh, key=is_list, reverse=True):
            # A list that was never written is only taken to hold the orders if it could.
            holds_orders = key in remembered or bool(figures[key] and self._waiting(key))
            self._begin(key, figures[key], holds_orders=holds_orders)
        for key, before in counted.items():
            # An edited list changes what is counted, and that is no change to the orders.
            self._accounts[key].placed += self._placed(key) - before

    def __getitem__(self, key: str) -> float:
        return self._accounts[key].value if key in self._accounts else 0.0

    def __setitem__(self, key: str, value: float) -> None:
        if key in self._accounts:
            self._accounts[key].value = value

    def follow(self, postings: Sequence[Posting]) -> dict[str, float]:
        """Bring the single figures into line with these postings, and return how they changed."""
        self._index(postings)
        changes = {}
        for key, account in self._accounts.items():
            if not is_list(key) and (
                change := round(self._placed(key) - account.placed, _DECIMALS)
            ):
                account.value, account.placed = account.value + change, account.placed + change
                changes[key] = change
        return changes

    def expect(self, key: str, day: datetime.date, amount: float) -> None:
        due = self._accounts[key].due
        due[day] = due.get(day, 0.0) + amount

    def advance(self, stop: datetime.date) -> tuple[list[Posting], dict[str, float]]:
        """Move on to the day `stop`. Return the postings until then, which have joined their single
        figures, and by list the sum that has fallen due, which is the caller's to settle."""
        first, joined, fallen = self.periods.start, list[Posting](), defaultdict[str, float](float)
        self.periods = self.periods.starting(stop)
        for key, account in self._accounts.items():
            own = [each for each in self._counted(key) if first <= each.day < stop]
            amount = sum(each.amount for each in own)
            if is_list(key):
                days = [day for day in account.due if day < stop]
                fallen[key] = amount + sum(account.due.pop(day) for day in days)
            else:
                account.value += amount
                joined += own
        return joined, fallen

    def settle_overdue(self, given: Collection[str]) -> list[str]:
        """Drop what was due before period 1 into a figure that is `given` anew, and so holds it.
        Return the lists that have lost amounts."""
        settled = []
        for key in (key for figure in given for key in _feeding(figure) if key not in given):
            due = self._accounts[key].due if key in self._accounts else {}
            if [due.pop(day) for day in list(due) if day < self.periods.start]:
                settled.append(key)
        return settled

    def put_into(self, tables: dict[str, Any], delay: int, but: Collection[str] = ()) -> None:
        """Enter the figures that have changed in the tables of a case, whose payouts take `delay`
        periods. A figure that rests on a guess stays marked as one."""
        changed = {
            key: _tidy(value)
            for key, value in self.figures(delay).items()
            if key not in but and _tidy(value) != _tidy(self._written[key])
        }
        rows = tables | {f"products.{row.get('name')}": row for row in tables["products"]}
        for key, value in changed.items():
            table, _, name = key.rpartition(".")
            self._written[key] = value
            rows[table][name] = list(value) if isinstance(value, tuple) else value
            if key in tables["assumed"]:
                tables["assumed"][key] = value

    def take_given(
        self, case: Case, given: set[str], days: Mapping[str, Mapping[datetime.date, float]]
    ) -> dict[str, tuple[Figure, Figure]]:
        """Start again from each figure of the case that is `given` anew, or is not what was put
        into it. Lists may come with their `days`. Return each estimate, and the figure given."""
        found = {}
        for key, value in figures_of(case).items():
            estimate = self._written.get(key)
            same = estimate is not None and _tidy(estimate) == _tidy(value)
            if not same or key in days or (key in given and not is_list(key)):
                self._accounts[key] = _Account(None)
                self._begin(key, value, holds_orders=estimate is not None, days=days.get(key))
            if estimate is not None and (key in given or not same):
                found[key] = estimate, value
        return found

    def memory(self, case: Case, *, rolling: bool) -> dict[str, Balance]:
        """Return what the case must remember. Unless it is `rolling`, that is only the days."""
        found = {}
        for key, value in figures_of(case).items():
            own = self._accounts[key]
            if isinstance(value, tuple):
                since = own.since if self._postings.get(key) else None
                ordered = self._ordered(key)
                if since or ordered or own.due != self._dated(key, value):
                    due, ordered = _by_day(own.due), _by_day(ordered)
                    found[key] = Balance(value=value, since=since, due=due, ordered=ordered)
            elif rolling:
                placed = round(self._placed(key), _DECIMALS)
                if own.since or placed:
                    found[key] = Balance(
                        value=value, since=own.since, placed=placed, given=own.given
                    )
        return found

    def figures(self, delay: int) -> dict[str, Figure]:
        """Return the figures by key, for a case whose payouts take `delay` periods."""
        lists = {
            key: self.periods.listed(
                [*own.due.items(), *self._ordered(key).items()],
                (key == RECEIVABLES and delay) or MAX_PERIODS,
            )
            for key, own in self._accounts.items()
            if is_list(key)
        }
        # A payout that refunds or a loan's repayment exceed is a bill.
        lists[PAYABLES] += [0.0] * (len(lists[RECEIVABLES]) - len(lists[PAYABLES]))
        for period, payout in enumerate(lists[RECEIVABLES]):
            lists[PAYABLES][period] += max(-payout, 0)
        return {
            key: tuple(lists[key]) if key in lists else max(own.value, -inf if key == CASH else 0)
            for key, own in self._accounts.items()
        }

    def _begin(
        self,
        key: str,
        value: Figure,
        *,
        holds_orders: bool,
        days: Mapping[datetime.date, float] | None = None,
    ) -> None:
        account = self._accounts[key]
        if not isinstance(value, tuple):
            # A limit is no count, so it has no date.
            account.since = None if key.endswith(".limit") else self.periods.start
            account.value, account.placed, account.given = value, self._placed(key), value
            return
        account.since = self.periods.start if holds_orders else None
        account.due = dict(days or self._dated(key, value))
        for each in self._waiting(key) if holds_orders else ():
            self.expect(key, each.day, -each.amount)

    def _dated(self, key: str, amounts: Sequence[float]) -> dict[datetime.date, float]:
        return self.periods.dated(amounts, at_close=not key.endswith(".on_order"))

    def _index(self, postings: Sequence[Posting]) -> None:
        self._postings: dict[str, list[Posting]] = {}
        for each in postings:
            self._postings.setdefault(each.key, []).append(each)

    def _counted(self, key: str) -> list[Posting]:
        """Return a key's postings, less those that a list which was given anew stands for."""
        postings = self._postings.get(key, [])
        since = self._accounts[key].since if key in self._accounts and is_list(key) else None
        return [x for x in postings if not since or x.line.placed >= since or x.day < since]

    def _waiting(self, key: str) -> list[Posting]:
        return [x for x in self._counted(key) if x.entered < self.periods.start <= x.day]

    def _ordered(self, key: str) -> dict[datetime.date, float]:
        ordered = defaultdict[datetime.date, float](float)
        for each in self._waiting(key):
            ordered[each.day] += each.amount
        return ordered

    def _placed(self, key: str) -> float:
        """Return what the postings have added to a single figure since it was last given."""
        since, start = self._accounts[key].since or datetime.date.min, self.periods.start
        return sum(
            sign * each.amount
            for source, sign in {key: 1, **_feeding(key)}.items()
            for each in self._counted(source)
            if since <= max(each.day, each.line.placed) and each.day < start
        )


def _by_day(amounts: Mapping[datetime.date, float]) -> dict[datetime.date, float]:
    # With more decimals than the figures, so that their sums round as before.
    return {day: round(amount, _DECIMALS + 3) for day, amount in sorted(amounts.items()) if amount}


def _tidy(value: Figure) -> Figure:
    """Return a figure rounded, or a list rounded and without the zeros at its end."""
    if not isinstance(value, tuple):
        return round(float(value), _DECIMALS) + 0.0
    rounded = [max(round(float(amount), _DECIMALS), 0.0) for amount in value]
    while rounded and not rounded[-1]:
        rounded.pop()
    return tuple(rounded)
