"""What a period's order is chosen from, and its rationing by the price of cash."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sppy_cash.model.replay import due_now
from sppy_cash.model.shop import Shop
from sppy_cash.solvers.catalogue.base_stock import (
    DesiredOrders,
    ration,
)
from sppy_cash.solvers.catalogue.supplier_orders import worth_placing
from sppy_cash.solvers.catalogue.valuation import PeriodPrices

_HALVINGS, _ROUNDS = 7, 3


def paid_for(shop: Shop, terms: PeriodPrices, order: np.ndarray) -> np.ndarray:
    """Return what each path's order has cost by the time of this order and each later one."""
    billed = shop.lots.paid_units(order) @ terms.billed
    return due_now(shop, order)[:, None] + billed + order @ terms.held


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
        return paid_for(self.shop, self.terms, order)

    def gain(self, order: np.ndarray) -> float:
        """Return what one path's order adds, or -inf if it is too dear."""
        paid, terms = self.paid(order)[0], self.terms
        if (paid > self.most[0] + self.shop.tolerance / 2).any():
            return -np.inf
        lots = self.shop.lots
        gain = self.desired.net_gains(order).sum() - (lots.placed(order) * self.forgone).sum()
        gain -= terms.price * np.sum(lots.charges(order))
        return float(gain - terms.highest_rise * max(paid[terms.budget_end] - self.aim[0], 0))

    def rationed(self) -> np.ndarray:
        """Return each path's order at the lowest price of cash at which it fits."""
        terms, lots = self.terms, self.shop.lots
        highest_step = terms.table.price_step_of(terms.highest_rise)

        def fits(order: np.ndarray, price_step: np.ndarray, rows: np.ndarray) -> np.ndarray:
            paid = self.paid(self._with_fixed(order))
            in_share = (paid[:, terms.budget_end] <= self.aim[rows]) | (price_step >= highest_step)
            return in_share & (paid <= self.most[rows] + self.shop.tolerance / 4).all(axis=1)

        halvings = _HALVINGS if self.period else 2 * _HALVINGS
        order = ration(
            self.desired, fits, halvings, _ROUNDS if not self.period else 2 if lots else 1
        )
        order = self._with_fixed(order)
        if len(lots.suppliers) and (order < self.desired.unhindered).any():
            return worth_placing(self.shop, self.desired, order, terms.price, self.forgone)
        return order

    def _with_fixed(self, order: np.ndarray) -> np.ndarray:
        return self.shop.fixed.kept(order) if self.period == 0 and self.shop.fixed else order
