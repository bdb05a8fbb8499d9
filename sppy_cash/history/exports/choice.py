"""The joint choice of the columns of product, quantity and money, from headings and contents."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from sppy_cash.errors import InputError
from sppy_cash.history.exports.amounts import Amount, Amounts, Rank
from sppy_cash.history.exports.contents import Key
from sppy_cash.history.exports.finder import Finder, Roles
from sppy_cash.history.exports.units import measure_in, unit_of
from sppy_cash.history.files.vocabulary import means, says

# What a heading is worth, where a price that holds steady within each product is worth 1.
_NAMED, _HINTED, _UNLIKELY, _FRACTION = 1.0, 0.5, -0.3, -0.7
# Readings that are closer than this both survive.
_TIE = 0.15
_MOST_CANDIDATES = 12


@dataclass(frozen=True, eq=False)
class Choice:
    """One reading of the rows. `amounts` are the columns that can then be money."""

    product: int | None
    quantity: int | None
    units: np.ndarray
    amounts: list[Amount]
    score: float


class Chooser:
    """Scores each pairing of a product and a quantity by how well the money then adds up.

    `counts` returns the columns without a telling heading that could count a product's units.
    """

    def __init__(
        self,
        finder: Finder,
        amounts: Amounts,
        counts: Callable[[int | None], list[int]],
        unit: list[int],
    ) -> None:
        self.finder, self.contents, self.amounts = finder, finder.contents, amounts
        self.counts, self.unit = counts, unit

    def products(
        self, named: Roles, labels: list[int], figures: list[int], counted: bool
    ) -> dict[int, float]:
        """Return the columns that may tell the product, and what each one's heading is worth.

        Unless the rows are `counted` elsewhere, one of the `figures` must be the quantity.
        """
        finder, contents = self.finder, self.contents
        keys = [i for indexes in named.values() for i in indexes]
        filled = [i for i in keys if 2 * len(finder.sheet.peek(i)) > contents.rows] or keys
        sure = ("sku", "name", "listing")
        if keys and (finder.knows_products() or any(means(finder.names[i], *sure) for i in keys)):
            # "Item ID" may only number an order's lines, which the prices then show.
            rivals = filled[1:] if self._recurs(filled[0]) and not finder.knows_products() else []
            return {filled[0]: _NAMED} | dict.fromkeys(rivals, _HINTED / 2)
        hinted = filled[:1] or [i for i in finder.named("label") if i in labels][:1]
        found = dict.fromkeys(hinted, _HINTED)
        others = [i for i in labels if i not in keys and i not in found]
        others = [i for i in others if len(contents.distinct(i)) > 1] or others
        found |= dict.fromkeys(others[:_MOST_CANDIDATES], 0.0)
        for index in figures[:_MOST_CANDIDATES]:
            if contents.is_code(index) and (counted or len(figures) > 1):
                found[index] = 0.0
            elif contents.whole(index) and not contents.is_money(index) and self._recurs(index):
                found[index] = _UNLIKELY
        for index in [i for i, worth in found.items() if not worth]:
            if finder.is_about_people(index) or (
                len(others) > 1 and says(finder.names[index], "no_variant")
            ):
                found[index] = _UNLIKELY
        return found

    def _nameless(self, product: int | None, quantity: int) -> float:
        """Return the penalty for sales that have no product, as with a column of variants."""
        sold = self.contents.quantities(quantity) > 0
        if product is None or not sold.any():
            return 0.0
        return min(4 * float(np.mean(np.array(self.contents.texts(product))[sold] == "")), _NAMED)

    def _recurs(self, index: int) -> bool:
        return 1 < len(self.contents.distinct(index)) <= self.contents.rows / 4

    def quantities(self, named: list[int], product: int | None) -> dict[int, float]:
        """Return the columns that may hold the quantity, and what each one's heading is worth."""
        finder, contents, numeric = self.finder, self.contents, self.amounts.numeric
        if "quantity" in finder.given or finder.platform.roles.get("quantity"):
            return dict.fromkeys(named[:1], _NAMED)
        filled = [i for i in named if 2 * len(finder.sheet.peek(i)) > contents.rows] or named
        found = dict.fromkeys(filled[:1], _NAMED)
        found = found or dict.fromkeys(self.counts(product)[:_MOST_CANDIDATES], 0.0)
        by_measure = any(measure_in(finder.names[i]) for i in self.amounts.ranks)
        for index in finder.named("weight"):
            # A product's own weight is the same on each of its lines.
            if product is None or not contents.follows(index, product):
                found[index] = 2 * _NAMED if by_measure else 0.0
        for index in numeric[:_MOST_CANDIDATES] if not named else ():
            if not contents.whole(index) and not contents.is_money(index):
                beside = index + 1 in self.unit
                found.setdefault(index, _HINTED if beside else _FRACTION)
        return {index: worth for index, worth in found.items() if index != product}

    def reading(self, key: Key, quantity: int | None, worth: float = 0.0) -> Choice:
        contents = self.contents
        units = np.ones(contents.rows) if quantity is None else contents.quantities(quantity)
        amounts = self.amounts.read(key, units, {*key, quantity})
        # Beside a column that is called a price, a stock level or a weight proves no product.
        named = [amount for amount in amounts if amount.rank != Rank.UNKNOWN] or amounts
        score = worth + max((amount.by_product for amount in named), default=0)
        if quantity is not None and np.ptp(np.nan_to_num(units, nan=1)) > 0:
            score += max((amount.by_quantity for amount in amounts), default=0)
            score += any(self.amounts.confirmed(amount, amounts) for amount in amounts)
        return Choice(key[0] if key else None, quantity, units, amounts, score)

    def choose(
        self, products: dict[int, float], named: list[int], counted: bool, variants: list[int]
    ) -> tuple[Choice, list[int]]:
        """Return the best reading, and the columns that tell the same products as its own.

        Without `counted`, each row is one unit. Refuse if another reading is as good.
        """
        readings = []
        for product in products or (None,):
            worth = 0.0 if product is None else products[product]
            key = () if product is None else (product, *variants, *self.unit)
            quantities = self.quantities(named, product) if counted else {}
            for index, own in quantities.items():
                nameless = self._nameless(product, index) if worth <= 0 else 0
                readings.append(self.reading(key, index, worth + own - nameless))
            if max(quantities.values(), default=-1) < 0:
                readings.append(self.reading(key, None, worth))
        # An unlikely column is the product only if the prices prove it.
        likely = {None, *(index for index, worth in products.items() if worth >= 0)}
        readings = [r for r in readings if r.product in likely or self._is_priced(r)]
        if not readings:
            return self.choose({}, named, counted, variants)
        most = max(reading.score for reading in readings)
        tied = [reading for reading in readings if reading.score > most - _TIE]
        same = self._finest(list(dict.fromkeys(r.product for r in tied if r.product is not None)))
        tied = [reading for reading in tied if reading.product == next(iter(same), None)]
        if len(tied) > 1:
            self.refuse_quantity()
        return tied[0], same

    @staticmethod
    def _is_priced(reading: Choice) -> bool:
        return any(a.by_product >= 0.9 and a.rank < Rank.UNKNOWN for a in reading.amounts)

    def _finest(self, tied: list[int]) -> list[int]:
        """Return the columns that all others follow from, as a category does from the product."""
        contents = self.contents
        texts = [i for i in tied if not contents.numeric(i)]
        # Numbers are the product's codes only if the words are too few for products.
        if texts and not any(
            len(contents.distinct(j)) <= 3 < len(contents.distinct(i)) and self._recurs(i)
            for i in set(tied) - set(texts)
            for j in texts
        ):
            tied = texts
        finest = [i for i in tied if all(j == i or contents.follows(j, i) for j in tied)]
        if tied and not finest:
            self.finder.refuse("no column that is clearly the product", "--product-column")
        return sorted(finest, key=lambda i: sum(map(str.isalpha, "".join(contents.texts(i)))))

    def refuse_quantity(self) -> NoReturn:
        self.finder.refuse(
            "no column that is clearly the quantity",
            "--quantity-column",
            ", or none if each row is one unit. Or give --layout product-columns, or "
            "--review-rate for reviews",
        )

    def _is_nested(self, index: int, product: int) -> bool:
        """Return whether a column's values meet fewer products than they would by chance."""
        products, cells = self.contents.texts(product), self.contents.texts(index)
        shuffled = np.random.default_rng(0).permutation(cells).tolist()
        own, chance = (len(set(zip(products, c, strict=True))) for c in (cells, shuffled))
        return own <= 0.7 * chance

    def is_in_pieces(self, choice: Choice, key: Key) -> bool:
        """Return whether totals show that the quantity counts pieces, whatever its row's unit."""
        contents = self.contents
        for amount in choice.amounts:
            pairs = contents.pairs(key, amount.each > 0)
            sizes = np.array([unit_of(cell).size for cell in contents.texts(self.unit[0])])[pairs]
            each = amount.each[pairs[sizes[:, 0] != sizes[:, 1]]]
            if amount.role == "revenue" and len(each) >= 5:
                return bool(np.isclose(each[:, 0], each[:, 1], rtol=0.3).mean() > 0.8)
        return False

    def price_splits(self, choice: Choice, key: Key, texts: list[int]) -> list[int]:
        """Return a column that tells variants apart, as a product's price goes with it.

        Refuse one that may as well hold units, and note one that may be a channel.
        """
        finder, contents = self.finder, self.contents

        def fixed(amount: Amount, within: Key) -> float:
            return contents.holds(amount.each, within, choice.units, far=0.04)

        if not key or any(fixed(amount, key) > 0.93 for amount in choice.amounts):
            return []
        for index in texts[:_MOST_CANDIDATES]:
            if index in key or not self._recurs(index):
                continue
            within = self.reading((*key, index), choice.quantity).amounts
            paid = next((amount for amount in within if amount.rank != Rank.NET), None)
            if paid is None or fixed(paid, (*key, index)) < 0.97 or fixed(paid, key) > 0.93:
                continue
            name = finder.listed([index])
            prices = paid.each[contents.pairs(key, paid.each > 0)]
            if np.quantile(prices.max(1) / prices.min(1), 0.8) >= 3.5:
                raise InputError(
                    f"{finder.sheet.origin}, column {name}: a product's price differs many times "
                    "over with it. If it holds units of sale, write them as 'piece', 'dozen' or "
                    f"'box of 12'. If it holds variants, give --variant-column {name}. If neither, "
                    f"give --ignore {name}."
                )
            # Every product sells in each channel, but has only its own variants.
            if self._is_nested(index, key[0]):
                return [index]
            finder.notes.append(
                f"A product's price goes with {name}. If that tells variants apart, give "
                f"--variant-column {name}."
            )
        return []
