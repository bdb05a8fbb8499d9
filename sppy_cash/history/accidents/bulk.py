"""Orders far above all of a product's others. Where large orders recur, they are demand."""

import numpy as np

from sppy_cash.case.fields import YEAR
from sppy_cash.history.accidents.silences import FALSE_ALARM
from sppy_cash.history.series import Series, running

_LEAST_ORDERS = 8
_MOST_BULK = 4  # in a history, and two a year
_TAIL = 20  # orders
# A bulk order is so many times the median order, or the median of a file's totals.
_TIMES_ORDER, _TIMES_TOTAL = 8, 3
# It is so many times the next largest, or far more if that is large too.
_TIMES_NEXT, _TIMES_LARGE = 2, 8
_HEAVY = 6  # times the median
_SAME_SEASON = 36  # days, by which Easter moves


def find_bulk(
    series: Series, sale: np.ndarray, size: np.ndarray, *, totals: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the indexes of the bulk orders, and the usual size of an order of each one's product.

    Order `i` is `size[i]` units of the series' `sale[i]`. With `totals` it is all of that sale.
    """
    product = series.product[sale]
    rows = _candidates(series, product, size)
    rows = rows[np.lexsort((sale[rows], -size[rows], product[rows]))]
    _, start, count = np.unique(product[rows], return_index=True, return_counts=True)
    usual = size[rows[start + count // 2]]
    top = rows[start[:, None] + np.minimum(np.arange(_MOST_BULK + _TAIL + 1), count[:, None] - 1)]
    days = series.slot[sale[top]] * series.slot_days
    # In an exponential tail these spacings are independent and alike (Renyi). Where other orders
    # are large too, the tail is heavier than that, and the sizes' roots are taken.
    heavy = size[top[:, _MOST_BULK]] > _HEAVY * usual
    # Sizes count in their own steps, such as dozens, so that equal orders still have a spread.
    drops = -np.diff(size[top])
    step = np.minimum(usual, np.where(drops > 0, drops, np.inf).min(axis=1))
    scaled = (size[top] / step[:, None]) ** np.where(heavy, 0.5, 1)[:, None]
    spacings = -np.diff(scaled) * np.arange(1, top.shape[1])
    found = np.zeros(len(top), int)
    most = np.clip(round(2 * series.slots * series.slot_days / YEAR), 2, _MOST_BULK)
    times = _TIMES_TOTAL if totals else _TIMES_ORDER
    wholesale = _is_wholesale(product, size)
    for bulk in range(1, most + 1):
        tail = np.clip((count - bulk) // 2, 1, _TAIL)
        below = spacings[:, bulk : bulk + _TAIL] * (np.arange(_TAIL) < tail[:, None])
        scale = np.maximum(below.sum(axis=1), tail * np.where(heavy, 0.3, 0.7))
        chance = (1 + spacings[:, bulk - 1] / scale) ** -tail.astype(float)
        after = size[top[:, bulk]]
        recurring = after >= (_TIMES_ORDER / 2 if wholesale else _TIMES_ORDER) * usual
        least = np.maximum(np.where(recurring, _TIMES_LARGE, _TIMES_NEXT) * after, times * usual)
        least = np.maximum(least, _TIMES_ORDER * step)
        apart = (chance < FALSE_ALARM) & (size[top[:, bulk - 1]] >= least)
        found[apart & (count >= _LEAST_ORDERS * bulk)] = bulk
    chosen = np.arange(top.shape[1]) < found[:, None]

    large = chosen | (size[top] >= size[top[:, :1]] / 3) & (size[top] >= times * usual[:, None])
    lag = np.abs(days[:, :_MOST_BULK, None] - days[:, None, :])
    recurs = (lag > YEAR / 2) & (np.abs((lag + YEAR / 2) % YEAR - YEAR / 2) <= _SAME_SEASON)
    if totals:
        # Two high totals in a row are a spell, or a step.
        recurs |= (lag > 0) & (lag < 1.5 * series.slot_days)
    chosen[:, :_MOST_BULK] &= ~(recurs & large[:, None, :]).any(axis=2)
    orders, usual = top[chosen], np.repeat(usual, chosen.sum(axis=1))
    if totals and len(orders):
        slot = series.slot[sale[orders]]
        # A rise in the newest slot may last, so it has to be larger.
        alone = ~_in_a_peak(series, sale[orders]) & (
            (slot < series.slots - 1) | (size[orders] >= 2 * _TIMES_TOTAL * usual)
        )
        orders, usual = orders[alone], usual[alone]
    return orders, usual


def _candidates(series: Series, product: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Return the orders of the products whose largest is rare, and enough to move a forecast."""
    count, units = np.bincount(product), np.bincount(product, size)
    largest = np.zeros(len(count))
    np.maximum.at(largest, product, size)
    near = np.bincount(product, size > largest[product] / _TIMES_NEXT)
    oldest = running(np.bincount(series.product))[: len(count)]
    days = (series.slots - series.slot[oldest]) * series.slot_days
    rare = (count >= _LEAST_ORDERS) & (near <= _MOST_BULK) & (largest * count > 2 * units)
    return np.flatnonzero((rare & (largest > 3 * (units - largest) / days))[product])


def _is_wholesale(product: np.ndarray, size: np.ndarray) -> bool:
    """Return whether large orders are a regular part of the shop's trade."""
    typical = np.exp(np.bincount(product, np.log(size)) / np.bincount(product).clip(1))
    large = np.count_nonzero(size >= _TIMES_ORDER * typical[product])
    return bool(large > max(2 * _MOST_BULK, 0.005 * len(size)))


def _in_a_peak(series: Series, sales: np.ndarray) -> np.ndarray:
    """Return whether the shop's other products also sold much in the slot of each of the sales."""
    activity = np.bincount(series.slot, series.scaled, series.slots)
    others = activity[series.slot[sales]] - series.scaled[sales]
    usual = activity.mean() - series.total(series.scaled)[sales] / series.slots
    return others > usual + np.maximum(usual / 2, 2 * np.median(np.abs(np.diff(activity)))) + 1e-9
