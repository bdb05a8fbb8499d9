"""Detection of rows that are no sales, by a status, a ledger's row type or a cancellation mark."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from sppy_cash.history.exports.finder import Finder, Roles
from sppy_cash.history.exports.platforms import Platform
from sppy_cash.history.exports.rows import Rows
from sppy_cash.history.files import headings
from sppy_cash.history.files.cells import Column, is_missing, listed, quoted, text
from sppy_cash.history.files.dates import looks_like_date, rough_days
from sppy_cash.history.files.reading import Reading
from sppy_cash.history.files.vocabulary import means, says

_MOST_WORDS = 1000


class Word(IntEnum):
    BLANK = 0
    UNKNOWN = 1
    SALE = 2
    # A ledger's row of another kind, such as a fee.
    OTHER = 3
    # No sale, but it undoes none either.
    HELD = 4
    VOID = 5
    UNDO = 6


@dataclass(frozen=True)
class Verdict:
    """The status that one column gives each row. `since` is the day of cancellation, or NaN."""

    column: Column
    words: np.ndarray
    ledger: bool = False
    since: np.ndarray | None = None

    def why(self, rows: np.ndarray) -> tuple[str, str]:
        """Return the reason why these rows are no sales, and the flag that overrules it."""
        name = quoted(self.column.name)
        if self.since is not None:
            return f"as {name} is set for the order", f"--ignore {name}"
        cells = (self.column.values[code] for code in np.unique(self.column.codes[rows]))
        said = dict.fromkeys(filter(None, map(text, cells)))
        return f"as {name} says {listed(said)}", "--sale WORD"


def word_of(cell: Any, reading: Reading) -> Word:
    written = text(cell).casefold()
    for given, word in ((reading.sale, Word.SALE), (reading.not_sale, Word.HELD)):
        if written in (text(own).casefold() for own in given):
            return word
    if is_missing(cell):
        return Word.BLANK
    for key, word in (
        ("despite", Word.SALE),
        ("undo", Word.UNDO),
        ("held", Word.HELD),
        ("void", Word.VOID),
        ("other_row", Word.OTHER),
        ("sale", Word.SALE),
        ("settlement", Word.SALE),
    ):
        if means(cell, key):
            return word
    return Word.UNKNOWN


def status_roles(finder: Finder, quantity: list[int], searched: list[int]) -> Roles:
    """Return the columns that may say that a row is no sale."""
    contents = finder.contents
    if finder.given.get("status") == []:
        return {}
    roles = {r: finder.named(r)[:8] for r in ("cancellation", "cancel_reason", "row_type")}
    marks = roles["cancellation"]
    given = finder.given.get("status", [])
    roles["status"] = given + [i for i in finder.named("status")[:8] if i not in marks]
    # Under "Returned" there may be a yes, a date, a count or an amount of money.
    counts = [
        i
        for i in marks
        if contents.numeric(i) and contents.known(i).max(initial=0) > 1
        if not contents.mostly(i, lambda cell: looks_like_date(cell, bare=True))
    ]
    roles["cancellation"] = [i for i in marks if i not in counts]
    if quantity and "net" not in finder.names[quantity[0]].lower():
        sold = np.abs(contents.numbers(quantity[0]))
        counts = [i for i in counts if not (contents.numbers(i) > sold).any()]
        roles["returned"] = (finder.named("returned") + counts)[:1]
    for role in ("status", "row_type"):
        roles[role] = [i for i in roles[role] if i in given or not _sorts_customers(finder, i)]
    named = {index for indexes in roles.values() for index in indexes}
    for index in searched if not finder.platform.title else ():
        kinds = contents.distinct(index)
        if index in named or not 1 <= len(kinds) <= 12 or max(map(len, kinds)) > 30:
            continue
        name = finder.names[index]
        if headings.is_no_product(name) or "status" in name.lower() or contents.numeric(index):
            continue
        if _sorts_customers(finder, index) or finder.is_about_people(index):
            continue
        found = [word_of(kind, finder.reading) for kind in kinds]
        # Beside words that are not known, too many rows would be lost on a guess.
        void = {kind for kind, word in zip(kinds, found, strict=True) if word >= Word.HELD}
        if (
            Word.SALE not in found
            and 3 * sum(c in void for c in contents.texts(index)) > contents.rows
        ):
            continue
        known = len(kinds) - found.count(Word.UNKNOWN) - found.count(Word.OTHER)
        if 2 * known >= len(kinds) - found.count(Word.OTHER) and known > sum(
            means(kind, "vague") for kind in kinds
        ):
            roles["row_type"].append(index)
    return roles


def _sorts_customers(finder: Finder, index: int) -> bool:
    """Return whether a column tells new customers from returning ones."""
    name, kinds = finder.names[index], finder.contents.distinct(index)
    if says(name, "customer") and not says(name, "goods_word"):
        return True
    sales = (k for k in kinds if means(k, "sale") and not means(k, "vague", "customer_kind"))
    return any(means(kind, "customer_kind") for kind in kinds) and not any(sales)


def judge(rows: Rows, order: np.ndarray, product: np.ndarray) -> Iterator[Verdict]:
    """Yield a verdict for each column. `order` and `product` are by row, and -1 for none."""
    reading, heads = rows.reading, None
    for role in ("row_type", "status"):
        for column in rows.verdicts[role]:
            if len(column.values) > _MOST_WORDS:
                continue
            words = _words(column, reading, ledger=role == "row_type")
            if role == "row_type":
                words = _platform_words(column, words, reading, rows.layout.platform)
            words = words[column.codes]
            _note_unknown(column, words, product, rows.notes, sure=role == "status")
            if _once_an_order(words != Word.BLANK, order, heads):
                heads = words != Word.BLANK if (words == Word.SALE).any() else heads
                words = fill_by_order(words, words != Word.BLANK, order)
            yield Verdict(column, words, ledger=role == "row_type")
    for role in ("cancellation", "cancel_reason"):
        for column in rows.verdicts[role]:
            days = rough_days(column.values, rows.date_order)
            marks = [
                _is_mark(cell, reading, any_text=role == "cancel_reason") for cell in column.values
            ]
            marked, since = (np.array(marks) | ~np.isnan(days))[column.codes], days[column.codes]
            if _once_an_order(marked, order, heads):
                since = fill_by_order(since, marked, order)
                marked = fill_by_order(marked, marked, order)
            yield Verdict(column, np.where(marked, Word.HELD, Word.BLANK), since=since)


def _words(column: Column, reading: Reading, *, ledger: bool) -> np.ndarray:
    words = np.array([word_of(cell, reading) for cell in column.values], dtype=np.int8)
    settles = np.array([means(cell, "settlement") for cell in column.values])
    settles &= [
        text(cell).casefold() not in map(str.casefold, reading.sale) for cell in column.values
    ]
    if ledger and ((words == Word.SALE) & ~settles).any():
        # Beside orders, a payment is the same sale again.
        words[settles] = Word.OTHER
    if not (ledger and (words == Word.SALE).any()):
        # "Shipping" is a fee only in a column that calls other rows sales.
        words[words == Word.OTHER] = Word.SALE
    return words


def _platform_words(
    column: Column, words: np.ndarray, reading: Reading, platform: Platform
) -> np.ndarray:
    """Return the words of a ledger in which only the platform's own types are sales and refunds."""
    sales = np.array([platform.lists(cell, "sales") for cell in column.values])
    if not sales.any():
        return words
    refunds = np.array([platform.lists(cell, "refunds") for cell in column.values])
    known = np.select([sales, refunds], [Word.SALE, Word.UNDO], Word.OTHER)
    given = {text(word).casefold() for word in (*reading.sale, *reading.not_sale)}
    own = np.array([text(cell).casefold() in given for cell in column.values])
    return np.where(own | (words == Word.BLANK) | (words == Word.UNDO), words, known)


