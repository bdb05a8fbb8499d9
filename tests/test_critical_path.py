"""The benchmark that measures runs on more ranks than there are cores."""

from pathlib import Path

import pytest


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "scripts" / "benchmarks")
    import critical_path

    return critical_path


def test_only_the_ranks_of_a_call_wait_for_each_other(script):
    pair, everyone = [0, 1], [0, 1, 2]
    logs = [
        [[1, pair], [5, everyone], [5, [0]]],
        [[3, pair], [4, everyone], [6, [1]]],
        [[6, everyone], [7, [2]]],
    ]
    # Rank 1 works 3, then rank 0 works 4, then rank 1 works 2. Rank 2's 6 are beside those.
    assert script.critical_path(logs) == 9
    with pytest.raises(ValueError, match="disagree"):
        script.critical_path([*logs[:2], [[7, [2]]]])


def test_the_logs_of_a_real_run_fit_together(script, capsys):
    script.table(["solve", "paper", "--periods", "3", "--method", "ph"], [2], 100)
    cells = capsys.readouterr().out.splitlines()[-1].split("|")
    path, imports, work = (float(cells[place].split()[0]) for place in (2, 4, 5))
    assert 0 < imports <= path < work
