"""From a case to a plan, by any method."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import MappingProxyType

import numpy as np

from sppy_cash import ranks
from sppy_cash.case.schema import Case, check_case
from sppy_cash.clock import INTERRUPTED, Clock
from sppy_cash.demand.branches import match_together
from sppy_cash.demand.building import build_tree, choose_method
from sppy_cash.demand.fidelity import foresight
from sppy_cash.demand.forecast_model import ForecastModel
from sppy_cash.demand.kinds import demand_of, full_tree
from sppy_cash.errors import InputError, LostAccuracy, notices
from sppy_cash.model.problem import Problem
from sppy_cash.model.shop import Shop
from sppy_cash.model.users_constraints import Constraints, constrained
from sppy_cash.plans.advice import assumed_cash_warning, shortfall_warning
from sppy_cash.plans.autosave import Autosave
from sppy_cash.plans.fixing import plan_around, with_fixed_order
from sppy_cash.plans.node_tables import node_tables
from sppy_cash.plans.plan import Plan
from sppy_cash.plans.policy import Policy
from sppy_cash.plans.price_tables import weight_table
from sppy_cash.plans.provenance import Provenance
from sppy_cash.solvers.checkpoint import case_to_resume
from sppy_cash.solvers.choice import TooLarge, choose, listable, unread
from sppy_cash.solvers.driver import drive, explain_failure
from sppy_cash.solvers.insolvency import diagnose, rule_out
from sppy_cash.solvers.options import MethodOptions, check_gap
from sppy_cash.solvers.refusals import integer_rules
from sppy_cash.solvers.registry import METHODS, Method
from sppy_cash.solvers.run import Progress, Run
from sppy_cash.solvers.solution import NoSolventPlan, Solution
from sppy_cash.trees.tree import listed

_NOTABLE_FORESIGHT = 0.25
# In products times periods. A larger case is refused for its size at once.
_MOST_CHECKED = 5_000
# For a plan that only shows that there is one.
_QUICK_GAP = 0.05


def solve(
    case: Case,
    method: str = "auto",
    *,
    gap: float = 1e-3,
    time_limit: float | None = None,
    options: MethodOptions | None = None,
    progress: Callable[[Progress], object] | None = None,
    tables: bool = True,
    constraints: Constraints | None = None,
    fix: Mapping[str, float] | None = None,
) -> Plan:
    """Find what to order and borrow. Under `mpiexec`, call it on every rank.

    method: `ph`, `benders`, `ef`, `sddp`, `catalogue`, or `auto`, the fastest. `auto` solves the
        same problem on any number of ranks.
    gap: the relative distance between the plan's value and the bound at which to stop.
    time_limit: seconds after which the best plan so far is returned.
    progress: called with each line of the log.
    tables: if False, the ranks do not gather every node's moves, so the plan may lack `orders`
        and `cash`.
    constraints: called with each period, it yields linear Pyomo constraints on what is known when
        the order is placed: `period.order[name]`, `period.stock[name]`, `period.cash`, and
        `period.number`, from 1. The plan's `case` holds them from then on.
    fix: the units to order today, by a product's name, code or label. The rest is planned around
        them, and a second solve without them gives the plan's `fix_cost`.

    Raises `InsolventError` if no plan keeps the shop solvent.
    """
    clock = Clock(time_limit)
    case = constrained(with_fixed_order(case, fix), constraints)
    return solve_and_cost(case, method, gap, clock, options, progress, tables)


def compare(
    case: Case,
    methods: Sequence[str] = ("ph", "ef"),
    *,
    gap: float = 1e-3,
    time_limit: float | None = None,
    options: MethodOptions | None = None,
    progress: Callable[[str, Progress], object] | None = None,
    constraints: Constraints | None = None,
) -> dict[str, Plan]:
    """Solve the case by each method in turn, each from scratch and with its own time limit.

    Returns the plans by method. `progress` is called with the method and each line of its log.
    """
    options = options or MethodOptions()
    case, plans = listable(constrained(case, constraints), methods), {}
    for method in dict.fromkeys(_chosen(case, methods, options, Clock(time_limit))):
        watch = progress and partial(progress, method.name)
        plans[method.name] = plan = _solve(case, method, gap, Clock(time_limit), options, watch)
        if plan.reason == INTERRUPTED:
            break
    return plans


def solve_case(
    case: Case,
    method: str,
    gap: float,
    clock: Clock,
    options: MethodOptions | None = None,
    progress: Callable[[Progress], object] | None = None,
    tables: bool = True,
    folder: Path | None = None,
) -> Plan:
    """Solve on the caller's clock. Where a launcher may kill it, `folder` keeps the best plan."""
    options = options or MethodOptions()
    if options.checkpoint:
        case = ranks.current().lead(partial(case_to_resume, case, options))
    case = listable(case, [method])
    (chosen,) = _chosen(case, [method], options, clock)
    return _solve(case, chosen, gap, clock, options, progress, tables, folder)


