"""A case's tree as tables: what it holds, how it was made, and how faithful it is."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sppy_cash import ranks
from sppy_cash.case.schema import Case
from sppy_cash.demand.building import MAX_KEPT, Method
from sppy_cash.demand.fidelity import foreseen, kept_moments, moment_error
from sppy_cash.demand.record import RegimeRecord, TreeRecord, read_record, record_of
from sppy_cash.errors import InputError
from sppy_cash.results import write_json
from sppy_cash.trees.distribution import MOMENTS, correlations, moments
from sppy_cash.trees.nodes import product_table
from sppy_cash.trees.tree import listed
from sppy_cash.words import count_text

_COLUMNS = {
    "branches": ["regime", "branch", "probability", "product", "demand"],
    "moments": ["regime", "product", "moment", "target", "achieved", "error"],
    "correlations": ["regime", "product", "other", "target", "achieved"],
    "low_side": ["regime", "product", "lowest", "chance_below"],
}


@dataclass(frozen=True, eq=False, repr=False)
class TreeSummary:
    """The tree that a case is solved on. Made by `describe_tree` or `load_tree`.

    Attributes:
        name: The case's name.
        method: `full`, `forward`, `sampled-forward`, `backward`, `stagewise`, `coarse` or
            `bundled`.
        scenarios: How many the tree has, out of `full_scenarios`.
        nodes: Histories of demand, over all periods.
        distance: The mean distance from a scenario of the full tree to the nearest one kept.
            After a reduction that is the Kantorovich distance; for `stagewise` and `coarse`, a
            lower bound; for `bundled`, an upper one.
        distance_paths: The sampled paths behind `distance`, or None where it is exact.
        foresight: The share of orders, by probability, that are placed at a node with one child,
            and so know the coming demand.
        branches: regime, branch, probability, product, demand.
        moments: regime, product, moment, target, achieved, error (relative). This table and the
            next two cover the regimes that have a distribution.
        correlations: regime, product, other, target, achieved.
        low_side: regime, product, lowest (branch), chance_below (by the distribution).
        by_period: period, regime, nodes, foresight, mean_error (of the worst product, against the
            branches), spread (standard deviation as a share of the branches').
        warnings: Where the branches miss a moment, or the reduction loses a product's mean.
    """

    name: str
    method: Method
    scenarios: int
    full_scenarios: int
    nodes: int
    distance: float
    distance_paths: int | None
    foresight: float
    branches: pd.DataFrame
    moments: pd.DataFrame
    correlations: pd.DataFrame
    low_side: pd.DataFrame
    by_period: pd.DataFrame
    warnings: tuple[str, ...]
    _record: TreeRecord = field(repr=False)

    def node_table(self) -> pd.DataFrame:
        """Return every node as rows of node, parent, period, probability, product and demand."""
        products = self._record.products
        if self.nodes * len(products) > MAX_KEPT:
            raise InputError(f"{self.name}: the tree is too large to list. Set tree.scenarios.")
        tree = listed(self._record.tree())
        return product_table(tree, products, demand=[level.demand for level in tree.levels])

    def to_dict(self) -> dict[str, Any]:
        """Return the object that `sppy-cash tree --json` prints."""
        unused = [key for key in ("transitions", "whole") if getattr(self._record, key) is None]
        return {
            "format": self._record.format,
            "scenarios": self.scenarios,
            "full_scenarios": self.full_scenarios,
            "nodes": self.nodes,
            "periods": len(self.by_period),
            "foresight": self.foresight,
            **self._record.model_dump(exclude={"levels", *unused}),
            "moments": self.moments.to_dict("records"),
            "by_period": self.by_period.to_dict("records"),
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `to_dict()` and the nodes as JSON, which `load_tree` opens again."""
        stored = self.to_dict() | self._record.model_dump(include={"levels"})
        ranks.current().once(lambda: write_json(Path(path), stored, compact=True))

    def __repr__(self) -> str:
        return (
            f"<TreeSummary {self.name!r}: {count_text(self.scenarios)} of "
            f"{count_text(self.full_scenarios)} scenarios ({self.method}), "
            f"{count_text(self.nodes)} nodes, distance {self.distance:.6g}>"
        )


def describe_tree(case: Case) -> TreeSummary:
    """Build the case's tree, as the solvers do, and say how well it stands for the demand."""
    return _summary(record_of(case))


def load_tree(path: str | os.PathLike[str]) -> TreeSummary:
    """Open a tree that `TreeSummary.save` or `sppy-cash tree --out` wrote."""
    return _summary(read_record(Path(path)))


def _summary(record: TreeRecord) -> TreeSummary:
    tree, (full_scenarios, unreduced) = record.tree(), record.unreduced()
    uncertain = [bool(variance.any()) for variance in unreduced[:, 1]]
    foresight = foreseen(tree, uncertain)
    rows: dict[str, list[tuple[Any, ...]]] = {table: [] for table in _COLUMNS}
    for name, regime in record.regimes.items():
        for table, more in _regime_rows(regime, record.products).items():
            rows[table] += [(name, *row) for row in more]
    by_period = pd.DataFrame(
        {
            "period": range(1, len(record.pattern) + 1),
            "regime": record.pattern,
            "nodes": pd.Series(tree.widths, dtype=int if tree.widths[-1] < 2**62 else object),
            "foresight": foresight,
            **kept_moments(tree, unreduced),
        }
    )
    return TreeSummary(
        name=record.name,
        method=record.method,
        scenarios=tree.widths[-1],
        full_scenarios=full_scenarios,
        nodes=sum(tree.widths),
        distance=record.distance,
        distance_paths=record.distance_paths,
        foresight=sum(foresight) / max(sum(uncertain), 1),
        by_period=by_period,
        warnings=tuple(record.warnings),
        _record=record,
        **{table: pd.DataFrame(rows[table], columns=_COLUMNS[table]) for table in _COLUMNS},
    )


def _regime_rows(regime: RegimeRecord, products: list[str]) -> dict[str, list[tuple[Any, ...]]]:
    branches, target = regime.arrays(), regime.target
    rows: dict[str, list[tuple[Any, ...]]] = {
        "branches": [
            (index + 1, regime.probabilities[index], product, demand)
            for index, row in enumerate(regime.branches)
            for product, demand in zip(products, row, strict=True)
        ]
    }
    if target is None:
        return rows
    achieved, related = dict(zip(MOMENTS, moments(branches), strict=True)), correlations(branches)
    error = {key: moment_error(key, np.array(row), branches) for key, row in target.moments.items()}
    rows["moments"] = [
        (product, moment, wanted[i], achieved[moment][i], error[moment][i])
        for i, product in enumerate(products)
        for moment, wanted in target.moments.items()
    ]
    rows["correlations"] = [
        (products[i], products[j], target.correlation[i][j], related[i, j])
        for i, j in zip(*np.triu_indices(len(products), 1), strict=True)
    ]
    lowest = branches.demand.min(axis=0)
    rows["low_side"] = list(zip(products, lowest, target.below_lowest, strict=True))
    return rows
