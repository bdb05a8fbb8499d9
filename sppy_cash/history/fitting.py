"""From a sales history to a case."""

import calendar as month_names
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sppy_cash.case.fields import MAX_PRODUCTS
from sppy_cash.errors import InputError, notices
from sppy_cash.history import regimes
from sppy_cash.history.cells import listed, quoted, text
from sppy_cash.history.demand import demand_by_period, in_whole_periods, median_prices
from sppy_cash.history.money import complete_case, read_product_table
from sppy_cash.history.periods import USUAL_LENGTH, Calendar, iso, lay_out, parse_length
from sppy_cash.history.products import product_key
from sppy_cash.history.reading import Reading, parse_reading
from sppy_cash.history.result import Fit
from sppy_cash.history.sales import Sales, read_sales
from sppy_cash.history.sheets import Sheet, Source, open_sheet
from sppy_cash.history.writing import case_text
from sppy_cash.words import counted

USUAL_TOP = 20
USUAL_HORIZON = 6


def fit(
    sales: Source,
    *,
    period: str | None = None,
    top: int | None = None,
    booming: Iterable[int] | None = None,
    products: Source | None = None,
    review_rate: float | None = None,
    review_lag: str = "0d",
    reading: Mapping[str, Any] | None = None,
    periods: int | None = None,
    loan: bool = True,
    changes: Mapping[str, Any] | None = None,
) -> Fit:
    """Fit a case to a sales history: a CSV, TSV or xlsx file, or a DataFrame.

    Args:
        period: The length of a period: `"7d"`, `"2w"` (the default) or `"1m"`.
        top: How many products to plan, by revenue. By default all, up to 20.
        booming: The booming months, from 1 to 12, or `[]` for none. By default they are detected.
        products: A table with a `product` column and any of `cost`, `price` and `stock`.
        review_rate: The share of buyers who leave a review, if the rows are reviews.
        review_lag: How long after the purchase they leave it.
        reading: Overrides for what is detected, such as `{"date_column": "Paid at"}`.
        periods, loan, changes: As for `load_case`. Money that is not given is assumed.

    Raises `InputError` if the history cannot be read without guessing.
    """
    length = None if period is None else parse_length(period, "--period")
    lag = round(parse_length(review_lag, "--review-lag", least=0).days)
    months = regimes.parse_months(booming)
    _check_options(top, review_rate, lag)
    how, rate = parse_reading(reading), review_rate or 1.0
    notes: list[str] = []

    sheet = open_sheet(sales, how, notes)
    sold = read_sales(sheet, how, length or USUAL_LENGTH, reviews=bool(review_rate), notes=notes)
    sold = replace(sold, day=sold.day - lag, days=sold.days - lag)
    calendar = lay_out(sold.days, length, sheet.origin)
    whole = in_whole_periods(sold, calendar, notes)

    medians = median_prices(sold)
    terms = {} if products is None else read_product_table(products, sold.names, how, notes)
    prices = np.array(
        [terms.get(n, {}).get("price", m) for n, m in zip(sold.names, medians, strict=True)]
    )
    # A product without a price weighs as much as a typical one with.
    weights = np.nan_to_num(prices, nan=1.0 if np.isnan(prices).all() else np.nanmedian(prices))
    chosen = _choose(sheet, sold, whole, weights, how, top, notes)
    names = [sold.names[index] for index in chosen]
    counts = demand_by_period(sold, whole, chosen, calendar, notes)
    fitted = regimes.fit_regimes(counts, names, weights[chosen], calendar, months, rate, notes)

    title = "Shop" if isinstance(sales, pd.DataFrame) else text(Path(sales).stem)[:200] or "Shop"
    priced = [
        {} if np.isnan(p) else {"price": max(float(f"{p:.10g}"), 1e-6)} for p in prices[chosen]
    ]
    tables = {
        "name": title,
        # In scripts/shortfall.py the reserve ends the shortfalls, and more branches do not.
        "conventions": {"reserve_overhead": True},
        "products": [
            {"name": name} | price | terms.get(name, {})
            for name, price in zip(names, priced, strict=True)
        ],
        "demand": {"periods": USUAL_HORIZON, "pattern": fitted.pattern, "regimes": fitted.tables},
    }
    try:
        case, assumed = complete_case(
            tables, fitted.means, calendar.length, periods=periods, loan=loan, changes=changes or {}
        )
    except InputError as error:
        problem = str(error).removeprefix(f"{title}, as changed: ")
        raise InputError(f"{sheet.origin}, as a case: {problem}") from None

    totals = pd.DataFrame(
        {"units": sold.units / rate, "price": medians, "in_case": False},
        index=pd.Index(sold.names, name="product"),
    )
    totals.loc[names, "in_case"] = True
    rest = totals.index[~totals["in_case"]] if top is None else []
    remarks = fitted.remarks | {key: f"ASSUMED: {reason}" for key, reason in assumed.items()}
    preface = _preface(sheet, sold, calendar, review_rate, bool(assumed), notes)
    cut_short = {"cut_short": int((~whole).sum())} if not whole.all() else {}
    for note in notes:
        notices.warning(note)
    return Fit(
        case=case,
        products=totals.loc[[*names, *rest]],
        demand=pd.DataFrame(counts / rate, _period_index(calendar, sold.dated), names),
        distributions=fitted.distributions,
        period=str(calendar.length),
        booming=fitted.booming,
        layout=sold.layout,
        columns=sold.columns,
        left_out=sold.left_out | cut_short,
        assumed=assumed,
        notes=tuple(notes),
        _text=case_text(case, preface, _about_pattern(calendar, sold, fitted.booming), remarks),
    )


