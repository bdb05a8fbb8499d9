"""A shop's position in its owner's words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from sppy_cash.case.fields import MAX_AMOUNT
from sppy_cash.case.messages import suggestion
from sppy_cash.errors import InputError
from sppy_cash.model.shop import Shop


@dataclass(frozen=True, kw_only=True)
class State:
    """What the shop has at the start of a period.

    stock: units by product name; a product that is left out has none.
    due: payouts on their way, net of loan repayments. The first arrives in this period.
    borrowed: all loans so far, repaid or not.
    """

    cash: float
    stock: Mapping[str, float] = field(default_factory=dict)
    due: Sequence[float] = ()
    borrowed: float = 0.0


def state_vector(shop: Shop, state: State) -> np.ndarray:
    if len(state.due) > shop.delay:
        raise InputError(f"due: give at most {shop.delay} payouts, one per period of delay.")
    if not 0 <= state.borrowed <= shop.loan_limit + shop.tolerance:
        raise InputError(f"borrowed: must be from 0 to the loan's limit, {shop.loan_limit:,.2f}.")
    vector = shop.states.write(
        cash=state.cash,
        borrowed=min(state.borrowed, shop.loan_limit),
        stock=by_product(shop, "stock", state.stock),
        due=[*state.due, *[0.0] * (shop.delay - len(state.due))],
    )
    if not np.all(np.abs(vector) <= MAX_AMOUNT):
        raise InputError("cash and due: must be finite amounts.")
    return vector


def by_product(shop: Shop, what: str, units: Mapping[str, float]) -> np.ndarray:
    names = shop.case.product_names
    for name, amount in units.items():
        if name not in names:
            raise InputError(f"{what}: there is no product {name!r}. {suggestion(name, names)}")
        if not 0 <= amount <= MAX_AMOUNT:
            raise InputError(f"{what}: {name} must be a number from 0, not {amount!r}.")
    return np.array([units.get(name, 0.0) for name in names], float)
