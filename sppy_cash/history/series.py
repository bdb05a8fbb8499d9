"""Sales by product and slot. A slot is what one date of the file stands for: a day, or a week."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True, eq=False)
class Series:
    """The slots with a sale, in the order of their `key`, which is `product * slots + slot`."""

    key: np.ndarray
    units: np.ndarray
    slots: int
    slot_days: float

    @cached_property
    def product(self) -> np.ndarray:
        return self.key // self.slots

    @cached_property
    def slot(self) -> np.ndarray:
        return self.key - self.product * self.slots

    @cached_property
    def scaled(self) -> np.ndarray:
        """Each sale over its product's mean sale, up to 3, so that all products count alike."""
        return np.minimum(self.units * self.total() / self.total(self.units), 3)

    @cached_property
    def _running(self) -> np.ndarray:
        return running(self.units)

    def place(self, product: np.ndarray, slot: np.ndarray) -> np.ndarray:
        """Return the index of each product's first sale from `slot` on."""
        return np.searchsorted(self.key, product * self.slots + slot.clip(0, self.slots))

    def sold(self, product: np.ndarray, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
        return self._running[self.place(product, stop)] - self._running[self.place(product, first)]

    def total(self, values: np.ndarray | None = None) -> np.ndarray:
        """Return, for each sale, the sum of `values` over its product's sales, or their number."""
        return np.bincount(self.product, values)[self.product]

    def span(self, days: float) -> int:
        """Return the number of slots in so many days, and at least one."""
        return max(round(days / self.slot_days), 1)


class Spells(NamedTuple):
    """Spell `i` is of `product[i]`, from slot `first[i]` to the one before `stop[i]`."""

    product: np.ndarray
    first: np.ndarray
    stop: np.ndarray

    @staticmethod
    def of(keys: np.ndarray, slots: int) -> "Spells":
        """Return the runs of slots that these sorted keys make up."""
        product, slot = np.divmod(keys, slots)
        begins = (np.diff(keys, prepend=-2) > 1) | (slot == 0)
        return Spells(product[begins], slot[begins], slot[np.roll(begins, -1)] + 1)

    def only(self, rows: np.ndarray) -> "Spells":
        return Spells(*(column[rows] for column in self))

    def keys(self, slots: int) -> np.ndarray:
        """Return the `Series.key` of every slot in the spells."""
        sizes = self.stop - self.first
        starts = self.product * slots + self.first - running(sizes)[:-1]
        return np.repeat(starts, sizes) + np.arange(sizes.sum())


NO_SPELLS = Spells(*np.zeros((3, 0), int))


def running(values: np.ndarray) -> np.ndarray:
    """Return the sum of the `values` before each index, and then that of all."""
    return np.append(0, np.cumsum(values))


def grouped(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the sorted distinct keys and each key's index, quickly if they are nearly in order."""
    order = np.argsort(keys, kind="stable")
    ranked = keys[order]
    new = np.diff(ranked, prepend=-1) > 0
    which = np.empty(len(keys), int)
    which[order] = np.cumsum(new) - 1
    return ranked[new], which
