"""Where the several trees of a stability test come from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from sppy_cash.case.loading import case_tables, load_case
from sppy_cash.case.schema import Case, check_case
from sppy_cash.clock import Clock
from sppy_cash.demand.branches import regime_branches
from sppy_cash.demand.building import build_tree, choose_method
from sppy_cash.demand.given import SamplePaths
from sppy_cash.demand.kinds import demand_of, full_tree
from sppy_cash.demand.regimes import PatternedRegimes
from sppy_cash.errors import InputError
from sppy_cash.model.problem import Problem
from sppy_cash.model.shop import Shop
from sppy_cash.trees.stagewise import coarsen, grow
from sppy_cash.trees.tree import FullTree, ListedTree, listed

Source = Literal["cases", "seeds", "pairings", "branches", "samples", "resamples"]

SOURCES: dict[Source, str] = {
    "cases": "The other trees have the demand of the cases that were named.",
    "seeds": "The other trees are matched to the case's distributions from other seeds.",
    "pairings": "The other trees have the same strata of each product, combined in other ways.",
    "resamples": "The other trees are bundled from the same paths, weighted at random.",
    "branches": (
        "Other seeds match the case's distributions with the same branches, so the other trees "
        "are matched with more branches a period."
    ),
    "samples": (
        "The case gives its branches, so the other trees are random samples of the same branches. "
        "That tests the tree's size, and not the branches: for those, name other cases with "
        "--against."
    ),
}


@dataclass(frozen=True)
class Variant:
    """The shop with one tree, at any size."""

    case: Case
    sample: int | None = None  # the seed, if scenarios are drawn instead of selected

    @property
    def total(self) -> int:
        return full_tree(self.case).widths[-1]

    def sized(self, scenarios: int) -> Case:
        return load_case(self.case, scenarios=min(scenarios, self.total))

    def problem(self, scenarios: int, clock: Clock | None = None) -> Problem:
        case = self.sized(scenarios)
        return Problem.of(Shop(case), self._tree(case, scenarios, clock or Clock()))

    def _tree(self, case: Case, scenarios: int, clock: Clock) -> ListedTree:
        demand = demand_of(case)
        rng = np.random.default_rng([case.tree.seed, self.sample or 0])
        if self.sample and isinstance(demand, SamplePaths) and demand.wider_than_tree:
            return demand.resampled(scenarios, rng)
        if self.sample is None or scenarios >= self.total:
            return listed(build_tree(case, lambda: clock.expired))
        if choose_method(case)[0] == "coarse" and isinstance(demand.tree, FullTree):
            return coarsen(demand.tree, scenarios, self.sample)
        return grow(demand.tree, scenarios, rng)


def variants(case: Case, count: int, against: Sequence[Case]) -> tuple[Source, list[Variant]]:
    """Return the source of the other trees, and all trees with the case's own first."""
    own, others = Variant(case), range(1, count)
    if against:
        return "cases", [own, *(Variant(_with_demand_of(case, other)) for other in against)]
    demand, sampled = demand_of(case), [own, *(Variant(case, step) for step in others)]
    names = demand.regimes
    if choose_method(case)[0] == "coarse":
        return "pairings", sampled
    if not names:
        return "resamples" if case.demand.paths and demand.wider_than_tree else "samples", sampled
    seeded = [_matched(case, {"tree.seed": case.tree.seed + step}) for step in others]
    if _all_differ([case, *seeded]):
        return "seeds", [own, *map(Variant, seeded)]
    matched = [name for name in names if case.demand.regimes[name].has_distribution]
    most = max((len(regime_branches(seeded[0], name).probability) for name in matched), default=0)
    # One more branch leaves the seeds room to differ, and is far quicker to reduce than several.
    for extra in ([1] * len(others), others):
        finer = [
            _matched(other, {"tree.branches": most + more})
            for other, more in zip(seeded, extra, strict=True)
        ]
        if _all_differ([case, *finer]):
            return "branches", [own, *map(Variant, finer)]
    return "samples", sampled


def _with_demand_of(case: Case, other: Case) -> Case:
    check_case(other)
    if other.product_names != case.product_names:
        raise InputError(
            f"against: {other.name} has other products than {case.name}. Give a case with the "
            "same products, in the same order."
        )
    if not all(isinstance(demand_of(each), PatternedRegimes) for each in (case, other)):
        if other.periods < case.periods:
            raise InputError(f"against: {other.name} has fewer periods than {case.name}. Add some.")
        tables = case_tables(other)
        demand = tables["demand"] | {"periods": case.periods}
        return load_case(case, changes={"demand": demand, "tree": tables["tree"]})
    if missing := [name for name in case.pattern if name not in other.demand.regimes]:
        raise InputError(f"against: {other.name} has no regime {missing[0]!r}. Add it there.")
    tables = other.model_dump(mode="json", exclude_none=True)
    regimes = case.model_dump(mode="json", exclude_none=True)["demand"]["regimes"]
    regimes |= tables["demand"]["regimes"]
    return load_case(case, changes={"demand.regimes": regimes, "tree": tables["tree"]})


def _matched(case: Case, settings: dict[str, Any]) -> Case:
    """Return the case with these settings, less any given branches beside a distribution."""
    regimes = {
        name: regime.model_dump(
            mode="json",
            exclude_none=True,
            exclude={"branches", "probabilities"} if regime.has_distribution else None,
        )
        for name, regime in case.demand.regimes.items()
    }
    return load_case(case, changes={"demand.regimes": regimes, **settings})


def _all_differ(cases: Sequence[Case]) -> bool:
    return not any(_alike(a, b) for index, a in enumerate(cases) for b in cases[:index])


def _alike(one: Case, other: Case) -> bool:
    """Say whether two trees are so close that a test of stability would prove nothing."""
    return all(
        a.demand.shape == b.demand.shape
        and np.allclose(a.probability, b.probability, atol=0.005)
        and np.allclose(a.demand, b.demand, rtol=0.01)
        for a, b in zip(full_tree(one).marginals, full_tree(other).marginals, strict=True)
    )
