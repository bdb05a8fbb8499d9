"""The season that all of a shop's products share, told apart from its trend, steps and chance.

The logarithm of the shop's index is a Gaussian process (Rasmussen and Williams, 2006): a sum of
chance, a trend, and a smooth and a sharp season. Their sizes are those that make the history most
likely. A lasting step or a holiday's rush is added where the odds favour it.
"""

from dataclasses import dataclass, replace

import numpy as np

from sppy_cash.history.forecasting.rushes import Rushes
from sppy_cash.history.forecasting.timeline import Timeline

# The usual variances of chance, a year's wandering, the smooth season and the sharp one.
_USUAL = np.array([0.05, 0.1, 0.07, 0.05]) ** 2
# The covariance of their logarithms. A shop that is restless in one way tends to be in the others.
_PRIOR_PRECISION = np.linalg.inv(2.0 + np.diag([1.0, 2.0, 2.0, 1.0]))
_STEP_VARIANCE, _STEP_LOG_ODDS = 0.7**2, -6.0
_LEAST_LOG_ODDS = 1.0  # of a step or a rush
_LEAST_GAIN = {False: 3.0, True: 1.0}  # in log likelihood from a season, seen once or more often
_SMOOTH_DAYS = 70
_TREND = 0.2  # the variance of a steady yearly growth, over that of a year's wandering


@dataclass(frozen=True, eq=False)
class ShopSeason:
    factors: np.ndarray  # by period of the timeline
    foreseen: np.ndarray  # by past period: its factor as the other periods would have told it
    rushes: dict[str, np.ndarray]  # by holiday, the logarithm of its part in `factors`


@dataclass(frozen=True, eq=False)
class _Process:
    """The process for one choice of parts, with the arrays over the periods that were seen."""

    index: np.ndarray  # less the rushes
    fixed: np.ndarray  # the covariance that has no size to estimate
    parts: np.ndarray  # each part's covariance, for a size of 1
    sizes: np.ndarray

    def precision(self) -> np.ndarray:
        return np.linalg.inv(self.fixed + np.tensordot(self.sizes, self.parts, 1))

    def log_likelihood(self) -> float:
        precision = self.precision()
        return float(np.linalg.slogdet(precision)[1] - self.index @ precision @ self.index) / 2

    def fitted(self, rounds: int = 5) -> "_Process":
        """Return the process with the most probable sizes, by average-information Newton steps."""
        process = self
        for _ in range(rounds):
            precision, sizes = process.precision(), process.sizes
            weights = precision @ self.index
            explained = sizes[:, None] * (self.parts @ weights)
            slope = (explained @ weights - sizes * np.tensordot(self.parts, precision, 2)) / 2
            slope -= _PRIOR_PRECISION @ np.log(sizes / _USUAL)
            curvature = explained @ precision @ explained.T / 2 + _PRIOR_PRECISION
            step = np.linalg.solve(curvature + np.eye(len(sizes)) / 2, slope).clip(-1.5, 1.5)
            process = replace(self, sizes=sizes * np.exp(step))
        return process


def find_shop_season(
    index: np.ndarray, variance: np.ndarray, timeline: Timeline, rushes: list[Rushes]
) -> ShopSeason:
    """Split the logarithm of the shop's `index`, which is measured with this `variance`."""
    seen = np.flatnonzero(np.isfinite(variance))
    ages = (timeline.years[seen] - timeline.years[0]).clip(0)
    seasons = np.array([timeline.alike_smoothly(_SMOOTH_DAYS), timeline.alike()])[:, :, seen]
    if not timeline.has_a_year:
        seasons[:] = 0
    wandering = np.minimum.outer(ages, ages) + _TREND * np.outer(ages, ages)
    parts = np.array([np.eye(len(seen)), wandering, *seasons[:, seen]])
    plain = _Process(index[seen], np.diag(variance[seen]) + 10, parts, _USUAL).fitted()

    process, effects = plain, dict[str, np.ndarray]()
    steps = list[float]()
    for _ in range(6):
        precision = process.precision()
        after = ages >= ages[:, None]
        stepping = _step_log_odds(after, precision, process.index)
        for age in steps:
            stepping[np.abs(ages - age) < 0.6] = -np.inf
        open_ = [each for each in rushes if each.holiday not in effects]
        odds = [_rush_log_odds(each, seen, precision, process.index) for each in open_]
        totals = [np.logaddexp.reduce(each) for each in odds]
        if max([stepping.max(), *totals]) < _LEAST_LOG_ODDS:
            break
        if stepping.max() > max(totals, default=0):
            step = after[stepping.argmax()]
            steps.append(ages[stepping.argmax()])
            process = replace(process, fixed=process.fixed + _STEP_VARIANCE * np.outer(step, step))
        else:
            best = int(np.argmax(totals))
            effect = np.exp(odds[best] - totals[best]) @ open_[best].effects
            effects[open_[best].holiday] = effect
            process = replace(process, index=process.index - effect[seen])
        process = process.fitted(3)
    # Each rush was sized while the sharp season could still stand in for it.
    precision = process.precision()
    for each in rushes:
        if each.holiday in effects:
            index = process.index + effects[each.holiday][seen]
            again = _rush_log_odds(each, seen, precision, index)
            effects[each.holiday] = np.exp(again - np.logaddexp.reduce(again)) @ each.effects
            process = replace(process, index=index - effects[each.holiday][seen])

    factors = sum(effects.values(), np.zeros(len(timeline.years)))
    foreseen = factors[: timeline.past].copy()
    if timeline.has_a_year and _has_season(process, timeline.overlaps):
        season = np.tensordot(process.sizes[2:], seasons, 1)
        weights = precision @ process.index
        factors += season @ weights
        foreseen = factors[: timeline.past].copy()
        foreseen[seen] -= (season[seen] * precision).sum(axis=1) * weights / precision.diagonal()
    return ShopSeason(np.exp(factors), np.exp(foreseen), effects)


def _step_log_odds(after: np.ndarray, precision: np.ndarray, index: np.ndarray) -> np.ndarray:
    weighted = after @ precision
    information = 1 + _STEP_VARIANCE * (weighted * after).sum(axis=1)
    evidence = _STEP_VARIANCE * (weighted @ index) ** 2 / information - np.log(information)
    return _STEP_LOG_ODDS + evidence / 2


def _rush_log_odds(
    rushes: Rushes, seen: np.ndarray, precision: np.ndarray, index: np.ndarray
) -> np.ndarray:
    effects = rushes.effects[:, seen]
    return rushes.log_odds + (effects @ precision * (index - effects / 2)).sum(axis=1)


def _has_season(process: _Process, overlaps: bool) -> bool:
    """Return whether the sales are likelier with a season than without.

    In a single year a sharp season looks just like chance, so it only has to exceed the products'.
    """
    kept = np.array([overlaps, 1, 0, 0])[:, None, None]
    without = replace(process, parts=process.parts * kept).fitted(3)
    return process.log_likelihood() - without.log_likelihood() > _LEAST_GAIN[overlaps]
