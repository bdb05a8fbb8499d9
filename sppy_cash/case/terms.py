"""The values of a case that have a form of their own: dates, closures, breaks and substitutes."""

import datetime
import re
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from sppy_cash.case.fields import MAX_AMOUNT, MAX_PERIODS, Name, Price, Share, Table

MAX_BREAKS = 20
# A period may lie past the horizon, so that the case still holds with a longer one.
_LAST_PERIOD = 10 * MAX_PERIODS

Signed = Annotated[float, Field(strict=True, ge=-MAX_AMOUNT, le=MAX_AMOUNT)]


def _as_date(written: Any) -> datetime.date:
    try:
        return datetime.date.fromisoformat(str(written))
    except ValueError:
        raise ValueError("must be a date such as 2024-03-31") from None


Day = Annotated[datetime.date, BeforeValidator(_as_date)]


def closed_days(closure: str) -> tuple[datetime.date, datetime.date]:
    """Return the first and the last day of a date, or of a range such as 2025-01-25..2025-02-10."""
    first, dots, last = closure.partition("..")
    return _as_date(first.strip()), _as_date((last if dots else first).strip())


def _as_closure(written: Any) -> int | str:
    if re.fullmatch("[0-9]{1,4}", str(written)) and 1 <= int(written) <= _LAST_PERIOD:
        return int(written)
    try:
        first, last = closed_days(str(written))
    except ValueError:
        raise ValueError(
            'must be a period from 1, a date, or a range such as "2025-01-25..2025-02-10", '
            f"not {written!r:.40}"
        ) from None
    if last < first:
        raise ValueError(f'ends before it begins. Write "{last}..{first}"')
    return str(first) if first == last else f"{first}..{last}"


Closure = Annotated[int | str, BeforeValidator(_as_closure)]


class OneOff(Table):
    """Money that is received, or paid if it is below 0, at the close of one period."""

    amount: Signed
    date: Day | None = None
    period: int | None = Field(default=None, strict=True, ge=1, le=_LAST_PERIOD)
    name: Name | None = None

    @model_validator(mode="after")
    def _has_one_time(self) -> Self:
        if (self.date is None) == (self.period is None):
            raise ValueError("give either its date or its period")
        return self


def _as_pairs(written: Any) -> Any:
    rows = written if isinstance(written, list | tuple) else [None]
    if not all(isinstance(row, list | tuple) and len(row) == 2 for row in rows):
        raise ValueError("must be pairs of a quantity and a cost, as in [[100, 4.2], [500, 3.9]]")
    return written


def _in_order(breaks: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    for (units, cost), (more_units, next_cost) in pairwise(breaks):
        if more_units <= units:
            raise ValueError(
                f"the quantities must rise, but {more_units:g} follows {units:g}. List each "
                "quantity once, the smallest first"
            )
        if next_cost >= cost:
            raise ValueError(
                f"the costs must fall, but {more_units:g} units cost {next_cost:g} each and "
                f"{units:g} cost {cost:g}. Mend that cost, or leave the break out"
            )
    return breaks


PriceBreaks = Annotated[
    tuple[tuple[Price, Price], ...],
    Field(max_length=MAX_BREAKS),
    BeforeValidator(_as_pairs),
    AfterValidator(_in_order),
]


def _within_one(shares: dict[str, float]) -> dict[str, float]:
    if (total := sum(shares.values())) > 1 + 1e-9:
        raise ValueError(
            f"the shares sum to {total:.10g}, and a buyer tries one other product at most. Lower "
            "them to a sum of 1 or less"
        )
    return shares


Substitutes = Annotated[dict[str, Share], AfterValidator(_within_one)]
