"""A fitted case as TOML that a person can read and edit."""

from collections.abc import Mapping, Sequence

from sppy_cash.case.schema import Case
from sppy_cash.history.toml_text import comment, entries, toml_value

_HINTS = {
    "cash.initial": "cash in hand at the start",
    "cash.overhead": "per period",
    "cash.receipt_delay": "periods until a sale is paid out",
    "cash.discount_rate": "per period",
    "loan.limit": "for all periods together",
    "loan.rate": "per period",
    "conventions.reserve_overhead": "keep each period's overhead back when ordering",
}
_TREE_HINTS = {
    "scenarios": "# scenarios = 200 # a smaller tree solves faster",
    "branches": "# branches = 20 # slower, but the plan's value is less optimistic",
}


def case_text(
    case: Case, preface: Sequence[str], demand: Sequence[str], assumed: Mapping[str, str]
) -> str:
    """`preface` heads the file, and `demand` holds the lines of that table."""
    tables = case.model_dump(mode="json", exclude_none=True, exclude={"demand"})
    chosen = case.model_dump(mode="json", exclude_defaults=True, exclude={"demand"})
    remarks = _HINTS | {key: f"ASSUMED: {reason}" for key, reason in assumed.items()}
    lines = [line for paragraph in preface for line in comment(paragraph)]
    lines += ["", f"format = {case.format}", f"name = {toml_value(case.name)}"]
    for name in ("cash", "loan"):
        if name in tables:
            lines += ["", f"[{name}]", *entries(name, tables[name], remarks)]
    for product in tables["products"]:
        lines += ["", "[[products]]", *entries(f"products.{product['name']}", product, remarks)]
    lines += ["", *demand, "", "[tree]", *entries("tree", chosen.get("tree", {}), remarks)]
    lines += [hint for key, hint in _TREE_HINTS.items() if getattr(case.tree, key) is None]
    if "conventions" in chosen:
        lines += ["", "[conventions]", *entries("conventions", chosen["conventions"], remarks)]
    return "\n".join(lines) + "\n"
