"""A fitted case as TOML that a person can read and edit."""

from collections.abc import Sequence
from typing import Any

from sppy_cash.case.schema import Case
from sppy_cash.history.owner.money import rule_of
from sppy_cash.history.toml_text import comment, entries, toml_value

_HINTS = {
    "cash.initial": "cash in hand at the start",
    "cash.overhead": "per period",
    "cash.receipt_delay": "periods until a sale is paid out",
    "cash.discount_rate": "per period",
    "cash.fee": "the platform's share of the price",
    "loan.limit": "for all periods together",
    "loan.rate": "per period",
    "credit_line.rate": "per period",
    "term_loan.rate": "per period",
    "conventions.reserve_overhead": "keep each period's overhead back when ordering",
    "history.start": "the first day of period 1",
    "history.since": "the first day of the sales",
}
_ABOUT = {
    "history": "How the sales were read. `fit --update` reads new ones in the same way.",
    "assumed": "What `fit` guessed. A figure counts as your own once it differs from the one here.",
}
# Written even at their defaults, since most shops have to change them.
_ALWAYS = ("overhead", "discount_rate", "fee", "stock", "lead_time", "deposit", "pay_after")


def outside_demand(case: Case) -> dict[str, Any]:
    """Return all tables but the demand, less the seldom needed keys that are at their default."""
    every = case.model_dump(exclude_none=True, exclude={"demand"})
    chosen = case.model_dump(exclude_defaults=True, exclude={"demand"})

    def shown(table: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
        kept = {key: value for key, value in table.items() if key in own or key in _ALWAYS}
        return {key: list(v) if isinstance(v, tuple) else v for key, v in kept.items()}

    tables = {"format": case.format, "name": case.name}
    tables |= {"currency": case.currency} if case.currency else {}
    for name, own in chosen.items():
        if isinstance(own, dict):
            tables[name] = shown(every[name], own)
        elif isinstance(own, tuple):
            tables[name] = list(map(shown, every[name], own))
    return tables


def assumed_remarks(case: Case) -> dict[str, str]:
    return {key: f"ASSUMED: {rule_of(key)}" for key in case.assumed}


def case_text(case: Case, preface: Sequence[str], demand: Sequence[str]) -> str:
    """Return the case file's text. `preface` heads it, and `demand` holds that table's lines."""
    tables, remarks = outside_demand(case), _HINTS | assumed_remarks(case)
    if case.loan and case.loan.renews and "loan.limit" not in case.assumed:
        remarks["loan.limit"] = "for the loans that are open at one time"
    lines = [line for paragraph in preface for line in comment(paragraph)]
    first = [key for key in ("format", "name", "currency") if key in tables]
    lines += ["", *(f"{key} = {toml_value(tables.pop(key))}" for key in first)]
    last = {name: tables.pop(name, {}) for name in ("tree", "conventions", *_ABOUT)}
    for name, table in sorted(tables.items(), key=lambda item: isinstance(item[1], list)):
        if isinstance(table, dict):
            lines += ["", f"[{name}]", *entries(name, table, remarks)]
        for row in table if isinstance(table, list) else []:
            lines += ["", f"[[{name}]]", *entries(f"{name}.{row['name']}", row, remarks)]
    lines += ["", *demand, "", "[tree]", *entries("tree", last.pop("tree"), remarks)]
    if case.tree.scenarios is None:
        lines.append("# scenarios = 200 # a smaller tree solves faster")
    for name, table in last.items():
        if table:
            about = comment(_ABOUT[name]) if name in _ABOUT else []
            lines += ["", f"[{name}]", *about, *entries(name, table, remarks)]
    return "\n".join(lines) + "\n"
