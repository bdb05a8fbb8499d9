"""What a policy file holds of SDDP. The branches are in it, so that a policy outlives changes to
moment matching."""

from collections.abc import Mapping
from itertools import chain, pairwise
from typing import Any

import numpy as np

from sppy_cash.model.problem import Problem
from sppy_cash.model.shop import Shop
from sppy_cash.solvers.sddp.stages import Futures, lattice_of
from sppy_cash.solvers.stored_cuts import keys_of, pack_cuts, unpack_cuts
from sppy_cash.trees.tree import Fork, FullTree, Lattice, MarkovTree


def pack_policy(
    problem: Problem, futures: Futures, guarded: bool
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    lattice = lattice_of(problem)
    forks = list(chain(*lattice))
    return {"states": keys_of(problem.shop, problem.shop.states), "guarded": guarded}, {
        "regime_counts": np.array([len(period) for period in lattice]),
        "branch_counts": np.array([len(fork.probability) for fork in forks]),
        "branches": np.vstack([np.column_stack([f.probability, f.demand]) for f in forks]),
        "leads_to": np.concatenate([fork.leads_to for fork in forks]),
        **pack_cuts(list(chain(*futures))),
    }


def unpack_policy(
    shop: Shop, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> tuple[Problem, Futures]:
    lattice, cuts = _stored_lattice(shop, arrays), iter(unpack_cuts(shop, header, arrays))
    if len(arrays["cut_counts"]) != 2 * sum(map(len, lattice[1:])):
        raise ValueError("its periods do not match its case")
    independent = all(len(period) == 1 for period in lattice)
    tree = FullTree(tuple(chain(*lattice))) if independent else MarkovTree(lattice)
    return Problem.of(shop, tree), [[next(cuts) for _ in period] for period in lattice[1:]]


def _stored_lattice(shop: Shop, arrays: Mapping[str, np.ndarray]) -> Lattice:
    """Return the lattice in a policy file. Format 1 has one regime a period."""
    rows, counts = arrays["branches"], arrays["branch_counts"]
    leads_to = arrays.get("leads_to", np.zeros(len(rows), np.intp))
    regimes = arrays.get("regime_counts", np.ones(len(counts), np.intp))
    if rows.shape != (counts.sum(), 1 + len(shop.price)) or len(leads_to) != len(rows):
        raise ValueError("its demand does not match its case")
    if len(regimes) != shop.periods or regimes.sum() != len(counts) or regimes.min() < 1:
        raise ValueError("its periods do not match its case")
    blocks = zip(*(np.split(each, counts.cumsum()[:-1]) for each in (rows, leads_to)), strict=True)
    forks = [Fork(block[:, 0], block[:, 1:], later) for block, later in blocks]
    if rows.min() < 0 or any(abs(fork.probability.sum() - 1) > 1e-6 for fork in forks):
        raise ValueError("its demand is negative, or its probabilities do not sum to 1")
    lattice = tuple(tuple(forks[a:b]) for a, b in pairwise([0, *regimes.cumsum()]))
    for period, later in pairwise(lattice):
        if not all(set(fork.leads_to) <= set(range(len(later))) for fork in period):
            raise ValueError("a branch leads to a regime that it lacks")
    return lattice
