"""The course of one solve: its clock, log and checkpoint, its best plan and bound, and its end."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from sppy_cash import ranks
from sppy_cash.clock import Clock, OutOfTime
from sppy_cash.errors import LostAccuracy
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Moves
from sppy_cash.solvers.checkpoint import Checkpoint, Snapshot, checkpoint_file
from sppy_cash.solvers.options import MethodOptions
from sppy_cash.solvers.solution import NoSolventPlan, Solution

T = TypeVar("T")

# A simulated value may pass a true bound by chance, but not by so many half-widths.
_SAMPLING_ERRORS = 3
_OUTLAST_PLANS = ("bound", "bound_from", "stopped", "bundles", "weights", "cash_prices")

# Called on all ranks, it returns the first rank the moves of so many periods, or of all.
Gather = Callable[[int | None], tuple[Moves, ...] | None]


@dataclass(frozen=True)
class Progress:
    """One line of a solve's log. `value` and `gap` are None until there is a plan.

    The last three are PH's, with money counted in a typical period's revenue. `primal_residual` is
    the root mean square distance of the bundles from their consensus, and `dual_residual` that of
    the consensus from the one before, times rho.
    """

    iteration: int
    seconds: float
    bound: float
    value: float | None
    gap: float | None
    primal_residual: float | None = None
    dual_residual: float | None = None
    rho: float | None = None


class Run:
    """Every rank of `group` calls each method, with the same figures."""

    def __init__(
        self,
        problem: Problem,
        gap: float = 1e-3,
        clock: Clock | None = None,
        options: MethodOptions | None = None,
        watch: Callable[[Progress], object] | None = None,
        all_moves: bool = True,
    ) -> None:
        """Without `all_moves`, nobody wants the moves past the first two periods."""
        self.problem, self.shop, self.target_gap = problem, problem.shop, gap
        self.options, self.group = options or MethodOptions(), ranks.current()
        self.clock = (clock or Clock()).part()
        self.best, self.iteration = Solution(), 0
        self.log: list[Progress] = []
        self.residuals: tuple[float, ...] = ()  # PH's part of the log's next lines
        self.gaps: list[float] = []  # at each call of `stalled`
        # A method that can be resumed sets the first, and whoever wants plans early the second.
        self.snapshot: Callable[[], Snapshot] | None = None
        self.autosave: Callable[[Run], object] | None = None
        path = checkpoint_file(self.options)
        self._checkpoint = Checkpoint(problem, path, self.options.depth) if path else None
        self._watch, self._all_moves = watch, all_moves
        self._gather: Gather | None = None

    @property
    def value(self) -> float:
        return self.best.value

    @property
    def bound(self) -> float:
        return self.best.bound

    @property
    def gap(self) -> float:
        return self.best.gap(self.shop)

    @property
    def closed(self) -> bool:
        return self.best.meets(self.shop, self.target_gap) and not self.best.provisional

    def expired(self) -> str:
        """Return the reason to stop now if any rank has one."""
        return max(self.group.share(self.clock.expired))

    def past(self, share: float) -> bool:
        """Say whether that share of the time limit has passed on any rank."""
        clock = self.clock
        return any(self.group.share(share * clock.left <= (1 - share) * clock.seconds))

    def once(self, work: Callable[[], T]) -> T:
        """Do `work` on the first rank. All ranks get its result, or all raise `OutOfTime`."""

        def attempt() -> list[T]:
            with suppress(OutOfTime):
                return [work()]
            return []

        if not (found := self.group.once(attempt)):
            raise OutOfTime
        return found[0]

    def slack(self, value: float) -> float:
        """Return the part of the gap that one repair may leave open."""
        share = max(self.target_gap / 8, 1e-9)
        return share * self.shop.scale(value) if math.isfinite(value) else 0.0

    def prove(self, bound: float, source: str) -> None:
        if bound < self.bound:
            self.adopt(replace(self.best, bound=float(bound), bound_from=source), self._gather)

    def offer(self, plan: Solution, gather: Gather | None = None, slack: float = 0.0) -> bool:
        """Keep a replayed plan unless the best is better by `slack`, and say whether it was kept.

        A plan that is spread over the ranks comes with `gather` in place of its moves.
        """
        best = self.best
        # Of simulated values the latest counts: picking the highest would bias it.
        if not math.isfinite(plan.value) or (not best.paths and plan.value <= best.value - slack):
            return False
        self.adopt(replace(plan, **{key: getattr(best, key) for key in _OUTLAST_PLANS}), gather)
        return True

    def adopt(self, solution: Solution, gather: Gather | None = None) -> None:
        """Take a plan and a bound. This is the one place that holds them against each other."""
        value, bound = solution.value, solution.bound
        noise = 1e-6 * max(abs(bound), self.shop.revenue) + _SAMPLING_ERRORS * solution.half_width
        if value - bound > noise:
            raise LostAccuracy(
                f"A plan earns {value:,.2f}, which is above its bound of {bound:,.2f}. Either the "
                "equations and the replay differ on a rule, or HiGHS lost its accuracy."
            )
        self.best, self._gather = solution, gather

    def resume(self) -> Snapshot | None:
        """Take up the checkpoint's bound, and return all that it holds, if there is one."""
        saved = self.group.once(self._checkpoint.load) if self._checkpoint else None
        if saved:
            self.iteration = saved.iteration
            self.prove(saved.bound, "checkpoint")
        return saved

    def stalled(self, rounds: int, share: float) -> bool:
        """End a round, and say whether the last `rounds` narrowed the gap by under that share."""
        gaps = self.gaps
        gaps.append(self.gap)
        return len(gaps) > rounds and min(gaps[-rounds:]) >= (1 - share) * min(gaps[:-rounds])

    def note(self, **findings: Any) -> None:
        """Set fields of the result that belong to no one plan."""
        self.best = replace(self.best, **findings)

    def stop(self, reason: str) -> None:
        self.note(stopped=reason)

    def should_stop(self, *, ends_iteration: bool = False) -> bool:
        """Log the best figures, save if that is due, and say whether the solve is over."""
        if math.isfinite(self.bound):
            found = (self.value, self.gap) if math.isfinite(self.value) else (None, None)
            figures = self.clock.seconds, self.bound, *found, *self.residuals
            self.log.append(Progress(self.iteration, *figures))
            if self._watch:
                self._watch(self.log[-1])
        if ends_iteration:
            self.iteration += 1
        if self.expired() or self.closed or self.best.stopped:
            return True
        if self._checkpoint and self.group.once(self._checkpoint.due):
            self._save(final=False)
        if self.autosave and self.log and math.isfinite(self.value):
            self.autosave(self)
        return False

    def finish(self, stopped: str = "") -> Solution:
        """Save the checkpoint, and return the result. `stopped` is the reason if no other is."""
        self.stop(self.expired() or self.best.stopped or stopped)
        self._save(final=True)
        return self.solution(self._all_moves)

    def solution(self, all_moves: bool = True) -> Solution:
        """Return the best plan and bound so far."""
        best = self.best
        if self._gather:
            first, moves = self._gather(2), self._gather(None) if all_moves else None
            best = replace(best, opening_moves=self.group.once(lambda: first or ()), moves=moves)
        # `adopt` has shown that this only drops rounding.
        return best if best.paths else replace(best, bound=max(best.bound, best.value))

    def on_ranks(self, count: int, work: Callable[[], Solution]) -> Solution:
        """Let the first `count` ranks do `work` as the group, while any others wait for it."""
        world, found = self.group, None

        def attempt(group: ranks.Ranks) -> Solution | None:
            self.group = group
            with suppress(NoSolventPlan):
                return work()
            return None

        def summary() -> Solution | None:
            nonlocal found
            if count == 1:
                found = attempt(ranks.Ranks())
            return found and replace(found, moves=None)

        if count > 1 and world.rank < count:
            with world.span(0, count - 1) as group:
                found = attempt(group)
        shared, self.group = world.once(summary), world
        if shared is None:
            raise NoSolventPlan
        return found or shared

    def _save(self, *, final: bool) -> None:
        if self.snapshot and self._checkpoint:
            own = self.snapshot()
            moves = self._gather(None) if self._gather else self.best.moves
            if self.group.first:
                saved = replace(own, iteration=self.iteration, bound=self.bound, moves=moves or ())
                self._checkpoint.save(saved, final)
