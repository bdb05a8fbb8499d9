"""Sales by period and product, with an account of every unit that is not in it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sppy_cash.errors import InputError
from sppy_cash.history import lifetimes
from sppy_cash.history.files.cells import listed
from sppy_cash.history.periods import Calendar, iso
from sppy_cash.history.returns import net_of_returns
from sppy_cash.history.sales import LineKind, Sales
from sppy_cash.words import counted

# Products beyond these are ranked and counted, but get no column.
MAX_COLUMNS = 20_000
MAX_CELLS = 20_000_000


@dataclass(frozen=True)
class SalesTable:
    """A row a complete period, and a column a product: first those that still sell, by revenue.

    Attributes:
        units: Net sales, or reviews that are not yet divided by `review_rate`. NaN before a launch.
        availability: The share of the period in which the product could be bought.
        unusual: The units that the forecast leaves out, such as those of a bulk order.
        steps: The finest amount in which each product is counted: 1, unless it is sold by weight.
        prices: The owner's price, or else the median one, or else NaN.
        weights: The prices, with a typical one where there is none.
        stopped: Whether the product has stopped selling.
        places: Each product's index in the catalogue of the file.
        products: A row for each product of that catalogue: its `units` in the file, its median
            `price`, its `standing`, its `net` units in complete periods and their `revenue`.
        left_out: The file's units that are in no product's `net`, by reason.
    """

    names: list[str]
    units: np.ndarray
    availability: np.ndarray
    unusual: np.ndarray
    steps: np.ndarray
    prices: np.ndarray
    weights: np.ndarray
    stopped: np.ndarray
    calendar: Calendar
    dated: bool
    review_rate: float
    places: np.ndarray
    products: pd.DataFrame
    left_out: dict[str, float]
    notes: list[str]

    @property
    def selling(self) -> int:
        """How many of the first columns still sell."""
        return int((~self.stopped).sum())

    @property
    def index(self) -> pd.Index:
        if self.dated:
            return pd.DatetimeIndex(self.calendar.edges[:-1].astype("M8[D]"), name="start")
        return pd.RangeIndex(1, self.calendar.periods + 1, name="period")


def only(table: SalesTable, names: Sequence[str], *, others: bool) -> SalesTable:
    """Return the table with `names` first, then, with `others`, the rest that still sell.

    A product whose sales were all returned is missing from the table, and gets a column of zeros.
    """
    place = {name: column for column, name in enumerate(table.names)}
    first = [place.pop(name, -1) for name in names]
    rest = {name: column for name, column in place.items() if others and not table.stopped[column]}
    columns = np.array([*first, *rest.values()])
    known = columns >= 0
    return replace(
        table,
        names=[*names, *rest],
        units=np.where(known, table.units[:, columns], 0),
        availability=np.where(known, table.availability[:, columns], 1),
        unusual=np.where(known, table.unusual[:, columns], 0),
        steps=table.steps[columns],
        prices=table.prices[columns],
        weights=table.weights[columns],
        stopped=table.stopped[columns] | ~known,
        places=table.places[columns],
    )


def tabulate(
    sales: Sales,
    calendar: Calendar,
    standing: np.ndarray,
    own_prices: Mapping[str, float],
    review_rate: float,
    empty: Collection[str],
) -> SalesTable:
    """Sum net sales by period and product. `standing` is `History.standing`."""
    lines, names, notes = sales.lines, sales.catalogue.names, list[str]()
    net = net_of_returns(lines)
    in_periods = (lines.day >= calendar.edges[0]) & (lines.day < calendar.edges[-1])
    left_out = _left_out(sales, net, in_periods)
    _note_periods(sales, calendar, net, notes)

    medians = _median_prices(sales)
    prices = np.array([own_prices.get(n, m) for n, m in zip(names, medians, strict=True)])
    # A product without a price weighs as much as a typical one with.
    weights = np.nan_to_num(prices, nan=1.0 if np.isnan(prices).all() else np.nanmedian(prices))
    units = sales.by_product(net, in_periods)
    standing = standing.copy()
    goods = (standing == "") | (standing == "kept")
    standing[goods & (units <= 1e-6)] = "unsold"
    goods &= units > 1e-6
    if not goods.any():
        raise InputError(
            f"{sales.origin}: no product has net sales in a whole period. Check that sales are "
            "positive and returns negative, and give --keep NAME for goods that look like a fee."
        )

    sale_days, empty_days = (_days_of(sales, rows) for rows in (net > 0, lines.sold_out))
    for index in np.flatnonzero(goods & pd.Index(names).isin(list(empty))).tolist():
        since = sales.days[sales.days > sale_days[index][-1]]
        empty_days[index] = np.union1d(empty_days[index], since)
    for index in np.flatnonzero(goods & (standing == "")).tolist():
        if lifetimes.has_stopped(sale_days[index], empty_days[index], sales.days, calendar.end):
            standing[index] = "stopped"
    stopped = standing == "stopped"
    standing[goods & ~stopped] = "selling"
    revenue = units.round(6) * weights
    # Ties go by name, so that the order of the file's rows and columns does not matter.
    ranked = np.lexsort((np.argsort(np.argsort(np.array(names, object))), -revenue, stopped))
    places = ranked[goods[ranked]][: min(MAX_COLUMNS, MAX_CELLS // calendar.periods)]

    table = _by_period(sales, calendar, places, net, in_periods).round(9)
    open_days = np.diff(np.searchsorted(sales.days, calendar.edges)).clip(1)
    availability = np.ones(table.shape)
    for column, index in enumerate(places.tolist()):
        start = lifetimes.periods_before_launch(table[:, column], sale_days[index], calendar)
        table[:start, column] = np.nan
        if len(empty_days[index]):
            out = np.diff(np.searchsorted(empty_days[index], calendar.edges))
            availability[:, column] -= out / open_days
    products = pd.DataFrame(
        {
            "units": sales.by_product(lines.quantity),
            "price": medians,
            "standing": standing,
            "net": units,
            "revenue": revenue,
        },
        index=pd.Index(names, name="product"),
    )
    if unsold := products.index[standing == "unsold"].tolist():
        notes.append(f"No net sales in a whole period, so not ordered: {listed(unsold)}.")
    return SalesTable(
        names=[names[index] for index in places],
        units=table,
        availability=availability,
        unusual=np.zeros(table.shape),
        steps=np.ones(len(places)),
        prices=prices[places],
        weights=weights[places],
        stopped=stopped[places],
        calendar=calendar,
        dated=sales.dated,
        review_rate=review_rate,
        places=places,
        products=products,
        left_out=left_out,
        notes=notes,
    )


def _median_prices(sales: Sales) -> np.ndarray:
    """Return each product's median price, or NaN. Bulk deals and typos do not move a median."""
    lines = sales.lines
    sold = lines.sold & (lines.price > 0)
    medians = pd.Series(lines.price[sold]).groupby(lines.product[sold]).median()
    return medians.reindex(range(len(sales.catalogue.names))).to_numpy(copy=True)


