"""The extensive form: the whole tree as one LP. It is the yardstick for the other methods."""

import math
from contextlib import suppress

import numpy as np

from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Ledger
from sppy_cash.solvers.controls import Controls, OutOfTime
from sppy_cash.solvers.repair import repair, replay_answer, solve_exactly, within_reach
from sppy_cash.solvers.solution import (
    HELD_BACK,
    IMPRECISE,
    NoSolventPlan,
    Solution,
    believable,
    closed,
    on_first_rank,
    relative_gap,
)
from sppy_cash.solvers.subproblem import Subproblem

# As a repair the MILP gets this long. Asked for by name, it gets the time limit.
_MILP_SECONDS = 30.0


@on_first_rank
def solve_extensive(problem: Problem, controls: Controls) -> Solution:
    shop = problem.shop
    best: Ledger | None = None
    bound, value, held_back = math.inf, -math.inf, False
    solving = bound_from = plan_from = "lp"

    def offer(ledger: Ledger | None, allowance: float = 0.0) -> None:
        nonlocal best, value, plan_from
        if ledger is not None and ledger.shortfall == 0 and ledger.value > value - allowance:
            best, value, plan_from = ledger, ledger.value, solving
        if math.isfinite(bound):
            controls.record(len(controls.log), bound, value, relative_gap(shop, value, bound))

    if not controls.options.big_m:
        with suppress(OutOfTime):
            subproblem = Subproblem(problem, clock=controls.clock)
            answer = subproblem.solve(problem.opening)
            if answer.feasibility_cut:
                raise NoSolventPlan
            bound, held_back = answer.value, subproblem.program.holds_back(answer.values)
            offer(replay_answer(subproblem, answer, problem.opening))
            # Even if that plan is optimal, the repair's first step finds one with less stock.
            allowance = max(min(controls.gap, 1e-6), 1e-9) * shop.scale(bound)
            if not shop.lots:
                offer(repair(subproblem, problem.opening, bound - allowance), allowance)

    wanted = controls.options.big_m or bool(shop.lots) or within_reach(problem)
    if wanted and not closed(shop, value, bound, controls.gap) and not controls.clock.expired:
        seconds = math.inf if controls.options.big_m or shop.lots else _MILP_SECONDS
        solving = "milp"
        # The sell-out binaries are many, and most plans need none of them.
        for big_m in (False, True)[controls.options.big_m or not shop.lots :]:
            ledger, exact_bound = solve_exactly(
                problem, controls.clock, controls.gap / 2, seconds, big_m=big_m
            )
            if exact_bound == -np.inf and best is None:
                raise NoSolventPlan
            if exact_bound < bound and believable(shop, value, exact_bound):
                bound, bound_from = exact_bound, solving
            offer(ledger)
            if closed(shop, value, bound, controls.gap) or controls.clock.expired:
                break

    why = HELD_BACK if held_back and not shop.lots else IMPRECISE
    moves = best.moves if best else ()
    stopped = controls.clock.expired or why
    return Solution(
        bound, value, moves[:2], moves, stopped, bound_from=bound_from, plan_from=plan_from
    )
