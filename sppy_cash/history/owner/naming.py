"""Which product each row of an owner's table is about."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sppy_cash.history.files.cells import Column, distinct, listed, text
from sppy_cash.history.files.sheets import Sheet
from sppy_cash.history.files.vocabulary import means
from sppy_cash.history.owner.columns import headed
from sppy_cash.history.owner.vocabulary import plain, says
from sppy_cash.history.products import product_key, product_name, spellings, variant_name
from sppy_cash.history.sales import Catalogue

_TRIED = 20  # columns whose heading says nothing


@dataclass(frozen=True)
class Naming:
    """The `column` that names the products, and each row's product or empty text.

    `written` is what each row calls its product, and `used` are the columns that tell which.
    """

    column: Column
    names: np.ndarray
    written: np.ndarray
    used: list[int]


def finder(catalogue: Catalogue) -> Callable[[Any], str]:
    """Return a function from a product's name, label or code to its name, or to empty text."""
    known = spellings(catalogue)
    # A spreadsheet saves the code 007 as 7, and our own tables put ' before a formula's sign.
    bare = [(key.lstrip("0"), at) for key, at in known.items() if re.fullmatch("0[0-9]+", key)]
    times = Counter(key for key, _ in bare)
    known = {key: at for key, at in bare if times[key] == 1} | known

    def name_of(cell: Any) -> str:
        key = product_key(cell)
        place = known.get(key, known.get(key.removeprefix("'")))
        return "" if place is None else catalogue.names[place]

    return name_of


def name_rows(
    sheet: Sheet, taken: Collection[int], catalogue: Catalogue, *, needed: bool = True
) -> Naming:
    """Find the products by the column that names most of them, of those that are not `taken`.

    Unless one is `needed`, all rows may be of products that have not sold.
    """
    free = [index for index in range(len(sheet.names)) if index not in taken]
    likely = [index for index in free if _names_products(sheet.names[index])]
    options, handles = ([i for i in headed(sheet, k) if i in free] for k in ("option", "handle"))
    tried = list(dict.fromkeys([*likely, *free[:_TRIED]]))
    loaded, name_of = sheet.load([*tried, *options, *handles]), finder(catalogue)
    for index in likely if handles else ():
        if says(plain(sheet.names[index]), "title"):
            loaded[index] = carried_down(loaded[index], loaded[handles[0]])
    found = [(loaded[index], loaded[index].each(name_of, object), [index]) for index in tried]
    if options:
        titles = [index for index in likely if not means(sheet.names[index], "sku", "barcode")]
        found += [_with_options(loaded, index, options, catalogue) for index in titles]
    # The table may list codes and names, and the sales file may go by either.
    found.sort(key=lambda own: (len(set(own[1]) - {""}), own[2][0] in likely), reverse=True)
    column, names, used = found[0]
    if needed and not names.any():
        column.refuse(
            f"names none of the products sold, such as {listed(catalogue.names, 3)}. Spell them so."
        )
    written = column.each(_as_name, object)
    for other, own, (index, *_) in found[1:]:
        if index in likely:
            blank, named = written == "", set(names)
            names = np.where(blank & np.array([name not in named for name in own]), own, names)
            written = np.where(blank, other.each(_as_name, object), written)
    return Naming(column, names, written, [*used, *likely, *handles])


def _names_products(heading: str) -> bool:
    usual = means(heading, "sku", "barcode", "name", "description", "label")
    return usual or says(plain(heading), "code", "title")


def _as_name(cell: Any) -> str:
    return product_name(text(cell).removeprefix("'"))


def carried_down(column: Column, group: Column) -> Column:
    """Fill each blank cell from the row above, unless the row begins another `group`."""
    rows = np.arange(len(column.codes))
    own = group.codes[np.maximum.accumulate(np.where(group.filled, rows, 0))]
    begins = np.append(True, own[1:] != own[:-1])
    source = np.maximum.accumulate(np.where(column.filled | begins, rows, 0))
    return replace(column, codes=column.codes[source])


def _with_options(
    loaded: Mapping[int, Column], title: int, options: list[int], catalogue: Catalogue
) -> tuple[Column, np.ndarray, list[int]]:
    """Name the rows by title and variant, whatever signs the sales put between the two."""
    keys = {plain(key): catalogue.names[at] for key, at in spellings(catalogue).items()}
    parts = zip(*(loaded[index].each(text, object) for index in (title, *options)), strict=True)
    joined, names = [], []
    for first, *rest in parts:
        variant = " / ".join(variant_name(p) for p in rest if p and not says(plain(p), "no_option"))
        joined.append(f"{first} - {variant}" if first and variant else first)
        # The sales may not tell this product's variants apart.
        found = (keys.get(plain(name.casefold())) for name in (joined[-1], first) if plain(name))
        names.append(next(filter(None, found), ""))
    codes, values = distinct(np.array(joined, dtype=object))
    column = replace(loaded[title], codes=codes, values=values)
    return column, np.array(names, dtype=object), [title, *options]
