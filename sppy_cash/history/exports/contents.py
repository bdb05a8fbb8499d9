"""Tests of what a column is, by the cells in its first rows."""

import math
import re
from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from sppy_cash.history.files.cells import is_missing, text
from sppy_cash.history.files.dates import looks_like_date
from sppy_cash.history.files.numbers import rough_number
from sppy_cash.history.files.sheets import Sheet
from sppy_cash.history.files.vocabulary import means

_CLOCK = re.compile(r"\d\d?[:h]\d\d(:\d\d(\.\d+)?)? ?([ap]m)?", re.IGNORECASE)
_FEWEST_PAIRS = 5


class Contents:
    """The sample of a sheet, by column. Numbers are NaN, and texts empty, where there are none."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self.rows = len(sheet.sample)
        self.numbers = cache(self._numbers)
        self.texts = cache(self._texts)

    def _cells(self, index: int) -> list[Any]:
        return [row[index] if index < len(row) else "" for row in self._sheet.sample]

    def _numbers(self, index: int) -> np.ndarray:
        values = np.array([rough_number(cell) for cell in self._cells(index)])
        return np.where(np.abs(values) < 1e30, values, np.nan)

    def _texts(self, index: int) -> list[str]:
        return ["" if is_missing(cell) else text(cell) for cell in self._cells(index)]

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
            return len(set(cells)) == runs > 10 and self.mostly(index, re.compile(r"\d\d").search)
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

    def _pairs(self, keys: Sequence[str]) -> np.ndarray:
        """Pair each row with the last row before it that has the same key."""
        last: dict[str, int] = {}
        pairs = []
        for row, key in enumerate(keys):
            if key and key in last:
                pairs.append((last[key], row))
            last[key] = row
        return np.array(pairs, dtype=int).reshape(-1, 2)

    def follows(self, index: int, key: int) -> bool:
        """Return whether rows that agree in column `key` nearly always agree in column `index`."""
        cells = np.array(self.texts(index), dtype=object)[self._pairs(self.texts(key))]
        cells = cells[(cells != "").all(axis=1)]
        return len(cells) >= _FEWEST_PAIRS and (cells[:, 0] == cells[:, 1]).mean() >= 0.8

    def steadiness(self, index: int, product: int, quantity: int | None) -> tuple[float, float]:
        """Return how often a product's figure, and its figure per unit, stay equal between rows.

        The first is high for a unit price and the second for a line's total. Both are 0 where
        the rows are too few to tell.
        """
        pairs = self._pairs(self.texts(product))
        units = np.ones(self.rows) if quantity is None else self.numbers(quantity)
        pairs = pairs[((self.numbers(index) > 0) & (units > 0))[pairs].all(axis=1)]
        differ = units[pairs[:, 0]] != units[pairs[:, 1]]
        pairs = pairs[differ] if differ.sum() >= _FEWEST_PAIRS else pairs
        if len(pairs) < _FEWEST_PAIRS:
            return 0.0, 0.0
        figures = self.numbers(index)[pairs]
        each = figures / units[pairs]
        return (
            float(np.isclose(figures[:, 0], figures[:, 1], rtol=0.01).mean()),
            float(np.isclose(each[:, 0], each[:, 1], rtol=0.01).mean()),
        )

    def is_product(self, total: int, one: int, other: int) -> bool:
        """Return whether column `total` is column `one` times column `other`."""
        agree = np.isclose(self.numbers(one) * self.numbers(other), self.numbers(total), rtol=0.01)
        return bool(agree.mean() > 0.8 and (self.numbers(total) > 0).mean() > 0.8)

    def is_sum(self, total: int, parts: Sequence[int]) -> bool:
        sums = np.nansum([self.numbers(index) for index in parts], axis=0)
        return len(parts) > 1 and bool(np.isclose(sums, self.numbers(total)).mean() > 0.5)
