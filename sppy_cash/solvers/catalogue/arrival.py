"""The stock that a new order will find when it arrives."""

from dataclasses import dataclass
from functools import cache
from statistics import NormalDist

import numpy as np

from sppy_cash.demand.forecast_model import ForecastModel
from sppy_cash.model.shop import Shop

_SKEW_WEIGHT = 0.1
_MOST_SKEW, _SKEW_STEP = 3.0, 0.25
_MOST_SCORE, _SCORE_STEP = 6.0, 0.02


@dataclass(frozen=True, eq=False)
class Arrival:
    """By path and product: the expected stock, the level of demand, and the standard deviation
    that the lead time adds to the shelf, at a level of 1."""

    stock: np.ndarray
    level: np.ndarray
    deviation: np.ndarray | None = None


def expected_arrival(
    shop: Shop, forecast: ForecastModel, period: int, states: np.ndarray, level: np.ndarray
) -> Arrival:
    """Carry three moments of the stock, and its covariance with the level, over the lead time."""
    stock, deliveries, lead = _deliveries(shop, forecast, period, states)
    if not deliveries:
        return Arrival(stock, level)
    # All is counted at a level of 1. The arrays narrow to the products that are still waiting.
    stock, deviation, own = stock / level, np.zeros(stock.shape), np.arange(len(lead))
    variance, third, together = np.zeros((3, *stock.shape))
    level_variance = np.zeros(len(lead))
    for wait, arriving in enumerate(deliveries):
        kept = lead[own] > wait
        own, level_variance = own[kept], level_variance[kept]
        variance, third, together = variance[:, kept], third[:, kept], together[:, kept]
        now = period + wait
        mean, spread, smoothing = (
            x[now, own] for x in (forecast.mean, forecast.spread, forecast.smoothing)
        )
        noise = (1 + level_variance) * spread**2
        rounding = np.minimum(shop.step[own] / 6, mean) * shop.step[own] * (spread > 0)
        variance = variance + mean**2 * (level_variance + noise) + rounding - 2 * mean * together
        third = third - np.minimum(2 * spread, 4) * (mean * spread) ** 3
        together = together - mean * (level_variance + smoothing * noise)
        level_variance = level_variance + smoothing**2 * noise
        left, variance, third, lasts = _above_zero(stock[:, own] - mean, variance, third)
        together, stock[:, own] = together * lasts, left + arriving[:, own] / level[:, own]
        following = forecast.mean[now + 1, own]
        surplus = variance + following * (following * level_variance - 2 * together)
        # A long tail towards no stock calls for as much more as a wider spread would.
        surplus = np.maximum(surplus, 1e-18)
        deviation[:, own] = np.sqrt(surplus) - _SKEW_WEIGHT * (third / surplus).clip(
            -2 * np.sqrt(surplus), 2 * np.sqrt(surplus)
        )
    return Arrival(stock * level, level, deviation)


def sampled_arrivals(
    shop: Shop, forecast: ForecastModel, samples: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the stock and the level that today's order finds, by sample and product."""
    stocks, deliveries, lead = _deliveries(shop, forecast, 0, shop.opening[None])
    levels = np.ones(stocks.shape)
    for wait, arriving in enumerate(deliveries):
        chances, scores = (x[..., None] for x in _lattice(samples, wait))
        noise = forecast.noise[wait].at(scores[0])
        # The points miss the far tails, and get the mean and the variance back.
        noise -= noise.mean(axis=0)
        noise *= forecast.spread[wait] / np.maximum(noise.std(axis=0), 1e-12)
        demand = levels * (forecast.mean[wait] * np.maximum(1 + noise, 0))
        demand = np.floor(demand / shop.step + chances[1]) * shop.step
        learnt = forecast.learn(wait, levels, demand)
        learnt *= np.exp(forecast.drift * scores[2] - forecast.drift**2 / 2)
        learnt *= np.where(chances[3] < forecast.fade, *forecast.fading)
        stocks = np.where(wait < lead, np.maximum(stocks - demand, 0) + arriving, stocks)
        levels = np.where(wait < lead, learnt, levels)
    return stocks, levels


def _deliveries(
    shop: Shop, forecast: ForecastModel, period: int, states: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
    """Return this period's shelf, what each later one of the lead times adds, and those times."""
    lead, now = np.minimum(shop.lead, len(forecast.mean) - 1 - period), shop.position(states)
    nothing, coming, deliveries = np.zeros(now.stock.shape), now.on_order, []
    for _ in range(lead.max() + 1):
        arriving, coming = shop.pipeline.advance(coming, nothing)
        deliveries.append(arriving)
    return now.stock + deliveries[0], deliveries[1:], lead


def _above_zero(
    mean: np.ndarray, variance: np.ndarray, third: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Return these moments of a figure once it is cut off at 0, and the chance that it is above."""
    variance = np.maximum(variance, 1e-18)
    cubed = variance * (deviation := np.sqrt(variance))
    row = np.rint(
        (third / cubed).clip(-_MOST_SKEW, _MOST_SKEW) / _SKEW_STEP + _MOST_SKEW / _SKEW_STEP
    )
    place = ((mean / deviation).clip(-_MOST_SCORE, _MOST_SCORE) + _MOST_SCORE) / _SCORE_STEP
    table = _cut_off_moments()
    found = table.reshape(-1, 4).take((row * table.shape[1] + place + 0.5).astype(np.intp), axis=0)
    added, kept, skewed, chance = np.moveaxis(found, -1, 0)
    return np.maximum(mean, 0) + deviation * added, variance * kept, cubed * skewed, chance


@cache
def _cut_off_moments() -> np.ndarray:
    """Tabulate `_above_zero` by skewness and mean, for a variance of 1 and a gamma-like shape."""
    scores = np.linspace(-5, 5, 101)
    chance = np.exp(-(scores**2) / 2) / np.exp(-(scores**2) / 2).sum()
    means = np.linspace(-_MOST_SCORE, _MOST_SCORE, round(2 * _MOST_SCORE / _SCORE_STEP) + 1)
    rows = []
    for skew in np.linspace(-_MOST_SKEW, _MOST_SKEW, round(2 * _MOST_SKEW / _SKEW_STEP) + 1) + 1e-6:
        errors = np.maximum(1 - skew**2 / 36 + scores * skew / 6, 0) ** 3 / skew
        errors -= chance @ errors
        above = np.maximum(means[:, None] + errors / np.sqrt(chance @ errors**2), 0)
        apart = above - (mean := above @ chance)[:, None]
        squares = apart * apart
        rows.append(
            [
                mean - np.maximum(means, 0),
                squares @ chance,
                squares * apart @ chance,
                (above > 0) @ chance,
            ]
        )
    return np.ascontiguousarray(np.moveaxis(np.array(rows), 1, -1))


@cache
def _lattice(samples: int, wait: int) -> tuple[np.ndarray, np.ndarray]:
    """Return four rows of evenly spread chances and their normal scores. Of many shuffles, each
    is the one least correlated with those before it, also of earlier waits."""
    even = (np.arange(samples) + 0.5) / samples
    normal = np.array([NormalDist().inv_cdf(chance) for chance in even])
    rows = [_lattice(samples, earlier)[1][0] for earlier in range(wait)][-6:]
    rng, orders = np.random.default_rng(wait), []
    for _ in range(4):
        tried = rng.permuted(np.tile(np.arange(samples), (400, 1)), axis=1)
        overlap = (normal[tried] @ np.reshape(rows, (-1, samples)).T) ** 2
        orders.append(tried[overlap.sum(axis=1).argmin()])
        rows.append(normal[orders[-1]])
    return even[orders], normal[orders]
