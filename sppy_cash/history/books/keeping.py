"""The books of a case through `fit --update`: opened, rolled forward, and closed again."""

import datetime
import shlex
from collections.abc import Mapping
from typing import Any

import numpy as np

from sppy_cash.case.books import since_last_plan
from sppy_cash.case.memory import Books
from sppy_cash.case.schema import Case
from sppy_cash.history.books import review
from sppy_cash.history.books.balances import Balances, Figure, figures_of, loan_room, total
from sppy_cash.history.books.dated import DatedLists, season_checksums
from sppy_cash.history.books.days import Periods, as_date
from sppy_cash.history.books.expectations import Expectations
from sppy_cash.history.books.placed import read_placed
from sppy_cash.history.books.postings import CASH, postings_of
from sppy_cash.history.books.rolling import roll
from sppy_cash.history.books.takings import last_sales, takings_since
from sppy_cash.history.owner.updating import OldCase
from sppy_cash.history.past import History

# As a share of the sales. A smaller loan is the mean of a few paths that needed one.
_LEAST_LOAN = 0.02

Deliveries = Mapping[str, Mapping[int, float]]  # by product and day


def with_new_books(
    case: Case, history: History, fitted: Mapping[str, Any], deliveries: Deliveries
) -> Case:
    """Return a newly fitted case with what its first update needs to know."""
    balances = Balances(case, Periods(as_date(history.calendar.end), history.calendar.length), ())
    balances.take_given(case, set(), _by_key(deliveries))
    books = Books(
        fitted_seasons=season_checksums(fitted.get("forecast", {})),
        last_sales=last_sales(case, history) if history.sales.dated else None,
        balances=balances.memory(case, rolling=False),
    )
    return case.model_copy(update={"books": books})


