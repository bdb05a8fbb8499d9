"""Forward selection and backward reduction (Heitsch and Römisch, 2003).

Neither holds the matrix of all distances. Ties go to the first scenario.
"""

from collections.abc import Callable

import numpy as np

from sppy_cash.trees.distances import TIE, Distances, nearest
from sppy_cash.trees.tree import Branches, FullTree, Level, ListedTree

# The trees whose scenarios can be told by number.
Numbered = FullTree | ListedTree
Rows = Callable[[np.ndarray], np.ndarray]
Check = Callable[[], None]  # called often; it raises to give the work up

_CHUNK = 50_000  # scenarios whose coordinates are held at once


def forward(tree: Numbered, keep: int, check: Check = lambda: None) -> np.ndarray:
    """Return the scenarios that fast forward selection keeps."""
    chance = _chances(tree)
    return _select(_among(tree, check), chance, len(chance), keep)


def sampled_forward(
    tree: Numbered, keep: int, rng: np.random.Generator, check: Check = lambda: None
) -> np.ndarray:
    """Return what forward selection keeps of sampled candidates, scored on a larger sample."""
    chance = _chances(tree)
    candidates, _ = _sample(chance, max(1500, 5 * keep), rng)
    sample, weight = _sample(chance, min(max(10_000, 40 * keep), 40_000), rng)
    distances = Distances(coordinates(tree, sample), np.float32)
    points = distances.prepare(coordinates(tree, candidates))

    def rows(which: np.ndarray) -> np.ndarray:
        check()
        return distances.rows(points[which])

    return candidates[_select(rows, weight.astype(np.float32), len(points), keep)]


def backward(tree: Numbered, keep: int, check: Check = lambda: None) -> np.ndarray:
    """Return the scenarios that simultaneous backward reduction keeps."""
    chance, rows = _chances(tree), _among(tree, check)
    count = len(chance)
    dropped = np.zeros(count)  # infinite once dropped
    # Dropping a scenario moves all that it stands for to their second nearest.
    first, second, extra_cost = np.zeros(count, np.intp), np.zeros(count, np.intp), np.zeros(count)
    outdated = np.arange(count)
    for _ in range(count - keep):
        for start in range(0, len(outdated), 32):
            which = outdated[start : start + 32]
            block, each = rows(which), np.arange(len(which))
            block += dropped
            first[which] = block.argmin(axis=1)
            closest = block[each, first[which]]
            block[each, first[which]] = np.inf
            second[which] = block.argmin(axis=1)
            extra_cost[which] = chance[which] * (block[each, second[which]] - closest)
        cost = np.bincount(first, extra_cost, count) + dropped
        drop = np.argmax(cost <= cost.min() * (1 + TIE))
        dropped[drop] = np.inf
        outdated = np.flatnonzero((first == drop) | (second == drop))
    return np.flatnonzero(dropped == 0)


def reduced(tree: Numbered, kept: np.ndarray, check: Check = lambda: None) -> ListedTree:
    """Return the tree of the kept scenarios, each with the probability of all nearest to it."""
    chance, points = _chances(tree), coordinates(tree, kept)
    gathered, distance = chance[kept], 0.0
    others = np.delete(np.arange(len(chance)), kept)
    for start in range(0, len(others), _CHUNK):
        check()
        which = others[start : start + _CHUNK]
        owner, far = nearest(coordinates(tree, which), points)
        gathered += np.bincount(owner, chance[which], len(kept))
        distance += float(chance[which] @ far)
    if isinstance(tree, ListedTree):
        return ListedTree(_pruned(tree, kept, gathered), distance)
    steps = zip(tree.outcomes, _choices(tree, kept).T, strict=True)
    paths = np.stack([period.demand[branch] for period, branch in steps], axis=1)
    return ListedTree.from_paths(paths, gathered, distance)


