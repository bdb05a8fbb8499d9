"""Each return or cancellation takes back the sale that it undoes, however much later it comes."""

import numpy as np

from sppy_cash.history.sales import Fate, Lines

USUAL_RETURN_DAYS = 120


def net_of_returns(lines: Lines) -> np.ndarray:
    """What is left of each line's sale: 0 for a line that is no sale."""
    net = np.where(lines.sold, lines.quantity, 0.0)
    returns = np.flatnonzero((lines.fate == Fate.RETURN) & (lines.quantity != 0))
    if not len(returns):
        return net
    sales = np.flatnonzero(lines.sold & np.isin(lines.product, lines.product[returns]))
    # By quantity too, so that the order of the file's rows does not matter.
    sales = sales[np.lexsort((net[sales], lines.day[sales], lines.product[sales]))]
    returns = returns[np.lexsort((-np.abs(lines.quantity[returns]), lines.day[returns]))]
    place = _place(lines, sales)
    wanted = _place(lines, returns)
    first = np.searchsorted(place, lines.product[returns].astype(np.int64) << 32)
    recent = np.searchsorted(place, wanted - USUAL_RETURN_DAYS)
    end = np.searchsorted(place, wanted, side="right")
    left, orders = net[sales], lines.order[sales]
    named = np.where(np.isin(lines.order[returns], orders), lines.order[returns], -1)
    for units, order, start, near, stop in zip(
        np.abs(lines.quantity[returns]), named, first, recent, end, strict=True
    ):
        if order >= 0:
            own = start + np.flatnonzero(orders[start:stop] == order)
            if len(own):
                # An order that is refunded twice over takes nothing from other orders.
                left[own] = _less(left[own], units)
                continue
        _take_back(left[start:stop], near - start, units)
    net[sales] = left
    return net


def _place(lines: Lines, rows: np.ndarray) -> np.ndarray:
    """One number that sorts by product and then by day."""
    return (lines.product[rows].astype(np.int64) << 32) + lines.day[rows] + 2**31


def _take_back(left: np.ndarray, recent: int, units: float) -> None:
    """From the latest sale of just that size, or else of a larger one, or else from several."""
    # Most returns find their sale among the last few, which spares a best seller's long list.
    for start, fits in (
        (max(recent, len(left) - 200), np.equal),
        (recent, np.equal),
        (recent, np.greater_equal),
        (0, np.equal),
    ):
        found = fits(left[start:], units).nonzero()[0]
        if len(found):
            left[start + found[-1]] -= units
            return
    left[recent:] = _less(left[recent:], units)


def _less(left: np.ndarray, units: float) -> np.ndarray:
    """`left` with `units` taken off its end."""
    later = np.cumsum(left[::-1])[::-1]
    return np.clip(later - units, 0, left)
