"""What a plan earns on demand that it has not seen, beside two spreadsheet rules."""

import math
from collections.abc import Callable, Mapping
from numbers import Integral

import numpy as np

from sppy_cash import ranks
from sppy_cash.case.messages import suggestion
from sppy_cash.case.schema import Case
from sppy_cash.clock import Clock
from sppy_cash.errors import InputError, notices
from sppy_cash.model.replay import affordable, due_now, spendable
from sppy_cash.model.shop import Shop
from sppy_cash.model.state import by_product
from sppy_cash.plans.plan import Plan
from sppy_cash.policies.policy import BatchPolicy
from sppy_cash.policies.users_rule import OrderingRule, UsersRule, check_rule
from sppy_cash.simulation.baselines import baselines
from sppy_cash.simulation.paths import DRAWN_TOGETHER, run_paths
from sppy_cash.simulation.simulated import Simulation, summarise
from sppy_cash.simulation.training import FOLLOW_PLAN, policy_after, train, usual_method
from sppy_cash.simulation.warnings import warn_of_optimism, warn_of_shortfalls
from sppy_cash.solvers.choice import choose
from sppy_cash.solvers.options import check_gap
from sppy_cash.solvers.registry import METHODS

USERS_RULE = "policy"
_DEFAULT_PATHS = 2000
# Paths times periods, where each is at most an LP, and where each is an entire solve.
_MOST_STEPS, _MOST_SOLVES = 6_000_000, 300_000


def simulate(
    plan_or_case: Plan | Case,
    *,
    paths: int | None = None,
    seed: int = 0,
    method: str = "auto",
    first_orders: Mapping[str, float] | None = None,
    gap: float = 1e-3,
    time_limit: float | None = None,
    progress: Callable[[int, int], object] | None = None,
    policy: OrderingRule | None = None,
) -> Simulation:
    """Place a plan's first order, then run the shop on fresh demand. A case is solved first.

    Under `mpiexec`, call it on every rank.

    paths: how many; by default 2,000, but 100 for `ef`, and 20 for `ph` and `benders`.
    seed: fixes the paths, which are the same for any method and any number of ranks.
    method: what decides after the first order. `sddp` and `catalogue` follow that method's policy,
        and `ef`, `ph` and `benders` solve again in every period. `auto` follows the plan's own
        policy, or else one that suits the case. On `demand.tree` and under whole-number rules that
        is the plan, from node to node, and on `demand.paths` it is `ef`.
    first_orders: units by product to start with instead, such as `round_order(plan).units`.
    gap: of every solve.
    time_limit: seconds for all of it. Fewer paths are run if they do not suffice.
    progress: called with the number of paths done, and of all.
    policy: your own rule, to follow in place of a plan. It is called with the period, from 1, and
        the `State`, and returns the units to order by product. The shop borrows what it lacks.
    """
    clock = Clock(time_limit)
    return simulate_case(
        plan_or_case, paths, seed, first_orders, gap, clock, progress, method, policy
    )


