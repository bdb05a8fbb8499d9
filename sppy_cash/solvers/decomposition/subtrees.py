"""The subtrees below the cut, each solved from a given state by the rank that owns it.

Between solves only a subtree's basis is kept. Each solve depends on that subtree's own past alone,
so the results are the same on any number of ranks.
"""

import math
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from sppy_cash.clock import OUT_OF_TIME, OutOfTime
from sppy_cash.model.replay import Ledger, Moves
from sppy_cash.solvers.cuts import Cut
from sppy_cash.solvers.decomposition.balancing import rebalanced
from sppy_cash.solvers.decomposition.split import Programs, Split
from sppy_cash.solvers.highs import Basis, packed_basis, unpacked_basis
from sppy_cash.solvers.repair import repair, solve_exactly, within_reach
from sppy_cash.solvers.run import Run
from sppy_cash.solvers.subproblem import Subproblem

NodeCuts = tuple[int, Cut | None, Cut | None]  # a node, and its optimality and feasibility cuts

_MILP_SECONDS = 2.0
# A round shorter than this is not worth evening out.
_LEAST_BALANCED_SECONDS = 0.05


@dataclass(frozen=True, eq=False)
class Visit:
    lp_value: float = -math.inf  # by the subtree's LP; -inf where it is infeasible or unsolved
    value: float = -math.inf  # by its replay; -inf where that is insolvent or still to come
    moves: tuple[Moves, ...] = ()
    replayed: bool = False

    @classmethod
    def of(cls, lp_value: float, ledger: Ledger) -> "Visit":
        value = -math.inf if ledger.shortfall > 0 else ledger.value
        return cls(lp_value, value, ledger.moves, replayed=True)


@dataclass(frozen=True, eq=False)
class _LastSolve:
    """A subtree's latest solve."""

    basis: Basis
    state: np.ndarray
    visit: Visit
    seconds: float


class Subtrees:
    """The subtrees of a split. Call `visit` and `rebalance` on all ranks."""

    def __init__(self, split: Split, run: Run) -> None:
        self._split, self._run, problem = split, run, run.problem
        self._owner = split.owners(run.group.size)
        self._programs = Programs(
            lambda node: problem.below(split.depth, node, problem.opening), split.patterns
        )
        self._last: dict[int, _LastSolve] = {}
        self._guides: dict[int, Basis] = {}
        self._first_states: np.ndarray | None = None
        self.new_cuts: list[NodeCuts] = []  # for whoever wants them to take

    @property
    def mine(self) -> list[int]:
        return np.flatnonzero(self._owner == self._run.group.rank).tolist()

    def visit(self, states: np.ndarray, nodes: Iterable[int] | None = None) -> dict[int, Visit]:
        """Solve this rank's part of these nodes, or of all. `states` has a row for every node."""
        if self._first_states is None:
            self._first_states = states
        mine = self.mine if nodes is None else sorted(set(self.mine).intersection(nodes))
        visits = dict.fromkeys(mine, Visit())
        with suppress(OutOfTime):
            for node in mine:
                visits[node] = self._visit(node, states[node])
        return visits

    def replay(self, node: int, state: np.ndarray, visit: Visit) -> Visit:
        """Return the visit with the value of its moves under the true rules."""
        # After a signal a solved round is still replayed, since it may hold the only plan.
        if not visit.replayed and self._run.clock.overtime().expired != OUT_OF_TIME:
            rest = self._run.problem.below(self._split.depth, node, state)
            visit = Visit.of(visit.lp_value, rest.replay(visit.moves))
            self._remember(node, visit)
        return visit

    def repair(self, node: int, state: np.ndarray, visit: Visit, slack: float) -> Visit:
        """Look for a replay that earns the LP's value, within `slack`."""
        clock = self._run.clock
        if clock.expired:
            return visit
        subtree = self._open(node)
        ledger = repair(subtree, state, visit.lp_value - slack)
        problem = replace(subtree.program.problem, opening=state)
        if ledger is None and within_reach(problem) and not clock.expired:
            gap = self._run.target_gap / 8
            ledger, _ = solve_exactly(problem, clock.part(most=_MILP_SECONDS), gap)
        if ledger is not None and ledger.value >= visit.value:
            visit = Visit.of(visit.lp_value, ledger)
            self._remember(node, visit)
        return visit

    def rebalance(self) -> None:
        """Even out the time that the latest solves took. A subtree's past goes with it."""
        group = self._run.group
        if group.size == 1:
            return
        seconds = np.zeros(len(self._split))
        for share in group.share({node: last.seconds for node, last in self._last.items()}):
            seconds[list(share)] = list(share.values())
        if not seconds.all() or np.bincount(self._owner, seconds).max() < _LEAST_BALANCED_SECONDS:
            return
        owner = rebalanced(self._owner, seconds, group.size)
        if np.array_equal(owner, self._owner):
            return
        parcels: list[dict[int, _LastSolve]] = [{} for _ in range(group.size)]
        for node in self.mine:
            if owner[node] != group.rank:
                last = self._last.pop(node)
                parcels[owner[node]][node] = replace(last, basis=packed_basis(last.basis))
        for parcel in group.exchange(parcels):
            for node, last in parcel.items():
                self._last[node] = replace(last, basis=unpacked_basis(last.basis))
        self._owner = owner

    def _visit(self, node: int, state: np.ndarray) -> Visit:
        shop, last = self._run.shop, self._last.get(node)
        if last and np.abs(state - last.state) @ shop.state_worth < shop.tolerance / 1e3:
            return last.visit
        if self._run.clock.expired:
            raise OutOfTime
        if not last:
            self._load_guide(node)
        started = time.process_time()
        subtree = self._open(node)
        answer = subtree.solve(state)
        self.new_cuts.append((node, answer.cut, answer.feasibility_cut))
        visit = Visit()
        if not answer.feasibility_cut:
            visit = Visit(answer.value, moves=subtree.program.moves(answer.values))
        self._last[node] = _LastSolve(subtree.lp.basis, state, visit, time.process_time() - started)
        return visit

    def _remember(self, node: int, visit: Visit) -> None:
        if node in self._last:
            self._last[node] = replace(self._last[node], visit=visit)

    def _open(self, node: int) -> Subproblem:
        subtree = Subproblem(self._programs[node], clock=self._run.clock)
        last = self._last.get(node)
        subtree.lp.start_from(last.basis if last else self._guides.get(self._split.guides[node]))
        return subtree

    def _load_guide(self, node: int) -> None:
        """Get the optimal basis of a subtree that branches alike. It saves nine pivots in ten."""
        guide = int(self._split.guides[node])
        if guide in self._guides:
            return
        basis = None
        if np.count_nonzero(self._split.guides == guide) > 1:
            assert self._first_states is not None
            subtree = self._open(guide)
            subtree.solve(self._first_states[guide])
            basis = subtree.lp.basis
        self._guides[guide] = basis
