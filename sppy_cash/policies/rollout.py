"""The one loop that runs a policy forward, and the demand for it to run on."""

from collections.abc import Iterable, Iterator

import numpy as np

from sppy_cash.clock import Clock
from sppy_cash.demand.kind import Draw
from sppy_cash.model.replay import Entry
from sppy_cash.policies.policy import BatchPolicy
from sppy_cash.trees.tree import AnyTree, groups, listed


def rollout(
    policy: BatchPolicy,
    draws: Iterable[Draw],
    opening: np.ndarray | None = None,
    start: int = 0,
    first_moves: np.ndarray | None = None,
) -> Iterator[tuple[Draw, Entry]]:
    """Yield each period's demand and its replay, from the state `opening` in period `start`.

    `opening` is one state, or one for each path. `first_moves` take the place of the policy's own.
    """
    states = np.atleast_2d(policy.shop.opening if opening is None else opening)
    memory = policy.start().repeat(len(states), axis=0)
    for period, seen in enumerate(draws, start):
        if period == start and first_moves is not None:
            moves = first_moves[None]
        else:
            moves = policy.decide(period, states, memory)
        # Histories part only now, so no policy can profit from knowing which way they go.
        rows = seen.parents(len(states))
        entry, memory = policy.settle(period, states[rows], memory[rows], moves[rows], seen)
        states = entry.state
        yield seen, entry


def given_paths(demands: Iterable[np.ndarray]) -> Iterator[Draw]:
    """Yield each period's demand, by path and product, as a draw that tells of no regime."""
    return (Draw(demand, np.zeros(len(demand), np.intp)) for demand in demands)


def all_nodes(tree: AnyTree) -> Iterator[Draw]:
    """Yield the tree's levels. A draw's state is its node."""
    for level in listed(tree).levels:
        nodes = np.arange(len(level))
        branch = nodes - np.searchsorted(level.parent, level.parent)
        yield Draw(level.demand, nodes, level.parent, branch)


def sampled_paths(tree: AnyTree, rng: np.random.Generator, paths: int) -> Iterator[Draw]:
    """Yield paths through the tree's own branches, without listing its nodes."""
    state, products = np.zeros(paths, np.intp), tree.fork(0, 0).demand.shape[1]
    for depth in range(len(tree.widths)):
        demand, (later, branch) = np.empty((paths, products)), np.empty((2, paths), np.intp)
        for regime, rows in groups(state):
            fork = tree.fork(depth, regime)
            branch[rows] = drawn = rng.choice(len(fork.probability), len(rows), p=fork.probability)
            demand[rows], later[rows] = fork.demand[drawn], fork.leads_to[drawn]
        yield Draw(demand, state := later, branch=branch)


def in_time(draws: Iterable[Draw], periods: int, clock: Clock, fewest: int) -> Iterator[Draw]:
    """Drop the last paths, down to the `fewest`, once the pace shows that not all would finish.

    Which paths go does not depend on their demand, so the rest are still a fair sample.
    """
    kept, since, began = None, 0, 0.0
    for period, seen in enumerate(draws):
        kept = kept or len(seen.demand)
        # The first period has one state, and the one after a drop still decides for the old paths.
        if period <= since + 1:
            began = clock.seconds
        needed = (clock.seconds - began) / max(period - since - 1, 1) * (periods - period)
        if needed > clock.left:
            kept, since = max(int(0.9 * kept * clock.left / needed), min(fewest, kept)), period
        yield seen[:kept]
