"""The catalogue method: prices, a policy that stays solvent, and what it earns."""

from dataclasses import replace

import numpy as np

from sppy_cash import ranks
from sppy_cash.case.record import period_starts
from sppy_cash.case.rules import rules_in_use
from sppy_cash.clock import OUT_OF_TIME
from sppy_cash.errors import InsolventError, notices
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import affordable
from sppy_cash.model.risk import value_at_risk
from sppy_cash.model.shop import Shop
from sppy_cash.solvers.catalogue.bound import HURRIED, lagrangian_bound
from sppy_cash.solvers.catalogue.decomposition import price_cash
from sppy_cash.solvers.catalogue.evaluation import Outcomes, evaluate, fresh_paths
from sppy_cash.solvers.catalogue.policy import CataloguePolicy
from sppy_cash.solvers.catalogue.priced import needed_order
from sppy_cash.solvers.catalogue.shortfall import shortfall_of
from sppy_cash.solvers.catalogue.stored import restore_policy as restore_policy
from sppy_cash.solvers.catalogue.timetable import is_searched, search
from sppy_cash.solvers.catalogue.tuning import (
    FRESH_SAMPLE,
    Candidate,
    Chosen,
    best_policy,
)
from sppy_cash.solvers.options import MethodOptions
from sppy_cash.solvers.run import Run
from sppy_cash.solvers.solution import Shortfall, Solution

# The dynamic programme has its own view of the rules, so it takes only the keys that it models.
_KNOWN_RULES = {
    "cash": "initial overhead receipt_delay discount_rate receivables fee payables minimum one_off",
    "cash_advance": "limit fee share owed",
    "loan": "limit rate renews open",
    "credit_line": "limit rate drawn",
    "term_loan": "limit rate term",
    "suppliers": "name deposit pay_after order_cost closed min_value free_over",
    "products": "price cost stock lead_time on_order holding_cost salvage supplier min_order pack "
    "step price_breaks substitutes fixed_order",
    "risk": "weight tail shortfall",
    "conventions": "principal_twice reserve_overhead",
}
MOST_PRODUCT_PERIODS = 520_000
# In products times periods. A larger shop is not planned again to find its cure.
_MOST_REPLANNED = 500
_MOST_EXPLAINED = 20_000


def refuses(shop: Shop, options: MethodOptions) -> str | None:
    if shop.case.demand.forecast is None:
        return (
            "method: catalogue plans on demand.forecast, which this case lacks. Make the case with "
            "`sppy-cash fit`, or use another method."
        )
    if len(shop.price) * shop.periods > MOST_PRODUCT_PERIODS:
        return (
            f"{len(shop.price):,} products over {shop.periods} periods are too many to plan. "
            f"Give --periods {MOST_PRODUCT_PERIODS // len(shop.price)} or fewer."
        )
    known = {f"{table}.{key}" for table, keys in _KNOWN_RULES.items() for key in keys.split()}
    if unknown := [rule for rule in rules_in_use(shop.case) if rule not in known]:
        return (
            f"{', '.join(unknown)}: the catalogue method cannot keep this rule. Leave it out, or "
            "use --method ef, which plans on a tree of the forecast."
        )
    return None


