from dataclasses import replace
from itertools import combinations, pairwise
from unittest.mock import patch

import highspy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from audit import check_brackets, check_plan, yardstick_for
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from mpisppy.extensions.extension import Extension
from mpisppy.extensions.norm_rho_updater import NormRhoUpdater
from shops import HOLDS_BACK, random_shop, real_shop

import sppy_cash as sc
from sppy_cash.clock import Clock, OutOfTime
from sppy_cash.demand.building import build_tree
from sppy_cash.model.program import build_program
from sppy_cash.plans.solving import problem_for
from sppy_cash.solvers import extensive
from sppy_cash.solvers.decomposition.split import Split
from sppy_cash.solvers.hedging import coarse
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
def test_where_the_lp_lies_above_the_optimum_it_stops_by_itself(method, monkeypatch):
    small = sc.solve(HOLDS_BACK, "ph")
    check_plan(small)
    assert (small.status, small.bound_from) == ("optimal", "milp")
    monkeypatch.setattr("sppy_cash.solvers.extensive._MOST_FINISHED_ORDERS", 0)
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


def lagrangian_bound(case, weights):
    """Solve each scenario's own Pyomo model under the weights. It shares no code with PH."""
    total, solver = 0.0, pyo.SolverFactory("appsi_highs")
    for name, (_, rows) in zip(sc.scenario_names(case), weights.groupby("bundle"), strict=True):
        model = sc.scenario_creator(name, case)
        for row in rows.itertuples():
            place = case.product_names.index(row.product) if row.product else None
            model.cost.expr += row.weight * model.period[row.period].component(row.decision)[place]
        solver.solve(model)
        total -= rows["probability"].iloc[0] * pyo.value(model.cost)
    return total


def test_the_weights_average_to_zero_and_prove_the_bound(tmp_path):
    case = sc.load_case("drifting", periods=3)
    plan = sc.solve(case, "ph", options=sc.MethodOptions(depth=3, plain=True))
    (own := tmp_path / "weights.csv").write_text("product,kg")
    plan.save(tmp_path)
    assert own.read_text() == "product,kg"
    loaded = sc.load_plan(tmp_path)
    pd.testing.assert_frame_equal(loaded.weights, weights := plan.weights, check_dtype=False)
    pd.testing.assert_series_equal(loaded.cash_prices, plan.cash_prices)
    pd.testing.assert_frame_equal(loaded.log, plan.log)
    decisions = [weights[key] for key in ("node", "period", "decision", "product")]
    assert (weights["weight"] * weights["probability"]).groupby(decisions).sum().abs().max() < 1e-9
    assert set(weights["bundle"]) == set(plan.cash.query("period == 3")["node"])
    optimum = exact(case).objective
    assert optimum <= lagrangian_bound(case, weights) <= optimum * 1.002
    assert lagrangian_bound(case, weights.assign(weight=0.0)) > optimum * 1.02


def test_the_iterations_close_the_gap_and_are_logged():
    plan = sc.solve(sc.load_case("paper", scenarios=40), "ph", options=sc.MethodOptions(depth=4))
    assert (plan.status, plan.bound_from, plan.plan_from) == ("optimal", "weights", "consensus")
    log = plan.log
    assert log["iteration"].tolist() == list(range(plan.iterations + 1)) and plan.iterations > 2
    assert log["bound"].iloc[-1] < log["bound"][0] and log["value"].iloc[-1] > log["value"].min()
    assert (log[["primal_residual", "dual_residual", "rho"]][1:] > 0).all(axis=None)
    assert log["primal_residual"].iloc[-1] < log["primal_residual"][1]


def test_rho_adapts_unless_it_is_given():
    case = sc.load_case("paper", periods=3, scenarios=12)
    own, given = (
        sc.solve(case, "ph", options=sc.MethodOptions(depth=3, rho=rho)).log for rho in (None, 0.3)
    )
    assert own["rho"].nunique() > 1 and set(given["rho"].dropna()) == {0.3}
    assert own["primal_residual"][1] < given["primal_residual"][1]


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(1, 2))
def test_a_coarse_tree_that_loses_nothing_gives_the_optimal_weights(seed, depth):
    problem = problem_for(real_shop(seed, whole=False, most_scenarios=12), "ef")
    assume(len(problem.tree.widths) > 2)
    problem = replace(problem, tree=Split(problem.tree, 2).mean_value_tree())
    lp, split = Lp(build_program(problem)), Split(problem.tree, depth)
    assume(lp.solve())
    bundles = Bundles(problem, split, range(len(split)), Clock())
    with patch.object(coarse, "_MOST_SHARE", 1):
        weights, _ = bundles.from_settled(*coarse.coarse_start(problem, split, Clock()))
    bounds = [bundles.solve(bundle, row, None).bound for bundle, row in enumerate(weights)]
    assert split.chance @ bounds * problem.shop.revenue == pytest.approx(lp.objective, rel=1e-6)


