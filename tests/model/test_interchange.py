"""The model in other people's tools."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import highspy
import pytest
from optimum import optimum
from pytest import approx
from shops import HOLDS_BACK, IMPORTING, random_shop, real_shop

import sppy_cash as sc

SCRIPTS = Path(__file__).parents[2] / "scripts" / "examples"


def stock_extensive_form(case, big_m=False):
    from mpisppy.opt.ef import ExtensiveForm

    form = ExtensiveForm(
        {"solver": "highs"},
        sc.scenario_names(case),
        sc.scenario_creator,
        scenario_creator_kwargs={"case": case, "big_m": big_m},
        all_nodenames=sc.node_names(case),
    )
    form.solve_extensive_form()
    return -form.get_objective_value()


@pytest.mark.parametrize(
    "case",
    [sc.load_case("paper", scenarios=40), *(random_shop(s, most_scenarios=30) for s in range(4))],
)
def test_mpisppys_extensive_form_agrees(case):
    assert stock_extensive_form(case) == approx(sc.solve(case, "ef").log["bound"][0], rel=1e-7)


def test_the_big_m_form_finds_the_true_optimum_below_the_lp():
    exact = stock_extensive_form(HOLDS_BACK, big_m=True)
    assert exact == approx(sc.solve(HOLDS_BACK, "ef").expected_final_cash, rel=2e-4)
    assert exact < 0.999 * stock_extensive_form(HOLDS_BACK)


def test_mpisppys_own_ph_drives_the_scenarios():
    from mpisppy.opt.ph import PH

    case = sc.load_case("paper", periods=3, scenarios=6, loan=False)
    options = {"solver_name": "highs", "PHIterLimit": 30, "defaultPHrho": 0.3, "convthresh": 1e-4}
    ph = PH(
        options | {"verbose": False, "display_progress": False},
        sc.scenario_names(case),
        sc.scenario_creator,
        all_nodenames=sc.node_names(case),
        scenario_creator_kwargs={"case": case},
    )
    _, objective, trivial_bound = ph.ph_main()
    best = sc.solve(case, "ef").upper_bound
    assert -trivial_bound > 1.002 * best
    assert -objective == approx(best, rel=1e-3)


def test_generic_cylinders_brackets_the_optimum(mpiexec, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # The driver leaves logs behind.
    run = mpiexec(
        3,
        *("-m", "mpi4py", "-m", "mpisppy.generic_cylinders", "--module-name", "mpisppy_model"),
        *("--branching-factors", "3 3", "--solver-name", "highs", "--default-rho", 0.3),
        *("--lagrangian", "--xhatshuffle", "--stage2-ef-solver-name", "highs"),
        *("--rel-gap", 0.03, "--max-iterations", 200),
        python=True,
        env={"PYTHONPATH": str(SCRIPTS), "MPICH_ASYNC_PROGRESS": "1"},
    )
    assert run.status == 0, run.err
    outer, inner = map(float, re.findall(r"(-\d+\.\d+)\s+(-\d+\.\d+)", run.out)[-1])
    best = sc.solve(sc.load_case("paper", periods=2), "ef").upper_bound
    assert 0.96 * best < -inner <= best + 0.01 <= -outer + 0.02 < 1.04 * best


SIGN = {".mps": -1, ".lp": 1}


def read_back(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.run()
    return highs.getObjectiveValue() * SIGN[path.suffix], highs.getLp()


@pytest.mark.parametrize("ending", ["mps", "lp"])
@pytest.mark.parametrize(
    "changes",
    [{}, {"demand.periods": 18, "tree.scenarios": 4}, {"conventions.orders_see_demand": True}],
)
def test_an_export_has_legal_names_and_the_same_optimum(tmp_path, ending, changes):
    names = ["=1+1 <b>: é", "鼠标", "键盘"]
    changes = changes | {f"products.{i}.name": name for i, name in enumerate(names)}
    case = sc.load_case("paper", changes=changes)
    sc.export(case, tmp_path / f"model.{ending}")
    best, lp = read_back(tmp_path / f"model.{ending}")
    assert best == approx(sc.solve(case, "ef").log["bound"][0], rel=1e-7)
    for labels in (lp.col_names_, lp.row_names_):
        assert len(set(labels)) == len(labels)
        assert all(re.fullmatch("[a-z][A-Za-z0-9_]+", label) for label in labels)
    assert "sales_t1_n0_p1_1_1_b_e" in lp.col_names_


@pytest.mark.parametrize("ending", ["mps", "lp"])
def test_the_milp_is_exported_too(tmp_path, ending):
    sc.export(HOLDS_BACK, tmp_path / f"model.{ending}", big_m=True)
    best = sc.solve(HOLDS_BACK, "ef").expected_final_cash
    assert read_back(tmp_path / f"model.{ending}")[0] == approx(best, rel=2e-4)


def by_cbc(path):
    answer = path.with_suffix(".txt")
    subprocess.run(["cbc", path, "solve", "solution", answer], check=True, capture_output=True)
    return float(re.match(r"Optimal - objective value (\S+)", answer.read_text())[1])


def by_glpk(path):
    answer, kind = path.with_suffix(".txt"), "--lp" if path.suffix == ".lp" else "--freemps"
    subprocess.run(["glpsol", kind, path, "-o", answer], check=True, capture_output=True)
    return float(re.search(r"OPTIMAL\nObjective: +\S+ = (\S+)", answer.read_text())[1])


def van(period):
    yield period.order["mouse"] + period.order["keyboard"] >= 30
    yield (None, sum(period.order.values()) + period.stock["mouse"], 150)


@pytest.mark.parametrize(("program", "optimum_by"), [("cbc", by_cbc), ("glpsol", by_glpk)])
@pytest.mark.parametrize("ending", [".mps", ".lp", ".MPS"])
def test_other_solvers_find_the_same_optimum(tmp_path, program, optimum_by, ending):
    if not shutil.which(program) and not os.environ.get("CI"):
        pytest.skip(f"{program} is not installed")
    path, paper = tmp_path / f"model{ending}", sc.load_case("paper", periods=3)

    def exported(case, **options):
        sc.export(case, path, **options)
        return optimum_by(path) * SIGN[ending.lower()]

    assert exported(paper) == approx(34856.38, abs=0.01)
    assert exported(HOLDS_BACK, big_m=True) == approx(optimum(HOLDS_BACK), rel=1e-6)
    assert exported(paper, constraints=van) == approx(sc.solve(paper, constraints=van).objective)
    importing = sc.load_case(paper, periods=2, changes=IMPORTING["all"][0])
    assert exported(importing, big_m=True) == approx(IMPORTING["all"][1], abs=0.01)
    deep = sc.load_case("paper", periods=18, scenarios=3)
    assert exported(deep) == approx(sc.solve(deep, "ef").log["bound"][0], rel=1e-7)
    for seed in (1, 2, 5, 8):
        case = real_shop(seed, whole=True, most_scenarios=9)
        assert exported(case, big_m=True) == approx(optimum(case), rel=1e-5), seed


def test_importing_prints_nothing_and_starts_no_mpi():
    code = "import sys; from sppy_cash import *; assert 'mpi4py.MPI' not in sys.modules"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
