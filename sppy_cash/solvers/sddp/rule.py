"""The decisions that cuts imply, for many states at once, under the true rules."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Entry, Moves, affordable, objective, step
from sppy_cash.model.shop import Shop
from sppy_cash.solvers.cuts import ValueFunction
from sppy_cash.solvers.repair import repair
from sppy_cash.solvers.subproblem import TIE_BREAK, Subproblem
from sppy_cash.trees.tree import Branches, FullTree

# An order is repaired if holding stock back promised this share more than the true rules give.
_NOTABLE_LOSS = 2e-5


@dataclass(frozen=True, eq=False)
class Prospect:
    """Moves, and what each branch of demand would make of them (by state, then branch)."""

    moves: Moves
    entry: Entry
    outlook: np.ndarray  # by state and branch: the final cash that the cuts expect
    safe: np.ndarray  # by state: no branch is known to lead to insolvency


def period_subproblem(
    problem: Problem, futures: Sequence[ValueFunction], period: int
) -> Subproblem:
    """One period with all its branches, and the cuts on what follows."""
    tree = FullTree(problem.tree.outcomes[period : period + 1])
    pinned = problem.pinned if period == 0 else {}
    return Subproblem(
        replace(problem, tree=tree, start=period, pinned=pinned), futures[period : period + 1]
    )


class Rule:
    """`futures[t]` holds the cuts on what follows period t (from 0); the last period has none."""

    def __init__(self, problem: Problem, futures: Sequence[ValueFunction]) -> None:
        self.problem, self.futures = problem, futures
        self.shop: Shop = problem.shop
        self._subproblems: dict[int, Subproblem] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_subproblems": {}}

    def subproblem(self, period: int) -> Subproblem:
        if period not in self._subproblems:
            self._subproblems[period] = period_subproblem(self.problem, self.futures, period)
        return self._subproblems[period]

    def forget(self) -> None:
        """Drop the warm starts, so that ties do not depend on which states came before."""
        for subproblem in self._subproblems.values():
            subproblem.reset()

    def decide(self, period: int, states: np.ndarray) -> Prospect:
        """The order for each state. Where none is solvent, the one that needs the least help."""
        subproblem, branches = self.subproblem(period), self.problem.tree.outcomes[period]
        distinct, back = np.unique(states, axis=0, return_inverse=True)
        answers = [subproblem.solve(state, TIE_BREAK) for state in distinct]
        layer = subproblem.program.layers[0]
        columns = layer.columns[0, layer.stage.moves]
        moves = np.array([answer.values[columns] for answer in answers])[back.ravel()]
        prospect = self._prospect(period, states, moves, branches)

        promised = np.array([-np.inf if a.margin else a.value for a in answers])[back.ravel()]
        known = np.isfinite(promised)
        target = np.where(known, promised, 0.0)
        target -= _NOTABLE_LOSS * np.maximum(np.abs(target), self.shop.money_unit)
        short = known & (~prospect.safe | (prospect.outlook @ branches.probability < target))
        for row in np.flatnonzero(short):
            # Solvency is worth the whole ladder of repairs, and a little value its first rung.
            ledger = repair(subproblem, states[row], target[row], 2 if prospect.safe[row] else None)
            if ledger is not None:
                moves[row] = ledger.moves[0][0]
        return self._prospect(period, states, moves, branches) if short.any() else prospect

    def settle(self, period: int, states: np.ndarray, moves: Moves, demand: np.ndarray) -> Entry:
        """Run the period, with the best loan for the sales that demand brings."""
        shop = self.shop

        def borrowing(loan: np.ndarray | float) -> Entry:
            return step(shop, period, states, shop.decisions.changed(moves, borrow=loan), demand)

        most = borrowing(np.inf)
        loans = shop.decisions.read(most.moves).borrow
        if not loans.any():
            return most
        # The closing state is linear in the loan, so the choice is a search along a line.
        return borrowing(loans * self._best_share(period, borrowing(0.0).state, most.state))

    def outlook(self, period: int, closing: np.ndarray) -> np.ndarray:
        if period == len(self.futures):
            return objective(self.shop, closing)
        return self.futures[period].value(closing)

    def _prospect(
        self, period: int, states: np.ndarray, moves: Moves, branches: Branches
    ) -> Prospect:
        count = len(branches.probability)
        moves = affordable(self.shop, period, states, moves)
        demand = np.tile(branches.demand, (len(states), 1))
        entry = self.settle(period, states.repeat(count, 0), moves.repeat(count, 0), demand)
        safe = entry.shortfall == 0
        if period < len(self.futures):
            safe &= self.futures[period].margin(entry.state) >= -self.shop.tolerance
        outlook = self.outlook(period, entry.state).reshape(-1, count)
        return Prospect(moves, entry, outlook, safe.reshape(-1, count).all(axis=1))

    def _best_share(self, period: int, none: np.ndarray, most: np.ndarray) -> np.ndarray:
        noise = self.shop.tolerance
        if period == len(self.futures):
            return (objective(self.shop, most) > objective(self.shop, none) + noise).astype(float)
        future = self.futures[period]
        low, high = np.zeros(len(none)), np.ones(len(none))
        if len(future.margin):
            margin = future.margin.heights(none)
            rise = future.margin.heights(most) - margin
            zero = np.divide(-margin, rise, out=np.zeros_like(rise), where=np.abs(rise) > noise)
            least = zero.max(axis=1, where=rise > noise, initial=0.0)
            utmost = zero.min(axis=1, where=rise < -noise, initial=1.0)
            # Where no loan is safe, take the one that leaves the smallest hole.
            safest = _peak(margin, rise - noise, low, high)
            low, high = (np.where(least <= utmost, end, safest) for end in (least, utmost))
        if not len(future.value):
            return low
        value = future.value.heights(none)
        return _peak(value, future.value.heights(most) - value - noise, low, high)


def _peak(start: np.ndarray, rise: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """For each row, the x from `low` to `high` at which the lowest line is highest."""
    rows = np.arange(len(start))

    def lowest(x: np.ndarray) -> np.ndarray:
        line = np.argmin(start + rise * x[:, None], axis=1)
        return np.array([start[rows, line], rise[rows, line]])

    left, right = lowest(low), lowest(high)
    x = np.where(left[1] <= 0, low, high)
    searching = (left[1] > 0) & (right[1] < 0)
    # Each round finds a new line between the two, so there are no more rounds than lines.
    for _ in range(start.shape[1]):
        if not searching.any():
            break
        np.divide(right[0] - left[0], left[1] - right[1], out=x, where=searching)
        middle = lowest(x)
        searching &= (middle[1] < left[1]) & (middle[1] > right[1])
        left = np.where(searching & (middle[1] > 0), middle, left)
        right = np.where(searching & (middle[1] <= 0), middle, right)
    return np.clip(x, low, high)
