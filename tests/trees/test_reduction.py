"""Reduction against the textbook algorithms on the whole distance matrix."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

from sppy_cash.case.loading import load_case
from sppy_cash.demand.building import build_tree, choose_method, fits_unreduced
from sppy_cash.demand.kinds import full_tree
from sppy_cash.errors import InputError
from sppy_cash.trees.reduction import backward, forward, reduced, sampled_forward
from sppy_cash.trees.stagewise import grow
from sppy_cash.trees.tree import Branches, FullTree, listed, mean_demand


def scenarios(tree):
    tree = listed(tree)
    return tree.paths().reshape(tree.widths[-1], -1), tree.levels[-1].probability


def first_least(values):
    return int(np.argmax(values <= values.min() * (1 + 1e-12)))


def textbook_forward(matrix, chance, keep):
    kept, closest = [], np.full(len(chance), np.inf)
    for _ in range(keep):
        cost = np.minimum(matrix, closest) @ chance
        cost[kept] = np.inf
        kept.append(first_least(cost))
        closest = np.minimum(closest, matrix[kept[-1]])
    return sorted(kept)


def textbook_backward(matrix, chance, keep):
    kept = list(range(len(chance)))
    while len(kept) > keep:
        cost = [chance @ matrix[[k for k in kept if k != gone]].min(axis=0) for gone in kept]
        del kept[first_least(np.array(cost))]
    return kept


def random_tree(counts, products, seed, scale=1.0):
    rng = np.random.default_rng(seed)
    return FullTree(
        tuple(
            Branches(rng.dirichlet(np.full(n, 3)), scale * rng.lognormal(3, 1, (n, products)))
            for n in counts
        )
    )


def trees(most_periods, most_branches):
    return st.builds(
        random_tree,
        st.lists(st.integers(1, most_branches), min_size=1, max_size=most_periods),
        st.integers(1, 5),
        st.integers(0, 10**6),
        st.sampled_from([1e-6, 1.0, 1e9]),
    ).filter(lambda tree: tree.widths[-1] > 1)


def test_the_papers_tree_is_the_textbooks_with_ties_to_the_first():
    case = load_case("paper")
    points, chance = scenarios(full_tree(case))
    matrix = cdist(points, points)
    kept = textbook_forward(matrix, chance, 140)
    gathered = np.bincount(matrix[kept].argmin(axis=0), chance)

    tree = build_tree(case)
    assert tree.distance == pytest.approx(15.313275, abs=1e-6)
    found = {tuple(path): p for path, p in zip(*scenarios(tree), strict=True)}
    assert found == pytest.approx(dict(zip(map(tuple, points[kept]), gathered, strict=True)))


@given(trees(4, 4), st.floats(0, 1))
def test_forward_selection_is_the_textbooks(tree, share):
    points, chance = scenarios(tree)
    keep = 1 + int(share * (len(chance) - 2))
    assert list(forward(tree, keep)) == textbook_forward(cdist(points, points), chance, keep)


@given(trees(3, 4), st.floats(0, 1))
def test_backward_reduction_is_the_textbooks(tree, share):
    points, chance = scenarios(tree)
    keep = 1 + int(share * (len(chance) - 2))
    assert list(backward(tree, keep)) == textbook_backward(cdist(points, points), chance, keep)


def test_a_tree_made_of_ties():
    tree = FullTree((Branches(np.full(2, 0.5), np.array([[0.0], [1.0]])),) * 6)
    points, chance = scenarios(tree)
    matrix = cdist(points, points)
    assert list(forward(tree, 40)) == textbook_forward(matrix, chance, 40)
    assert list(backward(tree, 9)) == textbook_backward(matrix, chance, 9)


def transport_cost(one, other):
    (points, chance), (kept, weight) = scenarios(one), scenarios(other)
    sums = np.vstack(
        [
            np.kron(np.eye(len(chance)), np.ones(len(weight))),
            np.kron(np.ones(len(chance)), np.eye(len(weight))),
        ]
    )
    return linprog(cdist(points, kept).ravel(), A_eq=sums, b_eq=np.append(chance, weight)).fun


@pytest.mark.parametrize("reduction", ["forward", "backward"])
def test_the_distance_is_the_optimal_transport_cost(reduction):
    case = load_case("paper", periods=4, scenarios=12, changes={"tree.reduction": reduction})
    tree = build_tree(case)
    assert choose_method(case) == (reduction, 12)
    assert tree.distance == pytest.approx(transport_cost(full_tree(case), tree))


def test_choosing_from_a_sample_reports_the_true_distance_and_loses_little():
    full = full_tree(load_case("paper", periods=8))
    tree = reduced(full, sampled_forward(full, 200, np.random.default_rng(0)))
    points, chance = scenarios(full)
    assert tree.widths[-1] == 200
    assert tree.distance == pytest.approx(chance @ cdist(points, scenarios(tree)[0]).min(axis=1))
    assert tree.distance < 1.03 * 34.222342  # ScenarioReducer's, choosing from all


@settings(max_examples=80)
@given(trees(14, 7), st.integers(1, 300), st.integers(0, 9))
def test_a_grown_tree_is_a_tree_of_the_size_asked_for(full, keep, seed):
    keep = min(keep, full.widths[-1] - 1)
    tree = grow(full, keep, np.random.default_rng(seed))
    assert len(np.unique(scenarios(tree)[0], axis=0)) == tree.widths[-1] == keep
    before = np.ones(1)
    for level, period in zip(tree.levels, full.outcomes, strict=True):
        assert (level.probability > 0).all() and (np.diff(level.parent) >= 0).all()
        assert np.bincount(level.parent, level.probability) == pytest.approx(before)
        assert (level.demand >= period.demand.min(axis=0) * (1 - 1e-9)).all()
        assert (level.demand <= period.demand.max(axis=0) * (1 + 1e-9)).all()
        before = level.probability
    assert mean_demand(tree) == pytest.approx(mean_demand(full), rel=0.0101)


@pytest.mark.parametrize(("periods", "keep"), [(26, 2000), (26, 140), (52, 140)])
def test_a_long_tree_branches_early_and_late(periods, keep):
    widths = build_tree(load_case("paper", periods=periods, scenarios=keep)).widths
    assert widths[:3] == (3, 9, 27) and widths[-1] == keep
    assert (np.diff(widths) > 0).all()


def test_a_grown_trees_distance_is_to_the_nearest_scenario_and_below_transport():
    full = full_tree(load_case("paper", periods=5))
    tree = grow(full, 20, np.random.default_rng(0))
    points, chance = scenarios(full)
    exact = chance @ cdist(points, scenarios(tree)[0]).min(axis=1)
    assert tree.distance == pytest.approx(exact, rel=0.05)
    assert tree.distance < transport_cost(full, tree)


def test_the_seed_decides_the_sample():
    full = full_tree(load_case("paper", periods=20))
    one, same, other = (grow(full, 50, np.random.default_rng(seed)).paths() for seed in (1, 1, 2))
    assert np.array_equal(one, same) and not np.array_equal(one, other)
    cases = (load_case("paper", periods=20, changes={"tree.seed": seed}) for seed in (1, 2))
    assert len({build_tree(case).distance for case in cases}) == 2


@pytest.mark.parametrize(
    ("periods", "keep", "method"),
    [
        (6, 729, "full"),
        (6, 10**9, "full"),
        (520, "all", "full"),
        (9, 140, "forward"),
        (12, 1000, "sampled-forward"),
        (12, 50_000, "stagewise"),
        (13, 140, "stagewise"),
    ],
)
def test_the_method_follows_the_size(periods, keep, method):
    assert choose_method(load_case("paper", periods=periods, scenarios=keep))[0] == method


def test_a_case_without_a_size_gets_one_only_when_it_needs_it(caplog):
    small, large = (
        load_case("paper", periods=periods, changes={"tree.scenarios": None})
        for periods in (10, 26)
    )
    assert fits_unreduced(small) and isinstance(build_tree(small), FullTree)
    assert not caplog.text
    assert build_tree(large).widths[-1] == 500
    assert "500 scenarios are kept" in caplog.text


def test_what_cannot_be_done_is_refused_with_a_cure():
    with pytest.raises(InputError, match=r"Keep at most 128,205, or solve without a tree"):
        build_tree(load_case("paper", periods=26, scenarios=10**9))
    with pytest.raises(InputError, match=r"tree.reduction=forward"):
        build_tree(load_case("paper", periods=12, changes={"tree.reduction": "backward"}))


def test_equal_and_impossible_branches_are_no_scenarios_of_their_own():
    normal = {"probabilities": [0.2, 0.5, 0, 0.3], "branches": [[9] * 3, [1] * 3, [5] * 3, [9] * 3]}
    case = load_case("paper", periods=1, changes={"demand.regimes.normal": normal})
    (period,) = build_tree(case).outcomes
    assert period.demand[:, 0].tolist() == [9, 1]
    assert period.probability == pytest.approx([0.5, 0.5])
