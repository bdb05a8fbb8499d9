"""From PH's consensus to a plan. The consensus is a mean of solvent plans, but need not be one."""

import math
from contextlib import suppress

import numpy as np

from sppy_cash.clock import OutOfTime
from sppy_cash.model.replay import Ledger, Moves
from sppy_cash.solvers.decomposition.incumbent import Incumbent
from sppy_cash.solvers.decomposition.subtrees import Visit
from sppy_cash.solvers.hedging.bundles import Bundles
from sppy_cash.solvers.run import Run

# The shares by which an insolvent consensus orders less and borrows more.
_CAUTIONS = (0.0, 1e-4, 1e-3, 4e-3, 0.016, 0.06, 0.25, 1.0)


class Consensus:
    """Offers the consensus as a plan. Call its methods on all ranks."""

    def __init__(self, best: Incumbent, bundles: Bundles, run: Run) -> None:
        self._best, self._bundles, self._run, self._split = best, bundles, run, best.split
        self._mine = best.split.share(run.group)
        self._agreed: list[Moves] = []
        self._caution = 0  # the place in `_CAUTIONS` of the last that was enough

    def replay(self, consensus: np.ndarray) -> None:
        """Follow the consensus, and below it what each bundle last chose. That takes no solve."""
        latest, split = self._bundles.latest, self._split
        mine = [
            (self._bundles.follow(bundle, consensus[bundle]), latest[bundle].cash_prices)
            for bundle in self._mine
            if bundle in latest
        ]
        solved = [pair for share in self._run.group.share(mine) for pair in share]
        if len(solved) < len(split):
            return
        paths, prices = zip(*solved, strict=True)
        self._run.note(cash_prices=split.chance @ np.array(prices))
        self._agreed = [
            np.vstack([paths[bundle][period] for bundle in np.unique(nodes, return_index=True)[1]])
            for period, nodes in enumerate(split.lineage.T)
        ]
        below = {bundle: latest[bundle].below for bundle in self._mine}
        self._best.offer_parts(self._best.replay_top(self._agreed), below, "consensus")

    def solve_below(self) -> None:
        """Fix the consensus that was last replayed, and solve what follows it."""
        for caution in range(max(self._caution - 2, 0), len(_CAUTIONS)):
            if self._run.expired():
                return
            self._caution = caution
            moves = [self._cautious(each, _CAUTIONS[caution]) for each in self._agreed]
            top = self._best.replay_top(moves)
            if top.shortfall == 0 and math.isfinite(self._completed(top)):
                return

    def _completed(self, top: Ledger) -> float:
        best = self._best
        if self._split.at_leaves:
            return best.offer_parts(top, {}, "consensus")
        visits = dict.fromkeys(self._mine, Visit())
        with suppress(OutOfTime):
            for bundle in self._mine:
                visits[bundle] = self._bundles.solve_below(bundle, top)
                if visits[bundle].lp_value == -math.inf:
                    break
        return best.settle(top, visits, self._run.bound, "consensus")

    def _cautious(self, moves: Moves, share: float) -> Moves:
        shop = self._run.shop
        chosen, more = shop.decisions.read(moves), share * min(shop.loan_limit, shop.revenue)
        order, borrow = (1 - share) * chosen.order, chosen.borrow + more
        return shop.decisions.changed(moves, order=order, borrow=borrow)
