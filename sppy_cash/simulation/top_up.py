"""The spreadsheet's way to run a shop: order up to a level, as far as a cash forecast allows."""

from dataclasses import dataclass

import numpy as np

from sppy_cash.demand.kind import Draw
from sppy_cash.model.replay import Entry, Moves, loan_left, spendable, step
from sppy_cash.model.shop import Shop

_LONGEST_FORECAST = 26


@dataclass(frozen=True, eq=False)
class TopUp:
    shop: Shop
    levels: np.ndarray  # by period and product: stock and goods on their way, after ordering
    loans: np.ndarray | None  # by period; None borrows what the next order lacks
    counts_on_loan: bool  # to pay overhead, rather than keeping cash back for it
    best_first: bool  # short cash goes to the highest markups, rather than to all in proportion
    term_loan: float = 0.0
    uses_credit: bool = False  # for orders, rather than only when cash runs out
    # These three matter only with minimum orders, packs or a cost for each order.
    round_up_from: float = 0.5  # of the way from one allowed quantity to the next
    extra: np.ndarray | None = None  # by period and product: added, so as to order less often
    least_margin: float = 1.0  # of an order to a supplier, as a multiple of its order cost

    def decide(self, period: int, states: np.ndarray) -> Moves:
        shop, wanted = self.shop, self._wanted(period, states)
        free, taken = self._forecast(period, states, wanted)
        free = (free - np.reshape(shop.lots.charges(wanted), (-1, 1))).clip(0)
        shares = np.divide(free, taken, np.ones_like(taken), where=taken > free + shop.tolerance)
        order = wanted * shares.min(axis=1, keepdims=True)
        if self.best_first:
            ranking = np.argsort(shop.cost / shop.price, kind="stable")
            bills = (wanted * shop.cost)[:, ranking].cumsum(axis=1)
            spent = np.minimum(bills, (order @ shop.cost)[:, None])
            order = np.diff(spent, prepend=0)[:, np.argsort(ranking)] / shop.cost
        return shop.decisions.write(len(states), order=order, term_loan=self.term_loan)

    def settle(self, period: int, states: np.ndarray, moves: Moves, seen: Draw) -> Entry:
        shop = self.shop
        unaided = step(shop, period, states, moves, seen.demand)
        if period + 1 == shop.periods or not shop.lends:
            return unaided
        wanted = self._wanted(period + 1, unaided.state) if self.loans is None else None
        free, taken = self._forecast(period + 1, unaided.state, wanted)
        loans = (taken - free).max(axis=1) + (0 if wanted is None else shop.lots.charges(wanted))
        if self.loans is not None:
            loans = np.maximum(loans, self.loans[period])
        return step(shop, period, states, shop.decisions.changed(moves, borrow=loans), seen.demand)

    def _wanted(self, period: int, states: np.ndarray) -> np.ndarray:
        in_time = period + self.shop.lead < self.shop.periods
        lacking = np.maximum(self.levels[period] - self.shop.supply(states), 0) * in_time
        return self._in_lots(period, lacking) if self.shop.lots else lacking

    def _in_lots(self, period: int, lacking: np.ndarray) -> np.ndarray:
        shop, lots = self.shop, self.shop.lots
        if self.extra is not None:
            lacking = lacking + self.extra[period] * (lacking > 0)
        down, up = lots.down(lacking), lots.up(lacking)
        order = np.where(lacking - down > self.round_up_from * (up - down), up, down)
        margins = (np.minimum(order, lacking) * (shop.net_price - shop.cost)) @ lots.supplies.T
        return order * ~((margins < self.least_margin * lots.order_cost) @ lots.supplies)

    def _forecast(
        self, period: int, states: np.ndarray, order: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """By period, from now until this period's sales are paid out: the cash that is free if
        nothing is ordered or sold, and what `order` would take of it."""
        shop = self.shop
        ahead = min(shop.delay, shop.periods - 1 - period, _LONGEST_FORECAST)
        nothing = np.zeros((len(states), len(shop.price)))
        moves = shop.decisions.write(len(states), term_loan=self.term_loan)
        free = [
            spendable(shop, period, states) - (period == 0) * (shop.term_limit - self.term_loan)
        ]
        trusted = loan_left(shop, states) * self.counts_on_loan
        for later in range(period, period + ahead):
            states = step(shop, later, states, moves, nothing).state
            free.append(spendable(shop, later + 1, states) + trusted)
        waits = np.arange(ahead + 1)
        owed = shop.upfront[:, None] + shop.bills @ (shop.bill_waits[:, None] < waits)
        taken = (nothing if order is None else order) @ owed * (1 + shop.credit_rate) ** waits
        return np.column_stack(free) - shop.credit_limit * (not self.uses_credit), taken
