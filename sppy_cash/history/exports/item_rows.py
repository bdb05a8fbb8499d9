"""Settlements that spread one item over several rows: its price, its tax and each fee."""

from collections import Counter

import numpy as np
import pandas as pd

from sppy_cash.history.exports.finder import SEARCHED_COLUMNS, Finder
from sppy_cash.history.files.vocabulary import means, says


def find_part(finder: Finder) -> tuple[int, set[str]] | None:
    """Return the column that says which amount a row holds, and its words for the goods' price."""
    contents, platform = finder.contents, finder.platform
    for index in platform.roles.get("part", []):
        if said := {c for c in contents.distinct(index) if platform.lists(c, "principal")}:
            return index, said
    searched = finder.free()[:SEARCHED_COLUMNS]
    money = [i for i in searched if contents.numeric(i) and not contents.whole(i)]
    money = finder.given.get("total") or money
    products = [i for role in ("code", "listing", "name") for i in finder.named(role)]
    texts = [
        i for i in searched if 2 <= len(contents.distinct(i)) <= 30 and not contents.numeric(i)
    ]
    best, most = None, 0
    for amount in money[:4]:
        # The rows of one item differ in little else.
        rest = [i for i in range(min(len(finder.names), SEARCHED_COLUMNS)) if i not in money]
        for index in (i for i in texts[:12] if i not in products):
            kinds = len(contents.distinct(index))
            if kinds > most and (word := _principal(finder, index, amount, rest)):
                best, most = (index, {word}), kinds
    return best


def _principal(finder: Finder, part: int, amount: int, rest: list[int]) -> str | None:
    """Return the word of the row that each item has once, with the largest of its amounts."""
    contents = finder.contents
    cells, values = contents.texts(part), np.nan_to_num(contents.numbers(amount))
    sums: Counter[str] = Counter()
    for cell, value in zip(cells, values.tolist(), strict=True):
        sums[cell] += value
    (word, _), *others = sums.most_common()
    costs = [c for c, total in others if c and (total < 0 or says(c, "fee", "tax"))]
    if not word or not costs or means(word, "sale", "settlement") or cells.count(word) < 5:
        return None
    # Each row of a fee repeats the order and the product of a row beside it.
    keys = [i for i in rest if i != part and not _goes_with(contents.texts(i), cells)]
    keys = [i for i in keys if 2 * len(finder.sheet.peek(i)) > 1.6 * contents.rows]
    items = list(zip(*map(contents.texts, keys), strict=True))
    if len(keys) < 2:
        return None
    sold = {item for item, cell in zip(items, cells, strict=True) if cell == word}
    charged = {item for item, cell in zip(items, cells, strict=True) if cell in costs}
    return word if len(sold & charged) >= 0.8 * max(len(sold), len(charged)) else None


def _goes_with(cells: list[str], parts: list[str]) -> bool:
    return len(set(zip(cells, parts, strict=True))) <= len(set(parts)) + 1


def spread_quantity(quantity: np.ndarray, keys: list[np.ndarray]) -> np.ndarray:
    """Give a row without a quantity that of the nearest row of its item."""
    filled = pd.Series(quantity).groupby(keys).ffill()
    return filled.groupby(keys).bfill().to_numpy(copy=True)
