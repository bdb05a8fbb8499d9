"""Scenario trees as arrays, one level of nodes per period."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property, lru_cache
from itertools import accumulate
from operator import mul

import numpy as np


@dataclass(frozen=True, eq=False)
class Branches:
    """The possible demands of one period, with their probabilities."""

    probability: np.ndarray  # by branch; positive, and sums to 1
    demand: np.ndarray  # by branch and product


def distinct(branches: Branches) -> Branches:
    """Return read-only branches, with impossible ones dropped and equal ones merged."""
    possible = branches.probability > 0
    demand, chance = branches.demand[possible], branches.probability[possible]
    _, firsts, kind = np.unique(demand, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    chance, demand = np.bincount(kind.ravel(), chance)[order] / chance.sum(), demand[firsts[order]]
    chance.flags.writeable = demand.flags.writeable = False
    return Branches(chance, demand)


@dataclass(frozen=True, eq=False)
class Fork(Branches):
    """The branches of one period from one state, and the state that each leads to."""

    leads_to: np.ndarray  # by branch: the state that the next period starts in


# By period, and by the state that it starts in. The first period has state 0 alone.
Lattice = tuple[tuple[Fork, ...], ...]


@dataclass(frozen=True, eq=False)
class Level:
    """The nodes of one period. A node is a history of demand up to and including it."""

    parent: np.ndarray  # index into the level before, ascending; 0 in the first level
    probability: np.ndarray  # unconditional
    demand: np.ndarray  # by node and product

    def __len__(self) -> int:
        return len(self.parent)


@dataclass(frozen=True, eq=False)
class ListedTree:
    """A tree of any shape, with every node held."""

    levels: tuple[Level, ...]
    # Kantorovich distance from the tree that this one was reduced from.
    distance: float = 0.0

    @classmethod
    def from_paths(
        cls, demand: np.ndarray, probability: np.ndarray, distance: float = 0.0
    ) -> "ListedTree":
        """Merge scenarios (by scenario, period and product) where their histories agree."""
        node = np.zeros(len(demand), dtype=np.intp)
        levels = []
        for period in demand.swapaxes(0, 1):
            history, node = np.unique(np.column_stack([node, period]), axis=0, return_inverse=True)
            node = node.ravel()
            parent = history[:, 0].astype(np.intp)
            levels.append(Level(parent, np.bincount(node, probability), history[:, 1:]))
        return cls(tuple(levels), distance)

    @classmethod
    def chain(cls, demand: np.ndarray) -> "ListedTree":
        """Return the tree of a single scenario, whose demand is by period and product."""
        return cls(tuple(Level(np.zeros(1, np.intp), np.ones(1), row[None]) for row in demand))

    @property
    def widths(self) -> tuple[int, ...]:
        """The number of nodes in each period."""
        return tuple(len(level) for level in self.levels)

    @property
    def marginals(self) -> tuple[Branches, ...]:
        """The marginal distribution of each period's demand. These do not define the tree."""
        return tuple(Branches(level.probability, level.demand) for level in self.levels)

    def top(self, depth: int) -> "ListedTree":
        """Return the tree of the first `depth` periods."""
        return ListedTree(self.levels[:depth])

    def descendants(self, depth: int, node: int) -> list[slice]:
        """Return the slice of each later level that descends from a node of period `depth`."""
        rows = [slice(node, node + 1)]
        for level in self.levels[depth:]:
            rows.append(slice(*np.searchsorted(level.parent, [rows[-1].start, rows[-1].stop])))
        return rows[1:]

    def below(self, depth: int, node: int) -> "ListedTree":
        """Return the subtree below a node of period `depth`, with conditional probabilities."""
        chance = self.levels[depth - 1].probability[node]
        levels = []
        for level, rows in zip(self.levels[depth:], self.descendants(depth, node), strict=True):
            parent = level.parent[rows] - level.parent[rows.start]
            levels.append(Level(parent, level.probability[rows] / chance, level.demand[rows]))
        return ListedTree(tuple(levels))

    def after(self, depth: int, state: int) -> "ListedTree":
        """Return the subtree after `depth` periods that ended in `state`, which here is a node."""
        return self.below(depth, state)

    def fork(self, depth: int, state: int) -> Fork:
        """Return the branches of the period after `depth` periods that ended in `state`."""
        level = self.levels[depth]
        rows = np.arange(*np.searchsorted(level.parent, [state, state + 1]))
        chance = level.probability[rows]
        return Fork(chance / chance.sum(), level.demand[rows], rows)

    def lineage(self, scenarios: np.ndarray | None = None) -> np.ndarray:
        """Return the node of each scenario in each period."""
        nodes = [np.arange(len(self.levels[-1])) if scenarios is None else scenarios]
        for level in self.levels[:0:-1]:
            nodes.append(level.parent[nodes[-1]])
        return np.column_stack(nodes[::-1])

    def paths(self, scenarios: np.ndarray | None = None) -> np.ndarray:
        """Return demand by scenario, period and product."""
        steps = zip(self.levels, self.lineage(scenarios).T, strict=True)
        return np.stack([level.demand[nodes] for level, nodes in steps], axis=1)


