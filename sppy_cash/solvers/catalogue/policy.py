"""The catalogue's policy: base-stock orders at a price of cash that rises until cash suffices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sppy_cash.demand.forecast_model import ForecastModel
from sppy_cash.demand.kind import Draw
from sppy_cash.model.replay import Entry, Moves, due_now, loan_left, step
from sppy_cash.model.shop import Shop
from sppy_cash.policies.policy import Memory, TrainedPolicy
from sppy_cash.solvers.catalogue.arrival import Arrival, expected_arrival
from sppy_cash.solvers.catalogue.base_stock import (
    DesiredOrders,
)
from sppy_cash.solvers.catalogue.cash import headroom, idle_timeline, instalments, payouts
from sppy_cash.solvers.catalogue.choice import Choice, paid_for
from sppy_cash.solvers.catalogue.prices import Budget
from sppy_cash.solvers.catalogue.supplier_orders import topped_up, worth_placing
from sppy_cash.solvers.catalogue.valuation import PeriodPrices, Valuation

_CELLS_AT_ONCE = 100_000
# A policy file's names for the settings, and for the budget's tables in the order of their fields.
SETTINGS = ("trust", "caution", "leeway", "advance")
STORED_BUDGET = ("worth", "sale", "revenue", "spending", "owed", "loans", "term_loan")


@dataclass(frozen=True, eq=False)
class CataloguePolicy(TrainedPolicy):
    """A policy that remembers each product's level of demand.

    An order leaves enough cash for every later period, counting on the share `trust` of the sales
    that the budget expects. With no trust, a shop that starts so is solvent whatever the demand.
    For a shop that minds risk, goods are taken to cost the share `caution` more than they do.
    The price of cash may move by the factor `leeway`, so that a period spends its share of it.
    `advance` is the cash advance that the budget counts on.
    `first` are the moves in the case's opening state, once they have been chosen with more care.
    """

    shop: Shop
    valuation: Valuation
    trust: float = 0.0
    caution: float = 0.0
    leeway: float = 1.1
    advance: float = 0.0
    first: Moves | None = None

    @property
    def window(self) -> Shop:
        return self.valuation.window

    @property
    def forecast(self) -> ForecastModel:
        return self.valuation.forecast

    @property
    def budget(self) -> Budget:
        return self.valuation.budget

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
        spare = self.tuned(trust=0.0)._headroom(0, self.shop.opening[None]).min()
        return max(float(self.shop.fixed.least @ self.shop.cost - spare), 0.0)

    @property
    def is_flush(self) -> bool:
        """Whether the shop has so much cash that it will hardly ever limit an order."""
        shop = self.window
        tied_up = self.forecast.mean.max(axis=0) * (shop.delay + shop.lead + 3) + shop.lots.least
        tied_up += shop.fixed.units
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

    def start(self) -> Memory:
        return np.ones((1, len(self.shop.price)))

    def recall(self, regime: int, past_demand: Sequence[np.ndarray]) -> Memory:
        levels = self.start()
        for period, demand in enumerate(past_demand):
            levels = self.forecast.learn(period, levels, demand)
        return levels

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        tables = dict(zip(STORED_BUDGET, vars(self.budget).values(), strict=True))
        values = vars(self.valuation.values) | {"grid": np.stack(self.valuation.values.grid.parts)}
        first = {} if self.first is None else {"first": self.first}
        return {"method": "catalogue", **self.settings}, tables | values | first

    def decide(self, period: int, states: np.ndarray, memory: Memory) -> Moves:
        if self.first is not None and self._at_opening(period, states):
            return self.first.repeat(len(states), axis=0)
        rows, moves = max(_CELLS_AT_ONCE // len(self.shop.price), 1), []
        for first in range(0, len(states), rows):
            choice = self.choice(period, states[first : first + rows], memory[first : first + rows])
            order = choice.rationed()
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
        # The budget shares out what the fixed lines leave, and they are paid for in any case.
        fixed = np.zeros(spare.shape)
        if period == 0:
            fixed += paid_for(self.shop, terms, self.shop.fixed.least[None])
            term_loan = self._term_loan(spare - fixed)
            spare = spare + term_loan[:, None] * self._term_loan_headroom()
        financing = {"term_loan": term_loan, "advance": 0.0 if period else self.advance}
        budget = spare - fixed + (1 - self.trust) * terms.income
        aim = (fixed + terms.share * budget)[:, terms.budget_end]
        # Where a bill can be paid only from sales, the goods for those sales must be bought.
        most = np.maximum(spare, np.maximum(min(self.trust, 2) * terms.upkeep, fixed))
        desired, forgone = self._as_foreseen(period, states, levels)
        return Choice(self.shop, period, terms, desired, forgone, most, aim, financing)

    def _at_opening(self, period: int, states: np.ndarray) -> bool:
        return not period and bool((states == self.shop.opening).all())

    @cached_property
    def _foreseen(self) -> list[tuple[Any, ...]]:
        """The orders that the last loan was sized for, if any, and what they followed from."""
        return []

    def _as_foreseen(
        self, period: int, states: np.ndarray, levels: np.ndarray
    ) -> tuple[DesiredOrders, np.ndarray]:
        """Return `_desired`. A loan changes no stock, so what it was sized for usually stands."""
        foreseen, self._foreseen[:] = self._foreseen[:], []
        for given, found in foreseen:
            if all(map(np.array_equal, given, self._desired_from(period, states, levels))):
                return found
        return self._desired(period, states, levels)

    def _desired_from(self, period: int, states: np.ndarray, levels: np.ndarray) -> tuple[Any, ...]:
        now = self.window.position(states)
        return period, now.stock, now.on_order, levels

    def _desired(
        self, period: int, states: np.ndarray, levels: np.ndarray
    ) -> tuple[DesiredOrders, np.ndarray]:
        """Return the orders that are wanted, and `Choice.forgone`."""
        shop, terms = self.window, self._period(period, self._at_opening(period, states))
        if terms.arrival is None:
            arrival = expected_arrival(shop, self.valuation.expected, period, states, levels)
        else:
            arrival = Arrival(terms.arrival.stock + 0 * levels, levels)
        desired, forgone = DesiredOrders(shop, terms.table, arrival), np.zeros((len(states), 0))
        desired.alone = desired.unhindered = desired.unhindered * terms.open
        if period == 0 and shop.fixed:
            desired.fixed, desired.placed = shop.fixed.lines, shop.fixed.placed
            desired.alone = desired.unhindered = np.where(
                desired.fixed, shop.fixed.units, desired.alone
            )
        if len(shop.lots.suppliers):
            forgone = (
                shop.lots.by_supplier(desired.waiting_gain())
                + self.valuation.values.wait_gain[period]
            )
            order, forgone = topped_up(shop, desired, terms.price, terms.mean), forgone.clip(0)
            desired.unhindered = worth_placing(shop, desired, order, terms.price, forgone)
        return desired, forgone

    def _wanted_bill(self, period: int, states: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Return what the order would pay at once, if cash cost what the last loan does."""
        terms = self._period(period)
        price_step = terms.table.price_step_of(self._loan_price(period - 1) - terms.price)
        found = self._desired(period, states, levels)
        self._foreseen[:] = [(self._desired_from(period, states, levels), found)]
        order = found[0].at(np.full(len(states), price_step), np.arange(len(states)))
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

    def _period(self, period: int, at_opening: bool = False) -> PeriodPrices:
        return self.valuation.prices(period, at_opening, self.caution, self.leeway)
