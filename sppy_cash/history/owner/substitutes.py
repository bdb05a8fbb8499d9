"""What buyers take when a product is sold out, as owners write it: "Blue Mug 30%; Red Mug 20%"."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sppy_cash.case.messages import suggestion
from sppy_cash.history.files.cells import Column, quoted, text
from sppy_cash.history.files.numbers import rough_number
from sppy_cash.history.owner.cells import is_unknown, lines_of
from sppy_cash.history.owner.naming import finder
from sppy_cash.history.owner.vocabulary import plain, says
from sppy_cash.history.sales import Catalogue

_SHARE = r"(?P<share>\d+(?:[.,]\d+)?(?:e-\d+)?|\.\d+) ?(?P<percent>[%\uff05])?"
_FORMS = [
    re.compile(form)
    for form in (
        rf"(?P<name>.+?) ?(?P<sign>[:=@\uff1a]) ?{_SHARE}",
        rf"(?P<name>.+?) ?(?P<sign>[(\[]){_SHARE}[)\]]",
        rf"(?P<name>.+?)(?P<sign>) {_SHARE}",
        rf"(?P<name>.+?)(?P<sign>)(?: ?[-\u2013,] )?{_SHARE}",
        rf"{_SHARE}(?P<sign>) ?[-\u2013:=>\u2192]* ?(?P<name>.+)",
        rf"{_SHARE}(?P<sign>) \w+ (?P<name>.+)",  # 30% buy
    )
]
# A comma between digits is a decimal mark, unless a share has ended before it.
_BETWEEN = re.compile(r"([;|/+&\uff1b\u3001]|(?<!\d),|,(?!\d)|(?<=\.\d),|(?<=\.\d\d),|(?<=%) )")
_AND = re.compile(r"(?<=[%)]),? \w+ | \w+ (?=[\d.,]+ ?%)")
_MOST_PIECES = 200

_Shares = list[tuple[str, float]]


def _one(written: str, name_of: Callable[[str], str], in_percent: bool) -> _Shares | None:
    for form in _FORMS:
        if not (found := form.fullmatch(written.strip())):
            continue
        share = rough_number(found["share"].replace(",", "."))
        # "Mug 2" is a product, and not a share of "Mug".
        if found["percent"] or in_percent or found["sign"] or share < 1:
            name = name_of(found["name"]) or name_of(found["name"].strip("\"' "))
            if name:
                return [(name, share / 100 if found["percent"] or in_percent else share)]
    return None


def _parse(written: str, name_of: Callable[[str], str], in_percent: bool) -> _Shares | str:
    """Return the products and their shares, or else the first part that cannot be read."""
    pieces = _BETWEEN.split(written)[:_MOST_PIECES]
    # A name may hold the signs that part the list, so each way to cut the cell is tried.
    read: dict[int, _Shares] = {0: []}
    for stop in range(1, len(pieces) + 1, 2):
        for start in list(read):
            part = "".join(pieces[start:stop])
            if (own := _one(part, name_of, in_percent) if part.strip() else []) is not None:
                read[stop + 1] = read[start] + own
                break
    if len(pieces) + 1 in read:
        return read[len(pieces) + 1]
    return "".join(pieces[max(read) :]).split(";")[0].strip()


def read_substitutes(
    column: Column, shares: Column | None, names: np.ndarray, catalogue: Catalogue
) -> dict[int, dict[str, float]]:
    """Return the shares by product for each row. `shares` may hold that of a lone substitute."""
    name_of, found = finder(catalogue), {}
    for row in np.flatnonzero((names != "") & ~column.each(is_unknown)).tolist():
        cell = column.values[column.codes[row]]
        written = lines_of(cell).removeprefix("'").strip("{}")
        if shares and name_of(cell) and not is_unknown(share := shares.values[shares.codes[row]]):
            written = f"{written}: {text(share)}"
        in_percent = "%" in (shares or column).name
        if says(plain(cell), "nothing") and not name_of(cell):
            written = ""
        parsed = _parse(written, name_of, in_percent)
        if isinstance(parsed, str):
            listed = _AND.sub(lambda own: "; " if says(plain(own[0]), "and") else own[0], written)
            parsed = _parse(listed, name_of, in_percent)
        if isinstance(parsed, str):
            column.refuse(f"{column.cite(row)} {_fault(parsed, name_of, catalogue)}")
        found[row] = {name: float(f"{share:.12g}") for name, share in parsed if share}
        if fault := _contradiction(parsed, names[row]):
            column.refuse(f"{column.cite(row)} {fault}")
    return found


def _fault(part: str, name_of: Callable[[str], str], catalogue: Catalogue) -> str:
    bare = re.sub(r"[ :=(]*[\d.,]+ ?%\)?|[:=] ?[\d.,]+", "", part).strip()
    for written in (part, part.split(",")[0], re.sub(r" [\d.,]+$", "", part)):
        if name := name_of(written):
            return (
                f"does not say what share of the buyers take {quoted(name)}. Write it as in "
                f"{quoted(f'{name} 30%')}."
            )
    return f"names {quoted(bare)}, which is none of the products sold. " + suggestion(
        bare, catalogue.names
    )


def _contradiction(shares: _Shares, product: str) -> str:
    names = [name for name, _ in shares]
    if product in names:
        return f"makes {quoted(product)} its own substitute. Name only other products."
    if len(set(names)) < len(names):
        return "names a product twice. Give each one share."
    if (total := sum(share for _, share in shares)) > 1 + 1e-9:
        return (
            f"has shares that come to {100 * total:,.4g}% of the buyers. Lower them to 100% at "
            "most, and write each with its sign, as in 30%."
        )
    return ""


def keep_planned(products: list[dict[str, Any]]) -> list[str]:
    """Drop the substitutes that are none of the `products`, and return their names."""
    planned, dropped = {product["name"] for product in products}, []
    for product in products:
        if shares := product.get("substitutes"):
            dropped += [name for name in shares if name not in planned]
            product["substitutes"] = {n: share for n, share in shares.items() if n in planned}
    return list(dict.fromkeys(dropped))


def substitutes_text(shares: Mapping[str, float]) -> str:
    return "; ".join(f"{name}: {100 * share:.12g}%" for name, share in shares.items())
