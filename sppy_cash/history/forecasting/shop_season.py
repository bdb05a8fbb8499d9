"""The season that all of a shop's products share, told apart from its trend, steps and chance.

The logarithm of the shop's index is a Gaussian process (Rasmussen and Williams, 2006): a sum of
chance, a trend, and a smooth and a sharp season. Their sizes are those that make the history most
likely. A lasting step or a holiday's rush is added where the odds favour it.
"""

from dataclasses import dataclass, replace

import numpy as np

from sppy_cash.history.forecasting.rushes import UNMOVED_LOG_ODDS, Rushes
from sppy_cash.history.forecasting.timeline import Timeline

# The usual variances of chance, a year's wandering, the smooth season and the sharp one.
_USUAL = np.array([0.05, 0.1, 0.07, 0.05]) ** 2
# The covariance of their logarithms. A shop that is restless in one way tends to be in the others.
_PRIOR_PRECISION = np.linalg.inv(2.0 + np.diag([1.0, 2.0, 2.0, 1.0]))
_STEP_VARIANCE, _STEP_LOG_ODDS = 0.7**2, -6.0
# A rise that soon falls back is no step, and may be a season.
_MOST_STEPS, _YEARS_BETWEEN_STEPS, _LASTING_DAYS = 4, 0.6, 42
_ANY_LEVEL = 10  # the variance of a constant
_LEAST_LOG_ODDS = 1.0  # of a step or a rush
_LEAST_GAIN = {False: 3.0, True: 1.0}  # in log likelihood from a season, seen once or more often
_SMOOTH_DAYS = 70
_TREND = 0.2  # the variance of a steady yearly growth, over that of a year's wandering


@dataclass(frozen=True, eq=False)
class ShopSeason:
    factors: np.ndarray  # by period of the timeline
    foreseen: np.ndarray  # by past period: its factor as the other periods would have told it
    before_steps: np.ndarray  # by past period: the level then, over that since the lasting steps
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
    seen, past = np.flatnonzero(np.isfinite(variance)), timeline.past
    ages = timeline.years[seen] - timeline.years[0]
    seasons = np.array([timeline.alike_smoothly(_SMOOTH_DAYS), timeline.alike()])[:, :, seen]
    seasons *= timeline.has_a_year * timeline.carried()[:, seen]
    wandering = np.minimum.outer(ages, ages) + _TREND * np.outer(ages, ages)
    parts = np.array([np.eye(len(seen)), wandering, *seasons[:, seen]])
    process = _Process(index[seen], np.diag(variance[seen]) + _ANY_LEVEL, parts, _USUAL).fitted()
    process, steps, effects = _with_events(process, seen, ages, rushes)
    precision = process.precision()
    weights = precision @ process.index

    factors = sum(effects.values(), np.zeros(len(timeline.years)))
    foreseen, before_steps = factors[:past].copy(), np.zeros(past)
    if not timeline.has_a_year:
        # A first rush that is still under way is not expected to grow further.
        factors = factors.clip(min(foreseen.min(), 0), max(foreseen.max(), 0))
    elif _has_season(process, timeline.overlaps):
        season = np.tensordot(process.sizes[2:], seasons, 1)
        factors += season @ weights
        foreseen = factors[:past].copy()
        foreseen[seen] -= (season[seen] * precision).sum(axis=1) * weights / precision.diagonal()
    for first in steps:
        if len(seen) - first >= max(_LASTING_DAYS / timeline.days, 3):
            before_steps[: seen[first]] -= _STEP_VARIANCE * weights[first:].sum()
    return ShopSeason(np.exp(factors), np.exp(foreseen), np.exp(before_steps), effects)


def _with_events(
    process: _Process, seen: np.ndarray, ages: np.ndarray, rushes: list[Rushes]
) -> tuple[_Process, list[int], dict[str, np.ndarray]]:
    """Add steps and rushes, the likeliest first. Return where each step begins, and each rush."""
    steps, effects = list[int](), dict[str, np.ndarray]()
    after = ages >= ages[:, None]
    while len(steps) < _MOST_STEPS:
        precision = process.precision()
        stepping = _step_log_odds(after, precision, process.index)
        for first in steps:
            stepping[np.abs(ages - ages[first]) < _YEARS_BETWEEN_STEPS] = -np.inf
        left = [each for each in rushes if each.holiday not in effects]
        found = [_rush(each, seen, precision, process.index) for each in left]
        log_odds = [stepping.max(initial=-np.inf), *(odds for odds, _ in found)]
        if max(log_odds) < _LEAST_LOG_ODDS:
            break
        if best := int(np.argmax(log_odds)):
            effect = effects[left[best - 1].holiday] = found[best - 1][1]
            process = replace(process, index=process.index - effect[seen])
        else:
            steps.append(int(stepping.argmax()))
            step = after[steps[-1]]
            process = replace(process, fixed=process.fixed + _STEP_VARIANCE * np.outer(step, step))
        process = process.fitted(3)
    # Each rush was sized while the sharp season could still stand in for it.
    for each in (each for each in rushes if each.holiday in effects):
        index = process.index + effects[each.holiday][seen]
        effects[each.holiday] = _rush(each, seen, process.precision(), index)[1]
        process = replace(process, index=index - effects[each.holiday][seen])
    return process, steps, effects


def _step_log_odds(after: np.ndarray, precision: np.ndarray, index: np.ndarray) -> np.ndarray:
    weighted = after @ precision
    information = 1 + _STEP_VARIANCE * (weighted * after).sum(axis=1)
    evidence = _STEP_VARIANCE * (weighted @ index) ** 2 / information - np.log(information)
    return _STEP_LOG_ODDS + evidence / 2


def _rush(
    rushes: Rushes, seen: np.ndarray, precision: np.ndarray, index: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return the log odds of a rush at this holiday, and its mean effect if there is one."""

    def log_weights(effects: np.ndarray) -> np.ndarray:
        gains = (effects[:, seen] @ precision * (index - effects[:, seen] / 2)).sum(axis=1)
        return np.log(rushes.chances) + gains

    each = log_weights(rushes.effects)
    total = np.logaddexp.reduce(each)
    log_odds = rushes.log_odds + total
    for unmoved in rushes.unmoved(seen[-1] + 1) if log_odds > 0 else ():
        if np.logaddexp.reduce(log_weights(unmoved)) + UNMOVED_LOG_ODDS > total:
            log_odds = -np.inf
    return log_odds, np.exp(each - total) @ rushes.effects


def _has_season(process: _Process, overlaps: bool) -> bool:
    """Return whether the sales are likelier with a season than without.

    In a single year a sharp season looks just like chance, so it only has to exceed the products'.
    """
    kept = np.array([overlaps, 1, 0, 0])[:, None, None]
    without = replace(process, parts=process.parts * kept).fitted(3)
    return process.log_likelihood() - without.log_likelihood() > _LEAST_GAIN[overlaps]
