"""Release 0.1.0 saved plans without checksums, so their files are checked against each other."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sppy_cash.model.problem import Problem
from sppy_cash.model.shop import Shop
from sppy_cash.plans.folder import CASH, LOG, ORDERS, POLICY, RESULT, damaged
from sppy_cash.plans.node_tables import Tables, node_tables, tabled_moves, tabled_tree
from sppy_cash.plans.plan import Plan

if TYPE_CHECKING:
    import pandas as pd

_NODE = ["node", "parent", "period", "probability"]
_COLUMNS = {
    ORDERS: [*_NODE, "product", "order", "demand", "sales", "stock"],
    CASH: [*_NODE, "borrowed", "received", "cash"],
}


def check_consistency(plan: Plan, tables: Tables | None, folder: Path) -> None:
    for name in (LOG, *(_COLUMNS if tables else ())):
        with (folder / name).open("rb") as file:
            file.seek(-1, 2)
            if file.read() not in b"\r\n":
                raise damaged(folder / name, "its last line is cut short")
    if (plan._log[-1].iteration if plan._log else 0) != plan.iterations:
        raise damaged(folder / LOG, f"it does not end at iteration {plan.iterations}")
    if plan.policy and plan.policy.case != plan.case:
        raise damaged(folder / POLICY, f"it is for another case than {RESULT}")
    if tables:
        for name, table in zip(_COLUMNS, tables, strict=True):
            if problem := _misshapen(plan, table, _COLUMNS[name]):
                raise damaged(folder / name, problem)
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
        raise damaged(folder / ORDERS, f"it has other nodes than {CASH}")
    shop = Shop(plan.case)
    problem, moves = Problem.of(shop, tabled_tree(tables)), tabled_moves(shop, tables)
    for name, table, again in zip(_COLUMNS, tables, node_tables(problem, moves), strict=True):
        for column in (c for c in table if c != "product"):
            saved, due = (t[column].to_numpy(float, na_value=-1) for t in (table, again))
            wrong = np.abs(saved - due) > 1e-9 * np.abs(due).max() + 2 * shop.tolerance
            if wrong.any():
                other = CASH if name == ORDERS else ORDERS
                place = f"{column} on line {wrong.argmax() + 2}"
                raise damaged(folder / name, f"{place} does not follow from the case and {other}")
    value = problem.replay(moves).value
    if not plan.ci95 and abs(value - plan.expected_final_cash) > 1e-6 * abs(value) + shop.tolerance:
        raise damaged(folder / RESULT, f"expected_final_cash is not what {CASH} earns")
