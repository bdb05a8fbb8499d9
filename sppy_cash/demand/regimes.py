"""Demand by regime: in a fixed pattern, or with each regime drawn from the one before."""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np

from sppy_cash.demand.branches import regime_branches, stratified
from sppy_cash.demand.kind import DemandKind, Draw
from sppy_cash.trees.distribution import draw
from sppy_cash.trees.tree import Branches, Fork, FullTree, MarkovTree


class _Regimes(DemandKind):
    @property
    def wider_than_tree(self) -> bool:
        return any(self._distributed)

    @property
    def _distributed(self) -> list[bool]:
        return [self.case.demand.regimes[name].has_distribution for name in self.regimes]

    @property
    def _source(self) -> str:
        if all(self._distributed):
            return "distribution"
        return "distribution or branches" if any(self._distributed) else "branches"


class PatternedRegimes(_Regimes):
    independent = True

    @property
    def description(self) -> str:
        return f"each regime's {self._source}, with periods independent"

    @property
    def stratified(self) -> bool:
        return all(stratified(self.case, name) for name in self.regimes)

    @property
    def regimes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.case.pattern))

    @cached_property
    def tree(self) -> FullTree:
        branches = {name: regime_branches(self.case, name) for name in self.regimes}
        return FullTree(tuple(branches[name] for name in self.case.pattern))

    def sample(self, rng: np.random.Generator, count: int) -> Iterator[Draw]:
        for name in self.case.pattern:
            yield Draw(draw(self.case, name, rng, count), np.zeros(count, np.intp))


class MarkovRegimes(_Regimes):
    """Regimes that follow a Markov chain. A state is the last regime's index in `regimes`."""

    @property
    def description(self) -> str:
        return f"each regime's {self._source}, with the regimes following demand.transitions"

    @cached_property
    def regimes(self) -> tuple[str, ...]:
        return self.case.demand.reachable_regimes()

    @cached_property
    def transitions(self) -> np.ndarray:
        given = self.case.demand.transitions or {}
        rows = np.array([[given[a].get(b, 0.0) for b in self.regimes] for a in self.regimes])
        return rows / rows.sum(axis=1, keepdims=True)

    @cached_property
    def tree(self) -> MarkovTree:
        branches = tuple(regime_branches(self.case, name) for name in self.regimes)
        return markov_tree(branches, tuple(map(tuple, self.transitions)), self.case.periods)

    def sample(self, rng: np.random.Generator, count: int) -> Iterator[Draw]:
        thresholds, state = self.transitions.cumsum(axis=1), np.zeros(count, np.intp)
        for period in range(self.case.periods):
            if period:
                uniform = rng.random(count) * thresholds[state, -1]
                state = (uniform[:, None] >= thresholds[state]).sum(axis=1)
            demand = np.empty((count, len(self.case.products)))
            for index, name in enumerate(self.regimes):
                here = state == index
                demand[here] = draw(self.case, name, rng, int(here.sum()))
            yield Draw(demand, state)


@lru_cache(maxsize=16)
def markov_tree(
    branches: tuple[Branches, ...], transitions: tuple[tuple[float, ...], ...], periods: int
) -> MarkovTree:
    """Return the tree that starts in the first regime. Both tuples run over the regimes."""
    demand = np.vstack([regime.demand for regime in branches])
    within = np.concatenate([regime.probability for regime in branches])
    regime = np.repeat(np.arange(len(branches)), [len(each.probability) for each in branches])

    def fork(odds: np.ndarray) -> Fork:
        chance = odds[regime] * within
        return Fork(chance[chance > 0], demand[chance > 0], regime[chance > 0])

    later = tuple(fork(np.array(row)) for row in transitions)
    return MarkovTree(((fork(np.eye(len(branches))[0]),), *[later] * (periods - 1)))
