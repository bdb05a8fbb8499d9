"""A regime's demand as a distribution: one marginal a product, joined by a Gaussian copula."""

from dataclasses import dataclass
from functools import cached_property
from math import exp, expm1
from statistics import NormalDist
from typing import Literal, get_args

import numpy as np

from sppy_cash.case.schema import Case
from sppy_cash.trees.tree import Branches

Moment = Literal["mean", "variance", "skewness", "kurtosis"]
MOMENTS: tuple[Moment, ...] = get_args(Moment)
_TERMS = 400  # of the Hermite series; only correlations near 1 of observed demand need many


def moments(branches: Branches) -> np.ndarray:
    """Return the four moments by product. Constant demand gets 0 for skewness and kurtosis."""
    mean, variance, scores = _standardised(branches)
    chance = branches.probability
    return np.array([mean, variance, chance @ scores**3, chance @ scores**4])


def correlations(branches: Branches) -> np.ndarray:
    scores = _standardised(branches)[2]
    return (scores.T * branches.probability) @ scores


def strata_means(demand: np.ndarray, weight: np.ndarray, count: int) -> np.ndarray:
    """Return the mean of one product's demand within each of `count` equally likely strata."""
    order = np.argsort(demand, kind="stable")
    demand, ends = demand[order], weight[order].cumsum() * (count / weight.sum())
    areas = np.append(0, (demand * np.diff(ends, prepend=0)).cumsum())
    edges = np.arange(count + 1)
    means = np.diff(np.interp(edges, np.append(0, ends), areas))
    # A stratum that lies within equal demands is exactly that demand.
    low, high = (demand[np.searchsorted(ends, x)] for x in (edges[:-1] + 1e-9, edges[1:] - 1e-9))
    return means.clip(low, high)


def _standardised(branches: Branches) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    # From the first branch, so that sure demand has a variance of exactly 0.
    spread = branches.demand - branches.demand[0]
    shift = branches.probability @ spread
    variance = branches.probability @ (spread - shift) ** 2
    scores = (spread - shift) / np.sqrt(np.where(variance > 0, variance, 1))
    return branches.demand[0] + shift, variance, scores


def _normal_cdf(scores: np.ndarray) -> np.ndarray:
    from scipy.special import ndtr

    return ndtr(scores)


