"""The columns that say what was sold: codes, titles, variants, units and baskets."""

import re

from sppy_cash.errors import InputError
from sppy_cash.history.exports.baskets import Style, counts_in, style_of
from sppy_cash.history.exports.finder import SEARCHED_COLUMNS, Finder, Roles
from sppy_cash.history.exports.units import MEASURES, is_unit, unit_of
from sppy_cash.history.files import headings
from sppy_cash.history.files.cells import text
from sppy_cash.history.files.vocabulary import means, says

_PLATFORM_ID = re.compile("[0-9]{9,}|B0[0-9A-Z]{8}|ML[A-Z][0-9]+")
_OWN_CODE = re.compile(r"(?=.*[0-9_-])(?=.*[A-Za-z])[\w./-]{3,30}")


def may_tell_goods(name: str) -> bool:
    """Return whether a heading leaves it open that its column holds products' names or codes."""
    return not name or not headings.is_no_product(name) or says(name, "id_word")


def named_products(finder: Finder) -> Roles:
    """Claim and return the product columns that a flag, a platform or their headings name."""
    if "product" in finder.given:
        return {"name": finder.given["product"]}
    contents = finder.contents
    roles = {role: finder.named(role)[:3] for role in ("code", "listing", "name")}
    if finder.knows_products():
        return finder.take(roles)
    # "Item ID" numbers the lines, and "Reference" the orders, in some exports.
    titles = len(contents.distinct(roles["name"][0])) if roles["name"] else 0
    most = max(5 * titles, 0.8 * contents.rows, 20) if titles else contents.rows
    for role in ("code", "listing"):
        roles[role] = [i for i in roles[role] if len(contents.distinct(i)) <= most]
    for index in set(finder.named("reference")) & set(roles["code"]) if roles["name"] else ():
        if not contents.follows(index, roles["name"][0]):
            roles["code"].remove(index)
    if (ids := roles["code"] + roles["listing"]) and not roles["name"]:
        roles["name"] = [i for i in finder.named("label") if contents.follows(i, ids[0])][:1]
    return finder.take(_sellers_code_first(finder, roles))


def _sellers_code_first(finder: Finder, roles: Roles) -> Roles:
    """Put the seller's own code before a platform's id, which changes with each relisting."""
    contents, names, titles = finder.contents, finder.names, roles["name"][:1]
    ids = [
        i
        for i in roles["code"]
        if not means(names[i], "own_sku", "gtin")
        and contents.mostly(i, lambda cell: _PLATFORM_ID.fullmatch(text(cell)))
    ]
    listings = ids + roles["listing"]
    codes = [i for i in roles["code"] if i not in ids]
    if listings and not any(map(contents.distinct, codes)):
        unnamed = (
            i
            for i in finder.free()[:SEARCHED_COLUMNS]
            if i not in (*listings, *roles["name"]) and may_tell_goods(names[i])
            if contents.mostly(i, lambda cell: _OWN_CODE.fullmatch(text(cell)))
            if contents.follows(i, listings[0]) and all(contents.follows(j, i) for j in titles)
            if 3 * len(contents.distinct(i)) >= len(contents.distinct(listings[0])) > 1
        )
        codes = [*unnamed][:1] + codes
    relisted = any(
        contents.follows(title, i) and len(contents.distinct(i)) > len(contents.distinct(title))
        for i in ids[:1]
        for title in titles
    )
    if relisted or any(map(contents.distinct, codes)):
        return roles | {"code": codes, "listing": listings}
    return roles


