"""`place`: the file of placed orders is changed, and the case is brought into line with it."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sppy_cash.case.loading import bundled_cases, case_tables
from sppy_cash.case.memory import Books
from sppy_cash.case.messages import suggestion
from sppy_cash.case.schema import Case
from sppy_cash.errors import InputError, notices
from sppy_cash.files import locked, together, write_text
from sppy_cash.history.books import orders
from sppy_cash.history.books.balances import Balances, figures_of
from sppy_cash.history.books.days import Periods
from sppy_cash.history.books.expectations import Expectations
from sppy_cash.history.books.placed import (
    FINANCING,
    GOODS,
    Line,
    placed_path,
    read_placed,
    write_placed,
)
from sppy_cash.history.books.postings import postings_of
from sppy_cash.history.books.review import changes_in_words
from sppy_cash.history.books.sheet import OrderSheet, read_sheet
from sppy_cash.history.files.cells import first_few
from sppy_cash.history.owner.updating import OldCase, read_old_case, updated_text
from sppy_cash.words import counted, quantity


@dataclass(frozen=True)
class Request:
    """What the owner has done. Marks go by the name of a product or of a supplier."""

    sheets: Sequence[Path] = ()
    on: datetime.date | None = None  # the day of the order that is meant
    undo: bool = False
    late: Mapping[str, datetime.date] = field(default_factory=dict)
    short: Mapping[str, float] = field(default_factory=dict)
    cancel: Sequence[str] = ()
    borrow: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Receipt:
    """What `place` did, in sentences, and the lines that the file now holds."""

    path: Path
    start: datetime.date
    said: list[str]
    lines: list[Line]
    recorded: list[datetime.date]  # the days of the orders that it recorded or changed
    borrowed: list[Line]  # the financing that it recorded or changed


def place(case_file: str, request: Request) -> Receipt:
    if not Path(case_file).exists() and case_file in bundled_cases():
        raise InputError(
            f"{case_file}: is a bundled case, which cannot keep orders. Make a case file of your "
            "own with `sppy-cash fit`."
        )
    with locked(Path(case_file)):
        book = _OrderBook(read_old_case(case_file, None))
        book.carry_out(request)
        book.save()
    for note in book.notes:
        notices.warning(note)
    borrowed = [x for x in book.lines if x.kind in FINANCING and x not in book.before]
    return Receipt(book.path, book.periods.start, book.said, book.lines, book.recorded, borrowed)


class _OrderBook:
    def __init__(self, file: OldCase) -> None:
        if (periods := Periods.of(file.case)) is None:
            raise InputError(
                f"{file.origin}: has no dates, so its orders cannot be followed. Fit it to sales "
                'with dates, or add [history] with start = 2025-01-06 and period = "1w", or '
                "whatever yours are."
            )
        self.file, self.periods, self.path = file, periods, placed_path(file.origin)
        self.notes: list[str] = []
        self.said: list[str] = []
        self.recorded: list[datetime.date] = []
        self.before = self.lines = read_placed(file.origin, file.case, periods, self.notes)
        self._books = file.case.books or Books()
        self._expected = Expectations(file.case)

    def carry_out(self, request: Request) -> None:
        for day in filter(None, (request.on, *request.late.values())):
            if problem := self.periods.doubt_about(day):
                raise InputError(f"{self.file.origin}: {problem}")
        if request.undo:
            self._undo(request.on)
        for kind, amount in request.borrow.items():
            self._borrow(kind, amount, request.on or self.periods.start)
        for path in request.sheets:
            days = [line.placed for line in self.lines]
            self._record(
                read_sheet(path, self.file.case, self.periods, request.on, days, self.notes)
            )
        for name, day in request.late.items():
            self._late(name, day, request.on)
        for name, units in request.short.items():
            self._short(name, units, request.on)
        for name in request.cancel:
            self._short(name, 0.0, request.on)
        if request.borrow and not request.sheets:
            self._finance_again()

    def save(self) -> None:
        """Write what has changed. If the owner has edited the file, the case follows that too."""
        old, case = self.file.case, self._case()
        if moved := changes_in_words(old, figures_of(old), figures_of(case)):
            self.said.append(f"In {self.file.origin}, this moves {moved}.")
        with together() as batch:
            if self.lines != self.before and self.lines:
                write_placed(self.lines, self.path)
            elif self.lines != self.before:
                batch.remove(self.path)
            if case != old:
                write_text(Path(self.file.origin), updated_text(self.file, case))

    def _case(self) -> Case:
        """Return the case with the figures that the lines now lead to."""
        old, lines = self.file.case, self.lines
        if not (lines or self._books.placed):
            return old
        balances = Balances(old, self.periods, postings_of(self.before, old, self.periods))
        balances.follow(postings_of(lines, old, self.periods))
        tables = case_tables(old)
        balances.put_into(tables, old.cash.receipt_delay)
        try:
            case = Case(**tables)
        except InputError as error:
            raise InputError(f"{self.file.origin}, with {self.path.name}: {error}") from None
        placed = max((line.placed for line in lines), default=None)
        memory = balances.memory(case, rolling=bool(placed))
        self._expected.keep({line.placed for line in lines})
        books = self._books.model_copy(
            update={"placed": placed, "balances": memory, "plans": self._expected.plans}
        )
        return case.model_copy(update={"books": books if old.books or placed else None})

    def _record(self, sheet: OrderSheet) -> None:
        before, start = self.lines, self.periods.start
        self.lines = orders.with_sheet(before, sheet, self.file.case)
        if self.lines == before:
            self.said.append(
                f"{sheet.name} is recorded already, as the order of {sheet.date}. Nothing is added."
            )
            return
        self.recorded.append(sheet.date)
        gone = [
            x for x in before if x.kind == GOODS and x.placed == sheet.date and x not in self.lines
        ]
        if gone:
            self.said.append(
                f"{sheet.name} replaces what was recorded for {sheet.date}: "
                f"{first_few(list(map(orders.described, gone)))}."
            )
        if sheet.date == start:
            advised: dict[Any, float] = sheet.advice.whole_order.decisions if sheet.advice else {}
            self.lines = orders.with_financing(
                self.lines, self._case(), self.periods, advised, sheet.name
            )
            self._check_cash()
        elif sheet.date < start:
            self.notes.append(
                f"{sheet.name} is the order of {sheet.date}, and the case has moved on to {start}. "
                "A stock or cash figure that dates from after that order is taken to hold it "
                "already. If you meant today's order, run `sppy-cash solve` again first."
            )
        self._expected.begin(sheet)

    def _finance_again(self) -> None:
        """Let the credit that was recorded with today's order follow what the owner has named."""
        today = [x for x in self.lines if x.placed == self.periods.start and x.sheet]
        if today:
            keys = {"term_loan": "term_loan", "cash_advance": "advance"}
            advised = {keys[x.kind]: x.amount for x in today if x.kind in keys}
            self.lines = orders.with_financing(
                self.lines, self._case(), self.periods, advised, today[0].sheet
            )
            self._check_cash()

    def _check_cash(self) -> None:
        day = self.periods.start
        raised = sum(x.amount for x in self.lines if x.placed == day and x.kind in FINANCING[1:])
        lacking = orders.paid_on(self.lines, day) - raised - self._case().cash.initial
        if lacking >= 0.02:
            self.notes.append(
                f"The order takes {lacking:,.2f} more than the case's cash and borrowing cover. If "
                "you have more cash than it knows, give that at the next update with --set "
                "cash.initial=..."
            )

    def _undo(self, on: datetime.date | None) -> None:
        days = sorted({line.placed for line in self.lines})
        if not days:
            raise InputError(f"{self.file.origin}: has no placed order to undo. Place one first.")
        if (day := on or days[-1]) not in days:
            known = ", ".join(map(str, days[-6:]))
            raise InputError(f"{self.path}: has no order of {on}. Give --on one of {known}.")
        own = [line for line in self.lines if line.placed == day]
        # Money that the owner has said was borrowed stays, until it is all that is left.
        own = [line for line in own if line.sheet or line.kind not in FINANCING] or own
        self.lines = [line for line in self.lines if line.placed != day or line not in own]
        goods = [orders.described(line) for line in own if line.kind == GOODS]
        money = [f"{x.amount:,.2f} of {x.kind}" for x in own if x.kind in FINANCING and x.amount]
        self.said.append(f"Took back the order of {day}: {first_few(money + goods) or 'nothing'}.")

    def _borrow(self, kind: str, amount: float, day: datetime.date) -> None:
        if kind not in FINANCING:
            raise InputError(f"--borrow {kind}: is no way to borrow. {suggestion(kind, FINANCING)}")
        if getattr(self.file.case, kind) is None:
            raise InputError(
                f"--borrow {kind}: {self.file.origin} has no [{kind}]. Add its terms there first."
            )
        self.lines = [x for x in self.lines if (x.placed, x.kind) != (day, kind)]
        case = self._case()
        least, most = orders.borrowing_range(kind, self.lines, case, self.periods.start)
        if not least - 0.005 <= amount <= most + 0.005:
            against = " and the payouts to come allow" if kind == "loan" else " allows"
            raise InputError(
                f"--borrow {kind}={quantity(amount)}: the limit in {self.file.origin}{against} "
                f"from {least:z,.2f} to {most:,.2f}. Give such an amount, or mend the case."
            )
        amount = min(max(amount, least), most)
        self.lines = [*self.lines, orders.borrowing(kind, amount, case, self.periods.starting(day))]

    def _late(self, name: str, day: datetime.date, on: datetime.date | None) -> None:
        chosen = orders.lines_of(name, self.lines, self.file.case, self.periods, on)
        if day < chosen[0].placed:
            raise InputError(
                f"--late {name}={day}: that is before the order of {chosen[0].placed}. Give the "
                "day on which the goods arrive."
            )
        self.lines = orders.marked(
            self.lines, chosen, lambda x: replace(x, arrives=None if day == x.due else day)
        )
        self._tell(chosen, f"now due on {day}", f"its delivery was moved to {day}")

    def _short(self, name: str, units: float, on: datetime.date | None) -> None:
        chosen = orders.lines_of(name, self.lines, self.file.case, self.periods, on)
        if units and len(chosen) > 1:
            raise InputError(
                f"--short {name}: has {counted(len(chosen), 'line')} in that order. Name one "
                f"product, or fill in `delivered` in {self.path}."
            )
        if units > chosen[0].units:
            raise InputError(
                f"--short {name}={quantity(units)}: only {quantity(chosen[0].units)} were ordered. "
                f"Give the units that came, or change `units` in {self.path}."
            )
        self.lines = orders.marked(
            self.lines, chosen, lambda x: replace(x, delivered=None if units == x.units else units)
        )
        if units:
            delivery = f"{quantity(units)} of {quantity(chosen[0].units)}"
            self._tell(chosen, f"delivered with {quantity(units)}", f"its delivery was {delivery}")
        else:
            self._tell(chosen, "cancelled", "an order of it was cancelled")

    def _tell(self, chosen: Sequence[Line], mark: str, event: str) -> None:
        lines = first_few(list(map(orders.described, chosen)))
        self.said.append(f"Marked as {mark}, in the order of {chosen[0].placed}: {lines}.")
        self._expected.note({line.product: event for line in chosen})
