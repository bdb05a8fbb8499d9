"""The choice of products to plan, and the account of the units that are left out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sppy_cash.case.fields import MAX_PRODUCTS, YEAR
from sppy_cash.errors import InputError
from sppy_cash.history.files.cells import listed
from sppy_cash.history.table import SalesTable, only

USUAL_TOP = 20
# In days: the age at which a sale counts half, and how far ahead a season counts.
_HALF_LIFE = 28
_AHEAD = 84
_SEASON = 2  # times the sales before it

# The account's lines, in the order in which they are taken off.
ACCOUNT_LABELS = {
    "in_file": "Units in the file",
    "undated": "without a readable date",
    "no_sale": "in rows that are no sale",
    "cancelled": "cancelled, refunded, failed or held",
    "price_zero": "at price 0 or below",
    "returns": "returns that the file does not net against a sale",
    "cut_short": "in a period that is cut short",
    "not_goods": "postage, fees and the like",
    "ignored": "of products left out by --ignore",
    "stopped": "of products that have stopped selling",
    "beyond_top": "of products beyond --top",
    "planned": "Demand planned on",
}


def check_top(top: int | str | None) -> None:
    in_range = isinstance(top, int | np.integer) and 1 <= top <= MAX_PRODUCTS
    if not (in_range or top is None or (isinstance(top, str) and top == "all")):
        raise InputError(
            f"--top {top}: give all, or a whole number from 1 to the limit of {MAX_PRODUCTS}."
        )


def choose_products(
    table: SalesTable,
    top: int | str | None,
    existing: Sequence[str],
    origin: str,
    notes: list[str],
    *,
    in_table: Sequence[str] = (),
    needed: Sequence[str] = (),
) -> tuple[SalesTable, int]:
    """Return the table with the products to plan first, and their number.

    The `existing` products of a case stay, in their order, whether or not they still sell. Those
    `in_table` of the owner are added unless `top` is a number, and the `needed` ones in any case.
    """
    products = table.products.sort_values("revenue", ascending=False, kind="stable")
    if stopped := products.index[products["standing"] == "stopped"].tolist():
        if not table.selling:
            raise InputError(
                f"{origin}: every product has stopped selling: {listed(stopped)}. Give --keep NAME "
                "for each that you still sell."
            )
        notes.append(
            f"No longer selling, so not ordered: {listed(stopped)}. If one is only sold out or "
            "out of season, give --keep NAME."
        )
    selling = int((products["standing"] == "selling").sum())
    if top == "all" and selling > MAX_PRODUCTS:
        raise InputError(
            f"{origin}: {selling:,} products still sell, over the limit of {MAX_PRODUCTS:,}. "
            f"Give --top {MAX_PRODUCTS} or fewer."
        )
    revenue = pd.Series(revenue_now(table), table.names)[~table.stopped]
    ranked = revenue.sort_values(ascending=False, kind="stable").index.tolist()
    wanted = [*existing, *needed, *ranked[: None if top == "all" else int(top or USUAL_TOP)]]
    owners = set(in_table)
    if top in (None, "all"):
        wanted += [name for name in (*ranked, *table.names) if name in owners]
    chosen = dict.fromkeys(list(dict.fromkeys(wanted))[:MAX_PRODUCTS])
    # The case keeps the order of all-time revenue, which does not change from week to week.
    names = list(dict.fromkeys([*existing, *(n for n in table.names if n in chosen), *chosen]))
    if len(held := revenue[revenue.index.isin(names)]) < selling:
        which = "the top " if set(names) == set(ranked[: len(names)]) else ""
        notes.append(
            f"The case holds {which}{len(held):,} of {selling:,} products, with "
            f"{held.sum() / (revenue.sum() or 1):.0%} of what sells now. The cash that the "
            "others take and bring is missing from the plan. Give --top all to plan them too."
        )
    if beyond := [name for name in ranked if name in owners and name not in chosen]:
        notes.append(f"In your table, but beyond --top and so left out: {listed(beyond)}.")
    if unsold := [
        name for name in products.index[products["standing"] == "unsold"] if name in owners
    ]:
        notes.append(
            f"To plan {listed(unsold)} without sales, name a product that each will sell like in "
            "a column `like`."
        )
    table = _with_first(table, names)
    late = np.flatnonzero(np.isnan(table.units[0, : len(names)]))
    if launched := [table.names[index] for index in late]:
        notes.append(f"Launched late, so earlier periods are not counted: {listed(launched)}.")
    return table, len(names)


def revenue_now(table: SalesTable) -> np.ndarray:
    """Return each product's revenue a period: lately, or in a season that is about to begin.

    Only the time in which it was on sale and in stock counts, and unusual orders do not.
    """
    days, periods = table.calendar.length.days, len(table.units)
    sold = np.nan_to_num(table.units - table.unusual).clip(0)
    on_sale = np.where(np.isnan(table.units), 0, table.availability)

    def rate(weights: np.ndarray) -> np.ndarray:
        return (weights @ sold) / np.maximum(weights @ on_sale, 1e-300)

    def lately(end: int) -> np.ndarray:
        ages = end - 1 - np.arange(periods)
        return rate(np.where(ages >= 0, 0.5 ** (ages.clip(0) * days / _HALF_LIFE), 0))

    now, year_ago = lately(periods), periods - round(YEAR / days)
    if year_ago > 0:
        after = np.arange(periods) - year_ago
        then, next_then = lately(year_ago), rate(1.0 * ((after >= 0) & (after * days < _AHEAD)))
        # A rise at this time last year is a season, unless it was a launch that has lasted. It
        # counts for less if the product sells less than it did before that rise.
        seasonal = next_then > _SEASON * then
        ended = sold[(after >= 0) & (after * days < 2 * _AHEAD)].sum(0) > 0.9 * sold[year_ago:].sum(
            0
        )
        seasonal &= (on_sale[:year_ago].sum(axis=0) > 0) | ended
        slack = next_then / 20 + 1e-9
        expected = next_then * np.minimum((now + slack) / (then + slack), 1)
        now = np.where(seasonal, np.maximum(now, expected), now)
    # Rounded, so that products which sell alike keep their order.
    return now.round(9) * table.weights


def _with_first(table: SalesTable, names: list[str]) -> SalesTable:
    sold = set(table.names)
    table = only(table, names, others=True)
    known = np.array([name in sold for name in table.names])
    # The others that have stopped keep their sales, from which the forecast learns of fading.
    idle = table.stopped & (np.arange(len(known)) < len(names))
    return replace(
        table,
        units=np.where(idle, 0, table.units),
        unusual=np.where(idle, 0, table.unusual),
        availability=np.where(idle, 1, table.availability),
        prices=np.where(known, table.prices, np.nan),
        steps=np.where(known, table.steps, 1),
        places=table.products.index.get_indexer(table.names),
    )


def account_for(table: SalesTable, planned: int) -> dict[str, float]:
    """Return the file's units, those left out for each reason, and the demand that remains."""
    products = table.products
    net = products.groupby("standing")["net"].sum()
    in_case = products["net"].to_numpy()[table.places[:planned][~table.stopped[:planned]]].sum()
    demand = np.nansum(table.units[:, :planned])
    units = table.left_out | {
        "in_file": products["units"].sum(),
        **{kind: net.get(kind, 0.0) for kind in ("not_goods", "ignored", "stopped")},
        "beyond_top": net["selling"] - in_case,
        "planned": demand,
    }
    rounded = {key: round(float(units[key]) / table.review_rate, 6) + 0.0 for key in ACCOUNT_LABELS}
    return {key: value for key, value in rounded.items() if value or key in ("in_file", "planned")}
