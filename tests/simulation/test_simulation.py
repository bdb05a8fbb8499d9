import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from shops import random_shop, seen

from sppy_cash.case.loading import load_case
from sppy_cash.case.schema import Case
from sppy_cash.clock import Clock
from sppy_cash.demand.kinds import full_tree
from sppy_cash.errors import InputError, InsolventError
from sppy_cash.model.shop import Shop
from sppy_cash.plans.solving import solve
from sppy_cash.simulation.paths import follow, fresh_demand
from sppy_cash.simulation.resolving import Resolving
from sppy_cash.simulation.simulated import chance_interval, mean_interval
from sppy_cash.simulation.simulation import simulate
from sppy_cash.simulation.training import own_policy
from sppy_cash.trees.tree import listed

SHORT = ["paper-lognormal", "--periods", 3]


def stall(pattern, regime, loan=None, **cash):
    return Case(
        cash={"receipt_delay": 0} | cash,
        loan=loan,
        products=[{"name": "=tea", "price": 10, "cost": 4}],
        demand={"pattern": ["day"] * pattern, "regimes": {"day": regime}},
    )


FORECAST_ONLY = """
cash = { initial = 3000, receipt_delay = 1 }
products = [{ name = "mug", price = 20, cost = 8 }]
demand = { periods = 3, forecast.products.mug = { level = 150, spread = 0.4, smoothing = 0.1 } }
"""


def policy_for(plan):
    return (
        own_policy(plan) if plan.policy else Resolving(Shop(plan.case), plan.method, 1e-4, Clock())
    )


def run(plan, demand):
    """`demand` is by path, period and product."""
    first = Shop(plan.case).moves(list(plan.first_orders.values()), plan.first_decisions)
    demand = np.array(demand, float).swapaxes(0, 1)
    return follow(policy_for(plan), seen(demand), first)


def test_the_optimal_plan_simulates_to_the_reference_optimum():
    result = simulate(solve(load_case("paper", scenarios="all"), "ef"), paths=1000)
    assert result.ci95[0] < 61474.90 < result.ci95[1] < result.ci95[0] + 400
    assert result.shortfall_probability == 0
    assert result.first_orders["headset"] == pytest.approx(38.467, abs=1e-3)
    assert result.mean_interest == pytest.approx(result.mean_borrowed * (1.015**2 - 1))


@pytest.mark.parametrize(
    ("method", "seed"),
    [*(("ef", s) for s in range(6)), *(("sddp", s) for s in range(4)), ("ph", 2)],
)
def test_over_all_scenarios_a_strategy_earns_the_optimum(method, seed):
    case = random_shop(seed, most_scenarios=12 if method == "ph" else 30)
    tree = listed(full_tree(case))
    books = run(solve(case, method, gap=1e-4), tree.paths())
    optimum = solve(case, "ef", gap=1e-6).expected_final_cash
    assert tree.levels[-1].probability @ books.final_cash == pytest.approx(optimum, rel=3e-4)
    assert not books.shortfall.any()


def test_the_policy_is_trained_for_the_order_that_is_placed():
    """This shop earns the same whether it first orders nothing or all that it can pay for."""
    case = random_shop(123, most_scenarios=60)
    optimum = solve(case, "ef").expected_final_cash
    for units in (0, 22.1):
        result = simulate(solve(case, "sddp"), paths=20, first_orders={"p0": units})
        assert result.mean == pytest.approx(optimum, rel=2e-3)


def test_a_reckless_first_order_is_simulated_and_not_refused():
    result = simulate(load_case("paper", loan=False), paths=20, first_orders={"mouse": 285})
    assert result.shortfall_probability == 1
    assert result.by_period["p50"][0] == pytest.approx(20000 - 285 * 70 - 2000)


@pytest.mark.parametrize("method", ["sddp", "ef"])
def test_no_decision_sees_later_demand(method):
    case = load_case("paper-lognormal", periods=4, scenarios="all")
    plan = solve(case, method)
    demand = np.stack([each.demand for each in fresh_demand(case, 3, range(3))], axis=1)
    other = demand.copy()
    other[:, 2:] *= 0.1
    first, second = run(plan, demand), run(plan, other)
    assert first.borrowed[:, :2].any()
    np.testing.assert_allclose(first.borrowed[:, :2], second.borrowed[:, :2])
    # With a delay, the third period's demand reaches its cash through the loan alone.
    np.testing.assert_allclose(
        (first.cash - first.borrowed)[:, :3], (second.cash - second.borrowed)[:, :3], atol=1e-6
    )
    assert (first.final_cash > second.final_cash).all()


