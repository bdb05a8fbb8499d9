"""The catalogue method's policy, and what a policy file holds of it."""

from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

import numpy as np

from sppy_cash.demand.forecast_model import ForecastModel
from sppy_cash.errors import InputError
from sppy_cash.model.replay import Entry, Moves, affordable
from sppy_cash.model.shop import Shop
from sppy_cash.model.state import State, by_product, state_vector
from sppy_cash.plans.policy import Policy
from sppy_cash.solvers.catalogue.policy import CatalogueRule
from sppy_cash.solvers.catalogue.prices import Budget

# A policy file's name for each setting, and for each table of the budget.
_SETTINGS = {"trust": "trust", "caution": "caution", "leeway": "leeway", "margin": "safety_power"}
_BUDGET = ("worth", "sale", "revenue", "spending", "owed", "loans", "term_loan")


class CataloguePolicy(Policy):
    __slots__ = ("rule",)

    def __init__(self, rule: CatalogueRule) -> None:
        self.rule = rule

    @property
    def _shop(self) -> Shop:
        return self.rule.shop

    def _locate(self, period: int, state: State) -> tuple[int, np.ndarray]:
        return self._index(period), state_vector(self._shop, state)[None]

    def _moves(self, period: int, state: State) -> np.ndarray:
        index, states = self._locate(period, state)
        moves = self.rule.decide(index, states, self._levels(index, state))
        return affordable(self._shop, index, states, moves)[0]

    def _settle(self, period: int, state: State, moves: Moves, sold: np.ndarray) -> Entry:
        index, states = self._locate(period, state)
        levels = self.rule.forecast.learn(index, self._levels(index, state), sold)
        return self.rule.settle(index, states, moves, sold, levels)

    def _levels(self, index: int, state: State) -> np.ndarray:
        if state.past_demand and len(state.past_demand) != index:
            raise InputError(
                f"past_demand: give one table for each of the {index} earlier periods."
            )
        levels = np.ones((1, len(self._shop.price)))
        for period, units in enumerate(state.past_demand):
            demand = by_product(self._shop, "past_demand", units)
            levels = self.rule.forecast.learn(period, levels, demand)
        return levels

    def __repr__(self) -> str:
        case = self.case
        return f"<Policy for {case.name!r}: {case.periods} periods, by prices on cash>"

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        rule = self.rule
        header = {"method": "catalogue"} | {key: getattr(rule, x) for key, x in _SETTINGS.items()}
        return header, {
            "nodes": rule.nodes,
            "slopes": rule.slopes,
            **dict(zip(_BUDGET, astuple(rule.budget), strict=True)),
        }

    @classmethod
    def restored(
        cls, shop: Shop, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
    ) -> "CataloguePolicy":
        if shop.case.demand.forecast is None:
            raise ValueError("its case has no forecast")
        forecast, nodes, slopes = ForecastModel.of(shop.case), arrays["nodes"], arrays["slopes"]
        budget = Budget(*(arrays[key] for key in _BUDGET))
        lengths = {len(part) for part in (budget.revenue, budget.spending, budget.loans)}
        if (
            nodes.shape != slopes.shape
            or nodes.shape[:-1] != forecast.mean.shape
            or budget.owed.shape != (len(shop.bill_waits), shop.periods)
            or lengths | {len(budget.cash_value) - 1} != {shop.periods}
        ):
            raise ValueError("its tables do not match its case")
        settings = {name: float(header[key]) for key, name in _SETTINGS.items()}
        return cls(CatalogueRule(shop, forecast, 0, budget, nodes, slopes, **settings))
