"""A small stand-in for a subtree, to look ahead on."""

import numpy as np

from sppy_cash.trees.tree import Level, ListedTree

# The worst path is there to be solvent on, and not to be planned for.
_WORST_SHARE = 1e-3


def outline(tree: ListedTree, worth: np.ndarray, most_nodes: int) -> ListedTree:
    """Return the tree if it is small. Otherwise return its top, with two scenarios below each node
    of that: its mean demand, and its worst path by `worth` per unit."""
    widths = np.array(tree.widths)
    sizes = widths.cumsum() + 2 * widths * np.arange(len(widths))[::-1]
    depth = max(int(np.flatnonzero(sizes <= max(most_nodes, sizes[0])).max()) + 1, 1)
    if sizes[depth - 1] >= sizes[-1]:
        return tree
    chance = tree.levels[depth - 1].probability
    owner = worst = np.arange(len(chance))
    levels = list(tree.levels[:depth])
    for level in tree.levels[depth:]:
        owner = owner[level.parent]
        starts = np.searchsorted(owner, np.arange(len(chance)))
        mean = np.add.reduceat(level.probability[:, None] * level.demand, starts) / chance[:, None]
        ranking = np.lexsort((level.demand @ worth, level.parent))
        worst = ranking[np.searchsorted(level.parent, worst)]
        pairs = np.arange(2 * len(chance))
        levels.append(
            Level(
                pairs // 2 if len(levels) == depth else pairs,
                np.outer(chance, [1 - _WORST_SHARE, _WORST_SHARE]).ravel(),
                np.stack([mean, level.demand[worst]], axis=1).reshape(len(pairs), -1),
            )
        )
    return ListedTree(tuple(levels))
