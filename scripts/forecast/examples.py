"""The network's examples: what a shop's past showed of a product, and what it then sold."""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from made_up import made_up_shop

from sppy_cash.history.forecasting.estimate import sales_shown
from sppy_cash.history.forecasting.seasons import find_seasons
from sppy_cash.history.forecasting.series import variance_law
from sppy_cash.history.forecasting.signs import read_signs
from sppy_cash.history.forecasting.timeline import Timeline
from sppy_cash.history.periods import Calendar, Length

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))
from real_sales import gift_shop, vn2

AHEAD = 10  # periods
WEEKS = (1, 1, 2, 2, 2, 4)  # in a period


class Examples(NamedTuple):
    """A row for each. The first four are those of `Signs`."""

    rates: np.ndarray
    signs: np.ndarray
    usual: np.ndarray
    variance: np.ndarray
    season: np.ndarray  # by period ahead
    came: np.ndarray  # by period ahead, and NaN if not known
    weight: np.ndarray
    fortnights: np.ndarray

    @classmethod
    def joined(cls, parts):
        return cls(*(np.concatenate(each, dtype=np.float32) for each in zip(*parts, strict=True)))


def of_shop(units, past, first_day, weeks):
    """The examples of a shop after `past` periods. `units` is NaN where out of stock."""
    units = units[:, np.nansum(units[:past], axis=0) > 0]
    if not units.size:
        return []
    known = np.nan_to_num(units[:past])
    # As in `fit`, the time before a first sale does not count, unless chance explains it.
    start = (known > 0).argmax(axis=0)
    zeros = ((known == 0).sum(axis=0) - start + 0.5) / (past - start + 1)
    known[np.arange(past)[:, None] < start * (zeros**start < 0.05)] = np.nan
    sold, on_sale = sales_shown(known, 1.0 - np.isnan(units[:past]))
    edges = first_day + 7 * weeks * np.arange(past + 1)
    timeline = Timeline.of(Calendar(Length(7 * weeks), edges, int(edges[-1])), past)
    seasons = find_seasons(sold, on_sale, timeline, dated=True)
    found = read_signs(sold, on_sale * seasons.of_past * seasons.own[:past], weeks / 2)

    came = np.vstack([units[past:], np.full((AHEAD, units.shape[1]), np.nan)])[:AHEAD]
    season = (seasons.shared[:, None] * seasons.own)[past : past + AHEAD]
    # A loss counts against the error to be expected, and for more in a shop's larger sellers.
    typical = np.median(found.variance / variance_law(found.usual))
    variance = found.variance + 0.3 * typical * variance_law(found.rates.max(axis=1))
    error, products = np.sqrt(variance + found.usual / 2 + 0.003 * found.usual**2), len(start)
    weight = min((products / 24) ** -0.35, max(1, (products / 8) ** -0.5))
    weight /= np.sqrt(error * error.mean())
    return [(*vars(found).values(), season.T, came.T, weight, np.full(products, weeks / 2))]


def of_real_shop(weekly, rng, large=200, small=2000):
    """Examples from random stretches of the weeks, and random shops of their products."""
    first_day, found = np.datetime64(weekly.index[0], "D").astype(int), []
    for shop in range(large + small):
        weeks = int(rng.choice(WEEKS))
        skipped = rng.integers(weeks if rng.random() < 0.6 else len(weekly) - 28)
        periods = (len(weekly) - skipped) // weeks
        units = weekly.to_numpy(float)[skipped : skipped + periods * weeks]
        units, past = units.reshape(periods, weeks, -1).sum(axis=1), rng.integers(2, periods - 2)
        ranked = np.argsort(-np.nansum(units[:past], axis=0), kind="stable")
        if shop >= large:
            among = ranked[: rng.choice([100, 300, 600])]
            columns = rng.choice(among, rng.choice([2, 4, 8, 16, 24, 24, 50]), replace=False)
        elif rng.random() < 0.6:
            columns = ranked[:600]
        else:
            columns = ranked[np.sort(rng.choice(len(ranked), 300, replace=False))]
        found += of_shop(units[:, columns], past, first_day + 7 * skipped, weeks)
    return Examples.joined(found)


def of_made_up_shops(rng, shops=6000):
    found = []
    for _ in range(shops):
        weeks, products = int(rng.choice(WEEKS)), rng.choice([1, 3, 4, 8, 16, 24, 40, 80])
        past = max(rng.integers(*rng.choice([(4, 30), (20, 60), (50, 160)])) // weeks, 2)
        units = made_up_shop(rng, past + AHEAD, products, weeks / 2)
        found += of_shop(units, past, 17_500 + rng.integers(2000), weeks)
    return Examples.joined(found)


SOURCES = {
    "vn2": lambda rng: of_real_shop(vn2(), rng),
    "early-vn2": lambda rng: of_real_shop(vn2()[:109], rng),  # before the weeks of vn2.py
    "gift-shop": lambda rng: of_real_shop(gift_shop()[0], rng),
    "made-up": of_made_up_shops,
}
