"""An order sheet of `solve --out`, edited or not, as the lines that were placed."""

import datetime
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from sppy_cash.case.fields import Amount
from sppy_cash.case.messages import suggestion
from sppy_cash.case.schema import Case, Product
from sppy_cash.case.terms import Day, Signed
from sppy_cash.errors import InputError
from sppy_cash.files import read_bytes
from sppy_cash.history.books.cells import Cells, product_finder
from sppy_cash.history.books.days import Periods
from sppy_cash.history.books.placed import GOODS, Line
from sppy_cash.history.files.cells import first_few, quoted
from sppy_cash.history.files.headings import says_total
from sppy_cash.model.figures import Figures
from sppy_cash.plans.folder import RESULT
from sppy_cash.words import quantity

_NAMING = ("code", "product", "sku", "name")
_COUNTING = ("units", "quantity", "qty")
_MOST_RESULT_BYTES = 64 * 2**20


class _Order(BaseModel):
    units: dict[str, Amount]
    decisions: dict[Literal["credit", "term_loan", "advance", "threshold"], Signed] = Field(
        default_factory=dict
    )


class _NextPeriod(BaseModel):
    orders: dict[str, Amount]
    loan: Amount = 0.0
    cash: Signed | None = None


class Advice(BaseModel):
    """What the result beside a sheet advised for a day, and expected of the period after."""

    date: Day
    whole_order: _Order
    next_period: _NextPeriod | None = None


@dataclass(frozen=True)
class OrderSheet:
    name: str
    date: datetime.date
    listed: frozenset[str]  # the products that it has a row for, ordered or not
    lines: list[Line]
    advice: Advice | None


def read_sheet(
    path: Path,
    case: Case,
    periods: Periods,
    on: datetime.date | None,
    placed: Sequence[datetime.date],
    notes: list[str],
) -> OrderSheet:
    """Read a sheet. `on` is the day of the order, and `placed` are those of earlier ones."""
    cells, advice = Cells(path, notes), _advice_beside(path)
    counting = next((key for key in _COUNTING if key in cells.columns), "units")
    naming = [key for key in _NAMING if key in cells.columns]
    cure = "Give the order-now.csv of `sppy-cash solve --out`, or a table of `code` and `units`."
    cells.need(*(naming or ["code"]), counting, cure=cure)
    if {"kind", "placed"} <= cells.columns.keys():
        raise InputError(f"{path}: is the file of placed orders, and no order sheet. {cure}")
    numbers = cells.numbers([counting, "packs", "unit_cost"])
    known = [on] if on else [advice.date] if advice else [periods.start, *placed]
    dates = cells.dates(["order_date", "arrives"], known, periods)
    if not (rows := dict(_products(cells, case, naming, numbers[counting]))):
        raise InputError(f"{path}: names none of the case's products. Check both files.")
    date = _order_date(cells, dates["order_date"], on) or _implied(
        rows, dates["arrives"], periods, advice
    )
    advice = advice if advice and advice.date == date else None

    units = _units(cells, rows, numbers[counting], numbers["packs"], advice, notes)
    usual = _on_usual_terms(case, periods.starting(date), rows, units, notes)
    lines = []
    for row, line in usual.items():
        cost, arrives = numbers["unit_cost"][row], dates["arrives"][row] or line.arrival
        if problem := periods.doubt_about(date) or (
            dates["arrives"][row] and periods.doubt_about(arrives)
        ):
            raise cells.refuse(row, problem)
        if arrives < date:
            raise cells.refuse(row, f"{arrives} is before the order of {date}. Mend `arrives`.")
        if cost is not None and cost < 0:
            raise cells.refuse(row, "its unit_cost is below 0. Write what one unit costs.")
        # A cost that the case lists follows the units, which may now reach another break.
        listed = [rows[row].cost, *(own for _, own in rows[row].price_breaks or ())]
        if cost is None or any(math.isclose(cost, own, rel_tol=1e-5) for own in listed):
            cost = line.unit_cost
        lines.append(replace(line, unit_cost=cost, due=arrives, sheet=path.name))
    return OrderSheet(path.name, date, frozenset(p.name for p in rows.values()), lines, advice)


