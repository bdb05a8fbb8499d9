"""Any layout as the same list of sales, with every row that is left out counted."""

import re

import numpy as np

from sppy_cash.errors import InputError
from sppy_cash.history import headings
from sppy_cash.history.cells import Column, is_blank, is_missing, listed, quoted, text
from sppy_cash.history.dates import MAX_YEARS, looks_like_date, read_dates
from sppy_cash.history.layouts import Layout, find_layout
from sppy_cash.history.numbers import NumberReader
from sppy_cash.history.periods import YEAR, Length
from sppy_cash.history.products import identify
from sppy_cash.history.reading import Reading
from sppy_cash.history.sales import Catalogue, Fate, Lines, Sales, plain_lines
from sppy_cash.history.sheets import Sheet
from sppy_cash.words import counted

# Numbered periods are laid on a calendar from Monday, 1 January 2001.
_NOMINAL_START = 11323
_PERIOD_WORDS = {"w": Length(7), "k": Length(7), "c": Length(7), "d": Length(1)}
_PERIOD_WORDS |= {"m": Length(1, monthly=True), "q": Length(3, monthly=True)}
_CANCELLED = re.compile(r"(wc-)?(cancell?ed|void(ed)?|failed|storniert)", re.IGNORECASE)


def read_sales(
    sheet: Sheet, reading: Reading, length: Length, *, reviews: bool, notes: list[str]
) -> Sales:
    """`length` is what a period of the file is taken for if it is only called `Period 1`."""
    reader = _Reader(sheet, find_layout(sheet, reading, reviews=reviews), reading, length, notes)
    if reader.layout.kind == "lines":
        return reader.lines()
    if reader.layout.kind == "product-columns":
        return reader.product_columns()
    return reader.period_columns()


