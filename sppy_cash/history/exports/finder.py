"""Assignment of a sheet's columns to roles: by flag, by heading and by contents."""

from dataclasses import dataclass, field, replace
from typing import NoReturn

from sppy_cash.errors import InputError
from sppy_cash.history.exports.baskets import Style
from sppy_cash.history.exports.contents import Contents
from sppy_cash.history.exports.platforms import Platform, recognise
from sppy_cash.history.files import headings
from sppy_cash.history.files.cells import listed, quoted, text
from sppy_cash.history.files.reading import Reading
from sppy_cash.history.files.sheets import Sheet
from sppy_cash.history.files.vocabulary import says

_FLAGGED = ("date", "year", "month", "product", "quantity", "price", "total", "status")
# Contents are compared pair by pair, so only among the first columns.
SEARCHED_COLUMNS = 100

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
            role: self.locate(role, name)
            for role in _FLAGGED
            if (name := getattr(reading, f"{role}_column")) is not None
        }
        self.take(self.given)
        self.platform = recognise(sheet.names) if reading.layout in (None, "lines") else Platform()

    def narrow(self, rows: list[bool]) -> None:
        """Judge the columns by these rows of the sample alone."""
        sample = [row for row, kept in zip(self.sheet.sample, rows, strict=True) if kept]
        self.sheet = replace(self.sheet, sample=sample)
        self.contents = Contents(self.sheet)

    def locate(self, role: str, name: str) -> list[int]:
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

    def prices(self) -> list[int]:
        if "price" in self.given or self.given.get("total"):
            return self.given.get("price", [])
        named = self.named("price")
        return [i for i in named if self.contents.numeric(i) or not self.sheet.peek(i)]
