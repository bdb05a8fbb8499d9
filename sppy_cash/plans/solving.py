"""From a case to a plan, by any method."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from types import MappingProxyType

import numpy as np

from sppy_cash import ranks
from sppy_cash.case.schema import Case, check_case
from sppy_cash.demand.branches import match_together
from sppy_cash.demand.building import build_tree, choose_method
from sppy_cash.demand.fidelity import foresight
from sppy_cash.demand.kinds import demand_of, full_tree
from sppy_cash.errors import InputError, SolverError, notices
from sppy_cash.model.lots import has_lots
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Moves
from sppy_cash.model.risk import measured
from sppy_cash.model.shop import Shop
from sppy_cash.plans.autosave import Drafts
from sppy_cash.plans.node_tables import node_tables
from sppy_cash.plans.plan import Plan
from sppy_cash.plans.policy import Policy
from sppy_cash.solvers.cautious import cautious_plan
from sppy_cash.solvers.choice import TITLES, TooLarge, choose, listable, unread
from sppy_cash.solvers.controls import (
    Clock,
    Controls,
    LostAccuracy,
    MethodOptions,
    Progress,
    check_accuracy,
)
from sppy_cash.solvers.insolvency import diagnose, rule_out
from sppy_cash.solvers.sizes import explain_failure
from sppy_cash.solvers.solution import (
    Method,
    NoSolventPlan,
    Solution,
    closed,
    mean_demand_bound,
    relative_gap,
)

_NOTABLE_FORESIGHT = 0.25
# In products times periods. A larger case is refused for its size at once.
_MOST_CHECKED = 5_000

# By name, because importing mpi-sppy takes longer than most extensive forms.
_METHODS = {
    "ef": ("extensive", "solve_extensive"),
    "ph": ("hedging.method", "solve_hedging"),
    "benders": ("benders.method", "solve_benders"),
    "sddp": ("sddp.method", "solve_sddp"),
}


def solve(
    case: Case,
    method: str = "auto",
    *,
    gap: float = 1e-3,
    time_limit: float | None = None,
    options: MethodOptions | None = None,
    progress: Callable[[Progress], object] | None = None,
    tables: bool = True,
) -> Plan:
    """Find what to order and borrow. Under `mpiexec`, call it on every rank.

    method: `ph`, `benders`, `ef`, `sddp`, `catalogue`, or `auto`, the fastest. `auto` solves the
        same problem on any number of ranks.
    gap: the relative distance between the plan's value and the bound at which to stop.
    time_limit: seconds after which the best plan so far is returned, as with Ctrl-C.
    progress: called with each line of the log.
    tables: if False, the ranks do not gather the whole plan, so it may lack `orders` and `cash`.

    Raises `InsolventError` if no plan keeps the shop solvent.
    """
    options = options or MethodOptions()
    if options.checkpoint:
        from sppy_cash.solvers.decomposition.checkpoint import case_to_resume

        check_case(case)
        case = ranks.current().once(partial(case_to_resume, case, options.checkpoint))
    case = listable(case, [method])
    (method,) = chosen_methods(case, [method], options, time_limit)
    return _solve(case, method, gap, time_limit, options, progress, tables)


def compare(
    case: Case,
    methods: Sequence[str] = ("ph", "ef"),
    *,
    gap: float = 1e-3,
    time_limit: float | None = None,
    options: MethodOptions | None = None,
    progress: Callable[[str, Progress], object] | None = None,
) -> dict[str, Plan]:
    """Solve the case by each method in turn, each from scratch and with its own time limit.

    Returns the plans by method. `progress` is called with the method and each line of its log.
    """
    options = options or MethodOptions()
    case, plans = listable(case, methods), {}
    for method in dict.fromkeys(chosen_methods(case, methods, options, time_limit)):
        watch = progress and partial(progress, method)
        plans[method] = _solve(case, method, gap, time_limit, options, watch)
        if plans[method].reason == "interrupted":
            break
    return plans


def problem_for(case: Case, method: str, clock: Clock | None = None) -> Problem:
    """The case on the tree that this method solves. One rank builds it, so all hold the same."""

    def build() -> Problem:
        tree = (
            full_tree(case)
            if method == "sddp"
            else build_tree(case, lambda: clock and clock.expired)
        )
        return Problem.of(Shop(case), tree)

    return ranks.current().once(build)


def solve_problem(problem: Problem, method: str, controls: Controls) -> Solution:
    """A solution with a plan and a finite bound. Raises `NoSolventPlan` if none exists."""
    group = ranks.current()
    quick_bound = mean_demand_bound(problem)
    solution = load_method(method, bool(problem.shop.lots))(problem, controls)
    if not math.isfinite(solution.value):
        cautious = group.once(lambda: cautious_plan(problem))
        if not math.isfinite(cautious.value):
            raise SolverError(
                f"{TITLES[method]} stopped before it found a solvent plan: {solution.stopped}. "
                "Allow more time, add a little initial cash, or try another method."
            )
        solution = replace(
            cautious,
            moves=cautious.moves if method != "sddp" else None,
            **{
                key: getattr(solution, key) for key in ("bound", "bound_from", "stopped", "bundles")
            },
        )
    if problem.shop.risk_weight and not problem.start:
        solution = _at_best_threshold(problem, solution)
    if quick_bound < solution.bound:
        solution = replace(solution, bound=quick_bound, bound_from="mean demand")
    bound = solution.bound
    if not solution.paths and solution.value - bound > 1e-6 * max(abs(bound), problem.shop.revenue):
        raise LostAccuracy(f"HiGHS gave {TITLES[method]} a bound below its own plan.")
    return replace(solution, bound=bound if solution.paths else max(bound, solution.value))


def _at_best_threshold(problem: Problem, solution: Solution) -> Solution:
    """Where the whole plan is at hand, its CVaR is exact whatever threshold the method reached."""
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


def load_method(method: str, lots: bool) -> Method:
    module, function = (
        ("hedging.integer.method", "solve_integer") if lots and method == "ph" else _METHODS[method]
    )
    return getattr(import_module(f"sppy_cash.solvers.{module}"), function)


def chosen_methods(
    case: Case, methods: Sequence[str], options: MethodOptions, time_limit: float | None
) -> list[str]:
    """With `auto` resolved. A shop that no method could help is told so, and not to try another."""
    check_case(case)
    try:
        chosen = [choose(case, method, options) for method in methods]
    except TooLarge:
        if len(case.products) * case.periods <= _MOST_CHECKED:
            _check_solvency(case, Clock(time_limit), search=True)
        raise
    if option := unread(options, chosen):
        raise InputError(f"{option}: is no option of {' or '.join(chosen)}. Leave it out.")
    return chosen


def _check_solvency(case: Case, clock: Clock, *, search: bool) -> None:
    def check() -> None:
        problem = problem_for(case, "sddp")
        try:
            rule_out(problem, clock, search=search)
        except NoSolventPlan:
            raise diagnose(problem, clock) from None

    ranks.current().once(check)


def _solve(
    case: Case,
    method: str,
    gap: float,
    time_limit: float | None,
    options: MethodOptions,
    progress: Callable[[Progress], object] | None,
    tables: bool = True,
) -> Plan:
    check_accuracy(gap, time_limit)
    if method == "catalogue":
        from sppy_cash.plans.catalogue import catalogue_plan

        return catalogue_plan(case, Controls(gap, Clock(time_limit), options, progress))
    load_method(method, has_lots(case))
    clock = Clock(time_limit)
    try:
        # The exact CVaR is taken from the whole plan.
        whole = tables or case.risk.weight > 0
        return _solve_tree(case, method, Controls(gap, clock, options, progress, all_moves=whole))
    except LostAccuracy as failure:
        raise explain_failure(Shop(case), failure) from None


def _solve_tree(case: Case, method: str, asked: Controls) -> Plan:
    group, gap = ranks.current(), asked.gap
    match_together(case, demand_of(case).regimes)
    # A reduced tree may lack the very path on which the shop fails.
    reduced = method != "sddp" and choose_method(case)[0] != "full"
    _check_solvency(case, asked.clock, search=reduced)
    problem = problem_for(case, method, asked.clock)
    if group.first:
        _mention_reduction(case, method, problem)

    def so_far(solution: Solution) -> Plan:
        return _plan(problem, method, gap, solution, group, controls.clock.seconds, tuple(lines))

    lines: list[Progress] = []
    drafts = Drafts(problem, lines, so_far)
    # The limit has been running, but the log's seconds count from here.
    controls = replace(asked, clock=asked.clock.restarted(), log=lines, draft=drafts.offer)
    try:
        with group.one_thread_each(), controls.clock.catching_signals():
            solution = solve_problem(problem, method, controls)
            if group.first:
                drafts.save(solution)
    except NoSolventPlan:
        raise group.once(lambda: diagnose(problem, controls.clock)) from None
    seconds, log = group.once(lambda: (controls.clock.seconds, tuple(controls.log)))
    return _plan(problem, method, gap, solution, group, seconds, log)


def _plan(
    problem: Problem,
    method: str,
    gap: float,
    solution: Solution,
    group: ranks.Ranks,
    seconds: float,
    log: tuple[Progress, ...],
) -> Plan:
    case = problem.shop.case
    shop, value, spread = problem.shop, solution.value, solution.half_width
    optimal = closed(shop, value - spread, solution.bound, gap) and not solution.unproven
    moves = solution.moves if group.first else None
    first = _first_moves(problem, solution)
    # Nine decimals drop the solver's dust, so that 173 is not 172.99999999999997.
    units = shop.decisions.read(first).order.round(9) + 0.0
    return Plan(
        case=case,
        method=method,
        status="optimal" if optimal else "stopped",
        reason="" if optimal else solution.unproven or solution.stopped,
        expected_final_cash=(value if solution.mean is None else solution.mean) + 0.0,
        objective=value + 0.0,
        upper_bound=solution.bound + 0.0,
        gap=relative_gap(shop, value - spread, solution.bound) + 0.0,
        bound_from=solution.bound_from,
        plan_from=solution.plan_from,
        first_orders=MappingProxyType(dict(zip(case.product_names, units.tolist(), strict=True))),
        first_decisions=MappingProxyType(shop.beside_order(first)),
        periods=case.periods,
        scenarios=problem.tree.widths[-1],
        ranks=group.size,
        seconds=seconds,
        iterations=log[-1].iteration if log else 0,
        bundles=solution.bundles,
        simulated_paths=solution.paths,
        ci95=(value - spread, value + spread) if solution.paths else None,
        policy=Policy(solution.rule) if solution.rule else None,
        _log=log,
        _cuts=solution.cuts,
        _make_tables=partial(node_tables, problem, moves) if moves else None,
    )


def _mention_reduction(case: Case, method: str, problem: Problem) -> None:
    scenarios = case.tree.scenarios
    if method == "sddp" and problem.shop.lots:
        notices.warning(
            "SDDP places every order in whole packs and minimums, but relaxes them for later "
            "periods when it looks ahead. On a tree, --method ph does better."
        )
    if case.demand.forecast is not None:
        notices.warning(
            "A tree takes the forecast's periods as independent, so the plan does not foresee that "
            "surprises last. The catalogue method does."
        )
    if method == "sddp" and isinstance(scenarios, int) and scenarios < problem.tree.widths[-1]:
        notices.warning(
            f"SDDP ignores the reduction to {scenarios} scenarios, and solves them all."
        )
    elif case.demand.files and problem.tree.widths == full_tree(case).widths:
        if (share := foresight(problem.tree, problem.tree)) > _NOTABLE_FORESIGHT:
            notices.warning(
                f"On this tree {share:.0%} of orders know the coming demand, as their node has one "
                "child. The value is likely too high: give more paths or branches."
            )
    elif (share := foresight(problem.tree, full_tree(case))) > _NOTABLE_FORESIGHT:
        notices.warning(
            f"On this reduced tree {share:.0%} of orders know the coming demand. The gap holds for "
            "the tree, but the value is likely too high: check it with `sppy-cash simulate`."
        )


def _first_moves(problem: Problem, solution: Solution) -> np.ndarray:
    """Where they see the period's demand, their mean."""
    moves, chance = solution.opening_moves[0], problem.tree.top(1).levels[0].probability
    return np.where(problem.shop.before_demand, moves[0], chance @ moves)
