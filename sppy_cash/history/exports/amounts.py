"""The columns that may hold what a buyer paid, and the choice among them."""

import re
from dataclasses import dataclass
from enum import IntEnum
from itertools import combinations

import numpy as np

from sppy_cash.errors import InputError
from sppy_cash.history.exports import discounts
from sppy_cash.history.exports.contents import Key, better_than
from sppy_cash.history.exports.finder import Finder, Roles
from sppy_cash.history.exports.units import measure_in
from sppy_cash.history.files.cells import quoted
from sppy_cash.history.files.vocabulary import means, says

STEADY = 0.6
_MOST_COLUMNS = 16
_PER = re.compile(r"(?:[$£€¥]|\b[A-Z]{3}) ?(?:/|per )")


class Rank(IntEnum):
    """How well a heading speaks for a column, from the best down."""

    UNIT_PRICE = 0
    PRICE_WORD = 1
    LINE_TOTAL = 2
    LIST_PRICE = 3
    UNKNOWN = 4
    # Less than the buyer paid: a payout, or a price to the trade.
    NET = 5


@dataclass(frozen=True, eq=False)
class Amount:
    """A column read as the `price` of a unit or the `revenue` of a line. `each` is by unit.

    `steady` is how well `each` holds within a product, from 0 to 1. `by_product` is how much of
    that the product explains, and `by_quantity` how much the division by the quantity does.
    """

    index: int
    rank: Rank
    role: str
    named_as: str
    each: np.ndarray
    steady: float
    by_product: float
    by_quantity: float