def simulate_case(
    plan_or_case: Plan | Case,
    paths: int | None,
    seed: int,
    first_orders: Mapping[str, float] | None,
    gap: float,
    clock: Clock,
    progress: Callable[[int, int], object] | None,
    method: str = "auto",
    policy: OrderingRule | None = None,
    with_baselines: bool = True,
) -> Simulation:
    """Simulate on the caller's clock. In a large shop, tuning the baselines takes most of it."""
    case = case_of(plan_or_case)
    method = _chosen_method(plan_or_case, method, policy)
    paths, shop = checked_paths(case, method, paths, seed), Shop(case)
    check_gap(gap)
    placed = None if first_orders is None else _affordable_order(shop, first_orders)
    if progress:
        progress(0, paths)

    def first_moves(chosen: np.ndarray) -> np.ndarray:
        chosen = chosen if placed is None else shop.decisions.changed(chosen, order=placed)
        return affordable(shop, 0, shop.opening[None], chosen[None])[0]

    followed: BatchPolicy
    if policy is not None:
        plan, followed = None, UsersRule(shop, policy)
        moves = first_moves(followed.decide(0, shop.opening[None], followed.start())[0])
    else:
        plan = plan_or_case if isinstance(plan_or_case, Plan) else train(case, method, gap, clock)
        own = by_product(shop, "first_orders", plan.first_orders)
        moves = first_moves(shop.moves(own, plan.first_decisions))
        followed = policy_after(plan, method, moves, gap, clock)

    rules = ranks.current().once(
        lambda: baselines(shop, clock.part(0.25)) if with_baselines else {}
    )
    block = max(_default_paths(method) * DRAWN_TOGETHER // _DEFAULT_PATHS, 5)
    books = run_paths(followed, paths, seed, moves, block, progress, clock.part(0.8))
    if (done := len(books.final_cash)) < paths:
        notices.warning(f"The time limit allowed {done:,} of the {paths:,} paths.")
    rivals = {name: run_paths(rule, done, seed) for name, rule in rules.items()}
    planned = plan.expected_final_cash if plan else math.nan
    result = summarise(shop, planned, method, int(seed), moves, books, rivals)
    if books.breach.any():
        notices.warning(f"The constraints were broken on {books.breach.mean():.1%} of the paths.")
    if plan:
        warn_of_shortfalls(plan, result.shortfall_probability)
        warn_of_optimism(plan, result.ci95[1])
    return result


def case_of(plan_or_case: Plan | Case) -> Case:
    """Return the case, or refuse it if no real shop could follow its plan."""
    case = plan_or_case.case if isinstance(plan_or_case, Plan) else plan_or_case
    if not isinstance(case, Case):
        raise InputError(f"Give a Plan or a Case, not {case!r:.40}. Read a case with load_case.")
    if case.conventions.orders_see_demand:
        raise InputError(
            "conventions.orders_see_demand: such a plan orders after it has seen the period's "
            "demand, which no shop can do, so it cannot be simulated. Set it to false."
        )
    return case


def _chosen_method(plan_or_case: Plan | Case, method: str, policy: OrderingRule | None) -> str:
    if policy is not None:
        check_rule(policy)
        if method != "auto":
            raise InputError(f"method: {method!r} would take the place of policy. Leave one out.")
        return USERS_RULE
    if method != "auto" and method not in METHODS:
        raise InputError(f"method: {method!r} is unknown. {suggestion(method, [*METHODS, 'auto'])}")
    return usual_method(plan_or_case) if method == "auto" else method


def _default_paths(method: str) -> int:
    return METHODS[method].default_paths if method in METHODS else _DEFAULT_PATHS


def checked_paths(case: Case, method: str, paths: int | None, seed: int) -> int:
    if method != USERS_RULE:
        choose(case, "auto" if method == FOLLOW_PLAN else method)
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed: must be a whole number from 0, not {seed!r}.")
    solves = method in METHODS and METHODS[method].plans_on == "tree"
    most = (_MOST_SOLVES if solves else _MOST_STEPS) // max(case.periods, 6)
    paths = _default_paths(method) if paths is None else paths
    if not isinstance(paths, Integral) or not 2 <= paths <= most:
        raise InputError(
            f"paths: must be a whole number from 2 to {most:,} for {method} over {case.periods} "
            f"periods, not {paths!r}. The default is {_default_paths(method):,}."
        )
    return int(paths)


def _affordable_order(shop: Shop, units: Mapping[str, float]) -> np.ndarray:
    order = by_product(shop, "first_orders", units)
    bill, budget = due_now(shop, order), max(float(spendable(shop, 0, shop.opening)), 0.0)
    if bill > budget + shop.tolerance:
        raise InputError(
            f"first_orders: they cost {bill:,.2f} now, and {budget:,.2f} can be spent. Order less."
        )
    if refused := np.flatnonzero(
        shop.lots.accepted(order * shop.may_order(0)) < order - 1e-6
    ).tolist():
        notices.warning(
            f"first_orders: the order of {shop.names[refused[0]]} is cut, as it breaks its "
            "supplier's terms or would arrive too late. The result has what was placed."
        )
    return order
