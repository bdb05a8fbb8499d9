"""Numbers as people write them: 1,234.5 and 1.234,5 and (12) and 2.55 EUR."""

import math
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from functools import lru_cache
from typing import Any

import numpy as np

from sppy_cash.history.files.cells import Column, is_missing, text
from sppy_cash.history.files.vocabulary import usual_decimal

MAX_NUMBER = 1e12

# Only units that do not scale the figure: "2 dozen" and "3k" must not pass as 2 and 3.
_UNITS = re.compile(
    r"(?:us|au|ca|nz|hk|r)?\$|[£€¥₹₩₽₺₪฿₫₱元円个件個点원]|บาท|ชิ้น|(?<=\d) ?đ"
    r"|(?<![a-z])(?:usd|eur|gbp|cad|aud|chf|jpy|cny|rmb|inr|sek|nok|dkk|pln|czk|brl|mxn|idr|vnd|thb"
    r"|myr|php|sgd|rp|rm|kr|zł|rs|pcs?|pieces?|units?|items?|ea|each|stk|kg)(?![a-z])\.?"
)
_NO_CENTS = re.compile("rp|idr|vnd|[₫đ]", re.IGNORECASE)
_GROUP_SPACE = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_FORMS = [
    re.compile(
        rf"(?:\d+|[1-9]\d{{0,2}}(?:(?:{group}\d\d)*{group}\d{{3}})+|(?={mark}\d))"
        rf"(?:{mark}\d*)?(?:e[+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in ((r"\.", ","), (",", r"\."))
]
_MARKS = ("point", "comma")


@lru_cache(maxsize=2**14, typed=True)
def _readings(cell: Any) -> tuple[float, float]:
    """Return the cell's value with a decimal point and with a decimal comma, or NaN for either."""
    if isinstance(cell, float | Decimal):
        return float(cell), float(cell)
    figure = unicodedata.normalize("NFKC", text(cell)).lower().replace("\u2212", "-")
    figure = _GROUP_SPACE.sub("", _UNITS.sub("", figure)).strip().lstrip("'+")
    negative = figure[:1] == "-" or figure[-1:] == "-" or figure[:1] + figure[-1:] == "()"
    if negative:
        figure = figure.strip("-() ")
    sign = -1.0 if negative else 1.0
    point, comma = (form.fullmatch(figure) for form in _FORMS)
    return (
        sign * float(figure.replace(",", "")) if point else math.nan,
        sign * float(figure.replace(".", "").replace(",", ".")) if comma else math.nan,
    )


def rough_number(cell: Any) -> float:
    """Return the cell's value under either decimal mark, or NaN, to tell what a column holds."""
    point, comma = _readings(cell if isinstance(cell, str | float | int) else text(cell))
    return comma if math.isnan(point) else point


class NumberReader:
    """Reads the numbers of one table, with the decimal mark that its `columns` give away."""

    def __init__(
        self, columns: Sequence[Column], decimal: str | None, separator: str, notes: list[str]
    ) -> None:
        self._both = {
            id(column): np.array([_readings(cell) for cell in column.values]).reshape(-1, 2)
            for column in columns
        }
        self._decimal, self._separator, self._notes = decimal, separator, notes
        every = np.concatenate([np.empty((0, 2)), *self._both.values()])
        self._table_marks = _marks_shown(every)
        whole = every[every[:, 0] == every[:, 1], 0]
        # Whole numbers that stop at 999 beside 1.234: the point is there for the thousands.
        self._grouped = len(whole) > 0 and bool(np.abs(whole).max() < 1000)

    def readable(self, column: Column) -> np.ndarray:
        """Mark the rows that hold a number."""
        return ~np.isnan(self._both[id(column)]).all(axis=1)[column.codes]

    def read(self, column: Column, rows: np.ndarray) -> np.ndarray:
        """Return each row's number, or NaN. Within `rows`, refuse text that is no number."""
        both = self._both[id(column)]
        values = both[:, self._mark(column, both)]
        needed = np.bincount(column.codes[rows], minlength=len(values)) > 0
        for index in np.flatnonzero(needed & ~(np.abs(values) <= MAX_NUMBER)).tolist():
            if not is_missing(column.values[index]):
                place = column.cite(int(np.argmax(rows & (column.codes == index))))
                if not np.isnan(values[index]):
                    column.refuse(f"{place} is above the limit of {MAX_NUMBER:g}. Mend the cell.")
                if not np.isnan(both[index]).all():
                    column.refuse(f"{place} has another decimal mark than the rest. Mend the cell.")
                column.refuse(f"{place} is not a number. Mend the cell, or clear it.")
        return np.where(np.abs(values) <= MAX_NUMBER, values, np.nan)[column.codes]

    def _mark(self, column: Column, both: np.ndarray) -> int:
        if self._decimal:
            return _MARKS.index(self._decimal)
        for shown in (_marks_shown(both), self._table_marks):
            if shown.any():
                return int(shown.argmax())
        ambiguous = np.flatnonzero(np.abs(both[:, 0]) != np.abs(both[:, 1]))
        ambiguous = ambiguous[~np.isnan(both[ambiguous, 0])]
        # Rupiah and dong have no cents, so their 18.000 is eighteen thousand in any file.
        local = len(ambiguous) and (
            usual_decimal(column.name) or _NO_CENTS.search(text(column.values[ambiguous[0]]))
        )
        if not len(ambiguous) or (self._separator == "," and not local):
            return 0
        place = column.cite(column.row_of(ambiguous[0]))
        if not (self._grouped or local):
            column.refuse(f"{place} can be read two ways. Give --decimal point or --decimal comma.")
        mark = int(np.abs(both[ambiguous[0]]).argmax())
        self._decimal = _MARKS[mark]
        self._notes.append(
            f"{place} is read as {both[ambiguous[0], mark]:.0f}. If that is wrong, give "
            f"--decimal {_MARKS[1 - mark]}."
        )
        return mark


def _marks_shown(both: np.ndarray) -> np.ndarray:
    """Count the values that can be read only with a decimal point, and only with a comma."""
    readable = ~np.isnan(both)
    return (readable & ~readable[:, ::-1]).sum(axis=0)
