"""What stock is worth to the policy: each product's dynamic programme, with its lots.

Demand scales with a product's level, so its value is about `level * f(stock / level)`. Lots make
`f` bend both ways, so it is held as values on a grid. Unlike `products`, this proves nothing.

The products of a supplier who charges for an order are ordered together. The programme keeps a
value for each wait until the next such order, and picks the wait by Wagner and Whitin's recursion.
In between, a product can be ordered alone, at a share of the charge.
"""

from dataclasses import dataclass

import numpy as np

from sppy_cash.demand.forecast_model import ForecastModel, Noise, _upper_moment, normal_tail
from sppy_cash.model.shop import Shop
from sppy_cash.solvers.catalogue.curves import NODES, Grid
from sppy_cash.solvers.catalogue.prices import Budget, unit_prices
from sppy_cash.solvers.catalogue.products import UnitPrices
from sppy_cash.solvers.catalogue.window import supply_of
from sppy_cash.solvers.run import Run

_SLICES = 10
_JOB = 50  # products
_LONGEST_WAIT = 13
_COVERED_PERIODS = 26
# What a period of lead time adds to the variance of the shelf, as a share of demand's. It is under
# 1 since selling out ends the doubt.
_BLINDNESS = 0.6
# Stock that is left over also makes the next orders' guesses worse. The holding cost rises by this
# share for that, times the lead time to the power 0.7. It was chosen on Zipkin's test bed.
_LEFTOVER_SURCHARGE = 0.19
# A product that is ordered alone bears its share of the supplier's purchases to this power.
_ALONE = 0.5


@dataclass(frozen=True, eq=False)
class StockValues:
    """The value of the shelf when an order arrives, by period of ordering, product and node."""

    grid: Grid
    ordering: np.ndarray
    # Where suppliers charge: what it gains if the next joint order is only a period away, and by
    # supplier what that saves in later charges.
    waiting: np.ndarray
    wait_gain: np.ndarray


def at_arrival(by_period: np.ndarray, lead: np.ndarray) -> np.ndarray:
    """Return figures by period and product, moved to the period in which the goods are ordered."""
    periods, products = by_period.shape[:2]
    arrival = np.minimum(np.arange(periods)[:, None] + lead, periods - 1)
    return by_period[arrival, np.arange(products)]


def value_stock(shop: Shop, forecast: ForecastModel, budget: Budget, run: Run) -> StockValues:
    """Solve every product's programme at the budget's prices, shared among the ranks."""
    grid, jobs, supply = stock_grid(shop, forecast), _jobs(shop), supply_of(shop)[: shop.periods]

    def work(index: int) -> tuple[np.ndarray, ...]:
        which = jobs[index]
        prices = unit_prices(shop, budget.cash_value, budget.revenue_value, which)
        own = _Programme(
            shop, forecast.part(which), supply[:, which], prices, grid[:, which], which
        )
        return own.suppliers, *own.solve(budget.cash_value)

    ordering = np.empty((*forecast.mean.shape, NODES), np.float32)
    waiting = np.zeros(
        ordering.shape if len(shop.lots.order_cost) else (shop.periods, 0, NODES), np.float32
    )
    wait_gain = np.zeros((shop.periods, len(shop.lots.order_cost)))
    for which, (suppliers, *tables) in zip(
        jobs, run.group.spread(work, range(len(jobs))), strict=True
    ):
        ordering[:, which] = tables[0]
        if len(suppliers):
            waiting[:, which], wait_gain[:, suppliers] = tables[1:]
    return StockValues(grid, ordering, waiting, wait_gain)


def _jobs(shop: Shop) -> list[np.ndarray]:
    """Split the products into parts of about one size, but not a supplier who charges."""
    supplies = shop.lots.supplies
    free, ends = np.flatnonzero(~supplies.any(axis=0)), supplies.sum(axis=1).cumsum() // _JOB
    jobs = [np.flatnonzero(supplies[ends == end].any(axis=0)) for end in np.unique(ends)]
    return jobs + [free[first : first + _JOB] for first in range(0, len(free), _JOB)]


