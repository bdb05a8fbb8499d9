"""The choice of products to plan, and the account of the units that are left out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sppy_cash.case.fields import MAX_PRODUCTS
from sppy_cash.errors import InputError
from sppy_cash.history.files.cells import listed
from sppy_cash.history.table import SalesTable, only

USUAL_TOP = 20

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
    "launch": "in the part of a period after a launch",
    "planned": "Demand planned on",
}


def check_top(top: int | str | None) -> None:
    in_range = isinstance(top, int | np.integer) and 1 <= top <= MAX_PRODUCTS
    if not (in_range or top is None or (isinstance(top, str) and top == "all")):
        raise InputError(
            f"--top {top}: give all, or a whole number from 1 to the limit of {MAX_PRODUCTS}."
        )


def choose_products(
    table: SalesTable, top: int | str | None, existing: Sequence[str], origin: str, notes: list[str]
) -> tuple[SalesTable, int]:
    """Return the table with the products to plan first, and their number.

    The `existing` products of a case stay, in their order, whether or not they still sell.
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
    revenue = products["revenue"][products["standing"] == "selling"]
    if top == "all" and len(revenue) > MAX_PRODUCTS:
        raise InputError(
            f"{origin}: {len(revenue):,} products still sell, over the limit of {MAX_PRODUCTS:,}. "
            f"Give --top {MAX_PRODUCTS} or fewer."
        )
    planned = table.selling if top == "all" else min(int(top or USUAL_TOP), table.selling)
    if existing:
        names = list(dict.fromkeys([*existing, *table.names[:planned]]))
        table, planned = _with_first(table, names), len(names)
    if len(chosen := revenue[revenue.index.isin(table.names[:planned])]) < len(revenue):
        which = "" if existing else "the top "
        notes.append(
            f"The case holds {which}{len(chosen):,} of {len(revenue):,} products, with "
            f"{chosen.sum() / revenue.sum():.0%} of the sales. The cash that the "
            "others take and bring is missing from the plan. See --top."
        )
    late = np.flatnonzero(np.isnan(table.units[0, :planned]))
    if launched := [table.names[index] for index in late]:
        notes.append(f"Launched late, so earlier periods are not counted: {listed(launched)}.")
    return table, planned


def _with_first(table: SalesTable, names: list[str]) -> SalesTable:
    table = only(table, names, others=True)
    return replace(
        table,
        units=np.where(table.stopped, 0, table.units),
        unusual=np.where(table.stopped, 0, table.unusual),
        availability=np.where(table.stopped, 1, table.availability),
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
        "launch": in_case - demand,
        "planned": demand,
    }
    rounded = {key: round(float(units[key]) / table.review_rate, 6) + 0.0 for key in ACCOUNT_LABELS}
    return {key: value for key, value in rounded.items() if value or key in ("in_file", "planned")}
