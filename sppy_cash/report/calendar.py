"""The payments, arrivals and cash that follow from a plan, in the order of their dates."""

import datetime
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from sppy_cash import ranks
from sppy_cash.case.fields import MAX_PERIODS
from sppy_cash.case.record import one_offs_by_period, period_starts
from sppy_cash.clock import Clock
from sppy_cash.errors import notices
from sppy_cash.history.books.days import with_days
from sppy_cash.model.shop import Shop
from sppy_cash.plans.expected import ExpectedPeriod, expected_periods
from sppy_cash.plans.plan import Plan
from sppy_cash.results import plain
from sppy_cash.rounding.whole_order import WholeOrder
from sppy_cash.tables import write_csv
from sppy_cash.words import counted, quantity

_MOST_NAMED = 5


@dataclass(frozen=True)
class Event:
    """A row of the calendar.

    kind: `order`, `arrival`, `bill`, `payout`, `borrowing`, `other`, or `cash` for a balance.
    amount: money in, or out if it is below 0.
    cash, low_cash: of a balance, the mean, and what it falls under one time in twenty.
    """

    period: int  # from 1
    at_close: bool  # or else at its start, when the order is placed
    kind: str
    what: str
    certain: bool
    amount: float | None = None
    supplier: str | None = None
    date: datetime.date | None = None
    cash: float | None = None
    low_cash: float | None = None


@dataclass(frozen=True, eq=False)
class Calendar:
    """The events of a plan. Opening cash and the amounts above a balance add up to its cash."""

    events: tuple[Event, ...]
    next_orders: Mapping[str, float]  # the mean units of period 2, by product, where above 0
    loan: float  # the mean order-based loan against period 1's sales

    @property
    def balances(self) -> list[Event]:
        """Each period's cash after its order and at its close. The first is today's."""
        return [event for event in self.events[1:] if event.kind == "cash"]

    @property
    def lowest(self) -> Event:
        """The earliest of the balances with the lowest expected cash."""
        return min(self.balances, key=lambda event: event.cash or 0.0)

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that `solve --json` gains."""
        lowest, keys = asdict(self.lowest), ("cash", "low_cash", "date", "period", "at_close")
        coming = {"orders": self.next_orders, "loan": self.loan, "cash": self.balances[1].cash}
        return plain({"next_period": coming, "lowest_cash": {key: lowest[key] for key in keys}})


def cash_calendar(plan: Plan, order: WholeOrder | None, clock: Clock) -> Calendar | None:
    """Follow the plan from this order, or from its exact one. Call it on all ranks.

    Return None for a plan that has neither tables nor a policy.
    """
    return ranks.current().once(lambda: _calendar(plan, order, clock))


def _calendar(plan: Plan, order: WholeOrder | None, clock: Clock) -> Calendar | None:
    shop, moves = Shop(plan.case), None
    if not plan.case.conventions.orders_see_demand:
        units = np.array(list((order.units if order else plan.first_orders).values()), float)
        moves = shop.moves(units, order.decisions if order else plan.first_decisions)
    if not (periods := expected_periods(plan, moves, clock)):
        return None
    if len(periods) < shop.periods:
        notices.warning(
            f"Time ran out, so the calendar's expected figures end after "
            f"{counted(len(periods), 'period')}. Allow more time to see them all."
        )
    settled = moves is not None
    events = [
        *_borrowing(shop, periods, settled),
        *_orders(shop, periods, settled),
        *_arrivals(shop, periods[0].order * settled),
        *_payouts(shop, periods),
        *_bills(shop, periods),
    ]
    coming = periods[1].order.round(6).tolist() if len(periods) > 1 else []
    return Calendar(
        tuple(_dated(shop, _with_balances(shop, events, periods, settled))),
        {name: units for name, units in zip(shop.names, coming, strict=False) if units > 0},
        round(periods[0].loan, 2) + 0.0,
    )


def _orders(shop: Shop, periods: Sequence[ExpectedPeriod], settled: bool) -> Iterator[Event]:
    """Yield what each order pays at once, and its rest. With `settled`, today's is certain."""
    for period, mean in enumerate(periods, 1):
        certain = settled and period == 1
        for supplier, products in _by_supplier(shop, np.flatnonzero(mean.order > 1e-6)):
            first, place = products[0], shop.supplier[products[0]]
            goods, chance = mean.goods[place], mean.order_chance[place]
            what = "Order" if certain else "Order, on average"
            if chance < 0.995 and not certain:
                what = f"Order with a chance of {max(chance, 0.01):.0%}, which averages"
            what += f": {_goods(shop, products, mean.order, certain)}"
            rest = goods * (1 - shop.deposit[first])
            now = goods - rest + mean.order_cost[place]
            yield Event(period, False, "order", what, certain, -now, supplier)
            due = period + int(shop.pay_after[first])
            if certain or due <= len(periods):
                what = "Rest of today's order" if period == 1 else "Rest of a later order"
                yield Event(due, True, "bill", what, certain, -rest, supplier)


