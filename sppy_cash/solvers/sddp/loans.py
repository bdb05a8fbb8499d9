"""The best loan once a period's sales are known. The closing state is linear in it, so the choice
is a search along a line, and needs no LP."""

import numpy as np

from sppy_cash.solvers.cuts import ValueFunction


def best_share(
    future: ValueFunction, none: np.ndarray, most: np.ndarray, noise: float
) -> np.ndarray:
    """Return the share of the largest loan to take, from the closing states at both ends."""
    low, high = np.zeros(len(none)), np.ones(len(none))
    if len(future.feasibility):
        surplus = future.feasibility.values(none)
        rise = future.feasibility.values(most) - surplus
        zero = np.divide(-surplus, rise, out=np.zeros_like(rise), where=np.abs(rise) > noise / 10)
        least = zero.max(axis=1, where=rise > noise / 10, initial=0.0)
        utmost = zero.min(axis=1, where=rise < -noise / 10, initial=1.0)
        # Where no loan is safe, take the one that leaves the smallest hole.
        safest = peak(surplus, rise - noise / 20, low, high)
        low, high = (np.where(least <= utmost, end, safest) for end in (least, utmost))
    if not len(future.value):
        return low
    value = future.value.values(none)
    return peak(value, future.value.values(most) - value - noise, low, high)


def peak(start: np.ndarray, rise: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return for each row the x from `low` to `high` at which the lowest line is highest."""
    rows = np.arange(len(start))

    def lowest(x: np.ndarray) -> np.ndarray:
        line = np.argmin(start + rise * x[:, None], axis=1)
        return np.array([start[rows, line], rise[rows, line]])

    left, right = lowest(low), lowest(high)
    x = np.where(left[1] <= 0, low, high)
    searching = (left[1] > 0) & (right[1] < 0)
    # Each round finds a new line between the two, so there are no more rounds than lines.
    for _ in range(start.shape[1]):
        if not searching.any():
            break
        np.divide(right[0] - left[0], left[1] - right[1], out=x, where=searching)
        middle = lowest(x)
        searching &= (middle[1] < left[1]) & (middle[1] > right[1])
        left = np.where(searching & (middle[1] > 0), middle, left)
        right = np.where(searching & (middle[1] <= 0), middle, right)
    return np.clip(x, low, high)