def solve_and_cost(
    case: Case,
    method: str,
    gap: float,
    clock: Clock,
    options: MethodOptions | None = None,
    progress: Callable[[Progress], object] | None = None,
    tables: bool = True,
    folder: Path | None = None,
) -> Plan:
    """Like `solve_case`. The plan of a case with fixed lines also has their `fix_cost`."""
    check_case(case)
    if all(product.fixed_order is None for product in case.products):
        return solve_case(case, method, gap, clock, options, progress, tables, folder)
    # The checkpoint and the folder are the fixed plan's alone.
    others = options and replace(options, checkpoint=None)
    with clock.catching_signals():
        return plan_around(
            case,
            clock,
            lambda own, part: solve_case(own, method, gap, part, options, progress, tables, folder),
            lambda own, part: solve_case(own, method, gap, part, others, progress, False),
            lambda own, part: solve_case(own, method, _QUICK_GAP, part, others, None, False),
        )


def problem_for(case: Case, method: str, clock: Clock | None = None) -> Problem:
    """Return the case on the demand that this method plans on. One rank builds a tree for all."""
    shop, plans_on = Shop(case), METHODS[method].plans_on
    if plans_on == "forecast":
        return Problem.on_forecast(shop, ForecastModel.of(case), shop.opening)
    if (case.demand.tree or case.demand.drift) and choose_method(case)[0] == "full":
        return Problem.of(shop, full_tree(case))  # Every rank has it already.
    reduce = partial(build_tree, expired=lambda: clock and clock.expired)
    build = reduce if plans_on == "tree" else full_tree
    return Problem.of(shop, ranks.current().once(lambda: build(case)))


def _chosen(case: Case, names: Sequence[str], options: MethodOptions, clock: Clock) -> list[Method]:
    """Resolve `auto`. A shop that no method could help is told so, and not to try another."""
    try:
        chosen = [choose(case, name, options) for name in names]
    except TooLarge:
        if len(case.products) * case.periods <= _MOST_CHECKED:
            _check_solvency(Shop(case), clock, search=True)
        raise
    if option := unread(options, chosen):
        titles = " or ".join(method.name for method in chosen)
        raise InputError(f"{option}: is no option of {titles}. Leave it out.")
    return chosen


def _check_solvency(shop: Shop, clock: Clock, *, search: bool) -> None:
    def check() -> None:
        problem = Problem.of(shop, full_tree(shop.case))
        try:
            rule_out(problem, clock.part(0.3), search=search)
        except NoSolventPlan:
            raise diagnose(problem, clock) from None

    ranks.current().once(check)


def _solve(
    case: Case,
    method: Method,
    gap: float,
    clock: Clock,
    options: MethodOptions,
    progress: Callable[[Progress], object] | None,
    tables: bool = True,
    folder: Path | None = None,
) -> Plan:
    check_gap(gap)
    group, provenance = ranks.current(), Provenance(case, method.name, gap, clock.limit, options)
    try:
        problem = _prepare(case, method, clock)
        # The exact CVaR and the final stock are taken from every node's moves.
        all_moves = tables or case.risk.weight > 0 or case.demand.goes_on
        run = Run(problem, gap, clock, options, progress, all_moves)
        as_plan = partial(_plan, problem, method, run, group.size, provenance)
        run.autosave = autosave = Autosave(problem, folder, as_plan)
        try:
            with group.one_thread_each(), clock.catching_signals():
                with provenance.memory.watching_children():
                    solution = drive(method, problem, run)
                autosave.save(solution)
        except NoSolventPlan:
            raise group.once(lambda: diagnose(problem, clock)) from None
    except LostAccuracy as failure:
        raise explain_failure(Shop(case), failure) from None
    plan = as_plan(solution)
    if group.first:
        for warning in filter(None, (shortfall_warning(plan), assumed_cash_warning(plan))):
            notices.warning(warning)
    return plan


