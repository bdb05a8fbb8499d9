"""The first order in whole units, and what that gives up."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

import numpy as np

from sppy_cash import ranks
from sppy_cash.clock import Clock, OutOfTime
from sppy_cash.errors import InputError, SolverError, notices
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import affordable
from sppy_cash.model.shop import Shop
from sppy_cash.model.stage import integer_variables
from sppy_cash.plans.plan import Plan
from sppy_cash.plans.policy import batch_policy
from sppy_cash.plans.solved_problem import problem_of
from sppy_cash.results import Result
from sppy_cash.rounding.unit_search import UnitSearch
from sppy_cash.solvers.choice import decomposes_well
from sppy_cash.solvers.driver import solve_problem
from sppy_cash.solvers.hedging.integer.dive import Diver
from sppy_cash.solvers.registry import METHODS
from sppy_cash.solvers.sddp.evaluation import evaluate
from sppy_cash.solvers.sddp.policy import CutPolicy
from sppy_cash.solvers.solution import NoSolventPlan
from sppy_cash.solvers.subproblem import Subproblem
from sppy_cash.trees.tree import ListedTree

# In nodes times products. On a larger full tree, SDDP's cuts stand in for the later periods.
_MOST_CELLS = 5_000
# Unless told otherwise, rounding may take as long as the solve did, or this.
_LEAST_SECONDS = 10.0
_SAMPLED_PATHS = 200
_ROUNDING_GAP = 5e-4


@dataclass(frozen=True, kw_only=True)
class WholeOrder(Result):
    """A plan's first order in whole units that the cash covers. Made by `round_order`.

    decisions: what else to decide along with these units, as in `Plan.first_decisions`.
    solvent: whether a plan that starts so stays solvent on the tree. False if no such order was
        found, and None if time ran out first; `units` are then the exact order rounded down.
    gives_up: expected final cash with the best order of all, less that with these units.
        None unless `solvent`.
    gives_up_kind: `exact`; `at_most`, a proven limit; or `at_most_statistical`, a limit taken
        from the cautious end of a 95% interval.
    """

    units: Mapping[str, int]
    cost: float
    decisions: Mapping[str, float] = field(default_factory=dict)
    solvent: bool | None
    gives_up: float | None
    gives_up_kind: str | None

    def to_dict(self) -> dict[str, Any]:
        """Return the figures that `solve --json` prints as `whole_order`."""
        return vars(self) | {"units": dict(self.units), "decisions": dict(self.decisions)}


@dataclass(frozen=True, eq=False)
class _Found:
    moves: np.ndarray
    solvent: bool | None
    gives_up: float | None = None
    kind: str | None = None


def round_order(plan: Plan, *, time_limit: float | None = None) -> WholeOrder:
    """Choose whole units near the plan's first order, and solve again with them pinned.

    time_limit: seconds; by default as many as the plan took, and at least 10.
    Under `mpiexec`, call it on every rank.
    """
    if not isinstance(plan, Plan):
        raise InputError(f"plan: must be a Plan, not {plan!r:.40}. Make one with solve.")
    if plan.case.conventions.orders_see_demand:
        raise InputError(
            "conventions.orders_see_demand: the first order then depends on demand, so there is "
            "no one order to round. Set it to false."
        )
    clock = Clock(rounding_seconds(plan) if time_limit is None else time_limit)
    with clock.catching_signals():
        return whole_order(plan, clock)


def rounding_seconds(plan: Plan) -> float:
    return max(plan.seconds, _LEAST_SECONDS)


def whole_order(plan: Plan, clock: Clock) -> WholeOrder:
    shop = Shop(plan.case)
    found = _by_subtrees(plan, shop, clock) or ranks.current().once(
        lambda: _round(plan, shop, clock)
    )
    if found.solvent is False:
        notices.warning(
            "No order in whole units was found that keeps the shop solvent, so the exact order is "
            "rounded down. Add a little initial cash, or count the products in smaller units."
        )
    moves = affordable(shop, 0, shop.opening[None], found.moves[None])[0]
    whole = shop.decisions.read(found.moves).order.round()
    units = dict(zip(plan.case.product_names, map(int, whole), strict=True))
    return WholeOrder(
        units=MappingProxyType(units),
        cost=float(whole @ shop.cost),
        decisions=MappingProxyType(shop.beside_order(moves)),
        solvent=found.solvent,
        gives_up=None if found.gives_up is None else max(float(found.gives_up), 0.0),
        gives_up_kind=found.kind,
    )


def _round(plan: Plan, shop: Shop, clock: Clock) -> _Found:
    exact = np.array(list(plan.first_orders.values()))
    integer = METHODS[plan.method].plans_on == "forecast" or bool(integer_variables(shop))
    if integer and np.allclose(exact, exact.round(), 0, 1e-6):
        return _Found(shop.moves(exact, plan.first_decisions), True, 0.0, "exact")
    found, down = None, np.floor(exact + 1e-9)
    if not clock.expired:
        problem = problem_of(plan)
        tree = problem.tree
        large = not isinstance(tree, ListedTree) and sum(tree.widths) * len(exact) > _MOST_CELLS
        with suppress(OutOfTime):
            way = _by_cuts if large else _by_diving if integer else _on_tree
            found = way(plan, problem, exact, clock)
    return found or _Found(shop.moves(down, plan.first_decisions), None if clock.expired else False)


def _by_subtrees(plan: Plan, shop: Shop, clock: Clock) -> _Found | None:
    """Round on all ranks, if the plan was found by subtrees because its tree is large."""
    if not plan.bundles or integer_variables(shop) or not decomposes_well(plan.case):
        return None
    from sppy_cash.rounding.by_subtrees import round_by_subtrees

    group = ranks.current()
    if any(group.share(clock.expired)):
        return None
    exact, gap = np.array(list(plan.first_orders.values())), max(plan.gap, _ROUNDING_GAP)
    with group.one_thread_each():
        found = round_by_subtrees(problem_of(plan), exact, plan._cuts, gap, clock)
    return found and _Found(found[0], True, plan.upper_bound - found[1], "at_most")


def _on_tree(plan: Plan, problem: Problem, exact: np.ndarray, clock: Clock) -> _Found | None:
    """Round on the tree's LP. After one cold solve, each starts from a neighbour's basis."""
    search = UnitSearch(Subproblem(problem, clock=clock), exact)
    bound, value, _ = search.best_plan()
    if (best := search.run()) is None:
        return None
    slack = bound - value + best.bound - best.value
    kind = (
        "exact"
        if slack <= 1e-8 * max(problem.shop.scale(bound), problem.shop.revenue)
        else "at_most"
    )
    bound = bound if kind == "exact" else min(bound, plan.upper_bound)
    return _Found(best.moves, True, bound - best.value, kind)


def _by_diving(plan: Plan, problem: Problem, exact: np.ndarray, clock: Clock) -> _Found | None:
    """Round by diving. Beside lot rules, only a product without a pack can be left to round."""
    shop, best = problem.shop, None
    below = np.floor(exact + 1e-9)
    for units in (
        np.where(shop.lots.down(below) == below, below, below + 1),
        np.ceil(exact - 1e-9),
    ):
        diver = Diver(problem.starting_with(shop.moves(units, plan.first_decisions)), clock)
        (found,) = diver.dive([diver.root], 4, ranks.Ranks())
        if found and (best is None or found.value > best.value):
            best = found
    if best is None:
        return None
    return _Found(best.moves[1][0], True, plan.upper_bound - best.value, "at_most")


def _by_cuts(plan: Plan, problem: Problem, exact: np.ndarray, clock: Clock) -> _Found | None:
    """Round by SDDP's cuts. They are only a bound, so the value comes from a replay."""
    gap = max(plan.gap, _ROUNDING_GAP)
    try:
        known = batch_policy(plan.policy) if plan.policy else None
        bound = plan.upper_bound
        if known is None:
            trained = solve_problem(problem, "sddp", gap, clock)
            known, bound = trained.policy, min(bound, trained.bound)
        if not isinstance(known, CutPolicy):
            return None
        # A guarded policy's first decision makes the cuts that keep the search to proven orders.
        policy = CutPolicy(known.problem, known.futures, guarded=known.guarded)
        policy.use_clock(clock)
        policy.prospect(0, problem.opening[None])
        if (best := UnitSearch(policy.stages(0), exact).run()) is None:
            return None
        pinned = policy.problem.starting_with(best.moves)
        paths = _SAMPLED_PATHS if policy.guarded or plan.simulated_paths else 0
        rng = np.random.default_rng(problem.shop.case.tree.seed)
        found = evaluate(
            CutPolicy(pinned, policy.futures, guarded=policy.guarded), paths, rng, clock
        )
        value = found.value - found.half_width
        if not np.isfinite(value):
            # The rounded order leads to states that the cuts did not know to be dangerous.
            retrained = solve_problem(pinned, "sddp", gap, clock)
            if retrained.policy is None:
                return None
            value, paths = retrained.value - retrained.half_width, retrained.paths
    except (NoSolventPlan, SolverError):
        return None
    return _Found(best.moves, True, bound - value, "at_most_statistical" if paths else "at_most")
