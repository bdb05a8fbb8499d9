"""A forecast for every product at once, by exponential smoothing.

Three averages of each product's sales, from quick to slow, are blended. The blend is the one that
would have foretold the shop's own past best, so no setting depends on the kind of shop.
"""

from dataclasses import dataclass

import numpy as np

from sppy_cash.history.periods import Calendar
from sppy_cash.history.seasons import find_seasons

# The weight of the latest fortnight in each average.
_ALPHAS = np.array([0.75, 0.25, 0.05])
# A negative weight on the slow average carries a trend on.
_BLENDS = np.array([(a, b, 5 - a - b) for a in range(7) for b in range(8 - a)]) / 5
_FAR = 3  # periods ahead
_USUAL_BLENDS = {1: np.array([0.35, 0.35, 0.3]), _FAR: np.array([0.15, 0.4, 0.45])}
_SHRINKAGES = (np.inf, 12.0, 4.0, 1.5)
_OUTLIER = 1.5  # standard deviations
_EXTREME, _EXTREME_AFTER = 10, 8  # times the next best period, once so many are known
_OWN_WEIGHT = 1.0
_PERSISTENCE = 0.8
_USUAL_DRIFT, _MOST_DRIFT = 0.04, 0.07  # in a fortnight
_POWER = 1.5  # variance grows as this power of the mean
_TINY = 1e-9


@dataclass(frozen=True, eq=False)
class Smoothed:
    """The figures of `case.demand`, as arrays by product."""

    level: np.ndarray
    settles: np.ndarray
    spread: np.ndarray
    smoothing: np.ndarray
    season: np.ndarray  # by period of the year ahead
    own_seasons: np.ndarray | None  # by period and product, on top of `season`
    shared: float
    drift: float


def smooth(units: np.ndarray, availability: np.ndarray, calendar: Calendar) -> Smoothed:
    """Forecast each product from arrays by period and product. `units` is NaN before a launch."""
    past, fortnights = len(units), calendar.length.days / 14
    sold, on_sale = _on_sale(units, availability)
    alphas = 1 - (1 - _ALPHAS) ** fortnights
    recency = 0.96 ** (fortnights * np.arange(past)[::-1, None])

    seasons = find_seasons(sold, on_sale, calendar)

    def loss(shrinkage: float) -> float:
        exposure = on_sale * seasons.shared[:past, None] * seasons.own(shrinkage)[:past]
        level = _average(sold, exposure, alphas[1])
        return float((recency * _scored(on_sale) * _deviance(sold, level[:-1], exposure)).sum())

    shrinkage = min(_SHRINKAGES, key=loss) if seasons.checkable else np.inf
    own = seasons.own(shrinkage)
    exposure = on_sale * seasons.shared[:past, None] * own[:past]
    capped = _without_outliers(sold, exposure, alphas[1])
    averages = np.array([_average(capped, exposure, alpha) for alpha in alphas])
    near = _blend(averages, sold, exposure, recency, 1)
    far = _blend(averages, sold, exposure, recency, _FAR)
    least = averages.min(axis=0) / 2
    levels = np.maximum(np.einsum("ns,stn->tn", near, averages), least)
    level, settles = levels[-1], np.maximum(np.einsum("ns,sn->n", far, averages[:, -1]), least[-1])

    expected, weight = levels[:-1] * exposure, recency * _scored(on_sale)
    dispersion = _dispersion(sold, expected, weight, level)
    own_seasons = None if np.isinf(shrinkage) else own[past:]
    if seasons.dormant is not None:
        ahead = np.maximum(np.maximum(level, settles) * seasons.shared[past:, None], _TINY)
        own_seasons = np.minimum(seasons.dormant / ahead, 1)
    seen = on_sale.sum(axis=0)
    mean = np.maximum(level, 1e-3)
    # Rounding demand to whole units adds a variance of its own.
    variance = dispersion * _variance(mean) * mean / (mean + 0.1) - np.minimum(mean, 1 / 6)
    return Smoothed(
        level=level,
        # A product that is fading is not counted on to come back.
        settles=np.minimum(settles, 1.5 * level),
        spread=np.sqrt(np.maximum(variance / mean**2, 0.25 / np.maximum(mean, 1) / (seen + 1))),
        # A new product's level is itself uncertain, so its next sales will move it more.
        smoothing=np.maximum(_PERSISTENCE * near @ alphas, 1 / (seen + 2)),
        season=seasons.shared[past:],
        own_seasons=own_seasons,
        shared=_shared(sold, expected, dispersion, weight),
        drift=_drift(capped, exposure, fortnights),
    )


