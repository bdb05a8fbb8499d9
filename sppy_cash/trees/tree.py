"""Scenario trees as arrays, one level of nodes per period."""

from dataclasses import dataclass
from itertools import accumulate
from operator import mul

import numpy as np


@dataclass(frozen=True, eq=False)
class Branches:
    """What demand can be in one period."""

    probability: np.ndarray  # by branch; positive, and sums to 1
    demand: np.ndarray  # by branch and product


@dataclass(frozen=True, eq=False)
class Level:
    """The nodes of one period. A node is a history of demand up to and including it."""

    parent: np.ndarray  # index into the level before, ascending; 0 in the first level
    probability: np.ndarray  # unconditional
    demand: np.ndarray  # by node and product

    def __len__(self) -> int:
        return len(self.parent)


@dataclass(frozen=True, eq=False)
class ListedTree:
    """A tree of any shape, with every node held."""

    levels: tuple[Level, ...]
    # Kantorovich distance from the tree that this one was reduced from.
    distance: float = 0.0

    @classmethod
    def from_paths(
        cls, demand: np.ndarray, probability: np.ndarray, distance: float = 0.0
    ) -> "ListedTree":
        """Merge scenarios (by scenario, period and product) where their histories agree."""
        node = np.zeros(len(demand), dtype=np.intp)
        levels = []
        for seen in demand.swapaxes(0, 1):
            history, node = np.unique(np.column_stack([node, seen]), axis=0, return_inverse=True)
            node = node.ravel()
            parent = history[:, 0].astype(np.intp)
            levels.append(Level(parent, np.bincount(node, probability), history[:, 1:]))
        return cls(tuple(levels), distance)

    @classmethod
    def chain(cls, demand: np.ndarray) -> "ListedTree":
        """The tree of one sure scenario (by period and product)."""
        return cls(tuple(Level(np.zeros(1, np.intp), np.ones(1), row[None]) for row in demand))

    @property
    def widths(self) -> tuple[int, ...]:
        """The number of nodes in each period."""
        return tuple(len(level) for level in self.levels)

    @property
    def outcomes(self) -> tuple[Branches, ...]:
        """Each period's demand, whatever came before."""
        return tuple(Branches(level.probability, level.demand) for level in self.levels)

    def top(self, depth: int) -> "ListedTree":
        """The first `depth` periods."""
        return ListedTree(self.levels[:depth])

    def descendants(self, depth: int, node: int) -> list[slice]:
        """Where the descendants of a node of period `depth` stand in each later level."""
        rows = [slice(node, node + 1)]
        for level in self.levels[depth:]:
            rows.append(slice(*np.searchsorted(level.parent, [rows[-1].start, rows[-1].stop])))
        return rows[1:]

    def below(self, depth: int, node: int) -> "ListedTree":
        """What follows a node of period `depth`, with probabilities conditional on it."""
        chance = self.levels[depth - 1].probability[node]
        levels = []
        for level, rows in zip(self.levels[depth:], self.descendants(depth, node), strict=True):
            parent = level.parent[rows] - level.parent[rows.start]
            levels.append(Level(parent, level.probability[rows] / chance, level.demand[rows]))
        return ListedTree(tuple(levels))

    def lineage(self) -> np.ndarray:
        """The node of each scenario in each period."""
        nodes = [np.arange(len(self.levels[-1]))]
        for level in self.levels[:0:-1]:
            nodes.append(level.parent[nodes[-1]])
        return np.column_stack(nodes[::-1])

    def paths(self) -> np.ndarray:
        """Demand by scenario, period and product."""
        steps = zip(self.levels, self.lineage().T, strict=True)
        return np.stack([level.demand[nodes] for level, nodes in steps], axis=1)


@dataclass(frozen=True, eq=False)
class FullTree:
    """Every combination of independent periods. Nodes are made only when asked for."""

    outcomes: tuple[Branches, ...]
    distance: float = 0.0

    @property
    def widths(self) -> tuple[int, ...]:
        return tuple(accumulate((len(period.probability) for period in self.outcomes), mul))

    def top(self, depth: int) -> ListedTree:
        chance = np.ones(1)
        levels = []
        for period in self.outcomes[:depth]:
            parent = np.repeat(np.arange(len(chance)), len(period.probability))
            demand = np.tile(period.demand, (len(chance), 1))
            chance = np.outer(chance, period.probability).ravel()
            levels.append(Level(parent, chance, demand))
        return ListedTree(tuple(levels))

    def descendants(self, depth: int, node: int) -> list[slice]:
        return [slice(node * n, (node + 1) * n) for n in FullTree(self.outcomes[depth:]).widths]

    def below(self, depth: int, node: int) -> ListedTree:
        return listed(FullTree(self.outcomes[depth:]))


AnyTree = ListedTree | FullTree


def listed(tree: AnyTree) -> ListedTree:
    return tree if isinstance(tree, ListedTree) else tree.top(len(tree.outcomes))


def mean_demand(tree: AnyTree) -> np.ndarray:
    """By period and product."""
    return np.array([period.probability @ period.demand for period in tree.outcomes])
