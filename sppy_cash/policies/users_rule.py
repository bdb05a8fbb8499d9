"""A user's own ordering rule, `f(period, state)`, as a policy."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sppy_cash.demand.kind import Draw
from sppy_cash.demand.kinds import demand_of
from sppy_cash.errors import InputError
from sppy_cash.model.replay import Entry, Moves, step
from sppy_cash.model.shop import Shop
from sppy_cash.model.state import State, by_product, state_of
from sppy_cash.policies.policy import BatchPolicy, Memory
from sppy_cash.policies.top_up import TopUp

OrderingRule = Callable[[int, State], Mapping[str, float]]


def check_rule(rule: Any) -> None:
    if not callable(rule):
        raise InputError(
            f"policy: must be a function of the period and the state, not {rule!r:.40}. For a "
            "plan's own policy, give plan.policy.order."
        )


class UsersRule(BatchPolicy):
    """Asks once for each order, as soon as the period before has sold, so that it can borrow
    against those sales what the order lacks. It remembers that order, and the past demand."""

    def __init__(self, shop: Shop, rule: OrderingRule) -> None:
        self.shop, self._rule = shop, rule
        self._regimes = demand_of(shop.case).regimes if shop.case.demand.transitions else None
        self._lender = TopUp(shop, np.empty(0), uses_credit=True)
        self._first_order = self._ask(0, state_of(shop, shop.opening))

    def start(self) -> Memory:
        return np.fromiter([(self._first_order, ())], object)

    def decide(self, period: int, states: np.ndarray, memory: Memory) -> Moves:
        return self.shop.decisions.write(len(states), order=[order for order, _ in memory])

    def settle(
        self, period: int, states: np.ndarray, memory: Memory, moves: Moves, seen: Draw
    ) -> tuple[Entry, Memory]:
        shop, later = self.shop, np.empty(len(states), object)
        entry = step(shop, period, states, moves, seen.demand)
        if period + 1 == shop.periods:
            return entry, memory
        for row, (_, past) in enumerate(memory):
            past += (dict(zip(shop.names, seen.demand[row].tolist(), strict=True)),)
            regime = self._regimes[seen.state[row]] if self._regimes else None
            state = replace(state_of(shop, entry.state[row]), regime=regime, past_demand=past)
            later[row] = self._ask(period + 1, state), past
        loans = self._lender.lacking(period + 1, entry.state, np.array([x for x, _ in later]))
        moves = shop.decisions.changed(moves, borrow=loans)
        return step(shop, period, states, moves, seen.demand), later

    def _ask(self, period: int, state: State) -> np.ndarray:
        """Return the rule's order, as far as it can be placed and would arrive in time."""
        shop, place = self.shop, f"policy, in period {period + 1}"
        units = self._rule(period + 1, state)
        if not isinstance(units, Mapping):
            raise InputError(f"{place}: returned {units!r:.40}. Return a dict of units by product.")
        return shop.lots.accepted(by_product(shop, place, units) * shop.may_order(period))
