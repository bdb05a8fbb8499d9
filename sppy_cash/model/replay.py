"""The true business rules in numpy. A plan is worth what its replay earns, and no more."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sppy_cash.model.shop import Shop
from sppy_cash.trees.tree import ListedTree

# What a plan does in one period: a row per history, laid out as `Shop.decisions`.
Moves: TypeAlias = np.ndarray
_HALVINGS = 45


@dataclass(frozen=True, eq=False)
class Entry:
    """What happened in one period, with a row per history."""

    moves: Moves  # as far as the rules allowed
    sales: np.ndarray
    substituted: np.ndarray  # the part of them that went to other products' buyers
    kept: np.ndarray  # of the revenue, by the platform, to repay the cash advance
    arrived: np.ndarray
    received: np.ndarray  # from the platform
    paid: np.ndarray  # at the period's end, beside the overhead and one-off amounts
    interest: np.ndarray  # on all financing; for an order-based loan or an advance, when taken
    breach: np.ndarray  # how far the order broke a constraint of the case, in money
    shortfall: np.ndarray  # the larger of that and the cash that was missing when the period began
    state: np.ndarray  # at its end


@dataclass(frozen=True, eq=False)
class Ledger:
    """A plan replayed on a tree."""

    entries: tuple[Entry, ...]
    value: float  # the objective, if the tree reaches the last period
    shortfall: float  # the worst in any node; 0 for a solvent plan

    @property
    def moves(self) -> tuple[Moves, ...]:
        return tuple(entry.moves for entry in self.entries)

    def shortfall_probability(self, tree: ListedTree) -> float:
        """Return the chance of running out of cash in any period."""
        short = np.zeros(1, bool)
        for level, entry in zip(tree.levels, self.entries, strict=True):
            short = short[level.parent] | (entry.shortfall > 0)
        return min(float(tree.levels[-1].probability @ short), 1.0)


def liquid(shop: Shop, state: np.ndarray) -> np.ndarray:
    """Return the cash plus the unused credit line."""
    now = shop.position(state)
    return now.cash + (shop.credit_limit - now.drawn)


def spendable(shop: Shop, period: int, state: np.ndarray) -> np.ndarray:
    """Return the budget for orders, with all financing. It is negative in an insolvent shop."""
    on_offer = 0.0 if period else shop.term_limit + shop.advance_limit
    return liquid(shop, state) + on_offer - shop.reserve(period)


def due_now(shop: Shop, order: np.ndarray) -> np.ndarray:
    """Return the cash that placing the order takes at once."""
    # Not a matrix product, whose last bit depends on the row: siblings must place one order.
    return (shop.lots.paid_units(order) * shop.upfront).sum(axis=-1) + shop.lots.charges(order)


def due_later(shop: Shop, order: np.ndarray) -> np.ndarray:
    """Return the rest of the order's bills, by the waits in `Shop.bill_waits`."""
    return shop.lots.paid_units(order) @ shop.bills


def loan_left(shop: Shop, state: np.ndarray) -> np.ndarray:
    """Return the unused part of the order-based loan's limit."""
    now = shop.position(state)
    left = shop.loan_limit - now.borrowed - now.open_loans.sum(axis=-1)
    return left if shop.lends else np.zeros_like(left)


def affordable(shop: Shop, period: int, state: np.ndarray, moves: Moves) -> Moves:
    """Return the moves as far as the rules allow: the order is cut to what fits and can be paid."""
    now, asked = shop.position(state), shop.decisions.read(moves)
    order = np.maximum(asked.order, 0) * shop.may_order(period)
    if shop.limits.rows[period]:
        room = shop.limits.room(period, order, now.stock, now.cash)
        order = order * shop.limits.share(period, order, room, shop.tolerance / 2)
    budget = np.maximum(spendable(shop, period, state), 0)
    if period == 0 and shop.fixed:
        order = _around_fixed(shop, order, budget)
    else:
        order = _within(shop, shop.lots.accepted(order), budget)
    moves = shop.decisions.changed(moves, order=order)
    return financed(shop, period, state, moves, due_now(shop, order))


