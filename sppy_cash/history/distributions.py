"""A log-normal by maximum likelihood, the test that may reject it, and correlations.

The test is Kolmogorov and Smirnov's, with a simulated p-value that allows for the fitted parameters
(Lilliefors). A period's reviews are taken as binomial in its demand, so the luck of who reviews
does not inflate sigma. That luck does weaken the correlations, which are shrunk toward the average
pair by as much as sampling error explains.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import betainc, gammaln, ndtr, ndtri

SIGNIFICANCE = 0.05
FEWEST_TO_TEST = 4
MAX_SIGMA = 1.5
MAX_MEAN_ERROR = 0.25
MAX_OBSERVED = 250
_NULL_SAMPLES = 4000
_LARGEST_NULL = 200


@dataclass(frozen=True)
class Marginal:
    """One product's demand in one regime. `rejection` says why no log-normal fits, if none does."""

    demand: np.ndarray
    mu: float = np.nan
    sigma: float = np.nan
    ks: float = np.nan
    p_value: float = np.nan
    rejection: str = ""

    def as_table(self, kept: int = MAX_OBSERVED) -> dict[str, object]:
        if not self.rejection:
            return {"mu": round(self.mu, 4), "sigma": round(self.sigma, 4)}
        values = np.sort(self.demand)
        if len(values) > kept:
            # The means of equal slices keep the overall mean, which quantiles would not.
            cuts = np.linspace(0, len(values), kept + 1)
            running = np.interp(cuts, np.arange(len(values) + 1), np.append(0, values.cumsum()))
            values = np.diff(running) / np.diff(cuts)
        return {"observed": values.round(4).tolist()}


def fit_marginal(counts: np.ndarray, review_rate: float = 1.0) -> Marginal:
    """Fit demand, of which `counts` show each unit with probability `review_rate`."""
    demand = counts / review_rate
    if len(counts) < FEWEST_TO_TEST:
        return Marginal(demand, rejection="too few periods")
    if np.ptp(counts) <= 1e-9 * counts.max():
        return Marginal(demand, rejection="always the same")
    if review_rate < 1 and not (counts % 1).any():
        mu, sigma, scores = _fit_thinned(counts, review_rate)
    elif counts.min() == 0:
        return Marginal(demand, rejection="has zeros")
    else:
        scores = np.log(demand)
        mu, sigma = scores.mean(), scores.std()
    ks, p_value = lilliefors(scores)
    rejection = ""
    if p_value < SIGNIFICANCE:
        rejection = "fails the test"
    # A few periods pass the test with a tail far heavier than anything that was seen.
    elif sigma > MAX_SIGMA or np.exp(mu + sigma**2 / 2) > (1 + MAX_MEAN_ERROR) * demand.mean():
        rejection = "tail too heavy"
    return Marginal(demand, float(mu), float(sigma), ks, p_value, rejection)


def lilliefors(sample: np.ndarray) -> tuple[float, float]:
    """Return the Kolmogorov-Smirnov distance to the fitted normal, and Lilliefors' p-value."""
    distance = float(_ks_distances(sample[None])[0])
    size = min(len(sample), _LARGEST_NULL)
    larger = (_null_distances(size) * _stephens(size) >= distance * _stephens(len(sample))).sum()
    return distance, float(larger + 1) / (_NULL_SAMPLES + 1)


def _stephens(size: int) -> float:
    """Return Stephens' (1974) factor, which makes the distance nearly independent of `size`."""
    return size**0.5 - 0.01 + 0.85 / size**0.5


@cache
def _null_distances(size: int) -> np.ndarray:
    return _ks_distances(np.random.default_rng(0).standard_normal((_NULL_SAMPLES, size)))


def _ks_distances(samples: np.ndarray) -> np.ndarray:
    size = samples.shape[1]
    centred = np.sort(samples) - samples.mean(axis=1, keepdims=True)
    fitted = ndtr(centred / centred.std(axis=1, keepdims=True))
    return np.abs(fitted - (np.arange(size) + 0.5) / size).max(axis=1) + 0.5 / size


def _fit_thinned(counts: np.ndarray, rate: float) -> tuple[float, float, np.ndarray]:
    """Fit mu and sigma to binomially thinned demand, and return them with normal scores to test.

    Dividing counts by the rate would mistake the sampling noise of reviews for variation in demand.
    """
    from scipy.optimize import minimize

    seen, which, times = np.unique(counts, return_inverse=True, return_counts=True)
    # For each count, a grid over the logarithms of the demands that could have given it.
    low = np.maximum(np.maximum(seen**0.5 - 3, 0) ** 2 / rate, np.maximum(seen - 0.5, 0.01))
    edges = np.linspace(np.log(low), np.log((seen**0.5 + 3.5) ** 2 / rate), 301, axis=1)
    k = seen[:, None]
    unreviewed = np.maximum(np.exp((edges[:, 1:] + edges[:, :-1]) / 2) - k, 0)
    log_choose = gammaln(unreviewed + k + 1) - gammaln(k + 1) - gammaln(unreviewed + 1)
    chance = np.exp(log_choose + k * np.log(rate) + unreviewed * np.log1p(-rate))

    def cdf(point: np.ndarray) -> np.ndarray:
        share = ndtr((edges - point[0]) / point[1])
        share[seen == 0, 0] = 0
        return share

    def minus_log_likelihood(point: np.ndarray) -> float:
        return -times @ np.log((chance * np.diff(cdf(point))).sum(axis=1) + 1e-300)

    logs = np.log((counts + 0.5) / rate)
    start = [logs.mean(), np.clip(logs.std(), 0.05, 2.5)]
    bounds = [(-19, 60), (0.01, 3)]
    best = minimize(minus_log_likelihood, start, method="Nelder-Mead", bounds=bounds).x
    # Each count gets a random place within its step of the distribution (Dunn and Smyth, 1996).
    mass = np.diff(cdf(best))
    at_most = cdf(best)[:, 0] + (betainc(unreviewed + 1e-12, k + 1, 1 - rate) * mass).sum(axis=1)
    step = (chance * mass).sum(axis=1)
    places = at_most[which] - np.random.default_rng(0).random(len(counts)) * step[which]
    return best[0], best[1], ndtri(np.clip(places, 1e-9, 1 - 1e-9))


def fit_correlation(demand: np.ndarray) -> np.ndarray:
    """Return the correlation of normal scores, shrunk for few periods and valid at two decimals.

    `demand` has a row a period and a column a product, and NaN before a launch.
    """
    frame = pd.DataFrame(demand)
    scores = pd.DataFrame(ndtri((frame.rank() / (frame.count() + 1)).to_numpy()))
    found = scores.corr(min_periods=FEWEST_TO_TEST).to_numpy()
    identity = np.eye(len(found))
    pairs = ~np.isnan(found) & (identity == 0)
    if not pairs.any():
        return identity
    present = frame.notna().to_numpy(dtype=float)
    periods, sample = (present.T @ present)[pairs], found[pairs]
    # Toward the average pair, not toward 0: products that sell together are the risk to cash.
    target = np.average(sample, weights=periods) * np.mean((periods - 2) / (periods + 2))
    noise = ((1 - sample**2) ** 2 / (periods - 1)).sum()
    weight = min(1.0, noise / max(((sample - target) ** 2).sum(), 1e-12))
    matrix = identity.copy()
    matrix[pairs] = weight * target + (1 - weight) * sample
    while np.linalg.eigvalsh(matrix.round(2))[0] < 0.005:
        matrix = 0.97 * matrix + 0.03 * identity
    return matrix.round(2) + 0.0
