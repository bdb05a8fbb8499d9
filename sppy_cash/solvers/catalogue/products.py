"""Each product's own problem at given prices, by dynamic programming, for many products at once.

Demand scales with a product's level, so its value is `level * f(stock / level)`, with `f`
concave. `f` is held as one cut at each node of a grid. Every cut comes from a feasible solution of
the dual, so it lies above the true value however coarse the grid is.

The problem is relaxed in the shop's favour: units may be split, stock may be held back, and an
order is chosen in the period in which it arrives. The forecast's drift keeps the mean of a level,
and cuts are straight in the level, so they hold with it too.
"""

from dataclasses import dataclass, replace

import numpy as np

from sppy_cash.demand.forecast_model import ForecastModel

_STEPS = 512  # a place on the grid is kept in 16 bits, in this many steps from node to node


@dataclass(frozen=True, eq=False)
class UnitPrices:
    """What one unit adds to the objective or takes from it, by period and product."""

    sale: np.ndarray
    arrival: np.ndarray  # infinite where nothing can be ordered for that period
    holding: np.ndarray
    salvage: np.ndarray  # by product
    outlet: np.ndarray | None = None  # for any number of units that are left after a period

    def part(self, which: slice) -> "UnitPrices":
        return UnitPrices(*(x if x is None else x[..., which] for x in vars(self).values()))  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class LotCharges:
    """What an order costs beyond its units, by period of arrival and product."""

    charge: np.ndarray
    least: np.ndarray  # by product: the smallest order
    reference: np.ndarray  # the level at which the charge is paid in full
    excess: np.ndarray  # at least the mean of what a higher level overpays, for a charge of 1

    def part(self, which: slice) -> "LotCharges":
        return LotCharges(*(array[..., which] for array in vars(self).values()))

    def dearer(self, factor: float) -> "LotCharges":
        return replace(self, charge=factor * self.charge)


@dataclass(frozen=True, eq=False)
class Flows:
    """Expected units, by period and product."""

    arrivals: np.ndarray  # of new orders
    sales: np.ndarray
    left: np.ndarray


