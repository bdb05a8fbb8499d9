"""`--fix`: a line of today's order is given, and the rest is planned around it."""

import math
import re

import numpy as np
import pytest
from audit import check_plan
from forecasts import with_forecast
from optimum import optimum
from pytest import approx
from shops import importer, tiny

import sppy_cash as sc
from sppy_cash.model.replay import affordable, due_now
from sppy_cash.model.rolling import rolled_case
from sppy_cash.model.shop import Shop
from sppy_cash.plans.fixing import with_fixed_order
from sppy_cash.solvers.registry import METHODS

TEA = {"name": "tea", "price": 10, "cost": 4, "supplier": "mill", "holding_cost": 0.5}
POT = {"name": "pot", "price": 30, "cost": 20, "supplier": "mill", "holding_cost": 1}


def shop(cash=5000, mill=None, tea=None, spread=0.0, periods=2):
    """Sells 100 teas and 40 pots a period."""
    tables = {
        "cash": {"initial": cash, "receipt_delay": 1},
        "suppliers": [{"name": "mill"} | (mill or {})],
        "products": [TEA | (tea or {}), POT],
        "tree": {"branches": 1},
    }
    return with_forecast(tables, periods, [{"level": x, "spread": spread} for x in (100, 40)])


@pytest.mark.parametrize("method", METHODS)
def test_every_method_spends_what_a_fixed_line_leaves(method, tmp_path):
    """Of 1,000, the free plan buys 100 teas and 30 pots. 45 pots leave the cash for 25 teas."""
    plan = sc.solve(shop(1000, periods=1), method, fix={"pot": 45})
    order = sc.round_order(plan)
    assert dict(order.units) == {"tea": 25, "pot": 45} and order.reasons["pot"] == "fixed by you"
    assert plan.objective == approx(25 * 10 + 40 * 30 - 5) and plan.upper_bound < 1.01 * 1445
    assert plan.fix_cost.cost == approx(1900 - 1445)
    assert plan.fix_cost.free_units == approx({"pot": 30})
    plan.save(tmp_path)
    again = sc.load_plan(tmp_path)
    assert again.fix_cost == plan.fix_cost and again.case.products[1].fixed_order == 45


