"""A case in numbers."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from sppy_cash.case.money import Supplier
from sppy_cash.case.schema import Case
from sppy_cash.demand.kinds import demand_of
from sppy_cash.model.declaration import declare_decisions, declare_states
from sppy_cash.model.lots import Lots
from sppy_cash.model.pipeline import Pipeline

# A state with its parts as attributes: Pyomo terms, or arrays with a row per history.
Position = Any


class Shop:
    """The figures of a case that the business rules need."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.periods = case.periods
        self.overheads = case.overheads
        self._read_products()
        self._read_financing()
        self.risk_weight, self.tail = case.risk.weight, case.risk.tail
        self.states, self.decisions = declare_states(self), declare_decisions(self)
        self.opening = self.states.trait("opening")
        self.state_worth = self.states.trait("worth")
        self.before_demand = self.decisions.trait("before_demand").astype(bool)

    def _read_products(self) -> None:
        case, products = self.case, self.case.products
        self.price = np.array([product.price for product in products])
        self.net_price = (1 - case.cash.fee) * self.price
        self.cost = np.array([product.cost for product in products])
        self.holding = np.array([product.holding_cost for product in products])
        self.salvage = np.array([product.salvage for product in products])
        self.lead = np.array([product.lead_time for product in products])
        self.pipeline = Pipeline(self.lead, [product.on_order for product in products])

        # Products without a supplier come from one more, who is paid at once.
        suppliers = [*case.suppliers, Supplier(name="none")]
        place = {supplier.name: index for index, supplier in enumerate(case.suppliers)}
        self.supplier = np.array([place.get(p.supplier or "", len(place)) for p in products])
        self.deposit = np.array([supplier.deposit for supplier in suppliers])[self.supplier]
        self.pay_after = np.array([supplier.pay_after for supplier in suppliers])[self.supplier]
        self.lots = Lots(case, self.supplier)
        self.upfront = self.deposit * self.cost
        # The waits after which the rest of a bill falls due, and how much by product and wait.
        self.bill_waits = np.flatnonzero(np.bincount(self.pay_after[self.deposit < 1]))
        self.bills = (self.cost - self.upfront)[:, None] * (
            self.pay_after[:, None] == self.bill_waits
        )

    def _read_financing(self) -> None:
        case = self.case
        self.delay = case.cash.receipt_delay
        self.loan_limit = case.loan.limit if case.loan else 0.0
        # A loan that is repaid at once adds nothing.
        self.lends = self.loan_limit > 0 and self.delay > 0
        self.interest = (1 + (case.loan.rate if case.loan else 0.0)) ** self.delay - 1
        # What one unit borrowed takes out of the payout that it was borrowed against.
        self.repayment = 1 + self.interest + case.conventions.principal_twice
        self.discount = (1 + case.cash.discount_rate) ** -np.arange(1.0, self.delay + 1)
        self.renews = self.lends and bool(case.loan and case.loan.renews)

        line, loan = case.credit_line, case.term_loan
        self.credit_limit, self.credit_rate = (line.limit, line.rate) if line else (0.0, 0.0)
        self.term_limit, self.term_rate = (loan.limit, loan.rate) if loan else (0.0, 0.0)
        self.term = loan.term if loan else 1

    def unpaid(self, periods: int) -> float:
        """The share of the term loan that is still owed after so many periods."""
        return max(1 - periods / self.term, 0.0) * (self.term_limit > 0)

    def instalment(self, period: int) -> float:
        """What a period (from 0) pays on each unit of the term loan, interest included."""
        return (1 + self.term_rate) * self.unpaid(period) - self.unpaid(period + 1)

    def position(self, state: np.ndarray) -> Position:
        """Name the parts of a state vector, or of each row of an array of them."""
        return self.states.read(state)

    def supply(self, state: np.ndarray) -> np.ndarray:
        """By product, the units that are in stock or on their way."""
        now = self.position(state)
        return now.stock + self.pipeline.totals(now.on_order)

    def moves(self, order: np.ndarray, others: Mapping[str, Any]) -> np.ndarray:
        """One row of moves, from an order and what `beside_order` gives."""
        return self.decisions.write(order=order, **others)

    def beside_order(self, moves: np.ndarray) -> dict[str, float]:
        """Of one row of moves, the other decisions that do not wait for the period's sales."""
        chosen = self.decisions.read(moves)
        names = [name for name in self.decisions.names if name not in ("order", "borrow")]
        # Nine decimals drop the solver's dust.
        return {name: round(float(getattr(chosen, name)), 9) + 0.0 for name in names}

    @cached_property
    def _mean_demand(self) -> np.ndarray:
        return demand_of(self.case).means

    @cached_property
    def revenue(self) -> float:
        """A typical period's revenue if all demand were met."""
        return float(np.mean(self._mean_demand @ self.price)) or 1.0

    @cached_property
    def money_unit(self) -> float:
        """The amount that HiGHS counts as 1: its tolerances are absolute, and currencies vary."""
        means = float(self.opening @ self.state_worth)
        # A limit may be any size, and only what is used of it counts.
        reach = means + self.loan_limit + self.credit_limit + self.term_limit
        return max(float(np.clip(reach, self.revenue / 1e3, self.revenue)) / 1e3, means / 1e8)

    @cached_property
    def idle_money(self) -> float:
        """Opening money beyond what mean demand ties up from an order until its payout."""
        start, tied = self.position(self.opening), self.delay + self.lead + 1
        purchases = self._mean_demand.mean(axis=0) @ (self.cost * np.minimum(tied, self.periods))
        working = purchases + np.mean(self.overheads) * min(tied.max(), self.periods)
        return max(float(start.cash + start.due.sum() - start.payables.sum() - working), 0.0)

    def scale(self, value: Any) -> Any:
        """What a share of a plan's value is taken of. Idle money would only dilute it, and the
        floor keeps it meaningful where the value is about zero."""
        return np.maximum(np.abs(value - self.idle_money), min(self.money_unit, self.revenue / 1e3))

    @property
    def tolerance(self) -> float:
        """An overdraft this small is rounding."""
        return 2e-6 * self.money_unit
