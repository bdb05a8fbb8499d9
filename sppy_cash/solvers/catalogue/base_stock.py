"""What each product would order in one period, for many paths, at any price of cash."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from sppy_cash.model.shop import Shop
from sppy_cash.solvers.catalogue.arrival import Arrival
from sppy_cash.solvers.catalogue.curves import Grid, Places

PRICE_STEPS = 32
# Below so many units a period, a single one is a large lot.
SLOW = 10
# The standard deviations of the shelf that are tabulated, as shares of the largest.
_BLURS = np.linspace(0, 1, 4)
_AT_ONCE = 4000  # values for which all price steps are worked out together
_SCORES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


class BaseStockTable:
    """One period's values of the expected shelf, and the best shelf at some prices of cash.

    `ordering` and `waiting` are by blur, product and node, for a level of demand of 1.
    A unit costs `cost + weight * rise`, with `rise` 0 at price step 0.
    """

    def __init__(
        self,
        grid: Grid,
        ordering: np.ndarray,
        waiting: np.ndarray,
        cost: np.ndarray,
        weight: np.ndarray,
        smooth: np.ndarray,
        widest: np.ndarray,
    ) -> None:
        self.grid, self.ordering, self.waiting = grid, ordering, waiting
        self.cost, self.weight, self._smooth, self._widest = cost, weight, smooth, widest
        self.unhindered = grid.best_stock(ordering, cost, smooth)
        self._discounted: dict[bytes, np.ndarray] = {}
        # At the highest price step nothing is worth its cost.
        unit_value = ((ordering[..., 1:] - ordering[..., :1]) / grid.nodes[:, 1:]).max(axis=(0, 2))
        highest = max(float((unit_value / weight - cost / weight / 2).max()), 0) * 1.01 + 0.01
        self.rises = np.geomspace(1, 1 + highest, PRICE_STEPS + 1) - 1

    @cached_property
    def base_stock(self) -> np.ndarray:
        """The best shelf by blur, price step and product."""
        costs = self.cost + self.weight * self.rises[1:, None]
        parts = np.array_split(costs, min(self.ordering.size // _AT_ONCE + 1, len(costs)))
        dearer = [self.grid.best_stock(self.ordering[:, None], x, self._smooth) for x in parts]
        return np.minimum.accumulate(
            np.concatenate([self.unhindered[:, None], *dearer], axis=1), axis=1
        )

    def discounted(self, shares: np.ndarray) -> np.ndarray:
        """Return the best shelf by blur and product, for units at these shares of their cost."""
        if (key := shares.tobytes()) not in self._discounted:
            self._discounted[key] = self.grid.best_stock(
                self.ordering, self.cost * shares, self._smooth
            )
        return self._discounted[key]

    def price_step_of(self, rise: float) -> float:
        return float(np.interp(rise, self.rises, np.arange(PRICE_STEPS + 1)))

    def blur_of(self, deviation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the tabulated blur below each deviation, and the weight of the next one."""
        place = np.minimum(deviation / np.maximum(self._widest, 1e-300), 1.5) * (len(_BLURS) - 1)
        below = np.minimum(place.astype(np.intp), len(_BLURS) - 2)
        return below, place - below


def blurred(grid: Grid, values: np.ndarray, widest: np.ndarray, skew: np.ndarray) -> np.ndarray:
    """Return values by blur: their means over errors in the stock, up to the `widest`."""
    if not widest.any():
        return values[..., None, :, :]
    found = np.zeros((*values.shape[:-2], len(_BLURS), *values.shape[-2:]))
    found[..., 0, :, :] = values
    # Cornish and Fisher's expansion gives demand's long tail.
    errors = (_SCORES[:, None] - np.outer(_SCORES**2 - 1, skew / 6)) / np.sqrt(1 + skew**2 / 18)
    for row, blur in enumerate(_BLURS[1:], 1):
        shelves = grid.nodes[:, None] + (errors * blur * widest).T[:, :, None]
        each = grid.locate(shelves.reshape(len(widest), -1)).read(values)
        found[..., row, :, :] = (
            _WEIGHTS / _WEIGHTS.sum() @ each.reshape(*each.shape[:-1], len(_WEIGHTS), -1)
        )
    return found


