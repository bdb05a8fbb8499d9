"""The spreadsheet's way to run a shop: order up to a level, as far as a cash forecast allows."""

from dataclasses import dataclass, replace

import numpy as np

from sppy_cash.demand.kind import Draw
from sppy_cash.model.replay import Entry, Moves, loan_left, spendable, step
from sppy_cash.model.shop import Shop
from sppy_cash.policies.policy import BatchPolicy, Memory

_LONGEST_FORECAST = 26


@dataclass(frozen=True, eq=False)
class TopUp(BatchPolicy):
    shop: Shop
    # By period, perhaps by path, and by product: stock and goods on their way, after ordering.
    levels: np.ndarray
    loans: np.ndarray | None = None  # by period; None borrows what the next order lacks
    counts_on_loan: bool = False  # to pay overhead, rather than keeping cash back for it
    best_first: bool = False  # short cash goes to the highest markups, not to all in proportion
    term_loan: float | np.ndarray = 0.0  # for all paths, or by path
    uses_credit: bool = False  # for orders, rather than only when cash runs out
    # These three matter only with minimum orders, packs or a cost for each order.
    round_up_from: float = 0.5  # of the way from one allowed quantity to the next
    extra: np.ndarray | None = None  # by period and product: added, so as to order less often
    least_margin: float = 1.0  # of an order to a supplier, as a multiple of its order cost

    def decide(self, period: int, states: np.ndarray, memory: Memory) -> Moves:
        shop, wanted = self.shop, self._wanted(period, states)
        free, taken = self._cash_forecast(period, states, wanted)
        free = (free - np.reshape(shop.lots.charges(wanted), (-1, 1))).clip(0)
        shares = np.divide(free, taken, np.ones_like(taken), where=taken > free + shop.tolerance)
        order = wanted * shares.min(axis=1, keepdims=True)
        if self.best_first:
            ranking = np.argsort(shop.cost / shop.price, kind="stable")
            bills = (wanted * shop.cost)[:, ranking].cumsum(axis=1)
            spent = np.minimum(bills, (order @ shop.cost)[:, None])
            order = np.diff(spent, prepend=0)[:, np.argsort(ranking)] / shop.cost
        return shop.decisions.write(len(states), order=order, term_loan=self.term_loan)

    def settle(
        self, period: int, states: np.ndarray, memory: Memory, moves: Moves, seen: Draw
    ) -> tuple[Entry, Memory]:
        shop = self.shop
        entry = step(shop, period, states, moves, seen.demand)
        if period + 1 < shop.periods and shop.lends:
            if self.loans is None:
                loans = self.lacking(period + 1, entry.state, self._wanted(period + 1, entry.state))
            else:
                loans = np.maximum(self.lacking(period + 1, entry.state, None), self.loans[period])
            moves = shop.decisions.changed(moves, borrow=loans)
            entry = step(shop, period, states, moves, seen.demand)
        return entry, memory

    def lacking(self, period: int, states: np.ndarray, order: np.ndarray | None) -> np.ndarray:
        """Return the cash that each state lacks for this order and the coming bills."""
        free, taken = self._cash_forecast(period, states, order)
        return (taken - free).max(axis=1) + (0 if order is None else self.shop.lots.charges(order))

    def with_term_loan(self, paths: int) -> "TopUp":
        """Return the rule with the term loan that each path's first order lacks."""
        states = np.tile(self.shop.opening, (paths, 1))
        lacking = self.lacking(0, states, self._wanted(0, states))
        return replace(self, term_loan=lacking.clip(0, self.shop.term_limit))

    def _wanted(self, period: int, states: np.ndarray) -> np.ndarray:
        shop = self.shop
        lacking = np.maximum(self.levels[period] - shop.supply(states), 0) * shop.may_order(period)
        return self._in_lots(period, lacking) if shop.lots else lacking

    def _in_lots(self, period: int, lacking: np.ndarray) -> np.ndarray:
        shop, lots = self.shop, self.shop.lots
        if self.extra is not None:
            lacking = lacking + self.extra[period] * (lacking > 0)
        down, up = lots.down(lacking), lots.up(lacking)
        order = np.where(lacking - down > self.round_up_from * (up - down), up, down)
        margins = (np.minimum(order, lacking) * (shop.net_price - shop.cost)) @ lots.supplies.T
        return order * ~((margins < self.least_margin * lots.order_cost) @ lots.supplies)

    def _cash_forecast(
        self, period: int, states: np.ndarray, order: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the cash that is free if nothing is ordered or sold, and what `order` would take
        of it, by period from now until this period's sales are paid out."""
        shop = self.shop
        ahead = min(shop.delay, shop.periods - 1 - period, _LONGEST_FORECAST)
        nothing = np.zeros((len(states), len(shop.price)))
        moves = shop.decisions.write(len(states), term_loan=self.term_loan)
        untaken = 0.0 if period else shop.term_limit - self.term_loan
        free = [spendable(shop, period, states) - untaken]
        trusted = loan_left(shop, states) if self.counts_on_loan else 0.0
        for later in range(period, period + ahead):
            states = step(shop, later, states, moves, nothing).state
            free.append(spendable(shop, later + 1, states) + trusted)
        waits = np.arange(ahead + 1)
        owed = shop.upfront[:, None] + shop.bills @ (shop.bill_waits[:, None] < waits)
        taken = (nothing if order is None else order) @ owed * (1 + shop.credit_rate) ** waits
        return np.column_stack(free) - (0 if self.uses_credit else shop.credit_limit), taken


def until_arrival(shop: Shop, demand: np.ndarray, wait: int) -> np.ndarray:
    """Sum demand until `wait` periods after the goods arrive, by period of ordering and product.

    After the horizon, a shop that goes on keeps the demand of its last period.
    """
    until = np.arange(shop.periods)[:, None] + shop.lead + wait
    last = np.minimum(until, shop.periods - 1)
    beyond = (until - last) * demand[-1] if shop.goes_on else 0.0
    return demand.cumsum(axis=0)[last, np.arange(len(shop.price))] + beyond
