"""What a column's name says about it, and which row of a file holds the names."""

import math
import re
from collections.abc import Sequence
from typing import Any

from sppy_cash.history.files.cells import text
from sppy_cash.history.files.dates import looks_like_date
from sppy_cash.history.files.numbers import rough_number
from sppy_cash.history.files.vocabulary import all_words, anywhere, means, month_number, words

HEADER_ROWS = 50

# The keys of the vocabulary that suggest a role, from the likeliest down. Other roles have one key.
_ROLES = {
    "date": ("order_date", "date", "other_date", "day", "week", "month", "period", "late_date"),
    "code": ("own_sku", "sku", "barcode", "reference"),
    "name": ("name", "description"),
    "quantity": ("quantity", "other_quantity"),
    "price": ("unit_price", "price"),
    "order": ("order", "transaction"),
    "revenue": ("subtotal", "amount", "other_amount"),
}
_HEADER_ROLES = (*_ROLES, "label", "cost", "stock", "status")
_NUMBERED = re.compile(
    r"(?:(?:sales|units|qty) )?(w|wk|week|kw|cw|woche|m|month|d|day|q|quarter|period|t|) ?"
    r"([0-9]{1,4})"
)


def named(names: Sequence[str], role: str) -> list[int]:
    """Return the columns whose names suggest `role`, the likeliest first."""
    keys = _ROLES.get(role, (role,))
    return list(dict.fromkeys(i for key in keys for i, n in enumerate(names) if means(n, key)))


def is_no_product(name: str) -> bool:
    """Return whether a heading names money, weights, ids, dates or details, and so no product."""
    figure = anywhere("figure").search(words(name)) or re.search(r"[$£€%]\)?$", name)
    parts = ("detail", "year", "month", "week", "day", "order", "transaction")
    return not words(name) or bool(figure) or means(name, *parts)


def only_says_total(name: str) -> bool:
    """Return whether a heading would name a product but for a word such as `Total` or `Sum`."""
    rest = anywhere("total_word").sub(" ", all_words(name)).strip()
    counted = means(rest, "quantity", "other_quantity", "amount", "payment")
    return rest != all_words(name) and not (rest and (counted or is_no_product(rest)))


def names_goods_too(name: str) -> bool:
    """Return whether a heading such as `Dim Sum` has more to it than `Daily total (EUR)` has."""
    rest = anywhere("total_of").sub(" ", anywhere("total_word").sub(" ", all_words(name)))
    return bool(rest.strip())


def is_summary(cell: Any) -> bool:
    """Return whether a row with this label is a total or an average."""
    return means(cell, "summary")


def says_total(cell: Any) -> bool:
    return is_summary(cell) or "total" in words(text(cell)).split()


def numbered(cell: Any) -> tuple[str, int] | None:
    """Parse `W12` as ("w", 12), `Mar` as ("month name", 3), and `12` as ("", 12)."""
    label = words(text(cell))
    if label.isalpha() and (month := month_number(label)):
        return "month name", month
    if counted := re.fullmatch("([0-9]{1,2}) ?[月월]份?|thang ?([0-9]{1,2})", label):
        return "month name", int(counted[1] or counted[2])
    match = _NUMBERED.fullmatch(label)
    return (match[1], int(match[2])) if match else None


def part_number(cell: Any) -> int | None:
    """Return the number of a year, month, week or day, such as `3`, `03 - Mar`, `März` or `3月`."""
    if label := numbered(cell):
        return label[1]
    written = text(cell)[:30]
    digits = re.fullmatch(r"\D*([0-9]{1,2})(\.0+)?\D*", written)
    return int(digits[1]) if digits else month_number(written)


def period_columns(names: Sequence[str], *, bare: bool) -> list[int]:
    """Return the columns that are named after periods. With `bare`, plain numbers count too."""
    kinds: dict[str, list[int]] = {}
    for index, name in enumerate(names):
        if looks_like_date(name, bare=bare):
            kinds.setdefault("date", []).append(index)
        elif (label := numbered(name)) and (bare or label[0]):
            kinds.setdefault(label[0], []).append(index)
    return max(kinds.values(), key=len, default=[])


def find_header(rows: Sequence[Sequence[Any]]) -> tuple[int, float]:
    """Return the row of column names among titles and data, and a score of confidence."""
    # The first columns tell enough, and a sheet may have thousands.
    cells = [[text(cell) for cell in row[:60]] for row in rows[:HEADER_ROWS]]
    filled = [[cell for cell in row if cell] for row in cells]
    widest = max(map(len, filled), default=0)
    scores = []
    for row in filled:
        if len(row) < min(2, widest) or not row:
            scores.append(0.0)
            continue
        labels = [c for c in row if math.isnan(rough_number(c)) and not looks_like_date(c)]
        periods = len(period_columns(row, bare=False))
        wordy = min(1.0, (len(labels) + (periods if periods >= 3 else 0)) / len(row))
        short = [label for label in labels if len(label) < 30]
        roles = sum(bool(named(short, role)) for role in _HEADER_ROLES)
        scores.append(3 * len(row) / widest + wordy + roles * (0.5 + wordy / 2))
    return (scores.index(max(scores)), max(scores)) if scores else (0, 0.0)


def find_body(rows: Sequence[Sequence[Any]]) -> tuple[list[str] | None, int]:
    """Return the columns' names, or None if the table has none, and the first row of data."""
    if not rows:
        return [], 0
    header = find_header(rows)[0]
    top = [[text(cell) for cell in row[:60]] for row in rows[:HEADER_ROWS]]
    below = [row for row in top[header + 1 :] if any(row)][:5] or [top[header]]
    for column, cell in enumerate(top[header]):
        dated = [column < len(row) and looks_like_date(row[column]) for row in below]
        if not looks_like_date(cell) or 2 * sum(dated) <= len(dated):
            continue
        # A date above dates is a sale, so the names stand above the first such row, if anywhere.
        full = [
            i for i, row in enumerate(top) if 2 * sum(map(bool, row)) > sum(map(bool, below[0]))
        ]
        first = next(
            (i for i in full if column < len(top[i]) and looks_like_date(top[i][column])), header
        )
        above = [i for i in full if i < first and sum(map(bool, top[i])) > 1]
        if not above:
            return None, first
        header = above[-1]
        break
    return [text(cell) for cell in rows[header]], header + 1
