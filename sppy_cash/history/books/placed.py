"""The file of placed orders: a CSV table beside the case, with a row for each line of an order."""

import datetime
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from sppy_cash.case.fields import MAX_PERIODS
from sppy_cash.case.schema import Case
from sppy_cash.errors import InputError
from sppy_cash.files import check_format
from sppy_cash.history.books.cells import Cells, product_finder
from sppy_cash.history.books.days import Periods
from sppy_cash.tables import write_csv

FORMAT = 1
GOODS, ORDER_COST, NOTHING = "goods", "order_cost", "nothing"
FINANCING = ("loan", "credit_line", "term_loan", "cash_advance")

COLUMNS = (
    *("placed", "kind", "product", "name", "supplier", "units", "unit_cost", "deposit"),
    *("rest_due", "due", "status", "arrives", "delivered", "amount", "rate", "term", "sheet"),
    "format",
)
_TEXTS = ("product", "name", "supplier", "sheet")
_DATES = ("placed", "due", "arrives", "rest_due")
_NUMBERS = ("units", "unit_cost", "deposit", "delivered", "amount", "rate", "term")
# The columns that a row of each kind must fill.
_NEEDED = {
    GOODS: ("product", "units", "unit_cost", "deposit", "due"),
    ORDER_COST: ("amount",),
    NOTHING: (),
    "loan": ("amount", "rate", "rest_due"),
    "credit_line": ("amount",),
    "term_loan": ("amount", "rate", "term"),
    "cash_advance": ("amount", "rate"),
}


@dataclass(frozen=True)
class Line:
    """Goods that were ordered, a supplier's charge for the order, or money that was borrowed."""

    placed: datetime.date
    kind: str
    product: str = ""
    name: str = ""
    supplier: str = ""
    units: float = 0.0
    unit_cost: float = 0.0
    deposit: float = 1.0  # the share that is paid with the order
    rest_due: datetime.date | None = None  # the day that pays the rest, or repays a loan
    due: datetime.date | None = None  # the day for which the goods were promised
    arrives: datetime.date | None = None  # if that is another day
    delivered: float | None = None  # if that is not `units`; 0 for a cancelled line
    amount: float = 0.0
    # A term loan's interest for a period. A loan's or an advance's whole cost, as a share.
    rate: float = 0.0
    term: int = 1
    sheet: str = ""  # the file that it came from; none for money that the owner named
    others: Mapping[str, str] = field(default_factory=dict, compare=False)  # the owner's columns

    @property
    def arrival(self) -> datetime.date:
        return self.arrives or self.due or self.placed

    @property
    def received(self) -> float:
        return self.units if self.delivered is None else self.delivered

    @property
    def paid_with_order(self) -> float:
        """The deposit, less what a supplier refunds of it for goods that never come."""
        return min(self.deposit * self.units, self.received) * self.unit_cost

    @property
    def rest(self) -> float:
        return self.received * self.unit_cost - self.paid_with_order

    @property
    def status(self) -> str:
        if self.delivered == 0:
            return "cancelled"
        marks = {
            "late": self.arrival > (self.due or self.arrival),
            "short": self.received < self.units,
        }
        return " and ".join(mark for mark, holds in marks.items() if holds)


def placed_path(case_file: str | os.PathLike[str]) -> Path:
    """Return where the orders of a case are kept: `shop.placed.csv` beside `shop.toml`."""
    real = Path(os.path.realpath(case_file)) if Path(case_file).is_symlink() else Path(case_file)
    return real.with_name(f"{real.name.removesuffix('.toml')}.placed.csv")


