"""A plan for a tree as a strategy, where no policy can be had."""

from collections.abc import Sequence

import numpy as np

from sppy_cash.demand.kind import Draw
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Entry, Moves, step
from sppy_cash.trees.distances import nearest_sibling
from sppy_cash.trees.tree import listed


class OnTree:
    """Keeps a finger on a node, and orders up to the stock that the plan holds there.

    On its own tree's demand this is the plan. Copy it for each block of paths.
    """

    def __init__(self, problem: Problem, plan: Sequence[Moves], told: bool) -> None:
        """With `told`, a draw's state is a node of this tree. Without, the nearest is taken."""
        self._shop, self._levels, self._told = problem.shop, listed(problem.tree).levels, told
        entries = problem.replay(plan).entries
        self._moves = [entry.moves for entry in entries]
        self._held = [self._shop.supply(entry.state) + entry.sales for entry in entries]
        self._finger = np.empty(0, np.intp)

    def decide(self, period: int, states: np.ndarray) -> Moves:
        eldest = self._eldest(period, len(states))
        order = self._held[period][eldest] - self._shop.supply(states)
        moves, order = self._moves[period][eldest], order.clip(0)
        if lots := self._shop.lots:
            # The nearest lot, and only where the plan orders, since each order may be charged for.
            down, up = lots.down(order), lots.up(order)
            order = np.where(order - down > up - order, up, down)
            order *= self._shop.decisions.read(moves).order > 0
        return self._shop.decisions.changed(moves, order=order)

    def settle(self, period: int, states: np.ndarray, moves: Moves, seen: Draw) -> Entry:
        eldest, level = self._eldest(period, len(states)), self._levels[period]
        self._finger = seen.state if self._told else nearest_sibling(level, eldest, seen.demand)
        moves = np.where(self._shop.before_demand, moves, self._moves[period][self._finger])
        return step(self._shop, period, states, moves, seen.demand)

    def _eldest(self, period: int, paths: int) -> np.ndarray:
        """The first child of each path's node. All its children share the order."""
        finger = self._finger if period else np.zeros(paths, np.intp)
        return np.searchsorted(self._levels[period].parent, finger)
