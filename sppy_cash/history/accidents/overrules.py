"""The owner's word on accidents: `--as-sold` and `--set-apart`."""

import datetime
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sppy_cash.errors import InputError
from sppy_cash.history.files.cells import quoted
from sppy_cash.history.files.reading import Reading
from sppy_cash.history.periods import Calendar, iso
from sppy_cash.history.products import product_key, spellings
from sppy_cash.history.sales import Sales

KINDS = ("bulk", "closures", "stock-outs", "price-cuts")
SHOP = -1


class Days(NamedTuple):
    """The days from `first` to `last`, of a product of the catalogue or of the whole `SHOP`."""

    product: int
    first: int
    last: int


@dataclass(frozen=True)
class Overrules:
    """The `kinds` of accident and the `products` that stand as sold, and the days to set apart."""

    kinds: frozenset[str] = frozenset()
    products: tuple[int, ...] = ()
    set_apart: tuple[Days, ...] = ()

    def allow(self, kind: str, products: np.ndarray) -> np.ndarray:
        """Return whether each product's accident of this kind may be set apart."""
        return ~np.isin(products, self.products) & (kind not in self.kinds)


def read_overrules(
    reading: Reading, sales: Sales, calendar: Calendar, notes: list[str]
) -> Overrules:
    places = spellings(sales.catalogue) if reading.as_sold or reading.set_apart else {}
    kinds, products = set[str](), []
    for written in reading.as_sold:
        key = product_key(written)
        if key == "all" or key in KINDS:
            kinds |= set(KINDS) if key == "all" else {key}
        elif key in places:
            products.append(places[key])
        else:
            raise InputError(
                f"--as-sold {quoted(written)}: {sales.origin} has no such product. Give "
                f"{', '.join(KINDS)}, all, or a product's name."
            )
    spans = []
    for written in reading.set_apart:
        days = _parse_days(written, sales, places)
        if days.last >= calendar.edges[0] and days.first < calendar.end:
            spans.append(days)
            continue
        # No refusal, since an update remembers the flag after its days have left the export.
        notes.append(
            f"--set-apart {quoted(written)} changes nothing, as the periods run from "
            f"{iso(calendar.edges[0])} to {iso(calendar.end - 1)}."
        )
    return Overrules(frozenset(kinds), tuple(products), tuple(spans))


def _parse_days(written: str, sales: Sales, places: dict[str, int]) -> Days:
    flag = f"--set-apart {quoted(written)}"
    if not sales.dated:
        raise InputError(f"{flag}: {sales.origin} numbers its periods. Give it dates instead.")
    name, colon, span = written.rpartition(":")
    try:
        dates = [datetime.date.fromisoformat(date.strip()) for date in span.split("..", 1)]
    except ValueError:
        raise InputError(
            f"{flag}: write a date or two as year-month-day, after a product's name if it is for "
            "one only: 2026-03-02, 2026-03-02..2026-03-15 or 'Fig Jam:2026-03-02..2026-03-15'."
        ) from None
    first, last = np.array(dates, "M8[D]").astype(int)[[0, -1]].tolist()
    if last < first:
        raise InputError(f"{flag}: ends before it begins. Write the earlier date first.")
    if colon and product_key(name) not in places:
        raise InputError(
            f"{flag}: {sales.origin} has no product {quoted(name)}. Check its spelling."
        )
    return Days(places[product_key(name)] if colon else SHOP, first, last)
