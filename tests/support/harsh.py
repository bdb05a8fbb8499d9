"""Seeded shops that are hard on a solver, and what each method must make of them.

They have rare outcomes, markups up to 100, money from 0.01 to a billion, and often only just
enough cash, or just too little.
"""

from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
from audit import check_plan
from optimum import optimum
from shops import importer, random_shop, real_shop

import sppy_cash as sc
from sppy_cash.clock import Clock
from sppy_cash.model.shop import Shop
from sppy_cash.plans.policy import batch_policy
from sppy_cash.solvers import registry
from sppy_cash.solvers.sddp import method as sddp
from sppy_cash.solvers.sddp.evaluation import evaluate

# A method that plans on a forecast meets the others in test_every_method.py.
ON_TREES = [name for name, method in registry.METHODS.items() if method.plans_on != "forecast"]
METHODS = (*ON_TREES, "sampled sddp")
MONEY = {
    "cash": ("initial", "overhead", "receivables", "payables"),
    "loan": ("limit",),
    "credit_line": ("limit", "drawn"),
    "term_loan": ("limit",),
    "products": ("price", "cost", "holding_cost", "salvage"),
}


def harsh_shop(seed):
    """The shop, and its exact optimum: None if it is insolvent."""
    rng = np.random.default_rng([seed, 2])
    shop = (real_shop if rng.random() < 0.5 else random_shop)(seed, most_scenarios=30)
    tables = shop.model_dump(mode="json", exclude_none=True)
    for regime in tables["demand"]["regimes"].values():
        if rng.random() < 0.6:
            rare, rest = 10 ** rng.uniform(-4, -1.5), np.array(regime["probabilities"][1:])
            regime["probabilities"] = [rare, *((1 - rare) * rest / rest.sum()).tolist()]
            lost = rng.choice([0, 0, 0.1, 1], len(shop.products))
            regime["branches"][0] = (lost * regime["branches"][0]).round().tolist()
    for product in tables["products"]:
        if rng.random() < 0.4:
            product["cost"] = product["price"] / 10 ** rng.uniform(0.5, 2)
            product["salvage"] = min(product["salvage"], product["cost"])
    if rng.random() < 0.6:
        tables["cash"]["initial"] = _least_cash(tables) * rng.choice([0.99, 1, 1, 1.0001, 1.05])
    # The yardstick does no scaling, so it is given ordinary money.
    best = optimum(sc.Case(**tables))
    factor = 10 ** rng.uniform(-2, 9) / max(product["price"] for product in tables["products"])
    factor = max(factor, 2e-6 / min(product["cost"] for product in tables["products"]))
    for table, keys in MONEY.items():
        rows = tables.get(table, [])
        for row in rows if isinstance(rows, list) else [rows]:
            row |= {key: (factor * np.array(row[key])).tolist() for key in keys}
    return sc.Case(**tables), None if best is None else best * factor


def importing_shop(seed):
    """A shop with an importer's rules, every third with the linear ones only, and its optimum."""
    case = importer(seed, linear=seed % 3 == 1)
    return case, optimum(case)


def _least_cash(tables):
    try:
        sc.solve(sc.Case(**tables | {"cash": tables["cash"] | {"initial": 0}}), "ef")
    except sc.InsolventError as error:
        return error.cash_needed
    return 1e-3 * tables["cash"]["initial"]


@contextmanager
def sampling():
    """SDDP treats any tree as too large to walk."""
    with patch.multiple(sddp, _MOST_EXACT_NODES=-1, _MOST_WALKED_NODES=-1):
        yield


def check(case, best, method):
    """Fails on a wrong answer. Returns `refused`, `insolvent`, `optimal`, or why it stopped."""
    if registry.METHODS[method.split()[-1]].refuses(Shop(case), sc.MethodOptions()):
        return "refused"
    try:
        if method == "sampled sddp":
            with sampling():
                plan = sc.solve(case, "sddp")
        else:
            plan = sc.solve(case, method)
    except sc.InsolventError as error:
        assert best is None, f"called insolvent: {error}"
        return "insolvent"
    if "could not be proven" in plan.reason:
        return "unproven" if best is not None else "unproven, and insolvent"
    assert best is not None, "an insolvent shop got a plan"
    scale = Shop(case).scale(best)
    assert plan.upper_bound >= best - 1e-5 * scale, f"bound {plan.upper_bound} under {best}"
    value = plan.objective
    if plan.simulated_paths and plan.policy:
        value = evaluate(batch_policy(plan.policy), 0, None, Clock()).value
        assert np.isfinite(value), "the policy runs out of cash on some path"
    elif plan._make_tables:
        check_plan(plan)
    assert value <= best + 1e-5 * scale, f"value {value} above {best}"
    # A sample may miss a rare path's loss.
    allowed = 5e-3 if plan.simulated_paths else 1.05e-3
    assert plan.reason or value >= best - allowed * scale, f"optimal at {value}, under {best}"
    return plan.reason or "optimal"