def _days_of(sales: Sales, rows: np.ndarray) -> list[np.ndarray]:
    """Return, for each product, the distinct sorted days of its lines among `rows`."""
    rows = rows & (sales.lines.day >= sales.days[0])
    first, span = int(sales.days[0]), int(np.ptp(sales.days)) + 1
    pairs = sales.lines.product[rows].astype(np.int64) * span + (sales.lines.day[rows] - first)
    product, day = np.divmod(np.sort(pd.unique(pairs)), span)
    return np.split(day + first, np.searchsorted(product, np.arange(1, len(sales.catalogue.names))))


def _by_period(
    sales: Sales, calendar: Calendar, places: np.ndarray, net: np.ndarray, in_periods: np.ndarray
) -> np.ndarray:
    column = np.full(len(sales.catalogue.names), -1, np.int32)
    column[places] = np.arange(len(places))
    column = column[sales.lines.product]
    rows = in_periods & (column >= 0)
    period = np.searchsorted(calendar.edges, sales.lines.day[rows], side="right") - 1
    cell = period * len(places) + column[rows]
    return np.bincount(cell, net[rows], calendar.periods * len(places)).reshape(-1, len(places))


def _left_out(sales: Sales, net: np.ndarray, in_periods: np.ndarray) -> dict[str, float]:
    lines = sales.lines
    by_kind = np.bincount(lines.kind, lines.quantity, len(LineKind))
    dropped = (kind for kind in LineKind if kind > LineKind.RETURN)
    left_out = {kind.name.lower(): float(by_kind[kind]) for kind in dropped}
    # A negative return is already netted in the file's units, as far as it has found a sale.
    left_out["returns"] = float(by_kind[LineKind.RETURN] + by_kind[LineKind.SALE] - net.sum())
    left_out["cut_short"] = float(net[~in_periods].sum())
    return left_out


def _note_periods(sales: Sales, calendar: Calendar, net: np.ndarray, notes: list[str]) -> None:
    lines = sales.lines
    if count := int((lines.sold & (lines.day < calendar.edges[0])).sum()):
        span = f" ({iso(sales.days[0])} to {iso(calendar.edges[0] - 1)})" if sales.dated else ""
        notes.append(
            f"Left out the first period{span}, which is cut short: {counted(count, 'sale')}."
        )
    returned = np.abs(lines.quantity[lines.kind == LineKind.RETURN])
    if count := int(np.count_nonzero(returned)):
        taken = lines.quantity[lines.sold].sum() - net.sum()
        rest = round(float(returned.sum() - taken), 6)
        note = f"{counted(count, 'return')} took {taken:,.10g} units back from earlier sales."
        notes.append(f"{note} {rest:,.10g} more found no sale to undo." if rest > 0 else note)
    sold = np.histogram(lines.day[lines.sold], calendar.edges - 0.5)[0]
    if (gaps := np.flatnonzero(sold == 0)).size:
        when = f"starts on {iso(calendar.edges[gaps[0]])}"
        notes.append(
            f"Nothing was sold in {counted(len(gaps), 'period')} (the first "
            f"{when if sales.dated else f'is period {gaps[0] + 1}'}). That counts as no demand: "
            "check the file for gaps."
        )