def _arrivals(shop: Shop, order: np.ndarray) -> Iterator[Event]:
    coming = defaultdict[tuple[str, int, datetime.date | None], np.ndarray](lambda: 0 * order)
    starts = period_starts(shop.case, MAX_PERIODS) or []
    for i, product in enumerate(shop.case.products):
        key = f"products.{product.name}.on_order"
        for period, day, units in with_days(shop.case, key, product.on_order):
            own_day = day if day and day != starts[period - 1] else None
            coming["an earlier order", period, own_day][i] += units
    for i in np.flatnonzero(order > 1e-6).tolist():
        coming["today's order", int(shop.lead[i]) + 1, None][i] = order[i]
    for (source, period, day), arriving in coming.items():
        for supplier, products in _by_supplier(shop, np.flatnonzero(arriving > 1e-6)):
            what = f"From {source}: {_goods(shop, products, arriving, True)}"
            # Goods that come within a period are listed after its order.
            yield Event(period, bool(day), "arrival", what, True, supplier=supplier, date=day)


def _by_supplier(shop: Shop, products: np.ndarray) -> Iterator[tuple[str | None, list[int]]]:
    place = shop.supplier.__getitem__
    for _, group in groupby(sorted(products.tolist(), key=place), place):
        own = list(group)
        yield shop.case.products[own[0]].supplier, own


def _goods(shop: Shop, products: list[int], units: np.ndarray, exact: bool) -> str:
    """Name the dearest lines of an order, and count the others."""
    named = []
    for i in sorted(products, key=lambda i: -units[i] * shop.cost[i])[:_MOST_NAMED]:
        amount = units[i] if exact else round(units[i]) or float(f"{units[i]:.1g}")
        named.append(f"{quantity(amount)} x {shop.case.products[i].label or shop.names[i]}")
    if more := len(products) - len(named):
        named.append(counted(more, "more product"))
    return "; ".join(named)


def _borrowing(shop: Shop, periods: Sequence[ExpectedPeriod], settled: bool) -> Iterator[Event]:
    today, drawn = periods[0], float(shop.position(shop.opening).drawn)
    yield Event(1, False, "borrowing", "Take the term loan", settled, today.term_loan)
    yield Event(1, False, "borrowing", "Take the cash advance", settled, today.advance)
    for period in range(min(shop.term, 2 * MAX_PERIODS)):
        instalment = today.term_loan * shop.instalment(period)
        yield Event(period + 1, True, "bill", "Instalment of the term loan", settled, -instalment)
    for period, mean in enumerate(periods, 1):
        certain, change, drawn = settled and period == 1, mean.credit - drawn, mean.credit
        what = "Draw on the credit line" if change > 0 else "Repay on the credit line"
        yield Event(period, False, "borrowing", what, certain, change)
        interest = shop.credit_rate * drawn
        yield Event(period, True, "bill", "Interest on the credit line", certain, -interest)
        yield Event(period, True, "borrowing", "Loan against the period's sales", False, mean.loan)
        if (due := period + shop.delay) <= len(periods):
            what = "Repay a loan against sales from its payout, with interest"
            yield Event(due, True, "borrowing", what, False, -shop.repayment * mean.loan)


def _payouts(shop: Shop, periods: Sequence[ExpectedPeriod]) -> Iterator[Event]:
    for period, amount in enumerate(shop.case.cash.receivables, 1):
        yield Event(period, True, "payout", "Payout for earlier sales", True, amount)
    owes = periods[0].advance + shop.advance_owed > 0
    what = "Payout for coming sales" + (", less what repays the cash advance" if owes else "")
    for period, mean in zip(range(shop.delay + 1, len(periods) + 1), periods, strict=False):
        yield Event(period, True, "payout", what, False, mean.revenue)


