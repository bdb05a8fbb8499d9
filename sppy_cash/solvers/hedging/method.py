"""Progressive hedging from start to finish: what is done after each iteration."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from sppy_cash.clock import OutOfTime
from sppy_cash.errors import notices
from sppy_cash.model.problem import Problem
from sppy_cash.model.shop import Shop
from sppy_cash.model.stage import integer_variables
from sppy_cash.solvers.benders.method import CuttingPlanes
from sppy_cash.solvers.checkpoint import Snapshot
from sppy_cash.solvers.decomposition.incumbent import Incumbent
from sppy_cash.solvers.decomposition.split import Split, checked_depth, depth_with, natural_depth
from sppy_cash.solvers.extensive import can_finish, close_gap
from sppy_cash.solvers.hedging.bundles import Bundles
from sppy_cash.solvers.hedging.coarse import coarse_start
from sppy_cash.solvers.hedging.consensus import Consensus
from sppy_cash.solvers.hedging.engine import Engine, Iterate, on_bundles, setup_seconds
from sppy_cash.solvers.hedging.integer.method import solve_integer
from sppy_cash.solvers.options import MethodOptions
from sppy_cash.solvers.refusals import hindsight_refusal
from sppy_cash.solvers.run import Run
from sppy_cash.solvers.solution import HELD_BACK, Solution

RHO = 4.0
# Rho moves by this factor, within that range, when one side of the gap is so many times the other.
_RHO_STEP, _RHO_RANGE, _IMBALANCE = 1.5, 30, 3
_MOST_UNCHECKED, _MOST_UNPROVEN = 5, 10  # iterations
# Larger bundles need fewer iterations, but past this size the simplex's time per node grows faster.
_BUNDLE_CELLS = 14_000
_MOST_NATURAL_BUNDLES = 2000
# PH has stalled once so many iterations narrow the gap by less than this share.
_PATIENCE, _PROGRESS = 40, 0.1


def refuses(shop: Shop, options: MethodOptions) -> str | None:
    return hindsight_refusal(shop)


def solve(problem: Problem, run: Run) -> Solution:
    if integer_variables(problem.shop):
        return solve_integer(problem, run)
    saved, tree = run.resume(), problem.tree
    wanted = max(min(problem.cells / _BUNDLE_CELLS, _MOST_NATURAL_BUNDLES), min(run.group.size, 64))
    depth = saved.depth if saved else run.options.depth or depth_with(tree, max(wanted, 4))
    split = Split(tree, checked_depth(tree, depth))
    return on_bundles(split, run, lambda: _Hedging(run, split, saved).solve())


class _Hedging:
    def __init__(self, run: Run, split: Split, saved: Snapshot | None) -> None:
        self._run, self._split, self._best = run, split, Incumbent(split, run)
        self._bundles = Bundles(run.problem, split, split.share(run.group), run.clock)
        self._consensus = Consensus(self._best, self._bundles, run)
        none = np.empty((len(split), 0))
        search_depth = min(split.depth, natural_depth(split.tree))
        # Cuts that Benders saved are passed on, so that either method can go on from the other.
        self._state = saved or Snapshot(split.depth, search_depth, none, none, [])
        self._next_check, self._last_bound = 2, 0

    def solve(self) -> Solution:
        run, split, bundles = self._run, self._split, self._bundles
        if self._state.moves:
            self._best.offer(self._state.moves, "checkpoint")
        setup = setup_seconds(split, bundles, len(split) // run.group.size)
        if any(run.group.share(setup > run.clock.left)):
            return run.finish(f"the time limit is too short to set up {len(split):,} bundles")
        run.snapshot = lambda: self._state
        engine = Engine(split, bundles, run, run.options.rho or RHO, self._after_iteration)
        engine.run(*self._start() or ())
        if run.best.stopped and not (run.closed or run.options.plain or run.expired()):
            self._fall_back()
        return run.finish()

    def _start(self) -> tuple[np.ndarray, np.ndarray] | None:
        run, state, bundles = self._run, self._state, self._bundles
        if state.weights.size:
            return state.weights, state.hedged
        with suppress(OutOfTime):
            if start := run.once(lambda: coarse_start(run.problem, self._split, run.clock)):
                return bundles.from_settled(*start)
        return None

    def _after_iteration(self, engine: Engine, iterate: Iterate) -> bool:
        run, done = self._run, len(self._run.gaps)
        self._state = replace(self._state, weights=iterate.weights, hedged=iterate.consensus)
        self._consensus.replay(iterate.consensus)
        if not done:
            run.prove(engine.weights_bound(), "weights")
        elif done >= self._next_check:
            self._next_check = done + min(2 + done // 8, _MOST_UNCHECKED)
            self._check(engine, iterate, done)
        if run.options.plain:
            return self._best.end_iteration()
        return self._best.end_iteration(_PATIENCE, _PROGRESS)

    def _check(self, engine: Engine, iterate: Iterate, done: int) -> None:
        """Renew the plan and the bound. The bound costs as much as several iterations, so for a
        while it waits for a plan that is near enough to the estimate to close the gap."""
        run = self._run
        allowed = run.target_gap * run.shop.scale(iterate.estimate)
        if not run.closed and iterate.estimate - run.value > allowed / 5:
            self._consensus.solve_below()
        hopeful = iterate.estimate - run.value < 0.7 * allowed
        if not run.closed and (
            hopeful or done >= self._last_bound + _MOST_UNPROVEN or run.past(0.6)
        ):
            run.prove(engine.weights_bound(), "weights")
            self._last_bound = done
            if not run.options.rho:
                engine.scale_rho(self._rho_factor(iterate))

    def _rho_factor(self, iterate: Iterate) -> float:
        """Balance the two sides of the gap: a high rho helps the plan, and a low one the bound."""
        above, below = self._run.bound - iterate.estimate, iterate.estimate - self._run.value
        if below > _IMBALANCE * above and iterate.rho < RHO * _RHO_RANGE:
            return _RHO_STEP
        if above > _IMBALANCE * below and iterate.rho > RHO / _RHO_RANGE:
            return 1 / _RHO_STEP
        return 1.0

    def _fall_back(self) -> None:
        run, state, tree = self._run, self._state, self._split.tree
        depth = min(state.search_depth, len(tree.widths) - 1)
        if not depth:
            return
        if run.group.first:
            notices.warning(
                f"Progressive hedging stalled in iteration {run.iteration - 1}, so it fell back on "
                "Benders' cuts."
            )
        run.stop("")
        run.gaps, run.residuals = [], ()
        futures = state.futures if depth == state.search_depth else ()
        cuts = CuttingPlanes(Incumbent(Split(tree, depth), run), run, futures)
        self._state = replace(state, search_depth=depth, futures=cuts.futures)
        cuts.close_gap()
        if run.best.stopped == HELD_BACK and can_finish(run.problem):
            close_gap(run.problem, run)
