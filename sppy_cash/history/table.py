"""Sales by period and product, with an account of every unit that is not in it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sppy_cash.errors import InputError
from sppy_cash.history import lifetimes
from sppy_cash.history.accidents.finding import Accident, Accidents
from sppy_cash.history.accidents.overrules import Overrules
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
        availability: The share of the period's demand that its sales show.
        unusual: The units that the forecast leaves out, such as those of a bulk order.
        partial: Whether the period is cut by the launch, or by days that the owner sets apart.
        accidents: What was found, or set apart by the owner, in any product of the file.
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
    partial: np.ndarray
    accidents: list[Accident]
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
    """Return the table with `names` first, then, with `others`, all the rest.

    A product whose sales were all returned is missing from the table, and gets a column of zeros.
    """
    place = {name: column for column, name in enumerate(table.names)}
    first = [place.pop(name, -1) for name in names]
    rest = {name: column for name, column in place.items() if others}
    columns = np.array([*first, *rest.values()])
    known = columns >= 0
    return replace(
        table,
        names=[*names, *rest],
        units=np.where(known, table.units[:, columns], 0),
        availability=np.where(known, table.availability[:, columns], 1),
        unusual=np.where(known, table.unusual[:, columns], 0),
        partial=table.partial[:, columns] & known,
        steps=np.where(known, table.steps[columns], 1),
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
    overrules: Overrules,
) -> SalesTable:
    """Sum net sales by period and product. `standing` is `History.standing`."""
    lines, names, notes = sales.lines, sales.catalogue.names, list[str]()
    net = net_of_returns(lines)
    in_periods = (lines.day >= calendar.edges[0]) & (lines.day < calendar.edges[-1])
    left_out = _left_out(sales, net, in_periods)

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

    no_stock = pd.Index(names).isin(list(empty))
    accidents = Accidents(sales, calendar, net, goods, no_stock, overrules)
    _note_periods(sales, calendar, net, accidents, notes)
    standing[_stopped(sales, calendar, net, goods & (standing == ""), accidents)] = "stopped"
    stopped = standing == "stopped"
    standing[goods & ~stopped] = "selling"
    revenue = units.round(6) * weights
    # Ties go by name, so that the order of the file's rows and columns does not matter.
    ranked = np.lexsort((np.argsort(np.argsort(np.array(names, object))), -revenue, stopped))
    places = ranked[goods[ranked]][: min(MAX_COLUMNS, MAX_CELLS // calendar.periods)]

    table = _by_period(sales, calendar, places, net, in_periods).round(9)
    adjustments = accidents.by_period(places, table)
    table[adjustments.unlaunched] = np.nan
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
        availability=adjustments.availability,
        unusual=adjustments.unusual,
        partial=adjustments.partial,
        accidents=accidents.found,
        steps=accidents.steps[places],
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


def _stopped(
    sales: Sales, calendar: Calendar, net: np.ndarray, doubtful: np.ndarray, accidents: Accidents
) -> list[int]:
    """Return those of the `doubtful` products that have stopped selling."""
    lines = sales.lines
    lately = (net > 0) & (lines.day >= calendar.end - lifetimes.LEAST_IDLE_DAYS)
    idle = doubtful & (sales.by_product(net, lately) == 0)
    sale_days = _days_of(sales, (net > 0) & idle[lines.product])
    return [
        index
        for index in np.flatnonzero(idle).tolist()
        if lifetimes.has_stopped(
            sale_days[index],
            accidents.days_off(sales.days, index),
            sales.days,
            calendar.end,
        )
    ]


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


def _note_periods(
    sales: Sales, calendar: Calendar, net: np.ndarray, accidents: Accidents, notes: list[str]
) -> None:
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
    closed = accidents.days_off(np.arange(calendar.edges[0], calendar.edges[-1]))
    sold += np.histogram(closed, calendar.edges - 0.5)[0]
    if (gaps := np.flatnonzero(sold == 0)).size:
        when = f"starts on {iso(calendar.edges[gaps[0]])}"
        notes.append(
            f"Nothing was sold in {counted(len(gaps), 'period')} (the first "
            f"{when if sales.dated else f'is period {gaps[0] + 1}'}). That counts as no demand: "
            "check the file for gaps."
        )
