"""CSV files in which users' text stays text, also when a spreadsheet opens them."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from sppy_cash.files import replacing

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet runs a cell that starts with one of these. The apostrophe is the escape itself.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def write_csv(table: "pd.DataFrame", path: Path, *, for_excel: bool = False) -> None:
    """Excel reads UTF-8 only after a byte-order mark."""
    safe = table.rename(columns=_as_text)
    for column in safe.select_dtypes(exclude=["number", "bool"]):
        safe[column] = safe[column].map(_as_text)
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


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
