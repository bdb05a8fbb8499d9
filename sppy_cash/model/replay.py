"""The true business rules in numpy. A plan is worth what its replay earns, and no more."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sppy_cash.model.declaration import CASH
from sppy_cash.model.shop import Shop
from sppy_cash.trees.tree import ListedTree

# What a plan does in one period: a row per history, laid out as `Shop.decisions`.
Moves: TypeAlias = np.ndarray


@dataclass(frozen=True, eq=False)
class Entry:
    """What happened in one period, with a row per history."""

    moves: Moves  # as far as the rules allowed
    sales: np.ndarray
    received: np.ndarray
    shortfall: np.ndarray  # the cash that was missing when the period began
    state: np.ndarray  # at its end


@dataclass(frozen=True, eq=False)
class Ledger:
    """A plan replayed on a tree."""

    entries: tuple[Entry, ...]
    value: float  # expected final cash, if the tree reaches the last period
    shortfall: float  # the worst in any node; 0 for a solvent plan

    @property
    def moves(self) -> tuple[Moves, ...]:
        return tuple(entry.moves for entry in self.entries)


def spendable(shop: Shop, period: int, state: np.ndarray) -> np.ndarray:
    """The cash that orders may use. Negative in a shop that is insolvent."""
    return state[..., CASH] - shop.overheads[period] * shop.case.conventions.reserve_overhead


def affordable(shop: Shop, period: int, state: np.ndarray, moves: Moves) -> Moves:
    """The moves, with the order scaled down to the cash in hand."""
    order = np.maximum(shop.decisions.read(moves).order, 0)
    bill, budget = order @ shop.cost, np.maximum(spendable(shop, period, state), 0)
    order *= np.divide(budget, bill, out=np.ones_like(bill), where=bill > budget)[:, None]
    return shop.decisions.changed(moves, order=order)


def step(shop: Shop, period: int, state: np.ndarray, moves: Moves, demand: np.ndarray) -> Entry:
    """Run one period from each row of `state`."""
    moves = affordable(shop, period, state, moves)
    before, chosen = shop.position(state), shop.decisions.read(moves)

    sales = np.minimum(before.stock + chosen.order, demand)
    revenue = sales @ shop.price

    room = np.minimum(revenue, loan_left(shop, state))
    chosen.borrow[:] = np.maximum(np.minimum(chosen.borrow, room), 0)

    payouts = np.column_stack([before.due, revenue - shop.repayment * chosen.borrow])
    paid = chosen.order @ shop.cost + shop.overheads[period]
    after = shop.states.write(
        len(state),
        cash=before.cash - paid + chosen.borrow + payouts[:, 0],
        borrowed=before.borrowed + chosen.borrow,
        stock=before.stock + chosen.order - sales,
        due=payouts[:, 1:],
    )

    missing = -spendable(shop, period, state)
    shortfall = np.where(missing > shop.tolerance, missing, 0.0)
    return Entry(moves, sales, payouts[:, 0], shortfall, after)


def loan_left(shop: Shop, state: np.ndarray) -> np.ndarray:
    """What the order-based loan's limit still allows."""
    return shop.lends * (shop.loan_limit - shop.position(state).borrowed)


def final_cash(shop: Shop, state: np.ndarray) -> np.ndarray:
    end = shop.position(state)
    return end.cash + end.due @ shop.discount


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
    return Ledger(tuple(entries), float(chance @ final_cash(shop, state)), shortfall)


def everywhere(plan: Sequence[Moves], widths: Sequence[int]) -> tuple[Moves, ...]:
    """A plan for one scenario, followed in every node whatever demand does."""
    return tuple(
        np.broadcast_to(moves, (width, moves.shape[1]))
        for moves, width in zip(plan, widths, strict=True)
    )
