"""The contract, for each method of the registry. A rule that a method does not know must end in
its name or in an error, and never in a plan that is called optimal."""

import re
from pathlib import Path

import numpy as np
import pyomo.core as pyo
import pytest
from audit import check_plan
from forecasts import small_shop, with_forecast
from hypothesis import given, settings
from hypothesis import strategies as st
from optimum import optimum
from pytest import approx
from shops import real_shop

import sppy_cash as sc
from sppy_cash.case import rules
from sppy_cash.clock import Clock
from sppy_cash.model import equations, replay
from sppy_cash.model.program import build_program
from sppy_cash.model.shop import Shop
from sppy_cash.plans.solving import problem_for
from sppy_cash.solvers.highs import Lp
from sppy_cash.solvers.registry import METHODS
from sppy_cash.solvers.run import Run
from sppy_cash.solvers.solution import Solution

EVERY = pytest.mark.parametrize("method", METHODS)


def sure_shop(tables=None, periods=3, levels=(100, 40)):
    """Demand that is known, and the same as a forecast and as a tree."""
    tables = tables or small_shop(10**4).model_dump(mode="json", exclude_none=True)
    rows = [{"level": x, "spread": 0.0} for x in levels]
    return with_forecast(tables | {"tree": {"branches": 1}}, periods, rows)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.booleans())
def test_all_bracket_the_optimum_or_refuse(seed, lots):
    shop = real_shop(seed, whole=lots)
    tables = shop.model_dump(mode="json", exclude_none=True, exclude={"tree"})
    tables["cash"]["overhead"] = list(shop.overheads)
    levels = np.mean(shop.demand.regimes["calm"].branches, axis=0).round() + 1
    case = sure_shop(tables, shop.periods, levels.tolist())
    best = optimum(case)
    for method in METHODS.values():
        if method.refuses(Shop(case), sc.MethodOptions()):
            assert lots
        elif best is None:
            with pytest.raises(sc.InsolventError):
                sc.solve(case, method.name)
        else:
            plan, noise = sc.solve(case, method.name), 1e-4 * max(abs(best), case.cash.initial)
            assert plan.objective - noise <= best <= plan.upper_bound + noise, method.name


@EVERY
def test_a_value_above_its_bound_is_an_error(method, monkeypatch):
    """The replay gets a rebate on each order, which the equations know nothing of."""
    due_now = replay.due_now
    monkeypatch.setattr(replay, "due_now", lambda shop, order: 0.99 * due_now(shop, order))
    with pytest.raises(sc.SolverError, match=r"above its bound .* the replay differ"):
        sc.solve(sure_shop(), method)


def test_a_lucky_sample_is_neither_an_error_nor_a_closed_gap():
    run = Run(problem_for(sc.load_case("paper"), "sddp"))
    run.prove(60_000, "cuts")
    run.offer(Solution(value=61_000, half_width=600, paths=50))
    assert run.gap == approx(0.01) and not run.closed
    with pytest.raises(sc.SolverError):
        run.offer(Solution(value=62_000, half_width=600, paths=50))


@pytest.fixture
def pallets(monkeypatch):
    """A new rule, with a new key and a new integer variable: all orders fill pallets of 60."""
    add_period, tables = equations.add_period, rules.rule_tables

    def with_pallets(block, shop, terms, state, demand):
        block.pallets = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, 20))
        closing = add_period(block, shop, terms, state, demand)
        block.full = pyo.Constraint(expr=sum(block.order.values()) == 60 * block.pallets)
        return closing

    def only_full_pallets(shop, order, budget):
        total = order.sum(axis=1, keepdims=True)
        return order * (np.abs(total - 60 * (total / 60).round()) < 1e-5)

    monkeypatch.setattr(equations, "add_period", with_pallets)
    monkeypatch.setattr(replay, "_within", only_full_pallets)
    monkeypatch.setattr(rules, "rule_tables", lambda case: tables(case) | {"van": {"pallet": 60}})


