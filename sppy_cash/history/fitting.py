"""From a sales history to a case."""

import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from sppy_cash.case.record import short_history_warning, still_assumed
from sppy_cash.errors import InputError, notices
from sppy_cash.history.account import account_for, check_top, choose_products
from sppy_cash.history.books.keeping import Bookkeeper, with_new_books
from sppy_cash.history.distributions import MAX_OBSERVED
from sppy_cash.history.files.cells import listed
from sppy_cash.history.files.reading import parse_reading
from sppy_cash.history.files.sheets import Source
from sppy_cash.history.owner import likeness, updating
from sppy_cash.history.owner.figures import Figures, read_figures
from sppy_cash.history.owner.money import (
    complete_case,
    drop_guesses,
    horizon_for,
    rules_of,
    set_figures,
)
from sppy_cash.history.owner.writing import case_text, demand_lines
from sppy_cash.history.past import History, read_history
from sppy_cash.history.periods import iso
from sppy_cash.history.regimes import (
    USUAL_HORIZON,
    Regimes,
    fit_regimes,
    fit_with_forecast,
    parse_months,
)
from sppy_cash.history.result import Fit
from sppy_cash.history.table import SalesTable, only
from sppy_cash.words import counted


def fit(
    sales: Source | Sequence[Source],
    *,
    period: str | None = None,
    top: int | Literal["all"] | None = None,
    booming: Iterable[int] | None = None,
    regimes: bool = False,
    products: Source | None = None,
    on_order: Source | None = None,
    update: str | os.PathLike[str] | None = None,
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
        top: How many products to plan, by what sells now, or `"all"` that still sell. By
            default 20, and all that `products` lists.
        booming: The booming months, from 1 to 12, or `[]` for none. It implies `regimes`.
        regimes: Plan on the paper's normal and booming periods, and not on a forecast.
        products: A table with a `product` column and one for any key of a product or supplier.
            Under `like`, a product without sales names one that it will sell like.
        on_order: A table of open purchase orders: `product`, `quantity` and `arrives`.
        update: A case file, whose figures, comments and options carry over. `Fit.save` writes it.
            Once it has a placed order, its stock, open orders, bills and cash roll forward.
        review_rate: The share of buyers who leave a review, if the rows are reviews.
        review_lag: How long after the purchase they leave it.
        reading: Overrides for what is detected, such as `{"date_column": "Paid at"}`.
        periods, loan, changes: As for `load_case`. Money that is not given is assumed.

    Raises `InputError` if the history cannot be read without guessing.
    """
    check_top(top)
    options: dict[str, Any] = {
        "top": top if top is None or isinstance(top, str) else int(top),
        "booming": None if booming is None else list(parse_months(booming) or ()),
        "regimes": True if regimes else None,
        "review_rate": review_rate,
        "review_lag": None if review_lag == "0d" else review_lag,
    }
    options = {key: value for key, value in options.items() if value is not None}
    options |= parse_reading(reading).model_dump(mode="json", exclude_defaults=True)
    old = None if update is None else updating.read_old_case(update, period)
    with updating.remembering(old, options) as options:
        how = {key: value for key, value in options.items() if key != "like"}
        choices = {key: how.pop(key) for key in ("top", "booming", "regimes") if key in how}
        reviews = {key: how.pop(key) for key in ("review_rate", "review_lag") if key in how}
        check_top(choices.get("top"))
        history = read_history(
            sales, period=period or (old.period if old else None), reading=how, **reviews
        )
    history = updating.adopt(history, old) if old else history
    books = Bookkeeper(old, history) if old else None
    fitted = fit_history(
        history,
        **choices,
        figures=read_figures(history, products, on_order, books.shelves() if books else None),
        periods=periods,
        loan=loan,
        changes=changes,
        options=options,
        files=_paths(sales),
        books=books,
    )
    # An owner who reads the same notes every week stops reading them.
    routine = old if books and books.rolling else None
    known = [note for note in fitted.notes if routine and routine.has_note(note)]
    for note in fitted.notes:
        notices.log(logging.DEBUG if note in known else logging.WARNING, note)
    if known:
        notices.info(f"The top of the case lists {counted(len(known), 'earlier note')}, as before.")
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
    options: Mapping[str, Any] | None = None,
    files: Sequence[str] = (),
    books: Bookkeeper | None = None,
) -> Fit:
    """Fit a case to a history that is already read, without reading a file or logging.

    The case remembers `options` and `files`, and takes over all but the demand from any `books`.
    """
    check_top(top)
    old = books.file if books else None
    figures, changes, options = figures or Figures(), changes or {}, dict(options or {})
    declared = likeness.stored_likes(options.pop("like", {}), old.origin if old else "options")
    declared |= figures.likes
    history = likeness.with_products(history, list(declared))
    sales, held = history.sales, old.case.products if old else ()
    table = history.table({p.name: p.price for p in held} | figures.prices, figures.empty)
    notes = [*history.notes, *figures.notes, *table.notes]
    likes = likeness.in_force(declared, table.products["standing"], notes)
    if likes:
        options["like"] = {name: like._asdict() for name, like in likes.items()}
    table, planned = choose_products(
        table,
        top,
        [product.name for product in held],
        sales.origin,
        notes,
        in_table=figures.names,
        needed=[*(like.other for like in likes.values()), *likes],
    )
    fitted = _fit_demand(table, planned, likes, regimes, booming, notes)

    tables = old.tables() if old else _fresh_tables(history.title)
    if books:
        books.put_into(tables)
    tables["products"] += [_product(table, column) for column in range(len(held), planned)]
    for product, place in zip(tables["products"], table.places, strict=False):
        known = {"label": sales.catalogue.labels[place], "code": sales.catalogue.codes[place]}
        product |= {key: value for key, value in known.items() if value and key not in product}
    dates: dict[str, Any] = {"start": iso(table.calendar.end), "since": iso(sales.days[0])}
    if not sales.dated:
        dates = {"days": int(table.calendar.end - sales.days[0])}
    tables["history"] = {"period": str(table.calendar.length), **dates}
    tables["history"] |= {"options": options, "files": list(files)}
    if sales.currency:
        tables.setdefault("currency", sales.currency)
    given = figures.put_into(tables, notes)
    try:
        given |= set_figures(tables, changes)
        drop_guesses(tables, given)
        if books:
            books.follow_owner(tables, given)
        likeness.borrow_prices(tables["products"], likes)
        if not loan:
            tables.pop("loan", None)
        if books:
            tables["demand"] = books.dated.move_demand(fitted.demand)
        else:
            tables["demand"] = fitted.demand | {"periods": horizon_for(tables, USUAL_HORIZON)}
            # A salvage value says what the stock fetches when the shop closes.
            tables["demand"]["goes_on"] = not any(key.endswith(".salvage") for key in given)
        case = complete_case(
            tables,
            fitted.means,
            table.calendar.length,
            periods=periods,
            changes=changes,
            expected=figures.columns,
        )
    except InputError as error:
        problem = str(error).split(", as changed: ", 1)[-1]
        origin = f"{old.origin}, as updated" if old else f"{sales.origin}, as a case"
        raise InputError(f"{origin}: {problem}") from None

    changed: list[str] = []
    if books:
        case = books.close(case, given, fitted.demand, figures.deliveries)
        before, told = books.file.case, books.told_of(given)
        changed = [*books.changes, *updating.what_changed(before, case, table, history, told)]
    else:
        case = with_new_books(case, history, fitted.demand, figures.deliveries)
    horizon = case.periods
    zeros = "salvage" in figures.columns and not any(p.salvage for p in case.products)
    if zeros and not (old or case.demand.goes_on or "demand.goes_on" in changes):
        notes.append(
            "Your table's salvage is 0 throughout, so the plan takes it that the shop closes after "
            "the last period, and runs its stock down. If the shop goes on, clear that column."
        )
    if late := [product.name for product in case.products if product.lead_time >= horizon]:
        notes.append(f"No order of {listed(late)} would arrive within the horizon. See --periods.")
    if warning := short_history_warning(case):
        notes.append(warning)
    rules = rules_of(case)
    assumed = {key: rules[key] for key in still_assumed(case)}
    preface, demand = _preface(history, bool(assumed), notes), demand_lines(case, table, fitted)
    if books:
        notes += books.notes
        notes += updating.warn_of_stale(books.file.case, case, history, given, rolled=books.rolling)
    return Fit(
        case=case,
        products=_totals(history, table, planned, every=top in (None, "all")),
        demand=pd.DataFrame(
            table.units[:, :planned] / table.review_rate, table.index, table.names[:planned]
        ),
        distributions=fitted.distributions,
        period=str(table.calendar.length),
        booming=fitted.booming,
        layout=sales.layout,
        columns=sales.columns,
        left_out=sales.left_out | _cut_short(history),
        assumed=assumed,
        notes=tuple(notes),
        account=account_for(table, planned),
        changes=tuple(changed),
        _old=old,
        _text=updating.updated_text(old, case, preface, demand)
        if old
        else case_text(case, preface, demand),
    )


def _fit_demand(
    table: SalesTable,
    planned: int,
    likes: Mapping[str, likeness.Like],
    regimes: bool,
    booming: Iterable[int] | None,
    notes: list[str],
) -> Regimes:
    """Fit the table's first `planned` products, of which the `likes` have no sales to fit."""
    names = table.names[:planned]
    own = [name for name in names if name not in likes]
    sold = only(table, own, others=True) if likes else table
    if regimes or booming is not None:
        fitted = fit_regimes(sold, len(own), parse_months(booming), notes, MAX_OBSERVED)
    else:
        fitted = fit_with_forecast(sold, len(own), notes)
    return likeness.with_likes(fitted, names, likes)


def _fresh_tables(title: str) -> dict[str, Any]:
    """Return the tables of a new case. Missing figures are assumed later."""
    return {
        "name": title,
        "cash": {},
        "loan": {},
        "products": [],
        # In scripts/benchmarks/shortfall.py this ends the shortfalls, and more branches do not.
        "conventions": {"reserve_overhead": True},
        "assumed": {},
    }


def _paths(sales: Source | Sequence[Source]) -> list[str]:
    """Return the path of each part of a history, or none unless all can be read again."""
    parts = sales if isinstance(sales, list | tuple) else [sales]
    paths = [os.fspath(part) for part in parts if isinstance(part, str | os.PathLike)]
    again = all(path.isprintable() and Path(path).is_file() for path in paths)
    return paths if again and len(paths) == len(parts) else []


def _product(table: SalesTable, column: int) -> dict[str, Any]:
    name, price = table.names[column], table.prices[column]
    product: dict[str, Any] = {"name": name}
    if not np.isnan(price):
        product["price"] = max(float(f"{price:.10g}"), 1e-6)
    if table.steps[column] < 1:
        product["step"] = float(table.steps[column])
    return product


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
    return [*lines, "", *(f"- {note}" for note in notes)] if notes else lines
