"""The `demand.forecast` table of a case, and its checks."""

from typing import Annotated

from pydantic import Field

from sppy_cash.case.fields import MAX_PERIODS, Amount, Share, Table, refuse
from sppy_cash.case.messages import suggestion

Factors = Annotated[
    tuple[Annotated[float, Field(strict=True, ge=0, le=1000)], ...],
    Field(min_length=1, max_length=MAX_PERIODS),
]


class ProductForecast(Table):
    level: Amount  # units a period now, before any season
    settles: Amount | None = None  # where the level is heading, by half of the way each period
    spread: float = Field(strict=True, ge=0, le=30)  # a period's standard deviation over its mean
    smoothing: float = Field(default=0.0, strict=True, ge=0, le=0.9)  # how much of a surprise lasts


class Forecast(Table):
    shared: Share = 0.0  # the correlation between two products' normal scores
    # The standard deviation of a lasting change that all levels share, in each period.
    drift: float = Field(default=0.0, strict=True, ge=0, le=0.5)
    season: Factors = (1.0,)  # by period, repeated
    products: dict[str, ProductForecast]
    seasons: dict[str, Factors] = Field(default_factory=dict)  # a product's own, on top of `season`
    promotions: dict[str, Factors] = Field(default_factory=dict)  # by period, and 1 after the last
    # The latest sales, oldest first, for charts only.
    history: dict[str, tuple[Amount, ...]] = Field(default_factory=dict)


def check_forecast(forecast: Forecast, names: tuple[str, ...]) -> None:
    known = set(names)
    for table in ("products", "seasons", "promotions", "history"):
        for name in getattr(forecast, table):
            if name not in known:
                refuse(
                    f"demand.forecast.{table}.{name}", f"no such product. {suggestion(name, names)}"
                )
    for name in names:
        if name not in forecast.products:
            refuse(
                "demand.forecast.products",
                f"{name!r} is missing. Give it a line such as {{ level = 20, spread = 0.5 }}.",
            )
