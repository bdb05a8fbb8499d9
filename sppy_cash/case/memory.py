"""The `books` table of a case: what `fit --update` and `place` remember from week to week."""

from pydantic import Field

from sppy_cash.case.fields import Amount, Table
from sppy_cash.case.terms import Day, Signed


class Balance(Table):
    """One opening figure, such as the cash, a product's stock, or a list of bills by period."""

    # As it was last written. If the case has another figure, its owner has given that anew.
    value: Signed | tuple[Signed, ...]
    # When the owner last gave it. A list that was given holds the orders placed before then.
    since: Day | None = None
    given: Signed | None = None  # a single figure, as it was given then
    # What the file of placed orders has added since, so that a change to that file can be followed.
    placed: Signed = 0.0
    # Of a list: the amounts by day, without those of the placed orders, and then those.
    due: dict[Day, Signed] = Field(default_factory=dict)
    ordered: dict[Day, Signed] = Field(default_factory=dict)


class GivenList(Table):
    """A list by period as the owner gave it. Its first period began on the day `since`."""

    since: Day
    values: tuple[Amount, ...]


class LastPlan(Table):
    """What the plan behind a placed order expected, and what has happened since."""

    date: Day
    # Of the period after: the order by product, and the cash and the loan that it begins with.
    orders: dict[str, Amount] | None = None
    cash: Signed | None = None
    loan: Amount = 0.0
    # By product: the units sold since then, and those that were forecast.
    sales: dict[str, tuple[Signed, Amount]] = Field(default_factory=dict)
    # The coming period's forecast before the last update and after it, where it has moved.
    forecasts: dict[str, tuple[Amount, Amount]] = Field(default_factory=dict)
    events: dict[str, tuple[str, ...]] = Field(default_factory=dict)  # by product, in words


class Books(Table):
    placed: Day | None = None  # the day of the latest order
    # A checksum of each season that `fit` wrote. Any other season is the owner's.
    fitted_seasons: str | None = None
    forecast_review: str | None = None
    # The sales of the last day before period 1, which the next export may add to.
    last_sales: dict[str, Amount] | None = None
    balances: dict[str, Balance] = Field(default_factory=dict)  # by key of the case
    lists: dict[str, GivenList] = Field(default_factory=dict)  # likewise
    plans: tuple[LastPlan, ...] = Field(default=(), max_length=2)  # the latest first
