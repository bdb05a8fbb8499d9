"""The catalogue method, against exact optima and the independent books of `audit`."""

import pickle
from statistics import NormalDist

import numpy as np
import pytest
from audit import Books
from forecasts import small_shop, weekly, with_forecast
from optimum import optimum
from shops import real_shop, seen

import sppy_cash as sc
from sppy_cash.demand.forecast_model import ForecastModel
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import final_cash
from sppy_cash.model.shop import Shop
from sppy_cash.plans.policy import batch_policy
from sppy_cash.policies.rollout import rollout
from sppy_cash.simulation.paths import fresh_demand
from sppy_cash.solvers.catalogue import evaluation, tuning
from sppy_cash.solvers.driver import solve_problem
from sppy_cash.trees.tree import Level, ListedTree


@pytest.fixture
def few_paths(monkeypatch):
    monkeypatch.setattr(evaluation, "_FRESH_CELLS", 1)
    monkeypatch.setattr(tuning, "_TRIAL_CELLS", 1)


def forecast_shop(seed, spread, whole):
    case = real_shop(seed, whole=whole)
    tables = case.model_dump(mode="json", exclude_none=True, exclude={"risk", "tree"})
    tables["cash"]["overhead"] = list(case.overheads)
    tables["conventions"]["orders_see_demand"] = False
    levels = np.mean(case.demand.regimes["calm"].branches, axis=0).round() + 1
    rows = [{"level": level, "spread": spread, "smoothing": 0.2} for level in levels]
    return with_forecast(tables, case.periods, rows, shared=0.2)


@pytest.mark.parametrize("seed", [8, 33, 40, 55, 63, 65, 92, 115])
def test_with_sure_demand_the_bound_is_the_exact_optimum_under_all_linear_rules(seed, few_paths):
    case = forecast_shop(seed, 0, whole=False)
    best = optimum(sc.load_case(case, changes={"demand.pattern": ["usual"]}))
    plan, scale = sc.solve(case), max(abs(best), case.cash.initial)
    assert -2e-5 < (plan.upper_bound - best) / scale < 1e-3
    assert -0.02 < (plan.objective - best) / scale < 2e-5


@pytest.mark.parametrize("seed", range(1, 7))
def test_the_policy_obeys_every_rule_in_the_independent_books(seed, few_paths):
    case = forecast_shop(seed, 0.6, whole=True)
    try:
        plan = sc.solve(case)
    except sc.InsolventError as error:
        case = sc.load_case(case, changes={"cash.initial": error.cash_needed})
        plan = sc.solve(case)
    rule, names = batch_policy(plan.policy), case.product_names
    assert plan.objective - plan.upper_bound <= plan.ci95[1] - plan.ci95[0]
    periods = list(rollout(rule, fresh_demand(case, 9, range(5))))
    for path in range(5):
        books = Books(case, slack=1e-6 * rule.shop.revenue)
        for draw, entry in periods:
            moves = rule.shop.decisions.read(entry.moves[path])
            assert (moves.order == moves.order.round()).all()
            books.finance(moves.credit, moves.term_loan)
            books.order(dict(zip(names, moves.order, strict=True)))
            books.sell(dict(zip(names, draw.demand[path], strict=True)))
            books.settle(moves.borrow)
        assert books.final_cash() == pytest.approx(final_cash(rule.shop, entry.state)[path])


def test_one_period_is_the_newsvendor():
    tables = {
        "cash": {"initial": 10**5, "receipt_delay": 0},
        "products": [{"name": "tea", "price": 10, "cost": 3}],
    }
    plan = sc.solve(with_forecast(tables, 1, [{"level": 10_000, "spread": 0.02}]))
    normal = NormalDist()
    score = normal.inv_cdf(0.7)
    assert plan.first_orders["tea"] == pytest.approx(10_000 + 200 * score, abs=3)
    assert plan.upper_bound == pytest.approx(10**5 + 70_000 - 2000 * normal.pdf(score), abs=6)
    assert plan.status == "optimal" and plan.solvent_on == "any demand"


def drifting_tree(model, count):
    """The first product's demand in strata, with its level following them. The other's is sure."""
    scale, chance, levels = np.ones(1), np.ones(1), []
    for period, mean in enumerate(model.mean):
        parent = np.arange(len(scale)).repeat(count)
        noise = np.tile(model.noise.strata(count)[period, 0], len(scale))
        demand = np.column_stack([scale[parent] * noise * mean[0], np.full(len(noise), mean[1])])
        chance = chance[parent] / count
        scale = scale[parent] * (1 + model.smoothing[period, 0] * (noise - 1))
        levels.append(Level(parent=parent, probability=chance, demand=demand))
    return ListedTree(tuple(levels))


@pytest.mark.parametrize(("cash", "slack"), [(9000, 0.002), (1100, 0.015)])
def test_the_extensive_form_on_a_drifting_tree_lies_between_value_and_bound(cash, slack):
    changes = {"demand.forecast.products.pot.spread": 0, "demand.forecast.season": [1, 1.5, 0.6]}
    case = sc.load_case(small_shop(cash, periods=3), changes=changes)
    problem = Problem.of(Shop(case), drifting_tree(ForecastModel.of(case), 14))
    exact, plan = solve_problem(problem, "ef"), sc.solve(case)
    # Strata leave out a little of the spread, so the tree is worth slightly more than the truth.
    assert exact.value * (1 - 0.002) < plan.upper_bound < exact.value * (1 + slack)
    assert exact.value * (1 - slack) < plan.ci95[1] and plan.ci95[0] < exact.value


