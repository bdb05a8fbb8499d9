"""One of our own tables, read back after a spreadsheet or its owner may have changed it."""

import datetime
import math
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sppy_cash.case.fields import MAX_PERIODS
from sppy_cash.case.schema import Case
from sppy_cash.errors import InputError
from sppy_cash.history.books.days import Periods, as_date, as_number
from sppy_cash.history.files.cells import Column, is_missing, text
from sppy_cash.history.files.dates import rough_days
from sppy_cash.history.files.headings import says_total
from sppy_cash.history.files.numbers import NumberReader
from sppy_cash.history.files.reading import Reading
from sppy_cash.history.files.sheets import open_sheet
from sppy_cash.history.owner.naming import finder
from sppy_cash.history.sales import Catalogue

MAX_ROWS = 1_000_000


class Cells:
    """A table's columns by heading, in lower case and with _ for a space."""

    def __init__(self, path: Path, notes: list[str]) -> None:
        sheet = open_sheet(path, Reading(), notes, rows_needed=False)
        if sheet.row_count > MAX_ROWS:
            raise InputError(f"{path}: has over {MAX_ROWS:,} rows, the limit. Check the file.")
        self.origin, self._separator = sheet.origin, sheet.separator
        self.columns: dict[str, Column] = {}
        for _, column in sorted(sheet.load(range(len(sheet.names))).items()):
            key = re.sub(r"\W+", "_", column.name.lower()).strip("_") or column.name
            if self.columns.setdefault(key, column) is not column and column.filled.any():
                column.refuse("stands twice, or has no heading. Give it a heading of its own.")
        self.rows = np.flatnonzero(np.any([c.filled for c in self.columns.values()], axis=0))
        self._count, self._first_row = len(column.codes), column.first_row

    def drop_total(self, key: str) -> None:
        """Leave out a last row that is headed as a total, and has nothing under `key`."""
        last = self.rows[-1:].tolist()
        if (
            last
            and not self.texts(key)[last[0]]
            and any(says_total(self.texts(own)[last[0]]) for own in self.columns)
        ):
            self.rows, self._count = self.rows[:-1], last[0]
            self.columns = {
                k: replace(c, codes=c.codes[: last[0]]) for k, c in self.columns.items()
            }

    def need(self, *keys: str, cure: str) -> None:
        if missing := [key for key in keys if key not in self.columns]:
            raise InputError(f"{self.origin}: has no column `{missing[0]}`. {cure}")

    def refuse(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.origin}, row {self._first_row + row}: {problem}")

    def texts(self, key: str) -> list[str]:
        """Return a column's cells, less the apostrophe that keeps them text in a spreadsheet."""
        if key not in self.columns:
            return [""] * self._count
        return self.columns[key].each(lambda cell: text(cell).removeprefix("'"), object).tolist()

    def numbers(self, keys: Sequence[str]) -> dict[str, list[float | None]]:
        """Return these columns' figures, with the decimal mark that they share."""
        present = {key: self.columns[key] for key in keys if key in self.columns}
        reader = NumberReader(list(present.values()), None, self._separator, [])
        found: dict[str, list[float | None]] = {key: [None] * self._count for key in keys}
        for key, column in present.items():
            try:
                figures = reader.read(column, column.filled).tolist()
            except InputError as error:
                cure = "Write it without a mark for the thousands."
                raise InputError(re.sub("Give --decimal.*", cure, str(error))) from None
            found[key] = [None if math.isnan(figure) else figure for figure in figures]
        return found

    def dates(
        self, keys: Sequence[str], known: Collection[datetime.date], periods: Periods
    ) -> dict[str, list[datetime.date | None]]:
        """Return these columns' dates. A spreadsheet may have put the day or the month first.

        The first column should hold `known` days, and the others lie whole periods after them.
        """
        present = [self.columns[key] for key in keys if key in self.columns]
        found: dict[str, list[datetime.date | None]] = {key: [None] * self._count for key in keys}
        if not (present and self._count):
            return found
        given = np.array([~column.each(is_missing) for column in present])
        readings = [
            np.array([rough_days(column.values, order)[column.codes] for column in present])
            for order in ("dmy", "mdy")
        ]
        wanted = [as_number(day) for day in known]
        edges = np.concatenate([periods.starting(day).edges(MAX_PERIODS) for day in {*known}])
        # A date that was typed among our own may be any day.
        if not any(re.match(r"\d\d?\D", cell) for cell in self.texts(keys[0])):
            edges = edges[:0]
        scores = [
            (
                -(given & np.isnan(x)).sum(),
                np.isin(x[0], wanted).sum(),
                np.isin([x, x + 1], edges).sum(),
            )
            for x in readings
        ]
        days = readings[scores.index(max(scores))]
        doubtful = given & (readings[0] != readings[1]) & (scores[0] == scores[1])
        problems = (given & np.isnan(days), "is no date"), (doubtful, "can be read in two ways")
        for cells, problem in problems:
            for index, row in np.argwhere(cells)[:1].tolist():
                column = present[index]
                column.refuse(f"{column.cite(row)} {problem}. Write it like 2024-03-31.")
        for key, own in zip((key for key in keys if key in self.columns), days, strict=True):
            found[key] = [None if math.isnan(day) else as_date(day) for day in own.tolist()]
        return found


def product_finder(case: Case) -> Callable[[Any], str]:
    """Return a function from a product's name, code or label to its name, or to empty text."""
    names = list(case.product_names)
    labels, codes = ([getattr(p, key) or "" for p in case.products] for key in ("label", "code"))
    exact, roughly = set(names), finder(Catalogue(names, labels, codes))
    return lambda cell: cell if cell in exact else roughly(cell)
