"""The master problem: the periods above the cut, with cuts standing in for the subtrees."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from sppy_cash.model.replay import Moves
from sppy_cash.solvers.cuts import ValueFunction
from sppy_cash.solvers.decomposition.split import Split
from sppy_cash.solvers.decomposition.subtrees import NodeCuts
from sppy_cash.solvers.repair import repair
from sppy_cash.solvers.run import Run
from sppy_cash.solvers.subproblem import TIE_BREAK, Subproblem

# The mean-value tree is solved from cold on one rank. Past this size it costs more than it saves.
_MOST_MEAN_VALUE_NODES = 12_000


@dataclass(frozen=True, eq=False)
class Proposal:
    """The master's next point to try. The bound is -inf if the problem is infeasible."""

    bound: float = math.inf
    top: tuple[Moves, ...] = ()  # of a solvent replay, if one was found
    probe: np.ndarray | None = None  # the LP's own states, if no replay comes close to them


class Master:
    """The master LP, on the first rank. `futures` has an entry for each kind of subtree."""

    def __init__(self, split: Split, futures: list[ValueFunction], run: Run) -> None:
        self._split, self._run = split, run
        self._by_node = [futures[kind] for kind in split.kinds]
        top = replace(run.problem, tree=split.top)
        self.lp = Subproblem(top, futures if split.alike else self._by_node, run.clock)

    def learn(self, new_cuts: Iterable[NodeCuts]) -> None:
        for node, value, feasibility in sorted(new_cuts, key=lambda cuts: cuts[0]):
            self._by_node[node].learn(value, feasibility, self._run.shop.tolerance)

    def relax(self) -> Proposal:
        """Return the LP's optimum and its states, without the search for a replay."""
        answer = self.lp.solve(self._run.problem.opening)
        if answer.feasibility_cut:
            return Proposal(-math.inf)
        return Proposal(answer.value, probe=answer.values[self.lp.program.exposed])

    def propose(self, *, hurried: bool = False) -> Proposal:
        """Return the bound with a replayed top. If `hurried`, a hard one gives way to a probe."""
        relaxed = self.relax()
        if relaxed.bound == -math.inf:
            return relaxed
        target = relaxed.bound - self._run.slack(relaxed.bound)
        ledger = repair(self.lp, self._run.problem.opening, target, 2 if hurried else None)
        if ledger is None:
            return relaxed
        # Where the LP holds stock back, only cuts at its own states can lower the bound.
        faithful = self.lp.value_of(ledger) >= target
        return Proposal(relaxed.bound, ledger.moves, None if faithful else relaxed.probe)

    def mean_value(self) -> Proposal:
        """Return a first proposal, from the tree in which each subtree meets its mean demand.

        The LP is concave in demand, so that tree's optimum is also a bound (Jensen).
        """
        problem, split = self._run.problem, self._split
        if len(split) * (len(problem.tree.widths) - split.depth) > _MOST_MEAN_VALUE_NODES:
            return self.propose()
        lp = Subproblem(replace(problem, tree=split.mean_value_tree()), clock=self._run.clock)
        answer = lp.solve(problem.opening)
        if answer.feasibility_cut:
            return Proposal(-math.inf)
        moves = lp.program.moves(lp.solve(problem.opening, TIE_BREAK).values)[: split.depth]
        top = self.lp.program.problem.replay(moves)
        return Proposal(answer.value, top.moves) if top.shortfall == 0 else self.propose()
