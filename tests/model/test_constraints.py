"""`constraints=`: a user's own limits in each method, in stored files, and their mistakes."""

import itertools
import json
import math
import pickle

import pyomo.environ as pyo
import pytest
from forecasts import small_shop
from harsh import METHODS, ON_TREES, check
from hypothesis import given, settings
from hypothesis import strategies as st
from optimum import optimum
from pytest import approx
from shops import random_limits, real_shop
from test_interchange import stock_extensive_form

import sppy_cash as sc
from sppy_cash.model.users_constraints import constrained

PAPER = sc.load_case("paper", periods=3)


def van(period):
    order = period.order
    yield 3 * order["keyboard"] + order["mouse"] + 2 * order["headset"] <= 260
    if period.number > 1:
        yield period.stock["mouse"] + order["mouse"] <= 70


def keeps_van(plan):
    orders = plan.orders.pivot(index="node", columns="product", values="order")
    shelf = plan.orders.query("product == 'mouse' and period > 1").eval("stock + sales")
    return (orders @ [2, 3, 1]).max() <= 260 + 1e-5 and shelf.max() <= 70 + 1e-5


def test_the_function_becomes_the_rows_that_it_says():
    def limits(period):
        yield 2 * period.order["mouse"] + 5 <= period.cash / 4 - period.stock["headset"]
        yield from [True, pyo.Constraint.Skip, 0 * period.cash <= 1]
        if period.number == 2:
            yield period.order["keyboard"] == 7
        if period.number != 2:
            yield pyo.inequality(1, period.order["mouse"], 9)

    rows = [x.model_dump(exclude_defaults=True) for x in constrained(PAPER, limits).constraints]
    assert rows == [
        {"order": {"mouse": 2}, "stock": {"headset": 1}, "cash": -0.25, "at_most": -5},
        {"order": {"mouse": 1}, "at_most": 9, "periods": (1, 3)},
        {"order": {"mouse": -1}, "at_most": -1, "periods": (1, 3)},
        {"order": {"keyboard": 1}, "at_most": 7, "periods": (2,)},
        {"order": {"keyboard": -1}, "at_most": -7, "periods": (2,)},
    ]
    assert constrained(PAPER, lambda _: None) == PAPER


def test_every_method_on_a_tree_keeps_them():
    plans = sc.compare(PAPER, ON_TREES, constraints=van)
    best = optimum(plans["ef"].case)
    assert best < 0.995 * sc.solve(PAPER).objective
    assert stock_extensive_form(plans["ef"].case) == approx(best)
    for plan in plans.values():
        assert plan.status == "optimal" and keeps_van(plan)
        assert 0.999 * best <= plan.objective <= best + 1e-3 <= plan.upper_bound + 2e-3


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from(METHODS), st.booleans())
def test_any_limits_match_an_independent_milp(seed, method, lots):
    shop = real_shop(seed, whole=lots and method in ("ef", "ph"), most_scenarios=12)
    case = constrained(shop, random_limits(shop, seed))
    try:
        check(case, optimum(case), method)
    except sc.InputError as error:
        assert method != "ef" and str(error).startswith("constraints: ")


def test_limits_that_only_turning_customers_away_would_meet_are_refused_by_name():
    def limits(period):
        yield from itertools.islice(van(period), 1)
        yield period.number == 1 or period.stock["mouse"] + period.order["mouse"] >= 70

    with pytest.raises(sc.InputError, match=r"^constraints: SDDP found no plan"):
        sc.solve(PAPER, "sddp", constraints=limits)
    plan = sc.solve(PAPER, "ef", constraints=limits)
    assert plan.objective == approx(optimum(plan.case), rel=1e-3)


def test_a_long_horizon_keeps_them_on_sampled_paths_and_says_so():
    plan = sc.solve(sc.load_case("paper", periods=12, scenarios="all"), constraints=van, gap=0.01)
    assert (plan.method, plan.solvent_on, plan.status) == ("sddp", "sampled paths", "stopped")
    assert "given its constraints" in plan.reason and plan.gap < 0.01
    order = plan.policy.order(10, sc.State(cash=10**6))
    assert 3 * order["keyboard"] + order["mouse"] + 2 * order["headset"] == approx(260)


def test_the_catalogue_refuses_them_by_name():
    for method in ("auto", "catalogue"):
        with pytest.raises(sc.InputError, match=r"^constraints: the catalogue .* --method ef"):
            sc.solve(small_shop(), method, constraints=lambda period: period.order["tea"] <= 5)
    plan = sc.solve(small_shop(periods=2), "ef", constraints=lambda p: p.order["tea"] <= 5)
    assert plan.first_orders["tea"] == approx(5)


