"""All of an order's items in one cell, such as `2x Fig Jam, 1x Clay Jug`."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sppy_cash.history.files import headings
from sppy_cash.history.files.cells import Column, is_missing, text
from sppy_cash.history.files.numbers import rough_number
from sppy_cash.history.products import Mention, product_name, variant_name
from sppy_cash.history.sales import Lines

_COUNT = r"(?P<count>-?[0-9]{1,5}(?:[.,][0-9]{1,3})?)"
_TIMES = r"[x\u00d7\u2715*]"
_PIECES = r"(?:pcs?|stk|stück|stuks|st|uds?|pz|szt)\.?"
_LABEL = r"(?:qty|quantity|menge|anzahl|qt[eé]|quantit[eéà]|cant(?:idad)?|aantal)\.? ?[:=]? ?"
_MONEY = r"[$£€]? ?[0-9]+[.,][0-9]{2}(?: ?(?:€|eur|usd|gbp))?"
# A price after "@" is that of one unit. Any other may as well be that of all.
_PRICE = rf"(?: ?@ ?(?P<price>\S*[0-9](?: ?€)?))?(?: ?[=-] ?{_MONEY}| \({_MONEY}\))?"
# The ways to write an item, the plainest last. True where the count comes first.
_FORMS = [
    (re.compile(pattern + _PRICE, re.IGNORECASE), pattern.endswith("(?P<name>.+?)"))
    for pattern in (
        rf"{_COUNT} ?(?:[\u00d7\u2715*] ?|(?:x|{_PIECES}) )(?P<name>.+?)",
        rf"(?P<name>.+?)(?: x| ?[\u00d7\u2715*]) ?{_COUNT}",
        rf"(?P<name>.+?) ?[(\[](?:{_TIMES} ?|{_LABEL})?{_COUNT} ?(?:{_TIMES}|{_PIECES})?[)\]]",
        rf"(?P<name>.+?)(?: -)? {_COUNT} ?(?:{_TIMES}|{_PIECES})",
        rf"(?P<name>.+?) \((?:[^()]*, )?{_LABEL}{_COUNT}(?:, [^()]*)?\)",
        rf"(?P<name>.+?)(?:(?: -)? {_LABEL}| ?[:=] ?| - | ){_COUNT}",
        rf"[(\[]?{_COUNT}(?:x|[)\]]? )(?P<name>.+?)",
    )
]
_SURE_FORMS = 5
_SEPARATORS = [
    re.compile(rf"({mark})(?![^()]{{0,200}}\))")
    for mark in (
        r"[\r\n]+|<br ?/?>",
        r"\|",
        ";",
        r"(?<![0-9]),|,(?![0-9]+ ?[a-w])",
        r" [+/&] ",
        "、",
        ", | (?:and|und|et|y|e|en) ",
    )
]
_FIELD = re.compile(r"(?:^|[|;,\n]) *([A-Za-z][A-Za-z_ ]{1,25}):")
_LONGEST_CELL = 20_000


class Item(NamedTuple):
    """An item of a basket. `units` and `price`, that of one unit, are NaN if it has none."""

    mention: Mention
    units: float = math.nan
    price: float = math.nan


@dataclass(frozen=True)
class Style:
    """How a column writes its baskets. Without a `separator`, items are lists of named fields.

    With `counted`, every item has a count, so that a separator elsewhere belongs to a name.
    """

    separator: int | None = None
    form: int = 0
    counted: bool = False

    def items(self, cell: Any) -> list[Item]:
        if is_missing(cell):
            return []
        written = (cell if isinstance(cell, str) else text(cell))[:_LONGEST_CELL]
        if self.separator is None:
            return _from_fields(written)
        form, count_first = _FORMS[self.form]
        first, *rest = _SEPARATORS[self.separator].split(written)
        pieces = [first]
        for mark, piece in zip(rest[::2], rest[1::2], strict=True):
            if self.counted and not form.fullmatch(
                text(piece if count_first else pieces[-1])[:400]
            ):
                pieces[-1] += mark + piece
            else:
                pieces.append(piece)
        return [_item(form, line) for piece in pieces if (line := text(piece).strip(",;| ")[:400])]


def _item(form: re.Pattern[str], piece: str) -> Item:
    if not (found := form.fullmatch(piece)):
        return Item(_titled(piece))
    count = float(found["count"].replace(",", "."))
    return Item(_titled(found["name"]), count, rough_number(found["price"]))


def _titled(name: str) -> Mention:
    # Square calls the only variant of an item "Regular".
    return Mention(title=product_name(name.removesuffix(" (Regular)")))


def counts_in(cell: str) -> list[float]:
    """Parse quantities such as `2, 1, 3`, which go with a list of products in another cell."""
    counts = re.split(r"[,;| ]+", cell)
    return list(map(float, counts)) if all(re.fullmatch("[0-9]{1,5}", n) for n in counts) else []


def _from_fields(written: str) -> list[Item]:
    """Parse a JSON list, or items such as `name:Fig Jam|quantity:2|total:13` in a row."""
    try:
        records = [dict(record) for record in json.loads(written)]
    except (ValueError, TypeError, RecursionError):
        records, parts = [{}], _FIELD.split(written)
        for key, value in zip(parts[1::2], parts[2::2], strict=True):
            if key == next(iter(records[-1]), None):
                records.append({})
            records[-1].setdefault(key, value)
    items = []
    for record in records:
        keys, values = list(map(str, record)), list(record.values())
        code, name, label, variant, count, price, total = (
            next((values[i] for i in headings.named(keys, role)), "")
            for role in ("own_sku", "name", "label", "variant", "quantity", "price", "revenue")
        )
        mention = Mention(
            product_name(code), "", product_name(name or label), variant_name(variant)
        )
        units = rough_number(count)
        if any(mention[:3]) and units and not math.isnan(units):
            each = rough_number(price) if price else rough_number(total) / units
            items.append(Item(mention, units, each))
    return items


def style_of(cells: Sequence[Any], totals: np.ndarray | None, sure: bool = False) -> Style | None:
    """Return the style in which cells list baskets, or None if each names one product.

    `totals` are the rows' quantities, if a column has them. With `sure`, the cells are baskets.
    """
    rows = [row for row, cell in enumerate(cells) if not is_missing(cell)][:120]
    written = [str(cells[row])[:_LONGEST_CELL] for row in rows]
    if not rows:
        return None
    if sum(":" in cell and bool(_from_fields(cell)) for cell in written[:20]) > 0.8 * len(
        rows[:20]
    ):
        return Style()
    marks = [i for i, mark in enumerate(_SEPARATORS) if any(map(mark.search, written))] or [2]
    numbered = any(character.isdigit() for cell in set(written) for character in cell)
    best, most = None, (0.0, 0.0)
    for form in range(len(_FORMS) if numbered else 1):
        whole = np.mean([bool(_FORMS[form][0].fullmatch(text(cell)[:400])) for cell in written])
        # Where nearly every cell has a count, those without may be faulty or mean one.
        ways = [True] * bool(whole >= 0.9) + [False] * bool(whole < 1 and form < _SURE_FORMS)
        for style in (Style(mark, form, counted) for counted in ways for mark in marks):
            if not style.counted and (
                style.separator == len(_SEPARATORS) - 1 or (form and not whole)
            ):
                continue
            baskets = [style.items(cell) for cell in written]
            counts = [item.units for basket in baskets for item in basket]
            merit = (
                float(np.isfinite(counts).sum()),
                -len({i.mention for b in baskets for i in b}),
            )
            if (best is None or merit > most) and (
                sure or _are_baskets(baskets, style, None if totals is None else totals[rows])
            ):
                best, most = style, merit
    return best


def _are_baskets(baskets: list[list[Item]], style: Style, totals: np.ndarray | None) -> bool:
    """Tell baskets from names such as `Apron, large`, `Frame 5 x 7` and `2x AA battery`."""
    counts = [[1 if math.isnan(item.units) else item.units for item in b] for b in baskets]
    several = [basket for basket in baskets if len(basket) > 1]
    # What comes second in one basket comes first in another, as a colour or a size does not.
    firsts = {basket[0].mention for basket in baskets if basket}
    later = [item.mention in firsts for basket in several for item in basket[1:]]
    shuffled = len(several) >= 0.1 * len(baskets) and np.mean(later) >= 0.7
    if style.counted and style.form < _SURE_FORMS and len(several) >= 0.1 * len(baskets):
        return True
    if totals is not None:
        agree = max(np.mean(np.abs(totals) == list(map(add, counts))) for add in (sum, len))
        return bool(agree >= 0.9 and np.nanmax(totals) > 1 and (shuffled or style.counted))
    items = {(item.mention, item.units) for basket in baskets for item in basket}
    recounted = len(items) >= 1.5 * len({mention for mention, _ in items})
    return bool(shuffled or (style.counted and style.form < _SURE_FORMS and recounted))


@dataclass(frozen=True)
class Baskets:
    """The items of each distinct basket, and the index of each row's basket or -1."""

    items: list[list[Item]]
    codes: np.ndarray


