"""Detection of order lines, and of the role of each of their columns."""

from itertools import permutations

import numpy as np

from sppy_cash.errors import InputError
from sppy_cash.history.exports.finder import SEARCHED_COLUMNS, Finder, Roles
from sppy_cash.history.exports.statuses import Word, word_of
from sppy_cash.history.files import headings
from sppy_cash.history.files.cells import quoted
from sppy_cash.history.files.dates import looks_like_date, rough_days
from sppy_cash.history.files.vocabulary import means

_STEADY = 0.6


class LineFinder:
    """Finds the roles of the columns in a sheet of dated rows.

    `figures` are the columns that could each hold a product's sales, and `filled` those not blank.
    """

    def __init__(self, finder: Finder, when: Roles, reviews: bool) -> None:
        self.finder, self.contents, self.when, self.reviews = finder, finder.contents, when, reviews
        contents, names = finder.contents, finder.names
        self.days = self._days()
        self.products = finder.products()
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
        self.statuses = self._statuses(searched)
        self.orders = self._orders(searched)
        others = {*self.orders, *(i for indexes in self.statuses.values() for i in indexes)}
        texts = [i for i in searched if i not in others and contents.may_name_products(i)]
        self.labels = [i for i in finder.named("label") if i not in self.orders] or [
            i for i in texts if not names[i] or not headings.is_no_product(names[i])
        ]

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
        named = self.finder.named("quantity")
        sizes = {
            i: np.median(np.abs(self.contents.known(i))) for i in named if self.contents.numeric(i)
        }
        least = min(
            (size for i, size in sizes.items() if means(self.finder.names[i], "quantity")),
            default=np.inf,
        )
        # Some languages have one word for a count and for an amount of money.
        return [i for i, size in sizes.items() if size < 100 * max(least, 1)] or named

    def _statuses(self, searched: list[int]) -> Roles:
        finder, contents = self.finder, self.contents
        if finder.given.get("status") == []:
            return {}
        roles = {r: finder.named(r)[:8] for r in ("cancellation", "cancel_reason", "row_type")}
        marks = roles["cancellation"]
        given = finder.given.get("status", [])
        roles["status"] = given + [i for i in finder.named("status")[:8] if i not in marks]
        # Under "Returned" there may be a yes, a date, a count or an amount of money.
        counts = [
            i
            for i in marks
            if contents.numeric(i) and contents.known(i).max(initial=0) > 1
            if not contents.mostly(i, lambda cell: looks_like_date(cell, bare=True))
        ]
        roles["cancellation"] = [i for i in marks if i not in counts]
        if self.quantity and "net" not in finder.names[self.quantity[0]].lower():
            sold = np.abs(contents.numbers(self.quantity[0]))
            counts = [i for i in counts if not (contents.numbers(i) > sold).any()]
            roles["returned"] = (finder.named("returned") + counts)[:1]
        named = {index for indexes in roles.values() for index in indexes}
        for index in searched:
            kinds = contents.distinct(index)
            if index in named or not 1 <= len(kinds) <= 12 or max(map(len, kinds)) > 30:
                continue
            name = finder.names[index]
            if headings.is_no_product(name) or "status" in name.lower() or contents.numeric(index):
                continue
            found = [word_of(kind, finder.reading) for kind in kinds]
            known = len(kinds) - found.count(Word.UNKNOWN) - found.count(Word.OTHER)
            if 2 * known >= len(kinds) - found.count(Word.OTHER) and known > sum(
                means(kind, "vague") for kind in kinds
            ):
                roles["row_type"].append(index)
        return roles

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
        if any(self.products.values()) or "quantity" in finder.given or self.reviews:
            return True
        if not self.filled or finder.named("review"):
            return True
        if self.quantity and not contents.is_sum(self.quantity[0], self.filled):
            return True
        whole = [index for index in self.filled if contents.whole(index)]
        if len(self.labels) == 1 == len(whole) and len(self.filled) <= 2:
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
                contents.steadiness(i, product, None)[0] >= 0.8
                or any(contents.steadiness(i, product, n)[1] >= 0.8 for n in counts if n != i)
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

    def roles(self) -> Roles:
        finder = self.finder
        products = self.products if any(self.products.values()) else self._unnamed_products()
        keys = [i for indexes in products.values() for i in indexes]
        product = next(
            (i for i in keys if 2 * len(finder.sheet.peek(i)) > self.contents.rows), None
        )
        self.numeric = [index for index in self.numeric if index not in keys]
        quantity = self.quantity
        if not quantity and "quantity" not in finder.given and not self.reviews:
            quantity = self._unnamed_quantity(product)
        roles = self.when | products | self._money(product, quantity[0] if quantity else None)
        in_use = {*keys, *quantity}
        for role, indexes in (self.statuses | {"order": self.orders[:1]}).items():
            roles[role] = [index for index in indexes if index not in in_use]
        return roles | {"quantity": quantity, "in_stock": finder.named("in_stock")[:1]}

    def _unnamed_products(self) -> Roles:
        contents, labels = self.contents, self.labels
        if self.finder.named("label") and labels:
            return {"name": labels[:1]}
        labels = [i for i in labels if len(contents.distinct(i)) > 1] or labels
        codes = [i for i in self.filled[:12] if contents.is_code(i) and i not in self.orders]
        if not labels and len(self.filled) > 1:
            labels = codes
        labels = [i for i in labels[:12] if self._prices_of(i)] or labels
        # The finest of them: a category follows from the product.
        finest = [i for i in labels if all(j == i or contents.follows(j, i) for j in labels)]
        if labels and not finest:
            self.finder.refuse("no column that is clearly the product", "--product-column")
        finest.sort(key=lambda i: sum(c.isalpha() for c in "".join(contents.texts(i))))
        return {"code": finest[:1], "name": finest[-1:]} if len(finest) > 1 else {"name": finest}

    def _unnamed_quantity(self, product: int | None) -> list[int]:
        finder, contents = self.finder, self.contents
        if finder.named("review"):
            raise InputError(
                f"{finder.sheet.origin}: looks like reviews, and has no quantities. Give the share "
                "of buyers who leave one, as in --review-rate 0.1 --review-lag 7d."
            )
        found = self._counts(product)
        if len(found) > 1 and product is not None:
            # The quantity is the one that a line's total goes with.
            steadiness, others = contents.steadiness, [j for j in self.numeric if j not in found]
            totals = [j for j in others if steadiness(j, product, None)[0] < 0.8]
            found = [
                i for i in found if any(steadiness(j, product, i)[1] >= 0.8 for j in totals)
            ] or found
        till = bool(self.orders) or self._is_timed()
        if len(found) == 1:
            # A till's large, scattered numbers may be those of its receipts.
            values = contents.known(found[0])
            scattered = np.median(values) > 30 and len(set(values)) > len(values) / 3
            if self.orders or not (till and scattered):
                return found
        if not found and product is not None:
            figures = {*finder.named("revenue"), *self.filled} - set(self.orders)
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
        return finder.refuse(
            "no column that is clearly the quantity",
            "--quantity-column",
            ", or none if each row is one unit. Or give --layout product-columns, or "
            "--review-rate for reviews",
        )

    def _is_timed(self) -> bool:
        stamps = (cell for i in self.when.get("date", [])[:1] for cell in self.contents.texts(i))
        clocks = map(self.contents.is_time, self.finder.free()[:SEARCHED_COLUMNS])
        return any(":" in cell for cell in stamps) or any(clocks)

    def _money(self, product: int | None, quantity: int | None) -> Roles:
        """Return the column of unit prices, or else of line totals. Contents overrule headings."""
        finder, contents = self.finder, self.contents
        if "price" in finder.given or finder.given.get("total"):
            return {"price": finder.prices(), "revenue": finder.given.get("total", [])}

        def steadiness(index: int) -> tuple[float, float]:
            return (0, 0) if product is None else contents.steadiness(index, product, quantity)

        def role_of(index: int, named: str) -> Roles:
            each, total = steadiness(index)
            if max(each, total) < _STEADY or abs(each - total) < _STEADY / 2:
                return {named: [index]}
            role = "price" if each > total else "revenue"
            if role != named:
                what = "one unit" if role == "price" else "the whole line"
                flag = "--total-column" if role == "price" else "--price-column"
                finder.notes.append(
                    f"By its figures, {quoted(finder.names[index])} is the price of {what}. If "
                    f"not, give it to {flag}."
                )
            return {role: [index]}

        totals = [] if "total" in finder.given else finder.named("revenue")
        totals = [i for i in totals if i != quantity and contents.numeric(i)]
        if prices := finder.prices():
            role = role_of(prices[0], "price")
            return {"price": prices, "revenue": totals[:1]} if "price" in role else role
        if self.reviews:
            return {}
        best = max((max(steadiness(i)) for i in totals), default=0)
        # An order's total with postage is steady for no product, and another column may be.
        if best < _STEADY and (unnamed := self._unnamed_price(product, quantity)):
            return unnamed
        steady = [i for i in totals if max(steadiness(i)) >= best / 2]
        return role_of(steady[0], "revenue") if steady else {}

    def _unnamed_price(self, product: int | None, quantity: int | None) -> Roles:
        finder, contents = self.finder, self.contents
        weak = [i for i in finder.named("other_price") if contents.numeric(i)]
        if weak and len(contents.distinct(weak[0])) > 1:
            return {"price": weak[:1]}
        if product is None:
            return {}
        free = [i for i in self.filled if i in self.numeric and i not in (quantity, *self.orders)]
        free = [i for i in free if len(contents.distinct(i)) > 1 and not contents.is_code(i)]
        steady = {i: contents.steadiness(i, product, quantity) for i in free}
        each = [i for i in free if steady[i][0] >= _STEADY]
        totals = [i for i in free if steady[i][1] >= _STEADY and i not in each]
        if quantity is not None:
            each = [
                i for i in each if any(contents.is_product(t, i, quantity) for t in totals)
            ] or each
        role, found = ("price", each) if each else ("revenue", totals)
        if len(found) == 1:
            finder.notes.append(
                f"By its figures, {finder.listed(found)} gives the price. If not, give "
                "--price-column another, or none."
            )
            return {role: found}
        if found and not finder.named("revenue"):
            finder.notes.append(
                f"Any of {finder.listed(found)} may give the price, so none is used. Give "
                "--price-column or --total-column one of them."
            )
        return {}
