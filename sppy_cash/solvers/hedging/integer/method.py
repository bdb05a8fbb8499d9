"""PH with integer variables. Rounds of rollouts and of the bundles' MILPs take turns."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sppy_cash.clock import OUT_OF_TIME, OutOfTime
from sppy_cash.model.problem import Problem
from sppy_cash.solvers.checkpoint import Snapshot
from sppy_cash.solvers.decomposition.balancing import map_jobs
from sppy_cash.solvers.decomposition.split import MOST_BUNDLES, Split, checked_depth, first_fork
from sppy_cash.solvers.dives.improvement import Improvement
from sppy_cash.solvers.extensive import can_finish, close_gap, solve_milp
from sppy_cash.solvers.hedging.engine import Engine, Iterate, on_bundles
from sppy_cash.solvers.hedging.integer.bundles import IntegerBundles
from sppy_cash.solvers.hedging.integer.relaxation import relaxed_start
from sppy_cash.solvers.run import Run
from sppy_cash.solvers.solution import NoSolventPlan, Solution, mean_demand_bound
from sppy_cash.trees.tree import listed

# The first weights are nearly right, and a MILP's solution leaps at any change in them.
RHO = 0.025
# A bundle of average probability may take this many nodes of branch and bound at first, and
# four times as many in each later iteration. A few hundred would prove no more than the root does.
_BRANCH_NODES = 4000
_BUNDLES_A_BATCH = 14
# A bundle with a few orders below its path has a stronger bound than a scenario, for little more.
_ORDERS_BELOW = 3
# An iteration must narrow the gap by this share to be followed by another. With a time limit the
# time is there to be used, unless the MILP can use it better.
_PROGRESS, _PROGRESS_IN_TIME = 0.1, 0.002
_MILP_SECONDS = 30.0
_STALLED = "the gap that whole numbers leave has stopped narrowing"


def solve_integer(problem: Problem, run: Run) -> Solution:
    problem, saved = replace(problem, tree=listed(problem.tree)), run.resume()
    depth = saved.depth if saved else run.options.depth or _natural_depth(problem)
    split = Split(problem.tree, checked_depth(problem.tree, depth))
    return on_bundles(split, run, lambda: _Search(problem, run, split).solve(saved))


def _natural_depth(problem: Problem) -> int:
    widths = problem.tree.widths
    fitting = [
        depth
        for depth, width in enumerate(widths, 1)
        if width <= MOST_BUNDLES and sum(widths[depth - 1 : -1]) >= _ORDERS_BELOW * width
    ]
    return max([*fitting, first_fork(problem.tree)])


class _Search:
    def __init__(self, problem: Problem, run: Run, split: Split) -> None:
        self._problem, self._run, self._split, self._group = problem, run, split, run.group
        self._plan = Improvement(problem, run)
        self._bundles = IntegerBundles(problem, split, split.share(run.group), run.clock)
        self._weights = np.zeros((len(split), len(self._bundles.hedged.worth)))
        self._seconds = np.sqrt(split.chance)  # of each bundle's MILP: a guess, until measured
        self._falls_back = can_finish(problem) and not run.options.plain

    def solve(self, saved: Snapshot | None) -> Solution:
        run, depth = self._run, self._split.depth
        run.prove(mean_demand_bound(self._problem), "mean demand")
        run.snapshot = lambda: Snapshot(depth, depth, self._weights, 0 * self._weights, [])
        if saved and saved.moves:
            self._plan.offer(saved.moves, "checkpoint")
        with suppress(OutOfTime):
            if saved and saved.weights.shape == self._weights.shape and saved.weights.any():
                relaxed, self._weights = math.inf, saved.weights
            else:
                relaxed = self._start()
            run.note(weights=self._bundles.hedged.reported(self._weights, self._split))
            if not self._iterate(relaxed):
                rho = run.options.rho or RHO
                engine = Engine(self._split, self._bundles, run, rho, self._after_iteration)
                engine.run(self._weights)
            if self._falls_back and run.best.stopped == _STALLED:
                run.stop("")
                close_gap(self._problem, run, unlimited=run.clock.limited)
                if not (run.should_stop() or run.closed):
                    run.stop(_STALLED)
        return run.finish(OUT_OF_TIME)

    def _start(self) -> float:
        """Find a first plan, and the weights of the LP. Returns the LP's optimum."""
        run = self._run
        self._plan.start()
        relaxed, self._weights, prices = relaxed_start(self._problem, self._split, run)
        self._weights /= self._bundles.hedged.worth
        run.prove(relaxed, "lp")
        run.note(cash_prices=prices)
        if run.value == -math.inf:
            # Where every dive met a dead end, only a search of the entire tree can tell.
            solve_milp(self._problem, run, 0.05, _MILP_SECONDS, big_m=True)
            if run.best.moves:
                self._plan.offer(run.best.moves, "milp")
        return relaxed

    def _after_iteration(self, _: Engine, iterate: Iterate) -> bool:
        self._weights = iterate.weights
        try:
            return self._iterate(math.inf)
        except OutOfTime:
            return True

    def _iterate(self, relaxed: float) -> bool:
        """Improve the plan and the bound once each. Says whether to stop."""
        run = self._run
        for work in (self._milps(relaxed), self._plan.improve(2.0 ** min(run.iteration, 8))):
            if any(run.should_stop() for _ in work):
                return True
        run.iteration += 1
        patient = run.clock.limited and not self._falls_back
        if run.stalled(2, _PROGRESS_IN_TIME if patient else _PROGRESS):
            run.stop(_STALLED)
        return bool(run.best.stopped)

    def _milps(self, relaxed: float) -> Iterator[None]:
        """Solve each bundle's MILP under the present weights, the likeliest first. If the LPs' sum
        is known, each MILP lowers the bound at once."""
        split, group = self._split, self._group
        queue, total = np.argsort(-split.chance, kind="stable").tolist(), 0.0
        average = _BRANCH_NODES * 4 ** min(self._run.iteration, 3)
        nodes = average * (len(split) * split.chance).clip(0.3, 10)
        # What a MILP leaves open adds to the bound, so it must be small beside the gap at hand.
        gap = max(self._run.target_gap, min(self._run.gaps or [0.02])) / 20
        for start in range(0, len(queue), size := _BUNDLES_A_BATCH * group.size):
            batch = queue[start : start + size]
            solved = map_jobs(
                group,
                lambda b: self._bundles.milp(b, self._weights[b], min(gap, 0.01), int(nodes[b])),
                batch,
                self._seconds[batch].tolist(),
            )
            for bundle, found in zip(batch, solved, strict=True):
                if found.bound == -math.inf:
                    raise NoSolventPlan
                self._bundles.remember(bundle, found.points)
                self._seconds[bundle] = found.seconds
                total += split.chance[bundle] * found.bound
                if math.isfinite(found.relaxed):
                    relaxed -= split.chance[bundle] * (found.relaxed - found.bound)
            self._run.prove(total if start + size >= len(queue) else relaxed, "weights")
            yield