def read_baskets(columns: list[Column], counts: Column | None, style: Style) -> Baskets:
    """Parse the baskets, which may run on over several columns."""
    parsed = [[style.items(cell) for cell in column.values] for column in columns]
    every = [*columns, counts] if counts else columns
    found, codes = np.unique([column.codes for column in every], axis=1, return_inverse=True)
    items = [
        [item for cells, code in zip(parsed, own, strict=False) for item in cells[code]]
        for own in found.T.tolist()
    ]
    for index, basket in enumerate(items if counts else ()):
        units = counts_in(text(every[-1].values[found[-1, index]]))
        if basket and len(units) != len(basket):
            every[-1].refuse(
                f"{every[-1].cite(int(np.argmax(codes == index)))} does not give one quantity for "
                "each of the row's products. Mend the cell."
            )
        items[index] = [item._replace(units=n) for item, n in zip(basket, units, strict=False)]
    filled = np.where(list(map(bool, items)), np.arange(len(items)), -1)
    return Baskets(items, filled[codes.ravel()])


def unpack(
    baskets: Baskets, lines: Lines, totals: np.ndarray, notes: list[str]
) -> tuple[list[Mention], Lines, np.ndarray]:
    """Return the products, a line for each item, and the basket's line that each comes from.

    Each of `lines` is one basket, sold or returned, at the price of all its items. `totals` are
    the units that the file gives for it, or NaN.
    """
    flat = [item for basket in baskets.items for item in basket]
    places = {mention: i for i, mention in enumerate(dict.fromkeys(i.mention for i in flat))}
    lengths = np.array(list(map(len, baskets.items)))
    sizes = lengths[lines.product]
    source = np.repeat(np.arange(len(sizes)), sizes)
    offset = (np.cumsum(lengths) - lengths)[lines.product] - (np.cumsum(sizes) - sizes)
    item = np.arange(len(source)) + offset[source]
    product = np.array([places[one.mention] for one in flat], dtype=np.int32)[item]
    count, price = np.abs([[one.units, one.price] for one in flat]).reshape(-1, 2)[item].T
    if np.isnan(count).all() and not np.isnan(totals).all():
        count = (np.abs(totals) / sizes)[source]
        if unclear := int(((sizes > 1) & (np.abs(totals) > sizes)).sum()):
            notes.append(
                f"In {unclear:,} of the orders, the file does not say how many units each product "
                "has, so they are shared evenly. An export with a row for each item is exact."
            )
    count = np.nan_to_num(count, nan=1.0)
    price = _prices(product, count, price, source, np.where(lines.sold, lines.price, np.nan))
    lines = lines.only(source)
    lines = replace(lines, product=product, quantity=lines.quantity * count, price=price)
    return list(places), lines, source


def _prices(
    product: np.ndarray, count: np.ndarray, price: np.ndarray, basket: np.ndarray, paid: np.ndarray
) -> np.ndarray:
    """Price each product by the baskets in which it is alone, or the only one without a price."""
    while True:
        usual = pd.Series(price).groupby(product).transform("median").to_numpy()
        unknown = np.isnan(usual)
        rest = paid - np.bincount(basket, np.nan_to_num(usual) * count, len(paid))
        alone = np.bincount(basket, unknown, len(paid)) == 1
        found = unknown & (alone & (rest > 0))[basket] & (count > 0)
        if not found.any():
            return price
        price = np.where(found, rest[basket] / np.where(found, count, 1), price)
