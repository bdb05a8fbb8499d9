"""Minimum orders, packs and order costs in each method."""

from dataclasses import replace
from itertools import product
from unittest.mock import patch

import numpy as np
import pytest
from audit import check_plan
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from optimum import optimum
from pytest import approx
from shops import each, real_shop

import sppy_cash as sc
from sppy_cash.clock import Clock
from sppy_cash.model.lot_sizing import tightened
from sppy_cash.model.program import build_program
from sppy_cash.plans.solving import problem_for
from sppy_cash.solvers.branching import integer_orders
from sppy_cash.solvers.decomposition.split import Split
from sppy_cash.solvers.dives.dive import lookahead_tree
from sppy_cash.solvers.extensive import integer_start
from sppy_cash.solvers.hedging.integer.bundles import IntegerBundles
from sppy_cash.solvers.hedging.integer.relaxation import relaxed_start
from sppy_cash.solvers.hedging.weights import centred
from sppy_cash.solvers.highs import Lp
from sppy_cash.solvers.run import Run
from sppy_cash.solvers.subproblem import Subproblem
from sppy_cash.trees.tree import listed, mean_demand

LOTS = {
    "suppliers": [{"name": "maker", "order_cost": 400}],
    "products.*.supplier": "maker",
    **each("min_order", 60, 100, 40),
    **each("pack", 10, 25, 8),
}


def whole_shop(periods):
    return sc.load_case("paper", periods=periods, scenarios="all", changes=LOTS)


def relaxation(program):
    lp = Lp(program)
    assert lp.solve()
    return lp


def test_hedging_finds_the_reference_optimum_and_a_bound_below_the_lps():
    case = whole_shop(3)
    plan = sc.solve(case, "ph", gap=0.02)
    check_plan(plan)
    assert plan.expected_final_cash == approx(32417.10, rel=5e-3)
    assert (plan.plan_from, plan.bound_from) == ("dives", "weights")
    plain = relaxation(build_program(problem_for(case, "ef"))).objective
    assert 32417.09 <= plan.upper_bound < 32417.10 + (plain - 32417.10) / 2


def test_a_run_that_stalls_on_a_small_tree_is_finished_by_the_milp():
    plan = sc.solve(whole_shop(3), "ph", gap=1e-5)
    check_plan(plan)
    assert (plan.status, plan.bound_from) == ("optimal", "milp")
    assert plan.expected_final_cash == approx(32417.10, abs=0.4)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from(["ph", "sddp"]))
def test_plans_obey_the_rules_and_bounds_hold(seed, method):
    case = real_shop(seed, whole=True, most_scenarios=9)
    best = optimum(case)
    if best is None:
        with pytest.raises(sc.InsolventError):
            sc.solve(case, "ph")
        return
    plan = sc.solve(case, method, gap=0.01)
    check_plan(plan)
    slack = 1e-5 * abs(best)
    assert plan.objective - slack <= best <= plan.upper_bound + slack
    whole = sc.round_order(plan)
    for item in case.products:
        units = whole.units[item.name]
        assert units % (item.pack or 1) == 0 and (units == 0 or units >= (item.min_order or 0))


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.booleans())
def test_the_lps_weights_give_its_bound_back(seed, in_parts):
    problem = problem_for(real_shop(seed, whole=True, most_scenarios=20), "ef")
    problem = replace(problem, tree=listed(problem.tree))
    assume(problem.shop.lots and len(problem.tree.widths) > 1)
    lp = Lp(tightened(build_program(problem)))
    assume(lp.solve())
    split, most = Split(problem.tree, 2), problem.cells - in_parts
    with patch("sppy_cash.solvers.hedging.integer.relaxation._MOST_CELLS", most):
        bound, weights, _ = relaxed_start(problem, split, Run(problem))
    bundles = IntegerBundles(problem, split, range(len(split)), Clock())
    assert centred(weights, split, bundles.hedged.sizes) == approx(weights, abs=1e-6)
    weights /= bundles.hedged.worth
    optima = [bundles.milp(bundle, row, 0.5, 1).relaxed for bundle, row in enumerate(weights)]
    assert split.chance @ optima == approx(bound, rel=1e-6)
    assert bound >= lp.objective - 1e-6 * abs(bound) if in_parts else bound == approx(lp.objective)


def test_one_period_is_solved_whole_however_wide_it_is(monkeypatch):
    monkeypatch.setattr("sppy_cash.solvers.hedging.integer.relaxation._MOST_CELLS", 1)
    plan = sc.solve(case := whole_shop(1), "ph")
    assert plan.objective == approx(optimum(case))


def test_the_extensive_form_gets_the_inequalities_and_the_first_plan():
    problem = problem_for(whole_shop(4), "ef")
    program, start = integer_start(problem, run := Run(problem))
    assert run.best.plan_from == "dives"
    assert program.gain @ start + program.offset >= run.value - 0.01
    assert relaxation(program).objective < relaxation(build_program(problem)).objective
    # HiGHS stops at the first plan that it has.
    first = Lp(program, integer=True).branch_and_bound(1e9, start).values
    assert program.gain @ first >= program.gain @ start - 0.01


def test_the_search_lists_orders_from_the_best_down():
    problem = problem_for(whole_shop(1), "ef")
    shop, fork = problem.shop, problem.tree.fork(0, 0)
    earned = []
    for order in product([0, 60, 70, 80], [0, 100, 125, 150], [0, 40, 48, 56]):
        bill = shop.cost @ order + 400 * any(order)
        revenue = fork.probability @ np.minimum(order, fork.demand) @ shop.price
        earned += [18000 - bill + revenue / 1.01**2] * int(bill <= 20000)
    found = integer_orders(Subproblem(problem), problem.opening, 0)
    assert [next(found).value for _ in range(5)] == approx(sorted(earned)[::-1][:5])


def test_a_lookahead_tree_keeps_the_mean_and_the_worst_path():
    tree = listed(problem_for(whole_shop(6), "ef").tree)
    small = lookahead_tree(tree, np.array([189, 144, 239]), 100)
    assert sum(small.widths) <= 100
    assert mean_demand(small) == approx(mean_demand(tree), rel=2e-3)
    assert small.paths()[1, 2:].tolist() == [[49, 57, 20]] * 2 + [[268, 293, 177]] * 2


def test_a_method_that_would_drop_the_rules_refuses(cli):
    run = cli("solve", "paper", "--set", "products.mouse.pack=25", "--method", "benders")
    assert run.status == 2 and "does not take whole numbers" in run.err


def test_ranks_and_a_checkpoint_change_no_plan(mpiexec, tmp_path):
    flags = ["--periods", 3, "--set", "products.*.min_order=70", "--method", "ph", "--gap", 0.02]
    run = mpiexec(2, "solve", "paper", *flags, "--checkpoint", tmp_path, "--json").json
    case = sc.load_case("paper", periods=3, changes={"products.*.min_order": 70})
    alone = sc.solve(case, "ph", gap=0.02)
    assert run["objective"] == approx(alone.objective) and run["first_orders"] == alone.first_orders
    resumed = sc.solve(case, "ph", time_limit=0, options=sc.MethodOptions(checkpoint=tmp_path))
    assert (resumed.objective, resumed.upper_bound) == approx(
        (run["objective"], run["upper_bound"])
    )