def solve(problem: Problem, run: Run) -> Solution:
    """Offer the best policy, or the least bad. Raise `InsolventError` if every path runs short."""
    shop, forecast = problem.shop, problem.forecast
    assert forecast is not None
    searched = search(problem, run.clock) if forecast.is_sure and is_searched(problem) else None
    pricing = price_cash(problem, run)
    bound, duals = lagrangian_bound(problem, run, pricing)
    chosen = best_policy(problem, run, pricing, searched)
    outcomes = _fresh_outcomes(problem, chosen, run)

    def with_more_cash(extra: float) -> Outcomes | None:
        if problem.cells > _MOST_REPLANNED or run.past(0.7):
            return None
        cash = shop.case.cash.model_copy(update={"initial": shop.case.cash.initial + extra})
        richer = Shop(shop.case.model_copy(update={"cash": cash}))
        again = Problem.on_forecast(richer, forecast, richer.opening)
        return _fresh_outcomes(again, best_policy(again, Run(again, clock=run.clock)), run)

    shortfall = shortfall_of(shop, outcomes, with_more_cash)
    if shortfall and shortfall.chance == 1:
        raise _insolvent(shop, shortfall)
    # With this term the bound also covers plans that run as short as this one.
    run.prove(bound + duals[: shop.periods] @ outcomes.shortfall.mean(axis=0), "prices")
    if searched:
        run.prove(searched.bound, searched.bound_from)
    plan = _plan(chosen.policy, outcomes, shortfall)
    if not (shop.lots or any(s.closed for s in shop.case.suppliers) or duals.any()):
        plan = replace(plan, needed=shop.decisions.read(plan.opening_moves[0][0]).order)
    elif problem.cells <= _MOST_EXPLAINED and not run.past(0.5):
        plan = replace(plan, needed=needed_order(problem, run))
    run.offer(plan)
    run.note(cash_prices=pricing.budget.cash_value[:-1])
    run.should_stop()
    return run.finish(OUT_OF_TIME if run.past(HURRIED) else _gap_reason(shop))


def _fresh_outcomes(problem: Problem, chosen: Chosen, run: Run) -> Outcomes:
    assert problem.forecast is not None
    paths, clock = fresh_paths(problem.forecast), run.clock.overtime()
    return chosen.outcomes or evaluate(chosen.policy, problem.forecast, paths, FRESH_SAMPLE, clock)


def _plan(policy: Candidate, outcomes: Outcomes, shortfall: Shortfall | None) -> Solution:
    shop, opening, cash = policy.shop, policy.shop.opening[None], outcomes.final_cash
    first = affordable(shop, 0, opening, policy.decide(0, opening, policy.start()))
    threshold = value_at_risk(shop, cash, np.full(len(cash), 1 / len(cash)))
    value, error = outcomes.objective(shop)
    priced = isinstance(policy, CataloguePolicy)
    safe = isinstance(policy, CataloguePolicy) and policy.is_safe
    if not (safe or shortfall) and cash.std() > shop.tolerance and ranks.current().first:
        notices.warning(
            f"The plan counts on coming sales to pay its bills. They were enough in all "
            f"{len(cash):,} trials, but sales far below the forecast could leave you short."
        )
    return Solution(
        value=value,
        opening_moves=(shop.decisions.changed(first, threshold=threshold),),
        policy=policy,
        mean=float(outcomes.steadied(cash).mean()),
        final_stock=float(outcomes.final_stock.mean()),
        paths=len(cash),
        by_path=outcomes.objectives(shop),
        half_width=error,
        solvent_on="any demand" if safe else "most paths" if shortfall else "sampled paths",
        shortfall=shortfall,
        plan_from="prices" if priced else "milp",
    )


def _gap_reason(shop: Shop) -> str:
    relaxed = {
        "cash need only suffice on average": True,
        "slow sellers are sold in fractions": True,
        "orders are chosen as they arrive": shop.lead.any(),
        "lots and suppliers' terms count only in part": shop.lots,
        "buyers who move on are always served": shop.substitution,
        "the advance is repaid at the horizon": "advance_owed" in shop.states,
        "risk is not counted": shop.risk_weight,
    }
    *most, last = (text for text, applies in relaxed.items() if applies)
    return (
        "the policy is final, and the bound is for an easier shop, in which "
        f"{', '.join(most)} and {last}"
    )


def _insolvent(shop: Shop, shortfall: Shortfall) -> InsolventError:
    needed = shop.case.cash.initial + shortfall.cure
    starts = period_starts(shop.case, shortfall.period)
    return InsolventError(
        "no order can save the shop: cash runs out whether sales are good or bad, most often at "
        f"the start of period {shortfall.period}{f', on {starts[-1]}' if starts else ''}. "
        f"Initial cash of {needed:,.2f} "
        f"({shortfall.cure:,.2f} more) would cure it: try --set cash.initial={needed:.2f}, or "
        "lower the overhead.",
        shortfall.period,
        needed,
    )
