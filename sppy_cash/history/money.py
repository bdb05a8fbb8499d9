"""Prices, costs, cash and the loan: from the product table and the user, or else assumed."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from sppy_cash.case.loading import load_case
from sppy_cash.case.schema import Case
from sppy_cash.errors import InputError
from sppy_cash.history import headings
from sppy_cash.history.cells import listed, quoted, text
from sppy_cash.history.numbers import NumberReader
from sppy_cash.history.periods import Length
from sppy_cash.history.products import product_key
from sppy_cash.history.reading import Reading
from sppy_cash.history.sheets import Source, open_sheet

PRICE = 10.0
COST_SHARE = 0.5
OVERHEAD_SHARE = 0.15
CASH_SHARE = 0.5
LOAN_SHARE = 0.25
# The terms in Chen and Zhang's case, whose periods are 14 days long.
DELAY_DAYS = 28
DISCOUNT_RATE = 0.01
LOAN_RATE = 0.015


def read_product_table(
    source: Source, names: list[str], reading: Reading, notes: list[str]
) -> dict[str, dict[str, float]]:
    """The price, cost and stock that a table gives for any of the products `names`."""
    sheet = open_sheet(source, Reading(decimal=reading.decimal), notes)
    found = {
        key: indexes[0]
        for key in ("price", "cost", "stock")
        if (indexes := headings.named(sheet.names, key))
    }
    others = [index for index in range(len(sheet.names)) if index not in found.values()]
    if not found or not others:
        raise InputError(
            f"{sheet.origin}: has the columns {listed(sheet.names)}. A product table needs "
            "`product`, and any of `cost`, `price` and `stock`."
        )
    loaded = sheet.load([*others[:20], *found.values()])
    known = {product_key(name): name for name in names}
    # The table may list codes and names, and the sales file may go by either.
    label = max(
        (loaded[index] for index in others[:20]),
        key=lambda column: sum(product_key(cell) in known for cell in column.values),
    )
    listed_names = label.each(lambda cell: known.get(product_key(cell), ""), object)
    rows = listed_names != ""
    if not rows.any():
        label.refuse(f"names none of the products sold, such as {listed(names, 3)}. Spell them so.")
    if unknown := [c for c in label.values if text(c) and product_key(c) not in known]:
        notes.append(f"In the product table but not in the sales: {listed(unknown)}.")
    columns = {key: loaded[index] for key, index in found.items()}
    numbers = NumberReader(list(columns.values()), reading.decimal, sheet.separator, notes)
    table: dict[str, dict[str, float]] = {}
    for key, column in columns.items():
        values = numbers.read(column, rows)
        for row in np.flatnonzero(rows & ~np.isnan(values)).tolist():
            name, value = listed_names[row], float(values[row])
            if value < (0 if key == "stock" else 1e-6):
                column.refuse(f"{column.cite(row)} is too low for a {key}. Mend it, or clear it.")
            if table.setdefault(name, {}).setdefault(key, value) != value:
                column.refuse(f"{column.cite(row)} is a second {key} for {quoted(name)}. Keep one.")
    return table


def complete_case(
    tables: dict[str, Any],
    mean_demand: Mapping[str, np.ndarray],
    length: Length,
    *,
    periods: int | None,
    loan: bool,
    changes: Mapping[str, Any],
) -> tuple[Case, dict[str, str]]:
    """The case with the user's changes and all money filled in, and the reason for each guess.

    The guesses come last, so that they follow whatever the user did give.
    """
    known = tables["products"]
    fortnights = length.days / 14
    draft = Case(
        **tables | {"products": [{"price": 1, "cost": 1} | product for product in known]},
        cash={
            "initial": 0,
            "receipt_delay": max(1, round(DELAY_DAYS / length.days)),
            "discount_rate": _rounded((1 + DISCOUNT_RATE) ** fortnights - 1),
        },
        loan={"limit": 0, "rate": _rounded((1 + LOAN_RATE) ** fortnights - 1)},
    )
    draft = load_case(draft, periods=periods, loan=loan, changes=changes)
    if len(draft.products) != len(known) or draft.demand.regimes.keys() != mean_demand.keys():
        raise InputError("--set: fit cannot add products or regimes. Edit the written case.")
    keys = [re.sub(r"\[(\d+)\]", r".\1", key) + "." for key in changes]

    def given(*spellings: str) -> bool:
        return any(f"{spelling}.".startswith(key) for spelling in spellings for key in keys)

    guesses: dict[str, float] = {}
    reasons: dict[str, str] = {}
    prices, costs = [], []
    for index, (product, source) in enumerate(zip(draft.products, known, strict=True)):
        has_price, has_cost = (
            key in source or given(f"products.{index}.{key}", f"products.{source['name']}.{key}")
            for key in ("price", "cost")
        )
        price, cost = product.price, product.cost
        if not has_price:
            price = guesses[f"products.{index}.price"] = cost / COST_SHARE if has_cost else PRICE
            reasons[f"products.{product.name}.price"] = "no price was found; see --price-column"
        if not has_cost:
            cost = guesses[f"products.{index}.cost"] = max(_rounded(COST_SHARE * price, 6), 1e-6)
            reasons[f"products.{product.name}.cost"] = f"{COST_SHARE:.0%} of the price"
        prices.append(price)
        costs.append(cost)

    def assume(key: str, value: float | None, reason: str) -> None:
        if not given(key) and (draft.loan or not key.startswith("loan")):
            reasons[key] = reason
            if value is not None:
                guesses[key] = value

    units = np.mean([mean_demand[regime] for regime in draft.pattern], axis=0)
    margins = np.maximum(np.subtract(prices, costs), 0)
    margin = min(float(margins @ demand) for demand in mean_demand.values())
    overhead = _rounded(OVERHEAD_SHARE * margin)
    assume("cash.overhead", overhead, f"{OVERHEAD_SHARE:.0%} of a normal period's gross margin")
    overheads = draft.overheads if given("cash.overhead") else [overhead] * draft.periods
    # Until the first payout arrives, the shop lives on what it starts with.
    wait = min(draft.cash.receipt_delay + 1, draft.periods)
    purchases = wait * float(units @ costs)
    # With all overhead in hand, ordering nothing is solvent whatever the demand.
    cash = max(sum(overheads[:wait]) + CASH_SHARE * purchases, sum(overheads))
    goods = "of the goods sold until the first payout"
    assume("cash.initial", _rounded(cash, up=True), f"overhead and {CASH_SHARE:.0%} {goods}")
    assume("cash.receipt_delay", None, f"sales are paid out after about {DELAY_DAYS} days")
    assume("cash.discount_rate", None, f"{DISCOUNT_RATE:.0%} every 14 days")
    assume("loan.limit", _rounded(LOAN_SHARE * purchases), f"{LOAN_SHARE:.0%} {goods}")
    assume("loan.rate", None, f"{LOAN_RATE:.1%} every 14 days")
    return load_case(draft, changes=guesses), reasons


def _rounded(amount: float, digits: int = 2, *, up: bool = False) -> float:
    """To few significant digits, so that a guess does not look like a measurement."""
    if up and amount > 0:
        unit = 10.0 ** (math.floor(math.log10(amount)) - digits + 1)
        amount = (math.floor(amount / unit) + 1) * unit
    return float(f"{amount:.{digits}g}")
