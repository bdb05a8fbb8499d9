"""PH's plan. The consensus is often not affordable, so a small LP above the cut proposes one.

That LP knows the subtrees only by cuts from their duals, which also makes its optimum a bound.
A proposal becomes a plan once every subtree has been solved from it and replayed.
"""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Ledger, Moves
from sppy_cash.ranks import Ranks
from sppy_cash.solvers.controls import Controls, OutOfTime
from sppy_cash.solvers.cuts import Cut, ValueFunction
from sppy_cash.solvers.decomposition.split import Split
from sppy_cash.solvers.hedging.warm_start import warm_start_order
from sppy_cash.solvers.repair import repair, replay_answer, solve_exactly, within_reach
from sppy_cash.solvers.solution import NoSolventPlan
from sppy_cash.solvers.subproblem import Subproblem

Lesson = tuple[int, Cut | None, Cut | None]  # a node, and cuts on its value and its margin

_MILP_SECONDS = 2.0


@dataclass(frozen=True, eq=False)
class Incumbent:
    """A plan of which each rank holds the top and its own subtrees."""

    value: float
    top: tuple[Moves, ...]
    below: dict[int, tuple[Moves, ...]]


@dataclass(frozen=True, eq=False)
class _Visit:
    promised: float  # by the subtree's LP; -inf where it is infeasible or was not reached
    earned: float  # by its replay; -inf where that is insolvent
    moves: tuple[Moves, ...] = ()


