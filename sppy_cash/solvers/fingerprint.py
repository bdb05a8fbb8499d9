"""What tells one problem from another, so that a checkpoint resumes only its own."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from sppy_cash.case.rules import rule_tables
from sppy_cash.model.problem import Problem
from sppy_cash.trees.tree import ListedTree

_FIRST_FORMAT_KEYS = {
    "cash": {"initial", "overhead", "receipt_delay", "discount_rate", "receivables"},
    "loan": {"limit", "rate"},
    "products": {"price", "cost", "stock"},
    "conventions": {"principal_twice", "orders_see_demand", "reserve_overhead"},
}


def fingerprint(problem: Problem) -> str:
    """Hash the problem. Keys at their defaults are left out, so a new key keeps old hashes."""
    rules = rule_tables(problem.shop.case)
    rules["cash"]["overhead"] = problem.shop.overheads
    rules["transitions"] = problem.shop.case.demand.transitions
    return _digest([problem.opening, *_setting(problem)], json.dumps(rules, sort_keys=True))


def first_format_fingerprint(problem: Problem) -> str:
    """Hash the problem as format 1 did. Return "" for a rule that format 1 could not know."""
    for name, table in rule_tables(problem.shop.case).items():
        rows = table if isinstance(table, list) else [table]
        if name not in _FIRST_FORMAT_KEYS or set().union(*rows) - _FIRST_FORMAT_KEYS[name]:
            return ""
    shop, start = problem.shop, problem.shop.position(problem.opening)
    opening = [start.cash, shop.loan_limit, *start.stock, *start.due]
    parts = [shop.price, shop.cost, shop.overheads, shop.discount, shop.repayment, opening]
    return _digest([*parts, shop.case.conventions.reserve_overhead, *_setting(problem)])


def _setting(problem: Problem) -> Iterator[Any]:
    yield from (problem.start, *problem.pinned.values())
    for period in problem.tree.marginals:
        yield from (period.probability, period.demand)
    if isinstance(problem.tree, ListedTree):
        yield from (level.parent for level in problem.tree.levels)


def _digest(parts: Iterable[Any], text: str = "") -> str:
    digest = hashlib.sha256(text.encode())
    for part in parts:
        # Twelve digits: the last bits of a power or a sum differ between machines.
        mantissa, exponent = np.frexp(np.asarray(part, "<f8") * np.pi + 0.0)
        digest.update(np.ldexp(mantissa.round(12), exponent).tobytes())
    return digest.hexdigest()
