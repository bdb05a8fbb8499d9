"""One problem, solved by one method: what is done before and after any of them."""

import math
from dataclasses import replace

import numpy as np

from sppy_cash import ranks
from sppy_cash.clock import Clock
from sppy_cash.errors import InputError, SolverError, SppyCashError
from sppy_cash.model.problem import Problem
from sppy_cash.model.ranges import peak_demand
from sppy_cash.model.replay import Moves
from sppy_cash.model.risk import measured
from sppy_cash.model.shop import Shop
from sppy_cash.solvers.fallback import fallback_plan
from sppy_cash.solvers.registry import METHODS, Method
from sppy_cash.solvers.run import Run
from sppy_cash.solvers.solution import Solution, mean_demand_bound

_WIDEST_RATIO = 1e6


def solve_problem(
    problem: Problem, method: str, gap: float = 1e-3, clock: Clock | None = None
) -> Solution:
    """Solve with default options and no log, as a step of another task."""
    return drive(METHODS[method], problem, Run(problem, gap, clock))


def drive(method: Method, problem: Problem, run: Run) -> Solution:
    """Return a plan with a finite bound. Raises `NoSolventPlan` if there is proof of none."""
    quick_bound = math.inf if problem.forecast else mean_demand_bound(problem)
    run.adopt(method.solve(problem, run))
    if run.value == -math.inf:
        fallback = run.group.once(lambda: fallback_plan(problem, run.clock))
        if not run.offer(fallback if method.plans_on == "tree" else replace(fallback, moves=None)):
            raise _no_plan(method, run)
    if problem.shop.risk_weight and not problem.start:
        run.adopt(_at_best_threshold(problem, run.best))
    if not (run.closed and run.best.bound_from == "weights"):  # What PH reports is its own.
        run.prove(quick_bound, "mean demand")
    return run.solution()


def _no_plan(method: Method, run: Run) -> SppyCashError:
    if run.shop.limits and not run.expired():
        # An LP can meet a limit on stock or cash by turning customers away, and no shop can.
        return InputError(
            f"constraints: {method.title} found no plan that keeps them. Loosen them, or use "
            "--method ef with --big-m, which is exact."
        )
    return SolverError(
        f"{method.title} stopped before it found a solvent plan: {run.best.stopped}. "
        "Allow more time, add a little initial cash, or try another method."
    )


def _at_best_threshold(problem: Problem, solution: Solution) -> Solution:
    """Move the threshold to the value at risk. With every node's moves, the CVaR is then exact."""
    found = ranks.current().once(
        lambda: measured(problem, solution.moves) if solution.moves else None
    )
    if found is None:
        return solution
    value, mean, threshold = found

    def retargeted(plan: tuple[Moves, ...]) -> tuple[Moves, ...]:
        return (problem.shop.decisions.changed(plan[0], threshold=threshold), *plan[1:])

    return replace(
        solution,
        value=value,
        mean=mean,
        opening_moves=retargeted(solution.opening_moves),
        moves=solution.moves and retargeted(solution.moves),
    )


def explain_failure(shop: Shop, failure: SolverError) -> SppyCashError:
    """Return an input error if the case's figures are too far apart, and else a solver error."""
    sizes = {
        "cash.initial": abs(shop.case.cash.initial),
        "cash.minimum": shop.case.cash.minimum,
        "cash.one_off": np.abs(shop.one_off).max(),
        "cash.overhead": max(shop.overheads),
        "cash.receivables": sum(shop.case.cash.receivables),
        "cash.payables": sum(shop.case.cash.payables),
    }
    for index, peak in enumerate(peak_demand(shop).max(axis=0)):
        sizes[f"products[{index}].price times its demand"] = shop.price[index] * peak
        sizes[f"products[{index}].cost times its demand"] = shop.cost[index] * peak
    keys = [key for key in sizes if sizes[key] > 0]
    amounts = np.array([sizes[key] for key in keys] or [1.0])
    if amounts.max() <= _WIDEST_RATIO * amounts.min():
        return SolverError(f"{failure} Try another method, or change the initial cash a little.")
    return InputError(
        f"{keys[amounts.argmin()]} is {amounts.min():.3g}, and {keys[amounts.argmax()]} is "
        f"{amounts.max():.3g}: the solver lost its accuracy between them. Check both, and bring "
        f"them within a factor of {_WIDEST_RATIO:,.0f}, or leave out what is too small to matter."
    )
