"""The terms of purchase of `lots.py`, in Pyomo. Each variable has a product for its index, and a
supplier goes by the first of its products."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sppy_cash.model.late_pyomo import pyo
from sppy_cash.model.shop import Shop

# An order that pays the cost before a break stays this many units under it. Otherwise it could
# pay the higher cost at the break itself, to reach a supplier's minimum value.
_UNDER_BREAK = 1e-4


@dataclass(frozen=True)
class Purchase:
    """The terms that stand for the methods of `Lots` with the same names."""

    paid_units: list[Any]
    placed: list[Any]
    charges: Any


def add_lots(block: Any, shop: Shop, most: np.ndarray) -> Purchase:
    """Put the terms of purchase on `block.order`, which `most` limits."""
    lots = shop.lots
    packed = np.flatnonzero(lots.pack).tolist()
    block.packs = pyo.Var(
        packed,
        domain=pyo.NonNegativeIntegers,
        bounds=lambda _, i: (0, round(most[i] / lots.pack[i])),
        initialize=0,
    )
    block.in_packs = pyo.Constraint(
        packed, rule=lambda b, i: b.order[i] == lots.pack[i] * b.packs[i]
    )

    limited = np.flatnonzero(lots.least > lots.pack).tolist()
    block.ordered = pyo.Var(limited, domain=pyo.Binary, initialize=0)
    block.at_least = pyo.Constraint(
        limited, rule=lambda b, i: b.order[i] >= lots.least[i] * b.ordered[i]
    )
    block.or_none = pyo.Constraint(limited, rule=lambda b, i: b.order[i] <= most[i] * b.ordered[i])

    firsts = lots.supplies.argmax(axis=1).tolist()
    block.placed = pyo.Var(firsts, domain=pyo.Binary, initialize=0)
    placed = {int(i): block.placed[firsts[s]] for s, i in np.argwhere(lots.supplies)}

    def charged(b: Any, i: int) -> Any:
        return (b.ordered[i] if i in b.ordered else b.order[i] / (most[i] or 1)) <= placed[i]

    block.charged = pyo.Constraint(list(placed), rule=charged)
    paid_units = list(block.order.values())
    if len(lots.with_breaks):
        paid_units = _add_breaks(block, shop, most, placed | dict(block.ordered.items()))
    charges = sum(float(x) * block.placed[i] for i, x in zip(firsts, lots.order_cost, strict=True))
    if lots.threshold.any():
        charges -= _add_thresholds(block, shop, firsts, paid_units)
    return Purchase(paid_units, [block.placed[first] for first in firsts], charges)


def settled_by(shop: Shop, order: np.ndarray) -> dict[str, np.ndarray]:
    """Return by name the binaries that an order settles, and that an LP would use to pay less."""
    lots, reached = shop.lots, shop.lots.breaks_reached(order)
    values = {"placed": lots.placed(order)}
    if (waives := np.isfinite(lots.free_over)).any():
        values["ships_free"] = lots.ships_free(order)[waives]
    for tier, units in enumerate(lots.break_units.T, 1):
        values[f"break{tier}"] = reached[np.isfinite(units)] == tier
    return values


def _add_breaks(block: Any, shop: Shop, most: np.ndarray, switch: dict[int, Any]) -> list[Any]:
    """Split each order among its costs, of which a binary picks one, and return the paid units.

    `switch` has, for some products, the binary without which they cannot be ordered.
    """
    lots, products = shop.lots, shop.lots.with_breaks.tolist()
    under = lots.break_units - np.maximum(lots.pack, _UNDER_BREAK)[:, None]
    tops = np.minimum(np.column_stack([under.clip(0), most]), most[:, None])
    paid_units = list(block.order.values())
    rest = {i: block.order[i] for i in products}
    at_list = {i: switch.get(i, 1) for i in products}
    for tier, (units, costs) in enumerate(
        zip(lots.break_units.T, lots.break_costs.T, strict=True), 1
    ):
        some = np.flatnonzero(np.isfinite(units)).tolist()
        reached = pyo.Var(some, domain=pyo.Binary, initialize=0)
        bought = pyo.Var(some, bounds=(0, None), initialize=0)
        above, below = pyo.Constraint(some), pyo.Constraint(some)
        for name, part in {"": reached, "at_": bought, "from_": above, "top_": below}.items():
            block.add_component(f"{name}break{tier}", part)
        for i in some:
            top = float(tops[i, tier])
            if units[i] > top:
                reached[i].setub(0)
            above[i] = bought[i] >= min(float(units[i]), top) * reached[i]
            below[i] = bought[i] <= top * reached[i]
            rest[i], at_list[i] = rest[i] - bought[i], at_list[i] - reached[i]
            paid_units[i] = paid_units[i] - float(1 - costs[i] / shop.cost[i]) * bought[i]
    least = np.where(lots.least > lots.pack, lots.least, 0).tolist()
    block.one_cost = pyo.Constraint(products, rule=lambda _, i: at_list[i] >= 0)
    block.from_list = pyo.Constraint(products, rule=lambda _, i: rest[i] >= least[i] * at_list[i])
    block.top_list = pyo.Constraint(
        products, rule=lambda _, i: rest[i] <= float(tops[i, 0]) * at_list[i]
    )
    return paid_units


def _add_thresholds(block: Any, shop: Shop, firsts: list[int], paid_units: list[Any]) -> Any:
    """Add the suppliers' minimum values and free shipping, and return the order costs waived."""
    lots, waived = shop.lots, 0.0
    waiving = [firsts[s] for s in np.flatnonzero(np.isfinite(lots.free_over))]
    block.ships_free = pyo.Var(waiving, domain=pyo.Binary, initialize=0)
    block.free_if_placed = pyo.Constraint(waiving, rule=lambda b, i: b.ships_free[i] <= b.placed[i])
    block.large_enough = pyo.Constraint([firsts[s] for s in np.flatnonzero(lots.threshold)])
    for s, first in enumerate(firsts):
        needed = float(lots.min_value[s]) * block.placed[first]
        if first in block.ships_free:
            needed += float(lots.threshold[s] - lots.min_value[s]) * block.ships_free[first]
            waived += float(lots.order_cost[s]) * block.ships_free[first]
        if lots.threshold[s]:
            members = np.flatnonzero(lots.supplies[s])
            bill = sum(float(shop.cost[i]) * paid_units[i] for i in members)
            block.large_enough[first] = bill >= needed
    return waived
