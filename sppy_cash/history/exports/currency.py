"""The currency of an export. It only labels amounts, so only the first rows are read."""

import re

from sppy_cash.history.exports.rows import Rows
from sppy_cash.history.files import headings
from sppy_cash.history.files.cells import text

_SIGN = re.compile(r"(?:US|AU|CA|NZ|HK|R)?\$|[£€¥₹₩₽₺₪฿₫₱]|\b[A-Z]{3}\b")


def currencies(rows: Rows) -> set[str]:
    """Return the currency signs in a currency column, or else in the prices or their heading."""
    named = headings.named(rows.sheet.names, "currency")
    cells = rows.sheet.peek(named[0]) if named else []
    money = rows.role.get("price", rows.role.get("revenue"))
    if not cells and money:
        cells = [*money.values[:200], *re.findall(r"\((?!VAT|GST|NET|TTC)(.*?)\)", money.name)]
    return {sign for cell in cells for sign in _SIGN.findall(text(cell))}
