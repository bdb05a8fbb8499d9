"""A case as the solvers see it: its states, its decisions, and the size of its money."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from sppy_cash.case.schema import Case
from sppy_cash.demand.kinds import demand_of
from sppy_cash.model.declaration import declare_decisions, declare_states
from sppy_cash.model.figures import Figures

# A state with its parts as attributes: Pyomo terms, or arrays with a row per history.
Position = Any
# What stock loses in a period of waiting, at the least. Without it, any amount would be as good.
_LEAST_CARRYING = 0.01


class Shop(Figures):
    """A case's figures, with the layout of its states and decisions."""

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self.states, self.decisions = declare_states(self), declare_decisions(self)
        self.opening = self.states.trait("opening")
        self.state_worth = self.states.trait("worth")
        self.before_demand = self.decisions.trait("before_demand").astype(bool)

    def position(self, state: np.ndarray) -> Position:
        """Name the parts of a state vector, or of each row of an array of them."""
        return self.states.read(state)

    def supply(self, state: np.ndarray) -> np.ndarray:
        """Return the units of each product that are in stock or on their way."""
        now = self.position(state)
        return now.stock + self.pipeline.totals(now.on_order)

    def moves(self, order: np.ndarray, others: Mapping[str, Any]) -> np.ndarray:
        """Return one row of moves, from an order and what `beside_order` gives."""
        return self.decisions.write(order=order, **others)

    def beside_order(self, moves: np.ndarray) -> dict[str, float]:
        """Return the other decisions in a row of moves that do not wait for the period's sales."""
        chosen = self.decisions.read(moves)
        names = [name for name in self.decisions.names if name not in ("order", "borrow")]
        # Nine decimals drop the solver's dust.
        return {name: round(float(getattr(chosen, name)), 9) + 0.0 for name in names}

    @cached_property
    def _mean_demand(self) -> np.ndarray:
        return demand_of(self.case).means

    @cached_property
    def salvage(self) -> np.ndarray:
        """What a unit in stock or on its way is worth at the horizon, by product.

        A shop that goes on need not buy that unit again. So it is worth its cost, less that of
        carrying it until it sells.
        """
        given = np.array([product.salvage for product in self.case.products])
        if not self.goes_on:
            return given
        demand = self._mean_demand
        surplus = np.maximum(self.supply(self.opening) - demand.sum(axis=0), self.lots.least)
        wait = surplus / np.maximum(2 * demand.mean(axis=0), 1e-9)
        kept = 1 / (1 + max(self.case.cash.discount_rate, _LEAST_CARRYING))
        unit = np.minimum(self.lots.lowest_cost, self.net_price * self.discount.min(initial=1))
        return np.maximum(unit * kept ** (1 + wait) - self.holding * wait, given)

    def may_order(self, period: int) -> np.ndarray:
        """Say by product whether an order in this period (from 0) is taken, and of any use."""
        in_time = (period + self.lead < self.periods) | self.goes_on
        return in_time & ~self.closed[period, self.supplier] if period < self.periods else in_time

    @cached_property
    def revenue(self) -> float:
        """A typical period's revenue if all demand were met."""
        return float(np.mean(self._mean_demand @ self.price)) or 1.0

    @cached_property
    def money_unit(self) -> float:
        """The amount that HiGHS counts as 1: its tolerances are absolute, and currencies vary."""
        means = float(self.opening @ self.state_worth)
        # A limit may be any size, and only what is used of it counts.
        reach = means + self.loan_limit + self.credit_limit + self.term_limit + self.advance_limit
        return max(float(np.clip(reach, self.revenue / 1e3, self.revenue)) / 1e3, means / 1e8)

    @cached_property
    def idle_money(self) -> float:
        """Opening money beyond what mean demand ties up from an order until its payout."""
        start, tied = self.position(self.opening), self.delay + self.lead + 1
        purchases = self._mean_demand.mean(axis=0) @ (self.cost * np.minimum(tied, self.periods))
        working = purchases + np.mean(self.overheads) * min(tied.max(), self.periods)
        working += self.case.cash.minimum + start.advance_owed - self.one_off.clip(None, 0).sum()
        return max(float(start.cash + start.due.sum() - start.payables.sum() - working), 0.0)

    def scale(self, value: Any) -> Any:
        """Return the amount that gaps in `value` are relative to. Idle money would only dilute it,
        and the floor keeps it meaningful where the value is about zero."""
        return np.maximum(np.abs(value - self.idle_money), min(self.money_unit, self.revenue / 1e3))

    @property
    def tolerance(self) -> float:
        """The largest overdraft that counts as rounding."""
        return 2e-6 * self.money_unit
