"""The business rules of one period, in Pyomo. Every method is compiled from these."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np

from sppy_cash.model import ranges
from sppy_cash.model.late_pyomo import pyo
from sppy_cash.model.lot_equations import Purchase, add_lots
from sppy_cash.model.replay import Entry
from sppy_cash.model.shop import Position, Shop

# With lots, the limit on an order shrinks from period to period, so each is compiled by itself.
# That takes long, and those this far from the end share the first period's looser limit.
_OWN_PERIODS = 52


@dataclass(frozen=True)
class PeriodTerms:
    """All that tells one period's equations from another's, apart from demand."""

    fixed: float  # the overhead and one-off bills, less one-off receipts
    reserve: float
    closed: tuple[int, ...]  # the suppliers who take no order
    lends: bool
    longest_lead: int  # of an order that still arrives within the horizon
    instalment: float
    limits: tuple[int, ...]  # the rows of the case's constraints
    fixes_order: bool  # whether the owner's fixed lines hold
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
            fixed=float(shop.overheads[period] - shop.one_off[period]),
            reserve=shop.reserve(period),
            closed=tuple(np.flatnonzero(shop.closed[period]).tolist()),
            lends=lends,
            longest_lead=min(shop.periods - 1 - period, int(shop.lead.max())),
            instalment=shop.instalment(period),
            limits=tuple(shop.limits.rows[period]),
            fixes_order=period == 0 and bool(shop.fixed),
            period=period if shop.lots and shop.periods - period <= _OWN_PERIODS else 0,
            first=period == 0 and shop.term_limit + shop.advance_limit + shop.risk_weight > 0,
            last=period == shop.periods - 1 and shop.risk_weight > 0,
        )


@dataclass(frozen=True)
class Ordering:
    """The terms that a period's order leads to."""

    credit: Any
    term_loan: Any
    advance: Any
    due_now: Any
    billed: list[Any]  # the rest of its bills, by the periods until they are paid
    placed: list[Any]  # by supplier in `Lots.suppliers`: 1 if it gets one


def chosen(shop: Shop) -> tuple[str, ...]:
    """Name the variables that are chosen; the others follow from them."""
    return (*shop.decisions.names, "sales")


def decided_before_demand(block: Any, shop: Shop) -> tuple[str, ...]:
    """Return the variables of a period's block that sibling nodes share."""
    early = tuple(each.name for each in shop.decisions.quantities if each.before_demand)
    return (*early, *block.with_order) if "order" in early else early


def sold_in(shop: Shop, entry: Entry) -> dict[str, np.ndarray]:
    """Return by name and history the variables that follow from demand, as the replay has them."""
    sold = {"sales": entry.sales - entry.substituted}
    if shop.substitution:
        sold["extra"] = entry.substituted[:, np.unique(shop.substitution.target)]
    if "advance_owed" in shop.states:
        sold["kept"] = entry.kept[:, None]
    return sold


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
    if shop.substitution:
        _add_substitution(block, shop, demand)
    sold = _sold(block)
    block.shelf = pyo.Constraint(
        products, rule=lambda b, i: b.stock[i] == before.stock[i] + arriving[i] - sold[i]
    )
    revenue = _dot(shop.net_price, sold)
    advance_owed = before.advance_owed + (1 + shop.advance_fee) * ordering.advance
    if "advance_owed" in shop.states:
        _add_repayment(block, shop, revenue, advance_owed)
        revenue, advance_owed = revenue - block.kept, advance_owed - block.kept

    # Borrow against this period's sales.
    block.borrow = pyo.Var(bounds=(0, None if terms.lends else 0), initialize=0)
    if terms.lends:
        counted = before.borrowed + sum(before.open_loans)
        block.within_sales = pyo.Constraint(expr=block.borrow <= revenue)
        block.within_limit = pyo.Constraint(expr=counted + block.borrow <= shop.loan_limit)

    # Settle: the oldest payout arrives and the oldest bill is paid.
    payouts = [*before.due, revenue - shop.repayment * block.borrow]
    term_loan = before.term_loan + term_loan
    paid = terms.fixed + bills[0] + _dot(shop.holding, block.stock)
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
        advance_owed=advance_owed,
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
    offer = (lambda: ranges.most_advance(shop)) if most is None else lambda: shop.advance_limit
    advance = _decision(block, shop, "advance", offer if terms.first else float)
    in_hand = before.cash + credit - before.drawn + term_loan + advance

    # Order, and pay the deposits. Cash must cover them: that is the one test of solvency.
    limits = _order_limits(shop, terms, most)
    block.order = pyo.Var(products, bounds=lambda _, i: (0, limits[i]), initialize=0)
    for i in np.flatnonzero(shop.fixed.lines).tolist() if terms.fixes_order else ():
        units = float(shop.fixed.units[i])
        block.order[i].bounds, block.order[i].value = (units, units), units
    block.unspent = pyo.Var(bounds=(terms.reserve, None), initialize=terms.reserve)
    purchase = Purchase(list(block.order.values()), [], 0.0)
    if shop.lots:
        most = ranges.most_ordered(shop, terms.period) if most is None else most
        purchase = add_lots(block, shop, most)
    due_now = _dot(shop.upfront, purchase.paid_units) + purchase.charges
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
        billed[wait] = _dot(rest, purchase.paid_units)
    return Ordering(credit, term_loan, advance, due_now, billed, purchase.placed)


