"""A forecast for every product at once, from arrays by period and product."""

from dataclasses import dataclass

import numpy as np

from sppy_cash.demand.forecast_model import FADED
from sppy_cash.history.forecasting.averages import TINY, ratio
from sppy_cash.history.forecasting.network import USUAL_DECLINE, outlook, stored_weights
from sppy_cash.history.forecasting.risks import fade_chance, shared_risks
from sppy_cash.history.forecasting.seasons import find_seasons, off_season_sales
from sppy_cash.history.forecasting.signs import read_signs
from sppy_cash.history.forecasting.timeline import Timeline
from sppy_cash.history.periods import Calendar

_MOST_PERIODS = 800
_STEADY = 0.05  # a spread
_SETTLED = 4  # the periods ahead for which `settles` stands
_EXTREME, _EXTREME_AFTER = 10, 8  # times the next best period, once so many are known


@dataclass(frozen=True, eq=False)
class Estimate:
    """The figures of `demand.forecast`, with arrays by product."""

    level: np.ndarray
    settles: np.ndarray
    spread: np.ndarray
    smoothing: np.ndarray
    fade: np.ndarray
    season: np.ndarray  # by period of the year ahead
    own_seasons: np.ndarray  # by period and product, on top of `season`
    shared: float
    drift: float
    holidays: tuple[str, ...]


def estimate(
    units: np.ndarray, availability: np.ndarray, calendar: Calendar, *, dated: bool, wanted: int
) -> Estimate:
    """Forecast the first `wanted` products. The rest have stopped, and only tell of fading.

    `units` are counts, and NaN before a launch.
    """
    sold, on_sale = sales_shown(units[-_MOST_PERIODS:], availability[-_MOST_PERIODS:])
    past, timeline = len(sold), Timeline.of(calendar, len(sold))
    fortnights = timeline.fortnights
    seasons = find_seasons(sold[:, :wanted], on_sale[:, :wanted], timeline, dated)
    exposure = on_sale * seasons.of_past
    exposure[:, :wanted] *= seasons.own[:past]
    fade = fade_chance(sold, exposure, fortnights)

    sold, on_sale, exposure = sold[:, :wanted], on_sale[:, :wanted], exposure[:, :wanted]
    ahead = outlook(read_signs(sold, exposure, fortnights), stored_weights())
    # A shop that took a step may take another, so its steps count among its risks.
    exposure = exposure / seasons.before_steps[:, None]
    foreseen = on_sale * seasons.foreseen[:, None] * seasons.own[:past]
    shared, drift = shared_risks(sold, exposure, foreseen, ahead, timeline)
    busiest = np.maximum(ahead.level, ahead.settles) * seasons.shared[past:, None]
    most = off_season_sales(sold, on_sale, timeline) / np.maximum(busiest, TINY)
    # Sales as steady as a standing order show no sign of fashion.
    fades = np.where(ahead.spread > _STEADY, fade, 0)
    # The network's figures hold for the usual decline, and this shop's may be faster or slower.
    decline = np.where(fades > 0, (1 - FADED) * fades - USUAL_DECLINE * fortnights, 0)
    return Estimate(
        level=ahead.level,
        settles=ahead.settles * np.exp(_SETTLED * decline.clip(-0.05, 0.05)),
        spread=ahead.spread,
        smoothing=ahead.smoothing,
        fade=fades,
        season=seasons.shared[past:],
        own_seasons=np.minimum(seasons.own[past:], most),
        shared=shared,
        drift=drift,
        holidays=seasons.holidays,
    )


def sales_shown(units: np.ndarray, availability: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the sales, and the share of each period's demand that they are taken to show."""
    sold, exposure = np.nan_to_num(units).clip(0), np.where(np.isnan(units), 0, availability)
    if len(sold) > 2:
        # One extreme order would otherwise set the level and the spread for years.
        known = (exposure > 0).sum(axis=0) >= _EXTREME_AFTER
        sold = np.minimum(sold, np.where(known, _EXTREME * (np.sort(sold, axis=0)[-2] + 2), np.inf))
    usual = ratio(sold.sum(axis=0), exposure.sum(axis=0))
    # Sales out of stock are a floor: they count in full only where they reach the usual.
    return sold, np.clip(ratio(sold, usual), exposure, 1)