def _bills(shop: Shop, periods: Sequence[ExpectedPeriod]) -> Iterator[Event]:
    for period, day, amount in with_days(shop.case, "cash.payables", shop.case.cash.payables):
        yield Event(period, True, "bill", "Bills that are owed already", True, -amount, date=day)
    for period, one_offs in enumerate(one_offs_by_period(shop.case, shop.periods), 1):
        yield Event(period, True, "bill", "Overhead", True, -shop.overheads[period - 1])
        for each in one_offs:
            kind = "bill" if each.amount < 0 else "payout"
            what = each.name or f"One-off {kind}"
            yield Event(period, True, kind, what, True, each.amount, date=each.date)
    for period, mean in enumerate(periods, 1):
        yield Event(period, True, "bill", "Cost of holding stock", False, -mean.holding)


def _with_balances(
    shop: Shop, events: list[Event], periods: Sequence[ExpectedPeriod], settled: bool
) -> Iterator[Event]:
    """Put the events in order and in cents, with the cash after each order and each close."""
    moments: dict[tuple[int, bool], list[Event]] = {
        (period + 1, at_close): [] for period in range(len(periods)) for at_close in (False, True)
    }
    for event in sorted(events, key=lambda event: event.date or datetime.date.max):
        amount = None if event.amount is None else round(float(event.amount), 2)
        if amount != 0 or (event.kind == "order" and event.certain):
            moment = moments.setdefault((event.period, event.at_close), [])
            moment.append(replace(event, amount=amount))
    cash = round(shop.case.cash.initial, 2)
    yield Event(1, False, "cash", "Cash before today's order", True, cash=cash, low_cash=cash)
    for (period, at_close), rows in sorted(moments.items()):
        if period > len(periods):
            yield from rows
            continue
        mean, before = periods[period - 1], cash
        cash, low = round(mean.cash[at_close], 2), round(mean.low_cash[at_close], 2)
        rows = _adding_up(rows, cash - before, Event(period, at_close, "other", "Other", False))
        yield from rows
        certain = settled and (period, at_close) == (1, False)
        what = "Cash after today's order" if period == 1 else "Cash after ordering"
        what = "Cash at the end of the period" if at_close else what
        yield Event(period, at_close, "cash", what, certain, cash=cash + 0.0, low_cash=low + 0.0)


def _adding_up(rows: list[Event], change: float, other: Event) -> list[Event]:
    """Return rows whose amounts add up to the change in cash, which comes from the replay.

    The largest expected amount takes the cents that rounding left. Any more stands as `other`.
    """
    if not (left := round(change - sum(row.amount or 0.0 for row in rows), 2)):
        return rows
    rounding = abs(left) <= 0.01 * (len(rows) + 2)
    expected = [row for row in rows if row.amount and not row.certain]
    if rounding and expected:
        largest = max(expected, key=lambda row: abs(row.amount or 0.0))
        mended = replace(largest, amount=round((largest.amount or 0.0) + left, 2))
        return [mended if row is largest else row for row in rows]
    return [*rows, replace(other, what="Rounding" if rounding else other.what, amount=left)]


def _dated(shop: Shop, events: Iterator[Event]) -> list[Event]:
    """Date each event by its period's first or last day, unless it has a date of its own."""
    rows = list(events)
    if not (starts := period_starts(shop.case, rows[-1].period + 1)):
        return rows
    day = datetime.timedelta(1)
    days = (starts[row.period] - day if row.at_close else starts[row.period - 1] for row in rows)
    return [replace(row, date=row.date or date) for row, date in zip(rows, days, strict=True)]


def write_calendar(calendar: Calendar, currency: str | None, path: Path) -> None:
    import pandas as pd

    rows = [
        {
            "date": event.date,
            "period": event.period,
            "kind": event.kind,
            "what": event.what,
            "supplier": event.supplier,
            "status": "certain" if event.certain else "expected",
            "amount": event.amount,
            "cash": event.cash,
            "low_cash": event.low_cash,
        }
        | ({"currency": currency} if currency else {})
        for event in calendar.events
    ]
    write_csv(pd.DataFrame(rows), path, for_excel=True, codes=("what", "supplier"))
