"""Which layout a sheet has and which column plays which part, by names and by contents."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from sppy_cash.errors import InputError
from sppy_cash.history import headings
from sppy_cash.history.cells import is_missing, listed, quoted, text
from sppy_cash.history.dates import looks_like_date
from sppy_cash.history.numbers import rough_number
from sppy_cash.history.reading import Reading
from sppy_cash.history.sheets import Sheet


@dataclass(frozen=True)
class Layout:
    """`candidates` lists, for each role, the columns that may play it, the likeliest first.

    `figures` are the columns of units where there is one for each product or period.
    """

    kind: str
    candidates: dict[str, list[int]]
    figures: list[int] = field(default_factory=list)


def find_layout(sheet: Sheet, reading: Reading, *, reviews: bool) -> Layout:
    finder = _Finder(sheet, reading)
    dates = finder.dates()
    periods = headings.period_columns(finder.names, bare=not dates)
    kind = reading.layout
    # Three dates in a row, or W1 W2 W3 as product codes, do not outweigh a column of dates.
    in_columns = len(periods) >= 3 and not (dates and finder.is_timeline(dates[0]))
    if kind == "period-columns" or (kind is None and in_columns and not reading.date_column):
        return finder.by_period(periods)
    if not dates:
        finder.refuse("no column of dates, and no columns named after periods", "--date-column")
    finder.taken.update(dates)
    return finder.by_date(dates, kind, reviews)


class _Finder:
    def __init__(self, sheet: Sheet, reading: Reading) -> None:
        self.sheet, self.reading = sheet, reading
        ignored = {text(name).casefold() for name in reading.ignore}
        self.taken = {i for i, name in enumerate(sheet.names) if name.casefold() in ignored}
        self.names = ["" if i in self.taken else name for i, name in enumerate(sheet.names)]
        self.given = {
            role: self._locate(role, name)
            for role in ("date", "product", "quantity", "price")
            if (name := getattr(reading, f"{role}_column")) is not None
        }
        self.taken.update(index for indexes in self.given.values() for index in indexes)

    def _locate(self, role: str, name: str) -> list[int]:
        found = [i for i, own in enumerate(self.names) if own.casefold() == text(name).casefold()]
        if not found and not (name.lower() == "none" and role in ("quantity", "price")):
            self.refuse(f"no column {quoted(name)}", f"--{role}-column")
        return found[:1]

    def refuse(self, problem: str, flag: str, other_cure: str = "") -> NoReturn:
        raise InputError(
            f"{self.sheet.origin}: has {problem}. Row {max(self.sheet.first_row - 1, 0)} names "
            f"{listed(filter(None, self.sheet.names), 12)}. Give {flag} one of them{other_cure}."
        )

    def _free(self) -> list[int]:
        return [index for index in range(len(self.names)) if index not in self.taken]

    def _named(self, role: str) -> list[int]:
        return [index for index in headings.named(self.names, role) if index not in self.taken]

    def _mostly(self, index: int, test: Callable[[Any], Any]) -> bool:
        cells = [cell for cell in self.sheet.peek(index)[:40] if not is_missing(cell)]
        return 2 * sum(bool(test(cell)) for cell in cells) >= max(len(cells), 1)

    def _numeric(self, index: int) -> bool:
        return self._mostly(index, lambda cell: not math.isnan(rough_number(cell)))

    def _numbers(self, index: int) -> np.ndarray:
        values = np.array([rough_number(cell) for cell in self.sheet.peek(index)])
        return values[np.isfinite(values)]

    def _whole(self, index: int) -> bool:
        return not (self._numbers(index) % 1).any()

    def _counts_up(self, index: int) -> bool:
        """Order and row numbers do, and sales do not."""
        values = self._numbers(index)
        steps = np.diff(values)
        return len(values) > 5 and bool(
            (steps == 1).all() or (values[0] > 999 and (steps >= 0).all() and steps.any())
        )

    def _sums(self, total: int, parts: list[int]) -> bool:
        """Whether a quantity is only the row's total over columns of products."""
        rows = [row for row in self.sheet.sample[:40] if total < len(row)]
        sums = [np.nansum([rough_number(row[i]) for i in parts if i < len(row)]) for row in rows]
        agree = np.isclose(sums, [rough_number(row[total]) for row in rows])
        return len(parts) > 1 and 2 * agree.sum() > len(rows)

    def dates(self) -> list[int]:
        if "date" in self.given:
            return self.given["date"]
        named = self._named("date")
        dated = [i for i in named if self._mostly(i, lambda c: looks_like_date(c, bare=True))]
        return (
            dated
            or [i for i in self._free()[:100] if self._mostly(i, looks_like_date)]
            or [i for i in named if self._mostly(i, headings.numbered)][:1]
        )

    def is_timeline(self, index: int) -> bool:
        """Whether a date column orders the rows, and is not just a detail of each product."""
        return index == 0 or not any(map(self._named, ("code", "name", "label")))

    def _products(self) -> dict[str, list[int]]:
        if "product" in self.given:
            return {"name": self.given["product"]}
        return {"code": self._named("code")[:3], "name": self._named("name")[:3]}

    def _price(self) -> list[int]:
        if "price" in self.given:
            return self.given["price"]
        return [i for i in self._named("price") if self._numeric(i) or not self.sheet.peek(i)]

    def _texts(self) -> list[int]:
        return [i for i in self._free() if self.sheet.peek(i) and not self._numeric(i)]

    def by_period(self, periods: list[int]) -> Layout:
        if not periods:
            self.refuse("no columns named after periods, such as W1 or 2024-01", "--date-column")
        self.taken.update(periods)
        roles = self._products()
        if not any(roles.values()):
            first = [index for index in self._free() if index < periods[0]]
            roles["name"] = (self._named("label") or self._texts() or first)[:1]
        if not any(roles.values()):
            self.refuse("no column of products", "--product-column")
        return Layout("period-columns", roles | {"price": self._price()}, periods)

    def by_date(self, dates: list[int], kind: str | None, reviews: bool) -> Layout:
        roles = self._products()
        quantity = self.given.get("quantity", self._named("quantity"))
        self.taken.update(index for indexes in roles.values() for index in indexes)
        figures = [
            index
            for index in self._free()
            if not headings.is_no_product(self.names[index])
            and index not in quantity
            and (self._numeric(index) or not self.sheet.peek(index))
            and not self._counts_up(index)
        ]
        filled = [index for index in figures if self.sheet.peek(index)]
        whole = [index for index in filled if self._whole(index)]
        labels = self._named("label") or [
            index for index in self._texts() if not headings.is_no_product(self.names[index])
        ]
        if kind is None:
            # Without telling names: one column of text and one of counts are lines as well.
            one_of_each = len(labels) == 1 == len(whole) and len(filled) <= 2
            in_lines = any(roles.values()) or "quantity" in self.given or reviews or one_of_each
            in_lines = in_lines or not filled or bool(self._named("review"))
            in_lines = in_lines or bool(quantity and not self._sums(quantity[0], filled))
            kind = "lines" if in_lines else "product-columns"
        if kind == "product-columns":
            if not filled:
                self.refuse("no columns of units sold", "--quantity-column")
            # Among counts, the odd column with cents is money.
            money = set(filled) - set(whole) if 2 * len(whole) > len(filled) else set()
            return Layout(kind, {"date": dates}, [i for i in figures if i not in money])

        if not any(roles.values()):
            if len(labels) > 1 and not self._named("label"):
                self.refuse("no column that is clearly the product", "--product-column")
            roles["name"] = labels[:1]
        roles |= {"date": dates, "price": self._price(), "status": self._named("status")[:2]}
        roles["in_stock"] = self._named("in_stock")[:1]
        revenue = [index for index in self._named("revenue") if self._numeric(index)]
        if not quantity and "quantity" not in self.given and not reviews:
            quantity = self._unnamed_quantity(whole, revenue)
        if "price" not in self.given and quantity:
            roles["revenue"] = [index for index in revenue if index not in quantity][:1]
        return Layout(kind, roles | {"quantity": quantity})

    def _unnamed_quantity(self, whole: Sequence[int], revenue: Sequence[int]) -> list[int]:
        if self._named("review"):
            raise InputError(
                f"{self.sheet.origin}: looks like reviews, and has no quantities. Give the share "
                "of buyers who leave one, as in --review-rate 0.1 --review-lag 7d."
            )
        # "Sales" and "Amount" are money in one export and units in the next.
        counts = [i for i in revenue if self._whole(i) and "total" not in self.names[i].lower()]
        found = [index for index in whole if index not in self._price()] or counts
        if len(found) != 1:
            self.refuse(
                "no column that is clearly the quantity",
                "--quantity-column",
                ", or none if each row is one unit. Or give --layout product-columns, or "
                "--review-rate for reviews",
            )
        return found
