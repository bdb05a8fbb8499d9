"""The stored form of a tree: made from a case, and checked when a file is opened again."""

import json
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from sppy_cash.case.fields import MAX_PERIODS, MAX_PRODUCTS
from sppy_cash.case.schema import Case
from sppy_cash.demand.branches import regime_branches, stratified
from sppy_cash.demand.building import Method, build_tree, choose_method
from sppy_cash.demand.fidelity import (
    branch_warning,
    correlation_miss,
    moment_miss,
    reduction_warning,
)
from sppy_cash.demand.given import SamplePaths
from sppy_cash.demand.kind import DemandKind
from sppy_cash.demand.kinds import demand_of
from sppy_cash.demand.regimes import MarkovRegimes, PatternedRegimes, markov_tree
from sppy_cash.errors import InputError
from sppy_cash.files import check_format, marked_encoding, read_bytes
from sppy_cash.trees.distribution import MOMENTS, Moment, moments, regime_distribution
from sppy_cash.trees.stagewise import fresh_paths
from sppy_cash.trees.tree import AnyTree, Branches, FullTree, Level, ListedTree

FORMAT = 2
MAX_TREE_BYTES = 512 * 2**20

Chance = Annotated[float, Field(ge=0, le=1 + 1e-9)]
Rows = list[list[Annotated[float, Field(ge=0, le=1e30)]]]


class _Part(BaseModel):
    # Other keys of the file follow from these, and are worked out again.
    model_config = ConfigDict(frozen=True, extra="ignore", allow_inf_nan=False)


class Target(_Part):
    """The distribution that a regime's branches stand for. Lists run over the products."""

    moments: dict[Moment, list[float]]
    correlation: list[list[float]]
    below_lowest: list[Chance]


class RegimeRecord(_Part):
    probabilities: list[Chance] = Field(min_length=1)
    branches: Rows
    target: Target | None = None

    def arrays(self) -> Branches:
        return Branches(np.array(self.probabilities), np.array(self.branches))


class LevelRecord(_Part):
    parent: list[Annotated[int, Field(ge=0, lt=2**31)]] = Field(min_length=1)
    probability: list[Chance]
    demand: Rows


class UnreducedRecord(_Part):
    """The size and moments of a listed tree or of paths, which are themselves not stored."""

    scenarios: int = Field(ge=1)
    means: Rows  # by period and product
    variances: Rows


class TreeRecord(_Part):
    name: str
    products: list[str] = Field(min_length=1, max_length=MAX_PRODUCTS)
    pattern: list[str] = Field(min_length=1, max_length=MAX_PERIODS)
    method: Method
    distance: float = Field(ge=0)
    distance_paths: int | None = Field(ge=1)
    warnings: list[str]
    regimes: dict[str, RegimeRecord]
    levels: list[LevelRecord] | None
    # From and to each of `regimes`. The first is that of period 1.
    transitions: list[list[Chance]] | None = None
    whole: UnreducedRecord | None = None  # the key's name is part of the stored format

    @property
    def format(self) -> int:
        """The oldest format that can hold this tree, so that older releases open what they can."""
        return 2 if self.transitions or self.whole or self.method == "coarse" else 1

    def full(self) -> AnyTree:
        regimes = {name: regime.arrays() for name, regime in self.regimes.items()}
        if self.transitions:
            rows = tuple(map(tuple, self.transitions))
            return markov_tree(tuple(regimes.values()), rows, len(self.pattern))
        return FullTree(tuple(regimes[name] for name in self.pattern))

    def unreduced(self) -> tuple[int, np.ndarray]:
        """Return the scenario count before any reduction, and each period's means and variances."""
        if self.whole:
            return self.whole.scenarios, np.stack([self.whole.means, self.whole.variances], axis=1)
        full = self.full()
        return full.widths[-1], np.array([moments(period)[:2] for period in full.marginals])

    def tree(self) -> AnyTree:
        if self.levels is None:
            return self.full()
        levels = (
            Level(np.array(level.parent), np.array(level.probability), np.array(level.demand))
            for level in self.levels
        )
        return ListedTree(tuple(levels), self.distance)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        size = len(self.products)
        if self.whole:
            _require_shape(self.whole.means, len(self.pattern), size, "whole.means")
            _require_shape(self.whole.variances, len(self.pattern), size, "whole.variances")
        elif self.transitions:
            _require_shape(self.transitions, len(self.regimes), len(self.regimes), "transitions")
            _require(np.allclose(np.sum(self.transitions, 1), 1), "transitions", "do not sum to 1")
        else:
            _require(set(self.pattern) == set(self.regimes), "pattern", "does not name the regimes")
        for name, regime in self.regimes.items():
            key = f"regimes.{name}"
            _require(abs(sum(regime.probabilities) - 1) < 1e-6, key, "does not sum to 1")
            _require_shape(regime.branches, len(regime.probabilities), size, f"{key}.branches")
            if target := regime.target:
                rows = [*target.moments.values(), target.below_lowest, *target.correlation]
                _require_shape(rows, len(target.moments) + 1 + size, size, f"{key}.target")
        periods = 0 if self.method == "full" and not self.whole else len(self.pattern)
        found = None if self.levels is None else len(self.levels)
        _require(found == (periods or None), "levels", "does not fit the method and pattern")
        before = [1.0]
        for index, level in enumerate(self.levels or []):
            key, parent = f"levels[{index}]", level.parent
            _require_shape(level.demand, len(parent), size, f"{key}.demand")
            _require(
                len(level.probability) == len(parent)
                and parent == sorted(parent)
                and set(parent) == set(range(len(before)))
                and np.allclose(np.bincount(parent, level.probability), before),
                key,
                "does not add up to the level before",
            )
            before = level.probability
        return self


