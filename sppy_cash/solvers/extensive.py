"""The extensive form: the entire tree as one program. It is the yardstick for the other methods."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sppy_cash.clock import OutOfTime
from sppy_cash.model.lot_sizing import tightened
from sppy_cash.model.problem import Problem
from sppy_cash.model.program import Program, build_program
from sppy_cash.model.shop import Shop
from sppy_cash.model.stage import integer_variables
from sppy_cash.solvers.dives.improvement import Improvement
from sppy_cash.solvers.options import MethodOptions
from sppy_cash.solvers.refusals import hindsight_refusal
from sppy_cash.solvers.repair import repair, replay_answer, solution_of, solve_exactly, within_reach
from sppy_cash.solvers.run import Run
from sppy_cash.solvers.solution import (
    HELD_BACK,
    IMPRECISE,
    NoSolventPlan,
    Solution,
    mean_demand_bound,
)
from sppy_cash.solvers.subproblem import Subproblem
from sppy_cash.trees.tree import listed, ordering_nodes

# As a repair the MILP gets this long. Asked for by name, it gets the time limit.
_MILP_SECONDS = 30.0
# Past this many orders, nodes times products, HiGHS seldom closes a MILP in whole numbers.
MOST_MILP_ORDERS = 40
# Up to this many, the entire tree's MILP can beat a method that has stalled.
_MOST_FINISHED_ORDERS = 150


def refuses(shop: Shop, options: MethodOptions) -> None:
    """Refuse nothing: the extensive form takes whatever the equations say."""


def solve(problem: Problem, run: Run) -> Solution:
    if _worth_a_dive(problem):
        _dive(problem, run)
    return run.on_ranks(1, lambda: _solve(problem, run))


def integer_start(problem: Problem, run: Run) -> tuple[Program, np.ndarray | None]:
    """Return the MILP and the first solution that HiGHS gets, so that another solver can race."""
    _dive(problem, run)
    program = tightened(build_program(problem))
    return program, solution_of(program, run.best.moves, run.clock)


def can_finish(problem: Problem) -> bool:
    """Say whether the tree is small enough for `close_gap` to take over from another method."""
    return ordering_nodes(problem.tree) * len(problem.shop.price) <= _MOST_FINISHED_ORDERS


def close_gap(problem: Problem, run: Run, *, unlimited: bool = False) -> None:
    """Solve the tree's MILP for a while, or to the time limit, until it is exact if need be."""
    seconds = math.inf if unlimited else _MILP_SECONDS
    # The sell-out binaries are many, and most plans in whole numbers need none of them.
    gradual = integer_variables(problem.shop) and not run.options.big_m
    began = run.clock.seconds
    for sell_out in (False, True) if gradual else (True,):
        left = run.group.once(lambda: seconds - (run.clock.seconds - began))
        if left <= 0:
            break
        solve_milp(problem, run, run.target_gap / 2, left, big_m=sell_out)
        if run.should_stop(ends_iteration=True):
            break


def solve_milp(problem: Problem, run: Run, gap: float, seconds: float, *, big_m: bool) -> None:
    """Give `run` the plan and the bound of the tree's MILP."""
    clock = run.clock.part(most=seconds)
    start = run.best.moves if integer_variables(problem.shop) else None
    ledger, bound = run.group.once(
        lambda: solve_exactly(problem, clock, gap, big_m=big_m, start=start)
    )
    run.offer(Solution.replayed(ledger, "milp"))
    if bound > -math.inf:
        run.prove(bound, "milp")
    elif run.value == -math.inf:  # Beside a replayed plan, "infeasible" is a wrong status.
        raise NoSolventPlan


def _worth_a_dive(problem: Problem) -> bool:
    shop, orders = problem.shop, ordering_nodes(problem.tree) * len(problem.shop.price)
    return (
        orders > MOST_MILP_ORDERS and bool(integer_variables(shop)) and not hindsight_refusal(shop)
    )


def _dive(problem: Problem, run: Run) -> None:
    """Give `run` the first plan that PH has. HiGHS finds none as good on a large tree."""
    run.prove(mean_demand_bound(problem), "mean demand")
    with suppress(OutOfTime):
        Improvement(replace(problem, tree=listed(problem.tree)), run).start()


def _solve(problem: Problem, run: Run) -> Solution:
    integer, big_m, held_back = bool(integer_variables(problem.shop)), run.options.big_m, False
    if not big_m:
        with suppress(OutOfTime):
            held_back = _solve_lp(problem, run, integer)
    if (big_m or integer or within_reach(problem)) and not (run.closed or run.expired()):
        close_gap(problem, run, unlimited=big_m or integer)
    return run.finish(HELD_BACK if held_back and not integer else IMPRECISE)


def _solve_lp(problem: Problem, run: Run, integer: bool) -> bool:
    """Give `run` the LP's bound and its plan, and say whether the LP holds stock back."""
    subproblem = Subproblem(problem, clock=run.clock)
    answer = subproblem.solve(problem.opening)
    if answer.feasibility_cut:
        raise NoSolventPlan
    run.prove(answer.value, "lp")
    if not integer:
        run.note(cash_prices=subproblem.program.cash_prices(subproblem.lp.duals()))
    run.offer(Solution.replayed(replay_answer(subproblem, answer, problem.opening), "lp"))
    run.should_stop(ends_iteration=True)
    if not integer:
        # Even if that plan is optimal, the repair's first step finds one with less stock.
        slack = max(min(run.target_gap, 1e-6), 1e-9) * problem.shop.scale(answer.value)
        repaired = repair(subproblem, problem.opening, answer.value - slack)
        run.offer(Solution.replayed(repaired, "lp"), slack=slack)
        run.should_stop(ends_iteration=True)
    return subproblem.program.holds_back(answer.values)
