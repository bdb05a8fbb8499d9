"""Column generation for the prices of cash, with the products dealt out among the ranks."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from sppy_cash.model.problem import Problem
from sppy_cash.solvers.catalogue.policy import CataloguePolicy
from sppy_cash.solvers.catalogue.prices import Master, cash_flows, unit_prices
from sppy_cash.solvers.catalogue.products import Subproblems
from sppy_cash.solvers.catalogue.schedules import best_schedules, on_schedule, schedules
from sppy_cash.solvers.run import Run

T = TypeVar("T")

# Products that are solved together. Fixed, so that no result depends on the number of ranks.
_BATCH = 48
# Slices of demand, and steps of stock beyond them: few in the search, and many for the bound and
# the policy. A shop that orders for several periods at once needs more steps.
_ROUGH, _FINE, _DEEP = (18, 7), (48, 17), (24, 64)
# For a time limit under about twice the first round on the rough grid, by product and period.
_COARSE, _ROUGH_SECONDS = (6, 4), 1.2e-4
_SETTLED = 2e-6  # of the horizon's revenue
# Once this share of a time limit has gone, the policy keeps to the rough tables.
HURRIED = 0.3


def decompose(problem: Problem, run: Run) -> CataloguePolicy:
    """Prove a bound, and return the policy of the prices that gave it, with no trust in sales."""
    shop, forecast, start, opening = problem.shop, problem.forecast, problem.start, problem.opening
    assert forecast is not None
    group, left = run.group, shop.periods - start
    rushed = any(group.share(forecast.mean.size * _ROUGH_SECONDS > run.clock.left))
    width, grid = (10 * _BATCH, _COARSE) if rushed else (_BATCH, _ROUGH)
    batches = [slice(first, first + width) for first in range(0, len(shop.price), width)]
    queued, now = shop.pipeline, shop.position(opening)
    supply = np.zeros((max(left, queued.wait.max(initial=0)), len(shop.price)))
    supply[queued.wait - 1, queued.product] = now.on_order
    supply, beyond = supply[:left], float(supply[left:].sum(axis=0) @ shop.salvage)
    supply[0] += now.stock

    def products(batch: slice, size: tuple[int, int]) -> Subproblems:
        return Subproblems(forecast.part(batch), supply[:, batch], *size)

    def each(work: Callable[[int], T]) -> list[T]:
        done = group.share([work(index) for index in range(group.rank, len(batches), group.size)])
        return [done[index % group.size][index // group.size] for index in range(len(batches))]

    master = Master(shop, start, opening)
    rough = {i: products(batches[i], grid) for i in range(group.rank, len(batches), group.size)}

    def add_proposals(duals: np.ndarray, *, ordering: bool = True) -> float:
        """Solve the subproblems, add their columns to the master, and estimate the bound."""
        marginal = master.marginal_values(duals)

        def work(index: int) -> np.ndarray:
            prices = unit_prices(shop, *marginal, batches[index])
            slopes = rough[index].slopes(prices) if ordering else None
            return cash_flows(shop, rough[index].flows(prices, slopes), batches[index])

        money = each(work)
        rest = master.financing(duals)
        return rest + master.add(np.sum(money, axis=0), duals)

    duals = centre = master.zero_duals
    add_proposals(duals, ordering=False)
    marginal = master.marginal_values(duals)
    first = each(
        lambda i: rough[i].bounds(unit_prices(shop, *marginal, batches[i], bound=True)).sum()
    )
    run.prove(master.financing(duals) + float(sum(first)) + beyond, "prices")
    least, run.iteration = np.inf, 1
    for _ in range(39 + 6 * left):
        estimate = add_proposals(duals)
        if estimate < least:
            least, centre = estimate, duals
        value, suggested, solution = group.once(master.solve)
        settled = least - value <= _SETTLED * shop.revenue * left
        if run.should_stop(ends_iteration=True) or settled or run.past(0.4):
            break
        # Wentges smoothing: the master's own duals swing from one extreme to another.
        duals = (centre + suggested) / 2

    marginal = master.marginal_values(centre)

    def by_schedule(index: int) -> np.ndarray:
        batch = batches[index]
        own, prices = products(batch, _DEEP), unit_prices(shop, *marginal, batch)
        kept = (on_schedule(shop, prices, schedule, batch) for schedule in schedules(left))
        return np.array([own.bounds(scheduled) for scheduled in kept])

    ordering, hurried = None, rushed or run.past(HURRIED)
    if len(shop.lots.order_cost) and not hurried:
        ordering = best_schedules(shop, np.hstack(each(by_schedule)), marginal[0])

    def finish(index: int) -> tuple[float, np.ndarray, np.ndarray]:
        batch, own = batches[index], rough.pop(index)
        if not hurried:
            own = products(batch, _FINE if ordering is None else _DEEP)
        prices = unit_prices(shop, *marginal, batch)
        if ordering is not None:
            prices = on_schedule(shop, prices, ordering[:, batch], batch)
        bounds = own.bounds(unit_prices(shop, *marginal, batch, bound=True))
        nodes, slopes = own.nodes.astype(np.float32), own.slopes(prices).astype(np.float32)
        return float(bounds.sum()), nodes, slopes

    bounds, nodes, slopes = zip(*each(finish), strict=True)
    run.prove(master.financing(centre) + sum(bounds) + beyond, "prices")
    budget = master.budget(centre, solution)
    return CataloguePolicy(shop, forecast, start, budget, np.hstack(nodes), np.hstack(slopes))
