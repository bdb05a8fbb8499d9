"""A plain CSV file of demand, parsed by numpy in parts: one for each rank that stands by.

Plain means headings in row 1, and below them ASCII with no quotes and no empty numbers.
`DemandTable` reads any other file, and any with a mistake, so the messages are all its own.
"""

import os
import re
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NoReturn

import numpy as np

from sppy_cash import ranks
from sppy_cash.case.demand_table import MAX_FILE_BYTES, DemandTable, most_rows
from sppy_cash.case.fields import MAX_AMOUNT

_PLAIN_BYTES = bytes([*b"\t\n\r", *range(32, 127)]).replace(b'"', b"")
_THREE_DECIMALS = re.compile(rb"\.\d{3}(?!\d)")
_BYTES_AT_ONCE = 2**18
_LABEL_BYTES = 48  # A multiple of 8, with room for a UUID.
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class NotPlain(Exception):
    """The file needs `DemandTable`."""


@dataclass(frozen=True)
class _Layout:
    path: Path
    stamp: tuple[int, int]
    start: int  # the byte after the headings
    delimiter: str
    width: int
    labels: list[int]  # places of columns
    numbers: list[int]
    most_rows: int


@dataclass(frozen=True)
class _Block:
    packed: bytes
    labels: np.ndarray  # hashes, by column and record
    bare_labels: np.ndarray  # the same without an ending of ".0"
    numbers: np.ndarray  # by record and column
    three_decimals: bool


class PlainTable(DemandTable):
    """packed: the file's content, as compressed pieces."""

    def __init__(
        self, source: str, labels: Sequence[str], figures: dict[str, bool], products: Sequence[str]
    ) -> None:
        path = Path(source)
        if not path.is_file():  # A pipe can be read only once.
            raise NotPlain
        with path.open("rb") as file:
            self._stamp = _stamp(file.fileno())
            if self._stamp[0] > MAX_FILE_BYTES:
                raise NotPlain
            headings = file.readline()
        if b'"' in headings or b"\r" in headings[:-2]:
            raise NotPlain
        super().__init__(source, headings, labels, figures, products)

    def text(self, record: int, heading: str) -> NoReturn:
        raise NotPlain

    def refuse(self, record: int, problem: str) -> NoReturn:
        raise NotPlain

    def without_point_zero(self, heading: str) -> np.ndarray:
        column = list(self.labels).index(heading)
        return np.concatenate([bare[column] for bare in self._bare_labels])

    def _read(self, labels: Sequence[str], products: list[tuple[str, int]]) -> None:
        figures = {n: p for n, p in self._named.items() if n not in labels and p >= 0}
        layout = _Layout(
            Path(self._source),
            self._stamp,
            len(self._data),
            self._delimiter,
            self._width,
            [self._named[name] for name in labels],
            [*figures.values(), *(place for _, place in products)],
            most_rows(len(products)),
        )
        parts = ranks.in_parts(partial(_read_part, layout))
        blocks = [block for part in parts for block in part or ()]
        count = sum(len(block.numbers) for block in blocks)
        if None in parts or not 0 < count <= layout.most_rows:
            raise NotPlain
        numbers = np.concatenate([block.numbers for block in blocks])
        if any(block.three_decimals for block in blocks) and not _has_decimal_point(numbers):
            raise NotPlain
        self.packed = [zlib.compress(self._data, 1), *(block.packed for block in blocks)]
        self.rows = np.arange(2, count + 2, dtype=np.int32)
        self.demand = numbers[:, len(figures) :]
        self.figures = dict(zip(figures, numbers.T, strict=False))
        self.labels = dict(zip(labels, np.hstack([block.labels for block in blocks]), strict=True))
        self._bare_labels = [block.bare_labels for block in blocks]


def _has_decimal_point(numbers: np.ndarray) -> bool:
    """Say whether some fraction, such as 0.5, cannot be thousands written as in 3.250."""
    fractions = numbers[numbers % 1 > 0]
    return bool(((fractions < 1) | (fractions > 1000) | (fractions != fractions.round(3))).any())


def _stamp(descriptor: int) -> tuple[int, int]:
    status = os.fstat(descriptor)
    return status.st_size, status.st_mtime_ns


def _read_part(layout: _Layout, part: int, parts: int) -> list[_Block] | None:
    """Parse one share of the file. Return None unless this rank sees it, and it is plain."""
    blocks, count = [], 0
    try:
        for data in _lines(layout, part, parts):
            blocks.append(_parsed(layout, data))
            if (count := count + len(blocks[-1].numbers)) > layout.most_rows:
                return None
    except (NotPlain, OSError, ValueError):
        return None
    return blocks


def _lines(layout: _Layout, part: int, parts: int) -> Iterator[bytes]:
    """Yield, many at a time, the lines that start within one share of the bytes."""
    size = layout.stamp[0] - layout.start
    start, stop = (layout.start + size * each // parts for each in (part, part + 1))
    with layout.path.open("rb") as file:
        file.seek(start - 1)
        file.readline()
        while file.tell() < stop and (data := file.read(min(stop - file.tell(), _BYTES_AT_ONCE))):
            yield data if data.endswith(b"\n") else data + file.readline()
        # The file may have been edited meanwhile, or another machine may have another one.
        if _stamp(file.fileno()) != layout.stamp:
            raise NotPlain


def _parsed(layout: _Layout, data: bytes) -> _Block:
    if data.translate(None, _PLAIN_BYTES):
        raise NotPlain
    kinds = dict.fromkeys(layout.labels, f"S{_LABEL_BYTES}") | dict.fromkeys(layout.numbers, "f8")
    record = np.dtype([(str(place), kinds.get(place, "S1")) for place in range(layout.width)])
    cells = np.empty(0, record)
    if not data.isspace():
        cells = np.loadtxt(data.decode().splitlines(), record, None, layout.delimiter, ndmin=1)
    numbers = np.column_stack([cells[str(place)] for place in layout.numbers])
    labels = np.stack([cells[str(place)] for place in layout.labels])
    cut_off = _bytes(labels)[..., -1].any()
    if cut_off or not ((numbers >= 0) & (numbers <= MAX_AMOUNT)).all():
        raise NotPlain
    if b" " in data or b"\t" in data:
        labels = np.strings.strip(labels)
    hashes = bare = _hashes(labels)
    if (decimal := np.strings.endswith(labels, b".0")).any():
        ends = np.strings.str_len(labels[decimal])
        _bytes(labels)[decimal, ends - 1] = _bytes(labels)[decimal, ends - 2] = 0
        bare = _hashes(labels)
    three_decimals = layout.delimiter != "," and bool(_THREE_DECIMALS.search(data))
    return _Block(zlib.compress(data, 1), hashes, bare, numbers, three_decimals)


def _bytes(labels: np.ndarray) -> np.ndarray:
    return labels[..., None].view(np.uint8)


def _hashes(labels: np.ndarray) -> np.ndarray:
    """Hash the labels, an empty one to 0. Python's own hash differs between processes."""
    hashes = np.zeros(labels.shape, np.uint64)
    for word in np.moveaxis(_bytes(labels).view("<u8"), -1, 0)[::-1]:
        hashes = (hashes ^ word) * _MIXER
        hashes ^= hashes >> np.uint64(32)
    return hashes.view(np.int64)
