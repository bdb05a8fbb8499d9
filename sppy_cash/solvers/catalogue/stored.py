"""A catalogue policy from the tables of a policy file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sppy_cash.demand.forecast_model import ForecastModel
from sppy_cash.model.problem import Problem
from sppy_cash.model.shop import Shop
from sppy_cash.policies.policy import TrainedPolicy
from sppy_cash.solvers.catalogue import window
from sppy_cash.solvers.catalogue.curves import NODES, Grid
from sppy_cash.solvers.catalogue.policy import SETTINGS, STORED_BUDGET, CataloguePolicy
from sppy_cash.solvers.catalogue.prices import Budget
from sppy_cash.solvers.catalogue.stock_values import StockValues, at_arrival, stock_grid
from sppy_cash.solvers.catalogue.timetable import restore_timetable
from sppy_cash.solvers.catalogue.valuation import Valuation

_MISMATCH = "its tables do not match its case"


def restore_policy(
    shop: Shop, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> TrainedPolicy:
    if shop.case.demand.forecast is None:
        raise ValueError("its case has no forecast")
    if "timetable" in header:
        return restore_timetable(shop, header["timetable"], arrays)
    budget = Budget(*(arrays[key] for key in STORED_BUDGET))
    periods, first = len(budget.revenue), arrays.get("first")
    lengths = {len(budget.spending), len(budget.loans), len(budget.cash_value) - 1}
    if (
        lengths != {periods}
        or (periods < shop.periods if shop.goes_on else periods != shop.periods)
        or budget.owed.shape != (len(shop.bill_waits), periods)
        or (first is not None and first.shape != (1, shop.decisions.size))
    ):
        raise ValueError(_MISMATCH)
    own = window.over(Problem.on_forecast(shop, ForecastModel.of(shop.case), shop.opening), periods)
    assert own.forecast is not None
    read = _values if "grid" in arrays else _values_from_slopes
    settings: dict[str, Any] = {key: float(header.get(key, 0)) for key in SETTINGS}
    values = read(own.shop, own.forecast, arrays)
    valuation = Valuation(own.shop, own.forecast, budget, values)
    return CataloguePolicy(shop, valuation, first=first, **settings)


def _values(shop: Shop, forecast: ForecastModel, arrays: Mapping[str, np.ndarray]) -> StockValues:
    parts, *tables = (arrays[key] for key in ("grid", "ordering", "waiting", "wait_gain"))
    (periods, products), suppliers = forecast.mean.shape, len(shop.lots.order_cost)
    if (
        parts.shape != (4, periods, products)
        or not (parts > 0).all()
        or [x.shape for x in tables]
        != [
            (periods, products, NODES),
            (periods, products if suppliers else 0, NODES),
            (periods, suppliers),
        ]
    ):
        raise ValueError(_MISMATCH)
    return StockValues(Grid(*parts), *tables)


def _values_from_slopes(
    shop: Shop, forecast: ForecastModel, arrays: Mapping[str, np.ndarray]
) -> StockValues:
    """Read format 2, which has the marginal value of stock on a grid of its own."""
    nodes, slopes = arrays["nodes"].astype(float), arrays["slopes"]
    if nodes.shape != slopes.shape or nodes.shape[:-1] != forecast.mean.shape:
        raise ValueError(_MISMATCH)
    gains = np.diff(nodes) * (slopes[..., 1:] + slopes[..., :-1]) / 2
    values = np.concatenate([0 * nodes[..., :1], gains.cumsum(axis=-1)], axis=-1)
    nodes, values = at_arrival(nodes, shop.lead), at_arrival(values, shop.lead)
    grid = stock_grid(shop, forecast)
    ordering = np.empty(grid.nodes.shape, np.float32)
    for cell in np.ndindex(forecast.mean.shape):
        ordering[cell] = np.interp(grid.nodes[cell], nodes[cell], values[cell])
    suppliers = len(shop.lots.order_cost)
    waiting = 0 * ordering[:, : None if suppliers else 0]
    return StockValues(grid, ordering, waiting, np.zeros((shop.periods, suppliers)))
