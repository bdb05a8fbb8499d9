"""What a shop carries from one period into the next, and what it decides in each.

Solvers, simulation, tables and stored files know states and decisions only from here.
"""

from typing import TYPE_CHECKING

import numpy as np

from sppy_cash.model.layout import Layout, Quantity

if TYPE_CHECKING:
    from sppy_cash.model.shop import Shop

# Where the cash stands in a state vector.
CASH = 0


def declare_states(shop: "Shop") -> Layout:
    case, products = shop.case, np.arange(len(shop.price))
    return Layout(
        [
            Quantity("cash", opening=case.cash.initial),
            # All order-based loans so far, repaid or not.
            Quantity("borrowed", used=shop.lends),
            Quantity(
                "stock",
                product=products,
                worth=shop.price,
                opening=[product.stock for product in case.products],
            ),
            # The platform's payouts, net of the loans that they repay.
            Quantity(
                "due", wait=_waits(shop.delay), opening=_padded(case.cash.receivables, shop.delay)
            ),
        ]
    )


def declare_decisions(shop: "Shop") -> Layout:
    blind = not shop.case.conventions.orders_see_demand
    return Layout(
        [
            Quantity(
                "order", product=np.arange(len(shop.price)), worth=shop.price, before_demand=blind
            ),
            Quantity("borrow", before_demand=False),
        ]
    )


def _waits(count: int) -> np.ndarray:
    return np.arange(1, count + 1)


def _padded(amounts: tuple[float, ...], count: int) -> tuple[float, ...]:
    return (*amounts, *[0.0] * count)[:count]