class Bookkeeper:
    """Carries an old case to the end of a new history.

    The figures roll forward once an order has been placed. Until then they only keep their days.
    """

    def __init__(self, file: OldCase, history: History) -> None:
        self.file, self._history = file, history
        self._old = old = file.case
        self.notes: list[str] = []
        periods = Periods.of(old)
        lines = read_placed(file.origin, old, periods, self.notes) if periods else []
        self._books = old.books or Books()
        self._then, self._now = _then_and_now(old, history)
        self._placed = max((line.placed for line in lines), default=self._books.placed)
        self.rolling = bool(self._placed and history.sales.dated and periods)
        self.dated = DatedLists(old, self._then, self._now)
        self.changes: list[str] = []
        self._review, self._expected = self._books.forecast_review, Expectations(old)
        postings = postings_of(lines if self.rolling else (), old, self._then)
        self._balances = Balances(old, self._then, postings)
        if self.rolling and (corrections := self._balances.follow(postings)):
            before = figures_of(old)
            after = {key: self._balances[key] for key in corrections}
            moved = review.changes_in_words(old, before, after)
            self.changes += [f"Changes to your placed orders move {moved}."] if moved else []
        if self.has_moved:
            self._live_through_sales()

    @property
    def has_moved(self) -> bool:
        return self._then != self._now

    def shelves(self) -> dict[str, dict[str, Any]]:
        """Return by product the stock and the open orders that the books hold, if they roll."""
        figures = self._balances.figures(self._old.cash.receipt_delay) if self.rolling else {}
        return {
            name: {key: figures[f"products.{name}.{key}"] for key in ("stock", "on_order")}
            for name in (self._old.product_names if figures else ())
        }

    def put_into(self, tables: dict[str, Any]) -> None:
        """Enter all that has moved in the tables of the old case."""
        self.dated.move_terms(tables, dated=self._history.sales.dated)
        # Without a placed order, what has fallen due waits in period 1.
        self._balances.periods = self._now
        self._balances.put_into(tables, self._old.cash.receipt_delay)

    def follow_owner(self, tables: dict[str, Any], given: set[str]) -> None:
        """Bring the lists into line with the figures that the owner has now `given`."""
        if settled := self._balances.settle_overdue(given):
            kinds = {"on_order": "deliveries", "payables": "bills", "receivables": "payouts"}
            what = " and ".join(sorted({kinds[key.rpartition(".")[2]] for key in settled}))
            self.changes.append(f"The {what} that were due by now are taken to be in your figures.")
        delay = tables["cash"].get("receipt_delay")
        # A delay that is no whole number is for the case to refuse.
        if type(delay) is int and (settled or "cash.receipt_delay" in given):
            self._balances.put_into(tables, delay, given)

    def told_of(self, given: set[str]) -> set[str]:
        """Return the keys that have only moved with the dates, or whose change the books tell."""
        rolled = set(figures_of(self._old))
        compared = {key for key in rolled if self.rolling and not key.endswith(".limit")}
        demand = {"demand"} if self._expected.plans and self.has_moved else set()
        return ((rolled | {"cash.overhead"}) - given) | compared | demand

    def close(
        self, case: Case, given: set[str], fitted: Mapping[str, Any], deliveries: Deliveries
    ) -> Case:
        """Return the updated case with its books. A figure that was given anew starts afresh."""
        replaced = self._balances.take_given(case, given, _by_key(deliveries))
        if self.rolling:
            self.changes += review.differences(case, replaced)
            self._note_counts(replaced)
            if self._placed and self._placed >= self._now.start:
                self.changes.append(
                    f"What you recorded for {self._placed} is kept. Its goods and payments will "
                    "show in these figures once the sales reach past that day."
                )
        if self.dated.kept:
            self.changes.append(f"These keep their dates: {', '.join(self.dated.kept)}.")
        latest = self._books.last_sales
        if self._history.sales.dated and (self.has_moved or latest is None):
            latest = last_sales(case, self._history)
        elif latest is not None:
            new = set(case.product_names) - set(self._old.product_names)
            latest = latest | {k: x for k, x in last_sales(case, self._history).items() if k in new}
        self._note_forecasts(case)
        books = Books(
            placed=self._placed,
            fitted_seasons=season_checksums(fitted.get("forecast", {})),
            forecast_review=self._review,
            last_sales=latest if self._history.sales.dated else None,
            balances=self._balances.memory(case, rolling=self.rolling),
            lists=self.dated.memory,
            plans=self._expected.plans,
        )
        case = case.model_copy(update={"books": books})
        if self.has_moved:
            self.changes += since_last_plan(case) or filter(None, [self._review])
        return case

    def _live_through_sales(self) -> None:
        old, then, stop = self._old, self._then, self._now.start
        takings = takings_since(old, self._history, then.start)
        sold, money = takings.by_product(len(old.products))
        self._review = None
        expected = sold
        if old.demand.forecast:
            expected = review.forecast_between(old, then, then.start, stop)
            self._review = review.forecast_review(old, then, stop, expected, sold)
            self._expected.note_sales(sold, expected)
        if not self.rolling:
            return
        if (first := as_date(self._history.sales.days[0])) > then.start:
            self.notes.append(
                f"These sales begin on {first}, so the estimates lack all sales from {then.start} "
                "until then. Give today's stock and cash."
            )
        opening = self._balances[CASH]
        statement = roll(old, self._balances, self.dated, takings, stop)
        cash = opening, self._balances[CASH]
        self.changes += review.statement_in_words(old, statement, cash, (then.start, stop))
        self.notes += filter(None, [review.oversold_warning(old, statement)])
        stock = [self._balances[f"products.{name}.stock"] for name in old.product_names]
        sold_out = np.flatnonzero((stock + statement.oversold <= 1e-6) & (expected + sold >= 1))
        self.changes += review.sold_out_note(old, sold_out.tolist())
        self._expected.note({old.products[index].name: "it has sold out" for index in sold_out})
        self._advise_loan((1 - old.cash.fee) * float(money.sum()))

    def _advise_loan(self, revenue: float) -> None:
        """A plan borrows against sales once it has seen them, which is now."""
        if not (self._expected.plans and self._old.loan):
            return
        plan, delay = self._expected.plans[0], self._old.cash.receipt_delay
        share = self._then.starting(plan.date).shares(self._then.start, self._now.start)[0]
        figures = self._balances.figures(delay)
        amount = np.floor(min(share * plan.loan, revenue, loan_room(figures)))
        if amount >= max(_LEAST_LOAN * revenue, 1):
            self.changes.append(
                f"The last plan counted on borrowing about {amount:,.0f} against these sales. That "
                f"is not in the cash. If you take it, record it before you plan: sppy-cash place "
                f"{shlex.quote(self.file.origin)} --borrow loan={amount:.0f}"
            )

    def _note_forecasts(self, case: Case) -> None:
        old, coming = self._old, (self._now.start, self._now.first_day(1))
        if self._expected.plans and self.has_moved and old.demand.forecast and case.demand.forecast:
            before = review.forecast_between(old, self._then, *coming)
            after = review.forecast_between(case, self._now, *coming)
            self._expected.note_forecasts(before.round(2).tolist(), after.round(2).tolist())

    def _note_counts(self, replaced: Mapping[str, tuple[Figure, Figure]]) -> None:
        keys = {name: f"products.{name}.stock" for name in self._old.product_names}
        counts = {name: replaced[key] for name, key in keys.items() if key in replaced}
        changes = {name: total(count) - total(was) for name, (was, count) in counts.items()}
        self._expected.note_amounts(changes, "you counted {} than estimated")
        # A table that is given again for its costs still holds its old counts.
        earlier = [self._books.balances.get(keys[name]) for name in counts]
        same = [
            own and own.given == count
            for own, (_, count) in zip(earlier, counts.values(), strict=True)
        ]
        if len(counts) > 1 and all(same) and any(changes.values()):
            self.notes.append(
                "Each count of stock is the same as the last that you gave, and has replaced the "
                "estimate. If the table is out of date, count again. To give costs alone, leave "
                "its column of stock blank."
            )


def _then_and_now(old: Case, history: History) -> tuple[Periods, Periods]:
    """Return the periods of the `old` case, and those that follow the history.

    Sales without dates have made-up days. If the two cannot be compared, no time has passed.
    """
    now, record = Periods(as_date(history.calendar.end), history.calendar.length), old.history
    if record and record.start and history.sales.dated:
        return now.starting(record.start), now
    if record and record.days and not history.sales.dated:
        return now.starting(min(as_date(history.sales.days[0] + record.days), now.start)), now
    return now, now


def _by_key(deliveries: Deliveries) -> dict[str, dict[datetime.date, float]]:
    return {
        f"products.{name}.on_order": {as_date(day): units for day, units in own.items()}
        for name, own in deliveries.items()
    }
