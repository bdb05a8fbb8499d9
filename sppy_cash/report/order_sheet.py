"""The order to place now, a line a product, for the page and for a spreadsheet."""

import datetime
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sppy_cash.case.record import period_starts
from sppy_cash.case.schema import Case, Product
from sppy_cash.model.shop import Shop
from sppy_cash.rounding.whole_order import WholeOrder
from sppy_cash.tables import write_csv
from sppy_cash.words import quantity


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
    import pandas as pd

    rows = [
        {
            "code": line.code,
            "name": line.name,
            "supplier": line.product.supplier,
            # As text, so that whole units stay whole beside goods that are weighed.
            "units": quantity(line.units).replace(",", ""),
            "packs": line.packs,
            "unit_cost": line.unit_cost,
            "cost": round(line.cost, 6),
            "arrives": line.arrives if line.units else None,
            "arrives_in_period": line.product.lead_time + 1 if line.units else None,
        }
        | ({"currency": case.currency} if case.currency else {})
        | {"why": line.reason}
        for line in order_lines(case, order)
    ]
    table = pd.DataFrame(rows).astype({"packs": "Int64", "arrives_in_period": "Int64"})
    write_csv(table, path, for_excel=True, codes=("code", "name", "supplier"))
