"""What each product would order in one period, for many paths, at any price of cash."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from sppy_cash.demand.forecast_model import ForecastModel
from sppy_cash.model.shop import Shop
from sppy_cash.solvers.catalogue.products import order_up_to

PRICE_STEPS = 32
# Below so many units a period, a single one is a large lot.
SLOW = 3


class BaseStockTable:
    """One period's base-stock levels for today's demand level, at each of some prices of cash.

    `nodes` and `slopes` are each product's in the period in which its order would arrive.
    """

    def __init__(
        self, nodes: np.ndarray, slopes: np.ndarray, cost: np.ndarray, weight: np.ndarray
    ) -> None:
        """Tabulate for a unit cost of `cost + weight * rise`, with `rise` 0 at price step 0."""
        self.cost, self.weight = cost, weight
        # At the highest price step nothing is worth its cost.
        highest = max(float(((slopes[:, 0] - cost) / weight).max()), 0) * 1.01 + 0.01
        self.rises = np.geomspace(1, 1 + highest, PRICE_STEPS + 1) - 1
        self.base_stock = np.array(
            [order_up_to(nodes, slopes, cost + weight * r) for r in self.rises]
        )
        self._top = nodes[:, -1]
        self._places = (np.arange(len(nodes))[:, None] + 0.999 * nodes / nodes[:, -1:]).ravel()
        gains = np.diff(nodes) * (slopes[:, 1:] + slopes[:, :-1]) / 2
        self._values = np.column_stack([np.zeros(len(nodes)), gains.cumsum(axis=1)]).ravel()

    def price_step_of(self, rise: float) -> float:
        return float(np.interp(rise, self.rises, np.arange(PRICE_STEPS + 1)))

    def value(self, stock: np.ndarray, products: np.ndarray) -> np.ndarray:
        """Return the value of this much stock of these products, above that of none."""
        places = products + 0.999 * np.minimum(stock / self._top[products], 1)
        return np.interp(places, self._places, self._values)


@dataclass(frozen=True, eq=False)
class AtArrival:
    """The expected stock and demand level when a new order arrives, by path and product."""

    stock: np.ndarray
    level: np.ndarray
    mean: np.ndarray  # of that period's demand at a level of 1, by product
    spread_ratio: np.ndarray | None  # how many times more uncertain a lead time makes it


def look_ahead(
    shop: Shop, forecast: ForecastModel, step: int, states: np.ndarray, level: np.ndarray
) -> AtArrival:
    """Project the stock over the lead time by sampling. `step` is the forecast's period."""
    count, last = len(shop.price), len(forecast.mean) - 1 - step
    lead, products = np.minimum(shop.lead, last), np.arange(count)
    now = shop.position(states)
    nothing = np.zeros(now.stock.shape)
    arriving, coming = shop.pipeline.advance(now.on_order, nothing)
    mean, stock = forecast.mean[step + lead, products], now.stock + arriving
    if not lead.any():
        return AtArrival(stock, level, mean, None)
    # The first period has one state, and its order is the one that is placed.
    samples = 8 if step else 128
    scores = np.array([NormalDist().inv_cdf((k + 0.5) / samples) for k in range(samples)])
    stocks, levels = stock[None], level[None]
    for wait in range(lead.max()):
        # A rank-1 lattice pairs each period's strata with those of the others.
        turn = pow(3 if step else 49, wait, samples)
        paired = scores[(np.arange(samples) * turn + wait * (samples // 2 + 1)) % samples]
        period, waiting = step + wait, wait < lead
        noise = forecast.noise[period].at(paired[:, None, None])
        demand = levels * (forecast.mean[period] * noise)
        arriving, coming = shop.pipeline.advance(coming, nothing)
        stocks = np.where(waiting, np.maximum(stocks - demand, 0) + arriving, stocks)
        levels = np.where(waiting, forecast.learn(period, levels, demand), levels)
    own = (level * mean * forecast.spread[step + lead, products]) ** 2
    added = (levels * mean - stocks).var(axis=0) / np.maximum(own, 1e-18)
    return AtArrival(stocks.mean(axis=0), level, mean, np.sqrt(1 + np.minimum(added, 1.5 * lead)))


class DesiredOrders:
    """The orders that a price of cash calls for, in whole units and packs, by path and product."""

    def __init__(self, shop: Shop, table: BaseStockTable, arrival: AtArrival) -> None:
        self._table, self._arrival = table, arrival
        self._lots = shop.lots
        self._pack = np.maximum(shop.lots.pack, 1)
        lot = np.maximum(np.ceil(shop.lots.least), 1)
        self._bulky = np.flatnonzero((lot > 1) | (arrival.mean < SLOW))
        self._lot = lot[self._bulky]
        # The rise in the price of cash at which the least order stops being worth placing.
        unit_value = self.gain(self._lot, self._bulky) / self._lot
        self._cutoff_rise = (unit_value - table.cost[self._bulky]) / table.weight[self._bulky]
        self.paths = len(arrival.stock)
        self.allowed: np.ndarray | None = None

    def down(self, order: np.ndarray) -> np.ndarray:
        """Round `order` down to whole units that the lot-size rules allow."""
        return np.ceil(self._lots.down(np.floor(order)))

    def gain(self, order: np.ndarray, products: np.ndarray) -> np.ndarray:
        stock, level = self._arrival.stock[:, products], self._arrival.level[:, products]
        after, before = (self._table.value(x / level, products) for x in (stock + order, stock))
        return level * (after - before)

    def at(self, price_step: np.ndarray, paths: np.ndarray) -> np.ndarray:
        """Return the orders of these paths, each at its own price step or between two."""
        table, arrival = self._table, self._arrival
        below = np.minimum(price_step.astype(int), PRICE_STEPS - 1)
        target = table.base_stock[below]
        target += (price_step - below)[:, None] * (table.base_stock[below + 1] - target)
        if arrival.spread_ratio is not None:
            target = arrival.mean + (target - arrival.mean) * arrival.spread_ratio[paths]
        order = np.maximum(target * arrival.level[paths] - arrival.stock[paths], 0)
        order = np.rint(order / self._pack) * self._pack
        if len(self._bulky):
            rise = np.interp(price_step, np.arange(PRICE_STEPS + 1), table.rises)[:, None]
            least = np.maximum(order[:, self._bulky], self._lot)
            order[:, self._bulky] = least * (rise < self._cutoff_rise[paths])
        return order if self.allowed is None else order * self.allowed[paths]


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
