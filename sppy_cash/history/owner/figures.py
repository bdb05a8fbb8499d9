"""The owner's figures for each product and supplier, from tables that a spreadsheet can edit."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sppy_cash.case.record import still_assumed
from sppy_cash.case.schema import Case, Product, Supplier
from sppy_cash.history.files.cells import listed
from sppy_cash.history.files.sheets import Source
from sppy_cash.history.owner.arrivals import periods_holding
from sppy_cash.history.owner.closures import closures_text
from sppy_cash.history.owner.likeness import with_products
from sppy_cash.history.owner.money import add_suppliers
from sppy_cash.history.owner.on_order import read_on_order
from sppy_cash.history.owner.price_breaks import breaks_text
from sppy_cash.history.owner.product_columns import KEYS
from sppy_cash.history.owner.product_table import ProductTable, read_product_table
from sppy_cash.history.owner.substitutes import keep_planned, substitutes_text
from sppy_cash.history.past import History
from sppy_cash.tables import write_csv

# In days: the last stretch of a product's sales, and the longest that a shelf waits for an order.
_LAST_STRETCH = 42
_LONGEST_EMPTY = 183
_MISSED_DAYS = 7  # days of sale, at the product's usual rate
_AS_TEXT: dict[str, Callable[[Any], str]] = {
    "price_breaks": breaks_text,
    "substitutes": substitutes_text,
    "closed": closures_text,
}


@dataclass(frozen=True)
class Figures(ProductTable):
    """The figures of both tables.

    Attributes:
        on_order: All open orders, or None if there is no table of them.
        deliveries: The same orders by day.
        empty: The products that are sold out now, for `History.table`.
    """

    on_order: dict[str, list[float]] | None = None
    deliveries: dict[str, dict[int, float]] = field(default_factory=dict)
    empty: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def prices(self) -> dict[str, float]:
        return {name: keys["price"] for name, keys in self.products.items() if "price" in keys}

    def put_into(self, tables: dict[str, Any], notes: list[str]) -> set[str]:
        """Enter the figures in the tables of a case, and return the keys that they give."""
        given = set()
        for product in tables["products"]:
            own = dict(self.products.get(product["name"], {}))
            if self.on_order is not None:
                own["on_order"] = self.on_order.get(product["name"], [])
            product |= own
            given |= {f"products.{product['name']}.{key}" for key in own}
        if dropped := keep_planned(tables["products"]):
            notes.append(
                f"Named as a substitute, but not planned, so its buyers count as lost: "
                f"{listed(dropped)}. Give it a row in the table, or give --top all."
            )
        add_suppliers(tables)
        for supplier in tables["suppliers"]:
            own, path = self.suppliers.get(supplier["name"], {}), f"suppliers.{supplier['name']}"
            supplier |= own
            given |= {f"{path}.{key}" for key in own}
            open_deposit = "deposit" not in supplier or f"{path}.deposit" in tables["assumed"]
            if supplier["name"] in self.on_account and "deposit" not in own and open_deposit:
                supplier["deposit"] = tables["assumed"][f"{path}.deposit"] = 0.0
        return given


def read_figures(
    history: History,
    products: Source | None = None,
    on_order: Source | None = None,
    shelves: Mapping[str, Mapping[str, Any]] | None = None,
) -> Figures:
    """Read the tables. `shelves` has the `stock` and `on_order` that are known without them."""
    notes: list[str] = []
    table = ProductTable() if products is None else read_product_table(products, history, notes)
    schedules, deliveries = None, {}
    if on_order is not None:
        with_new = with_products(history, list(table.likes))
        deliveries = read_on_order(on_order, with_new, table.products, notes)
        schedules = {name: _by_period(own, history) for name, own in deliveries.items()}
    known = {name: {**own, **table.products.get(name, {})} for name, own in (shelves or {}).items()}
    seen = replace(table, products=table.products | known, names=(*table.names, *known))
    empty = tuple(_sold_out(history, seen, schedules))
    return Figures(
        **vars(table), on_order=schedules, deliveries=deliveries, empty=empty, notes=tuple(notes)
    )


def _by_period(deliveries: Mapping[int, float], history: History) -> list[float]:
    periods = periods_holding(np.array(list(deliveries)), history).astype(int)
    return np.bincount(periods, list(deliveries.values())).tolist()


def _sold_out(
    history: History, table: ProductTable, schedules: dict[str, list[float]] | None
) -> Iterator[str]:
    """Yield the products whose silence, if any, the tables explain by an empty shelf."""
    if schedules is None:
        schedules = {name: own.get("on_order", []) for name, own in table.products.items()}
    stock = {name: own["stock"] for name, own in table.products.items() if "stock" in own}
    coming = {name for name, units in schedules.items() if any(units) and not stock.get(name)}
    # A column of zeros is a table that nobody has filled in.
    counted = any(stock.values()) or len(stock) == 1
    bare = {name for name in table.names if counted and stock.get(name) == 0}
    names, lines, end = history.sales.catalogue.names, history.sales.lines, history.calendar.end
    rows = lines.sold & pd.Index(names).isin(coming | bare)[lines.product]
    sold = pd.DataFrame({"day": lines.day[rows], "units": lines.quantity[rows]})
    sold.index = pd.Index(lines.product[rows], name="place")
    sold["lately"] = sold["units"] * (
        sold["day"] > sold.groupby("place")["day"].transform("max") - _LAST_STRETCH
    )
    totals = sold.groupby("place").agg(
        {"day": ["min", "max", "nunique"], "units": "sum", "lately": "sum"}
    )
    for place, first, last, days, units, lately in totals.itertuples():
        name, silence, life = names[place], end - 1 - last, last - first + 1
        held_up = lately / min(_LAST_STRETCH, life) >= units / life / 3
        abrupt = held_up and silence <= min(_LONGEST_EMPTY, 4 * life)
        # Where the stock is not given, only a silence beyond chance speaks of an empty shelf.
        telling = name in stock or silence * days / life > _MISSED_DAYS
        if (name in coming and telling) or (name in bare and abrupt):
            yield name


def write_figures(case: Case, path: Path) -> None:
    """Write a table for `--products`. Figures that were not given are blank, and so stay open."""
    assumed = set(still_assumed(case))
    suppliers = {supplier.name: supplier for supplier in case.suppliers}
    likes = case.history.options.get("like", {}) if case.history else {}
    rows = []
    for product in case.products:
        row: dict[str, Any] = {"product": product.name}
        for key, table in KEYS.items():
            owner = product if table is Product else suppliers.get(product.supplier or "")
            path_of = f"{'products' if table is Product else 'suppliers'}.{owner and owner.name}"
            value = None if f"{path_of}.{key}" in assumed else getattr(owner, key, None)
            # Read back, even a salvage of 0 would say that the shop ends with the horizon.
            if key == "salvage" and not value and case.demand.goes_on:
                value = None
            # Credit to the close of the period shows only in the deposit.
            if (
                key == "deposit"
                and isinstance(owner, Supplier)
                and owner.deposit == owner.pay_after == 0
            ):
                value = 0
            if key in _AS_TEXT:
                value = _AS_TEXT[key](value) if value else None
            if key == "min_value":
                value = value or None
            if key != "on_order":
                row[key] = f"{value:.15g}" if isinstance(value, float | int) else value
        like = likes.get(product.name)
        rows.append(row | {"like": like and f"{100 * like['factor']:.10g}% of {like['other']}"})
    write_csv(pd.DataFrame(rows), path, for_excel=True, codes=("label",))