def _add_substitution(block: Any, shop: Shop, demand: Sequence[Any]) -> None:
    """Add the `extra` sales to other products' buyers.

    Buyers move on only from a product that is `short`, and then it has nothing left for others.
    """
    wanted, sources = _redirected(block, shop, demand), np.unique(shop.substitution.source).tolist()
    block.extra = pyo.Var(list(wanted), bounds=(0, None), initialize=0)
    block.within_redirected = pyo.Constraint(
        list(wanted), rule=lambda b, j: b.extra[j] <= wanted[j]
    )
    extra = [block.extra[i] if i in wanted else 0.0 for i in range(len(shop.price))]
    most_demand, most_stock = ranges.peak_demand(shop).max(axis=0), ranges.most_held(shop)
    block.short = pyo.Var(sources, domain=pyo.Binary, initialize=0)
    block.serves_own = pyo.Constraint(
        sources, rule=lambda b, i: b.sales[i] >= demand[i] - most_demand[i] * b.short[i]
    )
    block.none_left = pyo.Constraint(
        sources, rule=lambda b, i: b.stock[i] + extra[i] <= most_stock[i] * (1 - b.short[i])
    )


def _sold(block: Any) -> list[Any]:
    """Return all that each product sells, to its own buyers and to others'."""
    extra = block.component("extra") or {}
    return [own + extra[i] if i in extra else own for i, own in block.sales.items()]


def _redirected(block: Any, shop: Shop, demand: Sequence[Any]) -> dict[int, Any]:
    """Return the buyers who come from other products, for each product that has any."""
    links, buyers = shop.substitution, dict[int, Any]()
    for i, j, share in zip(links.source.tolist(), links.target.tolist(), links.share, strict=True):
        buyers[j] = buyers.get(j, 0.0) + float(share) * (demand[i] - block.sales[i])
    return buyers


