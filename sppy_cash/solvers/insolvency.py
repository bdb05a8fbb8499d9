"""Proof that no plan is solvent, the period that fails, and the cash that would cure it."""

import math
from bisect import bisect_left
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sppy_cash.clock import Clock, OutOfTime
from sppy_cash.errors import InsolventError, LostAccuracy
from sppy_cash.model.declaration import CASH
from sppy_cash.model.problem import Problem
from sppy_cash.model.robust import build_robust, lowest_demand
from sppy_cash.model.stage import integer_variables
from sppy_cash.ranks import Ranks
from sppy_cash.solvers.highs import Lp
from sppy_cash.solvers.repair import repair, replay_answer, solve_exactly, within_reach
from sppy_cash.solvers.sddp.training import Trainer
from sppy_cash.solvers.solution import NoSolventPlan
from sppy_cash.solvers.solvency import Guard, cash_floor, provable
from sppy_cash.solvers.subproblem import TIE_BREAK, Subproblem
from sppy_cash.trees.tree import AnyTree, FullTree, ListedTree, MarkovTree

_MOST_CELLS = 60_000
_MILP_SECONDS = 5.0
# The quick answers hold too, so sharper ones are not worth a longer wait.
_MOST_SECONDS = 20.0


def rule_out(problem: Problem, clock: Clock, *, search: bool) -> None:
    """Raise `NoSolventPlan` if the tree's worst path has none. With `search`, also try the paths
    that are worst only for the orders placed on the way."""
    with suppress(OutOfTime, LostAccuracy):
        if _lacks(_worst_path(problem), clock) > 0:
            raise NoSolventPlan
        if search and not problem.shop.limits and not isinstance(problem.tree, ListedTree):
            slot = clock.part(most=_MOST_SECONDS)
            if Guard(problem, slot).opening_surplus() < -problem.shop.tolerance / 2:
                _search(problem, slot)


def diagnose(problem: Problem, clock: Clock | None = None) -> InsolventError:
    """Return the error that explains an insolvency. Quick answers are sharpened if time allows."""
    clock = (clock or Clock()).overtime().part(most=_MOST_SECONDS)
    have, worst = problem.opening[CASH], _worst_path(problem)
    if problem.shop.limits:
        return _under_constraints(problem, worst, clock)
    periods, first = len(problem.tree.widths), False
    at_least, needed = have + _lacks(worst, None), _enough_for_lowest_demand(problem)
    period = _first_failure(worst, periods, None)
    with suppress(OutOfTime, LostAccuracy):
        if provable(problem.shop):
            needed = min(needed, have - Guard(problem, clock).opening_surplus())
        period, first = _first_failure(problem, period, clock), True
        if needed > at_least + problem.shop.tolerance and problem.cells <= _MOST_CELLS:
            at_least = have + _lacks(problem, clock)
            needed = min(needed, _least_cash(problem, clock))
    exact = needed <= at_least + problem.shop.tolerance
    # The next cent above: with nothing to spare, a plan would hang on the solver's rounding.
    needed = math.ceil(100 * (max(needed, have) + problem.shop.tolerance)) / 100
    floor = problem.shop.case.cash.minimum > 0
    return InsolventError(
        "no plan is solvent: whatever is ordered or borrowed, cash "
        f"{'falls under cash.minimum' if floor else 'runs out'} {'at' if first else 'by'} the "
        f"start of period {period}{' when demand is low' if period > 1 else ''}. Initial cash of "
        f"{needed:,.2f} ({needed - have:,.2f} more) would cure it"
        f"{'' if exact else ', and less might'}: try --set cash.initial={needed:.2f}, or lower the "
        f"{'minimum' if floor else 'overhead'}.",
        period,
        needed,
    )


def _under_constraints(problem: Problem, worst: Problem, clock: Clock) -> InsolventError:
    """Explain a failure under constraints. More cash need not be a cure, so none is named."""
    period = _first_failure(worst, len(problem.tree.widths), None)
    with suppress(OutOfTime, LostAccuracy):
        period = _first_failure(problem, period, clock)
    return InsolventError(
        f"no plan keeps the constraints and stays solvent: one or the other fails by period "
        f"{period}. Loosen the constraints, or solve without them to see whether cash is lacking.",
        period,
        math.nan,
    )


