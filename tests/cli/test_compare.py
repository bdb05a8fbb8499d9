"""`compare` on many cases: its table, its resuming, and what it does when a solve goes wrong."""

import csv
import json
import math
import signal

import pytest

import sppy_cash as sc
from sppy_cash.analysis import race
from sppy_cash.analysis.attempts import Attempt
from sppy_cash.case.loading import bundled_cases
from sppy_cash.report import comparison
from sppy_cash.report.race_charts import time_ratios

PAPER = bundled_cases()["paper"].read_text()
TWO = ["compare", "paper", "markov", "--periods", 2, "--methods", "benders,ef"]


def table(folder):
    with (folder / "compare.csv").open(newline="") as file:
        return {(row["case"], row["method"]): row for row in csv.DictReader(file)}


class Solves(list):
    """The methods that were timed, in turn. `faults` are called in the solves of those places."""

    def __init__(self, solve):
        self.faults, self._solve = {}, solve

    def __call__(self, case, method, *arguments):
        self.append(method)
        self.faults.pop(len(self), lambda: None)()
        return self._solve(case, method, *arguments)


@pytest.fixture
def solves(monkeypatch):
    monkeypatch.setattr(race, "solve_case", spy := Solves(race.solve_case))
    monkeypatch.setattr(race.Race, "_warm_up", lambda _: None)
    monkeypatch.setattr(race, "reset_peak", lambda: False)
    for slow in ("draw_gaps", "draw_profile", "draw_convergence"):
        monkeypatch.setattr(comparison, slow, lambda *_: None)
    return spy


def raising(error):
    def fault():
        raise error

    return fault


def test_each_case_and_method_gets_a_row_whatever_befalls_it(mpiexec, tmp_path):
    for name, cash in (("rich", 20000), ("poor", 100)):
        (tmp_path / name).mkdir()
        (tmp_path / name / "shop.toml").write_text(PAPER.replace("20000", str(cash)))
    rich, poor = (str(tmp_path / name / "shop.toml") for name in ("rich", "poor"))
    (odd := tmp_path / "=$a|b$.toml").write_text(PAPER + "[demand.drift]")
    flags = ["--periods", 2, "--methods", "ef,sddp", "--out", tmp_path]
    run = mpiexec(2, "compare", poor, rich, odd, *flags)
    rows = table(tmp_path)
    assert run.status == 0 and {key: row["status"] for key, row in rows.items()} == {
        **{(poor, method): "insolvent" for method in ("ef", "sddp")},
        **{(rich, method): "optimal" for method in ("ef", "sddp")},
        ("'=$a|b$", "ef"): "optimal",
        ("'=$a|b$", "sddp"): "refused",
    }
    row, plan = rows[rich, "ef"], sc.solve(sc.load_case("paper", periods=2))
    assert float(row["value"]) == pytest.approx(plan.objective) and float(row["peak_mb"]) > 20
    assert (row["ranks"], row["scenarios"]) == ("2", "9")
    assert "demand.drift: SDDP" in rows["'=$a|b$", "sddp"]["reason"]
    assert r"| =$a\|b$ " in run.out and f"{plan.objective:,.2f} |" in run.out
    assert {path.name for path in tmp_path.rglob("*.png")} == {"gaps.png", "profile.png"}
    assert not list(tmp_path.rglob("orders.csv"))


def test_a_second_call_solves_only_what_has_changed(cli, solves, tmp_path):
    first = cli(*TWO, "--out", tmp_path, "--json").json
    again = cli(*TWO, "--out", tmp_path, "--json")
    assert again.json == first and len(solves) == 4 and again.err.count("skipped") == 4
    for flags, redone in (
        (["--depth", 1], ["benders"] * 2),
        (["--gap", 0.01], ["benders", "ef"] * 2),
        (["--gap", 0.01, "--set", "cash.initial=19000"], ["benders", "ef"] * 2),
    ):
        solves.clear()
        assert cli(*TWO, *flags, "--out", tmp_path).status == 0 and solves == redone


@pytest.mark.parametrize(
    ("fault", "status", "left"),
    [
        (raising(KeyboardInterrupt()), 1, 2),
        (lambda: signal.raise_signal(signal.SIGTERM), 0, 2),
        (raising(sc.SolverError("HiGHS gave up.")), 0, 1),
        (raising(MemoryError()), 0, 1),
    ],
)
def test_a_solve_that_did_not_finish_is_done_again(cli, solves, tmp_path, fault, status, left):
    solves.faults[3] = fault
    assert cli(*TWO, "--gap", 0, "--out", tmp_path).status == status
    assert status or table(tmp_path)["markov", "benders"]["reason"]
    solves.clear()
    cli(*TWO, "--gap", 0, "--out", tmp_path)
    assert solves == ["benders", "ef"][:left] and all(x["value"] for x in table(tmp_path).values())


def test_one_case_resumes_unless_its_files_are_damaged(cli, solves, tmp_path):
    command = ["compare", "paper", "--periods", 2, "--methods", "benders,ef", "--out", tmp_path]
    first = cli(*command)
    assert cli(*command).out == first.out and "Iterations" in first.out and len(solves) == 2
    (tmp_path / "ef" / "cash.csv").unlink()
    (path,) = (tmp_path / "runs").glob("*benders.json")
    stored = json.loads(path.read_text())
    path.write_text(json.dumps(stored | {"result": stored["result"] | {"gap": "none"}}))
    assert f"{path} is damaged" in cli(*command).err and len(solves) == 4
    assert len(sc.load_plan(tmp_path / "ef").cash) == 12 and len(table(tmp_path)) == 2


def test_a_checkpoint_carries_on_a_solve_that_ran_out_of_time(cli, solves, tmp_path):
    flags = ["--time-limit", 0, "--checkpoint", tmp_path / "saved", "--out", tmp_path]
    assert [cli(*TWO, *flags).status for _ in range(2)] == [0, 0]
    assert solves[4:] == ["benders", "benders"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["paper", "nowhere.toml"], "nowhere.toml: no such file"),
        (["paper", "markov", "--methods", "ef,bender"], "Did you mean 'benders'"),
        (["paper", "markov", "--methods", "ef", "--rho", 1], "rho: is no option of ef"),
        (["lots-4", "--methods", "ef,benders"], "does not take whole numbers"),
    ],
)
def test_bad_input_is_refused_before_any_solve(cli, solves, tmp_path, words, message):
    run = cli("compare", *words, "--out", tmp_path)
    assert run.status == 2 and message in run.err and not solves
    assert not any(tmp_path.iterdir())


def test_the_profile_counts_an_unsolved_case_as_never():
    results = {
        ("a", "ph"): {"status": "optimal", "seconds": 2.0},
        ("a", "ef"): {"status": "optimal", "seconds": 6.0},
        ("b", "ph"): {"status": "stopped", "seconds": 1.0},
        ("b", "ef"): {"status": "optimal", "seconds": 9.0},
        ("c", "ph"): {"status": "failed"},
        ("c", "ef"): {"status": "refused"},
    }
    ratios = time_ratios([Attempt(*key, {}, result) for key, result in results.items()])
    assert ratios == {"ph": [1, math.inf, math.inf], "ef": [3, 1, math.inf]}
