"""A plan that was made for one tree, followed on the demand of another."""

from collections.abc import Sequence

import numpy as np

from sppy_cash.model.replay import Entry, Ledger, final_cash, step
from sppy_cash.model.risk import measure
from sppy_cash.model.shop import Shop
from sppy_cash.trees.distances import nearest_sibling
from sppy_cash.trees.tree import ListedTree


def carry(shop: Shop, home: ListedTree, plan: Ledger, away: ListedTree) -> Ledger:
    """Replay on `away` the plan whose replay on `home` is `plan`.

    The shop keeps a finger on a node of `home`. It orders up to the stock that the plan holds
    there after ordering. Once it has seen the period's demand, it moves to the child with the
    nearest demand, and borrows what the plan borrows there. So no decision looks ahead, and on
    `home` itself this is the plan.
    """
    state, finger = shop.opening[None], np.zeros(1, np.intp)
    entries = []
    for period, (ours, planned, level) in enumerate(
        zip(home.levels, plan.entries, away.levels, strict=True)
    ):
        eldest = np.searchsorted(ours.parent, finger[level.parent])
        finger = nearest_sibling(ours, eldest, level.demand)
        guided = np.where(shop.before_demand, planned.moves[eldest], planned.moves[finger])
        guide = finger if shop.case.conventions.orders_see_demand else eldest
        level_held = shop.supply(planned.state) + planned.sales
        state = state[level.parent]
        moves = shop.decisions.changed(guided, order=level_held[guide] - shop.supply(state))
        entries.append(step(shop, period, state, moves, level.demand))
        state = entries[-1].state
    value = measure(shop, final_cash(shop, state), away.levels[-1].probability)
    return Ledger(tuple(entries), value, max(float(entry.shortfall.max()) for entry in entries))


def shortfall_probability(tree: ListedTree, entries: Sequence[Entry]) -> float:
    """The chance that a replay runs out of cash in any period."""
    short = np.zeros(1, bool)
    for level, entry in zip(tree.levels, entries, strict=True):
        short = short[level.parent] | (entry.shortfall > 0)
    return min(float(tree.levels[-1].probability @ short), 1.0)
