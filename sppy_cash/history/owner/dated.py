"""Closures and one-off sums keep their days when an update moves the start of the plan."""

import datetime
from collections.abc import Iterator
from typing import Any

from sppy_cash.case.record import period_starts
from sppy_cash.case.schema import Case
from sppy_cash.history.past import History
from sppy_cash.history.periods import iso

_DAY = datetime.timedelta(1)


def keep_days(tables: dict[str, Any], old: Case, history: History) -> None:
    """Turn the periods of the `old` case into dates, or count them anew if it has no dates."""
    suppliers = [supplier for supplier in tables["suppliers"] if supplier.get("closed")]
    sums = [own for own in tables["cash"].get("one_off", ()) if "period" in own]
    periods = [own for each in suppliers for own in each["closed"] if isinstance(own, int)]
    periods += [own["period"] for own in sums]
    if not (periods and old.history):
        return
    starts = period_starts(old, max(periods) + 1)
    if starts and history.sales.dated and str(starts[0]) != iso(history.calendar.end):
        for supplier in suppliers:
            supplier["closed"] = list(_as_dates(supplier["closed"], starts))
        for own in sums:
            # It falls due at the period's close.
            own["date"] = str(starts[own.pop("period")] - _DAY)
    elif old.history.days and not history.sales.dated:
        days = history.calendar.end - history.sales.days[0] - old.history.days
        # Rounded on both counts, so that half periods add up from one update to the next.
        length = history.calendar.length.days
        passed = int((old.history.days + days) // length - old.history.days // length)
        passed = max(round(days / length) if history.calendar.length.monthly else passed, 0)
        for supplier in suppliers:
            supplier["closed"] = [own - passed for own in supplier["closed"] if own > passed]
        if sums:
            ahead = [own for own in sums if own["period"] > passed]
            tables["cash"]["one_off"] = [own | {"period": own["period"] - passed} for own in ahead]


def _as_dates(closures: list[int | str], starts: list[datetime.date]) -> Iterator[str]:
    """Yield the closures with each run of periods as the range of its days."""
    for own in dict.fromkeys(closures):
        if isinstance(own, str):
            yield own
        elif own - 1 not in closures:
            last = own
            while last + 1 in closures:
                last += 1
            yield f"{starts[own - 1]}..{starts[last] - _DAY}"
