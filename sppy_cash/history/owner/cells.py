"""Figures as owners type them: "£9.20 ex VAT", "min. 6" and "2 cases"."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sppy_cash.case.fields import YEAR
from sppy_cash.history.files.cells import Column, is_missing, quoted, text
from sppy_cash.history.files.numbers import NumberReader, rough_number
from sppy_cash.history.owner.vocabulary import mentions, plain, says, without

WAITS = ("lead_time", "pay_after")
# Money for a whole order, and so never by the case.
SUMS = ("order_cost", "min_value", "free_over")
MONEY = ("price", "cost", "holding_cost", "salvage", "price_breaks", *SUMS)
COUNTED = ("stock", "min_order", "on_order", "quantity")
# A longer phrase stands before one that it holds, and "30 days end of month" counts days.
DAYS_IN = {
    "in_working_days": 7 / 5,
    "in_fortnights": 14,
    "in_weeks": 7,
    "in_days": 1,
    "in_months": YEAR / 12,
    "in_hours": 1 / 24,
}

_NUMBER = re.compile(r"((?:^-)?(?:\d+(?:[.,]\d+|[ '\u2019]\d{3}(?!\d))*|(?<!\S)[.,]\d+))", re.ASCII)
_HARMLESS = ("currency", "filler", "at_least", "in_cases", "in_dozens", "in_units", "per")


def names_money(written: str) -> bool:
    signs = any(unicodedata.category(letter) == "Sc" for letter in written)
    return signs or mentions(plain(re.sub("[0-9]", " ", written)), "currency")


def is_unknown(cell: Any) -> bool:
    return is_missing(cell) or says(plain(cell), "unknown")


def lines_of(cell: Any) -> str:
    """Return a cell as one line of text, with a semicolon where a line ended."""
    return text(re.sub(r"[;,]?\s*[\r\n]+", "; ", cell.strip()) if isinstance(cell, str) else cell)


def note_cells(column: Column, what: str, examples: Sequence[str], notes: list[str]) -> None:
    """Say in one note `what` was done to some cells of a column, with the first examples."""
    if shown := list(dict.fromkeys(examples)):
        more = f", and {len(shown) - 4:,} more" if len(shown) > 4 else ""
        place = f"{column.origin}, column {quoted(column.name)}"
        notes.append(f"{place}: {what}: {', '.join(shown[:4])}{more}.")


class _Amount(NamedTuple):
    """A cell's bare `figure`, the `size` of the lot that it counts or prices, and any doubt.

    The size is NaN for a case of the product's own `pack`, and None if the cell names no unit.
    """

    figure: Any
    size: float | None = None
    doubt: str = ""


def pieces(cell: Any, key: str) -> tuple[list[str], list[str]]:
    """Return a cell's numbers, and the text before, between and after them."""
    written = unicodedata.normalize("NFKC", text(cell)).lower().replace("\u2212", "-")
    if key in MONEY:
        written = re.sub(r"[\d.,]+ ?%", "", written)  # a rate of tax
    # A number in brackets is a remark, unless it is the size of the case that is priced.
    outside, remark = re.fullmatch(r"([^(]*)(.*)", written).groups()  # type: ignore[union-attr]
    sized = mentions(plain(remark), "in_cases", "per") and not re.search(r"\d[.,]\d", remark)
    if re.search(r"\d", outside) and re.search(r"\d", remark) and not (key in MONEY and sized):
        written = outside
    parts = _NUMBER.split(written)
    return parts[1::2], parts[::2]


def is_range(between: str) -> bool:
    rest = without(plain(between), *DAYS_IN, "currency", "in_units")
    return says(rest, "to") or (not rest and bool(re.search("[-~\u2013\u2014\u301c]", between)))


def _size_in(written: str, *, dutch: bool = False) -> float | None:
    if mentions(written, "in_cases") or (dutch and "dozen" in written.split()):
        return math.nan
    if mentions(written, "in_dozens"):
        return 12
    return 1 if mentions(written, "in_units") else None


def _is_dutch(heading: str) -> bool:
    """Return whether "dozen" means boxes under this heading."""
    core = without(plain(heading), "in_dozens", "filler")
    return says(core, "stock", "min_order", "ordered", "other_stock", language="dutch")


