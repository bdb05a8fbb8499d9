"""PH's subproblems, kept in HiGHS. Only costs and bounds change between solves.

Amounts here are shares of a typical period's revenue, so one rho suits shops of any size.
"""

from dataclasses import dataclass, replace

import numpy as np

from sppy_cash.clock import Clock, OutOfTime
from sppy_cash.model.problem import Problem
from sppy_cash.model.program import Program
from sppy_cash.model.replay import Ledger, Moves
from sppy_cash.solvers.decomposition.split import Programs, Split
from sppy_cash.solvers.decomposition.subtrees import Visit
from sppy_cash.solvers.hedging.weights import Hedged, folded, settled_columns
from sppy_cash.solvers.highs import Basis, Lp
from sppy_cash.solvers.solution import NoSolventPlan

# The proximal term is linear between these distances, so that the simplex can start warm.
_KNOTS = np.append(0, 4 / 2.0 ** np.arange(17, -1, -1))
_SLOPES = (_KNOTS[1:] + _KNOTS[:-1]) / 2
# HiGHS takes about 3 kB a column. Past this many, a bundle's LP is made anew for each solve.
_MOST_KEPT_COLUMNS = 15_000


@dataclass(frozen=True, eq=False)
class Proximal:
    """The term `rho/2 |x - centre|^2`, with a rho for each variable."""

    centre: np.ndarray
    rho: np.ndarray


@dataclass(frozen=True, eq=False)
class Outcome:
    hedged: np.ndarray  # the decisions that need consensus
    value: float  # their objective, without the weights and the proximal term
    bound: float = np.inf  # on the objective with the weights, if there was no proximal term


@dataclass(frozen=True, eq=False)
class _Latest:
    """A bundle's solution in the latest iteration."""

    weights: np.ndarray
    proximal: Proximal | None
    path: np.ndarray  # the values of the columns above the cut
    below: tuple[Moves, ...]
    cash_prices: np.ndarray


class _Subproblem:
    def __init__(self, program: Program, hedged: Hedged, split: Split, clock: Clock) -> None:
        self.program, self.hedged, self.lp = program, hedged, Lp(program, clock)
        self.holds: tuple[int, bool] | None = None  # whose basis, and whether a proximal one
        # Where demand stands, as far as it differs between the bundles that share this LP.
        varied = program.layers[: split.depth] if split.alike else program.layers
        self.demand_columns = np.concatenate([x.columns[:, x.stage.capped].ravel() for x in varied])
        self.demand_rows = np.concatenate([layer.late_rows.ravel() for layer in varied])

        widths, count = np.diff(_KNOTS) * program.problem.shop.revenue, len(hedged.columns)
        widths[-1] = np.inf
        upper = np.tile(widths, 2 * count)
        self.pieces = self.lp.add_columns(np.zeros(len(upper)), upper)
        signs = np.tile(np.repeat([-1.0, 1.0], len(widths)), (count, 1))
        self.distances = self.lp.add_rows(
            np.column_stack([hedged.columns, self.pieces.reshape(signs.shape)]),
            np.column_stack([hedged.worth, signs]),
            np.zeros(count),
        )

    def set_terms(self, weights: np.ndarray, proximal: Proximal | None) -> None:
        lp, columns, revenue = self.lp, self.hedged.columns, self.program.problem.shop.revenue
        lp.set_gain(columns, self.program.gain[columns] - weights * self.hedged.worth)
        rho = proximal.rho if proximal else np.zeros(len(weights))
        lp.set_gain(self.pieces, -np.outer(rho, np.tile(_SLOPES, 2)).ravel())
        if proximal:
            lp.set_row_bounds(self.distances, proximal.centre * revenue, proximal.centre * revenue)
        else:
            free = np.full(len(weights), np.inf)
            lp.set_row_bounds(self.distances, -free, free)

    def objective(self, values: np.ndarray) -> float:
        return float(self.program.gain @ values[: len(self.program.gain)] + self.program.offset)


