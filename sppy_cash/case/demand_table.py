"""A CSV file of demand as arrays, read a block of rows at a time so that millions fit."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import NoReturn

import numpy as np

from sppy_cash.case.fields import MAX_AMOUNT
from sppy_cash.errors import InputError
from sppy_cash.files import marked_encoding
from sppy_cash.words import counted

MAX_FILE_BYTES = 256 * 2**20
MAX_ROWS = 2_000_000
MAX_DEMANDS = 10_000_000
# Larger blocks keep Python's collector busy, which triples the time.
_ROWS_AT_ONCE, _CELLS_AT_ONCE = 256, 300_000
_TITLE_ROWS = 10
# 3.250 and 3,250 are thousands in one country, and three decimals in another.
_TWO_WAYS = re.compile(r"^[ ']*[1-9]\d{0,2}[.,]\d{3} *$", re.MULTILINE)
_GROUPED = {
    mark: re.compile(rf"[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{mark}\d*)?")
    for mark, group in (".,", ",.")
}
_QUOTED_COMMA = re.compile(rb'"[\d. ]*\d,\d[\d.,]*%?"')
_GROUP_SPACE = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))")


class DemandTable:
    """Columns of labels, then columns of figures, then a column per product.

    rows: each record's row in the file, from 1.
    labels: by heading, the hash of each cell. The text is read again for a message.
    figures: by heading; NaN for an empty cell, and absent if the column is.
    demand: by record and product.
    """

    def __init__(
        self,
        source: str,
        data: bytes,
        labels: Sequence[str],
        figures: dict[str, bool],
        products: Sequence[str],
    ) -> None:
        """`figures` says of each heading whether the file must have it."""
        self._source, self._data, self._encoding = source, data, _encoding(data)
        self._header_row, self._delimiter, header = self._header(labels[0])
        self._width = len(header)
        # Where commas part the cells and no number holds one, a point is a decimal point.
        self._local = self._delimiter != "," or bool(_QUOTED_COMMA.search(data))
        places = self._places(header, dict.fromkeys(labels, True) | figures, products)
        self._named = dict(zip([*labels, *figures], places, strict=False))
        self._read(labels, list(zip(products, places[len(self._named) :], strict=True)))

    def text(self, record: int, heading: str) -> str:
        cells = next(islice(self._records(self._delimiter), self.rows[record] - 1, None))
        return repr(cells[self._named[heading]].strip()[:40])

    def without_point_zero(self, heading: str) -> np.ndarray:
        """Return a column of `labels`, with an ending of ".0" taken off each."""
        cells = (columns[self._named[heading]] for _, columns in self._blocks(MAX_ROWS))
        return np.concatenate([_hashes([x.strip().removesuffix(".0") for x in c]) for c in cells])

    def refuse(self, record: int, problem: str) -> NoReturn:
        self._refuse_row(self.rows[record], problem)

    def _refuse_row(self, row: int, problem: str) -> NoReturn:
        raise InputError(f"{self._source}, row {row}: {problem}")

    def _records(self, delimiter: str) -> Iterator[list[str]]:
        lines = io.TextIOWrapper(io.BytesIO(self._data), self._encoding, "replace", newline="")
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        try:
            yield from reader
        except csv.Error as error:
            self._refuse_row(reader.line_num, f"is not CSV ({error}). Save the table as CSV.")

    def _header(self, first: str) -> tuple[int, str, list[str]]:
        for delimiter in ",;\t|":
            for row, cells in enumerate(islice(self._records(delimiter), _TITLE_ROWS), 1):
                if len(cells) > 2 and first in map(_plain, cells):
                    return row, delimiter, cells
        raise InputError(f"{self._source}, row 1: has no heading {first!r}. Add the headings.")

    def _places(
        self, header: list[str], own: dict[str, bool], products: Sequence[str]
    ) -> list[int]:
        """Return each heading's column, or -1. A product may share its name with a heading."""
        exact: dict[str, list[int]] = {}
        loose: dict[str, list[int]] = {}
        for place, cell in enumerate(header):
            exact.setdefault(cell, []).append(place)
            loose.setdefault(_plain(cell), []).append(place)
        places: list[int] = []
        for index, name in enumerate([*own, *products]):
            product = index >= len(own)
            alike = (product and exact.get(name)) or loose.get(_plain(name), [])
            found = [place for place in alike if place not in places]
            if not found and (product or own[name]):
                self._refuse_row(self._header_row, f"has no column for {name!r}. Add one.")
            if len(found) > (2 if not product and name in map(_plain, products) else 1):
                self._refuse_row(self._header_row, f"has two columns for {name!r}. Remove one.")
            places.append(found[0] if found else -1)
        self._used = max(places) + 1
        return places

    def _read(self, labels: Sequence[str], products: list[tuple[str, int]]) -> None:
        numeric = [(n, p) for n, p in self._named.items() if n not in labels and p >= 0]
        self._numeric = [place for _, place in (*numeric, *products)]
        rows, hashes, figures, demand = [], [], [], []
        for numbers, columns in self._blocks(most_rows(len(products))):
            rows.append(np.array(numbers, np.int32))
            hashes.append([_hashes(columns[self._named[name]]) for name in labels])
            figures.append([self._numbers(numbers, n, columns[p], True) for n, p in numeric])
            demand.append(
                np.column_stack([self._numbers(numbers, n, columns[p], False) for n, p in products])
            )
        if not rows:
            self._refuse_row(self._header_row + 1, "has no demand. Add rows below the headings.")
        self.rows, self.demand = np.concatenate(rows), np.concatenate(demand)
        self.labels = dict(zip(labels, np.hstack(hashes), strict=True))
        self.figures = dict(zip([name for name, _ in numeric], np.hstack(figures), strict=True))

    def _blocks(self, most: int) -> Iterator[tuple[list[int], list[tuple[str, ...]]]]:
        """Yield blocks of row numbers, with their cells by column. Empty rows are left out."""
        records = islice(enumerate(self._records(self._delimiter), 1), self._header_row, None)
        count, size = 0, min(_ROWS_AT_ONCE, _CELLS_AT_ONCE // self._width + 1)
        while block := list(islice(records, size)):
            block = [(row, cells) for row, cells in block if "".join(cells).strip()]
            for row, cells in block:
                if len(cells) != self._width and (
                    len(cells) < self._used or "".join(cells[self._width :]).strip()
                ):
                    self._refuse_row(
                        row,
                        f"has {counted(len(cells), 'cell')} under {self._width} headings. Mend it.",
                    )
            if (count := count + len(block)) > most:
                self._refuse_row(block[most - count][0], f"the limit is {most:,} rows. Give fewer.")
            if block:
                yield [row for row, _ in block], list(zip(*(c for _, c in block), strict=False))

    def _numbers(self, rows: list[int], name: str, cells: Sequence[str], blank: bool) -> np.ndarray:
        try:
            numbers = np.fromiter(map(float, cells), float, len(cells))
        except ValueError:
            numbers = np.array([self._typed(cell) for cell in cells])
        if self._local and not blank and _TWO_WAYS.search("\n".join(cells)):
            for index in (i for i, cell in enumerate(cells) if _TWO_WAYS.fullmatch(cell)):
                numbers[index] = self._either(rows[index], name, cells[index].strip(" '"))
        for index in np.flatnonzero(~((numbers >= 0) & (numbers <= MAX_AMOUNT))).tolist():
            if cells[index].strip() or not blank:
                self._refuse_row(
                    rows[index],
                    f"{name} is {cells[index][:40]!r}. Write a number from 0, such as 1250 or 0.5.",
                )
        return numbers

    def _typed(self, cell: str) -> float:
        """Parse a number, or return NaN."""
        cell = _GROUP_SPACE.sub("", cell.strip().removeprefix("'"))
        if self._local:
            if (mark := _decimal_mark(cell)) and _GROUPED[mark].fullmatch(cell):
                cell = cell.replace("." if mark == "," else ",", "")
            cell = cell.replace(",", ".")
        try:
            return float(cell[:-1]) / 100 if cell.endswith("%") else float(cell)
        except ValueError:
            return np.nan

    def _either(self, row: int, name: str, cell: str) -> float:
        """Read a demand such as 3.250 by the decimal mark of the file's other numbers."""
        whole, decimals = cell[:-4] + cell[-3:], cell.replace(",", ".")
        if len(self._marks) != 1:
            short = decimals.rstrip("0").rstrip(".") if cell.endswith("0") else f"{decimals}0"
            self._refuse_row(
                row, f"{name} is {cell!r}, which can be read two ways. Write {whole} or {short}."
            )
        return float(decimals if cell[-4] in self._marks else whole)

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the numbers give away."""
        marks, commas, all_decimals = set[str](), b"," in self._data, True
        for _, columns in self._blocks(MAX_ROWS):
            cells = {cell for place in self._numeric for cell in columns[place]}
            marks |= set(map(_decimal_mark, cells)) - {""}
            if len(marks) > commas:
                break
            demands = (
                c for p in self._numeric if p not in self._named.values() for c in columns[p]
            )
            all_decimals = all_decimals and all("." in cell for cell in demands)
        # A program writes three decimals throughout, and a semicolon speaks for a decimal comma.
        return marks or ({"."} if all_decimals and self._delimiter != ";" else set())


def _decimal_mark(cell: str) -> str:
    """Return the decimal mark with which a number is written, or "" if it does not tell."""
    if _TWO_WAYS.fullmatch(cell := cell.strip().removeprefix("'")):
        return ""
    grouped = (mark for mark, form in _GROUPED.items() if form.fullmatch(cell))
    return next(grouped, "," if "," in cell else "." if "." in cell else "")


def most_rows(products: int) -> int:
    return min(MAX_ROWS, MAX_DEMANDS // products)


def _encoding(data: bytes) -> str:
    if marked := marked_encoding(data):
        return marked
    try:
        data.decode()
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def _plain(heading: str) -> str:
    return heading.strip().removeprefix("'").casefold()


def _hashes(cells: Sequence[str]) -> np.ndarray:
    """Hash the cells, an empty one to 0. A million labels collide in one file of thirty million."""
    return np.fromiter(map(hash, map(str.strip, cells)), np.int64, len(cells))
