"""SDDP's subproblems: one for each period, and for each regime that it may follow."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sppy_cash.clock import Clock
from sppy_cash.model.declaration import CASH
from sppy_cash.model.lot_sizing import tightened
from sppy_cash.model.problem import Problem
from sppy_cash.model.program import build_program
from sppy_cash.model.stage import integer_variables
from sppy_cash.solvers.cuts import ValueFunction
from sppy_cash.solvers.subproblem import Subproblem
from sppy_cash.trees.tree import Lattice, ListedTree, MarkovTree

# The cuts on what follows each period but the last, by the regime that it turned out to have.
# Independent periods have one regime.
Futures = Sequence[Sequence[ValueFunction]]

# The cuts' errors add up from stage to stage, the more so with goods on their way or a threshold in
# the state. A small LP's time is mostly overhead, so two periods are then solved as one stage.
_MOST_PAIRED_CELLS, _FEWEST_PAIRED_PERIODS = 100, 8


def lattice_of(problem: Problem) -> Lattice:
    assert not isinstance(problem.tree, ListedTree)
    return problem.tree.lattice


def no_cuts(problem: Problem) -> Futures:
    size = len(problem.opening)
    return [[ValueFunction.unknown(size) for _ in forks] for forks in lattice_of(problem)[1:]]


class Stages:
    """The subproblems of SDDP, each built when it is first needed."""

    def __init__(self, problem: Problem, futures: Futures, clock: Clock) -> None:
        self._problem, self.futures, self.clock = problem, futures, clock
        self.lattice = lattice_of(problem)
        shop, periods = problem.shop, len(self.lattice)
        branches = max(len(fork.probability) for forks in self.lattice for fork in forks)
        paired = branches**2 * len(shop.price) <= _MOST_PAIRED_CELLS
        paired &= periods >= _FEWEST_PAIRED_PERIODS and bool(shop.lead.any() or shop.risk_weight)
        # By period, how many are solved together from there.
        self.depths = [
            2 if paired and t % 2 == 0 and t + 1 < periods else 1 for t in range(periods)
        ]
        self._built: dict[tuple[int, int, int], Subproblem] = {}
        # By period, regime and depth of a subproblem that has been built: each leaf's regime.
        self.leads_to: dict[tuple[int, int, int], np.ndarray] = {}

    def __call__(self, period: int, regime: int = 0, depth: int = 1) -> Subproblem:
        """Return the LP of `depth` periods with all their branches, and cuts on what follows."""
        if (period, regime, depth) not in self._built:
            tree = MarkovTree(self.lattice[period : period + depth]).after(0, regime)
            pinned, last = {} if period else self._problem.pinned, period + depth - 1
            problem = replace(self._problem, tree=tree.top(depth), start=period, pinned=pinned)
            leaves = self.leads_to[period, regime, depth] = tree.states(depth)
            shared = leaves[:1] if np.ptp(leaves) == 0 else leaves
            futures = [self.futures[last][each] for each in shared if last < len(self.futures)]
            program = build_program(problem, expose=depth if futures else None)
            program = tightened(program, depth) if problem.shop.lots else program
            if futures and integer_variables(problem.shop):
                # The LP could meet the cuts so far by holding stock back, and overdraw. A linear
                # order would be repaired, but one in whole numbers is placed as it is.
                least = problem.shop.reserve(last + 1) - problem.shop.credit_limit
                program.lower[program.exposed[:, CASH]] = least
            self._built[period, regime, depth] = Subproblem(program, futures)
        subproblem = self._built[period, regime, depth]
        subproblem.lp.clock = self.clock
        return subproblem

    def forget(self) -> None:
        for subproblem in self._built.values():
            subproblem.reset()
