"""Reading a plan's folder, and finding any damage in it."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import MISSING, Field, fields, replace
from functools import cache, partial
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, create_model

from sppy_cash.case.demand import FILE_KEYS
from sppy_cash.case.demand_files import DemandFile
from sppy_cash.case.schema import Case
from sppy_cash.demand.branches import as_first_released
from sppy_cash.errors import InputError
from sppy_cash.files import check_format, read_bytes
from sppy_cash.model.shop import Shop
from sppy_cash.plans.consistency import check_consistency
from sppy_cash.plans.folder import (
    CASH,
    DEMAND,
    LOG,
    ORDERS,
    PARTS,
    POLICY,
    RESULT,
    checksum,
    damaged,
)
from sppy_cash.plans.node_tables import Tables
from sppy_cash.plans.plan import FIGURES, FORMAT, Plan
from sppy_cash.plans.policy import read_policy
from sppy_cash.solvers.registry import TITLES
from sppy_cash.solvers.run import Progress
from sppy_cash.tables import read_csv

_MOST_BYTES = 64 * 2**20


def load_plan(folder: str | os.PathLike[str]) -> Plan:
    """Read a plan that `Plan.save` or `solve --out` wrote, with its policy if it has one.

    Raises `InputError`, naming the file, if one is missing, cut short or edited.
    """
    folder = Path(folder)
    with _reading(folder / RESULT) as path:
        result = json.loads(read_bytes(path, _MOST_BYTES))
        if not isinstance(result, dict):
            raise ValueError("it holds no JSON object")
        check_format(path, result["format"], FORMAT)
        case = _case(result["case"], folder)
        figures = _figures(result, case)
        checksums: Any = result.get("checksums", {})
        if "checksums" in result and not (isinstance(checksums, dict) and LOG in checksums):
            raise ValueError("checksums: must name the folder's files")
    present = [n for n in PARTS if (n in checksums if checksums else (folder / n).exists())]
    policy = read_policy(folder / POLICY) if POLICY in present else None
    for name in present if checksums else ():
        with _reading(folder / name) as path:
            if checksum(path) != checksums[name]:
                raise ValueError(f"it has changed since it was saved with {RESULT}")
    tables = _tables(folder) if {ORDERS, CASH} & set(present) else None
    plan = Plan(
        **figures,
        case=case,
        policy=policy,
        _log=_log(folder / LOG),
        _make_tables=partial(_given, tables) if tables else None,
    )
    if checksums:
        return plan
    check_consistency(plan, tables, folder)
    return replace(plan, case=as_first_released(case))


def _case(tables: Any, folder: Path) -> Case:
    if not isinstance(tables, dict):
        raise ValueError("case: must be a table")
    if isinstance(demand := tables.get("demand"), dict):
        for key in demand.keys() & FILE_KEYS:
            demand[key] = DemandFile.copied(str(demand[key]), folder / DEMAND)
    try:
        return Case(**tables)
    except InputError as error:
        raise ValueError(f"case.{error}".partition(". ")[0].rstrip(".")) from None


@cache
def _figure_types() -> type[BaseModel]:
    """Return a model of `Plan`'s figures. One with a default may be absent from an older file."""
    kinds: dict[str, Any] = {
        field.name: (field.type, _default(field)) for field in fields(Plan) if field.name in FIGURES
    }
    return create_model("Figures", __config__=ConfigDict(strict=True, allow_inf_nan=False), **kinds)


def _default(field: Field) -> Any:
    if field.default_factory is not MISSING:
        return field.default_factory()
    return ... if field.default is MISSING else field.default


def _figures(result: Mapping[str, Any], case: Case) -> dict[str, Any]:
    try:
        found = dict(_figure_types().model_validate_json(json.dumps(result)))
    except ValidationError as failure:
        error = failure.errors()[0]
        raise ValueError(f"{'.'.join(map(str, error['loc']))}: {error['msg'].lower()}") from None
    orders = found["first_orders"]
    possible = {
        "method": found["method"] in TITLES,
        "periods": found["periods"] == case.periods,
        "first_orders": set(orders) == set(case.product_names) and min(orders.values()) >= 0,
        "first_decisions": set(found["first_decisions"]) <= set(Shop(case).decisions.names),
        **{key: found[key] >= 1 for key in ("scenarios", "ranks")},
        **{key: found[key] >= 0 for key in ("gap", "seconds", "iterations", "simulated_paths")},
    }
    for key, fits in possible.items():
        if not fits:
            raise ValueError(f"{key}: does not fit this plan")
    # Rounding reads the orders by position, and a JSON tool may have sorted the keys.
    found["first_orders"] = {name: orders[name] for name in case.product_names}
    return {key: MappingProxyType(x) if isinstance(x, dict) else x for key, x in found.items()}


def _log(path: Path) -> tuple[Progress, ...]:
    kinds = {field.name: "float" for field in fields(Progress)} | {"iteration": "int"}
    with _reading(path):
        log = read_csv(path, kinds)
        if set(log) != set(kinds):
            raise ValueError(f"its columns are not {', '.join(kinds)}")
        if not np.isfinite(log[["seconds", "bound"]].to_numpy()).all():
            raise ValueError("a figure is missing")
        rows = log.astype(object).where(log.notna(), None).to_dict("records")
    return tuple(Progress(**row) for row in rows)


def _tables(folder: Path) -> Tables:
    kinds = {"node": "int", "parent": "Int64", "period": "int"}
    with _reading(folder / ORDERS) as path:
        orders = read_csv(path, kinds | {"product": "str"})
    with _reading(folder / CASH) as path:
        return orders, read_csv(path, kinds)


def _given(tables: Tables) -> Tables:
    """Return the tables. Unlike a lambda, this can be pickled."""
    return tables


@contextmanager
def _reading(path: Path) -> Iterator[Path]:
    try:
        yield path
    except OSError as error:
        raise damaged(path, error.strerror) from None
    except KeyError as error:
        raise damaged(path, f"it lacks {error}") from None
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise damaged(path, str(error)) from None
