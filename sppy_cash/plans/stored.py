"""A plan as a folder of files."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import MappingProxyType
from typing import Any

from sppy_cash import ranks
from sppy_cash.case.schema import Case
from sppy_cash.errors import InputError
from sppy_cash.files import check_format, check_writable, read_bytes, write_text
from sppy_cash.plans.plan import FIGURES, FORMAT, Plan, Tables
from sppy_cash.plans.policy import read_policy, write_policy
from sppy_cash.solvers.controls import Progress
from sppy_cash.tables import read_csv, write_csv

_MOST_BYTES = 64 * 2**20
_RESULT, _ORDERS, _CASH, _LOG, _POLICY = _FILES = (
    "result.json",
    "orders.csv",
    "cash.csv",
    "log.csv",
    "policy.npz",
)


def write_plan(plan: Plan, folder: Path, extra: Mapping[str, Any] = MappingProxyType({})) -> None:
    ranks.current().once(lambda: _write(plan, folder, extra))


def _write(plan: Plan, folder: Path, extra: Mapping[str, Any]) -> None:
    tables = {_LOG: plan.log}
    if plan._make_tables:
        tables[_ORDERS], tables[_CASH] = plan._tables
    for name in _FILES:
        check_writable(folder / name)
    # The result goes first and comes back last, so it never stands beside another run's files.
    (folder / _RESULT).unlink(missing_ok=True)
    for name in _FILES:
        if name in tables:
            write_csv(tables[name], folder / name)
        elif name == _POLICY and plan.policy:
            write_policy(plan.policy, folder / name)
        else:
            (folder / name).unlink(missing_ok=True)
    result = {**plan.to_dict(), **extra, "case": plan.case.model_dump(exclude_none=True)}
    write_text(folder / _RESULT, json.dumps(result, indent=2, ensure_ascii=False) + "\n")


def load_plan(folder: str | os.PathLike[str]) -> Plan:
    """Read a plan that `Plan.save` or `solve --out` wrote, with its policy if it has one."""
    folder = Path(folder)
    with _reading(folder / _RESULT) as path:
        result = json.loads(read_bytes(path, _MOST_BYTES))
        check_format(path, result["format"], FORMAT)
        figures = {name: result[name] for name in FIGURES}
        figures["first_orders"] = MappingProxyType(figures["first_orders"])
        figures["ci95"] = figures["ci95"] and tuple(figures["ci95"])
        case = Case(**result["case"])
    with _reading(folder / _LOG) as path:
        log = read_csv(path, {})
        rows = log.astype(object).where(log.notna(), None).to_dict("records")
        lines = tuple(Progress(**row) for row in rows)

    def tables() -> Tables:
        with _reading(folder / _ORDERS) as path:
            orders = read_csv(path, {"parent": "Int64", "product": "str"})
        with _reading(folder / _CASH) as path:
            return orders, read_csv(path, {"parent": "Int64"})

    return Plan(
        **figures,
        case=case,
        policy=read_policy(folder / _POLICY) if (folder / _POLICY).exists() else None,
        _log=lines,
        _make_tables=tables if (folder / _ORDERS).exists() else None,
    )


@contextmanager
def _reading(path: Path) -> Iterator[Path]:
    try:
        yield path
    except (OSError, ValueError, LookupError, TypeError, RecursionError) as error:
        raise InputError(
            f"{path}: is damaged, or not from sppy-cash ({error}). Make it again with solve --out."
        ) from None
