"""PH with integer variables. Rounds of rollouts and of the bundles' MILPs take turns."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sppy_cash.clock import OUT_OF_TIME, OutOfTime
from sppy_cash.model.lot_sizing import tightened
from sppy_cash.model.problem import Problem
from sppy_cash.model.program import build_program
from sppy_cash.solvers.checkpoint import Snapshot
from sppy_cash.solvers.decomposition.balancing import map_jobs
from sppy_cash.solvers.decomposition.split import MOST_BUNDLES, Split, checked_depth, first_fork
from sppy_cash.solvers.extensive import solve_milp
from sppy_cash.solvers.fallback import fallback_plan
from sppy_cash.solvers.hedging.engine import Engine, on_bundles
from sppy_cash.solvers.hedging.integer.bundles import IntegerBundles, centred, weights_from_duals
from sppy_cash.solvers.hedging.integer.improvement import Improvement
from sppy_cash.solvers.highs import Lp
from sppy_cash.solvers.run import Run
from sppy_cash.solvers.solution import NoSolventPlan, Solution, mean_demand_bound
from sppy_cash.trees.tree import listed, ordering_nodes

# The first weights are nearly right, and a MILP's solution leaps at any change in them.
RHO = 0.025
# A bundle of average probability may take this many nodes of branch and bound at first, and
# four times as many in each later iteration. A few hundred would prove no more than the root does.
_BRANCH_NODES = 4000
_BUNDLES_A_BATCH = 14
# A bundle with a few orders below its path has a stronger bound than a scenario, for little more.
_ORDERS_BELOW = 3
# An iteration must narrow the gap by this share to be followed by another. With a time limit the
# time is there to be used.
_PROGRESS, _PROGRESS_IN_TIME = 0.1, 0.002
_MILP_SECONDS = 30.0
# Up to this many orders, nodes times products, the entire tree's MILP can beat a stalled run.
_MOST_FINISHED_ORDERS = 150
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
        self._weights = np.zeros((len(split), len(self._bundles.worth)))
        self._seconds = np.sqrt(split.chance)  # of each bundle's MILP: a guess, until measured
        self._hedging = False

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
            if not self._iterate(relaxed):
                rho = run.options.rho or RHO
                engine = Engine(self._split, self._bundles, self._group, rho, self._after_iteration)
                engine.run(self._weights, self._bundles.latest())
            orders = ordering_nodes(self._problem.tree) * len(run.shop.price)
            if run.best.stopped == _STALLED and orders <= _MOST_FINISHED_ORDERS:
                solve_milp(self._problem, run, run.target_gap / 2, _MILP_SECONDS, big_m=False)
                run.should_stop()
        return run.finish(OUT_OF_TIME)

    def _start(self) -> float:
        """Find a first plan, and the weights of the LP. Returns the LP's optimum."""
        run = self._run
        if (first := self._group.once(lambda: fallback_plan(self._problem, run.clock))).moves:
            self._plan.offer(first.moves, first.plan_from)
            run.should_stop()
        self._plan.dive()
        run.should_stop()
        relaxed, self._weights = run.once(self._relaxation)
        if relaxed == -math.inf:
            raise NoSolventPlan
        run.prove(relaxed, "lp")
        if run.value == -math.inf:
            # Where every dive met a dead end, only a search of the entire tree can tell.
            solve_milp(self._problem, run, 0.05, _MILP_SECONDS, big_m=True)
            if run.best.moves:
                self._plan.offer(run.best.moves, "milp")
        return relaxed

    def _relaxation(self) -> tuple[float, np.ndarray]:
        program = tightened(build_program(self._problem), 2)
        lp = Lp(program, self._run.clock)
        if not lp.solve():
            return -math.inf, self._weights
        duals = lp.row_slopes(np.arange(lp.row_count))
        return lp.objective, weights_from_duals(program, duals, self._split) / self._bundles.worth

    def _after_iteration(self, engine: Engine) -> bool:
        if not self._hedging:
            # mpi-sppy's iteration 0 only takes up the weights and the solutions at hand.
            self._hedging = True
            return False
        shares = self._group.share(engine.local("W"))
        weights = np.array([row for share in shares for row in share.values()])
        self._weights = centred(weights, self._split, self._bundles.node_sizes)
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
        if run.stalled(2, _PROGRESS_IN_TIME if run.clock.limited else _PROGRESS):
            run.stop(_STALLED)
        return bool(run.best.stopped)

    def _milps(self, relaxed: float) -> Iterator[None]:
        """Solve each bundle's MILP under the present weights, the likeliest first. If the LPs' sum
        is known, each MILP lowers the bound at once."""
        split, group = self._split, self._group
        queue, total = np.argsort(-split.chance, kind="stable").tolist(), 0.0
        average = _BRANCH_NODES * 4 ** min(self._run.iteration, 3)
        nodes = average * (len(split) * split.chance).clip(0.3, 10)
        gap = max(self._run.target_gap / 2, min(self._run.gaps or [0.02]) / 20)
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
