"""The policy that a simulation follows."""

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from functools import partial

import numpy as np

from sppy_cash import ranks
from sppy_cash.case.loading import load_case
from sppy_cash.case.schema import Case
from sppy_cash.demand.building import choose_method
from sppy_cash.errors import InsolventError, SolverError, notices
from sppy_cash.model.lots import has_lots
from sppy_cash.plans.catalogue_policy import CataloguePolicy
from sppy_cash.plans.node_tables import tabled_moves
from sppy_cash.plans.plan import Plan
from sppy_cash.plans.policy import rule_of
from sppy_cash.plans.solving import problem_for, solve, solve_problem
from sppy_cash.simulation.on_tree import OnTree
from sppy_cash.simulation.paths import Strategy
from sppy_cash.simulation.strategies import Following
from sppy_cash.solvers.catalogue.policy import Tracking
from sppy_cash.solvers.controls import Clock, Controls, Progress
from sppy_cash.solvers.sddp.policy import Rule
from sppy_cash.solvers.solution import NoSolventPlan, closed, relative_gap

# Orders that differ by less than this share of their cost lead to the same states.
_NEAR = 0.01
# A whole-number plan on a tree can take hours to close its gap.
_WHOLE_NUMBER_SECONDS = 60.0


def follows_plan(case: Case) -> bool:
    """Whether a plan for the case's tree takes the place of a policy."""
    return bool(case.demand.files) or (has_lots(case) and case.demand.forecast is None)


def strategy_after(
    plan: Plan, moves: np.ndarray, gap: float, time_limit: float | None
) -> Callable[[], Strategy]:
    """The catalogue's policy holds in any state, whatever the first moves were."""
    if isinstance(plan.policy, CataloguePolicy):
        return own_strategy(plan)
    if follows_plan(plan.case) and not plan.policy:
        return _on_tree(plan, moves, gap, time_limit)
    return partial(Following, rule_after(plan, moves, gap, time_limit))


def own_strategy(trained: Plan) -> Callable[[], Strategy]:
    if isinstance(trained.policy, CataloguePolicy):
        return partial(Tracking, trained.policy.rule)
    if not trained.policy:
        return _on_tree(trained, None, trained.gap, None)
    return partial(Following, own_rule(trained))


def _on_tree(
    plan: Plan, moves: np.ndarray | None, gap: float, time_limit: float | None
) -> Callable[[], Strategy]:
    """The plan itself, or after another first order the best plan that starts with that."""
    group, problem = ranks.current(), problem_for(plan.case, plan.method)
    shop, own = problem.shop, np.array(list(plan.first_orders.values()))
    later = None
    # In whole lots that would take as long again, so the plan's own later orders make up for it.
    if (
        moves is not None
        and not shop.lots
        and not np.allclose(shop.decisions.read(moves).order, own, atol=1e-6)
    ):
        with suppress(NoSolventPlan, SolverError):
            controls = Controls(gap, Clock(time_limit))
            later = solve_problem(problem.starting_with(moves), plan.method, controls).moves
    told = bool(plan.case.demand.files) and choose_method(plan.case)[0] == "full"
    strategy = group.once(
        lambda: OnTree(problem, later or tabled_moves(shop, (plan.orders, plan.cash)), told)
    )
    return partial(copy, strategy)


def rule_after(plan: Plan, moves: np.ndarray, gap: float, time_limit: float | None) -> Rule:
    """A rule to carry on from these first moves.

    Cuts are tight only near the states that they were trained on, so a policy may do badly after
    another first order than its own, even an equally good one.
    """
    problem = problem_for(plan.case, "sddp")
    shop, own = problem.shop, np.array(list(plan.first_orders.values()))
    order = shop.decisions.read(moves).order
    if plan.policy and np.abs(order - own) @ shop.cost <= _NEAR * own @ shop.cost:
        return rule_of(plan.policy)
    with suppress(NoSolventPlan, SolverError):
        pinned = problem.starting_with(moves)
        found = solve_problem(pinned, "sddp", Controls(gap, Clock(time_limit)))
        if found.rule:
            value = found.value - found.half_width
            if not closed(shop, value, found.bound, gap):
                _warn_unfinished(relative_gap(shop, value, found.bound), found.stopped)
            return found.rule
    # No policy is solvent after this order. One that is from the start keeps the shortfall least.
    return own_rule(plan if plan.policy else train_sddp(plan.case, gap, time_limit))


def own_rule(trained: Plan) -> Rule:
    assert trained.policy is not None
    return rule_of(trained.policy)


def solve_through(
    case: Case,
    method: str,
    gap: float,
    time_limit: float | None,
    progress: Callable[[Progress], object] | None = None,
) -> Plan:
    """`solve` takes Ctrl-C to mean "good enough". With more work to come, it means "stop"."""
    if time_limit is None and has_lots(case) and case.demand.forecast is None:
        time_limit = _WHOLE_NUMBER_SECONDS
    plan = solve(case, method, gap=gap, time_limit=time_limit, progress=progress)
    if plan.reason == "interrupted":
        raise KeyboardInterrupt
    return plan


def train(case: Case, gap: float, time_limit: float | None) -> Plan:
    """A plan that can be followed, by the method that suits the case's demand."""
    if case.demand.forecast is not None:
        return solve_through(case, "catalogue", gap, time_limit)
    if follows_plan(case):
        return solve_through(case, "auto", gap, time_limit)
    return train_sddp(case, gap, time_limit)


def train_sddp(case: Case, gap: float, time_limit: float | None) -> Plan:
    """A plan with a policy. It faces every branch, however the case's tree is reduced."""
    try:
        plan = solve_through(load_case(case, scenarios="all"), "sddp", gap, time_limit)
    except InsolventError as error:
        if not isinstance(case.tree.scenarios, int):
            raise
        raise InsolventError(
            f"on all branches of demand, without the reduction to {case.tree.scenarios} "
            f"scenarios, {error}",
            error.period,
            error.cash_needed,
        ) from None
    if plan.policy is None:
        raise SolverError(
            f"SDDP stopped before it had a solvent policy: {plan.reason}. Allow more time, add a "
            "little initial cash, or simulate with --method ef."
        )
    if plan.reason:
        _warn_unfinished(plan.gap, plan.reason)
    return plan


def _warn_unfinished(gap: float, reason: str) -> None:
    notices.warning(f"A policy's training stopped at a gap of {gap:.2%}: {reason}.")
