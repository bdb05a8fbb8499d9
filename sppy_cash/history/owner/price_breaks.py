"""Price breaks as owners write them: all in one cell, a column for each, or pairs of columns."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sppy_cash.case.terms import MAX_BREAKS
from sppy_cash.history.files.cells import Column, quoted, text
from sppy_cash.history.files.numbers import rough_number
from sppy_cash.history.owner.cells import (
    Amounts,
    is_range,
    is_unknown,
    lines_of,
    names_money,
    note_cells,
)
from sppy_cash.history.owner.vocabulary import mentions, plain, says

_GROUPED = r"\d{1,3}(?:,\d{3})+(?:\.\d+)?|\d{1,3}(?:\.\d{3})+(?:,\d+)?"
_DECIMAL = r"\d+(?:\.\d+|,\d+(?!\.\d))?"
# A space or a comma may stand within a number, or between two. The first that makes sense wins.
_NUMBERS = [
    re.compile(rf"((?:{form})(?!\d))", re.ASCII)
    for form in (
        rf"\d{{1,3}}(?:[ '\u2019]\d{{3}})+(?:[.,]\d+)?|{_GROUPED}|{_DECIMAL}",
        f"{_GROUPED}|{_DECIMAL}",
        r"\d+(?:\.\d+)?",
    )
]
_APART = re.compile(r"[;|]|,\s|\s/|/\s")
_EXAMPLE = "Write each quantity and the cost of one unit, as in 100: 4.20; 500: 3.90."


class Written(NamedTuple):
    """One break of a cell. `cost` is still text, since the table decides the decimal mark."""

    quantity: float
    cost: Any
    in_cases: bool = False


class Break(NamedTuple):
    quantity: float
    cost: float
    column: Column
    row: int

    def __str__(self) -> str:
        return f"{self.cost:,.10g} from {self.quantity:,.10g} units"


class _Figure(NamedTuple):
    before: str
    number: str
    after: str

    @property
    def like_money(self) -> int:
        """Return how much more this looks like a cost than like a quantity."""
        near = f"{self.before.rstrip()[-1:]} {_APART.split(self.after)[0].strip()[:4]}"
        money = names_money(near) or self.after.lstrip()[:1] == "%"
        counted = self.after.lstrip()[:1] == "+" or mentions(plain(self.before), "break_from")
        counted |= bool(re.match(r"\S? ?(以上|이상)", self.after))
        unit = "".join(re.findall(r"^ ?([^\W\d_]+)", self.after))
        counted |= says(unit, "in_units", "in_cases") and unit not in ("each", "ea", "cad")
        return money + 2 * (_quantity(self.number) % 1 > 0) - 3 * counted


def _quantity(written: Any) -> float:
    """Return a quantity, in which three digits after a mark are thousands in any language."""
    if isinstance(written, str):
        written = re.sub(r"(?<=\d)[.,](?=\d{3}(?!\d))", "", written)
    return rough_number(written)


def _figures(written: str, numbers: re.Pattern[str]) -> list[_Figure]:
    """Return a cell's numbers with the text around them, less the upper end of each range."""
    parts = numbers.split(written)
    figures = [_Figure(*parts[at - 1 : at + 2]) for at in range(1, len(parts), 2)]
    for at in range(len(figures) - 2, -1, -1):
        low, high = figures[at : at + 2]
        ends = _quantity(low.number), _quantity(high.number)
        whole = ends[0] < ends[1] and not (ends[0] % 1 or ends[1] % 1)
        # In "10 - 66; 20 - 60" the dash leads to a cost.
        leads_on = at + 2 < len(figures) and not _APART.search(high.after)
        follows = at > 0 and not _APART.search(low.before) and figures[at - 1].like_money > 0
        if whole and is_range(low.after) and (leads_on or follows):
            figures[at : at + 2] = [low._replace(after=f"+{high.after}")]
    return figures


