"""Progressive hedging from start to finish: what is done after each iteration."""

import math
from dataclasses import replace

import numpy as np

from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Moves
from sppy_cash.model.shop import Shop
from sppy_cash.model.stage import integer_variables
from sppy_cash.solvers.benders.method import CuttingPlanes
from sppy_cash.solvers.checkpoint import Snapshot
from sppy_cash.solvers.cuts import SubtreeCuts
from sppy_cash.solvers.decomposition.incumbent import Incumbent
from sppy_cash.solvers.decomposition.split import Split, checked_depth, natural_depth
from sppy_cash.solvers.hedging.bundles import Bundles
from sppy_cash.solvers.hedging.engine import Engine, on_bundles, setup_seconds
from sppy_cash.solvers.hedging.integer.method import solve_integer
from sppy_cash.solvers.options import MethodOptions
from sppy_cash.solvers.refusals import hindsight_refusal, integer_refusal
from sppy_cash.solvers.run import Run
from sppy_cash.solvers.solution import NoSolventPlan, Solution

RHO = 1.0
# The weights' bound and the consensus's plan each cost a round of solves.
_CHECK_EVERY = 5
# A round of cuts narrows the gap by more than an iteration does, and takes less time.
_ROUNDS_OF_CUTS = 4
# A mean of solvent plans can be insolvent. These are the shares by which it then orders less and
# borrows more.
_CAUTIONS = (0.0, 1e-4, 1e-3, 4e-3, 0.016, 0.06, 0.25, 1.0)


def refuses(shop: Shop, options: MethodOptions) -> str | None:
    return hindsight_refusal(shop) or (integer_refusal(shop, "--plain") if options.plain else None)


def solve(problem: Problem, run: Run) -> Solution:
    if integer_variables(problem.shop):
        return solve_integer(problem, run)
    saved = run.resume()
    search_depth = saved.search_depth if saved else natural_depth(problem.tree, run.group.size)
    depth = saved.depth if saved else run.options.depth or search_depth
    split = Split(problem.tree, checked_depth(problem.tree, depth))
    # The search for a plan needs subtrees below its cut.
    search_depth = min(search_depth, split.depth, max(len(problem.tree.widths) - 1, 1))
    return on_bundles(split, run, lambda: _Hedging(run, split, search_depth, saved).solve())


class _Hedging:
    def __init__(self, run: Run, split: Split, search_depth: int, saved: Snapshot | None) -> None:
        self._run, self._split, self._group, self._saved = run, split, run.group, saved
        self._aligned = search_depth == split.depth
        search = split if self._aligned else Split(split.tree, search_depth)
        self._best = Incumbent(search, run)
        self._bundles = Bundles(run.problem, split, split.share(run.group), run.clock)
        self._caution = 0  # the place in `_CAUTIONS` of the last that was enough
        futures = saved.futures if saved and saved.search_depth == search_depth else ()
        self._cuts = CuttingPlanes(self._best, run, futures)
        self._plain = run.options.plain or search.at_leaves
        if self._aligned:
            self._best.subtrees.borrow_basis = self._bundles.subtree_basis

    def solve(self) -> Solution:
        run, saved, split = self._run, self._saved, self._split
        if saved and saved.moves:
            self._best.offer(saved.moves, "checkpoint")
        setup = setup_seconds(split, self._bundles, len(split) // self._group.size)
        if any(self._group.share(setup > run.clock.left)):
            return run.finish(f"the time limit is too short to set up {len(split):,} bundles")
        rho = run.options.rho or RHO
        engine = Engine(split, self._bundles, self._group, rho, self._after_iteration)
        run.snapshot = lambda: self._snapshot(engine)
        # A checkpoint that Benders began has no weights.
        engine.run(*((saved.weights, saved.hedged) if saved and saved.weights.size else ()))
        cuts = None if self._plain else SubtreeCuts(self._best.split.depth, self._cuts.futures)
        return replace(run.finish(), cuts=cuts)

    def _after_iteration(self, engine: Engine) -> bool:
        if any(self._group.share(engine.insolvent)):
            raise NoSolventPlan
        self._improve(engine)
        return self._best.end_iteration()

    def _improve(self, engine: Engine) -> None:
        run, done = self._run, len(self._run.gaps)
        check = done % _CHECK_EVERY == 0
        if self._plain and done and (check or done == 1) and not run.expired():
            self._offer_consensus(engine)
        if check:
            run.prove(engine.weights_bound() * run.shop.revenue, "weights")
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

    def _offer_consensus(self, engine: Engine) -> None:
        """Fix the consensus and solve what follows, as in the textbook. It needs every bundle."""
        best, agreed = self._best, []
        mine = [self._bundles.follow(*pair) for pair in engine.local("xbars").items()]
        paths = [path for share in self._group.share(mine) for path in share]
        for period, nodes in enumerate(self._split.lineage.T[: best.split.depth]):
            eldest = np.unique(nodes, return_index=True)[1]
            agreed.append(np.vstack([paths[bundle][period] for bundle in eldest]))
        for caution in range(max(self._caution - 2, 0), len(_CAUTIONS)):
            self._caution = caution
            top = best.replay_top([self._cautious(moves, _CAUTIONS[caution]) for moves in agreed])
            if top.shortfall == 0 and math.isfinite(best.complete(top, best.lp_value, "consensus")):
                return

    def _cautious(self, moves: Moves, share: float) -> Moves:
        shop = self._run.shop
        chosen, more = shop.decisions.read(moves), share * min(shop.loan_limit, shop.revenue)
        order, borrow = (1 - share) * chosen.order, chosen.borrow + more
        return shop.decisions.changed(moves, order=order, borrow=borrow)

    def _snapshot(self, engine: Engine) -> Snapshot:
        shares = self._group.collect((engine.local("W"), engine.local("x")))
        weights, hedged = (np.array([row for x in shares for row in x[i].values()]) for i in (0, 1))
        depths = self._split.depth, self._best.split.depth
        return Snapshot(*depths, weights, hedged, self._cuts.futures)