@dataclass(frozen=True, eq=False)
class FullTree:
    """Every combination of independent periods. Nodes are made only when asked for."""

    outcomes: tuple[Branches, ...]
    distance: float = 0.0

    @property
    def widths(self) -> tuple[int, ...]:
        return tuple(accumulate((len(period.probability) for period in self.outcomes), mul))

    @property
    def marginals(self) -> tuple[Branches, ...]:
        return self.outcomes

    @cached_property
    def lattice(self) -> Lattice:
        """The tree as a lattice with one state in each period."""
        forks = {
            each: (Fork(each.probability, each.demand, np.zeros(len(each.demand), np.intp)),)
            for each in set(self.outcomes)
        }
        return tuple(forks[period] for period in self.outcomes)

    def top(self, depth: int) -> ListedTree:
        chance = np.ones(1)
        levels = []
        for period in self.outcomes[:depth]:
            parent = np.repeat(np.arange(len(chance)), len(period.probability))
            demand = np.tile(period.demand, (len(chance), 1))
            chance = np.outer(chance, period.probability).ravel()
            levels.append(Level(parent, chance, demand))
        return ListedTree(tuple(levels))

    def descendants(self, depth: int, node: int) -> list[slice]:
        return [slice(node * n, (node + 1) * n) for n in FullTree(self.outcomes[depth:]).widths]

    def below(self, depth: int, node: int) -> ListedTree:
        return listed(self.after(depth, 0))

    def after(self, depth: int, state: int) -> "FullTree":
        return FullTree(self.outcomes[depth:])

    def fork(self, depth: int, state: int) -> Fork:
        return self.lattice[depth][state]


@dataclass(frozen=True, eq=False)
class MarkovTree:
    """Every path through a lattice. Nodes are made only when asked for."""

    lattice: Lattice
    distance: float = 0.0
    _states: dict[int, np.ndarray] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def widths(self) -> tuple[int, ...]:
        return tuple(sum(nodes) for nodes in self._count_by_state(np.ones(1, object), 0))

    @cached_property
    def marginals(self) -> tuple[Branches, ...]:
        reach: np.ndarray = np.ones(1)
        marginals = []
        for forks in self.lattice:
            every, source = _joined(forks[: len(reach)])
            chance = reach[source] * every.probability
            reach = np.bincount(every.leads_to, chance)
            marginals.append(Branches(chance[chance > 0], every.demand[chance > 0]))
        return tuple(marginals)

    def top(self, depth: int) -> ListedTree:
        return ListedTree(tuple(level for level, _ in self._unfolded(depth)))

    def states(self, depth: int) -> np.ndarray:
        """Return the state that each node of period `depth` leads to."""
        if depth not in self._states:
            self._states[depth] = [state for _, state in self._unfolded(depth)][-1]
        return self._states[depth]

    def descendants(self, depth: int, node: int) -> list[slice]:
        states = self.states(depth)
        earlier = (np.bincount(states[:end], minlength=1) for end in (node, node + 1))
        before, through = (self._count_by_state(nodes.astype(object), depth) for nodes in earlier)
        return [slice(sum(a), sum(b)) for a, b in zip(before, through, strict=True)]

    def below(self, depth: int, node: int) -> ListedTree:
        return listed(self.after(depth, self.states(depth)[node]))

    def after(self, depth: int, state: int) -> "MarkovTree":
        rest = self.lattice[depth:]
        return MarkovTree(((rest[0][state],), *rest[1:]) if rest else ())

    def fork(self, depth: int, state: int) -> Fork:
        return self.lattice[depth][state]

    def _count_by_state(self, nodes: np.ndarray, depth: int) -> Iterator[np.ndarray]:
        """Yield each later period's count, by state, of the descendants of `nodes` (by state)."""
        for forks in self.lattice[depth:]:
            every, source = _joined(forks[: len(nodes)])
            # Python's integers, since the counts outgrow any other.
            later = np.zeros(every.leads_to.max() + 1, object)
            np.add.at(later, every.leads_to, nodes[source])
            yield (nodes := later)

    def _unfolded(self, depth: int) -> Iterator[tuple[Level, np.ndarray]]:
        chance, state = np.ones(1), np.zeros(1, np.intp)
        for forks in self.lattice[:depth]:
            every, source = _joined(forks)
            sizes = np.bincount(source)
            parent = np.repeat(np.arange(len(state)), sizes[state])
            shift = sizes.cumsum()[state] - sizes[state].cumsum()
            row = np.arange(len(parent)) + shift[parent]
            chance, state = chance[parent] * every.probability[row], every.leads_to[row]
            yield Level(parent, chance, every.demand[row]), state


@lru_cache(maxsize=64)
def _joined(forks: tuple[Fork, ...]) -> tuple[Fork, np.ndarray]:
    """Return the branches of all these forks as one, and the fork that each comes from."""
    every = Fork(*(np.concatenate([getattr(f, x.name) for f in forks]) for x in fields(Fork)))
    return every, np.repeat(np.arange(len(forks)), [len(fork.probability) for fork in forks])


AnyTree = ListedTree | FullTree | MarkovTree


def groups(labels: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each label, ascending, with the indexes that have it."""
    order = np.argsort(labels, kind="stable")
    distinct, starts = np.unique(labels[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, starts[1:]), strict=True)


def ordering_nodes(tree: AnyTree) -> int:
    """Count the nodes after which an order is placed, without the root."""
    return sum(tree.widths[:-1])


def listed(tree: AnyTree) -> ListedTree:
    return tree if isinstance(tree, ListedTree) else tree.top(len(tree.lattice))


def mean_demand(tree: AnyTree) -> np.ndarray:
    """Return the mean demand by period and product."""
    return np.array([period.probability @ period.demand for period in tree.marginals])
