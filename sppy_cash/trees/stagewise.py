"""Trees grown period by period, by sampling or by fewer strata, without listing all scenarios."""

from functools import cache
from heapq import heappop, heappush
from itertools import pairwise
from math import prod

import numpy as np

from sppy_cash.trees.distances import nearest
from sppy_cash.trees.distribution import correlations, strata_means
from sppy_cash.trees.reduction import coordinates, forward
from sppy_cash.trees.strata import pairing
from sppy_cash.trees.tree import AnyTree, Branches, FullTree, Level, ListedTree, distinct, groups

MEAN_TOLERANCE = 0.01


def grow(tree: AnyTree, keep: int, rng: np.random.Generator) -> ListedTree:
    """Sample a tree that branches all along the horizon.

    It has `keep` scenarios, or fewer where the nodes that were drawn have too few children.
    """
    strata, fork = cache(_strata), cache(tree.fork)
    chance, state = np.ones(1), np.zeros(1, np.intp)
    levels = []
    for depth, (period, aim) in enumerate(zip(tree.marginals, _widths(tree, keep), strict=True)):
        most = [len(fork(depth, each).probability) for each in state.tolist()]
        children = allot(chance, aim, most)
        parent = np.repeat(np.arange(len(chance)), children)
        first_child = np.cumsum(children) - children
        share, later = np.empty(len(parent)), np.empty(len(parent), np.intp)
        demand = np.empty((len(parent), period.demand.shape[1]))
        for _, nodes in groups(state * (aim + 1) + children):
            branches = fork(depth, int(state[nodes[0]]))
            for place, members in enumerate(strata(branches, int(children[nodes[0]]))):
                odds, rows = branches.probability[members], first_child[nodes] + place
                taken = members[_systematic(odds, chance[nodes], rng)]
                demand[rows], later[rows] = branches.demand[taken], branches.leads_to[taken]
                share[rows] = odds.sum()
        chance, state = chance[parent] * share, later
        levels.append(Level(parent, chance, _centred(period, demand, chance)))
    return _measured(tuple(levels), tree, rng)


def fresh_paths(scenarios: int, demands: int) -> int:
    """Return how many paths to sample for the distance, given the number of demands in each."""
    return int(np.clip(min(2e9 / scenarios, 5e6) // demands, 100, 4000))


def _widths(tree: AnyTree, keep: int) -> list[int]:
    """Return the node count by period: wide at first, for the first orders, then even growth."""
    counts = [-(-later // earlier) for earlier, later in pairwise((1, *tree.widths))]
    widths, width = [], 1
    for index, count in enumerate(counts):
        to_come = [later for later in counts[index + 1 :] if later > 1]
        if width == 1:
            aim = max(2, keep // 2)
        elif width * count <= keep // 4:
            aim = width * count
        else:
            aim = round(width * (keep / width) ** (1 / (len(to_come) + 1)))
        needed = -(-keep // prod(to_come))
        width = min(max(aim, needed), width * count, keep)
        widths.append(width)
    return widths


def allot(chance: np.ndarray, width: int, most: list[int], least: int = 1) -> np.ndarray:
    """Share `width` children among nodes by their probability, giving each up to its `most`."""
    children, mass = [min(least, limit) for limit in most], chance.tolist()
    claims = sorted((-share / least, node) for node, share in enumerate(mass) if most[node] > least)
    for _ in range(min(width, sum(most)) - sum(children)):
        _, node = heappop(claims)
        children[node] += 1
        if children[node] < most[node]:
            heappush(claims, (-mass[node] / children[node], node))
    return np.array(children)


def _strata(period: Branches, count: int) -> list[np.ndarray]:
    """Return the branches in `count` groups of like demand, each sorted by total demand."""
    order = np.argsort(period.demand.sum(axis=1), kind="stable")
    if count == len(order):
        return list(order[:, None])
    alone = FullTree((period,))
    points, centres = coordinates(alone, np.arange(len(order))), forward(alone, count)
    group, _ = nearest(points, points[centres])
    group[centres] = np.arange(count)
    return [order[group[order] == each] for each in range(count)]


def _systematic(odds: np.ndarray, chance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw a branch for each node by systematic sampling, which keeps the overall proportions."""
    order = rng.permutation(len(chance))
    spot = np.empty(len(chance))
    spot[order] = (np.cumsum(chance[order]) - chance[order] / 2) / chance.sum()
    return np.searchsorted(np.cumsum(odds[:-1]) / odds.sum(), (spot + rng.random()) % 1)


def _centred(period: Branches, demand: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """Return `demand` shifted to each product's mean where it misses, within the period's range."""
    wanted, found = period.probability @ period.demand, chance @ demand
    edge = np.where(found < wanted, period.demand.max(axis=0), period.demand.min(axis=0))
    off = np.abs(found - wanted) > MEAN_TOLERANCE * wanted
    step = np.divide(wanted - found, edge - found, out=np.zeros_like(wanted), where=off)
    return demand + step * (edge - demand)


def fewest_scenarios(tree: FullTree) -> int:
    """Return the fewest scenarios with which no node has one child, and so knows its demand."""
    return prod(min(len(period.probability), 2) for period in tree.outcomes)


def coarsen(tree: FullTree, keep: int, variant: int = 0) -> ListedTree:
    """Build a tree of up to `keep` scenarios. Each `variant` pairs products' strata differently.

    Every node has strata of its own, and so the right mean demand. Scenarios selected from a wide
    tree tell the plan much of what is coming: of a node's sixteen children two are left. Here the
    two are the lower and the upper half of all sixteen.
    """
    fewer = cache(lambda period, count: _fewer(period, count, variant))
    chance, levels = np.ones(1), []
    for depth, period in enumerate(tree.outcomes):
        width = _coarse_width(tree.after(depth, 0), len(chance), keep)
        counts = np.full(len(chance), width // len(chance))
        counts[np.argsort(-chance.round(12), kind="stable")[: width % len(chance)]] += 1
        children = [fewer(period, count) for count in counts.tolist()]
        parent = np.repeat(np.arange(len(chance)), [len(each.demand) for each in children])
        chance = chance[parent] * np.concatenate([each.probability for each in children])
        levels.append(Level(parent, chance, np.vstack([each.demand for each in children])))
    return _measured(tuple(levels), tree, np.random.default_rng(0))


def _coarse_width(rest: FullTree, nodes: int, keep: int) -> int:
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


def _measured(levels: tuple[Level, ...], tree: AnyTree, rng: np.random.Generator) -> ListedTree:
    """Return the levels as a tree, with the mean distance to it from a fresh path of `tree`."""
    kept = ListedTree(levels).paths()
    count = fresh_paths(len(kept), kept[0].size)
    paths, state = np.empty((count, *kept.shape[1:])), np.zeros(count, np.intp)
    for depth in range(kept.shape[1]):
        for each, rows in groups(state):
            fork = tree.fork(depth, each)
            taken = _systematic(fork.probability, np.ones(len(rows)), rng)
            paths[rows, depth], state[rows] = fork.demand[taken], fork.leads_to[taken]
    far = nearest(paths.reshape(count, -1), kept.reshape(len(kept), -1))[1]
    return ListedTree(levels, float(far.mean()))
