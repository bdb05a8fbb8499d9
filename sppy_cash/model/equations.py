"""The business rules of one period, in Pyomo. Every method is compiled from these."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np

from sppy_cash.model import ranges
from sppy_cash.model.late_pyomo import pyo
from sppy_cash.model.shop import Position, Shop

# With lots, the limit on an order shrinks from period to period, so each is compiled by itself.
# That takes long, and those this far from the end share the first period's looser limit.
_OWN_PERIODS = 52


@dataclass(frozen=True)
class PeriodTerms:
    """All that tells one period's equations from another's, apart from demand."""

    overhead: float
    lends: bool
    longest_lead: int  # of an order that still arrives within the horizon
    instalment: float
    limits: tuple[int, ...]  # the rows of the case's constraints
    # These are 0 where no rule asks, so that such periods share their equations.
    period: int
    first: bool
    last: bool

    @classmethod
    def of(cls, shop: Shop, period: int) -> "PeriodTerms":
        # A loan in the last period adds nothing, unless it is cheaper than the discount, and
        # most nodes of a tree are in the last period.
        lends = shop.lends
        if lends and period == shop.periods - 1:
            lends = bool(shop.repayment * shop.discount[-1] < 1)
        return cls(
            overhead=shop.overheads[period],
            lends=lends,
            longest_lead=min(shop.periods - 1 - period, int(shop.lead.max())),
            instalment=shop.instalment(period),
            limits=tuple(shop.limits.rows[period]),
            period=period if shop.lots and shop.periods - period <= _OWN_PERIODS else 0,
            first=period == 0 and shop.term_limit + shop.risk_weight > 0,
            last=period == shop.periods - 1 and shop.risk_weight > 0,
        )


@dataclass(frozen=True)
class Ordering:
    """The terms that a period's order leads to."""

    credit: Any
    term_loan: Any
    due_now: Any
    billed: list[Any]  # the rest of its bills, by the periods until they are paid
    placed: list[Any]  # by supplier who charges for an order: 1 if it gets one


def chosen(shop: Shop) -> tuple[str, ...]:
    """Name the variables that are chosen; the others follow from them."""
    return (*shop.decisions.names, "sales")


def decided_before_demand(block: Any, shop: Shop) -> tuple[str, ...]:
    """Return the variables of a period's block that sibling nodes share."""
    early = tuple(each.name for each in shop.decisions.quantities if each.before_demand)
    return (*early, *block.with_order) if "order" in early else early


def add_period(
    block: Any, shop: Shop, terms: PeriodTerms, state: np.ndarray, demand: Sequence[Any]
) -> np.ndarray:
    """Put one period on `block`, and return the state at its end."""
    products, before = range(len(shop.price)), shop.position(state)

    ordering = add_ordering(block, shop, terms, before)
    credit, term_loan = ordering.credit, ordering.term_loan
    bills = [
        sum(parts) for parts in zip_longest([*before.payables, 0.0], ordering.billed, fillvalue=0.0)
    ]
    arriving, on_order = shop.pipeline.advance(before.on_order, _terms(block.order.values()))
    block.with_order = [variable.local_name for variable in block.component_objects(pyo.Var)]

    # Sell. Without `add_big_m` this lets the shop hold stock back, so it is a relaxation.
    block.sales = pyo.Var(products, bounds=(0, None), initialize=0)
    block.stock = pyo.Var(products, bounds=(0, None), initialize=0)
    block.within_demand = pyo.Constraint(products, rule=lambda b, i: b.sales[i] <= demand[i])
    block.shelf = pyo.Constraint(
        products, rule=lambda b, i: b.stock[i] == before.stock[i] + arriving[i] - b.sales[i]
    )
    revenue = _dot(shop.net_price, block.sales)

    # Borrow against this period's sales.
    block.borrow = pyo.Var(bounds=(0, None if terms.lends else 0), initialize=0)
    if terms.lends:
        counted = before.borrowed + sum(before.open_loans)
        block.within_sales = pyo.Constraint(expr=block.borrow <= revenue)
        block.within_limit = pyo.Constraint(expr=counted + block.borrow <= shop.loan_limit)

    # Settle: the oldest payout arrives and the oldest bill is paid.
    payouts = [*before.due, revenue - shop.repayment * block.borrow]
    term_loan = before.term_loan + term_loan
    paid = terms.overhead + bills[0] + _dot(shop.holding, block.stock)
    paid = paid + shop.credit_rate * credit + terms.instalment * term_loan
    closing = shop.states.write(
        terms=True,
        cash=block.unspent + block.borrow + payouts[0] - paid,
        borrowed=before.borrowed + block.borrow,
        stock=_terms(block.stock.values()),
        due=_terms(payouts[1:]),
        on_order=on_order,
        payables=_terms(bills[1:]),
        open_loans=_terms([block.borrow, *before.open_loans][:-1]),
        drawn=credit,
        term_loan=term_loan,
    )
    return _add_risk(block, shop, terms, before, closing) if shop.risk_weight else closing


