"""A CSV or TSV file, a workbook or a DataFrame, as named columns that are loaded when asked for."""

import csv
import io
import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sppy_cash.errors import InputError
from sppy_cash.files import read_bytes
from sppy_cash.history.files.cells import Column, distinct, text
from sppy_cash.history.files.encodings import as_utf8
from sppy_cash.history.files.headings import HEADER_ROWS, find_body
from sppy_cash.history.files.reading import Reading
from sppy_cash.history.files.workbooks import is_workbook, read_sheet
from sppy_cash.words import counted

MAX_FILE_BYTES = 2**30
MAX_ROWS = 20_000_000
MAX_COLUMNS = 16_384
MAX_CELLS = 200_000_000

_SAMPLE_ROWS = 300
_CHUNK_CELLS = 2_000_000
_OTHER_FORMATS = {b"%PDF": "a PDF", b"\x1f\x8b": "compressed", b"PAR1": "a Parquet file"}

_MARKUP = re.compile(rb"(\xef\xbb\xbf)?\s{0,99}<(\?xml|!doctype|html|table|meta|head)\b", re.I)

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
_Loaded = list[tuple[np.ndarray, list[Any]]]


@dataclass(frozen=True)
class Sheet:
    """A table with its header found. `sample` holds its first rows that are not empty."""

    origin: str
    names: list[str]
    sample: list[Sequence[Any]]
    first_row: int
    row_count: int
    separator: str
    loader: Callable[[list[int]], _Loaded]
    headed: bool = True

    def peek(self, index: int) -> list[Any]:
        """Return the first cells of a column that are not blank."""
        cells = (row[index] for row in self.sample if index < len(row))
        return [cell for cell in cells if not isinstance(cell, str) or cell.strip()]

    def load(self, indexes: Sequence[int]) -> dict[int, Column]:
        wanted = sorted(set(indexes))
        _check_limit(self.origin, self.row_count * len(wanted), MAX_CELLS, "cells in use")
        return {
            index: Column(self.names[index], codes, values, self.origin, self.first_row)
            for index, (codes, values) in zip(wanted, self.loader(wanted), strict=True)
        }


def open_sheet(
    source: Source, reading: Reading, notes: list[str], *, rows_needed: bool = True
) -> Sheet:
    if isinstance(source, pd.DataFrame):
        sheet = _from_frame(source)
    elif not isinstance(source, str | os.PathLike):
        raise InputError(f"A {type(source).__name__} is no table. Give a path or a DataFrame.")
    else:
        origin = os.fspath(source)
        data = read_bytes(Path(origin), MAX_FILE_BYTES)
        for mark, kind in _OTHER_FORMATS.items():
            if data.startswith(mark):
                raise InputError(f"{origin}: is {kind}. Save it as CSV or plain xlsx.")
        if _MARKUP.match(data):
            raise InputError(
                f"{origin}: is a web page or XML, whatever its name. Open it in a spreadsheet, "
                "and save it as CSV or xlsx."
            )
        if is_workbook(data):
            sheet = _from_rows(read_sheet(data, origin, reading.sheet, notes), origin)
        else:
            sheet = _from_text(data, origin, reading.encoding, notes)
    if not sheet.sample and (rows_needed or not any(sheet.names)):
        state = "has no rows below its first" if any(sheet.names) else "is empty"
        raise InputError(f"{sheet.origin}: {state}. Export it again, with its rows.")
    return sheet


def _check_limit(origin: str, found: int, limit: int, what: str) -> None:
    if found > limit:
        raise InputError(
            f"{origin}: has {found:,} {what}, over the limit of {limit:,}. Use a part of it."
        )


def _sample(rows: Any) -> list[Sequence[Any]]:
    return list(islice((row for row in rows if any(map(text, row))), _SAMPLE_ROWS))


def _from_frame(frame: pd.DataFrame) -> Sheet:
    origin = "DataFrame"
    _check_limit(origin, len(frame), MAX_ROWS, "rows")
    _check_limit(origin, frame.shape[1], MAX_COLUMNS, "columns")
    # An index of dates or products is data; one of row numbers is not.
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)

    def load(indexes: list[int]) -> _Loaded:
        columns = (frame.iloc[:, index] for index in indexes)
        return [
            distinct(c.dt.tz_localize(None).dt.floor("D") if c.dtype.kind == "M" else c)
            for c in columns
        ]

    top = frame.head(10 * _SAMPLE_ROWS).astype(object)
    sample = _sample(top.where(top.notna(), "").to_numpy().tolist())
    names = [text(name[-1] if isinstance(name, tuple) else name) for name in frame.columns]
    return Sheet(origin, names, sample, 0, len(frame), ",", load)


def _from_rows(rows: list[list[Any]], origin: str) -> Sheet:
    names, first = find_body(rows)
    body = rows[first:]

    def load(indexes: list[int]) -> _Loaded:
        return [distinct(np.array([row[i] for row in body], dtype=object)) for i in indexes]

    sample = _sample(body)
    headings = _or_numbers(names, sample)
    return Sheet(origin, headings, sample, first + 1, len(body), "", load, bool(names))


