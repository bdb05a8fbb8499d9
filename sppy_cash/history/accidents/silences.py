"""Stretches without a sale that are too long to be chance, of one product or of the whole shop."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import fdtrc, gammaln, kl_div, stdtr

from sppy_cash.history.series import Series, Spells, running

# The most that a product, or the shop, risks a false alarm in its whole history.
FALSE_ALARM = 0.002
LEAST_DAYS = 3
# A weekday, or the time beside a silence, is quiet at under this share of the usual sales.
_QUIET = 0.25
_PRIOR_FREEDOM = 4
_YEAR_LATER = (357, 364, 365, 366, 371)  # days
_TINY = 1e-9


def weekday_weights(activity: np.ndarray) -> np.ndarray:
    """Return each day's usual share of sales: 1 on average, and 0 on a weekday without trade."""
    days = len(activity)
    if days < 14:
        return np.ones(days)
    weekday = np.arange(days) % 7
    means = (np.bincount(weekday, activity) / np.bincount(weekday))[weekday]
    within = ((activity - means) ** 2).sum() / (days - 7)
    if fdtrc(6, days - 7, means.var() * days / 6 / (within + _TINY)) > 0.01:
        return np.ones(days)
    trading = means > _QUIET * means.mean()
    return np.where(trading, means / means[trading].mean(), 0)


def find_silences(
    series: Series, weight: np.ndarray, steps: np.ndarray, explained: np.ndarray
) -> tuple[Spells, np.ndarray]:
    """Return the abrupt silences after a first sale, and whether each recurs in another year.

    Time passes by each slot's `weight`, and not in the slots whose sorted keys are `explained`.
    `steps` is the least that each product's buyer can take.
    """
    time, trading = running(weight), running(weight > 0)
    product, slot, units = series.product, series.slot, series.units
    newest = np.diff(product, append=-1) != 0
    stop = np.where(newest, series.slots, np.roll(slot, -1))
    gap = trading[stop] - trading[slot + 1]
    at = np.flatnonzero((time[stop] - time[slot + 1]) * series.slot_days > LEAST_DAYS - 0.5)
    spells, lasts = Spells(product[at], slot[at] + 1, stop[at]), newest[at]
    own = spells.product

    def known(first: np.ndarray, stop: np.ndarray) -> np.ndarray:
        places = np.searchsorted(explained, own * series.slots + np.array([first, stop]))
        return places[1] - places[0]

    count = np.bincount(product)
    oldest, latest = running(count)[own], running(count)[own + 1] - 1
    born, ended, sales = slot[oldest], slot[latest] + 1, count[own]
    skipped = known(spells.first, spells.stop)
    length = (time[spells.stop] - time[spells.first] - skipped).clip(0)
    life = trading[ended] - trading[born] - known(born, ended)
    others = np.maximum(life - np.where(lasts, 0, gap[at] - skipped), sales)
    mean = np.bincount(product, units)[own] / others

    # From successive differences, which a trend or a season hardly widens.
    adjacent = np.where(newest | (gap > 0), 0, units * np.roll(units, -1))
    squares = 2 * np.bincount(product, units**2 - adjacent)[own]
    squares -= units[oldest] ** 2 + units[latest] ** 2
    squares -= np.where(lasts, 0, units[at] ** 2 + units[np.minimum(at + 1, latest)] ** 2)
    pairs, missing = others - 2, length.copy()
    if series.slot_days > 1:
        # The weeks on either side may be part of the silence.
        for edge, beyond in ((at, at - 1), (at + 1, at + 2)):
            inner = (beyond >= oldest) & (beyond <= latest)
            edge, beyond = edge.clip(0, latest), beyond.clip(0, latest)
            inner &= (gap[np.minimum(edge, beyond)] == 0) & (units[edge] < 0.6 * mean)
            squares -= inner * (units[edge] - units[beyond]) ** 2
            pairs = pairs - inner
            # By Chernoff's bound, so low a week is as rare as this share of an empty one.
            missing += inner * (length > 0) * kl_div(units[edge] / mean, 1)
    variance = np.maximum(squares / np.maximum(2 * pairs, 1), mean * steps[own])
    surprise = np.maximum(
        _surprise_by_slots(length, others - sales, np.maximum(sales - 1 + lasts, 1)),
        _surprise_by_units(missing, others, mean**2 / variance),
    )
    needed = np.log(sales / FALSE_ALARM)
    rare = (surprise > needed) & (sales >= 4) & (length * series.slot_days > LEAST_DAYS - 0.5)
    spells, lasts, born, mean, variance, margin = (
        spells.only(rare),
        *(values[rare] for values in (lasts, born, mean, variance, surprise / needed)),
    )

    # A season runs down and up again, where a closure or an empty shelf cuts sales off.
    beside = np.full(len(mean), np.inf)
    for share in (1, 1 / 3):
        width = np.maximum(share * (spells.stop - spells.first), max(series.span(7), 3)).astype(int)
        since = np.maximum(spells.first - width, born)
        before = _rate(series, time, spells.product, since, spells.first)
        after = _rate(series, time, spells.product, spells.stop, spells.stop + width)
        # The newest slot alone may be only a part of the return.
        after[spells.stop == series.slots - 1] = np.nan
        beside = np.fmin(beside, np.fmin(before, after) / mean)
    abrupt = (beside > _QUIET) & (2 * beside * margin > 1)
    yearly = _recurs(series, time, spells, born)
    if series.slot_days > 1:
        spells = _with_part_slots(series, spells, np.minimum(0.6 * mean, mean - 2 * variance**0.5))
    return spells.only(abrupt), yearly[abrupt]


