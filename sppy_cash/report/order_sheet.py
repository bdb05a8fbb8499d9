"""The order to place now, a line a product, for the page and for a spreadsheet."""

import datetime
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sppy_cash.case.record import period_starts
from sppy_cash.case.schema import Case, Product
from sppy_cash.model.shop import Shop
from sppy_cash.rounding.whole_order import WholeOrder
from sppy_cash.tables import write_csv
from sppy_cash.words import typed


@dataclass(frozen=True)
class OrderLine:
    product: Product
    units: float
    unit_cost: float  # at the price break that the order reaches
    reason: str
    arrives: datetime.date | None  # if the case has a calendar

    @property
    def code(self) -> str:
        return self.product.code or self.product.name

    @property
    def name(self) -> str:
        return self.product.label or self.product.name

    @property
    def packs(self) -> int | None:
        return round(self.units / self.product.pack) if self.product.pack else None

    @property
    def cost(self) -> float:
        return self.units * self.unit_cost

    @property
    def arrives_in_period(self) -> int:
        return self.product.lead_time + 1

    @property
    def cells(self) -> dict[str, Any]:
        """The columns that every sheet of orders begins with."""
        return {
            "code": self.code,
            "name": self.name,
            "supplier": self.product.supplier,
            # As text, so that whole units stay whole beside goods that are weighed.
            "units": typed(self.units),
            "packs": self.packs,
            "unit_cost": self.unit_cost,
            "cost": round(self.cost, 6),
        }


def order_lines(case: Case, order: WholeOrder) -> list[OrderLine]:
    costs = Shop(case).lots.unit_costs(np.array(list(order.units.values()), float)).tolist()
    starts = period_starts(case, max(product.lead_time for product in case.products) + 1)
    return [
        OrderLine(
            p,
            order.units[p.name],
            cost,
            order.reasons.get(p.name, ""),
            starts[p.lead_time] if starts else None,
        )
        for p, cost in zip(case.products, costs, strict=True)
    ]


def write_order_sheet(case: Case, order: WholeOrder, path: Path) -> None:
    rows = [
        line.cells
        | {
            "arrives": line.arrives if line.units else None,
            "arrives_in_period": line.arrives_in_period if line.units else None,
        }
        | ({"currency": case.currency} if case.currency else {})
        | {"why": line.reason, "order_date": case.history.start if case.history else None}
        for line in order_lines(case, order)
    ]
    write_sheet(rows, path)


def write_sheet(rows: list[dict[str, Any]], path: Path) -> None:
    import pandas as pd

    table = pd.DataFrame(rows)
    counts = {name: "Int64" for name in ("packs", "arrives_in_period") if name in table}
    write_csv(table.astype(counts), path, for_excel=True, codes=("code", "name", "supplier"))
