"""Detection of a sheet's layout and of its date columns."""

import numpy as np

from sppy_cash.history.exports.finder import SEARCHED_COLUMNS, Finder, Layout, Roles
from sppy_cash.history.exports.goods import named_products
from sppy_cash.history.exports.line_roles import LineFinder
from sppy_cash.history.exports.totals import sums_columns
from sppy_cash.history.files import headings
from sppy_cash.history.files.cells import text
from sppy_cash.history.files.dates import looks_like_date
from sppy_cash.history.files.numbers import rough_number
from sppy_cash.history.files.reading import Reading
from sppy_cash.history.files.sheets import Sheet


def find_layout(sheet: Sheet, reading: Reading, *, reviews: bool, notes: list[str]) -> Layout:
    finder = Finder(sheet, reading, notes)
    when = _when(finder)
    periods = headings.period_columns(finder.names, bare=not when)
    kind = reading.layout
    # Three dates in a row, or W1 W2 W3 as product codes, do not outweigh a column of dates.
    in_columns = len(periods) >= 3 and not (when and _is_timeline(finder, when))
    if kind == "period-columns" or (kind is None and in_columns and not reading.date_column):
        return _by_period(finder, periods)
    if not when:
        finder.refuse("no column of dates, and no columns named after periods", "--date-column")
    lines = LineFinder(finder, finder.take(when), reviews)
    if kind == "lines" or (kind is None and lines.is_likely()):
        return lines.layout()
    if not lines.filled:
        finder.refuse("no columns of units sold", "--quantity-column")
    # Among counts, the odd column with cents is money.
    cents = {index for index in lines.filled if not finder.contents.whole(index)}
    money = cents if 2 * len(cents) < len(lines.filled) else set()
    return Layout(
        "product-columns", when, _with_totals(finder, [i for i in lines.figures if i not in money])
    )


def _with_totals(finder: Finder, figures: list[int]) -> list[int]:
    """Add the products that are only named like a total."""
    numbers, named = finder.contents.numbers, []
    for index in finder.free():
        if headings.only_says_total(finder.names[index]) and finder.contents.numeric(index):
            before, after = (
                [numbers(i) for i in figures if side * (i - index) > 0] for side in (-1, 1)
            )
            doubted = headings.names_goods_too(finder.names[index])
            summing = sums_columns(numbers(index), before, after, doubted=doubted)
            if finder.contents.whole(index) and not summing:
                named.append(index)
    return sorted({*figures, *named})


def _when(finder: Finder) -> Roles:
    """Return the columns of dates, else those of a date's parts, else one that numbers periods."""
    given, contents = finder.given, finder.contents
    if "year" in given or "month" in given:
        return _parts(finder) or finder.refuse(
            "no year and month to join", "--year-column and --month-column each"
        )
    if "date" in given:
        dated = contents.mostly(given["date"][0], lambda c: looks_like_date(c, bare=True))
        return {"date": given["date"]} if dated else _parts(finder) or {"date": given["date"]}
    marks = finder.named("cancellation")
    named = [index for index in finder.named("date") if index not in marks]
    dates = [i for i in named if contents.mostly(i, lambda c: looks_like_date(c, bare=True))]

    def sparse(index: int) -> bool:
        return 10 * len(finder.sheet.peek(index)) < contents.rows

    # A settlement's own dates stand in its first row alone.
    if all(map(sparse, dates)):
        searched = [i for i in finder.free()[:SEARCHED_COLUMNS] if i not in (*marks, *dates)]
        dates += [i for i in searched if contents.mostly(i, looks_like_date)]
    dates.sort(key=sparse)
    if not dates and (parts := _parts(finder)):
        return parts
    dates = dates or [i for i in named if contents.mostly(i, headings.numbered)][:1]
    return {"date": dates} if dates else {}


def _is_year(cell: object) -> bool:
    year = rough_number(cell)
    return year % 1 == 0 and (1950 <= year <= 2100 or 2500 <= year <= 2640)


def _year(finder: Finder) -> list[int]:
    contents = finder.contents
    named = [i for i in finder.named("year") if contents.numeric(i)]
    unnamed = (
        i
        for i in finder.free()[:5]
        if contents.distinct(i)
        and all(map(_is_year, contents.distinct(i)))
        and np.ptp(contents.known(i)) < 30
    )
    return finder.given.get("year") or named[:1] or list(unnamed)[:1]


def _parts(finder: Finder) -> Roles:
    """Return the columns of a year with a month and perhaps a day, or of a year with a week."""
    if not (year := _year(finder)):
        return {}
    contents = finder.contents
    at_hand = [*finder.free(), *finder.given.get("date", [])]

    def named(role: str) -> list[int]:
        found = (i for i in headings.named(finder.names, role) if i in at_hand)
        return [i for i in found if contents.mostly(i, headings.part_number)][:1]

    def months(index: int) -> bool:
        numbers = {headings.part_number(cell) for cell in contents.distinct(index)}
        return len(numbers) > 1 and numbers <= set(range(1, 13))

    month = finder.given.get("month") or named("month")
    if named("week") and "month" not in finder.given and not (month and named("day")):
        return {"year": year, "week": named("week")}
    beside = [i for i in (year[0] + 1, year[0] - 1) if i in at_hand and months(i)]
    # In a table with a column for each month, the one beside the year holds sales.
    month = month or [i for i in beside if not headings.numbered(finder.names[i])][:1]
    return {"year": year, "month": month, "day": named("day")} if month else {}


def _is_timeline(finder: Finder, when: Roles) -> bool:
    """Return whether the dates order the rows, and are not just a detail of each product."""
    first = next(iter(when.values()))[0]
    return first == 0 or not any(map(finder.named, ("code", "name", "label")))


def _by_period(finder: Finder, periods: list[int]) -> Layout:
    if not periods:
        finder.refuse("no columns named after periods, such as W1 or 2024-01", "--date-column")
    finder.taken.update(periods)
    roles = named_products(finder)
    dated = looks_like_date(text(finder.names[periods[0]]), bare=True)
    year = (
        [] if dated else [i for i in _year(finder) if i < periods[0] or i in finder.named("year")]
    )
    finder.taken.update(year)
    if not any(roles.values()):
        texts = [i for i in finder.free() if finder.contents.may_name_products(i)]
        first = [index for index in finder.free() if index < periods[0]]
        roles["name"] = (finder.named("label") or texts or first)[:1]
    if not any(roles.values()):
        finder.refuse("no column of products", "--product-column")
    return Layout("period-columns", roles | {"price": finder.prices(), "year": year}, periods)
