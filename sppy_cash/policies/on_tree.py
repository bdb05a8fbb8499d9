"""A plan for a tree as a policy, which can be followed on other demand."""

import numpy as np

from sppy_cash.demand.kind import Draw
from sppy_cash.model.replay import Entry, Ledger, Moves, step
from sppy_cash.model.shop import Shop
from sppy_cash.policies.policy import BatchPolicy, Memory
from sppy_cash.policies.suppliers import topped_up
from sppy_cash.trees.distances import nearest_sibling
from sppy_cash.trees.tree import ListedTree


class OnTree(BatchPolicy):
    """Remembers a node, and orders up to the stock that the plan holds there after ordering.

    Once it has seen demand, it moves to the child whose demand is nearest, and borrows what the
    plan borrows there. So no decision looks ahead, and on the tree's own demand this is the plan.
    """

    def __init__(self, shop: Shop, tree: ListedTree, plan: Ledger, by_node: bool = False) -> None:
        """With `by_node`, a draw's state is the child to move to."""
        self.shop, self._levels, self._moves, self._by_node = shop, tree.levels, plan.moves, by_node
        self._base_stock = [shop.supply(entry.state) + entry.sales for entry in plan.entries]

    def decide(self, period: int, states: np.ndarray, memory: Memory) -> Moves:
        # All children of a node share its order.
        return self._moves_at(period, np.searchsorted(self._levels[period].parent, memory), states)

    def settle(
        self, period: int, states: np.ndarray, memory: Memory, moves: Moves, seen: Draw
    ) -> tuple[Entry, Memory]:
        level = self._levels[period]
        first_child = np.searchsorted(level.parent, memory)
        nodes = seen.state if self._by_node else nearest_sibling(level, first_child, seen.demand)
        moves = np.where(self.shop.before_demand, moves, self._moves_at(period, nodes, states))
        return step(self.shop, period, states, moves, seen.demand), nodes

    def _moves_at(self, period: int, nodes: np.ndarray, states: np.ndarray) -> Moves:
        shop, moves = self.shop, self._moves[period][nodes]
        order = (self._base_stock[period][nodes] - shop.supply(states)).clip(0)
        if lots := shop.lots:
            # The nearest lot, and only where the plan orders, since each order may be charged for.
            down, up = lots.down(order), lots.up(order)
            order = np.where(order - down > up - order, up, down)
            planned = shop.decisions.read(moves).order
            order *= planned > 0
            as_planned = np.isclose(order, planned).all(axis=1, keepdims=True)
            order = np.where(as_planned, order, topped_up(shop, order, 0.5))
        return shop.decisions.changed(moves, order=order)