def _on_usual_terms(
    case: Case,
    periods: Periods,
    rows: Mapping[int, Product],
    units: Mapping[int, float],
    notes: list[str],
) -> dict[int, Line]:
    """Return the rows that order something as lines, with the case's costs and dates."""
    shop, places = Figures(case), {name: i for i, name in enumerate(case.product_names)}
    index = {row: places[product.name] for row, product in rows.items()}
    order = np.bincount(list(index.values()), [units[row] for row in index], len(places))
    # An order that was placed is a fact, but one that breaks its terms may be a slip.
    if broken := np.flatnonzero(shop.lots.accepted(order) < order - 1e-6).tolist():
        found = first_few([f"{quantity(order[i])} of {shop.names[i]}" for i in broken])
        notes.append(f"Recorded as it stands, though it misses a pack size or a minimum: {found}.")
    costs, deposits = shop.lots.unit_costs(order).tolist(), shop.deposit.tolist()
    return {
        row: Line(
            placed=periods.start,
            kind=GOODS,
            product=rows[row].name,
            name=rows[row].label or "",
            supplier=rows[row].supplier or "",
            units=units[row],
            unit_cost=costs[i],
            deposit=deposits[i],
            rest_due=periods.last_day(int(shop.pay_after[i])) if deposits[i] < 1 else None,
            due=periods.first_day(rows[row].lead_time),
        )
        for row, i in index.items()
        if units[row]
    }


def _advice_beside(sheet: Path) -> Advice | None:
    """Read the result in the sheet's folder, or above it for a purchase order. It is only a help,
    so one that cannot be read counts as none."""
    for folder in sheet.absolute().parents[:2]:
        with suppress(InputError, ValueError, KeyError, TypeError, RecursionError):
            result = json.loads(read_bytes(folder / RESULT, _MOST_RESULT_BYTES))
            return Advice.model_validate(result | {"date": result["case"]["history"]["start"]})
    return None


def _products(
    cells: Cells, case: Case, naming: Sequence[str], units: Sequence[float | None]
) -> Iterator[tuple[int, Product]]:
    """Yield the rows that name a product. Any other must have no units, or be the total."""
    name_of, products = product_finder(case), {p.name: p for p in case.products}
    columns, total = [cells.texts(key) for key in naming], sum(filter(None, units))
    for row in cells.rows.tolist():
        written = [own[row] for own in columns if own[row]]
        is_sum = row == cells.rows[-1] and math.isclose(2 * (units[row] or 0), total)
        if name := next(filter(None, map(name_of, written)), ""):
            yield row, products[name]
        elif not units[row] or (is_sum and all(map(says_total, written))):
            continue
        elif written:
            cure = suggestion(written[0], products)
            raise cells.refuse(row, f"{quoted(written[0])} is no product of the case. {cure}")
        else:
            raise cells.refuse(row, "it has no product. Name it.")


def _order_date(
    cells: Cells, written: Sequence[datetime.date | None], on: datetime.date | None
) -> datetime.date | None:
    days = sorted(set(filter(None, written)))
    if len(days) > 1:
        raise InputError(
            f"{cells.origin}: has both {days[0]} and {days[1]} under `order_date`. Give each day's "
            "order a sheet of its own."
        )
    if on and days and on != days[0]:
        raise InputError(
            f"{cells.origin}: is the order of {days[0]}, and --on says {on}. Leave --on out, or "
            "change the sheet's `order_date` and `arrives`."
        )
    return days[0] if days else on


def _implied(
    rows: Mapping[int, Product],
    arrivals: Sequence[datetime.date | None],
    periods: Periods,
    advice: Advice | None,
) -> datetime.date:
    """Return the day of a sheet that does not state it: that of its plan, if its arrivals fit."""
    dated = [(product, day) for row, product in rows.items() if (day := arrivals[row])]
    if advice:
        planned = periods.starting(advice.date)
        if any(planned.first_day(product.lead_time) == day for product, day in dated):
            return advice.date
    return periods.start


def _units(
    cells: Cells,
    rows: Mapping[int, Product],
    units: Sequence[float | None],
    packs: Sequence[float | None],
    advice: Advice | None,
    notes: list[str],
) -> dict[int, float]:
    """Return each row's units. Its packs count where the owner has changed only those."""
    found, by_packs = {}, []
    for row, product in rows.items():
        found[row], count = units[row] or 0.0, packs[row]
        advised = advice.whole_order.units.get(product.name) if advice else None
        if count is not None and product.pack and count * product.pack != found[row] == advised:
            found[row] = count * product.pack
            by_packs.append(f"{quantity(found[row])} of {product.label or product.name}")
        if found[row] < 0:
            raise cells.refuse(row, "its units are below 0. Write 0 for a line that you leave out.")
    if by_packs:
        notes.append(
            f"You changed the packs and not the units, so the order is {first_few(by_packs)}."
        )
    return found
