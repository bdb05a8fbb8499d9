"""The rules that a spreadsheet orders by. Each tops up to a level, and borrows what it lacks."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from sppy_cash.backtesting.stretch import Stretch, closes
from sppy_cash.clock import Clock
from sppy_cash.model.replay import Entry
from sppy_cash.policies.suppliers import closed_ahead
from sppy_cash.policies.top_up import TopUp

_RATE_DAYS, _SAFETY_DAYS = 90, 14
_CELLS_AT_ONCE = 1_000_000  # settings times periods times products


class Setting(NamedTuple):
    """Every so many periods, order up to `rate * (factor * (lead + every) + spare)`."""

    averaged: int  # the periods whose mean is the rate
    every: int
    factor: float
    spare: float

    def __str__(self) -> str:
        return (
            f"orders every {'period' if self.every == 1 else f'{self.every} periods'}, up to "
            f"{self.factor:g} x (lead time + {self.every}) + {self.spare:g} periods of sales, at "
            f"the mean of the last {self.averaged}"
        )


# The likelier settings come first, in case time runs out.
SETTINGS = tuple(
    Setting(*values)
    for values in product((13, 8, 4, 2), (1, 2, 3), (1, 0.75, 1.25, 0.5), (0.5, 1, 2, 3, 4))
)


def simple_rules(stretch: Stretch) -> dict[str, TopUp]:
    """Return the two rules that need no tuning."""
    sold, available, days = stretch.sold, stretch.availability, stretch.days
    on_sale = np.where(np.isnan(sold), 0, np.where(sold > 0, available.clip(0.5), available))
    cover = Setting(max(round(_RATE_DAYS / days), 1), 1, 1, _SAFETY_DAYS / days)
    return {
        "days_of_cover": _top_up(stretch, [cover], on_sale),
        "moving_average": _top_up(stretch, [Setting(4, 1, 1, 0.5)]),
    }


def run_settings(stretch: Stretch, settings: Sequence[Setting]) -> list[Entry]:
    """Replay all the settings at once, each as a path."""
    return stretch.run(_top_up(stretch, settings), len(settings))


def best_setting(stretch: Stretch, clock: Clock) -> tuple[Setting, bool]:
    """Return the setting that ends with the most, and whether there was time to try them all."""
    size = max(_CELLS_AT_ONCE // stretch.demand.size, 1)
    cash: list[float] = []
    while len(cash) < len(SETTINGS) and not (cash and clock.expired):
        entries = run_settings(stretch, SETTINGS[len(cash) : len(cash) + size])
        cash += stretch.final_cash(entries[-1].state).tolist()
    return SETTINGS[int(np.argmax(cash))], len(cash) == len(SETTINGS)


def _top_up(
    stretch: Stretch, settings: Sequence[Setting], on_sale: np.ndarray | None = None
) -> TopUp:
    """Return the rule with a path for each setting. `on_sale` weighs the periods of the rate."""
    shop, sold = stretch.shop, stretch.sold
    on_sale = ~np.isnan(sold) if on_sale is None else on_sale
    averaged, every, factor, spare = np.array(settings).T[..., None]
    closed = closed_ahead(shop)
    units, exposure = (
        np.vstack([np.zeros(len(shop.price)), np.nancumsum(each, axis=0)])
        for each in (sold, on_sale)
    )
    levels = []
    # The last period borrows for the order after it.
    for done in range(stretch.case.periods + 1):
        now = stretch.cut + done
        since = np.maximum(now - averaged[:, 0].astype(int), 0)
        rate = (units[now] - units[since]) / np.maximum(exposure[now] - exposure[since], 1)
        closing = closed[min(done, shop.periods - 1)]
        cover = factor * (shop.lead + every + closing) + spare
        periods = np.minimum(cover, shop.periods - done) if closes(stretch.case) else cover
        level = np.round(rate * periods / shop.step) * shop.step
        levels.append(np.where((done % every == 0) | (closing > 0), level, 0))
    return TopUp(shop, np.array(levels), uses_credit=True).with_term_loan(len(settings))
