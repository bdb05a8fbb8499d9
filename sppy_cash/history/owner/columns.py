"""What each column of an owner's table holds, from its heading less any unit."""

import re
from collections.abc import Collection, Iterator

from sppy_cash.history.files.cells import listed, quoted
from sppy_cash.history.files.sheets import Sheet
from sppy_cash.history.files.vocabulary import words
from sppy_cash.history.owner.cells import COUNTED, DAYS_IN, MONEY, WAITS, names_money
from sppy_cash.history.owner.vocabulary import mentions, plain, says, without

_MEASURES = ("in_cases", "in_dozens", "in_units", "per", "filler")


def is_key(heading: str, key: str) -> bool:
    """Return whether a heading is the case's own word for a figure."""
    return plain(heading) == words(key)


def headed(sheet: Sheet, phrase: str, key: str = "") -> list[int]:
    """Return the columns whose heading is a `phrase`, with a unit that suits the figure `key`.

    Those that count single units come first.
    """
    found = [
        index
        for index, heading in enumerate(sheet.names)
        if _has_suitable_unit(heading, key)
        and any(says(form, phrase) or form == words(phrase) for form in _forms(heading, key))
    ]
    return sorted(found, key=lambda i: mentions(plain(sheet.names[i]), "in_cases", "in_dozens"))


def hinting(sheet: Sheet, key: str) -> list[int]:
    """Return the one column whose heading holds a word for the figure `key`, if there is one."""
    found = [
        index
        for index, heading in enumerate(sheet.names)
        if mentions(plain(heading), f"hint_{key}") and not mentions(plain(heading), "another")
        if _has_suitable_unit(heading, key)
    ]
    return found if len(found) == 1 else []


def _has_suitable_unit(heading: str, key: str) -> bool:
    """Stock in days or in pounds is no count, and a cost in percent no money."""
    if key in COUNTED and (
        names_money(heading) or mentions(plain(heading), *DAYS_IN, "other_measure")
    ):
        return False
    return key not in (*COUNTED, *MONEY) or "%" not in heading


def _forms(heading: str, key: str) -> Iterator[str]:
    """Yield a heading's words, with and without its brackets and its unit."""
    full = plain(heading)
    units: tuple[str, ...] = ()
    if key in WAITS:
        units = (*DAYS_IN, "in_periods", "filler")
    elif key in MONEY:
        units = ("with_tax", "currency", *_MEASURES)
    elif key in COUNTED:
        units = _MEASURES
    # Brackets may name a warehouse, but "Stock (reserved)" is another figure, and "Price (trade)"
    # a cost.
    outside = words(heading)
    inside = full.removeprefix(outside).strip()
    if key in ("min_value", "free_over", "closed"):
        yield without(full, "of_supplier", "currency")
    for form in (full, f"{inside} {outside}" if mentions(inside, "another") else outside):
        yield form
        if units:
            sized = mentions(form, "per", "in_cases")
            yield without(re.sub("[0-9]+", "", form) if sized else form, *units)
            yield without(form, *units[:1], "in_cases", "in_dozens")


def note_columns(
    sheet: Sheet, read: dict[int, str], used: Collection[int], known: str, notes: list[str]
) -> None:
    """Say which figure was taken from which column, and which columns were not `used`."""
    if renamed := [
        f"{quoted(sheet.names[index])} as {key}"
        for index, key in sorted(read.items())
        if not is_key(sheet.names[index], key)
    ]:
        notes.append(f"Read in {sheet.origin}: {', '.join(renamed)}.")
    unused = [
        heading
        for index, heading in enumerate(sheet.names)
        if heading and index not in read and index not in used and sheet.peek(index)
    ]
    # An export has dozens of columns, and the note shows only the first.
    unused.sort(key=lambda heading: not mentions(plain(heading), "matters"))
    weighty = sum(mentions(plain(heading), "matters") for heading in unused)
    if unused:
        notes.append(
            f"Not read in {sheet.origin}: {listed(unused, min(max(weighty, 8), 30))}. If one "
            f"should count, head it with one of {known}."
        )
