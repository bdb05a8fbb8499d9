"""The prices of cash, by Dantzig-Wolfe decomposition.

Products meet only in the cash. Asking that cash suffices on average, and not on every path, relaxes
the problem, and any prices on those averages then give an upper bound. The master problem mixes
the products' proposals at earlier prices with the best financing. Its duals are the next prices.
"""

from dataclasses import dataclass, replace

import numpy as np

from sppy_cash.model.replay import loan_left
from sppy_cash.model.shop import Shop
from sppy_cash.solvers.catalogue.cash import (
    fixed_timeline,
    headroom,
    idle_timeline,
    instalments,
    payouts,
    settled,
)
from sppy_cash.solvers.catalogue.products import Flows, UnitPrices
from sppy_cash.solvers.catalogue.window import capital_charge
from sppy_cash.solvers.highs import solve_dense

# Proposals are summed in this many groups. More groups need fewer rounds, and a larger master.
GROUPS = 12
Which = slice | np.ndarray  # some of the products
# The cost of an artificial variable for cash, which keeps the master feasible.
_ARTIFICIAL_COST = 1e3
# Of a unit's cost. Where holding is free, it makes the plan prefer the least stock.
_TIE_BREAK_COST = 0.005


@dataclass(frozen=True, eq=False)
class Budget:
    """The master's plan. Each array runs over the remaining periods."""

    cash_value: np.ndarray  # the marginal value of cash before each order, and last of final cash
    revenue_value: np.ndarray  # the marginal value of each period's revenue
    revenue: np.ndarray  # less what repays an advance
    spending: np.ndarray  # what is paid with the order
    owed: np.ndarray  # by `Shop.bill_waits` and period: the rest of the order's bill
    loans: np.ndarray
    term_loan: np.ndarray  # one figure


