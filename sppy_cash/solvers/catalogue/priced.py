"""The policy that follows from prices on cash, before any trial."""

from dataclasses import replace
from typing import Any

import numpy as np

from sppy_cash.model.problem import Problem
from sppy_cash.model.shop import Shop
from sppy_cash.solvers.catalogue import window
from sppy_cash.solvers.catalogue.decomposition import Pricing, price_cash
from sppy_cash.solvers.catalogue.policy import CataloguePolicy
from sppy_cash.solvers.catalogue.prices import Budget, Master
from sppy_cash.solvers.catalogue.stock_values import value_stock
from sppy_cash.solvers.catalogue.substitutes import with_redirected
from sppy_cash.solvers.catalogue.valuation import Valuation
from sppy_cash.solvers.run import Run


def priced(
    problem: Problem, run: Run, advance: float, pricing: Pricing | None = None
) -> CataloguePolicy:
    """Return the policy of the prices on cash, with no trust in sales."""
    if pricing is None or "advance_owed" in problem.shop.states:
        pricing = price_cash(problem, Run(problem, clock=run.clock), advance)
    return at_budget(problem, run, pricing.budget, advance)


def at_budget(problem: Problem, run: Run, budget: Budget, advance: float) -> CataloguePolicy:
    """Return the policy that values stock at a budget's prices."""
    shop, forecast = problem.shop, problem.forecast
    assert forecast is not None
    values = value_stock(shop, with_redirected(shop, forecast), budget, run)
    return CataloguePolicy(shop, Valuation(shop, forecast, budget, values), advance=advance)


def needed_order(problem: Problem, run: Run) -> np.ndarray:
    """Return today's order with ample cash, and without lots or terms that shape an order."""
    case = problem.shop.case
    terms: dict[str, Any] = {"closed": None, "min_value": 0.0, "free_over": None}
    suppliers = tuple(
        each.model_copy(update=terms | ({} if each.free_over is None else {"order_cost": 0.0}))
        for each in case.suppliers
    )
    lots = dict.fromkeys(("price_breaks", "pack", "min_order", "fixed_order"))
    products = tuple(each.model_copy(update=lots) for each in case.products)
    shop = Shop(case.model_copy(update={"suppliers": suppliers, "products": products}))
    today = window.over(replace(problem, shop=shop), window.todays_periods(shop))
    policy = at_budget(today, run, Master(today.shop).unpriced_budget(), 0.0)
    return policy.choice(0, shop.opening[None], policy.start()).desired.unhindered[0]
