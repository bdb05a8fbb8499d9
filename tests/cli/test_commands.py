import json
import subprocess
import sys

import pandas as pd
import pytest
from audit import audit

import sppy_cash as sc
from sppy_cash.cli import COMMANDS
from sppy_cash.files import replacing


def test_solve_writes_tables_that_earn_the_reported_value(cli, tmp_path):
    result = cli("solve", "paper", "--no-loan", "--periods", 5, "--json", "--out", tmp_path).json
    assert json.loads((tmp_path / "result.json").read_text()).items() >= result.items()
    orders, cash = (pd.read_csv(tmp_path / name) for name in ("orders.csv", "cash.csv"))
    assert ",".join(orders) == "node,parent,period,probability,product,order,demand,sales,stock"
    assert ",".join(cash) == "node,parent,period,probability,borrowed,received,cash"
    case = sc.load_case("paper", loan=False, periods=5)
    assert audit(case, orders, cash) == pytest.approx(result["expected_final_cash"])
    assert pd.read_csv(tmp_path / "log.csv")["bound"].iloc[-1] == pytest.approx(
        result["upper_bound"]
    )


def test_a_folder_holds_one_runs_files_only(cli, tmp_path):
    cli("solve", "paper", "--method", "sddp", "--out", tmp_path)
    assert (tmp_path / "policy.npz").exists()
    cli("solve", "paper", "--method", "ef", "--out", tmp_path)
    assert sc.load_plan(tmp_path).policy is None


def test_compare_prints_both_methods_and_draws_the_race(cli, tmp_path):
    run = cli("compare", "paper", "--out", tmp_path)
    assert "progressive hedging" in run.out and "Order now: mouse" in run.out
    assert "ph iteration 0  bound" in run.err
    assert (tmp_path / "convergence.png").read_bytes().startswith(b"\x89PNG")


def test_names_stay_text_in_the_terminal_and_in_tables(cli, tmp_path):
    names = ["=SUM(A1)", "[bold]<b>&鼠标", "007"]
    changes = [f"--set=products.{index}.name={name}" for index, name in enumerate(names)]
    run = cli("solve", "paper", "--periods", 1, *changes, "--out", tmp_path)
    assert all(name in run.out for name in names)
    assert ",'=SUM(A1)," in (tmp_path / "orders.csv").read_text()
    assert sc.load_plan(tmp_path).orders["product"][:3].tolist() == names


@pytest.mark.parametrize(
    ("options", "method"),
    [
        (["paper"], "ef"),
        (["paper", "--periods", 9, "--scenarios", "all"], "benders"),
        (["paper", "--periods", 30, "--scenarios", "all", "--gap", 0.2], "sddp"),
        (["paper", "--depth", 2], "ph"),
    ],
)
def test_auto_chooses_by_size(cli, options, method):
    assert cli("solve", *options, "--no-rounding", "--json").json["method"] == method


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["nowhere.toml"], "no such file or bundled case"),
        (["paper", "--periods", 30, "--scenarios", "all", "--method", "ph"], "--method sddp"),
        (["paper", "--periods", 13, "--scenarios", "all", "--method", "ef"], "--method ph"),
        (["paper", "--periods", 10**6], "demand.periods: must be at most 520"),
        (["paper", "--method", "ph", "--set", "conventions.orders_see_demand=true"], "--method ef"),
        (["paper", "--method", "ef", "--rho", 2], "rho: is no option of ef"),
        (["paper", "--depth", 7], "Use 1 to 6"),
        (["paper", "--gap", "nan"], "gap: must be"),
        (["paper", "--time-limit", -1], "time limit: must be"),
        (["paper", "--scenarios", "some"], "--scenarios"),
        (["paper", "--set", "cash"], "KEY=VALUE"),
    ],
)
def test_a_wrong_option_is_one_line(cli, options, message):
    run = cli("solve", *options)
    assert (run.status, run.out, len(run.err.splitlines())) == (2, "", 1) and message in run.err


def test_an_insolvent_case_exits_3(cli):
    run = cli("solve", "paper", "--scenarios", "all", "--no-loan", "--set", "cash.initial=4000")
    assert run.status == 3 and "period 4" in run.err and "6,916.67" in run.err


@pytest.mark.parametrize("command", ["solve", "compare", "export"])
def test_an_unwritable_out_is_found_before_the_solve(cli, tmp_path, command):
    (tmp_path / "file").touch()
    run = cli(command, "paper", "--out", tmp_path / "file" / "plan.lp")
    assert run.status == 2 and "cannot be written" in run.err and "iteration" not in run.err


def test_a_failed_write_leaves_the_old_file_whole(tmp_path):
    (tmp_path / "plan").write_text("old")
    with pytest.raises(sc.InputError, match="full"), replacing(tmp_path / "plan") as scratch:
        scratch.write_text("half")
        raise OSError(28, "disk full")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_help_loads_nothing_heavy_and_has_an_example_for_each_command():
    command = [sys.executable, "-X", "importtime", "-m", "sppy_cash", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert all(f"sppy-cash {name} " in done.stdout for name in COMMANDS)
    assert not {"numpy", "pydantic", "pyomo", "mpi4py"} & set(done.stderr.split())


def test_version_names_the_solver_and_the_mpi(mpiexec):
    (line,) = mpiexec(2, "--version").out.splitlines()
    assert sc.__version__ in line and "HiGHS 1." in line and "MPICH" in line


@pytest.mark.parametrize(("periods", "notices"), [(6, 0), (26, 1)])
def test_a_tree_that_mostly_sees_the_future_is_mentioned_once(cli, periods, notices):
    run = cli("compare", "paper", "--periods", periods, "--scenarios", 140, "--gap", 0.05)
    assert run.status == 0
    assert run.err.count("know the coming demand") == notices