def financed(shop: Shop, period: int, state: np.ndarray, moves: Moves, due: np.ndarray) -> Moves:
    """Return the moves with the financing for an order that takes the cash `due`.

    Credit can be drawn at any time, so it is best to hold the least that pays for the order. The
    term loan is raised to cover what the credit line cannot, and then the cash advance.
    """
    now, asked = shop.position(state), shop.decisions.read(moves)
    lacking = due + shop.reserve(period) + now.drawn - now.cash
    term_limit, advance_limit = (0.0, 0.0) if period else (shop.term_limit, shop.advance_limit)
    uncovered, advance = lacking - shop.credit_limit, np.clip(asked.advance, 0, advance_limit)
    term_loan = np.maximum(asked.term_loan, uncovered - advance).clip(0, term_limit)
    advance = np.maximum(advance, uncovered - term_loan).clip(0, advance_limit)
    # Only a constraint on cash can make it worth drawing more.
    least_credit = asked.credit if shop.limits.cash.any() else 0.0
    credit = np.maximum(lacking - term_loan - advance, least_credit).clip(0, shop.credit_limit)
    return shop.decisions.changed(
        moves,
        credit=credit,
        term_loan=term_loan,
        advance=advance,
        threshold=0.0 if period else asked.threshold,
    )


def _within(shop: Shop, order: np.ndarray, budget: np.ndarray) -> np.ndarray:
    """Return the order cut to the budget. Only products that cost something now are cut."""
    lots = shop.lots
    # A whole pack is not given up for rounding's sake.
    most = budget + (shop.tolerance / 2 if lots else 0.0)
    due = due_now(shop, order)
    if not (due > most).any():
        return order
    charges = lots.charges(order)
    cut = _in_proportion(shop, order, due - charges, charges, budget, due > most)
    if not lots.rewards_size:
        return cut
    # That cut may lose a break or free shipping, so where it is still too dear it counts on none.
    bill, charges = (order * shop.upfront).sum(axis=-1), lots.placed(order) @ lots.order_cost
    safe = _in_proportion(shop, order, bill, charges, budget, due > most)
    cut = np.where((due_now(shop, cut) > most)[:, None], safe, cut)
    # Better still is a cut that loses nothing, where one is enough.
    least = np.where(shop.upfront > 0, lots.least_on_same_terms(order), order)
    floor = (lots.paid_units(least) * shop.upfront).sum(axis=-1) + lots.charges(order)
    enough = (due > most) & (floor <= most)
    share = np.divide(budget - floor, due - floor, out=np.zeros(len(due)), where=enough).clip(0)
    return np.where(enough[:, None], lots.down(least + share[:, None] * (order - least)), cut)


def _around_fixed(shop: Shop, order: np.ndarray, budget: np.ndarray) -> np.ndarray:
    """Return today's order with the fixed lines in it, and the others cut to the budget."""
    order = shop.fixed.kept(order)
    most = budget + (shop.tolerance / 2 if shop.lots else 0.0)
    over = np.flatnonzero(due_now(shop, order) > most)
    if len(over):
        asked, low = order[over], np.zeros((len(over), 1))
        order[over] = shop.fixed.least
        # Minimum values and breaks make the bill jump, so the share is found by bisection.
        for halving in range(1, _HALVINGS):
            share = low + 0.5**halving
            cut = shop.fixed.kept(asked * np.where(shop.upfront > 0, share, 1.0))
            fits = due_now(shop, cut) <= most[over]
            order[over[fits]], low[fits] = cut[fits], share[fits]
    return order


def _in_proportion(
    shop: Shop,
    order: np.ndarray,
    bill: np.ndarray,
    charges: np.ndarray | float,
    budget: np.ndarray,
    over: np.ndarray,
) -> np.ndarray:
    """Cut the rows that are `over` by the share that brings `bill` and `charges` within budget."""
    share = np.divide(budget - charges, bill, out=1.0 - over, where=over & (bill > 0)).clip(0, 1)
    charging = shop.lots.by_product(shop.lots.order_cost > 0)
    cut = (shop.upfront > 0) | charging & (charges > budget)[:, None]
    return shop.lots.accepted(order * np.where(cut, share[:, None], 1.0))


def step(shop: Shop, period: int, state: np.ndarray, moves: Moves, demand: np.ndarray) -> Entry:
    """Run one period from each row of `state`."""
    return carry_out(shop, period, state, affordable(shop, period, state, moves), demand)


