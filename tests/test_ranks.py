"""Everything here starts a real mpiexec."""

import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest
from audit import check_brackets, check_plan
from conftest import BIN

import sppy_cash as sc

# One scenario a bundle keeps PH busy for dozens of iterations.
SLOW = ["solve", "paper", "--periods", "5", "--scenarios", "40", "--depth", "5", "--json"]
TELLS_ITS_PID = """
import os, sys
from sppy_cash.cli import main
open(f"{sys.argv[1]}/pid{os.environ['PMI_RANK']}", "w").write(str(os.getpid()))
sys.exit(main(sys.argv[2:]))
"""
FAILS_ON_RANK_1 = """
import os, sys
import sppy_cash as sc
from sppy_cash.cli import main
from sppy_cash.solvers.hedging.bundles import Bundles
if os.environ["PMI_RANK"] == "1":
    Bundles.solve = lambda *_: 1 / 0
if sys.argv[1] == "cli":
    sys.exit(main(["solve", "paper", "--method", "ph"]))
sc.solve(sc.load_case("paper"), "ph")
"""


@pytest.mark.parametrize(("ranks", "scenarios"), [(1, "all"), (2, 140), (3, "all")])
def test_the_papers_case_is_proven(mpiexec, tmp_path, ranks, scenarios):
    run = mpiexec(ranks, "compare", "paper", "--scenarios", scenarios, "--json", "--out", tmp_path)
    results = run.json["results"]
    assert results["ph"]["ranks"] == ranks and results["ph"]["gap"] <= 1e-3
    assert results["ph"]["status"] == "optimal"
    plan = sc.load_plan(tmp_path / "ph")
    check_plan(plan)
    check_brackets(plan, sc.load_plan(tmp_path / "ef"))


def test_more_ranks_than_bundles(mpiexec):
    result = mpiexec(4, "solve", "paper", "--scenarios", "all", "--depth", 1, "--json").json
    assert (result["method"], result["bundles"], result["status"]) == ("ph", 3, "optimal")
    assert result["expected_final_cash"] <= 61474.905 <= result["upper_bound"] + 0.01


def test_eight_ranks_on_an_uneven_tree(mpiexec):
    result = mpiexec(8, "solve", "paper", "--method", "ph", "--json").json
    optimum = sc.solve(sc.load_case("paper"), "ef").upper_bound
    assert result["status"] == "optimal" and result["bundles"] >= 8
    assert result["expected_final_cash"] - 1e-6 <= optimum <= result["upper_bound"] + 1e-6


@pytest.mark.parametrize(
    ("changes", "status"),
    [(["--set", "cash.intial=1"], 2), (["--set", "cash.initial=5000", "--no-loan"], 3)],
)
def test_bad_input_is_told_once(mpiexec, changes, status):
    run = mpiexec(3, "solve", "paper", "--method", "ph", *changes)
    assert (run.status, run.out, run.err.count("sppy-cash:")) == (status, "", 1)
    assert "Traceback" not in run.err


def test_a_failure_on_one_rank_ends_them_all(mpiexec):
    run = mpiexec(3, "-c", FAILS_ON_RANK_1, "cli", python=True)
    assert run.status == 1 and len(run.err.splitlines()) == 1 and "ZeroDivisionError" in run.err
    run = mpiexec(2, "-c", FAILS_ON_RANK_1, "script", python=True)
    assert run.status == 1 and run.err.count("Traceback") == 1


def test_another_mpis_launcher_is_explained():
    env = os.environ | {"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "0"}
    command = [sys.executable, "-m", "sppy_cash", "solve", "paper"]
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.returncode == 2 and "believes it is alone" in done.stderr


@contextmanager
def under_way(folder, ranks, *args):
    """A long solve that has just reported a plan."""
    launcher = [BIN / "mpiexec", "-n", str(ranks), sys.executable, "-c", TELLS_ITS_PID, folder]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    command = [*launcher, *SLOW, "--gap", "0", "--rho", "0.01", "--time-limit", "90", *args]
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            assert any(" value " in line and "iteration 0" not in line for line in process.stderr)
            yield process
        finally:
            process.terminate()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_with_the_best_plan(tmp_path, number):
    with under_way(tmp_path, 2, "--out", tmp_path / "plan") as process:
        process.send_signal(number)
        process.communicate(timeout=60)
    plan = sc.load_plan(tmp_path / "plan")
    assert (process.returncode, plan.status, plan.reason) == (0, "stopped", "interrupted")
    check_plan(plan)


def test_a_killed_run_resumes_on_another_number_of_ranks(mpiexec, tmp_path):
    with under_way(tmp_path, 2, "--checkpoint", tmp_path) as process:
        os.kill(int((tmp_path / "pid1").read_text()), signal.SIGKILL)
        process.communicate(timeout=60)
    assert process.returncode != 0

    run = mpiexec(1, *SLOW, "--checkpoint", tmp_path, "--gap", 0.003, "--out", tmp_path / "plan")
    assert json.loads(run.out)["status"] == "optimal" and "Resuming" in run.err
    plan = sc.load_plan(tmp_path / "plan")
    assert plan.log["iteration"][0] > 0
    check_plan(plan)
    check_brackets(plan, sc.solve(plan.case, "ef"))

    again = mpiexec(3, *SLOW, "--checkpoint", tmp_path, "--gap", 0.003).json
    assert again["iterations"] == plan.iterations + 1
    assert again["expected_final_cash"] >= plan.expected_final_cash - 1e-6


def test_from_python_each_rank_keeps_to_one_thread(mpiexec):
    script = """
import sppy_cash as sc
from threadpoolctl import threadpool_info
def threads(): return {pool["num_threads"] for pool in threadpool_info()}
case, during = sc.load_case("paper", periods=3), set()
before = threads()
sc.solve(case, "ph", progress=lambda _: during.update(threads()))
assert during == {1} and threads() == before, (before, during)
"""
    run = mpiexec(2, "-c", script, python=True, env={"OPENBLAS_NUM_THREADS": "2"})
    assert run.status == 0, run.err


def test_ranks_that_share_the_matching_solve_the_same_tree(mpiexec, cli):
    options = ("solve", "paper-lognormal", "--set", "demand.pattern=011", "--json")
    assert mpiexec(2, *options).json["upper_bound"] == cli(*options).json["upper_bound"]