def _paired(figures: list[_Figure]) -> list[Written] | None:
    pairs = list(zip(figures[::2], figures[1::2], strict=False))
    if not pairs or len(figures) % 2 or any(re.search("[;|]", one.after) for one, _ in pairs):
        return None
    if sum(one.like_money - other.like_money for one, other in pairs) > 0:
        pairs = [(other, one) for one, other in pairs]
    found: list[Written] = []
    for count, cost in pairs:
        quantity, unit = _quantity(count.number), plain(_APART.split(count.after)[0])
        below = "<" in count.before or mentions(plain(count.before), "below")
        if (quantity % 1 and not mentions(unit, "in_units")) or (below and found):
            return None
        if mentions(unit, "other_measure") or names_money(count.before[-1:]):
            if unit.split()[:1] != ["k"]:
                return None
            quantity *= 1000
        rest = re.split(r"[;|]|,\s", cost.after)[0].strip()
        if rest[:1] == "%":
            price = f"{cost.number}%"
        elif re.match(r"p\b|¢|cents?\b|pence", rest):
            price = f"{rough_number(cost.number) / 100:.10g}"
        else:
            by_case = mentions(plain(rest), "in_cases")
            price = f"{cost.number} per case" if by_case else cost.number
        quantity *= 12 if mentions(unit, "in_dozens") else 1
        found.append(Written(1 if below else quantity, price, mentions(unit, "in_cases")))
    return found


def breaks_in(cell: Any) -> list[Written] | None:
    """Return the breaks that one cell lists, or None if it is no such list."""
    written = unicodedata.normalize("NFKC", lines_of(cell)).lower()[:2000]
    forms = _NUMBERS[-1:] if written.startswith(("[[", "[(", "((")) else _NUMBERS
    return next(filter(None, (_paired(_figures(written, form)) for form in forms)), None)


def least_in(written: Any) -> float:
    """Return the quantity from which "Cost 100+", "1,000 units" or "100-499" holds, or NaN."""
    if not isinstance(written, str):
        return rough_number(written)
    parts = _NUMBERS[0].split(unicodedata.normalize("NFKC", written).lower())
    if len(parts) != 3 and not (len(parts) == 5 and is_range(parts[2])):
        return math.nan
    return _quantity(parts[1]) * (1000 if re.match(r" ?k\b", parts[2]) else 1)


class BreakColumns:
    """The breaks in a table's `rows`. Each source is a column of costs, and any of quantities."""

    def __init__(self, sources: Sequence[tuple[Column, Column | None]], rows: np.ndarray) -> None:
        self.none = np.zeros(len(rows), dtype=bool)  # the rows that say that there are none
        self.columns = [column for column, _ in sources]
        self._found: list[tuple[Column, dict[int, Written], Column]] = []
        for column, quantities in sources:
            none = column.each(lambda cell: says(plain(cell), "nothing") or text(cell) == "0")
            self.none |= rows & none
            given = rows & ~none & ~column.each(is_unknown)
            by_row = dict(_written(column, quantities, given))
            for place in range(max(map(len, by_row.values()), default=0)):
                own = {row: found[place] for row, found in by_row.items() if place < len(found)}
                costs = [own[row].cost if row in own else "" for row in range(len(rows))]
                bare = [cost.replace("%", "") if _is_share(cost) else cost for cost in costs]
                cells = replace(column, codes=np.arange(len(rows)), values=bare)
                self._found.append((column, own, cells))

    @property
    def costs(self) -> list[tuple[str, Column]]:
        """The costs, for `Amounts` to read along with the table's other money."""
        return [("price_breaks", cells) for _, _, cells in self._found]

    def read(self, amounts: Amounts, packs: np.ndarray, usual: dict[int, float]) -> Iterator[Break]:
        """Yield each break in single units. `usual` is the cost without a break, by row."""
        for column, own, cells in self._found:
            costs = amounts.read(cells, cells.filled, packs)
            for row, written in own.items():
                cost, pack, full = costs[row].item(), packs[row].item(), usual.get(row)
                if _is_share(written.cost):
                    if full is None:
                        column.refuse(f"{column.cite(row)} is a discount, on no cost. Give one.")
                    cost = full * (1 - cost / 100)
                elif pack > 1 and _is_by_the_case(cost, pack, full, column.name):
                    cost /= pack
                if written.in_cases and math.isnan(pack):
                    column.refuse(
                        f"{column.cite(row)} goes by the case, whose size is not given. Give the "
                        "units in a case in a column `pack`."
                    )
                if not cost > 0:
                    column.refuse(f"{column.cite(row)} leaves no cost above 0. Mend the cell.")
                quantity = written.quantity * (pack if written.in_cases else 1)
                yield Break(quantity, float(f"{cost:.12g}"), column, row)


def _is_share(cost: Any) -> bool:
    return isinstance(cost, str) and bool(re.fullmatch(r"-?[\d.,]+ ?%\D*", cost))


def _is_by_the_case(cost: float, pack: float, usual: float | None, heading: str) -> bool:
    """A cost that is a fair discount only on a whole case is that of a case."""
    if usual is None:
        return mentions(plain(re.split("[0-9]", heading)[0]), "in_cases")
    return cost > usual and 0.6 * usual < cost / pack <= usual


