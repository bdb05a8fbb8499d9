"""A write-ahead journal, by which several files change as one even if the process is killed.

The journal is a hidden file that its writer keeps locked. It has a line of JSON for each scratch
file, and a last line once all are complete. Whoever finds it unlocked finishes the work if that
line is there, and otherwise deletes the scratch files.
"""

import json
import os
import re
import shutil
import threading
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from sppy_cash.errors import InputError
from sppy_cash.locks import lock

NAME = ".sppy-cash-writing"
_SCRATCH = re.compile(r"\.[0-9a-f]{12}-[^/]+")
_FORMAT = 1
_own: set[tuple[int, Path]] = set()


@dataclass(frozen=True)
class _Change:
    """A file and its successor. A removal has an empty scratch file, so that no journal can
    touch a file unless its writer could write beside that file."""

    target: Path
    scratch: Path
    removal: bool

    @property
    def aside(self) -> Path:
        return self.scratch.with_name(f"{self.scratch.name}.old")


class Journal:
    """The changes that one command means to make."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._changes: list[_Change] = []
        self._folders: list[Path] = []
        self._committed = self._in_place = False
        self._descriptor = -1

    def begin(self) -> None:
        """Wait for any other writer, clear up after a killed one, and take the lock."""
        while self._descriptor < 0:
            self._folders += _make_folder(self.path.parent)
            try:
                self._descriptor = os.open(self.path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
            except FileExistsError:
                Journal(self.path).settle(as_writer=True)
                continue
            lock(self._descriptor, self.path.parent)
            if not _is_at(self._descriptor, self.path):  # It was taken for a killed writer's.
                self._unlock()
        _own.add((threading.get_ident(), self.path))
        self._note({"format": _FORMAT})

    def add_folder(self, folder: Path) -> None:
        for made in _make_folder(folder):
            self._folders.append(made)
            self._note({"folder": os.path.relpath(made, self.path.parent)})

    def add(self, target: Path, ending: str, *, removal: bool = False) -> Path:
        """Record a change of `target`, and return the path for its scratch file."""
        scratch = target.with_name(f".{os.urandom(6).hex()}-{ending[-50:]}")
        self._changes.append(_Change(target, scratch, removal))
        file = os.path.relpath(target, self.path.parent)
        self._note({"file": file, "scratch": scratch.name, "removal": removal})
        return scratch

    def commit(self, *, in_place: bool) -> None:
        """Make the changes, or on an `OSError` none of them."""
        if len(self._changes) == 1 and not (only := self._changes[0]).removal:
            only.scratch.replace(only.target)
            return
        for change in self._changes:
            change.scratch.stat()  # Without locks, another writer may have cleared it away.
        self._in_place, length = in_place, os.fstat(self._descriptor).st_size
        try:
            self._committed = True
            self._sync_folders()
            self._note({"commit": True, "in_place": in_place})
            os.fsync(self._descriptor)
            self._apply()
        except OSError:
            if not any(change.aside.exists() for change in self._changes):
                os.ftruncate(self._descriptor, length)
                self._committed = False
            raise

    def end(self) -> None:
        """Finish a commit that was interrupted, delete what is left over, and free the lock."""
        try:
            with suppress(OSError):
                if self._descriptor >= 0 and _is_at(self._descriptor, self.path):
                    self._finish()
        finally:
            _own.discard((threading.get_ident(), self.path))
            self._unlock()

    def settle(self, *, as_writer: bool = False) -> None:
        """Wait for this journal's writer. If it was killed, finish or drop its work."""
        try:
            # A network file system locks only what is open for writing.
            mode = os.O_RDWR if os.access(self.path, os.W_OK) else os.O_RDONLY
            self._descriptor = os.open(self.path, mode | os.O_NOFOLLOW)
        except FileNotFoundError:
            return
        try:
            is_dead = lock(self._descriptor, self.path.parent)
            if _is_at(self._descriptor, self.path):
                self._read()
                if self._committed or as_writer:
                    self._finish()
                elif is_dead:
                    with suppress(OSError):  # The old files are whole, and can be read.
                        self._finish()
        finally:
            self._unlock()

    def concerns(self, path: Path) -> bool:
        """Say whether another command's journal is here, and changes `path` or a file in it."""
        if (threading.get_ident(), self.path) in _own:
            return False
        try:
            self._read()
        except OSError:
            return False
        return path == self.path.parent or any(c.target.is_relative_to(path) for c in self._changes)

    def _note(self, entry: dict[str, Any]) -> None:
        line = json.dumps(entry).encode() + b"\n"
        while line:
            line = line[os.write(self._descriptor, line) :]

    def _read(self) -> None:
        self._changes, self._folders, home = [], [], self.path.parent
        # A kill can cut the last line short.
        with suppress(ValueError, TypeError, KeyError, AttributeError):
            for entry in map(json.loads, self.path.read_bytes().splitlines()):
                if entry.get("format", _FORMAT) != _FORMAT:
                    raise InputError(f"{self.path}: is from a newer release. Upgrade sppy-cash.")
                if "folder" in entry:
                    self._folders.append(home / entry["folder"])
                elif "file" in entry and _SCRATCH.fullmatch(entry["scratch"]):
                    target = Path(os.path.normpath(home / entry["file"]))
                    scratch = target.with_name(entry["scratch"])
                    self._changes.append(_Change(target, scratch, entry["removal"]))
                elif "commit" in entry:
                    self._in_place, self._committed = entry["in_place"], True

    def _apply(self) -> None:
        """Make the changes that are still to make. On an `OSError`, undo those of this call."""
        waiting = [change for change in self._changes if change.scratch.exists()]
        undo: list[Callable[[], object]] = []
        try:
            for change in reversed(waiting):
                if not os.path.lexists(change.target):
                    continue
                if self._in_place and not change.removal:
                    _duplicate(change.target, change.aside)
                    undo.append(partial(change.aside.unlink, missing_ok=True))
                else:
                    change.target.replace(change.aside)
                    undo.append(partial(change.aside.replace, change.target))
            for change in (change for change in waiting if not change.removal):
                was_there = change.target.exists()
                change.scratch.replace(change.target)
                undo.append(partial(_take_back, change, was_there))
        except OSError:
            for step in reversed(undo):
                step()
            raise

    def _finish(self) -> None:
        if self._committed:
            self._apply()
            self._sync_folders()
        for change in self._changes:
            change.scratch.unlink(missing_ok=True)
            change.aside.unlink(missing_ok=True)
        # Once before the journal goes, in case of a kill, and again for the folder that held it.
        _remove_empty(self._folders)
        self.path.unlink()
        _remove_empty(self._folders)

    def _sync_folders(self) -> None:
        """Put the renames on the disk, in case the power fails."""
        for folder in {change.target.parent for change in self._changes}:
            with suppress(OSError), ExitStack() as stack:
                descriptor = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, descriptor)
                os.fsync(descriptor)

    def _unlock(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)
        self._descriptor = -1


def _is_at(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False


def _make_folder(folder: Path) -> list[Path]:
    """Make the folder, and return those that were missing, from the top down."""
    missing = [each for each in (*reversed(folder.parents), folder) if not each.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    return missing


def _remove_empty(folders: Iterable[Path]) -> None:
    for folder in sorted(folders, reverse=True):
        with suppress(OSError):
            folder.rmdir()


def _duplicate(source: Path, copy: Path) -> None:
    copy.unlink(missing_ok=True)
    try:
        os.link(source, copy)
    except OSError:
        try:
            shutil.copy2(source, copy)
        except OSError:
            copy.unlink(missing_ok=True)
            raise


def _take_back(change: _Change, was_there: bool) -> None:
    """Turn a new file into a scratch file again. One that replaced a file is never absent."""
    if was_there:
        _duplicate(change.target, change.scratch)
        change.aside.replace(change.target)
    else:
        change.target.replace(change.scratch)
