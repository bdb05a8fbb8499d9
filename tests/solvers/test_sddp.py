from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from audit import check_brackets, check_plan, yardstick_for
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from shops import random_shop

import sppy_cash as sc
from sppy_cash.clock import Clock
from sppy_cash.model.declaration import CASH
from sppy_cash.plans.policy import batch_policy
from sppy_cash.plans.solving import problem_for
from sppy_cash.solvers.cuts import Cut, Envelope
from sppy_cash.solvers.sddp import method
from sppy_cash.solvers.sddp.evaluation import evaluate
from sppy_cash.solvers.sddp.policy import CutPolicy, peak
from sppy_cash.solvers.sddp.stages import no_cuts


@pytest.fixture(scope="module")
def paper():
    return sc.solve(sc.load_case("paper", scenarios="all"), "sddp", gap=1e-5)


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_the_bound_meets_the_extensive_form(seed):
    case = random_shop(seed)
    if (yardstick := yardstick_for(case, "sddp")) is None:
        return
    plan = sc.solve(case, "sddp")
    check_plan(plan)
    check_brackets(plan, yardstick)
    assert plan.upper_bound == approx(yardstick.log["bound"][0], rel=1e-3)


@pytest.mark.parametrize(("periods", "bound"), [(10, 90187.98), (12, 150008.4)])
def test_reference_bounds(periods, bound):
    plan = sc.solve(sc.load_case("paper", periods=periods), "sddp", gap=1e-4)
    assert plan.upper_bound == approx(bound, rel=1e-4)
    assert plan.to_dict()["gap_kind"] == "statistical"
    assert plan.gap == approx(1 - plan.ci95[0] / plan.upper_bound)


def test_the_interval_is_as_wide_as_the_error_of_the_mean():
    rough = sc.solve(sc.load_case("paper", periods=4, scenarios="all"), "sddp", gap=0.2)
    rule, rng = batch_policy(rough.policy), np.random.default_rng(0)
    # With the first cut alone, the luck of a path is far from all of its variance.
    for (future,) in rule.futures:
        future.value = Envelope.from_array(future.value.to_array()[:1])
    rule = CutPolicy(rule.problem, rule.futures)
    truth = evaluate(rule, 0, rng, Clock()).value
    estimates = [evaluate(rule, 100, rng, Clock()) for _ in range(50)]
    errors = np.array([(each.value - truth) / each.half_width * 1.98 for each in estimates])
    assert abs(errors.mean()) < 0.45 and 0.7 < errors.std() < 1.4


def test_the_reported_value_is_the_last_one_measured_on_fresh_paths(monkeypatch):
    seen, draws = [], []

    def spy(rule, paths, rng, *rest):
        draws.append(deepcopy(rng).random())
        found = evaluate(rule, paths, rng, *rest)
        # The first sample is lucky, and too rough to stop on.
        seen.append(found if seen else replace(found, value=found.value + 5000, half_width=9000))
        return seen[-1]

    monkeypatch.setattr(method, "evaluate", spy)
    plan = sc.solve(sc.load_case("paper", periods=8), "sddp")
    assert len(seen) > 1 and len(set(draws)) == len(draws)
    assert plan.expected_final_cash == seen[-1].value < seen[0].value
    assert plan.ci95 == approx(
        (seen[-1].value - seen[-1].half_width, seen[-1].value + seen[-1].half_width)
    )


def test_each_evaluation_draws_its_own_paths(paper):
    rule, rng = batch_policy(paper.policy), np.random.default_rng(0)
    first, second = (evaluate(rule, 30, rng, Clock()) for _ in range(2))
    assert first.mean != second.mean


def test_the_interval_is_called_the_error_of_a_mean(cli):
    out = cli("solve", "paper", "--periods", 8, "--method", "sddp", "--no-rounding").out
    assert "sampling error of the mean" in out and "95% interval" not in out


def test_regimes_get_cuts_of_their_own(tmp_path):
    case = sc.load_case("markov", periods=4, scenarios="all")
    plan = sc.solve(case, "sddp", gap=1e-4)
    check_plan(plan)
    check_brackets(plan, sc.solve(case, "ef"))
    plan.save(tmp_path)
    policy, rich = sc.load_plan(tmp_path).policy, sc.State(cash=10**6)
    quiet, busy = (policy.order(3, replace(rich, regime=name)) for name in ("normal", "booming"))
    assert sum(busy.values()) > sum(quiet.values()) + 1
    with pytest.raises(sc.InputError, match="regime"):
        policy.order(3, rich)


