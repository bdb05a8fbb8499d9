"""Where the launcher kills without waiting, `--out` holds the best plan as the run goes."""

import os
import signal

import pytest
from audit import check_brackets, check_plan

import sppy_cash as sc
from sppy_cash.clock import Clock
from sppy_cash.plans import autosave
from sppy_cash.plans.solving import solve_case

CASE = sc.load_case("paper", periods=3)


class Killed(BaseException):
    """Stands in for SIGKILL: nothing after it is saved."""


def kill_once_saved(case, method, folder):
    def watch(_):
        if (folder / "result.json").exists():
            raise Killed

    with pytest.raises(Killed):
        solve_case(case, method, 0, Clock(), progress=watch, folder=folder)
    return sc.load_plan(folder)


@pytest.fixture
def slurm(monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "1")


def test_a_killed_run_leaves_a_true_plan_and_bound(slurm, tmp_path):
    plan = kill_once_saved(CASE, "ph", tmp_path)
    assert (plan.status, plan.reason) == ("stopped", "interrupted")
    check_plan(plan)
    check_brackets(plan, sc.solve(CASE, "ef"))


def test_the_saved_gap_is_at_most_twice_the_latest(slurm, tmp_path):
    gaps = []

    def watch(line):
        if gaps and gaps[-1]:
            assert sc.load_plan(tmp_path).gap <= 2 * gaps[-1]
        gaps.append(line.gap)

    solve_case(CASE, "ph", 1e-4, Clock(), progress=watch, folder=tmp_path)
    assert max(filter(None, gaps)) > 4 * gaps[-2]


def test_a_large_autosave_has_the_order_and_no_tables(slurm, tmp_path, monkeypatch):
    whole = kill_once_saved(CASE, "ph", tmp_path / "small")
    monkeypatch.setattr(autosave, "_MOST_CELLS", 10)
    plan = kill_once_saved(CASE, "ph", tmp_path / "large")
    assert plan.first_orders == whole.first_orders
    with pytest.raises(sc.InputError, match="killed"):
        _ = plan.orders


def test_a_killed_sddp_leaves_its_policy(slurm, tmp_path):
    plan = kill_once_saved(sc.load_case("paper", periods=5, scenarios="all"), "sddp", tmp_path)
    assert plan.policy.order(1, sc.State(cash=20000)) == pytest.approx(dict(plan.first_orders))


def test_elsewhere_the_old_files_stay_until_the_end(tmp_path, monkeypatch):
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    solve_case(CASE, "ph", 1e-3, Clock(), folder=tmp_path)
    assert not list(tmp_path.iterdir())


def test_sigusr1_stops_a_solve_unless_the_program_has_a_use_for_it():
    def solve():
        return sc.solve(CASE, "ph", progress=lambda _: os.kill(os.getpid(), signal.SIGUSR1))

    assert solve().reason == "interrupted"
    signal.signal(signal.SIGUSR1, lambda *_: None)
    try:
        assert solve().status == "optimal"
    finally:
        signal.signal(signal.SIGUSR1, signal.SIG_DFL)