def carry_out(
    shop: Shop, period: int, state: np.ndarray, moves: Moves, demand: np.ndarray
) -> Entry:
    """Run one period with its order and financing as they stand. The loan is cut in place."""
    before, chosen = shop.position(state), shop.decisions.read(moves)
    unspent = before.cash + chosen.credit - before.drawn + chosen.term_loan + chosen.advance
    unspent = unspent - due_now(shop, chosen.order)
    bills = np.column_stack([before.payables, np.zeros(len(state))])
    bills[:, shop.bill_waits] += due_later(shop, chosen.order)
    arrived, on_order = shop.pipeline.advance(before.on_order, chosen.order)

    shelf = before.stock + arrived
    sales = shop.substitution.sales(shelf, demand)
    stock, revenue = shelf - sales, sales @ shop.net_price
    advance_owed = before.advance_owed + (1 + shop.advance_fee) * chosen.advance
    kept = np.minimum(shop.advance_share * revenue, advance_owed)
    revenue = revenue - kept

    room = np.minimum(revenue, loan_left(shop, state))
    chosen.borrow[:] = np.maximum(np.minimum(chosen.borrow, room), 0)

    payouts = np.column_stack([before.due, revenue - shop.repayment * chosen.borrow])
    term_loan, on_credit = before.term_loan + chosen.term_loan, shop.credit_rate * chosen.credit
    paid = bills[:, 0] + stock @ shop.holding + on_credit + shop.instalment(period) * term_loan
    fixed = shop.overheads[period] - shop.one_off[period]
    after = shop.states.write(
        len(state),
        cash=unspent - fixed + chosen.borrow + payouts[:, 0] - paid,
        borrowed=before.borrowed + chosen.borrow,
        stock=stock,
        due=payouts[:, 1:],
        on_order=on_order,
        payables=bills[:, 1:],
        open_loans=np.column_stack([chosen.borrow, before.open_loans])[:, :-1],
        drawn=chosen.credit,
        term_loan=term_loan,
        advance_owed=advance_owed - kept,
        threshold=before.threshold if period else chosen.threshold,
    )
    if shop.risk_weight and period == shop.periods - 1:
        end = shop.position(after)
        end.undershoot[:] = np.maximum(end.threshold - final_cash(shop, after), 0)

    on_term_loan = shop.term_rate * shop.unpaid(period) * term_loan
    on_advance = shop.advance_fee * chosen.advance
    breach = np.zeros(len(state))
    if shop.limits.rows[period]:
        breach = -shop.limits.room(period, chosen.order, before.stock, before.cash).min(axis=1)
    missing = np.maximum(-spendable(shop, period, state), breach)
    if period == 0 and shop.fixed:  # Its lines are ordered even where they cannot be paid for.
        missing = np.maximum(missing, due_now(shop, chosen.order) - spendable(shop, 0, state))
    return Entry(
        moves=moves,
        sales=sales,
        substituted=np.maximum(sales - demand, 0) if shop.substitution else np.zeros(sales.shape),
        kept=kept,
        arrived=arrived,
        received=payouts[:, 0],
        paid=paid,
        interest=shop.interest * chosen.borrow + on_credit + on_term_loan + on_advance,
        breach=np.where(breach > shop.tolerance, breach, 0.0),
        shortfall=np.where(missing > shop.tolerance, missing, 0.0),
        state=after,
    )


def final_cash(shop: Shop, state: np.ndarray) -> np.ndarray:
    end = shop.position(state)
    owed = end.payables.sum(axis=-1) + end.drawn + shop.unpaid(shop.periods) * end.term_loan
    owed = owed + end.advance_owed
    return end.cash + end.due @ shop.discount + shop.supply(state) @ shop.salvage - owed


def objective(shop: Shop, state: np.ndarray) -> np.ndarray:
    """Return each final state's objective. Its mean is the weighted sum of the mean and the CVaR if
    the threshold is the best one, and less otherwise."""
    end = shop.position(state)
    cvar = end.threshold - end.undershoot / shop.tail
    return (1 - shop.risk_weight) * final_cash(shop, state) + shop.risk_weight * cvar


def replay(
    shop: Shop, tree: ListedTree, plan: Sequence[Moves], start: int, opening: np.ndarray
) -> Ledger:
    """Follow `plan` through `tree`, whose first level is period `start` (counted from 0)."""
    state = opening[None]
    entries = []
    for period, (level, moves) in enumerate(zip(tree.levels, plan, strict=True), start):
        # Siblings follow the eldest until demand is known, so no plan can profit from seeing it.
        eldest = np.searchsorted(level.parent, level.parent)
        moves = np.where(shop.before_demand, moves[eldest], moves)
        entries.append(step(shop, period, state[level.parent], moves, level.demand))
        state = entries[-1].state
    chance = tree.levels[-1].probability if tree.levels else np.ones(1)
    shortfall = max((float(entry.shortfall.max()) for entry in entries), default=0.0)
    return Ledger(tuple(entries), float(chance @ objective(shop, state)), shortfall)


def everywhere(plan: Sequence[Moves], widths: Sequence[int]) -> tuple[Moves, ...]:
    """Repeat one scenario's plan in every node, whatever demand does."""
    return tuple(
        np.broadcast_to(moves, (width, moves.shape[1]))
        for moves, width in zip(plan, widths, strict=True)
    )