def _or_numbers(names: list[str] | None, sample: list[Sequence[Any]]) -> list[str]:
    if names is not None:
        return names
    return [f"column {index + 1}" for index in range(max(map(len, sample)))]


class _Body(io.TextIOBase):
    """The rows below the header, under a header of our own and without NULs, which end a cell."""

    def __init__(self, header: str, rest: io.TextIOWrapper) -> None:
        self._header, self._rest = header, rest

    def read(self, size: int | None = -1) -> str:
        header, self._header = self._header, ""
        return header + self._rest.read(size).replace("\0", " ")


def _from_text(data: bytes, origin: str, encoding: str | None, notes: list[str]) -> Sheet:
    try:
        data = as_utf8(data, encoding, notes)
    except UnicodeError:
        raise InputError(
            f"{origin}: is not valid {encoding or 'UTF-16'} text. Give another --encoding, or save "
            "it as UTF-8."
        ) from None
    returns = data.count(b"\r")
    lines = data.count(b"\n") + (returns - data.count(b"\r\n") if returns else 0)
    lines += 0 if data.endswith((b"\n", b"\r")) else 1
    _check_limit(origin, lines, MAX_ROWS, "rows")
    separator = _separator(data[: 2**18].decode("utf-8-sig", "ignore"))
    _check_limit(origin, _widest(data, separator), MAX_COLUMNS, "columns")

    def start() -> tuple[io.TextIOWrapper, Iterator[list[str]]]:
        stream = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8-sig")
        return stream, csv.reader(stream, delimiter=separator, skipinitialspace=True)

    try:
        top = list(islice(start()[1], HEADER_ROWS))
        found, first = find_body(top)
        sample = _sample(islice(start()[1], first, 100 * _SAMPLE_ROWS))
    except csv.Error:
        raise _open_quote(origin) from None
    names = _or_numbers(found, sample)

    def load(indexes: list[int]) -> _Loaded:
        stream, rows = start()
        for _ in range(first):
            next(rows)
        # One column more than the header has catches rows that a stray separator has shifted.
        ours = separator.join(map(str, range(len(names) + 1))) + "\n"
        *loaded, beyond = _parse(_Body(ours, stream), separator, [*indexes, len(names)], origin)
        extra = Column("", *beyond, first_row=first + 1)
        for row in np.flatnonzero(extra.each(lambda cell: bool(text(cell))))[:1]:
            raise InputError(
                f"{origin}: {extra.cite(row)} lies beyond the {len(names)} columns of row "
                f"{max(first, 1)}. Put quotes around cells that hold a {separator!r}."
            )
        if folded := lines - rows.line_num - len(extra.codes):  # type: ignore[attr-defined]
            notes.append(
                f"Cells in quotes run over {counted(folded, 'line end')}. If a quote was left "
                "open, it hides the rows up to the next one."
            )
        return loaded

    return Sheet(origin, names, sample, first + 1, lines, separator, load, bool(found))


def _separator(top: str) -> str:
    if declared := re.match(r'"?sep=([,;\t|])', top):
        return declared[1]
    lines = [line for line in re.split("[\r\n]+", re.sub('"[^"]*"', "", top)) if line.strip()]

    def steadiness(separator: str) -> tuple[int, bool, int]:
        counts = Counter(line.count(separator) for line in lines[:200] if separator in line)
        each, agreeing = counts.most_common(1)[0] if counts else (0, 0)
        # Decimal commas are steady too, but the header has none, and ties go against them.
        return agreeing, separator != ",", each

    return max(",;\t|", key=steadiness) if lines else ","


def _widest(data: bytes, separator: str) -> int:
    """Return the most cells in one of the first lines, counted before any line is parsed."""
    lines = islice(re.finditer(rb"[^\r\n]+", data), _SAMPLE_ROWS + HEADER_ROWS)
    return max((data.count(separator.encode(), *line.span()) + 1 for line in lines), default=0)


def _parse(body: _Body, separator: str, indexes: list[int], origin: str) -> _Loaded:
    codes: list[list[np.ndarray]] = [[] for _ in indexes]
    values: list[list[Any]] = [[] for _ in indexes]
    try:
        for chunk in pd.read_csv(
            body,
            sep=separator,
            usecols=indexes,
            index_col=False,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            chunksize=max(100, _CHUNK_CELLS // (indexes[-1] + 1)),
        ):
            for place, cells in enumerate(chunk.to_numpy().T):
                chunk_codes, chunk_values = distinct(cells)
                codes[place].append(chunk_codes + len(values[place]))
                values[place] += chunk_values
    except pd.errors.ParserError:
        raise _open_quote(origin) from None
    merged = (distinct(np.array(found, dtype=object)) for found in values)
    return [
        (same[np.concatenate(parts)], found)
        for parts, (same, found) in zip(codes, merged, strict=True)
    ]


def _open_quote(origin: str) -> InputError:
    return InputError(
        f'{origin}: a cell opens a quote (") that is never closed, or this is no table. Mend the '
        "cell, or export the file again as CSV."
    )