@EVERY
def test_a_new_integer_variable_is_kept_or_named(method, pallets, caplog):
    try:
        plan = sc.solve(sure_shop(periods=2), method)
    except sc.InputError as error:
        assert re.match(r"(van\.pallet|pallets): ", str(error))
        return
    assert sum(plan.first_orders.values()) in (approx(120), approx(180))
    # 280 units are wanted: 300 leave 20 teas over, and 240 lose 40 teas' margin.
    assert plan.objective == approx(10**4 - 60 + 2 * 1000 - 20 * 4)
    assert plan.status == "optimal" or "pallets" in plan.reason


@EVERY
def test_with_no_time_there_is_still_a_plan(method):
    plan = sc.solve(small_shop(), method, time_limit=0)
    assert plan.reason == "the time limit was reached" and plan.objective < plan.upper_bound


def test_the_manuals_table_is_the_registrys():
    page = (Path(__file__).parents[2] / "docs" / "methods.md").read_text()
    for method in METHODS.values():
        assert f"| `{method.name}` | {method.title} | {method.suits} |" in page


def test_a_plan_keeps_the_tree_that_it_was_solved_on(tmp_path, monkeypatch):
    case = sc.load_case("paper", periods=4, scenarios=20, changes={"products.*.pack": 5})
    other = problem_for(sc.load_case(case, scenarios=7), "ef").tree
    with monkeypatch.context() as patch:
        patch.setattr("sppy_cash.plans.solving.build_tree", lambda *_, **__: other)
        plan = sc.solve(case, "ph", gap=0.05)
    plan.save(tmp_path)
    runs = [sc.simulate(each, paths=20) for each in (plan, sc.load_plan(tmp_path))]
    assert plan.scenarios == 7 and runs[0].mean == approx(runs[1].mean)


def test_lots_that_the_lowest_demand_cannot_pay_for_still_get_a_plan(monkeypatch):
    lots = {"products.*.pack": 10, "products.*.min_order": 100}
    case = sc.load_case("markov", periods=26, scenarios=30, changes=lots)
    monkeypatch.setattr("sppy_cash.solvers.fallback._MILP_SECONDS", 0)
    plan = sc.solve(case, time_limit=0)
    assert plan.plan_from == "base stock" and plan.objective > 5 * case.cash.initial
    check_plan(plan)
    sampled = sc.solve(sc.load_case(case, scenarios="all"), "sddp", time_limit=0)
    assert (sampled.plan_from, sampled.solvent_on) == ("base stock", "sampled paths")
    assert 5 * case.cash.initial < sampled.objective < sampled.upper_bound


def test_a_large_milp_is_solved_apart_to_the_same_result(monkeypatch):
    case = sc.load_case("paper", periods=2, changes={"products.*.pack": 10})
    near = sc.solve(case, "ef")
    monkeypatch.setattr("sppy_cash.solvers.highs._KILLABLE_COLUMNS", 0)
    apart = sc.solve(case, "ef")
    assert (apart.objective, apart.upper_bound) == approx((near.objective, near.upper_bound))


def test_a_milp_that_is_cut_short_at_its_root_keeps_its_bound():
    lots = {"products.*.pack": 10, "products.*.min_order": 100}
    problem = problem_for(sc.load_case("paper", periods=4, changes=lots), "ef")
    relaxed, lp = Lp(build_program(problem)), Lp(build_program(problem), integer=True)
    lp._highs.cbMipInterrupt.subscribe(lambda e: e.interrupt(e.data_out.mip_dual_bound > -np.inf))
    bound = lp._branch({}).bound
    assert relaxed.solve() and lp._highs.getInfo().mip_node_count == 0
    assert 0.9 * relaxed.objective < bound <= relaxed.objective * (1 + 1e-9)
    assert Lp(build_program(problem), Clock(0), integer=True).branch_and_bound(0).bound == np.inf


@pytest.mark.parametrize("case", [small_shop(), sc.load_case("paper-lognormal", periods=12)])
def test_a_checkpoint_does_not_change_the_problem(case, tmp_path):
    case = case.model_copy(update={"tree": type(case.tree)()})
    options = sc.MethodOptions(checkpoint=tmp_path)
    with pytest.raises(sc.InputError, match=r"^checkpoint: is no option of .* --scenarios"):
        sc.solve(case, options=options)
    first = sc.solve(case, "benders", options=options, gap=0.05)
    assert sc.solve(case, options=options, gap=0.05).objective >= first.objective - 1e-6