def _agree(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return whether the two are equal, for each row in which both are above 0."""
    both = (one > 0) & (other > 0)
    return np.abs(one[both] - other[both]) <= 0.011 + 0.005 * one[both]


def _same(one: np.ndarray, other: np.ndarray) -> bool:
    agree = _agree(one, other)
    return len(agree) > 0 and bool(agree.mean() >= 0.95)


class Amounts:
    """Reads a sheet's columns of money for any choice of product and quantity."""

    def __init__(self, finder: Finder, numeric: list[int]) -> None:
        self.finder, self.contents, self.numeric = finder, finder.contents, numeric
        named = dict.fromkeys(finder.prices(), "price")
        if finder.given.get("total") != []:
            totals = finder.given.get("total") or finder.named("revenue")
            named |= {i: "revenue" for i in totals if i not in named and self.contents.numeric(i)}
        self.flagged = "price" in finder.given or bool(finder.given.get("total"))
        known = [i for role in ("price", "revenue") for i in finder.platform.roles.get(role, [])]
        self.known = [i for i in known if i in named and finder.sheet.peek(i)][:1]
        if self.flagged:
            self.known = finder.given.get("price") or finder.given.get("total", [])
        self.named = named
        columns = self.known if self.known or self.flagged else dict.fromkeys([*named, *numeric])
        ranks = {index: self._rank(index) for index in columns}
        self.ranks = dict(
            [(i, rank) for i, rank in ranks.items() if rank is not None][:_MOST_COLUMNS]
        )

    def _rank(self, index: int) -> Rank | None:
        name, role = self.finder.names[index], self.named.get(index)
        if index in self.known:
            return Rank.UNIT_PRICE
        if says(name, "payout", "wholesale") or means(name, "other_amount"):
            return Rank.NET
        if means(name, "other_price"):
            return Rank.LIST_PRICE if len(self.contents.distinct(index)) > 1 else None
        priced = says(name, "price_word")
        if measure_in(name) and not says(name, "buying") and (priced or _PER.search(name)):
            return Rank.UNIT_PRICE
        if says(name, "buying") or (not role and says(name, "no_price", "stock_word", "fee")):
            return None
        if not role and says(name, "tax", "discount") and not (priced or says(name, "qualifier")):
            return None
        if says(name, "list_price") and not says(name, "paid"):
            return Rank.LIST_PRICE
        if role:
            return Rank.UNIT_PRICE if role == "price" else Rank.LINE_TOTAL
        if priced:
            return Rank.PRICE_WORD
        numbered = self.contents.is_code(index) or says(name, "id_word")
        return None if numbered or self.finder.is_about_people(index) else Rank.UNKNOWN

    def read(self, key: Key, units: np.ndarray, taken: set[int | None]) -> list[Amount]:
        """Return the columns that can be money, if `key` tells the product of each row."""
        every = [self._amount(i, key, units) for i in self.ranks if i not in taken]
        shown = [a for a in every if a.rank != Rank.UNKNOWN or self._is_money(a, every)]
        return sorted(shown, key=lambda amount: amount.rank)

    def basket_roles(self, roles: Roles) -> Roles:
        """Return the column of what was paid for all of an order's items."""
        ones, taken = np.ones(self.contents.rows), {i for own in roles.values() for i in own}
        found = self.read((*roles["basket"][:1], *roles.get("counts", [])), ones, {*taken})
        written = [i for i in self.ranks if i not in taken and self.contents.is_money(i)]
        if not found and len(written) == 1:
            return {"revenue": written}
        money = self.roles(found, ones, totals_first=True)
        return {"revenue": (money.get("revenue") or money.get("price", []))[:1]}

    def _amount(self, index: int, key: Key, units: np.ndarray) -> Amount:
        contents, name = self.contents, self.finder.names[index]
        values = contents.numbers(index)
        shares = values / np.where(units != 0, units, np.nan)
        held = {"price": contents.holds(values, key, units)}
        held["revenue"] = contents.holds(shares, key, units)
        named_as = self.named.get(index) or ("revenue" if says(name, "total_word") else "price")
        other = "price" if named_as == "revenue" else "revenue"
        margin = 0.1 if index in self.named else 0
        overruled = held[other] >= STEADY and 2 * (1 - held[other]) + margin < 1 - held[named_as]
        role = other if overruled and not self.flagged else named_as
        each, steady = values if role == "price" else shares, held[role]
        by_product = better_than(steady, contents.holds(each, (), units))
        by_quantity = better_than(steady, held["price"])
        rank = self.ranks[index]
        return Amount(index, rank, role, named_as, each, steady, by_product, by_quantity)

    def _is_money(self, amount: Amount, every: list[Amount]) -> bool:
        """Return whether a column without a telling heading is money, as a stock level is not."""
        if (amount.each > 0).sum() < 0.8 * max((other.each > 0).sum() for other in every):
            return False
        written = self.contents.is_money(amount.index) or says(
            self.finder.names[amount.index], "paid"
        )
        if amount.by_quantity >= STEADY:
            return True
        return amount.by_product >= STEADY * 2 / 3 and (written or self.confirmed(amount, every))

    @staticmethod
    def confirmed(amount: Amount, every: list[Amount]) -> bool:
        """Return whether the quantity times a unit price is a total."""
        return any(other.role != amount.role and _same(amount.each, other.each) for other in every)

    def roles(self, found: list[Amount], units: np.ndarray, *, totals_first: bool) -> Roles:
        """Return the column of what was paid, before fees. Refuse if two are equally likely."""
        if self.flagged:
            return {"price": self.finder.prices(), "revenue": self.finder.given.get("total", [])}
        gross = [a for a in found if not self._is_net(a, found, units)] or found
        # An order's total with postage is steady for no product, and another column may be.
        best = max((a.steady for a in gross), default=0)
        likely = [a for a in gross if a.rank == Rank.UNIT_PRICE or a.steady >= 0.7 * best]
        if totals_first:
            totals = [a for a in likely if a.role == "revenue" and a.rank < Rank.LIST_PRICE]
            likely = [a for a in totals if a.steady >= 0.9] or likely
        if not likely:
            self._note_doubt()
            return {}
        paid = [a for a in gross if self._undercuts(a, likely[0], units)] or likely
        paid = [a for a in paid if not any(self._undercuts(b, a, units) for b in paid)] or paid
        chosen = self._among_unknown(paid, units) if paid[0].rank == Rank.UNKNOWN else paid[0]
        self._note(chosen, likely[0])
        # A column that is blank in the first rows may be the fuller one.
        spare = self.finder.prices() if chosen.index in self.finder.prices()[:1] else []
        roles = {chosen.role: spare if spare and chosen.role == "price" else [chosen.index]}
        # A price that holds despite discounts, with no total to go by, does not include them.
        before = chosen.steady >= 0.97 and not says(self.finder.names[chosen.index], "paid")
        if chosen.role == "price" and before and len(found) == 1 and not self.known:
            roles |= discounts.discount_roles(self.finder, chosen.each, units)
        return roles

    def _columns_that_say(self, key: str) -> list[int]:
        return [i for i in self.numeric if says(self.finder.names[i], key)]

    def _size(self, index: int) -> np.ndarray:
        return np.abs(np.nan_to_num(self.contents.numbers(index)))

    def _is_net(self, amount: Amount, found: list[Amount], units: np.ndarray) -> bool:
        """Return whether an amount is another one less fees, with or without tax and postage."""
        if amount.rank == Rank.NET:
            return True
        sold, cuts = amount.each * units > 0, self._columns_that_say("discount")
        minus = [
            i for i in self.numeric if 2 * (self.contents.numbers(i)[sold] < 0).sum() > sold.sum()
        ]
        fees = list({*minus, *self._columns_that_say("fee")} - {*cuts})
        if not fees or amount.role == "price":
            return False
        rest = [i for i in self.numeric if i not in fees and i != amount.index]
        rest = [i for i in rest if self._size(i).any() and self.contents.is_money(i)][:7]
        before = amount.each * units + sum(map(self._size, fees))
        return any(
            _same(
                before,
                other.each * units + sum(np.nan_to_num(self.contents.numbers(i)) for i in extra),
            )
            for other in found
            if other is not amount and not _same(other.each, amount.each)
            for count in range(4)
            for extra in combinations(rest, count)
        )

    def _undercuts(self, low: Amount, high: Amount, units: np.ndarray) -> bool:
        """Return whether `low` is what remains of `high` after discounts."""
        both = (low.each > 0) & (high.each > 0)
        if both.sum() < max(0.8 * (high.each > 0).sum(), 1):
            return False
        share, equal = (low.each / np.where(both, high.each, 1))[both], _agree(low.each, high.each)
        if (share[~equal] > 1).sum() > 0.02 * len(share) or equal.mean() > 0.95:
            return False
        name = self.finder.names[low.index]
        if np.median(share) < 0.4 or says(self.finder.names[high.index], "paid"):
            return False
        # A cost or a price before tax is never the full price, as a price paid is now and then.
        if says(name, "paid") or equal.mean() >= 0.05:
            return True
        if high.rank == Rank.LIST_PRICE and np.median(share) >= STEADY:
            return True
        off = (high.each - low.each)[both]
        cuts = discounts.readings(self.finder, high.each, units).values()
        return any(np.isclose(off, cut[both], atol=0.02).mean() > 0.9 for cut in cuts)

    def _among_unknown(self, paid: list[Amount], units: np.ndarray) -> Amount:
        """Choose among columns whose headings say nothing."""
        paid = [a for a in paid if a.rank == Rank.UNKNOWN]
        paid = [a for a in paid if self.confirmed(a, paid)] or paid
        least = max(a.steady for a in paid) - 0.15
        paid = [a for a in paid if a.steady >= least]
        top = max(paid, key=lambda a: np.median(a.each[a.each > 0]).round(2))
        for other in paid:
            share = other.each / np.where(top.each > 0, top.each, np.nan)
            # A part of the price, such as a fee or a tax, or the price with or without it.
            part = (
                np.nanmedian(share) < 0.5
                or np.nanmedian(np.abs(share - np.nanmedian(share))) < 0.003
            )
            gap = np.abs(top.each - other.each)
            if not part and not any(
                _same(gap * n, self._size(i)) for i in self.numeric for n in (1, units)
            ):
                flags = " or ".join(
                    f"--{'price' if a.role == 'price' else 'total'}-column "
                    f"{quoted(self.finder.names[a.index])}"
                    for a in (top, other)
                )
                raise InputError(
                    f"{self.finder.sheet.origin}: two columns may each hold what the buyer paid. "
                    f"Give {flags}, or --price-column none."
                )
        return next(a for a in paid if _same(a.each, top.each))

    def _note(self, chosen: Amount, first: Amount) -> None:
        name = quoted(self.finder.names[chosen.index])
        notes = self.finder.notes
        if chosen is not first and first.rank != Rank.UNKNOWN:
            other = quoted(self.finder.names[first.index])
            flag = "--price-column" if first.role == "price" else "--total-column"
            notes.append(f"{name} is what was paid, and not {other}. If not, give {flag} {other}.")
        elif says(self.finder.names[chosen.index], "payout"):
            notes.append(
                f"Only {name} gives a price, and it is net of fees. Do not set them again."
            )
        elif chosen.rank == Rank.UNKNOWN:
            notes.append(
                f"By its figures, {name} gives the price. If not, give --price-column another, "
                "or none."
            )
        elif chosen.role != chosen.named_as:
            what = "one unit" if chosen.role == "price" else "the whole line"
            flag = "--total-column" if chosen.role == "price" else "--price-column"
            notes.append(
                f"By its figures, {name} is the price of {what}. If not, give it to {flag}."
            )

    def _note_doubt(self) -> None:
        free = [i for i, rank in self.ranks.items() if rank == Rank.UNKNOWN]
        if free := [i for i in free if i not in self.finder.taken and self._size(i).all()]:
            self.finder.notes.append(
                f"Nothing shows that {self.finder.listed(free)} holds a price, so the file gives "
                "none. If it does, give it to --price-column."
            )
