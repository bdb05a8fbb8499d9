"""The catalogue's policy: base-stock orders at a price of cash that rises until cash suffices."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sppy_cash.demand.forecast_model import ForecastModel
from sppy_cash.demand.kind import Draw
from sppy_cash.model.replay import Entry, Moves, due_now, loan_left, step
from sppy_cash.model.shop import Shop
from sppy_cash.policies.policy import Memory, TrainedPolicy
from sppy_cash.solvers.catalogue.arrival import Arrival, expected_arrival, sampled_arrivals
from sppy_cash.solvers.catalogue.base_stock import (
    BaseStockTable,
    DesiredOrders,
    averaged,
    blurred,
    ration,
)
from sppy_cash.solvers.catalogue.cash import headroom, idle_timeline, instalments, payouts, settled
from sppy_cash.solvers.catalogue.prices import Budget, unit_cost
from sppy_cash.solvers.catalogue.stock_values import StockValues, at_arrival
from sppy_cash.solvers.catalogue.substitutes import with_redirected
from sppy_cash.solvers.catalogue.supplier_orders import topped_up, worth_placing

_HALVINGS, _ROUNDS = 7, 3
_CELLS_AT_ONCE = 100_000
_SKEW = 0.7  # of the stock after a period, as a multiple of demand's spread
# Of the stock that today's order will find: fewer in a large shop, as samples times products.
_SAMPLES, _SAMPLED_CELLS = (32, 256), 100_000
# A policy file's names for the settings, and for the budget's tables in the order of their fields.
SETTINGS = ("trust", "caution", "leeway", "advance")
STORED_BUDGET = ("worth", "sale", "revenue", "spending", "owed", "loans", "term_loan")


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
class Choice:
    """What one period's order is chosen from, by path."""

    shop: Shop
    period: int
    terms: PeriodPrices
    desired: DesiredOrders
    forgone: np.ndarray  # by supplier who charges: what waiting a period would have gained
    most: np.ndarray  # that the order may have cost, by this and each later order
    aim: np.ndarray  # the order's share of the budget
    financing: dict[str, Any]  # the term loan and the advance

    def paid(self, order: np.ndarray) -> np.ndarray:
        billed = self.shop.lots.paid_units(order) @ self.terms.billed
        return due_now(self.shop, order)[:, None] + billed + order @ self.terms.held

    def gain(self, order: np.ndarray) -> float:
        """Return what one path's order adds, or -inf if it is too dear."""
        paid, terms = self.paid(order)[0], self.terms
        if (paid > self.most[0] + self.shop.tolerance / 2).any():
            return -np.inf
        lots = self.shop.lots
        gain = self.desired.net_gains(order).sum() - (lots.placed(order) * self.forgone).sum()
        gain -= terms.price * np.sum(lots.charges(order))
        return float(gain - terms.highest_rise * max(paid[terms.budget_end] - self.aim[0], 0))


