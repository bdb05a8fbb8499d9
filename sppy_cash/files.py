"""Reading text as people save it, and writing files atomically."""

import codecs
import errno
import glob
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from sppy_cash.errors import DiskError, InputError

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
    try:
        _check_kind(path, folder)
        home = path.absolute() if folder else path.absolute().parent
        while not home.exists():
            home = home.parent
        tempfile.TemporaryFile(dir=home).close()
    except OSError as error:
        # A full disk is no reason to refuse the work, whose result can still be shown.
        if error.errno not in _DISK_FAULTS:
            raise _unwritable(path, error) from None


class Batch:
    """New files, each in a scratch file beside its place until all are complete."""

    def __init__(self) -> None:
        self.scratches: dict[Path, Path | None] = {}
        self._new_folders: list[Path] = []

    def remove(self, path: Path) -> None:
        """Delete an old file when the batch is committed."""
        with _as_unwritable(path):
            _check_kind(path, folder=False)
        self.scratches.setdefault(path, None)

    def _stage(self, path: Path) -> Path:
        _check_kind(path, folder=False)
        self._new_folders += [folder for folder in reversed(path.parents) if not folder.exists()]
        path.parent.mkdir(parents=True, exist_ok=True)
        name = f".{os.urandom(6).hex()}-{path.name[-50:]}"
        scratch = self.scratches[path] = self.scratches.get(path) or path.with_name(name)
        return scratch

    def _commit(self) -> None:
        for path, scratch in self.scratches.items():
            with _as_unwritable(path):
                if scratch:
                    scratch.replace(path)
                else:
                    path.unlink(missing_ok=True)
        # Only now, so that a kill has the least time to fall between two renames.
        for path in self.scratches:
            _remove_stale_scratches(path)

    def _discard(self) -> None:
        for scratch in filter(None, self.scratches.values()):
            with suppress(OSError):
                scratch.unlink()
        for folder in reversed(self._new_folders):
            with suppress(OSError):
                folder.rmdir()


_batch: ContextVar[Batch | None] = ContextVar("batch", default=None)


@contextmanager
def together() -> Iterator[Batch]:
    """Commit the files written inside the block all at once, or not at all. Calls may nest."""
    if outer := _batch.get():
        yield outer
        return
    batch = Batch()
    token = _batch.set(batch)
    try:
        yield batch
        batch._commit()
    except BaseException:
        batch._discard()
        raise
    finally:
        _batch.reset(token)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the same ending, which replaces `path` on success."""
    with together() as batch, _as_unwritable(path):
        scratch = batch._stage(path)
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def _remove_stale_scratches(path: Path) -> None:
    """Remove the scratch files that a killed run left for this path. A live run's are newer."""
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