def stock_grid(shop: Shop, forecast: ForecastModel) -> Grid:
    most = forecast.mean[:_COVERED_PERIODS].sum(axis=0) + forecast.mean.max(axis=0)
    top = 2 * most + 3 * np.maximum(shop.lots.least, shop.step)
    mean, spread = (at_arrival(x, shop.lead) for x in (forecast.mean, forecast.spread))
    return Grid.around(mean, spread, top)


class _Programme:
    """The programme of some products, among them all of any supplier who charges for an order."""

    def __init__(
        self,
        shop: Shop,
        forecast: ForecastModel,
        supply: np.ndarray,
        prices: UnitPrices,
        grid: Grid,
        which: np.ndarray,
    ) -> None:
        """All but `shop` are for the products `which` alone."""
        lead, lots = shop.lead[which], shop.lots
        self._grid, self._forecast, self._salvage = grid, forecast, prices.salvage
        self._open = np.arange(len(supply))[:, None] + lead < len(supply)
        self._mean, self._spread, self._smoothing, self._sale, self._holding, cost = (
            at_arrival(x, lead)
            for x in (
                *(forecast.mean, forecast.spread, forecast.smoothing),
                *(prices.sale, prices.holding, prices.arrival),
            )
        )
        self._cost = np.where(self._open, cost, prices.salvage)
        self._supply = at_arrival(supply, lead) * self._open
        self._least, self._pack = lots.least[which], np.maximum(lots.pack, shop.step)[which]
        self._in_lots = np.flatnonzero(self._least > shop.step[which])
        self.suppliers = np.flatnonzero(lots.supplies[:, which].any(axis=1))
        self._supplies = lots.supplies[self.suppliers][:, which]
        self._charge = lots.order_cost[self.suppliers]
        self._purchases = self._mean.mean(axis=0) * shop.cost[which]
        self._blind = np.sqrt(1 + _BLINDNESS * lead)
        noisy = np.minimum(self._spread / 0.2, 1)
        self._holding = self._holding * (
            1 + _LEFTOVER_SURCHARGE * noisy * np.minimum(lead, 8) ** 0.7
        )

    def solve(self, cash_value: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the tables of `StockValues` for these products and suppliers."""
        periods, products = self._mean.shape
        waits, rows = self._waits(), np.arange(products)
        ordering = np.empty((periods, products, NODES), np.float32)
        waiting = np.empty((periods, products if waits > 1 else 0, NODES), np.float32)
        wait_gain = np.zeros((periods, len(self.suppliers)))
        share = self._purchases / np.maximum(
            self._supplies @ self._purchases @ self._supplies, 1e-99
        )
        alone = (self._charge @ self._supplies) * np.minimum(share, 1) ** _ALONE
        # By wait until the next joint order: the products' values, and the suppliers' charges.
        later = np.zeros((waits, products, NODES)) + self._closing(self._grid[-1])
        charges = np.zeros((waits, len(self.suppliers)))
        for period in reversed(range(periods)):
            grid, ends = self._grid[period], ~self._open[period]
            seen, blind = self._selling(period, later)
            seen[:, ends] = blind[:, ends] = self._closing(grid)[ends]
            bought = self._buying(period, blind)
            placed = np.maximum(blind, bought)
            usual = grid.locate(self._mean[period][:, None] / 2).read(placed)[..., 0]
            wait = (usual @ self._supplies.T + charges).argmax(axis=0)
            chosen, kept = wait @ self._supplies, charges[wait, np.arange(len(wait))]
            base = seen[chosen, rows, :1]
            ordering[period] = seen[chosen, rows] - base
            if waits > 1:
                waiting[period], wait_gain[period] = seen[0] - seen[chosen, rows], charges[0] - kept
            between = np.maximum(blind[:-1], bought[:-1] - cash_value[period] * alone[:, None])
            later = np.concatenate([placed[chosen, rows][None], between])
            charged = cash_value[period] * self._charge * (self._supplies @ ~ends)
            charges = np.vstack([kept - charged, charges[:-1]])
        return ordering, waiting, wait_gain

    def _waits(self) -> int:
        """Return how many waits to try: up to about twice the economic order interval."""
        if not len(self.suppliers):
            return 1
        carrying = self._supplies @ (self._mean * self._holding).mean(axis=0)
        interval = np.sqrt(2 * self._charge / np.maximum(carrying, 1e-9 * self._charge)).max()
        return int(np.clip(1.5 * interval + 2, 2, min(_LONGEST_WAIT, len(self._mean) + 1)))

    def _closing(self, grid: Grid) -> np.ndarray:
        return self._salvage[:, None] * grid.nodes

    def _selling(self, period: int, later: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the value of the shelf before a period's demand: for a known shelf, and for one
        that is only expected, as it is a lead time before."""
        following = min(period + 1, len(self._mean) - 1)
        nodes, after = self._grid[period].nodes, self._grid[following]
        mean, spread = self._mean[period][:, None], self._spread[period]
        noise = Noise.of(spread)
        chance, ratio = noise.slices(_SLICES)
        growth = 1 + self._smoothing[period][:, None] * (ratio - 1)
        left = np.maximum(nodes[:, :, None] - (mean * ratio)[:, None], 0)
        coming = self._supply[following] * (following > period)
        stock = (left + coming[:, None, None]) / growth[:, None]
        values = after.locate(stock.reshape(len(nodes), -1)).read(self._shaken(after, later))
        value = np.einsum("wpns,ps->wpn", values.reshape(-1, *stock.shape), chance * growth)
        # The slices are coarse, so the bend at selling out is taken from exact expected sales.
        kept = (self._cost[following] if following > period else self._salvage)[:, None]
        value += kept * (nodes - np.einsum("pns,ps->pn", left, chance))
        value -= self._holding[period][:, None] * nodes
        premium = (self._sale[period] + self._holding[period])[:, None] - kept
        seen = value + premium * mean * _expected_sales(noise, nodes / mean)
        if (self._blind == 1).all():
            return seen, seen
        wider = Noise.of(spread * self._blind)
        return seen, value + premium * mean * _expected_sales(wider, nodes / mean)

    def _shaken(self, grid: Grid, values: np.ndarray) -> np.ndarray:
        """Return the values before the level drifts, or fades."""
        forecast = self._forecast
        if not (forecast.drift or forecast.fade.any()):
            return values
        (faded, kept), lasts = forecast.fading, (1 - forecast.fade) / 2
        changes = [(lasts, kept * (1 + sign * forecast.drift)) for sign in (-1, 1)]
        total = np.zeros(values.shape)
        for chance, factor in [*changes, (forecast.fade, faded)]:
            scaled = grid.locate(grid.nodes / factor[:, None]).read(values)
            total += (chance * factor)[:, None] * scaled
        return total

    def _buying(self, period: int, values: np.ndarray) -> np.ndarray:
        """Return the value of each stock if the best allowed order is placed on top of it."""
        grid, cost, lots = self._grid[period], self._cost[period][:, None], self._in_lots
        net = values - cost * grid.nodes
        best = np.maximum.accumulate(net[..., ::-1], axis=-1)[..., ::-1]
        if len(lots):
            own, pack, least = grid[lots], self._pack[lots, None], self._least[lots, None]
            for wait, each in enumerate(net[:, lots]):
                target = own.nodes[np.arange(len(lots)), each.argmax(axis=1)][:, None]
                fewer = own.nodes + np.maximum((target - own.nodes) // pack * pack, least)
                best[wait, lots] = np.maximum(
                    *(own.locate(x).read(each) for x in (fewer, fewer + pack))
                )
        return np.where(self._open[period][:, None], best + cost * grid.nodes, values)


def _expected_sales(noise: Noise, stock: np.ndarray) -> np.ndarray:
    """Return the mean of `min(stock, noise)`, by product and node."""
    centre, scale = noise.centre[:, None], noise.scale[:, None]
    cut = (np.cbrt(stock * scale) - centre).clip(-30, 30)
    return 1 - _upper_moment(centre, cut, 3) / scale + stock * normal_tail(cut)