def test_two_ranks_share_the_training_and_the_paths(mpiexec):
    run = mpiexec(2, "solve", "paper", "--periods", 10, "--method", "sddp", "--json").json
    assert run["status"] == "optimal" and run["simulated_paths"] >= 200
    assert run["ci95"][0] - 20 <= 90187.98 <= run["upper_bound"]


def test_it_says_that_it_ignores_the_reduction(cli):
    run = cli("solve", "paper", "--method", "sddp", "--json")
    assert run.json["scenarios"] == 729 and "ignores the reduction" in run.err


def test_following_the_policy_by_hand_earns_its_value():
    case = sc.load_case("paper", periods=3)
    plan = sc.solve(case, "sddp")
    normal = case.demand.regimes["normal"]

    def worth(period, state):
        if period > 3:
            return state.cash + state.due[0] / 1.01 + state.due[1] / 1.01**2
        order, total = plan.policy.order(period, state), 0
        bill = sum(p.cost * order[p.name] for p in case.products)
        for chance, demand in zip(normal.probabilities, normal.branches, strict=True):
            shelf = {name: state.stock.get(name, 0) + units for name, units in order.items()}
            sales = {name: min(shelf[name], d) for name, d in zip(shelf, demand, strict=True)}
            loan = plan.policy.borrow(period, state, order, sales)
            revenue = sum(p.price * sales[p.name] for p in case.products)
            after = sc.State(
                cash=state.cash - bill - 2000 + loan + state.due[0],
                stock={name: shelf[name] - sales[name] for name in shelf},
                due=[state.due[1], revenue - loan * 1.015**2],
                borrowed=state.borrowed + loan,
            )
            total += chance * worth(period + 1, after)
        return total

    assert worth(1, sc.State(cash=20000, due=[0, 0])) == approx(plan.expected_final_cash, rel=1e-5)


def test_a_saved_policy_decides_alike(paper, tmp_path):
    paper.save(tmp_path)
    loaded = sc.load_plan(tmp_path).policy
    state = sc.State(cash=7000, stock={"mouse": 12}, due=[15000, 9000], borrowed=2500)
    assert loaded.order(4, state) == paper.policy.order(4, state)
    assert sum(loaded.order(4, state).values()) > 0


def test_an_order_in_packs_leaves_the_overhead_whatever_the_cuts_promise():
    case = sc.load_case("paper", periods=4, changes={"products.*.pack": 5})
    problem = problem_for(case, "sddp")
    futures, slope = no_cuts(problem), np.zeros(len(problem.opening))
    now = problem.shop.position(slope)
    slope[CASH], now.stock[:] = 1, 1000
    for (future,) in futures:
        future.learn(Cut(problem.opening, 0, slope), None, 0)
    no_loan_left = problem.shop.states.write(1, cash=20000, borrowed=problem.shop.loan_limit)
    closing = CutPolicy(problem, futures).prospect(1, no_loan_left).entry.state
    assert 0 <= closing[:, CASH].min() < 1000


def test_a_shop_in_the_red_orders_nothing(paper):
    assert set(paper.policy.order(3, sc.State(cash=-500)).values()) == {0}


@pytest.mark.parametrize(
    ("period", "state", "named"),
    [
        (7, sc.State(cash=1), "period"),
        (1, sc.State(cash=float("nan")), "cash"),
        (1, sc.State(cash=1, stock={"mose": 1}), "mouse"),
        (1, sc.State(cash=1, due=[1, 2, 3]), "due"),
        (1, sc.State(cash=1, borrowed=1e5), "borrowed"),
    ],
)
def test_a_wrong_state_is_named(paper, period, state, named):
    with pytest.raises(sc.InputError, match=named):
        paper.policy.order(period, state)


@given(st.integers(0, 10**6))
def test_the_loan_search_finds_the_peak(seed):
    start, rise = np.random.default_rng(seed).normal(size=(2, 5, 8))
    x = peak(start, rise, np.zeros(5), np.ones(5))
    grid = (start[..., None] + rise[..., None] * np.linspace(0, 1, 501)).min(axis=1).max(axis=1)
    assert np.all((start + rise * x[:, None]).min(axis=1) >= grid - 1e-12)


def test_dominated_cuts_are_dropped():
    envelope = Envelope(1)
    for state, value, slope in [(0, 5, 1), (4, 6, 0), (1, 2, 2)]:
        assert envelope.add(Cut(np.array([state], float), value, np.array([slope], float)), 0)
    assert not envelope.add(Cut(np.array([4.0]), 7, np.array([0.0])), 0)
    assert envelope.slopes.ravel().tolist() == [0, 2]
