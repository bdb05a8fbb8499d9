"""Limits that no sensible plan reaches. They keep a program bounded, and its numbers small."""

from functools import lru_cache

import numpy as np

from sppy_cash.demand.kinds import full_tree
from sppy_cash.model.shop import Shop


@lru_cache(maxsize=8)
def peak_demand(shop: Shop) -> np.ndarray:
    """Return the highest demand, by period and product."""
    return np.array([period.demand.max(axis=0) for period in full_tree(shop.case).marginals])


def peak_sales(shop: Shop) -> np.ndarray:
    """Return the most that could be sold, by period and product, also to other products' buyers."""
    return peak_demand(shop) + shop.substitution.redirected(peak_demand(shop))


def most_ordered(shop: Shop, period: int = 0) -> np.ndarray:
    """Return each product's largest useful order from a period (from 0) on: all that could be sold
    and one more unit, or enough for the best terms, rounded up to what can be ordered."""
    in_time = np.arange(shop.periods)[:, None] >= period + shop.lead
    sold = (peak_sales(shop) * in_time).sum(axis=0) + 1 + _most_forced(shop)
    most = np.maximum(sold, _for_best_terms(shop))
    return shop.lots.up(most if period else np.maximum(most, shop.fixed.units))


def _for_best_terms(shop: Shop) -> np.ndarray:
    """Return by product an order that reaches its last break and its supplier's threshold."""
    lots = shop.lots
    last_break = np.nan_to_num(lots.break_units, posinf=0).max(axis=1, initial=0)
    return np.maximum(last_break, np.ceil(lots.by_product(lots.threshold) / lots.lowest_cost))


@lru_cache(maxsize=8)
def _most_forced(shop: Shop) -> np.ndarray:
    """Return by product what the case's constraints could make a shop order beyond its demand."""
    limits, forced = shop.limits, np.zeros(len(shop.price))
    push = -np.minimum(np.minimum(limits.order, limits.stock), 0)
    demand = peak_sales(shop).sum(axis=0)
    money = shop.opening @ shop.state_worth + demand @ shop.price + shop.credit_limit
    money += shop.advance_limit + np.abs(shop.one_off).sum()
    # An order that is forced may force another in turn.
    for _ in range(np.count_nonzero(push.any(axis=0))):
        units = demand + 1 + forced + shop.lots.least + _for_best_terms(shop)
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
    # Each period's order may be raised for the sake of its terms, and never be sold.
    surplus = shop.lots.least + shop.periods * shop.lots.up(_for_best_terms(shop))
    surplus += shop.fixed.units
    return most_ordered(shop) + surplus + start.stock + shop.pipeline.totals(start.on_order)


def most_owed(shop: Shop) -> float:
    """Return the debt of a shop that buys `most_held` and is never paid."""
    start = shop.position(shop.opening)
    spent = most_held(shop) @ (shop.cost + shop.holding * shop.periods)
    spent += shop.lots.order_cost.sum() * shop.periods
    spent += shop.cash_to_idle(0, shop.periods) + start.payables.sum() + start.drawn
    spent -= min(start.cash, 0)
    spent += peak_sales(shop).sum(axis=0) @ shop.price * (shop.repayment - 1)
    # Past this growth interest outruns any profit margin, and the case's own limits take over.
    growth = np.exp(min(np.log1p(shop.credit_rate + shop.term_rate) * shop.periods, 30))
    return float(2 * spent * growth)


def most_credit(shop: Shop) -> float:
    return min(shop.credit_limit, most_owed(shop))


def final_cash_range(shop: Shop) -> tuple[float, float]:
    start, owed = shop.position(shop.opening), most_owed(shop)
    owed += most_term_loan(shop) * shop.term_rate * shop.periods
    owed += shop.advance_owed + most_advance(shop) * shop.advance_fee
    earned = peak_sales(shop).sum(axis=0) @ shop.price + shop.supply(shop.opening) @ shop.salvage
    earned += shop.one_off.clip(0).sum()
    return start.cash - owed, start.cash + start.due.sum() + earned


def most_advance(shop: Shop) -> float:
    """Return the largest useful cash advance: it pays for everything, and outlasts all sales."""
    sales = float(peak_sales(shop).sum(axis=0) @ shop.price)
    return min(shop.advance_limit, most_owed(shop) + sales)


def most_term_loan(shop: Shop) -> float:
    """Return the largest useful term loan. A larger one would only pay its own instalments."""
    return min(shop.term_limit, most_owed(shop) * min(shop.term, shop.periods))
