"""Small shops that once drew a wrong answer, and seeded ones of their kinds."""

import numpy as np
import pytest
from audit import check_brackets, check_plan
from harsh import METHODS, ON_TREES, check, harsh_shop, sampling
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import sppy_cash as sc
from sppy_cash.clock import Clock
from sppy_cash.errors import LostAccuracy
from sppy_cash.model.shop import Shop
from sppy_cash.plans import solving
from sppy_cash.plans.policy import batch_policy
from sppy_cash.solvers import highs
from sppy_cash.solvers.sddp.evaluation import evaluate
from sppy_cash.solvers.sddp.policy import CutPolicy
from sppy_cash.solvers.sddp.stages import no_cuts


def shop(periods, odds, branches, price, cost, loan=None, reserve=False, **cash):
    return sc.Case(
        cash=cash,
        loan=loan,
        products=[{"name": f"p{i}", "price": price, "cost": cost} for i in range(len(branches[0]))],
        demand={
            "pattern": ["n"] * periods,
            "regimes": {"n": {"probabilities": odds, "branches": branches}},
        },
        tree={"scenarios": "all"},
        conventions={"reserve_overhead": reserve},
    )


def rare_zero(periods, initial=600):
    cash = {"initial": initial, "overhead": 50, "receipt_delay": 2}
    return shop(periods, [0.002, 0.998], [[0], [100]], 20, 5, **cash)


def either_or(periods, initial):
    """Each period one of two products sells, so no one path is the worst for every plan."""
    cash = {"initial": initial, "overhead": 300, "receipt_delay": 1}
    return shop(periods, [0.5, 0.5], [[100, 0], [0, 100]], 10, 6, **cash)


def tea(initial, limit):
    cash = {"initial": initial, "overhead": 20, "receipt_delay": 1}
    return shop(4, [0.5, 0.5], [[10], [100]], 12, 7, {"limit": limit, "rate": 0.015}, **cash)


def walked(plan):
    """The policy's value on the whole tree; -inf if it runs out of cash anywhere."""
    return evaluate(batch_policy(plan.policy), 0, None, Clock()).value


@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_every_method_meets_the_exact_optimum_of_a_harsh_shop(seed):
    case, best = harsh_shop(seed)
    outcomes = {check(case, best, method) for method in METHODS}
    assert ("insolvent" in outcomes) == (best is None)


def test_a_rare_zero_is_planned_for_although_no_sample_holds_it():
    plan = sc.solve(rare_zero(11), "sddp")
    assert plan.simulated_paths and plan.status == "optimal"
    assert plan.first_orders["p0"] == approx(20)
    assert walked(plan) == approx(13069.30, abs=0.02)


def test_the_guard_alone_keeps_a_policy_solvent():
    """With cuts that know nothing of running out, only the unguarded rule does."""
    trained = batch_policy(sc.solve(rare_zero(7, 400), "sddp").policy)
    futures = no_cuts(trained.problem)
    for (blind,), (known,) in zip(futures, trained.futures, strict=True):
        blind.value = type(known.value).from_array(known.value.to_array()[:1])
    reckless, guarded = (
        evaluate(CutPolicy(trained.problem, futures, guarded=flag), 0, None, Clock()).value
        for flag in (False, True)
    )
    assert reckless == -np.inf < guarded


def test_a_saved_policy_survives_the_worst_path(tmp_path):
    sc.solve(rare_zero(16, 900), "sddp").save(tmp_path)
    policy, state = sc.load_plan(tmp_path).policy, sc.State(cash=900)
    assert batch_policy(policy).guarded
    for period in range(1, 17):
        assert state.cash > -1e-5
        units = policy.order(period, state)["p0"]
        stock = {"p0": state.stock.get("p0", 0) + units}
        state = sc.State(cash=state.cash - 5 * units - 50, stock=stock)


@pytest.mark.parametrize("scenarios", ["all", 50])
@pytest.mark.parametrize("method", ON_TREES)
def test_an_insolvent_shop_is_told_so_at_any_horizon(method, scenarios):
    with pytest.raises(sc.InsolventError) as failure:
        sc.solve(sc.load_case(rare_zero(26), scenarios=scenarios), method)
    # 600 pays twelve overheads, and 25 must be paid before period 26 starts.
    assert (failure.value.period, failure.value.cash_needed) == (14, 1250.01)


