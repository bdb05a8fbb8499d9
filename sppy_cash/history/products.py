"""Which product a row is about, where codes are blank and names are spelt in several ways."""

import numpy as np

from sppy_cash.history.cells import Column, distinct, quoted, text
from sppy_cash.words import counted

_LONGEST_NAME = 200
_TYPOGRAPHY = str.maketrans("\u2018\u2019\u201c\u201d\u2013\u2014", "''\"\"--")


def product_key(name: object) -> str:
    """The same for all spellings of a product."""
    return text(name)[:_LONGEST_NAME].strip().translate(_TYPOGRAPHY).casefold()


def identify(
    code: Column | None, name: Column | None, notes: list[str]
) -> tuple[list[str], np.ndarray, str]:
    """The products, each row's product or -1, and the name of the column that tells them apart."""
    if code and name:
        coded = code.each(lambda cell: bool(text(cell)))
        named = name.each(lambda cell: bool(text(cell)))
        if 2 * coded.sum() < named.sum():
            notes.append(f"{quoted(code.name)} is mostly blank, so {quoted(name.name)} is used.")
            code = None
        elif (named & ~coded).any():
            notes.append(
                f"{quoted(code.name)} is blank in {counted(int((named & ~coded).sum()), 'row')}, "
                f"where {quoted(name.name)} tells the product."
            )
            code = _completed(code, name, coded)
    column = code or name
    assert column is not None
    return *_merge_spellings(column, notes), column.name


def _completed(code: Column, name: Column, coded: np.ndarray) -> Column:
    """A blank code becomes the one that the row's name has elsewhere, or else the name."""
    named, code_of = np.unique(np.stack([name.codes[coded], code.codes[coded]]), axis=1)
    stand_in = len(code.values) + np.arange(len(name.values))
    sure = np.bincount(named)[named] == 1
    sure &= np.array([bool(text(cell)) for cell in name.values])[named]
    stand_in[named[sure]] = code_of[sure]
    codes = np.where(coded, code.codes, stand_in[name.codes])
    return Column(code.name, codes, [*code.values, *name.values])


def _merge_spellings(column: Column, notes: list[str]) -> tuple[list[str], np.ndarray]:
    rows = np.bincount(column.codes, minlength=len(column.values))
    keys = [
        product_key(cell) if used else "" for cell, used in zip(column.values, rows, strict=True)
    ]
    # The blank comes first, so that it gets the number -1.
    product, found = distinct(np.array(["", *keys], dtype=object))
    product = product[1:] - 1
    names = [""] * (len(found) - 1)
    merged = []
    for index in np.argsort(-rows, kind="stable"):
        if product[index] >= 0:
            spelling = text(column.values[index])[:_LONGEST_NAME].strip()
            names[product[index]] = commonest = names[product[index]] or spelling
            if spelling != commonest:
                merged.append(f"{quoted(spelling)} as {quoted(commonest)}")
    if merged:
        notes.append(f"Merged {counted(len(merged), 'other spelling')}, such as {merged[0]}.")
    return names, product[column.codes]
