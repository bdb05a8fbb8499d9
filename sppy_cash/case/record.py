"""What a fitted case tells of its periods' dates, and of the figures that were guessed."""

import datetime
from collections import Counter
from typing import Any

import numpy as np

from sppy_cash.case.schema import Case
from sppy_cash.words import counted


def period_starts(case: Case, count: int) -> list[datetime.date] | None:
    """Return the first days of the first `count` periods, if the case has a calendar."""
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


def still_assumed(case: Case) -> list[str]:
    """Return the keys that still hold `fit`'s guess. A figure that was edited is the owner's."""
    if not case.assumed:
        return []
    tables: dict[str, Any] = dict(case)
    tables |= {f"products.{product.name}": product for product in case.products}
    tables |= {f"suppliers.{supplier.name}": supplier for supplier in case.suppliers}

    def value(key: str) -> Any:
        table, _, field = key.rpartition(".")
        return getattr(tables.get(table), field, None)

    return [key for key, guess in case.assumed.items() if value(key) == guess]


def assumed_in_words(case: Case) -> list[str]:
    """Put `still_assumed` in words: "the cost of 8 products", "cash.initial"."""
    keys = still_assumed(case)
    rows = [key for key in keys if key.startswith(("products.", "suppliers."))]
    counts = Counter((key.partition(".")[0][:-1], key.rpartition(".")[2]) for key in rows)
    grouped = [f"the {field} of {counted(n, noun)}" for (noun, field), n in counts.items()]
    return grouped + [key for key in keys if not key.startswith(("products.", "suppliers."))]
