"""A case in numbers."""

from functools import cached_property
from typing import Any

import numpy as np

from sppy_cash.case.schema import Case
from sppy_cash.demand.kinds import full_tree
from sppy_cash.model.declaration import declare_decisions, declare_states
from sppy_cash.trees.tree import mean_demand

# A state with its parts as attributes: Pyomo terms, or arrays with a row per history.
Position = Any


class Shop:
    """The figures of a case that the business rules need."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.periods = case.periods
        self.overheads = case.overheads
        self.price = np.array([product.price for product in case.products])
        self.cost = np.array([product.cost for product in case.products])
        self.delay = case.cash.receipt_delay
        self.loan_limit = case.loan.limit if case.loan else 0.0
        # A loan that is repaid at once adds nothing.
        self.lends = self.loan_limit > 0 and self.delay > 0
        self.interest = (1 + (case.loan.rate if case.loan else 0.0)) ** self.delay - 1
        # What one unit borrowed takes out of the payout that it was borrowed against.
        self.repayment = 1 + self.interest + case.conventions.principal_twice
        self.discount = (1 + case.cash.discount_rate) ** -np.arange(1.0, self.delay + 1)

        self.states, self.decisions = declare_states(self), declare_decisions(self)
        self.opening = self.states.trait("opening")
        self.state_worth = self.states.trait("worth")
        self.before_demand = self.decisions.trait("before_demand").astype(bool)

    def position(self, state: np.ndarray) -> Position:
        """Name the parts of a state vector, or of each row of an array of them."""
        return self.states.read(state)

    def supply(self, state: np.ndarray) -> np.ndarray:
        """By product, the units that are in stock or on their way."""
        return self.position(state).stock

    @cached_property
    def revenue(self) -> float:
        """A typical period's revenue if all demand were met."""
        return float(np.mean(mean_demand(full_tree(self.case)) @ self.price)) or 1.0

    @cached_property
    def money_unit(self) -> float:
        """The amount that HiGHS counts as 1: its tolerances are absolute, and currencies vary."""
        means = float(self.opening @ self.state_worth) + self.loan_limit
        return max(float(np.clip(means, self.revenue / 1e3, self.revenue)) / 1e3, means / 1e8)

    @property
    def tolerance(self) -> float:
        """An overdraft this small is rounding."""
        return 2e-6 * self.money_unit
