"""Seasonal indexes: one that all products share, and each product's departure from it.

A period's season is read from the same time in the other years, never from the period itself. So
a fit to the past shows how well the season would have foretold it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sppy_cash.history.periods import YEAR, Calendar

_LEAST_OVERLAP = 6
# The weight given to a season that was seen only once.
_CREDIBILITY = 0.7
_LEAST_BUSY = 5  # units; fewer could be one buyer
_TINY = 1e-9


@dataclass(frozen=True, eq=False)
class Seasons:
    """Seasonal indexes by period: first those of the history, then those of the year after it."""

    shared: np.ndarray
    _sold: np.ndarray  # by product, at this time of the other years
    _usual: np.ndarray  # what the shared season alone would have sold then
    _noise: np.ndarray  # by product, the sales that one period's chance amounts to
    checkable: bool  # whether the history covers some time of the year twice
    # Where it does not: by period ahead and product, last year's sales if the product was then out
    # of season, and else infinity. None if no product was.
    dormant: np.ndarray | None

    def own(self, shrinkage: float) -> np.ndarray:
        """Return each product's own index, shrunk to 1 by a prior worth `shrinkage` periods."""
        if np.isinf(shrinkage):
            return np.ones(self._sold.shape)
        return (self._sold + shrinkage * self._noise) / (self._usual + shrinkage * self._noise)


def find_seasons(sold: np.ndarray, exposure: np.ndarray, calendar: Calendar) -> Seasons:
    """Estimate the seasons. `exposure` is the share of each period that a product was on sale."""
    days, past = calendar.length.days, calendar.periods
    # Weeks come round after 364 days, which keeps a Black Friday in its week.
    year = (YEAR if calendar.length.monthly or days % 7 else 364) / days
    ahead = calendar.year_ahead().periods
    late = (calendar.end - calendar.edges[-1]) / days
    times = np.concatenate([np.arange(past), past + late + np.arange(ahead)])
    lag = np.abs(times[:, None] - times[:past])

    mean = sold.sum(axis=0) / np.maximum(exposure.sum(axis=0), _TINY)
    # A best seller says more about the season than a slow one, but far less than its sales.
    weight = np.maximum(mean, 0.5) ** -0.75
    nearby = np.maximum(1 - lag[:past] / year, 0)
    index = np.ones(past)
    for _ in range(3):
        level = nearby @ sold / np.maximum(nearby @ (exposure * index[:, None]), _TINY)
        evidence = (level * exposure) @ weight
        index = (sold @ weight + _TINY) / (evidence + _TINY)
        index /= np.maximum(nearby @ index / nearby.sum(axis=1), _TINY)
    usual = level * exposure * index[:, None]

    apart = np.abs((lag + year / 2) % year - year / 2)
    alike = np.maximum(1 - apart / max(1, 14 / days), 0) * (lag > year / 2)
    same = np.maximum(1 - apart, 0) * (lag > year / 2) * evidence
    known = same.sum(axis=1) > _TINY
    effect = np.where(known, same @ (index - 1) / np.maximum(same.sum(axis=1), _TINY), 0)
    twice = known[:past]
    checkable = bool(twice.sum() >= _LEAST_OVERLAP)
    if past < year - 1:
        effect[:] = 0
    else:
        signal = _signal_share(sold - usual, weight, evidence, index)
        # Regression of one year on the others, with the prior counting for two periods.
        prior = 2 * np.mean((index - 1) ** 2) + _TINY
        agreed = (index - 1) @ effect[:past] + prior * _CREDIBILITY * signal
        credibility = float(np.clip(agreed / (effect[:past] @ effect[:past] + prior), 0, 1))
        effect[:past][~twice] = index[~twice] - 1
        effect *= credibility
    noise = ((sold - usual) ** 2).sum(axis=0) / np.maximum(usual.sum(axis=0), _TINY) + mean + _TINY
    dormant = None
    if past >= year - 1 and not checkable:
        dormant = _dormant(sold, exposure, apart[past:].argmin(axis=1), round(year / 4))
    shared = np.maximum(1 + effect, 0.05)
    return Seasons(shared, alike @ sold, alike @ usual, noise, checkable, dormant)


def _dormant(
    sold: np.ndarray, exposure: np.ndarray, year_before: np.ndarray, span: int
) -> np.ndarray | None:
    """Return `Seasons.dormant`: last year's sales where a product was out of season.

    One year cannot tell a product's own season from noise, except where it sold well, then
    next to nothing for a quarter of the year while in stock, and then well again.
    """
    if span < 2:
        return None
    mean = sold.sum(axis=0) / np.maximum(exposure.sum(axis=0), _TINY)
    windows = sliding_window_view(np.where(exposure == 1, sold, np.inf), span, axis=0).mean(axis=-1)
    busy = sold > np.maximum(mean, _LEAST_BUSY)
    before = np.logical_or.accumulate(busy)[: len(windows)]
    after = np.logical_or.accumulate(busy[::-1])[::-1][span - 1 :]
    off_season = (windows < 0.1 * mean) & before & after & (mean * span >= 4 * _LEAST_BUSY)
    rates = np.full(sold.shape, np.inf)
    for start in np.flatnonzero(off_season.any(axis=1)):
        within = rates[start : start + span]
        within[:] = np.minimum(within, np.where(off_season[start], windows[start], np.inf))
    return np.maximum(rates, sold)[year_before] if off_season.any() else None


def _signal_share(
    errors: np.ndarray, weight: np.ndarray, evidence: np.ndarray, index: np.ndarray
) -> float:
    """Return the share of the index's variance that the products' own noise does not explain."""
    products = errors.shape[1]
    if products == 1:
        return 0.5
    variance = ((errors * weight) ** 2).sum() / (evidence @ evidence + _TINY)
    noise = variance * products / (products - 1)
    return float(np.clip(1 - noise / (np.mean((index - 1) ** 2) + _TINY), 0, 1))
