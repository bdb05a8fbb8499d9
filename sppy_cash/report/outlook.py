"""Each product's coming demand, and how far its stock and today's order go towards it."""

from dataclasses import dataclass

import numpy as np

from sppy_cash.demand.forecast_model import ForecastModel
from sppy_cash.demand.kinds import demand_of
from sppy_cash.model.shop import Shop

_BAND = (0.05, 0.95)
_MOST_CELLS = 2_400_000


@dataclass(frozen=True, eq=False)
class Outlook:
    # By period and product. Demand is between `low` and `high` nine times in ten.
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray
    # By product, until the end of the period in which today's order arrives.
    wanted: np.ndarray
    coming: np.ndarray  # what earlier orders bring by then
    enough: np.ndarray  # the chance that no sale is lost in that period
    lacking: np.ndarray  # the further units that would raise that chance to nine in ten


def outlook(shop: Shop, order: np.ndarray, seed: int) -> Outlook:
    case, demand = shop.case, demand_of(shop.case)
    paths = int(np.clip(_MOST_CELLS // (len(order) * shop.periods), 200, 2000))
    last = np.minimum(shop.lead, shop.periods - 1)
    start = shop.position(shop.opening[None])
    stock, on_order = start.stock, start.on_order
    bands, coming, enough = [], -order * (shop.lead == last), np.zeros(len(order))
    lacking = np.zeros(len(order))
    for period, seen in enumerate(demand.sample(np.random.default_rng(seed), paths)):
        arrived, on_order = shop.pipeline.advance(on_order, order[None] * (period == 0))
        coming = coming + arrived[0] * (period <= last)
        unmet = seen.demand - stock - arrived
        enough = np.where(period == last, np.mean(unmet <= 0, axis=0), enough)
        lacking = np.where(period == last, np.quantile(unmet, 0.9, axis=0).clip(0), lacking)
        stock = np.maximum(-unmet, 0)
        bands.append(np.quantile(seen.demand, _BAND, axis=0, method="nearest"))
    # A forecast has the band that the `forecast` command shows.
    low, high = ForecastModel.of(case).band() if case.demand.forecast else np.stack(bands, axis=1)
    wanted = demand.means.cumsum(axis=0)[last, np.arange(len(order))]
    return Outlook(demand.means, low, high, wanted, coming, enough, lacking)