def unit_roles(finder: Finder) -> Roles:
    """Return the column that says whether a quantity is of pieces, dozens or grams, if any.

    Beside it, a column `pack` gives the size of each box. Alone, that gives the unit.
    """
    contents, named = finder.contents, finder.named("unit")
    packs = [i for i in finder.named("pack") if contents.numeric(i) and contents.whole(i)][:1]
    for index in dict.fromkeys([*named, *finder.free()[:SEARCHED_COLUMNS]]):
        cells = contents.distinct(index)
        if len(cells) > 40 or means(finder.names[index], "variant", "label"):
            continue
        known = [cell for cell in cells if is_unit(cell) and not cell.isdigit()]
        # "250 g" alone is a size, and so are "L" and "M".
        bare = any(len(cell) > 1 and not re.search("[0-9]", cell) for cell in known)
        if (index in named and known) or (bare and 3 * len(known) >= 2 * len(cells)):
            return {"unit": [index], "pack": packs}
    return {"unit": packs}


def variant_columns(finder: Finder, units: list[int], *, coded: bool) -> list[int]:
    """Return the columns of sizes, colours and other options. Beside codes, only by heading."""
    if given := finder.reading.variant_column:
        own = [name for name in given if name.lower() != "none"]
        return [index for name in own for index in finder.locate("variant", name)]
    contents, names = finder.contents, finder.names
    searched = (
        [] if coded or "variant" in finder.platform.roles else finder.free()[:SEARCHED_COLUMNS]
    )
    found = finder.named("variant") + [
        i
        for i in searched
        if not finder.is_about_people(i)
        and not says(names[i], "no_price", "no_variant", "total_word")
        if _are_options(contents.distinct(i))
        if not means(names[i], "quantity", "other_quantity")
    ]
    # Free text, such as an engraving, tells no stock apart.
    few = {i for i in found if len(contents.distinct(i)) <= max(contents.rows / 2, 30)}
    return sorted(few - set(units))[:4]


def _are_options(cells: set[str]) -> bool:
    return len(cells) <= 60 and sum(map(_is_option, cells)) >= max(2, 0.7 * len(cells))


def _is_option(cell: str) -> bool:
    """Return whether a cell is a size or a colour, or several, as in `Blue / XL`."""
    return len(cell) < 40 and all(
        means(part, "option") or (part[:1].isdigit() and unit_of(part).base in MEASURES)
        for part in re.split(r" ?[/|;] ?|, | - ", cell)
    )


def basket_roles(
    finder: Finder, texts: list[int], quantity: list[int]
) -> tuple[Roles, Style] | None:
    """Return the columns whose cells each list an order's items, and how they do.

    A column `counts` lists the items' quantities in the same order.
    """
    contents, names, platform = finder.contents, finder.names, finder.platform
    known = [] if "product" in finder.given else finder.named("basket")
    for index in dict.fromkeys(known + ([] if "name" in platform.roles else texts[:12])):
        cells, sure = contents.cells(index), index in known and bool(platform.title)
        totals = contents.quantities(quantity[0]) if quantity else None
        style = style_of(cells, totals, sure)
        listing = style or (style_of(cells, None) if quantity else None)
        if listing and (counts := _counts_column(finder, [len(listing.items(c)) for c in cells])):
            return {"basket": [index], "counts": counts}, listing
        if style:
            # Some exports have a column for each item: line_item_1, line_item_2.
            stem = names[index].rstrip("0123456789")
            more = [i for i in finder.free() if names[i].rstrip("0123456789") == stem]
            numbered = stem != names[index] and finder.sheet.headed
            return {
                "basket": sorted({index, *more}) if numbered else [index],
                "quantity": quantity,
            }, style
    if platform.instead and "product" not in finder.given:
        raise InputError(
            f"{finder.sheet.origin}: is {platform.title}, and names no products. "
            f"{platform.instead}."
        )
    return None


def _counts_column(finder: Finder, lengths: list[int]) -> list[int]:
    searched = [*finder.given.get("quantity", []), *finder.named("quantity"), *finder.free()]
    for index in searched[:SEARCHED_COLUMNS] if max(lengths) > 1 else ():
        own = (len(counts_in(cell)) for cell in finder.contents.texts(index))
        if all(count == length for count, length in zip(own, lengths, strict=True) if length):
            return [index]
    return []
