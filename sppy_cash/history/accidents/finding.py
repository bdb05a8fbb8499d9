"""The search of a history for accidents, and what they leave of each period."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sppy_cash.case.fields import YEAR
from sppy_cash.errors import InputError
from sppy_cash.history import lifetimes
from sppy_cash.history.accidents.bulk import find_bulk
from sppy_cash.history.accidents.overrules import SHOP, Overrules
from sppy_cash.history.accidents.price_cuts import find_price_cuts
from sppy_cash.history.accidents.silences import ends_early, faint, find_silences, weekday_weights
from sppy_cash.history.files.cells import among, quoted
from sppy_cash.history.periods import Calendar
from sppy_cash.history.sales import Sales
from sppy_cash.history.series import Series, Spells, grouped

# A product that is silent for a quarter of a year is out of season, or has stopped.
_OFF_SEASON_DAYS = 91


class Accident(NamedTuple):
    """An accident of a product of the catalogue or the `SHOP`, from day `first` to day `last`."""

    kind: str
    product: int
    first: int
    last: int
    units: float


@dataclass(frozen=True, eq=False)
class Adjustments:
    """`SalesTable`'s arrays of the same names, and whether each period precedes the launch."""

    availability: np.ndarray
    unusual: np.ndarray
    partial: np.ndarray
    unlaunched: np.ndarray


