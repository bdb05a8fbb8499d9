"""The branches of each regime: as given, or matched to its distribution."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from sppy_cash import ranks
from sppy_cash.case.loading import load_case
from sppy_cash.case.schema import Case
from sppy_cash.demand.fidelity import branch_warning, moment_miss
from sppy_cash.errors import InputError, notices
from sppy_cash.trees.distribution import Distribution, regime_distribution
from sppy_cash.trees.matching import branch_count, match
from sppy_cash.trees.strata import stratify
from sppy_cash.trees.tree import Branches, distinct

MAX_MATCHED = 60_000  # branches times products
_from_other_ranks: dict[tuple[Any, ...], Branches] = {}


def regime_branches(case: Case, name: str) -> Branches:
    """Return a regime's read-only branches: the same object for the same content, in any case."""
    regime, settings = case.demand.regimes[name], case.tree
    distribution = None if regime.branches else regime_distribution(case, name)
    if distribution is None:
        return _given(regime.probabilities, regime.branches)
    if stratified(case, name):
        return _stratified(distribution, settings.branches or strata_count(len(case.products)))
    return _matched(name, distribution, settings.branches, settings.kurtosis, settings.seed)


def match_together(case: Case, names: Sequence[str]) -> None:
    """Match these regimes' branches in parallel, and cache them. Call it on all ranks."""
    group, settings = ranks.current(), case.tree
    jobs = [
        (name, regime_distribution(case, name), settings.branches, settings.kurtosis, settings.seed)
        for name in names
        if group.size > 1 and not (case.demand.regimes[name].branches or stratified(case, name))
    ]
    _from_other_ranks.update(zip(jobs, group.spread(lambda job: _match(*job), jobs), strict=True))
    for job in jobs:
        _matched(*job)
    _from_other_ranks.clear()


def strata_count(products: int) -> int:
    """Return the default count: past 16 a plan gains under 0.1%, and LPs grow with both counts."""
    return min(max(1600 // products, 4), 16)


def stratified(case: Case, name: str) -> bool:
    """Return whether a regime's branches are strata. The paper's form defaults to moments."""
    regime = case.demand.regimes[name]
    default = "moments" if regime.lognormal is not None or case.tree.kurtosis else "strata"
    return regime.branches is None and (case.tree.matching or default) == "strata"


def paper_count(case: Case) -> int:
    """Return the most branches that the paper's rule would give a stratified regime, or 0."""
    names = [name for name in case.demand.regimes if stratified(case, name)]
    distributions = filter(None, (regime_distribution(case, name) for name in names))
    return max((branch_count(each, kurtosis=False) for each in distributions), default=0)


def with_fewer_strata(case: Case, fits: Callable[[Case], bool]) -> Case:
    """Return the case with fewer strata if it asks for all scenarios and they would not fit."""
    if case.tree.scenarios != "all" or case.tree.branches or case.demand.forecast:
        return case
    count = paper_count(case)
    if not count or fits(case):
        return case
    fewer = load_case(case, changes={"tree.branches": count})
    if not fits(fewer):
        return case
    notices.warning(
        f"All scenarios of the default branches are too many, so tree.branches is {count}. "
        "solve --method sddp needs no tree, and keeps the default."
    )
    return fewer


def as_first_released(case: Case) -> Case:
    """Return the case that a file of format 1 was solved on, which always matched moments."""
    if case.tree.matching or not any(stratified(case, name) for name in case.demand.regimes):
        return case
    return load_case(case, changes={"tree.matching": "moments"})


@lru_cache(maxsize=1024)
def _stratified(distribution: Distribution, count: int) -> Branches:
    return distinct(stratify(distribution, count))


@lru_cache(maxsize=1024)
def _given(probabilities: tuple[float, ...], demand: tuple[tuple[float, ...], ...]) -> Branches:
    return distinct(Branches(np.array(probabilities), np.array(demand)))


@lru_cache(maxsize=1024)
def _match(
    name: str, distribution: Distribution, count: int | None, kurtosis: bool, seed: int
) -> Branches:
    count, products = count or branch_count(distribution, kurtosis), len(distribution.uncertain)
    if count * products > MAX_MATCHED:
        raise InputError(
            f"demand.regimes.{name}: {count} branches of {products} products are too many to "
            f"match. Set tree.branches to at most {MAX_MATCHED // products}."
        )
    return match(distribution, count, kurtosis, seed)


@lru_cache(maxsize=1024)
def _matched(name: str, distribution: Distribution, *settings: Any) -> Branches:
    job = (name, distribution, *settings)
    branches = distinct(_from_other_ranks[job] if job in _from_other_ranks else _match(*job))
    # A wrong spread changes the plan, so every command mentions it, and not `tree` alone.
    if miss := moment_miss("variance", distribution.moments[1], branches, tolerance=0.1):
        notices.warning(branch_warning(name, miss, branches))
    return branches
