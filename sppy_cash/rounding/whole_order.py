"""The first order in whole units, and what that gives up."""

from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

import numpy as np

from sppy_cash import ranks
from sppy_cash.clock import Clock, OutOfTime
from sppy_cash.errors import InputError, SolverError, notices
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import affordable, due_now, spendable
from sppy_cash.model.shop import Shop
from sppy_cash.model.stage import integer_variables
from sppy_cash.plans.advice import cash_is_short
from sppy_cash.plans.plan import Plan
from sppy_cash.plans.policy import batch_policy
from sppy_cash.plans.solved_problem import problem_of
from sppy_cash.results import Result, plain
from sppy_cash.rounding.reasons import order_reasons
from sppy_cash.rounding.unit_search import Candidate, UnitSearch, in_steps
from sppy_cash.solvers.benders import method as benders
from sppy_cash.solvers.benders.master import Master
from sppy_cash.solvers.choice import decomposes_well
from sppy_cash.solvers.decomposition.split import Split
from sppy_cash.solvers.dives.dive import Diver
from sppy_cash.solvers.driver import solve_problem
from sppy_cash.solvers.registry import METHODS
from sppy_cash.solvers.run import Run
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
_MOST_ORDERS_TRIED = 5
_ROUNDING_GAP = 5e-4
# The order claims no more than its plan.
_SOLVENT = {"tree": True, "any demand": True, "sampled paths": None, "most paths": False}


@dataclass(frozen=True, kw_only=True)
class WholeOrder(Result):
    """A plan's first order in whole units that the cash covers. Made by `round_order`.

    units: by product, an int, or a multiple of `step` for goods that are weighed.
    cost: of the goods, at the price breaks that they reach, and without any order cost.
    reasons: in words, by product, the rules that shaped its order.
    decisions: what else to decide along with these units, as in `Plan.first_decisions`.
    solvent: True if a plan that starts so is proven to stay solvent, False if it may run short,
        and None if that is not known.
    solvent_on: as for the plan. Empty if no solvent order was found, or time ran out first;
        `units` are then the exact order rounded down.
    gives_up: expected final cash with the best order of all, less that with these units.
        None without `solvent_on`.
    gives_up_kind: `exact`; `at_most`, a proven limit; or `at_most_statistical`, a limit taken
        from the cautious end of a 95% interval.
    """

    units: Mapping[str, float]
    cost: float
    reasons: Mapping[str, str] = field(default_factory=dict)
    decisions: Mapping[str, float] = field(default_factory=dict)
    solvent: bool | None
    solvent_on: str = ""
    gives_up: float | None
    gives_up_kind: str | None

    def to_dict(self) -> dict[str, Any]:
        """Return the figures that `solve --json` prints as `whole_order`."""
        return plain(vars(self))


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
    shop, group = Shop(plan.case), ranks.current()
    exact, found = np.array(list(plan.first_orders.values())), None
    by_subtrees = plan.bundles and not integer_variables(shop) and decomposes_well(plan.case)
    if by_subtrees and not any(group.share(clock.expired)):
        with group.one_thread_each():
            found = _by_subtrees(plan, problem_of(plan), exact, clock)
    found = found or group.once(lambda: _round(plan, shop, exact, clock))
    if found.solvent is False:
        notices.warning(
            "No order in whole units was found that keeps the shop solvent, so the exact order is "
            "rounded down. Add a little initial cash, or count the products in smaller units."
        )
    moves = affordable(shop, 0, shop.opening[None], found.moves[None])[0]
    whole = in_steps(shop, shop.decisions.read(moves).order, np.round)
    needed = np.array([plan.needed[name] for name in shop.names]) if plan.needed else None
    amounts = zip(shop.names, whole.tolist(), shop.step, strict=True)
    units = {name: x + 0.0 if step < 1 else int(x) for name, x, step in amounts}
    return WholeOrder(
        units=MappingProxyType(units),
        cost=float(shop.lots.paid_units(whole) @ shop.cost),
        reasons=MappingProxyType(order_reasons(shop, whole, needed, cash_is_short(plan))),
        decisions=MappingProxyType(shop.beside_order(moves)),
        solvent=found.solvent and _SOLVENT[plan.solvent_on],
        solvent_on=plan.solvent_on if found.solvent else "",
        gives_up=None if found.gives_up is None else max(float(found.gives_up), 0.0),
        gives_up_kind=found.kind,
    )


