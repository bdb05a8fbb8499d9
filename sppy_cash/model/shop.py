"""A case in numbers, and the position that a shop carries from one period into the next."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sppy_cash.case.schema import Case
from sppy_cash.trees.branches import full_tree
from sppy_cash.trees.tree import mean_demand

# Where the cash stands in a state vector.
CASH = 0


@dataclass(frozen=True)
class Position:
    """What the shop has between two periods: Pyomo terms, or arrays with a row per history.

    Solvers see it only as a flat state vector, so they need not know what it holds.
    """

    cash: Any
    loan_left: Any
    stock: Any  # by product
    due: Any  # payouts net of repayments, by the number of periods until they arrive

    def terms(self) -> list[Any]:
        return [self.cash, self.loan_left, *self.stock, *self.due]

    def state(self) -> np.ndarray:
        return np.column_stack([self.cash, self.loan_left, self.stock, self.due])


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
        self.interest = (1 + (case.loan.rate if case.loan else 0.0)) ** self.delay - 1
        # What one unit borrowed takes out of the payout that it was borrowed against.
        self.repayment = 1 + self.interest + case.conventions.principal_twice
        self.discount = (1 + case.cash.discount_rate) ** -np.arange(1.0, self.delay + 1)

    def position(self, state: np.ndarray) -> Position:
        """Name the parts of a state vector, or of each row of an array of them."""
        split = 2 + len(self.price)
        return Position(
            state[..., 0][()], state[..., 1][()], state[..., 2:split], state[..., split:]
        )

    @cached_property
    def opening(self) -> np.ndarray:
        """The state at the start of the first period."""
        cash = self.case.cash
        due = (*cash.receivables, *[0.0] * self.delay)[: self.delay]
        stock = [product.stock for product in self.case.products]
        return np.array(Position(cash.initial, self.loan_limit, stock, due).terms())

    def state_names(self, products: Sequence[str]) -> list[str]:
        due = [f"due_{wait}" for wait in range(1, self.delay + 1)]
        return Position("cash", "loan_left", [f"stock_{name}" for name in products], due).terms()

    @cached_property
    def state_worth(self) -> np.ndarray:
        """Money per unit of each entry of the state."""
        return np.array(Position(1.0, 1.0, self.price, [1.0] * self.delay).terms())

    @cached_property
    def revenue(self) -> float:
        """A typical period's revenue if all demand were met."""
        return float(np.mean(mean_demand(full_tree(self.case)) @ self.price)) or 1.0

    @cached_property
    def money_unit(self) -> float:
        """The amount that HiGHS counts as 1: its tolerances are absolute, and currencies vary."""
        means = float(self.opening @ self.state_worth)
        return max(float(np.clip(means, self.revenue / 1e3, self.revenue)) / 1e3, means / 1e8)

    @property
    def tolerance(self) -> float:
        """An overdraft this small is rounding."""
        return 2e-6 * self.money_unit