def _written(
    column: Column, quantities: Column | None, rows: np.ndarray
) -> Iterator[tuple[int, list[Written]]]:
    counted = plain(re.sub("[0-9]", " ", (quantities or column).name))
    in_cases = mentions(counted, "in_cases")
    discount = "%" in column.name
    for row in np.flatnonzero(rows).tolist():
        cell = column.values[column.codes[row]]
        cost = f"{text(cell)}%" if discount and not _is_share(cell) else cell
        if quantities:
            count = quantities.values[quantities.codes[row]]
            if not (least := least_in(count)) >= 0 or names_money(text(count)):
                quantities.refuse(
                    f"{quantities.cite(row)} is no quantity for the cost of {quoted(cell)}. Write "
                    "the least number of units that gets it."
                )
            yield row, [Written(least, cost, in_cases or mentions(plain(count), "in_cases"))]
        elif (least := least_in(column.name)) >= 0 and not lists_breaks(column.name):
            yield row, [Written(least, cost, in_cases)]
        elif found := breaks_in(cell):
            yield row, [own._replace(in_cases=own.in_cases or in_cases) for own in found]
        else:
            column.refuse(f"{column.cite(row)} is no list of price breaks. {_EXAMPLE}")


def lists_breaks(heading: str) -> bool:
    """Return whether a heading is one such as "Price breaks" or "Tier 2", and has no quantity."""
    bare = plain(re.sub(r"\(.*|(?<!\d)[1-9](?![\d+.,-]| \d)", " ", heading))
    return heading == "price_breaks" or says(bare, "price_breaks")


def enter_breaks(
    products: dict[str, dict[str, Any]],
    names: np.ndarray,
    breaks: list[Break],
    none: np.ndarray,
    notes: list[str],
) -> None:
    """Give the `products` the breaks of their rows, whose `names` they are."""
    by_product: dict[str, list[Break]] = {name: [] for name in names[none]}
    for own in sorted(breaks, key=lambda own: own.quantity):
        by_product.setdefault(names[own.row], []).append(own)
    shown = []
    for name, found in by_product.items():
        product = products.setdefault(name, {})
        _check(name, found, product)
        # Price lists repeat a cost where a product has no further break.
        first = {own.cost: own for own in reversed(found) if own.cost != product.get("cost")}
        kept = list(first.values())[::-1]
        product["price_breaks"] = [[own.quantity, own.cost] for own in kept]
        for own in kept[MAX_BREAKS:]:
            own.column.refuse(
                f"{own.column.cite(own.row)} gives {quoted(name)} over {MAX_BREAKS} breaks. Keep "
                "those that you might reach."
            )
        shown += [f"{quoted(name)} at {' and '.join(map(str, kept))}"] if kept else []
    if shown:
        note_cells(breaks[0].column, "price breaks", shown, notes)


def _check(name: str, breaks: list[Break], product: dict[str, Any]) -> None:
    """Refuse breaks that contradict. One that every order reaches gives a cost that is missing."""
    for own in breaks:
        if "cost" not in product and own.quantity <= max(1, product.get("min_order", 0)):
            product["cost"] = own.cost
        place, usual = f"{own.column.cite(own.row)} gives {quoted(name)}", product.get("cost")
        if usual and (own.cost > usual or (own.quantity <= 1 and own.cost != usual)):
            own.column.refuse(
                f"{place} a cost of {own}, but its cost without a break is {usual:,.10g}. A break "
                "is the lower cost of one unit in a larger order. Mend the one or the other."
            )
        if own.cost < product.get("salvage", 0):
            own.column.refuse(
                f"{place} a cost of {own}, below its salvage of {product['salvage']:,.10g}, so "
                "buying without end would pay. Lower the salvage."
            )
    for one, other in pairwise(breaks):
        if other.cost > one.cost or (other.quantity == one.quantity and other.cost != one.cost):
            other.column.refuse(
                f"{other.column.cite(other.row)} gives {quoted(name)} a cost of {other}, beside "
                f"{one}. Each break needs a larger quantity and a lower cost. Mend that figure."
            )


def breaks_text(breaks: Sequence[Sequence[float]]) -> str:
    """Return the breaks as a cell that reads back the same."""
    written = "; ".join(f"{q:.15g}{' units' if q % 1 else '+'}: {cost:.15g}" for q, cost in breaks)
    # A quantity with three decimals would be taken for thousands.
    return re.sub(r"(\.\d{3}) units", r"\g<1>0 units", written)
