"""Progressive hedging from start to finish: what is done after each iteration, and when to stop."""

import math
from dataclasses import replace

import numpy as np

from sppy_cash import ranks
from sppy_cash.model.problem import Problem
from sppy_cash.ranks import Ranks
from sppy_cash.solvers.controls import Controls
from sppy_cash.solvers.decomposition.checkpoint import Checkpoint, Snapshot
from sppy_cash.solvers.decomposition.split import Split, checked_depth, natural_depth
from sppy_cash.solvers.hedging.benders import BendersMaster
from sppy_cash.solvers.hedging.bundles import Bundles
from sppy_cash.solvers.hedging.engine import Engine
from sppy_cash.solvers.solution import HELD_BACK, NoSolventPlan, Solution, closed, relative_gap

RHO = 1.0
# The weights' bound costs a round of solves, and the LP above the cut gives a bound for free.
_WEIGHTS_BOUND_EVERY = 5
_PATIENCE = 100
_PATIENCE_AT_LP_OPTIMUM = 10


def solve_hedging(problem: Problem, controls: Controls) -> Solution:
    world = ranks.current()
    checkpoint = Checkpoint(problem, controls, world)
    saved = checkpoint.load()
    search_depth = saved.search_depth if saved else natural_depth(problem.tree, world.size)
    depth = saved.depth if saved else controls.options.depth or search_depth
    split = Split(problem.tree, checked_depth(problem.tree, depth))

    # mpi-sppy needs a bundle for each rank, so any ranks beyond that only wait.
    busy = min(world.size, len(split))
    solution = None
    if world.rank < busy:
        with world.span(0, busy - 1) as group:
            run = _Run(problem, controls, split, min(search_depth, split.depth), group, checkpoint)
            solution = run.solve(saved)
    summary = world.once(lambda: solution and replace(solution, moves=None))
    if summary is None:
        raise NoSolventPlan
    return solution or summary


class _Run:
    def __init__(
        self,
        problem: Problem,
        controls: Controls,
        split: Split,
        search_depth: int,
        group: Ranks,
        checkpoint: Checkpoint,
    ) -> None:
        self._problem, self._controls, self._split = problem, controls, split
        self._group, self._checkpoint = group, checkpoint
        self._search_split = Split(problem.tree, search_depth)
        self._search = BendersMaster(problem, self._search_split, group, controls)
        self._bundles = Bundles(
            problem, split, split.shares(group.size)[group.rank], controls.clock
        )
        self._bound = math.inf
        self._iteration = 0
        self._gaps: list[float] = []
        self._stopped = ""

    def solve(self, saved: Snapshot | None) -> Solution | None:
        """None if the problem is infeasible."""
        rho = self._controls.options.rho or RHO
        engine = Engine(self._split, self._bundles, self._group, rho, self._after_iteration)
        if saved:
            self._resume(saved)
        engine.run(*((saved.weights, saved.hedged) if saved else ()))
        if self._bound == -math.inf:
            return None
        return self._solution(whole=True)

    def _solution(self, whole: bool) -> Solution:
        best, moves = self._search.best, self._search.whole_plan() if whole else None
        opening = self._group.once(lambda: (moves or best.top)[:2])
        return Solution(
            self._bound,
            best.value,
            opening,
            moves,
            self._stopped,
            bundles=len(self._split),
            bound_from="cuts" if self._bound == self._search.bound else "weights",
            plan_from="consensus" if self._search_split.at_leaves else "cuts",
        )

    def _after_iteration(self, engine: Engine) -> bool:
        try:
            if any(self._group.share(engine.insolvent)):
                raise NoSolventPlan
            self._improve(engine)
        except NoSolventPlan:
            self._bound = -math.inf
            return True
        value = self._search.best.value
        self._gaps.append(relative_gap(self._problem.shop, value, self._bound))
        if math.isfinite(self._bound):
            self._controls.record(self._iteration, self._bound, value, self._gaps[-1])
        self._iteration += 1
        self._stopped = max(self._group.share(self._controls.clock.expired)) or self._stalled()
        finished = self._closed() or bool(self._stopped)
        if self._checkpoint.due(self._group, finished):
            self._checkpoint.save(self._snapshot(engine), finished)
        if not finished and math.isfinite(value):
            self._controls.draft(self._group, self._solution)
        return finished

    def _improve(self, engine: Engine) -> None:
        search = self._search
        if len(self._gaps) % _WEIGHTS_BOUND_EVERY == 0:
            self._bound = min(self._bound, engine.weights_bound() * self._problem.shop.revenue)
        cuts, engine.cuts = engine.cuts, []
        if self._search_split.at_leaves:
            self._offer_consensus(engine)
            return
        # Cut deeper than the plan search, PH proves its bound by its weights alone.
        aligned = self._search_split.depth == self._split.depth
        search.propose(cuts if aligned else ())
        if aligned:
            self._bound = min(self._bound, search.bound)
        settled = closed(
            self._problem.shop, search.best.value, search.bound, self._controls.gap / 4
        )
        if not self._closed() and not settled:
            search.try_proposal()

    def _offer_consensus(self, engine: Engine) -> None:
        """Where the tree forks only in its last period, there is no subtree to search."""
        if not self._gaps or any(self._group.share(bool(self._controls.clock.expired))):
            return
        mine = [self._bundles.follow(*pair) for pair in engine.local("xbars").items()]
        paths = [path for share in self._group.share(mine) for path in share]
        top = []
        for period, nodes in enumerate(self._split.lineage.T):
            eldest = [paths[i][period] for i in np.unique(nodes, return_index=True)[1]]
            top.append(np.vstack(eldest))
        self._search.offer(top, {})

    def _closed(self) -> bool:
        return closed(self._problem.shop, self._search.best.value, self._bound, self._controls.gap)

    def _stalled(self) -> str:
        lp_solved = closed(
            self._problem.shop, self._search.promised, self._bound, self._controls.gap / 8
        )
        patience = _PATIENCE_AT_LP_OPTIMUM if lp_solved else _PATIENCE
        if len(self._gaps) <= patience or self._gaps[-1] < 0.98 * self._gaps[-1 - patience]:
            return ""
        return HELD_BACK if lp_solved else f"the gap has not narrowed in {patience} iterations"

    def _snapshot(self, engine: Engine) -> Snapshot | None:
        shares = self._group.collect((engine.local("W"), engine.local("x")))
        moves = self._search.whole_plan()
        if not self._group.first:
            return None
        return Snapshot(
            depth=self._split.depth,
            search_depth=self._search_split.depth,
            iteration=self._iteration,
            bound=self._bound,
            weights=np.array([row for share in shares for row in share[0].values()]),
            hedged=np.array([row for share in shares for row in share[1].values()]),
            futures=self._search.futures,
            moves=moves or (),
        )

    def _resume(self, saved: Snapshot) -> None:
        self._iteration, self._bound = saved.iteration, saved.bound
        self._search.futures[:] = saved.futures
        if saved.moves:
            split = self._search_split
            below = {node: split.moves_below(saved.moves, node) for node in self._search.mine}
            self._search.offer(saved.moves[: split.depth], below)