class BendersMaster:
    def __init__(self, problem: Problem, split: Split, group: Ranks, controls: Controls) -> None:
        self._problem, self._split, self._group, self._controls = problem, split, group, controls
        self.mine = split.shares(group.size)[group.rank]
        self.best = Incumbent(-math.inf, (), {})
        self.bound = math.inf
        # The LP's own optimum is at least this, whatever real plans earn.
        self.promised = -math.inf
        self.futures = [
            ValueFunction.unknown(len(problem.opening))
            for _ in range(1 if split.alike else len(split))
        ]
        self._master: Subproblem | None = None
        self._subtrees: dict[int, Subproblem] = {}
        self._lessons: list[Lesson] = []
        self._proposal: Ledger | None = None
        self._probe: np.ndarray | None = None

    def propose(self, cuts: Iterable[tuple[int, Cut]]) -> None:
        """Learn from these cuts and the last visits, then renew the bound and the proposal."""
        self._lessons += [(node, cut, None) for node, cut in cuts]
        lessons, self._lessons = self._group.collect(self._lessons), []
        bound, self._proposal, self._probe = self._group.once(lambda: self._solve_top(lessons))
        if bound == -math.inf:
            raise NoSolventPlan
        self.bound = min(self.bound, bound)

    def try_proposal(self) -> None:
        if self._probe is not None:
            self._tally(self._visit_all(self._probe))
        if self._proposal is None:
            return
        states = self._proposal.entries[-1].state
        visits = self._visit_all(states)
        promised, earned = self._tally(visits)
        # Repairs cost solves, so they wait for a proposal that could end the search.
        slack = self._slack(promised)
        near = promised >= self.bound - 8 * slack or not self.best.top
        if near and promised > max(earned, self.best.value) + slack:
            for node, visit in visits.items():
                if visit.earned < visit.promised - slack:
                    visits[node] = self._mend(node, states[node], visit, slack)
            earned = self._tally(visits)[1]
        if earned > self.best.value:
            below = {node: visit.moves for node, visit in visits.items()}
            self.best = Incumbent(earned, self._proposal.moves, below)

    def offer(self, top: Sequence[Moves], below: dict[int, tuple[Moves, ...]]) -> None:
        """Replay a whole plan from elsewhere, and keep it if it is the best."""
        ledger = replace(self._problem, tree=self._split.top).replay(top)
        visits = {}
        for node in self.mine:
            rest = self._problem.below(self._split.depth, node, ledger.entries[-1].state[node])
            later = rest.replay(below.get(node, ()))
            visits[node] = _Visit(-math.inf, _earned(later), later.moves)
        earned = self._tally(visits)[1]
        if ledger.shortfall == 0 and earned > self.best.value:
            self.best = Incumbent(earned, ledger.moves, {n: v.moves for n, v in visits.items()})

    def whole_plan(self) -> tuple[Moves, ...] | None:
        """The best plan's moves for the whole tree, on the first rank."""
        shares = self._group.collect(self.best.below)
        if not shares or not self.best.top:
            return None
        subtrees = [moves for share in shares for _, moves in sorted(share.items())]
        return self.best.top + tuple(map(np.vstack, zip(*subtrees, strict=True)))

    def _slack(self, value: float) -> float:
        scale = self._problem.shop.scale(value)
        return max(self._controls.gap / 8, 1e-9) * scale if math.isfinite(value) else 0.0

    def _solve_top(
        self, lessons: list[list[Lesson]]
    ) -> tuple[float, Ledger | None, np.ndarray | None]:
        problem = self._problem
        for node, value, margin in (lesson for share in lessons for lesson in share):
            self.futures[node % len(self.futures)].learn(value, margin, problem.shop.tolerance)
        if self._master is None:
            top = replace(problem, tree=self._split.top)
            self._master = Subproblem(top, self.futures, self._controls.clock)
        try:
            answer = self._master.solve(problem.opening)
        except OutOfTime:
            return math.inf, None, None
        if answer.margin:
            return -math.inf, None, None
        target = answer.value - self._slack(answer.value)
        proposal = repair(self._master, problem.opening, target)
        # Where the LP holds stock back, only cuts at its own states can lower the bound.
        faithful = proposal is not None and self._master.worth(proposal) >= target
        probe = None if faithful else answer.values[self._master.program.exposed]
        return answer.value, proposal, probe

    def _tally(self, visits: dict[int, _Visit]) -> tuple[float, float]:
        chance = self._split.chance
        totals = self._group.share(
            [(chance[n] * v.promised, chance[n] * v.earned) for n, v in visits.items()]
        )
        promised, earned = np.sum([pair for share in totals for pair in share], axis=0)
        self.promised = max(self.promised, promised)
        return float(promised), float(earned)

    def _visit_all(self, states: np.ndarray) -> dict[int, _Visit]:
        visits = dict.fromkeys(self.mine, _Visit(-math.inf, -math.inf))
        with suppress(OutOfTime):
            for node in warm_start_order(
                self._problem.shop, {node: states[node] for node in self.mine}
            ):
                if not self._ruled_out(states[node]):
                    visits[node] = self._visit(node, states[node])
        return visits

    def _ruled_out(self, state: np.ndarray) -> bool:
        """Finding a subtree insolvent costs as much as a cold solve, so its like are spared it."""
        return self._split.alike and any(
            cut.height + cut.slope @ (state - cut.state) < -self._problem.shop.tolerance
            for _, _, cut in self._lessons
            if cut
        )

    def _visit(self, node: int, state: np.ndarray) -> _Visit:
        subtree = self._open(node)
        answer = subtree.solve(state)
        self._lessons.append((node, answer.cut, answer.margin))
        if answer.margin:
            return _Visit(-math.inf, -math.inf)
        ledger = replay_answer(subtree, answer, state)
        return _Visit(answer.value, _earned(ledger), ledger.moves)

    def _mend(self, node: int, state: np.ndarray, visit: _Visit, slack: float) -> _Visit:
        subtree, clock = self._open(node), self._controls.clock
        ledger = repair(subtree, state, visit.promised - slack)
        problem = replace(subtree.program.problem, opening=state)
        if ledger is None and within_reach(problem) and not clock.expired:
            ledger = solve_exactly(problem, clock, self._controls.gap / 8, _MILP_SECONDS)[0]
        if ledger is None or ledger.value < visit.earned:
            return visit
        return _Visit(visit.promised, ledger.value, ledger.moves)

    def _open(self, node: int) -> Subproblem:
        key = 0 if self._split.alike else node
        if key not in self._subtrees:
            rest = self._problem.below(self._split.depth, node, self._problem.opening)
            self._subtrees[key] = Subproblem(rest, clock=self._controls.clock)
        return self._subtrees[key]


def _earned(ledger: Ledger) -> float:
    return -math.inf if ledger.shortfall > 0 else ledger.value
