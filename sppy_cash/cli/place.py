"""`sppy-cash place`: record what was ordered and borrowed, and what became of it."""

import datetime
import math
import shlex
from argparse import Namespace
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import TypeVar

from sppy_cash import ranks
from sppy_cash.cli.screen import money, say, say_json, say_table
from sppy_cash.errors import InputError
from sppy_cash.history.books.placed import COLUMNS, FINANCING, FORMAT, GOODS, Line
from sppy_cash.history.books.placing import Receipt, Request, place
from sppy_cash.words import counted, quantity

T = TypeVar("T")
_MOST_SHOWN = 60
_BORROWED = {
    "loan": "Borrowed against sales",
    "credit_line": "Drawn on the credit line",
    "term_loan": "Taken as a term loan",
    "cash_advance": "Taken as a cash advance",
}


def run(args: Namespace) -> None:
    request = _request(args)
    receipt = ranks.current().once(lambda: place(args.case, request))
    if args.json:
        keys = [key for key in COLUMNS if key != "format"]
        lines = [{key: getattr(line, key) for key in keys} for line in receipt.lines]
        say_json(
            {"format": FORMAT, "file": str(receipt.path), "said": receipt.said, "lines": lines}
        )
        return
    for day in dict.fromkeys(receipt.recorded):
        _show_order(receipt, day)
    for line in receipt.borrowed:
        what = "Repaid on the credit line" if line.amount < 0 else _BORROWED[line.kind]
        cure = (
            f" If you did otherwise, say so with --borrow {line.kind}=AMOUNT." if line.sheet else ""
        )
        say(f"{what}: {money(abs(line.amount))}, recorded for {line.placed}.{cure}")
    for sentence in receipt.said:
        say(sentence)
    if request == Request():
        _show_open(receipt)
    elif receipt.recorded:
        say(f"With the next sales: sppy-cash fit SALES --update {shlex.quote(args.case)}")


def _request(args: Namespace) -> Request:
    on = args.on and _parsed("--on", args.on, datetime.date.fromisoformat, "2025-03-31")
    request = Request(
        sheets=tuple(args.sheets),
        on=on,
        undo=args.undo,
        late=_pairs("--late", args.late, datetime.date.fromisoformat, "mug=2025-03-31"),
        short=_pairs("--short", args.short, _units, "mug=20"),
        cancel=tuple(args.cancel),
        borrow=_pairs("--borrow", args.borrow, _number, "loan=500"),
    )
    if request.undo and request != Request(on=on, undo=True):
        raise InputError("--undo: takes back one day's whole order. Give it alone, or with --on.")
    if on and request == Request(on=on):
        raise InputError("--on: only says which order is meant. Add a sheet, a mark or --undo.")
    return request


def _number(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError
    return number


def _units(text: str) -> float:
    if (units := _number(text)) < 0:
        raise ValueError
    return units


def _pairs(
    flag: str, given: Sequence[str], parse: Callable[[str], T], example: str
) -> dict[str, T]:
    def pair(text: str) -> tuple[str, T]:
        name, _, value = text.rpartition("=")
        return name.strip(), parse(value.strip() if name.strip() else "")

    return dict(_parsed(flag, text, pair, example) for text in given)


def _parsed(flag: str, text: str, parse: Callable[[str], T], example: str) -> T:
    try:
        return parse(text)
    except ValueError:
        raise InputError(f"{flag} {text}: write it like {flag} {example}.") from None


def _show_order(receipt: Receipt, day: datetime.date) -> None:
    own = [line for line in receipt.lines if line.placed == day]
    bought = sorted(
        (x for x in own if x.kind not in FINANCING and (x.units or x.amount)), key=_supplier
    )
    rows = []
    for supplier, found in groupby(bought, key=_supplier):
        lines = list(found)
        goods = [line for line in lines if line.kind == GOODS]
        paid = sum(x.paid_with_order if x.kind == GOODS else x.amount for x in lines)
        rest_due = max((x.rest_due for x in goods if x.rest_due), default=None)
        later = f"{money(sum(x.rest for x in goods))} on {rest_due}" if rest_due else ""
        arrival = str(max((line.arrival for line in goods), default=""))
        rows.append(
            [supplier or "no supplier", counted(len(goods), "line"), money(paid), later, arrival]
        )
    say(f"Recorded for {day} in {receipt.path}{':' if rows else ', with nothing ordered.'}")
    if rows:
        say_table(["supplier", "", "paid now", "to pay", "all here by"], rows)


def _supplier(line: Line) -> str:
    return line.supplier


def _show_open(receipt: Receipt) -> None:
    coming = [
        x for x in receipt.lines if x.kind == GOODS and x.received and x.arrival >= receipt.start
    ]
    if not coming:
        say(f"No placed order is on its way on {receipt.start}.")
        return
    coming.sort(key=lambda line: (line.arrival, line.supplier))
    rows = [
        [
            x.product,
            x.name[:40],
            x.supplier,
            x.status,
            str(x.placed),
            str(x.arrival),
            quantity(x.received),
        ]
        for x in coming[:_MOST_SHOWN]
    ]
    say(f"On its way on {receipt.start}:")
    say_table(["product", "", "supplier", "", "placed", "arrives", "units"], rows, left=6)
    if len(coming) > _MOST_SHOWN:
        say(f"  and {len(coming) - _MOST_SHOWN:,} more lines, in {receipt.path}")