def _surprise_by_slots(length: np.ndarray, zeros: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Return -log of the share of ways to deal all empty slots that give one gap `length`."""
    ways, left = (gammaln(empty + gaps) - gammaln(empty + 1) for empty in (zeros + length, zeros))
    return ways - left


def _surprise_by_units(length: np.ndarray, others: np.ndarray, buyers: np.ndarray) -> np.ndarray:
    """Return -log of the chance of a silence, allowing for a mean and a variance from few slots.

    Whatever the orders' sizes, a slot's squared mean over its variance is a floor on its `buyers`.
    """
    expected = buyers * others * np.log1p(length / others)
    freedom = 2 / 3 * others + _PRIOR_FREEDOM
    return freedom / 2 * np.log1p(2 * expected / freedom)


def _rate(
    series: Series, time: np.ndarray, product: np.ndarray, first: np.ndarray, stop: np.ndarray
) -> np.ndarray:
    """Return the sales a slot, or NaN where no time passes."""
    passed = time[stop.clip(0, series.slots)] - time[first.clip(0, series.slots)]
    return series.sold(product, first, stop) / np.where(passed > _TINY, passed, np.nan)


def _recurs(series: Series, time: np.ndarray, spells: Spells, born: np.ndarray) -> np.ndarray:
    """Return whether sales also fell away at the same time a year before, or a year after."""
    product, width = spells.product, np.maximum(spells.stop - spells.first, series.span(28))
    yearly = np.zeros(len(product), bool)
    for shift in {sign * series.span(days) for days in _YEAR_LATER for sign in (-1, 1)}:
        first, stop = spells.first + shift, spells.stop + shift
        around = _rate(series, time, product, np.maximum(first - width, born), stop + width)
        seen = (first > born) & ((first + stop) / 2 <= series.slots) & (around > 0)
        yearly |= seen & (_rate(series, time, product, first, stop) < 0.5 * around)
    return yearly


def _with_part_slots(series: Series, spells: Spells, low: np.ndarray) -> Spells:
    """Extend silences over the weeks in which they began and ended, if those sold under `low`."""
    product, first, stop = spells
    began = series.sold(product, first - 1, first) < low
    ended = (series.sold(product, stop, stop + 1) < low) & (stop < series.slots)
    return Spells(product, first - began, stop + ended)


def faint(activity: np.ndarray, weight: np.ndarray, step: float) -> np.ndarray:
    """Mark the slots that sold next to nothing, as a week does that was closed but for a day.

    A fall that lasts to the end may be real, so it is not marked. One unit adds `step`.
    """
    marked, trading = np.zeros(len(activity), bool), np.flatnonzero((weight > 0) & (activity > 0))
    if len(trading) >= 8:
        root = np.sqrt(activity[trading] / weight[trading])
        nearby = np.median(sliding_window_view(np.pad(root, 10, "reflect"), 21), axis=1)
        usual = np.minimum(nearby, np.median(root))
        spread = max(1.05 * np.median(np.abs(np.diff(root))), step**0.5 / 2)
        low = (root**2 < _QUIET * usual**2) & (root < usual - 5 * spread)
        marked[trading] = low & np.logical_or.accumulate(~low[::-1])[::-1]
    return marked


def ends_early(activity: np.ndarray, weight: np.ndarray) -> bool:
    """Return whether the last slot sold so little that the file must have been made during it."""
    rates = (activity[weight > 0] / weight[weight > 0])[-27:]
    if len(rates) < 6 or not (weight[-1] and activity[-1]):
        return False
    last, earlier = rates[-1], rates[:-1]
    usual = np.median(earlier[-8:])
    if last > min(0.7 * usual, 0.8 * earlier.min()):
        return False
    # Square roots give counts much the same spread at any level.
    spread = np.sqrt(np.mean(np.diff(earlier**0.5) ** 2) / 2 * (1 + 1.5 / 8)) + _TINY
    return bool(stdtr(2 / 3 * len(earlier), (last**0.5 - usual**0.5) / spread) < FALSE_ALARM)
