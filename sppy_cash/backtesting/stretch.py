"""The stretch of a history that is replayed: its shop, its demand, and what is left at its end."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sppy_cash import ranks
from sppy_cash.case.demand import Demand
from sppy_cash.case.fields import MAX_PERIODS
from sppy_cash.case.loading import load_case
from sppy_cash.case.schema import Case
from sppy_cash.history.owner.money import horizon_for
from sppy_cash.history.past import History
from sppy_cash.history.regimes import USUAL_HORIZON, demand_after
from sppy_cash.history.table import only
from sppy_cash.model.replay import Entry
from sppy_cash.model.shop import Shop
from sppy_cash.policies.policy import BatchPolicy
from sppy_cash.policies.rollout import given_paths, rollout

# Closing stock is worth its cost as far as it sells in so many days, and else this share of it.
SELLS_WITHIN_DAYS, SURPLUS_SHARE = 56, 0.5


def closes(case: Case) -> bool:
    """Say whether the shop ends with its last period, and sells what is left at its salvage."""
    return not case.demand.goes_on and any(p.salvage for p in case.products)


def default_horizon(case: Case) -> int:
    """Return the periods that `fit` would plan this shop for."""
    products = [{"lead_time": product.lead_time} for product in case.products]
    return horizon_for({"products": products}, USUAL_HORIZON)


@dataclass(frozen=True, eq=False)
class Stretch:
    """All that a replay needs. Arrays are by period and product."""

    case: Case  # the shop at the start, with as many periods as are replayed
    expected: Sequence[Demand]  # before each period: the demand as it was fitted, over a horizon
    sold: np.ndarray  # in the past and then in the replay; NaN before a launch
    availability: np.ndarray
    days: float  # in a period
    later: np.ndarray | None = None  # the units that sell soon after the end, if they are known

    @cached_property
    def shop(self) -> Shop:
        """The rules of the replay. A shop that goes on has periods beyond it, to order for."""
        case = self.case
        beyond = 0 if closes(case) else max(default_horizon(case), case.cash.receipt_delay + 1)
        return Shop(load_case(case, periods=min(case.periods + beyond, MAX_PERIODS)))

    @property
    def cut(self) -> int:
        """The number of periods before the replay."""
        return len(self.sold) - self.case.periods

    @property
    def demand(self) -> np.ndarray:
        return np.nan_to_num(self.sold[self.cut :])

    @property
    def recent_periods(self) -> int:
        """The number of periods whose rate of sales stands in for later sales."""
        return max(round(SELLS_WITHIN_DAYS / self.days), 1)

    def run(self, policy: BatchPolicy, paths: int = 1) -> list[Entry]:
        """Replay a policy, on as many copies of the demand as it has settings."""
        draws = given_paths(np.broadcast_to(row, (paths, len(row))) for row in self.demand)
        return [
            entry for _, entry in rollout(policy, draws, np.tile(self.shop.opening, (paths, 1)))
        ]

    @cached_property
    def sells_later(self) -> np.ndarray:
        """The units that sell soon after the end: as is known, or else at the recent rate."""
        if self.later is not None:
            return self.later
        return self.sells_after(self.sold[-self.recent_periods :])

    def sells_after(self, recent: np.ndarray) -> np.ndarray:
        """Return the units that would sell soon after these periods, at their rate."""
        rate = np.nansum(recent, axis=0) / (~np.isnan(recent)).sum(axis=0).clip(1)
        return rate * SELLS_WITHIN_DAYS / self.days

    def stock_value(self, supply: np.ndarray, later: np.ndarray | None = None) -> np.ndarray:
        """Return the value of closing stock and goods on their way, by product."""
        shop = self.shop
        if closes(self.case):
            return supply * shop.salvage
        sells = np.minimum(supply, self.sells_later if later is None else later)
        # Not `shop.salvage`, which trusts a shop that goes on to sell it all.
        given = [product.salvage for product in self.case.products]
        # At the lowest cost, or buying at a price break would be a gain in itself.
        cost = shop.lots.lowest_cost
        return sells * cost + (supply - sells) * np.maximum(SURPLUS_SHARE * cost, given)

    def final_cash(self, states: np.ndarray, later: np.ndarray | None = None) -> np.ndarray:
        """Return each closing state's cash, payouts and stock, less all that it owes."""
        shop, end = self.shop, self.shop.position(states)
        owed = end.payables.sum(axis=-1) + end.drawn + end.advance_owed
        owed = owed + shop.unpaid(self.case.periods) * end.term_loan
        stock = self.stock_value(shop.supply(states), later).sum(axis=-1)
        return end.cash + end.due @ shop.discount + stock - owed

    def margins(self, entries: Sequence[Entry]) -> np.ndarray:
        """Return, by period and path, the margin on the sales and what price breaks save, less
        holding and order costs. The last period also bears the closing stock's loss of value."""
        shop = self.shop

        def margin(entry: Entry) -> np.ndarray:
            order = shop.decisions.read(entry.moves).order
            saved = (order - shop.lots.paid_units(order)) @ shop.cost
            held = shop.position(entry.state).stock @ shop.holding
            return (
                entry.sales @ (shop.net_price - shop.cost) + saved - held - shop.lots.charges(order)
            )

        margins, left = np.array([margin(e) for e in entries]), shop.supply(entries[-1].state)
        margins[-1] -= left @ shop.cost - self.stock_value(left).sum(axis=-1)
        return margins


def last_stretch(
    history: History, case: Case, prices: Mapping[str, float], months: tuple[int, ...] | None
) -> Stretch:
    """Return the history's last periods, as many as the case has, with demand fitted before each.

    The case is that of the periods before them. `months` are the booming ones, if they are given.
    """
    length, names = case.periods, case.product_names
    cut, horizon = history.calendar.periods - length, default_horizon(case)

    def refit(done: int) -> Demand:
        tables: dict[str, Any] = {"periods": length - done if closes(case) else horizon}
        if done:
            table = only(history.before(cut + done).table(prices), names, others=True)
            tables = demand_after(case, table, done, months) | tables
        return Demand(**dict(case.demand) | tables)

    sold = only(history.table(prices), names, others=False)
    return Stretch(
        case,
        list(ranks.current().spread(refit, range(length))),
        sold.units / sold.review_rate,
        sold.availability,
        history.calendar.length.days,
    )
