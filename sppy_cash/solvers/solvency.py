"""Proof that a shop can stay solvent on every path of a tree that is too large to walk."""

from dataclasses import replace

import numpy as np

from sppy_cash.clock import Clock
from sppy_cash.model import ranges
from sppy_cash.model.declaration import CASH
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import step
from sppy_cash.model.robust import build_robust, cash_lacking, hardest_demand, lowest_demand
from sppy_cash.model.shop import Shop
from sppy_cash.model.stage import integer_variables
from sppy_cash.solvers.cuts import Cut
from sppy_cash.solvers.subproblem import Subproblem

_MOST_IDLE_PERIODS = 6
_PROGRAMS_KEPT = 8


def cash_floor(shop: Shop) -> float:
    """Return a level of cash below which no state is solvent."""
    financing = ranges.most_credit(shop) + ranges.most_term_loan(shop) + ranges.most_advance(shop)
    return -shop.money_unit - financing


def provable(shop: Shop) -> bool:
    """Say whether a `Guard` proves anything. It relaxes whole numbers, and lets a state make up
    for its differences by orders and cash that a case's constraints may forbid."""
    return not (shop.limits or integer_variables(shop))


class Guard:
    """Tells the states from which a solvent plan is proven. There may be more of them.

    With packs and minimum orders it proves nothing, as it relaxes them, but it keeps a policy from
    counting on an order that it could not pay for.
    """

    def __init__(self, problem: Problem, clock: Clock | None = None) -> None:
        self._problem, self._shop, self.clock = problem, problem.shop, clock or Clock()
        self._lowest, hardest = lowest_demand(problem), hardest_demand(problem)
        # The first is quicker, and the second proves more.
        self._demands = [self._lowest, hardest] if max(map(len, hardest)) > 1 else [self._lowest]
        self._programs: dict[tuple[int, int], Subproblem] = {}
        self._bare: dict[tuple[int, bytes], np.ndarray] = {}

    def opening_surplus(self) -> float:
        """Return the opening cash above what a proof needs. It is negative if there is no proof."""
        return self._surplus(0, self._problem.opening).value

    def refusals(self, period: int, states: np.ndarray) -> tuple[np.ndarray, list[Cut]]:
        """Return which of a period's opening states are unproven, and cuts that exclude them."""
        noise = self._shop.tolerance / 2
        refused, cuts = np.zeros(len(states), bool), []
        pending = np.flatnonzero(~self._can_wait(period, states))
        # The poorest first: a proof for one of them often holds for the richer ones.
        pending = pending[np.argsort(states[pending] @ self._shop.state_worth, kind="stable")]
        while len(pending):
            state, rest = states[pending[0]], pending[1:]
            surplus = self._surplus(period, state)
            if surplus.value < -noise:
                alike = surplus.value + (states[rest] - state) @ surplus.slope < -noise
                refused[pending[0]] = refused[rest[alike]] = True
                cuts.append(surplus)
            else:
                lacking = cash_lacking(self._shop, period, states[rest], state)
                alike = lacking <= surplus.value + noise
            pending = rest[~alike]
        return refused, cuts

    def _surplus(self, period: int, state: np.ndarray) -> Cut:
        for kind in range(len(self._demands)):
            surplus = self._surplus_in(period, kind, state)
            if surplus.value >= -self._shop.tolerance / 2:
                break
        return surplus

    def _surplus_in(self, period: int, kind: int, state: np.ndarray) -> Cut:
        floor = cash_floor(self._shop)
        surplus = self._program(period, kind).feasibility_cut(state, floor)
        return surplus or Cut(state, state[CASH] - floor, self._shop.states.write(cash=1))

    def _program(self, period: int, kind: int) -> Subproblem:
        if (period, kind) not in self._programs:
            if len(self._programs) >= _PROGRAMS_KEPT and self._shop.periods > 60:
                del self._programs[next(iter(self._programs))]
            pinned = {} if period else self._problem.pinned
            rest = replace(self._problem, start=period, pinned=pinned)
            program = build_robust(rest, self._demands[kind][period:])
            if period and self._shop.lots:
                for layer in program.layers[: self._shop.delay + 1]:
                    program.upper[layer.columns[:, layer.stage.find("order")]] = 0
            self._programs[period, kind] = Subproblem(program)
        self._programs[period, kind].lp.clock = self.clock
        return self._programs[period, kind]

    def _can_wait(self, period: int, states: np.ndarray) -> np.ndarray:
        """Say of each state whether, by ordering nothing for a while, it saves enough to go on."""
        shop, periods = self._shop, len(self._lowest)
        last_reserve = shop.reserve(periods - 1) - shop.case.cash.minimum
        proven, rows = np.zeros(len(states), bool), np.arange(len(states))
        for later in range(period, period + min(shop.delay + 1, _MOST_IDLE_PERIODS) + 1):
            if later == periods:
                proven[rows] = True
                break
            bare = self._bare_state(states)
            bills = shop.cash_to_idle(later, periods - 1) + last_reserve
            lacking = cash_lacking(shop, later, states, shop.states.changed(bare, term_loan=0))
            enough = lacking + bills <= 0
            if not enough.all():
                enough |= (
                    cash_lacking(shop, later, states, self._least_cash_state(later, bare)) <= 0
                )
            proven[rows[enough]] = True
            states, rows = states[~enough], rows[~enough]
            if len(rows):
                idle = shop.decisions.write(len(rows))
                entry = step(shop, later, states, idle, self._lowest[later])
                states, rows = entry.state[entry.shortfall == 0], rows[entry.shortfall == 0]
            if not len(rows):
                break
        return proven

    def _bare_state(self, states: np.ndarray) -> np.ndarray:
        """Return a state with no cash, no goods, nothing due, and the order-based loan used up."""
        shop = self._shop
        taken = np.max(shop.position(states).term_loan)
        return shop.states.write(borrowed=shop.loan_limit, term_loan=taken)

    def _least_cash_state(self, period: int, bare: np.ndarray) -> np.ndarray:
        """Return the `bare` state with the least cash that is proven to be enough."""
        key = period, bare.tobytes()
        if key not in self._bare:
            surplus = self._surplus_in(period, 0, bare)
            self._bare[key] = bare.copy()
            self._bare[key][CASH] -= surplus.value
        return self._bare[key]