class Accidents:
    """The accidents among the `net` sales of the `goods`, which is a mask over the catalogue.

    The owner's days go first, and each search sees the sales without what the earlier ones found.
    The shelves of the `empty` products are known to be empty now.
    """

    def __init__(
        self,
        sales: Sales,
        calendar: Calendar,
        net: np.ndarray,
        goods: np.ndarray,
        empty: np.ndarray,
        overrules: Overrules,
    ) -> None:
        self.found: list[Accident] = []
        self._calendar, self._overrules, self._edges = calendar, overrules, calendar.slots()
        self._slots = slots = len(self._edges) - 1
        lines = sales.lines
        inside = (lines.day >= calendar.edges[0]) & (lines.day < calendar.edges[-1])
        inside &= goods[lines.product]
        slot_of_day = np.repeat(np.arange(slots), np.diff(self._edges))

        def keys_of(rows: np.ndarray) -> np.ndarray:
            slot = slot_of_day[lines.day[rows] - calendar.edges[0]]
            return lines.product[rows].astype(int) * slots + slot

        rows = np.flatnonzero(inside & (net > 0))
        keys, sale = grouped(keys_of(rows))
        self._sold = Series(keys, np.bincount(sale, net[rows]), slots, calendar.spacing.days)
        self._lines = np.bincount(sale)
        self._totals = len(keys) == len(rows) and bool((lines.order[rows] < 0).all())
        self.steps = _steps(self._sold, calendar, sale, lines.quantity[rows], len(goods))
        # The units of each sale that count as demand.
        self._usual = self._sold.units.copy()
        # The keys of the slots that do not show a product's demand, and the slots that show none.
        self._hidden = np.unique(keys_of(np.flatnonzero(inside & lines.sold_out)))
        self._closed = np.zeros(slots, bool)
        self._record("flagged", Spells.of(self._hidden, slots))
        self._set_apart_by_owner(sales)
        self._set_bulk_apart(sale, net[rows], lines.order[rows])
        self._set_closures_apart()
        self._set_stock_outs_apart(empty)
        priced = (lines.price[rows] > 0) & (self._usual[sale] > 0)
        self._set_price_cuts_apart(sale[priced], lines.price[rows][priced], net[rows][priced])

    def days_off(self, days: np.ndarray, product: int = SHOP) -> np.ndarray:
        """Return those of the `days` on which the shop was closed, or the product not on sale."""
        slot = np.searchsorted(self._edges, days, side="right") - 1
        first, stop = np.searchsorted(self._hidden, np.array([product, product + 1]) * self._slots)
        hidden = self._hidden[first:stop] % self._slots
        return days[np.isin(slot, np.append(np.flatnonzero(self._closed), hidden))]

    def by_period(self, places: np.ndarray, units: np.ndarray) -> Adjustments:
        """Return the adjustments to `units`, which has a column for each product of `places`."""
        slots, sold, shape = self._slots, self._sold, units.shape
        period = np.searchsorted(self._calendar.edges, self._edges[:-1], side="right") - 1
        column = np.full(len(self.steps), -1)
        column[places] = np.arange(len(places))

        def summed(keys: np.ndarray, values: np.ndarray) -> np.ndarray:
            columns = column[keys // slots]
            cells = (period[keys % slots] * len(places) + columns)[columns >= 0]
            return np.bincount(cells, values[columns >= 0], units.size).reshape(shape)

        sure = (self._lines >= 3) | (self._totals & (sold.units >= 5 * self.steps[sold.product]))
        unsold = lifetimes.before_launch(sold, sure, self._trading, period, places, units)
        lost = np.union1d(self._hidden, unsold.keys(slots))
        standing = np.isin(places, self._overrules.products)
        shown, whole = np.zeros(shape), np.bincount(period, self._weight)[:, None]
        for columns, closed in ((~standing, self._closed), (standing, self._owners_slots)):
            if columns.any():
                weight = self._weight * ~closed
                left = np.bincount(period, weight)[:, None] - summed(lost, weight[lost % slots])
                shown[:, columns] = left[:, columns]
        availability = np.divide(shown, whole, out=np.ones(shape), where=whole > 0)

        changed = np.flatnonzero(self._usual < sold.units)
        unusual = np.minimum(summed(sold.key[changed], (sold.units - self._usual)[changed]), units)
        cut = np.append(self._owners_keys, unsold.keys(slots))
        partial = summed(cut, np.ones(len(cut))) + np.bincount(period, self._owners_slots)[:, None]
        unlaunched = np.arange(len(units))[:, None] < period[unsold.first]
        availability = _with_floors(availability.round(9).clip(0, 1), units - unusual, unlaunched)
        return Adjustments(availability, unusual, partial > 0, unlaunched)

    def _set_apart_by_owner(self, sales: Sales) -> None:
        product, first, last = np.array(self._overrules.set_apart, int).reshape(-1, 3).T
        first = np.searchsorted(self._edges, first, side="right") - 1
        stop = np.searchsorted(self._edges, last, side="right")
        spells = Spells(product, first.clip(0), stop.clip(0, self._slots))
        spells = spells.only(spells.first < spells.stop)
        self._owners_keys = spells.only(spells.product != SHOP).keys(self._slots)
        self._closed[spells.only(spells.product == SHOP).keys(0)] = True
        self._owners_slots = self._closed.copy()
        self._record("owner", spells)
        self._hide(self._owners_keys)
        self._usual[self._closed[self._sold.slot]] = 0
        left = np.bincount(self._sold.product, self._usual, len(self.steps))
        sold = np.bincount(self._sold.product, minlength=len(left))
        emptied = [p for p in spells.product.tolist() if p != SHOP and sold[p] and not left[p]]
        if emptied or not left.any():
            whose = f" of {quoted(sales.catalogue.names[emptied[0]])}" if emptied else ""
            raise InputError(
                f"--set-apart: leaves no sales{whose} in {sales.origin} to forecast from. Give "
                f"fewer days{', or --ignore the product' if emptied else ''}."
            )

    def _set_bulk_apart(self, sale: np.ndarray, size: np.ndarray, order: np.ndarray) -> None:
        if (order >= 0).any():
            # An order may have several lines of one product, or a line for each unit.
            order = pd.factorize(np.where(order >= 0, order, -1 - np.arange(len(order))))[0]
            which, pairs = pd.factorize(order * len(self._usual) + sale)
            sale, size = pairs % len(self._usual), np.bincount(which, size)
        counts = self._usual[sale] > 0
        sale, size = sale[counts], size[counts]
        orders, usual = find_bulk(self._sold, sale, size, totals=self._totals)
        allowed = self._overrules.allow("bulk", self._sold.product[sale[orders]])
        sale, size = sale[orders[allowed]], size[orders[allowed]]
        np.subtract.at(self._usual, sale, size - usual[allowed])
        slot = self._sold.slot[sale]
        self._record("bulk", Spells(self._sold.product[sale], slot, slot + 1), size)

    def _set_closures_apart(self) -> None:
        series, slots = self._series(), self._slots
        activity = np.bincount(series.slot, series.scaled, slots)
        self._weight = weekday_weights(activity) if series.slot_days == 1 else np.ones(slots)
        self._trading = self._weight * ~self._closed
        step = activity.sum() / (series.units / self.steps[series.product]).sum()
        trade = np.flatnonzero((activity > 0) & ~faint(activity, self._trading, step))
        shop = Series(trade, activity[trade], slots, series.slot_days)
        sold_out = np.bincount(self._hidden % slots, minlength=slots) > 0
        explained = np.flatnonzero(sold_out & (activity == 0))
        spells, yearly = find_silences(shop, self._trading, np.array([step]), explained)
        ended = (spells.stop == slots) & self._is_long(spells) & (activity[-1] == 0)
        self._trading[spells.only(~ended).keys(0)] = 0
        last = np.array([slots - 1] if ends_early(activity, self._trading) else [], int)
        if "closures" in self._overrules.kinds:
            return
        for kind, (_, first, stop) in (
            ("closures", spells.only(~yearly & ~ended)),
            ("unfinished", Spells(last, last, last + 1)),
        ):
            closed = Spells(np.full(len(first), SHOP), first, stop)
            self._record(kind, closed)
            self._closed[closed.keys(0)] = True
        self._trading[self._closed] = 0
        standing = np.isin(self._sold.product, self._overrules.products)
        self._usual[self._closed[self._sold.slot] & ~standing] = 0

    def _set_stock_outs_apart(self, empty: np.ndarray) -> None:
        series, slots = self._series(), self._slots
        explained = self._hidden[self._trading[self._hidden % slots] > 0]
        spells, yearly = find_silences(series, self._trading, self.steps, explained)
        lasts = (spells.stop == slots) & (
            series.sold(spells.product, spells.stop - 1, spells.stop) == 0
        )
        empty = empty & self._overrules.allow("stock-outs", np.arange(len(empty)))
        empty[spells.product[yearly & lasts]] = False
        newest = np.diff(self._sold.product, append=-1) != 0
        product, first = self._sold.product[newest], self._sold.slot[newest] + 1
        empty[product[slots - first > series.span(YEAR)]] = False
        since = Spells(product, first, np.full(len(first), slots)).only(empty[product])
        unusual = self._overrules.allow("stock-outs", spells.product) & ~yearly
        unusual &= ~self._is_long(spells)
        self._record("stock-outs", spells.only(unusual & ~lasts))
        recent = (slots - spells.first) * series.slot_days <= lifetimes.LEAST_IDLE_DAYS
        self._record("silent", spells.only(unusual & lasts & recent & ~empty[spells.product]))
        self._hide(np.append(spells.only(unusual & ~lasts).keys(slots), since.keys(slots)))

    def _set_price_cuts_apart(self, sale: np.ndarray, price: np.ndarray, size: np.ndarray) -> None:
        sold = replace(self._sold, units=self._usual.copy())
        cuts, share = find_price_cuts(sold, self._trading, sale, price, size)
        allowed = self._overrules.allow("price-cuts", cuts.product)
        cuts, share = cuts.only(allowed), share[allowed]
        first, stop = sold.place(cuts.product, cuts.first), sold.place(cuts.product, cuts.stop)
        self._usual[Spells(cuts.product, first, stop).keys(0)] *= np.repeat(1 - share, stop - first)
        self._record("price-cuts", cuts, share * sold.sold(*cuts))

    def _series(self) -> Series:
        counts = self._usual > 0
        return replace(self._sold, key=self._sold.key[counts], units=self._usual[counts])

    def _is_long(self, spells: Spells) -> np.ndarray:
        return spells.stop - spells.first >= self._sold.span(_OFF_SEASON_DAYS)

    def _hide(self, keys: np.ndarray) -> None:
        if len(keys):
            self._hidden = np.union1d(self._hidden, keys)
            self._usual[among(self._sold.key, keys)] = 0

    def _record(self, kind: str, spells: Spells, units: np.ndarray | None = None) -> None:
        first, last = self._edges[spells.first], self._edges[spells.stop] - 1
        amounts = np.zeros(len(first)) if units is None else units
        columns = (column.tolist() for column in (spells.product, first, last, amounts))
        self.found += [Accident(kind, *row) for row in zip(*columns, strict=True)]


def _with_floors(availability: np.ndarray, sold: np.ndarray, unlaunched: np.ndarray) -> np.ndarray:
    """Give a period that sold, although never in stock, its share of the usual sales."""
    floors = (availability == 0) & (sold > 1e-9)
    if not floors.any():
        return availability
    exposure = (availability * ~unlaunched).sum(axis=0)
    usual = (sold * ~floors).sum(axis=0) / np.maximum(exposure, 1e-9)
    return np.where(floors, np.minimum(sold / np.maximum(usual, 1e-9), 1), availability)


def _steps(
    sold: Series, calendar: Calendar, sale: np.ndarray, quantity: np.ndarray, products: int
) -> np.ndarray:
    """Return 1 for goods sold by the piece, and else a power of ten under a period's sales / 30."""
    fractional = np.abs(quantity - quantity.round()) > 1e-6
    if not fractional.any():
        return np.ones(products)
    product = sold.product[sale]
    by_weight = np.bincount(product, fractional - 0.1, products) > 0
    first = np.full(products, sold.slots - 1)
    np.minimum.at(first, sold.product, sold.slot)
    periods = np.maximum((1 - first / sold.slots) * calendar.periods, 1)
    demand = np.bincount(sold.product, sold.units, products) / periods
    return np.where(by_weight, 1 / 10 ** np.ceil(np.log10(30 / demand.clip(3e-5, 3))), 1)
