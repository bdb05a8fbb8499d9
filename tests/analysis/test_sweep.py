import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from conftest import BIN

from sppy_cash.analysis import sweep as module
from sppy_cash.analysis.sweep import sweep
from sppy_cash.analysis.value import value, value_on_clock
from sppy_cash.case.loading import load_case
from sppy_cash.errors import InputError, SolverError

SMALL = ("sweep", "paper", "--scenarios", 5)


@pytest.fixture
def case():
    return load_case("paper", scenarios=5)


def test_reference_values_and_marked_rows():
    table = sweep(load_case("paper", scenarios="all"), {"cash.initial": [1000, 4000, 10000]})
    assert list(table["status"]) == ["insolvent", "optimal", "optimal"]
    np.testing.assert_allclose(table["sv"], [np.nan, 6653.71, 28644.41], atol=0.02)
    np.testing.assert_allclose(table["no_loan_sv"], [np.nan, np.nan, 11005.80], atol=0.02)
    assert 1000 < table["cash_needed"][0] < 4000
    assert list(table["note"][1:]) == ["insolvent without the loan", ""]


def test_several_keys_give_every_combination(case):
    table = sweep(case, {"cash.receipt_delay": np.arange(1, 3), "loan.limit": range(0, 9000, 5000)})
    assert table.iloc[:, :2].to_numpy().tolist() == [[1, 0], [1, 5000], [2, 0], [2, 5000]]
    alone = value(load_case(case, changes={"cash.receipt_delay": 1, "loan.limit": 5000}))
    assert table.loc[1, ["sv", "dv", "pv"]].tolist() == [alone.sv, alone.dv, alone.pv]
    assert list(table["loan_gain"] > 0) == [False, True, False, True]


def test_patterns_and_lists_on_the_command_line(cli, tmp_path):
    grid = ("demand.pattern=000000,000011", "cash.receivables=[0,0],[900, 50]")
    rows = cli(*SMALL, *grid, "--json", "--out", tmp_path).json["rows"]
    assert [row["demand.pattern"] for row in rows] == ["000000"] * 2 + ["000011"] * 2
    assert [row["cash.receivables"] for row in rows] == ["[0, 0]", "[900, 50]"] * 2
    assert rows[0]["sv"] < rows[2]["sv"] < rows[3]["sv"] - 950
    stored = pd.read_csv(tmp_path / "sweep.csv", dtype={"demand.pattern": str})
    assert list(stored["demand.pattern"]) == [row["demand.pattern"] for row in rows]
    assert list(stored["sv"]) == pytest.approx([row["sv"] for row in rows])
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("error")
def test_names_stay_text(cli, tmp_path):
    odd, out = r"$\nope{$ 键盘", tmp_path / "names.csv"
    grid = (f'products.0.name="=1,2","{odd.replace(chr(92), chr(92) * 2)}"', "cash.initial=1,20000")
    run = cli(*SMALL, *grid, "--set", f"name={odd}", "--out", out)
    assert run.status == 0, run.err
    assert odd in run.out and "insolvent" in run.out
    assert list(pd.read_csv(out)["products.0.name"][::2]) == ["'=1,2", odd]
    assert out.with_suffix(".png").exists()


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        (["cash.intial=1,2"], "Did you mean 'initial'"),
        (["cash.initial=20000,lots"], "at cash.initial=lots"),
        (["demand.pattern=000011,000021"], "demand.pattern[4]"),
        (["cash.initial"], "KEY=V1,V2"),
        (["cash.initial=1,,2"], "KEY=V1,V2"),
        (["cash.initial=1", "cash.initial=2"], "twice"),
        (["tree.scenarios=5,all", "demand.periods=3,20"], "too large"),
        ([f"cash.{key}={'1,' * 100}1" for key in ("initial", "overhead")], "over 10,000 points"),
        (["cash.initial=20000", "--out", __file__], "cannot be written"),
    ],
)
def test_mistakes_are_found_before_any_solve(cli, monkeypatch, grid, message):
    monkeypatch.setattr(module, "value_on_clock", lambda *_: pytest.fail("solved"))
    run = cli(*SMALL, *grid)
    assert run.status == 2
    assert message in run.err


@pytest.mark.parametrize("grid", [{}, [1], {"cash.initial": 5}, {"demand.pattern": "0011"}])
def test_a_grid_needs_lists(case, grid):
    with pytest.raises(InputError, match="give"):
        sweep(case, grid)


def test_a_failed_solve_is_a_marked_row(case, monkeypatch):
    def fail(*_):
        raise SolverError("HiGHS failed.")

    monkeypatch.setattr(module, "value_on_clock", fail)
    row = sweep(case, {"cash.initial": [1]}).iloc[0]
    assert (row["status"], row["note"]) == ("failed", "HiGHS failed.")


def test_no_time_leaves_an_older_file_alone(case, tmp_path):
    (tmp_path / "old.csv").write_text("old")
    with pytest.raises(SolverError, match="time limit"):
        sweep(case, {"cash.initial": [20000]}, time_limit=0, csv=tmp_path / "old.csv")
    assert (tmp_path / "old.csv").read_text() == "old"


def test_a_first_point_that_is_cut_short_has_the_best_that_was_found(case, monkeypatch):
    def stopped_at_once(*arguments):
        signal.raise_signal(signal.SIGUSR1)
        return value_on_clock(*arguments)

    monkeypatch.setattr(module, "value_on_clock", stopped_at_once)
    table = sweep(case, {"cash.initial": [9000, 20000]})
    assert list(table["status"]) == ["stopped"] and 0 < table["sv"][0] <= table["sv_bound"][0]
    assert table.attrs["stopped"] == "interrupted"


def test_two_ranks_give_the_same(cli, mpiexec):
    command = (*SMALL, "cash.initial=100,9000,20000", "--json")
    assert mpiexec(2, *command).json == cli(*command).json


@pytest.mark.parametrize(("ranks", "number"), [(1, signal.SIGINT), (2, signal.SIGTERM)])
def test_an_interrupted_sweep_keeps_its_rows(tmp_path, ranks, number):
    cash = list(range(20000, 20300))
    launcher = [BIN / "mpiexec", "-n", ranks] if ranks > 1 else []
    command = [*launcher, sys.executable, "-m", "sppy_cash", *SMALL, "--json", "--out", tmp_path]
    command.append(f"cash.initial={','.join(map(str, cash))}")
    with subprocess.Popen(
        list(map(str, command)), stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True
    ) as process:
        while not (tmp_path / "sweep.csv").exists() and process.poll() is None:
            time.sleep(0.05)
        os.kill(process.pid, number)
        found = json.loads(process.communicate(timeout=120)[0])
    stored = pd.read_csv(tmp_path / "sweep.csv")
    assert found["stopped"] == "interrupted"
    assert 0 < len(stored) == len(found["rows"]) < len(cash)
    assert set(stored["status"]) == {"optimal"}
    assert (tmp_path / "sweep.png").exists()
