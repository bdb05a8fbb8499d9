"""Sample paths bundled into a tree: forward tree construction (Heitsch and Römisch, 2009).

As they are, the paths would tell a plan its future after one period. So each period splits every
bundle by forward selection, and a node stands at the mean of its paths. With S paths and T periods,
period t has about S^((t + 1) / (T + 1)) nodes.
"""

from dataclasses import dataclass

import numpy as np

from sppy_cash.trees.distances import nearest
from sppy_cash.trees.reduction import forward, sampled_forward
from sppy_cash.trees.stagewise import allot
from sppy_cash.trees.tree import Branches, FullTree, Level, ListedTree, groups

_MOST_EXACT = 2000  # different demands among which forward selection tries every one
# Paths that leave less foresight than this, as they are, were listed from a tree.
_TREE_LIKE = 0.25


@dataclass(frozen=True, eq=False)
class Bundles:
    tree: ListedTree
    nodes: np.ndarray  # by path and period


def bundle(paths: np.ndarray, chance: np.ndarray, keep: int | None = None) -> Bundles:
    """Build a tree of up to `keep` scenarios from demand by path, period and product.

    Each period splits every bundle by that period's demand alone, so no node knows the future.
    A node stands at the mean of its paths, which keeps each period's mean demand exact.
    """
    node, histories = np.zeros(len(paths), np.intp), []
    for observed in paths.swapaxes(0, 1):
        histories.append(node := _ranked(node, observed))
    scenarios = int(node.max()) + 1
    keep = min(keep or scenarios, scenarios)
    if keep == scenarios and _foresight(histories, chance) < _TREE_LIKE:
        return _assembled(paths, chance, histories)

    forking = np.ptp(paths, axis=0).any(axis=1)
    # The first fork counts twice, because it decides the order to place now.
    widths = np.rint(keep ** ((forking.cumsum() + 1) / (forking.sum() + 1))).astype(int)
    node, nodes = np.zeros(len(paths), np.intp), []
    for observed, width in zip(paths.swapaxes(0, 1), widths.tolist(), strict=True):
        nodes.append(node := _split(node, observed, chance, width))
    return _assembled(paths, chance, nodes)


def _ranked(node: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Number the distinct pairs of a node and a demand, ascending with the node."""
    order = np.lexsort([*observed.T[::-1], node])
    rank = np.zeros(len(node), np.intp)
    fresh = (np.diff(node[order]) != 0) | np.diff(observed[order], axis=0).any(axis=1)
    rank[order[1:]] = fresh.cumsum()
    return rank


def _foresight(histories: list[np.ndarray], chance: np.ndarray) -> float:
    """Return the share of orders that are placed after a history that no other path has."""
    scenarios = np.unique(histories[-1], return_index=True)[1]
    alone = [np.bincount(node[scenarios])[node] == 1 for node in histories[:-1]]
    return float(np.mean([chance[lone].sum() for lone in alone])) if alone else 0.0


def _split(node: np.ndarray, observed: np.ndarray, chance: np.ndarray, width: int) -> np.ndarray:
    point = _ranked(node, observed)
    firsts, mass = np.unique(point, return_index=True)[1], np.bincount(point, chance)
    owner = node[firsts]
    most = np.bincount(owner)
    # A bundle that is not split knows its demand, so each gets two children where there is room.
    least = 2 if np.minimum(most, 2).sum() <= width else 1
    counts = allot(np.bincount(owner, mass).round(14), width, most.tolist(), least)
    child = (counts.cumsum() - counts)[owner]
    for parent, points in groups(owner):
        if counts[parent] == len(points):
            child[points] += np.arange(len(points))
        elif counts[parent] > 1:
            child[points] += _clusters(observed[firsts[points]], mass[points], int(counts[parent]))
    return child[point]


def _clusters(points: np.ndarray, mass: np.ndarray, count: int) -> np.ndarray:
    choices = FullTree((Branches(mass / mass.sum(), points),))
    if len(points) <= _MOST_EXACT:
        centres = forward(choices, count)
    else:
        centres = sampled_forward(choices, count, np.random.default_rng(0))
    cluster = nearest(points, points[centres])[0]
    cluster[centres] = np.arange(count)
    return cluster


def _assembled(paths: np.ndarray, chance: np.ndarray, nodes: list[np.ndarray]) -> Bundles:
    levels, before, moved = [], np.zeros(len(paths), np.intp), np.zeros(len(paths))
    for observed, node in zip(paths.swapaxes(0, 1), nodes, strict=True):
        firsts, mass = np.unique(node, return_index=True)[1], np.bincount(node, chance)
        # From one of its paths, so that a bundle of equal demands has exactly that demand.
        offsets = (observed - observed[firsts][node]) * chance[:, None]
        shift = np.column_stack([np.bincount(node, column) for column in offsets.T])
        demand = (observed[firsts] + shift / mass[:, None]).clip(0)
        levels.append(Level(before[firsts], mass, demand))
        moved += np.square(observed - demand[node]).sum(axis=1)
        before = node
    tree = ListedTree(tuple(levels), float(chance @ np.sqrt(moved)))
    return Bundles(tree, np.column_stack(nodes))
