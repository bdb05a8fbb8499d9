"""Prices, costs, cash and credit: as the owner gives them, or else assumed."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from sppy_cash.case.demand import ProductDemand
from sppy_cash.case.fields import MAX_PERIODS, YEAR
from sppy_cash.case.keys import set_key
from sppy_cash.case.loading import load_case
from sppy_cash.case.record import one_offs_by_period, still_assumed
from sppy_cash.case.schema import Case
from sppy_cash.errors import InputError
from sppy_cash.history.periods import Length

PRICE = 10.0
COST_SHARE = 0.5
ABOVE_BREAK = 0.1
OVERHEAD_SHARE = 0.15
HOLDING_RATE = 0.01  # of the cost, every 14 days
SAFETY = 2  # standard deviations of demand
LOAN_SHARE = 0.25
# The terms in Chen and Zhang's case, whose periods are 14 days long.
DELAY_DAYS = 28
DISCOUNT_RATE = 0.01
LOAN_RATE = 0.015

_CREDIT = ("loan", "credit_line", "term_loan")
_GOODS = "of the goods sold until the first payout"
_RULES = {
    "price": "no price was found; see --price-column",
    "cost": f"{COST_SHARE:.0%} of the price",
    "holding_cost": f"{HOLDING_RATE:.0%} of the cost every 14 days",
    "lead_time": "blank in the product table",
    "overhead": f"{OVERHEAD_SHARE:.0%} of a normal period's gross margin",
    "initial": "overhead, safety stock and the goods sold until the first payout",
    "receipt_delay": f"sales are paid out after about {DELAY_DAYS} days",
    "discount_rate": f"{DISCOUNT_RATE:.0%} every 14 days",
    "limit": f"{LOAN_SHARE:.0%} {_GOODS}",
    "rate": f"{LOAN_RATE:.1%} every 14 days",
    "term": "a year",
    "deposit": "all is paid with the order, or nothing if pay_after is given",
    "pay_after": "the rest is due when the goods arrive",
}


def rules_of(case: Case) -> dict[str, str]:
    """Return the rule by which `fit` guessed each of the case's `assumed` keys."""
    rules = {key: _RULES.get(key.rpartition(".")[2], "not given") for key in case.assumed}
    by_break = {f"products.{p.name}.cost" for p in case.products if p.price_breaks} & rules.keys()
    return rules | dict.fromkeys(by_break, f"{ABOVE_BREAK:.0%} above the first price break")


def set_figures(tables: dict[str, Any], changes: Mapping[str, Any]) -> set[str]:
    """Make the changes that lie outside the demand, and return their keys, spelt by name.

    `products.*.KEY` is every product, and a supplier that a product names is added.
    """
    given: set[str] = set()
    # Suppliers come last, so that they can be named and changed in one go.
    for key in sorted(changes, key=lambda key: key.startswith(("suppliers.", "suppliers["))):
        table = re.split(r"[.[]", key)[0]
        if table == "demand":
            continue
        if table == "assumed":
            raise InputError(f"{key}: is for fit to fill in. Set the figure itself.")
        if table == "suppliers" and key != table:
            add_suppliers(tables)
        given.update(set_key(tables, key, changes[key]))
    add_suppliers(tables)
    return given


def drop_guesses(tables: dict[str, Any], given: set[str]) -> None:
    """Forget the guesses at what is now `given`, and those that followed from it."""
    assumed = tables["assumed"]
    for key in given:
        assumed.pop(key, None)
    for product in tables["products"]:
        path = f"products.{product.get('name')}"
        new_cost = f"{path}.cost" in given
        if f"{path}.price_breaks" in given and assumed.pop(f"{path}.cost", None) is not None:
            product.pop("cost", None)
            new_cost = True
        if new_cost and assumed.pop(f"{path}.holding_cost", None) is not None:
            product.pop("holding_cost", None)


def _rows(tables: dict[str, Any], name: str) -> list[dict[str, Any]]:
    rows = tables.setdefault(name, [])
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise InputError(f"{name}: must be a list of tables. Set one key, as in {name}.NAME.KEY.")
    return rows


def add_suppliers(tables: dict[str, Any]) -> None:
    """List each supplier that a product names."""
    suppliers = _rows(tables, "suppliers")
    listed = {str(supplier.get("name")) for supplier in suppliers}
    wanted = (product.get("supplier") for product in _rows(tables, "products"))
    names = dict.fromkeys(name for name in wanted if isinstance(name, str) and name not in listed)
    suppliers += [{"name": name} for name in names]


class _Guesses:
    """Fills in the keys that tables lack, and keeps them by their full name."""

    def __init__(self) -> None:
        self.made: dict[str, float] = {}

    def fill(self, table: Any, path: str, key: str, value: float) -> None:
        if isinstance(table, dict) and key not in table:
            table[key] = self.made[f"{path}.{key}"] = value


