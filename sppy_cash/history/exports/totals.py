"""Rows and columns that are named like a total, and are one only if they sum up the others."""

from collections.abc import Sequence

import numpy as np
import pandas as pd


def _matches(own: np.ndarray, sums: np.ndarray, counts: np.ndarray) -> bool:
    """Return whether most figures are the sums, or the means, that are given beside them."""
    means = sums / np.maximum(counts, 1)
    summed, averaged = np.isclose(own, sums, rtol=0.02), np.isclose(own, means, atol=0.051)
    return bool(np.mean(summed[own != 0]) > 0.6 or np.mean(averaged) > 0.9) if own.any() else True


def summing_rows(
    figures: np.ndarray, names: np.ndarray, kept: np.ndarray, days: np.ndarray
) -> np.ndarray:
    """Mark the totals among rows that are named like one. `names` numbers those, and is else -1."""
    summing = np.zeros(len(names), dtype=bool)
    for name in np.unique(names[kept & (names >= 0)])[:20]:
        own = kept & (names == name)
        # The other rows that are named so may be totals or products.
        if any(_sums_rows(figures, own, kept & rest, days) for rest in (names < 0, ~own)):
            summing |= own
    return summing


def _sums_rows(figures: np.ndarray, own: np.ndarray, others: np.ndarray, days: np.ndarray) -> bool:
    """Return whether the rows `own` sum up the `others`: of their day, above, below or all.

    `figures` has a row for each row of the file.
    """
    table = np.nan_to_num(figures).reshape(len(figures), -1)
    mine = table[own]
    rest = pd.DataFrame(np.column_stack([table, np.ones(len(table))]) * others[:, None])
    below = np.cumsum(own)
    for group in (np.nan_to_num(days), below - own, below, np.zeros(len(own))):
        sums = rest.groupby(group).transform("sum").to_numpy()[own]
        if _matches(mine, sums[:, :-1], sums[:, -1:]):
            return True
    return False


def sums_columns(
    own: np.ndarray, before: Sequence[np.ndarray], after: Sequence[np.ndarray], *, doubted: bool
) -> bool:
    """Return whether a column sums up those beside it, or exceeds them all as takings do.

    One that is `doubted` may be the best seller, so exceeding them is not enough.
    """
    own = np.nan_to_num(own)
    runs = [np.nancumsum(side, axis=0) for side in (before[::-1], after) if len(side)]
    if not runs:
        return True
    exceeds = np.mean(own >= 0.9 * sum(run[-1] for run in runs)) > 0.9
    if exceeds and (not doubted or _are_takings(own, np.nan_to_num([*before, *after]).T)):
        return True
    return any(np.isclose(own, sums).mean() > 0.9 for run in runs for sums in run)


def _are_takings(own: np.ndarray, others: np.ndarray) -> bool:
    """Return whether a column dwarfs many others, or at some prices rises and falls with them."""
    if others.shape[1] >= 8 and own.sum() > 3 * others.sum():
        return True
    own, others = own[own != 0], others[own != 0]
    if len(own) < 2 * others.shape[1] + 2:  # Too few rows to tell the prices.
        others = others.sum(axis=1, keepdims=True)
    left = own - others @ np.linalg.lstsq(others, own)[0]
    # Quartiles, because a row of totals would be all of the variance.
    spreads = np.ptp(np.percentile([left, own], [25, 75], axis=1), axis=0) if len(own) else (0, 0)
    return bool(spreads[0] <= spreads[1] / 3)
