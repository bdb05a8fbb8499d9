"""The risk of running short of cash, and the least cash that would cure it."""

import math
from collections.abc import Callable

import numpy as np

from sppy_cash.model.shop import Shop
from sppy_cash.solvers.catalogue.evaluation import Outcomes
from sppy_cash.solvers.solution import Shortfall

# From this chance on, more cash changes the plan so much that the cure is found by planning again.
_GRAVE = 0.1
_MOST_PLANS, _PRECISION = 7, 0.15


def shortfall_of(
    shop: Shop, outcomes: Outcomes, with_more_cash: Callable[[float], Outcomes | None]
) -> Shortfall | None:
    """Describe the paths that run short. `with_more_cash` plans again, if there is time."""
    short = outcomes.shortfall[outcomes.shortfall.any(axis=1)]
    if not len(short):
        return None
    cure = _lacking(shop, outcomes) or float(short.max())
    if outcomes.chance() >= _GRAVE and _lacking(shop, outcomes):
        cure = _least_cure(shop, cure, with_more_cash)
    return Shortfall(
        chance=outcomes.chance(),
        period=int(np.bincount((short > 0).argmax(axis=1)).argmax()) + 1,
        size=float(short.max(axis=1).mean()),
        cure=math.ceil(100 * (cure + shop.tolerance)) / 100,
    )


def _lacking(shop: Shop, outcomes: Outcomes) -> float:
    """Return the cash with which the same orders run short no more often than is accepted."""
    accepted = shop.case.risk.shortfall or 0.0
    return float(np.quantile(outcomes.shortfall.max(axis=1), 1 - accepted, method="higher"))


def _least_cure(
    shop: Shop, enough: float, with_more_cash: Callable[[float], Outcomes | None]
) -> float:
    """Bisect from a sum that would do for the same orders: cash that is put to work earns more."""
    too_little = 0.0
    for _ in range(_MOST_PLANS):
        tried = (too_little + enough) / 2
        if enough - too_little <= _PRECISION * enough or not (outcomes := with_more_cash(tried)):
            break
        if lacking := _lacking(shop, outcomes):
            too_little, enough = tried, min(enough, tried + lacking)
        else:
            enough = tried
    return enough
