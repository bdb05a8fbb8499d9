"""The rules that need whole numbers: minimum orders, packs, and a cost for each order placed."""

import numpy as np

from sppy_cash.case.schema import Case

# Units by which a solver's answer may miss a whole number.
_DUST = 1e-5


def has_lots(case: Case) -> bool:
    charging = {supplier.name for supplier in case.suppliers if supplier.order_cost}
    return any(p.min_order or p.pack or p.supplier in charging for p in case.products)


class Lots:
    """A shop's lot rules, as arrays by product. False for a shop without any."""

    # Their integer variables, in the order to branch on: whether to order at all matters most.
    VARIABLES = ("placed", "ordered", "packs")

    def __init__(self, case: Case, supplier: np.ndarray) -> None:
        self._any = has_lots(case)
        self.pack = np.array([product.pack or 0 for product in case.products], float)
        least = np.array([product.min_order or 0.0 for product in case.products])
        # The smallest order above 0 that the rules allow.
        self.least = np.maximum(self._in_packs(least, np.ceil, -_DUST), self.pack)
        charges = np.array([*(each.order_cost for each in case.suppliers), 0.0])
        charging = np.flatnonzero(np.bincount(supplier[charges[supplier] > 0]))
        # By supplier that charges for an order: the charge, and whether each product is its.
        self.order_cost, self.supplies = charges[charging], supplier == charging[:, None]

    def __bool__(self) -> bool:
        return self._any

    def down(self, order: np.ndarray) -> np.ndarray:
        """Return the largest order that the rules allow, up to `order`."""
        if not self:
            return order
        order = self._in_packs(order, np.floor, _DUST)
        allowed = order > np.maximum(self.least - _DUST, _DUST)
        return np.maximum(order, self.least) * allowed

    def up(self, order: np.ndarray) -> np.ndarray:
        """Return the smallest order that the rules allow, from `order` up."""
        return np.maximum(self._in_packs(order, np.ceil, -_DUST), self.least) * (order > _DUST)

    def charges(self, order: np.ndarray) -> np.ndarray | float:
        """Return the suppliers' fixed costs for the order."""
        return ((order > 0) @ self.supplies.T) @ self.order_cost if len(self.order_cost) else 0.0

    def _in_packs(self, order: np.ndarray, rounding: np.ufunc, slack: float) -> np.ndarray:
        packs = rounding((order + slack) / np.maximum(self.pack, 1))
        return np.where(self.pack > 0, packs * self.pack + 0.0, order)
