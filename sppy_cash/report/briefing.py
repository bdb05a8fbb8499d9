"""All that the owner's page says: one order, what follows from it, and what would change it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from sppy_cash.case.fields import MAX_AMOUNT
from sppy_cash.case.loading import load_case
from sppy_cash.case.schema import Case
from sppy_cash.errors import InsolventError, SolverError
from sppy_cash.model.shop import Shop
from sppy_cash.plans.plan import Plan
from sppy_cash.rounding.whole_order import WholeOrder, rounding_clock, whole_order
from sppy_cash.simulation.paths import Books
from sppy_cash.simulation.simulated import Simulation, mean_interval
from sppy_cash.simulation.simulation import (
    case_of,
    checked_paths,
    run_paths,
    simulate,
)
from sppy_cash.simulation.training import own_strategy, solve_through, train
from sppy_cash.solvers.controls import check_accuracy

EXTRA = 1000
# A difference on the same paths is far steadier than a mean, so it needs fewer of them.
_MOST_PAIRED_PATHS = 400

Watch = Callable[[str, int, int], object]


@dataclass(frozen=True)
class Change:
    """What planning for a changed shop adds to the mean final cash, with a paired 95% interval."""

    gain: float
    low: float
    high: float
    shortfall_probability: float  # of the changed shop


@dataclass(frozen=True, eq=False)
class Briefing:
    plan: Plan
    order: WholeOrder
    simulation: Simulation  # of `order`
    paired_paths: int
    # `no_loan`, `more_cash` and `more_limit`: the error where the changed shop has no policy.
    changes: dict[str, Change | InsolventError | SolverError]


def brief(
    case_or_plan: Case | Plan,
    paths: int | None,
    seed: int,
    gap: float,
    time_limit: float | None,
    progress: Watch | None,
) -> Briefing:
    case = case_of(case_or_plan)
    paths = checked_paths(case, "sddp", paths, seed)
    check_accuracy(gap, time_limit)
    paired = min(paths, _MOST_PAIRED_PATHS)

    if progress:
        progress("plan", 0, 1)
    if isinstance(case_or_plan, Plan):
        plan = case_or_plan
    else:
        plan = solve_through(case, "auto", gap, time_limit)
    order = whole_order(plan, rounding_clock(plan, time_limit))
    trained = plan if plan.policy or case.demand.files else train(case, gap, time_limit)
    simulation = simulate(
        plan,
        paths=paths,
        seed=seed,
        first_orders=order.units,
        gap=gap,
        time_limit=time_limit,
        progress=progress and partial(progress, "paths"),
    )

    def books(of: Plan) -> Books:
        return run_paths(Shop(of.case), own_strategy(of), paired, seed)

    # Each side places its policy's own first order, so that rounding is no part of a difference.
    base, variants = books(trained), _variants(case)
    changes: dict[str, Change | InsolventError | SolverError] = {}
    for name, variant in variants.items():
        try:
            other = books(train(variant, gap, time_limit))
        except (InsolventError, SolverError) as error:
            changes[name] = error
        else:
            risk = float(np.mean(other.shortfall > 0))
            changes[name] = Change(*mean_interval(other.final_cash - base.final_cash), risk)
        if progress:
            progress("what-ifs", len(changes), len(variants))
    return Briefing(plan, order, simulation, paired, changes)


def _variants(case: Case) -> dict[str, Case]:
    def raised(key: str, amount: float) -> Case:
        return load_case(case, changes={key: min(amount + EXTRA, MAX_AMOUNT)})

    variants = {"more_cash": raised("cash.initial", case.cash.initial)}
    if case.loan:
        variants["more_limit"] = raised("loan.limit", case.loan.limit)
        variants["no_loan"] = load_case(case, loan=False)
    return variants