def _pruned(tree: ListedTree, kept: np.ndarray, chance: np.ndarray) -> tuple[Level, ...]:
    """Return the levels of the kept scenarios' nodes. Nodes of equal demand are not merged."""
    levels, before = [], np.zeros(len(kept), np.intp)
    for level, nodes in zip(tree.levels, tree.lineage(kept).T, strict=True):
        rows, firsts, place = np.unique(nodes, return_index=True, return_inverse=True)
        levels.append(Level(before[firsts], np.bincount(place, chance), level.demand[rows]))
        before = place
    return tuple(levels)


def _among(tree: Numbered, check: Check) -> Rows:
    """Return a function that gives the distances from some scenarios to all of them."""
    points = coordinates(tree, np.arange(tree.widths[-1]))
    distances = Distances(points)
    prepared = distances.prepare(points)

    def rows(which: np.ndarray) -> np.ndarray:
        check()
        block = distances.rows(prepared[which])
        block[np.arange(len(which)), which] = 0  # The root would magnify its rounding error.
        return block

    return rows


def _select(rows: Rows, weight: np.ndarray, candidates: int, keep: int) -> np.ndarray:
    """Select `keep` candidates by lazy greedy search: gains only shrink, so old ones are bounds."""
    batch = min(max(12, 80_000 // len(weight)), candidates)
    batches = np.array_split(np.arange(candidates), candidates // batch)
    cost = np.concatenate([rows(which) @ weight for which in batches])
    kept = [int(np.argmax(cost <= cost.min() * (1 + TIE)))]
    closest = rows(np.array(kept))[0]

    def gains(which: np.ndarray) -> np.ndarray:
        block = rows(which)
        np.minimum(block, closest, out=block)
        return np.subtract(closest, block, out=block) @ weight

    gain = np.concatenate([gains(which) for which in batches]).astype(float)
    gain[kept] = -1
    stale = np.zeros(candidates, bool)
    while len(kept) < keep:
        best = int(np.argmax(gain >= gain.max() * (1 - TIE)))
        if stale[best]:
            bound = np.where(stale, gain, -1)
            bound[best] = np.inf
            which = np.argpartition(bound, -batch)[-batch:]
            which = which[bound[which] >= 0]
            gain[which], stale[which] = gains(which), False
        else:
            kept.append(best)
            np.minimum(closest, rows(np.array([best]))[0], out=closest)
            gain[best], stale[:] = -1, True
    return np.sort(kept)


def _sample(
    chance: np.ndarray, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw distinct scenarios with unbiased weights, by priority sampling (Duffield and others)."""
    if size >= len(chance):
        return np.arange(len(chance)), chance
    priority = chance / (1 - rng.random(len(chance)))
    order = np.argpartition(-priority, size)
    drawn = np.sort(order[:size])
    return drawn, np.maximum(chance[drawn], priority[order[size]])


def _choices(tree: FullTree, scenarios: np.ndarray) -> np.ndarray:
    """Return each scenario's branch in each period. Scenarios are numbered lexicographically."""
    taken = []
    for period in tree.outcomes[::-1]:
        scenarios, branch = np.divmod(scenarios, len(period.probability))
        taken.append(branch)
    return np.column_stack(taken[::-1])


def _chances(tree: Numbered) -> np.ndarray:
    """Return the probability of every scenario."""
    if isinstance(tree, ListedTree):
        return tree.levels[-1].probability
    chance = np.ones(1)
    for period in tree.outcomes:
        chance = np.outer(chance, period.probability).ravel()
    return chance


def coordinates(tree: Numbered, scenarios: np.ndarray) -> np.ndarray:
    """Return scenarios as points that lie as far apart as their demands do."""
    if isinstance(tree, ListedTree):
        return tree.paths(scenarios).reshape(len(scenarios), -1)
    steps = zip(tree.outcomes, _choices(tree, scenarios).T, strict=True)
    sure = np.zeros((len(scenarios), 1))
    return np.hstack([sure, *(_compact(period)[branch] for period, branch in steps)])


def _compact(period: Branches) -> np.ndarray:
    """Return the branches' coordinates in the subspace that they span, if that is smaller."""
    spread = period.demand - period.demand[0]
    if len(spread) > spread.shape[1]:
        return spread
    return spread @ np.linalg.qr(spread[1:].T)[0]
