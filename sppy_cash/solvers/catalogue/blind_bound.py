"""A tighter bound for one product with a lead time: its order is chosen a period before it arrives.

The state is still one figure, the shelf. That is exact for a lead time of one period, and in the
shop's favour for a longer one. As in `products`, a cut is `slope * stock + rise * level + rest`.
"""

import numpy as np

from sppy_cash.solvers.catalogue.products import LotCharges, Subproblems, UnitPrices

_HALVINGS = 9


class BlindProgramme:
    """The programme of one of the products of `own`, on its grid."""

    def __init__(self, own: Subproblems, prices: UnitPrices, product: int) -> None:
        self._product, self._salvage = product, prices.salvage[product]
        self._nodes, self._supply, self._chance, self._demand, self._growth = (
            x[:, product] for x in (own.nodes, own.supply, own.chance, own.demand, own.growth)
        )
        self._sale, self._cost, self._holding = (
            x[:, product] for x in (prices.sale, prices.arrival, prices.holding)
        )
        self._outlet = (
            np.full(len(self._sale), -np.inf)
            if prices.outlet is None
            else prices.outlet[:, product]
        )

    def bound(self, lots: LotCharges | None) -> float:
        """Return an upper bound on the product's value under any policy."""
        periods, count = self._nodes.shape
        later, overpaid = np.outer([self._salvage, 0, 0], np.ones(count)), 0.0
        for period in reversed(range(periods)):
            idle = self._cuts(period, later, np.zeros(count))[:3]
            if period + 1 == periods or np.isinf(cost := self._cost[period + 1]):
                later = idle
            elif lots is None:
                later = self._ordering(period, later, cost)
            else:
                # The order is placed at this period's level.
                cell, least = (period, self._product), lots.least[self._product]
                counted = least * max(1 / lots.reference[cell] - lots.excess[cell], 0)
                gentler = min(self._cuts(period, later, np.full(count, counted))[3, 0], cost)
                charge = lots.charge[period + 1, self._product] + (cost - gentler) * least
                ordering = self._ordering(period, later, gentler)
                ordering[1] -= charge / lots.reference[cell]
                later, overpaid = _envelope(idle, ordering), overpaid + charge * lots.excess[cell]
        return float((later[0] * self._supply[0] + later[1] + later[2]).min() + overpaid)

    def _cuts(self, period: int, later: np.ndarray, order: np.ndarray) -> np.ndarray:
        """Return a cut at each node for its order, and as a fourth term the slope in the order."""
        following = min(period + 1, len(self._nodes) - 1)
        supply = self._supply[following] * (following > period)
        chance, demand, growth = self._chance[period], self._demand[period], self._growth[period]
        surplus = self._nodes[period][:, None] - demand
        surplus[-1] = np.inf  # The last node stands for more than can ever be sold.
        shelf = (np.maximum(surplus, 0) + supply + order[:, None]) / growth
        slope, rise, rest = (np.interp(shelf, self._nodes[following], term) for term in later)
        kept = np.maximum(slope - self._holding[period], self._outlet[period])
        premium = np.maximum(self._sale[period] - kept, 0)
        rise = rise * growth + premium * (surplus >= 0) * demand
        return (
            np.array([kept + premium * (surplus < 0), rise, rest + slope * supply, slope]) @ chance
        )

    def _ordering(self, period: int, later: np.ndarray, cost: float) -> np.ndarray:
        """Return cuts that hold for any order at this cost, as their slope in it is no higher."""
        nodes, cost = self._nodes[period + 1], cost + 1e-9 * abs(cost)
        places = np.arange(len(nodes))
        left = (
            np.maximum(self._nodes[period][:, None] - self._demand[period], 0)
            + self._supply[period + 1]
        )
        low, width = np.zeros(len(nodes)), len(nodes) - 1.0
        for _ in range(_HALVINGS):
            width /= 2
            order = np.interp(low + width, places, nodes)
            slope = np.interp((left + order[:, None]) / self._growth[period], nodes, later[0])
            low += width * (slope @ self._chance[period] > cost)
        steep, flat = (
            self._cuts(period, later, np.interp(x, places, nodes)) for x in (low, low + width)
        )
        # Should no order on the grid be large enough, the cut of the last node is.
        flat = np.where(flat[3] <= cost, flat, flat[:, -1:])
        share = np.divide(
            cost - flat[3], steep[3] - flat[3], out=np.ones(len(low)), where=steep[3] > cost
        )
        return (flat + share * (steep - flat))[:3]


def _envelope(idle: np.ndarray, ordering: np.ndarray) -> np.ndarray:
    """Return cuts that lie above both sets, with one bridge from ordering to not ordering."""
    slopes = np.sort(np.append(idle[0], ordering[0]))
    lead = (_with_slopes(ordering, slopes) - _with_slopes(idle, slopes)).sum(axis=0)
    bridge = np.interp(0, np.maximum.accumulate(lead), slopes)
    slopes = np.maximum(np.minimum(idle[0], bridge), np.minimum(ordering[0], idle[0]))
    slopes = np.maximum(slopes, max(idle[0].min(), ordering[0].min()))
    return np.vstack(
        [slopes, np.maximum(_with_slopes(idle, slopes), _with_slopes(ordering, slopes))]
    )


def _with_slopes(cuts: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Return the other two terms of mixes of the cuts. A cut stays true if it is made steeper."""
    rising = cuts[:, np.argsort(cuts[0], kind="stable")]
    return np.array([np.interp(slopes, rising[0], term) for term in rising[1:]])
