"""Goods on their way: a queue for each product, as long as its lead time."""

from collections.abc import Sequence

import numpy as np


class Pipeline:
    """The queues lie end to end. Works on Pyomo terms, and on arrays with a row per history."""

    def __init__(self, lead: np.ndarray, on_order: Sequence[Sequence[float]]) -> None:
        lengths = np.maximum(lead, [len(units) for units in on_order])
        starts, size = lengths.cumsum() - lengths, int(lengths.sum())
        self.product = np.repeat(np.arange(len(lead)), lengths)
        # A wait of 1 arrives at the start of the coming period.
        self.wait = np.arange(size) - starts[self.product] + 1
        self.opening = np.zeros(size)
        for start, units in zip(starts, on_order, strict=True):
            self.opening[start : start + len(units)] = units
        self._queued, self._heads = np.flatnonzero(lengths), starts[lengths > 0]
        self._moving = np.flatnonzero(self.wait > 1)
        self._instant, self._slow = np.flatnonzero(lead == 0), np.flatnonzero(lead)
        self._joins = (starts + lead - 1)[self._slow]
        self._products = len(lead)

    def advance(self, queues: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each product's arrivals in this period, and the queues at its end."""
        if not len(self.product):
            return order, queues
        kind = np.result_type(queues, order)
        arriving, later = np.zeros(order.shape, kind), np.zeros(queues.shape, kind)
        arriving[..., self._queued] = queues[..., self._heads]
        arriving[..., self._instant] += order[..., self._instant]
        later[..., self._moving - 1] = queues[..., self._moving]
        later[..., self._joins] += order[..., self._slow]
        return arriving, later

    def totals(self, queues: np.ndarray) -> np.ndarray:
        """Return the units on their way, by product."""
        totals = np.zeros((*queues.shape[:-1], self._products))
        if len(self.product):
            totals[..., self._queued] = np.add.reduceat(queues, self._heads, axis=-1)
        return totals
