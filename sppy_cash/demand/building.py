"""The tree that a case is solved on, and the choice of the method that makes it."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

import numpy as np
from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]

from sppy_cash.case.schema import Case
from sppy_cash.demand.given import SamplePaths
from sppy_cash.demand.kind import DemandKind
from sppy_cash.demand.kinds import demand_of
from sppy_cash.errors import InputError, notices
from sppy_cash.trees.reduction import Check, backward, forward, reduced, sampled_forward
from sppy_cash.trees.stagewise import coarsen, fewest_scenarios, grow
from sppy_cash.trees.tree import AnyTree, Branches, FullTree, ListedTree, listed

Method = Literal["full", "forward", "sampled-forward", "backward", "stagewise", "coarse", "bundled"]

MAX_UNREDUCED = 300_000  # nodes times products
MAX_LISTED = 1_000_000  # scenarios that a reduction may choose from
MAX_KEPT = 10_000_000  # scenarios times periods times products, the last counted from 3
# Pairs of scenarios times the cost of a pair; each is some ten seconds of one core.
_EXACT_WORK = 2e10
_SAMPLED_WORK = 2e11


def fits_unreduced(case: Case) -> bool:
    """Say whether the full tree is small enough to be the default."""
    demand = demand_of(case)
    if demand.stratified:
        return demand.tree.widths[-1] <= _usual_size(case, demand.tree)
    return sum(demand.tree.widths) * len(case.products) <= MAX_UNREDUCED


def choose_method(case: Case) -> tuple[Method, int]:
    """Return the method that makes the case's tree, and how many scenarios it keeps."""
    demand, keep = demand_of(case), case.tree.scenarios
    full = demand.tree
    # A tree that was given node by node is the user's own choice of size.
    if keep is None and not isinstance(full, ListedTree) and not fits_unreduced(case):
        keep = _usual_size(case, full)
    method, keep = _method(demand, full, keep)
    return "bundled" if method != "full" and isinstance(demand, SamplePaths) else method, keep


def _usual_size(case: Case, full: AnyTree) -> int:
    """Return the default tree size: some 60,000 demands, with room to branch fully in period 1."""
    demands = case.periods * max(len(case.products), 3)
    return min(max(60_000 // demands // 10 * 10, 50, 4 * full.widths[0]), 500, MAX_KEPT // demands)


def _method(demand: DemandKind, full: AnyTree, keep: int | str | None) -> tuple[Method, int]:
    case, products = demand.case, len(demand.case.products)
    total, demands = full.widths[-1], len(full.widths) * max(products, 3)
    if not isinstance(keep, int) or keep >= total:
        return "full", total
    if keep * demands > MAX_KEPT:
        raise InputError(
            f"tree.scenarios: {keep:,} scenarios of {case.periods} periods are too many to hold. "
            f"Keep at most {MAX_KEPT // demands:,}, or solve without a tree by --method sddp."
        )
    coarse = demand.stratified and case.tree.reduction == "forward"
    if coarse and isinstance(full, FullTree) and keep >= fewest_scenarios(full):
        return "coarse", keep
    pair = 30 + sum(min(len(period.probability) - 1, products) for period in full.marginals)
    listable = isinstance(full, FullTree) or total * products <= MAX_KEPT
    if listable and total**2 * pair <= _EXACT_WORK:
        return case.tree.reduction, keep
    if case.tree.reduction == "backward":
        raise InputError(
            f"tree.reduction: backward reduction takes trees of up to about "
            f"{round((_EXACT_WORK / pair) ** 0.5, -3):,.0f} scenarios, and this one has more. "
            "Use --set tree.reduction=forward, or fewer periods."
        )
    # Choosing from the sample costs as much as measuring a million scenarios against the kept.
    if listable and total <= MAX_LISTED and (total + 10**6) * keep * pair <= _SAMPLED_WORK:
        return "sampled-forward", keep
    return "stagewise", keep


def build_tree(case: Case, expired: Callable[[], object] = lambda: False) -> AnyTree:
    """Return the case's tree: lazy if nothing is to be reduced, and else listed and read-only.

    Once `expired()`, a selection that has taken over a second gives way to sampling.
    """
    demand, (method, keep) = demand_of(case), choose_method(case)
    if method == "full":
        return demand.tree
    if isinstance(demand, SamplePaths):
        return demand.bundled(keep)
    if case.tree.scenarios is None:
        notices.warning(
            f"The full tree is too large to solve, so {keep} scenarios are kept. Choose another "
            "size with --scenarios."
        )
    if method == "stagewise":
        notices.warning(
            "The tree is too large for forward selection, so it is sampled stage by stage. "
            "Another tree.seed gives another sample."
        )
    try:
        return _reduced_tree(
            _content(demand.tree), method, keep, case.tree.seed, _TimeCheck(expired)
        )
    except _GivenUp:
        notices.warning(
            "Time ran out while scenarios were being selected, so the tree is sampled stage by "
            "stage. Allow more time for the case's own tree."
        )
        return _reduced_tree(_content(demand.tree), "stagewise", keep, case.tree.seed, _TimeCheck())


class _GivenUp(Exception):
    pass


@dataclass(frozen=True)
class _TimeCheck:
    """Ends a slow selection once time is up. All instances are equal, so a cache ignores them."""

    expired: Callable[[], object] = field(default=lambda: False, compare=False)
    started: float = field(default_factory=time.monotonic, compare=False)

    def __call__(self) -> None:
        if time.monotonic() > self.started + 1 and self.expired():
            raise _GivenUp


def remaining_tree(case: Case, periods: int, state: int, *, quick: bool = False) -> AnyTree:
    """Return the tree after `periods` that ended in `state`, no larger than the case's own."""
    demand = demand_of(case)
    rest = demand.tree.after(periods, state)
    method, keep = _method(demand, rest, choose_method(case)[1])
    if method == "full":
        return rest
    method = "stagewise" if quick else method
    return _reduced_tree(_content(rest), method, keep, case.tree.seed, _TimeCheck())


def _content(tree: AnyTree) -> tuple[Branches, ...] | AnyTree:
    """Return a cache key that is equal for two cases of the same demand."""
    return tree.outcomes if isinstance(tree, FullTree) else tree


@lru_cache(maxsize=16)
def _reduced_tree(
    source: tuple[Branches, ...] | AnyTree, method: Method, keep: int, seed: int, check: Check
) -> ListedTree:
    """Reduce the tree. Cached, since a sweep over cash or delay asks for it at each point."""
    full = FullTree(source) if isinstance(source, tuple) else source
    rng = np.random.default_rng(seed)
    # The matrix products are many and small: on a busy machine, threads slow them twentyfold.
    with threadpool_limits(1):
        if method == "stagewise":
            tree = grow(full, keep, rng)
        elif method == "coarse" and isinstance(full, FullTree):
            tree = coarsen(full, keep)
        else:
            numbered = full if isinstance(full, FullTree) else listed(full)
            if method == "sampled-forward":
                kept = sampled_forward(numbered, keep, rng, check)
            else:
                kept = (forward if method == "forward" else backward)(numbered, keep, check)
            tree = reduced(numbered, kept, check)
    for level in tree.levels:
        for array in (level.parent, level.probability, level.demand):
            array.flags.writeable = False
    return tree
