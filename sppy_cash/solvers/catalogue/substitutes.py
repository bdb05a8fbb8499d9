"""Substitution, for programmes that see one product at a time."""

from dataclasses import replace

import numpy as np

from sppy_cash.demand.forecast_model import ForecastModel
from sppy_cash.model.shop import Shop
from sppy_cash.solvers.catalogue.window import supply_of

# The share of the buyers who move on that find the other product in stock.
_SERVED = 0.9
# The share of its demand that a stocked product leaves unmet, for each unit of its spread.
_UNMET = 0.08


def recovered(shop: Shop, gains: np.ndarray) -> np.ndarray:
    """Return what a lost sale of each product brings in, if a buyer who moves on brings `gains`."""
    links, found = shop.substitution, np.zeros(gains.shape)
    np.add.at(found.T, links.source, (gains[..., links.target] * links.share).T)
    return found


def usual_recovery(shop: Shop) -> np.ndarray:
    """Return by product the margin that other products make on one of its lost sales."""
    margin = np.maximum(shop.net_price - shop.lots.lowest_cost, 0) * _SERVED
    # A product that is better left out catches no buyers.
    return recovered(shop, margin * (recovered(shop, margin) * _SERVED < margin))


def with_redirected(shop: Shop, forecast: ForecastModel) -> ForecastModel:
    """Return the forecast with the buyers that each product usually gets from the others."""
    if not shop.substitution:
        return forecast
    left_out = usual_recovery(shop) >= shop.net_price - shop.lots.lowest_cost
    unmet = np.where(left_out, 1, np.minimum(_UNMET * forecast.spread, 0.5)) * forecast.mean
    if shop.fixed:
        unmet = np.maximum(unmet, _unmet_for_fixing(shop, forecast))
    return replace(forecast, mean=forecast.mean + shop.substitution.redirected(unmet))


def _unmet_for_fixing(shop: Shop, forecast: ForecastModel) -> np.ndarray:
    """Return the demand that each fixed line leaves unmet in the period in which it arrives."""
    unmet, stock, supply = np.zeros(forecast.mean.shape), 0.0, supply_of(shop)
    for period, mean in enumerate(forecast.mean[: min(shop.lead.max() + 1, len(supply))]):
        shelf = stock + supply[period]
        sold = mean * forecast.noise[period].capped_mean(shelf / mean)
        unmet[period] = (mean - sold) * (shop.fixed.lines & (shop.lead == period))
        stock = np.maximum(shelf - sold, 0)
    return unmet
