"""Matching of rows to products, despite blank codes, edited titles and varied spellings."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from sppy_cash.history.files.cells import LONGEST_NAME, is_missing, quoted, text
from sppy_cash.history.files.vocabulary import means
from sppy_cash.history.sales import NO_DAY, Catalogue, Lines
from sppy_cash.words import counted

_TYPOGRAPHY = str.maketrans("\u2018\u2019\u201c\u201d\u2013\u2014", "''\"\"--")


class Mention(NamedTuple):
    """How a line refers to its product. Any of the fields may be empty."""

    code: str = ""
    listing: str = ""
    title: str = ""
    variant: str = ""


def product_name(cell: object) -> str:
    name = text(cell)[:LONGEST_NAME].strip()
    return name if name.strip("-") else ""


def variant_name(cell: object) -> str:
    """Return the options in a cell. `Size:L,Colour:Red,Personalisation:Ann` is `L / Red`."""
    name = text(cell).strip("[]")
    first, *named = re.split(r"(?:^|[,;|]) ?([^\W\d][^,;|:]{0,40}):", name)
    options = zip(named[::2], named[1::2], strict=True)
    own = [first, *(option.strip() for key, option in options if not means(key, "personal"))]
    return " / ".join(option for option in own if not is_missing(option))


def _with_variants(mentions: Sequence[Mention], used: list[int], notes: list[str]) -> list[Mention]:
    """Put its variant into the title and the id of each product that has several."""
    kinds = defaultdict(set)
    for code, listing, title, variant in (mentions[i] for i in used):
        for own in (("code", code), ("listing", listing), ("title", product_key(title))):
            if own[1]:
                kinds[own].add(product_key(variant))
    named, split = list(mentions), []
    for i in used:
        code, listing, title, variant = mentions[i]
        several = max(len(kinds["listing", listing]), len(kinds["title", product_key(title)])) > 1
        if variant and several and len(kinds["code", code]) <= 1:
            full = f"{(title or listing)[: LONGEST_NAME // 2]} - {variant}"[:LONGEST_NAME]
            shared = len(kinds["listing", listing]) > 1
            named[i] = Mention(code, f"{listing} - {variant}" if shared else listing, full)
            split += [] if code else [full]
    if split:
        notes.append(
            f"Each variant is a product, such as {quoted(split[0])}. If they share their stock, "
            "give --variant-column none."
        )
    return named


def product_key(name: object) -> str:
    """Return a key that all spellings of a product's name share."""
    return product_name(name).translate(_TYPOGRAPHY).casefold()


def spellings(catalogue: Catalogue) -> dict[str, int]:
    """Map the `product_key` of each name, unique code and unique label to its product's index."""
    found: dict[str, int] = {}
    for column in (catalogue.labels, catalogue.codes, catalogue.names):
        keys = [product_key(name) for name in column]
        times = Counter(keys)
        found |= {key: index for index, key in enumerate(keys) if key and times[key] == 1}
    return found


