"""Each kind of demand: its tree against brute force, its samples against its tree."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
from audit import check_brackets, check_plan
from hypothesis import given
from hypothesis import strategies as st

import sppy_cash as sc
from sppy_cash.demand import building
from sppy_cash.demand.building import build_tree
from sppy_cash.demand.kinds import demand_of, full_tree
from sppy_cash.trees.bundling import bundle
from sppy_cash.trees.stagewise import grow
from sppy_cash.trees.tree import listed, mean_demand

DEPENDENT = ["drifting", "drifting-8", "sample-paths", "markov"]


def markov(seed, periods=3):
    """Three regimes of 1 to 3 branches, with some transitions impossible."""
    rng, names = np.random.default_rng(seed), "abc"
    odds = rng.random((3, 3)) * (rng.random((3, 3)) < 0.6) + 0.1 * np.eye(3)[rng.permutation(3)]
    odds /= odds.sum(axis=1, keepdims=True)
    regimes = {
        name: {
            "probabilities": rng.dirichlet(np.ones(size)).tolist(),
            "branches": rng.uniform(0, 90, (size, 3)).tolist(),
        }
        for name, size in zip(names, rng.integers(1, 4, 3), strict=True)
    }
    rows = {name: dict(zip(names, odds[i].tolist(), strict=True)) for i, name in enumerate(names)}
    demand = {"pattern": ["b"], "periods": periods, "regimes": regimes, "transitions": rows}
    return sc.load_case("markov", changes={"demand": demand})


@given(st.integers(0, 999))
def test_a_markov_tree_is_every_sequence_of_regimes_and_branches(seed):
    case = markov(seed)
    regimes, odds, wanted = case.demand.regimes, case.demand.transitions, {}
    for names in product("b", "abc", "abc"):
        steps = [zip(regimes[n].probabilities, regimes[n].branches, strict=True) for n in names]
        for (p, x), (q, y), (r, z) in product(*steps):
            if chance := p * q * r * odds["b"][names[1]] * odds[names[1]][names[2]]:
                wanted[(*x, *y, *z)] = chance
    lazy = full_tree(case)
    tree = listed(lazy)
    paths = map(tuple, tree.paths().reshape(-1, 9).tolist())
    assert dict(zip(paths, tree.levels[-1].probability, strict=True)) == pytest.approx(wanted)
    assert lazy.widths == tree.widths and mean_demand(lazy) == pytest.approx(mean_demand(tree))
    for depth in (1, 2):
        for node in range(tree.widths[depth - 1]):
            assert lazy.descendants(depth, node) == tree.descendants(depth, node)
            assert np.array_equal(lazy.below(depth, node).paths(), tree.below(depth, node).paths())


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"demand.transitions.normal.booming": 0.5}, "normal: the probabilities sum to 1.25"),
        ({"demand.transitions.normal": {"boming": 1}}, "Did you mean 'booming'"),
        ({"demand.transitions": {"normal": {"booming": 1}}}, "booming: is missing"),
        ({"demand.transitions.normal": {}}, "sum to 0"),
        ({"demand.transitions.normal.booming": 25}, "normal.booming: must be at most 1"),
    ],
)
def test_bad_transitions_are_refused(changes, words):
    with pytest.raises(sc.InputError, match=words):
        sc.load_case("markov", changes=changes)


@pytest.mark.parametrize("name", DEPENDENT)
def test_a_sampled_state_tells_what_demand_follows(name):
    demand = demand_of(sc.load_case(name, periods=3))
    first, second, third = demand.sample(np.random.default_rng(0), 20_000)
    assert not demand.independent
    assert first.demand.mean(axis=0) == pytest.approx(mean_demand(demand.tree)[0], rel=0.03)
    for state in np.unique(second.state):
        seen = third.demand[second.state == state]
        error = np.abs(seen.mean(axis=0) - mean_demand(demand.tree.after(2, state))[0])
        assert (error <= 4 * seen.std(axis=0) / len(seen) ** 0.5 + 1e-9).all()


@given(st.integers(0, 999), st.integers(1, 80), st.sampled_from([None, 1, 7, 30]))
def test_bundles_keep_each_mean_and_never_look_ahead(seed, count, keep):
    rng = np.random.default_rng(seed)
    paths, chance = rng.gamma(2, 9, (count, 3, 2)), rng.dirichlet(np.ones(count))
    made = bundle(paths, chance, keep)
    assert made.tree.widths[-1] <= (keep or count)
    assert mean_demand(made.tree) == pytest.approx(np.tensordot(chance, paths, 1))
    own = made.tree.paths(made.nodes[:, -1])
    assert np.array_equal(made.tree.lineage(made.nodes[:, -1]), made.nodes)
    assert made.tree.distance == pytest.approx(chance @ np.linalg.norm(own - paths, axis=(1, 2)))
    paths[:, -1] = rng.gamma(2, 9, (count, 2))
    assert np.array_equal(bundle(paths, chance, keep).nodes[:, :2], made.nodes[:, :2])


def test_bundling_takes_from_a_fan_its_sight_of_the_future():
    tree = sc.describe_tree(sc.load_case("sample-paths"))
    assert (tree.method, tree.scenarios) == ("bundled", 400) and tree.foresight < 0.05


@pytest.mark.parametrize("name", DEPENDENT)
def test_a_dependent_tree_is_reduced_described_and_saved(name, tmp_path):
    case = sc.load_case(name, periods=4, scenarios=30)
    full, tree = full_tree(case), build_tree(case)
    assert tree.widths[-1] == 30
    assert mean_demand(tree).sum() == pytest.approx(mean_demand(full).sum(), rel=0.1)
    if name != "sample-paths":
        whole = listed(full)
        far = np.linalg.norm(whole.paths()[:, None] - tree.paths(), axis=(2, 3)).min(axis=1)
        assert tree.distance == pytest.approx(whole.levels[-1].probability @ far)
    for size in (30, "all"):
        summary = sc.describe_tree(sc.load_case(case, scenarios=size))
        summary.save(tmp_path / "tree.json")
        again = sc.load_tree(tmp_path / "tree.json")
        assert again.to_dict() == summary.to_dict()
        assert again.node_table().equals(summary.node_table())


def test_a_stored_tree_of_format_2_opens():
    tree = sc.load_tree(Path(__file__).parents[1] / "stored" / "tree-2.json")
    assert (tree.method, tree.scenarios, tree.full_scenarios) == ("bundled", 5, 400)


def test_a_tree_that_is_grown_from_transitions_keeps_a_regime_that_lasts():
    changes = {"demand.transitions.booming": {"booming": 1}}
    full = full_tree(sc.load_case("markov", periods=20, changes=changes))
    booming = grow(full, 200, np.random.default_rng(0)).paths()[..., 0] > 200
    assert len(booming) == 200 and booming.any() and not (booming[:, :-1] > booming[:, 1:]).any()


def test_hedging_and_the_extensive_form_agree_on_transitions():
    case = markov(5, periods=4)
    hedged = sc.solve(case, "ph")
    check_plan(hedged)
    check_brackets(hedged, sc.solve(case, "ef"))


def test_on_a_given_tree_each_simulated_path_earns_what_its_scenario_does():
    plan = sc.solve(sc.load_case("drifting", periods=3), "ef")
    run = sc.simulate(plan, paths=2000)
    assert run.method == "plan" and "given tree" in run.to_dict()["sampled_from"]
    assert run.ci95[0] < plan.expected_final_cash < run.ci95[1]
    again = sc.simulate(plan, paths=30, method="ef", gap=1e-8).by_path["final_cash"]
    assert again.tolist() == pytest.approx(run.by_path["final_cash"][:30].tolist(), rel=1e-6)


def test_stability_weighs_sample_paths_anew():
    found = sc.stability(sc.load_case("sample-paths", periods=2, scenarios=40), sizes=[], trees=2)
    assert found.source == "resamples" and 0 < found.in_sample_spread < 0.05


def test_a_long_selection_gives_way_to_the_time_limit(monkeypatch):
    case = sc.load_case("paper", periods=5, scenarios=31)
    with monkeypatch.context() as patch:
        patch.setattr(building.time, "monotonic", lambda: np.inf)
        hurried = build_tree(case, lambda: True)
    assert hurried.widths[-1] == 31 and build_tree(case).distance < hurried.distance
