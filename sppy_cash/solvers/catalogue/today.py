"""Today's order: a MILP on the model's own period, with the policy's values for what follows."""

from typing import Any

import numpy as np

from sppy_cash.clock import Clock
from sppy_cash.model.equations import PeriodTerms, add_ordering
from sppy_cash.model.late_pyomo import pyo
from sppy_cash.model.replay import Moves
from sppy_cash.solvers.catalogue.base_stock import PRICE_STEPS
from sppy_cash.solvers.catalogue.choice import Choice
from sppy_cash.solvers.catalogue.policy import CataloguePolicy
from sppy_cash.solvers.pyomo_milp import maximise

# Rationing by price is within one lot of the best order, which a larger shop hardly notices.
_MOST_WITHOUT_LOTS = 60
_MOST_PRODUCTS = 1000
_QUANTITIES = 8
_GAP, _NODES, _SECONDS = 2e-4, 300, 15.0


def todays_moves(policy: CataloguePolicy, clock: Clock) -> Moves:
    """Return the first period's moves. A program is needed only where the products interact."""
    shop = policy.shop
    choice = policy.choice(0, shop.opening[None], policy.start())
    rationed = choice.rationed()
    moves = shop.decisions.write(1, order=rationed, **choice.financing)
    most = _MOST_PRODUCTS if shop.lots else _MOST_WITHOUT_LOTS * bool(len(choice.desired.bulky))
    interact = shop.lots.threshold.any() or (rationed != choice.desired.unhindered).any()
    if not interact or len(shop.price) > most or clock.expired:
        return moves
    order = _solve(policy, choice, clock.part(0.3, most=_SECONDS))
    if order is None or choice.gain(order) <= choice.gain(rationed):
        return moves
    return shop.decisions.changed(moves, order=order)


def _solve(policy: CataloguePolicy, choice: Choice, clock: Clock) -> np.ndarray | None:
    shop, desired, terms = policy.shop, choice.desired, choice.terms
    products, quantities = range(len(shop.price)), _quantities(choice)
    gains = desired.gain(quantities[:, None], np.arange(len(shop.price)))[:, 0]

    model = pyo.ConcreteModel()
    before = shop.position(shop.opening.astype(object))
    ordering = add_ordering(model, shop, PeriodTerms.of(shop, 0), before, quantities.max(axis=0))
    for name, amount in choice.financing.items():
        if name in shop.decisions:
            model.component(name).bounds = (float(np.max(amount)),) * 2

    # A product's gain is linear between its quantities, and the first of them is not 0.
    points = [(i, k) for i in products for k in np.unique(quantities[:, i], return_index=True)[1]]
    model.mix = pyo.Var(points, bounds=(0, 1))
    model.any = pyo.Var(products, domain=pyo.Binary)
    model.units = pyo.Var(products, domain=pyo.NonNegativeIntegers)
    model.links = pyo.ConstraintList()
    own: list[list[int]] = [[] for _ in products]
    for i, k in points:
        own[i].append(k)
    # Other orders are rounded down afterwards, which loses next to nothing.
    counted = shop.lots.by_product(shop.lots.threshold > 0)
    counted[desired.bulky] = counted[shop.lots.with_breaks] = True
    counted &= shop.lots.pack == 0
    for i in products:
        model.links.add(sum(model.mix[i, k] for k in own[i]) == model.any[i])
        model.links.add(sum(quantities[k, i] * model.mix[i, k] for k in own[i]) == model.order[i])
        if counted[i]:
            model.links.add(model.order[i] == shop.step[i] * model.units[i])

    def paid_by(wait: int) -> Any:
        held = sum(wait * float(shop.holding[i]) * model.order[i] for i in products)
        return ordering.due_now + sum(ordering.billed[:wait]) + held

    for wait, most in enumerate(choice.most[0]):
        if not isinstance(paid := paid_by(wait), int | float):
            model.links.add(paid <= float(most))
    model.beyond_share = pyo.Var(bounds=(0, None))
    model.links.add(paid_by(terms.budget_end) - model.beyond_share <= float(choice.aim[0]))

    value = sum(gains[k, i] * model.mix[i, k] for i, k in points)
    value -= terms.price * ordering.due_now + terms.highest_rise * model.beyond_share
    value -= sum(
        price * bill
        for price, bill in zip(terms.bill_prices.tolist(), ordering.billed, strict=False)
    )
    value -= sum(float(x) * model.order[i] for i, x in enumerate(terms.surcharge))
    for placed, forgone in zip(ordering.placed, choice.forgone[0].tolist(), strict=True):
        value -= forgone * placed
    if not maximise(model, value, shop.money_unit, _GAP, _NODES, clock):
        return None
    order = np.array([model.order[i].value for i in products])
    return shop.lots.accepted(desired.down(order + 1e-4 * shop.step)[None])


def _quantities(choice: Choice) -> np.ndarray:
    """Return some allowed orders above 0, by point and product."""
    desired, path = choice.desired, np.zeros(1, int)
    most = np.maximum(desired.alone[0], desired.least)
    even = np.linspace(desired.least, most, _QUANTITIES)
    # The gain bends most among the orders that prices of cash call for.
    steps = PRICE_STEPS * np.geomspace(0.01, 0.7, _QUANTITIES)
    priced = [desired.at(np.array([step]), path)[0] for step in steps]
    points, lots = [*even, *priced, most], choice.shop.lots
    if lots.rewards_size:
        points += [
            np.where(np.isfinite(units), desired.up(np.nan_to_num(units, posinf=0)), most)
            for units in lots.break_units.T
        ]
        # A threshold may call for as much more as would reach it alone.
        more = lots.by_product(lots.threshold) / lots.lowest_cost
        extras = np.outer(2.0 ** np.arange(-2, 5), choice.terms.mean)
        points += [desired.up(most + np.minimum(extra, more)) for extra in extras]
        points.append(desired.unhindered[0])
    fixed = choice.shop.fixed
    allowed = np.where(fixed.lines, fixed.units, desired.down(np.vstack(points)))
    return np.maximum(allowed, desired.least)
