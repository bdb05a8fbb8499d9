"""The sales of a case's products since its last update."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sppy_cash.case.schema import Case
from sppy_cash.history.books.days import as_number
from sppy_cash.history.past import History
from sppy_cash.history.sales import LineKind


@dataclass(frozen=True)
class Takings:
    """Lines of sales, with the product's place in the case. A return is below 0."""

    product: np.ndarray
    day: np.ndarray
    units: np.ndarray
    money: np.ndarray  # before the platform's fee

    def only(self, rows: np.ndarray) -> "Takings":
        return Takings(*(column[rows] for column in vars(self).values()))

    def between(self, first: datetime.date, stop: datetime.date) -> "Takings":
        return self.only((self.day >= as_number(first)) & (self.day < as_number(stop)))

    def by_product(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the units and the money of each of the case's products."""
        units, money = (np.bincount(self.product, x, count) + 0.0 for x in (self.units, self.money))
        return units, money


def takings_since(case: Case, history: History, start: datetime.date) -> Takings:
    """Return the sales from `start` on, with any that the last export lacked of the day before."""
    first = _last_slot(history, as_number(start))
    every = _takings(case, history, first)
    late, found = (
        every.only(every.day < as_number(start)),
        every.only(every.day >= as_number(start)),
    )
    counted = case.books.last_sales if case.books else None
    if counted is None or history.sales.days[0] > first:
        return found
    units, money = late.only(late.units > 0).by_product(len(case.products))
    more = units - _in_order(counted, case.product_names)
    (places,) = np.nonzero(np.abs(more) > 1e-6)
    prices = np.divide(money, units, np.array([p.price for p in case.products]), where=units > 0)
    extra = places, np.full(len(places), as_number(start)), more[places], (more * prices)[places]
    return Takings(*map(np.append, vars(found).values(), extra))


def last_sales(case: Case, history: History) -> dict[str, float]:
    """Return the units sold on the history's last day, or in its last week if it has totals."""
    found = _takings(case, history, _last_slot(history, history.calendar.end))
    units = found.only(found.units > 0).by_product(len(case.products))[0].round(6).tolist()
    return {name: sold for name, sold in zip(case.product_names, units, strict=True) if sold}


def _last_slot(history: History, end: int) -> int:
    return int(history.calendar.spacing.after(end, np.array(-1)))


def _in_order(units: Mapping[str, float], names: Sequence[str]) -> np.ndarray:
    return np.array([units.get(name, 0.0) for name in names])


def _takings(case: Case, history: History, first: int) -> Takings:
    lines = history.sales.lines
    lines = lines.only((lines.day >= first) & (lines.sold | (lines.kind == LineKind.RETURN)))
    place = pd.Index(case.product_names).get_indexer(history.sales.catalogue.names)[lines.product]
    lines, place = lines.only(place >= 0), place[place >= 0]
    units = np.where(lines.sold, 1, -1) * np.abs(lines.quantity) / (history.review_rate or 1)
    # What buyers paid is nearer the payout than the list price is.
    usual = np.array([product.price for product in case.products])[place]
    return Takings(place, lines.day, units, units * np.where(lines.price > 0, lines.price, usual))
