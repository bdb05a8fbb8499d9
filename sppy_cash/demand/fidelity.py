"""How well branches stand for their distribution, and a tree for its branches."""

from collections.abc import Sequence

import numpy as np

from sppy_cash.case.demand import MAX_BRANCHES
from sppy_cash.trees.distribution import MOMENTS, Moment, correlations, moments
from sppy_cash.trees.tree import AnyTree, Branches, ListedTree, mean_demand

MOMENT_TOLERANCE = 0.01
CORRELATION_TOLERANCE = 0.1
LOST_MEAN = 0.25


def moment_error(moment: Moment, target: np.ndarray, branches: Branches) -> np.ndarray:
    """Return each product's relative error in a moment. A skewness near 0 is held against 0.1."""
    miss = moments(branches)[MOMENTS.index(moment)] - target
    scale = np.maximum(np.abs(target), 0.1 if moment == "skewness" else 0)
    return miss / np.where(scale > 0, scale, 1)


def moment_miss(
    moment: Moment, target: np.ndarray, branches: Branches, tolerance: float = MOMENT_TOLERANCE
) -> str | None:
    error = np.abs(moment_error(moment, target, branches))
    if error.max() <= tolerance:
        return None
    missed = np.sum(error > MOMENT_TOLERANCE)
    return f"the {moment} of {missed} of {len(error)} products (by up to {error.max():.0%})"


def correlation_miss(target: np.ndarray, branches: Branches) -> str | None:
    worst = np.abs(correlations(branches) - target).max()
    return f"the correlations (by up to {worst:.2f})" if worst > CORRELATION_TOLERANCE else None


def branch_warning(regime: str, miss: str, branches: Branches, *, given: bool = False) -> str:
    count = len(branches.probability)
    key = f"demand.regimes.{regime}"
    if given:
        return f"{key}: the given branches miss {miss}. Remove them to match anew."
    these = "1 branch misses" if count == 1 else f"{count} branches miss"
    return (
        f"{key}: {these} {miss}. More branches can carry more: try "
        f"--set tree.branches={min(2 * count, MAX_BRANCHES)}."
    )


def reduction_warning(tree: AnyTree, full: AnyTree, products: tuple[str, ...]) -> str | None:
    """Warn if the reduction moved a product's mean, as it can by dropping a slow seller's peaks."""
    wanted = mean_demand(full).sum(axis=0)
    error = (mean_demand(tree).sum(axis=0) - wanted) / np.where(wanted > 0, wanted, 1)
    worst = int(np.abs(error).argmax())
    if abs(error[worst]) <= LOST_MEAN:
        return None
    instead = "" if isinstance(full, ListedTree) else ", or solve without a tree by --method sddp"
    return (
        f"tree.scenarios: the reduction changes the mean demand for {products[worst]} by "
        f"{error[worst]:+.0%}. Keep more scenarios{instead}."
    )


def foresight(tree: AnyTree, full: AnyTree) -> float:
    """Return the share of orders, by probability, that foresee an uncertain demand."""
    uncertain = [len(period.probability) > 1 for period in full.marginals]
    return sum(foreseen(tree, uncertain)) / max(sum(uncertain), 1)


def foreseen(tree: AnyTree, uncertain: Sequence[bool]) -> list[float]:
    """Return, by period, the probability that its demand is known before the order."""
    if not isinstance(tree, ListedTree):
        return [0.0] * len(uncertain)
    only_children = (np.bincount(level.parent)[level.parent] == 1 for level in tree.levels)
    return [
        float(level.probability[only].sum()) if varies else 0.0
        for level, only, varies in zip(tree.levels, only_children, uncertain, strict=True)
    ]


def kept_moments(tree: AnyTree, unreduced: np.ndarray) -> dict[str, list[float]]:
    """Return the tree's `mean_error` and `spread` by period, against the `unreduced` moments."""
    table: dict[str, list[float]] = {"mean_error": [], "spread": []}
    for kept, (mean, variance) in zip(tree.marginals, unreduced, strict=True):
        error = moment_error("mean", mean, kept)
        spread = (moments(kept)[1].sum() / variance.sum()) ** 0.5 if variance.any() else 1.0
        table["mean_error"].append(float(error[np.abs(error).argmax()]))
        table["spread"].append(float(spread))
    return table
