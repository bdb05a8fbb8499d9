"""The branches of each regime."""

import numpy as np

from sppy_cash.case.schema import Case
from sppy_cash.trees.tree import Branches, FullTree


def regime_branches(case: Case, name: str) -> Branches:
    regime = case.demand.regimes[name]
    chance = np.array(regime.probabilities)
    possible = chance > 0
    return Branches(chance[possible] / chance.sum(), np.array(regime.branches)[possible])


def full_tree(case: Case) -> FullTree:
    """The case's tree before any reduction."""
    regimes = {name: regime_branches(case, name) for name in dict.fromkeys(case.pattern)}
    return FullTree(tuple(regimes[name] for name in case.pattern))
