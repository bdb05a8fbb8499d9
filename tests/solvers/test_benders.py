import json
import signal
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from audit import check_brackets, check_plan, yardstick_for
from hypothesis import given, settings
from hypothesis import strategies as st
from shops import HOLDS_BACK, RULES, real_shop

import sppy_cash as sc
from sppy_cash.demand.kinds import full_tree
from sppy_cash.model.program import build_program
from sppy_cash.plans.solving import problem_for
from sppy_cash.ranks import Ranks
from sppy_cash.solvers import choice
from sppy_cash.solvers.benders.master import Master
from sppy_cash.solvers.decomposition.balancing import rebalanced
from sppy_cash.solvers.decomposition.split import Programs, Split
from sppy_cash.solvers.decomposition.subtrees import Subtrees

DRIFTING_OPTIMUM = 60816.96
# Every round hands each subtree to another rank.
RESTLESS = """
import json, sys
import sppy_cash as sc
from sppy_cash import ranks
from sppy_cash.solvers.decomposition import subtrees
subtrees._LEAST_BALANCED_SECONDS = 0
subtrees.rebalanced = lambda owner, seconds, ranks: (owner + 1) % ranks
plan = sc.solve(sc.load_case("drifting"), "benders", gap=1e-4)
assert "mpisppy" not in sys.modules
if ranks.current().first:
    print(json.dumps([plan.upper_bound, plan.orders["order"].tolist()]))
"""


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from(["all", 7, 20]), st.booleans())
def test_random_shops_meet_the_extensive_form(seed, scenarios, plain):
    case = real_shop(seed, tree={"scenarios": scenarios})
    method, options = ("ph", sc.MethodOptions(plain=True)) if plain else ("benders", None)
    if (yardstick := yardstick_for(case, "benders", gap=1e-6)) is None:
        return
    plan = sc.solve(case, method, gap=0.01 if plain else 1e-3, options=options)
    check_plan(plan)
    check_brackets(plan, yardstick)
    assert plan.status == "optimal"


@pytest.mark.parametrize(
    ("method", "plain", "sources"),
    [
        ("benders", False, ("cuts", "cuts")),
        ("ph", False, ("consensus", "weights")),
        ("ph", True, ("consensus", "weights")),
    ],
)
def test_each_method_names_its_sources(method, plain, sources, monkeypatch):
    if method == "ph":
        monkeypatch.delattr(Master, "__init__")
    plan = sc.solve(sc.load_case("drifting"), method, options=sc.MethodOptions(plain=plain))
    assert plan.status == "optimal" and (plan.plan_from, plan.bound_from) == sources
    assert plan.objective <= DRIFTING_OPTIMUM + 0.01 <= plan.upper_bound + 0.02
    check_plan(plan)


def test_the_plan_is_the_same_on_any_ranks_and_needs_no_mpi_sppy(mpiexec):
    alone = sc.solve(sc.load_case("drifting"), "benders", gap=1e-4)
    assert alone.iterations > 1
    expected = [alone.upper_bound, alone.orders["order"].tolist()]
    assert mpiexec(3, "-c", RESTLESS, python=True).json == json.loads(json.dumps(expected))


@pytest.mark.parametrize(("name", "periods", "depth"), [("paper", 6, 3), ("markov", 5, 3)])
def test_subtrees_of_one_kind_share_their_cuts(name, periods, depth):
    case = sc.load_case(name, periods=periods, scenarios="all")
    plan = sc.solve(case, "benders", options=sc.MethodOptions(depth=depth))
    assert plan.status == "optimal" and len(plan._cuts.futures) <= 2 < plan.bundles
    check_brackets(plan, sc.solve(case, "ef"))


def test_a_shared_matrix_gives_each_subtree_its_own_program():
    problem = problem_for(sc.load_case("drifting", changes=RULES["all"]), "ef")
    split = Split(problem.tree, 3)
    programs = Programs(lambda node: problem.below(3, node, problem.opening), split.patterns)
    assert len(set(split.patterns)) == 1
    for node in (0, 13, 26):
        shared, own = programs[node], build_program(problem.below(3, node, problem.opening))
        for part in ("lower", "upper", "row_lower", "row_upper", "gain", "offset"):
            assert getattr(shared, part) == pytest.approx(getattr(own, part))


