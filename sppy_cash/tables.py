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
_MONTH = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    "|oct(ober)?|nov(ember)?|dec(ember)?"
)
# What Excel would show as something else: 007, a barcode, 1.50, 5%, 12E3, 3-4, MAR1 or true.
_CONVERTED = re.compile(
    r"(?!(0|[1-9]\d{0,10})$)[$£€(]? ?[.,]?\d[\d., ]*(e[+-]?\d+)?[%$£€)]?|true|false"
    r"|(\d+ )?\d{1,4}([-/:]\d{1,4}){1,2}|\d\d?(:\d\d)? [ap]m"
    rf"|\d\d?[-/ ]?({_MONTH})([-/ ]\d{{2,4}})?|({_MONTH})[-/ ]?\d{{1,4}}",
    re.IGNORECASE,
)
_CODE_COLUMNS = ("product", "supplier")


def write_csv(
    table: "pd.DataFrame", path: Path, *, for_excel: bool = False, codes: Sequence[str] = ()
) -> None:
    """Write a table as CSV. `for_excel` adds a byte-order mark.

    Codes such as 007 stay text in the columns `product` and `supplier`, and in those of `codes`.
    """
    safe = table.rename(columns=_as_text)
    for column in safe.select_dtypes(exclude=["number", "bool"]):
        safe[column] = safe[column].map(_as_text)
    for column in {*codes, *safe.columns.intersection(_CODE_COLUMNS)}:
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


def unguarded(cell: str) -> str:
    """Return a cell of a table that people edit, less an apostrophe that only keeps it text."""
    rest = cell.removeprefix("'")
    guarded = rest[:1].isdigit() or rest.startswith(_FORMULA_STARTS) or _CONVERTED.fullmatch(rest)
    return rest if guarded else cell


def _as_code(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _CONVERTED.fullmatch(cell) else cell


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
