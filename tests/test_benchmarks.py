"""The named instances, and the table of their best known figures."""

import csv
from pathlib import Path

import pytest

import sppy_cash as sc
from sppy_cash.case.loading import bundled_cases

ROOT = Path(__file__).parents[1]
TABLE = ROOT / "scenarios" / "benchmarks" / "best-known.csv"


def best_known(table=TABLE):
    rows = csv.DictReader(table.read_text().splitlines())
    return {row["name"]: (float(row["value"]), float(row["bound"])) for row in rows}


def test_each_instance_loads_by_name_and_has_its_figures():
    assert best_known().keys() == bundled_cases("benchmarks").keys()
    for name, (value, bound) in best_known().items():
        assert sc.load_case(name).name == name and value <= bound


def test_a_solve_meets_the_table_and_can_only_improve_it(cli, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts" / "benchmarks")
    from best_known import update

    run = cli("compare", "drifting-8", "--methods", "benders", "--out", tmp_path, "--json")
    found, (value, bound) = run.json["results"]["benders"], best_known()["drifting-8"]
    assert found["objective"] <= bound and value <= found["upper_bound"] <= 1.002 * value

    table = tmp_path / "best.csv"
    table.write_text(f"name,value,bound\ndrifting-8,1,{bound}\n")
    update([tmp_path], table)
    assert best_known(table)["drifting-8"] == pytest.approx((found["objective"], bound), abs=0.01)
    table.write_text("name,value,bound\ndrifting-8,1,2\n")
    with pytest.raises(SystemExit, match="above the bound"):
        update([tmp_path], table)
    assert best_known(table) == {"drifting-8": (1, 2)}
