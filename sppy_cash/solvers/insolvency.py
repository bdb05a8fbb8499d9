"""Why a case has no solvent plan: the period that fails, and the cash that would cure it."""

import math
from bisect import bisect_left
from dataclasses import replace

import numpy as np

from sppy_cash.errors import InsolventError
from sppy_cash.model.declaration import CASH
from sppy_cash.model.problem import Problem
from sppy_cash.solvers.controls import Clock
from sppy_cash.solvers.repair import repair, replay_answer, solve_exactly, within_reach
from sppy_cash.solvers.solution import lean_chain
from sppy_cash.solvers.subproblem import TIE_BREAK, Subproblem

_MOST_CELLS = 60_000
_MILP_SECONDS = 5.0


def diagnose(problem: Problem) -> InsolventError:
    products = len(problem.shop.price)
    periods = len(problem.tree.widths)
    fitting = sum(cells * products <= _MOST_CELLS for cells in _running(problem.tree.widths))
    exact = fitting == periods or len(problem.tree.widths) == 1
    # The lowest demand everywhere is worse than any scenario, so what cures it cures the tree.
    lean = lean_chain(problem)

    def fails(depth: int) -> bool:
        tree = problem.tree if depth <= max(fitting, 1) else lean.tree
        return not _has_solvent_plan(replace(problem, tree=tree.top(depth)))

    period = min(bisect_left(range(1, periods + 1), True, key=fails) + 1, periods)
    needed = math.ceil(100 * least_cash(problem if exact else lean) - 1e-6) / 100
    have = problem.opening[CASH]
    return InsolventError(
        f"no plan is solvent: whatever is ordered or borrowed, cash runs out at the start of "
        f"period {period} when demand is low. Initial cash of {needed:,.2f} "
        f"({needed - have:,.2f} more) would cure it{'' if exact else ', and less might'}: "
        f"try --set cash.initial={needed:.2f}, or lower the overhead.",
        period,
        needed,
    )


def least_cash(problem: Problem) -> float:
    """The least opening cash, from the present one up, for which a solvent plan was replayed."""
    subproblem = Subproblem(problem)
    state = problem.opening.copy()
    margin = subproblem.margin(state, floor=state[CASH])
    state[CASH] -= margin.height if margin else 0.0
    if repair(subproblem, state, target=-np.finfo(float).max) is None:
        # The LP's minimum leans on holding stock back. Add what its replay lacks.
        while missing := replay_answer(
            subproblem, subproblem.solve(state, TIE_BREAK), state
        ).shortfall:
            state[CASH] += max(missing, 1e-3 * state[CASH])
    return float(state[CASH])


def _has_solvent_plan(problem: Problem) -> bool:
    subproblem = Subproblem(problem)
    if subproblem.solve(problem.opening).margin:
        return False
    if repair(subproblem, problem.opening, target=-np.finfo(float).max) or not within_reach(
        problem
    ):
        return True
    return solve_exactly(problem, Clock(), 1.0, _MILP_SECONDS)[1] > -np.inf


def _running(widths: tuple[int, ...]) -> list[int]:
    return [sum(widths[: depth + 1]) for depth in range(len(widths))]