def _round(plan: Plan, shop: Shop, exact: np.ndarray, clock: Clock) -> _Found:
    integer = METHODS[plan.method].plans_on == "forecast" or bool(integer_variables(shop))
    if integer and np.allclose(exact, in_steps(shop, exact, np.round), 0, 1e-6):
        return _Found(shop.moves(exact, plan.first_decisions), True, 0.0, "exact")
    found, down = None, _down_on_same_terms(shop, exact)
    if due_now(shop, down) > max(spendable(shop, 0, shop.opening), 0):
        down = _down(shop, exact)
    if not clock.expired:
        problem = problem_of(plan)
        large = not isinstance(problem.tree, ListedTree) and problem.cells > _MOST_CELLS
        with suppress(OutOfTime):
            way = _by_cuts if large else _by_diving if integer else _on_tree
            found = way(plan, problem, exact, clock)
    return found or _Found(shop.moves(down, plan.first_decisions), None if clock.expired else False)


def _down(shop: Shop, exact: np.ndarray) -> np.ndarray:
    return shop.fixed.kept(in_steps(shop, exact, np.floor))


def _down_on_same_terms(shop: Shop, exact: np.ndarray) -> np.ndarray:
    """Round down, but up where that would miss a minimum, a price break or free shipping."""
    lots, below, above = shop.lots, in_steps(shop, exact, np.floor), in_steps(shop, exact, np.ceil)
    misses = (lots.down(below) < below) | (lots.breaks_reached(below) < lots.breaks_reached(exact))
    order = np.where(misses, above, below)
    target = np.where(lots.ships_free(exact), lots.threshold, lots.min_value)
    for supplier in np.flatnonzero(lots.placed(exact)):
        # The lines that come nearest to their next unit go first.
        lines = np.flatnonzero(lots.supplies[supplier] & (order < above))
        lines = lines[np.argsort(((above - exact) * shop.cost)[lines])]
        added = ((above - order) * lots.unit_costs(exact))[lines]
        lacking = target[supplier] - lots.bills(order)[supplier] - (added.cumsum() - added)
        order[lines] = np.where(lacking > 0, above[lines], order[lines])
    return order


def _by_subtrees(plan: Plan, problem: Problem, exact: np.ndarray, clock: Clock) -> _Found | None:
    """Round a large tree's plan on all ranks. Benders' cuts choose, and a solve checks."""
    gap = max(plan.gap, _ROUNDING_GAP)
    run = Run(problem, gap, clock, all_moves=False)
    known = run.group.once(lambda: deepcopy(plan._cuts)) or benders.solve(problem, run).cuts
    if known is None:
        return None

    def choose() -> Candidate | None:
        master = Master(Split(problem.tree, known.depth), known.futures, run)
        return UnitSearch(master.lp, exact).run()

    for _ in range(_MOST_ORDERS_TRIED):
        try:
            if (best := run.once(choose)) is None:
                break
            rest = problem.starting_with(best.moves)
            pinned = benders.solve(rest, Run(rest, gap, clock, all_moves=False), known)
        except OutOfTime:
            break
        except NoSolventPlan:
            continue  # The cuts now rule these units out.
        if not np.isfinite(pinned.value):
            break
        return _Found(pinned.opening_moves[0][0], True, plan.upper_bound - pinned.value, "at_most")
    return None


def _on_tree(plan: Plan, problem: Problem, exact: np.ndarray, clock: Clock) -> _Found | None:
    """Round on the tree's LP. After one cold solve, each starts from a neighbour's basis."""
    search = UnitSearch(Subproblem(problem, clock=clock), exact)
    free = search.best_plan()
    if (best := search.run()) is None:
        return None
    slack = free.bound - free.value + best.bound - best.value
    if slack <= 1e-8 * max(problem.shop.scale(free.bound), problem.shop.revenue):
        return _Found(best.moves, True, free.bound - best.value, "exact")
    return _Found(best.moves, True, min(free.bound, plan.upper_bound) - best.value, "at_most")


def _by_diving(plan: Plan, problem: Problem, exact: np.ndarray, clock: Clock) -> _Found | None:
    """Round by diving. Beside lot rules, only a product without a pack can be left to round."""
    shop, dives = problem.shop, []
    tried = _down_on_same_terms(shop, exact), in_steps(shop, exact, np.ceil), _down(shop, exact)
    for units in np.unique(tried, axis=0):
        diver = Diver(problem.starting_with(shop.moves(units, plan.first_decisions)), clock)
        dives += diver.dive([diver.root], 4, ranks.Ranks())
    if not any(dives):
        return None
    best = max(filter(None, dives), key=lambda dive: dive.value)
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
        policy = CutPolicy(pinned, policy.futures, guarded=policy.guarded)
        found = evaluate(policy, paths, rng, clock)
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
