"""Whole units on a tree that is too large for one LP. Benders' cuts choose, and a solve checks."""

import math
from copy import deepcopy
from dataclasses import replace

import numpy as np

from sppy_cash import ranks
from sppy_cash.model.problem import Problem
from sppy_cash.rounding.unit_search import UnitSearch
from sppy_cash.solvers.benders.master import Master
from sppy_cash.solvers.benders.method import solve_benders
from sppy_cash.solvers.controls import Controls, OutOfTime
from sppy_cash.solvers.cuts import SubtreeCuts
from sppy_cash.solvers.decomposition.split import Split
from sppy_cash.solvers.solution import NoSolventPlan

_MOST_ORDERS_TRIED = 5


def round_by_subtrees(
    problem: Problem, exact: np.ndarray, cuts: SubtreeCuts | None, controls: Controls
) -> tuple[np.ndarray, float] | None:
    """The first moves, and the value of a plan that starts with them. Call it on all ranks."""
    group = ranks.current()
    known = group.once(lambda: deepcopy(cuts)) or solve_benders(problem, controls).cuts
    if known is None:
        return None

    def choose() -> np.ndarray | None:
        master = Master(problem, Split(problem.tree, known.depth), known.futures, controls)
        try:
            best = UnitSearch(master.lp, exact).run()
        except OutOfTime:
            return None
        return None if best is None else best.moves

    for _ in range(_MOST_ORDERS_TRIED):
        if (moves := group.once(choose)) is None:
            break
        try:
            pinned = solve_benders(problem.starting_with(moves), replace(controls, log=[]), known)
        except NoSolventPlan:
            continue  # The cuts now rule these units out.
        return (pinned.opening_moves[0][0], pinned.value) if math.isfinite(pinned.value) else None
    return None
