"""Assignment of a sheet's columns to roles: by flag, by heading and by contents."""

import re
from dataclasses import dataclass, field, replace
from typing import NoReturn

from sppy_cash.errors import InputError
from sppy_cash.history.exports.baskets import Style
from sppy_cash.history.exports.contents import Contents
from sppy_cash.history.exports.platforms import Platform, recognise
from sppy_cash.history.exports.units import MEASURES, is_unit, unit_of
from sppy_cash.history.files import headings
from sppy_cash.history.files.cells import listed, quoted, text
from sppy_cash.history.files.reading import Reading
from sppy_cash.history.files.sheets import Sheet
from sppy_cash.history.files.vocabulary import means, says

_FLAGGED = ("date", "year", "month", "product", "quantity", "price", "total", "status")
# Contents are compared pair by pair, so only among the first columns.
SEARCHED_COLUMNS = 100
_PLATFORM_ID = re.compile("[0-9]{9,}|B0[0-9A-Z]{8}|ML[A-Z][0-9]+")
_OWN_CODE = re.compile(r"(?=.*[0-9_-])(?=.*[A-Za-z])[\w./-]{3,30}")

Roles = dict[str, list[int]]


@dataclass(frozen=True)
class Layout:
    """A sheet's layout. `candidates` lists the columns that may play each role, likeliest first.

    `figures` are the columns of units where there is one for each product or period. `style`
    is that of the column of baskets, and `principal` the cells of `part` that mark a price.
    """

    kind: str
    candidates: Roles
    figures: list[int] = field(default_factory=list)
    platform: Platform = field(default_factory=Platform)
    style: Style | None = None
    principal: frozenset[str] = frozenset()


