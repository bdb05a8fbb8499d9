"""The best plan so far. All ranks hold its top, and each the subtrees that it solved."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sppy_cash.model.replay import Ledger, Moves
from sppy_cash.solvers.decomposition.split import Split
from sppy_cash.solvers.decomposition.subtrees import Subtrees, Visit
from sppy_cash.solvers.run import Run
from sppy_cash.solvers.solution import HELD_BACK, IMPRECISE, Solution, closed

_PATIENCE_AT_LP_OPTIMUM = 10
# A replay that comes this close to the LP differs from it only by the solver's tolerance.
_NOISE = 1e-6


class Incumbent:
    """The best plan of a decomposed tree. Call its methods on all ranks."""

    def __init__(self, split: Split, run: Run) -> None:
        self.split, self._run = split, run
        self.subtrees = Subtrees(split, run)
        self.top: tuple[Moves, ...] = ()
        # The LP's own optimum is at least this, whatever real plans earn.
        self.lp_value = -math.inf
        self._below: dict[int, tuple[Moves, ...]] = {}

    def replay_top(self, moves: Sequence[Moves]) -> Ledger:
        return replace(self._run.problem, tree=self.split.top).replay(moves[: self.split.depth])

    def probe(self, states: np.ndarray) -> None:
        """Solve the subtrees from states that the LP can reach, though no real plan may."""
        self._tally(self.subtrees.visit(states))

    def complete(self, top: Ledger, goal: float, source: str) -> float:
        """Solve the subtrees below a solvent top, keep the plan if it is the best, and return their
        LPs' value. Repairs cost solves, so they wait for a plan near the `goal`."""
        lp_value = self.settle(top, self.subtrees.visit(top.entries[-1].state), goal, source)
        self.subtrees.rebalance()
        return lp_value

    def settle(self, top: Ledger, visits: dict[int, Visit], goal: float, source: str) -> float:
        """Do as `complete` does, with this rank's subtrees already solved."""
        states, lp_value = top.entries[-1].state, self._tally(visits)[0]
        if lp_value > self._run.value:
            visits = {n: self.subtrees.replay(n, states[n], visit) for n, visit in visits.items()}
            self._keep(self._repaired(visits, states, goal), top, visits, source)
        return lp_value

    def offer(self, plan: Sequence[Moves], source: str) -> None:
        """Replay a plan for the entire tree, and keep it if it is the best."""
        below = {node: self.split.moves_below(plan, node) for node in self.subtrees.mine}
        self.offer_parts(self.replay_top(plan), below, source)

    def offer_parts(self, top: Ledger, below: dict[int, tuple[Moves, ...]], source: str) -> float:
        """Replay this rank's subtrees below a top, and keep the plan if it is the best. Return its
        value, or -inf if it is insolvent."""
        if top.shortfall > 0:
            return -math.inf
        visits, value = {}, top.value
        if not self.split.at_leaves:
            for node, moves in below.items():
                rest = self._run.problem.below(self.split.depth, node, top.entries[-1].state[node])
                visits[node] = Visit.of(-math.inf, rest.replay(moves))
            value = self._tally(visits)[1]
        self.lp_value = max(self.lp_value, value)
        self._keep(value, top, visits, source)
        return value

    def end_iteration(self, patience: int = 100, progress: float = 0.02) -> bool:
        """Say whether the solve is over, also because `patience` iterations have not narrowed the
        gap by the share `progress`."""
        run, shop = self._run, self._run.shop
        lp_solved = closed(shop, self.lp_value, run.bound, run.target_gap / 8)
        patience = _PATIENCE_AT_LP_OPTIMUM if lp_solved else patience
        if run.stalled(patience, progress):
            why = IMPRECISE if closed(shop, run.value, self.lp_value, _NOISE) else HELD_BACK
            run.stop(why if lp_solved else f"the gap has not narrowed in {patience} iterations")
        return run.should_stop(ends_iteration=True)

    def _gathered(self, periods: int | None) -> tuple[Moves, ...] | None:
        """Return the moves of the first periods, or of all, on the first rank."""
        later = None if periods is None else max(periods - self.split.depth, 0)
        shares = self._run.group.collect(
            {node: moves[:later] for node, moves in self._below.items()}
        )
        if not shares or not self.top:
            return None
        below = {node: moves for share in shares for node, moves in share.items()}
        levels = zip(*(below[node] for node in sorted(below)), strict=True)
        return self.top[:periods] + tuple(map(np.vstack, levels))

    def _repaired(self, visits: dict[int, Visit], states: np.ndarray, goal: float) -> float:
        """Repair in place the subtrees that fall short, and return the value of all replays."""
        lp_value, value = self._tally(visits)
        allowed = self._run.slack(lp_value)
        near = lp_value >= goal - 8 * allowed or not self.top
        if near and lp_value > max(value, self._run.value) + allowed:
            for node, visit in visits.items():
                if visit.value < visit.lp_value - allowed:
                    visits[node] = self.subtrees.repair(node, states[node], visit, allowed)
            value = self._tally(visits)[1]
        return value

    def _keep(self, value: float, top: Ledger, visits: dict[int, Visit], source: str) -> None:
        if self._run.offer(Solution(value=value, plan_from=source), self._gathered):
            self.top = top.moves
            self._below = {node: visit.moves for node, visit in visits.items()}

    def _tally(self, visits: dict[int, Visit]) -> tuple[float, float]:
        """Return the expected LP and replay values over all ranks, summed in a fixed order."""
        figures = np.full((2, len(self.split)), -np.inf)
        for share in self._run.group.share({n: (v.lp_value, v.value) for n, v in visits.items()}):
            for node, pair in share.items():
                figures[:, node] = pair
        lp_value, value = (figures * self.split.chance).sum(axis=1).tolist()
        self.lp_value = max(self.lp_value, lp_value)
        return lp_value, value
