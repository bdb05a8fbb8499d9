"""A shop's figures, rolled forward over its real sales by the model's own replay."""

import datetime
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from sppy_cash.case.schema import Case, Risk
from sppy_cash.history.books.balances import Balances
from sppy_cash.history.books.dated import DatedLists
from sppy_cash.history.books.days import Periods, as_date
from sppy_cash.history.books.placed import FINANCING
from sppy_cash.history.books.postings import CASH, PAYABLES, RECEIVABLES
from sppy_cash.history.books.takings import Takings
from sppy_cash.model.replay import carry_out
from sppy_cash.model.shop import Shop

_DRAWN, _OWED = "credit_line.drawn", "cash_advance.owed"


@dataclass
class Statement:
    """What happened between two updates. Arrays are by product."""

    arrived: np.ndarray
    oversold: np.ndarray  # the units that were sold, and that the books did not have
    # Money in and out, by kind.
    cash: dict[str, float] = field(default_factory=lambda: defaultdict(float))


def roll(
    case: Case, balances: Balances, dated: DatedLists, takings: Takings, stop: datetime.date
) -> Statement:
    """Move the balances on to the day `stop`, a period at a time. The last may be a part of one."""
    statement, periods = Statement(*np.zeros((2, len(case.products)))), balances.periods
    for period, share in enumerate(periods.shares(periods.start, stop).tolist()):
        first, end = periods.first_day(period), min(periods.first_day(period + 1), stop)
        overhead = dated.overhead_due(first, end, share)
        one_off = sum(
            own.amount
            for own in case.cash.one_off or ()
            if first <= (own.date or periods.last_day((own.period or 1) - 1)) < end
        )
        statement.cash["overhead"] -= overhead
        statement.cash["one-off sums"] += one_off
        stretch = _Stretch(case, periods.starting(first), end, share, overhead - one_off)
        stretch.live(balances, takings.between(first, end), statement)
    return statement


@dataclass(frozen=True)
class _Stretch:
    """The days from the start of `periods` to before `stop`, which are a `share` of one period."""

    case: Case
    periods: Periods
    stop: datetime.date
    share: float
    fixed: float  # what is paid in it whatever the sales

    def live(self, balances: Balances, takings: Takings, statement: Statement) -> None:
        names, delay = self.case.product_names, self.case.cash.receipt_delay
        sales, returns = takings.only(takings.units > 0), takings.only(takings.units < 0)
        self._await(balances, returns, 1 - self.case.cash.fee)
        joined, fallen = balances.advance(self.stop)
        for each in (each for each in joined if each.key == CASH):
            borrowed = "borrowed" if each.amount > 0 else "credit repaid"
            statement.cash[borrowed if each.line.kind in FINANCING else "paid with orders"] += (
                each.amount
            )

        sold, money = sales.by_product(len(names))
        arrived = np.array([fallen[f"products.{name}.on_order"] for name in names])
        stock = np.array([balances[f"products.{name}.stock"] for name in names])
        stock -= returns.by_product(len(names))[0]
        # A sale is a fact, so the goods were there even where the books say otherwise.
        lacking = np.maximum(sold - stock - arrived, 0)
        bills = fallen[PAYABLES] - fallen[RECEIVABLES]
        shop = self._shop(balances, stock + lacking, arrived, bills, sold, money)
        moves = shop.decisions.write(1, credit=balances[_DRAWN])
        entry = carry_out(shop, 0, shop.opening[None], moves, sold[None])

        after = shop.position(entry.state[0])
        balances[CASH], balances[_OWED] = float(after.cash), float(after.advance_owed)
        for name, units in zip(names, after.stock.tolist(), strict=True):
            balances[f"products.{name}.stock"] = units
        if delay and money.any():
            self._await(balances, sales, float(after.due[0]) / money.sum())
        statement.arrived += arrived
        statement.oversold += lacking
        statement.cash["payouts"] += fallen[RECEIVABLES] + float(entry.received[0])
        statement.cash["bills"] -= fallen[PAYABLES]
        statement.cash["holding costs and interest"] -= float(entry.paid[0]) - bills

    def _await(self, balances: Balances, takings: Takings, paid_out: float) -> None:
        """Expect a share of each day's takings, the case's delay after that day."""
        days, rows = np.unique(takings.day, return_inverse=True)
        for day, money in zip(days, np.bincount(rows, takings.money).tolist(), strict=True):
            due = self.periods.starting(as_date(day)).first_day(self.case.cash.receipt_delay)
            balances.expect(RECEIVABLES, due, paid_out * money)

    def _shop(
        self,
        balances: Balances,
        stock: np.ndarray,
        arrived: np.ndarray,
        bills: float,
        sold: np.ndarray,
        money: np.ndarray,
    ) -> Shop:
        """Return the stretch as a shop of one period, at the prices that its buyers paid."""
        case, line, advance = self.case, self.case.credit_line, self.case.cash_advance
        products = tuple(
            each.model_copy(
                update={
                    "price": money[i] / sold[i] if sold[i] else each.price,
                    "stock": stock[i],
                    "on_order": (arrived[i],),
                    "holding_cost": self.share * each.holding_cost,
                    # The sales already show what buyers took instead.
                    "substitutes": None,
                }
            )
            for i, each in enumerate(case.products)
        )
        cash = {
            "initial": balances[CASH],
            "overhead": self.fixed,
            "payables": (bills,),
            "receivables": (),
            "one_off": None,
            "receipt_delay": min(case.cash.receipt_delay, 1),
        }
        credit = {"drawn": balances[_DRAWN], "rate": self.share * line.rate if line else 0}
        tables = {
            "cash": case.cash.model_copy(update=cash),
            "products": products,
            "demand": case.demand.model_copy(update={"periods": 1}),
            "credit_line": line and line.model_copy(update=credit),
            "cash_advance": advance and advance.model_copy(update={"owed": balances[_OWED]}),
            **dict.fromkeys(("loan", "term_loan", "constraints")),
            "risk": Risk(),
        }
        return Shop(case.model_copy(update=tables))