def read_placed(case_file: str, case: Case, periods: Periods, notes: list[str]) -> list[Line]:
    """Return the lines that were placed for a case, which are none if it never had an order."""
    path, latest = placed_path(case_file), case.books and case.books.placed
    if not os.path.lexists(path):
        if latest:
            raise InputError(
                f"{path}: is missing, and {case_file} counts on the orders in it, the latest of "
                f"{latest}. Put it back. To go on without it, delete the [books] tables at the end "
                "of the case, and check its stock, open orders, bills and cash."
            )
        return []
    cells = Cells(path, notes)
    cure = "If `sppy-cash place` did not write this file, move it away. Else put the column back."
    cells.need("format", "placed", "kind", cure=cure)
    cells.drop_total("kind")
    for version in set(cells.numbers(["format"])["format"]) - {None}:
        check_format(path, int(version) if version and version % 1 == 0 else version, FORMAT)
    known = [day for day in (latest, periods.start) if day]
    columns: dict[str, list[Any]] = {key: cells.texts(key) for key in ("kind", "status", *_TEXTS)}
    columns |= cells.numbers(_NUMBERS) | cells.dates(_DATES, known, periods)
    others = {c.name: cells.texts(key) for key, c in cells.columns.items() if key not in COLUMNS}
    name_of, lines = product_finder(case), []
    for row in cells.rows.tolist():
        given = {key: own[row] for key, own in columns.items() if own[row] not in (None, "")}
        if "product" in given:
            found = name_of(given["product"]) or name_of(given.get("name", ""))
            given["product"] = found or given["product"]
        try:
            lines.append(_line(given, {key: own[row] for key, own in others.items() if own[row]}))
        except ValueError as error:
            raise cells.refuse(row, str(error)) from None
    return lines


def _line(given: dict[str, Any], others: dict[str, str]) -> Line:
    """Return the line of a row's filled cells. Raise a ValueError that has the cure."""
    kind, status = given.pop("kind", "").lower(), given.pop("status", "").lower()
    if kind not in _NEEDED:
        raise ValueError(f"its kind is {kind!r}. Write one of {', '.join(_NEEDED)}.")
    for key in ("placed", *_NEEDED[kind], *(["rest_due"] if given.get("deposit", 1) < 1 else [])):
        if key not in given:
            raise ValueError(f"`{key}` is blank. Fill it in, or delete the row.")
    for key in _NUMBERS:
        if given.get(key, 0) < 0 and (kind, key) != ("credit_line", "amount"):
            raise ValueError(f"`{key}` is below 0. Write 0 or more.")
    if given.get("deposit", 0) > 1:
        raise ValueError("`deposit` is a share of the bill. Write 30% as 0.3.")
    if not 1 <= given.get("term", 1) <= 10 * MAX_PERIODS or given.get("term", 1) % 1:
        raise ValueError("`term` must be a whole number of periods, from 1.")
    for key in _DATES:
        if given.get(key, given["placed"]) < given["placed"]:
            raise ValueError(f"`{key}` is before the order was placed. Mend one of the dates.")
    marks = set(status.replace("canceled", "cancelled").replace(",", " ").split()) - {"and"}
    if marks - {"late", "short", "cancelled"} or (marks and kind != GOODS):
        raise ValueError(f"its status is {status!r}. Goods may be late, short or cancelled.")
    given |= {"delivered": 0.0} if "cancelled" in marks else {}
    given["term"] = int(given.get("term", 1))
    line = Line(kind=kind, others=others, **given)
    if "late" in marks and line.received and "late" not in line.status:
        raise ValueError(
            "it is marked late. Put its new date under `arrives`, or clear its status."
        )
    if "short" in marks and line.received >= line.units:
        raise ValueError(
            "it is marked short. Put what came under `delivered`, or clear its status."
        )
    return line


def write_placed(lines: Sequence[Line], path: Path) -> None:
    own_columns = dict.fromkeys(key for line in lines for key in line.others)
    rows = [_row(line) for line in sorted(lines, key=lambda line: line.placed)]
    table = pd.DataFrame(rows, columns=[*COLUMNS, *own_columns], dtype=object)
    write_csv(table, path, for_excel=True, codes=_TEXTS)


def _row(line: Line) -> dict[str, Any]:
    keys = ["placed", "kind", *_TEXTS, *_NEEDED[line.kind]]
    if line.kind == GOODS:
        keys += ["rest_due", "status", "arrives", *(["delivered"] if line.delivered else [])]
    cells = {key: getattr(line, key) for key in keys}
    # As text, whole units stay whole. Only an amount may be below 0, and must stay a number.
    figures = {k: f"{x:.15g}" for k, x in cells.items() if k in _NUMBERS and k != "amount"}
    return {**line.others, **cells, **figures, "format": FORMAT}
