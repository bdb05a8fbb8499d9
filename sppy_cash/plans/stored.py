"""Reading a plan's folder, and finding any damage in it."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import MISSING, Field, fields, replace
from functools import cache, partial
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, create_model

from sppy_cash.case.demand import FILE_KEYS
from sppy_cash.case.demand_files import DemandFile
from sppy_cash.case.schema import Case
from sppy_cash.demand.branches import as_first_released
from sppy_cash.errors import InputError
from sppy_cash.files import check_format, read_bytes, read_one_run
from sppy_cash.model.problem import Problem
from sppy_cash.model.shop import Shop
from sppy_cash.plans.folder import (
    CASH,
    DEMAND,
    LOG,
    ORDERS,
    PARTS,
    POLICY,
    RESULT,
    WEIGHTS,
    checksum,
)
from sppy_cash.plans.node_tables import Tables, node_tables, tabled_moves, tabled_tree
from sppy_cash.plans.plan import FIGURES, FORMAT, Plan
from sppy_cash.plans.policy import read_policy
from sppy_cash.solvers.registry import TITLES
from sppy_cash.solvers.run import Progress
from sppy_cash.tables import read_csv

if TYPE_CHECKING:
    import pandas as pd

_MOST_BYTES = 64 * 2**20
T = TypeVar("T")
_OF_PH = {"primal_residual", "dual_residual", "rho"}
_NODE = ["node", "parent", "period", "probability"]
_COLUMNS = {
    ORDERS: [*_NODE, "product", "order", "demand", "sales", "stock"],
    CASH: [*_NODE, "borrowed", "received", "cash"],
}


def load_plan(folder: str | os.PathLike[str]) -> Plan:
    """Read a plan that `Plan.save` or `solve --out` wrote, with its policy if it has one.

    Raises `InputError`, naming the file, if one is missing, cut short or edited.
    """
    return read_one_run(Path(folder) / RESULT, partial(_read_plan, Path(folder)))


def _read_plan(folder: Path) -> Plan:
    with _reading(folder / RESULT) as path:
        result = json.loads(read_bytes(path, _MOST_BYTES))
        if not isinstance(result, dict):
            raise ValueError("it holds no JSON object")
        check_format(path, result["format"], FORMAT)
        case = _case(result["case"], folder)
        figures = _figures(result, case)
        prices = tuple(map(float, result.get("cash_prices", ())))
        if len(prices) not in (0, case.periods) or not np.isfinite(prices).all():
            raise ValueError("cash_prices: must have a number for each period")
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
        _make_weights=partial(_given, _weights(folder / WEIGHTS)) if WEIGHTS in checksums else None,
        _cash_prices=prices,
    )
    if checksums:
        return plan
    _check_consistency(plan, tables, folder)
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
    orders, risk = found["first_orders"], found["shortfall"]
    possible = {
        "method": found["method"] in TITLES,
        "periods": found["periods"] == case.periods,
        "first_orders": set(orders) == set(case.product_names) and min(orders.values()) >= 0,
        "needed": found["needed"] is None or set(found["needed"]) == set(orders),
        "first_decisions": set(found["first_decisions"]) <= set(Shop(case).decisions.names),
        "shortfall": not risk or (1 <= risk.period <= case.periods and 0 < risk.chance <= 1),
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
        # Release 0.2.0 logged no residuals.
        if set(log) not in (set(kinds), set(kinds) - _OF_PH):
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


def _weights(path: Path) -> "pd.DataFrame":
    with _reading(path):
        return read_csv(path, {"decision": "str", "product": "str"}).fillna({"product": ""})


def _given(tables: T) -> T:
    """Return the tables. Unlike a lambda, this can be pickled."""
    return tables


@contextmanager
def _reading(path: Path) -> Iterator[Path]:
    try:
        yield path
    except OSError as error:
        raise _damaged(path, error.strerror) from None
    except KeyError as error:
        raise _damaged(path, f"it lacks {error}") from None
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise _damaged(path, str(error)) from None


def _check_consistency(plan: Plan, tables: Tables | None, folder: Path) -> None:
    """Check the files against each other, since release 0.1.0 saved no checksums."""
    for name in (LOG, *(_COLUMNS if tables else ())):
        with (folder / name).open("rb") as file:
            file.seek(-1, 2)
            if file.read() not in b"\r\n":
                raise _damaged(folder / name, "its last line is cut short")
    if (plan._log[-1].iteration if plan._log else 0) != plan.iterations:
        raise _damaged(folder / LOG, f"it does not end at iteration {plan.iterations}")
    if plan.policy and plan.policy.case != plan.case:
        raise _damaged(folder / POLICY, f"it is for another case than {RESULT}")
    if tables:
        for name, table in zip(_COLUMNS, tables, strict=True):
            if problem := _misshapen(plan, table, _COLUMNS[name]):
                raise _damaged(folder / name, problem)
        _replay(plan, tables, folder)


def _misshapen(plan: Plan, table: "pd.DataFrame", columns: list[str]) -> str:
    """Return why the table does not hold a complete tree, or "" if it does."""
    if list(table) != columns:
        return f"its columns are not {', '.join(columns)}"
    figures = table.drop(columns=["parent", "product"], errors="ignore")
    if len(table) and len(figures.select_dtypes("number").columns) < len(figures.columns):
        return "a figure is not a number"
    if not np.isfinite(figures.to_numpy(float)).all():
        return "a figure is missing"
    names = plan.case.product_names if "product" in columns else ("",)
    nodes = table[:: len(names)]
    widths = nodes["period"].value_counts()
    if (
        len(table) % len(names)
        or sorted(widths.index) != list(range(1, plan.periods + 1))
        or widths[plan.periods] != plan.scenarios
        or not np.array_equal(table["node"], np.arange(len(table)) // len(names))
    ):
        return f"rows are missing or out of place, by {RESULT}"
    if "product" in columns and table["product"].tolist() != list(names) * len(nodes):
        return "its products are not the case's"
    period, chance = nodes["period"].to_numpy(), nodes["probability"].to_numpy()
    parent = nodes["parent"].fillna(-1).to_numpy(np.intp).clip(-1, len(nodes) - 1)
    if not np.array_equal(np.where(parent < 0, 0, period[parent]), period - 1):
        return "a node's parent is not in the period before"
    inherited = np.bincount(parent + 1, chance)
    if len(inherited) > len(chance) or not np.allclose(
        inherited, np.append(1, chance)[: len(inherited)], rtol=1e-6, atol=0
    ):
        return "its probabilities do not add up"
    return ""


def _replay(plan: Plan, tables: Tables, folder: Path) -> None:
    if len(tables[0]) != len(tables[1]) * len(plan.case.products):
        raise _damaged(folder / ORDERS, f"it has other nodes than {CASH}")
    shop = Shop(plan.case)
    problem, moves = Problem.of(shop, tabled_tree(tables)), tabled_moves(shop, tables)
    for name, table, again in zip(_COLUMNS, tables, node_tables(problem, moves), strict=True):
        for column in (c for c in table if c != "product"):
            saved, due = (t[column].to_numpy(float, na_value=-1) for t in (table, again))
            wrong = np.abs(saved - due) > 1e-9 * np.abs(due).max() + 2 * shop.tolerance
            if wrong.any():
                other = CASH if name == ORDERS else ORDERS
                place = f"{column} on line {wrong.argmax() + 2}"
                raise _damaged(folder / name, f"{place} does not follow from the case and {other}")
    value = problem.replay(moves).value
    if not plan.ci95 and abs(value - plan.expected_final_cash) > 1e-6 * abs(value) + shop.tolerance:
        raise _damaged(folder / RESULT, f"expected_final_cash is not what {CASH} earns")


def _damaged(path: Path, problem: str | None) -> InputError:
    why = " ".join(str(problem).split())[:200]
    return InputError(
        f"{path}: is damaged, or not from sppy-cash ({why}). Make it again with solve --out."
    )
