"""Sales totalled by period: the products to plan, their demand, and the booming months."""

import numpy as np
import pandas as pd

from sppy_cash.history.cells import listed
from sppy_cash.history.periods import Calendar, iso
from sppy_cash.history.sales import Sales
from sppy_cash.words import counted

LEAST_BOOM = 1.25
_SHUFFLES = 999
_CHANCE = 0.05


def median_prices(sales: Sales) -> np.ndarray:
    """Each product's median price, or NaN. A median shrugs off bulk deals and typing errors."""
    sold = (sales.price > 0) & (sales.quantity > 0)
    medians = pd.Series(sales.price[sold]).groupby(sales.product[sold]).median()
    return medians.reindex(range(len(sales.names))).to_numpy(copy=True)


def in_whole_periods(sales: Sales, calendar: Calendar, notes: list[str]) -> np.ndarray:
    """Which sales fall in a whole period. The rest, and the returns, are reported."""
    early, late = sales.day < calendar.edges[0], sales.day >= calendar.edges[-1]
    for rows, which, first, last in (
        (early, "first", sales.days[0], calendar.edges[0] - 1),
        (late, "last", calendar.edges[-1], calendar.end - 1),
    ):
        if rows.any():
            span = f" ({iso(first)} to {iso(last)})" if sales.dated else ""
            notes.append(
                f"Left out the {which} period{span}, which is cut short: "
                f"{counted(int(rows.sum()), 'sale')}."
            )
    whole = ~early & ~late
    if returns := int((sales.quantity[whole] < 0).sum()):
        units = -np.minimum(sales.quantity[whole], 0).sum()
        notes.append(f"Netted {counted(returns, 'return')} of {units:,.10g} units against sales.")
    return whole


def demand_by_period(
    sales: Sales, whole: np.ndarray, chosen: np.ndarray, calendar: Calendar, notes: list[str]
) -> np.ndarray:
    """Net units, a row a period and a column a chosen product. NaN before a product's launch."""
    place = np.full(len(sales.names), -1)
    place[chosen] = np.arange(len(chosen))
    rows = whole & (place[sales.product] >= 0)
    column, day, quantity = place[sales.product[rows]], sales.day[rows], sales.quantity[rows]
    period = np.searchsorted(calendar.edges, day, side="right") - 1
    shape = (calendar.periods, len(chosen))
    demand = np.bincount(period * len(chosen) + column, quantity, shape[0] * shape[1])
    demand = demand.reshape(shape).round(9)
    if clipped := int((demand < 0).sum()):
        notes.append(
            f"Returns exceed a product's sales in {counted(clipped, 'period')}. Demand there is 0."
        )
    demand = np.maximum(demand, 0)
    if (silent := np.flatnonzero(~demand.any(axis=1))).size:
        notes.append(
            f"Nothing was sold in {counted(len(silent), 'period')} (the first is period "
            f"{silent[0] + 1}). That counts as no demand: check the file for gaps."
        )

    launched, ended = [], []
    sale_days = pd.Series(day[quantity > 0]).groupby(column[quantity > 0]).agg(["min", "nunique"])
    for index, (first_day, days_sold) in enumerate(sale_days.to_numpy()):
        if ends := _absence(demand[::-1, index]):
            ended += [sales.names[chosen[index]]] * (ends >= 3)
        if start := _absence(demand[:, index]):
            # The launch period is cut short too, unless such a wait for a sale is usual.
            usual_wait = (calendar.edges[-1] - first_day) / days_sold
            late = first_day - calendar.edges[start] >= usual_wait
            demand[: start + (late and start + 3 <= calendar.periods), index] = np.nan
            launched.append(sales.names[chosen[index]])
    if launched:
        notes.append(f"Launched late, so earlier periods are not counted: {listed(launched)}.")
    if ended:
        notes.append(f"No longer selling: {listed(ended)}. If discontinued, give --ignore NAME.")
    return demand


def _absence(demand: np.ndarray) -> int:
    """The leading periods without demand, if they are too many to be a slow seller's chance."""
    start = int((demand > 0).argmax())
    share_of_zeros = ((demand[start:] == 0).sum() + 0.5) / (len(demand) - start + 1)
    return start if share_of_zeros**start < _CHANCE else 0


def detect_booming(
    demand: np.ndarray, prices: np.ndarray, months: np.ndarray, notes: list[str]
) -> tuple[int, ...]:
    """The months, at most half of them, whose takings stand out by more than chance would give."""
    value = demand * prices
    # Against the usual takings of the products on sale, so that a launch is no boom.
    usual = (~np.isnan(value) * np.nanmean(value, axis=0)).sum(axis=1)
    takings = np.nansum(value, axis=1)
    level = takings[takings > 0] / usual[takings > 0]
    present, month = np.unique(months[takings > 0], return_inverse=True)
    if len(present) < 4:
        notes.append("The history is too short to detect booming months. See --booming.")
        return ()
    excess = level - level.mean()
    sizes = np.bincount(month)

    def splits(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The highest months, and the variance explained by setting the first k of them apart."""
        sums = np.bincount(month, values)
        order = np.argsort(-sums / sizes, kind="stable")[: len(present) // 2]
        size = np.cumsum(sizes[order])
        return order, np.cumsum(sums[order]) ** 2 / (size * (len(values) - size))

    order, explained = splits(excess)
    random = np.random.default_rng(0)
    shuffled = np.array([splits(random.permutation(excess))[1] for _ in range(_SHUFFLES)])
    # Six months explain more than one by chance alone, so each count has its own bar.
    centre, spread = shuffled.mean(axis=0), shuffled.std(axis=0) + 1e-12
    bar = np.quantile(((shuffled - centre) / spread).max(axis=1), 1 - _CHANCE)
    stands_out = ((explained - centre) / spread).max() > bar + 1e-6
    high = order[: explained.argmax() + 1]
    booming = np.isin(month, high)
    ratio = level[booming].mean() / level[~booming].mean()
    found = tuple(present[np.sort(high)].tolist())
    flag = f"--booming {','.join(map(str, found))}"
    if ratio < LEAST_BOOM:
        notes.append("No months stand out as booming. See --booming.")
        return ()
    if not stands_out:
        notes.append(
            f"No months stand out beyond chance. If you know the highest to be booming, give "
            f"{flag}: they took {ratio:.1f} times the rest."
        )
        return ()
    notes.append(f"Detected {flag}: these months took {ratio:.1f} times the rest.")
    return found
