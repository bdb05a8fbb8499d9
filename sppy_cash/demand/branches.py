"""The branches of each regime: as given, or matched to its distribution."""

from functools import lru_cache

import numpy as np

from sppy_cash.case.schema import Case
from sppy_cash.demand.fidelity import branch_warning, moment_miss
from sppy_cash.errors import InputError, notices
from sppy_cash.trees.distribution import Distribution, regime_distribution
from sppy_cash.trees.matching import branch_count, match
from sppy_cash.trees.tree import Branches

MAX_MATCHED = 60_000  # branches times products


def regime_branches(case: Case, name: str) -> Branches:
    """Read-only, and the same object for the same content, whatever else differs in the case."""
    regime, settings = case.demand.regimes[name], case.tree
    distribution = None if regime.branches else regime_distribution(case, name)
    if distribution is None:
        return _given(regime.probabilities, regime.branches)
    return _matched(name, distribution, settings.branches, settings.kurtosis, settings.seed)


@lru_cache(maxsize=1024)
def _given(probabilities: tuple[float, ...], demand: tuple[tuple[float, ...], ...]) -> Branches:
    return _distinct(Branches(np.array(probabilities), np.array(demand)))


@lru_cache(maxsize=1024)
def _matched(
    name: str, distribution: Distribution, count: int | None, kurtosis: bool, seed: int
) -> Branches:
    count, products = count or branch_count(distribution, kurtosis), len(distribution.uncertain)
    if count * products > MAX_MATCHED:
        raise InputError(
            f"demand.regimes.{name}: {count} branches of {products} products are too many to "
            f"match. Set tree.branches to at most {MAX_MATCHED // products}."
        )
    branches = _distinct(match(distribution, count, kurtosis, seed))
    # A wrong spread changes the plan, so every command mentions it, and not `tree` alone.
    if miss := moment_miss("variance", distribution.moments[1], branches, tolerance=0.1):
        notices.warning(branch_warning(name, miss, branches))
    return branches


def _distinct(branches: Branches) -> Branches:
    """Without impossible branches, and with equal ones merged: they are one history."""
    possible = branches.probability > 0
    demand, chance = branches.demand[possible], branches.probability[possible]
    _, firsts, kind = np.unique(demand, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    chance, demand = np.bincount(kind.ravel(), chance)[order] / chance.sum(), demand[firsts[order]]
    chance.flags.writeable = demand.flags.writeable = False
    return Branches(chance, demand)
