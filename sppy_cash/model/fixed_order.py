"""The lines of today's order that the owner has fixed."""

import math
from typing import NoReturn

import numpy as np

from sppy_cash.case.record import closures
from sppy_cash.case.schema import Case, Product
from sppy_cash.errors import InputError
from sppy_cash.model.lots import Lots
from sppy_cash.words import counted, typed


class FixedOrder:
    """The case's `fixed_order`s as arrays by product. False for a shop without any.

    Raises `InputError` for a quantity that the supplier would not take.
    """

    def __init__(self, case: Case, lots: Lots) -> None:
        self._lots, products = lots, case.products
        self.lines = np.array([p.fixed_order is not None for p in products])
        self.units = self.least = np.array([p.fixed_order or 0.0 for p in products])
        self._any = bool(self.lines.any())
        # By supplier in `Lots.suppliers`: whether it is sure to get an order.
        self.placed = lots.placed(self.units)
        if not self.units.any():
            return
        suppliers = zip(case.suppliers, closures(case, 1)[0], strict=True)
        closed = {each.name for each, is_closed in suppliers if is_closed}
        for i in np.flatnonzero(self.units):
            _check_line(case, products[i], closed)
        # The cheapest order that was found with these lines in it and all minimum values met.
        self.least = self.units.copy()
        for supplier in np.flatnonzero(self.placed & ~lots.placed(lots.accepted(self.units))):
            self._top_up(case, int(supplier))

    def __bool__(self) -> bool:
        return self._any

    def kept(self, order: np.ndarray) -> np.ndarray:
        """Return the order as suppliers take it, with the fixed lines in it. Where those would miss
        a minimum value, other lines of that supplier are raised."""
        lots, order = self._lots, np.where(self.lines, self.units, self._lots.down(order))
        for mended in (np.maximum(order, self.least), self.least):
            refused = self.placed & ~lots.placed(lots.accepted(order))
            order = np.where(lots.by_product(refused), mended, order)
        return lots.accepted(order)

    def _top_up(self, case: Case, supplier: int) -> None:
        """Add to `least` the one line that reaches the supplier's minimum value most cheaply."""
        lots, minimum = self._lots, self._lots.min_value[supplier]
        own, bill = lots.supplies[supplier], lots.bills(self.units)[supplier]
        step = np.array([p.step or 1.0 for p in case.products])
        # A price break lowers the bill, so the units are counted at each of the costs.
        costs = np.vstack([lots.unit_costs(0 * step), lots.break_costs.T])
        lacking = minimum - bill + self.units * lots.unit_costs(self.units)
        options = lots.up(np.ceil((lacking / costs / step).round(9)) * step)
        bills = options * lots.unit_costs(options)
        enough = bills >= lacking * (1 - 1e-9)
        free = own & ~self.lines & [_arrives(case, p) for p in case.products]
        if free.any():
            cheapest = np.where(enough & free, bills, np.inf).argmin()
            self.least[cheapest % len(step)] = options.flat[cheapest]
            return
        i = int(np.argmax(own * self.units))
        cure = f"Fix {typed(options[enough[:, i], i].min())}"
        cure += " or 0" if np.count_nonzero(own * self.units) == 1 else ""
        _refuse(
            case.products[i],
            f"{case.products[i].supplier} takes no order under {minimum:,.2f}, and this one would "
            f"come to {bill:,.2f}. {cure} instead.",
        )


def without_fixed_order(case: Case) -> Case:
    if all(product.fixed_order is None for product in case.products):
        return case
    products = tuple(each.model_copy(update={"fixed_order": None}) for each in case.products)
    return case.model_copy(update={"products": products})


def _arrives(case: Case, product: Product) -> bool:
    return case.demand.goes_on or product.lead_time < case.periods


def _check_line(case: Case, product: Product, closed: set[str]) -> None:
    units, lot = product.fixed_order or 0.0, product.pack or product.step or 1
    if product.supplier in closed:
        _refuse(product, f"{product.supplier} is closed today. Fix 0, or change its closures.")
    if not _arrives(case, product):
        _refuse(
            product,
            f"it would arrive after the plan's {counted(case.periods, 'period')}. Fix 0, or plan "
            f"further ahead with --periods {product.lead_time + 1}.",
        )
    least = math.ceil(round((product.min_order or 0) / lot, 6)) * lot
    below, above = (way(round(units / lot, 6)) * lot for way in (math.floor, math.ceil))
    if below == above >= least:
        return
    rule = f"it comes in packs of {lot}" if product.pack else "it is ordered in whole units"
    if lot < 1:
        rule = f"it is ordered in steps of {typed(lot)}"
    if below < least and (product.min_order or 0) > units:
        rule = f"its minimum order is {typed(least)}"
    allowed = (below if below >= least else 0, max(above, least))
    nearest, other = sorted(allowed, key=lambda x: abs(x - units))
    _refuse(product, f"{rule}. Fix {typed(nearest)} or {typed(other)} instead.")


def _refuse(product: Product, problem: str) -> NoReturn:
    units = typed(product.fixed_order or 0)
    raise InputError(f"you cannot order {units} of {product.name}: {problem}")
