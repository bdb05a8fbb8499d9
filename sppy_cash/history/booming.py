"""Detection of booming months by a permutation test."""

import numpy as np

LEAST_BOOM = 1.25
_SHUFFLES = 999
_SIGNIFICANCE = 0.05


def detect_booming(
    demand: np.ndarray, prices: np.ndarray, months: np.ndarray, notes: list[str]
) -> tuple[int, ...]:
    """Return the months, at most half of them, whose revenue is significantly above the rest."""
    value = demand * prices
    # Against the usual revenue of the products on sale, so that a launch is no boom.
    usual = (~np.isnan(value) * np.nanmean(value, axis=0)).sum(axis=1)
    revenue = np.nansum(value, axis=1)
    level = revenue[revenue > 0] / usual[revenue > 0]
    present, month = np.unique(months[revenue > 0], return_inverse=True)
    if len(present) < 4:
        notes.append("The history is too short to detect booming months. See --booming.")
        return ()
    excess = level - level.mean()
    sizes = np.bincount(month)

    def splits(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the highest months, and the variance explained by setting the first k apart."""
        sums = np.bincount(month, values)
        order = np.argsort(-sums / sizes, kind="stable")[: len(present) // 2]
        size = np.cumsum(sizes[order])
        return order, np.cumsum(sums[order]) ** 2 / (size * (len(values) - size))

    order, explained = splits(excess)
    random = np.random.default_rng(0)
    shuffled = np.array([splits(random.permutation(excess))[1] for _ in range(_SHUFFLES)])
    # Six months explain more than one by chance alone, so each count has its own threshold.
    centre, spread = shuffled.mean(axis=0), shuffled.std(axis=0) + 1e-12
    threshold = np.quantile(((shuffled - centre) / spread).max(axis=1), 1 - _SIGNIFICANCE)
    significant = ((explained - centre) / spread).max() > threshold + 1e-6
    high = order[: explained.argmax() + 1]
    booming = np.isin(month, high)
    ratio = level[booming].mean() / level[~booming].mean()
    found = tuple(present[np.sort(high)].tolist())
    flag = f"--booming {','.join(map(str, found))}"
    if ratio < LEAST_BOOM:
        notes.append("No months stand out as booming. See --booming.")
        return ()
    if not significant:
        notes.append(
            f"No months stand out beyond chance. If you know the highest to be booming, give "
            f"{flag}: they took {ratio:.1f} times the rest."
        )
        return ()
    notes.append(f"Detected {flag}: these months took {ratio:.1f} times the rest.")
    return found
