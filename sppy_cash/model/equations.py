"""The business rules of one period, in Pyomo. Every method is compiled from these."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo

from sppy_cash.model.shop import Position, Shop
from sppy_cash.trees.branches import full_tree


@dataclass(frozen=True)
class PeriodTerms:
    """All that tells one period's equations from another's, apart from demand."""

    overhead: float
    lends: bool

    @classmethod
    def of(cls, shop: Shop, period: int) -> "PeriodTerms":
        # A loan in the last period adds nothing, unless it is cheaper than the discount, and
        # most nodes of a tree are in the last period.
        lends = shop.lends
        if lends and period == shop.periods - 1:
            lends = bool(shop.repayment * shop.discount[-1] < 1)
        return cls(shop.overheads[period], lends)


def chosen(shop: Shop) -> tuple[str, ...]:
    """The variables that are chosen; the others follow from them."""
    return (*shop.decisions.names, "sales")


def decided_before_demand(shop: Shop) -> tuple[str, ...]:
    """The variables that sibling nodes share."""
    early = [each.name for each in shop.decisions.quantities if each.before_demand]
    return (*early, *["unspent"] * ("order" in early))


def add_period(
    block: Any, shop: Shop, terms: PeriodTerms, state: np.ndarray, demand: Sequence[Any]
) -> np.ndarray:
    """Put one period on `block`, and return the state at its end."""
    products, before = range(len(shop.price)), shop.position(state)

    # Order: goods are paid for at once, from cash in hand.
    reserve = terms.overhead if shop.case.conventions.reserve_overhead else 0.0
    block.order = pyo.Var(products, bounds=(0, None), initialize=0)
    block.unspent = pyo.Var(bounds=(reserve, None), initialize=reserve)
    block.pay = pyo.Constraint(expr=block.unspent == before.cash - _dot(shop.cost, block.order))

    # Sell. Without `add_big_m` this lets the shop hold stock back, so it is a relaxation.
    block.sales = pyo.Var(products, bounds=(0, None), initialize=0)
    block.stock = pyo.Var(products, bounds=(0, None), initialize=0)
    block.within_demand = pyo.Constraint(products, rule=lambda b, i: b.sales[i] <= demand[i])
    block.shelf = pyo.Constraint(
        products, rule=lambda b, i: b.stock[i] == before.stock[i] + b.order[i] - b.sales[i]
    )
    revenue = _dot(shop.price, block.sales)

    # Borrow against this period's sales. Repaying does not free the limit.
    block.borrow = pyo.Var(bounds=(0, None if terms.lends else 0), initialize=0)
    if terms.lends:
        block.within_sales = pyo.Constraint(expr=block.borrow <= revenue)
        block.within_limit = pyo.Constraint(expr=before.borrowed + block.borrow <= shop.loan_limit)

    # Settle: the oldest payout arrives, and this period's joins the queue.
    payouts = [*before.due, revenue - shop.repayment * block.borrow]
    return shop.states.write(
        terms=True,
        cash=block.unspent - terms.overhead + block.borrow + payouts[0],
        borrowed=before.borrowed + block.borrow,
        stock=_terms(block.stock.values()),
        due=_terms(payouts[1:]),
    )


def add_big_m(block: Any, shop: Shop, demand: Sequence[Any]) -> None:
    """The paper's exact lost sales: a product either sells out or meets all its demand."""
    products = range(len(shop.price))
    peaks = np.array([period.demand.max(axis=0) for period in full_tree(shop.case).marginals])
    most_demand = peaks.max(axis=0)
    # Buying more than could ever be sold is never optimal, beyond rounding up to a whole unit.
    most_stock = np.maximum(peaks.sum(axis=0) + 1, shop.position(shop.opening).stock)
    block.sold_out = pyo.Var(products, domain=pyo.Binary, initialize=0)
    block.meets_demand = pyo.Constraint(
        products, rule=lambda b, i: b.sales[i] >= demand[i] - most_demand[i] * b.sold_out[i]
    )
    block.sells_out = pyo.Constraint(
        products, rule=lambda b, i: b.stock[i] <= most_stock[i] * (1 - b.sold_out[i])
    )


def final_cash(shop: Shop, end: Position) -> Any:
    """The objective: cash, and payouts still due, discounted. Leftover stock is worth nothing."""
    return end.cash + _dot(shop.discount, end.due)


def stock_held(shop: Shop, end: Position) -> Any:
    """What ties between optimal plans are broken by: the less, the better."""
    return _dot(shop.cost, end.stock)


def _terms(parts: Iterable[Any]) -> np.ndarray:
    return np.fromiter(parts, dtype=object)


def _dot(weights: np.ndarray, terms: Any) -> Any:
    return sum(float(weight) * terms[i] for i, weight in enumerate(weights))