def _is_mark(cell: Any, reading: Reading, *, any_text: bool) -> bool:
    word = word_of(cell, reading)
    if word == Word.BLANK or means(cell, "no", "despite"):
        return False
    return any_text or word >= Word.HELD or means(cell, "yes")


def _once_an_order(filled: np.ndarray, order: np.ndarray, heads: np.ndarray | None) -> bool:
    """Return whether a column is filled on only one line of each order, as Shopify does it."""
    own = order[filled & (order >= 0)]
    if not len(own) or len(np.unique(own)) < len(own):
        return False
    if heads is not None:
        return bool(heads[filled].all())
    if len(own) >= 0.9 * len(np.unique(order)):
        return True
    return not (filled[1:] & (order[1:] == order[:-1])).any()


def fill_by_order(values: np.ndarray, filled: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Return `values`, with rows that are not `filled` copied from a filled row of their order."""
    source = np.flatnonzero(filled & (order >= 0))
    if not len(source):
        return values
    source = source[np.argsort(order[source], kind="stable")]
    blank = np.flatnonzero(~filled)
    match = source[np.searchsorted(order[source], order[blank]).clip(max=len(source) - 1)]
    same = order[match] == order[blank]
    values = values.copy()
    values[blank[same]] = values[match[same]]
    return values


def _note_unknown(
    column: Column, words: np.ndarray, product: np.ndarray, notes: list[str], *, sure: bool
) -> None:
    rows = (words == Word.UNKNOWN) & (product >= 0)
    if not rows.any() or (len(column.values) == 1):
        return
    if not (words >= Word.SALE).any():
        # A column that only sorts the products says nothing about orders.
        pairs = np.unique(product[rows].astype(np.int64) * len(column.values) + column.codes[rows])
        if len(pairs) == len(np.unique(product[rows])) or (not sure and len(column.values) > 12):
            return
    counts = np.bincount(column.codes[rows])
    common = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    shown = ", ".join(f"{quoted(column.values[i])} ({counts[i]:,})" for i in common[:12])
    more = f" and {len(common) - 12:,} more" if len(common) > 12 else ""
    notes.append(
        f"Rows count as sales where {quoted(column.name)} holds words that are not known: "
        f"{shown}{more}. Give --not-sale WORD for each that is no sale, or --sale WORD."
    )
