"""Whether each supplier gets an order, and whether that is topped up to its minimum value or to
free shipping. For the suppliers of `Lots.suppliers`, by path."""

import numpy as np

from sppy_cash.model.shop import Shop
from sppy_cash.solvers.catalogue.base_stock import DesiredOrders

_TOP_UPS = 3


def supplier_gains(
    shop: Shop, desired: DesiredOrders, order: np.ndarray, price: float
) -> np.ndarray:
    """Return what each supplier's part of the order gains beyond its cost, at this price of cash.
    It is -inf where the supplier would not accept it."""
    lots = shop.lots
    charged = lots.placed(order) & ~lots.ships_free(order)
    gains = lots.by_supplier(desired.net_gains(order)) - price * lots.order_cost * charged
    if lots.min_value.any():
        gains[lots.placed(order) & ~lots.placed(lots.accepted(order))] = -np.inf
    return gains


def worth_placing(
    shop: Shop, desired: DesiredOrders, order: np.ndarray, price: float, forgone: np.ndarray
) -> np.ndarray:
    """Return the order without the suppliers for whom waiting a period gains more."""
    waits = supplier_gains(shop, desired, order, price) <= forgone
    return order * ~shop.lots.by_product(waits & ~desired.placed)


def topped_up(shop: Shop, desired: DesiredOrders, price: float, mean: np.ndarray) -> np.ndarray:
    """Return each supplier's best of the order that is wanted, and that order topped up.

    A top-up buys more periods of the `mean` demand of the products that are wanted anyway.
    """
    lots, order = shop.lots, desired.alone
    if not lots.threshold.any():
        return order
    best, wanted = supplier_gains(shop, desired, order, price), (order > 0) & ~desired.fixed
    # Beside a fixed line, any of the supplier's other products may have to make up the bill.
    alone = lots.by_product(desired.placed & ~lots.placed(wanted))
    rate = mean * (wanted | (alone & ~desired.fixed & shop.may_order(0)))
    for threshold in (lots.min_value, lots.threshold):
        larger = desired.alone
        for _ in range(_TOP_UPS):
            # A price break that is reached on the way lowers the bill again.
            lacking = np.maximum(threshold - lots.bills(larger), 0)
            if not lacking.any():
                break
            spending = lots.by_supplier(rate * lots.unit_costs(larger))
            periods = np.divide(lacking, spending, out=np.zeros(lacking.shape), where=spending > 0)
            larger = desired.up(larger + rate * lots.by_product(periods))
        if larger is not desired.alone:
            gains = supplier_gains(shop, desired, larger, price)
            order, best = (
                np.where(lots.by_product(gains > best), larger, order),
                np.maximum(gains, best),
            )
    return order
