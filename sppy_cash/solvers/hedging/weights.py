"""PH's weights: which variables they price, and how an LP's duals give them."""

import numpy as np

from sppy_cash.model.equations import chosen
from sppy_cash.model.program import Program
from sppy_cash.solvers.decomposition.split import Split
from sppy_cash.solvers.solution import Weights
from sppy_cash.trees.tree import listed


def settled_columns(program: Program, depth: int, *, chosen_only: bool = False) -> list[np.ndarray]:
    """Return the columns that each node settles, for the root and each level above `depth`. They
    are its own period's late variables, and the next period's early ones."""
    levels, blocks = listed(program.problem.tree).levels, []
    late = np.empty((1, 0), np.intp)
    for layer, level in zip(program.layers[:depth], levels, strict=False):
        stage, eldest = layer.stage, np.unique(level.parent, return_index=True)[1]
        every = np.arange(len(stage.names))
        places = stage.find(*chosen(program.problem.shop)) if chosen_only else every
        blocks.append(np.hstack([late, layer.columns[eldest][:, places[places < stage.shared]]]))
        late = layer.columns[:, places[places >= stage.shared]]
    return blocks


def along_paths(blocks: list[np.ndarray], split: Split) -> np.ndarray:
    """Return by bundle the entries of its ancestors, from blocks that have a row for each node."""
    return np.hstack([block[nodes] for block, nodes in zip(blocks, _ancestors(split), strict=True)])


class Hedged:
    """The variables of one bundle's program on which the bundles must agree."""

    def __init__(self, program: Program, depth: int, *, chosen_only: bool) -> None:
        blocks = settled_columns(program, depth, chosen_only=chosen_only)
        self.sizes = [block.shape[1] for block in blocks]  # at the root, then at each later node
        self.columns = np.hstack(blocks)[0]
        names = {
            column: (period, *name)
            for period, layer in enumerate(program.layers[:depth], 1)
            for column, name in zip(layer.columns[0].tolist(), layer.stage.names, strict=True)
        }
        self.labels = [names[column] for column in self.columns.tolist()]  # period, name, product
        # Money per unit. Counted in money, one rho suits every variable.
        self.worth = program.problem.shop.money_unit / program.size[self.columns]
        shop = program.problem.shop
        for place, (_, name, product) in enumerate(self.labels):
            if name == "packs":
                self.worth[place] = shop.lots.pack[product] * shop.price[product]
            elif program.integer[self.columns[place]]:
                least = 0.0 if product is None else shop.lots.least[product] * shop.price[product]
                self.worth[place] = max(least, shop.revenue / 10)

    def reported(self, weights: np.ndarray, split: Split) -> Weights:
        level = np.repeat(np.arange(split.depth), self.sizes)
        return Weights(split.top, self.labels, level, weights * self.worth)


def weights_from_duals(program: Program, duals: np.ndarray, split: Split) -> np.ndarray:
    """Return weights by bundle and settled variable, in money per unit: what the rows below the
    variable's node pay for it on average, less what this bundle's do."""
    tree, depth = listed(program.problem.tree), split.depth
    firsts = np.cumsum([0, 1, *tree.widths])
    owner, place = np.zeros(len(program.gain), np.intp), np.full(len(program.gain), -1)
    for index, (layer, level) in enumerate(zip(program.layers, tree.levels, strict=True)):
        shared = layer.stage.shared
        owner[layer.columns[:, :shared]] = (firsts[index] + level.parent)[:, None]
        owner[layer.columns[:, shared:]] = (firsts[index + 1] + np.arange(len(level)))[:, None]
    blocks = settled_columns(program, depth)
    ends = np.cumsum([0, *(block.shape[1] for block in blocks)])
    for block, start in zip(blocks, ends, strict=False):
        place[block] = start + np.arange(block.shape[1])

    # A row belongs to the deepest node that it speaks of, and rows below the cut to their bundle.
    bundle, stands_for = np.arange(len(split)), [np.arange(firsts[depth + 1])]
    for level in tree.levels[depth:]:
        bundle = bundle[level.parent]
        stands_for.append(firsts[depth] + bundle)
    matrix, lengths = program.matrix, np.diff(program.matrix.starts)
    node = np.concatenate(stands_for)[
        np.maximum.reduceat(owner[matrix.columns], matrix.starts[:-1])
    ]
    hedged = place[matrix.columns] >= 0
    paid = np.zeros((firsts[depth + 1], ends[-1]))
    np.add.at(
        paid,
        (node.repeat(lengths)[hedged], place[matrix.columns[hedged]]),
        (duals.repeat(lengths) * matrix.values)[hedged],
    )
    along = sum(
        paid[first + nodes] / level.probability[nodes, None]
        for first, nodes, level in zip(firsts[1:], split.lineage.T, tree.levels, strict=False)
    )
    return -centred(np.asarray(along), split, np.diff(ends).tolist())


def folded(
    weights: np.ndarray, settled: np.ndarray, bundle: Program, onto: np.ndarray
) -> np.ndarray:
    """Return weights on the columns `onto` that price a plan as `weights` on `settled` do.

    Each other variable, such as the stock, is defined by an equation in those before it.
    """
    matrix, by_column = bundle.matrix, np.zeros((len(weights), settled.max() + 1))
    by_column[:, settled] = weights
    follows = np.zeros(len(bundle.gain), bool)
    follows[np.setdiff1d(settled, onto)] = True
    last = np.maximum.reduceat(matrix.columns, matrix.starts[:-1])
    for row in np.flatnonzero((bundle.row_lower == bundle.row_upper) & follows[last])[::-1]:
        entries = slice(*matrix.starts[row : row + 2])
        columns, values = matrix.columns[entries], matrix.values[entries]
        by_column[:, columns] -= np.outer(
            by_column[:, last[row]], values / values[columns.argmax()]
        )
    return by_column[:, onto]


def centred(values: np.ndarray, split: Split, sizes: list[int]) -> np.ndarray:
    """Subtract each variable's mean at its node. Only such weights give a bound."""
    parts = np.hsplit(values, np.cumsum(sizes)[:-1])
    for index, nodes in enumerate(_ancestors(split)):
        starts = np.unique(nodes, return_index=True)[1]
        total = np.add.reduceat(split.chance[:, None] * parts[index], starts)
        parts[index] = parts[index] - (total / np.bincount(nodes, split.chance)[:, None])[nodes]
    return np.hstack(parts)


def _ancestors(split: Split) -> np.ndarray:
    """Return each bundle's node at the root, and at each level above the cut."""
    return np.vstack([np.zeros(len(split), np.intp), split.lineage.T[:-1]])
