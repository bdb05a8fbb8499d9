"""The interface that every kind of demand has."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sppy_cash.case.schema import Case
from sppy_cash.trees.tree import AnyTree, Branches, mean_demand


@dataclass(frozen=True, eq=False)
class Draw:
    """One period of sampled paths, or one level of a tree."""

    demand: np.ndarray  # by path and product
    # By path, what the shop has learnt of later demand by the period's end: a state of the tree's
    # lattice, or a node of a listed tree. Always 0 on a tree of independent periods.
    state: np.ndarray
    parent: np.ndarray | None = None  # on a tree: each row's row in the period before
    branch: np.ndarray | None = None  # on a tree's own demand: each row's place in its fork

    def __getitem__(self, paths: slice) -> "Draw":
        branch = None if self.branch is None else self.branch[paths]
        return Draw(self.demand[paths], self.state[paths], branch=branch)

    def parents(self, before: int) -> np.ndarray:
        """Return the row that each row continues, of the `before` that the last period had."""
        return np.arange(len(self.demand)) % before if self.parent is None else self.parent


class DemandKind(ABC):
    """A case's demand. Cheap to make: what is dear to work out is cached by its content."""

    # Whether a period's demand says nothing of the next one's.
    independent = False

    def __init__(self, case: Case) -> None:
        self.case = case

    @property
    @abstractmethod
    def description(self) -> str:
        """The source of `sample`, in words that follow "Demand is drawn from"."""

    @property
    @abstractmethod
    def tree(self) -> AnyTree:
        """The tree before any reduction."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, count: int) -> Iterator[Draw]:
        """Yield `count` fresh paths, a period at a time."""

    @property
    def means(self) -> np.ndarray:
        """Mean demand, by period and product."""
        return mean_demand(self.tree)

    @property
    def marginals(self) -> tuple[Branches, ...]:
        """Each period's demand, whatever came before: what a smaller tree is held against."""
        return self.tree.marginals

    @property
    def wider_than_tree(self) -> bool:
        """Whether a sample can hold demand that the tree does not."""
        return False

    @property
    def stratified(self) -> bool:
        """Whether the tree is a `FullTree` of strata, which a smaller one may take fewer of."""
        return False

    @property
    def regimes(self) -> tuple[str, ...]:
        """The regimes whose branches the tree is made of."""
        return ()
