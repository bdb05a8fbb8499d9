"""A small tree in which every node has strata of its own, and so the right mean demand.

Scenarios selected from a wide tree tell the plan much of what is coming: of a node's sixteen
children two are left. Here the two are the lower and the upper half of all sixteen.
"""

from functools import cache
from math import prod

import numpy as np

from sppy_cash.trees.distribution import correlations, strata_means
from sppy_cash.trees.stagewise import sampled_distance
from sppy_cash.trees.strata import pairing
from sppy_cash.trees.tree import Branches, FullTree, Level, ListedTree, distinct


def fewest_scenarios(tree: FullTree) -> int:
    """Return the fewest scenarios with which no node has one child, and so knows its demand."""
    return prod(min(len(period.probability), 2) for period in tree.outcomes)


def coarsen(tree: FullTree, keep: int, variant: int = 0) -> ListedTree:
    """Build a tree of up to `keep` scenarios. Each `variant` pairs products' strata differently."""
    fewer = cache(lambda period, count: _fewer(period, count, variant))
    chance, levels = np.ones(1), []
    for depth, period in enumerate(tree.outcomes):
        width = _width(tree.after(depth, 0), len(chance), keep)
        counts = np.full(len(chance), width // len(chance))
        counts[np.argsort(-chance.round(12), kind="stable")[: width % len(chance)]] += 1
        children = [fewer(period, count) for count in counts.tolist()]
        parent = np.repeat(np.arange(len(chance)), [len(each.demand) for each in children])
        chance = chance[parent] * np.concatenate([each.probability for each in children])
        levels.append(Level(parent, chance, np.vstack([each.demand for each in children])))
    paths = ListedTree(tuple(levels)).paths()
    return ListedTree(tuple(levels), sampled_distance(tree, paths, np.random.default_rng(0)))


def _width(rest: FullTree, nodes: int, keep: int) -> int:
    """Return the next period's node count: the most at the first fork, then even growth."""
    later = rest.after(1, 0)
    most = min(nodes * len(rest.outcomes[0].probability), keep // fewest_scenarios(later))
    if nodes == 1:
        return most
    forks = sum(len(period.probability) > 1 for period in later.outcomes)
    even = round(nodes * (keep / nodes) ** (1 / (forks + 1)))
    return min(max(even, 2 * nodes, -(-keep // (1, *later.widths)[-1])), most)


def _fewer(period: Branches, count: int, variant: int) -> Branches:
    if count == len(period.probability) and not variant:
        return period
    varying = np.flatnonzero(np.ptp(period.demand, axis=0))
    ranks = pairing(count, len(varying), correlations(period)[varying][:, varying], variant)
    demand = np.tile(period.demand[0], (count, 1))
    for product, rank in zip(varying, ranks.T, strict=True):
        means = strata_means(period.demand[:, product], period.probability, count)
        demand[:, product] = means[rank]
    return distinct(Branches(np.full(count, 1 / count), demand))