class Finder:
    def __init__(self, sheet: Sheet, reading: Reading, notes: list[str]) -> None:
        self.sheet, self.reading, self.notes = sheet, reading, notes
        self.contents = Contents(sheet)
        ignored = {text(name).casefold() for name in reading.ignore}
        self.taken = {i for i, name in enumerate(sheet.names) if name.casefold() in ignored}
        self.names = ["" if i in self.taken else name for i, name in enumerate(sheet.names)]
        self.given = {
            role: self._locate(role, name)
            for role in _FLAGGED
            if (name := getattr(reading, f"{role}_column")) is not None
        }
        self.take(self.given)
        self.platform = recognise(sheet.names) if reading.layout in (None, "lines") else Platform()
        self._units: list[int] | None = None

    def narrow(self, rows: list[bool]) -> None:
        """Judge the columns by these rows of the sample alone."""
        sample = [row for row, kept in zip(self.sheet.sample, rows, strict=True) if kept]
        self.sheet = replace(self.sheet, sample=sample)
        self.contents = Contents(self.sheet)

    def _locate(self, role: str, name: str) -> list[int]:
        spellings = (text(name).casefold(), "" if self.sheet.headed else f"column {name}")
        found = [i for i, own in enumerate(self.names) if own and own.casefold() in spellings]
        if not found and not (name.lower() == "none" and role in _FLAGGED[4:]):
            self.refuse(f"no column {quoted(name)}", f"--{role}-column")
        return found[:1]

    def refuse(self, problem: str, flag: str, other_remedy: str = "") -> NoReturn:
        sheet = self.sheet
        if sheet.headed:
            columns = f"Row {max(sheet.first_row - 1, 0)} names "
            columns += listed(filter(None, sheet.names), 12)
        else:
            columns = f"Its columns have no names, so they go by 1 to {len(sheet.names)}"
        raise InputError(
            f"{sheet.origin}: has {problem}. {columns}. Give {flag} one of them{other_remedy}."
        )

    def take(self, roles: Roles) -> Roles:
        self.taken.update(index for indexes in roles.values() for index in indexes)
        return roles

    def free(self) -> list[int]:
        return [index for index in range(len(self.names)) if index not in self.taken]

    def named(self, role: str) -> list[int]:
        found = self.platform.roles.get(role)
        if found is None:
            others = {i for indexes in self.platform.roles.values() for i in indexes}
            found = [i for i in headings.named(self.names, role) if i not in others]
        return [index for index in found if index not in self.taken]

    def knows_products(self) -> bool:
        return "product" in self.given or bool(self.platform.roles.keys() & {"code", "name"})

    def is_about_people(self, index: int) -> bool:
        """Return whether a heading speaks of customers, staff, tills or channels."""
        return says(self.names[index], "person") and not says(self.names[index], "goods_word")

    def listed(self, indexes: list[int]) -> str:
        return listed(self.names[index] for index in indexes)

    def products(self) -> Roles:
        """Claim and return the product columns that a flag or their headings name."""
        if "product" in self.given:
            return {"name": self.given["product"]}
        roles = {role: self.named(role)[:3] for role in ("code", "listing", "name")}
        if self.knows_products():
            return self.take(roles)
        # "Item ID" numbers the lines, and "Reference" the orders, in some exports.
        titles = len(self.contents.distinct(roles["name"][0])) if roles["name"] else 0
        most = max(5 * titles, 0.8 * self.contents.rows, 20) if titles else self.contents.rows
        for role in ("code", "listing"):
            roles[role] = [i for i in roles[role] if len(self.contents.distinct(i)) <= most]
        for index in set(self.named("reference")) & set(roles["code"]) if roles["name"] else ():
            if not self.contents.follows(index, roles["name"][0]):
                roles["code"].remove(index)
        if (ids := roles["code"] + roles["listing"]) and not roles["name"]:
            roles["name"] = [i for i in self.named("label") if self.contents.follows(i, ids[0])][:1]
        return self.take(self._sellers_code_first(roles))

    def _sellers_code_first(self, roles: Roles) -> Roles:
        """Put the seller's own code before a platform's id, which changes with each relisting."""
        contents = self.contents
        ids = [
            i
            for i in roles["code"]
            if not means(self.names[i], "own_sku", "gtin")
            and contents.mostly(i, lambda cell: _PLATFORM_ID.fullmatch(text(cell)))
        ]
        own = [i for i in roles["code"] if i not in ids and contents.distinct(i)]
        listings, used = ids + roles["listing"], {i for found in roles.values() for i in found}
        own = (
            own
            or [
                i
                for i in (self.free()[:SEARCHED_COLUMNS] if listings else ())
                if i not in used and not headings.is_no_product(self.names[i] or "x")
                if contents.mostly(i, lambda cell: _OWN_CODE.fullmatch(text(cell)))
                if contents.follows(i, listings[0])
                and all(contents.follows(j, i) for j in roles["name"][:1])
                if roles["name"]
                or 2 * len(contents.distinct(i)) >= len(contents.distinct(listings[0]))
            ][:1]
        )
        relisted = any(
            contents.follows(title, i) and len(contents.distinct(i)) > len(contents.distinct(title))
            for i in ids[:1]
            for title in roles["name"][:1]
        )
        if own or relisted:
            return roles | {
                "code": own + [i for i in roles["code"] if i not in (*own, *ids)],
                "listing": listings,
            }
        return roles

    def variants(self) -> list[int]:
        """Claim and return the columns of sizes, colours and other options."""
        given = self.reading.variant_column
        if given:
            found = [
                i for name in given if name.lower() != "none" for i in self._locate("variant", name)
            ]
            return self.take({"variant": found})["variant"]
        contents = self.contents
        found = self.named("variant") + [
            i
            for i in (
                self.free()[:SEARCHED_COLUMNS] if "variant" not in self.platform.roles else ()
            )
            if not self.is_about_people(i) and not says(self.names[i], "no_price", "no_variant")
            if _are_options(contents.distinct(i))
            if not means(self.names[i], "unit", "quantity", "other_quantity", "label")
        ]
        # Free text, such as an engraving, tells no stock apart.
        found = [i for i in found if len(contents.distinct(i)) <= max(contents.rows / 2, 30)]
        return self.take({"variant": sorted(set(found) - set(self.units()))[:4]})["variant"]

    def units(self) -> list[int]:
        """Return the column that says whether a quantity is of pieces, dozens or grams, if any."""
        if self._units is None:
            named, found = self.named("unit"), []
            for index in dict.fromkeys([*named, *self.free()[:SEARCHED_COLUMNS]]):
                cells = self.contents.distinct(index)
                if len(cells) > 40 or means(self.names[index], "variant"):
                    continue
                known = [cell for cell in cells if is_unit(cell) and not cell.isdigit()]
                # "250 g" alone is a size, and so are "L" and "M".
                bare = any(len(cell) > 1 and not re.search("[0-9]", cell) for cell in known)
                if (index in named and known) or (bare and 3 * len(known) >= 2 * len(cells)):
                    found.append(index)
            self._units = found[:1]
        return self._units

    def prices(self) -> list[int]:
        if "price" in self.given or self.given.get("total"):
            return self.given.get("price", [])
        named = self.named("price")
        return [i for i in named if self.contents.numeric(i) or not self.sheet.peek(i)]


def _are_options(cells: set[str]) -> bool:
    if not 2 <= len(cells) <= 60:
        return False
    return sum(map(_is_option, cells)) >= max(2, 0.7 * len(cells))


def _is_option(cell: str) -> bool:
    """Return whether a cell is a size or a colour, or several, as in `Blue / XL`."""
    return len(cell) < 40 and all(
        means(part, "option") or (part[:1].isdigit() and unit_of(part).base in MEASURES)
        for part in re.split(r" ?[/|;] ?|, | - ", cell)
    )