def test_one_period_matches_the_lognormal_in_closed_form():
    mu, sigma, order = 3.0, 0.5, 25
    case = stall(1, {"lognormal": {"mu": [mu], "sigma": [sigma]}}, initial=100, overhead=150)
    result = simulate(case, paths=20_000, first_orders={"=tea": order})
    z, mean = (np.log(order) - mu) / sigma, np.exp(mu + sigma**2 / 2)
    sold = mean * stats.norm.cdf(z - sigma) + order * stats.norm.sf(z)
    assert result.ci95[0] < 10 * sold - 150 < result.ci95[1]
    assert result.by_product["fill_rate"][0] == pytest.approx(sold / mean, abs=0.005)
    law = stats.lognorm(sigma, scale=np.exp(mu))
    assert result.quantiles["p25"] == pytest.approx(10 * law.ppf(0.25) - 150, abs=1.5)
    assert result.negative_end_probability == pytest.approx(law.cdf(15), abs=0.01)
    assert result.shortfall_probability == 0


@pytest.mark.parametrize("method", ["sddp", "ef"])
def test_a_shop_in_the_red_orders_nothing_and_still_pays_overhead(method):
    case = stall(3, {"probabilities": [1], "branches": [[20]]}, initial=80, overhead=30)
    books = run(solve(case, method), [[[1], [2], [5]], [[20], [20], [20]]])
    np.testing.assert_allclose(books.cash[0], [-20, -30, -10], atol=1e-6)
    np.testing.assert_allclose(books.shortfall, [30, 0], atol=1e-6)
    assert books.ordered.sum() == pytest.approx(20 + 60)


@pytest.mark.parametrize("method", ["sddp", "ef"])
def test_a_shop_in_the_red_borrows_its_way_out(method):
    sure, loan = {"probabilities": [1], "branches": [[20]]}, {"limit": 500, "rate": 0.01}
    case = stall(3, sure, loan, initial=80, overhead=30, receipt_delay=2)
    books = run(solve(case, method), [[[1], [19], [20]]])
    # All of the first sale is borrowed; then the hole, the overhead and a full order.
    np.testing.assert_allclose(books.borrowed[0, :2], [10, 20 + 30 + 80], atol=1e-3)
    assert books.shortfall[0] == pytest.approx(20)


def test_dipping_into_the_reserve_is_no_shortfall():
    case = stall(2, {"probabilities": [1], "branches": [[20]]}, initial=110, overhead=30)
    case = load_case(case, changes={"conventions.reserve_overhead": True})
    books = run(solve(case, "ef"), [[[1], [0]]])
    assert books.cash[0] == pytest.approx([10, -20])
    assert books.shortfall[0] == 0


@settings(max_examples=8)
@given(st.integers(0, 10_000))
def test_the_books_balance(seed):
    case = random_shop(seed, most_scenarios=40, conventions={})
    case = load_case(case, changes={"cash.discount_rate": 0, "cash.overhead": 0})
    result, shop = simulate(case, paths=20, seed=seed), Shop(case)
    units = result.by_product
    profit = units["sold"] @ shop.price - units["ordered"] @ shop.cost - result.mean_interest
    assert result.mean == pytest.approx(case.cash.initial + sum(case.cash.receivables) + profit)
    stock = [product.stock for product in case.products]
    left = stock + units["ordered"] - units["sold"]
    np.testing.assert_allclose(left, units["final_stock"], atol=1e-6)


def test_a_path_depends_on_the_seed_alone():
    case = load_case("paper-lognormal", periods=2)
    few, many = simulate(case, paths=12, method="ef"), simulate(case, paths=12)
    np.testing.assert_allclose(few.by_product["demand"], many.by_product["demand"])
    longer = simulate(case, paths=230).by_path["final_cash"]
    np.testing.assert_allclose(longer[:12], many.by_path["final_cash"])
    assert not np.allclose(longer[200:212], longer[:12])
    assert simulate(case, paths=12, seed=1).mean != many.mean


@pytest.mark.parametrize("options", [["--paths", 230], ["--paths", 12, "--method", "ef"]])
def test_any_rank_count_gives_the_same_result(cli, mpiexec, options):
    command = ["simulate", *SHORT, *options, "--seed", 7, "--json"]
    assert mpiexec(2, *command).json == cli(*command).json


