"""A shop's position in its owner's words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sppy_cash.case.fields import MAX_AMOUNT
from sppy_cash.case.messages import suggestion
from sppy_cash.errors import InputError
from sppy_cash.model.layout import Quantity
from sppy_cash.model.shop import Shop


@dataclass(frozen=True, kw_only=True)
class State:
    """What the shop has at the start of a period.

    stock: units by product name; a product that is left out has none.
    due: payouts on their way, net of loan repayments. The first arrives in this period.
    borrowed: all order-based loans so far, repaid or not. A limit that renews ignores it.
    on_order: units on their way, by product name and period. The first arrive in this period.
    payables: bills owed. The first is due in this period.
    open_loans: where the limit renews, the loans of the periods before this one, the latest first.
    drawn: the credit line's balance.
    term_loan: the sum that was taken in period 1, however much has been repaid.
    advance_owed: the cash advance's balance, with its fee.
    threshold: with `[risk]`, the one chosen in period 1. By default the policy's own.
    regime: with `demand.transitions`, that of the period before.
    past_demand: for a policy on a forecast, the units demanded in each earlier period, by product
        name. Without it, the policy takes demand to have been as forecast.
    """

    cash: float
    stock: Mapping[str, float] = field(default_factory=dict)
    due: Sequence[float] = ()
    borrowed: float = 0.0
    on_order: Mapping[str, Sequence[float]] = field(default_factory=dict)
    payables: Sequence[float] = ()
    open_loans: Sequence[float] = ()
    drawn: float = 0.0
    term_loan: float = 0.0
    advance_owed: float = 0.0
    threshold: float | None = None
    regime: str | None = None
    past_demand: Sequence[Mapping[str, float]] = ()


def state_vector(shop: Shop, state: State) -> np.ndarray:
    parts: dict[str, Any] = {}
    for each in shop.states.quantities:
        given = getattr(state, each.name, None)
        if given is not None:
            parts[each.name] = _in_range(shop, each, _entries(shop, each, given))
    return shop.states.write(**parts)


def state_of(shop: Shop, vector: np.ndarray) -> State:
    """Return the `State` of a vector. Every product has its entries, also where they are 0."""
    parts: dict[str, Any] = {}
    position = shop.position(vector)
    for each in shop.states.quantities:
        entries = np.asarray(getattr(position, each.name))
        if each.single:
            parts |= {each.name: float(entries)} if each.used else {}
        elif each.product is None:
            parts[each.name] = tuple(entries.tolist())
        elif each.wait is None:
            parts[each.name] = dict(zip(shop.names, entries.tolist(), strict=True))
        else:
            queues: dict[str, tuple[float, ...]] = dict.fromkeys(shop.names, ())
            for product, units in zip(each.product.tolist(), entries.tolist(), strict=True):
                queues[shop.names[product]] += (units,)
            parts[each.name] = queues
    return State(**{name: part for name, part in parts.items() if name in State.__annotations__})


def by_product(shop: Shop, what: str, units: Mapping[str, float]) -> np.ndarray:
    _check_products(shop, what, units)
    for name, amount in units.items():
        if not hasattr(amount, "__float__") or np.ndim(amount) or not 0 <= amount <= MAX_AMOUNT:
            raise InputError(f"{what}: {name} must be a number from 0, not {amount!r}.")
    return np.array([units.get(name, 0.0) for name in shop.names], float)


def _entries(shop: Shop, each: Quantity, given: Any) -> np.ndarray:
    if each.single:
        return np.array(given, float)
    if each.wait is None:
        return by_product(shop, each.name, given)
    if each.product is None:
        return _by_wait(each.name, given[: each.size] if each.forgets else given, each.size)
    _check_products(shop, each.name, given)
    lengths = np.bincount(each.product, minlength=len(shop.price))
    queues = zip(shop.names, lengths, strict=True)
    return np.concatenate([_by_wait(f"{each.name}: {p}", given.get(p, ()), n) for p, n in queues])


def _by_wait(what: str, amounts: Sequence[float], count: int) -> np.ndarray:
    if any(amounts[count:]):
        raise InputError(f"{what}: give at most {count} figures, one for each period of waiting.")
    return np.array([*amounts, *[0.0] * count][:count], float)


def _in_range(shop: Shop, each: Quantity, entries: np.ndarray) -> np.ndarray:
    if not np.all(np.abs(entries) <= MAX_AMOUNT):
        raise InputError(f"{each.name}: must be finite.")
    if np.any(entries < each.least - shop.tolerance) or entries.sum() > each.most + shop.tolerance:
        limit = f" to the case's limit, {each.most:,.2f}" if np.isfinite(each.most) else ""
        raise InputError(f"{each.name}: must be from 0{limit}.")
    return entries.clip(each.least, each.most)


def _check_products(shop: Shop, what: str, given: Mapping[str, Any]) -> None:
    names = shop.names
    for name in sorted(given.keys() - set(names), key=str):
        raise InputError(f"{what}: there is no product {name!r}. {suggestion(str(name), names)}")
