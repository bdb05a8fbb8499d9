"""A piecewise linear function of stock for each product, on a grid that needs no search."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

NODES = 64
# The least width of the grid's dense part, as a share of the mean.
_NARROWEST = 0.02


@dataclass(frozen=True, eq=False)
class Places:
    """Amounts of stock, each as the flat index of a node and the weight of the next one."""

    below: np.ndarray
    share: np.ndarray

    def read(self, values: np.ndarray) -> np.ndarray:
        """Interpolate `values`, whose last axes are product and node."""
        flat = values.reshape(*values.shape[:-2], -1)
        low = flat.take(self.below, axis=-1)
        return low + self.share * (flat.take(self.below + 1, axis=-1) - low)


@dataclass(frozen=True, eq=False)
class Grid:
    """Nodes at `centre + width * sinh(stride * (k - middle))`, with arrays by product.

    They are dense around a period's mean demand, where the value of stock bends most. No stock and
    the mean are both nodes. Beyond the ends a function goes on straight.
    """

    centre: np.ndarray
    width: np.ndarray
    stride: np.ndarray
    middle: np.ndarray

    @classmethod
    def around(cls, mean: np.ndarray, spread: np.ndarray, top: np.ndarray) -> "Grid":
        centre = np.maximum(mean, 1e-4 * top)
        width = centre * np.clip(0.7 * spread, _NARROWEST, 2)
        down, up = np.arcsinh(centre / width), np.arcsinh(np.maximum(top, 8 * centre) / width)
        middle = np.maximum(np.floor((NODES - 1) * down / (down + up)), 2)
        return cls(centre, width, down / middle, middle)

    def __getitem__(self, index: object) -> "Grid":
        return Grid(*(part[index] for part in self.parts))  # type: ignore[call-overload]

    @property
    def parts(self) -> tuple[np.ndarray, ...]:
        return self.centre, self.width, self.stride, self.middle

    @cached_property
    def nodes(self) -> np.ndarray:
        centre, width, stride, middle = (part[..., None] for part in self.parts)
        nodes = centre + width * np.sinh(stride * (np.arange(NODES) - middle))
        nodes[..., 0] = 0
        return nodes

    def locate(self, stock: np.ndarray, products: np.ndarray | None = None) -> Places:
        """Place stock that is by product and point, or else belongs to these `products`."""
        if products is None:
            products = np.arange(len(self.centre))[:, None]
        centre, width, stride, middle = (part[products] for part in self.parts)
        node = np.arcsinh((stock - centre) / width) / stride + middle
        below = node.clip(0, NODES - 2).astype(np.intp) + NODES * products
        low = self.nodes.take(below)
        return Places(below, (stock - low) / (self.nodes.take(below + 1) - low))

    def best_stock(self, values: np.ndarray, cost: np.ndarray, smooth: np.ndarray) -> np.ndarray:
        """Return the stock at which `values` exceed its `cost` the most, by product.

        The slopes on both sides of the best node move it, by at most `smooth`.
        """
        net = values - cost[..., None] * self.nodes
        best, rows = net.argmax(axis=-1), np.arange(len(self.centre))
        near = np.stack([best - 1, best, best + 1], axis=-1).clip(0, NODES - 1)
        nodes, net = self.nodes[rows[:, None], near], np.take_along_axis(net, near, axis=-1)
        gaps = np.diff(nodes)
        slopes = np.diff(net) / np.maximum(gaps, 1e-300)
        share = slopes[..., 0] / np.maximum(slopes[..., 0] - slopes[..., 1], 1e-300)
        move = (share * gaps.sum(axis=-1) - gaps[..., 0]) / 2 * gaps.all(axis=-1)
        return nodes[..., 1] + move.clip(-smooth, smooth)