def _search(problem: Problem, clock: Clock) -> None:
    Trainer(problem, np.random.default_rng(0), clock).search_for_insolvency(Ranks())


def _worst_path(problem: Problem) -> Problem:
    """Return the problem on the path that always takes the branch of least profit margin."""
    shop, state, path = problem.shop, 0, []
    margin = np.maximum(shop.net_price - shop.cost, 1e-3 * shop.price)
    for depth in range(len(problem.tree.widths)):
        fork = problem.tree.fork(depth, state)
        branch = np.argmin(fork.demand @ margin)
        state = int(fork.leads_to[branch])
        path.append(fork.demand[branch])
    return replace(problem, tree=ListedTree.chain(np.array(path)))


def _lacks(problem: Problem, clock: Clock | None) -> float:
    """Return the cash that the LP lacks, or 0 if it is feasible."""
    cut = Subproblem(problem, clock=clock).feasibility_cut(problem.opening, problem.opening[CASH])
    return -cut.value if cut and cut.value < -problem.shop.tolerance / 4 else 0.0


def _enough_for_lowest_demand(problem: Problem) -> float:
    """Return opening cash that keeps a plan solvent on every path, in whole packs if need be."""
    program = build_robust(problem, lowest_demand(problem))
    cash, lp = program.opening[[CASH]], Lp(program, integer=True)
    lp.set_bounds(cash, np.array([cash_floor(problem.shop)]), np.array([np.inf]))
    lp.set_gain(cash, -np.ones(1))
    if integer_variables(problem.shop):
        lp.clock = Clock(1.0)
        values = lp.branch_and_bound(1e-3).values
    else:
        values = lp.values() if lp.solve() else None
    if values is None:
        start = problem.shop.position(problem.opening)
        upkeep = problem.shop.supply(problem.opening) @ problem.shop.holding * problem.shop.periods
        bills = problem.shop.cash_to_idle(0, problem.shop.periods)
        return float(bills + start.payables.sum() + start.drawn + upkeep)
    return float(values[cash[0]])


def _least_cash(problem: Problem, clock: Clock) -> float:
    """Return the least opening cash, from the present up, for which a solvent plan was replayed."""
    subproblem, state = Subproblem(problem, clock=clock), problem.opening.copy()
    cut = subproblem.feasibility_cut(state, floor=state[CASH])
    state[CASH] -= cut.value if cut else 0.0
    if repair(subproblem, state, target=-np.finfo(float).max) is None:
        # The LP's minimum leans on holding stock back. Add what its replay lacks.
        while missing := replay_answer(
            subproblem, subproblem.solve(state, TIE_BREAK), state
        ).shortfall:
            state[CASH] += max(missing, 1e-3 * abs(state[CASH]))
    return float(state[CASH])


def _first_failure(problem: Problem, latest: int, clock: Clock | None) -> int:
    """Return the shortest horizon that is proven to have no solvent plan, or else `latest`."""

    def fails(depth: int) -> bool:
        return _proven_insolvent(replace(problem, tree=_first_periods(problem.tree, depth)), clock)

    # The worst path has usually found it already.
    if clock and (latest == 1 or not fails(latest - 1)):
        return latest
    return bisect_left(range(1, latest), True, key=fails) + 1


def _first_periods(tree: AnyTree, depth: int) -> AnyTree:
    if isinstance(tree, FullTree):
        return FullTree(tree.outcomes[:depth])
    return MarkovTree(tree.lattice[:depth]) if isinstance(tree, MarkovTree) else tree.top(depth)


def _proven_insolvent(problem: Problem, clock: Clock | None) -> bool:
    if clock is None:
        return _lacks(problem, None) > 0
    if provable(problem.shop) and Guard(problem, clock).opening_surplus() >= 0:
        return False
    if problem.cells > _MOST_CELLS and not isinstance(problem.tree, ListedTree):
        try:
            _search(problem, clock)
        except NoSolventPlan:
            return True
        return False
    subproblem = Subproblem(problem, clock=clock)
    if subproblem.solve(problem.opening).feasibility_cut:
        return True
    if repair(subproblem, problem.opening, -np.finfo(float).max) or not within_reach(problem):
        return False
    return solve_exactly(problem, clock.part(most=_MILP_SECONDS), 1.0)[1] == -np.inf
