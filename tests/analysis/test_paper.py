import importlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sppy_cash as sc


@pytest.fixture
def paper(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts" / "paper")
    return importlib.import_module("reproduce")


@pytest.mark.parametrize(
    ("series", "verdict"),
    [([1, 1, 3], "holds"), ([1, 4, 3], "overall"), ([3, 4, 1], "**no**"), ([2, 2], "**no**")],
)
def test_a_trend_can_fail(paper, series, verdict):
    assert paper.claims.trend(pd.Series(series), 1) == verdict
    assert paper.claims.trend(-pd.Series(series), -1) == verdict


def test_the_script_on_a_shorter_grid(paper, monkeypatch, tmp_path, capsys):
    for swept, (key, settings) in paper.SWEEPS.items():
        monkeypatch.setitem(paper.SWEEPS, swept, (key, [settings[0], settings[-1]]))
    monkeypatch.setattr(paper, "SIZES", [20])
    monkeypatch.setattr("sys.argv", ["reproduce.py", "--out", str(tmp_path)])
    paper.main()
    rows = [line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines()]
    cells = {row[0]: row[1:] for row in rows}
    assert cells["all three, on all 729 scenarios"][:3] == ["45,072", "45,194", "122"]
    table = [row for row in rows if row[0].startswith("Tree ") and len(row) == 4][:6]
    lower = np.array([row[3].replace(",", "").split(" / ") for row in table], float)
    assert np.count_nonzero(abs(lower - np.repeat([995, 1003], 3)[:, None]) <= 3) == 17
    switched, default = cells["Table 5: the loan adds about 0.3%"]
    assert switched.startswith("holds") and default.startswith("**no**")
    sizes = [path.stat().st_size for path in tmp_path.glob("paper-figure-*.png")]
    assert len(sizes) == 3 and max(sizes) < 150_000


def test_the_first_authors_stored_result(paper):
    case = paper.paper_case(paper.SWITCHES, scenarios="all", loan=False)
    case = sc.load_case(case, changes={"cash.receipt_delay": 4, "products.keyboard.cost": 140})
    assert sc.solve(case).expected_final_cash == pytest.approx(31329.1, abs=0.05)


def test_moments_are_measured_against_the_log_normals(paper):
    table = paper.measure_moments().set_index(["tree", "regime", "product", "moment"])
    row = table.loc["Table 3, tree 1", "normal", "keyboard", "mean"]
    assert row["achieved"] == pytest.approx(0.1 * 133 + 0.598 * 30 + 0.302 * 49)
    assert row["target"] == pytest.approx(2.718281828 ** (3.66 + 0.6**2 / 2))
