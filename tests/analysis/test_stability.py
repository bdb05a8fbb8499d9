import json
import os
import signal

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from shops import random_shop

from sppy_cash.analysis.stability import stability
from sppy_cash.analysis.variants import variants
from sppy_cash.case.loading import load_case
from sppy_cash.case.schema import Case
from sppy_cash.demand.kinds import full_tree
from sppy_cash.errors import InputError
from sppy_cash.model.problem import Problem
from sppy_cash.plans.solving import problem_for
from sppy_cash.policies.on_tree import OnTree
from sppy_cash.policies.rollout import all_nodes, rollout
from sppy_cash.solvers.driver import solve_problem
from sppy_cash.solvers.solution import NoSolventPlan
from sppy_cash.trees.tree import ListedTree, listed


def stall(low, periods=1, **cash):
    """Buys at 4 and sells at 10. Demand is `low`, or half as often 40; it pays to buy `low`."""
    regime = {"probabilities": [2 / 3, 1 / 3], "branches": [[low], [40]]}
    return Case(
        cash={"initial": 1000, "receipt_delay": 0} | cash,
        products=[{"name": "cake", "price": 10, "cost": 4}],
        demand={"pattern": ["day"] * periods, "regimes": {"day": regime}},
    )


def test_newsvendors_by_hand():
    found = stability(stall(10), against=[stall(25)])
    # Buying 25 where demand is 10 or 40 sells 15 on average.
    assert list(found.cross["value"]) == pytest.approx([1060, 1060, 1050, 1150])
    assert list(found.cross["first_order_value"]) == pytest.approx([1060, 1060, 1050, 1150])
    assert found.in_sample_spread == pytest.approx(90 / 1150)
    assert found.out_of_sample_loss == pytest.approx(90 / 1150)


def test_a_carried_plan_can_run_out_of_cash():
    # The plan for 25 spends all 100, and a demand of 10 brings in 100 against an overhead of 110.
    found = stability(stall(10, 2, initial=100, overhead=110), against=[stall(25)])
    row = found.to_dict()["cross"][2]
    assert (row["plan"], row["tree"], row["first_order_value"]) == (2, 1, None)
    assert row["shortfall_probability"] == pytest.approx(2 / 3)


def carry(shop, home, plan, away):
    steps = rollout(OnTree(shop, home, plan), all_nodes(away))
    return Problem.of(shop, away).replay([entry.moves for _, entry in steps])


def solved(seed, see=False):
    case = random_shop(seed, most_scenarios=40)
    problem = problem_for(load_case(case, changes={"conventions.orders_see_demand": see}), "ef")
    try:
        moves = solve_problem(problem, "ef").moves
    except NoSolventPlan:
        assume(False)
    return problem.shop, listed(problem.tree), problem.replay(moves)


@given(seed=st.integers(0, 10**6), see=st.booleans())
def test_on_its_own_tree_a_plan_is_itself(seed, see):
    shop, tree, plan = solved(seed, see)
    assert carry(shop, tree, plan, tree).value == pytest.approx(plan.value, rel=1e-9)


@given(seed=st.integers(0, 10**6))
def test_no_carried_decision_looks_ahead(seed):
    shop, tree, plan = solved(seed)
    rng, paths = np.random.default_rng(seed), tree.paths()
    period = rng.integers(shop.periods)
    one = paths[0] * rng.uniform(0.7, 1.3, paths[0].shape)
    other = np.vstack([one[:period], paths[-1][period:]])
    a, b = (carry(shop, tree, plan, ListedTree.chain(path)).moves for path in (one, other))
    a, b = ([shop.decisions.read(moves) for moves in each] for each in (a, b))
    assert all(np.array_equal(a[t].order, b[t].order) for t in range(period + 1))
    assert all(np.array_equal(a[t].borrow, b[t].borrow) for t in range(period))


def test_the_papers_trees(cli, tmp_path):
    others = ("--against", "paper-tree2", "paper-tree3")
    whole = ("--scenarios", "all", "--sizes", "20,5000")
    found = cli("stability", "paper", *others, *whole, "--json", "--out", tmp_path).json
    own = [row["value"] for row in found["by_size"] if row["scenarios"] == 729]
    assert own == pytest.approx([61474.90, 61594, 61623], abs=0.6)
    assert len(found["by_size"]) == 6
    for row in found["cross"]:
        best = own[row["tree"] - 1]
        assert row["value"] - 0.1 <= row["first_order_value"] <= best + 0.1
        assert (row["value"] < best - 1) == (row["plan"] != row["tree"])
    assert json.loads((tmp_path / "stability.json").read_text()) == found
    assert {"by-size.csv", "cross.csv", "stability.png"} < {p.name for p in tmp_path.iterdir()}


def test_given_branches_are_sampled_and_it_says_so(cli):
    found = stability(load_case("paper", scenarios=12), sizes=[])
    assert found.source == "samples"
    assert found.by_size["value"].nunique() == 3
    run = cli("stability", "paper", "--periods", 2, "--scenarios", "all")
    assert "random samples of the same branches" in run.out.replace("\n", " ")
    assert "all its trees are the same" in run.err


def test_seeds_that_agree_are_no_test():
    source, family = variants(load_case("paper-lognormal", periods=1), 3, ())
    first, second, third = (full_tree(each.case).outcomes[0].demand for each in family)
    assert source == "branches"
    assert len(first) < len(second)
    assert second.shape != third.shape or not np.allclose(second, third, rtol=0.01)


def test_given_branches_beside_a_distribution_are_matched_anew():
    normal = load_case("paper-lognormal").demand.regimes["normal"].lognormal.model_dump()
    case = load_case("paper", periods=1, changes={"demand.regimes.normal.lognormal": normal})
    source, (own, other) = variants(case, 2, ())
    assert (source, own.case) == ("seeds", case)
    assert other.case.demand.regimes["normal"].branches is None


def test_insolvent_trees(cli):
    found = stability(stall(25, 2, initial=100, overhead=200), sizes=[], against=[stall(10)])
    assert list(found.by_size["status"]) == ["optimal", "insolvent"]
    assert found.in_sample_spread is found.out_of_sample_loss is None
    assert cli("stability", "paper", "--set", "cash.initial=100").status == 3


def test_an_interruption_keeps_what_is_finished():
    found = stability(
        load_case("paper", scenarios=5), progress=lambda *_: os.kill(os.getpid(), signal.SIGUSR1)
    )
    assert (found.stopped, len(found.by_size), len(found.cross)) == ("interrupted", 1, 3)
    assert "worst loss" not in repr(found)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"trees": 1}, "trees"),
        ({"sizes": [0]}, "sizes"),
        ({"sizes": 20}, "sizes"),
        ({"sizes": [10**5]}, "too large"),
        ({"against": ["paper"]}, "must be a Case"),
        ({"against": [stall(10)]}, "other products"),
    ],
)
def test_bad_arguments(settings, message):
    with pytest.raises(InputError, match=message):
        stability(load_case("paper", periods=12), **settings)


def test_two_ranks_give_the_same(cli, mpiexec):
    command = ("stability", "paper", "--scenarios", 12, "--sizes", 5, "--json")
    assert mpiexec(2, *command).json == cli(*command).json
