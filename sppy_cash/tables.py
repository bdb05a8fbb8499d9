"""CSV files in which users' text stays text, also when a spreadsheet opens them."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sppy_cash.files import replacing

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet runs a cell that starts with one of these. The apostrophe is the escape itself.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")
# What Excel would show as something else: 007, a barcode, 1.50, 12E3, 3-4, MAR1 or true.
_CONVERTED = re.compile(
    r"0\d+|\d{12,}|\d+\.\d*0|[\d.]+e[+-]?\d+|\d{1,4}([-/:]\d{1,4}){1,2}|true|false"
    r"|(\d\d?[- ]?)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?(2)|[- ]?\d{1,4})",
    re.IGNORECASE,
)


def write_csv(
    table: "pd.DataFrame", path: Path, *, for_excel: bool = False, codes: Sequence[str] = ()
) -> None:
    """Write a table as CSV. `for_excel` adds a byte-order mark, and `codes` columns stay text."""
    safe = table.rename(columns=_as_text)
    for column in safe.select_dtypes(exclude=["number", "bool"]):
        safe[column] = safe[column].map(_as_text)
    for column in codes:
        safe[column] = safe[column].map(_as_code)
    for column in safe.select_dtypes("float"):
        safe[column] += 0.0  # turns -0.0 into 0.0
    with replacing(path) as scratch:
        encoding = "utf-8-sig" if for_excel else "utf-8"
        safe.to_csv(scratch, index=False, lineterminator="\n", encoding=encoding)


def read_csv(path: Path, kinds: dict[str, str]) -> "pd.DataFrame":
    """Read what `write_csv` wrote, with the columns of `kinds` as these pandas types."""
    import pandas as pd

    table = pd.read_csv(path, dtype=kinds, keep_default_na=False, na_values=[""])
    for column, kind in kinds.items():
        if kind == "str":
            table[column] = table[column].str.removeprefix("'")
    return table


def _as_code(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _CONVERTED.fullmatch(cell) else cell


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
