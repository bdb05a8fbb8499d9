"""The LP of some periods from any state, with cuts standing in for the periods after them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sppy_cash.clock import Clock
from sppy_cash.errors import LostAccuracy
from sppy_cash.model.declaration import CASH
from sppy_cash.model.problem import Problem
from sppy_cash.model.program import Program, build_program
from sppy_cash.model.replay import Ledger
from sppy_cash.solvers.cuts import STEEPEST, Cut, ValueFunction
from sppy_cash.solvers.highs import Lp
from sppy_cash.trees.tree import listed

# The charge per period on each unit of money in stock that breaks ties between optimal plans.
TIE_BREAK = 1e-5
# A feasibility cut that is off by HiGHS's dual tolerance would fail a shop with just enough cash.
_SHARPENING = 1e3
_MOST_ROUNDS = 200
_IDLE_CUTS_PER_LEAF = 12


@dataclass(frozen=True, eq=False)
class Answer:
    state: np.ndarray  # as asked, with more cash if no plan was solvent from there
    values: np.ndarray
    value: float  # inf while the future of some leaf has no cut
    slope: np.ndarray
    feasibility_cut: Cut | None = None  # set if more cash was needed
    gentler: Cut | None = None  # set if `slope` is too steep for a cut

    @property
    def cut(self) -> Cut | None:
        if self.gentler:
            return self.gentler
        return Cut(self.state, self.value, self.slope) if np.isfinite(self.value) else None


class Subproblem:
    """A program in HiGHS, with one value function for all leaves, one each, or none at the end.

    Cuts enter the LP only once they are violated, which keeps it small.
    """

    def __init__(
        self,
        problem: Problem | Program,
        futures: Sequence[ValueFunction] = (),
        clock: Clock | None = None,
    ) -> None:
        if isinstance(problem, Problem):
            problem = build_program(problem, expose=len(problem.tree.widths) if futures else None)
        self.program, self.futures, self.clock = problem, futures, clock
        self._shop = problem.problem.shop
        self._chance = listed(self.program.problem.tree).levels[-1].probability
        self.reset()

    def reset(self) -> None:
        """Forget the basis and the loaded cuts, so that ties do not depend on earlier solves."""
        self.lp = Lp(self.program, self.clock)
        leaves = len(self.program.exposed)
        self._theta = self.lp.add_columns(np.zeros(leaves), np.zeros(leaves))
        if self._shop.limits:
            self._add_distances()
        self._gain, self._held = np.zeros((2, self.lp.column_count))
        self._gain[: len(self.program.gain)] = self.program.gain
        self._gain[self._theta] = self._chance[:leaves]
        self._held[: len(self.program.gain)] = self.program.stock_held
        self._priced = np.flatnonzero((self._gain != 0) | (self._held != 0))
        self._tie_break: float | None = None if leaves else 0.0
        self._has_theta = not leaves
        self._first_idle = self.lp.row_count

    def solve(self, state: np.ndarray, tie_break: float = 0.0) -> Answer:
        """Return the best plan from `state`, or from the least cash above it that has one.

        The answer's value and slope are an upper bound only without `tie_break`.
        """
        answer = self._from_least_cash(state, tie_break)
        if tie_break or answer.slope[CASH] < STEEPEST or not np.isfinite(answer.value):
            return answer
        # Scarce cash compounds from period to period. A little more of it has a gentler slope.
        richer, extra = answer, self._shop.tolerance
        while richer.slope[CASH] >= STEEPEST and extra < self._shop.revenue:
            richer = self._from_least_cash(_with_more_cash(answer.state, extra), 0.0)
            extra *= 10
        return replace(answer, gentler=richer.cut)

    def _from_least_cash(self, state: np.ndarray, tie_break: float) -> Answer:
        answer = self._optimum(state, tie_break, recheck=False)
        if answer is not None:
            return answer
        basis = self.lp.basis
        state = self._shop.states.within_limits(state)
        cut, nearest = self.least_cash(state, floor=state[CASH])
        missing = -cut.value if cut else 0.0
        if cut and missing > self._shop.tolerance and not cut.slope.any():
            return Answer(state, nearest, np.inf, cut.slope, cut)
        if not self.futures:
            # That LP's basis is far from the optimum's, and only a cold start is presolved.
            self.lp.start_cold()
            self.lp.start_from(basis)
        for padding in (0.1, 0.5, 100, 10_000, 0):
            richer = _with_more_cash(nearest[self.program.opening], padding * self._shop.tolerance)
            with suppress(LostAccuracy):
                answer = self._optimum(richer, tie_break, recheck=True)
            if answer is not None:
                short = missing > self._shop.tolerance / 4
                return replace(answer, feasibility_cut=cut if short else None)
        raise LostAccuracy("HiGHS calls a plan infeasible that it had found to be solvent.")

    def solve_within(
        self, state: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> Answer | None:
        """Return the best plan within tighter bounds on the program's columns, if there is one."""
        program = self.program
        changed = np.flatnonzero((lower != program.lower) | (upper != program.upper))
        if np.any(lower > upper):
            return None
        basis = self.lp.basis if not self.futures else None
        answer = self.solve_boxed(state, changed, lower[changed], upper[changed])
        if answer is None:
            self.lp.start_from(basis)
        return answer

    def solve_boxed(
        self, state: np.ndarray, columns: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> Answer | None:
        """Return the best plan within tighter bounds on a few columns, if there is one."""
        with self.bounded(columns, low, high):
            return self._optimum(state, TIE_BREAK, recheck=False)

    @contextmanager
    def bounded(self, columns: np.ndarray, low: np.ndarray, high: np.ndarray) -> Iterator[None]:
        self.lp.set_bounds(columns, low, high)
        try:
            yield
        finally:
            self.lp.set_bounds(columns, self.program.lower[columns], self.program.upper[columns])

    def feasibility_cut(self, state: np.ndarray, floor: float) -> Cut | None:
        """Return a cut on the cash above the least that is solvent, or None if `floor` is enough.

        More cash cures any insolvency, so this one LP gives every feasibility cut. Only where a
        constraint of the case breaks whatever the cash does the cut measure something else.
        """
        return self.least_cash(state, floor)[0]

    def least_cash(self, state: np.ndarray, floor: float) -> tuple[Cut | None, np.ndarray]:
        """Return the feasibility cut, and the solution with the least opening cash."""
        self._load_first_cuts()
        state = self._shop.states.within_limits(state)
        lower, upper = state.copy(), state.copy()
        lower[CASH], upper[CASH] = floor, np.inf
        self.lp.set_bounds(self.program.opening, lower, upper)
        self.lp.set_gain(self._priced, np.zeros(len(self._priced)))
        cash = self.program.opening[[CASH]]
        self.lp.set_gain(cash, np.array([-_SHARPENING]))
        self._tie_break = None
        try:
            values = self._converge(recheck=True, valued=False)
            slope = self.lp.bound_slopes(len(state)) / _SHARPENING if values is not None else state
        finally:
            self.lp.set_gain(cash, self._gain[cash])
        if values is None and self._shop.limits:
            return self._nearest(state)
        if values is None:
            raise LostAccuracy("HiGHS calls the plan infeasible with any amount of cash.")
        if abs(slope[CASH]) > 1e-7:
            return None, values
        slope[CASH] = 1.0
        return Cut(state, state[CASH] - values[cash[0]], slope), values

    def _add_distances(self) -> None:
        """Add how far each entry of the opening state is from a given one, for `_nearest`."""
        opening, worth = self.program.opening, self._shop.state_worth
        self._distances = self.lp.add_columns(np.zeros(len(worth)), np.full(len(worth), np.inf))
        columns = np.tile(np.column_stack([opening, self._distances]), (2, 1))
        weights = np.column_stack([np.append(worth, -worth), np.full(len(columns), -1.0)])
        self._distance_rows = self.lp.add_rows(columns, weights, np.full(len(columns), np.inf))

    def _nearest(self, state: np.ndarray) -> tuple[Cut, np.ndarray]:
        """Return a cut on the distance, in money, to the nearest state that has a plan, and that
        plan. If no state has one, the cut is flat, so that no earlier period can meet it."""
        lp, worth, rows = self.lp, self._shop.state_worth, self._distance_rows
        free = np.full(len(rows), np.inf)
        lp.set_bounds(self.program.opening, self._shop.states.trait("least"), free[: len(state)])
        lp.set_row_bounds(rows, -free, np.append(worth * state, -worth * state))
        lp.set_gain(self._distances, np.full(len(state), -_SHARPENING))
        try:
            values = self._converge(recheck=True, valued=False)
            if values is None:
                return Cut(state, -self._shop.revenue, 0 * state), np.zeros(lp.column_count)
            above, below = np.split(lp.duals()[rows] / _SHARPENING, 2)
            return Cut(state, -values[self._distances].sum(), worth * (above - below)), values
        finally:
            lp.set_gain(self._distances, np.zeros(len(state)))
            lp.set_row_bounds(rows, -free, free)

    def value_of(self, ledger: Ledger) -> float:
        """Return the value of a replay of this program with its future, or -inf if insolvent."""
        if ledger.shortfall > 0:
            return -np.inf
        if not self.futures:
            return ledger.value
        states = ledger.entries[-1].state
        if self._by_leaf(states, "feasibility")[0].min() < -self._shop.tolerance / 4:
            return -np.inf
        return float(self._chance @ self._by_leaf(states, "value")[0])

    def _optimum(self, state: np.ndarray, tie_break: float, *, recheck: bool) -> Answer | None:
        self._load_first_cuts()
        self.lp.set_bounds(self.program.opening, state, state)
        if tie_break != self._tie_break:
            self.lp.set_gain(self._priced, (self._gain - tie_break * self._held)[self._priced])
            self._tie_break = tie_break
        values = self._converge(recheck=recheck, valued=self._has_theta)
        if values is None:
            return None
        value = self._gain @ values + self.program.offset if self._has_theta else np.inf
        answer = Answer(state, values, float(value), self.lp.bound_slopes(len(state)))
        if self.lp.row_count > self._first_idle + _IDLE_CUTS_PER_LEAF * len(self._theta) + 20:
            self.lp.drop_idle_rows(self._first_idle)
        return answer

    def _load_first_cuts(self) -> None:
        """Once every leaf has a cut, load one each for good: they keep the LP bounded."""
        if self._has_theta or not all(len(future.value) for future in self.futures):
            return
        leaves = np.arange(len(self._theta))
        flattest = [future.value.slopes[:, CASH].argmin() for future in self.futures]
        self._load(leaves, np.resize(flattest, len(leaves)), "value")
        self.lp.set_bounds(self._theta, np.full(len(leaves), -np.inf), np.full(len(leaves), np.inf))
        self._has_theta, self._first_idle = True, self.lp.row_count

    def _converge(self, *, recheck: bool, valued: bool) -> np.ndarray | None:
        # Leaving cuts out only raises the optimum, so a cap on the rounds keeps bounds valid.
        loaded: set[tuple[Any, ...]] = set()
        for rounds_left in range(_MOST_ROUNDS, -1, -1):
            if not self.lp.solve(recheck=recheck):
                return None
            values = self.lp.values()
            if not (self.futures and rounds_left and self._load_violated(values, valued, loaded)):
                break
        return values

    def _load_violated(
        self, values: np.ndarray, valued: bool, loaded: set[tuple[Any, ...]]
    ) -> bool:
        states, noise, count = values[self.program.exposed], self._shop.tolerance / 8, len(loaded)
        surpluses, cuts = self._by_leaf(states, "feasibility")
        violated = [("feasibility", surpluses < -noise, cuts)]
        if valued:
            bounds, cuts = self._by_leaf(states, "value")
            over = values[self._theta] - bounds > 8 * noise + 1e-8 * self._shop.scale(bounds)
            violated.append(("value", over, cuts))
        for kind, where, cuts in violated:
            # HiGHS may leave a steep cut violated by more than noise. Once is enough for it.
            new = [leaf for leaf in np.flatnonzero(where) if (kind, leaf, cuts[leaf]) not in loaded]
            loaded.update((kind, leaf, cuts[leaf]) for leaf in new)
            self._load(np.array(new, np.intp), cuts, kind)
        return len(loaded) > count

    def _by_leaf(self, states: np.ndarray, kind: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the value of each leaf's envelope at its state, and the cut that gives it."""
        lowest, cuts = np.full(len(states), np.inf), np.zeros(len(states), np.intp)
        share = len(states) // len(self.futures)
        for index, future in enumerate(self.futures):
            if len(envelope := getattr(future, kind)):
                leaves = slice(index * share, (index + 1) * share)
                bounds = envelope.values(states[leaves])
                lowest[leaves], cuts[leaves] = bounds.min(axis=1), bounds.argmin(axis=1)
        return lowest, cuts

    def _load(self, leaves: np.ndarray, cuts: np.ndarray, kind: str) -> None:
        if not len(leaves):
            return
        envelopes = [getattr(future, kind) for future in self.futures]
        picks = [(envelopes[leaf % len(envelopes)], cuts[leaf]) for leaf in leaves]
        columns = self.program.exposed[leaves]
        weights = -np.array([envelope.slopes[cut] for envelope, cut in picks])
        if kind == "value":
            columns = np.column_stack([columns, self._theta[leaves]])
            weights = np.column_stack([weights, np.ones(len(leaves))])
        intercepts = np.array([envelope.intercepts[cut] for envelope, cut in picks])
        self.lp.add_rows(columns, weights, intercepts)


def _with_more_cash(state: np.ndarray, extra: float) -> np.ndarray:
    richer = state.copy()
    richer[CASH] += extra
    return richer
