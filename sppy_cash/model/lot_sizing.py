"""Inequalities that hold for every plan in whole numbers, and tighten a tree's LP.

Those of lot sizing (Barany, Van Roy and Wolsey, 1984), here for lost sales, stop the LP from paying
a sliver of an order's cost. The others put a node's own demand in the place of a big M.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sppy_cash.model.program import Matrix, Program
from sppy_cash.trees.tree import listed

# Later periods' rows would be long, and their chords flat.
_LONGEST_CHORD = 8
# The rows `weights @ x[columns] <= limit`, with a row of each array for each node.
_Rows = tuple[np.ndarray, np.ndarray, np.ndarray | float]


def tightened(program: Program, longest: int = 2, *, by_break: bool = True) -> Program:
    """Return the program with the inequalities added, for up to `longest` periods at a time.

    Those `by_break` lower the bound much, but make the LP two or three times as slow.
    """
    blocks = [*_lot_sizing(program, longest, by_break), *_own_buyers_first(program)]
    blocks += _repayment(program)
    return _with_rows(program, blocks) if blocks else program


def _lot_sizing(program: Program, longest: int, by_break: bool) -> Iterator[_Rows]:
    """Yield the (l, S) inequalities: sales in up to `longest` periods along a path are at most the
    stock before them, and the demand that follows each order which is placed."""
    shop, layers = program.problem.shop, program.layers
    levels = listed(program.problem.tree).levels
    for product, (places, units, switches) in _covers(program, by_break):
        lead = shop.lead[product]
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
                    layers[first - lead].columns[placing][:, places],
                ]
                weights += [np.ones(len(nodes)), -units - np.outer(to_come, switches)]
                nodes = levels[first].parent[nodes]
                before = stocks[first][nodes]
                row_weights = np.column_stack([*weights, -weights[0]])
                yield np.column_stack([*columns, before]), row_weights, 0.0


def _own_buyers_first(program: Program) -> Iterator[_Rows]:
    """Yield that a product with substitutes meets all its demand, unless it is short."""
    sources = np.unique(program.problem.shop.substitution.source).tolist()
    for layer, level in zip(program.layers, listed(program.problem.tree).levels, strict=True):
        for product in sources:
            places = [layer.stage.names.index((name, product)) for name in ("sales", "short")]
            demand = level.demand[:, product]
            yield layer.columns[:, places], -np.column_stack([np.ones(len(level)), demand]), -demand


def _repayment(program: Program) -> Iterator[_Rows]:
    """Yield that the platform keeps its share until the advance is cleared, which it then stays.

    All that it has kept is the smaller of the debt and its share of all sales. The chord of that,
    up to the most that a path can sell, is a floor.
    """
    shop, first = program.problem.shop, program.layers[0]
    if "advance_owed" not in shop.states:
        return
    taken = first.columns[:, first.stage.find("advance")]
    growth = np.full(taken.shape[1], 1 + shop.advance_fee)
    on_offer = float(program.upper[taken[0]] @ growth)
    most_owed = shop.position(program.problem.opening).advance_owed + on_offer
    # By node, along its path: the columns of what was sold and kept, and the most of the share.
    sold_so_far, kept_so_far = np.empty((2, 1, 0), np.intp)
    most_so_far, earlier = np.zeros(1), None
    levels = listed(program.problem.tree).levels
    for depth, (layer, level) in enumerate(zip(program.layers, levels, strict=True), 1):
        stage, ones = layer.stage, np.ones((len(level), 1))
        places = stage.find("sales", "extra")
        shares = shop.advance_share * shop.net_price[[stage.names[place][1] for place in places]]
        buyers = level.demand + shop.substitution.redirected(level.demand)
        most, sold = shop.advance_share * buyers @ shop.net_price, layer.columns[:, places]
        kept, cleared = (layer.columns[:, stage.find(name)] for name in ("kept", "cleared"))
        yield np.hstack([sold, kept, cleared]), np.column_stack([ones * shares, -ones, -most]), 0.0
        if earlier is not None:
            yield np.hstack([earlier[level.parent], cleared]), np.hstack([ones, -ones]), 0.0
            taken = taken[level.parent]
        earlier = cleared
        if depth > _LONGEST_CHORD:
            continue
        sold_so_far = np.hstack([sold_so_far[level.parent], sold])
        kept_so_far = np.hstack([kept_so_far[level.parent], kept])
        most_so_far = most_so_far[level.parent] + most
        slope = most_owed / np.maximum(most_so_far, most_owed + shop.tolerance)
        weights = [np.outer(slope, np.tile(shares, depth)), -ones.repeat(depth, 1), ones * growth]
        yield np.hstack([sold_so_far, kept_so_far, taken]), np.hstack(weights), on_offer
        out_of_reach = np.maximum(most_owed - most_so_far - shop.tolerance, 0)
        yield np.hstack([cleared, taken]), np.column_stack([out_of_reach, ones * growth]), on_offer


def _covers(program: Program, by_break: bool) -> Iterator[tuple[int, tuple[np.ndarray, ...]]]:
    """Yield for each product the ways to limit how much of a demand `d` one order can meet, as the
    places of variables, their weights, and their further weights for each unit of `d`."""
    names, lots = program.layers[0].stage.names, program.problem.shop.lots
    for product, quantities in enumerate(lots.break_units):
        suppliers = [("placed", int(row.argmax())) for row in lots.supplies if row[product]]
        # All of it, if the product is ordered at all.
        ways = [[(name, 0, 1)] for name in [("ordered", product), *suppliers] if name in names][:1]
        # Or what is bought before some break, and all of it if that break is reached.
        terms = [(("order", product), 1, 0)]
        for tier in range(np.isfinite(quantities).sum() if by_break else 0, 0, -1):
            terms += [((f"at_break{tier}", product), -1, 0), ((f"break{tier}", product), 0, 1)]
            ways.append(terms.copy())
        for way in ways:
            yield product, tuple(np.array([(names.index(x), *rest) for x, *rest in way]).T)


def _with_rows(program: Program, blocks: list[_Rows]) -> Program:
    # A row without weights says nothing, and could not be scaled.
    blocks = [
        (columns[used], weights[used], np.broadcast_to(limit, len(columns))[used])
        for columns, weights, limit in blocks
        for used in [weights.any(axis=1)]
    ]
    old = program.matrix
    by_block = (np.full(*columns.shape) for columns, _, _ in blocks)
    lengths = np.concatenate([np.empty(0, np.intp), *by_block])
    matrix = Matrix(
        np.append(old.starts, old.starts[-1] + lengths.cumsum()),
        np.concatenate([old.columns, *(columns.ravel() for columns, _, _ in blocks)]),
        np.concatenate([old.values, *(weights.ravel() for _, weights, _ in blocks)]),
    )
    return replace(
        program,
        matrix=matrix,
        row_lower=np.append(program.row_lower, np.full(len(lengths), -np.inf)),
        row_upper=np.hstack([program.row_upper, *(limit for _, _, limit in blocks)]),
    )
