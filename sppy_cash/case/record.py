"""What a fitted case tells of its periods' dates, and of the figures that were guessed."""

import datetime
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from sppy_cash.case.schema import Case
from sppy_cash.case.terms import OneOff, closed_days
from sppy_cash.words import counted

_WHOLE_YEAR = 52 * 7  # the fewest days of sales that show every season
# From the run-up to Black Friday until Christmas Eve, as month and day.
_RUSH = (11, 15), (12, 24)
# For so many days a rush stays in the forecast's level.
_REMEMBERED = 42
# A rush with fewer days to go is over before an order could help.
_LAST_ORDERS = 10


def period_starts(case: Case, count: int) -> list[datetime.date] | None:
    """Return the first days of the first `count` periods, if the case has a calendar."""
    return _first_days(case, count).tolist() if case.history and case.history.start else None


def closures(case: Case, count: int) -> np.ndarray:
    """Say by period, for the first `count`, and by supplier whether it takes no order. Dates close
    the periods whose first day, on which the order is placed, is among them."""
    closed, days = np.zeros((count, len(case.suppliers)), bool), _first_days(case, count)
    for index, supplier in enumerate(case.suppliers):
        for closure in supplier.closed or ():
            if isinstance(closure, int):
                closed[closure - 1 : closure, index] = True
            else:
                first, last = np.array(closed_days(closure), "M8[D]")
                closed[:, index] |= (first <= days) & (days <= last)
    return closed


def closed_between_orders(case: Case) -> list[str]:
    """Return the closures that lie within a period of the horizon, and miss its first day."""
    days = _first_days(case, case.periods + 1)
    dated = (x for supplier in case.suppliers for x in supplier.closed or () if isinstance(x, str))
    spans = ((closure, *np.array(closed_days(closure), "M8[D]")) for closure in dated)
    return [x for x, first, last in spans if ((days[:-1] < first) & (last < days[1:])).any()]


def one_offs_by_period(case: Case, count: int) -> list[list[OneOff]]:
    """Return the one-off bills and receipts of each of the first `count` periods."""
    days = _first_days(case, count + 1)
    found: list[list[OneOff]] = [[] for _ in range(count)]
    for each in case.cash.one_off or ():
        period = each.period or int((days <= np.array(each.date, "M8[D]")).sum())
        if 1 <= period <= count:
            found[period - 1].append(each)
    return found


def _first_days(case: Case, count: int) -> np.ndarray:
    if case.history is None or case.history.start is None:
        return np.empty(0, "M8[D]")
    size, unit = int(case.history.period[:-1]), case.history.period[-1]
    start, steps = np.datetime64(case.history.start), np.arange(count) * size
    if unit != "m":
        return start + steps * (7 if unit == "w" else 1)
    months = start.astype("M8[M]") + steps
    into_month = start - start.astype("M8[M]").astype("M8[D]")
    return np.minimum(months.astype("M8[D]") + into_month, (months + 1).astype("M8[D]") - 1)


def short_history_warning(case: Case) -> str | None:
    """Say what a forecast from under a year of sales cannot know."""
    record = case.history
    if record is None or case.demand.forecast is None:
        return None
    days = (record.start - record.since).days if record.start and record.since else record.days
    if days is None or days >= _WHOLE_YEAR:
        return None
    span = counted(days // 7, "week") if days >= 14 else counted(days, "day")
    text = f"The sales cover {span}, under a year, so the forecast cannot know the seasons."
    if not (starts := period_starts(case, case.periods + 1)):
        return text
    if rush := _rush_within(starts[0] - datetime.timedelta(min(_REMEMBERED, days)), starts[0]):
        flag = f"{rush[0]}..{rush[1]}"
        cure = f"fit again with --set-apart {flag}"
        if (starts[0] - rush[0]).days > days - 14:
            cure = "lower the products' levels in demand.forecast"
        if flag not in str(record.options.get("set_apart")):
            text += (
                " The latest are those of the Christmas season. If that was a rush, the plan "
                f"orders too much for the new year: {cure}."
            )
    ahead = _rush_within(starts[0] + datetime.timedelta(_LAST_ORDERS), starts[-1])
    if ahead and set(case.demand.forecast.season) == {1}:
        text += (
            " The plan runs into Christmas, and foresees neither a rush nor the lull after it. If "
            "you expect them, give each period's factor in demand.forecast.season."
        )
    return text


def _rush_within(
    first: datetime.date, stop: datetime.date
) -> tuple[datetime.date, datetime.date] | None:
    """Return the first and last days of a Christmas rush from `first` to the day before `stop`."""
    for year in range(first.year, stop.year + 1):
        start, end = (datetime.date(year, *day) for day in _RUSH)
        if first <= end and start < stop:
            return start, min(end, stop - datetime.timedelta(1))
    return None


def figure_reader(case: Case) -> Callable[[str], Any]:
    """Return a function from a key, such as `products.mug.stock`, to its figure or None."""
    tables: dict[str, Any] = dict(case)
    tables |= {f"products.{product.name}": product for product in case.products}
    tables |= {f"suppliers.{supplier.name}": supplier for supplier in case.suppliers}

    def value(key: str) -> Any:
        table, _, field = key.rpartition(".")
        return getattr(tables.get(table), field, None)

    return value


def still_assumed(case: Case) -> list[str]:
    """Return the keys that still hold `fit`'s guess. A figure that was edited is the owner's."""
    if not case.assumed:
        return []
    value = figure_reader(case)
    return [key for key, guess in case.assumed.items() if value(key) == guess]


def assumed_in_words(case: Case) -> list[str]:
    """Put `still_assumed` in words: "the cost of 8 products", "cash.initial"."""
    keys = still_assumed(case)
    rows = [key for key in keys if key.startswith(("products.", "suppliers."))]
    counts = Counter((key.partition(".")[0][:-1], key.rpartition(".")[2]) for key in rows)
    grouped = [f"the {field} of {counted(n, noun)}" for (noun, field), n in counts.items()]
    return grouped + [key for key in keys if not key.startswith(("products.", "suppliers."))]
