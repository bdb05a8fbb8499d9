"""The catalogue's policy: base-stock orders at a price of cash that rises until cash suffices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sppy_cash.demand.forecast_model import ForecastModel
from sppy_cash.demand.kind import Draw
from sppy_cash.model.replay import Entry, Moves, due_now, loan_left, step
from sppy_cash.model.shop import Shop
from sppy_cash.policies.policy import Memory, TrainedPolicy
from sppy_cash.solvers.catalogue.base_stock import BaseStockTable, DesiredOrders, look_ahead, ration
from sppy_cash.solvers.catalogue.cash import headroom, idle_timeline, instalments, payouts, settled
from sppy_cash.solvers.catalogue.prices import Budget, unit_cost

_HALVINGS, _ROUNDS = 8, 3
_CELLS_AT_ONCE = 100_000
# A policy file's names for the settings, and for the budget's tables, in the order of their fields.
_STORED_SETTINGS = ("trust", "caution", "leeway", "margin")
_STORED_BUDGET = ("worth", "sale", "revenue", "spending", "owed", "loans", "term_loan")


@dataclass(frozen=True, eq=False)
class _Period:
    """What the policy computes once for a period. The last axis is this and later orders."""

    table: BaseStockTable
    open: np.ndarray  # by product, whether an order would arrive in time
    paid_later: np.ndarray  # by product: what an unsold unit has cost by then, beyond its deposit
    income: np.ndarray  # what the budget's sales and loans from now on have brought by then
    credit: np.ndarray  # the credit line, less the most interest that it can have cost by then
    budget_end: int  # the next order that cash limits, in periods from now
    share: float  # this period's part of the spending until then
    highest_step: float  # the highest price step that keeping to the share may call for


@dataclass(frozen=True, eq=False)
class CataloguePolicy(TrainedPolicy):
    """A policy for the periods of `forecast`, which start at `first_period`. It remembers each
    product's level of demand.

    An order leaves enough cash for every later period, counting on the share `trust` of the sales
    that the budget expects. With no trust, a shop that starts so is solvent whatever the demand.
    For a shop that minds risk, goods are taken to cost the share `caution` more than they do.
    The price of cash may move by the factor `leeway`, so that a period spends its share of it.
    Safety stock grows as the uncertainty that a lead time adds, to the power `safety_power`.
    """

    shop: Shop
    forecast: ForecastModel
    first_period: int
    budget: Budget
    nodes: np.ndarray
    slopes: np.ndarray
    trust: float = 0.0
    caution: float = 0.0
    leeway: float = 1.1
    safety_power: float = 1.0
    _periods: dict[int, _Period] = field(default_factory=dict, init=False, repr=False)

    def tuned(self, **settings: float) -> "CataloguePolicy":
        """Return a copy with other settings. It shares the periods' tables where they stay true."""
        other = replace(self, **settings)  # type: ignore[arg-type]
        if (other.caution, other.leeway) == (self.caution, self.leeway):
            object.__setattr__(other, "_periods", self._periods)
        return other

    def start(self) -> Memory:
        return np.ones((1, len(self.shop.price)))

    def recall(self, regime: int, past_demand: Sequence[np.ndarray]) -> Memory:
        levels = self.start()
        for period, demand in enumerate(past_demand):
            levels = self.forecast.learn(period, levels, demand)
        return levels

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        settings = (self.trust, self.caution, self.leeway, self.safety_power)
        tables = dict(zip(_STORED_BUDGET, vars(self.budget).values(), strict=True))
        header = {"method": "catalogue", **dict(zip(_STORED_SETTINGS, settings, strict=True))}
        return header, {"nodes": self.nodes, "slopes": self.slopes, **tables}

    def decide(self, period: int, states: np.ndarray, memory: Memory) -> Moves:
        rows = max(_CELLS_AT_ONCE // len(self.shop.price), 1)
        parts = [slice(first, first + rows) for first in range(0, len(states), rows)]
        return np.vstack([self._decide(period, states[part], memory[part]) for part in parts])

    def settle(
        self, period: int, states: np.ndarray, memory: Memory, moves: Moves, seen: Draw
    ) -> tuple[Entry, Memory]:
        levels = self.forecast.learn(period - self.first_period, memory, seen.demand)
        shop, entry = self.shop, step(self.shop, period, states, moves, seen.demand)
        if shop.lends:
            moves = shop.decisions.changed(moves, borrow=self._loans(period, states, entry, levels))
            entry = step(shop, period, states, moves, seen.demand)
        return entry, levels

    def _loans(
        self, period: int, states: np.ndarray, without_loan: Entry, levels: np.ndarray
    ) -> np.ndarray:
        """Return each state's loan, given what the period would come to without one."""
        shop, budget, now = self.shop, self.budget, period - self.first_period
        revenue, planned = without_loan.sales @ shop.net_price, budget.loans[now]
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

    def worst_case_shortfall(self, opening: np.ndarray) -> float:
        """Return the further cash with which the shop would be solvent whatever the demand."""
        spare = self._headroom(self.first_period, opening[None], 0.0)[0]
        if self.first_period == 0:
            spare = spare + self._term_loan(spare[None])[0] * self._term_loan_headroom()
        return max(-float(spare.min()), 0.0)

    def _decide(self, period: int, states: np.ndarray, levels: np.ndarray) -> Moves:
        shop, own = self.shop, self._period(period)
        spare, term_loan = self._headroom(period, states), np.zeros(len(states))
        if period == 0:
            term_loan = self._term_loan(spare)
            spare = spare + term_loan[:, None] * self._term_loan_headroom()
        desired = self._desired(period, states, levels)
        aim = own.share * (spare + (1 - self.trust) * own.income)[:, own.budget_end]
        most = np.maximum(spare, 0)

        def fits(order: np.ndarray, price_step: np.ndarray, rows: np.ndarray) -> np.ndarray:
            paid = due_now(shop, order)[:, None] + order @ own.paid_later
            within_share = (paid[:, own.budget_end] <= aim[rows]) | (price_step >= own.highest_step)
            return within_share & (paid <= most[rows]).all(axis=1)

        first = period == self.first_period
        halvings = 2 * _HALVINGS if first else _HALVINGS
        order = ration(desired, fits, halvings, _ROUNDS if first or shop.lots else 1)
        if len(shop.lots.order_cost):
            order *= self._worth_charges(period, desired, order)
        return shop.decisions.write(len(states), order=order, term_loan=term_loan)

    def _desired(self, period: int, states: np.ndarray, levels: np.ndarray) -> DesiredOrders:
        shop, own, now = self.shop, self._period(period), period - self.first_period
        arrival = look_ahead(shop, self.forecast, now, states, levels)
        if arrival.spread_ratio is not None:
            arrival = replace(arrival, spread_ratio=arrival.spread_ratio**self.safety_power)
        desired = DesiredOrders(shop, own.table, arrival)
        if not own.open.all():
            desired.allowed = np.broadcast_to(own.open, levels.shape)
        if len(shop.lots.order_cost):
            order = desired.at(np.zeros(len(states)), np.arange(len(states)))
            desired.allowed = own.open & self._worth_charges(period, desired, order)
        return desired

    def _worth_charges(self, period: int, desired: DesiredOrders, order: np.ndarray) -> np.ndarray:
        """Say, by path and product, whether the supplier's order gains more than its cost."""
        lots, cost = self.shop.lots, self._period(period).table.cost
        gain = desired.gain(order, np.arange(len(cost))) - order * cost
        charges = lots.order_cost * self._lowest_price(period - self.first_period)
        return ~((gain @ lots.supplies.T <= charges) @ lots.supplies)

    def _wanted_bill(self, period: int, states: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Return what the order would pay at once, if cash cost what the last loan does."""
        own, now = self._period(period), period - self.first_period
        price_step = own.table.price_step_of(self._loan_price(now - 1) - self._lowest_price(now))
        desired = self._desired(period, states, levels)
        order = desired.at(np.full(len(states), price_step), np.arange(len(states)))
        return due_now(self.shop, order)

    def _loan_price(self, now: int) -> float:
        """Return what repaying 1 of this period's loan takes from the objective."""
        repaid = payouts(self.shop, len(self.budget.loans), np.array([now + self.shop.delay]))[0]
        return self.shop.repayment * float(repaid @ self.budget.cash_value)

    def _headroom(self, period: int, states: np.ndarray, trust: float | None = None) -> np.ndarray:
        """Return what each state may have spent by the time of this order and each later one."""
        shop, own = self.shop, self._period(period)
        spare = headroom(shop, period, idle_timeline(shop, period, states)) + own.credit
        if shop.holding.any():
            spare -= np.outer(shop.supply(states) @ shop.holding, np.arange(spare.shape[1]))
        return spare + (self.trust if trust is None else trust) * own.income

    def _term_loan_headroom(self) -> np.ndarray:
        return 1 - instalments(self.shop, 0).cumsum()[:-1]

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

    def _period(self, period: int) -> _Period:
        if period not in self._periods:
            self._periods[period] = self._compute_period(period)
        return self._periods[period]

    def _compute_period(self, period: int) -> _Period:
        shop, budget, now = self.shop, self.budget, period - self.first_period
        left, budget_end = shop.periods - period, self._budget_end(now)
        floor = self._lowest_price(now)
        waits, products = np.arange(left), np.arange(len(shop.price))
        arrival = now + np.minimum(shop.lead, left - 1), products
        cost = unit_cost(shop, np.minimum(budget.cash_value, floor), np.array(now), slice(None))
        # Goods that are paid later must be cut too, where it is a later period that lacks the cash.
        weight = shop.cost * np.where(shop.pay_after < budget_end, 1, np.maximum(shop.deposit, 0.1))
        nodes, slopes = (table[arrival].astype(float) for table in (self.nodes, self.slopes))
        table = BaseStockTable(nodes, slopes, cost * (1 + 1e-6 + self.caution), weight)

        billed = (waits > shop.pay_after[:, None]) * (shop.cost - shop.upfront)[:, None]
        revenue, loans = budget.revenue[now:], budget.loans[now:]
        falls_due = shop.bill_waits[:, None] + waits < budget_end
        spending = budget.spending[now:] + (budget.owed[:, now:] * falls_due).sum(axis=0)
        income = (revenue - shop.repayment * loans) @ payouts(shop, left, waits + shop.delay)
        highest_rise = budget.cash_value[now] * self.leeway - floor
        return _Period(
            table=table,
            open=shop.lead < left,
            paid_later=billed + np.outer(shop.holding, waits),
            income=(income + loans @ settled(left, waits)).cumsum()[:-1],
            credit=shop.credit_limit * np.maximum(1 - shop.credit_rate * waits, 0),
            budget_end=budget_end,
            share=float(spending[0] / max(spending[: budget_end + 1].sum(), shop.tolerance)),
            highest_step=table.price_step_of(highest_rise) if budget_end else 0.0,
        )


def restore_policy(
    shop: Shop, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> CataloguePolicy:
    if shop.case.demand.forecast is None:
        raise ValueError("its case has no forecast")
    forecast, nodes, slopes = ForecastModel.of(shop.case), arrays["nodes"], arrays["slopes"]
    budget = Budget(*(arrays[key] for key in _STORED_BUDGET))
    lengths = {len(part) for part in (budget.revenue, budget.spending, budget.loans)}
    if (
        nodes.shape != slopes.shape
        or nodes.shape[:-1] != forecast.mean.shape
        or budget.owed.shape != (len(shop.bill_waits), shop.periods)
        or lengths | {len(budget.cash_value) - 1} != {shop.periods}
    ):
        raise ValueError("its tables do not match its case")
    settings = (float(header[key]) for key in _STORED_SETTINGS)
    return CataloguePolicy(shop, forecast, 0, budget, nodes, slopes, *settings)
