"""What the placed orders and loans do to a case's opening figures, and on which days."""

import datetime
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sppy_cash.case.schema import Case
from sppy_cash.history.books.days import DAY, Periods
from sppy_cash.history.books.placed import GOODS, ORDER_COST, Line
from sppy_cash.model.figures import instalment

CASH, PAYABLES, RECEIVABLES = "cash.initial", "cash.payables", "cash.receivables"


class Posting(NamedTuple):
    """An amount that joins a figure on a day, or that stands in a list until then."""

    key: str
    day: datetime.date
    amount: float
    line: Line

    @property
    def entered(self) -> datetime.date:
        """The day of the decision. A loan against past sales is taken at the close of the day
        before, so that it pays for that day's order."""
        return self.line.placed - DAY * (self.line.kind == "loan")


def postings_of(lines: Sequence[Line], case: Case, periods: Periods) -> list[Posting]:
    supplied = {(x.placed, x.supplier) for x in lines if x.kind == GOODS and x.received}
    renews = bool(case.loan and case.loan.renews)
    return [
        Posting(key, day, amount, line)
        for line in lines
        if line.kind != ORDER_COST or (line.placed, line.supplier) in supplied
        for key, day, amount in _effects(line, periods.starting(line.placed), renews)
        if amount
    ]


def _effects(
    line: Line, periods: Periods, renews: bool
) -> Iterator[tuple[str, datetime.date, float]]:
    day, amount, later = line.placed, line.amount, line.rest_due or line.placed
    match line.kind:
        case "goods":
            yield f"products.{line.product}.on_order", line.arrival, line.received
            yield CASH, day, -line.paid_with_order
            yield PAYABLES, later, line.rest
        case "order_cost":
            yield CASH, day, -amount
        case "loan":
            yield CASH, day - DAY, amount
            yield RECEIVABLES, later, -amount * (1 + line.rate)
            yield ("loan.open", later, amount) if renews else ("loan.limit", day - DAY, -amount)
        case "credit_line":
            yield CASH, day, amount
            yield "credit_line.drawn", day, amount
        case "term_loan":
            yield CASH, day, amount
            yield "term_loan.limit", day, -amount
            for period in range(line.term):
                share = instalment(line.rate, line.term, period)
                yield PAYABLES, periods.last_day(period), amount * share
        case "cash_advance":
            yield CASH, day, amount
            yield "cash_advance.limit", day, -amount
            yield "cash_advance.owed", day, amount * (1 + line.rate)
