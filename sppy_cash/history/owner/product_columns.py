"""Which column of a product table holds which figure."""

import re
from collections.abc import Mapping

from sppy_cash.case.fields import Table
from sppy_cash.case.schema import Product, Supplier
from sppy_cash.history.files import headings
from sppy_cash.history.files.cells import is_missing, listed, text
from sppy_cash.history.files.sheets import Sheet
from sppy_cash.history.files.vocabulary import month_number
from sppy_cash.history.owner.cells import names_money
from sppy_cash.history.owner.columns import headed, hinting, is_key
from sppy_cash.history.owner.vocabulary import plain, says

# A column for each key of the case. The name and the code tell which product a row is about.
KEYS: dict[str, type[Table]] = {
    **{key: Product for key in Product.model_fields if key not in ("name", "code")},
    **{key: Supplier for key in Supplier.model_fields if key != "name"},
}
TEXTS = ("label", "supplier")
ADDED_UP = ("stock", "on_order")
# Columns that are no key of the case, but tell how to read the others.
BESIDE = (
    "like",
    "location",
    "condition",
    "status",
    "wait_unit",
    "arrives",
    "closed_until",
    "share",
)

_ABOUT = {"arrives": "on_order", "closed_until": "closed", "share": "substitutes"}


def find_columns(
    sheet: Sheet, breaks: Mapping[int, int | None], notes: list[str]
) -> dict[str, list[int]]:
    """Return each key's column, or the columns that add up to it. The likeliest headings win."""
    found: dict[str, list[int]] = {}
    if breaks:
        found["price_breaks"] = [i for pair in breaks.items() for i in pair if i is not None]
    keys = [key for key in KEYS if key != "price_breaks"]

    def take(key: str, candidates: list[int], most: int = 1) -> None:
        taken = {index for own in found.values() for index in own}
        free = [i for i in candidates if i not in taken and _suits(sheet, i, key)]
        # An export may have the column of one warehouse or one kind of price, and leave it empty.
        filled = [index for index in free if sheet.peek(index)]
        if filled and not any(map(sheet.peek, found.get(key, ()))):
            found[key] = filled[:most]
        elif free:
            found.setdefault(key, free[:most])

    for key in keys:
        take(key, [index for index, name in enumerate(sheet.names) if name == key])
    take("stock", headed(sheet, "free_stock", "stock"))
    for key in ADDED_UP:
        take(key, headed(sheet, f"{key}_part"), len(sheet.names))
    for key in keys:
        own = headed(sheet, key, key)
        take(key, sorted(own, key=lambda index: not is_key(sheet.names[index], key)))
    for key in keys:
        take(key, headed(sheet, f"other_{key}", key))
    sums = [i for i in headed(sheet, "min_order", "min_value") if names_money(sheet.names[i])]
    take("min_value", sums)
    take("closed", headed(sheet, "closed_from"))
    if "free_over" in found:
        take("order_cost", headed(sheet, "shipping", "order_cost"))
    take("price", headings.named(sheet.names, "price"))
    for key in ("stock", "cost", "lead_time"):
        take(key, hinting(sheet, key))
    for key in BESIDE:
        if key not in _ABOUT or _ABOUT[key] in found:
            take(key, headed(sheet, key))
    if "supplier" not in found:
        headings_of = {
            k: sheet.names[own[0]] for k, own in found.items() if KEYS.get(k) is Supplier
        }
        lost = [k for k, name in headings_of.items() if not is_key(name, k)]
        if filled := [headings_of[key] for key in lost if sheet.peek(found[key][0])]:
            notes.append(
                f"{sheet.origin}: {listed(filled)} can count only as a supplier's terms. Name "
                "each product's supplier in a column `supplier`."
            )
        found = {key: own for key, own in found.items() if key not in lost}
    return dict(sorted(found.items(), key=lambda item: item[1]))


def _suits(sheet: Sheet, index: int, key: str) -> bool:
    """Return whether a column's cells could be the figure that its heading suggests."""
    heading, cells = sheet.names[index], [c for c in sheet.peek(index) if not is_missing(c)]
    if not cells or key in (*TEXTS, *BESIDE):
        return True
    if heading.endswith("?") and set(map(text, cells)) <= {"0", "1", "backorder"}:
        return False  # WooCommerce's "In stock?"
    if all(says(plain(cell), "yes", "no") for cell in cells):
        return False
    written = " ".join(map(text, cells))
    if key == "free_over" and set(written.split()) <= {"0", "1"}:
        return False
    if key == "closed":
        # "Holiday" may tell a product's season, and "Alternative SKU" its other code.
        dated = re.search("[0-9]", written) or any(map(month_number, plain(written).split()))
        return bool(dated) or is_key(heading, key) or says(plain(cells[0]), "never")
    if key == "substitutes":
        shared = re.search(r"%|0[.,]\d", written + heading) or headed(sheet, "share")
        return bool(shared) or plain(heading).startswith("substitut")
    # "Delivery" may hold a courier's name, and a heading such as "Stock" a figure in words.
    sure = is_key(heading, key) or (key != "pack" and says(plain(heading), key))
    return sure or any(re.search("[0-9]", text(c)) or says(plain(c), "nothing") for c in cells)