class Subproblems:
    """The pricing subproblems. `supply` is opening stock and deliveries, by period and product."""

    def __init__(
        self, forecast: ForecastModel, supply: np.ndarray, slices: int, steps: int
    ) -> None:
        self.supply = supply
        self.chance, noise = forecast.noise.slices(slices)
        self.demand = forecast.mean[..., None] * noise
        self.growth = 1 + forecast.smoothing[..., None] * (noise - 1)
        self.nodes = _grid(forecast, supply, slices, steps)
        self._places = [self._next_places(period) for period in range(len(supply) - 1)]

    def _next_places(self, period: int) -> np.ndarray:
        """Return where on its grid the next period opens, by product, node and demand slice."""
        left = np.maximum(self.nodes[period][:, :, None] - self.demand[period][:, None], 0)
        stock = (left + self.supply[period + 1][:, None, None]) / self.growth[period][:, None]
        steps = np.arange(self.nodes.shape[2]) * float(_STEPS)
        places = np.empty(stock.shape, np.uint16)
        for product, nodes in enumerate(self.nodes[period + 1]):
            places[product] = np.interp(stock[product], nodes, steps) + 0.5
        # The last node stands for more than can ever be sold.
        places[:, -1] = steps[-1]
        return places

    def _between(self, period: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the flat index of the node below each place, and the weight of the one above."""
        below, share = np.divmod(self._places[period], np.uint16(_STEPS))
        products, nodes = self.nodes.shape[1:]
        return below + np.arange(products)[:, None, None] * nodes, share * (1 / _STEPS)

    def slopes(self, prices: UnitPrices) -> np.ndarray:
        """Return the marginal value of stock, by period, product and node."""
        return self._backwards(prices, 1)[0]

    def bounds(self, prices: UnitPrices, lots: LotCharges | None = None) -> np.ndarray:
        """Return an upper bound on each product's value under any policy."""
        slope, rise, rest = self._backwards(prices, 3, lots)[1]
        return (slope * self.supply[0][:, None] + rise + rest).min(axis=1)

    def _backwards(
        self, prices: UnitPrices, terms: int, lots: LotCharges | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the slopes by backward induction, and `terms` terms of the first period's cuts.

        A cut is `slope * stock + rise * level + rest`. A mix of two cuts is a cut.
        """
        periods, slopes = len(self.nodes), np.empty(self.nodes.shape)
        later, overpaid = np.zeros((terms, *self.nodes.shape[1:])), np.zeros(self.nodes.shape[1])
        for period in reversed(range(periods)):
            chance, demand, cuts = self.chance[period], self.demand[period], 0 * later
            if period == periods - 1:
                kept = prices.salvage[:, None, None] + np.zeros((*cuts.shape[1:], 1))
            else:
                place = self._between(period)
                kept = _interpolated(later[0], *place)
                if terms > 1:
                    grown = chance * self.growth[period]
                    cuts[1] = _expected(_interpolated(later[1], *place), grown)
                if terms > 1 and self.supply[period + 1 :].any():
                    arriving = kept * self.supply[period + 1][:, None, None]
                    cuts[2] = _expected(_interpolated(later[2], *place) + arriving, chance)
            kept -= prices.holding[period][:, None, None]
            if prices.outlet is not None:
                kept = np.maximum(kept, prices.outlet[period][:, None, None])
            premium = np.maximum(prices.sale[period][:, None, None] - kept, 0)
            sold_out = self.nodes[period][:, :, None] < demand[:, None]
            sold_out[:, -1] = False
            cuts[0] = slopes[period] = _expected(kept + premium * sold_out, chance)
            if terms > 1:
                cuts[1] += _expected(premium * ~sold_out, chance * demand)
            if lots is None:
                later = _after_ordering(cuts, prices.arrival[period])
            else:
                later, charge = _after_ordering_lots(cuts, prices.arrival[period], lots, period)
                overpaid += charge * lots.excess[period]
        later[-1] += overpaid[:, None]
        return slopes, later

    def flows(self, prices: UnitPrices, slopes: np.ndarray | None) -> Flows:
        """Return the flows under the orders of `slopes`, or none. Chances are weighted by level."""
        arrivals, sales, left = np.empty((3, *self.supply.shape))
        weight = _placed(self.nodes[0], self.supply[0])
        for period, nodes in enumerate(self.nodes):
            chance = self.chance[period]
            target = np.zeros(len(nodes))
            if slopes is not None:
                target = order_up_to(nodes, slopes[period], prices.arrival[period])
            short = weight * (nodes < target[:, None])
            arrivals[period] = (short * (target[:, None] - nodes)).sum(axis=1)
            weight = weight - short + _placed(nodes, target) * short.sum(axis=1)[:, None]
            sold = _expected(np.minimum(nodes[:, :, None], self.demand[period][:, None]), chance)
            sales[period] = (weight * sold).sum(axis=1)
            left[period] = (weight * (nodes - sold)).sum(axis=1)
            if period < len(self._places):
                below, share = self._between(period)
                moved = weight[:, :, None] * (chance * self.growth[period])[:, None]
                above = np.bincount(below.ravel(), (moved * share).ravel(), weight.size)
                total = np.bincount(below.ravel(), moved.ravel(), weight.size)
                weight = (total - above + np.roll(above, 1)).reshape(weight.shape)
        return Flows(arrivals, sales, left)


def order_up_to(nodes: np.ndarray, slopes: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """Return each product's base-stock level, at which one more unit is worth just its cost."""
    rows, after, share = _crossing(slopes, cost)
    # Only the cut of the last node means anything, not its place.
    reached = np.minimum(after, nodes.shape[1] - 2)
    return share * nodes[rows, after - 1] + (1 - share) * nodes[rows, reached]


def _crossing(slopes: np.ndarray, cost: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows, the first node with a slope within the cost, and the weight of the prior."""
    rows, cost = np.arange(len(slopes)), cost * (1 + 1e-9)
    after = (slopes <= cost[:, None]).argmax(axis=1)
    high, low = slopes[rows, after - 1], slopes[rows, after]
    share = np.divide(cost - low, high - low, out=np.zeros(len(rows)), where=after > 0)
    return rows, after, share


def _after_ordering(cuts: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """Flatten the cuts that are steeper than the cost, since the shop can buy at that cost."""
    rows, after, share = _crossing(cuts[0], cost)
    flat = share * cuts[:, rows, after - 1] + (1 - share) * cuts[:, rows, after]
    return np.where(cuts[0] > cost[:, None] * (1 + 1e-9), flat[:, :, None], cuts)


def _after_ordering_lots(
    cuts: np.ndarray, cost: np.ndarray, lots: LotCharges, period: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the cuts of the least concave value above ordering and not, and the charge in them.

    An order is worth at most a cut no steeper than its cost, less the charge, less what the
    smallest order loses along that cut. Steeper cuts give way to the one that starts from there.
    """
    can = np.isfinite(cost)
    rows, cost = np.arange(len(cost)), np.where(can, cost, cuts[0].max(axis=1))
    slope, rise, rest = flat = _after_ordering(cuts, cost)
    charge = lots.charge[period][:, None] + (cost[:, None] - slope).clip(0) * lots.least[:, None]
    rise = rise - charge / lots.reference[period][:, None]
    best = (rise + rest + charge * lots.excess[period][:, None]).argmin(axis=1)
    rise, rest, charge = rise[rows, best], rest[rows, best], charge[rows, best]
    # The cut that meets an order's value at no stock lies between these two.
    steep = cuts[0] > cost[:, None] * (1 + 1e-9)
    under = steep & (cuts[1] < rise[:, None])
    last = under.shape[1] - 1 - under[:, ::-1].argmax(axis=1)
    low, high = cuts[:, rows, last], flat[:, rows, last]
    following = np.minimum(last + 1, under.shape[1] - 1)
    high = np.where(steep[rows, following], cuts[:, rows, following], high)
    share = np.divide(
        rise - low[1], high[1] - low[1], out=np.ones(len(rows)), where=high[1] > low[1]
    )
    found = np.where(under, (low + share.clip(0, 1) * (high - low))[:, :, None], cuts)
    found[2] = np.where(steep, np.maximum(found[2], rest[:, None]), found[2])
    found[1] = np.where(steep, np.maximum(found[1], rise[:, None]), found[1])
    return found, charge * steep.any(axis=1)


def _grid(forecast: ForecastModel, supply: np.ndarray, slices: int, steps: int) -> np.ndarray:
    """Return the stock grid: 0, the edges between the slices of demand, then ever wider steps."""
    scores = np.linspace(*forecast.noise.scores, slices - 1, axis=-1)
    near = forecast.mean[..., None] * forecast.noise[..., None].at(scores)
    to_come = np.cumsum(forecast.mean[::-1], axis=0)[::-1]
    top = np.maximum(3 * near[..., -1], np.maximum(4 * to_come, 3 * supply.sum(axis=0)))
    far = np.geomspace(near[..., -1], top, steps + 1, axis=-1)[..., 1:]
    # A lumpy product's first cut is at no stock too, and nodes must differ.
    near[..., 0] = np.maximum(near[..., 0], near[..., 1] / 8)
    return np.concatenate([np.zeros_like(near[..., :1]), near, far], axis=-1)


def _placed(nodes: np.ndarray, stock: np.ndarray) -> np.ndarray:
    """Return weights on the two nodes around each product's stock, whose mean is that stock."""
    rows = np.arange(len(nodes))
    below = np.clip((nodes <= stock[:, None]).sum(axis=1) - 1, 0, nodes.shape[1] - 2)
    share = (stock - nodes[rows, below]) / (nodes[rows, below + 1] - nodes[rows, below])
    weight = np.zeros(nodes.shape)
    weight[rows, below], weight[rows, below + 1] = 1 - share, share
    return weight


def _interpolated(by_node: np.ndarray, below: np.ndarray, share: np.ndarray) -> np.ndarray:
    flat = by_node.ravel()
    return flat.take(below) + share * np.diff(flat, append=0.0).take(below)


def _expected(by_slice: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.einsum("pns,ps->pn", by_slice, weights)
