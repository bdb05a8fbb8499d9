"""The catalogue method's answer, as a plan."""

from types import MappingProxyType

import numpy as np

from sppy_cash import ranks
from sppy_cash.case.schema import Case
from sppy_cash.errors import notices
from sppy_cash.model.replay import affordable
from sppy_cash.model.risk import value_at_risk
from sppy_cash.model.shop import Shop
from sppy_cash.plans.catalogue_policy import CataloguePolicy
from sppy_cash.plans.plan import Plan
from sppy_cash.solvers.catalogue.decomposition import in_a_hurry
from sppy_cash.solvers.catalogue.method import CataloguePlan, solve_catalogue
from sppy_cash.solvers.catalogue.policy import Tracking
from sppy_cash.solvers.controls import Controls
from sppy_cash.solvers.solution import closed, relative_gap


def catalogue_plan(case: Case, controls: Controls) -> Plan:
    group, shop = ranks.current(), Shop(case)
    with group.one_thread_each(), controls.clock.catching_signals():
        found = solve_catalogue(shop, controls)
    outcomes, paths = found.outcomes, len(found.outcomes.final_cash)
    value, spread = outcomes.objective(shop)
    gap = relative_gap(shop, value - spread, found.bound)
    controls.record(len(controls.log) + 1, found.bound, value, gap)
    seconds, log, expired = group.once(
        lambda: (controls.clock.seconds, tuple(controls.log), controls.clock.expired)
    )
    hurried = in_a_hurry(controls.clock, 0.3)
    optimal = closed(shop, value - spread, found.bound, controls.gap)
    if group.first and not found.sure:
        _warn_of_sample(found)

    opening = shop.opening[None]
    first = affordable(shop, 0, opening, Tracking(found.rule).decide(0, opening))[0]
    units, decisions = shop.decisions.read(first).order + 0.0, shop.beside_order(first)
    if shop.risk_weight:
        decisions["threshold"] = value_at_risk(shop, outcomes.final_cash, np.full(paths, 1 / paths))
    return Plan(
        case=case,
        method="catalogue",
        status="optimal" if optimal else "stopped",
        reason="" if optimal else expired or _why_open(shop, hurried),
        expected_final_cash=outcomes.mean(outcomes.final_cash)[0] + 0.0,
        objective=value + 0.0,
        upper_bound=found.bound + 0.0,
        gap=gap + 0.0,
        first_orders=MappingProxyType(dict(zip(case.product_names, units.tolist(), strict=True))),
        first_decisions=MappingProxyType(decisions),
        periods=case.periods,
        scenarios=paths,
        ranks=group.size,
        seconds=seconds,
        iterations=len(log),
        bundles=0,
        bound_from="prices",
        plan_from="prices",
        simulated_paths=paths,
        ci95=(value - spread, value + spread),
        solvent_on="any demand" if found.sure else "sampled paths",
        policy=CataloguePolicy(found.rule),
        _log=log,
        _make_tables=None,
    )


def _why_open(shop: Shop, hurried: bool) -> str:
    eased = ["cash need only suffice on average", "slow sellers are sold in fractions"]
    eased += ["orders are chosen as they arrive"] * bool(shop.lead.any())
    eased += ["packs, minimum orders and order costs are waived"] * bool(shop.lots)
    eased += ["risk is not counted"] * bool(shop.risk_weight)
    listed = f"{', '.join(eased[:-1])} and {eased[-1]}"
    cause = "the time limit may have cut the search short" if hurried else "the policy is final"
    return f"{cause}, and the bound is for an easier shop, in which {listed}"


def _warn_of_sample(found: CataloguePlan) -> None:
    shop = found.rule.shop
    lacks = found.rule.lacks(shop.opening)
    cause = (
        f"With no sales at all the shop would lack {lacks:,.2f}."
        if lacks > shop.tolerance
        else "It counts on some of the coming sales to pay later bills."
    )
    notices.warning(
        f"The plan stayed solvent on all {len(found.outcomes.final_cash):,} sampled paths, which "
        f"is no proof. {cause}"
    )
