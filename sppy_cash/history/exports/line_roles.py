"""Detection of order lines, and of the role of each of their columns."""

from itertools import permutations

import numpy as np

from sppy_cash.errors import InputError
from sppy_cash.history.exports.amounts import Amounts
from sppy_cash.history.exports.choice import Choice, Chooser
from sppy_cash.history.exports.finder import SEARCHED_COLUMNS, Finder, Layout, Roles
from sppy_cash.history.exports.goods import (
    basket_roles,
    may_tell_goods,
    named_products,
    unit_roles,
    variant_columns,
)
from sppy_cash.history.exports.item_rows import find_part
from sppy_cash.history.exports.statuses import status_roles
from sppy_cash.history.files import headings
from sppy_cash.history.files.dates import rough_days
from sppy_cash.history.files.vocabulary import means, says


class LineFinder:
    """Finds the roles of the columns in a sheet of dated rows.

    `figures` are the columns that could each hold a product's sales, and `filled` those not blank.
    """

    def __init__(self, finder: Finder, when: Roles, reviews: bool) -> None:
        self.part: Roles = {}
        self.principal: frozenset[str] = frozenset()
        if found := find_part(finder):
            self.part, self.principal = finder.take({"part": [found[0]]}), frozenset(found[1])
            finder.narrow([cell in self.principal for cell in finder.contents.texts(found[0])])
        self.finder, self.contents, self.when, self.reviews = finder, finder.contents, when, reviews
        contents, names = finder.contents, finder.names
        self.days = self._days()
        self.products = named_products(finder)
        self.quantity = finder.given.get("quantity", self._named_quantity())
        self.figures = [
            index
            for index in finder.free()
            if not headings.is_no_product(names[index])
            and index not in self.quantity
            and (contents.numeric(index) or not finder.sheet.peek(index))
            and not contents.counts_up(index)
        ]
        self.filled = [index for index in self.figures if finder.sheet.peek(index)]
        searched = finder.free()[:SEARCHED_COLUMNS]
        self.numeric = [index for index in searched if contents.numeric(index)]
        self.statuses = status_roles(finder, self.quantity, searched)
        self.orders = self._orders(searched)
        others = {*self.orders, *(i for indexes in self.statuses.values() for i in indexes)}
        texts = [i for i in searched if i not in others and contents.may_name_products(i)]
        self.texts = [i for i in texts if may_tell_goods(names[i])]
        self.labels = [i for i in finder.named("label") if i not in self.orders] or [
            i for i in texts if not names[i] or not headings.is_no_product(names[i])
        ]
        named = [i for role in ("name", "code") for i in self.products.get(role, [])]
        listing = named or [*finder.named("label"), *self.texts]
        self.baskets = None if reviews else basket_roles(finder, listing, self.quantity)

    def _days(self) -> np.ndarray:
        """Return a number for each row of the sample that rises with its date."""
        if "date" in self.when:
            cells = self.contents.texts(self.when["date"][0])
            days = rough_days(cells)
            if not np.isnan(days).all():
                return days
        days = np.zeros(self.contents.rows)
        for index in (indexes[0] for indexes in self.when.values() if indexes):
            parts = [headings.part_number(cell) for cell in self.contents.texts(index)]
            days = 100 * days + np.array(parts, dtype=float)
        return days

    def _named_quantity(self) -> list[int]:
        named = [
            i for i in self.finder.named("quantity") if not says(self.finder.names[i], "stock_word")
        ]
        sizes = {
            i: np.median(np.abs(self.contents.known(i))) for i in named if self.contents.numeric(i)
        }
        least = min(
            (size for i, size in sizes.items() if means(self.finder.names[i], "quantity")),
            default=np.inf,
        )
        # Some languages have one word for a count and for an amount of money.
        return [i for i, size in sizes.items() if size < 100 * max(least, 1)] or named

    def _orders(self, searched: list[int]) -> list[int]:
        finder = self.finder
        # Shopify's orders go by "Name".
        hashed = [
            i for i in finder.named("label") if self.contents.mostly(i, lambda c: str(c)[:1] == "#")
        ]
        if any(name.lower().startswith("lineitem") for name in finder.names):
            hashed += [i for i in finder.named("label") if finder.names[i].lower() == "name"]
        named = [i for i in finder.named("order") if len(self.contents.distinct(i)) > 1]
        counting = (i for i in searched if self.contents.numbers_orders(i, self.days))
        return hashed + named + [i for i in counting if i not in self.quantity]

    def is_likely(self) -> bool:
        """Return whether the rows are order lines. Refuse a table that fits another layout too."""
        finder, contents = self.finder, self.contents
        if self.part or self.baskets or finder.platform.title:
            return True
        if any(self.products.values()) or "quantity" in finder.given or self.reviews:
            return True
        if not self.filled or finder.named("review"):
            return True
        if self.quantity and not contents.is_sum(self.quantity[0], self.filled):
            return True
        whole = [index for index in self.filled if contents.whole(index)]
        if self.labels and len(whole) == 1 and len(self.filled) <= 2:
            return True
        days = self.days[~np.isnan(self.days)]
        shared_days = len(set(days)) < 0.9 * len(days)
        varied = [i for i in self.labels if len(contents.distinct(i)) > 1]
        if any(self._prices_of(label) for label in varied):
            return True
        counts = self._counts(varied[0] if varied else None)
        if varied and shared_days and len(counts) <= 1:
            return True
        # An order holds a few of many products, so a column for each is mostly empty.
        sparse = np.mean([contents.numbers(i) > 0 for i in self.filled[:SEARCHED_COLUMNS]]) < 0.6
        codes = any(
            i in self.orders
            or (2 * len(contents.distinct(i)) < contents.rows and contents.is_code(i))
            for i in self.filled[:SEARCHED_COLUMNS]
        )
        if not shared_days or (sparse and len(self.filled) > 2) or not (varied or codes):
            return False
        if not varied and len(counts) <= 1:
            return True
        raise InputError(
            f"{finder.sheet.origin}: its rows may be order lines, or {finder.listed(self.filled)} "
            "may each be a product. Give --product-column and --quantity-column, or --layout "
            "product-columns."
        )

    def _prices_of(self, product: int) -> list[int]:
        """Return the columns that hold a fixed price for each product, or a count times one."""
        contents = self.contents
        numeric = [i for i in self.numeric[:12] if i != product and i not in self.orders]
        dense = [i for i in numeric if (contents.numbers(i) > 0).mean() > 0.8]
        # Names that seldom come back agree in anything by chance.
        products = len(contents.distinct(product))
        if products > 0.85 * contents.rows:
            return []
        dense = [
            i for i in dense if not contents.is_code(i) or len(contents.distinct(i)) <= products
        ]
        counts = [i for i in dense if contents.whole(i) and np.ptp(contents.known(i)) > 0]
        return [
            i
            for i in dense
            if len(contents.distinct(i)) > 1
            and (
                contents.is_fixed(i, product, None)
                or any(contents.is_fixed(i, product, n) for n in counts if n != i)
            )
        ]

    def _counts(self, product: int | None) -> list[int]:
        """Return the columns that could hold a quantity."""
        contents, finder = self.contents, self.finder
        # "Sales" and "Amount" are money in one export and units in the next.
        either = [i for i in finder.named("revenue") if "total" not in finder.names[i].lower()]
        found: list[int] = []
        for group in (self.filled[:SEARCHED_COLUMNS], either):
            found = found or [
                i
                for i in group
                if i in self.numeric and i not in (*self.orders, *finder.prices(), product)
                if contents.whole(i) and (contents.numbers(i) != 0).mean() > 0.1
                if not says(finder.names[i], "stock_word", "no_price", "discount")
                and not finder.is_about_people(i)
                if not self._is_money(i, product)
            ]
        if len(found) > 1:
            found = [i for i in found if not contents.is_code(i)] or found
            # A quantity is seldom 0 or blank, and a column of ones says least.
            found = [i for i in found if (np.abs(contents.numbers(i)) > 0).mean() > 0.9] or found
            found = [i for i in found if len(contents.distinct(i)) > 1] or found
            for total, one, other in permutations(found[:6], 3):
                if contents.is_product(total, one, other) and np.ptp(contents.known(other)) > 0:
                    found = [i for i in found if i != total]
        return found

    def _is_money(self, index: int, product: int | None) -> bool:
        """Return whether whole numbers are fixed for a product, or always multiples of a price."""
        values = np.abs(self.contents.known(index))
        if len(values) < 20 or values.max() <= 1:
            return False
        if product is not None and self.contents.follows(index, product):
            return bool(np.median(values) > 1)
        names = [""] * self.contents.rows if product is None else self.contents.texts(product)
        keys = np.array(names)
        keys = keys[~np.isnan(self.contents.numbers(index))]
        groups = [values[keys == key].clip(max=1e15).astype(np.int64) for key in set(keys)]
        steps = [np.gcd.reduce(group) for group in groups if len(group) >= 8]
        return bool(steps) and min(steps) > 1 and max(steps) > 12

    def layout(self) -> Layout:
        finder = self.finder
        amounts = Amounts(finder, [i for i in self.numeric if i not in self.orders])
        roles, style = self.baskets or (self._item_roles(amounts), None)
        if style:
            roles |= amounts.basket_roles(roles)
        in_use = {i for indexes in roles.values() for i in indexes}
        for role, indexes in (self.statuses | {"order": self.orders[:1]}).items():
            roles[role] = [index for index in indexes if index not in in_use]
        roles |= self.when | self.part | {"in_stock": finder.named("in_stock")[:1]}
        return Layout("lines", roles, [], finder.platform, style, self.principal)

    def _item_roles(self, amounts: Amounts) -> Roles:
        finder = self.finder
        sought = not (self.quantity or self.reviews or "quantity" in finder.given)
        if sought and finder.named("review"):
            raise InputError(
                f"{finder.sheet.origin}: looks like reviews, and has no quantities. Give the share "
                "of buyers who leave one, as in --review-rate 0.1 --review-lag 7d."
            )
        units = unit_roles(finder)
        chooser = Chooser(finder, amounts, self._counts, units["unit"])
        variants = variant_columns(finder, units["unit"], coded=bool(self.products.get("code")))
        candidates = self._candidates(chooser, [*units["unit"], *variants])
        if max(candidates.values(), default=-1) < 0:
            candidates = self._candidates(chooser, [])
        counted = sought or bool(self.quantity)
        choice, same = chooser.choose(candidates, self.quantity, counted, variants)
        products = self.products
        if (first := next(iter(candidates), None)) not in same:
            products = {role: [i for i in own if i != first] for role, own in products.items()}
        if not any(choice.product in indexes for indexes in products.values()):
            products = {"code": same[:1], "name": same[-1:]} if len(same) > 1 else {"name": same}
        variants = [i for i in variants if i not in same]
        coded = any(means(finder.names[i], "sku", "own_sku") for i in same)
        if same and not (
            variants or coded or finder.reading.variant_column or finder.platform.title
        ):
            others = [*products.get("name", [])[1:], *self.texts]
            variants = chooser.price_splits(choice, (same[0], *chooser.unit), others)
            choice = chooser.reading((same[0], *variants, *chooser.unit), choice.quantity)
        if chooser.unit and (
            chooser.unit == same or chooser.is_in_pieces(choice, (*same[:1], *variants))
        ):
            units = {}
        quantity = [] if choice.quantity is None else [choice.quantity]
        if sought:
            quantity = self._unnamed_quantity(choice, chooser)
        elif choice.quantity in self.quantity:
            # A column that is blank in the first rows may be the fuller one.
            quantity += [i for i in self.quantity if i not in quantity]
        finder.taken.update(same, quantity)
        priced = not self.reviews or finder.prices()
        found = [amount for amount in choice.amounts if priced and amount.index not in quantity]
        money = amounts.roles(found, choice.units, totals_first=bool(units.get("unit")))
        return self._with_variants(products, variants) | units | money | {"quantity": quantity}

    def _candidates(self, chooser: Chooser, others: list[int]) -> dict[int, float]:
        finder, used = self.finder, {*self.orders, *self.quantity, *others}
        labels = [i for i in dict.fromkeys([*finder.named("label"), *self.texts]) if i not in used]
        figures = [
            i
            for i in self.numeric
            if i not in used and (i in self.filled or says(finder.names[i], "id_word"))
            if i not in chooser.amounts.named
            if not says(finder.names[i], "no_price", "stock_word", "price_word")
        ]
        return chooser.products(self.products, labels, figures, bool(self.quantity))

    def _with_variants(self, products: Roles, variants: list[int]) -> Roles:
        """Add the variants. A code that several share is an id, unless it is the seller's SKU."""
        finder, contents = self.finder, self.contents
        for code in products.get("code", [])[:1]:
            shared = not all(contents.follows(i, code) for i in variants if contents.distinct(i))
            sku = means(finder.names[code], "own_sku") and not finder.reading.variant_column
            if shared and not sku:
                products = products | {"code": [], "listing": [code]}
        return products | {"variant": variants}

    def _unnamed_quantity(self, choice: Choice, chooser: Chooser) -> list[int]:
        """Return the chosen quantity, or none if each row is one unit, unless there is doubt."""
        finder, contents, product = self.finder, self.contents, choice.product
        till = bool(self.orders) or self._is_timed()
        if choice.quantity is not None:
            # A till's large, scattered numbers may be those of its receipts.
            values = contents.known(choice.quantity)
            scattered = (
                len(values) and np.median(values) > 30 and len(set(values)) > len(values) / 3
            )
            if self.orders or not (till and scattered) or choice.quantity in finder.named("weight"):
                return [choice.quantity]
        elif product is not None:
            figures = {*finder.named("revenue"), *self.filled} - {*self.orders, product}
            others = [i for i in self.numeric if i in figures]
            # A figure that changes from line to line of a product may hide a quantity.
            fixed = all(contents.follows(i, product) for i in others)
            if fixed and (till or finder.prices() or not finder.sheet.headed):
                finder.notes.append(
                    "No column holds a quantity, so each row is one unit. See --quantity-column."
                )
                return []
            whole = [i for i in self.filled if contents.whole(i) and i in others]
            if len(whole) == 1 and not till and whole[0] not in finder.prices():
                return whole
        return chooser.refuse_quantity()

    def _is_timed(self) -> bool:
        stamps = (cell for i in self.when.get("date", [])[:1] for cell in self.contents.texts(i))
        clocks = map(self.contents.is_time, self.finder.free()[:SEARCHED_COLUMNS])
        return any(":" in cell for cell in stamps) or any(clocks)
