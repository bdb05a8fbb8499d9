"""Demand from a file: a tree as it is given, or sample paths that are bundled into one."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]

from sppy_cash.case.demand_files import PathRows, TreeRows
from sppy_cash.case.schema import Case
from sppy_cash.demand.kind import DemandKind, Draw
from sppy_cash.trees.bundling import Bundles, bundle
from sppy_cash.trees.tree import Branches, Level, ListedTree
from sppy_cash.words import counted


class ListedDemand(DemandKind):
    """Demand that is exactly a listed tree. A state is a node."""

    @property
    @abstractmethod
    def tree(self) -> ListedTree: ...

    def sample(self, rng: np.random.Generator, count: int) -> Iterator[Draw]:
        levels = self.tree.levels
        scenarios = rng.choice(len(levels[-1]), count, p=levels[-1].probability)
        for level, nodes in zip(levels, self.tree.lineage(scenarios).T, strict=True):
            yield Draw(level.demand[nodes], nodes)


class GivenTree(ListedDemand):
    """Demand from a tree in a file."""

    description = "the scenarios of the given tree"

    def __init__(self, case: Case, rows: TreeRows) -> None:
        super().__init__(case)
        self._rows = rows

    @property
    def tree(self) -> ListedTree:
        return _tree(self._rows, self.case.periods)


class SamplePaths(DemandKind):
    """Demand from sample paths in a file. A state is the bundle that a path is in so far."""

    def __init__(self, case: Case, rows: PathRows) -> None:
        super().__init__(case)
        self._rows = rows

    @property
    def description(self) -> str:
        return f"the {counted(len(self._rows.probability), 'given path')} that the tree was made of"

    @property
    def wider_than_tree(self) -> bool:
        return self.tree.distance > 0

    @property
    def tree(self) -> ListedTree:
        return self.bundled(None)

    @property
    def marginals(self) -> tuple[Branches, ...]:
        periods = self._rows.demand.swapaxes(0, 1)[: self.case.periods]
        return tuple(Branches(self._rows.probability, demand) for demand in periods)

    def bundled(self, keep: int | None) -> ListedTree:
        return _bundles(self._rows, self.case.periods, keep).tree

    def resampled(self, keep: int, rng: np.random.Generator) -> ListedTree:
        """Return the tree that another sample might have given, by Rubin's Bayesian bootstrap."""
        weight = self._rows.probability * rng.exponential(size=len(self._rows.probability))
        return bundle(self._rows.demand[:, : self.case.periods], weight / weight.sum(), keep).tree

    def sample(self, rng: np.random.Generator, count: int) -> Iterator[Draw]:
        rows, nodes = self._rows, _bundles(self._rows, self.case.periods, None).nodes
        paths = rng.choice(len(nodes), count, p=rows.probability)
        for period in range(self.case.periods):
            yield Draw(rows.demand[paths, period], nodes[paths, period])


@lru_cache(maxsize=2)
def _tree(rows: TreeRows, periods: int) -> ListedTree:
    return ListedTree(tuple(Level(*level) for level in rows.levels[:periods]))


@lru_cache(maxsize=8)
def _bundles(rows: PathRows, periods: int, keep: int | None) -> Bundles:
    with threadpool_limits(1):
        return bundle(rows.demand[:, :periods], rows.probability, keep)