def complete_case(
    tables: dict[str, Any],
    mean_demand: Mapping[str, np.ndarray],
    length: Length,
    *,
    periods: int | None,
    changes: Mapping[str, Any],
    expected: tuple[str, ...] = (),
) -> Case:
    """Return the case with all money filled in, and each guess added to its `assumed`.

    `tables` have been through `set_figures`, so that the guesses follow whatever the owner did
    give. A product that lacks one of the `expected` keys is marked too.
    """
    _check_advance(tables.get("cash_advance"))
    guesses = _Guesses()
    _guess_products(tables, guesses, expected, length)
    _guess_terms(tables, guesses, length)
    # These follow from the rest, so they wait until that has been checked.
    for key in ("overhead", "initial"):
        guesses.fill(tables["cash"], "cash", key, 0)
    for name in _CREDIT:
        guesses.fill(tables.get(name), name, "limit", _number(tables.get(name), "drawn", 0))
    edits = {key: value for key, value in changes.items() if key.startswith("demand")}
    if "cash.overhead" in changes:
        # A figure for each period must fit the horizon as it is changed.
        edits["cash.overhead"], tables["cash"]["overhead"] = changes["cash.overhead"], 0
    draft = load_case(Case(**tables), periods=periods, changes=edits)
    if draft.demand.regimes.keys() != mean_demand.keys():
        raise InputError("--set: fit cannot add products or regimes. Edit the written case.")
    money = _guess_money(draft, mean_demand, "cash.overhead" in guesses.made)
    money = {
        key: max(value, guesses.made[key]) for key, value in money.items() if key in guesses.made
    }
    kept = {key: draft.assumed[key] for key in still_assumed(draft)}
    return load_case(draft, changes=money | {"assumed": kept | guesses.made | money})


def horizon_for(tables: dict[str, Any], usual: int) -> int:
    """Return a horizon long enough for an order to arrive, and then to sell for as long again."""
    longest = max((_number(own, "lead_time", 0) for own in _rows(tables, "products")), default=0)
    return max(usual, min(int(2 * longest + 2), MAX_PERIODS))


def _number(table: Any, key: str, otherwise: float) -> float:
    """Return an unvalidated figure, or `otherwise` if it is bad, which the case refuses later."""
    value = table.get(key) if isinstance(table, dict) else None
    return value if isinstance(value, int | float) and 0 <= value <= 1e15 else otherwise


def _first_break(product: dict[str, Any]) -> float:
    """Return the cost at the first of some unvalidated price breaks, or 0."""
    match product.get("price_breaks"):
        case [[_, cost], *_]:
            return _number({"cost": cost}, "cost", 0)
    return 0


def _check_advance(advance: Any) -> None:
    """An advance is one platform's offer, and a guess at its terms would decide the verdict."""
    terms = {
        "limit": "the most that you can take, or 0",
        "fee": "the flat fee, such as 0.1",
        "share": "the share of sales that is kept back, such as 0.15",
    }
    if isinstance(advance, dict) and (lacking := [key for key in terms if key not in advance]):
        flags = " and ".join(f"--set cash_advance.{key}=... ({terms[key]})" for key in lacking)
        raise InputError(f"cash_advance: its terms are not guessed. Copy from the offer {flags}.")


def _guess_products(
    tables: dict[str, Any], guesses: _Guesses, expected: tuple[str, ...], length: Length
) -> None:
    waits: dict[str, int] = {}
    for product in tables["products"]:
        path = f"products.{product.get('name')}"
        if by_break := _rounded((1 + ABOVE_BREAK) * _first_break(product), 6):
            guesses.fill(product, path, "cost", by_break)
        floor = max(_number(product, "salvage", 0), PRICE * COST_SHARE)
        price = _number(product, "cost", floor) / COST_SHARE
        guesses.fill(product, path, "price", max(price, 1e-6))
        cost = _rounded(COST_SHARE * _number(product, "price", PRICE), 6)
        guesses.fill(product, path, "cost", max(cost, _number(product, "salvage", 0), 1e-6))
        holding = HOLDING_RATE * length.days / 14 * _number(product, "cost", 0)
        guesses.fill(product, path, "holding_cost", _rounded(holding))
        if "lead_time" in expected:
            guesses.fill(product, path, "lead_time", 0)
        supplier = str(product.get("supplier"))
        waits[supplier] = max(waits.get(supplier, 0), int(_number(product, "lead_time", 0)))
    for supplier in tables["suppliers"]:
        name = str(supplier.get("name"))
        # Terms such as "30 days" mean that nothing is paid before.
        deposit = 0.0 if supplier.get("pay_after") else 1.0
        guesses.fill(supplier, f"suppliers.{name}", "deposit", deposit)
        if _number(supplier, "deposit", 1) < 1:
            guesses.fill(supplier, f"suppliers.{name}", "pay_after", waits.get(name, 0))