@pytest.mark.parametrize(("method", "error"), [("ef", 1e-4), ("ph", 0.02)])
def test_a_cash_price_is_what_a_unit_less_of_overhead_earns(method, error):
    def value(period, less):
        overhead = 2000 - less * np.eye(4)[period]
        return exact(sc.load_case(case, changes={"cash.overhead": overhead.tolist()})).objective

    case = sc.load_case("drifting", periods=4, changes={"cash.initial": 9000})
    prices = sc.solve(case, method, gap=1e-4).cash_prices
    richer = exact(sc.load_case(case, changes={"cash.initial": 9001})).objective
    # The overhead is paid at a period's end, so it comes out of the next one's cash.
    gains = np.array([richer, *(value(period, 1) for period in range(3))]) - value(0, 0)
    assert prices.index.tolist() == [1, 2, 3, 4] and gains[0] > 1.2
    assert prices.to_numpy() == pytest.approx(gains, rel=error)


def test_extensions_are_called_at_their_hooks():
    calls, hooks = [], ["pre_iter0", "pre_solve", "post_solve", "post_iter0", "miditer", "enditer"]
    Recorder = type(
        "Recorder",
        (Extension,),
        {hook: lambda *_, hook=hook: calls.append(hook) for hook in [*hooks, "post_everything"]},
    )
    plan = sc.solve(sc.load_case("drifting"), options=sc.MethodOptions(extensions=[Recorder]))
    assert list(dict.fromkeys(calls)) == [*hooks, "post_everything"]
    assert calls.count("enditer") == plan.iterations and plan.method == "ph"
    assert calls.count("post_solve") == plan.bundles * (plan.iterations + 1)


def test_an_extension_can_set_rho_but_cannot_spoil_the_bound():
    class Uneven(Extension):
        def post_iter0(self):
            for name, model in self.opt.local_scenarios.items():
                for key in model._mpisppy_data.nonant_indices:
                    model._mpisppy_model.rho[key] = 7 if int(name) else 70

    class Fixes(Extension):
        def miditer(self):
            self.opt.local_scenarios["0"].x[0].fix()

    case = sc.load_case("drifting", periods=4)
    plan = sc.solve(case, "ph", options=sc.MethodOptions(rho=1, extensions=[Uneven]))
    assert plan.log["rho"][1] == 7
    check_brackets(plan, exact(case))
    check_brackets(sc.solve(case, options=sc.MethodOptions(extensions=[NormRhoUpdater])), plan)
    with pytest.raises(sc.InputError, match="extensions: one of them fixed a variable"):
        sc.solve(case, "ph", options=sc.MethodOptions(extensions=[Fixes]))
    with pytest.raises(sc.InputError, match="extensions: 'Fixes' is no subclass"):
        sc.MethodOptions(extensions=["Fixes"])


def test_a_stalled_run_falls_back_on_cuts_and_says_so(caplog):
    case, slack = sc.load_case("drifting", periods=4), sc.MethodOptions(rho=1e-6)
    plan = sc.solve(case, "ph", options=slack)
    check_plan(plan)
    assert (plan.status, plan.bound_from) == ("optimal", "cuts") and "fell back" in caplog.text
    plan = sc.solve(case, "ph", options=replace(slack, plain=True))
    assert (plan.status, plan.bound_from, plan.plan_from) == ("stopped", "weights", "consensus")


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

    def skipping(bundles, bundle, weights, proximal):
        if bundle == 0 and proximal is None and bundle in bundles.latest:
            raise OutOfTime
        return solve(bundles, bundle, weights, proximal)

    monkeypatch.setattr(Bundles, "solve", skipping)
    options = sc.MethodOptions(depth=3, plain=True)
    plan = sc.solve(sc.load_case("paper", periods=3), "ph", options=options)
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
