"""A fitted case as TOML that a person can read and edit."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import tomlkit

from sppy_cash.case.schema import Case
from sppy_cash.history.cells import text

_WIDTH = 100
_HINTS = {
    "cash.initial": "cash in hand at the start",
    "cash.overhead": "per period",
    "cash.receipt_delay": "periods until a sale is paid out",
    "cash.discount_rate": "per period",
    "loan.limit": "for all periods together",
    "loan.rate": "per period",
    "demand.periods": "how many periods to plan",
    "conventions.reserve_overhead": "keep each period's overhead back when ordering",
}
_TREE_HINTS = {
    "scenarios": "# scenarios = 200 # a smaller tree solves faster",
    "branches": "# branches = 20 # slower, but the plan's value is less optimistic",
}


def case_text(case: Case, preface: Sequence[str], calendar: str, remarks: Mapping[str, str]) -> str:
    """`preface` heads the file, `calendar` the pattern, and `remarks` follow the keys they name."""
    tables = case.model_dump(mode="json", exclude_none=True)
    chosen = case.model_dump(mode="json", exclude_defaults=True)
    remarks = _HINTS | dict(remarks)

    def entries(path: str, table: Mapping[str, Any]) -> Iterator[str]:
        for key, value in table.items():
            remark = remarks.get(f"{path}.{key}")
            if value != []:
                yield f"{_key(key)} = {_value(value)}" + (f" # {text(remark)}" if remark else "")

    lines = [line for paragraph in preface for line in _comment(paragraph)]
    lines += ["", f"format = {case.format}", f"name = {_value(case.name)}"]
    for name in ("cash", "loan"):
        if name in tables:
            lines += ["", f"[{name}]", *entries(name, tables[name])]
    for product in tables["products"]:
        lines += ["", "[[products]]", *entries(f"products.{product['name']}", product)]
    regimes = tables["demand"].pop("regimes")
    lines += ["", "[demand]", *_comment(calendar), *entries("demand", tables["demand"])]
    for name, regime in regimes.items():
        path, heading = f"demand.regimes.{name}", f"demand.regimes.{_key(name)}"
        products = regime.pop("products", None)
        if products:
            lines += ["", "# Units a period: a log-normal, or the periods that were observed."]
            lines += [f"[{heading}.products]", *entries(f"{path}.products", products)]
        if regime:
            lines += ["", f"[{heading}]"]
            if "correlation" in regime:
                lines += ["# Between the products' normal scores, in the order of [[products]]."]
            lines += entries(path, regime)
    lines += ["", "[tree]", *entries("tree", chosen.get("tree", {}))]
    lines += [hint for key, hint in _TREE_HINTS.items() if getattr(case.tree, key) is None]
    if "conventions" in chosen:
        lines += ["", "[conventions]", *entries("conventions", chosen["conventions"])]
    return "\n".join(lines) + "\n"


def _comment(paragraph: str) -> list[str]:
    indent = "#   " if paragraph.startswith("- ") else "# "
    wrapped = textwrap.wrap(
        text(paragraph),
        _WIDTH,
        initial_indent="# ",
        subsequent_indent=indent,
        break_on_hyphens=False,
    )
    return wrapped or ["#"]


def _key(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else _value(name)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(k)} = {_value(v)}" for k, v in value.items()) + " }"
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else repr(value)
    if not isinstance(value, list):
        return tomlkit.item(value).as_string()
    if isinstance(value[0], list):
        width = max(len(_value(number)) for row in value for number in row)
        rows = [", ".join(_value(number).rjust(width) for number in row) for row in value]
        return "[\n" + "".join(f"    [{row}],\n" for row in rows) + "]"
    items = [_value(item) for item in value]
    if len(", ".join(items)) < _WIDTH - 40:
        return f"[{', '.join(items)}]"
    each = max(1, (_WIDTH - 4) // (max(map(len, items)) + 2))
    rows = [", ".join(items[start : start + each]) for start in range(0, len(items), each)]
    return "[\n" + "".join(f"    {row},\n" for row in rows) + "]"