def test_the_value_is_what_simulate_finds_by_a_saved_policy(cli, tmp_path):
    plan = sc.solve(small_shop())
    assert plan.method == "catalogue" and plan.to_dict()["gap_kind"] == "statistical"
    assert dict(sc.round_order(plan).units) == plan.first_orders
    plan.save(tmp_path)
    loaded = pickle.loads(pickle.dumps(sc.load_plan(tmp_path)))
    assert loaded.to_dict() == plan.to_dict()
    assert loaded.policy.order(1, sc.State(cash=900)) == plan.first_orders
    simulated = sc.simulate(loaded, paths=2000)
    assert simulated.method == "catalogue" and simulated.shortfall_probability == 0
    assert simulated.ci95[0] < plan.expected_final_cash < simulated.ci95[1]


def test_the_policy_follows_the_level(few_paths):
    policy = sc.solve(small_shop(9000)).policy
    usual, busy = (
        policy.order(2, sc.State(cash=9000, past_demand=[{"tea": tea, "pot": 40}]))
        for tea in (100, 200)
    )
    assert usual == policy.order(2, sc.State(cash=9000))
    assert busy["tea"] == pytest.approx(1.3 * usual["tea"], abs=1) and busy["pot"] == usual["pot"]


def test_solvency_is_called_sure_only_if_it_holds_without_sales(few_paths, caplog):
    rule = batch_policy((plan := sc.solve(small_shop(3000, periods=8))).policy)
    assert plan.solvent_on == "any demand" and "counts on coming sales" not in caplog.text
    states = rule.shop.opening[None]
    for period in range(8):
        hopeful = np.full((1, 2), 3.0)
        moves = rule.decide(period, states, hopeful)
        entry = rule.settle(period, states, hopeful, moves, *seen(np.zeros((1, 1, 2))))[0]
        assert not entry.shortfall.any()
        states = entry.state
    assert sc.solve(small_shop(200, periods=12)).solvent_on == "sampled paths"
    assert "counts on coming sales to pay its bills" in caplog.text


def test_an_insolvent_shop_is_told_the_cash_that_cures_it(few_paths):
    with pytest.raises(sc.InsolventError) as failure:
        sc.solve(small_shop(20))
    # Under 42 the first sales cannot pay the second overhead, and 90 pays all three.
    assert failure.value.period == 2 and 42 <= failure.value.cash_needed < 60
    assert sc.solve(small_shop(failure.value.cash_needed)).solvent_on == "sampled paths"


def test_a_dear_order_is_placed_seldom(few_paths):
    product = {"name": "tea", "price": 10, "cost": 4, "holding_cost": 0.5, "supplier": "far"}
    tables = {
        "cash": {"initial": 9000, "receipt_delay": 0},
        "products": [product],
        "suppliers": [{"name": "far", "order_cost": 220}],
    }
    plan = sc.solve(with_forecast(tables, 6, [{"level": 100, "spread": 0}]))
    # Two orders for three periods each, as Wagner and Whitin's method finds.
    assert plan.first_orders["tea"] == pytest.approx(300, abs=12)
    assert plan.objective == pytest.approx(9000 + 3600 - 2 * 220 - 2 * 150, abs=25)


def test_steady_demand_is_not_bought_ahead_and_like_products_share_the_cash(few_paths):
    products = [{"name": f"p{index}", "price": 10, "cost": 5} for index in range(10)]
    tables = {"cash": {"initial": 1250, "receipt_delay": 3}, "products": products}
    steady = sc.solve(with_forecast(tables, 6, [{"level": 10, "spread": 0}] * 10))
    assert 5 <= min(steady.first_orders.values()) <= max(steady.first_orders.values()) <= 10
    tables["cash"]["initial"] = 20
    slow = sc.solve(with_forecast(tables, 6, [{"level": 0.8, "spread": 0}] * 10))
    assert sum(slow.first_orders.values()) in (3, 4)


def test_a_shop_that_minds_risk_orders_less(few_paths):
    bold, shy = (sc.solve(small_shop(9000, 2, risk={"weight": w})) for w in (0, 1))
    assert shy.first_orders["pot"] < bold.first_orders["pot"]
    assert shy.objective < shy.first_decisions["threshold"] < shy.expected_final_cash


def test_no_time_still_gives_a_plan_and_a_true_bound():
    full, hurried = sc.solve(small_shop()), sc.solve(small_shop(), time_limit=0)
    assert hurried.reason == "the time limit was reached"
    assert hurried.iterations < full.iterations and hurried.upper_bound >= full.upper_bound


def test_trees_take_a_forecast_and_say_what_they_leave_out(caplog):
    case = small_shop(9000, periods=2, smoothing=0)
    tree = sc.solve(case, "ef")
    assert "periods as independent" in caplog.text and len(sc.scenario_names(case)) == 256
    assert tree.objective == pytest.approx(sc.solve(case).objective, rel=2e-3)


def test_ranks_and_seeds_change_nothing(mpiexec, cli, tmp_path):
    units = np.random.default_rng(0).poisson(np.linspace(1, 80, 52), (10, 52))
    sc.fit(
        weekly(units), top="all", periods=3, changes={"cash.initial": 9000, "products.*.salvage": 1}
    ).save(path := tmp_path / "shop.toml")
    one = cli("solve", path, "--json").json
    two = mpiexec(2, "solve", path, "--set", "tree.seed=5", "--json").json
    assert two["ranks"] == 2 and one["iterations"] > 3
    for key in ("first_orders", "objective", "upper_bound"):
        assert one[key] == pytest.approx(two[key], rel=1e-9)
