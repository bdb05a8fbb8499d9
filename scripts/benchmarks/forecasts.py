"""The forecast by rolling origin on the real sales, beside two peers. See docs/forecast.md.

    python scripts/benchmarks/forecasts.py [WEIGHTS]

WEIGHTS is a file of scripts/forecast/train.py, to use in place of the package's. The peers need
the `bench` extra. Their forecasts are kept in build/forecasts, and are not worked out again.

For a shop's total over 6 periods, the 90% band holds 91% to 94% of outcomes in shops of 8 to 24
products, and 94% to 100% in the large ones, whose few origins overlap.
"""

import logging
import sys
from pathlib import Path

import numpy as np
from forecast_peers import HORIZONS, QUANTILES, auto_ets, light_gbm
from real_sales import as_rows, gift_shop, vn2
from timing import header, row

import sppy_cash as sc
from sppy_cash.demand.forecast_model import ForecastModel
from sppy_cash.history.forecasting import network

CACHE = Path(__file__).parents[2] / "build" / "forecasts"
PEERS = {"AutoETS": auto_ets, "LightGBM": light_gbm}
PRODUCTS, PATHS, SMALL_SHOPS, FAR = 600, 1000, 150, 13


def fortnights(weeks):
    """A fortnight is out of stock if either of its weeks is."""
    weeks = weeks[len(weeks) % 2 :]
    return weeks[::2] + weeks[1::2].to_numpy()


def data_sets():
    """By name: units, the weeks in a period, and the origins."""
    return {
        "VN2, weeks": (vn2(), 1, range(61, 152, 9)),
        "VN2, fortnights": (fortnights(vn2()), 2, range(14, 73, 5)),
        "Gift shop, fortnights": (fortnights(gift_shop()[0]), 2, range(8, 21, 2)),
    }


def best_sellers(past, weeks, count):
    """The products that have sold most, of those that sold in the last eight weeks."""
    lately = past[-8 // weeks :].sum() > 0
    return past.loc[:, lately].sum().sort_values(ascending=False, kind="stable").index[:count]


def of_peer(peer, name, past, weeks):
    path = CACHE / f"{peer} {name} {len(past)}.npy"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        np.save(path, PEERS[peer](past, 52 // weeks))
    return np.load(path)


def sampled_sums(past, weeks):
    """Demand so far by period, path and product, under `fit`. What it leaves out gets 0."""
    case = sc.fit(as_rows(past, dict.fromkeys(past, 1)), period=f"{weeks}w", top="all").case
    sums = np.zeros((FAR, PATHS, past.shape[1]))
    draws = ForecastModel.of(case, FAR).sample(np.random.default_rng(0), PATHS)
    sums[..., past.columns.get_indexer(case.product_names)] = np.cumsum(list(draws), axis=0)
    return sums


def ranks(sums, came, rng):
    """Where each outcome fell among the paths, from 0 to 1. Ties are broken at random."""
    rank = (sums < came).mean(axis=0) + rng.random(came.shape) * (sums == came).mean(axis=0)
    return rank[~np.isnan(came)]


def pinball(quantiles, came):
    errors = came - quantiles
    return np.nansum(errors * (QUANTILES[:, None] - (errors < 0))) / len(QUANTILES)


class Coverage:
    """Outcomes against the 90% band: by product for each horizon, and for the shop's total."""

    def __init__(self):
        self.found = {key: [] for key in (*HORIZONS, FAR, "total")}
        self.rng = np.random.default_rng(0)

    def add(self, sums, came):
        for horizon in (h for h in (*HORIZONS, FAR) if h <= len(came)):
            self.found[horizon] += list(ranks(sums[horizon - 1], came[horizon - 1], self.rng))
        last = max(HORIZONS) - 1
        known = ~np.isnan(came[last])
        total = (x[last][..., known].sum(axis=-1, keepdims=True) for x in (sums, came))
        self.found["total"] += list(ranks(*total, self.rng))

    def cells(self):
        for found in map(np.array, self.found.values()):
            low, high = (found < 0.05).mean(), (found > 0.95).mean()
            yield f"{1 - low - high:.0%} ({low:.0%} under)"


def main():
    logging.getLogger("sppy_cash").setLevel(logging.ERROR)
    if sys.argv[1:]:
        network.WEIGHTS = Path(sys.argv[1])
    header("Pinball loss over demand, in %, for 1, 3 and 6 periods", "`fit`", *PEERS)
    covered, steps = {}, np.array(HORIZONS) - 1
    for name, (units, weeks, origins) in data_sets().items():
        losses, demand = np.zeros((1 + len(PEERS), len(HORIZONS))), 0
        large = covered[name] = Coverage()
        for origin in range(origins[0], len(units) - 5, 3 if weeks == 1 else 1):
            shop = units[best_sellers(units[:origin], weeks, PRODUCTS)]
            past, came = shop[:origin], shop[origin:].to_numpy(float).cumsum(axis=0)
            large.add(sums := sampled_sums(past, weeks), came)
            if origin in origins:
                own = np.quantile(sums[steps], QUANTILES, axis=1, method="nearest").swapaxes(0, 1)
                found = [own, *(of_peer(peer, name, past, weeks) for peer in PEERS)]
                losses += [list(map(pinball, each, came[steps])) for each in found]
                demand += np.nansum(came[steps], axis=1)
        row(name, *(", ".join(f"{x:.1f}" for x in 100 * each / demand) for each in losses))

        small, rng = (
            covered.setdefault(f"{name}, small shops", Coverage()),
            np.random.default_rng(1),
        )
        for origin in rng.integers(origins[0], len(units) - 5, SMALL_SHOPS):
            sellers = best_sellers(units[:origin], weeks, 300)
            shop = units[rng.choice(sellers, rng.integers(8, 25), replace=False)]
            came = shop[origin:].to_numpy(float).cumsum(axis=0)
            small.add(sampled_sums(shop[:origin], weeks), came)

    header("In the 90% band, for periods", *HORIZONS, FAR, "Shop's total, 6")
    for name, coverage in covered.items():
        row(name, *coverage.cells())


if __name__ == "__main__":
    main()
