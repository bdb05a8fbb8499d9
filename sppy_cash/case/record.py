"""What a fitted case remembers: its calendar, how its sales were read, and what was guessed."""

import datetime
import re
from collections import Counter
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, field_validator

from sppy_cash.case.fields import Table
from sppy_cash.words import counted

if TYPE_CHECKING:
    from sppy_cash.case.schema import Case


def _as_date(written: Any) -> datetime.date:
    try:
        day = datetime.date.fromisoformat(str(written))
    except ValueError:
        raise ValueError("must be a date such as 2024-03-31") from None
    return day


Day = Annotated[datetime.date, BeforeValidator(_as_date)]


class Record(Table):
    """The `[history]` table. Period 1 begins on `start`, and the sales on `since`."""

    period: str
    start: Day | None = None
    since: Day | None = None
    files: tuple[str, ...] = ()  # of the sales, as they were named to `fit`
    options: dict[str, Any] = Field(default_factory=dict)

    @field_validator("period")
    @classmethod
    def _is_length(cls, period: str) -> str:
        if not re.fullmatch("[1-9][0-9]{0,2}[dwm]", period):
            raise ValueError("must be days, weeks or months, such as 7d, 2w or 1m")
        return period


def period_starts(case: "Case", count: int) -> list[datetime.date] | None:
    """The first days of the first `count` periods, if the case has a calendar."""
    if case.history is None or case.history.start is None:
        return None
    size, unit = int(case.history.period[:-1]), case.history.period[-1]
    start, steps = np.datetime64(case.history.start), np.arange(count) * size
    if unit != "m":
        return (start + steps * (7 if unit == "w" else 1)).tolist()
    months = start.astype("M8[M]") + steps
    into_month = start - start.astype("M8[M]").astype("M8[D]")
    return np.minimum(
        months.astype("M8[D]") + into_month, (months + 1).astype("M8[D]") - 1
    ).tolist()


def still_assumed(case: "Case") -> list[str]:
    """The keys that hold the value that `fit` guessed. A figure that was edited is the owner's."""
    if not case.assumed:
        return []
    tables: dict[str, Any] = dict(case)
    tables |= {f"products.{product.name}": product for product in case.products}
    tables |= {f"suppliers.{supplier.name}": supplier for supplier in case.suppliers}

    def value(key: str) -> Any:
        table, _, field = key.rpartition(".")
        return getattr(tables.get(table), field, None)

    return [key for key, guess in case.assumed.items() if value(key) == guess]


def assumed_in_words(case: "Case") -> list[str]:
    """`still_assumed` for a reader: "the cost of 8 products", "cash.initial"."""
    keys = still_assumed(case)
    rows = [key for key in keys if key.startswith(("products.", "suppliers."))]
    counts = Counter((key.partition(".")[0][:-1], key.rpartition(".")[2]) for key in rows)
    grouped = [f"the {field} of {counted(n, noun)}" for (noun, field), n in counts.items()]
    return grouped + [key for key in keys if not key.startswith(("products.", "suppliers."))]
