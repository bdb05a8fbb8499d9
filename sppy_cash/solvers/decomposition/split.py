"""Where the tree is cut into bundles, which rank takes which, and which share a program."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import blake2b

import numpy as np

from sppy_cash.errors import InputError, notices
from sppy_cash.model.problem import Problem
from sppy_cash.model.program import Program, build_program
from sppy_cash.model.replay import Moves
from sppy_cash.ranks import Ranks
from sppy_cash.trees.tree import (
    AnyTree,
    FullTree,
    Level,
    ListedTree,
    MarkovTree,
    listed,
    mean_demand,
)

MOST_BUNDLES = 20_000
# The simplex's time per node starts to grow past about this many.
_SUBTREE_NODES = 1200
_MOST_UNLIKE = 800


def natural_depth(tree: AnyTree) -> int:
    """Return the cut at which the subtrees and the master LP are about equally cheap."""
    widths = tree.widths
    # Subtrees of a full tree share their matrix and their cuts, so many of them cost little.
    wanted = widths[-1] ** 0.4
    if isinstance(tree, ListedTree):
        wanted = max(4, min(sum(widths) / _SUBTREE_NODES, _MOST_UNLIKE))
    return depth_with(tree, 0.8 * wanted)


def depth_with(tree: AnyTree, bundles: float) -> int:
    """Return the first cut with so many bundles, within the top two thirds of the tree."""
    widths = tree.widths
    deepest = max(len(widths) * 2 // 3, 1)
    depth = next((d for d, width in enumerate(widths, 1) if width >= bundles), deepest)
    return max(min(depth, deepest), first_fork(tree))


def checked_depth(tree: AnyTree, depth: int) -> int:
    widths = tree.widths
    if depth > len(widths):
        raise InputError(f"depth: {depth} is past the last period. Use 1 to {len(widths)}.")
    if widths[depth - 1] > MOST_BUNDLES:
        raise InputError(
            f"depth: {depth} gives {widths[depth - 1]:,} bundles, and the limit is "
            f"{MOST_BUNDLES:,}. Use a smaller depth."
        )
    if depth < first_fork(tree):
        notices.warning(f"The tree first forks in period {first_fork(tree)}, so it is cut there.")
    return max(depth, first_fork(tree))


def first_fork(tree: AnyTree) -> int:
    return next((depth for depth, width in enumerate(tree.widths, 1) if width > 1), 1)


@dataclass(frozen=True, eq=False)
class Split:
    """A bundle is a node of period `depth`, with the path to it and the subtree below it."""

    tree: AnyTree
    depth: int

    @cached_property
    def top(self) -> ListedTree:
        return self.tree.top(self.depth)

    @cached_property
    def lineage(self) -> np.ndarray:
        """The node of each bundle in each period above the cut."""
        return self.top.lineage()

    @property
    def chance(self) -> np.ndarray:
        return self.top.levels[-1].probability

    @property
    def at_leaves(self) -> bool:
        return self.depth == len(self.tree.widths)

    @property
    def alike(self) -> bool:
        """Whether all subtrees are the same."""
        return isinstance(self.tree, FullTree) or self.at_leaves

    @cached_property
    def kinds(self) -> np.ndarray:
        """By bundle, a number from 0 that is the same where the subtrees are."""
        if self.alike:
            return np.zeros(len(self), np.intp)
        if isinstance(self.tree, MarkovTree):
            return np.unique(self.tree.states(self.depth), return_inverse=True)[1]
        return np.arange(len(self))

    @cached_property
    def guides(self) -> np.ndarray:
        """By bundle, the likeliest one whose subtree branches alike, so that its basis fits."""
        return self._likeliest(lambda level: level.parent)

    @cached_property
    def patterns(self) -> np.ndarray:
        """By bundle, the likeliest one whose subtree's LP differs from its own only in bounds."""
        return self._likeliest(
            lambda level: level.parent, lambda level: np.log(level.probability).round(10) + 0.0
        )

    def __len__(self) -> int:
        return len(self.chance)

    def path(self, bundle: int) -> np.ndarray:
        steps = zip(self.top.levels, self.lineage[bundle], strict=True)
        return np.array([level.demand[node] for level, node in steps])

    def bundle_tree(self, bundle: int) -> ListedTree:
        below: tuple[Level, ...] = self.tree.below(self.depth, bundle).levels
        return ListedTree(ListedTree.chain(self.path(bundle)).levels + below)

    def moves_below(self, plan: Sequence[Moves], bundle: int) -> tuple[Moves, ...]:
        """Return one subtree's part of a plan for the entire tree."""
        steps = zip(plan[self.depth :], self.tree.descendants(self.depth, bundle), strict=True)
        return tuple(moves[rows] for moves, rows in steps)

    def mean_value_tree(self) -> ListedTree:
        """Return the top, with one scenario of its mean demand in place of each subtree."""
        means = np.array([mean_demand(subtree) for subtree in self._one_of_each_kind])[self.kinds]
        nodes = np.arange(len(self))
        chains = (Level(nodes, self.chance, demand) for demand in means.swapaxes(0, 1))
        return ListedTree((*self.top.levels, *chains))

    def share(self, group: Ranks) -> range:
        """Return this rank's bundles."""
        return self.shares(group.size)[group.rank]

    def owners(self, ranks: int) -> np.ndarray:
        """Return the rank of each bundle, by `shares`. Ranks beyond the bundles get none."""
        shares = self.shares(min(ranks, len(self)))
        return np.repeat(np.arange(len(shares)), [len(share) for share in shares])

    def shares(self, ranks: int) -> list[range]:
        """Return neighbouring bundles for each rank, with the largest load as small as can be."""
        load = np.full(len(self), self.depth)
        if isinstance(self.tree, ListedTree):
            owner = np.arange(len(self))
            for level in self.tree.levels[self.depth :]:
                owner = owner[level.parent]
                load += np.bincount(owner, minlength=len(self))
        ends = np.cumsum(load)
        low, high = int(load.max()), int(ends[-1])
        while low < high:
            cap = (low + high) // 2
            low, high = (low, cap) if _fill(ends, cap, ranks)[-1] == len(load) else (cap + 1, high)
        stops = _fill(ends, low, ranks)
        return [range(a, b) for a, b in zip([0, *stops], stops, strict=False)]

    @cached_property
    def _one_of_each_kind(self) -> list[ListedTree]:
        firsts = np.unique(self.kinds, return_index=True)[1]
        return [self.tree.below(self.depth, node) for node in firsts]

    def _likeliest(self, *traits: Callable[[Level], np.ndarray]) -> np.ndarray:
        digests = []
        for subtree in self._one_of_each_kind:
            digest = blake2b(repr(subtree.widths).encode())
            for level in subtree.levels:
                digest.update(b"".join(trait(level).tobytes() for trait in traits))
            digests.append(digest.digest())
        likeliest: dict[bytes, int] = {}
        for node in np.argsort(-self.chance, kind="stable"):
            likeliest.setdefault(digests[self.kinds[node]], node)
        return np.array([likeliest[digests[kind]] for kind in self.kinds])


