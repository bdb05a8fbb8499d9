"""Which product each row of an owner's table is about."""

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np

from sppy_cash.history.files.cells import Column, listed, text
from sppy_cash.history.files.vocabulary import means
from sppy_cash.history.products import product_key, spellings
from sppy_cash.history.sales import Catalogue


def products_of(
    columns: Mapping[int, Column], candidates: list[int], catalogue: Catalogue, notes: list[str]
) -> tuple[Column, np.ndarray]:
    """Return the candidate that names most products, and each row's product name or empty text."""
    known = spellings(catalogue)
    # A spreadsheet saves the code 007 as 7, and our own tables put ' before a formula's sign.
    bare = [(key.lstrip("0"), at) for key, at in known.items() if re.fullmatch("0[0-9]+", key)]
    times = Counter(key for key, _ in bare)
    known = {key: at for key, at in bare if times[key] == 1} | known

    def name_of(cell: object) -> str:
        key = product_key(cell)
        place = known.get(key, known.get(key.removeprefix("'")))
        return "" if place is None else catalogue.names[place]

    # The table may list codes and names, and the sales file may go by either.
    column = max(
        (columns[index] for index in candidates),
        key=lambda own: (sum(map(bool, map(name_of, own.values))), means(own.name, "sku", "name")),
    )
    names = column.each(name_of, object)
    if not names.any():
        column.refuse(
            f"names none of the products sold, such as {listed(catalogue.names, 3)}. Spell them so."
        )
    if unknown := [cell for cell in column.values if text(cell) and not name_of(cell)]:
        notes.append(f"In {column.origin} but not in the sales, so left out: {listed(unknown)}.")
    return column, names
