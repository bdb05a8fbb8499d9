"""The reading of rows that all layouts share: days, products, and a count of rows left out."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sppy_cash.case.fields import YEAR
from sppy_cash.history.exports.finder import Layout
from sppy_cash.history.exports.units import LineUnits, split_units
from sppy_cash.history.files import headings
from sppy_cash.history.files.cells import Column, is_missing, text
from sppy_cash.history.files.dates import (
    MAX_YEARS,
    check_span,
    day_of,
    looks_like_date,
    minute_of_day,
    monday_of,
    read_dates,
)
from sppy_cash.history.files.numbers import NumberReader, rough_number
from sppy_cash.history.files.reading import Reading
from sppy_cash.history.files.sheets import Sheet
from sppy_cash.history.files.vocabulary import means, words
from sppy_cash.history.periods import Length
from sppy_cash.history.products import Mention, product_name, variant_name
from sppy_cash.history.sales import Lines
from sppy_cash.words import counted

# Numbered periods are laid on a calendar from Monday, 1 January 2001.
_NOMINAL_START = 11323
_MONTH = Length(1, monthly=True)
_PERIOD_WORDS = {"w": Length(7), "k": Length(7), "c": Length(7), "d": Length(1), "m": _MONTH}
_PERIOD_WORDS |= {"q": Length(3, monthly=True)}
_PERIOD_HEADINGS = {"week": Length(7), "month": _MONTH, "day": Length(1)}
_VERDICTS = ("status", "row_type", "cancellation", "cancel_reason")
# Every column of these roles is read. Of the others, one is chosen.
_WHOLE_ROLES = (*_VERDICTS, "basket", "variant")
_CURRENCY = re.compile(r"(?:US|AU|CA|NZ|HK|R)?\$|[£€¥₹₩₽₺₪฿₫₱]|\b[A-Z]{3}\b")


@dataclass(frozen=True)
class Part:
    """One file of a history. Its lines number the `mentions`, which are not yet products.

    `undoes` is the least days by which a line must follow a sale of its order to take it back, or
    -1. With `totals`, a line is all of a product's sales in a period.
    """

    origin: str
    lines: Lines
    mentions: list[Mention]
    undoes: np.ndarray
    minutes: Callable[[], np.ndarray]
    totals: bool
    days: np.ndarray
    dated: bool
    date_order: str | None
    layout: str
    headings: list[str]
    columns: dict[str, str]
    left_out: dict[str, int]
    notes: list[str]
    currencies: set[str]
    platform: str
    units: LineUnits | None


class Rows:
    """The columns of a layout, loaded. `kept` are the rows that are still in use."""

    def __init__(
        self, sheet: Sheet, layout: Layout, reading: Reading, length: Length, notes: list[str]
    ) -> None:
        self.sheet, self.layout, self.reading = sheet, layout, reading
        self.length, self.notes = length, notes
        roles = {
            r: found if r in _WHOLE_ROLES else found[:3] for r, found in layout.candidates.items()
        }
        loaded = sheet.load([i for group in (*roles.values(), layout.figures) for i in group])
        self.figures = [loaded[index] for index in layout.figures]
        self.verdicts = {role: [loaded[i] for i in roles.pop(role, [])] for role in _VERDICTS}
        self.baskets, self.variants = (
            [loaded[i] for i in roles.pop(role, [])] for role in ("basket", "variant")
        )
        self.role = {
            role: column
            for role, indexes in roles.items()
            if (column := _best_filled([loaded[index] for index in indexes]))
        }
        if "price" in self.role:
            self.role.pop("revenue", None)
        self.units: Column | None = None
        if "quantity" in self.role and not self.baskets:
            own = (self.role.get(role) for role in ("unit", "pack"))
            self.role["quantity"], self.units = split_units(self.role["quantity"], *own)
        amounts = [
            self.role[r] for r in ("quantity", "returned", "price", "revenue") if r in self.role
        ]
        self.numbers = NumberReader(amounts + self.figures, reading.decimal, sheet.separator, notes)
        # Empty rows hold nothing to report.
        self.kept = np.logical_or.reduce([column.filled for column in loaded.values()])
        self.left_out: dict[str, int] = {}
        self.dated = True
        self.date_order: str | None = reading.date_order
        self.chosen: dict[str, str] = {}
        for role in ("date", "year", "month", "week", "quantity"):
            if roles.get(role) and role not in self.role:
                loaded[roles[role][0]].refuse(
                    f"is empty. Give --{role.replace('week', 'date')}-column another."
                )
        if not sheet.headed:
            notes.append("The file has no header, so its columns are told by what they hold.")

    def count(self, rows: np.ndarray, key: str) -> tuple[str, str]:
        """Count rows in `left_out`, and return phrases for their number and for the first."""
        count = int(rows.sum())
        self.left_out[key] = self.left_out.get(key, 0) + count
        first = f"row {self.sheet.first_row + rows.argmax()}"
        return counted(count, "row"), f"the first is {first}" if count > 1 else first

    def leave_out(self, rows: np.ndarray, key: str, why: str) -> None:
        if (rows := rows & self.kept).any():
            self.kept &= ~rows
            count, first = self.count(rows, key)
            self.notes.append(f"Left out {count} {why} ({first}).")

    def use(self, role: str) -> Column:
        self.chosen[role] = self.role[role].name
        return self.role[role]

    def amounts(self, role: str, strict: np.ndarray) -> np.ndarray:
        if role not in self.role:
            return np.full(len(strict), np.nan)
        return self.numbers.read(self.use(role), strict)

    def days_of(self, column: Column) -> np.ndarray:
        """Return each row's day, from a column of dates or of numbered periods."""
        cells = [cell for cell in column.values[:200] if text(cell)]
        if any(looks_like_date(cell, bare=True) for cell in cells):
            days, self.date_order = read_dates(column, self.reading.date_order)
            return days
        labels = [headings.numbered(cell) for cell in column.values]
        number = np.array([label[1] if label else np.nan for label in labels])[column.codes]
        if np.isnan(number).all():
            column.refuse("holds no dates. Give --date-column another, or write 2024-03-31.")
        word = next(label[0] for label in labels if label)
        named = [length for key, length in _PERIOD_HEADINGS.items() if means(column.name, key)]
        length = _PERIOD_WORDS.get((word or words(column.name))[:1], self.length)
        length = named[0] if named and not word else length
        others = [name for name in self.sheet.names if name != column.name]
        if "date" in self.role and any(means(name, "year", "month") for name in others):
            column.refuse("is only a part of the date. Give --year-column and --month-column.")
        if word == "month name":
            known = ~np.isnan(number)
            number[known] += 12 * np.cumsum(np.diff(number[known], prepend=0) == -11)
        steps = np.nan_to_num(number - min(np.nanmin(number), 1)).astype(int)
        if (np.nanmax(number) - np.nanmin(number)) * length.days > MAX_YEARS * YEAR:
            column.refuse(f"its periods span more than the limit of {MAX_YEARS} years. Mend them.")
        self.dated = False
        self.notes.append(
            f"The file has no dates. Its periods are taken to be {length} long, and to be counted "
            "from 1 January."
        )
        return np.where(np.isnan(number), np.nan, length.after(_NOMINAL_START, steps))

    def years(self) -> np.ndarray:
        """Return each row's year. A blank cell takes the year above it, as in a pivot table."""
        column = self.use("year")
        years = column.each(rough_number, float)
        years = np.where((years % 1 == 0) & (years >= 0) & (years < 1e4), years, np.nan)
        years = np.where(column.filled, years, pd.Series(years).ffill().to_numpy())
        return np.where(years < 100, years + 2000, years)

    def _joined_days(self) -> tuple[Column, np.ndarray]:
        """Return a column to cite, and each row's day from its year and its month or week."""
        roles = [role for role in ("month", "week", "day") if role in self.role]
        parts = [self.years(), *(self.use(r).each(headings.part_number, float) for r in roles)]
        found, codes = np.unique(
            np.nan_to_num(parts, nan=-1).astype(int), axis=1, return_inverse=True
        )
        dates = found.T.tolist()
        if "week" in self.role:
            days = [monday_of(year, n) if 0 < n < 54 else math.nan for year, n, *_ in dates]
        else:
            days = [day_of(*date) for date in dates]
        part = self.role[roles[0]]
        shown = ["-".join(map(str, date)) for date in dates]
        distinct_days = np.array(days, dtype=float)
        check_span(replace(part, codes=codes.ravel(), values=shown), distinct_days)
        return part, distinct_days[codes.ravel()]

    def row_days(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's day, and whether its date cell marks the row as a total."""
        if "date" in self.role:
            column = self.use("date")
            days = self.days_of(column)
        else:
            column, days = self._joined_days()
        undated = np.unique(column.codes[np.isnan(days)])
        totals = [code for code in undated if headings.says_total(column.values[code])]
        written = [code for code in undated if not is_missing(column.values[code])]
        unreadable = np.isin(column.codes, np.setdiff1d(written, totals)) & np.isnan(days)
        if unreadable.sum() > max(3, self.kept.sum() / 10):
            column.refuse(
                f"{column.cite(int(unreadable.argmax()))} and {unreadable.sum() - 1:,} more are no "
                "dates. Write them as 2024-03-31, or give --date-column another."
            )
        return days, np.isin(column.codes, totals)

    def mentions(self) -> tuple[list[Mention], np.ndarray]:
        """Return the distinct mentions of products, and each row's index among them or -1."""
        roles = [role for role in ("code", "listing", "name") if role in self.role]
        if not roles:
            self.notes.append(
                "No column names a product, so all rows are one. See --product-column."
            )
            return [Mention(title="product")], np.zeros(len(self.kept), dtype=np.int32)
        way = np.zeros(len(self.kept), dtype=np.int64)
        for own in (*map(self.use, roles), *self.variants):
            way = pd.factorize(way * len(own.values) + own.codes)[0]
        example = np.zeros(way.max() + 1, dtype=int)
        example[way] = np.arange(len(way))
        cells = [
            [product_name(column.values[code]) for code in column.codes[example].tolist()]
            if (column := self.role.get(role))
            else [""] * len(example)
            for role in ("code", "listing", "name")
        ]
        options = [own.each(variant_name, object)[example] for own in self.variants]
        variants = [" / ".join(filter(None, own)) for own in zip(*options, strict=True)]
        cells.append(variants or [""] * len(example))
        if any(variants):
            self.chosen["variant"] = ", ".join(own.name for own in self.variants)
        mentions = [Mention(*parts) for parts in zip(*cells, strict=True)]
        numbers = np.where([any(mention[:3]) for mention in mentions], np.arange(len(mentions)), -1)
        return mentions, numbers.astype(np.int32)[way]

    def _currencies(self) -> set[str]:
        """Return the signs in a currency column, or else in the prices or their heading."""
        # They only label amounts, so only the first rows are read.
        named = headings.named(self.sheet.names, "currency")
        cells = self.sheet.peek(named[0]) if named else []
        money = self.role.get("price", self.role.get("revenue"))
        if not cells and money:
            cells = [*money.values[:200], *re.findall(r"\((?!VAT|GST|NET|TTC)(.*?)\)", money.name)]
        return {sign for cell in cells for sign in _CURRENCY.findall(text(cell))}

    def part(
        self,
        mentions: list[Mention],
        lines: Lines,
        span: np.ndarray,
        rows: np.ndarray | None = None,
        undoes: np.ndarray | None = None,
        totals: bool = False,
    ) -> Part:
        """Build the file's `Part`. `lines` come from `rows`, and `span` holds the days covered."""
        dates = self.role.get("date")

        def minutes() -> np.ndarray:
            if dates is None or rows is None:
                return np.zeros(len(lines.day), dtype=int)
            return dates.each(minute_of_day, int)[rows]

        return Part(
            origin=self.sheet.origin,
            lines=lines,
            mentions=mentions,
            undoes=np.full(len(lines.day), -1, np.int8) if undoes is None else undoes,
            minutes=minutes,
            totals=totals,
            days=np.sort(pd.unique(span[~np.isnan(span)])).astype(int),
            dated=self.dated,
            date_order=self.date_order,
            layout=self.layout.kind,
            headings=self.sheet.names,
            columns=self.chosen,
            left_out=self.left_out,
            notes=self.notes,
            currencies=self._currencies(),
            platform=self.layout.platform.title,
            units=None if self.units is None or rows is None else LineUnits(self.units, rows),
        )


def mentions_where(mentions: list[Mention], test: Callable[[str], bool], none: bool) -> np.ndarray:
    """Return whether each mention's first name passes `test`, with `none` last for index -1."""
    return np.array([*(test(m.code or m.title or m.listing) for m in mentions), none])


def _best_filled(columns: list[Column]) -> Column | None:
    """Return the likeliest column, unless another is much fuller."""
    counts = [column.filled.sum() for column in columns]
    pairs = zip(columns, counts, strict=True)
    return next((column for column, count in pairs if 2 * count > max(counts)), None)
