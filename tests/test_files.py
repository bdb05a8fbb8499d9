"""Nothing is lost to a kill or to two commands at once, and a folder never mixes two runs."""

import errno
import fcntl
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import writer

import sppy_cash as sc
from sppy_cash import journal, locks
from sppy_cash.files import locked, read_bytes, replacing, together, write_text

OWN = {"notes.txt": b"mine", "sheets/notes.txt": b"mine too"}


def contents(folder, hidden=True):
    files = (path for path in folder.rglob("*" if hidden else "[!.]*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def start(*args):
    command = [sys.executable, writer.__file__, *args]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Two plans with other sheets each, and a folder with the first and the user's own files."""
    home = tmp_path_factory.mktemp("runs")
    for name, periods in (("old", 1), ("new", 2)):
        sc.solve(sc.load_case("paper", periods=periods), "ef").save(home / name)
        for sheet in (name, "both"):
            write_text(home / name / "sheets" / f"{sheet}.csv", name)
    shutil.copytree(home / "old", home / "used")
    for name, data in OWN.items():
        (home / "used" / name).write_bytes(data)
    return home


@pytest.mark.parametrize("mode", ["folder", "in place"])
def test_a_kill_at_any_step_leaves_a_whole_run(runs, tmp_path, mode):
    with start("kill_at_each_step", runs / "used", runs / "new", tmp_path, mode) as child:
        assert child.wait() == 0
    old, new, became_new = contents(runs / "old") | OWN, contents(runs / "new") | OWN, []
    for step, folder in enumerate(sorted(tmp_path.iterdir())):
        seen = contents(folder, hidden=False).items()
        if mode == "folder":
            assert OWN.items() <= seen and (seen <= old.items() or seen <= new.items())
        else:
            assert dict(seen).keys() >= old.keys() & new.keys()
        if step % 3 == 2:
            writer.publish(runs / "old", folder)
            assert contents(folder) == old
            continue
        if mode == "folder" and step % 3 == 0:
            periods = sc.load_plan(folder).periods
        else:
            with locked(folder / "result.json"):
                periods = json.loads((folder / "result.json").read_text())["periods"]
        assert contents(folder) == (old, new)[periods - 1]
        became_new.append(periods == 2)
    assert became_new == sorted(became_new) and 10 < sum(became_new) < len(became_new) - 10


def test_two_processes_take_turns_and_a_reader_sees_one_run(runs, tmp_path):
    folder = shutil.copytree(runs / "used", tmp_path / "plan")
    (counter := tmp_path / "counter").write_text("0")
    with start("race", runs / "old", folder, counter) as one:
        with start("race", runs / "new", folder, counter) as other:
            assert one.stdout.readline() and other.stdout.readline()
            one.stdin.close(), other.stdin.close()
            while other.poll() is None:
                plan = sc.load_plan(folder)
                assert plan.cash["period"].max() == plan.periods
        assert one.wait() == other.wait() == 0
    assert contents(folder) in [contents(runs / name) | OWN for name in ("old", "new")]
    assert counter.read_text() == "60" and len(list(tmp_path.iterdir())) == 2


def test_a_lock_holds_up_only_its_like_and_ends_with_a_kill(runs, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(locks, "_NOTICE_SECONDS", 0)
    monkeypatch.setattr(locks, "_MOST_SECONDS", 0.1)
    case, link = tmp_path / "shop.toml", tmp_path / "elsewhere" / "link.toml"
    link.parent.mkdir()
    link.symlink_to(case)
    with start("hold", case) as holder:
        assert holder.stdout.readline()
        with pytest.raises(sc.InputError, match="another command is still"), locked(link):
            pass
        assert caplog.text.count("waiting for another command") == 1
        writer.publish(runs / "new", tmp_path)
        write_text(tmp_path / "plan.html", "page")
        holder.kill()
    with locked(case), locked(link):
        assert case.read_text() == "held" and not list(tmp_path.glob(".*"))


def test_a_file_system_without_locks_or_links_is_written_all_the_same(tmp_path, monkeypatch):
    def lacking(*_):
        raise OSError(errno.ENOLCK, "not here")

    monkeypatch.setattr(fcntl, "flock", lacking)
    monkeypatch.setattr(os, "link", lacking)
    for text in ("old", "new"):
        with locked(tmp_path / "a"), together():
            write_text(tmp_path / "a", text)
            write_text(tmp_path / "b", text)
    assert contents(tmp_path) == {"a": b"new", "b": b"new"}


@pytest.mark.parametrize("in_place", [False, True])
def test_a_rename_that_fails_puts_the_old_files_back(runs, tmp_path, monkeypatch, in_place):
    folder, replace = shutil.copytree(runs / "used", tmp_path / "plan"), Path.replace

    def refusing(path, target):
        if target.name == "new.csv":
            raise PermissionError(errno.EACCES, "In use", str(path), None, str(target))
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", refusing)
    with pytest.raises(sc.InputError, match=r"new.csv: cannot be written \(In use\)"):
        writer.publish(runs / "new", folder, in_place)
    assert contents(folder) == contents(runs / "used")


@pytest.mark.parametrize("mode", [0o640, 0o400])
def test_a_replaced_file_keeps_its_rights_and_its_link(tmp_path, mode):
    file, link = tmp_path / "shop.toml", tmp_path / "link.toml"
    file.touch(mode)
    link.symlink_to(file.name)
    if os.geteuid() == 0:
        os.chown(file, 1234, 5678)
    before = file.stat()
    with replacing(link) as scratch:
        assert scratch.stat().st_mode == before.st_mode | 0o200
        scratch.write_text("new")
    assert link.is_symlink() and file.read_text() == "new"
    assert all(
        getattr(file.stat(), k) == getattr(before, k) for k in ("st_mode", "st_uid", "st_gid")
    )


def test_a_journal_in_a_strangers_folder_touches_nothing_outside(tmp_path):
    write_text(tmp_path / "mine", "mine")
    write_text(tmp_path / "theirs" / "file", "theirs")
    scratches = ("theirs/file", ".0123456789ab-mine")
    entries = [{"file": "../mine", "scratch": name, "removal": True} for name in scratches]
    lines = map(json.dumps, [*entries, {"commit": True, "in_place": False}])
    (tmp_path / "theirs" / journal.NAME).write_text("\n".join(lines))
    with locked(tmp_path / "theirs" / "file"):
        assert read_bytes(tmp_path / "mine", 99) == b"mine"
    assert set(contents(tmp_path)) == {"mine", "theirs/file"}
