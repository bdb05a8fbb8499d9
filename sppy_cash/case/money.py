"""The tables of a case that hold its money: cash, ways to borrow, suppliers, and caution."""

from typing import Annotated

from pydantic import Field, StrictBool

from sppy_cash.case.fields import MAX_PERIODS, Amount, Name, Share, Table

Periods = Annotated[int, Field(strict=True, ge=0, le=MAX_PERIODS)]
# Amounts by period, the first of them in period 1.
Schedule = Annotated[tuple[Amount, ...], Field(max_length=MAX_PERIODS)]


class Cash(Table):
    initial: Amount
    overhead: Amount | tuple[Amount, ...] = 0.0
    receipt_delay: Periods
    discount_rate: Share = 0.0
    receivables: tuple[Amount, ...] = ()
    fee: Share = 0.0
    payables: Schedule = ()


class Loan(Table):
    limit: Amount
    rate: Share
    renews: StrictBool = False


class CreditLine(Table):
    limit: Amount
    rate: Share
    drawn: Amount = 0.0


class TermLoan(Table):
    limit: Amount
    rate: Share
    term: int = Field(strict=True, ge=1, le=10 * MAX_PERIODS)


class Risk(Table):
    weight: Share = 0.0
    tail: float = Field(default=0.1, strict=True, ge=1e-4, le=1)


class Supplier(Table):
    name: Name
    deposit: Share = 1.0
    pay_after: Periods = 0
    order_cost: Amount = 0.0
