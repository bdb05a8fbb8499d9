"""The catalogue method: prices, a policy that stays solvent, and what it earns."""

import math

import numpy as np

from sppy_cash import ranks
from sppy_cash.case.rules import rules_in_use
from sppy_cash.clock import OUT_OF_TIME
from sppy_cash.errors import InsolventError, notices
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import affordable
from sppy_cash.model.risk import value_at_risk
from sppy_cash.model.shop import Shop
from sppy_cash.solvers.catalogue.decomposition import HURRIED
from sppy_cash.solvers.catalogue.evaluation import Outcomes, evaluate
from sppy_cash.solvers.catalogue.policy import CataloguePolicy
from sppy_cash.solvers.catalogue.policy import restore_policy as restore_policy
from sppy_cash.solvers.catalogue.tuning import TRIAL_SAMPLE, ranked_policies
from sppy_cash.solvers.options import MethodOptions
from sppy_cash.solvers.run import Run
from sppy_cash.solvers.solution import Solution

# The dynamic programme has its own view of the rules, so it takes only the keys that it models.
_KNOWN_RULES = {
    "cash": "initial overhead receipt_delay discount_rate receivables fee payables",
    "loan": "limit rate renews",
    "credit_line": "limit rate drawn",
    "term_loan": "limit rate term",
    "suppliers": "name deposit pay_after order_cost",
    "products": "price cost stock lead_time on_order holding_cost salvage supplier min_order pack "
    "step",
    "risk": "weight tail shortfall",
    "conventions": "principal_twice reserve_overhead",
}
MOST_PRODUCT_PERIODS = 520_000
_FRESH_CELLS = 1_000_000  # paths times products times periods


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
    """Offer the best solvent policy. Raise `InsolventError` if each runs out on some path."""
    shop, policies = problem.shop, ranked_policies(problem, run)
    failed: list[Outcomes] = []
    paths = int(np.clip(_FRESH_CELLS // (len(shop.price) * shop.periods), 1000, 10_000))
    # These paths had no part in choosing the policy.
    for sample, policy in enumerate(policies, TRIAL_SAMPLE + 1):
        last = policy is policies[-1]
        if failed and not last and run.past(0.8):
            continue
        outcomes = evaluate(policy, problem.opening, paths, sample, run.clock.overtime())
        if not outcomes.failures:
            run.offer(_plan(policy, outcomes))
            run.should_stop()
            return run.finish(OUT_OF_TIME if run.past(HURRIED) else _gap_reason(shop))
        failed.append(outcomes)
    raise _insolvent(policies[0], min(failed, key=lambda outcomes: outcomes.failures))


def _plan(policy: CataloguePolicy, outcomes: Outcomes) -> Solution:
    shop, opening, cash = policy.shop, policy.shop.opening[None], outcomes.final_cash
    first = affordable(shop, 0, opening, policy.decide(0, opening, policy.start()))
    threshold = value_at_risk(shop, cash, np.full(len(cash), 1 / len(cash)))
    (value, error), shortfall = outcomes.objective(shop), policy.worst_case_shortfall(shop.opening)
    sure = not policy.trust and shortfall <= shop.tolerance and shop.credit_rate * shop.periods <= 1
    if not sure and ranks.current().first:
        cause = (
            f"With no sales at all the shop would lack {shortfall:,.2f}."
            if shortfall > shop.tolerance
            else "It counts on some of the coming sales to pay later bills."
        )
        notices.warning(
            f"The plan stayed solvent on all {len(cash):,} sampled paths, which is no proof. "
            f"{cause}"
        )
    return Solution(
        value=value,
        opening_moves=(shop.decisions.changed(first, threshold=threshold),),
        policy=policy,
        mean=outcomes.mean(cash)[0],
        paths=len(cash),
        half_width=error,
        solvent_on="any demand" if sure else "sampled paths",
        plan_from="prices",
    )


def _gap_reason(shop: Shop) -> str:
    relaxed = {
        "cash need only suffice on average": True,
        "slow sellers are sold in fractions": True,
        "orders are chosen as they arrive": shop.lead.any(),
        "packs, minimum orders and order costs are waived": shop.lots,
        "risk is not counted": shop.risk_weight,
    }
    *most, last = (text for text, applies in relaxed.items() if applies)
    return (
        "the policy is final, and the bound is for an easier shop, in which "
        f"{', '.join(most)} and {last}"
    )


def _insolvent(policy: CataloguePolicy, outcomes: Outcomes) -> InsolventError:
    shop = policy.shop
    period = int(outcomes.shortfall.any(axis=0).argmax()) + 1
    have = shop.case.cash.initial
    needed = math.ceil(100 * (have + policy.worst_case_shortfall(shop.opening)) - 1e-6) / 100
    return InsolventError(
        f"no solvent plan was found: cash runs out on {outcomes.failures:,} of "
        f"{len(outcomes.final_cash):,} paths of the forecast, at the earliest at the start of "
        f"period {period}. Initial cash of {needed:,.2f} ({needed - have:,.2f} more) would cure it "
        f"whatever the demand, and less might: try --set cash.initial={needed:.2f}, or lower the "
        "overhead.",
        period,
        needed,
    )
