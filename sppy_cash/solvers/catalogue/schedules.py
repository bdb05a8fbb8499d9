"""How often to order from a supplier who charges for each order.

A product's own problem knows nothing of that charge, and would count on ordering in every period.
So the policy values stock as if each such supplier were on its best regular schedule. It may still
skip an order, or place one in between, if that is worth the charge.
"""

from dataclasses import replace

import numpy as np

from sppy_cash.model.shop import Shop
from sppy_cash.solvers.catalogue.products import UnitPrices

_CYCLES = (1, 2, 3, 4, 6)


def schedules(left: int) -> np.ndarray:
    """Return whether each schedule orders in each remaining period."""
    periods = np.arange(left)
    regular = [periods % cycle == first for cycle in _CYCLES for first in range(cycle)]
    return np.unique([*regular, periods == 0, periods % 13 == 0], axis=0)


def on_schedule(shop: Shop, prices: UnitPrices, ordering: np.ndarray, which: slice) -> UnitPrices:
    """Forbid orders outside `ordering`, which is by period and product, or by period alone."""
    left, count = prices.arrival.shape
    ordered = np.maximum(np.arange(left)[:, None] - shop.lead[which], 0)
    allowed = np.broadcast_to(ordering.reshape(left, -1), (left, count))[ordered, np.arange(count)]
    return replace(prices, arrival=np.where(allowed, prices.arrival, np.inf))


def best_schedules(shop: Shop, values: np.ndarray, cash_value: np.ndarray) -> np.ndarray:
    """Return when each product is ordered, from the `values` by schedule and product."""
    lots, left = shop.lots, len(cash_value) - 1
    choices, ordering = schedules(left), np.ones((left, len(shop.price)), bool)
    for charge, products in zip(lots.order_cost, lots.supplies, strict=True):
        in_time = np.arange(left) + shop.lead[products].min() < left
        net = values[:, products].sum(axis=1) - charge * (choices * in_time) @ cash_value[:-1]
        ordering[:, products] = choices[net.argmax()][:, None]
    return ordering
