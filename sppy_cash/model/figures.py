"""A case in numbers."""

import numpy as np

from sppy_cash.case.record import closures, one_offs_by_period
from sppy_cash.case.schema import Case, CashAdvance, Supplier
from sppy_cash.model.fixed_order import FixedOrder
from sppy_cash.model.limits import Limits
from sppy_cash.model.lots import Lots
from sppy_cash.model.pipeline import Pipeline
from sppy_cash.model.substitution import Substitution


class Figures:
    """The figures of a case that the business rules need, mostly as arrays by product."""

    def __init__(self, case: Case) -> None:
        self.case, self.periods, self.overheads = case, case.periods, case.overheads
        self.names, self.goes_on = case.product_names, case.demand.goes_on
        self.risk_weight, self.tail = case.risk.weight, case.risk.tail
        self._read_products()
        self._read_financing()
        # By period: the money that is received, less that which is paid, at its close.
        one_offs = one_offs_by_period(case, self.periods)
        self.one_off = np.array([sum(each.amount for each in due) for due in one_offs], float)
        self.substitution = Substitution(case)
        self.limits = Limits(case, self.price)

    def _read_products(self) -> None:
        case, products = self.case, self.case.products
        self.price = np.array([product.price for product in products])
        self.net_price = (1 - case.cash.fee) * self.price
        self.cost = np.array([product.cost for product in products])
        self.holding = np.array([product.holding_cost for product in products])
        self.step = np.array([product.step or 1.0 for product in products])
        self.lead = np.array([product.lead_time for product in products])
        self.pipeline = Pipeline(self.lead, [product.on_order for product in products])

        # Products without a supplier come from one more, who is paid at once.
        suppliers = [*case.suppliers, Supplier(name="none")]
        place = {supplier.name: index for index, supplier in enumerate(case.suppliers)}
        self.supplier = np.array([place.get(p.supplier or "", len(place)) for p in products])
        self.deposit = np.array([supplier.deposit for supplier in suppliers])[self.supplier]
        self.pay_after = np.array([supplier.pay_after for supplier in suppliers])[self.supplier]
        # By period and supplier, whether it takes no order.
        self.closed = np.pad(closures(case, self.periods), ((0, 0), (0, 1)))
        self.lots = Lots(case, self.supplier)
        self.fixed = FixedOrder(case, self.lots)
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
        self.repayment = 1 + self.interest + (1 if case.conventions.principal_twice else 0)
        self.discount = (1 + case.cash.discount_rate) ** -np.arange(1.0, self.delay + 1)
        self.renews = self.lends and bool(case.loan and case.loan.renews)

        line, loan = case.credit_line, case.term_loan
        self.credit_limit, self.credit_rate = (line.limit, line.rate) if line else (0.0, 0.0)
        self.term_limit, self.term_rate = (loan.limit, loan.rate) if loan else (0.0, 0.0)
        self.term = loan.term if loan else 1

        advance = case.cash_advance or CashAdvance(limit=0, fee=0, share=0)
        self.advance_limit, self.advance_owed = advance.limit, advance.owed
        self.advance_fee, self.advance_share = advance.fee, advance.share

    def reserve(self, period: int) -> float:
        """Return the cash that must be left once a period's (from 0) order is placed."""
        overhead = self.overheads[period] if self.case.conventions.reserve_overhead else 0.0
        return self.case.cash.minimum + overhead

    def cash_to_idle(self, first: int, stop: int) -> float:
        """Return the cash that covers the overheads and one-off bills of the periods (from 0) from
        `first` to before `stop`, and then the minimum."""
        bills = sum(self.overheads[first:stop]) - self.one_off[first:stop].clip(None, 0).sum()
        return float(bills + self.case.cash.minimum)

    def unpaid(self, periods: int) -> float:
        """Return the share of the term loan that is still owed after so many periods."""
        return max(1 - periods / self.term, 0.0) if self.term_limit > 0 else 0.0

    def instalment(self, period: int) -> float:
        """Return a period's (from 0) payment on each unit of the term loan, interest included."""
        return instalment(self.term_rate, self.term, period) if self.term_limit > 0 else 0.0


def instalment(rate: float, term: int, period: int) -> float:
    """Return a period's (from 0) payment on each unit of a loan that is repaid in equal parts."""
    return (1 + rate) * max(1 - period / term, 0.0) - max(1 - (period + 1) / term, 0.0)
