"""Branches by Latin hypercube (McKay, Beckman and Conover, 1979), with nothing left to chance.

Each product's distribution is cut into equally likely strata, and each stratum stands at its own
mean. Expected sales, which is what a plan earns by, are then exact at every edge between strata.
"""

from random import Random
from statistics import NormalDist

import numpy as np

from sppy_cash.trees.distribution import Distribution
from sppy_cash.trees.tree import Branches

_SCORE_UNIT = 40  # finer, and ten thousand products would overflow 64 bits
_SWAPS_AT_ONCE = 2048


def stratify(distribution: Distribution, count: int) -> Branches:
    """Return equally likely branches, by ascending total rank. Means are exact."""
    varying = distribution.uncertain
    demand = np.tile(distribution.moments[0], (count, 1))
    copula = None if distribution.copula is None else np.array(distribution.copula)
    ranks = pairing(count, len(varying), None if copula is None else copula[varying][:, varying])
    for product, rank in zip(varying, ranks.T, strict=True):
        demand[:, product] = distribution.marginals[product].strata(count)[rank]
    return Branches(np.full(count, 1 / count), demand)


def pairing(
    count: int, products: int, copula: np.ndarray | None = None, variant: int = 0
) -> np.ndarray:
    """Return the stratum, from 0, that each product takes in each branch, low branches first.

    Product by product, strata are swapped until the normal scores are correlated as `copula` says
    (not at all, without one) with each earlier product, and with their total, which moves the cash.
    The sums are in whole numbers, so that no library's rounding can change a choice.
    """
    normal = NormalDist()
    scores = np.array([normal.inv_cdf((k + 0.5) / count) for k in range(count)])
    scores = np.rint(_SCORE_UNIT * scores).astype(np.int64)
    ranks, placed = np.empty((2, count, products), np.int64)
    quadratic, total = np.zeros((count, count), np.int64), np.zeros(count, np.int64)
    # Python promises that `random()` repeats for a seed in every version; numpy does not.
    shuffle = Random(variant)
    for product in range(products):
        linear = np.zeros(count, np.int64)
        if copula is not None:
            wanted = np.rint(copula[product, :product] * (scores @ scores)).astype(np.int64)
            linear = placed[:, :product] @ wanted + total * wanted.sum()
        start = np.argsort([shuffle.random() for _ in range(count)])
        ranks[:, product] = _swapped(start, scores, quadratic + np.outer(total, total), linear)
        placed[:, product] = column = scores[ranks[:, product]]
        quadratic += np.outer(column, column)
        total += column
    return ranks[np.argsort(total, kind="stable")]


def _swapped(
    ranks: np.ndarray, scores: np.ndarray, quadratic: np.ndarray, linear: np.ndarray
) -> np.ndarray:
    """Lower z'(quadratic)z - 2 (linear)z, for z = scores[ranks], by swapping pairs of ranks."""
    count = len(ranks)
    apart = quadratic.diagonal()[:, None] + quadratic.diagonal() - 2 * quadratic
    slope = quadratic @ scores[ranks] - linear
    block_rows, idle = max(_SWAPS_AT_ONCE // count, 1), 0
    blocks = [slice(first, first + block_rows) for first in range(0, count, block_rows)]
    for turn in range(4 * count):
        rows, held = blocks[turn % len(blocks)], scores[ranks]
        step = held - held[rows, None]
        change = step * (2 * (slope[rows, None] - slope) + step * apart[rows])
        row, other = divmod(int(change.argmin()), count)
        idle = 0 if change[row, other] < 0 else idle + 1
        if idle == len(blocks):
            break
        if not idle:
            one = rows.start + row
            slope += step[row, other] * (quadratic[one] - quadratic[other])
            ranks[[one, other]] = ranks[[other, one]]
    return ranks
