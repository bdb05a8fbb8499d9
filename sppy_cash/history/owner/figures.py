"""The owner's figures for each product and supplier, from a table that a spreadsheet can edit."""

import math
import re
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Annotated, Any, get_origin

import numpy as np
import pandas as pd
from pydantic import TypeAdapter, ValidationError

from sppy_cash.case.fields import Table
from sppy_cash.case.record import still_assumed
from sppy_cash.case.schema import Case, Product, Supplier
from sppy_cash.errors import InputError
from sppy_cash.history.files import headings
from sppy_cash.history.files.cells import Column, is_missing, listed, quoted, text
from sppy_cash.history.files.numbers import NumberReader, rough_number
from sppy_cash.history.files.reading import Reading
from sppy_cash.history.files.sheets import Source, open_sheet
from sppy_cash.history.files.vocabulary import means, words
from sppy_cash.history.owner.money import add_suppliers
from sppy_cash.history.owner.naming import products_of
from sppy_cash.history.owner.on_order import read_on_order
from sppy_cash.history.past import History
from sppy_cash.history.periods import YEAR, Length
from sppy_cash.tables import write_csv

# A column for each key of the case. The name and the code tell which product a row is about.
_KEYS: dict[str, type[Table]] = {
    **{key: Product for key in Product.model_fields if key not in ("name", "code")},
    **{key: Supplier for key in Supplier.model_fields if key != "name"},
}
_TEXTS = ("label", "supplier")
_NAMING = ("sku", "barcode", "name", "description", "label")
_WAITS = ("lead_time", "pay_after")
_DAYS_IN = {"days": 1, "weeks": 7, "months": YEAR / 12}


@dataclass(frozen=True)
class Figures:
    """The owner's figures, as keys of a case by the name of a product or supplier.

    `columns` are those of the product table. `on_order` holds all open orders, or is None.
    """

    products: dict[str, dict[str, Any]] = field(default_factory=dict)
    suppliers: dict[str, dict[str, Any]] = field(default_factory=dict)
    columns: tuple[str, ...] = ()
    on_order: dict[str, list[float]] | None = None
    notes: tuple[str, ...] = ()

    @property
    def prices(self) -> dict[str, float]:
        return {name: keys["price"] for name, keys in self.products.items() if "price" in keys}

    def put_into(self, tables: dict[str, Any]) -> set[str]:
        """Enter the figures in the tables of a case, and return the keys that they give."""
        given = set()
        for product in tables["products"]:
            own = dict(self.products.get(product["name"], {}))
            if self.on_order is not None:
                own["on_order"] = self.on_order.get(product["name"], [])
            product |= own
            given |= {f"products.{product['name']}.{key}" for key in own}
        add_suppliers(tables)
        for supplier in tables["suppliers"]:
            own = self.suppliers.get(supplier["name"], {})
            supplier |= own
            given |= {f"suppliers.{supplier['name']}.{key}" for key in own}
        return given


def read_figures(
    history: History, products: Source | None = None, on_order: Source | None = None
) -> Figures:
    notes: list[str] = []
    found = Figures() if products is None else _read_table(products, history, notes)
    schedules = None if on_order is None else read_on_order(on_order, history, notes)
    return Figures(found.products, found.suppliers, found.columns, schedules, tuple(notes))


def write_figures(case: Case, path: Path) -> None:
    """Write a table for `--products`. Assumed figures are left blank, so that they stay assumed."""
    assumed = set(still_assumed(case))
    suppliers = {supplier.name: supplier for supplier in case.suppliers}
    rows = []
    for product in case.products:
        row: dict[str, Any] = {"product": product.name}
        for key, table in _KEYS.items():
            owner = product if table is Product else suppliers.get(product.supplier or "")
            path_of = f"{'products' if table is Product else 'suppliers'}.{owner and owner.name}"
            value = None if f"{path_of}.{key}" in assumed else getattr(owner, key, None)
            if key != "on_order":
                row[key] = f"{value:.15g}" if isinstance(value, float | int) else value
        rows.append(row)
    write_csv(pd.DataFrame(rows), path, for_excel=True)


def _find_columns(names: list[str]) -> dict[str, int]:
    """Return each key's column, named by the key (perhaps with a unit of time) or by a synonym."""
    plain = [re.sub(r"( in)? (days|weeks|months|periods)$", "", words(name)) for name in names]
    found = {key: plain.index(words(key)) for key in _KEYS if words(key) in plain}
    for key in _KEYS.keys() - found.keys() - {"label"}:
        free = [index for index in headings.named(plain, key) if index not in found.values()]
        found |= {key: free[0]} if free else {}
    return dict(sorted(found.items(), key=lambda item: item[1]))


