"""A case's constraints in numbers. Rows are scaled to money, so that one tolerance suits all."""

import numpy as np

from sppy_cash.case.schema import Case


class Limits:
    """Rows `order @ x + stock @ y + cash * z <= most`. False for a shop without any."""

    def __init__(self, case: Case, price: np.ndarray) -> None:
        rows, names = case.constraints or (), case.product_names
        order, stock = np.zeros((2, len(rows), len(names)))
        for index, row in enumerate(rows):
            order[index] = [row.order.get(name, 0.0) for name in names]
            stock[index] = [row.stock.get(name, 0.0) for name in names]
        cash, most = np.array([x.cash for x in rows]), np.array([x.at_most for x in rows])
        size = np.abs(np.column_stack([order / price, stock / price, cash])).max(axis=1)
        self.order, self.stock = order / size[:, None], stock / size[:, None]
        self.cash, self.most = cash / size, most / size
        # By period, the rows that hold in it.
        self.rows: list[list[int]] = [[] for _ in range(case.periods)]
        for index, row in enumerate(rows):
            for period in range(1, case.periods + 1):
                if row.periods is None or period in row.periods:
                    self.rows[period - 1].append(index)

    def __bool__(self) -> bool:
        return any(self.rows)

    def room(
        self, period: int, order: np.ndarray, stock: np.ndarray, cash: np.ndarray
    ) -> np.ndarray:
        """Return what each history leaves of each row's limit. It is negative where that breaks."""
        rows = self.rows[period]
        used = order @ self.order[rows].T + stock @ self.stock[rows].T
        return self.most[rows] - used - np.outer(cash, self.cash[rows])

    def share(self, period: int, order: np.ndarray, room: np.ndarray, noise: float) -> np.ndarray:
        """Return the share of each order that fits, if each broken row cuts its products alike."""
        share = np.ones(order.shape)
        for row in np.flatnonzero((room < -noise).any(axis=0)):
            weights = self.order[self.rows[period][row]].clip(0)
            taken, broken = (order * weights).sum(axis=1), room[:, row] < -noise
            cut = np.divide(-room[:, row], taken, np.zeros(len(order)), where=broken & (taken > 0))
            share = np.minimum(share, 1 - np.outer(cut.clip(0, 1), weights > 0))
        return share
