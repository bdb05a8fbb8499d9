"""The default branches of fitted demand, and the small trees that are made of them."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from test_matching import LUMPY, all_related, shop

import sppy_cash as sc
from sppy_cash.analysis.jobs import valued
from sppy_cash.demand.branches import regime_branches
from sppy_cash.demand.building import build_tree
from sppy_cash.demand.kinds import full_tree
from sppy_cash.trees.distribution import strata_means
from sppy_cash.trees.strata import pairing
from sppy_cash.trees.tree import mean_demand


def test_expected_sales_are_exact_at_the_edges_of_the_strata():
    branches = regime_branches(shop([(3, 1.1), LUMPY], matching="strata"), "usual")
    truth = stats.lognorm(1.1, scale=np.exp(3))
    assert branches.probability @ branches.demand == pytest.approx([truth.mean(), np.mean(LUMPY)])
    for share in (1 / 16, 8 / 16, 15 / 16):
        stock = truth.ppf(share)
        sales = branches.probability @ np.minimum(branches.demand[:, 0], stock)
        assert sales == pytest.approx(truth.expect(ub=stock) + stock * (1 - share))
    assert np.count_nonzero(branches.demand[:, 1] == 0) == 16 * LUMPY.count(0) // len(LUMPY)


@given(st.lists(st.integers(0, 50), min_size=1, max_size=30), st.integers(1, 20))
def test_strata_of_observed_periods_are_the_means_of_equal_parts(observed, count):
    wanted = np.sort(observed).repeat(count).reshape(count, -1).mean(axis=1)
    found = strata_means(np.array(observed, float), np.ones(len(observed)), count)
    assert found == pytest.approx(wanted)


@pytest.mark.parametrize(("products", "rho"), [(3, -0.4), (8, 0), (8, 0.7), (60, 0.1)])
def test_strata_are_paired_as_the_correlations_say(products, rho):
    copula = np.array(all_related(products, rho))
    ranks = pairing(16, products, copula)
    assert (np.sort(ranks, axis=0) == np.arange(16)[:, None]).all()
    found = np.corrcoef(stats.norm.ppf((ranks + 0.5) / 16).T)
    assert found.sum() == pytest.approx(copula.sum(), rel=0.1, abs=0.1)
    assert products > 16 or np.abs(found - copula).max() < 0.12


def test_no_seed_and_no_rounding_error_changes_the_branches():
    """The pairing below is the same under every supported numpy and Python."""
    assert pairing(6, 3).tolist() == [
        [2, 0, 2],
        [0, 4, 1],
        [1, 1, 4],
        [5, 2, 0],
        [3, 5, 3],
        [4, 3, 5],
    ]
    copula = np.array(all_related(20, 0.14))
    noise = np.random.default_rng(0).normal(0, 1e-13, copula.shape)
    assert np.array_equal(pairing(16, 20, copula), pairing(16, 20, copula + noise))
    one, other = (sc.load_case("gift-shop", changes={"tree.seed": seed}) for seed in (0, 7))
    assert np.array_equal(build_tree(one).paths(), build_tree(other).paths())


@pytest.mark.parametrize("scenarios", [16, 50, 333, 4000])
def test_no_node_of_a_coarse_tree_learns_anything_of_the_coming_demand(scenarios):
    case = sc.load_case("gift-shop", periods=4, scenarios=scenarios)
    tree = build_tree(case)
    assert tree.widths[-1] == scenarios
    for depth, mean in enumerate(mean_demand(full_tree(case))):
        for node in range((1, *tree.widths)[depth]):
            fork = tree.fork(depth, node)
            assert len(fork.demand) > 1 and fork.probability @ fork.demand == pytest.approx(mean)


def test_a_plan_earns_what_it_claims():
    """One period, so that the true value of an order is an integral."""
    marginals = [(3, 0.3), (4, 0.7), (3, 1.1)]
    case = sc.load_case(shop(marginals, matching="strata"), changes={"cash.initial": 200})
    plan = sc.solve(case)
    earned = sum(
        2 * stats.lognorm(sigma, scale=np.exp(mu)).expect(lambda x, q=units: min(x, q)) - units
        for (mu, sigma), units in zip(marginals, plan.first_orders.values(), strict=True)
    )
    assert plan.expected_final_cash - 200 == pytest.approx(earned, rel=0.005)


def test_a_checkpoint_on_matched_moments_resumes_on_them(tmp_path):
    case = sc.load_case(shop([(3, 0.3), (4, 0.7)], matching=None), periods=3)
    earlier = sc.load_case(case, changes={"tree.matching": "moments"})
    options = sc.MethodOptions(checkpoint=tmp_path)
    first, again = (sc.solve(each, "ph", options=options) for each in (earlier, case))
    assert again.case == earlier and again.scenarios == first.scenarios == 27


def test_a_stored_plan_on_matched_moments_opens_with_them():
    plan = sc.load_plan(Path(__file__).parents[1] / "stored" / "plan-1-matched")
    assert full_tree(plan.case).widths[-1] == plan.scenarios == 4
    assert plan.policy.order(1, sc.State(cash=100)) == pytest.approx(dict(plan.first_orders))


def test_all_scenarios_are_listed_and_valued_on_fewer_strata_too():
    case = sc.load_case("gift-shop", periods=5, scenarios="all")
    assert len(sc.scenario_names(case)) == 6**5
    assert valued(case).tree.branches == 6


def test_all_scenarios_are_solved_on_fewer_strata_where_they_are_too_many():
    case = sc.load_case(shop([(3, 0.3), (4, 0.7)], matching=None), periods=5, scenarios="all")
    assert sc.solve(case, "ef").scenarios == 3**5
