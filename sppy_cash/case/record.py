"""What a fitted case tells of its periods' dates, and of the figures that were guessed."""

import datetime
from collections import Counter
from typing import Any

import numpy as np

from sppy_cash.case.schema import Case
from sppy_cash.words import counted

_YEAR = 364  # days
# From the run-up to Black Friday until Christmas Eve, as month and day.
_RUSH = (11, 15), (12, 24)
# For so many days a rush stays in the forecast's level.
_REMEMBERED = 42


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


def short_history_warning(case: Case) -> str | None:
    """Say what a forecast from under a year of sales cannot know."""
    record = case.history
    if record is None or case.demand.forecast is None:
        return None
    days = (record.start - record.since).days if record.start and record.since else record.days
    if days is None or days >= _YEAR:
        return None
    text = (
        f"The sales cover {counted(days // 7, 'week')}, which is less than a year, so the forecast "
        "cannot know the seasons."
    )
    if starts := period_starts(case, case.periods + 1):
        lately = starts[0] - datetime.timedelta(min(_REMEMBERED, days))
        if _meets_rush(starts[0] + datetime.timedelta(10), starts[-1]):
            return (
                f"{text} The plan runs into Christmas, and foresees neither a rush nor the lull "
                "after it. If you expect them, set demand.forecast.season."
            )
        if _meets_rush(lately, starts[0]):
            return (
                f"{text} The latest sales are those of the Christmas season. If that was a rush, "
                "the plan orders too much: lower demand.forecast.season."
            )
    return text


def _meets_rush(first: datetime.date, last: datetime.date) -> bool:
    rushes = (
        [datetime.date(year, *day) for day in _RUSH] for year in range(first.year, last.year + 1)
    )
    return any(first <= end and start < last for start, end in rushes)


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
