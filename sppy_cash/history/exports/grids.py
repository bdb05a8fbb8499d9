"""A sheet with a column for each product, or for each period."""

import numpy as np

from sppy_cash.history.exports.rows import Part, Rows, mentions_where
from sppy_cash.history.exports.totals import summing_rows
from sppy_cash.history.files import headings
from sppy_cash.history.files.cells import Column, is_missing, listed, quoted
from sppy_cash.history.files.dates import check_span, day_of, monday_of
from sppy_cash.history.products import Mention, product_name
from sppy_cash.history.sales import plain_lines
from sppy_cash.words import counted


def read_grid(rows: Rows) -> Part:
    by_product = rows.layout.kind == "product-columns"
    return _product_columns(rows) if by_product else _period_columns(rows)


def _grid(rows: Rows, strict: np.ndarray, unlabelled: np.ndarray) -> np.ndarray:
    """Return the figures by row and column, and leave out unlabelled rows that sum the others."""
    grid = np.column_stack([rows.numbers.read(column, strict) for column in rows.figures])
    half = np.nansum(grid[rows.kept], axis=0) / 2
    sums = np.zeros(len(grid), dtype=bool)
    sums[unlabelled] = np.isclose(np.nan_to_num(grid[unlabelled]), half).all(axis=1)
    rows.leave_out(sums & half.any(), "totals", "of totals")
    unknown = [
        column.cite(column.row_of(index))
        for column in rows.figures
        for index, cell in enumerate(column.values)
        if isinstance(cell, str) and len(cell.strip()) > 1 and is_missing(cell)
    ]
    if unknown:
        rows.notes.append(f"Cells without a figure, such as {unknown[0]}, count as 0.")
    return grid


def _product_columns(rows: Rows) -> Part:
    days, totals = rows.row_days()
    undated = np.isnan(days)
    rows.leave_out(totals, "totals", "of totals")
    # A column of remarks may stay blank for longer than the sample that chose the columns.
    rows.figures = [
        c for c in rows.figures if rows.numbers.readable(c).any() or not c.filled.any()
    ] or rows.figures
    grid = np.nan_to_num(_grid(rows, rows.kept & ~undated, undated))
    used = list(range(grid.shape[1]))
    if (total := _total_column(grid[rows.kept & ~undated][:2000])) is not None:
        used.remove(total)
    names = [rows.figures[index].name for index in used]
    in_use = {"", *names, *rows.chosen.values()}
    rows.chosen["products"] = listed(names)
    if others := [name for name in rows.sheet.names if name not in in_use]:
        rows.notes.append(f"Columns that are not taken for products: {listed(others, 12)}.")
    grid = grid[:, used] * rows.kept[:, None]
    rows.leave_out(undated, "undated", "without a readable date")
    # The first row stands for the products that never sold, so that they are listed too.
    row, column = np.nonzero((grid != 0) | (np.arange(len(grid)) == rows.kept.argmax())[:, None])
    lines = plain_lines(column, days[row], grid[row, column], np.full(len(row), np.nan))
    span = days[rows.kept]
    mentions = [Mention(title=product_name(name)) for name in names]
    return rows.part(mentions, lines, span, row, totals=len(np.unique(span)) == len(span))


def _period_columns(rows: Rows) -> Part:
    labels = [column.name for column in rows.figures]
    mentions, product = rows.mentions()
    named = mentions_where(mentions, headings.is_summary, False)[product]
    if named.any():
        figures = np.column_stack(
            [rows.numbers.read(c, np.zeros_like(named)) for c in rows.figures]
        )
        years = rows.years() if "year" in rows.role else np.zeros(len(named))
        totals = summing_rows(figures, np.where(named, product, -1), rows.kept, years)
        rows.leave_out(totals, "totals", "of totals")
    maybe_totals = mentions_where(mentions, headings.says_total, True)[product]
    numeric = np.logical_or.reduce([rows.numbers.readable(c) for c in rows.figures])
    grid = _grid(rows, rows.kept & numeric & (product >= 0), maybe_totals)
    rows.leave_out(product < 0, "no_product", "without a product")
    rows.leave_out(~numeric, "no_quantity", "without a figure")
    calendar, year = _days_by_year(rows, labels)
    # Periods that are still blank at either end lie outside the history.
    written = ~np.isnan(grid) & rows.kept[:, None]
    seen = np.array([written[year == index].any(axis=0) for index in range(len(calendar))])
    dated = calendar[seen & ~np.isnan(calendar)]
    start, end = dated.min(initial=np.inf), dated.max(initial=-np.inf)
    span = calendar[(calendar >= start) & (calendar <= end)]
    if blank := int((~np.isnan(calendar)).sum()) - len(span):
        rows.notes.append(f"Left out {counted(blank, 'blank period')}.")
    rows.chosen["periods"] = f"{quoted(labels[0])} to {quoted(labels[-1])}"
    price = rows.amounts("price", rows.kept)
    # Each row's first figure stands even if it is 0, so that its product is listed.
    first = np.arange(len(labels)) == written.argmax(axis=1)[:, None]
    row, column = np.nonzero(written & ((grid != 0) | first))
    lines = plain_lines(product[row], calendar[year[row], column], grid[row, column], price[row])
    return rows.part(mentions, lines, span, totals=True)


def _days_by_year(rows: Rows, labels: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return the columns' days in each year that occurs, and the index of each row's year."""
    header = Column("", np.arange(len(labels)), labels, rows.sheet.origin, across=True)
    numbered = [headings.numbered(label) or ("", 0) for label in labels]
    numbers = [number for _, number in numbered]
    weekly = numbered[0][0][:1] in ("w", "k", "c")
    monthly = numbered[0][0][:1] in ("m", "") and max(numbers) <= 12
    if "year" in rows.role and (weekly or monthly):
        found, year = np.unique(np.nan_to_num(rows.years()).astype(int), return_inverse=True)
        # A year that starts in April ends in the next one.
        turns = np.cumsum(np.diff(numbers, prepend=0) < 0).tolist()
        periods, first_day = list(zip(turns, numbers, strict=True)), monday_of if weekly else day_of
        days_by_year = [[first_day(y + turn, n) for turn, n in periods] for y in found.tolist()]
        calendar = np.array(days_by_year, dtype=float)
        column = rows.role["year"]
        shown = Column(column.name, year, found.tolist(), column.origin, column.first_row)
        check_span(shown, calendar[:, 0])
        return calendar, year
    days = rows.days_of(header)
    if np.isnan(days).any() or len(np.unique(days)) < len(days):
        twice = next(i for i, day in enumerate(days) if day != day or day in days[:i])
        header.refuse(f"{header.cite(twice)} is no new period. Give each column its own date.")
    return days[None].astype(float), np.zeros(len(rows.kept), dtype=int)


def _total_column(grid: np.ndarray) -> int | None:
    """Return the column, if any, that is the others' sum, in units or at fixed prices."""
    if not 3 <= grid.shape[1] <= min(len(grid) / 2, 200):
        return None
    largest = int(grid.sum(axis=0).argmax())
    total, others = grid[:, largest], np.delete(grid, largest, axis=1)
    if np.linalg.matrix_rank(others) < 2:
        return None
    weights = np.linalg.lstsq(others, total)[0][others.any(axis=0)]
    exact = np.allclose(others[:, others.any(axis=0)] @ weights, total, atol=0.011)
    return largest if exact and (weights > 0.01).all() else None
