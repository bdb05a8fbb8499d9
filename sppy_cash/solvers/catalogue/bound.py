"""The Lagrangian bound: at any prices of cash, on any policy whose cash suffices on average."""

from dataclasses import replace

import numpy as np

from sppy_cash.model.problem import Problem
from sppy_cash.solvers.catalogue.blind_bound import BlindProgramme
from sppy_cash.solvers.catalogue.decomposition import (
    COARSE,
    ROUGH,
    Pricing,
    batches_of,
    dealt,
    is_rushed,
)
from sppy_cash.solvers.catalogue.lot_charges import lot_charges
from sppy_cash.solvers.catalogue.prices import unit_prices
from sppy_cash.solvers.catalogue.products import Subproblems
from sppy_cash.solvers.catalogue.substitutes import recovered
from sppy_cash.solvers.catalogue.window import supply_of
from sppy_cash.solvers.run import Run

# Slices of demand, and steps of stock beyond them. A shop with lots holds more periods' stock.
_FINE, _DEEP, _SEARCHED = (48, 17), (32, 48), (12, 16)
# In products times periods: up to which lead times count, and the bound is searched for.
_MOST_BLIND_CELLS, _MOST_SEARCHED_CELLS = 2000, 200
_DUAL_STEPS, _MOST_DUALS, _SPLITS = (0.12, 0.05), 8, 5
_SLIVER = 2e-5
# Once this share of a time limit has gone, the bound keeps to a rough grid.
HURRIED = 0.3


def lagrangian_bound(problem: Problem, run: Run, pricing: Pricing) -> tuple[float, np.ndarray]:
    """Return the bound, and the duals that prove it."""
    shop, forecast = problem.shop, problem.forecast
    assert forecast is not None
    rushed, duals, weights = (
        is_rushed(run, problem.cells),
        pricing.duals,
        forecast.mean.mean(axis=0) * shop.cost,
    )
    hurried = rushed or run.past(HURRIED)
    if shop.lots and problem.cells <= _MOST_SEARCHED_CELLS and not hurried:
        duals, weights = run.group.once(lambda: _search(problem, pricing, weights))
    size = COARSE if rushed else ROUGH if hurried else _DEEP if shop.lots else _FINE
    blind = not hurried and int(np.count_nonzero(shop.lead)) * shop.periods <= _MOST_BLIND_CELLS
    batches = batches_of(len(shop.price), rushed)
    relaxation = _Relaxation(problem, pricing, duals, None if rushed else weights)
    supply = supply_of(shop)[: shop.periods]

    def work(index: int) -> float:
        which = batches[index]
        own = Subproblems(forecast.part(which), supply[:, which], *size)
        return float(relaxation.by_product(own, which, blind).sum())

    return relaxation.rest + sum(dealt(run.group, work, len(batches))), duals


class _Relaxation:
    """The easier shop at these duals. Order costs are split among products by their `weights`."""

    def __init__(
        self, problem: Problem, pricing: Pricing, duals: np.ndarray, weights: np.ndarray | None
    ) -> None:
        shop = self._shop = problem.shop
        assert problem.forecast is not None
        cash_value, sale_value = pricing.master.marginal_values(duals)
        if "advance_owed" in shop.states:
            # What the platform keeps repays a debt in full, where a late payout is discounted.
            sale_value = sale_value + shop.advance_share * np.maximum(1 - sale_value, 0)
        self._prices = unit_prices(shop, cash_value, sale_value, slice(None), bound=True)
        self.charges = []
        if shop.lots and weights is not None:
            self.charges = lot_charges(shop, problem.forecast, cash_value, weights)
        beyond = supply_of(shop)[shop.periods :].sum(axis=0) @ shop.salvage
        self.rest = pricing.master.financing(duals) + float(beyond)
        # The programmes give known demand a sliver of noise, which must not lower the bound.
        known = problem.forecast.mean * (problem.forecast.spread == 0)
        self.rest += _SLIVER * float((known * self._prices.sale).sum())
        if shop.substitution:
            self._price_buyers(problem.forecast.mean)

    def _price_buyers(self, demand: np.ndarray) -> None:
        """Put a price on the buyers who move on: a product is paid for those that it loses, and
        may take as many as it likes. At its margin, taking more gains it nothing."""
        prices, shop = self._prices, self._shop
        cheapest = np.minimum.accumulate(prices.arrival)
        outlet = np.minimum(
            np.where(np.isinf(cheapest), shop.lots.lowest_cost, cheapest), prices.sale
        )
        takes = np.isin(np.arange(len(shop.price)), shop.substitution.target)
        lost = recovered(shop, prices.sale - outlet)
        self._prices = replace(
            prices, sale=prices.sale - lost, outlet=np.where(takes, outlet, -np.inf)
        )
        self.rest += float((lost * demand).sum())

    def by_product(self, own: Subproblems, which: slice, blind: bool = False) -> np.ndarray:
        """Return the least of each product's bounds."""
        prices = self._prices.part(which)
        ways = [None, *(each.part(which) for each in self.charges)]
        bounds = np.array([own.bounds(prices, lots) for lots in ways])
        for product in np.flatnonzero(self._shop.lead[which]).tolist() if blind else ():
            programme = BlindProgramme(own, prices, product)
            best = programme.bound(ways[bounds[:, product].argmin()])
            bounds[0, product] = min(bounds[0, product], best)
        return bounds.min(axis=0)


def _search(
    problem: Problem, pricing: Pricing, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return better duals and weights for a shop with lots. The duals were found without them."""
    assert problem.forecast is not None
    everything, duals, lots = slice(None), pricing.duals, problem.shop.lots
    own = Subproblems(problem.forecast, supply_of(problem.shop)[: problem.shop.periods], *_SEARCHED)

    def bound(duals: np.ndarray, weights: np.ndarray) -> float:
        relaxation = _Relaxation(problem, pricing, duals, weights)
        return relaxation.rest + float(relaxation.by_product(own, everything).sum())

    def how_often(weights: np.ndarray) -> np.ndarray:
        """Return what each product loses by a higher charge, for its share of the charge."""
        relaxation = _Relaxation(problem, pricing, duals, weights)
        before = relaxation.by_product(own, everything)
        relaxation.charges = [each.dearer(1.2) for each in relaxation.charges]
        return (before - relaxation.by_product(own, everything)).clip(0) / weights

    least, tried = bound(duals, weights), weights
    # The best split has each product of a supplier ordered equally often.
    for _ in range(_SPLITS if (lots.supplies.sum(axis=1) > 1).any() else 0):
        often = how_often(tried)
        usual = lots.by_product(lots.by_supplier(often * tried) / lots.by_supplier(tried))
        tried = tried * np.clip(often / np.maximum(usual, 1e-300), 0.5, 2) ** 2
        if (found := bound(duals, tried)) < least:
            least, weights = found, tried
    for step in _DUAL_STEPS if duals.any() else ():
        for period in range(min(problem.shop.periods, _MOST_DUALS)):
            for sign in (1, -1):
                tried = (duals + sign * step * (np.arange(len(duals)) == period)).clip(0)
                if (tried != duals).any() and (found := bound(tried, weights)) < least:
                    least, duals = found, tried
                    break
    return duals, weights
