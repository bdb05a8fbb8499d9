import numpy as np
import pytest
from forecasts import with_forecast
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from shops import random_shop, seen

from sppy_cash.case.loading import load_case
from sppy_cash.demand.kinds import full_tree
from sppy_cash.model.shop import Shop
from sppy_cash.plans.solving import solve
from sppy_cash.policies.top_up import TopUp
from sppy_cash.simulation.baselines import baselines
from sppy_cash.simulation.paths import follow, run_paths
from sppy_cash.simulation.simulation import simulate
from sppy_cash.trees.tree import listed, mean_demand


def test_in_one_period_the_newsvendor_orders_the_textbook_quantile():
    changes = {"cash.initial": 10**6, "cash.receipt_delay": 0}
    shop = Shop(load_case("paper-lognormal", periods=1, changes=changes))
    law = stats.lognorm([0.60, 0.66, 0.46], scale=np.exp([3.66, 4.13, 3.54]))
    order = baselines(shop)["newsvendor"].decide(0, shop.opening[None], None)[0, :-1]
    assert order == pytest.approx(law.ppf(1 - shop.cost / shop.price), rel=0.04)


@pytest.mark.parametrize(("loan", "reference"), [(True, 64275.86), (False, 52748.28)])
def test_on_mean_demand_the_mean_demand_plan_earns_its_reference_value(loan, reference):
    case = load_case("paper", loan=loan)
    rule = baselines(Shop(case))["mean_demand"]
    books = follow(rule, seen(mean_demand(full_tree(case))[:, None]))
    assert books.final_cash[0] == pytest.approx(reference, rel=1e-4)


def test_a_large_shop_gets_the_mean_demand_levels_without_an_lp(monkeypatch):
    changes = {"cash.initial": 10**6, "products.0.lead_time": 2, "products.0.on_order": [45, 45]}
    shop = Shop(load_case("paper", changes=changes))
    paths = seen(mean_demand(full_tree(shop.case))[:, None])
    by_lp = follow(baselines(shop)["mean_demand"], paths).final_cash
    monkeypatch.setattr("sppy_cash.simulation.baselines.MOST_LP_PRODUCTS", 2)
    by_rule = follow(baselines(shop)["mean_demand"], paths).final_cash
    assert by_rule == pytest.approx(by_lp, abs=300)


def test_a_rule_keeps_cash_for_the_overhead_that_no_payout_covers():
    shop = Shop(load_case("paper", loan=False, changes={"cash.receivables": [0, 1500]}))
    levels = np.full((6, 3), 100.0)

    def order(best_first):
        return TopUp(shop, levels, None, False, best_first=best_first).decide(
            0, shop.opening[None], None
        )[0, :-1]

    budget = 20000 - 2 * 2000 + 1500
    assert order(False) == pytest.approx(np.full(3, budget / 340))
    assert order(True) == pytest.approx([0, 100, (budget - 7000) / 150])


@settings(max_examples=12)
@given(st.integers(0, 10_000))
def test_no_solvent_rule_beats_the_bound(seed):
    case = load_case(random_shop(seed, most_scenarios=40), changes={"cash.overhead": 0})
    shop, tree, bound = Shop(case), listed(full_tree(case)), solve(case, "ef").upper_bound
    for rule in baselines(shop).values():
        books = follow(rule, seen(tree.paths().swapaxes(0, 1)))
        if not books.shortfall.any():
            assert tree.levels[-1].probability @ books.final_cash <= bound * (1 + 1e-6)


def test_a_rule_does_not_beat_the_optimum_by_spending_the_reserve():
    result = simulate(random_shop(119, most_scenarios=60), paths=50)
    assert result.case.conventions.reserve_overhead
    assert (result.baselines["gain_high"] > 0).all()


def test_the_rules_are_no_straw_men_and_are_compared_path_by_path():
    result = simulate(load_case("paper"), paths=400)
    rules = result.baselines
    assert (rules["shortfall_probability"] == 0).all()
    # The optimum without the loan is 49,669, so both must be borrowing to good effect.
    assert (rules["mean"] > 55_000).all()
    assert rules["gain"].tolist() == pytest.approx((result.mean - rules["mean"]).tolist())
    assert (rules["gain_low"] > 0).all()


def test_where_the_newsvendor_is_optimal_the_paired_gain_is_nothing():
    changes = {"cash.initial": 10**6, "cash.receipt_delay": 0}
    result = simulate(load_case("paper", periods=1, changes=changes), paths=200)
    rule = result.baselines.set_index("baseline").loc["newsvendor"]
    assert result.ci95[1] - result.mean > 1
    assert [rule["gain_low"], rule["gain_high"]] == pytest.approx([0, 0], abs=1e-6)


def test_the_rules_of_a_shop_that_goes_on_order_to_the_last():
    mug = {"name": "mug", "price": 20, "cost": 8, "lead_time": 2, "on_order": [10, 10]}
    tables = {"cash": {"initial": 5000, "receipt_delay": 0}, "products": [mug]}
    case = with_forecast(tables, 4, [{"level": 10, "spread": 0}])
    for goes_on, ordered in ((False, 20), (True, 40)):
        shop = Shop(load_case(case, changes={"demand.goes_on": goes_on}))
        for rule in baselines(shop).values():
            assert run_paths(rule, 2, 0).ordered.sum() / 2 == pytest.approx(ordered)