def _read_table(source: Source, history: History, notes: list[str]) -> Figures:
    decimal = history.reading.decimal
    sheet = open_sheet(source, Reading(decimal=decimal), notes)
    found = _find_columns(sheet.names)
    others = [index for index in range(len(sheet.names)) if index not in found.values()]
    if not found or not others:
        raise InputError(
            f"{sheet.origin}: has the columns {listed(sheet.names)}. A product table needs "
            f"`product`, and any of {', '.join(_KEYS)}."
        )
    loaded = sheet.load([*others[:20], *found.values()])
    label, names = products_of(loaded, others[:20], history.sales.catalogue, notes)
    unused = [sheet.names[index] for index in others if sheet.names[index] not in ("", label.name)]
    if unused := [name for name in unused if not means(name, *_NAMING)]:
        notes.append(
            f"Not read in {sheet.origin}: {listed(unused, 12)}. The columns are {', '.join(_KEYS)}."
        )
    columns = {key: loaded[index] for key, index in found.items()}
    amounts = [column for key, column in columns.items() if key not in _TEXTS]
    numbers = NumberReader(amounts, decimal, sheet.separator, notes)
    figures, rows = Figures(columns=tuple(columns)), names != ""
    suppliers: dict[str, str] = {}
    for key in sorted(columns, key=lambda key: _KEYS[key] is Supplier):
        column = columns[key]
        values = _values(key, column, rows, numbers, history.calendar.length)
        for row, value in values.items():
            if key == "supplier":
                value = suppliers.setdefault(value.casefold(), value)
            owner, table = names[row], figures.products
            if _KEYS[key] is Supplier:
                owner, table = table.get(owner, {}).get("supplier"), figures.suppliers
                if owner is None:
                    column.refuse(f"{column.cite(row)} is for a supplier. Name one in that row.")
            value = _checked(key, value, column, row)
            if table.setdefault(owner, {}).setdefault(key, value) != value:
                column.refuse(
                    f"{column.cite(row)} is a second {key} for {quoted(owner)}. Keep one."
                )
    for row in np.flatnonzero(rows).tolist() if {"salvage", "cost"} <= columns.keys() else []:
        own = figures.products.get(names[row], {})
        if own.get("salvage", 0) > own.get("cost", math.inf):
            columns["salvage"].refuse(
                f"{columns['salvage'].cite(row)} is above the cost of {own['cost']:g}. Lower it to "
                "the cost at most."
            )
    return figures


def _values(
    key: str, column: Column, rows: np.ndarray, numbers: NumberReader, length: Length
) -> dict[int, Any]:
    """Return the value of each cell that is not blank, by row."""
    given = np.flatnonzero(rows & ~column.each(is_missing)).tolist()
    cells = {row: text(column.values[column.codes[row]]) for row in given}
    if key in _TEXTS:
        return {row: re.sub("^'(?=[-=+@'])", "", cell) for row, cell in cells.items()}
    if get_origin(_KEYS[key].model_fields[key].annotation) is tuple:
        parts = {row: re.findall(r"[^\s,;|\[\]]+", cell) for row, cell in cells.items()}
        return {row: [rough_number(part) for part in own] for row, own in parts.items()}
    if key in _WAITS:
        return {row: _periods(cell, column, row, length) for row, cell in cells.items()}
    percent = column.each(lambda cell: key == "deposit" and text(cell).endswith("%"))
    values = numbers.read(column, rows & ~percent).tolist()
    return {
        row: rough_number(cell[:-1]) / 100 if percent[row] else values[row]
        for row, cell in cells.items()
    }


def _periods(cell: str, column: Column, row: int, length: Length) -> float:
    """Parse a wait as periods. `10 days`, or 10 under "lead time (days)", is rounded up."""
    figure, unit = re.fullmatch(r"([\d\s.,-]*)(.*)", cell).groups()  # type: ignore[union-attr]
    named = [unit] if unit else re.findall(r"[^\W\d_]{2,}", column.name)
    days = [each for key, each in _DAYS_IN.items() if any(means(w, f"in_{key}") for w in named)]
    number = rough_number(figure)
    if math.isnan(number) or (unit and not days and not unit.lower().startswith("period")):
        column.refuse(f"{column.cite(row)} is no wait. Write periods, or 10 days, or 3 weeks.")
    return math.ceil(number * days[0] / length.days - 0.02) if days and number < 1e9 else number


@cache
def _adapter(key: str) -> TypeAdapter[Any]:
    info = _KEYS[key].model_fields[key]
    kind: Any = Annotated[info.annotation, info]
    return TypeAdapter(kind)


def _checked(key: str, value: Any, column: Column, row: int) -> Any:
    """Validate a value as the case would, but name the cell in the error."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    try:
        _adapter(key).validate_python(value)
    except ValidationError as failure:
        wanted = failure.errors()[0]["msg"].replace("Input should", "it should")
        wanted = wanted.replace("a valid integer", "a whole number").replace("Value error, ", "it ")
        share = f" Write {value}% as {value / 100:g}." if key == "deposit" and value > 1 else ""
        column.refuse(f"{column.cite(row)} is no {key}: {wanted}. Mend it, or clear it.{share}")
    return value
