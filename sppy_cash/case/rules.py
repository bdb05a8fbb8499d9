"""The business rules that a case uses, told by its keys. A new key is a new rule by default."""

from typing import Any

from sppy_cash.case.schema import Case

_NO_RULES: dict[str, Any] = {
    **dict.fromkeys(("format", "name", "currency", "history", "assumed", "demand", "tree"), True),
    "products": {"__all__": {"name", "label", "code"}},
}


def rule_tables(case: Case) -> dict[str, Any]:
    """Return the case's tables without its words, its demand, and the keys at their defaults."""
    return case.model_dump(mode="json", exclude=_NO_RULES, exclude_defaults=True)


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