def _amount(cell: Any, key: str, dutch: bool) -> _Amount:
    """Parse a cell. One that cannot be read keeps its text, for `NumberReader` to refuse."""
    if not isinstance(cell, str) or re.fullmatch(r"-?[\d.,]*\d", cell):
        return _Amount(cell)
    said = plain(cell)
    if key == "stock" and says(said, "nothing", "retired"):
        return _Amount(0.0)
    if is_unknown(cell) or (key != "stock" and says(said, "nothing", "never")):
        return _Amount("")
    if key == "stock" and says(said, "uncounted"):
        return _Amount("", doubt="no count, so left out")
    if key in ("pack", "min_order") and says(said, "single"):
        return _Amount(1.0, 1)
    if key == "deposit":
        return _Amount(cell.replace("%", ""), 100 if "%" in cell else None)
    numbers, texts = pieces(cell, key)
    rest = plain(" ".join(texts))
    if numbers and key not in MONEY and names_money(" ".join(texts)):
        return _Amount("", doubt="money and not units, so left out")
    foreign = mentions(rest, "other_measure", *DAYS_IN) or "%" in "".join(texts)
    size = _size_in(rest, dutch=dutch)
    if key in ("min_value", "free_over") and size and numbers and not names_money(cell):
        return _Amount("", doubt="units and not money, so left out")
    times = len(numbers) == 2 and texts[1].strip() in ("x", "*", "\u00d7")
    if key == "pack" and foreign and numbers:
        # 6 x 250 g is a case of 6, and 250 g is what one unit holds.
        doubt = "taken for the units in a case" if times else "no count, so left out"
        return _Amount(numbers[0] if times else "", 1, doubt)
    if key == "pack" and not numbers and size == 12:
        return _Amount(12.0, 1)
    if foreign or not numbers:
        return _Amount(cell)
    if len(numbers) == 2 and is_range(texts[1]) and key != "pack":
        end, which = (0, "lower") if key in ("stock", "price", "salvage") else (1, "upper")
        return _Amount(numbers[end], size, f"a range counts as its {which} end")
    if len(numbers) == 2:
        between = plain(texts[1])
        per = key in MONEY and ("/" in texts[1] or mentions(between, "per"))
        lot = rough_number(numbers[1])
        cased = mentions(between, "in_cases") or (key in MONEY and mentions(rest, "in_cases"))
        if (per or cased or (times and key not in MONEY)) and lot >= 1 and lot % 1 == 0:
            return _Amount(numbers[0], lot)
    if len(numbers) > 1:
        return _Amount(cell)
    if key == "pack":
        size = 12 if size == 12 else 1
    figure = cell if not math.isnan(rough_number(cell)) else numbers[0]
    if mentions(rest, "with_tax"):
        return _Amount(figure, size, "tax is not taken off")
    strange = without(rest, *_HARMLESS) or re.search(r"[<>(]|\d ?\+$", cell)
    return _Amount(figure, size, "only the number is read" if strange and figure != cell else "")


def _heading_size(heading: str, key: str) -> float | None:
    if key == "deposit":
        return 100 if "%" in heading else 1
    said = plain(heading)
    if key in ("pack", "step", "price_breaks", *SUMS):
        return 1
    stated = re.search("[1-9][0-9]*", said)
    if stated and mentions(re.sub("[0-9]", " ", said), "per", "in_cases"):
        return int(stated[0])
    return _size_in(said, dutch=_is_dutch(heading))


class Amounts:
    """Reads the counts and the money of one table, in single units."""

    def __init__(
        self,
        columns: Sequence[tuple[str, Column]],
        decimal: str | None,
        separator: str,
        notes: list[str],
    ) -> None:
        self._parsed = {}
        for key, column in columns:
            dutch = _is_dutch(column.name)
            cells = [_amount(cell, key, dutch) for cell in column.values]
            bare = replace(column, values=[cell.figure for cell in cells])
            self._parsed[id(column)] = key, cells, bare
        bares = [bare for _, _, bare in self._parsed.values()]
        self._numbers, self._notes = NumberReader(bares, decimal, separator, notes), notes

    def read(
        self,
        column: Column,
        rows: np.ndarray,
        packs: np.ndarray,
        unit: Column | None = None,
        counted_like: Column | None = None,
    ) -> np.ndarray:
        """Return the figure in each of `rows`, or NaN. `packs` are the units in each row's case.

        A cell's own unit comes first, then that in the column `unit`, then the heading's.
        """
        key, cells, bare = self._parsed[id(column)]
        figures = np.where(rows, self._numbers.read(bare, rows), np.nan)
        usual = _heading_size(column.name, key)
        if counted_like and not usual:
            usual = _heading_size(counted_like.name, key)
        sizes = np.full(len(rows), usual or 1, dtype=float)
        if unit:
            sizes = np.where(unit.filled, unit.each(_unit_size, float), sizes)
        own = np.array([cell.size or 0 for cell in cells], dtype=float)[column.codes]
        sizes = np.where(own == 0, sizes, own)
        sizes = np.where(np.isnan(sizes), np.where(figures == 0, 1, packs), sizes)
        for row in np.flatnonzero(np.isnan(sizes) & ~np.isnan(figures))[:1]:
            column.refuse(
                f"{column.cite(row)} goes by the case, whose size is not given. Give the units in "
                "a case in a column `pack`."
            )
        figures = figures / sizes if key in (*MONEY, "deposit") else figures * sizes
        remarks: dict[str, list[str]] = {}
        doubted = np.array([bool(cell.doubt) for cell in cells], dtype=bool)[column.codes]
        scaled = (sizes != 1) & ~np.isnan(figures) & (key != "deposit")
        for row in np.flatnonzero(rows & (doubted | scaled)).tolist():
            shown = quoted(column.values[column.codes[row]])
            shown += "" if np.isnan(figures[row]) else f" as {figures[row]:,.6g}"
            doubt = cells[column.codes[row]].doubt or "turned into single units"
            remarks.setdefault(doubt, []).append(shown)
        for doubt, examples in remarks.items():
            note_cells(column, doubt, examples, self._notes)
        return np.array([float(f"{figure:.12g}") for figure in figures.tolist()])


def _unit_size(cell: Any) -> float:
    stated = re.search("[1-9][0-9]*", text(cell))
    size = _size_in(plain(re.sub("[0-9]", " ", text(cell)))) or 1
    return int(stated[0]) if stated and math.isnan(size) else size
