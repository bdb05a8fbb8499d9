"""Moment matching (Høyland and Wallace, 2001): branches that stand for a distribution.

Many sets of branches have the same moments. The search prefers those that get right how much
of a stock stays unsold, at low levels and high, and that invent no correlation.
"""

from dataclasses import dataclass
from importlib import import_module

import numpy as np
from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]

from sppy_cash.trees.distribution import Distribution
from sppy_cash.trees.tree import Branches

_STOCK_SCORES = np.linspace(-1.8, 1.8, 10)  # from the 4th percentile to the 96th
_STOCK_WEIGHTS = np.exp(-0.6 * _STOCK_SCORES)  # little is left of a low stock, yet it matters
# The plan must stay solvent in the lowest branch, so that one must be plausible.
_LOWEST_SCORE = -3.0
_MOMENT_WEIGHTS = np.array([20.0, 6.0, 1.0, 0.5])


@dataclass(frozen=True)
class _Phase:
    """One phase of the search: the weights of the secondary targets, and an iteration limit."""

    leftovers: float
    correlation: float
    independence: float  # takes the place of `correlation` where none is known
    iterations: int


# The secondary targets fade out, so that the moments end up exact.
_PHASES = (_Phase(0.5, 1.0, 0.03, 80), _Phase(0.02, 0.3, 0.004, 200), _Phase(0, 0, 0, 400))


