"""Euclidean distances between scenarios, a few rows at a time."""

import numpy as np

from sppy_cash.trees.tree import Level

# Symmetric trees tie all the time, and rounding must not be what breaks the ties.
TIE = 1e-9
_BLOCK = 200_000  # distances held at once, so that they stay in the processor's cache


class Distances:
    """Distances from any point to each of a fixed set of points, by one matrix product."""

    def __init__(self, points: np.ndarray, dtype: type = np.float64) -> None:
        self._centre = points.mean(axis=0)
        shifted = points - self._centre
        self._scale = float(np.abs(shifted).max()) or 1.0
        shifted /= self._scale
        self._targets: np.ndarray = np.vstack(
            [-2 * shifted.T, np.ones(len(points)), (shifted**2).sum(axis=1)], dtype=dtype
        )
        self.batch = max(8, _BLOCK // len(points))

    def prepare(self, points: np.ndarray) -> np.ndarray:
        """Return points in the form that `squared` and `rows` take."""
        shifted = (points - self._centre) / self._scale
        columns = [shifted, (shifted**2).sum(axis=1), np.ones(len(points))]
        return np.column_stack(columns).astype(self._targets.dtype)

    def squared(self, prepared: np.ndarray) -> np.ndarray:
        """Return squared distances in a scaled unit, which serves for comparison only."""
        block = prepared @ self._targets
        return np.abs(block, out=block)

    def rows(self, prepared: np.ndarray) -> np.ndarray:
        block = self.squared(prepared)
        return np.sqrt(block, out=block)


def nearest(points: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first nearest kept point for each point, and the distance to it."""
    distances = Distances(kept)
    owner, far = np.empty(len(points), np.intp), np.empty(len(points))
    for start in range(0, len(points), distances.batch):
        rows = slice(start, start + distances.batch)
        block = distances.squared(distances.prepare(points[rows]))
        owner[rows] = (block <= block.min(axis=1, keepdims=True) * (1 + TIE)).argmax(axis=1)
        far[rows] = np.linalg.norm(points[rows] - kept[owner[rows]], axis=1)
    return owner, far


def nearest_sibling(level: Level, eldest: np.ndarray, demand: np.ndarray) -> np.ndarray:
    """Return the nearest node to each row of demand, among node `eldest` and later siblings."""
    last = np.searchsorted(level.parent, level.parent[eldest], side="right") - 1
    best, least = eldest.copy(), np.full(len(eldest), np.inf)
    for offset in range(int((last - eldest).max()) + 1):
        node = np.minimum(eldest + offset, last)
        distance = np.square(level.demand[node] - demand).sum(axis=1)
        best, least = np.where(distance < least, node, best), np.minimum(distance, least)
    return best
