"""Stored arrays: a numpy zip with a JSON header, checksummed by the zip and free of pickle."""

import json
import lzma
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sppy_cash.errors import InputError
from sppy_cash.files import check_format, recover, replacing

_MOST_BYTES = 8 * 2**30
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    LookupError,
    ValueError,
    TypeError,
    RuntimeError,
    OSError,
    OverflowError,
    AttributeError,
    lzma.LZMAError,
)


def write_archive(
    path: Path, kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, Any]
) -> None:
    text = json.dumps({"format": version, "kind": kind, **header})
    with replacing(path) as scratch:
        np.savez(scratch, header=np.frombuffer(text.encode(), np.uint8), **arrays)


@contextmanager
def read_archive(
    path: Path, kind: str, newest: int, cure: str
) -> Iterator[tuple[dict[str, Any], Mapping[str, np.ndarray]]]:
    """Yield the header and arrays. Whatever the caller finds missing is reported as damage too."""
    recover(path)
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _MOST_BYTES:
                raise ValueError("it unpacks to over 8 GB")
            if broken := archive.testzip():
                raise ValueError(f"{broken} fails its checksum")
        with np.load(path, allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].tobytes())
            check_format(path, header["format"], newest)
            if header["kind"] != kind:
                raise InputError(f"{path}: is a {header['kind']}, not a {kind}. {cure}")
            loaded = dict(arrays)
        for name, array in loaded.items():
            # A bound is infinite until one is proven.
            sound = ~np.isnan(array) if array.ndim == 0 else np.isfinite(array)
            if array.dtype.kind == "c" or not sound.all():
                raise ValueError(f"{name} holds something other than numbers")
        yield header, loaded
    except _DAMAGE as error:
        raise InputError(f"{path}: this {kind} is damaged ({error}). {cure}") from None
