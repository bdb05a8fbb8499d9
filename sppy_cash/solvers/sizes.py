"""Which figures of a case are too far apart for the solver."""

import numpy as np

from sppy_cash.errors import InputError, SolverError, SppyCashError
from sppy_cash.model.ranges import peak_demand
from sppy_cash.model.shop import Shop

_WIDEST_RATIO = 1e6


def explain_failure(shop: Shop, failure: SolverError) -> SppyCashError:
    """Return an input error if the case's figures are too far apart, and else a solver error."""
    sizes = {
        "cash.initial": shop.case.cash.initial,
        "cash.overhead": max(shop.overheads),
        "cash.receivables": sum(shop.case.cash.receivables),
        "cash.payables": sum(shop.case.cash.payables),
    }
    for index, peak in enumerate(peak_demand(shop).max(axis=0)):
        sizes[f"products[{index}].price times its demand"] = shop.price[index] * peak
        sizes[f"products[{index}].cost times its demand"] = shop.cost[index] * peak
    keys = [key for key in sizes if sizes[key] > 0]
    amounts = np.array([sizes[key] for key in keys] or [1.0])
    if amounts.max() <= _WIDEST_RATIO * amounts.min():
        return SolverError(f"{failure} Try another method, or change the initial cash a little.")
    return InputError(
        f"{keys[amounts.argmin()]} is {amounts.min():.3g}, and {keys[amounts.argmax()]} is "
        f"{amounts.max():.3g}: the solver lost its accuracy between them. Check both, and bring "
        f"them within a factor of {_WIDEST_RATIO:,.0f}, or leave out what is too small to matter."
    )
