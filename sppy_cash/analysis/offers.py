"""The solves by which `value` compares the ways to borrow: on the case's tree, or its forecast."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from sppy_cash import ranks
from sppy_cash.analysis.financing import (
    Found,
    Kinds,
    Offer,
    Use,
    Worth,
    check_as_safe,
    compare_offers,
    to_solve,
    with_only,
)
from sppy_cash.case.schema import Case
from sppy_cash.clock import INTERRUPTED, OUT_OF_TIME, Clock
from sppy_cash.demand.kinds import demand_of
from sppy_cash.errors import InsolventError, SolverError, hushed
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Entry, final_cash
from sppy_cash.model.shop import Shop
from sppy_cash.plans.plan import Plan
from sppy_cash.plans.policy import batch_policy
from sppy_cash.plans.solving import solve_case
from sppy_cash.policies.rollout import rollout
from sppy_cash.solvers.driver import solve_problem
from sppy_cash.solvers.insolvency import diagnose
from sppy_cash.solvers.options import MethodOptions
from sppy_cash.solvers.registry import METHODS
from sppy_cash.solvers.solution import NoSolventPlan

PAIRED_PATHS = 400
_METHOD, _FORECAST_GAP = "catalogue", 1e-3

Progress = Callable[[int, int], object]


def by_forecast(case: Case) -> bool:
    """Say whether the offers are compared on a forecast, of which a tree is only a sketch."""
    if case.demand.forecast is None:
        return False
    return not METHODS[_METHOD].refuses(Shop(case), MethodOptions())


def on_tree(
    problem: Problem,
    own: Worth,
    use: Use,
    known: Mapping[Kinds, Found],
    gap: float,
    clock: Clock,
) -> list[Offer]:
    """Compare exact optima on the problem's tree. The ranks share those that are not `known`."""
    case, group = problem.shop.case, ranks.current()
    needed = to_solve(case, use.amounts)
    missing = [kinds for kinds in needed if kinds not in known]
    seconds = clock.left / max(-(-len(missing) // group.size), 1)

    def solved(kinds: Kinds) -> Found:
        changed = Problem.of(Shop(with_only(case, kinds)), problem.tree)
        try:
            if clock.expired:
                return SolverError(clock.expired)
            best = solve_problem(changed, "ef", gap, clock.part(most=seconds))
        except NoSolventPlan:
            return diagnose(changed, clock)
        except SolverError as error:
            return error
        return Worth(best.value, best.bound)

    # In pairs, since an error that stands alone is raised.
    found = dict(group.spread(lambda kinds: (kinds, solved(kinds)), missing)) | dict(known)
    return compare_offers(case, own, {kinds: found[kinds] for kinds in needed}, use)


def on_forecast(case: Case, gap: float, clock: Clock, progress: Progress | None) -> list[Offer]:
    """Compare the default method's policies on the same paths. Empty if time does not allow one."""

    def planned(shop: Case, share: float) -> Plan:
        if any(ranks.current().share(bool(clock.expired))):
            raise SolverError(OUT_OF_TIME)
        with hushed():
            plan = solve_case(shop, _METHOD, max(gap, _FORECAST_GAP), clock.part(share))
        if plan.reason in (OUT_OF_TIME, INTERRUPTED):
            raise SolverError(plan.reason)
        return plan

    try:
        base = planned(case, 0.5)
    except (InsolventError, SolverError):
        return []
    own, use = _on_paths(base)
    needed, found = to_solve(case, use.amounts), dict[Kinds, Found]()
    for kinds in needed:
        if progress:
            progress(len(found), len(needed))
        try:
            check_as_safe(other := planned(with_only(case, kinds), 0.9), base)
            found[kinds] = _on_paths(other)[0]
        except (InsolventError, SolverError) as error:
            found[kinds] = error
    return compare_offers(case, own, found, use)


def _on_paths(plan: Plan) -> tuple[Worth, Use]:
    assert plan.policy is not None
    policy, rng = batch_policy(plan.policy), np.random.default_rng([plan.case.tree.seed, 1])
    last: list[Entry] = []

    def periods() -> Iterator[tuple[Entry, None]]:
        for _, entry in rollout(policy, demand_of(plan.case).sample(rng, PAIRED_PATHS)):
            last[:] = [entry]
            yield entry, None

    use = Use.of(policy.shop, periods())
    return Worth(plan.objective, plan.upper_bound, final_cash(policy.shop, last[0].state)), use
