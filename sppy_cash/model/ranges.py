"""Limits that no sensible plan reaches. They keep a program bounded, and its numbers small."""

from functools import lru_cache

import numpy as np

from sppy_cash.demand.kinds import full_tree
from sppy_cash.model.shop import Shop


@lru_cache(maxsize=8)
def peak_demand(shop: Shop) -> np.ndarray:
    """Return the highest demand, by period and product."""
    return np.array([period.demand.max(axis=0) for period in full_tree(shop.case).marginals])


def most_ordered(shop: Shop, period: int = 0) -> np.ndarray:
    """Return each product's largest useful order from a period (from 0) on: all that could be sold,
    and one more unit, rounded up to what can be ordered."""
    in_time = np.arange(shop.periods)[:, None] >= period + shop.lead
    return shop.lots.up((peak_demand(shop) * in_time).sum(axis=0) + 1 + _most_forced(shop))


@lru_cache(maxsize=8)
def _most_forced(shop: Shop) -> np.ndarray:
    """Return by product what the case's constraints could make a shop order beyond its demand."""
    limits, forced = shop.limits, np.zeros(len(shop.price))
    push = -np.minimum(np.minimum(limits.order, limits.stock), 0)
    demand = peak_demand(shop).sum(axis=0)
    money = shop.opening @ shop.state_worth + demand @ shop.price + shop.credit_limit
    # An order that is forced may force another in turn.
    for _ in range(np.count_nonzero(push.any(axis=0))):
        units = demand + 1 + forced + shop.lots.least
        held = shop.supply(shop.opening) + shop.periods * units
        needed = limits.order.clip(0) @ units + limits.stock.clip(0) @ held - limits.most
        needed += np.abs(limits.cash) * (money + shop.term_limit)
        each = np.divide(needed[:, None], push, np.zeros(push.shape), where=push > 0)
        forced = each.max(axis=0).clip(
            0, 1e3 * (demand + 1) + np.abs(limits.most).max() / shop.price
        )
    return forced


def most_held(shop: Shop) -> np.ndarray:
    """Return the most of each product that the shop could hold at one time."""
    start = shop.position(shop.opening)
    return most_ordered(shop) + shop.lots.least + start.stock + shop.pipeline.totals(start.on_order)


def most_owed(shop: Shop) -> float:
    """Return the debt of a shop that buys `most_held` and is never paid."""
    start = shop.position(shop.opening)
    spent = most_held(shop) @ (shop.cost + shop.holding * shop.periods)
    spent += shop.lots.order_cost.sum() * shop.periods
    spent += sum(shop.overheads) + start.payables.sum() + start.drawn
    spent += peak_demand(shop).sum(axis=0) @ shop.price * (shop.repayment - 1)
    # Past this growth interest outruns any profit margin, and the case's own limits take over.
    growth = np.exp(min(np.log1p(shop.credit_rate + shop.term_rate) * shop.periods, 30))
    return float(2 * spent * growth)


def most_credit(shop: Shop) -> float:
    return min(shop.credit_limit, most_owed(shop))


def final_cash_range(shop: Shop) -> tuple[float, float]:
    start, owed = shop.position(shop.opening), most_owed(shop)
    owed += most_term_loan(shop) * shop.term_rate * shop.periods
    earned = peak_demand(shop).sum(axis=0) @ shop.price + shop.supply(shop.opening) @ shop.salvage
    return start.cash - owed, start.cash + start.due.sum() + earned


def most_term_loan(shop: Shop) -> float:
    """Return the largest useful term loan. A larger one would only pay its own instalments."""
    return min(shop.term_limit, most_owed(shop) * min(shop.term, shop.periods))
