"""The risk measure, on outcomes that are all at hand."""

from collections.abc import Sequence

import numpy as np

from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Moves, final_cash
from sppy_cash.model.shop import Shop
from sppy_cash.trees.tree import listed


def value_at_risk(shop: Shop, outcomes: np.ndarray, chance: np.ndarray) -> float:
    """Return the outcome at which the worst `tail` share ends."""
    ranking = np.argsort(outcomes)
    return float(outcomes[ranking[np.searchsorted(chance[ranking].cumsum()[:-1], shop.tail)]])


def cvar(shop: Shop, outcomes: np.ndarray, chance: np.ndarray) -> float:
    """Return the mean of the worst `tail` share of the outcomes."""
    threshold = value_at_risk(shop, outcomes, chance)
    return threshold - float(chance @ np.maximum(threshold - outcomes, 0)) / shop.tail


def measure(shop: Shop, outcomes: np.ndarray, chance: np.ndarray | None = None) -> float:
    """Return the weighted sum of the outcomes' mean and CVaR. By default all are equally likely."""
    chance = np.full(len(outcomes), 1 / len(outcomes)) if chance is None else chance
    mean = float(chance @ outcomes)
    if not shop.risk_weight or not np.isfinite(mean):
        return mean
    return (1 - shop.risk_weight) * mean + shop.risk_weight * cvar(shop, outcomes, chance)


def measured(problem: Problem, plan: Sequence[Moves]) -> tuple[float, float, float]:
    """Return a tree plan's objective, its expected final cash, and its best threshold."""
    shop, chance = problem.shop, listed(problem.tree).levels[-1].probability
    outcomes = final_cash(shop, problem.replay(plan).entries[-1].state)
    threshold = value_at_risk(shop, outcomes, chance)
    return measure(shop, outcomes, chance), float(chance @ outcomes), threshold


def half_width(sample: np.ndarray) -> float:
    """Return half the 95% interval of the mean. Student's quantile is taken from its series, which
    is within 1% from 4 draws on, and spares the import of scipy."""
    free = len(sample) - 1
    quantile = 1.959964 + 2.372272 / free + 2.8225 / free**2 + 2.5558 / free**3
    return quantile * float(sample.std(ddof=1)) / len(sample) ** 0.5
