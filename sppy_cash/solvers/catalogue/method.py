"""The catalogue method: prices, a policy that stays solvent, and what it earns."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sppy_cash.demand.forecast_model import ForecastModel
from sppy_cash.errors import InsolventError
from sppy_cash.model.shop import Shop
from sppy_cash.solvers.catalogue.base_stock import SLOW
from sppy_cash.solvers.catalogue.decomposition import decompose, in_a_hurry
from sppy_cash.solvers.catalogue.evaluation import Outcomes, evaluate
from sppy_cash.solvers.catalogue.policy import CatalogueRule
from sppy_cash.solvers.controls import Clock, Controls

_SAFETY_POWERS = (0.5, 1.0, 0.0, -0.5, -1.0)
_LEEWAYS = (1.1, 1.25, 1.5, 2.0, 4.0)
_CAUTIONS = (0.0, 0.02, 0.05, 0.1, 0.2, 0.4)
# Above 1, it also makes up for the caution in counting interest and holding costs.
_TRUSTS = (0.0, 0.12, 0.25, 0.4, 0.6, 0.85, 1.0, 1.3)
_USUAL_TRUST = 0.6
# The share of a horizon's revenue that a policy must gain, to be preferred to a more cautious one.
_WORTH_THE_RISK = 0.002
# In paths times products times periods.
_HURRIED_CELLS, _TRIAL_CELLS, _FRESH_CELLS = 20_000, 60_000, 1_000_000
_TRIAL, _FRESH = 0, 1


@dataclass(frozen=True, eq=False)
class CataloguePlan:
    rule: CatalogueRule
    bound: float
    outcomes: Outcomes  # on paths that had no part in choosing the rule
    sure: bool  # whether it is solvent for any demand, and not just on those paths


def solve_catalogue(shop: Shop, controls: Controls) -> CataloguePlan:
    """Raises `InsolventError` if each rule runs out of cash on some path."""
    bound, rules = rank_rules(shop, ForecastModel.of(shop.case), 0, shop.opening, controls)
    paths = int(np.clip(_FRESH_CELLS // (len(shop.price) * shop.periods), 1000, 10_000))
    failed = []
    for attempt, rule in enumerate(rules):
        outcomes = evaluate(rule, shop.opening, paths, _FRESH + attempt, controls.clock)
        if not outcomes.failures:
            sure = not rule.trust and rule.lacks(shop.opening) <= shop.tolerance
            sure &= shop.credit_rate * shop.periods <= 1
            return CataloguePlan(rule, bound, outcomes, sure)
        failed.append(outcomes)
    raise _insolvent(rules[0], min(failed, key=lambda outcomes: outcomes.failures))


def rank_rules(
    shop: Shop, forecast: ForecastModel, start: int, opening: np.ndarray, controls: Controls
) -> tuple[float, list[CatalogueRule]]:
    """The bound, and the best rule on trial paths, followed by those that trust in less."""
    found = decompose(shop, forecast, start, opening, controls)
    cautious = CatalogueRule(shop, forecast, start, found.budget, found.nodes, found.slopes)
    paths = int(np.clip(_TRIAL_CELLS // forecast.mean.size, 60, 1000))
    little = _WORTH_THE_RISK * shop.revenue * len(forecast.mean)

    # Trials are compared on the same paths, so none is cut short. In a hurry all are small.
    hurried, few = in_a_hurry(controls.clock, 0.6), max(_HURRIED_CELLS // forecast.mean.size, 4)

    def trial(rule: CatalogueRule) -> tuple[int, float]:
        outcomes = evaluate(rule, opening, min(few, paths) if hurried else paths, _TRIAL, Clock())
        return outcomes.failures, outcomes.objective(shop)[0]

    def tuned(name: str, values: tuple[float, ...]) -> CatalogueRule:
        if in_a_hurry(controls.clock, 0.7):
            return cautious
        setting: list[dict[str, Any]] = [{name: value} for value in values]
        best = max(setting, key=lambda one: trial(replace(cautious, trust=_USUAL_TRUST, **one))[1])
        return replace(cautious, **best)

    if shop.lead.any():
        cautious = tuned("safety_power", _SAFETY_POWERS)
    slow = float(np.mean(forecast.mean * (forecast.mean < SLOW) @ shop.price))
    if (shop.lots or slow > 0.1 * shop.revenue) and found.budget.cash_value[0] > 1:
        # Prices that were found for units that can be split may leave cash unspent.
        cautious = tuned("leeway", _LEEWAYS)
    if shop.risk_weight:
        cautious = tuned("caution", _CAUTIONS)
    rules = [replace(cautious, trust=trust) for trust in _TRUSTS]
    results, boldest = [trial(rules[0])], None
    for rule in rules[1:]:
        if safe := [mean for failures, mean in results if not failures]:
            if in_a_hurry(controls.clock, 0.8):
                break
            boldest = trial(rules[-1])[1] if boldest is None else boldest
            if boldest <= max(safe) + little:
                break
        results.append(trial(rule))
    failures, means = np.array(results).T
    means[failures > failures.min()] = -np.inf
    best = int(np.argmax(means >= means.max() - little))
    return found.bound, rules[best::-1]


def _insolvent(rule: CatalogueRule, outcomes: Outcomes) -> InsolventError:
    shop = rule.shop
    period = int(outcomes.shortfall.any(axis=0).argmax()) + 1
    have = shop.case.cash.initial
    needed = math.ceil(100 * (have + rule.lacks(shop.opening)) - 1e-6) / 100
    return InsolventError(
        f"no solvent plan was found: cash runs out on {outcomes.failures:,} of "
        f"{len(outcomes.final_cash):,} paths of the forecast, at the earliest at the start of "
        f"period {period}. Initial cash of {needed:,.2f} ({needed - have:,.2f} more) would cure it "
        f"whatever the demand, and less might: try --set cash.initial={needed:.2f}, or lower the "
        "overhead.",
        period,
        needed,
    )
