"""Why a line of today's order differs from what its demand alone would call for."""

from collections.abc import Iterator

import numpy as np

from sppy_cash.model.shop import Shop
from sppy_cash.policies.suppliers import WITHIN_REACH, closed_ahead, next_break
from sppy_cash.words import quantity

FOR_CASH, FIXED = "cut, as cash is short", "fixed by you"
# Two orders within this share of each other differ by no more than a plan's own noise.
_NOISE = 0.03

Reasons = Iterator[tuple[np.ndarray, str]]  # the products that each holds for, and its words


def order_reasons(
    shop: Shop, order: np.ndarray, needed: np.ndarray | None, cash_is_short: bool
) -> dict[str, str]:
    """Return the reasons by product, for those whose order a rule has shaped.

    `needed` is the order without breaks, minimums, free shipping, closures and a lack of cash.
    Where it is not known, a line is only told which terms it just meets.
    """
    lots, reached = shop.lots, shop.lots.breaks_reached(order)
    at_break = np.column_stack([0 * order, lots.break_units])[np.arange(len(order)), reached]
    if needed is None:
        found = list(_just_met(shop, order, at_break))
    else:
        found = [*_raised(shop, order, needed, at_break), *_cut(shop, order, needed, cash_is_short)]
    unexplained = (order > 0) & ~np.any([holds for holds, _ in found], axis=0)
    smallest = (lots.least > lots.pack) & (order < lots.least + shop.step)
    found.append((unexplained & smallest, "the minimum order"))
    upcoming = next_break(shop, order)
    found.append((upcoming <= WITHIN_REACH * order, "another {lacking} would reach a price break"))
    more = np.ceil((at_break - (order if needed is None else needed)) / shop.step) * shop.step
    figures = {"more": more, "lacking": upcoming - order, "pack": lots.pack, "least": lots.least}
    said: dict[int, list[str]] = {}
    for holds, words in found:
        for i in np.flatnonzero(holds).tolist():
            own = {name: quantity(each[i]) for name, each in figures.items()}
            said.setdefault(i, []).append(words.format(**own))
    said |= {i: [FIXED] for i in np.flatnonzero(shop.fixed.lines).tolist()}
    return {shop.names[i]: "; ".join(said[i]) for i in sorted(said)}


def _raised(shop: Shop, order: np.ndarray, needed: np.ndarray, at_break: np.ndarray) -> Reasons:
    lots, in_lots = shop.lots, shop.lots.up(needed)
    for_break = lots.breaks_reached(order) > lots.breaks_reached(in_lots)
    yield for_break & (needed > 0), "{more} more reach the price break"
    yield for_break & (needed == 0), "enough to reach the price break"
    in_one_lot = _above(shop, order, needed) & np.isclose(order, in_lots)
    smallest = in_one_lot & np.isclose(order, lots.least) & (lots.least > lots.pack)
    yield smallest, "topped up to the minimum order of {least}"
    yield in_one_lot & ~smallest & (lots.pack > 0), "rounded to packs of {pack}"

    # The rest is measured from what those reasons explain already.
    base = np.maximum(in_lots, at_break)
    more, near = order > base + shop.step / 2, _just_reaches(shop, order, lots.threshold)
    for_free = lots.by_product(lots.ships_free(order) & ~lots.ships_free(base) & near)
    too_small = lots.bills(base) < lots.min_value
    for_minimum = lots.by_product(too_small & _just_reaches(shop, order, lots.min_value))
    yield more & for_minimum, "topped up to the supplier's minimum"
    yield more & for_free & ~for_minimum, "topped up for free shipping"

    more = _above(shop, order, base) & ~for_free & ~for_minimum
    closes = closed_ahead(shop)[0] > 0
    yield (more | (needed == 0) & (order > 0)) & closes, "ordered early, before the closure"
    beyond = lots.by_product(lots.ships_free(order) & ~lots.ships_free(base))
    yield more & ~closes & beyond, "topped up for free shipping"
    yield (
        more & ~closes & ~beyond & lots.by_product(too_small),
        "raised past the supplier's minimum",
    )


def _cut(shop: Shop, order: np.ndarray, needed: np.ndarray, cash_is_short: bool) -> Reasons:
    lots, less = shop.lots, _above(shop, needed, order)
    refused = lots.by_product(~lots.placed(order) & (lots.bills(needed) < lots.min_value))
    under_least = (order == 0) & (needed < lots.least)
    causes = (
        (shop.closed[0, shop.supplier], "the supplier is closed"),
        (refused, "waits, as the bill is under the supplier's minimum"),
        (under_least, "waits, as fewer than {least} are needed"),
        (np.isclose(order, lots.down(needed)) & (lots.pack > 0), "rounded to packs of {pack}"),
        # Free shipping may itself be why less is ordered: it spares a shop large batches.
        (cash_is_short & ~lots.by_product(lots.ships_free(order)), FOR_CASH),
    )
    for holds, words in causes:
        yield less & holds, words
        less = less & ~holds


def _just_met(shop: Shop, order: np.ndarray, at_break: np.ndarray) -> Reasons:
    lots, ordered = shop.lots, order > 0
    yield shop.closed[0, shop.supplier], "the supplier is closed"
    yield (at_break > 0) & (order < at_break + shop.step), "just reaches the price break"
    minimum = _just_reaches(shop, order, lots.min_value)
    yield ordered & lots.by_product(minimum), "the bill just reaches the supplier's minimum"
    free = lots.ships_free(order) & _just_reaches(shop, order, lots.threshold) & ~minimum
    yield ordered & lots.by_product(free), "the bill just reaches free shipping"
    yield ordered & (closed_ahead(shop)[0] > 0), "the last order before the closure"


def _above(shop: Shop, larger: np.ndarray, smaller: np.ndarray) -> np.ndarray:
    return larger - smaller > np.maximum(_NOISE * smaller, 0.99 * shop.step)


def _just_reaches(shop: Shop, order: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """Say by supplier whether its bill would be under the amount with a lot less of each line."""
    lots = shop.lots
    less = np.maximum(order - np.maximum(lots.pack, shop.step), 0) * lots.unit_costs(order)
    return lots.placed(order) & (lots.by_supplier(less) < (1 + _NOISE) * amounts)
