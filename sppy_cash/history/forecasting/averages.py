"""Running averages of sales by period and product, which a time out of stock does not lower."""

import numpy as np

TINY = 1e-9


def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Return the quotient, and 0 for nothing over nothing."""
    return above / np.maximum(below, TINY)


def discounted(values: np.ndarray, kept: np.ndarray | float) -> np.ndarray:
    """Return the sum before each period and after the last, when each period keeps a share."""
    sums, kept = np.zeros((len(values) + 1, *values.shape[1:])), np.broadcast_to(kept, values.shape)
    for period, value in enumerate(values):
        sums[period + 1] = kept[period] * sums[period] + value
    return sums


def smoothed(sold: np.ndarray, exposure: np.ndarray, alpha: float) -> np.ndarray:
    """Return the exponentially smoothed rate before each period and after the last."""
    kept = np.where(exposure > 0, 1 - alpha, 1 - min(alpha / 4, 0.05))
    return discounted(sold, kept) / np.maximum(discounted(exposure, kept), 1e-100)