class Bundles:
    """One rank's bundles. Those that differ only in their demand share one LP."""

    def __init__(self, problem: Problem, split: Split, mine: range, clock: Clock) -> None:
        self._split, self._clock, self._revenue = split, clock, problem.shop.revenue
        self._programs = Programs(
            lambda bundle: replace(problem, tree=split.bundle_tree(bundle)), split.patterns
        )
        self._kept: dict[int, _Subproblem] = {}
        # By bundle, with the proximal term and without. The two optima lie far apart.
        self._bases: dict[tuple[int, bool], Basis] = {}
        self._guides: dict[int, Basis] = {}  # the latest of each way of branching
        self.latest: dict[int, _Latest] = {}
        self._first = self._programs[int(split.patterns[mine[0]])]  # all are alike above the cut
        self.hedged = Hedged(self._first, split.depth, chosen_only=True)

    def solve(self, bundle: int, weights: np.ndarray, proximal: Proximal | None) -> Outcome:
        """Maximise the objective less `weights @ x`, and less the proximal term if given."""
        sub, depth = self._open(bundle, bool(proximal)), self._split.depth
        sub.set_terms(weights, proximal)
        lp, program = sub.lp, sub.program
        if not lp.solve():
            raise NoSolventPlan
        sub.holds = bundle, bool(proximal)
        self._bases[sub.holds] = self._guides[self._split.guides[bundle]] = lp.basis
        values = lp.values()
        if proximal or bundle not in self.latest:
            path = values[: program.layers[depth - 1].columns.max() + 1].copy()
            prices = program.cash_prices(lp.duals())
            below = program.moves(values)[depth:]
            self.latest[bundle] = _Latest(weights, proximal, path, below, prices)
        return Outcome(
            values[self.hedged.columns] * self.hedged.worth / self._revenue,
            sub.objective(values) / self._revenue,
            np.inf if proximal else lp.objective / self._revenue,
        )

    def from_settled(
        self, weights: np.ndarray, values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Turn the weights and values of all settled variables into those of the hedged ones."""
        program, hedged = self._first, self.hedged
        settled = np.hstack(settled_columns(program, self._split.depth))[0]
        return (
            folded(weights, settled, program, hedged.columns) / hedged.worth,
            values[:, np.isin(settled, hedged.columns)] * hedged.worth / self._revenue,
        )

    def follow(self, bundle: int, centre: np.ndarray) -> tuple[Moves, ...]:
        """Return a bundle's latest moves above the cut, with the consensus in their place."""
        values = self.latest[bundle].path.copy()
        values[self.hedged.columns] = centre * self._revenue / self.hedged.worth
        return self._first.moves(values, self._split.depth)

    def solve_below(self, bundle: int, top: Ledger) -> Visit:
        """Solve a bundle's subtree, with the path to it fixed as `top` has it."""
        latest, nodes = self.latest[bundle], self._split.lineage[bundle]
        sub = self._open(bundle, bool(latest.proximal))
        # The terms are constants now. Left as they were, they keep the basis dual feasible.
        sub.set_terms(latest.weights, latest.proximal)
        layers, program = sub.program.layers[: len(nodes)], self._programs[bundle]
        columns = np.concatenate(
            [x.columns[0, np.append(x.stage.moves, x.stage.find("sales"))] for x in layers]
        )
        steps = zip(top.entries, nodes, strict=True)
        fixed = np.concatenate(
            [np.append(entry.moves[node], entry.sales[node]) for entry, node in steps]
        )
        sub.lp.set_bounds(columns, fixed, fixed)
        sub.holds = None
        try:
            values = sub.lp.values() if sub.lp.solve(recheck=False) else None
        finally:
            sub.lp.set_bounds(columns, program.lower[columns], program.upper[columns])
        if values is None:
            return Visit()
        return Visit(sub.objective(values), moves=program.moves(values)[len(nodes) :])

    def _open(self, bundle: int, proximal: bool) -> _Subproblem:
        if self._clock.expired:
            raise OutOfTime
        split, pattern = self._split, int(self._split.patterns[bundle])
        sub = self._kept.get(pattern)
        if sub is None:
            sub = _Subproblem(self._programs[pattern], self.hedged, split, self._clock)
            if sum(kept.lp.column_count for kept in self._kept.values()) < _MOST_KEPT_COLUMNS:
                self._kept[pattern] = sub
        if sub.holds == (bundle, proximal):
            return sub
        if np.count_nonzero(split.patterns == pattern) > 1:
            if split.alike:
                program = sub.program.with_demand(list(split.path(bundle)[:, None]))
            else:
                program = self._programs[bundle]
            columns, rows = sub.demand_columns, sub.demand_rows
            sub.lp.set_bounds(columns, program.lower[columns], program.upper[columns])
            sub.lp.set_row_bounds(rows, program.row_lower[rows], program.row_upper[rows])
        own = self._bases.get((bundle, proximal)) or self._bases.get((bundle, not proximal))
        sub.lp.start_from(own or self._guides.get(split.guides[bundle]))
        return sub
