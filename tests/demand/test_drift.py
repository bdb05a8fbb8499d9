"""`demand.drift`: its tree against the stored one, and what follows or refuses it."""

import numpy as np
import pytest

import sppy_cash as sc
from sppy_cash.demand.kinds import full_tree


def drifting(periods=3, **changes):
    return sc.load_case("drifting-8", periods=periods, changes=changes)


def test_the_tree_is_that_of_the_bundled_file():
    made, stored = full_tree(drifting(6)), full_tree(sc.load_case("drifting"))
    assert np.array_equal(made.paths(), stored.paths())
    assert made.levels[-1].probability == pytest.approx(stored.levels[-1].probability, rel=1e-12)


def test_without_a_response_the_periods_are_independent():
    still = sc.solve(drifting(**{"demand.drift.response": 0}))
    assert still.objective == pytest.approx(sc.solve(sc.load_case("paper", periods=3)).objective)


def test_a_regime_without_demand_leaves_the_level_alone():
    closed = {"probabilities": [1], "branches": [[0, 0, 0]]}
    changes = {"demand.regimes.closed": closed, "demand.pattern": "closed/normal"}
    assert full_tree(drifting(2, **changes)).levels[1].demand[0].tolist() == [133, 246, 87]


def test_a_plan_is_saved_simulated_and_described(tmp_path):
    case = sc.load_case("products-6", periods=2)
    sc.solve(case).save(tmp_path)
    plan = sc.load_plan(tmp_path)
    run = sc.simulate(plan, paths=400)
    assert plan.case == case and run.method == "plan" and run.ci95[0] < plan.objective < run.ci95[1]
    sc.describe_tree(case).save(tmp_path / "tree.json")
    assert sc.load_tree(tmp_path / "tree.json").to_dict() == sc.describe_tree(case).to_dict()


@pytest.mark.parametrize(
    ("periods", "method", "changes", "words"),
    [
        (3, "sddp", {}, "demand.drift: SDDP needs"),
        (520, "auto", {"tree.scenarios": 10}, "demand.drift: .* --periods 13 or fewer"),
        (3, "ef", {"demand.transitions": {}}, "both transitions and drift"),
        (3, "ef", {"demand.regimes.normal.branches.0.0": 1e15}, "demand.drift: demand passes"),
    ],
)
def test_it_is_refused_by_name(periods, method, changes, words):
    with pytest.raises(sc.InputError, match=words):
        sc.solve(drifting(periods, **changes), method)
