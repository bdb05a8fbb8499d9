"""The best plan for mean demand, from the model's own MILP, and a policy that keeps to it.

Prices on cash cannot tell a small shop to save up for one minimum order and pass over another.
A search over the entire horizon can.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from sppy_cash import ranks
from sppy_cash.clock import Clock, OutOfTime
from sppy_cash.demand.kind import Draw
from sppy_cash.errors import SolverError
from sppy_cash.model.declaration import CASH
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Entry, Moves, spendable, step
from sppy_cash.model.shop import Shop
from sppy_cash.model.stage import integer_variables
from sppy_cash.policies.policy import Memory, TrainedPolicy
from sppy_cash.policies.rollout import given_paths, rollout
from sppy_cash.policies.top_up import TopUp
from sppy_cash.solvers.catalogue.relax_and_fix import fix_and_optimise, relax_and_fix
from sppy_cash.solvers.driver import solve_problem
from sppy_cash.solvers.solution import NoSolventPlan, Solution

# In products times periods: where demand is known, and where it is not.
_MOST_SURE_CELLS, _MOST_CELLS = 2000, 100
# With known demand and more than so many, the search starts from the plan of the prices.
_MOST_RELAXED_CELLS = 400
_SURE_SECONDS, _SECONDS = 15.0, 3.0
_SURE_GAP, _GAP = 1e-4, 3e-3


@dataclass(frozen=True, eq=False)
class Timetable(TrainedPolicy):
    """Makes the planned moves in the planned states. In others it orders back up to the plan's
    stock, as far as cash allows. Arrays are by period."""

    shop: Shop
    states: np.ndarray  # at its start
    moves: np.ndarray
    round_up_from: float = 0.5
    safety: float = 0.0  # more stock, as a share of the order
    first: Moves | None = None

    def recall(self, regime: int, past_demand: Sequence[np.ndarray]) -> Memory:
        return self.start()

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        settings = {key: getattr(self, key) for key in ("round_up_from", "safety")}
        arrays = {"states": self.states, "moves": self.moves, "first": self.first}
        return {"method": "catalogue", "timetable": settings}, arrays  # type: ignore[return-value]

    def decide(self, period: int, states: np.ndarray, memory: Memory) -> Moves:
        shop, moves = self.shop, self._rule().decide(period, states, memory)
        order = shop.decisions.read(moves).order
        order[:] = np.floor(order / shop.step + 1e-6) * shop.step
        planned = self.moves[period] if period or self.first is None else self.first[0]
        return np.where(self._as_planned(period, states), planned, moves)

    def settle(
        self, period: int, states: np.ndarray, memory: Memory, moves: Moves, seen: Draw
    ) -> tuple[Entry, Memory]:
        entry = step(self.shop, period, states, moves, seen.demand)
        if self.shop.lends:
            own = self._rule().settle(period, states, memory, moves, seen)[0].moves
            moves = np.where(self._as_planned(period + 1, entry.state), moves, own)
            entry = step(self.shop, period, states, moves, seen.demand)
        return entry, memory

    def _as_planned(self, period: int, states: np.ndarray) -> np.ndarray:
        apart = np.abs(states - self.states[period]) * self.shop.state_worth
        return apart.max(axis=1, keepdims=True) <= self.shop.tolerance

    def _rule(self) -> TopUp:
        shop, planned = self.shop, self.shop.decisions.read(self.moves)
        levels = shop.supply(self.states[:-1]) + (1 + self.safety) * planned.order
        if shop.lots:
            # Between the planned orders, a product makes up only for one that was missed.
            levels -= (planned.order == 0) * self.safety * shop.lots.least
        return TopUp(
            shop,
            levels,
            planned.borrow,
            counts_on_loan=True,
            best_first=True,
            term_loan=float(np.max(planned.term_loan)),
            uses_credit=True,
            round_up_from=self.round_up_from,
        )


def restore_timetable(
    shop: Shop, settings: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> Timetable:
    states, moves, first = (arrays[key] for key in ("states", "moves", "first"))
    periods = max(len(moves), shop.periods)
    if (states.shape, moves.shape, first.shape) != (
        (periods + 1, len(shop.opening)),
        (periods, shop.decisions.size),
        (1, shop.decisions.size),
    ):
        raise ValueError("its tables do not match its case")
    figures = {key: float(settings[key]) for key in ("round_up_from", "safety")}
    return Timetable(shop, states, moves, first=first, **figures)


def is_searched(problem: Problem) -> bool:
    """Say whether the shop is small enough for a search over its horizon."""
    assert problem.forecast is not None
    return problem.cells <= (_MOST_SURE_CELLS if problem.forecast.is_sure else _MOST_CELLS)


def search(problem: Problem, clock: Clock) -> Solution | None:
    """Solve for mean demand, unless time runs out. Raises `NoSolventPlan` if that has no plan."""
    assert problem.forecast is not None
    gap, seconds = _SURE_GAP, _SURE_SECONDS
    if not problem.forecast.is_sure:
        gap, seconds, problem = _GAP, _SECONDS, replace(problem, opening=_with_cushion(problem))
    problem, clock = replace(problem, forecast=None), clock.part(0.4, seconds)

    def attempt() -> Solution | None:
        integer = bool(integer_variables(problem.shop))
        if clock.expired or (integer and problem.cells > _MOST_RELAXED_CELLS):
            return None
        try:
            if integer and problem.cells > _MOST_CELLS:
                return relax_and_fix(problem, clock)
            found = solve_problem(problem, "ef", gap, clock)
        except (SolverError, OutOfTime):
            return None
        except NoSolventPlan:
            return Solution(bound=-np.inf)
        return Solution(moves=found.moves, bound=found.bound, bound_from=found.bound_from)

    if (searched := ranks.current().once(attempt)) and searched.bound == -np.inf:
        raise NoSolventPlan
    return searched


def improved(problem: Problem, policy: TrainedPolicy, clock: Clock) -> tuple[Moves, ...]:
    """Return a plan for known demand that is at least as good as the policy's."""
    assert problem.forecast is not None
    draws = given_paths(problem.forecast.mean.round(9)[:, None])
    plan = [entry.moves for _, entry in rollout(policy, draws)]
    return fix_and_optimise(problem, plan, clock.part(0.5, _SURE_SECONDS))


