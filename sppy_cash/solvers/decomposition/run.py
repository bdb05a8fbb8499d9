"""The course of a solve by subtrees: its bound, its log, its checkpoints, and when it ends."""

import math
from collections.abc import Callable

from sppy_cash.model.problem import Problem
from sppy_cash.ranks import Ranks
from sppy_cash.solvers.controls import Controls
from sppy_cash.solvers.decomposition.checkpoint import Checkpoint, Snapshot
from sppy_cash.solvers.decomposition.incumbent import Incumbent
from sppy_cash.solvers.solution import HELD_BACK, IMPRECISE, Solution, closed, relative_gap

_PATIENCE = 100
_PATIENCE_AT_LP_OPTIMUM = 10
# A replay that comes this close to the LP differs from it only by the solver's tolerance.
_NOISE = 1e-6


class Run:
    """Call its methods on all ranks."""

    def __init__(
        self,
        problem: Problem,
        controls: Controls,
        group: Ranks,
        best: Incumbent,
        checkpoint: Checkpoint,
        bundles: int,
    ) -> None:
        self._shop, self._controls, self._group = problem.shop, controls, group
        self._best, self._checkpoint, self._bundles = best, checkpoint, bundles
        self.bound, self._bound_from = math.inf, ""
        self.iteration = 0
        self.gaps: list[float] = []  # since the start or the resume
        self._stopped = ""

    @property
    def closed(self) -> bool:
        return closed(self._shop, self._best.value, self.bound, self._controls.gap)

    @property
    def gap(self) -> float:
        return relative_gap(self._shop, self._best.value, self.bound)

    def expired(self) -> str:
        return max(self._group.share(self._controls.clock.expired))

    def resume(self, saved: Snapshot) -> None:
        self.iteration = saved.iteration
        self.prove(saved.bound, "checkpoint")
        if saved.moves:
            self._best.offer(saved.moves, "checkpoint")

    def prove(self, bound: float, source: str) -> None:
        if bound < self.bound:
            self.bound, self._bound_from = bound, source

    def end_iteration(self, snapshot: Callable[[], Snapshot | None]) -> bool:
        """Log, save, and say whether the solve is over."""
        value = self._best.value
        self.gaps.append(self.gap)
        if math.isfinite(self.bound):
            self._controls.record(self.iteration, self.bound, value, self.gap)
        self.iteration += 1
        self._stopped = self.expired() or self._stalled()
        finished = self.closed or bool(self._stopped)
        if self._checkpoint.due(self._group, finished):
            self._checkpoint.save(snapshot(), finished)
        if not finished and math.isfinite(value):
            self._controls.draft(self._group, self.solution)
        return finished

    def solution(self, whole: bool) -> Solution:
        first = self._best.gathered(2)
        return Solution(
            self.bound,
            self._best.value,
            self._group.once(lambda: first or ()),
            self._best.gathered() if whole else None,
            self._stopped,
            bundles=self._bundles,
            bound_from=self._bound_from,
            plan_from=self._best.source,
        )

    def _stalled(self) -> str:
        best, gaps = self._best, self.gaps
        lp_solved = closed(self._shop, best.promised, self.bound, self._controls.gap / 8)
        patience = _PATIENCE_AT_LP_OPTIMUM if lp_solved else _PATIENCE
        if len(gaps) <= patience or gaps[-1] < 0.98 * gaps[-1 - patience]:
            return ""
        if not lp_solved:
            return f"the gap has not narrowed in {patience} iterations"
        return IMPRECISE if closed(self._shop, best.value, best.promised, _NOISE) else HELD_BACK
