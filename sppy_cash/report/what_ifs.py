"""The shop planned anew with other money: without each kind of financing, and with more cash."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from sppy_cash import ranks
from sppy_cash.analysis.financing import (
    Change,
    Found,
    Kinds,
    Offer,
    Use,
    Worth,
    check_as_safe,
    compare_offers,
    offered,
    to_solve,
    with_only,
)
from sppy_cash.case.fields import MAX_AMOUNT
from sppy_cash.case.loading import load_case
from sppy_cash.case.schema import Case
from sppy_cash.clock import OUT_OF_TIME, Clock
from sppy_cash.demand.kinds import demand_of
from sppy_cash.errors import InsolventError, SolverError, hushed, notices
from sppy_cash.model.lots import has_lots
from sppy_cash.model.shop import Shop
from sppy_cash.plans.plan import Plan
from sppy_cash.policies.rollout import rollout
from sppy_cash.simulation.paths import fresh_demand, run_paths
from sppy_cash.simulation.training import own_policy, solve_in_time
from sppy_cash.solvers.registry import METHODS

EXTRA = 1000
# In a larger shop, 1,000 more is lost in the noise of the comparison.
_MOST_REVENUE_FOR_EXTRA = 100 * EXTRA
# Beyond this gap, the differences between plans are partly their own faults.
_ROUGH_GAP = 0.02
# Ample cash pays for this many times the mean demand of the horizon.
_AMPLE = 4
# Scenarios times products, up to which a plan in whole numbers is quickly made again.
_SMALL_TREE = 100
_REVENUE_PATHS, _FEW_REVENUE_PATHS = 100, 20


Outcome = Change | InsolventError | SolverError


@dataclass(frozen=True, eq=False)
class WhatIfs:
    offers: list[Offer]
    used: list[str]  # the kinds that the plan draws on
    replanned: bool  # if not, the offers have their rates alone, and all below is empty
    # `no_financing` if any is used, and `more_cash`, `more_loan` and so on. The error, where the
    # changed shop has no plan.
    changes: Mapping[str, Outcome] = field(default_factory=dict)
    ample: Change | None = None  # with all the cash that it could use, which is no gain itself
    withheld: np.ndarray | float = 0.0  # by product, the further units that it would then order now
    paired_paths: int = 0  # 0 where the plans' own values are compared
    relaxed: bool = False  # whether the terms of purchase that need whole numbers were left out
    rough: bool = False  # whether the plan's gap is wide


def offers_alone(plan: Plan, used: list[str], seed: int) -> WhatIfs:
    """Return the ways to borrow with their rates, which takes no other plan."""
    own, use = Worth(plan.objective, plan.upper_bound), _use(plan, seed, _FEW_REVENUE_PATHS)
    return WhatIfs(compare_offers(plan.case, own, {}, use), used, replanned=False)


def replanned(
    plan: Plan,
    used: list[str],
    gap: float,
    clock: Clock,
    sample: tuple[int, int],
    progress: Callable[[int, int], object],
) -> WhatIfs:
    """Solve the shop anew with other money. `sample` is the number of paths and their seed."""
    # A whole-number plan on a tree takes too long, and its gap would swamp the differences.
    relaxed = has_lots(plan.case) and METHODS[plan.method].plans_on != "forecast"
    small = plan.scenarios * len(plan.case.products) <= _SMALL_TREE
    relaxed &= not (small and plan.status == "optimal")
    case = _without_lots(plan.case) if relaxed else plan.case
    rough = plan.gap > _ROUGH_GAP and not relaxed
    shop = Shop(case)
    advanced = plan.first_decisions.get("advance", 0.0) > shop.tolerance
    used = [k for k in offered(case) if k in used or (k == "cash_advance" and advanced)]
    variants: dict[Kinds | str, Case] = {own: with_only(case, own) for own in to_solve(case, used)}
    if not rough and shop.revenue <= _MOST_REVENUE_FOR_EXTRA:
        variants["more_cash"] = _raised(case, "cash", "initial", EXTRA)
        variants |= {f"more_{kind}": _raised(case, kind, "limit", EXTRA) for kind in used}
    variants["ample"] = _raised(case, "cash", "initial", _ample_cash(case))
    least_seconds = 0.0 if relaxed else plan.seconds

    def planned(changed: Case) -> Plan:
        if any(ranks.current().share(clock.left <= least_seconds)):
            raise SolverError(OUT_OF_TIME)
        with hushed():
            found = solve_in_time(changed, "auto" if relaxed else plan.method, gap, clock.part(0.6))
        if found.reason == OUT_OF_TIME and found.gap > max(gap, _ROUGH_GAP):
            raise SolverError(OUT_OF_TIME)
        return found

    def worth(of: Plan) -> Worth:
        sampled = base.ci95 and base.policy and of.policy
        finals = run_paths(own_policy(of), *sample).final_cash if sampled else None
        return Worth(of.objective, of.upper_bound, finals)

    progress(0, len(variants))
    found: dict[Kinds | str, Found] = {}
    base, more = plan, np.zeros(len(case.products))
    try:
        base = planned(case) if relaxed else plan
    except SolverError as error:
        found = dict.fromkeys(variants, error)
    own = worth(base)
    for name in [name for name in variants if name not in found]:
        try:
            other = planned(variants[name])
            if not isinstance(name, str):
                check_as_safe(other, base)
        except (InsolventError, SolverError) as error:
            found[name] = error
        else:
            found[name] = worth(other)
            if name == "ample":
                more = _first_order(other) - _first_order(base)
        progress(len(found), len(variants))
    if unknown := sum(isinstance(each, SolverError) for each in found.values()):
        notices.warning(f"{unknown} of the page's {len(found)} what-ifs found no plan in time.")

    by_kinds = {kinds: each for kinds, each in found.items() if not isinstance(kinds, str)}
    use = _use(plan, sample[1], _REVENUE_PATHS)
    named = {name: each for name, each in found.items() if isinstance(name, str)}
    named |= {"no_financing": by_kinds[frozenset()]} if used else {}
    changes: dict[str, Outcome] = {
        name: each.over(own, shop) if isinstance(each, Worth) else each
        for name, each in named.items()
    }
    ample = None
    if isinstance(richer := changes.pop("ample"), Change):
        added = variants["ample"].cash.initial - case.cash.initial
        ample = Change(richer.gain - added, richer.half_width)
    withheld = _withheld(base, more) if ample and ample.clear and ample.gain > 0 else 0 * more
    paths = 0 if own.finals is None else len(own.finals)
    offers = compare_offers(case, own, by_kinds, use)
    return WhatIfs(offers, used, True, changes, ample, withheld, paths, relaxed, rough)


def _use(plan: Plan, seed: int, paths: int) -> Use | None:
    """Return the plan's revenue, on which the rate of a cash advance depends."""
    if "cash_advance" not in offered(plan.case):
        return None
    policy = own_policy(plan)
    periods = rollout(policy, fresh_demand(plan.case, seed, range(paths)))
    return Use.of(policy.shop, ((entry, None) for _, entry in periods))


