"""A plan as two tables: its orders by node and product, and its cash by node."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Moves
from sppy_cash.model.shop import Shop
from sppy_cash.trees.tree import ListedTree, listed

if TYPE_CHECKING:
    import pandas as pd

Tables = tuple["pd.DataFrame", "pd.DataFrame"]

# Each decision has a column, of its own name unless it stands here.
_TITLES = {"borrow": "borrowed"}


def node_tables(problem: Problem, plan: Sequence[Moves]) -> Tables:
    from sppy_cash.trees.nodes import node_table, product_table

    shop, tree = problem.shop, listed(problem.tree)
    entries = problem.replay(plan).entries
    closing = [shop.position(entry.state) for entry in entries]
    moves = [shop.decisions.read(entry.moves) for entry in entries]
    by_product, by_node = {}, {}
    for each in shop.decisions.quantities:
        if each.used:
            parts = [getattr(level, each.name) for level in moves]
            if each.single:
                by_node[_TITLES.get(each.name, each.name)] = np.concatenate(parts)
            else:
                by_product[each.name] = parts
    orders = product_table(
        tree,
        shop.case.product_names,
        **by_product,
        **({"arrived": [entry.arrived for entry in entries]} if "on_order" in shop.states else {}),
        demand=[level.demand for level in tree.levels],
        sales=[entry.sales for entry in entries],
        **({"substituted": [entry.substituted for entry in entries]} if shop.substitution else {}),
        stock=[position.stock for position in closing],
    )
    paid = np.concatenate([entry.paid for entry in entries])
    if "advance_owed" in shop.states:
        by_node["kept"] = np.concatenate([entry.kept for entry in entries])
        by_node["advance_owed"] = np.concatenate([position.advance_owed for position in closing])
    if shop.one_off.any():
        by_node["one_off"] = shop.one_off[problem.start :].repeat(tree.widths)
    cash = node_table(tree).assign(
        **by_node,
        received=np.concatenate([entry.received for entry in entries]),
        **({"paid": paid} if _pays_more(shop) else {}),
        cash=np.concatenate([position.cash for position in closing]),
    )
    return _without_dust(orders, shop), _without_dust(cash, shop)


def _pays_more(shop: Shop) -> bool:
    """Say whether a period can end with other payments than the overhead."""
    owes = shop.credit_limit or shop.term_limit or shop.case.cash.payables
    return bool(owes or shop.holding.any() or len(shop.bill_waits))


def tabled_moves(shop: Shop, tables: Tables) -> list[Moves]:
    """Return the decisions that `node_tables` listed."""
    orders, cash = tables
    columns = {
        each.name: cash[_TITLES.get(each.name, each.name)].to_numpy(float)
        if each.single
        else orders[each.name].to_numpy(float).reshape(len(cash), -1)
        for each in shop.decisions.quantities
        if each.used
    }
    starts = np.flatnonzero(np.diff(cash["period"])) + 1
    return np.split(shop.decisions.write(len(cash), **columns), starts)


def tabled_tree(tables: Tables) -> ListedTree:
    """Return the tree that `node_tables` listed."""
    from sppy_cash.trees.nodes import tree_of

    orders, cash = tables
    return tree_of(cash, orders["demand"].to_numpy(float).reshape(len(cash), -1))


def _without_dust(table: "pd.DataFrame", shop: Shop) -> "pd.DataFrame":
    """Zero tiny negatives: cash spent to the last cent comes out as -1e-12, printed as -0.00."""
    for name in table.select_dtypes("float"):
        table[name] = table[name].mask(table[name].between(-shop.tolerance, 0), 0.0)
    return table
