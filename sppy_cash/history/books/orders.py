"""Changes to the placed orders: a new sheet, a loan, a mark on a line, and taking an order back."""

import datetime
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from sppy_cash.case.messages import suggestion
from sppy_cash.case.schema import Case
from sppy_cash.errors import InputError
from sppy_cash.history.books.balances import figures_of, loan_room
from sppy_cash.history.books.cells import product_finder
from sppy_cash.history.books.days import DAY, Periods
from sppy_cash.history.books.placed import FINANCING, GOODS, NOTHING, ORDER_COST, Line
from sppy_cash.history.books.sheet import OrderSheet
from sppy_cash.history.files.cells import first_few, quoted
from sppy_cash.model.figures import Figures
from sppy_cash.model.replay import financed
from sppy_cash.model.shop import Shop
from sppy_cash.words import quantity


def with_sheet(lines: Sequence[Line], sheet: OrderSheet, case: Case) -> list[Line]:
    """Return the lines with the sheet's order among them.

    A day has one order of each product. So a sheet replaces what that day has of its products, and
    what came from a file of its name. A line that is the same stays, with its marks.
    """

    def replaced(line: Line) -> bool:
        own = line.product in sheet.listed or line.sheet == sheet.name
        return line.placed == sheet.date and line.kind == GOODS and own

    def essence(line: Line) -> tuple[object, ...]:
        return line.product, line.units, line.unit_cost, line.due

    before = [line for line in lines if replaced(line)]
    if sorted(map(essence, before)) == sorted(map(essence, sheet.lines)) and before:
        return list(lines)
    known = {essence(line): line for line in before}
    goods = [known.pop(essence(line), line) for line in sheet.lines]
    found = [line for line in lines if not replaced(line)] + goods
    today = [line for line in found if line.placed == sheet.date and line.kind == GOODS]
    touched = {line.supplier for line in (*before, *goods)}

    def follows_from_goods(line: Line) -> bool:
        charge = line.kind == ORDER_COST and line.supplier in touched
        return line.placed == sheet.date and (charge or line.kind == NOTHING)

    found = [line for line in found if not follows_from_goods(line)]
    found += (x for x in _order_costs(today, case, sheet) if x.supplier in touched)
    return found if today else [*found, Line(sheet.date, NOTHING, sheet=sheet.name)]


def _order_costs(goods: Sequence[Line], case: Case, sheet: OrderSheet) -> Iterator[Line]:
    for supplier in case.suppliers:
        bill = sum(x.units * x.unit_cost for x in goods if x.supplier == supplier.name)
        free = supplier.free_over is not None and round(bill, 6) >= supplier.free_over
        if bill and supplier.order_cost and not free:
            charge = Line(sheet.date, ORDER_COST, amount=supplier.order_cost, sheet=sheet.name)
            yield replace(charge, supplier=supplier.name)


def paid_on(lines: Iterable[Line], day: datetime.date) -> float:
    """Return what the order of a day takes at once."""
    own = (line for line in lines if line.placed == day)
    return sum(
        x.paid_with_order if x.kind == GOODS else x.amount * (x.kind == ORDER_COST) for x in own
    )


def with_financing(
    lines: Sequence[Line], case: Case, periods: Periods, advised: Mapping[str, float], sheet: str
) -> list[Line]:
    """Return the lines with the financing of today's order: the plan's, or else the least that
    pays for it. What the owner has named stays as it is."""
    day = periods.start
    lines = [x for x in lines if not (x.placed == day and x.kind in FINANCING and x.sheet)]
    named = {x.kind: x.amount for x in lines if x.placed == day and x.kind in FINANCING[1:]}
    shop = Shop(case.model_copy(update=dict.fromkeys(named)))
    asked = shop.moves(np.zeros(len(case.products)), advised)[None]
    due = np.array([paid_on(lines, day) - sum(named.values())])
    moves = financed(shop, 0, shop.opening[None], asked, due)
    chosen = shop.decisions.read(moves[0])
    drawn = shop.position(shop.opening).drawn
    amounts = {
        "credit_line": min(round(chosen.credit, 2), shop.credit_limit) - drawn,
        "term_loan": min(round(chosen.term_loan, 2), shop.term_limit),
        "cash_advance": min(round(chosen.advance, 2), shop.advance_limit),
    }
    return lines + [
        replace(borrowing(kind, round(float(amount), 6), case, periods), sheet=sheet)
        for kind, amount in amounts.items()
        if abs(amount) >= 0.005
    ]


def borrowing_range(
    kind: str, lines: Sequence[Line], case: Case, start: datetime.date
) -> tuple[float, float]:
    """Return the least and the most that can still be borrowed so. A repayment is below 0."""
    # What was taken with today's order, or later, is not yet in the case's figures.
    first = start + DAY if kind == "loan" else start
    taken = sum(line.amount for line in lines if line.kind == kind and line.placed >= first)
    if kind == "loan":
        return 0.0, max(loan_room(figures_of(case)) - taken, 0.0)
    drawn = taken + (case.credit_line.drawn if case.credit_line and kind == "credit_line" else 0.0)
    return -drawn if kind == "credit_line" else 0.0, getattr(case, kind).limit - drawn


def borrowing(kind: str, amount: float, case: Case, periods: Periods) -> Line:
    """Return the line for money that is borrowed at the start of `periods`, on the case's terms."""
    line, shop = Line(periods.start, kind, amount=amount), Figures(case)
    if kind == "loan":
        repaid = periods.last_day(max(shop.delay - 1, 0))
        return replace(line, rate=round(shop.repayment - 1, 12), rest_due=repaid)
    if kind == "term_loan":
        return replace(line, rate=shop.term_rate, term=shop.term)
    return replace(line, rate=shop.advance_fee) if kind == "cash_advance" else line


def marked(
    lines: Sequence[Line], chosen: Sequence[Line], mark: Callable[[Line], Line]
) -> list[Line]:
    places = set(map(id, chosen))
    return [mark(line) if id(line) in places else line for line in lines]


def lines_of(
    name: str, lines: Sequence[Line], case: Case, periods: Periods, on: datetime.date | None
) -> list[Line]:
    """Return a product's or a supplier's lines in one order: that of the day `on`, or else the only
    one that is on its way or was due within the last period."""
    product, goods = product_finder(case)(name), [line for line in lines if line.kind == GOODS]
    own = [
        x
        for x in goods
        if (x.product == product if product else x.supplier.casefold() == name.casefold())
    ]
    if not own and not product:
        known = dict.fromkeys(text for x in goods for text in (x.product, x.supplier) if text)
        cure = suggestion(name, known) if known else "Place its order first."
        raise InputError(f"{quoted(name)} is no product or supplier of a placed order. {cure}")
    recent = [x for x in own if x.arrival >= periods.first_day(-1)] or own
    days = sorted({line.placed for line in (own if on else recent)})
    if on in days if on else len(days) == 1:
        return [line for line in own if line.placed == (on or days[0])]
    if not days:
        raise InputError(f"{quoted(name)} is in no placed order. Place its order first.")
    due = {x.placed: x.arrival for x in own}
    choices = [f"--on {day} for the one due on {due[day]}" for day in days[-6:]]
    problem = f"has no order of {on}" if on else f"is in {len(days)} orders"
    raise InputError(f"{quoted(name)} {problem}. Add {first_few(choices)}.")


def described(line: Line) -> str:
    return f"{quantity(line.units)} of {line.name or line.product}"
