"""The best that a shop could have done in a replay, had it known all demand beforehand."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from sppy_cash import ranks
from sppy_cash.backtesting.planner import plan_on
from sppy_cash.backtesting.stretch import Stretch, closes
from sppy_cash.case.schema import Case
from sppy_cash.clock import Clock
from sppy_cash.demand.forecast_model import ForecastModel
from sppy_cash.errors import SolverError
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Entry
from sppy_cash.model.shop import Shop
from sppy_cash.simulation.baselines import affords_lp
from sppy_cash.solvers.driver import solve_problem
from sppy_cash.solvers.solution import NoSolventPlan
from sppy_cash.trees.tree import ListedTree

_MOST_SECONDS = 60
# Keeps a solver from buying what it does not need, where that would lose nothing.
_BELOW_COST = 0.999


def hindsight(stretch: Stretch, runs: Iterable[list[Entry]], clock: Clock) -> list[Entry] | None:
    """Return the best solvent plan that is found for the known demand, unless none is.

    Closing stock is never worth more than it cost, so the best plan buys nothing for after the
    end, and without lots it is the optimum. With lots, what a last lot leaves over is valued
    roughly. The other `runs` were open to hindsight too, so it is behind no solvent one.
    """
    case, group = stretch.case, ranks.current()
    if not closes(case):
        lot = np.maximum(stretch.shop.lots.least, stretch.shop.step)
        case = _closing_at(case, _BELOW_COST * stretch.stock_value(lot) / lot)
    shop = Shop(case)
    if group.once(lambda: affords_lp(shop, clock)):
        found = group.once(lambda: _by_one_program(shop, stretch.demand, clock))
    else:
        # One program would be too large. The catalogue method comes close.
        found = stretch.run(plan_on(shop, ForecastModel.known(stretch.demand, shop.step), clock))
    solvent = [run for run in (found, *runs) if run and not any(e.shortfall.any() for e in run)]
    return max(solvent, key=lambda run: stretch.final_cash(run[-1].state)[0], default=None)


def _closing_at(case: Case, salvage: np.ndarray) -> Case:
    """Return the case of a shop that closes at its horizon, and gets this for each unit left."""
    products = tuple(
        product.model_copy(update={"salvage": value})
        for product, value in zip(case.products, salvage.tolist(), strict=True)
    )
    demand = case.demand.model_copy(update={"goes_on": False})
    return case.model_copy(update={"products": products, "demand": demand})


def _by_one_program(shop: Shop, demand: np.ndarray, clock: Clock) -> list[Entry] | None:
    problem = Problem.of(shop, ListedTree.chain(demand))
    with suppress(NoSolventPlan, SolverError):
        if moves := solve_problem(problem, "ef", clock=clock.part(most=_MOST_SECONDS)).moves:
            return list(problem.replay(moves).entries)
    return None
