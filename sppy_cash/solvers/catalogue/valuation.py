"""What cash and stock are worth to the policy, and each period's tables that follow from that."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sppy_cash.demand.forecast_model import ForecastModel
from sppy_cash.model.shop import Shop
from sppy_cash.solvers.catalogue.arrival import Arrival, expected_arrival, sampled_arrivals
from sppy_cash.solvers.catalogue.base_stock import (
    BaseStockTable,
    averaged,
    blurred,
)
from sppy_cash.solvers.catalogue.cash import payouts, settled
from sppy_cash.solvers.catalogue.prices import Budget, unit_cost
from sppy_cash.solvers.catalogue.stock_values import StockValues
from sppy_cash.solvers.catalogue.substitutes import with_redirected

_SKEW = 0.7  # of the stock after a period, as a multiple of demand's spread
# Of the stock that today's order will find: fewer in a large shop, as samples times products.
_SAMPLES, _SAMPLED_CELLS = (32, 256), 100_000


@dataclass(frozen=True, eq=False)
class PeriodPrices:
    """What the policy computes once for a period. The last axis is this and later orders."""

    table: BaseStockTable
    arrival: Arrival | None  # in the first period: that of the case's opening state
    price: float  # of cash that is paid with the order, if the budget is not used up
    bill_prices: np.ndarray  # of the rest of a bill, by wait
    surcharge: np.ndarray  # by product: what caution adds to a unit's cost
    open: np.ndarray  # by product, whether an order would arrive in time
    mean: np.ndarray  # by product: the demand when it would
    billed: np.ndarray  # by product: what has been paid for a unit by then, beyond its deposit
    held: np.ndarray  # by product: what holding it has cost by then, if it is not sold
    upkeep: np.ndarray  # the cost of replacing a period's sales, if they are paid out by then
    income: np.ndarray  # what the budget's sales and loans from now on have brought by then
    credit: np.ndarray  # the credit line, less the most interest that it can have cost by then
    budget_end: int  # the next order that cash limits, in periods from now
    share: float  # this period's part of the spending until then
    highest_rise: float  # in the price of cash, that keeping to the share may call for


@dataclass(frozen=True, eq=False)
class Valuation:
    """`window` is the shop over the periods that are planned for, which are those of `forecast`.
    They may be more than the shop's own."""

    window: Shop
    forecast: ForecastModel
    budget: Budget
    values: StockValues
    _prices: dict[Any, PeriodPrices] = field(default_factory=dict, repr=False)
    _shelves: dict[int, tuple[np.ndarray, np.ndarray, Arrival | None]] = field(
        default_factory=dict, repr=False
    )

    @cached_property
    def expected(self) -> ForecastModel:
        """The forecast with the buyers who come from other products."""
        return with_redirected(self.window, self.forecast)

    def _budget_end(self, now: int) -> int:
        cash_value = self.budget.cash_value[now:]
        limited = cash_value[:-1] > cash_value[1:] * (1.001 + self.window.credit_rate)
        return int(limited.argmax())

    def _lowest_price(self, now: int, leeway: float) -> float:
        """Return the lowest price of cash now: its value if this budget is not used up."""
        cash_value, budget_end = self.budget.cash_value, self._budget_end(now)
        after = cash_value[now + budget_end + 1] * (1 + self.window.credit_rate) ** (budget_end + 1)
        lowest = max(after, cash_value[now] / leeway if budget_end else 0)
        return float(min(cash_value[now], lowest))

    def prices(self, period: int, at_opening: bool, caution: float, leeway: float) -> PeriodPrices:
        """Return a period's prices. Those for the case's opening state are worked out in full."""
        key = (period, at_opening, caution, leeway)
        if key not in self._prices:
            self._prices[key] = self._compute_period(*key)
        return self._prices[key]

    def _shelf_values(
        self, period: int, at_opening: bool
    ) -> tuple[np.ndarray, np.ndarray, Arrival | None]:
        """Return the values of the expected shelf, the widest blur, and `PeriodPrices.arrival`."""
        key, shop, forecast = -1 if at_opening else period, self.window, self.expected
        if key not in self._shelves:
            grid, tables = self.values.grid[period], (self.values.ordering, self.values.waiting)
            values = np.stack([table[period] for table in tables if table.size])
            widest, arrival = np.zeros(len(shop.price)), None
            if at_opening and shop.lead.any():
                samples = int(np.clip(_SAMPLED_CELLS // len(shop.price), *_SAMPLES))
                stocks, levels = sampled_arrivals(shop, forecast, samples)
                values = averaged(grid, values, stocks, levels)
                arrival = Arrival(stocks.mean(axis=0), np.ones((1, len(shop.price))))
            else:
                if shop.lead.any():
                    # No stock is as uncertain as one that cannot run out.
                    position = shop.position(plenty := shop.opening[None].copy())
                    position.stock[:] = 20 * forecast.mean[
                        period : period + shop.lead.max() + 1
                    ].sum(axis=0)
                    found = expected_arrival(
                        shop, forecast, period, plenty, np.ones((1, len(shop.price)))
                    )
                    widest = widest if found.deviation is None else found.deviation[0]
                skew = _SKEW * forecast.spread[period] / np.sqrt(np.maximum(shop.lead, 1))
                values = blurred(grid, values, widest, np.minimum(skew, 2))
            self._shelves[key] = values.astype(np.float32), widest, arrival
        return self._shelves[key]

    def _compute_period(
        self, period: int, at_opening: bool, caution: float, leeway: float
    ) -> PeriodPrices:
        shop, budget, now = self.window, self.budget, period
        left, budget_end = shop.periods - period, self._budget_end(now)
        floor, waits = self._lowest_price(now, leeway), np.arange(left)
        cash_value = np.minimum(budget.cash_value, floor)
        cost = unit_cost(shop, cash_value, np.array(now), slice(None))
        # Goods that are paid later must be cut too, where it is a later period that lacks the cash.
        weight = shop.cost * np.where(shop.pay_after < budget_end, 1, np.maximum(shop.deposit, 0.1))
        values, widest, arrival = self._shelf_values(period, at_opening)
        cells = np.minimum(now + shop.lead, shop.periods - 1), np.arange(len(shop.price))
        mean, spread = self.expected.mean[cells], self.expected.spread[cells]
        surcharge = cost * (1e-6 + caution)
        grid, smooth = self.values.grid[now], 0.5 * mean * spread
        table = BaseStockTable(
            grid, values[0], values[-1], cost + surcharge, weight, smooth, widest
        )

        billed = (waits > shop.pay_after[:, None]) * (shop.cost - shop.upfront)[:, None]
        held = np.outer(shop.holding, waits)
        pays_back = (waits > (shop.lead + shop.delay)[:, None]) & (shop.net_price > shop.cost)[
            :, None
        ]
        revenue, loans = budget.revenue[now:], budget.loans[now:]
        falls_due = shop.bill_waits[:, None] + waits < budget_end
        spending = budget.spending[now:] + (budget.owed[:, now:] * falls_due).sum(axis=0)
        income = (revenue - shop.repayment * loans) @ payouts(shop, left, waits + shop.delay)
        return PeriodPrices(
            table=table,
            arrival=arrival,
            price=floor,
            bill_prices=cash_value[
                np.minimum(now + 1 + np.arange(shop.pay_after.max() + 1), shop.periods)
            ],
            surcharge=surcharge,
            open=(shop.lead < left) & shop.may_order(period),
            mean=mean,
            billed=billed,
            held=held,
            upkeep=mean @ (pays_back * (shop.upfront[:, None] + billed + held)),
            income=(income + loans @ settled(left, waits)).cumsum()[:-1],
            credit=shop.credit_limit * np.maximum(1 - shop.credit_rate * waits, 0),
            budget_end=budget_end,
            share=float(spending[0] / max(spending[: budget_end + 1].sum(), shop.tolerance)),
            highest_rise=budget.cash_value[now] * leeway - floor if budget_end else 0.0,
        )
