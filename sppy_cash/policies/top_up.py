"""The spreadsheet's way to run a shop: order up to a level, as far as a cash forecast allows."""

from dataclasses import dataclass, replace

import numpy as np

from sppy_cash.demand.kind import Draw
from sppy_cash.model.replay import Entry, Moves, loan_left, spendable, step
from sppy_cash.model.shop import Shop
from sppy_cash.policies.policy import BatchPolicy, Memory
from sppy_cash.policies.suppliers import closed_ahead, topped_up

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
    # These three matter only with terms of purchase, such as minimums and packs.
    round_up_from: float = 0.5  # of the way from one allowed quantity to the next
    extra: np.ndarray | None = None  # by period and product: added, so as to order less often
    least_margin: float = 1.0  # of an order to a supplier, as a multiple of its order cost
    advance: float | np.ndarray = 0.0  # the cash advance, given like `term_loan`

    def decide(self, period: int, states: np.ndarray, memory: Memory) -> Moves:
        lots, wanted = self.shop.lots, self._wanted(period, states)
        free = self._free_cash(period, states)
        order = self._rationed(wanted, free)
        # Of the suppliers whose minimums the cut misses, the worse half wait for the others.
        while lots.min_value.any() and (waits := self._worse_half_refused(wanted, order)).any():
            wanted = wanted * ~lots.by_product(waits)
            order = self._rationed(wanted, free)
        return self._moves(order)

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
        free = self._free_cash(period, states)
        if order is None:
            return -free.min(axis=1)
        return (self._taken(order, free) - free).max(axis=1) + self.shop.lots.charges(order)

    def with_term_loan(self, paths: int) -> "TopUp":
        """Return the rule with the term loan, and then the advance, that each first order lacks."""
        shop, states = self.shop, np.tile(self.shop.opening, (paths, 1))
        lacking = self.lacking(0, states, self._wanted(0, states))
        advance = (lacking - shop.term_limit).clip(0, shop.advance_limit)
        return replace(self, term_loan=lacking.clip(0, shop.term_limit), advance=advance)

    def _moves(self, order: np.ndarray) -> Moves:
        return self.shop.decisions.write(
            len(order), order=order, term_loan=self.term_loan, advance=self.advance
        )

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
        order = topped_up(shop, order, self.round_up_from)
        margins = lots.by_supplier(
            np.minimum(order, lacking) * (shop.net_price - lots.unit_costs(order))
        )
        charges = lots.order_cost * ~lots.ships_free(order)
        return order * ~lots.by_product(margins < self.least_margin * charges)

    def _rationed(self, wanted: np.ndarray, free: np.ndarray) -> np.ndarray:
        shop, order = self.shop, wanted
        # A cut may lose a price break or free shipping, and then needs another.
        for _ in range(1 + shop.lots.rewards_size):
            left = (free - np.reshape(shop.lots.charges(order), (-1, 1))).clip(0)
            taken = self._taken(order, free)
            shares = np.divide(
                left, taken, np.ones_like(taken), where=taken > left + shop.tolerance
            )
            whole, order = order, order * shares.min(axis=1, keepdims=True)
            if self.best_first:
                ranking, costs = (
                    np.argsort(shop.cost / shop.price, kind="stable"),
                    shop.lots.unit_costs(whole),
                )
                bills = (whole * costs)[:, ranking].cumsum(axis=1)
                spent = np.minimum(bills, (order * costs).sum(axis=1, keepdims=True))
                order = np.diff(spent, prepend=0)[:, np.argsort(ranking)] / costs
        return order

    def _worse_half_refused(self, wanted: np.ndarray, order: np.ndarray) -> np.ndarray:
        """Say by supplier whether it refuses the order, and is among those of them with the lowest
        markups."""
        lots = self.shop.lots
        refused = lots.placed(wanted) & ~lots.placed(lots.accepted(order)) & (lots.min_value > 0)
        markup = lots.by_supplier(wanted * self.shop.price) / lots.bills(wanted).clip(1e-12)
        rank = np.where(refused, markup, np.inf).argsort(axis=1).argsort(axis=1)
        return 2 * rank < refused.sum(axis=1, keepdims=True)

    def _taken(self, order: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Return what the order's goods take of the `free` cash, by period."""
        shop, waits = self.shop, np.arange(free.shape[1])
        owed = shop.upfront[:, None] + shop.bills @ (shop.bill_waits[:, None] < waits)
        return shop.lots.paid_units(order) @ owed * (1 + shop.credit_rate) ** waits

    def _free_cash(self, period: int, states: np.ndarray) -> np.ndarray:
        """Return the cash that is free if nothing is ordered or sold, by period from now until this
        period's sales are paid out."""
        shop = self.shop
        ahead = min(shop.delay, shop.periods - 1 - period, _LONGEST_FORECAST)
        moves = self._moves(nothing := np.zeros((len(states), len(shop.price))))
        untaken = shop.term_limit - self.term_loan + shop.advance_limit - self.advance
        free = [spendable(shop, period, states) - (0.0 if period else untaken)]
        trusted = loan_left(shop, states) if self.counts_on_loan else 0.0
        for later in range(period, period + ahead):
            states = step(shop, later, states, moves, nothing).state
            free.append(spendable(shop, later + 1, states) + trusted)
        return np.column_stack(free) - (0 if self.uses_credit else shop.credit_limit)


def until_arrival(shop: Shop, demand: np.ndarray, wait: int) -> np.ndarray:
    """Sum demand until `wait` periods after the goods arrive, by period of ordering and product.

    An order before a closure also covers the closed periods. After the horizon,
    a shop that goes on keeps the demand of its last period.
    """
    until = np.arange(shop.periods)[:, None] + shop.lead + closed_ahead(shop) + wait
    last = np.minimum(until, shop.periods - 1)
    beyond = (until - last) * demand[-1] if shop.goes_on else 0.0
    return demand.cumsum(axis=0)[last, np.arange(len(shop.price))] + beyond