@dataclass(frozen=True)
class LogNormal:
    mu: float
    sigma: float  # above 0

    def moments(self) -> np.ndarray:
        mean, v = exp(self.mu + self.sigma**2 / 2), expm1(self.sigma**2)
        kurtosis = 3 + v * (16 + v * (15 + v * (6 + v)))
        return np.array([mean, mean**2 * v, (v + 3) * v**0.5, kurtosis])

    def at(self, scores: np.ndarray) -> np.ndarray:
        """Return the demand at these standard normal scores."""
        return np.exp(self.mu + self.sigma * scores)

    def below(self, demand: float) -> float:
        """Return the probability of less demand than `demand`."""
        return float(_normal_cdf((np.log(demand) - self.mu) / self.sigma)) if demand > 0 else 0.0

    def leftovers(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return stock levels at these scores, and how much of each is expected to stay unsold."""
        stock, mean = self.at(scores), self.moments()[0]
        return stock, stock * _normal_cdf(scores) - mean * _normal_cdf(scores - self.sigma)

    def strata(self, count: int) -> np.ndarray:
        """Return the mean demand within each of `count` equally likely strata, lowest first."""
        normal = NormalDist()
        edges = [normal.cdf(normal.inv_cdf(k / count) - self.sigma) for k in range(1, count)]
        return np.diff([0, *edges, 1]) * count * self.moments()[0]

    def hermite(self) -> np.ndarray:
        """Return the coefficients of `at` in orthonormal Hermite polynomials, from degree 1."""
        return self.moments()[0] * np.cumprod(self.sigma / np.sqrt(np.arange(1, _TERMS + 1)))


@dataclass(frozen=True)
class Observed:
    """The empirical distribution of observed periods, with the methods of `LogNormal`."""

    ascending: tuple[float, ...]

    @cached_property
    def _values(self) -> np.ndarray:
        return np.array(self.ascending)

    def moments(self) -> np.ndarray:
        count = len(self._values)
        return moments(Branches(np.full(count, 1 / count), self._values[:, None]))[:, 0]

    def at(self, scores: np.ndarray) -> np.ndarray:
        return _quantiles(self._values, scores)

    def below(self, demand: float) -> float:
        return float(np.mean(self._values < demand * (1 - 1e-3)))

    def leftovers(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # At the lowest demand nothing is ever left, so levels there would say nothing.
        stock = _quantiles(self._values[self._values > self._values[0]], scores)
        return stock, np.maximum(stock[:, None] - self._values, 0).mean(axis=1)

    def strata(self, count: int) -> np.ndarray:
        return strata_means(self._values, np.ones(len(self._values)), count)

    def hermite(self) -> np.ndarray:
        from scipy.special import ndtri

        jumps = np.diff(self._values)
        where = np.flatnonzero(jumps)
        scores = ndtri((where + 1) / len(self._values))
        term = jumps[where] * np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
        before, series = 0 * term, np.empty(_TERMS)
        for degree in range(1, _TERMS + 1):
            series[degree - 1] = term.sum() / degree**0.5
            before, term = term, (scores * term - (degree - 1) ** 0.5 * before) / degree**0.5
        return series


def _quantiles(ascending: np.ndarray, scores: np.ndarray) -> np.ndarray:
    return ascending.take((_normal_cdf(scores) * len(ascending)).astype(int), mode="clip")


@dataclass(frozen=True)
class Distribution:
    """All products' joint demand. It is hashed by content, as the cache of branches needs."""

    marginals: tuple[LogNormal | Observed, ...]
    # Between normal scores. Unknown means independent.
    copula: tuple[tuple[float, ...], ...] | None

    @cached_property
    def moments(self) -> np.ndarray:
        """The mean, variance, skewness and kurtosis, by moment and product."""
        return np.column_stack([marginal.moments() for marginal in self.marginals])

    @property
    def uncertain(self) -> np.ndarray:
        """The products whose demand varies."""
        return np.flatnonzero(self.moments[1] > 0)

    @cached_property
    def correlations(self) -> np.ndarray:
        """The correlations between demands, which are weaker than between their normal scores."""
        result = np.zeros((len(self.marginals),) * 2)
        if self.copula is not None and len(self.uncertain) > 1:
            series = np.array([self.marginals[index].hermite() for index in self.uncertain])
            series /= np.linalg.norm(series, axis=1, keepdims=True)
            root = self._root()[:, self.uncertain]
            rho, total = root.T @ root, np.zeros((len(series),) * 2)
            for terms in series.T[::-1]:  # Mehler's formula, by Horner's rule
                total += np.outer(terms, terms)
                total *= rho
            result[np.ix_(self.uncertain, self.uncertain)] = total
        result[self.uncertain, self.uncertain] = 1
        return result

    def scores(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draw correlated standard normal scores, by draw and product."""
        scores = rng.standard_normal((count, len(self.marginals)))
        return scores if self.copula is None else scores @ self._root()

    def at(self, scores: np.ndarray) -> np.ndarray:
        columns = zip(self.marginals, scores.T, strict=True)
        return np.column_stack([marginal.at(column) for marginal, column in columns])

    def _root(self) -> np.ndarray:
        """Return a square root of the copula, mended where rounding has left it indefinite."""
        values, vectors = np.linalg.eigh(np.array(self.copula))
        root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
        return root / np.linalg.norm(root, axis=0)


def regime_distribution(case: Case, name: str) -> Distribution | None:
    regime = case.demand.regimes[name]
    marginals: list[LogNormal | Observed] = []
    if regime.lognormal:
        marginals += map(_lognormal, regime.lognormal.mu, regime.lognormal.sigma)
    elif regime.products:
        for given in map(regime.products.__getitem__, case.product_names):
            if given.mu is not None and given.sigma is not None:
                marginals.append(_lognormal(given.mu, given.sigma))
            elif given.observed:
                marginals.append(Observed(tuple(sorted(given.observed))))
    return Distribution(tuple(marginals), regime.correlation) if marginals else None


def _lognormal(mu: float, sigma: float) -> LogNormal | Observed:
    return LogNormal(mu, sigma) if sigma > 1e-9 else Observed((exp(mu),))


def draw(case: Case, regime_name: str, rng: np.random.Generator, count: int) -> np.ndarray:
    """Draw demand by draw and product, from the regime's distribution or else its branches."""
    distribution = regime_distribution(case, regime_name)
    if distribution is not None:
        return distribution.at(distribution.scores(rng, count))
    regime = case.demand.regimes[regime_name]
    chance = np.array(regime.probabilities)
    return np.array(regime.branches)[rng.choice(len(chance), count, p=chance / chance.sum())]
