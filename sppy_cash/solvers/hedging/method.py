"""Progressive hedging from start to finish: what is done after each iteration."""

from dataclasses import replace

import numpy as np

from sppy_cash import ranks
from sppy_cash.model.problem import Problem
from sppy_cash.ranks import Ranks
from sppy_cash.solvers.benders.search import CuttingPlanes
from sppy_cash.solvers.controls import Controls
from sppy_cash.solvers.cuts import SubtreeCuts
from sppy_cash.solvers.decomposition.checkpoint import Checkpoint, Snapshot
from sppy_cash.solvers.decomposition.incumbent import Incumbent
from sppy_cash.solvers.decomposition.run import Run
from sppy_cash.solvers.decomposition.split import Split, checked_depth, natural_depth
from sppy_cash.solvers.hedging.bundles import Bundles
from sppy_cash.solvers.hedging.consensus import Consensus
from sppy_cash.solvers.hedging.engine import Engine, setup_seconds
from sppy_cash.solvers.solution import NoSolventPlan, Solution

RHO = 1.0
# The weights' bound and the consensus's plan each cost a round of solves.
_CHECK_EVERY = 5
# A round of cuts narrows the gap by more than an iteration does, and takes less time.
_ROUNDS_OF_CUTS = 4


def solve_hedging(problem: Problem, controls: Controls) -> Solution:
    world = ranks.current()
    checkpoint = Checkpoint(problem, controls, world)
    saved = checkpoint.load()
    search_depth = saved.search_depth if saved else natural_depth(problem.tree, world.size)
    depth = saved.depth if saved else controls.options.depth or search_depth
    split = Split(problem.tree, checked_depth(problem.tree, depth))
    # The search for a plan needs subtrees below its cut.
    search_depth = min(search_depth, split.depth, max(len(problem.tree.widths) - 1, 1))

    # mpi-sppy needs a bundle for each rank, so any ranks beyond that only wait.
    busy = min(world.size, len(split))
    solution = None
    if world.rank < busy:
        with world.span(0, busy - 1) as group:
            hedging = _Hedging(problem, controls, split, search_depth, group, checkpoint, saved)
            solution = hedging.solve()
    summary = world.once(lambda: solution and replace(solution, moves=None))
    if summary is None:
        raise NoSolventPlan
    return solution or summary


class _Hedging:
    def __init__(
        self,
        problem: Problem,
        controls: Controls,
        split: Split,
        search_depth: int,
        group: Ranks,
        checkpoint: Checkpoint,
        saved: Snapshot | None,
    ) -> None:
        self._shop, self._controls, self._split = problem.shop, controls, split
        self._group, self._saved = group, saved
        self._aligned = search_depth == split.depth
        search = split if self._aligned else Split(problem.tree, search_depth)
        self._best = Incumbent(problem, search, group, controls)
        self._run = Run(problem, controls, group, self._best, checkpoint, len(split))
        mine = split.shares(group.size)[group.rank]
        self._bundles = Bundles(problem, split, mine, controls.clock)
        self._consensus = Consensus(problem.shop, self._bundles, self._best, group)
        futures = saved.futures if saved and saved.search_depth == search_depth else ()
        self._cuts = CuttingPlanes(problem, self._best, group, controls, futures)
        self._plain = controls.options.plain or search.at_leaves
        if self._aligned:
            self._best.subtrees.borrow_basis = self._bundles.subtree_basis
        self._insolvent = False

    def solve(self) -> Solution | None:
        """None if the problem is infeasible."""
        rho, saved = self._controls.options.rho or RHO, self._saved
        if saved:
            self._run.resume(saved)
        setup = setup_seconds(self._split, self._bundles, len(self._split) // self._group.size)
        if any(self._group.share(setup > self._controls.clock.left)):
            why = f"the time limit is too short to set up {len(self._split):,} bundles"
            why = "interrupted" if self._run.expired() == "interrupted" else why
            return replace(self._run.solution(self._controls.all_moves), stopped=why)
        engine = Engine(self._split, self._bundles, self._group, rho, self._after_iteration)
        # A checkpoint that Benders began has no weights.
        engine.run(*((saved.weights, saved.hedged) if saved and saved.weights.size else ()))
        if self._insolvent:
            return None
        cuts = None if self._plain else SubtreeCuts(self._best.split.depth, self._cuts.futures)
        return replace(self._run.solution(self._controls.all_moves), cuts=cuts)

    def _after_iteration(self, engine: Engine) -> bool:
        try:
            if any(self._group.share(engine.insolvent)):
                raise NoSolventPlan
            self._improve(engine)
        except NoSolventPlan:
            self._insolvent = True
            return True
        return self._run.end_iteration(lambda: self._snapshot(engine))

    def _improve(self, engine: Engine) -> None:
        run, done = self._run, len(self._run.gaps)
        check = done % _CHECK_EVERY == 0
        if self._plain and done and (check or done == 1) and not run.expired():
            self._consensus.offer(engine)
        if check:
            run.prove(engine.weights_bound() * self._shop.revenue, "weights")
        cuts, engine.cuts = engine.cuts, []
        if self._plain:
            return
        if self._aligned:
            self._cuts.learn(cuts)
        for _ in range(_ROUNDS_OF_CUTS):
            if run.closed or self._cuts.within(0.25) or run.expired():
                return
            self._cuts.round()
            # Cut deeper than the plan search, PH proves its bound by its weights alone.
            if self._aligned:
                if self._cuts.within(1):
                    self._cuts.polish()
                run.prove(self._cuts.bound, self._cuts.bound_from)

    def _snapshot(self, engine: Engine) -> Snapshot | None:
        shares = self._group.collect((engine.local("W"), engine.local("x")))
        moves = self._best.gathered()
        if not self._group.first:
            return None
        return Snapshot(
            depth=self._split.depth,
            search_depth=self._best.split.depth,
            iteration=self._run.iteration,
            bound=self._run.bound,
            weights=np.array([row for share in shares for row in share[0].values()]),
            hedged=np.array([row for share in shares for row in share[1].values()]),
            futures=self._cuts.futures,
            moves=moves or (),
        )
