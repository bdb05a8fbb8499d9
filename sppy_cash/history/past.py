"""A history that is read once, and can then be cut at any period and tabulated again."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sppy_cash.errors import InputError
from sppy_cash.history.accidents.overrules import Overrules, read_overrules
from sppy_cash.history.exports.parts import read_sales
from sppy_cash.history.exports.services import is_service
from sppy_cash.history.files.cells import listed, quoted, text
from sppy_cash.history.files.reading import Reading, parse_reading
from sppy_cash.history.files.sheets import Source
from sppy_cash.history.periods import USUAL_LENGTH, Calendar, lay_out, parse_length
from sppy_cash.history.products import product_key, spellings
from sppy_cash.history.sales import Sales
from sppy_cash.history.table import SalesTable, tabulate


@dataclass(frozen=True)
class History:
    """Sales with their calendar, and the options that they were read with.

    `standing` is, for each product, `ignored`, `not_goods`, `kept`, `absent` or empty text.
    """

    title: str
    sales: Sales
    calendar: Calendar
    standing: np.ndarray
    reading: Reading
    review_rate: float | None
    notes: tuple[str, ...]
    overrules: Overrules

    def before(self, periods: int) -> "History":
        """Return the history of the first `periods` periods, as it was known at their end."""
        edges = self.calendar.edges[: periods + 1]
        calendar = replace(self.calendar, edges=edges, end=int(edges[-1]))
        return replace(self, sales=self.sales.before(calendar.end), calendar=calendar)

    def table(
        self, own_prices: Mapping[str, float] | None = None, empty: Collection[str] = ()
    ) -> SalesTable:
        """Return the sales by period. The `empty` products are sold out since their last sale."""
        rate = self.review_rate or 1.0
        return tabulate(
            self.sales, self.calendar, self.standing, own_prices or {}, rate, empty, self.overrules
        )


def read_history(
    sources: Source | Sequence[Source],
    *,
    period: str | None = None,
    review_rate: float | None = None,
    review_lag: str = "0d",
    reading: Mapping[str, Any] | None = None,
) -> History:
    """Read sales files into a history. The arguments are those of `fit`."""
    length = None if period is None else parse_length(period, "--period")
    lag = round(parse_length(review_lag, "--review-lag", least=0).days)
    _check_reviews(review_rate, lag)
    how, notes = parse_reading(reading), list[str]()
    parts: list[Any] = list(sources) if isinstance(sources, list | tuple) else [sources]
    sales = read_sales(parts, how, length or USUAL_LENGTH, reviews=bool(review_rate), notes=notes)
    sales = sales.earlier(lag)
    standing = _standing(sales, how, notes)
    calendar = lay_out(sales.days, length, sales.origin)
    overrules = read_overrules(how, sales, calendar, notes)
    named = not isinstance(parts[0], pd.DataFrame)
    return History(
        title=(named and text(Path(parts[0]).stem)[:200]) or "Shop",
        sales=sales,
        calendar=calendar,
        standing=standing,
        reading=how,
        review_rate=review_rate,
        notes=tuple(notes),
        overrules=overrules,
    )


def _check_reviews(review_rate: float | None, lag: int) -> None:
    if review_rate is None:
        if lag:
            raise InputError("--review-lag: applies to reviews only. Give --review-rate as well.")
    elif not (isinstance(review_rate, int | float) and 1e-4 <= review_rate <= 1):
        raise InputError(f"--review-rate {review_rate}: give a share from 0.0001 to 1, as in 0.1.")


def _standing(sales: Sales, reading: Reading, notes: list[str]) -> np.ndarray:
    catalogue = sales.catalogue
    standing = np.full(len(catalogue.names), "", dtype=object)
    standing[list(map(is_service, catalogue.names, catalogue.labels))] = "not_goods"
    places = spellings(catalogue) if reading.keep or reading.ignore else {}
    for name in reading.keep:
        if product_key(name) in places:
            standing[places[product_key(name)]] = "kept"
        elif name == "all":
            standing[standing == ""] = "kept"
        else:
            raise InputError(
                f"{sales.origin}: has no product {quoted(name)} to --keep. Check its spelling."
            )
    for name in reading.ignore:
        if product_key(name) in places:
            standing[places[product_key(name)]] = "ignored"
        elif product_key(name) not in map(product_key, sales.headings):
            raise InputError(
                f"{sales.origin}: has no column or product {quoted(name)} to --ignore. Check its "
                "spelling."
            )
    if services := np.flatnonzero(standing == "not_goods").tolist():
        notes.append(
            "Left out as postage, fees, tips, discounts or gift cards: "
            f"{listed(map(catalogue.full_name, services), 12)}. Give --keep NAME for any that "
            "you keep in stock."
        )
    return standing