def test_subtrees_with_other_probabilities_share_a_basis_but_no_program():
    tree = full_tree(sc.load_case("paper", periods=3)).top(3)
    chance = tree.levels[2].probability.copy()
    chance[:3] = chance[:3].mean()
    split = Split(
        replace(tree, levels=(*tree.levels[:2], replace(tree.levels[2], probability=chance))), 1
    )
    assert split.guides.tolist() == [1, 1, 1] and split.patterns.tolist() == [0, 1, 1]


@given(st.integers(0, 10**6), st.integers(2, 8))
def test_rebalancing_leaves_no_rank_a_subtree_above_the_mean(seed, ranks):
    rng = np.random.default_rng(seed)
    seconds = rng.lognormal(size=40)
    owner = np.sort(rng.integers(0, ranks, 40))
    before, after = (np.bincount(o, seconds) for o in (owner, rebalanced(owner, seconds, ranks)))
    mean = seconds.sum() / ranks
    assert after.max() <= min(before.max(), 1.1 * mean + seconds.max())
    lopsided = rebalanced(np.zeros(40, int), np.ones(40), ranks)
    assert np.bincount(lopsided).max() == -(-40 // ranks)


def test_either_method_resumes_the_others_checkpoint(tmp_path):
    case, options = sc.load_case("drifting"), sc.MethodOptions(checkpoint=tmp_path)
    steps = [("benders", 0.05), ("ph", 0.002), ("benders", 1e-5), ("ph", 1e-5)]
    plans = [sc.solve(case, method, gap=gap, options=options) for method, gap in steps]
    for earlier, later in pairwise(plans):
        assert later.log["iteration"][0] == earlier.iterations + 1
        assert (
            earlier.objective - 1e-6 <= later.objective <= later.upper_bound <= earlier.upper_bound
        )
    assert (plans[-1].plan_from, plans[-1].bound_from) == ("checkpoint", "checkpoint")
    assert plans[-1].objective == pytest.approx(DRIFTING_OPTIMUM, rel=1e-5)


def test_holding_back_is_blamed_only_where_the_lp_lies_above_every_replay():
    plan = sc.solve(HOLDS_BACK, "benders")
    assert plan.status == "stopped" and "hold stock back" in plan.reason
    check_brackets(plan, sc.solve(HOLDS_BACK, "ef", gap=1e-6))
    exact = sc.solve(sc.load_case("paper", periods=4), "benders", gap=0)
    assert "hold stock back" not in exact.reason and exact.gap < 1e-6


def test_the_command_gathers_the_whole_plan_only_for_its_files(cli, tmp_path, monkeypatch):
    periods = []

    def collect(_ranks, item):
        if isinstance(item, dict):
            periods.extend(map(len, item.values()))
        return [item]

    monkeypatch.setattr(Ranks, "collect", collect)
    command = ["solve", "drifting", "--method", "benders", "--depth", 1, "--no-rounding", "--json"]
    assert cli(*command).json["status"] == "optimal" and set(periods) == {1}
    assert cli(*command, "--out", tmp_path).status == 0 and set(periods) == {1, 5}


def test_time_that_runs_out_in_the_first_round_leaves_a_solvent_plan(monkeypatch):
    visit = Subtrees._visit

    def hurried(subtrees, node, state):
        if node == 3:
            signal.raise_signal(signal.SIGUSR1)
        return visit(subtrees, node, state)

    monkeypatch.setattr(Subtrees, "_visit", hurried)
    plan = sc.solve(sc.load_case("drifting"), "benders")
    assert (plan.reason, plan.plan_from) == ("interrupted", "lowest demand")
    assert plan.upper_bound >= DRIFTING_OPTIMUM
    check_plan(plan)


def test_a_large_tree_goes_to_benders_and_is_rounded_by_its_subtrees(monkeypatch, tmp_path):
    case = sc.load_case("drifting")
    exact = sc.round_order(sc.solve(case))
    monkeypatch.setattr(choice, "_BENDERS_FROM_CELLS", 1000)
    plan = sc.solve(case)
    plan.save(tmp_path)
    assert plan.method == "benders" and exact.gives_up_kind == "exact"
    for whole in (sc.round_order(plan), sc.round_order(sc.load_plan(tmp_path))):
        assert whole.solvent and whole.gives_up_kind == "at_most"
        assert exact.gives_up <= whole.gives_up <= 2e-3 * plan.objective
        assert all(abs(whole.units[name] - x) <= 1 for name, x in plan.first_orders.items())
