"""Seasonal factors: those that all products share, and each product's departure from them."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sppy_cash.history.forecasting.averages import TINY, ratio, smoothed
from sppy_cash.history.forecasting.own_rushes import own_rushes
from sppy_cash.history.forecasting.rushes import possible_rushes
from sppy_cash.history.forecasting.shop_season import find_shop_season
from sppy_cash.history.forecasting.timeline import SEASON_KEPT, Timeline

_OUTLIER = 3.0  # standard deviations
# Days around the same time of other years, for a sharp and for a broad season.
_WIDTHS = (14, 56)
_PRIOR_PERIODS = 3.0  # without a season
_PRIOR_AGREEMENT = 6.0  # with the other products, on how well a season foretells
_LEAST_CHI_SQUARE = 16.0  # for any product to have a season of its own
_LEAST_BUSY = 5  # units; fewer could be one buyer


@dataclass(frozen=True, eq=False)
class Seasons:
    """Factors by period of the timeline."""

    shared: np.ndarray
    own: np.ndarray  # by product too, on top of `shared`
    foreseen: np.ndarray  # by past period: `shared` as the other periods would have told it
    before_steps: np.ndarray  # by past period: the shop's level then, over that since its steps
    holidays: tuple[str, ...]  # those that the whole shop feels

    @property
    def of_past(self) -> np.ndarray:
        """What all products' past sales are multiplied by, beside their own seasons."""
        return (self.shared[: len(self.before_steps)] * self.before_steps)[:, None]


def find_seasons(sold: np.ndarray, on_sale: np.ndarray, timeline: Timeline, dated: bool) -> Seasons:
    """Estimate the seasons. `on_sale` is the share of each period that a product was on sale."""
    past = timeline.past
    nearby = np.maximum(1 - timeline.lags()[:past], 0)
    rushes = possible_rushes(timeline.starts, timeline.ends) if dated else []
    index, variance = _shop_index(sold, on_sale, nearby)
    shop = find_shop_season(np.log(index), variance, timeline, rushes)
    own = np.ones((len(timeline.starts), sold.shape[1]))
    if timeline.has_a_year and sold.shape[1] > 1:
        for each in rushes:
            exposure = on_sale * shop.factors[:past, None] * own[:past]
            own *= own_rushes(sold, exposure, each, shop.rushes.get(each.holiday))
    if timeline.overlaps and sold.shape[1] > 1:
        own *= _own_seasons(sold, on_sale * index[:, None] * own[:past], nearby, timeline)
    return Seasons(shop.factors, own, shop.foreseen, shop.before_steps, tuple(shop.rushes))