@dataclass(frozen=True, eq=False)
class CataloguePolicy(TrainedPolicy):
    """A policy that remembers each product's level of demand. `window` is the shop over the periods
    that it plans for, which are those of `forecast`, and may be more than the shop's own.

    An order leaves enough cash for every later period, counting on the share `trust` of the sales
    that the budget expects. With no trust, a shop that starts so is solvent whatever the demand.
    For a shop that minds risk, goods are taken to cost the share `caution` more than they do.
    The price of cash may move by the factor `leeway`, so that a period spends its share of it.
    `advance` is the cash advance that the budget counts on.
    `first` are the moves in the case's opening state, once they have been chosen with more care.
    """

    shop: Shop
    window: Shop
    forecast: ForecastModel
    budget: Budget
    values: StockValues
    trust: float = 0.0
    caution: float = 0.0
    leeway: float = 1.1
    advance: float = 0.0
    first: Moves | None = None
    # Shared by all copies. By period and the settings that they depend on.
    _prices: dict[Any, PeriodPrices] = field(default_factory=dict, repr=False)
    _shelves: dict[int, tuple[np.ndarray, np.ndarray, Arrival | None]] = field(
        default_factory=dict, repr=False
    )

    def tuned(self, **settings: Any) -> "CataloguePolicy":
        return replace(self, **settings)

    @property
    def settings(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in SETTINGS}

    @property
    def is_lumpy(self) -> bool:
        """Whether lots, or single units of slow sellers, take a notable part of the cash."""
        shop, mean = self.shop, self.forecast.mean
        slow = float(np.mean(mean * (mean < 3 * shop.step) @ shop.price))
        return bool(shop.lots) or slow > 0.1 * shop.revenue

    @property
    def lacking(self) -> float:
        """The cash that the shop would come to lack if it sold nothing."""
        return max(-float(self.tuned(trust=0.0)._headroom(0, self.shop.opening[None]).min()), 0.0)

    @property
    def is_flush(self) -> bool:
        """Whether the shop has so much cash that it will hardly ever limit an order."""
        shop = self.window
        tied_up = self.forecast.mean.max(axis=0) * (shop.delay + shop.lead + 3) + shop.lots.least
        spare = self._headroom(0, shop.opening[None]).min() - shop.credit_limit
        return bool(spare > 2 * tied_up @ shop.cost + shop.periods * shop.lots.order_cost.sum())

    @cached_property
    def is_safe(self) -> bool:
        """Whether the shop is solvent within its horizon whatever the demand."""
        shop, opening = self.shop, self.shop.opening[None]
        if self.trust or shop.credit_rate * self.window.periods > 1:
            return False
        choice = self.choice(0, opening, self.start())
        moves = shop.decisions.read(self.decide(0, opening, self.start()))
        spare = self._headroom(0, opening) + moves.term_loan * self._term_loan_headroom()
        return bool((spare - choice.paid(moves.order))[:, : shop.periods].min() >= -shop.tolerance)

    @cached_property
    def _expected(self) -> ForecastModel:
        return with_redirected(self.window, self.forecast)

    def start(self) -> Memory:
        return np.ones((1, len(self.shop.price)))

    def recall(self, regime: int, past_demand: Sequence[np.ndarray]) -> Memory:
        levels = self.start()
        for period, demand in enumerate(past_demand):
            levels = self.forecast.learn(period, levels, demand)
        return levels

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        tables = dict(zip(STORED_BUDGET, vars(self.budget).values(), strict=True))
        values = vars(self.values) | {"grid": np.stack(self.values.grid.parts)}
        first = {} if self.first is None else {"first": self.first}
        return {"method": "catalogue", **self.settings}, tables | values | first

    def decide(self, period: int, states: np.ndarray, memory: Memory) -> Moves:
        if self.first is not None and self._at_opening(period, states):
            return self.first.repeat(len(states), axis=0)
        rows, moves = max(_CELLS_AT_ONCE // len(self.shop.price), 1), []
        for first in range(0, len(states), rows):
            choice = self.choice(period, states[first : first + rows], memory[first : first + rows])
            order = self.rationed(choice)
            moves.append(self.shop.decisions.write(len(order), order=order, **choice.financing))
        return np.vstack(moves)

    def settle(
        self, period: int, states: np.ndarray, memory: Memory, moves: Moves, seen: Draw
    ) -> tuple[Entry, Memory]:
        levels = self.forecast.learn(period, memory, seen.demand)
        shop, entry = self.shop, step(self.shop, period, states, moves, seen.demand)
        if shop.lends:
            moves = shop.decisions.changed(moves, borrow=self._loans(period, states, entry, levels))
            entry = step(shop, period, states, moves, seen.demand)
        return entry, levels

    def _loans(
        self, period: int, states: np.ndarray, without_loan: Entry, levels: np.ndarray
    ) -> np.ndarray:
        """Return each state's loan, given what the period would come to without one."""
        shop, budget, now = self.window, self.budget, period
        revenue, planned = (
            without_loan.sales @ shop.net_price - without_loan.kept,
            budget.loans[now],
        )
        free = loan_left(shop, states)
        # Where the budget pledges all sales, so does each path.
        loans = revenue if planned > 0.999 * budget.revenue[now] else np.full(len(states), planned)
        if period + 1 < shop.periods:
            later = budget.loans[now + 1 : now + shop.delay if shop.renews else None].sum()
            spare = self._headroom(period + 1, without_loan.state)
            loans = np.minimum(loans, np.maximum(free - later, planned))
            unused = free.max() > later + planned
            if unused and budget.cash_value[now + 1] < 1.001 * self._loan_price(now):
                # The loan is not scarce, so it can follow what the next order lacks.
                lacking = self._wanted_bill(period + 1, without_loan.state, levels) - spare[:, 0]
                alone = self._period(period + 1).budget_end == 0 and self._loan_price(now) > 1
                loans = np.maximum(np.minimum(lacking, free - later), 0 if alone else loans)
            loans = np.maximum(loans, -spare[:, : shop.delay].min(axis=1))
        # A sale must at least pay for the loan's own cost.
        return np.minimum(loans, revenue / max(shop.repayment - 1, 1))

    def choice(self, period: int, states: np.ndarray, levels: np.ndarray) -> Choice:
        terms = self._period(period, self._at_opening(period, states))
        spare, term_loan = self._headroom(period, states), np.zeros(len(states))
        if period == 0:
            term_loan = self._term_loan(spare)
            spare = spare + term_loan[:, None] * self._term_loan_headroom()
        financing = {"term_loan": term_loan, "advance": 0.0 if period else self.advance}
        aim = terms.share * (spare + (1 - self.trust) * terms.income)[:, terms.budget_end]
        # Where a bill can be paid only from sales, the goods for those sales must be bought.
        most = np.maximum(spare, min(self.trust, 2) * terms.upkeep)
        desired, forgone = self._desired(period, states, levels)
        return Choice(self.shop, period, terms, desired, forgone, most, aim, financing)

    def rationed(self, choice: Choice) -> np.ndarray:
        """Return each path's order at the lowest price of cash at which it fits."""
        terms, lots = choice.terms, self.shop.lots
        highest_step = terms.table.price_step_of(terms.highest_rise)

        def fits(order: np.ndarray, price_step: np.ndarray, rows: np.ndarray) -> np.ndarray:
            paid = choice.paid(order)
            in_share = (paid[:, terms.budget_end] <= choice.aim[rows]) | (
                price_step >= highest_step
            )
            return in_share & (paid <= choice.most[rows] + self.shop.tolerance / 4).all(axis=1)

        halvings = _HALVINGS if choice.period else 2 * _HALVINGS
        order = ration(
            choice.desired, fits, halvings, _ROUNDS if not choice.period else 2 if lots else 1
        )
        if len(lots.suppliers) and (order < choice.desired.unhindered).any():
            return worth_placing(self.shop, choice.desired, order, terms.price, choice.forgone)
        return order

    def _at_opening(self, period: int, states: np.ndarray) -> bool:
        return not period and bool((states == self.shop.opening).all())

    def _desired(
        self, period: int, states: np.ndarray, levels: np.ndarray
    ) -> tuple[DesiredOrders, np.ndarray]:
        """Return the orders that are wanted, and `Choice.forgone`."""
        shop, terms = self.window, self._period(period, self._at_opening(period, states))
        if terms.arrival is None:
            arrival = expected_arrival(shop, self._expected, period, states, levels)
        else:
            arrival = Arrival(terms.arrival.stock + 0 * levels, levels)
        desired, forgone = DesiredOrders(shop, terms.table, arrival), np.zeros((len(states), 0))
        desired.alone = desired.unhindered = desired.unhindered * terms.open
        if len(shop.lots.suppliers):
            forgone = shop.lots.by_supplier(desired.waiting_gain()) + self.values.wait_gain[period]
            order, forgone = topped_up(shop, desired, terms.price, terms.mean), forgone.clip(0)
            desired.unhindered = worth_placing(shop, desired, order, terms.price, forgone)
        return desired, forgone

    def _wanted_bill(self, period: int, states: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Return what the order would pay at once, if cash cost what the last loan does."""
        terms = self._period(period)
        price_step = terms.table.price_step_of(self._loan_price(period - 1) - terms.price)
        desired = self._desired(period, states, levels)[0]
        order = desired.at(np.full(len(states), price_step), np.arange(len(states)))
        return due_now(self.shop, order)

    def _loan_price(self, now: int) -> float:
        """Return what repaying 1 of this period's loan takes from the objective."""
        repaid = payouts(self.shop, len(self.budget.loans), np.array([now + self.shop.delay]))[0]
        return self.shop.repayment * float(repaid @ self.budget.cash_value)

    def _headroom(self, period: int, states: np.ndarray) -> np.ndarray:
        """Return what each state may have spent by the time of this order and each later one."""
        shop, own = self.window, self._period(period, self._at_opening(period, states))
        spare = headroom(shop, period, idle_timeline(shop, period, states)) + own.credit
        if shop.holding.any():
            spare -= np.outer(shop.supply(states) @ shop.holding, np.arange(spare.shape[1]))
        return spare + self.trust * own.income + (0.0 if period else self.advance)

    def _term_loan_headroom(self) -> np.ndarray:
        return 1 - instalments(self.window, 0).cumsum()[:-1]

    def _term_loan(self, spare: np.ndarray) -> np.ndarray:
        """Return the budget's term loan, or as much more as keeps the shop solvent."""
        gives = self._term_loan_headroom()
        needed = (-spare[:, gives > 0] / gives[gives > 0]).max(axis=1)
        return np.minimum(np.maximum(needed, self.budget.term_loan[0]), self.shop.term_limit)

    def _budget_end(self, now: int) -> int:
        cash_value = self.budget.cash_value[now:]
        limited = cash_value[:-1] > cash_value[1:] * (1.001 + self.shop.credit_rate)
        return int(limited.argmax())

    def _lowest_price(self, now: int) -> float:
        """Return the lowest price of cash now: its value if this budget is not used up."""
        cash_value, budget_end = self.budget.cash_value, self._budget_end(now)
        after = cash_value[now + budget_end + 1] * (1 + self.shop.credit_rate) ** (budget_end + 1)
        lowest = max(after, cash_value[now] / self.leeway if budget_end else 0)
        return float(min(cash_value[now], lowest))

    def _period(self, period: int, at_opening: bool = False) -> PeriodPrices:
        key = (period, at_opening, self.caution, self.leeway)
        if key not in self._prices:
            self._prices[key] = self._compute_period(period, at_opening)
        return self._prices[key]

    def _shelf_values(
        self, period: int, at_opening: bool
    ) -> tuple[np.ndarray, np.ndarray, Arrival | None]:
        """Return the values of the expected shelf, the widest blur, and `PeriodPrices.arrival`."""
        key, shop, forecast = -1 if at_opening else period, self.window, self._expected
        if key not in self._shelves:
            grid, tables = self.values.grid[period], (self.values.ordering, self.values.waiting)
            values = np.stack([table[period] for table in tables if table.size])
            widest, arrival = np.zeros(len(shop.price)), None
            if at_opening and shop.lead.any():
                samples = int(np.clip(_SAMPLED_CELLS // len(shop.price), *_SAMPLES))
                stocks, levels = sampled_arrivals(shop, forecast, samples)
                values = averaged(grid, values, stocks, levels)
                arrival = Arrival(stocks.mean(axis=0), self.start())
            else:
                if shop.lead.any():
                    # No stock is as uncertain as one that cannot run out.
                    position = shop.position(plenty := shop.opening[None].copy())
                    position.stock[:] = 20 * forecast.mean.sum(axis=0)
                    found = expected_arrival(shop, forecast, period, plenty, self.start())
                    widest = widest if found.deviation is None else found.deviation[0]
                skew = _SKEW * forecast.spread[period] / np.sqrt(np.maximum(shop.lead, 1))
                values = blurred(grid, values, widest, np.minimum(skew, 2))
            self._shelves[key] = values.astype(np.float32), widest, arrival
        return self._shelves[key]

    def _compute_period(self, period: int, at_opening: bool) -> PeriodPrices:
        shop, budget, now = self.window, self.budget, period
        left, budget_end = shop.periods - period, self._budget_end(now)
        floor, waits = self._lowest_price(now), np.arange(left)
        cash_value = np.minimum(budget.cash_value, floor)
        cost = unit_cost(shop, cash_value, np.array(now), slice(None))
        # Goods that are paid later must be cut too, where it is a later period that lacks the cash.
        weight = shop.cost * np.where(shop.pay_after < budget_end, 1, np.maximum(shop.deposit, 0.1))
        values, widest, arrival = self._shelf_values(period, at_opening)
        mean, spread = (
            at_arrival(x, shop.lead)[now] for x in (self._expected.mean, self._expected.spread)
        )
        surcharge = cost * (1e-6 + self.caution)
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
            highest_rise=budget.cash_value[now] * self.leeway - floor if budget_end else 0.0,
        )