def _with_cushion(problem: Problem) -> np.ndarray:
    """Return the opening state, less the cash to hold all that it can buy until a first payout."""
    shop, opening = problem.shop, problem.opening.copy()
    budget = max(float(spendable(shop, 0, opening)), 0.0)
    upkeep = shop.supply(opening) @ shop.holding + budget * (shop.holding / shop.cost).max()
    opening[CASH] -= min(upkeep * shop.delay, 0.1 * budget)
    return opening


def timetables(problem: Problem, plan: Sequence[Moves]) -> list[Timetable]:
    """Return ways to keep to a plan for mean demand, in whole units."""
    shop = problem.shop
    assert problem.forecast is not None
    found = []
    for rounding in (np.floor, np.round):
        moves = np.vstack(plan)
        # Rounding the running total carries a part of a unit over to the next order.
        total = rounding(shop.decisions.read(moves).order.cumsum(axis=0) / shop.step + 1e-6)
        order = np.diff(total, axis=0, prepend=0) * shop.step
        order = np.where(
            order > 0, np.maximum(order, np.ceil(shop.lots.least / shop.step - 1e-9) * shop.step), 0
        )
        entries = problem.replay(list(shop.decisions.changed(moves, order=order)[:, None])).entries
        states = np.vstack([shop.opening, *(entry.state for entry in entries)])
        moves = np.vstack([entry.moves for entry in entries])
        placed = shop.decisions.read(moves).order / shop.step
        if np.allclose(placed, placed.round(), rtol=0, atol=1e-6):
            found.append(Timetable(shop, states, moves))
    if problem.forecast.is_sure:
        return found
    settings = product(found[:1], (0.5, 0.9), (0.0, 0.2))
    return [replace(each, round_up_from=share, safety=safety) for each, share, safety in settings]
