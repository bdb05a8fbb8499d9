"""A table's columns, each held as its distinct values, so that a value is parsed only once."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from sppy_cash.errors import InputError

LONGEST_NAME = 200

_INVISIBLE = re.compile("[\x00-\x1f\x7f-\x9f\u200b\ufeff\ud800-\udfff]")
_MISSING = re.compile(
    r"|[-\u2013\u2014?]+|n/?a|nan|nat|null|none|#(n/a|nv|[a-z][\w/]*[!?])", re.IGNORECASE
)


def text(cell: Any) -> str:
    """Return a cell as one line of text. A spreadsheet's 22086.0 is the code 22086."""
    if isinstance(cell, float):
        return "" if cell != cell else f"{cell:.15g}"
    if isinstance(cell, datetime.date):
        return cell.isoformat()[:10]
    line = "" if cell is None else _INVISIBLE.sub(" ", str(cell))
    return " ".join(unicodedata.normalize("NFC", line).split())


def is_missing(cell: Any) -> bool:
    """Return whether a cell is blank, or one of the usual ways to write that there is no value."""
    return _MISSING.fullmatch(text(cell)) is not None


def quoted(cell: Any) -> str:
    """Quote a cell for a message. No product's name is cut, since two may differ anywhere."""
    shown = text(cell)
    return repr(shown if len(shown) <= LONGEST_NAME else shown[: LONGEST_NAME - 3] + "...")


def listed(names: Iterable[Any], most: int = 6) -> str:
    """Quote the first few names for a message, and count the rest."""
    every = list(names)
    more = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(quoted(name) for name in every[:most]) + more


def first_few(phrases: Sequence[str], most: int = 6) -> str:
    """Join the first few phrases for a message, and count the rest."""
    more = f"; and {len(phrases) - most:,} more" if len(phrases) > most else ""
    return "; ".join(phrases[:most]) + more


@dataclass(frozen=True)
class Column:
    """Row `i` holds `values[codes[i]]`, and a spreadsheet shows it as row `first_row + i`.

    With `across`, the cells are the names in a header instead.
    """

    name: str
    codes: np.ndarray
    values: Sequence[Any]
    origin: str = ""
    first_row: int = 1
    across: bool = False

    def each(self, parse: Callable[[Any], Any], kind: type = bool) -> np.ndarray:
        """Return `parse(cell)` for every row."""
        return np.array([parse(value) for value in self.values], dtype=kind)[self.codes]

    @cached_property
    def filled(self) -> np.ndarray:
        written = [not isinstance(cell, str) or cell.strip() != "" for cell in self.values]
        return np.array(written, dtype=bool)[self.codes]

    def row_of(self, value: int) -> int:
        return int(np.argmax(self.codes == value))

    def cite(self, row: int) -> str:
        cell = quoted(self.values[self.codes[row]])
        return cell if self.across else f"{cell} in row {self.first_row + row}"

    def refuse(self, problem: str, kind: type[InputError] = InputError) -> NoReturn:
        place = "header" if self.across else f"column {quoted(self.name)}"
        raise kind(f"{self.origin}, {place}: {problem}")


def distinct(cells: Any) -> tuple[np.ndarray, list[Any]]:
    """Return the codes and distinct values of an array or series. Missing cells become ""."""
    try:
        codes, values = pd.factorize(cells)
    except (TypeError, UnicodeError):
        codes, values = pd.factorize(np.array([text(cell) for cell in cells], dtype=object))
    found = values.tolist()
    if (codes < 0).any():
        codes = np.where(codes < 0, len(found), codes)
        found.append("")
    return codes.astype(np.int32), found


def among(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return `np.isin` by hashing, which is much faster for a million scattered numbers."""
    return pd.Index(values).isin(others)
