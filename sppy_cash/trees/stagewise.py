"""Trees grown period by period, for horizons whose scenarios cannot be listed."""

from functools import cache
from heapq import heappop, heappush
from math import prod

import numpy as np

from sppy_cash.trees.distances import coordinates, nearest
from sppy_cash.trees.reduction import forward
from sppy_cash.trees.tree import Branches, FullTree, Level, ListedTree

MEAN_TOLERANCE = 0.01


def grow(tree: FullTree, keep: int, rng: np.random.Generator) -> ListedTree:
    """A tree of exactly `keep` scenarios that branches all along the horizon."""
    strata = cache(_strata)
    chance = np.ones(1)
    levels = []
    for period, width in zip(tree.outcomes, _widths(tree, keep), strict=True):
        children = _children(chance, width, len(period.probability))
        parent = np.repeat(np.arange(len(chance)), children)
        eldest = np.cumsum(children) - children
        branch, share = np.empty(width, np.intp), np.empty(width)
        for count in np.unique(children):
            nodes = np.flatnonzero(children == count)
            for place, members in enumerate(strata(period, int(count))):
                odds = period.probability[members]
                branch[eldest[nodes] + place] = members[_deal(odds, chance[nodes], rng)]
                share[eldest[nodes] + place] = odds.sum()
        chance = chance[parent] * share
        levels.append(Level(parent, chance, _centred(period, period.demand[branch], chance)))
    paths = ListedTree(tuple(levels)).paths()
    return ListedTree(tuple(levels), _distance(tree, paths.reshape(keep, -1), rng))


def fresh_paths(scenarios: int, demands: int) -> int:
    """How many paths measure the distance, given the demands in each."""
    return int(np.clip(min(2e9 / scenarios, 5e6) // demands, 100, 4000))


def _widths(tree: FullTree, keep: int) -> list[int]:
    """Nodes by period: all branches at first, as they decide the first orders, then growth."""
    counts = [len(period.probability) for period in tree.outcomes]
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


def _children(chance: np.ndarray, width: int, most: int) -> np.ndarray:
    """How many children each node gets: the likelier, the more."""
    children, mass = [1] * len(chance), chance.tolist()
    claims = sorted((-share, node) for node, share in enumerate(mass))
    for _ in range(width - len(chance)):
        _, node = heappop(claims)
        children[node] += 1
        if children[node] < most:
            heappush(claims, (-mass[node] / children[node], node))
    return np.array(children)


def _strata(period: Branches, count: int) -> list[np.ndarray]:
    """The branches in `count` groups of like demand, each sorted by total demand."""
    order = np.argsort(period.demand.sum(axis=1), kind="stable")
    if count == len(order):
        return list(order[:, None])
    alone = FullTree((period,))
    points, centres = coordinates(alone, np.arange(len(order))), forward(alone, count)
    group, _ = nearest(points, points[centres])
    group[centres] = np.arange(count)
    return [order[group[order] == each] for each in range(count)]


def _deal(odds: np.ndarray, chance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A branch for each node: random for any one, and in the right proportions over all."""
    order = rng.permutation(len(chance))
    spot = np.empty(len(chance))
    spot[order] = (np.cumsum(chance[order]) - chance[order] / 2) / chance.sum()
    return np.searchsorted(np.cumsum(odds[:-1]) / odds.sum(), (spot + rng.random()) % 1)


def _centred(period: Branches, demand: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """Where few nodes miss a product's mean, move them to it, within the branches' range."""
    wanted, found = period.probability @ period.demand, chance @ demand
    edge = np.where(found < wanted, period.demand.max(axis=0), period.demand.min(axis=0))
    off = np.abs(found - wanted) > MEAN_TOLERANCE * wanted
    step = np.divide(wanted - found, edge - found, out=np.zeros_like(wanted), where=off)
    return demand + step * (edge - demand)


def _distance(tree: FullTree, kept: np.ndarray, rng: np.random.Generator) -> float:
    """The mean distance from a fresh path of the full tree to the nearest scenario."""
    count = fresh_paths(*kept.shape)
    steps = [
        period.demand[_deal(period.probability, np.ones(count), rng)] for period in tree.outcomes
    ]
    return float(nearest(np.hstack(steps), kept)[1].mean())
