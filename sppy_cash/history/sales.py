"""Every line of a history in one form, whatever the file's layout."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

NO_DAY = -(2**30)


class LineKind(IntEnum):
    """The kind of a line. Its name, in lower case, is a key of `Fit.left_out` and `Fit.account`."""

    SALE = 0
    # Takes back an earlier sale, whichever sign its quantity has.
    RETURN = 1
    UNDATED = 2
    NO_SALE = 3
    CANCELLED = 4
    PRICE_ZERO = 5


@dataclass(frozen=True)
class Catalogue:
    """The products of a file. `labels` and `codes` are empty where they would repeat the name."""

    names: list[str]
    labels: list[str]
    codes: list[str]

    def full_name(self, index: int) -> str:
        label = self.labels[index]
        return f"{self.names[index]} ({label})" if label else self.names[index]


@dataclass(frozen=True)
class Lines:
    """Line `i` is `quantity[i]` of `product[i]` on `day[i]`, at `price[i]` or NaN.

    Lines of one order share a number in `order`, which is -1 where the file has none. A line that
    is `sold_out` is only a floor on demand. `cancelled_on` is `NO_DAY` unless the file gives it.
    """

    product: np.ndarray
    day: np.ndarray
    quantity: np.ndarray
    price: np.ndarray
    kind: np.ndarray
    order: np.ndarray
    sold_out: np.ndarray
    cancelled_on: np.ndarray

    def only(self, rows: np.ndarray) -> "Lines":
        return Lines(**{name: column[rows] for name, column in vars(self).items()})

    @property
    def sold(self) -> np.ndarray:
        return (self.kind == LineKind.SALE) & (self.quantity > 0)


def plain_lines(
    product: np.ndarray,
    day: np.ndarray,
    quantity: np.ndarray,
    price: np.ndarray,
    order: np.ndarray | None = None,
    sold_out: np.ndarray | None = None,
) -> Lines:
    """Build lines of sales, and of returns for negative quantities. A NaN `day` is undated."""
    undated = np.isnan(day)
    kind = np.where(quantity < 0, np.int8(LineKind.RETURN), np.int8(LineKind.SALE))
    kind[undated] = LineKind.UNDATED
    return Lines(
        product=product.astype(np.int32),
        day=np.where(undated, NO_DAY, day).astype(np.int32),
        quantity=quantity,
        price=price,
        kind=kind,
        order=np.full(len(day), -1) if order is None else order,
        sold_out=np.zeros(len(day), bool) if sold_out is None else sold_out,
        cancelled_on=np.full(len(day), NO_DAY, np.int32),
    )


@dataclass(frozen=True)
class Sales:
    """The lines of a history, and how they were read.

    `days` are the distinct days that the file speaks of, which are made up where it only numbers
    its periods. `left_out` counts rows by reason. `platforms` are the layouts that were recognised.
    """

    origin: str
    catalogue: Catalogue
    lines: Lines
    days: np.ndarray
    dated: bool
    date_order: str | None
    layout: str
    columns: dict[str, str]
    left_out: dict[str, int]
    headings: list[str]
    currency: str | None = None
    platforms: tuple[str, ...] = ()

    def before(self, day: int) -> "Sales":
        """Return the sales as known before `day`, when an order cancelled later still counted."""
        lines = self.lines.only(self.lines.day < day)
        open_then = (lines.cancelled_on >= day) & (lines.kind == LineKind.CANCELLED)
        negative = lines.quantity[open_then] < 0
        lines.kind[open_then] = np.where(negative, LineKind.RETURN, LineKind.SALE)
        return replace(self, lines=lines, days=self.days[self.days < day])

    def earlier(self, days: int) -> "Sales":
        if not days:
            return self
        lines = replace(
            self.lines, day=self.lines.day - days, cancelled_on=self.lines.cancelled_on - days
        )
        return replace(self, lines=lines, days=self.days - days)

    def by_product(self, amounts: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        total = np.bincount(self.lines.product[rows], amounts[rows], len(self.catalogue.names))
        return total.astype(float)
