"""Each result says how it was made."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sppy_cash as sc
from sppy_cash.plans.memory import PeakMemory, reset_peak
from sppy_cash.plans.provenance import fingerprint

ROOT = Path(__file__).parents[2]
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")


def test_a_run_is_recorded_and_loads_again(tmp_path):
    case = sc.load_case("paper", periods=2, changes={"tree.seed": 7})
    options = sc.MethodOptions(depth=1, checkpoint=tmp_path / "saved")
    plan = sc.solve(case, "benders", gap=0.01, time_limit=50, options=options)
    run = plan.to_dict()["run"]
    asked = {"method": "benders", "gap": 0.01, "time_limit": 50, "depth": 1}
    assert run["options"].items() >= (asked | {"checkpoint": str(tmp_path / "saved")}).items()
    assert (run["seed"], run["ranks"], run["fingerprint"]) == (7, 1, fingerprint(case))
    assert run["versions"]["numpy"] == np.__version__ and all(run["versions"].values())
    assert 20 < run["peak_mb"] < 20_000
    plan.save(tmp_path)
    assert sc.load_plan(tmp_path).run == plan.run


def test_a_released_plan_has_an_empty_run(tmp_path):
    sc.load_plan(ROOT / "tests/stored/policy-2").save(tmp_path)
    assert sc.load_plan(tmp_path).run == {}


def test_the_fingerprint_follows_the_content_and_not_the_path(tmp_path):
    copy = Path(shutil.copy(ROOT / "scenarios/data/drifting-tree.csv", tmp_path))

    def of(**changes):
        return fingerprint(sc.load_case("drifting", changes=changes))

    moved = {"demand.tree": str(copy), "name": "Another title"}
    assert of(**moved) == of() != of(**{"cash.initial": 1234})
    copy.write_text(copy.read_text().rstrip() + "1\n")
    assert of(**moved) != of()


def test_ranks_share_a_fingerprint_and_name_their_mpi(mpiexec):
    run = mpiexec(2, "solve", "drifting", "--periods", 2, "--method", "ef", "--json").json["run"]
    assert run["fingerprint"] == fingerprint(sc.load_case("drifting", periods=2))
    assert run["ranks"] == 2 and "MPI" in run["versions"]["mpi"]


@on_linux
def test_the_peak_can_be_reset_and_counts_a_child():
    memory = PeakMemory()
    np.ones(100 * 2**20 // 8)
    before = memory.megabytes
    assert reset_peak() and (alone := memory.megabytes) < before - 50
    child = "import time; held = b'x' * 100 * 2**20; time.sleep(0.5)"
    with memory.watching_children():
        subprocess.run([sys.executable, "-c", child], check=True)
    assert memory.megabytes > alone + 90
