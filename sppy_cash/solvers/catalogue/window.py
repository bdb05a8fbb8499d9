"""How far the policy looks ahead. A shop that goes on is planned past its horizon."""

from dataclasses import replace

import numpy as np

from sppy_cash.case.fields import MAX_PERIODS
from sppy_cash.case.record import period_starts
from sppy_cash.demand.forecast_model import ForecastModel
from sppy_cash.model.problem import Problem
from sppy_cash.model.shop import Shop

_SHORTEST = 12
# Past the horizon and a lead time, so that the last orders are those of a living shop.
_BEYOND = 3
# Replays on real sales earn the most with about this charge a fortnight.
_CAPITAL_CHARGE, _FORTNIGHT = 0.0125, 14


def capital_charge(shop: Shop) -> float:
    """Return the share of its cost that the planner charges stock for a period. A shop that goes
    on has other uses for the money. The charge is no part of any reported value."""
    starts = period_starts(shop.case, 2) if shop.goes_on else None
    days = (starts[1] - starts[0]).days if starts else _FORTNIGHT
    return _CAPITAL_CHARGE * days / _FORTNIGHT if shop.goes_on else 0.0


def with_capital_charge(problem: Problem) -> Problem:
    """Return the problem with that charge in its holding costs."""
    case, charge = problem.shop.case, capital_charge(problem.shop)
    if not charge:
        return problem
    products = tuple(
        each.model_copy(update={"holding_cost": each.holding_cost + charge * each.cost})
        for each in case.products
    )
    return replace(problem, shop=Shop(case.model_copy(update={"products": products})))


def risk_periods(shop: Shop) -> int:
    """Return the periods in which a shortfall counts against today's order."""
    if not shop.goes_on:
        return shop.periods
    return min(max(6, 2 * int(shop.lead.max()) + 2, len(shop.case.cash.payables) + 1), MAX_PERIODS)


def todays_periods(shop: Shop) -> int:
    """Return the periods that today's order is planned over. They do not follow the horizon."""
    if not shop.goes_on:
        return shop.periods
    return min(max(risk_periods(shop) + int(shop.lead.max()) + _BEYOND, _SHORTEST), MAX_PERIODS)


def policy_periods(shop: Shop) -> int:
    """Return the periods that the policy's later orders are planned over."""
    beyond = shop.periods + int(shop.lead.max()) + _BEYOND if shop.goes_on else 0
    return min(max(beyond, todays_periods(shop)), MAX_PERIODS)


def over(problem: Problem, periods: int) -> Problem:
    """Return the problem with another horizon. Its forecast may reach past its own."""
    shop, forecast = problem.shop, problem.forecast
    assert forecast is not None
    if periods == shop.periods == len(forecast.mean):
        return problem
    if periods != shop.periods:
        demand = shop.case.demand.model_copy(update={"periods": periods})
        shop = Shop(shop.case.model_copy(update={"demand": demand}))
    if len(forecast.mean) < periods:
        forecast = ForecastModel.of(shop.case)
    return Problem.on_forecast(shop, forecast.first(periods), shop.opening)


def supply_of(shop: Shop) -> np.ndarray:
    """Return the opening stock and the deliveries, by period and product, also past the horizon.
    The fixed lines of today's order are among them."""
    queued, now = shop.pipeline, shop.position(shop.opening)
    fixed = np.flatnonzero(shop.fixed.units)
    last = max(shop.periods, queued.wait.max(initial=0), shop.lead[fixed].max(initial=0) + 1)
    supply = np.zeros((last, len(shop.price)))
    supply[queued.wait - 1, queued.product] = now.on_order
    supply[0] += now.stock
    supply[shop.lead[fixed], fixed] += shop.fixed.units[fixed]
    return supply
