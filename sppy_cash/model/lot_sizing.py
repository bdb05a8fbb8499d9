"""Lot-sizing inequalities (Barany, Van Roy and Wolsey, 1984), for lost sales on a tree.

They hold for every plan in whole numbers, and stop the LP from paying a sliver of an order's cost.
"""

from dataclasses import replace

import numpy as np

from sppy_cash.model.program import Matrix, Program
from sppy_cash.trees.tree import listed


def tightened(program: Program, longest: int = 2) -> Program:
    """Add the (l, S) inequalities: sales in up to `longest` periods along a path are at most the
    stock before them, and the demand that follows each order which is placed."""
    shop, layers = program.problem.shop, program.layers
    levels = listed(program.problem.tree).levels
    blocks = []
    for product, lead in enumerate(shop.lead):
        if (switch := _switch(program, product)) is None:
            continue
        sales, stock = (layers[0].stage.names.index((name, product)) for name in ("sales", "stock"))
        # By period and node before it, the column of its opening stock.
        opening = program.opening[shop.states.place("stock")][[product]]
        stocks = [opening, *(layer.columns[:, stock] for layer in layers)]
        booked = len(shop.case.products[product].on_order)
        for last in range(len(levels)):
            nodes, to_come = np.arange(len(levels[last])), 0.0
            columns, weights = [], []
            for first in range(last, max(last - longest, max(lead, booked) - 1), -1):
                to_come = to_come + levels[first].demand[nodes, product]
                placing = nodes
                for level in range(first, first - lead, -1):
                    placing = levels[level].parent[placing]
                columns += [
                    layers[first].columns[nodes, sales],
                    layers[first - lead].columns[placing, switch],
                ]
                weights += [np.ones(len(nodes)), -to_come]
                nodes = levels[first].parent[nodes]
                before = stocks[first][nodes]
                row_weights = np.column_stack([*weights, -weights[0]])
                blocks.append((np.column_stack([*columns, before]), row_weights))
    return _with_rows(program, blocks) if blocks else program


def _switch(program: Program, product: int) -> int | None:
    """Return the place of the variable that is at least 1 if the product is ordered, else 0."""
    names, lots = program.layers[0].stage.names, program.problem.shop.lots
    suppliers = [("placed", int(row.argmax())) for row in lots.supplies if row[product]]
    candidates = [("ordered", product), *suppliers]
    return next((names.index(name) for name in candidates if name in names), None)


def _with_rows(program: Program, blocks: list[tuple[np.ndarray, np.ndarray]]) -> Program:
    """Return the program with the rows `weights @ x[columns] <= 0` added."""
    old = program.matrix
    by_block = (np.full(*columns.shape) for columns, _ in blocks)
    lengths = np.concatenate([np.empty(0, np.intp), *by_block])
    matrix = Matrix(
        np.append(old.starts, old.starts[-1] + lengths.cumsum()),
        np.concatenate([old.columns, *(columns.ravel() for columns, _ in blocks)]),
        np.concatenate([old.values, *(weights.ravel() for _, weights in blocks)]),
    )
    return replace(
        program,
        matrix=matrix,
        row_lower=np.append(program.row_lower, np.full(len(lengths), -np.inf)),
        row_upper=np.append(program.row_upper, np.zeros(len(lengths))),
    )
