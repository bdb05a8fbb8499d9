"""The business rules that a case uses, told by its keys. A new key is a new rule by default."""

from typing import Any

from sppy_cash.case.fields import MAX_PERIODS
from sppy_cash.case.record import closures, one_offs_by_period
from sppy_cash.case.schema import Case

_NO_RULES: dict[str, Any] = {
    **dict.fromkeys(("format", "name", "currency", "history", "assumed", "books"), True),
    **dict.fromkeys(("demand", "tree"), True),
    "products": {"__all__": {"name", "label", "code"}},
}


def rule_tables(case: Case) -> dict[str, Any]:
    """Return the case's tables without its words, its demand, and the keys at their defaults."""
    tables = case.model_dump(mode="json", exclude=_NO_RULES, exclude_defaults=True)
    # What a date means depends on the calendar, so it stands as its periods.
    if case.cash.one_off:
        periods = enumerate(one_offs_by_period(case, 2 * MAX_PERIODS), 1)
        tables["cash"]["one_off"] = [[t, each.amount] for t, due in periods for each in due]
    if any(supplier.closed for supplier in case.suppliers):
        for row, closed in zip(tables["suppliers"], closures(case, 2 * MAX_PERIODS).T, strict=True):
            row |= {"closed": (closed.nonzero()[0] + 1).tolist()} if "closed" in row else {}
    return tables


def rules_in_use(case: Case) -> list[str]:
    """Return the keys of those tables, as in `products.pack`."""
    keys: dict[str, None] = {}
    for name, table in rule_tables(case).items():
        if name == "constraints" or not isinstance(table, list | dict):
            keys[name] = None
            continue
        for row in table if isinstance(table, list) else [table]:
            keys |= dict.fromkeys(f"{name}.{key}" for key in row)
    return list(keys)
