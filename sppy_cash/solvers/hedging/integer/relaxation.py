"""The first weights in whole numbers, from the duals of the tightened LP.

With them the bundles' LPs add up to the LP's bound, so their MILPs can only prove less. A large
tree's LP is solved in parts, each under the weights of a coarse tree, which the ranks share out.
"""

import math
from dataclasses import replace

import numpy as np

from sppy_cash.model.lot_sizing import tightened
from sppy_cash.model.problem import Problem
from sppy_cash.model.program import build_program
from sppy_cash.solvers.decomposition.balancing import map_jobs
from sppy_cash.solvers.decomposition.split import Split, depth_with
from sppy_cash.solvers.hedging.coarse import coarse_start
from sppy_cash.solvers.hedging.weights import settled_columns, weights_from_duals
from sppy_cash.solvers.highs import Lp
from sppy_cash.solvers.run import Run
from sppy_cash.solvers.solution import NoSolventPlan

# The simplex takes a second or two for this many, and ten times as long for three times as many.
_MOST_CELLS = 4000


def relaxed_start(problem: Problem, split: Split, run: Run) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the bound, the weights in money per unit, and the prices of cash."""
    # One period has no coarse tree.
    if problem.cells <= _MOST_CELLS or len(problem.tree.widths) == 1:
        found, chance = [run.once(lambda: _solve(problem, split.depth, run, 0, 0.0))], np.ones(1)
    else:
        depth = min(depth_with(problem.tree, problem.cells / _MOST_CELLS), split.depth)
        parts = Split(problem.tree, depth)
        start, chance = run.once(lambda: coarse_start(problem, parts, run.clock)), parts.chance
        if start is None:
            raise NoSolventPlan

        def solve_part(part: int) -> tuple[float, np.ndarray, np.ndarray]:
            own = replace(problem, tree=parts.bundle_tree(part))
            return _solve(own, split.depth, run, depth, start[0][part])

        found = map_jobs(run.group, solve_part, range(len(parts)), [1] * len(parts))
    bounds, weights, prices = zip(*found, strict=True)
    if -math.inf in bounds:
        raise NoSolventPlan
    return float(chance @ bounds), np.vstack(weights), chance @ np.array(prices)


def _solve(
    problem: Problem, depth: int, run: Run, priced: int, weights: np.ndarray | float
) -> tuple[float, np.ndarray, np.ndarray]:
    """Solve the LP with weights on its first `priced` levels, and pass them on to its bundles."""
    program = tightened(build_program(problem))
    columns = np.hstack(settled_columns(program, priced))[0] if priced else np.empty(0, np.intp)
    program.gain[columns] -= weights
    lp = Lp(program, run.clock)
    if not lp.solve():
        return -math.inf, np.empty(0), np.empty(0)
    own = weights_from_duals(program, duals := lp.duals(), Split(problem.tree, depth))
    own[:, : len(columns)] += weights
    return lp.objective, own, program.cash_prices(duals)
