import numpy as np
import pytest
from audit import check_plan
from harsh import ON_TREES
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from shops import random_shop

import sppy_cash as sc

TWICE = {"conventions.principal_twice": True}
RESERVE = {"conventions.reserve_overhead": True}
SEES = {"conventions.orders_see_demand": True}
MEAN = {
    "demand.regimes.normal": {"probabilities": [1], "branches": [[46.038, 76.498, 38.062]]},
    "demand.regimes.booming": {"probabilities": [1], "branches": [[338.178, 389.166, 144.702]]},
}
MILP = sc.MethodOptions(big_m=True)

# Case, changes, and the LP's optimum with the loan and without, from an independent node LP.
REFERENCE = [
    ("paper", {}, 61474.90, 49669.07),
    ("paper-tree2", {}, 61594, 49763),
    ("paper-tree3", {}, 61623, 49784),
    ("paper", MEAN, 64275.86, 52748.28),
    ("paper", {"cash.receipt_delay": 0}, 147839.50, 147839.50),
    ("paper", {"cash.receipt_delay": 4}, 45761.32, 34763.83),
    ("paper", {"cash.initial": 10000}, 28644.41, 11005.80),
    ("paper", {"cash.initial": 4000}, 6653.71, None),
    ("paper", TWICE, 49745.41, 49669.07),
    ("paper", TWICE | {"cash.receipt_delay": 4}, 35801.85, None),
    ("paper", RESERVE, 57004, 44907),
    ("paper", SEES, 63183, 50009),
    ("paper", TWICE | RESERVE | SEES, 45194, 45072),
    ("paper-tree2", TWICE | RESERVE | SEES, 45302, 45179),
    ("paper-tree3", TWICE | RESERVE | SEES, 45260, 45136),
    ("paper", {"demand.periods": 7}, 66490.03, None),
    ("paper", {"demand.periods": 8}, 73230.54, None),
]


@pytest.mark.parametrize(("name", "changes", "with_loan", "without"), REFERENCE)
def test_reference_values(name, changes, with_loan, without):
    for loan, expected in ((True, with_loan), (False, without)):
        if expected is not None:
            plan = sc.solve(sc.load_case(name, scenarios="all", loan=loan, changes=changes), "ef")
            # Some are known to the whole unit only.
            assert plan.upper_bound == approx(
                expected, abs=0.5 if isinstance(expected, int) else 0.01
            )
            assert plan.status == "optimal" and plan.gap <= 1e-3
            check_plan(plan)


def test_first_orders_are_the_reference_ones_and_hold_the_least_stock():
    case = sc.load_case("paper", scenarios="all")
    assert list(sc.solve(case, "ef").first_orders.values()) == approx([0, 173, 38.467], abs=1e-3)
    # Without the loan, 158 to 172 mice earn the same.
    assert sc.solve(sc.load_case(case, loan=False), "ef").first_orders["mouse"] < 158


@pytest.mark.parametrize("method", ON_TREES)
@pytest.mark.parametrize("cost", [1, 4, 7.5, 9.5])
def test_one_period_is_the_newsvendor(method, cost):
    demand, chance = np.array([10, 25, 40, 90]), np.array([0.1, 0.3, 0.4, 0.2])
    regime = {"probabilities": chance.tolist(), "branches": demand[:, None].tolist()}
    case = sc.Case(
        cash={"initial": 1000, "overhead": 30, "receipt_delay": 0},
        products=[{"name": "paper", "price": 10, "cost": cost}],
        demand={"pattern": ["day"], "regimes": {"day": regime}},
    )
    best = demand[np.searchsorted(chance.cumsum(), 1 - cost / 10)]
    worth = 970 - cost * best + 10 * chance @ np.minimum(demand, best)
    plan = sc.solve(case, method)
    assert plan.status == "optimal"
    assert plan.expected_final_cash - 1e-6 <= worth <= plan.upper_bound + 1e-6
    if method == "ef":
        assert plan.first_orders["paper"] == approx(best)


@given(st.integers(0, 10**6))
def test_the_milp_lies_between_the_plan_and_the_bound(seed):
    case = random_shop(seed, most_scenarios=16)
    plan, exact = sc.solve(case, "ef"), sc.solve(case, "ef", gap=1e-7, options=MILP)
    check_plan(plan)
    check_plan(exact)
    assert exact.expected_final_cash <= plan.upper_bound + 1e-7 * abs(plan.upper_bound)
    assert exact.expected_final_cash == approx(plan.expected_final_cash, rel=1e-3)


@pytest.mark.parametrize("factor", [1e-3, 1e7])
@pytest.mark.parametrize("method", ON_TREES)
def test_the_currency_does_not_matter(method, factor):
    paper = sc.load_case("paper", scenarios="all")
    changes = {
        "cash.initial": 2e4 * factor,
        "cash.overhead": 2e3 * factor,
        "loan.limit": 1e4 * factor,
    }
    for product in paper.products:
        changes[f"products.{product.name}.price"] = product.price * factor
        changes[f"products.{product.name}.cost"] = product.cost * factor
    plan = sc.solve(sc.load_case(paper, changes=changes), method)
    assert plan.status == "optimal"
    assert plan.expected_final_cash / factor - 0.01 <= 61474.90 <= plan.upper_bound / factor + 0.01


@pytest.mark.parametrize("method", ON_TREES)
@pytest.mark.parametrize(
    "changes",
    [
        {"cash.receipt_delay": 9, "cash.receivables": [500, 0, 800, 0, 0, 0, 100]},
        {"cash.overhead": [0, 3000, 100, 9000], "demand.periods": 4},
        {"loan.rate": 0.0, "cash.discount_rate": 0.05, "products.mouse.stock": 400},
        {"cash.initial": 0, "cash.overhead": 0},
        {
            "demand.regimes.normal": {
                "probabilities": [0.5, 0.5, 0],
                "branches": [[0] * 3, [9] * 3, [1] * 3],
            }
        },
    ],
)
def test_unusual_shops_get_lawful_plans(method, changes):
    plan = sc.solve(
        sc.load_case("paper", scenarios="all", changes={"demand.periods": 4} | changes), method
    )
    assert plan.status == "optimal"
    check_plan(plan)


def test_a_deep_tree_restates_its_state_without_changing_the_plan():
    check_plan(sc.solve(sc.load_case("paper", periods=40, scenarios=6), "ef"))


@pytest.mark.parametrize("method", ON_TREES)
def test_insolvency_names_the_period_and_the_least_cure(method):
    def poor(cash, periods=6):
        return sc.load_case(
            "paper", scenarios="all", periods=periods, loan=False, changes={"cash.initial": cash}
        )

    with pytest.raises(sc.InsolventError) as failure:
        sc.solve(poor(4000), method)
    period, needed = failure.value.period, failure.value.cash_needed
    assert sc.solve(poor(4000, period - 1), "ef").status == "optimal"
    check_plan(sc.solve(poor(needed), method))
    for case in (poor(4000, period), poor(needed - 0.02)):
        with pytest.raises(sc.InsolventError):
            sc.solve(case, method)


@pytest.mark.parametrize("method", ON_TREES)
def test_no_time_still_gives_a_lawful_plan_and_a_true_bound(method):
    plan = sc.solve(sc.load_case("paper", scenarios="all"), method, time_limit=0)
    assert (plan.status, plan.reason) == ("stopped", "the time limit was reached")
    assert plan.expected_final_cash <= 61474.90 <= plan.upper_bound
    if method != "sddp":
        check_plan(plan)