def averaged(grid: Grid, values: np.ndarray, stocks: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return values of the expected shelf, as means over samples of the stock and the level."""
    found = np.zeros(values.shape)
    for error, level in zip(stocks - stocks.mean(axis=0), levels[..., None], strict=True):
        found += level * grid.locate((grid.nodes + error[:, None]) / level).read(values)
    return found[..., None, :, :] / len(stocks)


class DesiredOrders:
    """The orders that a price of cash calls for, in whole units and packs, by path and product."""

    def __init__(self, shop: Shop, table: BaseStockTable, arrival: Arrival) -> None:
        self.table, self._arrival, self._lots = table, arrival, shop.lots
        self._blur = None if arrival.deviation is None else table.blur_of(arrival.deviation)
        self.paths, self._products = len(arrival.stock), np.arange(len(shop.price))
        self.pack = np.maximum(shop.lots.pack, shop.step)
        self.least = np.maximum(np.ceil(shop.lots.least / shop.step - 1e-9), 1) * shop.step
        self.bulky = np.flatnonzero(
            (self.least > shop.step) | (table.grid.centre < SLOW * shop.step)
        )
        lacking = self._lacking(table.unhindered[:, None], np.zeros((1, 1), int), slice(None))
        self.unhindered = np.rint(np.maximum(lacking, 0) / self.pack) * self.pack
        if len(self.bulky):
            self._choose_lots(lacking[:, self.bulky])
        if len(shop.lots.with_breaks):
            self._choose_breaks(shop)
        self.alone = self.unhindered  # before any supplier is passed over for its charge
        # By product, the lines that the owner has fixed. By supplier, those who get such a line.
        self.fixed = np.zeros(len(shop.price), bool)
        self.placed = np.zeros(len(shop.lots.suppliers), bool)

    def _choose_lots(self, lacking: np.ndarray) -> None:
        """Take the best of no order, and the allowed ones on both sides of what is lacking."""
        bulky, cost = self.bulky, self.table.cost[self.bulky]
        fewer = np.maximum(lacking // self.pack[bulky] * self.pack[bulky], self.least[bulky])
        orders = np.stack([fewer, fewer + self.pack[bulky]])
        gains = self.gain(orders, bulky) - orders * cost
        order = np.where(gains[1] > gains[0], orders[1], fewer) * (gains.max(axis=0) > 0)
        self.unhindered[:, bulky] = order

    def _choose_breaks(self, shop: Shop) -> None:
        """Keep a menu of orders for each product with price breaks, and take the best."""
        lots, some = self._lots, self._lots.with_breaks
        wanted, pack = self.unhindered[:, some], self.pack[some]
        menu = [
            0 * wanted,
            wanted,
            *(
                np.maximum(np.ceil(share * wanted / pack) * pack, self.least[some])
                for share in (0.4, 0.7)
            ),
        ]
        for tier, least in enumerate(np.ceil(lots.break_units[some].T / pack - 1e-9) * pack):
            least = np.where(np.isfinite(least), least, self.least[some])
            lacking = self._lacking(
                self.table.discounted(lots.break_costs[:, tier] / shop.cost)[:, None],
                np.zeros((1, 1), int),
                slice(None),
            )
            menu += [least + 0 * wanted, np.maximum(np.rint(lacking[:, some] / pack) * pack, least)]
        self._menu, full = np.stack(menu), np.zeros((len(menu), *self.unhindered.shape))
        full[..., some] = self._menu
        self._menu_units = lots.paid_units(full)[..., some]
        self._menu_gains = self.gain(self._menu, some) - self._menu_units * self.table.cost[some]
        self.unhindered[:, some] = self._from_menu(np.zeros((1, 1)), slice(None))

    def _from_menu(self, rise: np.ndarray, paths: np.ndarray | slice) -> np.ndarray:
        dearer = rise * self.table.weight[self._lots.with_breaks]
        best = (self._menu_gains[:, paths] - dearer * self._menu_units[:, paths]).argmax(axis=0)
        return np.take_along_axis(self._menu[:, paths], best[None], axis=0)[0]

    @cached_property
    def _cutoff_rise(self) -> np.ndarray:
        """The rise in the price of cash at which no order of a bulky product is worth placing."""
        bulky, least = self.bulky, self.least[self.bulky]
        orders = np.stack([least + 0 * self.unhindered[:, bulky], self.unhindered[:, bulky]])
        unit_value = (self.gain(orders, bulky) / np.maximum(orders, least)).max(axis=0)
        return (unit_value - self.table.cost[bulky]) / self.table.weight[bulky]

    def down(self, order: np.ndarray) -> np.ndarray:
        """Round `order` down to whole units that the lot-size rules allow."""
        order = np.floor(order / self.pack + 1e-9) * self.pack
        return order * (order >= self.least * (1 - 1e-9))

    def up(self, order: np.ndarray) -> np.ndarray:
        """Round `order` up to whole units that the lot-size rules allow."""
        return np.maximum(np.ceil(order / self.pack - 1e-9) * self.pack, self.least) * (order > 0)

    def net_gains(self, order: np.ndarray) -> np.ndarray:
        """Return what each product's order gains, beyond the cost of its units."""
        return self.gain(order, self._products) - self._lots.paid_units(order) * self.table.cost

    def gain(self, order: np.ndarray, products: np.ndarray) -> np.ndarray:
        """Return what these products' orders add to the value of their stock."""
        return self._value(self.table.ordering, order, products) - self._without_order[:, products]

    @cached_property
    def _without_order(self) -> np.ndarray:
        return self._value(self.table.ordering, 0.0, self._products)

    def waiting_gain(self) -> np.ndarray:
        """Return what each product's stock gains if the next joint order is only a period away."""
        return self._value(self.table.waiting, 0.0, self._products)

    def _value(
        self, values: np.ndarray, order: np.ndarray | float, products: np.ndarray
    ) -> np.ndarray:
        stock, level = self._arrival.stock[:, products], self._arrival.level[:, products]
        places = self.table.grid.locate((stock + order) / level, products)
        if self._blur is None:
            return level * places.read(values[0])
        below, share = (part[:, products] for part in self._blur)
        low, high = (
            Places(places.below + row * values[0].size, places.share).read(values.reshape(1, -1))
            for row in (below, below + 1)
        )
        return level * (low + share * (high - low))

    def _lacking(
        self, base_stock: np.ndarray, price_step: np.ndarray, paths: np.ndarray | slice
    ) -> np.ndarray:
        if self._blur is None:
            target = base_stock[0, price_step[:, 0]]
        else:
            below, share = (part[paths] for part in self._blur)
            # A flat index is several times as fast as three.
            places = below * base_stock[0].size + price_step * len(self._products) + self._products
            target = base_stock.take(places)
            target += share * (base_stock.take(places + base_stock[0].size) - target)
        return target * self._arrival.level[paths] - self._arrival.stock[paths]

    def at(self, price_step: np.ndarray, paths: np.ndarray) -> np.ndarray:
        """Return the orders of these paths, each at its own price step or between two."""
        table, most = self.table, self.unhindered[paths]
        if not price_step.any():
            return most
        below = np.minimum(price_step.astype(int), PRICE_STEPS - 1)[:, None]
        order, less = (self._lacking(table.base_stock, x, paths) for x in (below, below + 1))
        order += (price_step[:, None] - below) * (less - order)
        order = np.rint(np.maximum(order, 0) / self.pack) * self.pack
        rise = np.interp(price_step, np.arange(PRICE_STEPS + 1), table.rises)[:, None]
        if len(self.bulky):
            least = np.maximum(order[:, self.bulky], self.least[self.bulky])
            order[:, self.bulky] = least * (rise < self._cutoff_rise[paths])
        if len(self._lots.with_breaks):
            order[:, self._lots.with_breaks] = self._from_menu(rise, paths)
        return np.where(rise > 0, np.minimum(order, most), most)


def ration(
    desired: DesiredOrders,
    fits: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray],
    halvings: int,
    rounds: int,
) -> np.ndarray:
    """Return each path's order at the lowest price step at which `fits(orders, steps, paths)`.

    Of products that tie at that price step, the first are served. A large lot that does not fit may
    leave much cash unspent, so each further round passes it over.
    """
    short = np.arange(desired.paths)
    order = desired.at(np.zeros(len(short)), short)
    short = short[~fits(order, np.zeros(len(short)), short)]
    if not len(short):
        return order
    best, most = np.zeros_like(order[short]), order[short]
    places = np.arange(order.shape[1])

    def bisect(
        trial: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], steps: int
    ) -> np.ndarray:
        """Keep the largest order that fits, as a figure from 0 to 1 makes it smaller."""
        low = np.zeros(len(short))
        for step in range(1, steps + 1):
            smaller, price_step = trial(low + 0.5**step)
            fine = fits(smaller, price_step, short)
            best[fine], low[~fine] = smaller[fine], low[~fine] + 0.5**step
        return low

    def at_price_step(share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.minimum(desired.at(PRICE_STEPS * share, short), most), PRICE_STEPS * share

    def serving(passed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        served = np.clip((1 - passed[:, None]) * len(places) - places, 0, 1)
        return desired.down(enough + served * (too_much - enough)), above

    for _ in range(rounds):
        low = bisect(at_price_step, halvings)
        too_much, above = at_price_step(low)[0], PRICE_STEPS * (low + 0.5**halvings)
        enough = best.copy()
        bisect(serving, halvings)
        most = np.where(too_much > best, best, most)
    order[short] = best
    return order
