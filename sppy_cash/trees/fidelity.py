"""How well branches stand for their distribution, and a tree for its branches."""

import numpy as np

from sppy_cash.trees.distribution import MOMENTS, Moment, correlations, moments
from sppy_cash.trees.tree import AnyTree, Branches, FullTree

MOMENT_TOLERANCE = 0.01
CORRELATION_TOLERANCE = 0.1
_CURE = "Use more branches, as with --set tree.branches={} where they are matched."


def moment_error(moment: Moment, target: np.ndarray, branches: Branches) -> np.ndarray:
    """By product, relative to the target. A skewness near 0 is judged against 0.1."""
    miss = moments(branches)[MOMENTS.index(moment)] - target
    scale = np.maximum(np.abs(target), 0.1 if moment == "skewness" else 0)
    return miss / np.where(scale > 0, scale, 1)


def moment_warning(
    regime: str,
    moment: Moment,
    target: np.ndarray,
    branches: Branches,
    tolerance: float = MOMENT_TOLERANCE,
) -> str | None:
    error, count = np.abs(moment_error(moment, target, branches)), len(branches.probability)
    if error.max() <= tolerance:
        return None
    return (
        f"demand.regimes.{regime}: {_these(count)} the {moment} of "
        f"{np.sum(error > MOMENT_TOLERANCE)} of {len(error)} products, and the worst is off by "
        f"{error.max():.0%}. {_CURE.format(2 * count)}"
    )


def correlation_warning(regime: str, target: np.ndarray, branches: Branches) -> str | None:
    worst, count = np.abs(correlations(branches) - target).max(), len(branches.probability)
    if worst <= CORRELATION_TOLERANCE:
        return None
    return (
        f"demand.regimes.{regime}: {_these(count)} the correlations, and the worst is off by "
        f"{worst:.2f}. {_CURE.format(max(len(target) + 2, 2 * count))}"
    )


def _these(count: int) -> str:
    return "1 branch cannot carry" if count == 1 else f"{count} branches cannot carry"


def period_table(tree: AnyTree, full: FullTree) -> dict[str, list[float]]:
    """By period: the chance that its demand is foreseen, and what is left of its moments."""
    table: dict[str, list[float]] = {"foresight": [], "mean_error": [], "spread": []}
    for index, (kept, whole) in enumerate(zip(tree.outcomes, full.outcomes, strict=True)):
        foreseen = 0.0
        if not isinstance(tree, FullTree) and len(whole.probability) > 1:
            parent = tree.levels[index].parent
            foreseen = kept.probability[np.bincount(parent)[parent] == 1].sum()
        mean, variance = moments(whole)[:2]
        error = moment_error("mean", mean, kept)
        spread = (moments(kept)[1].sum() / variance.sum()) ** 0.5 if variance.any() else 1.0
        table["foresight"].append(float(foreseen))
        table["mean_error"].append(float(error[np.abs(error).argmax()]))
        table["spread"].append(float(spread))
    return table
