"""Assignment of a sheet's columns to roles: by flag, by heading and by contents."""

from dataclasses import dataclass, field
from typing import NoReturn

from sppy_cash.errors import InputError
from sppy_cash.history.exports.contents import Contents
from sppy_cash.history.files import headings
from sppy_cash.history.files.cells import listed, quoted, text
from sppy_cash.history.files.reading import Reading
from sppy_cash.history.files.sheets import Sheet

_FLAGGED = ("date", "year", "month", "product", "quantity", "price", "total", "status")
# Contents are compared pair by pair, so only among the first columns.
SEARCHED_COLUMNS = 100

Roles = dict[str, list[int]]


@dataclass(frozen=True)
class Layout:
    """A sheet's layout. `candidates` lists the columns that may play each role, likeliest first.

    `figures` are the columns of units where there is one for each product or period.
    """

    kind: str
    candidates: Roles
    figures: list[int] = field(default_factory=list)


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
        return [index for index in headings.named(self.names, role) if index not in self.taken]

    def listed(self, indexes: list[int]) -> str:
        return listed(self.names[index] for index in indexes)

    def products(self) -> Roles:
        """Claim and return the product columns that a flag or their headings name."""
        if "product" in self.given:
            return {"name": self.given["product"]}
        roles = {role: self.named(role)[:3] for role in ("code", "listing", "name")}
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
        return self.take(roles)

    def prices(self) -> list[int]:
        if "price" in self.given or self.given.get("total"):
            return self.given.get("price", [])
        named = self.named("price")
        return [i for i in named if self.contents.numeric(i) or not self.sheet.peek(i)]
