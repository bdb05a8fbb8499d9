"""Past spells of a lower price that lifted sales. A cut that still lasts is the new price."""

import numpy as np
import pandas as pd
from scipy.special import betainc

from sppy_cash.history.accidents.silences import FALSE_ALARM
from sppy_cash.history.series import NO_SPELLS, Series, Spells, running

_CHEAP = 0.905  # of the regular price
_CLEAR = 5  # standard deviations of the regular price
_LONGEST_DAYS = 91
_BESIDE_DAYS = 91
_LEAST_LIFT = 1.25
_LEAST_SCORE = 2.5  # standard deviations


def find_price_cuts(
    series: Series, weight: np.ndarray, sale: np.ndarray, price: np.ndarray, size: np.ndarray
) -> tuple[Spells, np.ndarray]:
    """Return the cuts, and the share of each one's sales that the lower price brought.

    Line `i` is `size[i]` units of the series' `sale[i]`, at `price[i]`. Time passes by each slot's
    `weight`.
    """
    priced = np.bincount(sale, size, len(series.key))
    paid = np.bincount(sale, price * size, len(priced)) / np.where(priced, priced, np.nan)
    regular = _regular_prices(series, paid)
    cheap = paid <= _CHEAP * regular
    if not cheap.any():
        return NO_SPELLS, np.zeros(0)
    runs = _Runs(series, cheap)
    clear = _is_clear(runs, paid, regular)
    clear &= _is_for_all(runs, sale, price <= _CHEAP * regular[sale])
    lift = _lift(runs, weight)
    cut = clear & (lift > 0) & (runs.spells.stop - runs.spells.first <= series.span(_LONGEST_DAYS))
    cuts = runs.spells.only(cut)
    once = ~_recurs(series, cuts)
    return cuts.only(once), lift[cut][once]


class _Runs:
    """The runs of `cheap` sales, from index `start` to `end`, that have others on both sides."""

    def __init__(self, series: Series, cheap: np.ndarray) -> None:
        product, slot = series.product, series.slot
        oldest, newest = np.diff(product, prepend=-1) != 0, np.diff(product, append=-1) != 0
        start = np.flatnonzero(cheap & (oldest | ~np.roll(cheap, 1)))
        end = np.flatnonzero(cheap & (newest | ~np.roll(cheap, -1))) + 1
        past = ~oldest[start] & ~newest[end - 1]
        self.series, self.cheap, self.start, self.end = series, cheap, start[past], end[past]
        self.spells = own, first, stop = Spells(
            product[start], slot[start], slot[end - 1] + 1
        ).only(past)
        width = np.maximum(2 * (stop - first), max(series.span(_BESIDE_DAYS), 3))
        born = slot[series.place(own, 0 * own)]
        # Each run with the weeks on either side of it.
        self.near = Spells(
            own, np.maximum(first - width, born), np.minimum(stop + width, series.slots)
        )
        self._near = series.place(own, self.near.first), series.place(own, self.near.stop)

    def sums(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the sums of a value by sale within each run, and in the weeks on either side."""
        total = running(values)
        within = total[self.end] - total[self.start]
        return within, total[self._near[1]] - total[self._near[0]] - within


def _is_clear(runs: _Runs, paid: np.ndarray, regular: np.ndarray) -> np.ndarray:
    """Return whether each run's price lies clearly under a price that holds steady around it."""
    full = paid > _CHEAP * regular
    share = np.nan_to_num(paid / regular)
    count = np.maximum(runs.sums(full)[1], 1)
    level, square = (runs.sums(full * share**power)[1] / count for power in (1, 2))
    spread = np.sqrt(np.maximum(square - level**2, 0))
    price = runs.sums(np.nan_to_num(paid))[0] / (runs.end - runs.start)
    around = np.minimum(paid[runs.start - 1], paid[runs.end])
    return (price <= _CHEAP * around) & (price / regular[runs.start] < level - _CLEAR * spread)


def _is_for_all(runs: _Runs, sale: np.ndarray, low: np.ndarray) -> np.ndarray:
    """Return whether each run has too many lines at a `low` price to be discounts for quantity."""
    series, own = runs.series, runs.spells.product
    count, others = runs.sums(np.bincount(sale, minlength=len(series.key)))
    hits, other_hits = runs.sums(np.bincount(sale, low, len(series.key)))
    share = (other_hits + 0.5) / (others + 1)
    chance = betainc(hits + 1e-9, count - hits + 1, share)
    if series.slot_days > 1:
        # A week's price is already that of many buyers, so only its rarity is asked.
        return (other_hits == 0) | (chance < 0.01)
    tries = np.bincount(series.product[sale])[own] * share + 1
    return (hits >= 0.7 * count) & (chance < FALSE_ALARM / tries)


def _lift(runs: _Runs, weight: np.ndarray) -> np.ndarray:
    """Return the share of each run's sales beyond the rate around it, or 0 if that is chance."""
    series, time, units = runs.series, running(weight), runs.series.units * ~runs.cheap
    at_cut_price = sum(runs.sums(weight[series.slot] * runs.cheap))
    passed = np.maximum(time[runs.near.stop] - time[runs.near.first] - at_cut_price, 1)
    length = np.maximum(time[runs.spells.stop] - time[runs.spells.first], 1e-3)
    rate, square = (runs.sums(units**power)[1] / passed for power in (1, 2))
    variance = np.maximum(square - rate**2, rate * np.minimum(rate, 1))
    sold, expected = runs.sums(series.units)[0], rate * length
    spread = np.sqrt(variance * length * (1 + length / passed))
    # One slot's price may be low because it sold much, rather than the other way round.
    score = np.where(runs.end - runs.start > 1, _LEAST_SCORE, 2 * _LEAST_SCORE)
    lifted = (sold >= _LEAST_LIFT * expected) & (sold - expected > score * spread)
    return np.where(lifted & (rate > 0), 1 - expected / np.maximum(sold, 1e-9), 0)


def _regular_prices(series: Series, paid: np.ndarray) -> np.ndarray:
    """Return each sale's upper quartile of its product's prices in that half year, if they vary."""
    highest = np.zeros(series.product[-1] + 1)
    np.fmax.at(highest, series.product, paid)
    varies = np.bincount(series.product, paid <= _CHEAP * highest[series.product]) > 0
    rows = varies[series.product]
    parts = max(series.slots // series.span(2 * _LONGEST_DAYS), 1)
    half_year = series.slot[rows] * parts // series.slots
    groups = pd.Series(paid[rows]).groupby(series.product[rows] * series.slots + half_year)
    regular = np.full(len(paid), np.nan)
    regular[rows] = groups.transform("quantile", 0.75)
    return regular


def _recurs(series: Series, cuts: Spells) -> np.ndarray:
    """Return whether the product was also cut at the same time of another year: a season."""
    keys = cuts.keys(series.slots)
    marked, slack = Series(keys, np.ones(len(keys)), series.slots, 1), series.span(7)
    before, after = (
        marked.sold(cuts.product, cuts.first + shift - slack, cuts.stop + shift + slack)
        for shift in (-series.span(364), series.span(364))
    )
    return before + after > 0