def _check_options(top: int | None, review_rate: float | None, lag: int) -> None:
    if top is not None and not (isinstance(top, int | np.integer) and 1 <= top <= MAX_PRODUCTS):
        raise InputError(f"--top {top}: give a whole number from 1 to the limit of {MAX_PRODUCTS}.")
    if review_rate is None:
        if lag:
            raise InputError("--review-lag: applies to reviews only. Give --review-rate as well.")
    elif not (isinstance(review_rate, int | float) and 1e-4 <= review_rate <= 1):
        raise InputError(f"--review-rate {review_rate}: give a share from 0.0001 to 1, as in 0.1.")


def _choose(
    sheet: Sheet,
    sold: Sales,
    whole: np.ndarray,
    prices: np.ndarray,
    reading: Reading,
    top: int | None,
    notes: list[str],
) -> np.ndarray:
    """The products of the case, from the highest revenue down."""
    units = np.bincount(sold.product[whole], sold.quantity[whole], len(sold.names)).round(6)
    wanted = np.ones(len(units), dtype=bool)
    for name in reading.ignore:
        matches = np.array([product_key(own) == product_key(name) for own in sold.names])
        if not matches.any() and product_key(name) not in map(product_key, sheet.names):
            raise InputError(
                f"{sheet.origin}: has no column or product {quoted(name)} to --ignore. Check its "
                "spelling."
            )
        wanted &= ~matches
    if unsold := [sold.names[index] for index in np.flatnonzero(wanted & (units <= 0))]:
        notes.append(f"Left out for having no net sales in a whole period: {listed(unsold)}.")
    revenue = np.where(wanted & (units > 0), units * prices, 0)
    if not revenue.any():
        raise InputError(
            f"{sheet.origin}: no product has net sales in a whole period. Check that sales are "
            "positive and returns negative."
        )
    selling = np.count_nonzero(revenue)
    # Ties go by name, so that the order of the file's rows and columns does not matter.
    chosen = np.lexsort((np.argsort(np.argsort(np.array(sold.names, object))), -revenue))
    chosen = chosen[: min(top or USUAL_TOP, selling)]
    if len(chosen) < selling:
        notes.append(
            f"The case holds the top {len(chosen)} of {selling:,} products, with "
            f"{revenue[chosen].sum() / revenue.sum():.0%} of the sales. See --top."
        )
    return chosen


def _period_index(calendar: Calendar, dated: bool) -> pd.Index:
    if dated:
        return pd.DatetimeIndex(calendar.edges[:-1].astype("M8[D]"), name="start")
    return pd.RangeIndex(1, calendar.periods + 1, name="period")


def _preface(
    sheet: Sheet,
    sold: Sales,
    calendar: Calendar,
    review_rate: float | None,
    assumed: bool,
    notes: list[str],
) -> list[str]:
    span = f", {iso(calendar.edges[0])} to {iso(calendar.edges[-1] - 1)}" if sold.dated else ""
    lines = [
        f"Made by `sppy-cash fit` from {Path(sheet.origin).name}: "
        f"{counted(calendar.periods, 'period')} of {calendar.length}{span}."
    ]
    if review_rate:
        lines.append(f"Demand is estimated from reviews, left by {review_rate:.2%} of buyers.")
    if assumed:
        lines.append("Replace each figure marked ASSUMED with your own before you act on a plan.")
    return lines + [""] * bool(notes) + [f"- {note}" for note in notes]


def _about_pattern(calendar: Calendar, sold: Sales, booming: tuple[int, ...]) -> str:
    start = iso(calendar.year_ahead().edges[0]) if sold.dated else "the end of the history"
    months = ", ".join(month_names.month_abbr[month] for month in booming) or "none"
    return (
        f"Periods of {calendar.length} from {start}; the pattern repeats. Booming months: {months}."
    )