def branch_count(distribution: Distribution, kurtosis: bool) -> int:
    """Return the paper's count: the least y for which (D + 1) y - 1 covers the moments matched."""
    size = len(distribution.uncertain)
    matched = (4 if kurtosis else 3) * size
    if distribution.copula is not None:
        matched += size * (size - 1) // 2
    return -(-(matched + 1) // (size + 1))


def match(distribution: Distribution, count: int, kurtosis: bool, seed: int) -> Branches:
    """Return the best-matched branches of several starts, by total demand. Means are exact."""
    mean, varying = distribution.moments[0], distribution.uncertain
    if count == 1 or not len(varying):
        return Branches(np.ones(1), mean[None].copy())
    fit, rng = _Fit(distribution, count, kurtosis), np.random.default_rng(seed)
    starts = int(np.clip(2000 // (count * len(varying)), 1, 12))
    first, second, last = _PHASES
    import_module("scipy.optimize")  # Its BLAS must be loaded to be limited.
    with threadpool_limits(1):  # Threads only get in each other's way on matrices this small.
        points = [fit.improve(fit.start(rng), first) for _ in range(starts)]
        points.sort(key=lambda point: fit.error(point, first)[0])
        finalists = points[: -(-starts // 4)]
        points = [fit.settle(fit.improve(point, second), last) for point in finalists]
    best = min(points, key=lambda x: 100 * fit.error(x, last)[0] + fit.error(x, first)[0])

    chance, fitted = fit.finish(best)
    demand = np.tile(mean, (count, 1))
    demand[:, varying] = fitted
    order = np.argsort(demand.sum(axis=1), kind="stable")
    return Branches(chance[order], demand[order])


class _Fit:
    """The matching problem. A point is the probabilities' logits, then standardised demands."""

    def __init__(self, distribution: Distribution, count: int, kurtosis: bool) -> None:
        self._distribution, self._count = distribution, count
        # Without a floor on probability, a high moment is met by a branch that never happens.
        self._floor = min(0.01, 0.1 / count)
        varying = distribution.uncertain
        mean, variance, skewness, fourth = distribution.moments[:, varying]
        self._mean, self._deviation = mean, np.sqrt(variance)
        lowest = distribution.at(np.full((1, len(distribution.marginals)), _LOWEST_SCORE))[0]
        self._lowest = np.minimum(lowest[varying], mean)
        # Errors count against the deviation, or against the mean where that is smaller.
        strictness = np.maximum(variance / mean**2, 1)
        self._target = np.array([0 * mean, 1 + 0 * mean, skewness, fourth])
        self._weight = _MOMENT_WEIGHTS[:, None] / np.maximum(self._target**2, 1)
        self._weight[0] *= strictness
        # Chasing a moment beyond reach would spend all the variance on one rare branch.
        odds = (1 - self._floor) / self._floor
        self._weight[1] *= variance < odds * mean**2
        self._weight[2] *= np.abs(skewness) < odds**0.5 - odds**-0.5
        self._weight[3] *= kurtosis & (fourth < odds - 1 + 1 / odds)

        self._correlations = distribution.correlations[np.ix_(varying, varying)]
        curves = [distribution.marginals[index].leftovers(_STOCK_SCORES) for index in varying]
        stock, unsold = np.array(curves).transpose(1, 2, 0)  # each by level and product
        self._stock, self._unsold = (stock - mean) / self._deviation, unsold / self._deviation
        self._stock_weight = _STOCK_WEIGHTS[:, None] ** 2 * strictness

    def unpack(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        odds = np.exp(point[: self._count])
        chance = self._floor + (1 - self._count * self._floor) * odds / odds.sum()
        return chance, point[self._count :].reshape(self._count, -1)

    def start(self, rng: np.random.Generator) -> np.ndarray:
        """Return a random start, whose rarest branch lies furthest out in the long tail."""
        logits = np.sort(rng.normal(0, 0.8, self._count))
        scores = self._distribution.scores(rng, self._count)
        if self._count > 2:
            scores = (scores - scores.mean(axis=0)) / scores.std(axis=0)
        if self._count < 6:
            scores[0] = np.abs(scores[0]) + rng.uniform(0, 2)
        demand = self._distribution.at(scores)[:, self._distribution.uncertain]
        spread = (demand - self._mean) / self._deviation + 0.05 * rng.random(demand.shape)
        return np.concatenate([logits, spread.ravel()])

    def improve(
        self, point: np.ndarray, phase: _Phase, pin: np.ndarray | bool = False
    ) -> np.ndarray:
        """Return the point after a local search. Demands marked by `pin` stay at their lowest."""
        from scipy.optimize import Bounds, minimize

        lowest = np.tile((self._lowest - self._mean) / self._deviation, (self._count, 1))
        bounds = Bounds(
            np.append(np.full(self._count, -6), lowest),
            np.append(np.full(self._count, 6), np.where(pin, lowest, 1e3)),
        )
        options = {"maxiter": phase.iterations, "ftol": 1e-11, "gtol": 1e-8}
        return minimize(
            self.error, point, (phase,), method="L-BFGS-B", jac=True, bounds=bounds, options=options
        ).x

    def settle(self, point: np.ndarray, phase: _Phase) -> np.ndarray:
        """Run the last search, and move demands near 0 to exactly 0 where that costs nothing."""
        free = self.improve(point, phase)
        demand = self._mean + self._deviation * self.unpack(free)[1]
        pin = (self._lowest == 0) & (demand < 0.15 * self._mean)
        if not pin.any():
            return free
        pinned = self.improve(free, phase, pin)
        return pinned if self.error(pinned, phase)[0] < self.error(free, phase)[0] + 1e-6 else free

    def finish(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return probabilities and demands, scaled to the exact mean and, given room, variance."""
        chance, scores = self.unpack(point)
        above = self._mean + self._deviation * scores - self._lowest
        above[above < 1e-9 * self._deviation] = 0
        above[:, ~above.any(axis=0)] = 1
        spread = (above / (chance @ above) - 1) * (self._mean - self._lowest)
        tiny = 1e-9 * self._deviation
        wanted = self._deviation / np.maximum(np.sqrt(chance @ spread**2), tiny)
        room = (self._mean - self._lowest) / np.maximum(-spread.min(axis=0), tiny)
        stretch = np.where(self._weight[1] > 0, np.minimum(wanted, room), 1)
        demand = self._mean + stretch * spread
        return chance, np.where(demand < self._lowest + tiny, self._lowest, demand)

    def error(self, point: np.ndarray, phase: _Phase) -> tuple[float, np.ndarray]:
        """Return the weighted squared error, and its gradient."""
        chance, scores = self.unpack(point)
        square = scores * scores
        powers = np.array([scores, square, square * scores, square * square])
        residual = chance @ powers - self._target
        slope = self._weight * residual
        total = np.vdot(slope, residual)
        by_chance = np.einsum("mbp,mp->b", powers, slope)
        by_score = slope[0] + 2 * slope[1] * scores + 3 * slope[2] * square
        by_score += 4 * slope[3] * powers[2]

        weight = phase.independence if self._distribution.copula is None else phase.correlation
        if weight:
            weight /= len(self._mean)
            residual = (scores.T * chance) @ scores - self._correlations
            np.fill_diagonal(residual, 0)
            total += weight * np.vdot(residual, residual)
            slope = weight * scores @ residual
            by_chance += (slope * scores).sum(axis=1)
            by_score += 2 * slope
        if phase.leftovers:
            unsold = np.maximum(self._stock[:, None] - scores, 0)
            residual = chance @ unsold - self._unsold
            slope = phase.leftovers * self._stock_weight * residual
            total += np.vdot(slope, residual)
            by_chance += np.einsum("lbp,lp->b", unsold, slope)
            by_score -= np.einsum("lbp,lp->bp", unsold > 0, slope)

        free = chance - self._floor
        by_logit = free * (by_chance - free @ by_chance / free.sum())
        return float(total), 2 * np.concatenate([by_logit, (chance[:, None] * by_score).ravel()])
