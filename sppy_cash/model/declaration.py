"""What a shop carries from one period into the next, and what it decides in each.

Solvers, simulation, tables and stored files know states and decisions only from here.
"""

import numpy as np

from sppy_cash.model.figures import Figures
from sppy_cash.model.layout import Layout, Quantity

# Where the cash stands in a state vector.
CASH = 0


def declare_states(shop: Figures) -> Layout:
    case, products, pipeline = shop.case, np.arange(len(shop.price)), shop.pipeline
    bills = max(len(case.cash.payables), shop.bill_waits.max(initial=0))
    # Whether stock that is lacking can always be bought on the spot, at its cost.
    at_hand = (shop.lead == 0) & ~shop.closed[:, shop.supplier].any(axis=0) & (not shop.lots)
    return Layout(
        [
            Quantity("cash", opening=case.cash.initial, least=-np.inf, excess=-1, lack=1),
            # All order-based loans so far, repaid or not.
            Quantity("borrowed", used=shop.lends and not shop.renews, most=shop.loan_limit, lack=0),
            Quantity(
                "stock",
                product=products,
                worth=shop.price,
                opening=[product.stock for product in case.products],
                excess=0,
                upkeep=shop.holding,
                lack=np.where(at_hand, shop.cost, np.inf),
            ),
            # The platform's payouts, net of the loans that they repay.
            Quantity(
                "due",
                wait=_waits(shop.delay),
                opening=_padded(case.cash.receivables, shop.delay),
                least=-np.inf,
                excess=0,
                lack=1,
            ),
            Quantity(
                "on_order",
                product=pipeline.product,
                wait=pipeline.wait,
                worth=shop.price[pipeline.product],
                opening=pipeline.opening,
                excess=0,
                upkeep=shop.holding[pipeline.product],
            ),
            Quantity(
                "payables",
                wait=_waits(bills),
                opening=_padded(case.cash.payables, bills),
                excess=1,
                lack=0,
            ),
            # The loans that count against a limit that renews, the latest first.
            Quantity(
                "open_loans",
                wait=_waits(shop.delay - 1 if shop.renews else 0),
                opening=_open_loans(shop),
                most=shop.loan_limit,
                forgets=True,
                lack=0,
            ),
            Quantity(
                "drawn",
                used=shop.credit_limit > 0,
                opening=case.credit_line.drawn if case.credit_line else 0.0,
                most=shop.credit_limit,
                excess=1,
                lack=-1,
            ),
            Quantity(
                "term_loan",
                used=shop.term_limit > 0,
                most=shop.term_limit,
                excess=1,
                upkeep=shop.term_rate,
                lack=0,
            ),
            # The cash advance's balance, with its fee.
            Quantity(
                "advance_owed",
                used=shop.advance_limit + shop.advance_owed > 0,
                opening=shop.advance_owed,
                excess=1,
                lack=0,
            ),
            Quantity("threshold", used=shop.risk_weight > 0, least=-np.inf, excess=0, lack=0),
            # By how much final cash falls under the threshold. 0 until the horizon.
            Quantity("undershoot", used=shop.risk_weight > 0, excess=0, lack=0),
        ]
    )


def declare_decisions(shop: Figures) -> Layout:
    blind = not shop.case.conventions.orders_see_demand
    return Layout(
        [
            Quantity(
                "order", product=np.arange(len(shop.price)), worth=shop.price, before_demand=blind
            ),
            # The credit line's balance during the period.
            Quantity("credit", used=shop.credit_limit > 0, before_demand=blind),
            Quantity("term_loan", used=shop.term_limit > 0, before_demand=blind),
            Quantity("advance", used=shop.advance_limit > 0, before_demand=blind),
            # Rockafellar and Uryasev's, for CVaR. At its best it is the value at risk.
            Quantity("threshold", used=shop.risk_weight > 0),
            Quantity("borrow", before_demand=False),
        ]
    )


def _open_loans(shop: Figures) -> np.ndarray:
    """Return the case's open loans, the latest first, as far as they fill the limit. The loan that
    period 1 repays no longer counts when that period borrows."""
    given = (shop.case.loan and shop.case.loan.open) or ()
    loans = _padded(given, shop.delay if shop.renews else 0)[:0:-1]
    return np.diff(np.minimum(np.cumsum(loans), shop.loan_limit), prepend=0.0)


def _waits(count: int) -> np.ndarray:
    return np.arange(1, count + 1)


def _padded(amounts: tuple[float, ...], count: int) -> tuple[float, ...]:
    return (*amounts, *[0.0] * count)[:count]
