"""The true business rules in numpy. A plan is worth what its replay earns, and no more."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sppy_cash.model.shop import CASH, Position, Shop
from sppy_cash.trees.tree import ListedTree


@dataclass(frozen=True, eq=False)
class Moves:
    """What a plan does in one period, with a row per history."""

    order: np.ndarray
    borrow: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Moves"]) -> "Moves":
        return cls(np.vstack([p.order for p in parts]), np.concatenate([p.borrow for p in parts]))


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


def affordable(shop: Shop, period: int, state: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The order, scaled down to the cash in hand."""
    order = np.maximum(order, 0)
    bill, budget = order @ shop.cost, np.maximum(spendable(shop, period, state), 0)
    return order * np.divide(budget, bill, out=np.ones_like(bill), where=bill > budget)[:, None]


def step(shop: Shop, period: int, state: np.ndarray, moves: Moves, demand: np.ndarray) -> Entry:
    """Run one period from each row of `state`."""
    before = shop.position(state)
    order = affordable(shop, period, state, moves.order)

    sales = np.minimum(before.stock + order, demand)
    revenue = sales @ shop.price

    borrow = np.maximum(np.minimum(moves.borrow, np.minimum(revenue, before.loan_left)), 0)

    queue = np.column_stack([before.due, revenue - shop.repayment * borrow])
    received = queue[:, 0]
    cash = before.cash - order @ shop.cost - shop.overheads[period] + borrow + received
    after = Position(cash, before.loan_left - borrow, before.stock + order - sales, queue[:, 1:])

    missing = -spendable(shop, period, state)
    shortfall = np.where(missing > shop.tolerance, missing, 0.0)
    return Entry(Moves(order, borrow), sales, received, shortfall, after.state())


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
        if not shop.case.conventions.orders_see_demand:
            # Siblings place the eldest's order, so no plan can profit from seeing demand.
            moves = Moves(moves.order[np.searchsorted(level.parent, level.parent)], moves.borrow)
        entries.append(step(shop, period, state[level.parent], moves, level.demand))
        state = entries[-1].state
    chance = tree.levels[-1].probability if tree.levels else np.ones(1)
    shortfall = max((float(entry.shortfall.max()) for entry in entries), default=0.0)
    return Ledger(tuple(entries), float(chance @ final_cash(shop, state)), shortfall)


def everywhere(plan: Sequence[Moves], widths: Sequence[int]) -> tuple[Moves, ...]:
    """A plan for one scenario, followed in every node whatever demand does."""
    return tuple(
        Moves(
            np.broadcast_to(moves.order, (width, moves.order.shape[1])),
            np.broadcast_to(moves.borrow, width),
        )
        for moves, width in zip(plan, widths, strict=True)
    )