def test_solvency_is_decided_where_no_one_path_is_the_worst():
    with pytest.raises(sc.InsolventError) as small:
        sc.solve(either_or(8, 0), "ef")
    least = small.value.cash_needed
    with sampling():
        with pytest.raises(sc.InsolventError):
            sc.solve(either_or(8, least - 5), "sddp")
        plan = sc.solve(either_or(8, 1.2 * least), "sddp")
    assert plan.status == "optimal" and np.isfinite(walked(plan))
    # Far less than the 7,500 of overhead, although either product may never sell.
    assert sc.solve(either_or(26, 2000), "sddp", gap=0.01).status == "optimal"


def test_a_plan_without_a_proof_of_solvency_is_not_called_optimal():
    case = sc.load_case(either_or(20, 5600), changes={"products.*.lead_time": 1})
    plan = sc.solve(case, "sddp", gap=0.05)
    assert plan.status == "stopped" and "could not be proven for every path" in plan.reason


@pytest.mark.parametrize("method", ON_TREES)
def test_scarce_cash_that_compounds_is_solved(method):
    loan, cash = {"limit": 10000, "rate": 0.015}, {"initial": 100, "receipt_delay": 4}
    plan = sc.solve(shop(8, [1], [[500]], 100, 5, loan, True, **cash), method)
    assert plan.status == "optimal" and plan.expected_final_cash == approx(304820.76, rel=1e-3)


@pytest.mark.parametrize("method", ON_TREES)
def test_money_that_is_not_used_changes_neither_the_gap_nor_the_plan(method):
    plan = sc.solve(tea(500, 1e15), method, gap=0.02)
    assert plan.expected_final_cash - 0.01 <= 1131.19 <= plan.upper_bound + 0.01
    assert plan.gap == approx(1 - plan.expected_final_cash / plan.upper_bound)

    def rich(cash):
        return sc.load_case("paper", periods=5, scenarios="all", changes={"cash.initial": cash})

    gain = sc.solve(rich(1e6), "ef", gap=0).expected_final_cash - 1e6
    for cash in (1e6, 1e8):
        plan = sc.solve(rich(cash), method)
        assert plan.expected_final_cash - cash == approx(gain, rel=2e-3)
        slack = plan.upper_bound - plan.expected_final_cash
        assert slack / (3 * gain) <= plan.gap <= slack / gain + 1e-12


@pytest.mark.parametrize("method", ON_TREES)
def test_sizes_far_apart_give_a_plan(method):
    case = shop(6, [0.5, 0.5], [[1e9], [2e9]], 1000, 1, initial=1, receipt_delay=0)
    plan = sc.solve(case, method)
    # Cash grows a thousandfold in each of the first three periods.
    assert plan.first_orders["p0"] == approx(1)
    check_brackets(plan, sc.solve(case, "ef"))


def test_a_failure_between_clashing_sizes_names_the_keys(monkeypatch):
    def fail(*_):
        raise LostAccuracy("HiGHS gave up.")

    monkeypatch.setattr(solving, "drive", fail)
    with pytest.raises(sc.InputError, match=r"cash.initial is 1, and products\[0\].price"):
        sc.solve(shop(2, [1], [[1e9]], 1000, 1, initial=1, receipt_delay=0))
    with pytest.raises(sc.SolverError, match="gave up"):
        sc.solve(tea(500, 100))


@pytest.mark.parametrize("method", ON_TREES)
def test_an_undecided_answer_from_highs_is_tried_again(method, monkeypatch):
    run, calls = highs.Lp._run, iter(range(10**9))

    def flaky(lp):
        status = run(lp)
        return highs._Status.kUnknown if next(calls) % 3 < 2 else status

    monkeypatch.setattr(highs.Lp, "_run", flaky)
    plan = sc.solve(tea(500, 1e4), method)
    check_plan(plan)
    assert plan.expected_final_cash == approx(1131.19, rel=1e-3)


def test_the_scale_of_a_gap_is_the_value_until_cash_lies_idle():
    assert Shop(tea(500, 1e15)).scale(1131.0) == 1131.0
    # Two periods' purchases at mean demand, and their overhead.
    assert Shop(tea(1e8, 0)).scale(1e8 + 700) == approx(700 + 2 * (55 * 7 + 20))