def add_ordering(
    block: Any, shop: Shop, terms: PeriodTerms, before: Position, most: np.ndarray | None = None
) -> Ordering:
    """Put on `block` all that is decided before demand. `most` limits each product's order, and
    is by default all that the case's tree could sell."""
    products = range(len(shop.price))

    # Finance.
    credit = _decision(
        block,
        shop,
        "credit",
        lambda: ranges.most_credit(shop) if most is None else shop.credit_limit,
    )
    term_limit = (lambda: ranges.most_term_loan(shop)) if most is None else lambda: shop.term_limit
    term_loan = _decision(block, shop, "term_loan", term_limit if terms.first else float)
    in_hand = before.cash + credit - before.drawn + term_loan

    # Order, and pay the deposits. Cash must cover them: that is the one test of solvency.
    reserve = terms.overhead if shop.case.conventions.reserve_overhead else 0.0
    limits = _order_limits(shop, terms) if most is None else most.tolist()
    block.order = pyo.Var(products, bounds=lambda _, i: (0, limits[i]), initialize=0)
    block.unspent = pyo.Var(bounds=(reserve, None), initialize=reserve)
    placed = []
    if shop.lots:
        placed = _add_lots(
            block, shop, ranges.most_ordered(shop, terms.period) if most is None else most
        )
    due_now = _dot(shop.upfront, block.order) + _dot(shop.lots.order_cost, placed)
    block.pay = pyo.Constraint(expr=block.unspent == in_hand - due_now)
    for row in terms.limits:
        used = _dot(shop.limits.order[row], block.order) + _dot(
            shop.limits.stock[row], before.stock
        )
        used += float(shop.limits.cash[row]) * before.cash
        limit = pyo.Constraint(expr=(None, used, float(shop.limits.most[row])))
        block.add_component(f"constraint{row + 1}", limit)
    billed: list[Any] = [0.0] * (shop.bill_waits.max(initial=0) + 1)
    for wait, rest in zip(shop.bill_waits, shop.bills.T, strict=True):
        billed[wait] = _dot(rest, block.order)
    return Ordering(credit, term_loan, due_now, billed, placed)


def _add_lots(block: Any, shop: Shop, most: np.ndarray) -> list[Any]:
    """Add the integer variables of packs and minimum orders, and return `Ordering.placed`."""
    lots = shop.lots
    packed = np.flatnonzero(lots.pack).tolist()
    block.packs = pyo.Var(
        packed,
        domain=pyo.NonNegativeIntegers,
        bounds=lambda _, i: (0, round(most[i] / lots.pack[i])),
        initialize=0,
    )
    block.in_packs = pyo.Constraint(
        packed, rule=lambda b, i: b.order[i] == lots.pack[i] * b.packs[i]
    )

    limited = np.flatnonzero(lots.least > lots.pack).tolist()
    block.ordered = pyo.Var(limited, domain=pyo.Binary, initialize=0)
    block.at_least = pyo.Constraint(
        limited, rule=lambda b, i: b.order[i] >= lots.least[i] * b.ordered[i]
    )
    block.or_none = pyo.Constraint(limited, rule=lambda b, i: b.order[i] <= most[i] * b.ordered[i])

    # A supplier goes by the first of its products.
    firsts = lots.supplies.argmax(axis=1).tolist()
    supplier = {int(i): firsts[s] for s, i in np.argwhere(lots.supplies)}
    block.placed = pyo.Var(firsts, domain=pyo.Binary, initialize=0)

    def charged(b: Any, i: int) -> Any:
        return (b.ordered[i] if i in b.ordered else b.order[i] / most[i]) <= b.placed[supplier[i]]

    block.charged = pyo.Constraint(list(supplier), rule=charged)
    return [block.placed[first] for first in firsts]


