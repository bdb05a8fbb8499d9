"""A disk that takes no more loses neither the result nor the old files."""

import json
import os
import signal
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

import sppy_cash as sc
from sppy_cash import ranks
from sppy_cash.cli.screen import give_up
from sppy_cash.files import together, write_text

resource = pytest.importorskip("resource")

SMALL = ["paper", "--periods", 2, "--scenarios", "all"]
# The file that is too large comes last, so the others have been written when it fails.
FOLDERS = {
    "solve": (["solve", *SMALL, "--method", "sddp"], ["orders.csv", "result.json"], 2400),
    "compare": (["compare", *SMALL, "--methods", "ef"], ["ef/cash.csv", "compare.json"], 9000),
    "simulate": (["simulate", *SMALL, "--paths", 200], ["by_period.csv", "simulation.json"], 3000),
    "sweep": (["sweep", *SMALL, "cash.initial=9000,20000"], ["sweep.csv", "sweep.png"], 9000),
    "stability": (["stability", *SMALL, "--sizes", 4, "--trees", 2], ["stability.json"], 9000),
}


@contextmanager
def room_for(size):
    ranks.library()  # MPI writes files of its own as it starts.
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    assert signal.getsignal(signal.SIGXFSZ) == signal.SIG_IGN
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def refused(cli, folder, size, *args):
    before = contents(folder)
    with room_for(size):
        run = cli(*args)
    assert run.status == 1 and run.err.count("sppy-cash:") == 1
    assert str(folder) in run.err and "cannot be written (File too large)" in run.err
    assert contents(folder) == before
    assert "Saved" not in run.out and "Wrote" not in run.out
    return run.out


@pytest.mark.parametrize("command", FOLDERS)
def test_a_folder_is_replaced_whole_or_not_at_all(cli, tmp_path, command):
    args, names, size = FOLDERS[command]
    for name in names:
        write_text(tmp_path / name, "old")
    assert "Computer peripherals" in refused(cli, tmp_path, size, *args, "--out", tmp_path)


@pytest.mark.parametrize(
    ("args", "name", "key"),
    [
        (["value", *SMALL], "value.json", "vss"),
        (["tree", *SMALL], "tree.json", "nodes"),
        (["report", *SMALL, "--paths", 20], "plan.html", "mean"),
    ],
)
def test_a_file_stays_and_the_result_is_printed(cli, tmp_path, args, name, key):
    (tmp_path / name).write_text("old")
    assert key in json.loads(refused(cli, tmp_path, 99, *args, "--out", tmp_path / name, "--json"))


def test_a_fit_is_still_shown(cli, tmp_path):
    sales = tmp_path / "sales.csv"
    days = [f"2024-{month:02}-{day:02}" for month in range(1, 7) for day in range(1, 29)]
    lines = [f"{day},mug,{1 + index % 5},8" for index, day in enumerate(days)]
    sales.write_text("\n".join(["date,product,quantity,price", *lines]))
    assert "mug" in refused(cli, tmp_path, 99, "fit", sales, "--out", tmp_path / "new/shop.toml")


@pytest.mark.parametrize("name", ["model.mps", "model.lp"])
def test_an_export_that_is_cut_short_is_not_kept(cli, tmp_path, name):
    args = ["export", *SMALL, "--out", tmp_path / name]
    assert cli(*args).status == 0
    for missing in (1, 4, 3000):
        refused(cli, tmp_path, (tmp_path / name).stat().st_size - missing, *args)


def test_a_checkpoint_that_cannot_be_saved_does_not_lose_the_solve(cli, tmp_path, caplog):
    out = refused(cli, tmp_path, 99, "solve", *SMALL, "--checkpoint", tmp_path, "--json")
    assert json.loads(out)["status"] == "optimal"
    with room_for(99):
        options = sc.MethodOptions(checkpoint=tmp_path)
        plan = sc.solve(sc.load_case("paper", periods=2), options=options)
    assert plan.status == "optimal" and caplog.text.count("checkpoint.npz: cannot be written") == 1


def test_a_program_catches_a_full_disk_as_an_input_error(tmp_path):
    plan = sc.solve(sc.load_case("paper", periods=2))
    with pytest.raises(sc.InputError, match="Make room"), room_for(99):
        plan.save(tmp_path / "new" / "plan")
    assert not contents(tmp_path)


def test_a_wrong_path_among_the_files_changes_nothing(tmp_path):
    (tmp_path / "second").mkdir()
    with pytest.raises(sc.InputError, match="second: exists") as caught, together():
        write_text(tmp_path / "first", "new")
        write_text(tmp_path / "second", "new")
    assert caught.value.exit_status == 2 and list(contents(tmp_path)) == [tmp_path / "second"]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize(("stream", "status"), [("stdout", 1), ("stderr", 0)])
def test_a_full_stream_does_not_lose_the_files(cli, tmp_path, monkeypatch, stream, status):
    with Path("/dev/full").open("w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, stream, full)
        run = cli("solve", *SMALL, "--method", "sddp", "--out", tmp_path)
        give_up(full)
    assert run.status == status == run.err.count("standard output: cannot be written (No space")
    assert sc.load_plan(tmp_path).status == "optimal"


def test_a_killed_runs_scratch_goes_with_the_next_write(tmp_path):
    names = [".0123456789ab-plan[1].csv", ".ba9876543210-plan[1].csv", ".0123456789ab-other.csv"]
    for name, age in zip(names, (3600, 0, 3600), strict=True):
        (tmp_path / name).touch()
        os.utime(tmp_path / name, (time.time() - age,) * 2)
    write_text(tmp_path / "plan[1].csv", "new")
    assert {path.name for path in tmp_path.iterdir()} == {"plan[1].csv", *names[1:]}