def _prepare(case: Case, method: Method, clock: Clock) -> Problem:
    if method.plans_on == "forecast":
        return problem_for(case, method.name)
    match_together(case, demand_of(case).regimes)
    problem = problem_for(case, method.name, clock.part(0.5))
    # A reduced tree may lack the very path on which the shop fails.
    reduced = method.plans_on == "tree" and choose_method(case)[0] != "full"
    _check_solvency(problem.shop, clock, search=reduced)
    if ranks.current().first:
        _mention_limits(problem, method)
    return problem


def _plan(
    problem: Problem,
    method: Method,
    run: Run,
    size: int,
    provenance: Provenance,
    solution: Solution,
) -> Plan:
    shop, value, spread = problem.shop, solution.value, solution.half_width
    seconds, log = ranks.current().once(lambda: (run.clock.seconds, tuple(run.log)))
    optimal = solution.meets(shop, run.target_gap) and not solution.unproven
    moves = solution.moves if ranks.current().first else None
    weights, prices = solution.weights, solution.cash_prices
    opening, chance = solution.opening_moves[0], problem.tree.top(1).levels[0].probability
    # A first decision that sees demand is given as its mean.
    first = np.where(shop.before_demand, opening[0], chance @ opening)
    units, needed = shop.decisions.read(first).order, solution.needed
    known = problem.forecast is not None and problem.forecast.is_sure
    paths, solvent_on = 1 if known else solution.paths, solution.solvent_on
    return Plan(
        case=shop.case,
        method=method.name,
        status="optimal" if optimal else "stopped",
        reason="" if optimal else solution.unproven or solution.stopped,
        expected_final_cash=(value if solution.mean is None else solution.mean) + 0.0,
        final_stock=_final_stock(problem, solution) if shop.goes_on else None,
        objective=value + 0.0,
        upper_bound=solution.bound + 0.0,
        gap=solution.gap(shop) + 0.0,
        bound_from=solution.bound_from,
        plan_from=solution.plan_from,
        first_orders=_by_name(shop, units),
        needed=None if needed is None else _by_name(shop, needed),
        first_decisions=MappingProxyType(shop.beside_order(first)),
        periods=shop.periods,
        scenarios=paths if problem.forecast else problem.tree.widths[-1],
        ranks=size,
        seconds=seconds,
        iterations=log[-1].iteration if log else 0,
        bundles=solution.bundles,
        simulated_paths=paths,
        ci95=(value - spread, value + spread) if solution.paths else None,
        solvent_on="tree" if known and solvent_on == "sampled paths" else solvent_on,
        shortfall=solution.shortfall,
        run=provenance.record(),
        policy=Policy(solution.policy) if solution.policy else None,
        _log=log,
        _make_weights=partial(weight_table, weights, shop.names) if weights else None,
        _cash_prices=() if prices is None else tuple(prices.tolist()),
        _by_path=solution.by_path,
        _cuts=solution.cuts,
        _tree=problem.tree if method.plans_on == "tree" else None,
        _make_tables=partial(node_tables, problem, moves) if moves else None,
    )


def _by_name(shop: Shop, units: np.ndarray) -> Mapping[str, float]:
    # Nine decimals drop the solver's dust, so that 173 is not 172.99999999999997.
    return MappingProxyType(dict(zip(shop.names, (units.round(9) + 0.0).tolist(), strict=True)))


def _final_stock(problem: Problem, solution: Solution) -> float | None:
    def replayed() -> float | None:
        if not solution.moves:
            return None
        shop, end = problem.shop, problem.replay(solution.moves).entries[-1].state
        chance = listed(problem.tree).levels[-1].probability
        return float(chance @ shop.supply(end) @ shop.salvage)

    return ranks.current().once(replayed) if solution.final_stock is None else solution.final_stock


def _mention_limits(problem: Problem, method: Method) -> None:
    case, treeless = problem.shop.case, method.plans_on != "tree"
    scenarios = case.tree.scenarios
    if treeless and (rules := integer_rules(problem.shop)):
        notices.warning(
            f"{method.title} keeps {rules} in every order that it places, but relaxes them for "
            "later periods when it looks ahead. On a tree, --method ph does better."
        )
    if case.demand.forecast is not None:
        notices.warning(
            "A tree takes the forecast's periods as independent, so the plan does not foresee that "
            "surprises last. The catalogue method does."
        )
    if case.demand.goes_on:
        notices.warning(
            f"The shop goes on after the horizon, which {method.title} only approximates: a unit "
            "left is worth about its cost, and nothing is ordered that would arrive later."
        )
    if treeless and isinstance(scenarios, int) and scenarios < problem.tree.widths[-1]:
        notices.warning(
            f"{method.title} ignores the reduction to {scenarios} scenarios, and solves them all."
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