def test_a_stored_plan_says_so_and_all_that_follows_keeps_them(tmp_path, caplog):
    sc.solve(PAPER, "sddp", constraints=van).save(tmp_path / "plan")
    assert json.loads((tmp_path / "plan" / "result.json").read_text())["constraints"] == 2
    plan = pickle.loads(pickle.dumps(sc.load_plan(tmp_path / "plan")))
    assert "under constraints" in repr(plan) and "constraints" not in sc.solve(PAPER).to_dict()
    units = sc.round_order(plan).units
    assert 250 < 3 * units["keyboard"] + units["mouse"] + 2 * units["headset"] <= 260
    run = sc.write_report(plan, tmp_path / "page.html", paths=200)
    assert run.by_product["ordered"] @ [3, 1, 2] <= 3 * 260 + 1e-6
    assert run.ci95[0] - 100 < plan.objective < run.ci95[1] + 100
    assert "2 constraints" in (tmp_path / "page.html").read_text()
    assert "were broken" not in caplog.text
    least = constrained(PAPER, lambda period: period.order["mouse"] >= 1)
    sc.simulate(least, paths=10, policy=lambda *_: {})
    assert "constraints were broken on 100.0% of the paths" in caplog.text


def test_a_checkpoint_belongs_to_its_constraints(tmp_path):
    options = sc.MethodOptions(checkpoint=tmp_path)
    first = sc.solve(PAPER, "ph", options=options, constraints=van)
    assert (
        sc.solve(PAPER, "ph", options=options, constraints=van).objective >= first.objective - 1e-6
    )
    with pytest.raises(sc.InputError, match="belongs to another case"):
        sc.solve(PAPER, "ph", options=options)


@pytest.mark.parametrize("method", ON_TREES)
def test_limits_that_contradict_each_other_are_told(method):
    def limits(period):
        yield period.order["mouse"] <= 10
        yield period.order["mouse"] >= 10 * period.number - 10

    with pytest.raises(sc.InsolventError, match=r"keeps the constraints .* by period 3"):
        sc.solve(PAPER, method, constraints=limits)


def test_a_forced_order_may_pass_all_demand():
    case = sc.load_case("paper", periods=2, changes={"products.*.pack": 5, "cash.initial": 10**6})
    plan = sc.solve(case, constraints=lambda p: p.order["mouse"] >= 40 * p.order["headset"] + 900)
    assert plan.status == "optimal" and plan.first_orders["mouse"] == 900


OTHER = pyo.ConcreteModel()
OTHER.x = pyo.Var()


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        (lambda p: p.order["mouse"] * p.cash <= 9, "period 1: .* is not linear"),
        (lambda p: abs(p.order["mouse"] - 3) <= 9, "is not linear"),
        (lambda p: max(p.order["mouse"], 3) <= 9, "not linear"),
        (lambda p: math.sqrt(p.cash) <= 9, "not linear"),
        (lambda p: 1 <= p.cash <= 9, "not linear"),
        (lambda p: p.order["mous"] <= 9, "no product 'mous'. Did you mean 'mouse'"),
        (lambda p: p.stock[0] <= 9, "no product 0"),
        (lambda p: p.sales["mouse"] <= 9, "a period has no 'sales'"),
        (lambda p: p.cash <= OTHER.x, "x is no variable of the period"),
        (lambda p: p.order["mouse"] < 9, "is no constraint"),
        (lambda p: p.order["mouse"], "is no constraint"),
        (lambda p: "mouse <= 9", "is no constraint"),
        (lambda p: p.number < 3, "period 3: False is no constraint"),
        (lambda p: 0 * p.cash >= 1, "can never hold"),
        (lambda p: p.order["mouse"] <= math.nan, "constraints"),
    ],
)
def test_a_mistake_gets_one_clear_message(limit, message, tmp_path):
    def limits(period):
        yield limit(period)

    with pytest.raises(sc.InputError, match=message):
        sc.solve(PAPER, constraints=limits)
    with pytest.raises(sc.InputError, match=message):
        sc.export(PAPER, tmp_path / "model.lp", constraints=limits)
    assert not list(tmp_path.iterdir())


def test_other_mistakes_are_named_too():
    with pytest.raises(sc.InputError, match="constraints: must be a function"):
        sc.solve(PAPER, constraints=[1])
    with pytest.raises(sc.InputError, match=r"constraints\[0\]: 'mice' is no product"):
        sc.load_case(PAPER, changes={"constraints": [{"order": {"mice": 1}, "at_most": 1}]})
    with pytest.raises(ZeroDivisionError):
        sc.solve(PAPER, constraints=lambda period: [period.cash <= 1 / 0])
