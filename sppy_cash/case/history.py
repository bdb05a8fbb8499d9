"""The `history` table of a fitted case: its calendar, and how its sales were read."""

import datetime
import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from sppy_cash.case.fields import Table


def _as_date(written: Any) -> datetime.date:
    try:
        return datetime.date.fromisoformat(str(written))
    except ValueError:
        raise ValueError("must be a date such as 2024-03-31") from None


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
