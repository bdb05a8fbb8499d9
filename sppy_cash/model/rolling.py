"""A state that a shop has reached, as the opening figures of a new case."""

from itertools import cycle, islice
from typing import Any

import numpy as np

from sppy_cash.case.demand import Demand
from sppy_cash.case.fields import MAX_PERIODS, Table
from sppy_cash.case.record import period_starts
from sppy_cash.case.schema import Case, Constraint
from sppy_cash.case.terms import OneOff
from sppy_cash.model.fixed_order import without_fixed_order
from sppy_cash.model.replay import loan_left
from sppy_cash.model.shop import Shop
from sppy_cash.model.state import state_of


def rolled_case(shop: Shop, state: np.ndarray, done: int, demand: Demand) -> Case:
    """Return the case of a shop that is in `state` after `done` periods, and now expects `demand`.

    Overheads, one-off amounts, closures and constraints keep their dates. A term loan and a cash
    advance are no longer on offer, and the loan's instalments join the bills. An order-based
    loan's limit is what is left of it, unless it renews.
    """
    case, now = without_fixed_order(shop.case), state_of(shop, state)
    periods = demand.horizon(case.product_names)
    overhead = case.cash.overhead
    if isinstance(overhead, tuple):
        overhead = tuple(islice(cycle(overhead), done, done + periods))
    # A payout that its loan's repayment exceeds is a bill.
    owed_on_payouts = [max(-payout, 0.0) for payout in now.due]
    cash = _changed(
        case.cash,
        initial=now.cash,
        overhead=overhead,
        receivables=tuple(max(payout, 0.0) for payout in now.due),
        payables=_summed(now.payables, owed_on_payouts, _instalments(shop, now.term_loan, done)),
        one_off=case.cash.one_off and _still_due(case.cash.one_off, done),
    )
    suppliers = tuple(
        _changed(each, closed=each.closed and _still_closed(each.closed, done))
        for each in case.suppliers
    )
    products = tuple(
        _changed(each, stock=now.stock[each.name], on_order=_summed(now.on_order[each.name]))
        for each in case.products
    )
    loan = case.loan
    if shop.renews:
        loan = _changed(loan, open=_summed((0.0, *now.open_loans[::-1])))
    elif shop.lends:
        loan = _changed(loan, limit=max(float(loan_left(shop, state)), 0.0))
    starts = period_starts(case, done + 1)
    return _changed(
        case,
        cash=cash,
        suppliers=suppliers,
        products=products,
        demand=demand,
        loan=loan,
        credit_line=case.credit_line and _changed(case.credit_line, drawn=now.drawn),
        term_loan=None if done else case.term_loan,
        cash_advance=_changed(
            case.cash_advance, limit=0.0 if done else shop.advance_limit, owed=now.advance_owed
        ),
        constraints=case.constraints and _still_ahead(case.constraints, done),
        history=_changed(case.history, start=starts[-1]) if starts else case.history,
    )


def _changed(table: Table | None, **keys: Any) -> Any:
    # A replayed state obeys the case's rules, and checking a large case again is slow.
    return table and table.model_copy(update=keys)


def _summed(*schedules: Any) -> tuple[float, ...]:
    """Add up amounts by period, and drop the zeros at the end."""
    total = np.zeros(max(map(len, schedules)))
    for amounts in schedules:
        total[: len(amounts)] += amounts
    return tuple(np.trim_zeros(total, "b").tolist())


def _instalments(shop: Shop, taken: float, done: int) -> list[float]:
    """Return the payments left on a term loan. The last that a case can list takes in the rest."""
    left = [taken * shop.instalment(period) for period in range(done, shop.term if taken else 0)]
    return [*left[: MAX_PERIODS - 1], sum(left[MAX_PERIODS - 1 :])]


def _still_due(rows: tuple[OneOff, ...], done: int) -> tuple[OneOff, ...]:
    ahead = (row for row in rows if row.period is None or row.period > done)
    return tuple(_changed(row, period=row.period and row.period - done) for row in ahead)


def _still_closed(closures: tuple[int | str, ...], done: int) -> tuple[int | str, ...]:
    ahead = (each for each in closures if isinstance(each, str) or each > done)
    return tuple(each if isinstance(each, str) else each - done for each in ahead)


def _still_ahead(rows: tuple[Constraint, ...], done: int) -> tuple[Constraint, ...]:
    shifted = (
        _changed(row, periods=row.periods and tuple(p - done for p in row.periods if p > done))
        for row in rows
    )
    return tuple(row for row in shifted if row.periods != ())
