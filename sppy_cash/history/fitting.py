"""From a sales history to a case."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from sppy_cash.errors import InputError, notices
from sppy_cash.history.account import account_for, check_top, count_planned
from sppy_cash.history.demand_text import demand_lines
from sppy_cash.history.figures import Figures, read_figures
from sppy_cash.history.money import complete_case
from sppy_cash.history.past import History, read_history
from sppy_cash.history.periods import iso
from sppy_cash.history.regimes import fit_demand, parse_months
from sppy_cash.history.result import Fit
from sppy_cash.history.sheets import Source
from sppy_cash.history.table import SalesTable
from sppy_cash.history.writing import case_text
from sppy_cash.words import counted


def fit(
    sales: Source | Sequence[Source],
    *,
    period: str | None = None,
    top: int | Literal["all"] | None = None,
    booming: Iterable[int] | None = None,
    regimes: bool = False,
    products: Source | None = None,
    review_rate: float | None = None,
    review_lag: str = "0d",
    reading: Mapping[str, Any] | None = None,
    periods: int | None = None,
    loan: bool = True,
    changes: Mapping[str, Any] | None = None,
) -> Fit:
    """Fit a case to a sales history: a CSV file, a workbook, a DataFrame, or a list of its parts.

    Args:
        period: The length of a period: `"7d"`, `"2w"` (the default) or `"1m"`.
        top: How many products to plan, by revenue, or `"all"` that still sell. By default 20.
        booming: The booming months, from 1 to 12, or `[]` for none. It implies `regimes`.
        regimes: Plan on the paper's normal and booming periods, and not on a forecast.
        products: A table with a `product` column and any of `cost`, `price` and `stock`.
        review_rate: The share of buyers who leave a review, if the rows are reviews.
        review_lag: How long after the purchase they leave it.
        reading: Overrides for what is detected, such as `{"date_column": "Paid at"}`.
        periods, loan, changes: As for `load_case`. Money that is not given is assumed.

    Raises `InputError` if the history cannot be read without guessing.
    """
    check_top(top)
    months = parse_months(booming)
    history = read_history(
        sales, period=period, review_rate=review_rate, review_lag=review_lag, reading=reading
    )
    fitted = fit_history(
        history,
        top=top,
        booming=months,
        regimes=regimes,
        figures=read_figures(history, products),
        periods=periods,
        loan=loan,
        changes=changes,
    )
    for note in fitted.notes:
        notices.warning(note)
    return fitted


def fit_history(
    history: History,
    *,
    top: int | Literal["all"] | None = None,
    booming: Iterable[int] | None = None,
    regimes: bool = False,
    figures: Figures | None = None,
    periods: int | None = None,
    loan: bool = True,
    changes: Mapping[str, Any] | None = None,
) -> Fit:
    """`fit` for a history that is already read. It reads no file and logs nothing."""
    check_top(top)
    sales, figures = history.sales, figures or Figures()
    table = history.table(figures.prices)
    notes = [*history.notes, *figures.notes, *table.notes]
    planned = count_planned(table, top, sales.origin, notes)
    forecast = not regimes and booming is None
    fitted = fit_demand(table, planned, parse_months(booming), notes, forecast=forecast)
    tables = {
        "name": history.title,
        # In scripts/shortfall.py the reserve ends the shortfalls, and more branches do not.
        "conventions": {"reserve_overhead": True},
        "products": [_product(history, table, column, figures) for column in range(planned)],
        "demand": fitted.demand,
    }
    length = table.calendar.length
    try:
        case, assumed = complete_case(
            tables, fitted.means, length, periods=periods, loan=loan, changes=changes or {}
        )
    except InputError as error:
        problem = str(error).removeprefix(f"{history.title}, as changed: ")
        raise InputError(f"{sales.origin}, as a case: {problem}") from None

    preface = _preface(history, bool(assumed), notes)
    return Fit(
        case=case,
        products=_totals(history, table, planned, every=top in (None, "all")),
        demand=pd.DataFrame(
            table.units[:, :planned] / table.review_rate, table.index, table.names[:planned]
        ),
        distributions=fitted.distributions,
        period=str(length),
        booming=fitted.booming,
        layout=sales.layout,
        columns=sales.columns,
        left_out=sales.left_out | _cut_short(history),
        assumed=assumed,
        notes=tuple(notes),
        account=account_for(table, planned),
        _text=case_text(case, preface, demand_lines(case, table, fitted), assumed),
    )


def _product(history: History, table: SalesTable, column: int, figures: Figures) -> dict[str, Any]:
    name, price = table.names[column], table.prices[column]
    product: dict[str, Any] = {"name": name}
    catalogue, place = history.sales.catalogue, table.places[column]
    known = {"label": catalogue.labels[place], "code": catalogue.codes[place]}
    product |= {key: value for key, value in known.items() if value}
    if not np.isnan(price):
        product["price"] = max(float(f"{price:.10g}"), 1e-6)
    return product | figures.products.get(name, {})


def _totals(history: History, table: SalesTable, planned: int, *, every: bool) -> pd.DataFrame:
    catalogue, products = history.sales.catalogue, table.products
    in_case = np.zeros(len(products), dtype=bool)
    in_case[table.places[:planned]] = True
    totals = products[["units", "price"]].assign(
        units=products["units"] / table.review_rate,
        in_case=in_case,
        label=catalogue.labels,
        code=catalogue.codes,
        standing=products["standing"],
    )
    return totals.iloc[np.append(table.places[:planned], np.flatnonzero(~in_case & every))]


def _cut_short(history: History) -> dict[str, int]:
    lines, edges = history.sales.lines, history.calendar.edges
    count = int((lines.sold & ((lines.day < edges[0]) | (lines.day >= edges[-1]))).sum())
    return {"cut_short": count} if count else {}


def _preface(history: History, assumed: bool, notes: list[str]) -> list[str]:
    calendar, sales = history.calendar, history.sales
    span = f", {iso(calendar.edges[0])} to {iso(calendar.edges[-1] - 1)}" if sales.dated else ""
    lines = [
        f"Made by `sppy-cash fit` from {Path(sales.origin).name}: "
        f"{counted(calendar.periods, 'period')} of {calendar.length}{span}."
    ]
    if rate := history.review_rate:
        lines.append(f"Demand is estimated from reviews, left by {rate:.2%} of buyers.")
    if assumed:
        lines.append("Replace each figure marked ASSUMED with your own before you act on a plan.")
    return lines + [""] * bool(notes) + [f"- {note}" for note in notes]
