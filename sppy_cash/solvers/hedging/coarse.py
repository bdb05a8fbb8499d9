"""PH's first weights and consensus, from the LP of a much smaller tree."""

from dataclasses import replace

import numpy as np

from sppy_cash.clock import Clock
from sppy_cash.model.lot_sizing import tightened
from sppy_cash.model.problem import Problem
from sppy_cash.model.program import build_program
from sppy_cash.solvers.decomposition.split import Split
from sppy_cash.solvers.hedging.weights import (
    along_paths,
    settled_columns,
    weights_from_duals,
)
from sppy_cash.solvers.highs import Lp

# Branching for a period or two below the cut teaches the start what caution is worth.
_LEVELS_BELOW = 2
# One rank solves it while the others wait, so it stays small, also beside the tree itself.
_MOST_CELLS, _MOST_SHARE = 36_000, 0.25
# To branch below the cut is worth less than to give each bundle weights of its own.
_CELLS_BELOW, _SHARE_BELOW = 9_000, 0.01


def coarse_start(
    problem: Problem, split: Split, clock: Clock
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the weights and the values of each bundle's settled variables, in their own units, or
    None if no coarse tree gives them.

    The coarse tree keeps the top, and below each of its nodes one scenario of mean demand.
    """
    if len(problem.tree.widths) == 1:
        return None
    branching = _branching_periods(problem, split.depth)
    tree = Split(problem.tree, branching).mean_value_tree()
    program = tightened(build_program(replace(problem, tree=tree)))
    coarse, lp = Split(tree, split.depth), Lp(program, clock)
    if not lp.solve():
        return None
    stand_in = split.lineage[:, min(branching, split.depth) - 1]
    columns = along_paths(settled_columns(program, split.depth), coarse)[stand_in]
    return weights_from_duals(program, lp.duals(), coarse)[stand_in], lp.values()[columns]


def _branching_periods(problem: Problem, depth: int) -> int:
    widths, cells = problem.tree.widths, problem.cells
    for periods in range(min(depth + _LEVELS_BELOW, len(widths) - 1), 1, -1):
        nodes = sum(widths[:periods]) + widths[periods - 1] * (len(widths) - periods)
        worthwhile = max(_CELLS_BELOW, _SHARE_BELOW * cells) if periods > depth else cells
        if nodes * len(problem.shop.price) <= min(worthwhile, _MOST_CELLS, _MOST_SHARE * cells):
            return periods
    return 1