def _on_sale(units: np.ndarray, availability: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the sales, and the share of each period's demand that they are taken to show."""
    sold, exposure = np.nan_to_num(units), np.where(np.isnan(units), 0, availability)
    if len(sold) > 2:
        # One extreme order would otherwise set the level and the spread for years.
        known = (exposure > 0).sum(axis=0) >= _EXTREME_AFTER
        sold = np.minimum(sold, np.where(known, _EXTREME * (np.sort(sold, axis=0)[-2] + 2), np.inf))
    in_stock = exposure == 1
    usual = (sold * in_stock).sum(axis=0) / np.maximum(in_stock.sum(axis=0), 1)
    # Sales out of stock are a floor: they count in full only where they reach the usual.
    return sold, np.clip(sold / np.maximum(usual, _TINY), exposure, 1)


def _scored(exposure: np.ndarray, ahead: int = 1) -> np.ndarray:
    """Mark the periods in which a forecast made `ahead` periods before can be scored."""
    begun = np.zeros(exposure.shape, bool)
    begun[ahead:] = np.logical_or.accumulate(exposure > 0)[:-ahead]
    return begun & (exposure > 0)


def _average(sold: np.ndarray, exposure: np.ndarray, alpha: float) -> np.ndarray:
    """Return the smoothed level before each period and after the last, unmoved by stock-outs."""
    levels = np.zeros((len(sold) + 1, sold.shape[1]))
    sales, periods = np.zeros((2, sold.shape[1]))
    for period in range(len(sold)):
        kept = np.where(exposure[period] > 0, 1 - alpha, 1 - alpha / 4)
        sales, periods = kept * sales + sold[period], kept * periods + exposure[period]
        levels[period + 1] = np.divide(sales, periods, out=levels[period].copy(), where=periods > 0)
    return levels


def _without_outliers(sold: np.ndarray, exposure: np.ndarray, alpha: float) -> np.ndarray:
    """Return the sales with spikes capped, and their excess spread over the entire history."""
    overall = sold.sum(axis=0) / np.maximum(exposure.sum(axis=0), _TINY)
    usual = np.maximum(_average(sold, exposure, alpha)[:-1], overall) * exposure
    scale = _variance(usual) * (exposure > 0)
    dispersion = ((sold - usual) ** 2).sum(axis=0) / np.maximum(scale.sum(axis=0), _TINY)
    capped = np.minimum(sold, usual + _OUTLIER * np.sqrt(dispersion * scale))
    return capped * sold.sum(axis=0) / np.maximum(capped.sum(axis=0), _TINY)


def _variance(mean: np.ndarray) -> np.ndarray:
    return (mean + 0.3) ** _POWER


def _deviance(sold: np.ndarray, level: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Return the Tweedie deviance for the power 1.5, up to a factor."""
    root = np.sqrt(np.maximum((level + 0.1) * exposure, 0.02))
    return (np.sqrt(sold) - root) ** 2 / root


def _blend(
    averages: np.ndarray, sold: np.ndarray, exposure: np.ndarray, recency: np.ndarray, ahead: int
) -> np.ndarray:
    """Return each product's weights on the averages, for a forecast `ahead` periods ahead.

    Each blend counts by how near it is to the usual one, and how well it did for the shop and,
    lately, for the product.
    """
    usual = _USUAL_BLENDS[ahead]
    log_odds = -8 * ((_BLENDS - usual) ** 2).sum(axis=1, keepdims=True) + np.zeros(sold.shape[1])
    weight = (recency * _scored(exposure, ahead))[ahead:]
    if weight.any():
        lately = weight * recency[ahead:] ** 3
        shop, own = np.empty((2, *log_odds.shape))
        for row, blend in enumerate(_BLENDS):
            level = np.tensordot(blend, averages[:, 1 : len(sold) + 1 - ahead], 1).clip(0)
            deviance = _deviance(sold[ahead:], level, exposure[ahead:])
            shop[row], own[row] = (weight * deviance).sum(axis=0), (lately * deviance).sum(axis=0)
        total = shop.sum(axis=1, keepdims=True) + _TINY
        log_odds -= 0.25 * min(weight.sum(), 2000) * np.log(total)
        periods = lately.sum(axis=0)
        log_odds -= _OWN_WEIGHT * periods * np.log(own + 0.01 * periods + _TINY)
    odds = np.exp(log_odds - log_odds.max(axis=0))
    return (odds / odds.sum(axis=0)).T @ _BLENDS


def _dispersion(
    sold: np.ndarray, expected: np.ndarray, weight: np.ndarray, level: np.ndarray
) -> np.ndarray:
    """Return each product's squared errors over `_variance`, shrunk towards the shop's figure."""
    periods, scale = weight.sum(axis=0), (weight * _variance(expected)).sum(axis=0)
    own = (weight * (sold - expected) ** 2).sum(axis=0) / np.maximum(scale, _TINY)
    influence = periods * np.sqrt(level + 1e-3)
    # The first term stands for Poisson counts, and matters only where the history is very short.
    counts = np.log(max(float(np.median(level)), 1)) * (1 - _POWER)
    start = float(np.sqrt(level + 1e-3).mean())
    logs = np.log(1.2 * np.maximum(own, 1e-3))
    usual = np.exp((start * counts + influence @ logs) / (start + influence.sum()))
    return (own * periods + 8 * usual) / (periods + 8)


def _shared(
    sold: np.ndarray, expected: np.ndarray, dispersion: np.ndarray, weight: np.ndarray
) -> float:
    """Return the correlation between two products' errors, weighted towards the larger sellers."""
    errors = np.clip((sold - expected) / np.sqrt(dispersion * _variance(expected)), -2.5, 2.5)
    size = np.sqrt(expected * weight)
    errors *= size
    together = (errors.sum(axis=1) ** 2 - (errors**2).sum(axis=1)).sum()
    pairs = (size.sum(axis=1) ** 2 - (size**2).sum(axis=1)).sum()
    variance = (errors**2).sum() / max((size**2).sum(), _TINY)
    found, periods = together / max(pairs * variance, _TINY), weight.max(axis=1).sum()
    return float(np.clip((found * periods + 0.15 * 6) / (periods + 6), 0.02, 0.9))


def _drift(sold: np.ndarray, exposure: np.ndarray, fortnights: float) -> float:
    """Return the standard deviation of the lasting change that all products share in a period.

    Two products' changes agree more over a long step than over a short one only if that lasts.
    """
    usual, step = _USUAL_DRIFT**2 * fortnights, max(round(4 / fortnights), 2)
    mean = sold.sum(axis=0) / np.maximum(exposure.sum(axis=0), _TINY)
    relative = np.log(sold / np.maximum(exposure * mean, _TINY) + 0.3)

    def agreement(lag: int) -> float:
        size = np.sqrt(mean) * (exposure[lag:] > 0) * (exposure[:-lag] > 0)
        # The 1.3 undoes the damping of the logarithm's offset.
        changes = 1.3 * (relative[lag:] - relative[:-lag]) * size
        together, pairs = ((x.sum(axis=1) ** 2 - (x**2).sum(axis=1)).sum() for x in (changes, size))
        return float(together / max(pairs, _TINY))

    found, steps = 0.0, max(len(sold) / step - 1, 0) if sold.shape[1] > 1 else 0
    if steps:
        found = max(agreement(step) - agreement(1), 0) / (step - 1)
    return min(((found * steps + 4 * usual) / (steps + 4)) ** 0.5, _MOST_DRIFT * fortnights**0.5)