def test_intervals_match_scipy():
    sample = np.random.default_rng(0).normal(5, 2, 9)
    assert mean_interval(sample)[1:] == pytest.approx(
        stats.ttest_1samp(sample, 0).confidence_interval()
    )
    for hits in (0, 3, 40):
        assert chance_interval(hits, 40) == pytest.approx(stats.binomtest(hits, 40).proportion_ci())


def test_warnings_name_their_cures(cli):
    tight = ["paper-lognormal", "--set", "cash.initial=8000"]
    risky = cli("simulate", *tight, "--paths", 200, "--json")
    assert risky.json["shortfall_probability"] > 0.01
    assert "reserve_overhead=true" in risky.err
    assert "demand can fall below" in cli("solve", *tight).err
    reserve = ["--set", "conventions.reserve_overhead=true"]
    assert "runs out" not in cli("simulate", *tight, *reserve, "--paths", 200).err
    assert "fall below" not in cli("solve", *tight, *reserve).err + cli("solve", "paper").err


def test_a_tree_that_flatters_its_plan_is_pointed_out(cli):
    options = ["simulate", *SHORT, "--method", "ef", "--paths", 40, "--scenarios", 1]
    assert "reduced tree flatters" in cli(*options, "--set", "tree.branches=20").err
    options = ["simulate", "paper-lognormal", "--paths", 40, "--set", "tree.branches=1"]
    assert "More branches usually narrow that" in cli(*options).err


def test_a_saved_policy_runs_as_the_trained_one(cli, tmp_path):
    assert cli("solve", *SHORT, "--method", "sddp", "--out", tmp_path / "plan").status == 0
    command = ["simulate", *SHORT, "--paths", 30, "--json"]
    loaded = cli(*command, "--policy", tmp_path / "plan", "--out", tmp_path / "run").json
    assert loaded["mean"] == pytest.approx(cli(*command).json["mean"])
    assert json.loads((tmp_path / "run/simulation.json").read_text()) == loaded
    paths = pd.read_csv(tmp_path / "run/by_path.csv")
    assert paths["final_cash"].mean() == pytest.approx(loaded["mean"])

    other = cli(*command, "--policy", tmp_path / "plan", "--set", "products.mouse.price=150")
    assert other.status == 2
    assert "another shop: products[1].price is 144.0 there, and 150.0 here" in other.err
    cli("solve", *SHORT, "--method", "ef", "--out", tmp_path / "plan")
    assert "but no policy" in cli(*command, "--policy", tmp_path / "plan").err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--paths", 1], "from 2 to 1,000,000"),
        (["--paths", 10**12], "from 2 to 1,000,000"),
        (["--paths", 10**6, "--method", "ef"], "from 2 to 50,000"),
        (["--seed", -1], "seed"),
        (["--set", "conventions.orders_see_demand=true"], "cannot be simulated"),
        (["--policy", "nowhere"], "no folder with a saved plan"),
        (["--policy", "nowhere", "--method", "ef"], "follows no policy"),
    ],
)
def test_bad_input_is_refused(cli, options, words):
    done = cli("simulate", "paper", *options)
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert words in done.err


def test_python_refuses_what_cannot_be_run():
    case = load_case("paper")
    with pytest.raises(InputError, match=r"cost 21,000\.00 now, and 20,000\.00 can be spent"):
        simulate(case, first_orders={"mouse": 300})
    with pytest.raises(InputError, match="load_case"):
        simulate("paper")
    with pytest.raises(InsolventError, match="without the reduction"):
        simulate(load_case(case, loan=False, changes={"cash.initial": 4000}))


def test_a_methods_name_means_the_same_in_python_and_on_the_command_line(cli, tmp_path):
    (tmp_path / "shop.toml").write_text(FORECAST_ONLY)
    case = load_case(tmp_path / "shop.toml")
    assert simulate(case, paths=20).method == "catalogue"
    for method in ("catalogue", "sddp"):
        typed = cli("simulate", tmp_path / "shop.toml", "--method", method, "--paths", 20, "--json")
        run = simulate(case, method=method, paths=20)
        assert (typed.json["method"], typed.json["mean"]) == (method, pytest.approx(run.mean))
    assert simulate(solve(case, "ef"), method="catalogue", paths=20).method == "catalogue"
    with pytest.raises(InputError, match=r"catalogue plans on demand\.forecast"):
        simulate(load_case("paper"), method="catalogue")