def _fill(ends: np.ndarray, cap: int, ranks: int) -> list[int]:
    """Return where each rank's share stops if it takes up to `cap`, leaving others a bundle."""
    stops = [0]
    for left in range(ranks - 1, -1, -1):
        taken = ends[stops[-1] - 1] if stops[-1] else 0
        stop = min(int(np.searchsorted(ends, taken + cap, side="right")), len(ends) - left)
        stops.append(min(max(stop, stops[-1] + 1), len(ends)))
    return stops[1:]


class Programs:
    """Programs by node. Demand is only a bound, so nodes of one pattern share a matrix."""

    def __init__(
        self, problem_of: Callable[[int], Problem], patterns: np.ndarray, expose: int | None = None
    ) -> None:
        self._problem_of, self._patterns, self._expose = problem_of, patterns, expose
        self._built: dict[int, Program] = {}

    def __getitem__(self, node: int) -> Program:
        pattern = int(self._patterns[node])
        if pattern not in self._built:
            self._built[pattern] = build_program(self._problem_of(pattern), expose=self._expose)
        if pattern == node:
            return self._built[pattern]
        problem = self._problem_of(node)
        demand = [level.demand for level in listed(problem.tree).levels]
        return replace(self._built[pattern].with_demand(demand), problem=problem)