@pytest.mark.parametrize("seed", [2, 3, 6, 10, 11, 12])
def test_the_methods_bracket_the_optimum_with_a_fixed_line(seed):
    case = importer(seed, linear=seed % 2 == 0, most_scenarios=4)
    free, demand = Shop(case), np.mean(case.demand.regimes["calm"].branches, axis=0)
    units = np.ceil(free.lots.up(demand * (0.3, 3)[seed % 4 // 2])) * free.may_order(0)
    case = with_fixed_order(case, {free.names[units.argmax()]: units.max()})
    best, options = optimum(case), sc.MethodOptions()
    for name in [name for name, x in METHODS.items() if not x.refuses(Shop(case), options)]:
        plan = sc.compare(case, [name], gap=0.01)[name]
        assert plan.objective - 1e-6 * best <= best <= plan.upper_bound + 1e-6 * best, name
        check_plan(plan)


def test_any_order_is_mended_to_keep_the_line_the_minimum_and_the_budget():
    own = Shop(with_fixed_order(shop(700, {"min_value": 500, "order_cost": 20}), {"tea": 50}))
    asked = np.random.default_rng(0).uniform(0, 60, (200, 2))
    states = own.opening[None].repeat(200, axis=0)
    order = own.decisions.read(affordable(own, 0, states, own.decisions.write(200, order=asked)))
    assert order.order == approx(np.c_[np.full(200, 50), asked[:, 1].clip(15, 24)], abs=1e-4)
    assert due_now(own, order.order).max() <= 700 + own.tolerance
    assert rolled_case(own, own.opening, 1, own.case.demand).products[0].fixed_order is None


@pytest.fixture
def few_paths(monkeypatch):
    monkeypatch.setattr("sppy_cash.solvers.catalogue.evaluation._FRESH_CELLS", 1)


def test_on_a_forecast_the_other_lines_make_up_for_a_fixed_one(few_paths):
    # Without tea, 40 more buyers want a pot, and the minimum calls for 55 pots.
    for changes, pots in [
        ({"tea": {"substitutes": {"pot": 0.4}}}, range(70, 100)),
        ({"mill": {"min_value": 1100}}, [55]),
    ]:
        units = 0 if "tea" in changes else 1
        plan = sc.solve(shop(10**4, spread=0.2, **changes), fix={"tea": units})
        assert plan.first_orders["tea"] == units and plan.first_orders["pot"] in pots
        cost = plan.fix_cost
        assert 0 < cost.low < cost.cost < cost.high and cost.paths == plan.simulated_paths
        assert cost.cost == approx(cost.free_objective - plan.objective)


def test_fixing_the_plans_own_quantity_costs_nothing(few_paths):
    free = sc.solve(case := shop(1500, spread=0.3))
    plan = sc.solve(case, fix={"tea": free.first_orders["tea"]})
    assert plan.fix_cost.free_objective == free.objective
    assert abs(plan.fix_cost.cost) < 0.005 * (free.objective - 1500)


def test_the_command_takes_a_name_a_code_or_a_label(cli, tmp_path):
    words = ["--set=products.0.label=A=1.5 kg", "--set=products.1.code=M-7"]
    args = ["paper", "--periods", 2, *words]
    fixes = ["--fix", "a=1.5 KG=12", "--fix", "M-7=0", "--fix", "headset=30"]
    shown = cli("solve", *args, *fixes, "--method", "sddp", "--out", tmp_path).out
    assert re.search(r"You fixed A=1.5 kg at 12 \(the plan would order \d+\).* That costs", shown)
    assert (tmp_path / "order-now.csv").read_text("utf-8").count("fixed by you") == 3
    simulated = cli("simulate", *args, "--policy", tmp_path, "--paths", 2, "--json").json
    assert simulated["first_orders"] == {"keyboard": 12, "mouse": 0, "headset": 30}
    for flag in ("mouse", "mouse=1,200", "mouse=-1", "=3", "mouse=nan"):
        refused = cli("solve", "paper", "--fix", flag)
        assert refused.status == 2 and "write PRODUCT=UNITS" in refused.err


@pytest.mark.parametrize(
    ("changes", "fix", "words"),
    [
        ({"tea.pack": 12}, {"tea": 32}, "packs of 12. Fix 36 or 24"),
        ({"tea.pack": 12, "tea.min_order": 30}, {"tea": 24}, "minimum order is 36. Fix 36 or 0"),
        ({}, {"tea": 2.4}, "whole units. Fix 2 or 3"),
        ({"mill.closed": [1]}, {"tea": 5}, "mill is closed today. Fix 0"),
        ({"mill.min_value": 100}, {"tea": 5}, "come to 30.00. Fix 17 or 0"),
        ({"tea.lead_time": 3}, {"tea": 5}, "--periods 4"),
        ({}, {"tee": 5}, "Did you mean 'tea'"),
        ({}, {"tea": math.nan}, "number of units from 0"),
        ({}, {"tea": 1, "TEA": 2}, "two quantities"),
    ],
)
def test_a_quantity_that_cannot_be_ordered_is_refused_with_the_nearest(changes, fix, words):
    with pytest.raises(sc.InputError, match=re.escape(words)):
        sc.solve(tiny(changes), fix=fix)


@pytest.mark.parametrize(
    ("changes", "units", "words"),
    [
        ({}, 500, "takes 3,000.00 today, and your cash and credit allow 1,000.00.* 166 of tea"),
        # The overhead is due before the first payout.
        ({"cash.overhead": 70}, 160, "start of period 2, unless you add 30.01.* 155 of tea"),
    ],
)
def test_a_quantity_that_cannot_be_paid_is_refused_with_the_nearest(changes, units, words):
    with pytest.raises(sc.InsolventError, match=words):
        sc.solve(tiny(changes), fix={"tea": units})