def _add_repayment(block: Any, shop: Shop, revenue: Any, owed: Any) -> None:
    """Add what the platform has `kept`: its share of the revenue, or what `cleared` the debt."""
    most_owed = shop.advance_owed + (1 + shop.advance_fee) * ranges.most_advance(shop)
    most_share = shop.advance_share * float((ranges.peak_sales(shop) @ shop.net_price).max())
    share = shop.advance_share * revenue
    block.kept = pyo.Var(bounds=(0, None), initialize=0)
    block.cleared = pyo.Var(domain=pyo.Binary, initialize=0)
    block.within_share = pyo.Constraint(expr=block.kept <= share)
    block.within_owed = pyo.Constraint(expr=block.kept <= owed)
    block.keeps_share = pyo.Constraint(expr=block.kept >= share - most_share * block.cleared)
    block.keeps_owed = pyo.Constraint(expr=block.kept >= owed - most_owed * (1 - block.cleared))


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
    most_demand, most_stock = ranges.peak_sales(shop).max(axis=0), ranges.most_held(shop)
    unmet = [demand[i] - block.sales[i] for i in products]
    for j, buyers in _redirected(block, shop, demand).items():
        unmet[j] += buyers - block.extra[j]
    block.sold_out = pyo.Var(products, domain=pyo.Binary, initialize=0)
    block.meets_demand = pyo.Constraint(
        products, rule=lambda b, i: unmet[i] <= most_demand[i] * b.sold_out[i]
    )
    block.sells_out = pyo.Constraint(
        products, rule=lambda b, i: b.stock[i] <= most_stock[i] * (1 - b.sold_out[i])
    )


def add_sure_loan(block: Any, shop: Shop, before: Position) -> None:
    """Borrow only on goods that arrive in this period: older stock may have been sold already."""
    products = range(len(shop.price))
    block.fresh = pyo.Var(products, bounds=(0, None), initialize=0)
    block.fresh_sold = pyo.Constraint(products, rule=lambda b, i: b.fresh[i] <= b.sales[i])
    arrived = [block.stock[i] + sold - before.stock[i] for i, sold in enumerate(_sold(block))]
    block.fresh_arrived = pyo.Constraint(products, rule=lambda b, i: b.fresh[i] <= arrived[i])
    lent_on = (1 - shop.advance_share) * shop.net_price
    block.within_fresh = pyo.Constraint(expr=block.borrow <= _dot(lent_on, block.fresh))


def final_cash(shop: Shop, end: Position) -> Any:
    """Return cash, payouts still due (discounted) and leftover goods, less all that is owed."""
    goods = _dot(shop.salvage, end.stock) + _dot(shop.salvage[shop.pipeline.product], end.on_order)
    owed = sum(end.payables) + end.drawn + shop.unpaid(shop.periods) * end.term_loan
    return end.cash + _dot(shop.discount, end.due) + goods - owed - end.advance_owed


def objective(shop: Shop, end: Position) -> Any:
    """Return a scenario's term in the weighted sum of the mean and the CVaR of final cash."""
    cvar = end.threshold - end.undershoot / shop.tail
    return (1 - shop.risk_weight) * final_cash(shop, end) + shop.risk_weight * cvar


def stock_held(shop: Shop, end: Position) -> Any:
    """Return the tie-breaker between optimal plans: stock, and money lent free of charge."""
    debts = [(end.drawn, shop.credit_rate), (end.term_loan, shop.term_rate)]
    debts.append((end.advance_owed, shop.advance_fee))
    free = sum(owed for owed, rate in debts if rate == 0)
    return _dot(shop.cost, end.stock) + free


def _decision(block: Any, shop: Shop, name: str, most: Callable[[], float]) -> Any:
    """Add a variable from 0 to `most()`, or return 0 in a shop that has no such decision."""
    if name not in shop.decisions:
        return 0.0
    block.add_component(name, pyo.Var(bounds=(0, most()), initialize=0))
    return block.component(name)


def _order_limits(shop: Shop, terms: PeriodTerms, most: np.ndarray | None) -> list[float | None]:
    """Return each order's upper bound. Cash limits an order only as far as it is paid at once."""
    limits = np.full(len(shop.price), np.inf) if most is None else most.astype(float)
    if most is None:
        if (shop.deposit < 1).any():
            limits = np.where(shop.deposit < 1, ranges.most_ordered(shop), limits)
        limits[shop.lead > terms.longest_lead] = 0
    limits[np.isin(shop.supplier, terms.closed)] = 0
    return [limit if limit < np.inf else None for limit in limits.tolist()]


def _terms(parts: Iterable[Any]) -> np.ndarray:
    return np.fromiter(parts, dtype=object)


def _dot(weights: np.ndarray, terms: Any) -> Any:
    return sum(float(weight) * terms[i] for i, weight in enumerate(weights) if weight)
