"""The search for a first order in whole units that keeps a plan solvent."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sppy_cash.clock import OutOfTime
from sppy_cash.model.replay import due_now, spendable
from sppy_cash.model.shop import Shop
from sppy_cash.solvers.branching import branches
from sppy_cash.solvers.repair import repair, replay_answer
from sppy_cash.solvers.subproblem import Subproblem

_STEPS_TO_IMPROVE, _STEPS_TO_FIND = 30, 2000
# Units further than one from the exact order are tried where rounding loses more than this share.
_NOTABLE_LOSS = 2e-4


def in_steps(shop: Shop, order: np.ndarray, rounding: Callable[..., np.ndarray]) -> np.ndarray:
    """Round an order to whole units, or to the `step` of goods that are weighed."""
    step = _step(shop)
    return (rounding((order / step).round(9)) * step).round(9)


def _step(shop: Shop) -> np.ndarray:
    return np.where(shop.lots.pack > 0, 1.0, shop.step)


@dataclass(frozen=True, eq=False)
class Candidate:
    bound: float
    value: float  # under the true rules
    moves: np.ndarray  # of the first period


class UnitSearch:
    """Depth-first branch and bound on the first order. HiGHS's own would start from cold, would
    not load cuts, and would trust an LP that holds stock back."""

    def __init__(self, subproblem: Subproblem, exact: np.ndarray) -> None:
        program = subproblem.program
        self._shop, self._state = program.problem.shop, program.problem.opening
        # The search counts in steps.
        self._step = _step(self._shop)
        self._subproblem, self._exact = subproblem, exact / self._step
        self._columns = program.first_columns("order")
        self._best: Candidate | None = None
        self._ceiling = -np.inf

    def run(self) -> Candidate | None:
        """Return the best solvent order next to the exact one, or further off if that is poor."""
        try:
            self._explore(np.floor(self._exact), np.ceil(self._exact), _NOTABLE_LOSS / 20)
            if self._ceiling >= self._to_beat(_NOTABLE_LOSS):
                self._explore(0 * self._exact, self._exact + np.inf, _NOTABLE_LOSS / 2)
        except OutOfTime:
            if self._best is None:
                raise
        return self._best

    def best_plan(self) -> Candidate:
        """Return the LP's bound, and its best plan's value (-inf if insolvent) and first moves."""
        subproblem = self._subproblem
        answer = subproblem.solve(self._state)
        best = replay_answer(subproblem, answer, self._state)
        target = answer.value - 1e-9 * self._shop.scale(answer.value)
        if subproblem.value_of(best) < target:
            repaired = repair(subproblem, self._state, target)
            best = max(best, repaired or best, key=subproblem.value_of)
        return Candidate(answer.value, subproblem.value_of(best), best.moves[0][0])

    def _to_beat(self, share: float) -> float:
        if self._best is None:
            return -np.inf
        return self._best.value + share * self._shop.scale(self._best.value)

    def _explore(self, low: np.ndarray, high: np.ndarray, least_gain: float) -> None:
        program, shop = self._subproblem.program, self._shop
        lower, upper = program.lower.copy(), program.upper.copy()
        fixed = shop.fixed.lines, shop.fixed.units / self._step
        boxes, steps = [(np.where(*fixed, low), np.where(*fixed, high))], 0
        allowed = len(low) + (_STEPS_TO_IMPROVE if self._best else _STEPS_TO_FIND)
        while boxes and (steps := steps + 1) <= allowed:
            low, high = boxes.pop()
            lower[self._columns], upper[self._columns] = low * self._step, high * self._step
            answer = self._subproblem.solve_within(self._state, lower, upper)
            needed = self._to_beat(least_gain)
            if answer is None or answer.value <= needed:
                continue
            self._ceiling = max(self._ceiling, answer.value)
            order = (answer.values[self._columns] / self._step).clip(low, high)
            off = np.abs(order - order.round())
            if off.max() > 1e-6:
                product = int(np.argmax((off > 1e-6) * shop.cost * self._step))
                boxes += reversed(branches(low, high, product, order[product]))
            elif (candidate := self._try(order.round() * self._step)) and candidate.value > needed:
                self._best, allowed = candidate, min(allowed, steps + _STEPS_TO_IMPROVE)

    def _try(self, units: np.ndarray) -> Candidate | None:
        shop = self._shop
        if due_now(shop, units) > spendable(shop, 0, self._state).clip(0) * (1 + 1e-12):
            return None
        if not np.allclose(shop.lots.accepted(units), units):
            return None
        with self._subproblem.bounded(self._columns, units, units):
            return self.best_plan()
