"""A real shop's rules in the solvers: reference values, closed forms, and an independent MILP."""

import pytest
from audit import check_plan
from harsh import ON_TREES
from optimum import optimum
from pytest import approx
from shops import RULES, real_shop, tiny

import sppy_cash as sc


@pytest.mark.parametrize(
    ("rule", "reference"),
    [
        ("lead times", 101068.82),
        ("holding and salvage", 60289.64),
        ("fee", 41065.29),
        ("terms", 130030.99),
        ("renewing loan", 71503.13),
        ("credit line", 65306.49),
        ("term loan", 65237.67),
        ("risk", 60800.32),
        ("all", 91048.14),
    ],
)
def test_the_reference_values_hold(rule, reference):
    plan = sc.solve(sc.load_case("paper", scenarios="all", changes=RULES[rule]), "ef")
    assert plan.log["bound"][0] == approx(reference, abs=0.01)
    assert plan.objective == approx(reference, rel=1e-3)


def test_the_whole_number_shop_has_its_reference_value():
    plan = sc.solve(sc.load_case("paper", periods=3, changes=RULES["lots"]), "ef", gap=1e-5)
    assert plan.objective == approx(32417.10, abs=0.01)
    check_plan(plan)


BROKE = {"cash.initial": 0}
SMALL_LOAN = {"cash.initial": 12, "loan": {"limit": 6, "rate": 0.1}}


@pytest.mark.parametrize(
    ("changes", "final_cash", "first_order"),
    [
        ({}, 1000 + 3 * 40, 10),
        ({"tea.lead_time": 2}, 1000 + 40, 10),
        ({"tea.lead_time": 2, "tea.on_order": [4, 15]}, 1000 + 190 + 5 * 4, 5),
        ({"tea.lead_time": 3}, 1000, 0),
        ({"tea.stock": 25, "tea.holding_cost": 1}, 1000 + 300 - 5 * 6 - 15 - 5, 0),
        ({"tea.stock": 35, "tea.salvage": 2, "tea.on_order": [0, 0, 0, 4]}, 1300 + 9 * 2, 0),
        ({"cash.fee": 0.25}, 1000 + 30 * 1.5, 10),
        ({"cash.fee": 0.5}, 1000, 0),
        # Bills after the horizon are not discounted, and payouts are.
        ({"cash.payables": [7, 0, 0, 0, 9], "cash.discount_rate": 0.25}, 1120 - 16 - 20, 10),
        # The first order's other half is paid at the end of period 2, from its own payout.
        ({"cash.initial": 30, "mill.deposit": 0.5, "mill.pay_after": 1}, 30 + 2 * 40, 10),
        (BROKE | {"mill.deposit": 0, "mill.pay_after": 1}, 3 * 40, 10),
        # The first loan only buys the sales that the second is taken against, at 10 for 6.
        (SMALL_LOAN, 11.4 + 4 / 6 * (12 + 20 + 6 - 1.1 * 2.25), 2),
        (SMALL_LOAN | {"loan.renews": True}, 11.04 + 4 / 6 * (12 + 20 + 9.6 - 1.1 * 3.6), 2),
        # The balances are 60, then 60 + 60.6, then 60 + 121.806 - 100.
        (BROKE | {"credit_line": {"limit": 500, "rate": 0.01}}, 120 - 0.6 - 1.206 - 0.81806, 10),
        ({"credit_line": {"limit": 500, "rate": 0.01, "drawn": 500}}, 1120 - 500, 10),
        # Two orders come before the first payout, and so does one instalment of 11%.
        (BROKE | {"term_loan": {"limit": 500, "rate": 0.01, "term": 10}}, 120 - 3.24 / 0.89, 10),
        ({"tea.pack": 12}, 1000 + 24 * 4, None),
        ({"tea.min_order": 31}, 1000 + 300 - 31 * 6, 31),
        ({"mill.order_cost": 25, "tea.holding_cost": 0.5}, 1120 - 25 - 15, 30),
    ],
)
def test_each_rule_on_a_shop_that_can_be_solved_by_hand(changes, final_cash, first_order):
    case = tiny(changes)
    plan = sc.solve(case, "ef", gap=1e-8)
    check_plan(plan)
    assert plan.objective == approx(optimum(case))
    assert plan.objective == approx(final_cash)
    assert first_order is None or plan.first_orders["tea"] == approx(first_order)


@pytest.mark.parametrize(("weight", "order", "objective"), [(0.1, 20, 1052.5), (0.7, 10, 1040)])
def test_caution_turns_the_newsvendor_to_the_low_demand(weight, order, objective):
    """The second ten units gain 40 or lose 10, and the worst half of outcomes is the loss."""
    risk = {"risk": {"weight": weight, "tail": 0.5}}
    plan = sc.solve(tiny(risk | {"demand.periods": 1, "tea.salvage": 5}, demand=(10, 20)), "ef")
    assert plan.first_orders["tea"] == approx(order)
    assert plan.objective == approx(objective)


def check_against(best, plan):
    check_plan(plan)
    slack = 1e-6 * abs(best)
    assert plan.objective - slack <= best <= plan.upper_bound + slack
    assert plan.status == "stopped" or plan.objective == approx(best, rel=1e-3)


@pytest.mark.parametrize("seed", range(3, 9))
def test_the_methods_meet_the_exact_optimum_of_shops_that_mix_the_rules(seed):
    case = real_shop(seed, most_scenarios=24)
    best = optimum(case)
    exact = sc.solve(case, "ef", gap=1e-7, options=sc.MethodOptions(big_m=True))
    assert exact.objective == approx(best, rel=1e-6)
    for method in ON_TREES:
        check_against(best, sc.solve(case, method, gap=5e-4))


@pytest.mark.parametrize("seed", range(10, 15))
def test_the_extensive_form_meets_it_with_whole_numbers_too(seed):
    case = real_shop(seed, whole=True, most_scenarios=12)
    check_against(optimum(case), sc.solve(case, "ef", gap=5e-4))


@pytest.mark.parametrize("method", ON_TREES)
def test_a_bill_that_no_financing_covers_is_insolvent(method):
    owing = {"cash.payables": [1300], "credit_line": {"limit": 200, "rate": 0}}
    assert optimum(tiny(owing)) is None
    with pytest.raises(sc.InsolventError) as caught:
        sc.solve(tiny(owing, demand=(5, 10)), method)
    assert (caught.value.period, caught.value.cash_needed) == (2, approx(1100, abs=0.02))
