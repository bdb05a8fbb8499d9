"""A linear model of when money comes and goes. Only the bound and the policy's choices use it:
what a policy earns comes from the replay.

A timeline has an entry for each remaining period's order, and a last one for the final cash. It
holds what the cash has gained since the entry before.
"""

import numpy as np

from sppy_cash.model.replay import due_later
from sppy_cash.model.shop import Shop


def idle_timeline(shop: Shop, period: int, states: np.ndarray) -> np.ndarray:
    """Return each state's timeline if it repays its credit, and does not trade or borrow."""
    now, left = shop.position(states), shop.periods - period
    line = np.zeros((len(states), left + 1))
    line[:, 0] = now.cash - now.drawn
    line[:, 1:] += (shop.one_off - shop.overheads)[period:]
    line[:, -1] -= now.advance_owed
    line += now.due @ payouts(shop, left, np.arange(shop.delay))
    line -= now.payables @ settled(left, np.arange(now.payables.shape[1]))
    return line - np.reshape(now.term_loan, (-1, 1)) * instalments(shop, period)


def fixed_timeline(shop: Shop) -> np.ndarray:
    """Return the timeline of what the fixed lines of today's order cost. An order cost that a
    larger order could waive is left out."""
    lots, units = shop.lots, shop.fixed.units
    line = due_later(shop, units) @ settled(shop.periods, shop.bill_waits)
    line[0] = lots.paid_units(units) @ shop.upfront
    line[0] += (shop.fixed.placed & np.isinf(lots.free_over)) @ lots.order_cost
    return line


def headroom(shop: Shop, period: int, timelines: np.ndarray) -> np.ndarray:
    """Return the cash that each remaining period's order could spend."""
    reserves = [shop.reserve(later) for later in range(period, shop.periods)]
    return timelines.cumsum(axis=-1)[..., :-1] - reserves


def settled(left: int, waits: np.ndarray) -> np.ndarray:
    """Return the timelines of 1 that is paid at the end of a period, `waits` periods from now."""
    return (np.minimum(waits + 1, left)[:, None] == np.arange(left + 1)).astype(float)


def payouts(shop: Shop, left: int, waits: np.ndarray) -> np.ndarray:
    """Return the timelines of a payout of 1, which is discounted beyond the horizon."""
    discount = np.append(1, shop.discount)[np.maximum(waits + 1 - left, 0)]
    return settled(left, waits) * discount[:, None]


def advance_repayments(shop: Shop, advance: float, revenue: np.ndarray) -> np.ndarray:
    """Return what the platform keeps of each period's revenue, with this advance taken."""
    owed = shop.advance_owed + (1 + shop.advance_fee) * advance
    return np.diff(np.minimum(shop.advance_share * revenue.cumsum(), owed), prepend=0)


def instalments(shop: Shop, period: int) -> np.ndarray:
    """Return the timeline of what remains to be paid for a term loan of 1."""
    line = np.append(0.0, [shop.instalment(later) for later in range(period, shop.periods)])
    line[-1] += shop.unpaid(shop.periods)
    return line