class Master:
    """With an `advance` that is given, the platform has `kept` so much of each period's revenue.
    Without, any advance may be taken, and need not be repaid before the horizon."""

    def __init__(
        self, shop: Shop, advance: float | None = None, kept: np.ndarray | float = 0.0
    ) -> None:
        self._shop, self._left, opening = shop, shop.periods, shop.opening
        left, waits = self._left, np.arange(self._left)
        self._payouts, self._settled = payouts(shop, left, waits + shop.delay), settled(left, waits)
        at_once = np.eye(left, left + 1)
        # The order-based loans, the credit line's balances, the term loan, the advance,
        # and artificial cash.
        lines = np.vstack(
            [
                self._settled - shop.repayment * self._payouts,
                at_once - (1 + shop.credit_rate) * self._settled,
                at_once[0] - instalments(shop, 0),
                (taken := at_once[0] - (1 + shop.advance_fee) * np.eye(left + 1)[-1]),
                at_once[0] - _ARTIFICIAL_COST * np.eye(left + 1)[-1],
            ]
        )
        limits, allowed = _loan_limits(shop, left, opening)
        self._most = np.concatenate(
            [
                allowed,
                np.full(left, shop.credit_limit),
                [shop.term_limit, shop.advance_limit if advance is None else 0, np.inf],
            ]
        )
        # Rows: the cash of each period, each loan within its revenue, and the loan's limit.
        idle = idle_timeline(shop, 0, opening[None])[0] - fixed_timeline(shop)
        self._kept = kept + np.zeros(left)
        idle += (advance or 0.0) * taken - self._kept @ self._payouts
        idle[-1] += self._kept.sum()
        self._idle = float(idle.sum())
        self._upper = np.concatenate([headroom(shop, 0, idle), np.zeros(left), allowed])
        loans = np.eye(left, len(lines))
        self._gain = lines.sum(axis=1)
        self._rows = np.vstack([-lines.cumsum(axis=1).T[:-1], loans, limits @ loans])
        self._proposals = np.empty((0, (3 + len(shop.bill_waits)) * left + 1))
        self._parts = [left, 2 * left, 3 * left + 1]
        self._groups = np.empty(0, int)

    @property
    def zero_duals(self) -> np.ndarray:
        """The duals of a shop with cash to spare."""
        return np.zeros(len(self._upper))

    def marginal_values(self, duals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the marginal values of cash, as a timeline, and of each period's revenue."""
        left = self._left
        cash = 1 + np.append(duals[:left], 0)[::-1].cumsum()[::-1]
        return cash, self._payouts @ cash + duals[left : 2 * left]

    def financing(self, duals: np.ndarray) -> float:
        """Return the Lagrangian bound at these duals, less the subproblems' values."""
        gains = np.maximum(self._gain - duals @ self._rows, 0)[:-1]
        return self._idle + float(duals @ self._upper + gains @ self._most[:-1])

    def add(self, proposals: np.ndarray, duals: np.ndarray) -> float:
        """Add a column per group, from `cash_flows`, and return their value at these duals."""
        self._proposals = np.vstack([self._proposals, proposals])
        self._groups = np.append(self._groups, np.arange(len(proposals)))
        gain, rows = self._columns(proposals)
        return float((gain - duals @ rows).sum())

    def solve(self) -> tuple[float, np.ndarray, np.ndarray]:
        """Solve the restricted master, and return its value, duals and solution."""
        unit, own = self._shop.revenue, len(self._gain)
        gain, rows = self._columns(self._proposals)
        mixes = np.hstack([np.zeros((GROUPS, own)), np.arange(GROUPS)[:, None] == self._groups])
        values, duals = solve_dense(
            np.append(self._gain, gain / unit),
            np.vstack([np.hstack([self._rows, rows / unit]), mixes]),
            np.append(np.full(len(self._upper), -np.inf), np.ones(GROUPS)),
            np.append(self._upper / unit, np.ones(GROUPS)),
            np.append(self._most / unit, np.full(len(gain), np.inf)),
        )
        values[:own] *= unit
        value = self._idle + float(np.append(self._gain, gain) @ values)
        return value, np.maximum(duals[:-GROUPS], 0), values

    def budget(self, duals: np.ndarray, solution: np.ndarray) -> Budget:
        left, mixed = self._left, solution[len(self._gain) :] @ self._proposals
        loans, term_loan = solution[:left], solution[2 * left : 2 * left + 1]
        revenue, spending, _, owed = np.split(mixed, self._parts)
        owed = owed.reshape(-1, left)
        return Budget(
            *self.marginal_values(duals),
            np.maximum(revenue - self._kept, 0),
            spending,
            owed,
            loans,
            term_loan,
        )

    def unpriced_budget(self) -> Budget:
        """Return the prices of a shop with cash to spare, and no plan."""
        none, owed = np.zeros(self._left), np.zeros((len(self._shop.bill_waits), self._left))
        return Budget(*self.marginal_values(self.zero_duals), none, none, owed, none, none[:1])

    def _columns(self, proposals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        revenue, spending, later, _ = np.split(proposals, self._parts, axis=1)
        lines = revenue @ self._payouts - later
        lines[:, :-1] -= spending
        rows = np.hstack([-lines.cumsum(axis=1)[:, :-1], -revenue, 0 * revenue])
        return lines.sum(axis=1), rows.T


def _loan_limits(shop: Shop, left: int, opening: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return for each period which loans count against the limit, and how much is free."""
    ago = np.arange(left)[:, None] - np.arange(left)
    if not shop.renews:
        return 1.0 * (ago >= 0), np.full(left, max(loan_left(shop, opening), 0))
    still_open = np.append(shop.position(opening).open_loans, np.zeros(left))[::-1].cumsum()[::-1]
    free = np.maximum(shop.loan_limit - still_open[:left], 0) if shop.lends else np.zeros(left)
    return 1.0 * ((ago >= 0) & (ago < max(shop.delay, 1))), free


def _carrying(shop: Shop, left: int, which: Which) -> np.ndarray:
    """Return what carrying a unit costs beyond its holding cost, by period and product."""
    tie_break = _TIE_BREAK_COST * shop.cost[which] - shop.holding[which]
    extra = np.maximum(tie_break, capital_charge(shop) * shop.cost[which])
    return np.outer(np.arange(left) < left - 1, extra)


def unit_cost(shop: Shop, cash_value: np.ndarray, ordered: np.ndarray, which: Which) -> np.ndarray:
    """Return what a unit without a price break takes from the objective, if it is `ordered` so
    many periods from now."""
    deposit, last = shop.deposit[which], len(cash_value) - 1
    rest = cash_value[np.minimum(ordered + shop.pay_after[which] + 1, last)]
    return shop.cost[which] * (deposit * cash_value[ordered] + (1 - deposit) * rest)


def unit_prices(
    shop: Shop, cash_value: np.ndarray, sale_value: np.ndarray, which: Which, *, bound: bool = False
) -> UnitPrices:
    """Return the subproblems' prices. Those for a `bound` are all in the shop's favour."""
    ordered = np.arange(len(sale_value))[:, None] - shop.lead[which]
    taken = (ordered >= 0) & ~shop.closed[ordered.clip(0), shop.supplier[which]]
    taken &= (ordered > 0) | ~shop.fixed.lines[which]
    prices = UnitPrices(
        sale=np.outer(sale_value, shop.net_price[which]),
        arrival=np.where(taken, unit_cost(shop, cash_value, ordered.clip(0), which), np.inf),
        holding=np.outer(cash_value[1:], shop.holding[which]),
        salvage=shop.salvage[which],
    )
    if bound:
        return replace(prices, arrival=prices.arrival * (shop.lots.lowest_cost / shop.cost)[which])
    return replace(prices, holding=prices.holding + _carrying(shop, len(sale_value), which))


def cash_flows(
    shop: Shop, flows: Flows, which: Which, weights: np.ndarray, discounts: np.ndarray
) -> np.ndarray:
    """Return by group: each period's revenue and what is paid with its order, a timeline of what is
    paid later, and `Budget.owed`."""
    left, count = flows.sales.shape
    products, periods = np.arange(count), np.arange(left)[:, None]
    ordered = np.maximum(periods - shop.lead[which], 0)
    bills, deposit = flows.arrivals * (shop.cost[which] * discounts), shop.deposit[which]
    money = np.zeros(((3 + len(shop.bill_waits)) * left + 1, count))
    money[:left] = flows.sales * shop.net_price[which]
    np.add.at(money[left:], (ordered, products), bills * deposit)
    later = money[2 * left : 3 * left + 1]
    later[1:] = flows.left * shop.holding[which]
    due = np.minimum(ordered + shop.pay_after[which] + 1, left)
    np.add.at(later, (due, products), bills * (1 - deposit))
    for row, wait in enumerate(shop.bill_waits, 3):
        rest = bills * (1 - deposit) * (shop.pay_after[which] == wait)
        np.add.at(money[row * left + 1 :], (ordered, products), rest)
    later[-1] += (flows.left * _carrying(shop, left, which)).sum(axis=0)
    later[-1] -= flows.left[-1] * shop.salvage[which]
    return np.array([money[:, group::GROUPS] @ weights[group::GROUPS] for group in range(GROUPS)])
