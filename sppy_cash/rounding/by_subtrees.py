"""Whole units on a tree that is too large for one LP. Benders' cuts choose, and a solve checks."""

import math
from copy import deepcopy

import numpy as np

from sppy_cash import ranks
from sppy_cash.clock import Clock, OutOfTime
from sppy_cash.model.problem import Problem
from sppy_cash.rounding.unit_search import UnitSearch
from sppy_cash.solvers.benders import method as benders
from sppy_cash.solvers.benders.master import Master
from sppy_cash.solvers.cuts import SubtreeCuts
from sppy_cash.solvers.decomposition.split import Split
from sppy_cash.solvers.run import Run
from sppy_cash.solvers.solution import NoSolventPlan

_MOST_ORDERS_TRIED = 5


def round_by_subtrees(
    problem: Problem, exact: np.ndarray, cuts: SubtreeCuts | None, gap: float, clock: Clock
) -> tuple[np.ndarray, float] | None:
    """The first moves, and the value of a plan that starts with them. Call it on all ranks."""
    group, run = ranks.current(), Run(problem, gap, clock, all_moves=False)
    known = group.once(lambda: deepcopy(cuts)) or benders.solve(problem, run).cuts
    if known is None:
        return None

    def choose() -> np.ndarray | None:
        master = Master(Split(problem.tree, known.depth), known.futures, run)
        try:
            best = UnitSearch(master.lp, exact).run()
        except OutOfTime:
            return None
        return None if best is None else best.moves

    for _ in range(_MOST_ORDERS_TRIED):
        if (moves := group.once(choose)) is None:
            break
        rest = problem.starting_with(moves)
        try:
            pinned = benders.solve(rest, Run(rest, gap, clock, all_moves=False), known)
        except NoSolventPlan:
            continue  # The cuts now rule these units out.
        return (pinned.opening_moves[0][0], pinned.value) if math.isfinite(pinned.value) else None
    return None
