"""The bundles of Frank-Wolfe PH (Boland and others, 2018).

A bundle's MILP, under the weights alone, gives a bound and one more whole-number solution. The
proximal step then mixes the solutions found so far, so HiGHS needs no quadratic MILP.
"""

import time
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from sppy_cash.clock import Clock
from sppy_cash.errors import LostAccuracy
from sppy_cash.model.lot_sizing import tightened
from sppy_cash.model.problem import Problem
from sppy_cash.model.program import Program, build_program
from sppy_cash.solvers.decomposition.split import Split
from sppy_cash.solvers.hedging.bundles import Outcome, Proximal
from sppy_cash.solvers.hedging.weights import Hedged
from sppy_cash.solvers.highs import Lp

_MIXING_STEPS = 60


@dataclass(frozen=True, eq=False)
class Solved:
    """A bundle under some weights. Amounts are money."""

    relaxed: float  # the LP's optimum
    bound: float  # the MILP's; -inf if it has no solution
    points: list[tuple[np.ndarray, float]]  # hedged variables, and the objective without weights
    seconds: float


class IntegerBundles:
    """One rank's integer bundles. Hedged variables are shares of a typical period's revenue."""

    def __init__(self, problem: Problem, split: Split, mine: range, clock: Clock) -> None:
        self._problem, self._split, self._clock = problem, split, clock
        self._points: dict[int, list[tuple[np.ndarray, float]]] = {bundle: [] for bundle in mine}
        self.hedged = Hedged(self._program(0), split.depth, chosen_only=False)

    def milp(self, bundle: int, weights: np.ndarray, gap: float, nodes: int) -> Solved:
        """Solve a bundle's MILP, on any rank. Its owner is then told by `remember`."""
        began, program = time.process_time(), self._program(bundle)
        gain = program.gain.copy()
        gain[self.hedged.columns] -= weights * self.hedged.worth
        weighted, relaxed, bound, solutions = replace(program, gain=gain), np.inf, np.inf, []
        with suppress(LostAccuracy):
            lp = Lp(weighted, self._clock)
            if not lp.solve():
                return Solved(-np.inf, -np.inf, [], 0.0)
            relaxed = lp.objective
            found = Lp(weighted, self._clock, integer=True).branch_briefly(gap, nodes)
            # Where it found no whole-number solution, the LP's at least points somewhere.
            bound, solutions = found.bound, [lp.values() if found.values is None else found.values]
        scale = self.hedged.worth / self._problem.shop.revenue
        points = [
            (x[self.hedged.columns] * scale, float(program.gain @ x + program.offset))
            for x in solutions
        ]
        return Solved(relaxed, min(bound, relaxed), points, time.process_time() - began)

    def remember(self, bundle: int, points: list[tuple[np.ndarray, float]]) -> None:
        if bundle in self._points:
            self._points[bundle] += points

    def solve(self, bundle: int, weights: np.ndarray, proximal: Proximal | None) -> Outcome:
        """Return the best mix of the known solutions, by the pairwise Frank-Wolfe method."""
        if not self._points[bundle]:
            return Outcome(proximal.centre if proximal else 0 * weights, -np.inf)
        points, values = map(np.array, zip(*self._points[bundle], strict=True))
        values = values / self._problem.shop.revenue
        gains = values - points @ weights
        mix = np.eye(len(gains))[-1]
        if proximal is None:
            return Outcome(points[-1], float(values[-1]))
        for _ in range(_MIXING_STEPS):
            slopes = gains - points @ (proximal.rho * (mix @ points - proximal.centre))
            best, worst = slopes.argmax(), np.where(mix > 0, slopes, np.inf).argmin()
            if (rise := slopes[best] - slopes[worst]) < 1e-9:
                break
            curvature = proximal.rho @ np.square(points[best] - points[worst])
            shift = min(mix[worst], rise / (curvature + 1e-300))
            mix[best] += shift
            mix[worst] -= shift
        return Outcome(mix @ points, float(mix @ values))

    def _program(self, bundle: int) -> Program:
        tree = self._split.bundle_tree(bundle)
        return tightened(build_program(replace(self._problem, tree=tree)))
