"""PH's subproblems, kept in HiGHS. Only costs and bounds change between solves.

Amounts here are shares of a typical period's revenue, so one rho suits shops of any size.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from sppy_cash.model.problem import Problem
from sppy_cash.model.program import build_program
from sppy_cash.model.replay import Moves
from sppy_cash.solvers.controls import Clock
from sppy_cash.solvers.cuts import Cut
from sppy_cash.solvers.decomposition.split import Split
from sppy_cash.solvers.hedging.warm_start import warm_start_order
from sppy_cash.solvers.highs import Lp
from sppy_cash.solvers.solution import NoSolventPlan

# The proximal term is linear between these distances, so that the simplex can start warm.
_KNOTS = np.array([0, 1e-4, 1e-3, 4e-3, 0.016, 0.06, 0.25, 1, 4])


@dataclass(frozen=True, eq=False)
class Outcome:
    hedged: np.ndarray  # the decisions that need consensus
    optimum: float  # with the weights, and the proximal term if there was one
    cut: Cut | None  # on the value of the subtree


class _Subproblem:
    def __init__(self, problem: Problem, split: Split, bundle: int, clock: Clock) -> None:
        expose = None if split.at_leaves else split.depth
        self.program = build_program(
            replace(problem, tree=split.bundle_tree(bundle)), expose=expose
        )
        self.lp = Lp(self.program, clock)
        # A node settles its own period's sales and loan, and the next period's order.
        steps = [self.program.decisions(level) for level in range(split.depth)]
        self.by_node = [steps[0][0]]
        self.by_node += [np.append(a[1], b[0]) for a, b in pairwise(steps)]
        self.hedged = np.concatenate(self.by_node)
        self.worth = problem.shop.money_unit / self.program.size[self.hedged]
        path = self.program.layers[: split.depth]
        self.path_columns = np.concatenate([layer.columns[0] for layer in path])
        self.path_rows = np.concatenate([layer.late_rows[0] for layer in path])

        widths = np.diff(_KNOTS) * problem.shop.revenue
        widths[-1] = np.inf
        upper = np.tile(widths, 2 * len(self.hedged))
        self.pieces = self.lp.add_columns(np.zeros(len(upper)), upper)
        signs = np.tile(np.repeat([-1.0, 1.0], len(widths)), (len(self.hedged), 1))
        self.distances = self.lp.add_rows(
            np.column_stack([self.hedged, self.pieces.reshape(signs.shape)]),
            np.column_stack([self.worth, signs]),
            np.zeros(len(self.hedged)),
        )


class Bundles:
    """One rank's bundles. Where subtrees are alike they share one LP."""

    def __init__(self, problem: Problem, split: Split, mine: range, clock: Clock) -> None:
        self._problem, self._split, self._clock = problem, split, clock
        self._first = _Subproblem(problem, split, mine[0], clock)
        self._subproblems = {mine[0]: self._first}
        self._mine = mine
        self._reached: dict[int, np.ndarray] = {}
        self._latest: dict[int, np.ndarray] = {}

    @property
    def node_sizes(self) -> list[int]:
        """How many decisions need consensus at the root, and at each later node of a path."""
        return [len(columns) for columns in self._first.by_node]

    def order(self) -> Sequence[int]:
        """The order to solve them in."""
        if len(self._reached) < len(self._mine):
            return self._mine
        return warm_start_order(self._problem.shop, self._reached)

    def solve(
        self, bundle: int, weights: np.ndarray, centre: np.ndarray | None, rho: float
    ) -> Outcome:
        """Maximise final cash less `weights @ x`, and less `rho/2 |x - centre|^2` if given."""
        sub, revenue = self._open(bundle), self._problem.shop.revenue
        proximal = centre is not None
        lp, program = sub.lp, sub.program
        lp.set_gain(sub.hedged, program.gain[sub.hedged] - weights * sub.worth)
        slopes = rho * proximal * (_KNOTS[1:] + _KNOTS[:-1]) / 2
        lp.set_gain(sub.pieces, -np.tile(slopes, 2 * len(sub.hedged)))
        if centre is None:
            lp.set_row_bounds(
                sub.distances, np.full(len(weights), -np.inf), np.full(len(weights), np.inf)
            )
        else:
            lp.set_row_bounds(sub.distances, centre * revenue, centre * revenue)
        if not lp.solve():
            raise NoSolventPlan

        values = lp.values()
        cut = None
        if not self._split.at_leaves:
            # The subtree's duals do not depend on the weights being right: they bound it anywhere.
            cash = program.gain @ values[: len(program.gain)] + program.offset
            cut = Cut(values[program.exposed[0]], float(cash), lp.row_slopes(program.links[0]))
            self._reached[bundle] = cut.state
        else:
            self._latest[bundle] = values
        return Outcome(values[sub.hedged] * sub.worth / revenue, lp.objective / revenue, cut)

    def follow(self, bundle: int, centre: np.ndarray) -> tuple[Moves, ...]:
        """A one-scenario bundle's latest plan, with the consensus put in its place."""
        sub, values = self._first, self._latest[bundle].copy()
        values[sub.hedged] = centre * self._problem.shop.revenue / sub.worth
        return sub.program.moves(values)

    def _open(self, bundle: int) -> _Subproblem:
        if not self._split.alike:
            if bundle not in self._subproblems:
                self._subproblems[bundle] = _Subproblem(
                    self._problem, self._split, bundle, self._clock
                )
            return self._subproblems[bundle]
        sub = self._first
        program = sub.program.with_demand(list(self._split.path(bundle)[:, None]))
        columns, rows = sub.path_columns, sub.path_rows
        sub.lp.set_bounds(columns, program.lower[columns], program.upper[columns])
        sub.lp.set_row_bounds(rows, program.row_lower[rows], program.row_upper[rows])
        return sub
