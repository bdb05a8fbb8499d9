"""How a rule of thumb meets a supplier's terms: it buys ahead of closures, and tops orders up."""

import numpy as np

from sppy_cash.case.record import closures
from sppy_cash.model.shop import Shop

# An order is raised by up to this factor to reach a price break or free shipping.
WITHIN_REACH = 1.25
_LONGEST_CLOSURE = 26
# Topping up can reach a break, which lowers the bill again.
_TOP_UPS = 3


def closed_ahead(shop: Shop) -> np.ndarray:
    """Return by period and product for how many of the next periods its supplier stays closed."""
    closed = np.pad(closures(shop.case, shop.periods + _LONGEST_CLOSURE), ((0, 0), (0, 1)))
    ahead = np.zeros(closed.shape, np.intp)
    for period in range(len(closed) - 2, -1, -1) if closed.any() else ():
        ahead[period] = np.where(closed[period + 1], ahead[period + 1] + 1, 0)
    return np.minimum(ahead[: shop.periods, shop.supplier], _LONGEST_CLOSURE)


def next_break(shop: Shop, order: np.ndarray) -> np.ndarray:
    """Return by product the quantity of the first price break above the order, or infinity."""
    units = np.column_stack([shop.lots.break_units, np.full(len(shop.price), np.inf)])
    return units[np.arange(len(units)), shop.lots.breaks_reached(order)]


def topped_up(shop: Shop, order: np.ndarray, top_up_from: float) -> np.ndarray:
    """Raise an order to a price break or to free shipping, where that is near. A bill of over
    `top_up_from` of the supplier's minimum is raised to it, and a smaller one waits."""
    lots = shop.lots
    if not lots.rewards_size:
        return order
    bills = lots.bills(order)
    waits = (bills <= top_up_from * lots.min_value) & (bills < lots.min_value)
    order = order * ~lots.by_product(waits)
    near = WITHIN_REACH * np.maximum(bills, lots.min_value) >= lots.free_over
    target = np.where(near, lots.threshold, lots.min_value)
    for _ in range(_TOP_UPS):
        order = _at_near_breaks(shop, order)
        bills = lots.bills(order)
        short = (bills > 0) & (bills < target * (1 - 1e-9))
        if not short.any():
            break
        factor = lots.by_product(np.divide(target, bills, out=np.zeros(bills.shape), where=short))
        order = np.maximum(order, lots.up(np.ceil(order * factor / shop.step) * shop.step))
    return lots.accepted(order)


def _at_near_breaks(shop: Shop, order: np.ndarray) -> np.ndarray:
    """Raise each order to its next break, if that is near or costs no more in all."""
    raised = np.where(np.isfinite(units := next_break(shop, order)), units, order)
    cheaper = shop.lots.paid_units(raised) <= shop.lots.paid_units(order)
    return np.where(cheaper | (raised <= WITHIN_REACH * order), raised, order)
