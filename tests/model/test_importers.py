"""An importer's rules: suppliers' terms, the cash advance, substitution, and a floor on cash."""

import numpy as np
import pyomo.core as pyo
import pytest
from audit import check_plan
from harsh import METHODS, check, importing_shop
from hypothesis import given, settings
from hypothesis import strategies as st
from optimum import optimum
from pytest import approx
from shops import IMPORTING, importer, tiny

import sppy_cash as sc
from sppy_cash.clock import Clock
from sppy_cash.model import replay
from sppy_cash.model.equations import PeriodTerms, add_ordering
from sppy_cash.model.rolling import rolled_case
from sppy_cash.model.shop import Shop
from sppy_cash.model.state import state_of, state_vector
from sppy_cash.solvers.pyomo_milp import maximise


def paper(rule, periods=2):
    return sc.load_case("paper", periods=periods, changes=IMPORTING[rule][0])


@pytest.mark.parametrize("rule", IMPORTING)
def test_the_reference_values_hold(rule):
    """`scripts/checks/references.py` has the slow ones too."""
    for method, periods in [("ef", 2), ("ef", 3), ("ph", 2)][:: 2 if rule == "all" else 1]:
        plan = sc.solve(paper(rule, periods), method, gap=1e-7 if method == "ef" else 1e-4)
        check_plan(plan)
        reference = IMPORTING[rule][periods - 1]
        assert plan.status == "optimal" and plan.upper_bound > reference - 0.01
        assert plan.objective == approx(reference, abs=0.01 if method == "ef" else 4)


ADVANCE = {"cash.initial": 0, "cash_advance": {"limit": 500, "fee": 0.1, "share": 0.5}}
GOES_ON = {"demand.goes_on": True, "tea.holding_cost": 0.1}


@pytest.mark.parametrize(
    ("changes", "final_cash"),
    [
        # 60 are free: they buy 10 units now, and their payout buys 10 more in period 3.
        ({"cash.minimum": 940}, 1000 + 2 * 40),
        ({"mill.closed": [1, 9]}, 1000 + 2 * 40),
        ({"mill.closed": [2, 3], "tea.holding_cost": 1}, 1120 - 20 - 10),
        ({"mill.min_value": 240}, 1300 - 240),
        ({"mill.order_cost": 50, "mill.free_over": 192}, 1300 - 192),
        ({"tea.price_breaks": [[20, 5.5], [34, 4]]}, 1300 - 34 * 4),
        # 30 units at the break cost only 120, so the minimum takes 40.
        ({"tea.price_breaks": [[25, 4]], "mill.min_value": 160}, 1300 - 160),
        ({"cash.one_off": [{"period": 3, "amount": -9}, {"period": 4, "amount": 5}]}, 1120 - 9),
        ({"cash.initial": 0, "cash.one_off": [{"period": 1, "amount": 120}]}, 120 + 2 * 40),
        # Half of the first payout is kept, so the advance must pay for 180 - 50.
        (ADVANCE, 120 - 13),
    ],
)
def test_each_rule_on_a_shop_that_can_be_solved_by_hand(changes, final_cash):
    plan = sc.solve(tiny(changes), "ef", gap=1e-8)
    check_plan(plan)
    assert plan.objective == approx(final_cash) == optimum(tiny(changes))


@pytest.mark.parametrize("method", ["ef", "ph"])
def test_stock_is_not_hidden_to_send_its_buyers_to_a_dearer_product(method):
    products = [
        {"name": "tea", "price": 10, "cost": 6, "stock": 4, "substitutes": {"cake": 0.5}},
        {"name": "cake", "price": 100, "cost": 6},
    ]
    changes = {"products": products, "demand.regimes.week.branches": [[10, 0]]}
    plan = sc.solve(tiny(changes | {"demand.periods": 1}), method, gap=1e-8)
    assert (plan.objective, plan.upper_bound) == approx((1000 + 40 + 3 * 94,) * 2)
    assert plan.orders["substituted"].tolist() == approx([0, 3])


@pytest.mark.parametrize("seed", [1, 3, 4, 5, 6, 7, 14])
def test_each_method_meets_the_optimum_of_a_mix_or_refuses_it(seed):
    case, best = importing_shop(seed)
    outcomes = {method: check(case, best, method) for method in METHODS}
    assert outcomes["ef"] == outcomes["ph"] == "optimal"


@pytest.mark.parametrize(
    ("method", "rule", "named"),
    [
        ("benders", "all", "price_breaks, min_value, free_over, cash_advance, substitutes"),
        ("sddp", "advance owed", "cash_advance"),
        ("sddp", "substitutes", "substitutes"),
    ],
)
def test_a_method_that_cannot_keep_a_rule_names_it(method, rule, named):
    with pytest.raises(sc.InputError, match=f"{named}: .* Use --method ph"):
        sc.solve(paper(rule), method)
    assert sc.solve(paper(rule)).method == "ef"


@pytest.mark.parametrize("method", ["ef", "ph", "benders", "sddp"])
def test_a_shop_that_goes_on_keeps_its_leftovers_at_about_their_cost(method):
    plan = sc.solve(tiny(GOES_ON, demand=(5, 15)), method, gap=1e-6)
    (worth,) = Shop(plan.case).salvage
    ending = tiny({"tea.holding_cost": 0.1, "tea.salvage": float(worth)}, demand=(5, 15))
    assert 5.5 < worth < 6 and plan.objective == approx(optimum(ending), rel=2e-6)
    assert plan.objective > optimum(tiny({"tea.holding_cost": 0.1}, demand=(5, 15))) + 10


