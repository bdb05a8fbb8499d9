"""The terms of purchase that need whole numbers: minimum orders, packs and price breaks, and a
supplier's order cost, minimum value and free shipping."""

import numpy as np

from sppy_cash.case.schema import Case

# Units by which a solver's answer may miss a whole number.
_DUST = 1e-5
# The share by which it may miss a supplier's minimum value, or free shipping.
_BILL_DUST = 2e-7


def has_lots(case: Case) -> bool:
    strict = {each.name for each in case.suppliers if each.order_cost or each.min_value}
    return any(
        p.min_order or p.pack or p.price_breaks or p.supplier in strict for p in case.products
    )


class Lots:
    """A shop's terms of purchase, as arrays. False for a shop without any.

    An order has the products on its last axis. "By supplier" means by those in `suppliers`.
    """

    def __init__(self, case: Case, supplier: np.ndarray) -> None:
        self._any = has_lots(case)
        self.pack = np.array([product.pack or 0 for product in case.products], float)
        least = np.array([product.min_order or 0.0 for product in case.products])
        # The smallest order above 0 that the rules allow.
        self.least = np.maximum(self._in_packs(least, np.ceil, -_DUST), self.pack)
        self._read_breaks(case)
        self._read_suppliers(case, supplier)
        # Whether a smaller order can cost more, or be refused for its value.
        self.rewards_size = bool(len(self.with_breaks) or self.threshold.any())
        # The integer variables, in the order to branch on: whether to order at all matters most.
        tiers = [f"break{tier + 1}" for tier in range(self.break_units.shape[1])]
        self.variables = ("placed", "ships_free", "ordered", *tiers[::-1], "packs")

    def _read_breaks(self, case: Case) -> None:
        breaks = [product.price_breaks or () for product in case.products]
        self._cost = np.array([product.cost for product in case.products])
        self.with_breaks = np.flatnonzero([len(each) for each in breaks])
        # By product and break: the least allowed order that reaches it, and its cost. A product
        # with fewer breaks is padded with infinite quantities, at its lowest cost.
        units = np.full((len(breaks), max(map(len, breaks))), np.inf)
        self.break_costs = np.repeat(self._cost[:, None], units.shape[1], axis=1)
        for product in self.with_breaks:
            for tier, (quantity, cost) in enumerate(breaks[product]):
                units[product, tier], self.break_costs[product, tier:] = quantity, cost
        listed = np.isfinite(units)
        self.break_units = np.where(listed, self.up(np.where(listed, units, 0).T).T, np.inf)
        self.lowest_cost = np.column_stack([self._cost, self.break_costs])[:, -1]

    def _read_suppliers(self, case: Case, supplier: np.ndarray) -> None:
        strict = np.array([*(bool(s.order_cost or s.min_value) for s in case.suppliers), False])
        # The places in the case of those who have an order cost or a minimum value.
        self.suppliers = np.flatnonzero(np.bincount(supplier[strict[supplier]]))
        self.supplies = supplier == self.suppliers[:, None]  # by supplier and product
        rows = [case.suppliers[place] for place in self.suppliers]
        self.order_cost = np.array([row.order_cost for row in rows], float)
        self.min_value = np.array([row.min_value for row in rows], float)
        free_over = np.array([np.inf if s.free_over is None else s.free_over for s in rows], float)
        # Infinite where no bill waives anything.
        self.free_over = np.where(self.order_cost > 0, free_over, np.inf)
        # The highest bill that changes the terms, or 0.
        self.threshold = np.maximum(self.min_value, np.nan_to_num(self.free_over, posinf=0))
        self._owner, self._members = np.nonzero(self.supplies)
        self._starts = np.searchsorted(self._owner, np.arange(len(rows)))

    def __bool__(self) -> bool:
        return self._any

    def down(self, order: np.ndarray) -> np.ndarray:
        """Return the largest order that each product's own rules allow, up to `order`."""
        if not self:
            return order
        order = self._in_packs(order, np.floor, _DUST)
        allowed = order > np.maximum(self.least - _DUST, _DUST)
        return np.maximum(order, self._lot_reached(order)) * allowed

    def up(self, order: np.ndarray) -> np.ndarray:
        """Return the smallest order that each product's own rules allow, from `order` up."""
        return np.maximum(self._in_packs(order, np.ceil, -_DUST), self.least) * (order > _DUST)

    def accepted(self, order: np.ndarray) -> np.ndarray:
        """Return `down(order)`, less all from a supplier whose minimum value it misses."""
        order = self.down(order)
        if not self.min_value.any():
            return order
        return np.where(self.by_product(~_reaches(self.bills(order), self.min_value)), 0.0, order)

    def least_on_same_terms(self, order: np.ndarray) -> np.ndarray:
        """Return a part of an accepted order that keeps its breaks, minimums and free shipping."""
        bills = self.bills(order)
        needed = np.where(self.ships_free(order), self.threshold, self.min_value)
        share = np.divide(needed, bills, out=np.zeros(bills.shape), where=bills > 0)
        least = np.maximum(order * self.by_product(share), self._lot_reached(order))
        return np.minimum(self.up(least), order)

    def breaks_reached(self, order: np.ndarray) -> np.ndarray:
        """Return by product how many of its price breaks the order reaches."""
        count = np.zeros(order.shape, np.intp)
        for units in self.break_units.T:
            count += order >= units - _DUST
        return count

    def unit_costs(self, order: np.ndarray) -> np.ndarray:
        """Return by product the cost that applies to all units of the order."""
        return self._at_break(order, self._cost, self.break_costs)

    def paid_units(self, order: np.ndarray) -> np.ndarray:
        """Return by product the units that would cost as much as the order, without breaks."""
        return order * (self.unit_costs(order) / self._cost) if len(self.with_breaks) else order

    def bills(self, order: np.ndarray) -> np.ndarray:
        """Return by supplier the goods at the costs that apply, without the order cost."""
        return self.by_supplier(order * self.unit_costs(order))

    def placed(self, order: np.ndarray) -> np.ndarray:
        """Say by supplier whether it gets an order."""
        return self.by_supplier(order) > 0

    def ships_free(self, order: np.ndarray) -> np.ndarray:
        """Say by supplier whether it gets an order, and waives the order cost."""
        return self.placed(order) & _reaches(self.bills(order), self.free_over)

    def charges(self, order: np.ndarray) -> np.ndarray | float:
        """Return the suppliers' fixed costs for the order, less those that it has waived."""
        if not len(self.suppliers):
            return 0.0
        charged = self.placed(order)
        if np.isfinite(self.free_over).any():
            charged &= ~self.ships_free(order)
        return (charged * self.order_cost).sum(axis=-1)

    def by_supplier(self, amounts: np.ndarray) -> np.ndarray:
        """Add amounts by product up by supplier."""
        members = amounts[..., self._members]
        return np.add.reduceat(members, self._starts, axis=-1) if len(self.suppliers) else members

    def by_product(self, figures: np.ndarray) -> np.ndarray:
        """Give each product its supplier's figure, or 0 if that is not in `suppliers`."""
        spread = np.zeros((*figures.shape[:-1], len(self.pack)), figures.dtype)
        spread[..., self._members] = figures[..., self._owner]
        return spread

    def _lot_reached(self, order: np.ndarray) -> np.ndarray:
        """Return the quantity of the last break that the order reaches, or else the least order."""
        return self._at_break(order, self.least, self.break_units)

    def _at_break(self, order: np.ndarray, below: np.ndarray, figures: np.ndarray) -> np.ndarray:
        if not len(self.with_breaks):
            return np.broadcast_to(below, order.shape)
        table = np.column_stack([below, figures])
        return table.take(self.breaks_reached(order) + table.shape[1] * np.arange(len(below)))

    def _in_packs(self, order: np.ndarray, rounding: np.ufunc, slack: float) -> np.ndarray:
        packs = rounding((order + slack) / np.maximum(self.pack, 1))
        return np.where(self.pack > 0, packs * self.pack + 0.0, order)


def _reaches(bills: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    return bills >= thresholds * (1 - _BILL_DUST)
