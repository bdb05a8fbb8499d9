"""What stock is worth to the policy: each product's dynamic programme, with its lots.

Demand scales with a product's level, so its value is about `level * f(stock / level)`. Lots make
`f` bend both ways, so it is held as values on a grid. Unlike `products`, this proves nothing.

The products of a supplier who charges for an order are ordered together. The programme keeps a
value for each wait until the next such order, and picks the wait by Wagner and Whitin's recursion.
In between, a product can be ordered alone, at a share of the charge.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sppy_cash.demand.forecast_model import ForecastModel, Noise
from sppy_cash.model.shop import Shop
from sppy_cash.solvers.catalogue.curves import NODES, Grid
from sppy_cash.solvers.catalogue.decomposition import is_rushed
from sppy_cash.solvers.catalogue.prices import Budget, unit_prices
from sppy_cash.solvers.catalogue.products import UnitPrices
from sppy_cash.solvers.catalogue.substitutes import usual_recovery
from sppy_cash.solvers.catalogue.window import supply_of
from sppy_cash.solvers.run import Run

_SLICES, _FEW_SLICES = 10, 4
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
_ALONE = 0.75
# So many periods' carrying cost are lost on what tops an order up to a supplier's threshold.
_TOP_UP_PERIODS = 3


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
    slices = _FEW_SLICES if is_rushed(run, forecast.mean.size) else _SLICES
    lost = np.outer(budget.revenue_value, usual_recovery(shop))

    def work(index: int) -> tuple[np.ndarray, ...]:
        which = jobs[index]
        prices = unit_prices(shop, budget.cash_value, budget.revenue_value, which)
        prices = replace(prices, sale=prices.sale - lost[:, which])
        own = _Programme(
            shop, forecast.part(which), supply[:, which], prices, grid[:, which], which
        )
        return own.suppliers, *own.solve(budget.cash_value, slices)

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
    lots = shop.lots
    largest = np.nan_to_num(lots.break_units, posinf=0).max(axis=1, initial=0)
    top = 2 * most + 3 * np.maximum(lots.least, shop.step) + np.minimum(largest, 5 * most)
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
        self._taken = self._open & np.isfinite(cost)
        self._cost = np.where(
            self._taken, cost, np.where(self._open, shop.cost[which], prices.salvage)
        )
        self._supply = at_arrival(supply, lead) * self._open
        self._pack = np.maximum(lots.pack, shop.step)[which]
        # By product, for no break and for each: the least order, and its cost as a share.
        self._least = np.column_stack([lots.least, lots.break_units])[which]
        self._discount = (
            np.column_stack([shop.cost, lots.break_costs])[which] / shop.cost[which, None]
        )
        self._in_lots = (self._least > shop.step[which, None]) & np.isfinite(self._least)
        self.suppliers = np.flatnonzero(lots.supplies[:, which].any(axis=1))
        self._supplies = lots.supplies[self.suppliers][:, which]
        self._charge, self._min_value, self._free_over = (
            x[self.suppliers] for x in (lots.order_cost, lots.min_value, lots.free_over)
        )
        self._goods = (shop.cost[which] + lots.lowest_cost[which]) / 2
        self._purchases = self._mean.mean(axis=0) * self._goods
        self._noise = Noise.of(self._spread)
        self._wider = (
            Noise.of(self._spread * np.sqrt(1 + _BLINDNESS * lead)) if lead.any() else self._noise
        )
        noisy = np.minimum(self._spread / 0.2, 1)
        self._holding = self._holding * (
            1 + _LEFTOVER_SURCHARGE * noisy * np.minimum(lead, 8) ** 0.7
        )

    def solve(
        self, cash_value: np.ndarray, slices: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the tables of `StockValues` for these products and suppliers."""
        periods, products = self._mean.shape
        waits, rows = self._waits(), np.arange(products)
        ordering = np.empty((periods, products, NODES), np.float32)
        waiting = np.empty((periods, products if waits > 1 else 0, NODES), np.float32)
        wait_gain = np.zeros((periods, len(self.suppliers)))
        share = self._purchases / np.maximum(
            self._supplies @ self._purchases @ self._supplies, 1e-99
        )
        alone = (self._charge_for(0.0, self._top_up_loss) @ self._supplies) * np.minimum(
            share, 1
        ) ** _ALONE
        # By wait until the next joint order: the products' values, and the suppliers' charges.
        later = np.zeros((waits, products, NODES)) + self._closing(self._grid[-1])
        charges = np.zeros((waits, len(self.suppliers)))
        for period in reversed(range(periods)):
            grid, ends = self._grid[period], ~self._open[period]
            seen, blind = self._selling(period, later, slices)
            seen[:, ends] = blind[:, ends] = self._closing(grid)[ends]
            bought = self._buying(period, blind)
            placed = np.maximum(blind, bought)
            usual = grid.locate(self._mean[period][:, None] / 2).read(placed)[..., 0]
            charged = charges - cash_value[period] * self._charges_by_wait(period, waits)
            wait = (usual @ self._supplies.T + charged).argmax(axis=0)
            chosen, each = wait @ self._supplies, np.arange(len(wait))
            ordering[period] = seen[chosen, rows] - seen[chosen, rows, :1]
            if waits > 1:
                waiting[period] = seen[0] - seen[chosen, rows]
                wait_gain[period] = charges[0] - charges[wait, each]
            between = np.maximum(blind[:-1], bought[:-1] - cash_value[period] * alone[:, None])
            later = np.concatenate([placed[chosen, rows][None], between])
            charges = np.vstack([charged[wait, each], charges[:-1]])
        return ordering, waiting, wait_gain

    def _waits(self) -> int:
        """Return how many waits to try: past the economic order interval, and any threshold."""
        if not len(self.suppliers):
            return 1
        purchases = self._supplies @ self._purchases
        economic = np.sqrt(2 * self._charge / (self._carrying * purchases))
        interval = np.maximum(economic, self._min_value / purchases).max()
        return int(np.clip(1.5 * interval + 2, 2, min(_LONGEST_WAIT, len(self._mean) + 1)))

    @cached_property
    def _carrying(self) -> np.ndarray:
        """By supplier, the cost of a period in stock as a share of the goods' cost."""
        held = self._supplies @ (self._mean * self._holding).mean(axis=0)
        return np.maximum(held / (self._supplies @ self._purchases), 1e-6)

    @property
    def _top_up_loss(self) -> np.ndarray:
        return _TOP_UP_PERIODS * self._carrying

    def _charge_for(self, bill: np.ndarray | float, loss: np.ndarray) -> np.ndarray:
        """Return each supplier's charge, if what tops up the `bill` loses the share `loss`."""
        minimum = loss * np.maximum(self._min_value - bill, 0)
        return np.minimum(
            minimum + self._charge, np.maximum(loss * (self._free_over - bill), minimum)
        )

    def _charges_by_wait(self, period: int, waits: int) -> np.ndarray:
        """Return by wait and supplier the charge for an order that lasts until the next one."""
        periods = np.arange(period, period + waits)
        own = periods.clip(0, len(self._mean) - 1)
        purchases = self._mean[own] * self._goods * (self._open[own] & (periods == own)[:, None])
        bills = purchases @ self._supplies.T
        # What tops up the last order is left over.
        last = np.vstack([bills[1:], bills[-1:]]) == 0
        unsold = 1 - (self._supplies @ (self._salvage * self._mean[0])) / (
            self._supplies @ (self._goods * self._mean[0])
        )
        loss = np.maximum(self._top_up_loss, last * unsold)
        return self._charge_for(bills.cumsum(axis=0), loss) * (self._supplies @ self._taken[period])

    def _closing(self, grid: Grid) -> np.ndarray:
        return self._salvage[:, None] * grid.nodes

    def _selling(
        self, period: int, later: np.ndarray, slices: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the value of the shelf before a period's demand: for a known shelf, and for one
        that is only expected, as it is a lead time before."""
        following = min(period + 1, len(self._mean) - 1)
        nodes, after = self._grid[period].nodes, self._grid[following]
        mean = self._mean[period][:, None]
        noise = self._noise[period]
        chance, ratio = noise.slices(slices)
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
        seen = value + premium * mean * noise[:, None].capped_mean(nodes / mean)
        if self._wider is self._noise:
            return seen, seen
        wider = self._wider[period]
        return seen, value + premium * mean * wider[:, None].capped_mean(nodes / mean)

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
        grid, cost = self._grid[period], self._cost[period][:, None]
        net = values - cost * grid.nodes
        best = np.maximum.accumulate(net[..., ::-1], axis=-1)[..., ::-1] + cost * grid.nodes
        best[:, self._in_lots[:, 0]] = -np.inf
        for tier, lots in enumerate(map(np.flatnonzero, self._in_lots.T)):
            own, pack, least = grid[lots], self._pack[lots, None], self._least[lots, tier, None]
            price = cost[lots] * self._discount[lots, tier, None]
            for wait, each in enumerate(values[:, lots] if len(lots) else ()):
                target = own.nodes[np.arange(len(lots)), (each - price * own.nodes).argmax(axis=1)]
                fewer = np.maximum(np.floor((target[:, None] - own.nodes) / pack) * pack, least)
                for order in (fewer, fewer + pack):
                    found = own.locate(own.nodes + order).read(each) - price * order
                    best[wait, lots] = np.maximum(best[wait, lots], found)
        return np.where(self._taken[period][:, None], best, values)