class _Reader:
    def __init__(
        self, sheet: Sheet, layout: Layout, reading: Reading, length: Length, notes: list[str]
    ) -> None:
        self.sheet, self.layout, self.reading = sheet, layout, reading
        self.length, self.notes = length, notes
        roles = {role: indexes[:3] for role, indexes in layout.candidates.items()}
        loaded = sheet.load(
            [index for group in (*roles.values(), layout.figures) for index in group]
        )
        self.figures = [loaded[index] for index in layout.figures]
        self.statuses = [loaded[index] for index in roles.pop("status", [])]
        self.role = {
            role: column
            for role, indexes in roles.items()
            if (column := _best_filled([loaded[index] for index in indexes]))
        }
        if "price" in self.role:
            self.role.pop("revenue", None)
        amounts = [self.role[r] for r in ("quantity", "price", "revenue") if r in self.role]
        self.numbers = NumberReader(amounts + self.figures, reading.decimal, sheet.separator, notes)
        # The rows that are still in use. Empty ones hold nothing to report.
        self.kept = np.logical_or.reduce([_filled(column) for column in loaded.values()])
        self.left_out: dict[str, int] = {}
        self.dated = True
        self.chosen = {role: self.role[role].name for role in ("date",) if role in self.role}
        for role in ("date", "quantity"):
            if roles.get(role) and role not in self.role:
                loaded[roles[role][0]].refuse(f"is empty. Give --{role}-column another.")

    def _leave_out(self, rows: np.ndarray, key: str, why: str) -> None:
        rows = rows & self.kept
        if count := int(rows.sum()):
            self.kept &= ~rows
            self.left_out[key] = self.left_out.get(key, 0) + count
            first = f"{'the first is ' * (count > 1)}row {self.sheet.first_row + rows.argmax()}"
            self.notes.append(f"Left out {counted(count, 'row')} {why} ({first}).")

    def _days(self, column: Column) -> np.ndarray:
        cells = [cell for cell in column.values[:200] if text(cell)]
        if any(looks_like_date(cell, bare=True) for cell in cells):
            return read_dates(column, self.reading.date_order)
        labels = [headings.numbered(cell) for cell in column.values]
        number = np.array([label[1] if label else np.nan for label in labels])[column.codes]
        if np.isnan(number).all():
            column.refuse("holds no dates. Give --date-column another, or write 2024-03-31.")
        word = next(label[0] for label in labels if label) or headings.words(column.name)
        length = _PERIOD_WORDS.get(word[:1], self.length)
        parts = {headings.words(name) for name in self.sheet.names} - {headings.words(column.name)}
        if "date" in self.role and parts & {"year", "month"}:
            column.refuse("is only a part of the date. Join the parts in one column: 2024-03-31.")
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

    def _row_days(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's day, and whether it is a total by what stands in the place of its date."""
        column = self.role["date"]
        days = self._days(column)
        undated = np.unique(column.codes[np.isnan(days)])
        totals = [code for code in undated if _says_total(column.values[code])]
        written = [code for code in undated if not is_missing(column.values[code])]
        unreadable = np.isin(column.codes, np.setdiff1d(written, totals))
        if unreadable.sum() > max(3, self.kept.sum() / 10):
            column.refuse(
                f"{column.cite(int(unreadable.argmax()))} and {unreadable.sum() - 1:,} more are no "
                "dates. Write them as 2024-03-31, or give --date-column another."
            )
        return days, np.isin(column.codes, totals)

    def _products(self) -> tuple[list[str], np.ndarray]:
        code, name = self.role.get("code"), self.role.get("name")
        if code is None and name is None:
            self.notes.append(
                "No column names a product, so all rows are one. See --product-column."
            )
            return ["product"], np.zeros(len(self.kept), dtype=int)
        names, product, self.chosen["product"] = identify(code, name, self.notes)
        return names, product

    def _amounts(self, role: str, rows: np.ndarray) -> np.ndarray:
        if role not in self.role:
            return np.full(len(rows), np.nan)
        self.chosen[role] = self.role[role].name
        return self.numbers.read(self.role[role], rows)

    def lines(self) -> Sales:
        days, totals = self._row_days()
        undated = np.isnan(days)
        names, product = self._products()
        summary = np.array([*map(headings.is_summary, names), False])[product]
        says_total = np.array([*map(_says_total, names), False])[product]
        self._leave_out(totals | summary | (says_total & undated), "totals", "of totals")
        self._leave_out(product < 0, "no_product", "without a product")
        if "quantity" in self.role:
            quantity = self._amounts("quantity", self.kept & ~undated)
        else:
            quantity = np.ones(len(days))
        self._leave_out(np.isnan(quantity), "no_quantity", "without a quantity")
        present = np.bincount(product[self.kept], minlength=len(names)) > 0
        rows = self.kept.copy()
        self._leave_out(undated, "undated", "without a readable date")
        span = days[self.kept]

        price = self._amounts("price", self.kept)
        if "revenue" in self.role:
            price = self._amounts("revenue", self.kept) / np.where(quantity, quantity, np.nan)
        lines = plain_lines(np.cumsum(present)[product] - 1, days, quantity, price)
        lines.sold_out[:] = self._sold_out()
        if (price[self.kept] > 0).any():
            lines.fate[self.kept & (price <= 0)] = Fate.PRICE_ZERO
            self._leave_out(price <= 0, "price_zero", "at price 0 or below, as stock adjustments")
        for column in self.statuses:
            cancelled = column.each(lambda cell: bool(_CANCELLED.fullmatch(text(cell))))
            why = f"that {quoted(column.name)} marks as cancelled"
            lines.fate[self.kept & cancelled & (quantity > 0)] = Fate.CANCELLED
            self._leave_out(cancelled & (quantity > 0), "cancelled", why)
        names = [name for name, here in zip(names, present, strict=True) if here]
        return self._sales(names, lines.only(rows), span)

    def _sold_out(self) -> np.ndarray:
        if "in_stock" not in self.role:
            return np.zeros(len(self.kept), dtype=bool)
        self.chosen["in_stock"] = self.role["in_stock"].name
        return self.role["in_stock"].each(lambda c: text(c).lower() in ("0", "0.0", "false", "no"))

    def _grid(self, strict: np.ndarray, unlabelled: np.ndarray) -> np.ndarray:
        """The figures, a column each. A row without a label that sums the others is a total."""
        grid = np.column_stack([self.numbers.read(column, strict) for column in self.figures])
        half = np.nansum(grid[self.kept], axis=0) / 2
        sums = np.zeros(len(grid), dtype=bool)
        sums[unlabelled] = np.isclose(np.nan_to_num(grid[unlabelled]), half).all(axis=1)
        self._leave_out(sums & half.any(), "totals", "of totals")
        unknown = [
            column.cite(column.row_of(index))
            for column in self.figures
            for index, cell in enumerate(column.values)
            if isinstance(cell, str) and len(cell.strip()) > 1 and is_missing(cell)
        ]
        if unknown:
            self.notes.append(f"Cells without a figure, such as {unknown[0]}, count as 0.")
        return grid

    def product_columns(self) -> Sales:
        days, totals = self._row_days()
        undated = np.isnan(days)
        self._leave_out(totals, "totals", "of totals")
        # A column of remarks may stay blank for longer than the sample that chose the columns.
        self.figures = [
            c for c in self.figures if self.numbers.readable(c).any() or not _filled(c).any()
        ] or self.figures
        grid = np.nan_to_num(self._grid(self.kept & ~undated, undated))
        used = list(range(grid.shape[1]))
        if (total := _total_column(grid[self.kept & ~undated][:2000])) is not None:
            used.remove(total)
        headers = Column("", np.arange(len(used)), [self.figures[i].name for i in used])
        names, product, _ = identify(None, headers, self.notes)
        grid = grid[:, used]
        self.chosen["products"] = listed(names)
        in_use = {"", *headers.values, self.chosen["date"]}
        if others := [name for name in self.sheet.names if name not in in_use]:
            self.notes.append(f"Columns that are not taken for products: {listed(others, 12)}.")
        rows, columns = np.nonzero(grid * self.kept[:, None])
        self._leave_out(undated, "undated", "without a readable date")
        sold = (product[columns], days[rows], grid[rows, columns], np.full(len(rows), np.nan))
        return self._sales(names, plain_lines(*sold), days[self.kept])

    def period_columns(self) -> Sales:
        labels = [column.name for column in self.figures]
        header = Column("", np.arange(len(labels)), labels, self.sheet.origin, across=True)
        days = self._days(header)
        if np.isnan(days).any() or len(np.unique(days)) < len(days):
            twice = next(i for i, day in enumerate(days) if day != day or day in days[:i])
            header.refuse(f"{header.cite(twice)} is no new period. Give each column its own date.")
        names, product = self._products()
        summary = np.array([*map(headings.is_summary, names), False])[product]
        self._leave_out(summary, "totals", "of totals")
        doubtful = np.array([*map(_says_total, names), True])[product]
        numeric = np.logical_or.reduce([self.numbers.readable(c) for c in self.figures])
        grid = self._grid(self.kept & numeric & (product >= 0), doubtful)
        self._leave_out(product < 0, "no_product", "without a product")
        self._leave_out(~numeric, "no_quantity", "without a figure")
        # Columns that are still blank at either end lie outside the history.
        written = np.flatnonzero(~np.isnan(grid[self.kept]).all(axis=0))
        span = days[written[0] : written[-1] + 1] if len(written) else days[:0]
        if len(span) < len(days):
            self.notes.append(f"Left out {counted(len(days) - len(span), 'blank period')}.")
        self.chosen["periods"] = f"{quoted(labels[0])} to {quoted(labels[-1])}"
        price = self._amounts("price", self.kept)
        grid = np.nan_to_num(grid) * self.kept[:, None]
        present, product[self.kept] = np.unique(product[self.kept], return_inverse=True)
        rows, columns = np.nonzero(grid)
        sold = (product[rows], days[columns], grid[rows, columns], price[rows])
        return self._sales([names[index] for index in present], plain_lines(*sold), span)

    def _sales(self, names: list[str], lines: Lines, span: np.ndarray) -> Sales:
        if not lines.sold.any():
            raise InputError(
                f"{self.sheet.origin}: no row holds a dated sale. {' '.join(self.notes[-2:])} "
                "Check the file, or name its columns with --date-column and --quantity-column."
            )
        return Sales(
            origin=self.sheet.origin,
            catalogue=Catalogue(names, [""] * len(names), [""] * len(names)),
            lines=lines,
            days=np.unique(span).astype(int),
            dated=self.dated,
            layout=self.layout.kind,
            columns=self.chosen,
            left_out=self.left_out,
        )


def _filled(column: Column) -> np.ndarray:
    return ~column.each(is_blank)


def _best_filled(columns: list[Column]) -> Column | None:
    """The likeliest column, unless another is much fuller."""
    counts = [_filled(column).sum() for column in columns]
    pairs = zip(columns, counts, strict=True)
    return next((column for column, count in pairs if 2 * count > max(counts)), None)


def _says_total(cell: object) -> bool:
    return headings.is_summary(cell) or "total" in headings.words(text(cell)).split()


def _total_column(grid: np.ndarray) -> int | None:
    """A column under any name that is the others' sum, in units or at fixed prices."""
    if not 3 <= grid.shape[1] <= min(len(grid) / 2, 200):
        return None
    largest = int(grid.sum(axis=0).argmax())
    total, others = grid[:, largest], np.delete(grid, largest, axis=1)
    if np.linalg.matrix_rank(others) < 2:
        return None
    weights = np.linalg.lstsq(others, total)[0][others.any(axis=0)]
    exact = np.allclose(others[:, others.any(axis=0)] @ weights, total, atol=0.011)
    return largest if exact and (weights > 0.01).all() else None
