"""Distributions and matched branches against SciPy, closed forms and large samples."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from sppy_cash.case.loading import load_case
from sppy_cash.case.schema import Case
from sppy_cash.demand.branches import regime_branches
from sppy_cash.demand.summary import describe_tree
from sppy_cash.errors import InputError
from sppy_cash.trees.distribution import draw, regime_distribution

LUMPY = [0] * 18 + [2, 3, 5, 8, 12, 30, 45, 240]
STEADY = [11, 14, 15, 15, 17, 18, 20, 23, 24, 31]


def shop(marginals, correlation=None, **tree):
    """A marginal is (mu, sigma), or a list of observed periods."""
    products = {
        f"p{index}": {"observed": one} if isinstance(one, list) else {"mu": one[0], "sigma": one[1]}
        for index, one in enumerate(marginals)
    }
    return Case(
        cash={"initial": 100, "receipt_delay": 0},
        products=[{"name": name, "price": 2, "cost": 1} for name in products],
        demand={
            "pattern": ["usual"],
            "regimes": {"usual": {"products": products, "correlation": correlation}},
        },
        tree={"matching": "moments"} | tree,
    )


def all_related(size, rho):
    return (np.full((size, size), rho) + (1 - rho) * np.eye(size)).round(6).tolist()


def true_moments(marginal):
    if isinstance(marginal, list):
        found = np.mean(marginal), np.var(marginal), stats.skew(marginal), stats.kurtosis(marginal)
    else:
        found = stats.lognorm(marginal[1], scale=np.exp(marginal[0])).stats("mvsk")
    return np.add(found, [0, 0, 0, 3])


def branch_moments(branches):
    chance, mean = branches.probability, branches.probability @ branches.demand
    second, third, fourth = (chance @ (branches.demand - mean) ** power for power in (2, 3, 4))
    return np.column_stack([mean, second, third / second**1.5, fourth / second**2])


def branch_correlations(branches):
    covariance = np.cov(branches.demand.T, aweights=branches.probability)
    return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))


@pytest.mark.parametrize("seed", range(3))
def test_the_papers_18_moments(seed):
    case = load_case("paper-lognormal", changes={"tree.seed": seed})
    for name, regime in case.demand.regimes.items():
        branches = regime_branches(case, name)
        pairs = zip(regime.lognormal.mu, regime.lognormal.sigma, strict=True)
        wanted = np.array([true_moments(pair) for pair in pairs])
        assert len(branches.probability) == 3
        assert branch_moments(branches)[:, :3] == pytest.approx(wanted[:, :3], rel=0.001)
        # The low side is covered: each product has a branch in its lowest third.
        low = stats.lognorm(regime.lognormal.sigma, scale=np.exp(regime.lognormal.mu)).ppf(1 / 3)
        assert (branches.demand.min(axis=0) < low).all()


@pytest.mark.parametrize(
    ("products", "correlated", "kurtosis", "count"),
    [
        (1, False, False, 2),
        (3, False, True, 4),
        (3, True, False, 4),
        (8, True, False, 6),
        (50, False, False, 3),
        (50, True, False, 27),
    ],
)
def test_the_papers_rule_gives_enough_branches_for_each_products_moments(
    products, correlated, kurtosis, count
):
    marginals = [(2 + index % 5, 0.2 + 0.07 * (index % 7)) for index in range(products)]
    case = shop(marginals, all_related(products, 0.4) if correlated else None, kurtosis=kurtosis)
    branches, asked = regime_branches(case, "usual"), slice(3 + kurtosis)
    wanted = np.array([true_moments(marginal) for marginal in marginals])
    assert len(branches.probability) == count
    assert branch_moments(branches)[:, asked] == pytest.approx(wanted[:, asked], rel=0.01)


@pytest.mark.parametrize("rho", [None, -0.4, 0.8])
def test_given_room_correlations_are_matched_and_none_invented(rho):
    sigma = np.array([0.3, 0.5, 0.7])
    case = shop([(3, s) for s in sigma.tolist()], rho and all_related(3, rho), branches=10)
    spread = np.sqrt(np.expm1(sigma**2))
    wanted = np.expm1(all_related(3, rho or 0) * np.outer(sigma, sigma)) / np.outer(spread, spread)
    assert regime_distribution(case, "usual").correlations == pytest.approx(wanted)
    assert branch_correlations(regime_branches(case, "usual")) == pytest.approx(wanted, abs=0.05)


def test_draws_have_the_moments_and_correlations_that_are_matched():
    marginals = [LUMPY, STEADY, (3, 0.4)]
    case = shop(marginals, [[1, 0.7, -0.5], [0.7, 1, 0], [-0.5, 0, 1]])
    drawn = draw(case, "usual", np.random.default_rng(0), 400_000)
    wanted = np.array([true_moments(marginal) for marginal in marginals])
    distribution = regime_distribution(case, "usual")
    assert pytest.approx(wanted) == distribution.moments.T
    assert drawn.mean(axis=0) == pytest.approx(wanted[:, 0], rel=0.02)
    assert set(drawn[:, 0]) == set(LUMPY)
    assert np.corrcoef(drawn.T) == pytest.approx(distribution.correlations, abs=0.01)


def test_a_correlation_left_indefinite_by_rounding_keeps_the_marginals():
    matrix = all_related(3, -0.505)
    logs = np.log(draw(shop([(3, 0.5)] * 3, matrix), "usual", np.random.default_rng(0), 100_000))
    assert logs.std(axis=0) == pytest.approx([0.5] * 3, rel=0.01)
    assert np.corrcoef(logs.T) == pytest.approx(np.array(matrix), abs=0.02)


def test_given_branches_make_the_tree_and_a_distribution_beside_them_the_draws():
    case, rng = load_case("paper"), np.random.default_rng(0)
    values, counts = np.unique(draw(case, "normal", rng, 50_000)[:, 0], return_counts=True)
    assert values.tolist() == [30, 49, 133]
    assert counts / 50_000 == pytest.approx([0.598, 0.302, 0.1], abs=0.01)

    lognormal = {"mu": [1, 2, 3], "sigma": [0.5, 0.5, 0]}
    both = load_case(case, changes={"demand.regimes.normal.lognormal": lognormal})
    assert regime_branches(both, "normal").demand[:, 0].tolist() == [133, 30, 49]
    assert np.log(draw(both, "normal", rng, 50_000)).mean(axis=0) == pytest.approx([1, 2, 3], 0.01)


def test_lumpy_demand_keeps_its_moments_and_its_empty_periods():
    branches = regime_branches(shop([LUMPY, STEADY], branches=8), "usual")
    wanted = np.array([true_moments(LUMPY), true_moments(STEADY)])
    assert branch_moments(branches)[:, :3] == pytest.approx(wanted[:, :3], rel=0.01)
    assert branches.probability @ (branches.demand[:, 0] == 0) > 0.4


def test_sure_products_stay_sure_and_ask_for_no_branches():
    sure = [[0, 0, 0], [0.1] * 7, (2, 0)]
    branches = regime_branches(shop([*sure, (3, 0.5)], all_related(4, 0.5)), "usual")
    assert branches.demand[:, :3] == pytest.approx(np.tile([0, 0.1, np.exp(2)], (2, 1)))
    tree = describe_tree(shop(sure, branches=5))
    assert tree.scenarios == 1 and not tree.warnings


marginals = st.tuples(st.floats(-20, 25), st.floats(0, 3)) | st.lists(
    st.just(0.0) | st.floats(0, 100) | st.floats(0, 1e15), min_size=1, max_size=20
)


@settings(max_examples=30)
@given(st.lists(marginals, min_size=1, max_size=5), st.integers(1, 50), st.booleans())
@pytest.mark.filterwarnings("error")
def test_any_demand_gets_sound_branches_with_the_exact_mean(marginals, count, more):
    related = all_related(len(marginals), 0.5) if more else None
    branches = regime_branches(shop(marginals, related, branches=count, kurtosis=more), "usual")
    means = [np.mean(m) if isinstance(m, list) else np.exp(m[0] + m[1] ** 2 / 2) for m in marginals]
    assert len(branches.probability) <= count and (branches.demand >= 0).all()
    assert branches.probability.min() >= 0.00199
    assert branches.probability.sum() == pytest.approx(1)
    assert branches.probability @ branches.demand == pytest.approx(means, rel=1e-5)


def test_too_few_branches_are_reported(caplog):
    warnings = describe_tree(
        shop([(3, 0.2), (3, 0.7), (2, 0.4)], all_related(3, 0), branches=2)
    ).warnings
    assert [("skewness" in text, "correlations" in text) for text in warnings] == [
        (True, False),
        (False, True),
    ]
    assert not caplog.text
    regime_branches(shop([(1.25, 2.5)]), "usual")
    assert "branches miss the variance of 1 of 1 products" in caplog.text


def test_matching_is_done_once_for_the_same_demand_and_cannot_be_spoilt():
    case = load_case("paper-lognormal")
    branches = regime_branches(case, "normal")
    assert regime_branches(load_case(case, periods=3, loan=False), "normal") is branches
    with pytest.raises(ValueError, match="read-only"):
        branches.demand[0] = 0


def test_too_much_to_match_is_refused():
    with pytest.raises(InputError, match=r"tree.branches to at most 600"):
        regime_branches(shop([(3, 0.5)] * 100, branches=1000), "usual")
