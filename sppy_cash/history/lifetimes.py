"""When a product was launched, and whether it has stopped selling or is only out of season."""

import numpy as np

from sppy_cash.case.fields import YEAR
from sppy_cash.history.series import Series, Spells, running

LAUNCH_CHANCE = 0.05
# Sales come in clumps, so empty days say less than empty periods.
LAUNCH_CHANCE_BY_SLOTS = 0.001
STOP_CHANCE = 0.005
LEAST_IDLE_DAYS = 42
LONGEST_SEASON_DAYS = 185


def before_launch(
    sold: Series,
    busy: np.ndarray,
    weight: np.ndarray,
    period: np.ndarray,
    places: np.ndarray,
    units: np.ndarray,
) -> Spells:
    """Return, for each product of `places`, the slots from its launch period's start to its launch.

    A slow seller, whose first periods could be empty by chance, has none, and slot 0 for a start.
    `busy` marks the sales that had several buyers. `weight` and `period` are those of each slot,
    and `units` are by period and place.
    """
    oldest = sold.place(places, 0 * places)
    first, sales = sold.slot[oldest], np.bincount(sold.product)[places]
    start, trading = period[first], running(weight > 0)
    zeros = ((units == 0).sum(axis=0) - start + 0.5) / (len(units) - start + 1)
    life = np.maximum(trading[-1] - trading[first], sales)
    empty = (life - sales + 1) / (life + 1)
    launched = (zeros**start < LAUNCH_CHANCE) | (empty ** trading[first] < LAUNCH_CHANCE_BY_SLOTS)
    # It was on sale for the usual wait before its first sale. One buyer tells nothing of that.
    wait = np.where((sales > 1) | busy[oldest], (life - sales) // np.maximum(sales - 1, 1), np.inf)
    begins = np.searchsorted(period, start)
    launch = np.clip(np.searchsorted(trading, trading[first] - wait), begins, first)
    return Spells(places, np.where(launched, begins, 0), np.where(launched, launch, 0))


def has_stopped(days: np.ndarray, sold_out: np.ndarray, shop_days: np.ndarray, end: int) -> bool:
    """Return whether a product has gone unsold for too long to be chance or its off-season.

    It sold on `days`. Time runs only on the `shop_days` on which it was not `sold_out`.
    """
    if end - days[-1] <= LEAST_IDLE_DAYS:
        return False
    in_stock = np.union1d(np.setdiff1d(shop_days, sold_out), days) if len(sold_out) else shop_days
    positions = np.searchsorted(in_stock, days)
    idle = len(in_stock) - 1 - positions[-1]
    idle_days = idle * (end - shop_days[0]) / len(shop_days)
    # Sales come in clumps, so a product that has come back from such a pause may do so again.
    if idle_days < LEAST_IDLE_DAYS or idle <= 1.5 * np.diff(positions).max(initial=0):
        return False
    if idle_days > YEAR:
        return True
    # Of all ways to spread its later days of sale, the share that leaves the last days empty.
    life, steps = positions[-1] - positions[0], np.arange(1, idle + 1)
    by_chance = np.prod(1 - (len(days) - 1) / (life + steps))
    return bool(by_chance < STOP_CHANCE) and not _out_of_season(days, int(shop_days[0]), end)


def _out_of_season(days: np.ndarray, start: int, end: int) -> bool:
    first, last = days[0], days[-1]
    if last - first <= LONGEST_SEASON_DAYS:
        # One short run is a season if the history is about a year long, shows no sales before
        # it, and does not show the same months without sales in the year before.
        middle = (first + last) / 2
        return end - start > 0.9 * YEAR and first - start > 28 and middle - YEAR < start
    # The same stretch a year ago, less two weeks for a season that ends later in some years.
    since, until = max(last - YEAR + 14, start), end - YEAR
    if until - since < 14 or first > since:
        return False
    then = np.count_nonzero((days > since) & (days < until)) / (until - since)
    usual = np.count_nonzero(days > last - YEAR) / YEAR
    return bool(then < 0.25 * usual)