def _withheld(plan: Plan, more: np.ndarray) -> np.ndarray:
    """Return the further units that are due to cash, and not to the noise between two plans."""
    return np.round(more) * (more >= np.maximum(0.05 * _first_order(plan), 1))


def _first_order(plan: Plan) -> np.ndarray:
    return np.array(list(plan.first_orders.values()))


def _raised(case: Case, table: str, key: str, extra: float) -> Case:
    amount = min(getattr(getattr(case, table), key) + extra, MAX_AMOUNT)
    return load_case(case, changes={f"{table}.{key}": amount})


def _without_lots(case: Case) -> Case:
    lots = {"min_order", "pack", "price_breaks", "order_cost", "min_value", "free_over"}
    products = [product.model_dump(mode="json", exclude=lots) for product in case.products]
    suppliers = [supplier.model_dump(mode="json", exclude=lots) for supplier in case.suppliers]
    return load_case(case, changes={"products": products, "suppliers": suppliers})


def _ample_cash(case: Case) -> float:
    shop = Shop(case)
    units = _AMPLE * demand_of(case).means.sum(axis=0) + shop.lots.least
    owed = sum(case.overheads) + sum(case.cash.payables) + shop.position(shop.opening).drawn
    owed += case.cash.minimum - min(case.cash.initial, 0) - shop.one_off.clip(max=0).sum()
    by_order = shop.lots.order_cost.sum() + shop.lots.threshold.sum()
    return float(units @ shop.cost + by_order * shop.periods + owed)
