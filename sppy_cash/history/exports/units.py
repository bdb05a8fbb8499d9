"""Units of sale, such as dozens, boxes of 12 and grams, and their conversion to one a product."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sppy_cash.errors import InputError
from sppy_cash.history.files.cells import Column, is_missing, listed, quoted, text
from sppy_cash.history.files.vocabulary import all_words, anywhere, means
from sppy_cash.history.sales import LineKind, Lines


class Unit(NamedTuple):
    """`size` pieces, kg, l or m. A unit of unknown size has its own word as its `base`."""

    base: str
    size: float = 1.0


PIECE, BLANK = Unit("pieces"), Unit("")
_COUNTS = {"piece": 1, "pair": 2, "half_dozen": 6, "dozen": 12}
_MEASURES = {
    "kilogram": Unit("kg"),
    "gram": Unit("kg", 1e-3),
    "pound": Unit("kg", 0.45359237),
    "ounce": Unit("kg", 0.45359237 / 16),
    "litre": Unit("l"),
    "centilitre": Unit("l", 1e-2),
    "millilitre": Unit("l", 1e-3),
    "metre": Unit("m"),
    "centimetre": Unit("m", 1e-2),
}
MEASURES = {unit.base for unit in _MEASURES.values()}
_BASES = {PIECE.base, *MEASURES}
_NUMBER = re.compile(r"[0-9]+(?:[.,][0-9]{1,2}(?![0-9]))?")
_AMOUNT = re.compile(r"([-+\u2212]?[0-9](?:[0-9.,]| (?=[0-9]{3}\b))*) ?([^\W\d].*|[\u00d7*].+)")


@lru_cache(maxsize=2**12)
def unit_of(written: str) -> Unit:
    """Parse `dozen`, `box of 12`, `6-pack`, `kg` or `bag 250 g`."""
    if is_missing(written):
        return BLANK
    sizes = [float(number.replace(",", ".")) for number in _NUMBER.findall(written)]
    plain = all_words(_NUMBER.sub(" ", written))
    bare = anywhere("container").sub(" ", plain)
    rest = anywhere("of").sub(" ", bare).strip()
    if len(sizes) <= 1 and all(0 < size < 1e6 for size in sizes):
        size = sizes[0] if sizes else 1.0
        for key, unit in _MEASURES.items():
            if means(rest, key):
                return Unit(unit.base, unit.size * size)
        for key, count in _COUNTS.items():
            if means(rest, key):
                return Unit(PIECE.base, count * size)
        if sizes and not rest:
            return Unit(PIECE.base, size)
    return Unit(f"a {all_words(written).removesuffix('s').removesuffix('e')}")


def is_unit(written: str) -> bool:
    return unit_of(written).base in _BASES or means(written, "container")


def split_amount(cell: Any) -> tuple[Any, str]:
    """Split `2 dozen` into its number and its unit. Any other cell is left whole."""
    found = _AMOUNT.fullmatch(text(cell)) if isinstance(cell, str) and not cell.isdigit() else None
    return (found[1], found[2]) if found and is_unit(found[2]) else (cell, "")


def measure_in(heading: str) -> str:
    """Return the measure that ends a heading, as in `Weight (g)` or `Price per 100 g`, if any."""
    *before, last = all_words(heading).split() or [""]
    last = f"{before[-1]} {last}" if before and before[-1].isdigit() else last
    return last if unit_of(last).base in MEASURES else ""


def split_units(
    quantity: Column, unit: Column | None = None, pack: Column | None = None
) -> tuple[Column, Column | None]:
    """Return the bare quantities, and their units: from a column, their cells or their heading."""
    numbers, words = zip(*map(split_amount, quantity.values), strict=True)
    if unit and pack:
        pairs, codes = np.unique([unit.codes, pack.codes], axis=1, return_inverse=True)
        sized = [_sized(text(unit.values[i]), text(pack.values[j])) for i, j in pairs.T.tolist()]
        unit = replace(unit, codes=codes.ravel(), values=sized)
    elif not unit and ((heading := measure_in(quantity.name)) or any(words)):
        unit = replace(quantity, values=[word or heading for word in words])
    return replace(quantity, values=numbers), unit


def _sized(word: str, size: str) -> str:
    return f"{word} {size}" if means(word, "container") and not _NUMBER.search(word) else word


@dataclass(frozen=True)
class LineUnits:
    """The units of a file's lines, which stand in the `rows` of `column`."""

    column: Column
    rows: np.ndarray


def in_one_unit(
    lines: Lines, files: Sequence[LineUnits | int], names: list[str], notes: list[str]
) -> Lines:
    """Convert the lines of each product that is sold in several units to pieces, kg, l or m.

    `files` has the units of each file's lines in turn, or their number if it names none.
    """
    if all(isinstance(file, int) for file in files):
        return lines
    known: dict[Unit, int] = {BLANK: 0}
    parts = [
        np.zeros(file, int)
        if isinstance(file, int)
        else file.column.each(lambda c: known.setdefault(unit_of(text(c)), len(known)), int)[
            file.rows
        ]
        for file in files
    ]
    units, unit = list(known), np.concatenate(parts)
    used = pd.DataFrame({"product": lines.product, "unit": unit})[
        lines.kind <= LineKind.RETURN
    ].drop_duplicates()
    factors = np.ones((len(names), len(units)))
    converted: dict[str, list[str]] = {}
    for product, group in used[used.duplicated("product", keep=False)].groupby("product")["unit"]:
        own = [units[index] for index in group if index]
        bases = {one.base for one in own}
        # A blank stands for pieces, or else for the only unit that the product has.
        if len(own) == 1 and (own == [PIECE] or bases != {PIECE.base}):
            continue
        if len(bases) > 1 or (len(own) < len(group) and bases != {PIECE.base}):
            odd = max(group, key=lambda i: (units[i].base not in _BASES, units[i] != PIECE))
            line = int(np.argmax((lines.product == product) & (unit == odd)))
            _refuse(files, line, names[product])
        factors[product] = [one.size if one.base in bases else 1 for one in units]
        converted.setdefault(own[0].base, []).append(names[product])
    for base, products in converted.items():
        notes.append(f"Sold in several units, and so counted in {base}: {listed(products)}.")
    factor = factors[lines.product, unit]
    # A price may be that of the dozen, or that of one piece in it.
    price = min(lines.price / factor, lines.price, key=lambda p: _scatter(p, lines.product))
    return replace(lines, quantity=(lines.quantity * factor).round(9), price=price)


def _scatter(prices: np.ndarray, product: np.ndarray) -> float:
    logs = pd.Series(np.log(np.where(prices > 0, prices, np.nan)))
    return float((logs - logs.groupby(product).transform("median")).abs().sum())


def _refuse(files: Sequence[LineUnits | int], line: int, product: str) -> None:
    named = [file for file in files if not isinstance(file, int)]
    column, place = named[0].column, "a line without a unit"
    for file in files:
        count = file if isinstance(file, int) else len(file.rows)
        if 0 <= line < count and not isinstance(file, int):
            column, place = file.column, file.column.cite(file.rows[line])
        line -= count
    raise InputError(
        f"{column.origin}, column {quoted(column.name)}: {quoted(product)} is sold in several "
        f"units, and {place} cannot be converted to the others. Write the size into each such "
        "cell, as in 'box of 12' or 'bag of 250 g'."
    )