def _require(holds: bool, key: str, problem: str) -> None:
    if not holds:
        raise ValueError(f"{key}: {problem}")


def _require_shape(rows: list[list[float]], length: int, width: int, key: str) -> None:
    fits = len(rows) == length and all(len(row) == width for row in rows)
    _require(fits, key, f"needs {length} rows of {width} figures")


def read_record(path: Path) -> TreeRecord:
    data, remedy = read_bytes(path, MAX_TREE_BYTES), "Write it with `sppy-cash tree CASE --out`."
    try:
        stored = json.loads(data.decode(marked_encoding(data) or "utf-8"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON ({error}). {remedy}") from None
    if not isinstance(stored, dict) or "format" not in stored:
        raise InputError(f"{path}: has no format, so it is no saved tree. {remedy}")
    check_format(path, stored["format"], FORMAT)
    try:
        return TreeRecord.model_validate(stored)
    except ValidationError as error:
        first = error.errors()[0]
        key, problem = ".".join(map(str, first["loc"])), first["msg"].removeprefix("Value error, ")
        place = f"{key}: {problem.lower()}" if key else problem
        raise InputError(f"{path}: no saved tree, or a damaged one ({place}). {remedy}") from None


def record_of(case: Case) -> TreeRecord:
    """Build the case's tree, and return it in its stored form."""
    demand, tree, method = demand_of(case), build_tree(case), choose_method(case)[0]
    regimes, warnings = {}, []
    for name in demand.regimes:
        regimes[name], found = _regime_record(case, name)
        warnings += found
    levels = None
    if isinstance(tree, ListedTree):
        if lost := reduction_warning(tree, demand.tree, case.product_names):
            warnings.append(lost)
        levels = [
            LevelRecord(**{key: array.tolist() for key, array in vars(level).items()})
            for level in tree.levels
        ]
    paths = fresh_paths(tree.widths[-1], case.periods * len(case.products))
    return TreeRecord(
        name=case.name,
        products=list(case.product_names),
        method="bundled" if isinstance(demand, SamplePaths) else method,
        distance=tree.distance,
        distance_paths=paths if method in ("stagewise", "coarse") else None,
        warnings=warnings,
        levels=levels,
        **{"regimes": regimes, **_source(demand)},
    )


def _source(demand: DemandKind) -> dict[str, Any]:
    """Return the keys of a record that describe the unreduced tree."""
    full, periods = demand.tree, demand.case.periods
    if isinstance(demand, MarkovRegimes):
        pattern = [demand.regimes[0], *["drawn"] * (periods - 1)]
        return {"pattern": pattern, "transitions": demand.transitions.tolist()}
    if isinstance(demand, PatternedRegimes):
        return {"pattern": list(demand.case.pattern)}
    if isinstance(full, FullTree):
        regimes = {f"period {t}": _listed(period) for t, period in enumerate(full.outcomes, 1)}
        return {"pattern": list(regimes), "regimes": regimes}
    marginals = demand.marginals
    means, variances = np.stack([moments(period)[:2] for period in marginals], axis=1).tolist()
    record = UnreducedRecord(scenarios=len(marginals[-1].demand), means=means, variances=variances)
    return {"pattern": list(demand.case.pattern) or ["given"] * periods, "whole": record}


def _listed(branches: Branches, target: Target | None = None) -> RegimeRecord:
    return RegimeRecord(
        probabilities=branches.probability.tolist(),
        branches=branches.demand.tolist(),
        target=target,
    )


def _regime_record(case: Case, name: str) -> tuple[RegimeRecord, list[str]]:
    branches, distribution = regime_branches(case, name), regime_distribution(case, name)
    target, misses = None, []
    if distribution is not None:
        matched = MOMENTS if case.tree.kurtosis else MOMENTS[:3]
        wanted = dict(zip(matched, distribution.moments, strict=False))
        lowest = zip(distribution.marginals, branches.demand.min(axis=0), strict=True)
        target = Target(
            moments={moment: row.tolist() for moment, row in wanted.items()},
            correlation=distribution.correlations.tolist(),
            below_lowest=[marginal.below(demand) for marginal, demand in lowest],
        )
        misses = [moment_miss(moment, row, branches) for moment, row in wanted.items()]
        if distribution.copula is not None:
            misses.append(correlation_miss(distribution.correlations, branches))
    given = case.demand.regimes[name].branches is not None
    # Strata do not aim at the moments past the mean.
    missed = [] if stratified(case, name) else filter(None, misses)
    warnings = [branch_warning(name, miss, branches, given=given) for miss in missed]
    return _listed(branches, target), warnings
