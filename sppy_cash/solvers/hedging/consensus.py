"""A plan from PH's consensus alone, as in the textbook: fix it, and solve what follows."""

import math

import numpy as np

from sppy_cash.model.replay import Moves
from sppy_cash.model.shop import Shop
from sppy_cash.ranks import Ranks
from sppy_cash.solvers.decomposition.incumbent import Incumbent
from sppy_cash.solvers.hedging.bundles import Bundles
from sppy_cash.solvers.hedging.engine import Engine

# A mean of solvent plans can be insolvent. These are the shares by which it then orders less and
# borrows more.
_CAUTIONS = (0.0, 1e-4, 1e-3, 4e-3, 0.016, 0.06, 0.25, 1.0)


class Consensus:
    def __init__(self, shop: Shop, bundles: Bundles, best: Incumbent, group: Ranks) -> None:
        self._shop, self._bundles, self._best, self._group = shop, bundles, best, group
        self._caution = 0  # the place of the last that was enough

    def offer(self, engine: Engine) -> None:
        """Call it on all ranks, after an iteration that solved every bundle."""
        agreed, best = self._agreed(engine), self._best
        for caution in range(max(self._caution - 2, 0), len(_CAUTIONS)):
            self._caution = caution
            top = best.replay_top([self._wary(moves, _CAUTIONS[caution]) for moves in agreed])
            if top.shortfall == 0 and math.isfinite(best.complete(top, best.promised, "consensus")):
                return

    def _agreed(self, engine: Engine) -> list[Moves]:
        mine = [self._bundles.follow(*pair) for pair in engine.local("xbars").items()]
        paths = [path for share in self._group.share(mine) for path in share]
        top = []
        for period, nodes in enumerate(engine.split.lineage.T[: self._best.split.depth]):
            eldest = np.unique(nodes, return_index=True)[1]
            top.append(np.vstack([paths[bundle][period] for bundle in eldest]))
        return top

    def _wary(self, moves: Moves, share: float) -> Moves:
        shop = self._shop
        chosen = shop.decisions.read(moves)
        more = share * min(shop.loan_limit, shop.revenue)
        return shop.decisions.changed(
            moves, order=(1 - share) * chosen.order, borrow=chosen.borrow + more
        )
