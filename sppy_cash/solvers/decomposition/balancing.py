"""Dealing jobs of unlike size out among the ranks, and evening their work out once measured."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from sppy_cash.clock import OutOfTime
from sppy_cash.ranks import Ranks

# A subtree that changes hands costs about one solve, so a small imbalance is left alone.
_TOLERATED = 1.1
T = TypeVar("T")


def rebalanced(owner: np.ndarray, seconds: np.ndarray, ranks: int) -> np.ndarray:
    """Return each subtree's rank, after the busiest ranks have handed some to the idlest."""
    owner, load = owner.copy(), np.bincount(owner, seconds, ranks)
    if load.max() <= _TOLERATED * load.mean():
        return owner
    for _ in owner:
        giver, taker = load.argmax(), load.argmin()
        theirs = np.flatnonzero(owner == giver)
        worse = np.maximum(load[giver] - seconds[theirs], load[taker] + seconds[theirs])
        if worse.min() >= 0.99 * load[giver]:
            break
        node = theirs[worse.argmin()]
        owner[node] = taker
        load[giver] -= seconds[node]
        load[taker] += seconds[node]
    return owner


def longest_first(costs: Sequence[float], ranks: int) -> np.ndarray:
    """Return each job's rank by the LPT rule: the longest first, to the least loaded rank."""
    owner, load = np.zeros(len(costs), np.intp), np.zeros(ranks)
    for job in np.argsort(np.negative(costs), kind="stable") if ranks > 1 else ():
        owner[job] = load.argmin()
        load[owner[job]] += costs[job]
    return owner


def map_jobs(
    group: Ranks, work: Callable[[Any], T], jobs: Sequence[Any], costs: Sequence[float]
) -> list[T]:
    """Return every job's result, on every rank. If time ran out on any, all raise `OutOfTime`."""
    if group.size == 1 or not jobs:
        return [work(job) for job in jobs]
    mine = np.flatnonzero(longest_first(costs, group.size) == group.rank)
    try:
        done = {index: work(jobs[index]) for index in mine.tolist()}
    except OutOfTime:
        done = {}
    results = {index: result for share in group.share(done) for index, result in share.items()}
    if len(results) < len(jobs):
        raise OutOfTime
    return [results[index] for index in range(len(jobs))]
