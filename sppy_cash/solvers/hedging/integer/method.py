"""Whole-number PH from start to finish. Rounds of rollouts and of the bundles' MILPs take turns."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sppy_cash import ranks
from sppy_cash.model.lot_sizing import tightened
from sppy_cash.model.problem import Problem
from sppy_cash.model.program import build_program
from sppy_cash.ranks import Ranks
from sppy_cash.solvers.cautious import cautious_plan
from sppy_cash.solvers.controls import OUT_OF_TIME, Controls, OutOfTime
from sppy_cash.solvers.decomposition.checkpoint import Checkpoint, Snapshot
from sppy_cash.solvers.decomposition.split import MOST_BUNDLES, Split, checked_depth
from sppy_cash.solvers.hedging.engine import Engine
from sppy_cash.solvers.hedging.integer.bundles import IntegerBundles
from sppy_cash.solvers.hedging.integer.improvement import Rollouts
from sppy_cash.solvers.hedging.integer.sharing import dealt
from sppy_cash.solvers.hedging.integer.weights import centred, weights_from_duals
from sppy_cash.solvers.highs import Lp
from sppy_cash.solvers.repair import solve_exactly
from sppy_cash.solvers.solution import (
    NoSolventPlan,
    Solution,
    believable,
    closed,
    mean_demand_bound,
    relative_gap,
)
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
# Up to this many orders, nodes times products, the whole tree's MILP can beat a stalled run.
_MOST_FINISHED_ORDERS = 150
_STALLED = "the gap that whole numbers leave has stopped narrowing"


def solve_integer(problem: Problem, controls: Controls) -> Solution:
    world, problem = ranks.current(), replace(problem, tree=listed(problem.tree))
    checkpoint = Checkpoint(problem, controls, world)
    saved = checkpoint.load()
    depth = saved.depth if saved else controls.options.depth or _natural_depth(problem)
    split = Split(problem.tree, checked_depth(problem.tree, depth))
    # mpi-sppy needs a bundle for each rank, so any ranks beyond that only wait.
    busy, solution = min(world.size, len(split)), None
    if world.rank < busy:
        with world.span(0, busy - 1) as group, suppress(NoSolventPlan):
            solution = _Run(problem, controls, split, group, checkpoint).solve(saved)
    solution = world.once(lambda: solution)
    if solution is None:
        raise NoSolventPlan
    return solution


def _natural_depth(problem: Problem) -> int:
    widths = problem.tree.widths
    fitting = [
        depth
        for depth, width in enumerate(widths, 1)
        if width <= MOST_BUNDLES and sum(widths[depth - 1 : -1]) >= _ORDERS_BELOW * width
    ]
    return max([*fitting, next((d for d, width in enumerate(widths, 1) if width > 1), 1)])


class _Run:
    def __init__(
        self,
        problem: Problem,
        controls: Controls,
        split: Split,
        group: Ranks,
        checkpoint: Checkpoint,
    ) -> None:
        self._problem, self._controls, self._split = problem, controls, split
        self._group, self._checkpoint, self._shop = group, checkpoint, problem.shop
        self._plan = Rollouts(problem, controls.clock, group)
        self._bundles = IntegerBundles(
            problem, split, split.shares(group.size)[group.rank], controls.clock
        )
        self._bound, self._bound_from = mean_demand_bound(problem), "mean demand"
        self._weights = np.zeros((len(split), len(self._bundles.worth)))
        self._seconds = np.sqrt(split.chance)  # of each bundle's MILP: a guess, until measured
        self._iteration, self._stopped, self._hedging = 0, "", False
        self._gaps: list[float] = []

    def solve(self, saved: Snapshot | None) -> Solution:
        with suppress(OutOfTime):
            relaxed = self._resume(saved) if saved else self._start()
            if not self._iterate(relaxed):
                rho = self._controls.options.rho or RHO
                engine = Engine(self._split, self._bundles, self._group, rho, self._after_iteration)
                engine.run(self._weights, self._bundles.latest())
            if self._stopped == _STALLED:
                self._finish_small_tree()
        self._save(finished=True)
        return self._solution(max(self._group.share(self._controls.clock.expired)) or self._stopped)

    def _start(self) -> float:
        """A first plan, and the weights of the LP, whose optimum is returned."""
        if (cautious := self._group.once(lambda: cautious_plan(self._problem))).moves:
            self._plan.offer(cautious.moves, cautious.plan_from)
            self._report()
        self._plan.dive()
        self._report()
        found = self._group.once(self._relaxation)
        if found is None:
            raise OutOfTime
        relaxed, self._weights = found
        if relaxed == -math.inf:
            raise NoSolventPlan
        self._prove(relaxed, "lp")
        if self._plan.ledger is None:
            self._ask_the_milp()
        return relaxed

    def _relaxation(self) -> tuple[float, np.ndarray] | None:
        with suppress(OutOfTime):
            program = tightened(build_program(self._problem), 2)
            lp = Lp(program, self._controls.clock)
            if not lp.solve():
                return -math.inf, self._weights
            duals = lp.row_slopes(np.arange(lp.row_count))
            weights = weights_from_duals(program, duals, self._split) / self._bundles.worth
            return lp.objective, weights
        return None

    def _ask_the_milp(self) -> None:
        """Where every dive met a dead end, only a search of the whole tree can tell."""
        bound = self._search_whole_tree(0.05, big_m=True)
        if bound == -math.inf:
            raise NoSolventPlan
        self._prove(bound, "milp")

    def _finish_small_tree(self) -> None:
        if ordering_nodes(self._problem.tree) * len(self._shop.price) > _MOST_FINISHED_ORDERS:
            return
        bound = self._search_whole_tree(self._controls.gap / 2, big_m=False)
        if self._plan.ledger and believable(self._shop, self._plan.value, bound):
            self._prove(bound, "milp")
        self._report()

    def _search_whole_tree(self, gap: float, *, big_m: bool) -> float:
        """Offer the MILP's plan, and return its bound."""
        clock = self._controls.clock
        ledger, bound = self._group.once(
            lambda: solve_exactly(self._problem, clock, gap, _MILP_SECONDS, big_m=big_m)
        )
        if ledger:
            self._plan.offer(ledger.moves, "milp")
        return bound

    def _resume(self, saved: Snapshot) -> float:
        self._iteration = saved.iteration
        if saved.weights.shape != self._weights.shape or not saved.weights.any():
            relaxed = self._start()
        else:
            relaxed, self._weights = math.inf, saved.weights
        self._prove(saved.bound, "checkpoint")
        if saved.moves:
            self._plan.offer(saved.moves, "checkpoint")
        return relaxed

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
            self._stopped = OUT_OF_TIME
            return True

    def _iterate(self, relaxed: float) -> bool:
        """Improve the plan and the bound once each. Says whether to stop."""
        for work in (self._milps(relaxed), self._plan.improve(2.0 ** min(self._iteration, 8))):
            for _ in work:
                self._report()
                if self._closed():
                    return True
        self._iteration += 1
        self._gaps.append(relative_gap(self._shop, self._plan.value, self._bound))
        progress = _PROGRESS_IN_TIME if math.isfinite(self._controls.clock.left) else _PROGRESS
        if len(self._gaps) > 2 and not self._gaps[-1] < (1 - progress) * self._gaps[-3]:
            self._stopped = _STALLED
        return bool(self._stopped) or self._closed()

    def _milps(self, relaxed: float) -> Iterator[None]:
        """Each bundle's MILP under the present weights, the likeliest first. If the LPs' sum is
        known, each MILP lowers the bound at once."""
        split, group = self._split, self._group
        queue, total = np.argsort(-split.chance, kind="stable").tolist(), 0.0
        nodes = (
            _BRANCH_NODES * 4 ** min(self._iteration, 3) * (len(split) * split.chance).clip(0.3, 10)
        )
        gap = max(self._controls.gap / 2, min(self._gaps or [0.02]) / 20)
        for start in range(0, len(queue), size := _BUNDLES_A_BATCH * group.size):
            batch = queue[start : start + size]
            solved = dealt(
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
            self._prove(total if start + size >= len(queue) else relaxed, "weights")
            yield

    def _prove(self, bound: float, source: str) -> None:
        if bound < self._bound:
            self._bound, self._bound_from = float(bound), source

    def _closed(self) -> bool:
        return closed(self._shop, self._plan.value, self._bound, self._controls.gap)

    def _report(self) -> None:
        value = self._plan.value
        gap = relative_gap(self._shop, value, self._bound)
        self._controls.record(self._iteration, self._bound, value, gap)
        self._save(finished=False)
        if self._plan.ledger:
            self._controls.draft(self._group, lambda _: self._solution(""))

    def _save(self, *, finished: bool) -> None:
        if self._checkpoint.due(self._group, finished) and self._group.first:
            depth, moves = self._split.depth, self._plan.ledger.moves if self._plan.ledger else ()
            snapshot = Snapshot(
                depth,
                depth,
                self._iteration,
                self._bound,
                self._weights,
                0 * self._weights,
                [],
                moves,
            )
            self._checkpoint.save(snapshot, finished)

    def _solution(self, stopped: str) -> Solution:
        moves = self._plan.ledger.moves if self._plan.ledger else ()
        return Solution(
            self._bound,
            self._plan.value,
            moves[:2],
            moves or None,
            stopped or OUT_OF_TIME,
            bundles=len(self._split),
            bound_from=self._bound_from,
            plan_from=self._plan.source,
        )
