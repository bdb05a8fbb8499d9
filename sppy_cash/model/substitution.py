"""Buyers who try another product when theirs is sold out. There is one round."""

import numpy as np

from sppy_cash.case.schema import Case


class Substitution:
    """The `share` of `source`'s unmet demand that tries `target`. False for a shop without any."""

    def __init__(self, case: Case) -> None:
        place = {name: index for index, name in enumerate(case.product_names)}
        links = sorted(
            (place[name], source, share)
            for source, product in enumerate(case.products)
            for name, share in (product.substitutes or {}).items()
            if share
        )
        target, source, self.share = np.array(links, float).reshape(-1, 3).T
        self.source, self.target = source.astype(np.intp), target.astype(np.intp)
        self._targets, self._starts = np.unique(self.target, return_index=True)

    def __bool__(self) -> bool:
        return bool(len(self.share))

    def redirected(self, unmet: np.ndarray) -> np.ndarray:
        """Return by product the buyers who come to it from others' unmet demand."""
        buyers = np.zeros(unmet.shape)
        if self:
            moving = unmet[..., self.source] * self.share
            buyers[..., self._targets] = np.add.reduceat(moving, self._starts, axis=-1)
        return buyers

    def sales(self, shelf: np.ndarray, demand: np.ndarray) -> np.ndarray:
        """Return the units sold from `shelf`, to a product's own buyers and to others'."""
        if self:
            demand = demand + self.redirected(np.maximum(demand - shelf, 0))
        return np.minimum(shelf, demand)
