"""The owner's figures for each product, from a table."""

from dataclasses import dataclass, field
from typing import Any

from sppy_cash.history.money import read_product_table
from sppy_cash.history.past import History
from sppy_cash.history.sheets import Source


@dataclass(frozen=True)
class Figures:
    """`products` holds, by name, keys of a case's product."""

    products: dict[str, dict[str, Any]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def prices(self) -> dict[str, float]:
        return {name: keys["price"] for name, keys in self.products.items() if "price" in keys}


def read_figures(
    history: History, products: Source | None = None, on_order: Source | None = None
) -> Figures:
    if products is None:
        return Figures()
    notes: list[str] = []
    table = read_product_table(products, history.sales.catalogue.names, history.reading, notes)
    return Figures(table, tuple(notes))
