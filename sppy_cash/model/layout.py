"""Named quantities, laid side by side in one vector."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

# An entry of the vector: the quantity's name, then its product and its wait if it has them.
Key = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Quantity:
    """A state or a decision: one figure, or one for each `product` and `wait` given.

    Each trait is one figure, or one per entry.
    """

    name: str
    used: bool = True  # if not, it takes no room and reads as 0
    product: np.ndarray | None = None
    wait: np.ndarray | None = None  # counted from 1
    worth: Any = 1.0  # money per unit, for scaling
    # Of a state:
    opening: Any = 0.0
    least: float = 0.0  # of each entry
    most: float = np.inf  # of their sum
    forgets: bool = False  # whether entries past the last wait no longer matter
    # The cash with which a state can stand in for another that has a unit less of this, or more.
    excess: Any = np.inf
    upkeep: Any = 0.0  # added to `excess` for each period that is left
    lack: Any = np.inf
    # Of a decision:
    before_demand: bool = True

    @property
    def single(self) -> bool:
        return self.product is None and self.wait is None

    @property
    def size(self) -> int:
        if not self.used:
            return 0
        entries = self.wait if self.product is None else self.product
        return 1 if entries is None else len(entries)


class Layout:
    """Reads and writes vectors of numbers or of Pyomo terms, and arrays with one in each row."""

    def __init__(self, quantities: Iterable[Quantity]) -> None:
        self.quantities = tuple(quantities)
        self.names = tuple(each.name for each in self.quantities if each.size)
        self.size = 0
        self._places: dict[str, int | slice] = {}
        self._absent: dict[str, float] = {}
        for each in self.quantities:
            if not each.single:
                self._places[each.name] = slice(self.size, self.size + each.size)
            elif each.used:
                self._places[each.name] = self.size
            else:
                self._absent[each.name] = 0.0
            self.size += each.size
        self._least = self.trait("least")

    def __contains__(self, name: str) -> bool:
        return name in self.names

    def place(self, name: str) -> int | slice:
        return self._places[name]

    def read(self, vectors: np.ndarray) -> Any:
        """Return the parts of `vectors`, with each quantity as an attribute."""
        rows = (slice(None),) * (vectors.ndim - 1)
        parts = {name: vectors[(*rows, place)] for name, place in self._places.items()}
        return SimpleNamespace(**parts, **self._absent)

    def write(self, rows: int | None = None, *, terms: bool = False, **parts: Any) -> np.ndarray:
        """Return a vector, or `rows` of them, that is 0 where no part is given."""
        shape = (self.size,) if rows is None else (rows, self.size)
        return self._fill(np.zeros(shape, object if terms else float), parts)

    def changed(self, vectors: np.ndarray, **parts: Any) -> np.ndarray:
        return self._fill(vectors.copy(), parts)

    def trait(self, name: str) -> np.ndarray:
        """Return a field of `Quantity` for each entry."""
        return self.write(**{each.name: getattr(each, name) for each in self.quantities})

    def within_limits(self, vector: np.ndarray) -> np.ndarray:
        """Return the vector clipped to `least` and `most`, which a solver's answer may pass."""
        vector = np.maximum(vector, self._least)
        for each in self.quantities:
            if each.size and np.sum(vector[self._places[each.name]]) > each.most:
                place = self._places[each.name]
                vector[place] *= each.most / np.sum(vector[place])
        return vector

    def keys(self, products: Sequence[str]) -> list[Key]:
        keys = []
        for each in self.quantities:
            columns = [[each.name] * each.size]
            if each.product is not None:
                columns.append([products[index] for index in each.product])
            if each.wait is not None:
                columns.append([str(wait) for wait in each.wait])
            keys += list(zip(*columns, strict=False))
        return keys

    def _fill(self, vectors: np.ndarray, parts: dict[str, Any]) -> np.ndarray:
        rows = (slice(None),) * (vectors.ndim - 1)
        for name, part in parts.items():
            if name in self.names:
                vectors[(*rows, self._places[name])] = part
            elif name not in self._places and name not in self._absent:
                raise KeyError(name)
        return vectors