def identify(
    mentions: Sequence[Mention], lines: Lines, columns: dict[str, str], notes: list[str]
) -> tuple[Catalogue, np.ndarray]:
    """Return the catalogue, and each mention's index in it or -1.

    `lines.product` indexes `mentions`. `columns` gains the column that names the products.
    """
    rows = np.bincount(lines.product, minlength=len(mentions))
    days = pd.Series(lines.day[lines.sold]).groupby(lines.product[lines.sold]).agg(["min", "max"])
    first, last = days.reindex(range(len(mentions)), fill_value=NO_DAY).to_numpy().T.tolist()
    # From the oldest to the newest, so that the newest title is the one that stays.
    used = sorted(np.flatnonzero(rows).tolist(), key=lambda i: (last[i], rows[i], mentions[i]))
    if any(mention.variant for mention in mentions):
        mentions = _with_variants(mentions, used, notes)
    coded = sum(rows[i] for i in used if mentions[i].code)
    uncoded = int(rows.sum() - coded)
    by_code = coded >= uncoded
    heads = {role: columns.pop(role) for role in ("code", "listing", "name") if role in columns}
    if "code" in heads and uncoded and len(heads) > 1:
        code, other = quoted(heads["code"]), quoted(heads.get("name") or heads["listing"])
        notes.append(
            f"{code} is blank in {counted(uncoded, 'row')}, where {other} tells the product."
            if by_code
            else f"{code} is mostly blank, so {other} names the products."
        )
    if chosen := [head for role, head in heads.items() if by_code or role != "code"]:
        columns["product"] = chosen[0]

    ids = {i: mentions[i].listing or ("" if by_code else mentions[i].code) for i in used}
    titles = _current_titles(mentions, ids, first, last, notes)
    codes_of = defaultdict(set)
    for i in used:
        if by_code and mentions[i].code and titles[i]:
            codes_of[product_key(titles[i])].add(mentions[i].code)
    written = {}
    for i in used:
        # A blank code is the one that the title has elsewhere, if there is only one.
        elsewhere = sorted(codes_of.get(product_key(titles[i]), ()))
        sure = len(set(map(product_key, elsewhere))) == 1
        written[i] = (by_code and mentions[i].code) or (elsewhere[0] if sure else titles[i])
    names, product = _merge_spellings(written, rows, notes)
    labels, codes = [""] * len(names), [""] * len(names)
    for i in used:
        at, title, has_code = product[i], mentions[i].title, by_code and mentions[i].code
        if has_code and title:
            labels[at] = "" if product_key(title) == product_key(names[at]) else title
        elif not has_code and product_key(titles[i]) == product_key(names[at]):
            codes[at] = mentions[i].code or ids[i] or codes[at]
    codes = ["" if code == name else code for code, name in zip(codes, names, strict=True)]
    return Catalogue(names, labels, codes), product


def _current_titles(
    mentions: Sequence[Mention],
    ids: dict[int, str],
    first: list[int],
    last: list[int],
    notes: list[str],
) -> dict[int, str]:
    """Return, for each mention, the newest title that its id has."""
    newest: dict[str, str] = {}
    span: dict[str, tuple[int, int]] = {}
    for i, own in ids.items():
        if own:
            newest[own] = mentions[i].title or newest.get(own, own)
            if last[i] > NO_DAY:
                span[own] = (min(span.get(own, (first[i],))[0], first[i]), last[i])
    # Two ids with one title are one product listed anew, unless both sold at the same time.
    sharing = defaultdict(list)
    for own in sorted(span, key=span.__getitem__):
        sharing[product_key(newest[own])].append(own)
    for group in sharing.values():
        if any(span[later][0] < span[own][1] for own, later in pairwise(group)):
            for own in group:
                room = max(LONGEST_NAME - len(own) - 3, 0)
                newest[own] = f"{newest[own][:room]} ({own})"[-LONGEST_NAME:]
    became = defaultdict(set)
    for i, own in ids.items():
        if own and mentions[i].title:
            became[product_key(mentions[i].title)].add(newest[own])
    titles, edited = {}, {}
    for i, own in ids.items():
        title = mentions[i].title
        now = became.get(product_key(title), ())
        titles[i] = newest[own] if own else next(iter(now)) if len(now) == 1 else title
        unchanged = map(product_key, (title, f"{title} ({own})"))
        if title and product_key(titles[i]) not in unchanged:
            edited[title] = titles[i]
    if edited:
        old, new = next(iter(edited.items()))
        notes.append(
            f"Joined {counted(len(edited), 'older title')} to the newest with the same id, such as "
            f"{quoted(old)} to {quoted(new)}. To go by titles, give their column to "
            "--product-column."
        )
    return titles


def _merge_spellings(
    written: dict[int, str], rows: np.ndarray, notes: list[str]
) -> tuple[list[str], np.ndarray]:
    counts: Counter[str] = Counter()
    place: dict[str, int] = {}
    product = np.full(len(rows), -1, np.int32)
    for index in sorted(written):
        counts[written[index]] += rows[index]
        product[index] = place.setdefault(product_key(written[index]), len(place))
    names = [""] * len(place)
    merged = []
    for spelling, _ in counts.most_common():
        at = place[product_key(spelling)]
        names[at] = names[at] or spelling
        if spelling != names[at]:
            merged.append(f"{quoted(spelling)} as {quoted(names[at])}")
    if merged:
        notes.append(f"Merged {counted(len(merged), 'other spelling')}, such as {merged[0]}.")
    return names, product
