"""Column generation for the prices of cash, with the products dealt out among the ranks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from sppy_cash.model.problem import Problem
from sppy_cash.model.shop import Shop
from sppy_cash.ranks import Ranks
from sppy_cash.solvers.catalogue.cash import advance_repayments
from sppy_cash.solvers.catalogue.prices import Budget, Master, cash_flows, unit_prices
from sppy_cash.solvers.catalogue.products import Subproblems
from sppy_cash.solvers.catalogue.window import supply_of
from sppy_cash.solvers.run import Run

T = TypeVar("T")

# Products that are solved together. Fixed, so that no result depends on the number of ranks.
_BATCH = 48
# A larger shop's prices are found on a sample of about so many. Any prices prove a bound.
_PRICED_PRODUCTS = 480
# Slices of demand, and steps of stock beyond them. The coarse ones are for a time limit under about
# that of an unhurried solve, which takes so long by product and period.
ROUGH, COARSE, _ROUGH_SECONDS = (18, 7), (6, 4), 3e-4
# The share of demand that is taken to repay an advance, and the periods' demand in a usual order.
_SOLD, _USUAL_COVER = 0.9, 3
_SETTLED = 1e-5  # of the horizon's revenue


@dataclass(frozen=True, eq=False)
class Pricing:
    master: Master
    duals: np.ndarray
    budget: Budget


def dealt(group: Ranks, work: Callable[[int], T], count: int) -> list[T]:
    """Return `work` of each number under `count`. A rank always gets the same numbers."""
    done = group.share([work(index) for index in range(group.rank, count, group.size)])
    return [done[index % group.size][index // group.size] for index in range(count)]


def price_cash(problem: Problem, run: Run, advance: float | None = None) -> Pricing:
    """Find the prices at which the products' plans fit the cash, on average.

    With a given `advance` they count on its repayment. Those for a bound leave it out.
    """
    shop, forecast, group = problem.shop, problem.forecast, run.group
    assert forecast is not None
    sample, weights = _sample(shop, forecast.mean)
    rushed = is_rushed(run, len(sample) * shop.periods)
    batches, supply = batches_of(len(sample), rushed), supply_of(shop)[: shop.periods]
    on_sale = (np.arange(shop.periods)[:, None] >= shop.lead) | (supply > 0)
    revenue = _SOLD * (forecast.mean * on_sale) @ shop.net_price
    master = Master(
        shop, advance, 0.0 if advance is None else advance_repayments(shop, advance, revenue)
    )
    discounts = shop.lots.unit_costs(_USUAL_COVER * forecast.mean.mean(axis=0)) / shop.cost
    rough = {
        index: Subproblems(forecast.part(which), supply[:, which], *(COARSE if rushed else ROUGH))
        for index in range(group.rank, len(batches), group.size)
        for which in [sample[batches[index]]]
    }

    def add_proposals(duals: np.ndarray, *, ordering: bool = True) -> float:
        """Solve the subproblems, add their columns to the master, and estimate the bound."""
        marginal = master.marginal_values(duals)

        def work(index: int) -> np.ndarray:
            which = sample[batches[index]]
            prices = unit_prices(shop, *marginal, which)
            prices = replace(prices, arrival=prices.arrival * discounts[which])
            flows = rough[index].flows(prices, rough[index].slopes(prices) if ordering else None)
            return cash_flows(shop, flows, which, weights[batches[index]], discounts[which])

        money = np.sum(dealt(group, work, len(batches)), axis=0)
        return master.financing(duals) + master.add(money, duals)

    duals = centre = master.zero_duals
    add_proposals(duals, ordering=False)
    least, run.iteration = np.inf, 1
    for _ in range(39 + 6 * shop.periods):
        estimate = add_proposals(duals)
        if estimate < least:
            least, centre = estimate, duals
        value, suggested, solution = group.once(master.solve)
        settled = least - value <= _SETTLED * shop.revenue * shop.periods
        if run.should_stop(ends_iteration=True) or settled or run.past(0.25):
            break
        # Wentges smoothing: the master's own duals swing from one extreme to another.
        duals = (centre + suggested) / 2
    return Pricing(master, centre, master.budget(centre, solution))


def is_rushed(run: Run, cells: int) -> bool:
    return any(run.group.share(cells * _ROUGH_SECONDS > run.clock.left))


def batches_of(count: int, rushed: bool) -> Sequence[slice]:
    width = 10 * _BATCH if rushed else _BATCH
    return [slice(first, first + width) for first in range(0, count, width)]


def _sample(shop: Shop, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return products drawn in proportion to their revenue, and how many each stands for.

    They are drawn evenly along their lead times and stock, on which their need of cash depends.
    """
    count, units = len(shop.price), mean.sum(axis=0)
    if count <= _PRICED_PRODUCTS:
        return np.arange(count), np.ones(count)
    order = np.lexsort(
        (shop.cost / shop.price, (shop.supply(shop.opening) / units).round(1), shop.lead)
    )
    revenue = (units * shop.price)[order]
    marks = np.floor(revenue.cumsum() / revenue.sum() * _PRICED_PRODUCTS + 0.5)
    drawn = np.flatnonzero(times := np.diff(marks, prepend=0))
    return order[drawn], (times * revenue.sum() / _PRICED_PRODUCTS / revenue)[drawn]
