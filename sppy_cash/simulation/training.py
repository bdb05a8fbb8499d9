"""The policy that a simulation follows."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from sppy_cash import ranks
from sppy_cash.case.loading import load_case
from sppy_cash.case.schema import Case
from sppy_cash.clock import Clock
from sppy_cash.demand.building import choose_method
from sppy_cash.demand.kinds import demand_of
from sppy_cash.errors import InsolventError, SolverError, notices
from sppy_cash.model.shop import Shop
from sppy_cash.model.stage import integer_variables
from sppy_cash.plans.node_tables import tabled_moves
from sppy_cash.plans.plan import Plan
from sppy_cash.plans.policy import batch_policy
from sppy_cash.plans.solved_problem import problem_of
from sppy_cash.plans.solving import problem_for, solve_and_cost, solve_case
from sppy_cash.policies.on_tree import OnTree
from sppy_cash.policies.policy import BatchPolicy
from sppy_cash.simulation.resolving import Resolving
from sppy_cash.solvers.driver import solve_problem
from sppy_cash.solvers.registry import METHODS
from sppy_cash.solvers.run import Progress
from sppy_cash.solvers.solution import NoSolventPlan
from sppy_cash.trees.tree import listed

# In place of a method's name, where the plan for the case's tree serves as the policy.
FOLLOW_PLAN = "plan"
# Orders that differ by less than this share of their cost lead to the same states.
_NEAR = 0.01
# A whole-number plan on a tree can take hours to close its gap.
_INTEGER_SECONDS = 60.0


def usual_method(plan_or_case: Plan | Case) -> str:
    """Return the method that decides after the first order, unless the caller names one."""
    if isinstance(plan_or_case, Plan) and plan_or_case.policy:
        return plan_or_case.method
    case = plan_or_case.case if isinstance(plan_or_case, Plan) else plan_or_case
    if case.demand.forecast is not None:
        return "catalogue" if case is plan_or_case else "sddp"
    if _integer_tree(case):
        return FOLLOW_PLAN
    if case.demand.listed:
        # Paths that lie off the plan's tree earn more by solving again.
        return "ef" if demand_of(case).wider_than_tree else FOLLOW_PLAN
    return "sddp"


def _integer_tree(case: Case) -> bool:
    return case.demand.forecast is None and bool(integer_variables(Shop(case)))


def solve_in_time(
    case: Case,
    method: str,
    gap: float,
    clock: Clock,
    progress: Callable[[Progress], object] | None = None,
    with_fix_cost: bool = False,
) -> Plan:
    """Solve a case, with a default time limit where integer variables could take hours."""
    if not clock.limited and _integer_tree(case):
        clock = clock.part(most=_INTEGER_SECONDS)
    solve = solve_and_cost if with_fix_cost else solve_case
    return solve(case, method, gap, clock, progress=progress)


def train(case: Case, method: str, gap: float, clock: Clock) -> Plan:
    """Return a plan for `method` to carry on, and leave the time for that."""
    if method == FOLLOW_PLAN:
        return solve_in_time(case, "auto", gap, clock.part(0.55))
    if METHODS[method].plans_on == "branches":
        return _on_all_branches(case, method, gap, clock.part(0.55))
    share = 0.3 if METHODS[method].plans_on == "tree" else 0.55
    return solve_in_time(case, method, gap, clock.part(share))


def own_policy(plan: Plan) -> BatchPolicy:
    return batch_policy(plan.policy) if plan.policy else _on_tree(plan, None, plan.gap, Clock())


def policy_after(
    plan: Plan, method: str, moves: np.ndarray, gap: float, clock: Clock
) -> BatchPolicy:
    """Return `method`'s policy to carry on from these first moves, and leave it time to run."""
    if method == FOLLOW_PLAN:
        return _on_tree(plan, moves, gap, clock.part(0.5))
    if METHODS[method].plans_on == "tree":
        return Resolving(Shop(plan.case), method, gap, clock)
    trained = plan if plan.policy and plan.method == method else None
    if METHODS[method].plans_on == "branches":
        # Cuts are tight only near the states that they were trained on, so a policy may do badly
        # after another first order than its own, even an equally good one.
        problem, own = problem_for(plan.case, method), np.array(list(plan.first_orders.values()))
        shop = problem.shop
        moved = np.abs(shop.decisions.read(moves).order - own) @ shop.cost > _NEAR * own @ shop.cost
        with suppress(NoSolventPlan, SolverError):
            if moved or not trained:
                found = solve_problem(problem.starting_with(moves), method, gap, clock.part(0.5))
                if found.policy:
                    if not found.meets(shop, gap):
                        _warn_unfinished(found.gap(shop), found.stopped)
                    return found.policy
    # Where no policy is solvent after this order, one that is from the start lacks the least.
    return own_policy(trained or train(plan.case, method, gap, clock))


def _on_tree(plan: Plan, moves: np.ndarray | None, gap: float, clock: Clock) -> OnTree:
    """Return the plan itself, or after another first order the best plan that starts with that."""
    problem, own, later = problem_of(plan), np.array(list(plan.first_orders.values())), None
    shop = problem.shop
    # In whole lots that would take as long again, so the plan's own later orders make up for it.
    if moves is not None and not integer_variables(shop):
        with suppress(NoSolventPlan, SolverError):
            if not np.allclose(shop.decisions.read(moves).order, own, atol=1e-6):
                later = solve_problem(problem.starting_with(moves), plan.method, gap, clock).moves
    by_node = plan.case.demand.listed and choose_method(plan.case)[0] == "full"

    def follow() -> OnTree:
        ledger = problem.replay(later or tabled_moves(shop, (plan.orders, plan.cash)))
        return OnTree(shop, listed(problem.tree), ledger, by_node)

    return ranks.current().once(follow)


def _on_all_branches(case: Case, method: str, gap: float, clock: Clock) -> Plan:
    """Return a plan with a policy. It faces every branch, however the case's tree is reduced."""
    try:
        plan = solve_in_time(load_case(case, scenarios="all"), method, gap, clock)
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
            f"{METHODS[method].title} stopped before it had a solvent policy: {plan.reason}. Allow "
            "more time, add a little initial cash, or simulate with --method ef."
        )
    if plan.reason:
        _warn_unfinished(plan.gap, plan.reason)
    return plan


def _warn_unfinished(gap: float, reason: str) -> None:
    notices.warning(f"A policy's training stopped at a gap of {gap:.2%}: {reason}.")
