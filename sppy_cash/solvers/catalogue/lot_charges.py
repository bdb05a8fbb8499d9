"""Lots and order costs, in a form that the bound's programme can take.

That programme needs a value that scales with the level of demand, and a fixed charge `K` does not.
But for any reference level `r`, `K >= K * level / r - K * max(level / r - 1, 0)`. The first term
scales, and Scarf's (1958) inequality limits the mean of the second by the level's variance.

A supplier's charge is split among its products, each of which pays its share when it is ordered
(Atkins and Iyogun, 1988). They never pay more than the supplier is due. A charge that a large order
waives is left out.
"""

import numpy as np

from sppy_cash.demand.forecast_model import ForecastModel
from sppy_cash.model.shop import Shop
from sppy_cash.solvers.catalogue.products import LotCharges

# The reference levels that are tried, in standard deviations above the mean.
_REFERENCES = (0.8, 2.5)


def lot_charges(
    shop: Shop, forecast: ForecastModel, cash_value: np.ndarray, weights: np.ndarray
) -> list[LotCharges]:
    """Return the charges at each reference level. Any of them proves a bound for a product."""
    lots, periods = shop.lots, np.arange(shop.periods)[:, None]
    # By period of ordering. A product whose goods would come too late takes no share.
    weights = weights * (periods + shop.lead < shop.periods)
    share = weights / np.maximum(lots.by_product(lots.by_supplier(weights)), 1e-300)
    charge = (
        share * lots.by_product(lots.order_cost * np.isinf(lots.free_over)) * cash_value[:-1, None]
    )
    # A supplier with a fixed line has been paid today's charge already.
    charge[0] *= ~lots.by_product(shop.fixed.placed)
    charge = charge[(periods - shop.lead).clip(0), np.arange(len(shop.price))]
    deviation = np.sqrt(_level_variance(forecast))
    found = []
    for score in _REFERENCES if deviation.any() else (0.0,):
        reference = 1 + score * deviation
        excess = deviation * (np.hypot(1, score) - score) / (2 * reference)
        found.append(LotCharges(charge, lots.least, reference, excess))
    return found


def _level_variance(forecast: ForecastModel) -> np.ndarray:
    """Return at least the variance of each product's level, by period and product."""
    faded, kept = forecast.fading
    shocks = np.exp(forecast.drift**2) * (forecast.fade * faded**2 + (1 - forecast.fade) * kept**2)
    squares = np.ones(forecast.mean.shape)
    for period, smoothing in enumerate(forecast.smoothing[:-1]):
        # Rounding demand to whole units adds a variance of a quarter at most, or of its mean.
        units = forecast.mean[period] / forecast.step
        rounding = np.minimum(0.25 / units, 1) / units
        learnt = squares[period] * (1 + (smoothing * forecast.spread[period]) ** 2)
        squares[period + 1] = (learnt + smoothing**2 * rounding) * shocks
    return squares - 1