def _add_risk(
    block: Any, shop: Shop, terms: PeriodTerms, before: Position, closing: np.ndarray
) -> np.ndarray:
    """Add CVaR as an expectation: a threshold chosen in period 1, and the undershoot of it."""
    low, high = ranges.final_cash_range(shop) if terms.first else (0, 0)
    block.threshold = pyo.Var(bounds=(low, high), initialize=high)
    threshold = block.threshold if terms.first else before.threshold
    if not terms.last:
        return shop.states.changed(closing, threshold=threshold)
    block.undershoot = pyo.Var(bounds=(0, None), initialize=0)
    reached = final_cash(shop, shop.position(closing))
    block.under_threshold = pyo.Constraint(expr=block.undershoot >= threshold - reached)
    return shop.states.changed(closing, threshold=threshold, undershoot=block.undershoot)


def add_big_m(block: Any, shop: Shop, demand: Sequence[Any]) -> None:
    """Add the paper's exact lost sales: a product either sells out or meets all its demand."""
    products = range(len(shop.price))
    most_demand, most_stock = ranges.peak_demand(shop).max(axis=0), ranges.most_held(shop)
    block.sold_out = pyo.Var(products, domain=pyo.Binary, initialize=0)
    block.meets_demand = pyo.Constraint(
        products, rule=lambda b, i: b.sales[i] >= demand[i] - most_demand[i] * b.sold_out[i]
    )
    block.sells_out = pyo.Constraint(
        products, rule=lambda b, i: b.stock[i] <= most_stock[i] * (1 - b.sold_out[i])
    )


def add_sure_loan(block: Any, shop: Shop, before: Position) -> None:
    """Borrow only on goods that arrive in this period: older stock may have been sold already."""
    products = range(len(shop.price))
    block.fresh = pyo.Var(products, bounds=(0, None), initialize=0)
    block.fresh_sold = pyo.Constraint(products, rule=lambda b, i: b.fresh[i] <= b.sales[i])
    block.fresh_arrived = pyo.Constraint(
        products, rule=lambda b, i: b.fresh[i] <= b.stock[i] + b.sales[i] - before.stock[i]
    )
    block.within_fresh = pyo.Constraint(expr=block.borrow <= _dot(shop.net_price, block.fresh))


def final_cash(shop: Shop, end: Position) -> Any:
    """Return cash, payouts still due (discounted) and leftover goods, less all that is owed."""
    goods = _dot(shop.salvage, end.stock) + _dot(shop.salvage[shop.pipeline.product], end.on_order)
    owed = sum(end.payables) + end.drawn + shop.unpaid(shop.periods) * end.term_loan
    return end.cash + _dot(shop.discount, end.due) + goods - owed


def objective(shop: Shop, end: Position) -> Any:
    """Return a scenario's term in the weighted sum of the mean and the CVaR of final cash."""
    cvar = end.threshold - end.undershoot / shop.tail
    return (1 - shop.risk_weight) * final_cash(shop, end) + shop.risk_weight * cvar


def stock_held(shop: Shop, end: Position) -> Any:
    """Return the tie-breaker between optimal plans: stock, and money lent free of charge."""
    debts = [(end.drawn, shop.credit_rate), (end.term_loan, shop.term_rate)]
    free = sum(owed for owed, rate in debts if rate == 0)
    return _dot(shop.cost, end.stock) + free


def _decision(block: Any, shop: Shop, name: str, most: Callable[[], float]) -> Any:
    """Add a variable from 0 to `most()`, or return 0 in a shop that has no such decision."""
    if name not in shop.decisions:
        return 0.0
    block.add_component(name, pyo.Var(bounds=(0, most()), initialize=0))
    return block.component(name)


def _order_limits(shop: Shop, terms: PeriodTerms) -> list[float | None]:
    """Return each order's upper bound. Cash limits an order only as far as it is paid at once."""
    limits = np.full(len(shop.price), np.inf)
    if (shop.deposit < 1).any():
        limits = np.where(shop.deposit < 1, ranges.most_ordered(shop), limits)
    limits[shop.lead > terms.longest_lead] = 0
    return [limit if limit < np.inf else None for limit in limits.tolist()]


def _terms(parts: Iterable[Any]) -> np.ndarray:
    return np.fromiter(parts, dtype=object)


def _dot(weights: np.ndarray, terms: Any) -> Any:
    return sum(float(weight) * terms[i] for i, weight in enumerate(weights) if weight)
