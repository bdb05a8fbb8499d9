from itertools import combinations, pairwise

import highspy
import numpy as np
import pytest
from audit import check_brackets, check_plan, yardstick_for
from hypothesis import given, settings
from hypothesis import strategies as st
from shops import HOLDS_BACK, random_shop

import sppy_cash as sc
from sppy_cash.clock import OutOfTime
from sppy_cash.demand.building import build_tree
from sppy_cash.solvers import extensive
from sppy_cash.solvers.decomposition.split import Split
from sppy_cash.solvers.hedging.bundles import Bundles
from sppy_cash.solvers.hedging.engine import Engine
from sppy_cash.solvers.highs import Lp


def exact(case):
    return sc.solve(case, "ef", gap=1e-6)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from(["all", 2, 7, 25]))
def test_random_shops_are_proven_with_default_settings(seed, scenarios):
    case = random_shop(seed, tree={"scenarios": scenarios})
    if (yardstick := yardstick_for(case, "ph", gap=1e-6)) is None:
        return
    plan = sc.solve(case, "ph")
    check_plan(plan)
    check_brackets(plan, yardstick)
    assert plan.status == "optimal" and plan.gap <= 1e-3 and plan.bundles >= 2


@pytest.mark.parametrize("method", ["ph", "sddp"])
def test_where_the_lp_lies_above_the_optimum_it_stops_by_itself(method):
    plan, yardstick = sc.solve(HOLDS_BACK, method), exact(HOLDS_BACK)
    check_plan(plan)
    check_brackets(plan, yardstick)
    assert yardstick.status == "optimal"
    assert plan.status == "stopped" and "hold stock back" in plan.reason
    assert plan.gap > 1e-3


@pytest.mark.parametrize("depth", [1, 2, 3, 4])
def test_every_depth_down_to_single_scenarios(depth, monkeypatch):
    case = sc.load_case("paper", periods=4, scenarios=20)
    yardstick = exact(case)
    monkeypatch.delattr(extensive, "solve")
    plan = sc.solve(case, "ph", options=sc.MethodOptions(depth=depth))
    check_plan(plan)
    check_brackets(plan, yardstick)
    assert plan.status == "optimal"
    assert plan.bundles == build_tree(case).widths[depth - 1]


def test_the_weights_average_to_zero_and_prove_the_bound(monkeypatch):
    sums, bounds = [], []
    weights_bound = Engine.weights_bound

    def spy(engine):
        weights = np.array(list(engine.local("W").values())) * engine.split.chance[:, None]
        by_node = np.split(weights, np.cumsum(engine.bundles.node_sizes)[:-1], axis=1)
        nodes = [np.zeros(len(weights)), *engine.split.lineage.T]
        for block, node in zip(by_node, nodes, strict=False):
            sums.extend(np.abs(block[node == n].sum(axis=0)).max() for n in set(node))
        bounds.append(weights_bound(engine))
        return bounds[-1]

    monkeypatch.setattr(Engine, "weights_bound", spy)
    case = sc.load_case("paper", periods=4, scenarios=20)
    plan = sc.solve(case, "ph", options=sc.MethodOptions(depth=4))
    assert len(bounds) > 2 and max(sums) < 1e-12
    assert plan.upper_bound / plan.log["bound"][0] == pytest.approx(min(bounds) / bounds[0])


def test_rho_can_be_overridden():
    case = sc.load_case("paper", periods=3)
    logs = [
        sc.solve(case, "ph", options=sc.MethodOptions(depth=3, rho=rho)).log for rho in (None, 0.3)
    ]
    assert logs[0]["bound"][5] != logs[1]["bound"][5]


@pytest.mark.parametrize("lie", ["kInfeasible", "kSolveError", "kUnknown"])
def test_a_wrong_status_is_retried_cold(lie, monkeypatch):
    case = sc.load_case("paper")
    yardstick, run, calls = exact(case), Lp._run, []

    def unreliable(lp):
        calls.append(lp)
        return getattr(highspy.HighsModelStatus, lie) if len(calls) % 5 == 0 else run(lp)

    monkeypatch.setattr(Lp, "_run", unreliable)
    plan = sc.solve(case, "ph")
    assert len(calls) > 20 and plan.status == "optimal"
    check_brackets(plan, yardstick)


def test_a_solve_cut_short_leaves_no_stale_figure_in_the_bound(monkeypatch):
    solve = Bundles.solve

    def skipping(bundles, bundle, weights, centre, rho):
        if bundle == 0 and centre is None and weights.any():
            raise OutOfTime
        return solve(bundles, bundle, weights, centre, rho)

    monkeypatch.setattr(Bundles, "solve", skipping)
    plan = sc.solve(sc.load_case("paper", periods=3), "ph", options=sc.MethodOptions(depth=3))
    assert plan.status == "stopped" and plan.iterations > 10
    assert plan.log["bound"].nunique() == 1


@given(st.integers(0, 10**6), st.integers(1, 4))
def test_shares_are_as_even_as_neighbouring_bundles_allow(seed, ranks):
    tree = build_tree(random_shop(seed, tree={"scenarios": 12}))
    split = Split(tree, 2)
    ranks = min(ranks, len(split))
    load = [sum(split.bundle_tree(bundle).widths) for bundle in range(len(split))]
    best = min(
        max(sum(load[a:b]) for a, b in pairwise([0, *stops, len(load)]))
        for stops in combinations(range(1, len(load)), ranks - 1)
    )
    shares = split.shares(ranks)
    assert [bundle for share in shares for bundle in share] == list(range(len(load)))
    assert all(shares) and max(sum(load[b] for b in share) for share in shares) == best


def test_a_checkpoint_of_another_case_or_a_damaged_one_is_refused(tmp_path):
    options = sc.MethodOptions(checkpoint=tmp_path)
    sc.solve(sc.load_case("paper"), options=options)
    file = tmp_path / "checkpoint.npz"
    saved = file.read_bytes()
    for changes in ({"cash.initial": 20001}, {"tree.scenarios": 139}, {"loan.rate": 0.016}):
        with pytest.raises(sc.InputError, match=r"checkpoint\.npz: belongs to another case"):
            sc.solve(sc.load_case("paper", changes=changes), options=options)
    assert file.read_bytes() == saved
    middle = len(saved) // 2
    for damaged in (b"", saved[:middle], saved[:middle] + b"\x55" * 200 + saved[middle + 200 :]):
        file.write_bytes(damaged)
        with pytest.raises(sc.InputError, match=r"checkpoint\.npz: this checkpoint is damaged"):
            sc.solve(sc.load_case("paper"), options=options)


def test_bundles_that_would_outlast_the_time_limit_are_not_set_up(monkeypatch):
    monkeypatch.delattr(Engine, "__init__")
    case = sc.load_case("paper", periods=9, scenarios="all")
    plan = sc.solve(case, "ph", time_limit=1, options=sc.MethodOptions(depth=9))
    assert plan.reason == "the time limit is too short to set up 19,683 bundles"
    assert plan.objective < 81442.76 < plan.upper_bound