def _shop_index(
    sold: np.ndarray, on_sale: np.ndarray, nearby: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the shop's sales by period, like for like, and the variance of their logarithm."""
    mean = ratio(sold.sum(axis=0), on_sale.sum(axis=0))
    # A best seller says more about the season than a slow one, but far less than its sales.
    weight = np.maximum(mean, 0.5) ** -0.6
    index, capped, half = np.ones(len(sold)), sold, weight.mean() / 2
    # Products' levels and the index are found in turn: the levels as constants, and then as moving.
    for moving in [False] * 4 + [True] * 4:
        exposure = on_sale * index[:, None]
        if moving:
            usual = on_sale * ratio(nearby @ capped, nearby @ exposure)
            root = np.sqrt(usual * index[:, None])
            errors = ratio(np.abs(sold - root**2), root)
            error = 1.25 * ratio(np.minimum(errors, 1e3).sum(axis=0), (root > 0).sum(axis=0))
            capped = np.minimum(sold, root**2 + _OUTLIER * error.clip(1) * root)
        else:
            usual = on_sale * ratio(sold.sum(axis=0), exposure.sum(axis=0))
        evidence = usual @ weight
        index = (capped @ weight + half) / (evidence + half)

    seen, influence = evidence > TINY, usual * weight**2
    of_counts = np.where(seen, ratio(influence.sum(axis=1), evidence**2), np.inf)
    of_counts /= index.clip(0.3, 1)
    # The products' departures from the index measure its noise. A lone product has only its jitter.
    others = 1 - ratio(influence, influence.sum(axis=1, keepdims=True))
    if (freedom := (influence * index[:, None] * others).sum()) > TINY:
        dispersion = (((capped - usual * index[:, None]) * weight) ** 2).sum() / freedom
    else:
        # The median of a squared normal score is 0.455.
        jitter = np.diff(np.log(index[seen])) ** 2 / (of_counts[seen][1:] + of_counts[seen][:-1])
        dispersion = max(np.median(jitter) / 0.455 if len(jitter) else 1, 1)
    return index, of_counts * max(dispersion, 0.01) + 1e-4


def _own_seasons(
    sold: np.ndarray, exposure: np.ndarray, nearby: np.ndarray, timeline: Timeline
) -> np.ndarray:
    """Return each product's factors, as far as its other years have foretold its errors."""
    past, seen = timeline.past, exposure > 0
    usual = exposure * ratio(nearby @ sold, nearby @ exposure)
    mean = ratio(sold.sum(axis=0), seen.sum(axis=0))
    noise = ratio(((sold - usual) ** 2).sum(axis=0), usual.sum(axis=0))
    prior = _PRIOR_PERIODS * (noise + mean + TINY)
    other_years = (timeline.lags() > 0.5) * timeline.carried() / SEASON_KEPT
    alike = np.array([timeline.alike(days) for days in _WIDTHS]) * other_years
    before = np.log((alike @ sold + prior) / (alike @ usual + prior))

    # A running level takes up part of a season, so only the change from it is of use.
    alpha, lead = 1 - 0.75**timeline.fortnights, 2
    taken_up = np.array([smoothed(each[:past] * exposure, exposure, alpha) for each in before])
    changes = before[:, lead:past] - taken_up[:, 1:-lead]
    expected, offset = smoothed(sold, exposure, alpha)[1:-lead] * exposure[lead:], 0.3 * (mean + 1)
    errors = np.log((sold[lead:] + offset) / (expected + offset)) * (1 + offset / (mean + 0.3))
    weight = (seen.cumsum(axis=0)[:-lead] >= 3) * np.minimum(ratio(usual[lead:], mean), 3)
    weight /= ratio((weight * errors**2).sum(axis=0), weight.sum(axis=0)) + 1e-3

    agreement = np.einsum("itn,tn->i", changes, weight * errors)
    information = np.einsum("itn,jtn->ij", changes * weight, changes) + 4 * np.eye(len(before))
    slopes = np.linalg.solve(information, agreement)
    if slopes @ agreement < _LEAST_CHI_SQUARE or slopes.sum() < 0:
        return np.ones(before.shape[1:])
    fitted = np.tensordot(slopes, changes, 1)
    agreed, foretold = ((weight * fitted * x).sum(axis=0) for x in (errors, fitted))
    credibility = ((agreed + _PRIOR_AGREEMENT) / (foretold + _PRIOR_AGREEMENT)).clip(0, 3)
    return np.exp((np.tensordot(slopes, before, 1) * credibility).clip(-3, 3))


def off_season_sales(sold: np.ndarray, exposure: np.ndarray, timeline: Timeline) -> np.ndarray:
    """Return, by period ahead and product, last year's sales if out of season, else infinity.

    One year cannot tell a product's own season from noise, except where it sold well, then
    next to nothing for a quarter of the year while in stock, and then well again.
    """
    span = round(timeline.year / timeline.days / 4)
    year_before = timeline.days_apart()[timeline.past :].argmin(axis=1)
    if span < 2 or timeline.overlaps or not timeline.has_a_year:
        return np.full((len(year_before), sold.shape[1]), np.inf)
    mean = sold.sum(axis=0) / np.maximum(exposure.sum(axis=0), TINY)
    windows = sliding_window_view(np.where(exposure == 1, sold, np.inf), span, axis=0).mean(axis=-1)
    busy = sold > np.maximum(mean, _LEAST_BUSY)
    before = np.logical_or.accumulate(busy)[: len(windows)]
    after = np.logical_or.accumulate(busy[::-1])[::-1][span - 1 :]
    off_season = (windows < 0.1 * mean) & before & after & (mean * span >= 4 * _LEAST_BUSY)
    rates = np.full(sold.shape, np.inf)
    for start in np.flatnonzero(off_season.any(axis=1)):
        within = rates[start : start + span]
        within[:] = np.minimum(within, np.where(off_season[start], windows[start], np.inf))
    return np.maximum(rates, sold)[year_before]
