"""A tree's nodes as the rows of a table, numbered period by period."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sppy_cash.trees.tree import Level, ListedTree


def node_table(tree: ListedTree) -> pd.DataFrame:
    """Return a row per node: node, parent (missing in period 1), period, probability."""
    starts = np.cumsum([-1, 1, *tree.widths])
    parent = np.concatenate([level.parent + starts[t] for t, level in enumerate(tree.levels)])
    return pd.DataFrame(
        {
            "node": np.arange(len(parent)),
            "parent": pd.Series(parent, dtype="Int64").mask(parent < 0),
            "period": np.repeat(np.arange(1, len(tree.levels) + 1), tree.widths),
            "probability": np.concatenate([level.probability for level in tree.levels]),
        }
    )


def product_table(
    tree: ListedTree, products: Sequence[str], **columns: Sequence[np.ndarray]
) -> pd.DataFrame:
    """Return a row per node and product. Each of `columns` is given by period, node and product."""
    nodes = node_table(tree)
    table = nodes.loc[nodes.index.repeat(len(products))].reset_index(drop=True)
    figures = {name: np.vstack(periods).ravel() for name, periods in columns.items()}
    return table.assign(product=list(products) * len(nodes), **figures)


def tree_of(nodes: pd.DataFrame, demand: np.ndarray) -> ListedTree:
    """Rebuild the tree that `node_table` listed, given its demand by node and product."""
    levels, first = [], 0
    for _, rows in nodes.groupby("period"):
        parent = rows["parent"].fillna(0).to_numpy(np.intp) - first
        levels.append(Level(parent, rows["probability"].to_numpy(float), demand[rows.index]))
        first = rows.index[0]
    return ListedTree(tuple(levels))