def _guess_terms(tables: dict[str, Any], guesses: _Guesses, length: Length) -> None:
    def compounded(rate: float) -> float:
        return _rounded((1 + rate) ** (length.days / 14) - 1)

    guesses.fill(tables["cash"], "cash", "receipt_delay", max(1, round(DELAY_DAYS / length.days)))
    guesses.fill(tables["cash"], "cash", "discount_rate", compounded(DISCOUNT_RATE))
    for name in _CREDIT:
        guesses.fill(tables.get(name), name, "rate", compounded(LOAN_RATE))
    guesses.fill(tables.get("term_loan"), "term_loan", "term", max(1, round(YEAR / length.days)))


def _guess_money(
    case: Case, mean_demand: Mapping[str, np.ndarray], no_overhead: bool
) -> dict[str, float]:
    prices, costs, leads, holding = np.array(
        [(p.price, p.cost, p.lead_time, p.holding_cost) for p in case.products]
    ).T
    margins = np.maximum((1 - case.cash.fee) * prices - costs, 0)
    overhead = _rounded(OVERHEAD_SHARE * min(float(margins @ own) for own in mean_demand.values()))
    overheads = [overhead] * case.periods if no_overhead else case.overheads
    # Until the first payout arrives, the shop lives on what it starts with.
    waits = np.minimum(case.cash.receipt_delay + leads + 1, case.periods)
    means, spreads = _demand_ahead(case, mean_demand)
    # An order is paid for now, and sells after its lead time.
    periods = np.arange(case.periods)[:, None]
    bought = (periods >= leads) & (periods < leads + waits)
    units = np.where(bought, means, 0).sum(axis=0) / bought.sum(axis=0).clip(1)
    purchases = float(units @ (costs * waits))
    safety = SAFETY * spreads * units * np.sqrt(leads + 1)
    # Whole packs and minimum orders may ask for more than sells.
    lots = np.array([(p.min_order or 0) + (p.pack or 0) for p in case.products]) * (units > 0)
    goods = purchases + float(costs @ (safety + lots))
    goods += sum(supplier.order_cost + supplier.min_value for supplier in case.suppliers)
    # With all that must be paid in hand, ordering nothing is solvent whatever the demand.
    owed = sum(case.cash.payables) + case.cash.minimum
    owed -= sum(min(own.amount, 0) for due in one_offs_by_period(case, case.periods) for own in due)
    owed += case.periods * float(holding @ [p.stock + sum(p.on_order) for p in case.products])
    if case.credit_line:
        owed += case.periods * case.credit_line.rate * case.credit_line.drawn
    cash = sum(overheads) + goods
    limits = {f"{name}.limit": _rounded(LOAN_SHARE * purchases) for name in _CREDIT}
    return {"cash.overhead": overhead, "cash.initial": _rounded(cash + owed, up=True)} | limits


def _demand_ahead(case: Case, mean_demand: Mapping[str, np.ndarray]) -> tuple[np.ndarray, ...]:
    """Return mean demand by period and product, and each product's deviation over its mean."""
    if (forecast := case.demand.forecast) is None:
        fitted = [regime.products or {} for regime in case.demand.regimes.values()]
        spreads = [[_spread(own[name]) for name in case.product_names] for own in fitted if own]
        means = np.array([mean_demand[regime] for regime in case.pattern])
        return means, np.max(spreads or [[0.0]], axis=0)
    own = [forecast.products[name] for name in case.product_names]
    means = np.outer(
        np.resize(forecast.season, case.periods), [max(p.level, p.settles or 0) for p in own]
    )
    for column, name in enumerate(case.product_names):
        if name in forecast.seasons:
            means[:, column] *= np.resize(forecast.seasons[name], case.periods)
        lift = forecast.promotions.get(name, ())[: case.periods]
        means[: len(lift), column] *= lift
    return means, np.array([p.spread for p in own])


def _spread(demand: ProductDemand) -> float:
    if demand.observed:
        return float(np.std(demand.observed) / (np.mean(demand.observed) or 1))
    return math.sqrt(math.expm1((demand.sigma or 0) ** 2))


def _rounded(amount: float, digits: int = 2, *, up: bool = False) -> float:
    """Round to few significant digits, so that a guess does not look like a measurement."""
    if up and amount > 0:
        unit = 10.0 ** (math.floor(math.log10(amount)) - digits + 1)
        amount = (math.floor(amount / unit) + 1) * unit
    return float(f"{amount:.{digits}g}")