def test_a_leftover_is_worth_less_than_its_cheapest_break():
    assert 3.5 < Shop(tiny(GOES_ON | {"tea.price_breaks": [[20, 4]]})).salvage[0] < 4


@pytest.mark.parametrize("method", ["ef", "ph", "benders", "sddp"])
@pytest.mark.parametrize(
    ("changes", "period", "needed", "words"),
    [
        ({"cash.initial": -300, "credit_line": {"limit": 200, "rate": 0}}, 1, -200, "runs out"),
        (
            {"cash.minimum": 900, "cash.one_off": [{"period": 1, "amount": -150}]},
            2,
            1050,
            "under cash.minimum",
        ),
    ],
)
def test_the_cure_for_an_overdraft_is_the_least_that_works(method, changes, period, needed, words):
    with pytest.raises(sc.InsolventError, match=words) as caught:
        sc.solve(tiny(changes, demand=(5, 10)), method)
    assert (caught.value.period, caught.value.cash_needed) == (period, approx(needed, abs=0.02))
    check_plan(sc.solve(tiny(changes | {"cash.initial": caught.value.cash_needed}), "ef"))


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_any_wish_is_cut_to_an_order_that_keeps_the_rules(seed):
    shop, rng = Shop(importer(seed)), np.random.default_rng(seed)
    wish = rng.uniform(0, 400, (50, len(shop.price))) * (rng.random((50, len(shop.price))) < 0.8)
    states = np.tile(shop.opening, (50, 1))
    states[:, 0] += rng.uniform(-0.2, 1.2, 50) * replay.due_now(shop, wish)
    moves = replay.affordable(shop, 0, states, shop.decisions.write(50, order=wish))
    order, budget = shop.decisions.read(moves).order, replay.spendable(shop, 0, states)
    assert (order <= wish + 1e-4).all()
    assert (replay.due_now(shop, order) <= budget.clip(0) + shop.tolerance).all()
    bills = shop.lots.bills(order)
    assert ((bills == 0) | (bills >= shop.lots.min_value * (1 - 1e-6))).all()
    assert replay.affordable(shop, 0, states, moves) == approx(moves)


@pytest.mark.parametrize(("cash", "order"), [(140, 35), (120, 30), (119, 11.5), (95, 0)])
def test_a_cut_keeps_the_best_terms_while_it_can(cash, order):
    terms = {"mill.order_cost": 50, "mill.free_over": 100, "mill.min_value": 60}
    shop = Shop(tiny(terms | {"tea.price_breaks": [[30, 4]], "cash.initial": cash}))
    moves = replay.affordable(shop, 0, shop.opening[None], shop.decisions.write(1, order=40))
    assert moves[0, 0] == approx(order)


def test_an_order_can_be_chosen_without_a_tree(monkeypatch):
    monkeypatch.setattr("sppy_cash.model.ranges.full_tree", None)
    shop, model = Shop(paper("all")), pyo.ConcreteModel()
    before, most = shop.position(shop.opening.astype(object)), np.array([70.0, 150, 0])
    ordering = add_ordering(model, shop, PeriodTerms.of(shop, 0), before, most)
    gain = 200 * sum(model.order.values()) - ordering.due_now
    assert maximise(model, gain, shop.money_unit, 1e-6, 100, Clock())
    assert [x.value for x in model.order.values()] == approx(most)
    assert pyo.value(ordering.due_now) == approx(70 * 110 + 150 * 66)
    assert pyo.value(ordering.advance) >= 70 * 110 + 150 * 66 - 17000 - 1e-6


def test_the_advance_closures_and_one_offs_carry_over_into_a_later_case():
    one_off = [{"period": 1, "amount": 1}, {"period": 3, "amount": -7}]
    shop = Shop(tiny(ADVANCE | {"mill.closed": [3], "cash.one_off": one_off}))
    moves = shop.decisions.write(1, order=10, advance=200)
    (state,) = replay.step(shop, 0, shop.opening[None], moves, np.array([[10.0]])).state
    assert state_of(shop, state).advance_owed == approx(220 - 50)
    assert state_vector(shop, state_of(shop, state)) == approx(state)
    later = Shop(rolled_case(shop, state, 1, shop.case.demand))
    assert (later.advance_limit, later.advance_owed) == (0, approx(170))
    assert later.one_off.tolist() == [0, -7, 0]
    assert [later.may_order(period)[0] for period in range(3)] == [True, False, True]


def test_a_plan_is_stored_and_resumed_with_every_rule(tmp_path):
    options = sc.MethodOptions(checkpoint=tmp_path / "run")
    plan = sc.solve(paper("all"), "ph", gap=0.01, options=options)
    plan.save(tmp_path / "plan")
    stored = sc.load_plan(tmp_path / "plan")
    check_plan(stored)
    assert stored.case == plan.case and "advance" in stored.first_decisions
    assert sc.solve(plan.case, "ph", gap=0.01, options=options).objective >= plan.objective - 1e-6
    with pytest.raises(sc.InputError):
        sc.solve(sc.load_case(plan.case, changes={"suppliers.a.closed": [1]}), options=options)
