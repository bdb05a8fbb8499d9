"""Tests of what a column is, by the cells in its first rows."""

import math
import re
from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from sppy_cash.history.exports.units import split_amount, unit_of
from sppy_cash.history.files.cells import is_missing, text
from sppy_cash.history.files.dates import looks_like_date
from sppy_cash.history.files.numbers import rough_number
from sppy_cash.history.files.sheets import Sheet
from sppy_cash.history.files.vocabulary import means

_CLOCK = re.compile(r"\d\d?[:h]\d\d(:\d\d(\.\d+)?)? ?([ap]m)?", re.IGNORECASE)
_CENTS = re.compile(
    r"[0-9][.,][0-9]{2}(?![0-9])|[$£€¥₹₩₽₺₪฿₫₱円元]|\b(?:kr|zł|rp|chf|eur|usd)", re.I
)
_FEWEST_PAIRS = 5
# Figures that differ by this much in their logarithm have nothing in common.
_FAR = 0.4

# The columns that tell a row's product.
Key = tuple[int, ...]


def better_than(steady: float, chance: float) -> float:
    """Return the share of the way from `chance` to 1 that `steady` has come."""
    return max(steady - chance, 0) / max(1 - chance, 0.05)


class Contents:
    """The sample of a sheet, by column. Numbers are NaN, and texts empty, where there are none."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self.rows = len(sheet.sample)
        self.numbers = cache(self._numbers)
        self.texts = cache(self._texts)
        self.is_money = cache(self._is_money)
        self.quantities = cache(self._quantities)
        self._groups = cache(self._group_numbers)

    def cells(self, index: int) -> list[Any]:
        return [row[index] if index < len(row) else "" for row in self._sheet.sample]

    def _numbers(self, index: int) -> np.ndarray:
        values = np.array([rough_number(cell) for cell in self.cells(index)])
        return np.where(np.abs(values) < 1e30, values, np.nan)

    def _texts(self, index: int) -> list[str]:
        return ["" if is_missing(cell) else text(cell) for cell in self.cells(index)]

    def _quantities(self, index: int) -> np.ndarray:
        """Return the numbers of a column whose cells may name a unit, which then counts too."""
        amounts = [split_amount(cell) for cell in self.cells(index)]
        values = np.array([rough_number(number) * unit_of(unit).size for number, unit in amounts])
        return np.where(np.abs(values) < 1e30, values, np.nan)

    def _is_money(self, index: int) -> bool:
        """Return whether figures have cents or a currency, or are round as prices in yen are."""
        values = np.abs(self.known(index))
        if not len(values) or self.mostly(index, lambda cell: _CENTS.search(text(cell))):
            return len(values) > 0
        in_cents = np.allclose(values, values.round(2), rtol=0, atol=1e-6)
        large = np.median(values) >= 300 and not (values % 10).any()
        return bool(large or (in_cents and not self.whole(index)))

    def known(self, index: int) -> np.ndarray:
        return self.numbers(index)[~np.isnan(self.numbers(index))]

    def distinct(self, index: int) -> set[str]:
        return set(self.texts(index)) - {""}

    def mostly(self, index: int, test: Callable[[Any], Any]) -> bool:
        cells = [cell for cell in self._sheet.peek(index)[:40] if not is_missing(cell)]
        return 2 * sum(bool(test(cell)) for cell in cells) >= max(len(cells), 1)

    def numeric(self, index: int) -> bool:
        some = len(self.known(index)) > 0
        return some and self.mostly(index, lambda cell: not math.isnan(rough_number(cell)))

    def whole(self, index: int) -> bool:
        return not (self.known(index) % 1).any()

    def is_time(self, index: int) -> bool:
        return self.mostly(index, lambda cell: _CLOCK.fullmatch(text(cell)))

    def may_name_products(self, index: int) -> bool:
        """Return whether the column holds text that is no time, date, weekday or way to pay."""
        return bool(self.distinct(index)) and not (
            self.numeric(index)
            or self.is_time(index)
            or self.mostly(index, looks_like_date)
            or all(means(cell, "weekday", "payment") for cell in self.distinct(index))
        )

    def counts_up(self, index: int) -> bool:
        """Return whether the values count up, as order and row numbers do and sales do not."""
        values = self.known(index)
        steps = np.diff(values)
        one_way = (steps >= 0).all() or (steps <= 0).all()
        return len(values) > 5 and bool(
            (steps == 1).all() or (values.min() > 999 and one_way and steps.any())
        )

    def numbers_orders(self, index: int, days: np.ndarray) -> bool:
        """Return whether values rise with the date, count up each day or never recur, as ids do."""
        if not self.numeric(index):
            cells = self.texts(index)
            runs = 1 + sum(one != other for one, other in pairwise(cells))
            ids = len(set(cells)) == runs > 10 and not self.is_time(index)
            return ids and self.mostly(index, re.compile(r"\d\d").search)
        rows = ~np.isnan(self.numbers(index) + days)
        values, days = self.numbers(index)[rows], days[rows]
        if len(values) <= 5 or not self.whole(index):
            return False
        rising = np.diff(values[np.lexsort((values, days))]) >= 0
        if self.counts_up(index) or (len(set(values)) > 10 and rising.mean() > 0.97):
            return True
        steps = np.diff(values)[np.diff(days) == 0]
        steps = steps * np.sign(steps.sum())
        return bool(np.count_nonzero(steps) >= 10 and np.isin(steps, (0, 1)).mean() > 0.97)

    def is_code(self, index: int) -> bool:
        """Return whether the column holds large whole numbers of one length, as ids are."""
        values = self.known(index)
        if not len(values) or values.min() < 1000 or not self.whole(index):
            return False
        one_length = len(f"{values.min():.0f}") == len(f"{values.max():.0f}")
        return one_length and bool((values % 10).any())

    def _group_numbers(self, key: Key) -> np.ndarray:
        """Number the rows by their cells in the columns `key`, with -1 where the first is blank."""
        if not key:
            return np.zeros(self.rows, dtype=int)
        found: dict[tuple[str, ...], int] = {}
        cells = zip(*map(self.texts, key), strict=True)
        return np.array([found.setdefault(own, len(found)) if own[0] else -1 for own in cells])

    def pairs(self, key: Key, rows: np.ndarray) -> np.ndarray:
        """Pair each of `rows` with the last before it that has the same key. Without, with any."""
        groups = self._groups(key)
        own = np.flatnonzero(rows & (groups >= 0))
        own = own[np.argsort(groups[own] if key else own * 0.618034 % 1, kind="stable")]
        return np.column_stack([own[:-1], own[1:]])[groups[own[:-1]] == groups[own[1:]]]

    def follows(self, index: int, key: int) -> bool:
        """Return whether rows that agree in column `key` nearly always agree in column `index`."""
        own = self._groups((index,))
        cells = own[self.pairs((key,), own >= 0)]
        return len(cells) >= _FEWEST_PAIRS and (cells[:, 0] == cells[:, 1]).mean() >= 0.8

    def holds(self, values: np.ndarray, key: Key, units: np.ndarray, far: float = _FAR) -> float:
        """Return how well figures hold between rows with the same key, from 0 to 1.

        Rows with different `units` count if there are enough, since only they tell a unit price
        from a total. It is 0 where the rows are too few to tell.
        """
        pairs = self.pairs(key, (values > 0) & (units > 0))
        differ = units[pairs[:, 0]] != units[pairs[:, 1]]
        pairs = pairs[differ] if differ.sum() >= _FEWEST_PAIRS else pairs
        if len(pairs) < _FEWEST_PAIRS:
            return 0.0
        return 1 - float(np.minimum(np.ptp(np.log(values[pairs]), axis=1) / far, 1).mean())

    def is_fixed(self, index: int, product: int, quantity: int | None) -> bool:
        """Return whether a figure, or that figure for each unit, is the same for each product."""
        units = np.ones(self.rows) if quantity is None else self.numbers(quantity)
        each = self.numbers(index) / np.where(units > 0, units, np.nan)
        return self.holds(each, (product,), units, far=0.02) >= 0.8

    def is_product(self, total: int, one: int, other: int) -> bool:
        """Return whether column `total` is column `one` times column `other`."""
        agree = np.isclose(self.numbers(one) * self.numbers(other), self.numbers(total), rtol=0.01)
        return bool(agree.mean() > 0.8 and (self.numbers(total) > 0).mean() > 0.8)

    def is_sum(self, total: int, parts: Sequence[int]) -> bool:
        sums = np.nansum([self.numbers(index) for index in parts], axis=0)
        return len(parts) > 1 and bool(np.isclose(sums, self.numbers(total)).mean() > 0.5)
