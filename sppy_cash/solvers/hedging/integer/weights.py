"""PH's first weights, from the duals of the whole tree's LP. With them the bundles' LPs add up to
its bound, so their MILPs can only prove less."""

import numpy as np

from sppy_cash.model.program import Program
from sppy_cash.solvers.decomposition.split import Split
from sppy_cash.trees.tree import listed


def hedged_columns(program: Program, depth: int) -> list[np.ndarray]:
    """Return the columns that each node settles, for the root and each level above `depth`. They
    are its own period's late variables, and the next period's early ones."""
    levels, blocks = listed(program.problem.tree).levels, []
    for index, (layer, level) in enumerate(zip(program.layers[:depth], levels, strict=False)):
        eldest = np.unique(level.parent, return_index=True)[1]
        early = layer.columns[eldest, : layer.stage.shared]
        above = program.layers[index - 1]
        blocks.append(
            np.hstack([above.columns[:, above.stage.shared :], early]) if index else early
        )
    return blocks


def weights_from_duals(program: Program, duals: np.ndarray, split: Split) -> np.ndarray:
    """Return PH's first weights by bundle and hedged variable, in money per unit: what the rows
    below the variable's node pay for it on average, less what this bundle's do."""
    tree, depth = listed(program.problem.tree), split.depth
    firsts = np.cumsum([0, 1, *tree.widths])
    owner, place = np.zeros(len(program.gain), np.intp), np.full(len(program.gain), -1)
    for index, (layer, level) in enumerate(zip(program.layers, tree.levels, strict=True)):
        shared = layer.stage.shared
        owner[layer.columns[:, :shared]] = (firsts[index] + level.parent)[:, None]
        owner[layer.columns[:, shared:]] = (firsts[index + 1] + np.arange(len(level)))[:, None]
    blocks = hedged_columns(program, depth)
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


def centred(values: np.ndarray, split: Split, node_sizes: list[int]) -> np.ndarray:
    """Subtract each variable's mean at its node. Only such weights give a bound."""
    parts = np.hsplit(values, np.cumsum(node_sizes)[:-1])
    lineage = np.column_stack([np.zeros(len(split), np.intp), split.lineage])
    for index, nodes in enumerate(lineage.T[: len(parts)]):
        starts = np.unique(nodes, return_index=True)[1]
        total = np.add.reduceat(split.chance[:, None] * parts[index], starts)
        parts[index] = parts[index] - (total / np.bincount(nodes, split.chance)[:, None])[nodes]
    return np.hstack(parts)
