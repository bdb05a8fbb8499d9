"""Demand fitted again for the products of an existing case."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sppy_cash.case.schema import Case
from sppy_cash.history.forecasts import fit_forecast
from sppy_cash.history.regimes import fit_demand
from sppy_cash.history.table import SalesTable


def only(table: SalesTable, names: Sequence[str], *, others: bool) -> SalesTable:
    """Return the table with `names` first, then, with `others`, the rest that still sell.

    A product whose sales were all returned is missing from the table, and gets a column of zeros.
    """
    place = {name: column for column, name in enumerate(table.names)}
    first = [place.pop(name, -1) for name in names]
    rest = {name: column for name, column in place.items() if others and not table.stopped[column]}
    columns = np.array([*first, *rest.values()])
    known = columns >= 0
    return replace(
        table,
        names=[*names, *rest],
        units=np.where(known, table.units[:, columns], 0),
        availability=np.where(known, table.availability[:, columns], 1),
        prices=table.prices[columns],
        weights=table.weights[columns],
        stopped=table.stopped[columns] | ~known,
        places=table.places[columns],
    )


def demand_after(
    case: Case, table: SalesTable, done: int, booming: tuple[int, ...] | None
) -> dict[str, Any]:
    """Refit the case's `demand` table to a history that is `done` periods longer."""
    planned, before = len(case.products), case.demand.forecast
    if before is None:
        return fit_demand(table, planned, booming, [], forecast=False).demand
    forecast = fit_forecast(table, planned, [])
    for name, stopped in zip(case.product_names, table.stopped, strict=False):
        if stopped:
            forecast["products"][name] |= {"level": 0.0, "settles": 0.0}
    forecast["promotions"] = {
        n: lift[done:] for n, lift in before.promotions.items() if lift[done:]
    }
    return {"pattern": case.demand.pattern, "regimes": case.demand.regimes, "forecast": forecast}
