"""Reading text as people save it, and writing files atomically."""

import codecs
import errno
import glob
import os
import stat
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TypeVar

from sppy_cash.errors import DiskError, InputError
from sppy_cash.journal import NAME as JOURNAL
from sppy_cash.journal import Journal
from sppy_cash.locks import lock

T = TypeVar("T")
_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    """Return the file's content, or refuse it unread if it is larger than `limit` bytes."""
    recover(path)
    try:
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit
            # A pipe has no size, so the read is capped as well.
            data = b"" if too_large else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if too_large or len(data) > limit:
        raise InputError(f"{path}: larger than the limit of {limit // 2**20} MB. Use a part of it.")
    return data


def marked_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark, or UTF-16's zero bytes, give away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 4:
            return encoding
    return None


def check_format(path: Path | str, found: object, newest: int) -> None:
    """Refuse a stored file whose format version this release does not know."""
    if not isinstance(found, int) or isinstance(found, bool) or found < 1:
        raise InputError(f"{path}: format: {found!r} is no format version. The newest is {newest}.")
    if found > newest:
        raise InputError(
            f"{path}: format {found} is newer than this release reads (up to {newest}). "
            "Upgrade sppy-cash."
        )


def check_writable(path: Path, *, folder: bool = False) -> None:
    """Refuse a `path` that cannot be written, before any long solve. Create nothing."""
    recover(path)
    try:
        _check_kind(path, folder)
        home = _real(path) if folder else _real(path).parent
        while not home.exists():
            home = home.parent
        tempfile.TemporaryFile(dir=home).close()
    except OSError as error:
        # A full disk is no reason to refuse the work, whose result can still be shown.
        if error.errno not in _DISK_FAULTS:
            raise _unwritable(path, error) from None


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other commands from changing `path`, and the files that go with it, during the block.

    The lock is on the file's folder, so it outlasts a replacement of the file. Only other callers
    of `locked` wait for it. Calls may nest. Under MPI, one rank alone must call it.
    """
    folder = _real(path).parent
    with ExitStack() as stack:
        if folder not in _locked.get():
            with suppress(OSError):  # A missing folder is for the reader or writer to report.
                descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
                stack.callback(os.close, descriptor)
                lock(descriptor, path)
            stack.callback(_locked.reset, _locked.set((*_locked.get(), folder)))
            recover(folder)
        yield


def recover(path: Path) -> None:
    """Let any write to this file or folder end. Finish or drop one whose command was killed."""
    real = _real(path)
    for folder in (real, *real.parents):
        if (journal := Journal(folder / JOURNAL)).concerns(real):
            try:
                journal.settle()
            except OSError as error:
                raise InputError(
                    f"{folder}: a command was stopped while it wrote here, and its work cannot "
                    f"be finished ({error.strerror}). Close any open file there, allow writing, "
                    "and try again."
                ) from None


def read_one_run(witness: Path, read: Callable[[], T]) -> T:
    """Read a folder, and again if a new run has meanwhile replaced its file `witness`."""

    def stamp() -> tuple[int, int] | None:
        recover(witness.parent)
        with suppress(OSError):
            return (status := witness.stat()).st_ino, status.st_mtime_ns
        return None

    while True:
        before = stamp()
        try:
            result = read()
        except InputError:
            if stamp() == before:
                raise
        else:
            if stamp() == before:
                return result


class Batch:
    """New files, each in a scratch file beside its place until all are complete."""

    def __init__(self, in_place: bool, name: str = JOURNAL) -> None:
        self.scratches: dict[Path, Path | None] = {}
        self._in_place, self._name = in_place, name
        self._journal: Journal | None = None

    def remove(self, path: Path) -> None:
        """Delete an old file when the batch is committed."""
        with _as_unwritable(path):
            self._begin(path)
        self.scratches.setdefault(path, None)

    def _begin(self, path: Path) -> Journal:
        _check_kind(path, folder=False)
        if self._name != JOURNAL:
            recover(path)
        return self._begin_in(_real(path).parent if self._in_place else _real(path.parent))

    def _begin_in(self, folder: Path) -> Journal:
        if self._journal is None:
            if self._name == JOURNAL:
                recover(folder)
            self._journal = Journal(folder / self._name)
            self._journal.begin()
        return self._journal

    def _stage(self, path: Path) -> Path:
        journal = self._begin(path)
        if not (scratch := self.scratches.get(path)):
            journal.add_folder(_real(path.parent))
            scratch = self.scratches[path] = journal.add(_real(path), path.name)
            scratch.touch(0o600 if path.exists() else 0o666, exist_ok=False)
        _copy_rights(path, scratch, also=stat.S_IRUSR | stat.S_IWUSR)
        return scratch

    def _commit(self) -> None:
        if self._journal is None:
            return
        for path, scratch in self.scratches.items():
            with _as_unwritable(path):
                if scratch:
                    _copy_rights(path, scratch)
                elif os.path.lexists(path):
                    link = _real(path.parent) / path.name
                    self._journal.add(link, path.name, removal=True).touch()
        try:
            self._journal.commit(in_place=self._in_place)
        except OSError as error:
            names = (error.filename, error.filename2)
            failed = (path for path in self.scratches if str(_real(path)) in map(str, names))
            raise _unwritable(next(failed, self._journal.path.parent), error) from None
        for path in self.scratches:
            _remove_stale_scratches(path)


_batch: ContextVar[Batch | None] = ContextVar("batch", default=None)
_locked: ContextVar[tuple[Path, ...]] = ContextVar("locked", default=())


@contextmanager
def together(folder: Path | None = None, *, in_place: bool = False) -> Iterator[Batch]:
    """Commit the files written inside the block all at once, or not at all. Calls may nest.

    Other batches in `folder` wait, so the block may list its old files. Without a `folder` they
    wait from the first write, in that file's folder. The old files all go before a new one appears,
    so two runs are never seen together. With `in_place`, or inside `locked`, no file is ever absent
    instead. After a kill, the next reader or writer finishes the commit.
    """
    with _joining(Batch(in_place or bool(_locked.get()))) as batch:
        if folder is not None:
            with _as_unwritable(folder):
                _check_kind(folder, folder=True)
                batch._begin_in(_real(folder))
        yield batch


@contextmanager
def _joining(batch: Batch) -> Iterator[Batch]:
    """Yield the batch that is under way, or else this one, and then commit it."""
    if outer := _batch.get():
        yield outer
        return
    token = _batch.set(batch)
    try:
        yield batch
        batch._commit()
    finally:
        _batch.reset(token)
        if batch._journal:
            batch._journal.end()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the same ending, which replaces `path` on success.

    The file keeps its mode, and its owner where that is allowed. A symlink is written through.
    """
    # A lone file has its own journal, so that a slow export holds up nothing else in its folder.
    alone = Batch(in_place=True, name=f"{JOURNAL}-{path.name[-50:]}")
    with _joining(alone) as batch, _as_unwritable(path):
        scratch = batch._stage(path)
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _copy_rights(old: Path, scratch: Path, also: int = 0) -> None:
    """Give the scratch file the old file's group, owner and mode, each where that is allowed."""
    try:
        status = old.stat()
    except FileNotFoundError:
        return
    for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
        with suppress(OSError):
            os.chown(scratch, owner, group)
    with suppress(OSError):
        scratch.chmod(stat.S_IMODE(status.st_mode) | also)


def _remove_stale_scratches(path: Path) -> None:
    """Remove old scratch files that no journal lists, as after a power cut."""
    with suppress(OSError):
        for scratch in path.parent.glob(f".{'[0-9a-f]' * 12}-{glob.escape(path.name[-50:])}"):
            if scratch.stat().st_mtime < time.time() - 60:
                scratch.unlink()


def _check_kind(path: Path, folder: bool) -> None:
    if path.exists() and not (path.is_dir() if folder else path.is_file()):
        kind = "folder" if folder else "plain file"
        raise InputError(f"{path}: exists and is not a {kind}. Choose another path.")


@contextmanager
def _as_unwritable(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise _unwritable(path, error) from None


def _unwritable(path: Path, error: OSError) -> InputError:
    problem = f"{path}: cannot be written ({error.strerror or error})."
    # A library that reports a short write gives no error number.
    if error.errno in _DISK_FAULTS or not error.errno:
        return DiskError(f"{problem} Any old files are kept. Make room, or use another disk.")
    return InputError(f"{problem} Choose another path.")
