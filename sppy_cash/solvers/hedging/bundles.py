"""PH's subproblems, kept in HiGHS. Only costs and bounds change between solves.

Amounts here are shares of a typical period's revenue, so one rho suits shops of any size.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from sppy_cash.clock import Clock, OutOfTime
from sppy_cash.model.problem import Problem
from sppy_cash.model.program import Program
from sppy_cash.model.replay import Moves
from sppy_cash.model.shop import Shop
from sppy_cash.solvers.cuts import Cut
from sppy_cash.solvers.decomposition.split import Programs, Split
from sppy_cash.solvers.highs import Basis, Lp, packed_basis, unpacked_basis
from sppy_cash.solvers.solution import NoSolventPlan

# The proximal term is linear between these distances, so that the simplex can start warm.
_KNOTS = np.array([0, 1e-4, 1e-3, 4e-3, 0.016, 0.06, 0.25, 1, 4])
# HiGHS takes about 3 kB a column. Past this many, a bundle's LP is made anew for each solve.
_MOST_KEPT_COLUMNS = 15_000
# The tour takes quadratic time.
_LONGEST_TOUR = 2000


@dataclass(frozen=True, eq=False)
class Outcome:
    hedged: np.ndarray  # the decisions that need consensus
    optimum: float  # with the weights, and the proximal term if there was one
    cut: Cut | None  # on the value of the subtree


class _Subproblem:
    def __init__(self, program: Program, split: Split, clock: Clock) -> None:
        self.program, problem = program, program.problem
        self.lp = Lp(self.program, clock)
        # A node settles its own period's sales and loan, and the next period's order.
        steps = [self.program.decisions(level) for level in range(split.depth)]
        self.by_node = [steps[0][0]]
        self.by_node += [np.append(a[1], b[0]) for a, b in pairwise(steps)]
        self.hedged = np.concatenate(self.by_node)
        self.worth = problem.shop.money_unit / self.program.size[self.hedged]
        # Where demand stands, as far as it differs between the bundles that share this LP.
        varied = program.layers[: split.depth] if split.alike else program.layers
        self.demand_columns = np.concatenate([x.columns[:, x.stage.capped].ravel() for x in varied])
        self.demand_rows = np.concatenate([layer.late_rows.ravel() for layer in varied])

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
    """One rank's bundles. Those that differ only in their demand share one LP."""

    def __init__(self, problem: Problem, split: Split, mine: range, clock: Clock) -> None:
        self._problem, self._split, self._clock = problem, split, clock
        self._programs = Programs(
            lambda bundle: replace(problem, tree=split.bundle_tree(bundle)),
            split.patterns,
            expose=None if split.at_leaves else split.depth,
        )
        self._kept: dict[int, _Subproblem] = {}
        self._bases: dict[int, Basis] = {}  # by bundle, unless the subtrees are alike
        self._guides: dict[int, Basis] = {}  # the latest of each way of branching
        self._first = self._open(mine[0])
        self.node_sizes = [len(columns) for columns in self._first.by_node]
        self._mine = mine
        self._reached: dict[int, np.ndarray] = {}
        self._latest: dict[int, np.ndarray] = {}  # the solution along the path

    def order(self) -> Sequence[int]:
        """Return the bundles in the order to solve them in."""
        if self._bases or len(self._reached) < len(self._mine):
            return self._mine
        return warm_start_order(self._problem.shop, self._reached)

    def solve(
        self, bundle: int, weights: np.ndarray, centre: np.ndarray | None, rho: float
    ) -> Outcome:
        """Maximise final cash less `weights @ x`, and less `rho/2 |x - centre|^2` if given."""
        if self._clock.expired:
            raise OutOfTime
        sub, revenue = self._open(bundle), self._problem.shop.revenue
        lp, program = sub.lp, sub.program
        lp.set_gain(sub.hedged, program.gain[sub.hedged] - weights * sub.worth)
        slopes = (0.0 if centre is None else rho) * (_KNOTS[1:] + _KNOTS[:-1]) / 2
        lp.set_gain(sub.pieces, -np.tile(slopes, 2 * len(sub.hedged)))
        if centre is None:
            free = np.full(len(weights), np.inf)
            lp.set_row_bounds(sub.distances, -free, free)
        else:
            lp.set_row_bounds(sub.distances, centre * revenue, centre * revenue)
        if not lp.solve():
            raise NoSolventPlan

        values = lp.values()
        path_end = program.layers[self._split.depth - 1].columns.max() + 1
        self._latest[bundle] = values[:path_end].copy()
        if not self._split.alike:
            self._bases[bundle] = self._guides[self._split.guides[bundle]] = lp.basis
        cut = None
        if not self._split.at_leaves:
            # The subtree's duals do not depend on the weights being right: they bound it anywhere.
            cash = program.gain @ values[: len(program.gain)] + program.offset
            cut = Cut(values[program.exposed[0]], float(cash), lp.row_slopes(program.links[0]))
            self._reached[bundle] = cut.state
        return Outcome(values[sub.hedged] * sub.worth / revenue, lp.objective / revenue, cut)

    def follow(self, bundle: int, centre: np.ndarray) -> tuple[Moves, ...]:
        """Return a bundle's latest moves above the cut, with the consensus in their place."""
        sub, values = self._first, self._latest[bundle].copy()
        values[sub.hedged] = centre * self._problem.shop.revenue / sub.worth
        return sub.program.moves(values, self._split.depth)

    def subtree_basis(self, bundle: int, subtree: Program) -> Basis | None:
        """Return the part of a bundle's latest basis below the cut, for the subtree's LP."""
        if bundle not in self._bases:
            return None
        own_columns, own_rows = packed_basis(self._bases[bundle])
        # What belongs to no period is the opening, which is fixed, and states that are basic.
        columns = np.isinf(subtree.lower).astype(np.int8)
        rows = np.zeros(len(subtree.row_lower), np.int8)
        own_layers = self._programs[bundle].layers[self._split.depth :]
        for own, layer in zip(own_layers, subtree.layers, strict=True):
            columns[layer.columns] = own_columns[own.columns]
            rows[layer.early_rows] = own_rows[own.early_rows]
            rows[layer.late_rows] = own_rows[own.late_rows]
        return unpacked_basis((columns, rows), complete=False)

    def _open(self, bundle: int) -> _Subproblem:
        split, pattern = self._split, int(self._split.patterns[bundle])
        sub = self._kept.get(pattern)
        fresh = sub is None
        if sub is None:
            sub = _Subproblem(self._programs[pattern], split, self._clock)
            if sum(kept.lp.column_count for kept in self._kept.values()) < _MOST_KEPT_COLUMNS:
                self._kept[pattern] = sub
        shared = np.count_nonzero(split.patterns == pattern) > 1
        if shared:
            if split.alike:
                program = sub.program.with_demand(list(split.path(bundle)[:, None]))
            else:
                program = self._programs[bundle]
            columns, rows = sub.demand_columns, sub.demand_rows
            sub.lp.set_bounds(columns, program.lower[columns], program.upper[columns])
            sub.lp.set_row_bounds(rows, program.row_lower[rows], program.row_upper[rows])
        if bundle in self._bases and (fresh or shared):
            sub.lp.start_from(self._bases[bundle])
        elif fresh:
            sub.lp.start_from(self._guides.get(split.guides[bundle]))
        return sub


def warm_start_order(shop: Shop, states: Mapping[int, np.ndarray]) -> list[int]:
    """Return the nodes as a nearest-neighbour tour of their states, from the richest on.

    Each solve starts from the basis of the one before. A near neighbour's basis from this round
    takes fewer pivots than the node's own from the last, and none has to be stored.
    """
    nodes = list(states)
    money = np.reshape(list(states.values()), (-1, len(shop.state_worth))) * shop.state_worth
    if len(nodes) > _LONGEST_TOUR:
        return [nodes[place] for place in np.argsort(-money.sum(axis=1), kind="stable")]
    tour, distance = [], -money.sum(axis=1)
    visited = np.zeros(len(nodes), bool)
    for _ in nodes:
        place = int(np.where(visited, np.inf, distance).argmin())
        tour.append(nodes[place])
        visited[place] = True
        distance = np.abs(money - money[place]).sum(axis=1)
    return tour
