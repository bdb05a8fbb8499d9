"""The shop planned anew with other money: without each kind of financing, and with more cash."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sppy_cash import ranks
from sppy_cash.case.fields import MAX_AMOUNT
from sppy_cash.case.loading import load_case
from sppy_cash.case.schema import Case
from sppy_cash.clock import OUT_OF_TIME, Clock
from sppy_cash.demand.kinds import demand_of
from sppy_cash.errors import InsolventError, SolverError, hushed, notices
from sppy_cash.model.lots import has_lots
from sppy_cash.model.risk import measure
from sppy_cash.model.shop import Shop
from sppy_cash.plans.plan import Plan
from sppy_cash.simulation.paths import run_paths
from sppy_cash.simulation.simulated import mean_interval
from sppy_cash.simulation.training import own_policy, solve_in_time
from sppy_cash.solvers.registry import METHODS

EXTRA = 1000
FINANCING = ("loan", "credit_line", "term_loan")
# In a larger shop, 1,000 more is lost in the noise of the comparison.
_MOST_REVENUE_FOR_EXTRA = 100 * EXTRA
# Beyond this gap, the differences between plans are partly their own faults.
_ROUGH_GAP = 0.02
# Ample cash pays for this many times the mean demand of the horizon.
_AMPLE = 4


@dataclass(frozen=True)
class Change:
    """What a changed shop adds to the objective, to within `half_width`."""

    gain: float
    half_width: float

    @property
    def clear(self) -> bool:
        return abs(self.gain) > self.half_width


Outcome = Change | InsolventError | SolverError


@dataclass(frozen=True, eq=False)
class WhatIfs:
    # `no_loan` and so on for the kinds that are used, `no_financing` if there are several, and
    # `more_cash`, `more_loan` and so on. The error, where the changed shop has no plan.
    changes: Mapping[str, Outcome]
    ample: Change | None  # with all the cash that it could use, which is not counted as a gain
    withheld: np.ndarray  # by product, the further units that it would then order now
    paired_paths: int  # 0 where the plans' own values are compared
    relaxed: bool  # whether minimum orders, packs and order costs were left out
    rough: bool  # whether the plan's gap is wide


def what_ifs(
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
    case = _without_lots(plan.case) if relaxed else plan.case
    rough = plan.gap > _ROUGH_GAP and not relaxed
    variants = _variants(case, used, not rough and Shop(case).revenue <= _MOST_REVENUE_FOR_EXTRA)
    variants["ample"] = _raised(case, "cash", "initial", _ample_cash(case))

    least_seconds = 0.0 if relaxed else plan.seconds

    def planned(shop: Case) -> Plan:
        if any(ranks.current().share(clock.left <= least_seconds)):
            raise SolverError(OUT_OF_TIME)
        with hushed():
            found = solve_in_time(shop, "auto" if relaxed else plan.method, gap, clock.part(0.6))
        if found.reason == OUT_OF_TIME and found.gap > max(gap, _ROUGH_GAP):
            raise SolverError(OUT_OF_TIME)
        return found

    def finals(of: Plan) -> np.ndarray:
        return run_paths(own_policy(of), *sample).final_cash

    progress(0, len(variants))
    try:
        base = planned(case) if relaxed else plan
    except SolverError as error:
        unknown = dict.fromkeys(variants.keys() - {"ample"}, error)
        return WhatIfs(unknown, None, np.zeros(len(case.products)), 0, relaxed, rough)
    # Sampled values are compared on the same paths, which takes most of their noise away.
    paired = finals(base) if base.ci95 and base.policy else None
    changes: dict[str, Outcome] = {}
    more = np.zeros(len(case.products))
    for name, variant in variants.items():
        try:
            other = planned(variant)
        except (InsolventError, SolverError) as error:
            changes[name] = error
        else:
            if paired is not None and other.policy:
                changes[name] = _on_paths(Shop(case), paired, finals(other))
            else:
                half_width = max(each.upper_bound - each.objective for each in (base, other))
                changes[name] = Change(other.objective - base.objective, half_width)
            if name == "ample":
                more = _first_order(other) - _first_order(base)
        progress(len(changes), len(variants))

    if unknown_count := sum(isinstance(each, SolverError) for each in changes.values()):
        notices.warning(
            f"{unknown_count} of the page's {len(changes)} what-ifs found no plan in time."
        )
    found, ample = changes.pop("ample"), None
    if isinstance(found, Change):
        added = variants["ample"].cash.initial - case.cash.initial
        ample = Change(found.gain - added, found.half_width)
    withheld = _withheld(base, more) if ample and ample.clear and ample.gain > 0 else 0 * more
    return WhatIfs(changes, ample, withheld, 0 if paired is None else len(paired), relaxed, rough)


def _on_paths(shop: Shop, base: np.ndarray, other: np.ndarray) -> Change:
    mean, _, high = mean_interval(other - base)
    return Change(measure(shop, other) - measure(shop, base), high - mean)


def _withheld(plan: Plan, more: np.ndarray) -> np.ndarray:
    """Return the further units that are due to cash, and not to the noise between two plans."""
    return np.round(more) * (more >= np.maximum(0.05 * _first_order(plan), 1))


def _first_order(plan: Plan) -> np.ndarray:
    return np.array(list(plan.first_orders.values()))


def _variants(case: Case, used: list[str], with_extra: bool) -> dict[str, Case]:
    variants = {f"no_{kind}": _without(case, [kind]) for kind in used}
    if used and len(offered := [kind for kind in FINANCING if getattr(case, kind)]) > 1:
        variants["no_financing"] = _without(case, offered)
    if with_extra:
        variants["more_cash"] = _raised(case, "cash", "initial", EXTRA)
        variants |= {f"more_{kind}": _raised(case, kind, "limit", EXTRA) for kind in used}
    return variants


def _raised(case: Case, table: str, key: str, extra: float) -> Case:
    amount = min(getattr(getattr(case, table), key) + extra, MAX_AMOUNT)
    return load_case(case, changes={f"{table}.{key}": amount})


def _without(case: Case, kinds: list[str]) -> Case:
    changes: dict[str, Any] = dict.fromkeys(kinds)
    if "credit_line" in kinds and case.credit_line:
        # Its balance is repaid now, or what cash cannot cover at the end of the period.
        left = case.cash.initial - case.credit_line.drawn
        first, *later = case.cash.payables or (0.0,)
        changes |= {
            "cash.initial": max(left, 0.0),
            "cash.payables": [first + max(-left, 0), *later],
        }
    return load_case(case, changes=changes)


def _without_lots(case: Case) -> Case:
    products = [p.model_dump(mode="json", exclude={"min_order", "pack"}) for p in case.products]
    suppliers = [each.model_dump(exclude={"order_cost"}) for each in case.suppliers]
    return load_case(case, changes={"products": products, "suppliers": suppliers})


def _ample_cash(case: Case) -> float:
    shop = Shop(case)
    units = _AMPLE * demand_of(case).means.sum(axis=0) + shop.lots.least
    owed = sum(case.overheads) + sum(case.cash.payables) + shop.position(shop.opening).drawn
    return float(units @ shop.cost + shop.lots.order_cost.sum() * shop.periods + owed)
