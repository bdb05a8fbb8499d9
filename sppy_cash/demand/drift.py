"""Regimes whose level drifts with past demand, so that no two subtrees are alike."""

from functools import lru_cache

import numpy as np

from sppy_cash.case.demand import Drift
from sppy_cash.case.fields import MAX_AMOUNT, refuse
from sppy_cash.demand.given import ListedDemand
from sppy_cash.demand.regimes import PatternedRegimes
from sppy_cash.trees.tree import Branches, FullTree, Level, ListedTree

MAX_DEMANDS = 10_000_000  # nodes times products


class DriftingRegimes(ListedDemand):
    description = "the scenarios of the drifting tree"

    @property
    def regimes(self) -> tuple[str, ...]:
        return PatternedRegimes(self.case).regimes

    @property
    def tree(self) -> ListedTree:
        return _drifted(PatternedRegimes(self.case).tree.outcomes, self.case.demand.drift)


@lru_cache(maxsize=2)
def _drifted(outcomes: tuple[Branches, ...], drift: Drift) -> ListedTree:
    """Scale each branch by its parent's level, which is 1 at the root, and round it."""
    products = outcomes[0].demand.shape[1]
    _check_size(FullTree(outcomes).widths, products)
    level, chance, levels = np.ones((1, products)), np.ones(1), []
    for number, period in enumerate(outcomes, 1):
        parent = np.arange(len(chance)).repeat(len(period.probability))
        chance = np.outer(chance, period.probability).ravel()
        demand = np.rint(level[:, None] * period.demand).reshape(-1, products)
        if not demand.max() <= MAX_AMOUNT:
            refuse(
                "demand.drift",
                f"demand passes {MAX_AMOUNT:g} in period {number}. Lower demand.drift.response.",
            )
        parent.flags.writeable = chance.flags.writeable = demand.flags.writeable = False
        levels.append(Level(parent, chance, demand))
        if number < len(outcomes):
            mean = period.probability @ period.demand
            surprise = np.divide(period.demand, mean, np.ones(period.demand.shape), where=mean > 0)
            level = level[:, None] ** drift.persistence * surprise**drift.response
            level = level.reshape(-1, products)
    return ListedTree(tuple(levels))


def _check_size(widths: tuple[int, ...], products: int) -> None:
    nodes = 0
    for fitting, width in enumerate(widths):
        if (nodes := nodes + width) * products > MAX_DEMANDS:
            refuse(
                "demand.drift",
                f"the tree of {len(widths)} periods is too large: every node is made before any "
                f"reduction, and the limit is {MAX_DEMANDS:,} nodes times products. Give "
                f"--periods {fitting} or fewer, or fewer branches.",
            )
