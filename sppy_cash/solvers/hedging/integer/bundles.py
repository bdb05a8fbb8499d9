"""The bundles of Frank-Wolfe PH (Boland and others, 2018).

A bundle's MILP, under the weights alone, gives a bound and one more whole-number solution. The
proximal step then mixes the solutions found so far, so HiGHS needs no quadratic MILP.

The first weights come from the duals of the entire tree's LP. With them the bundles' LPs add up to
its bound, so their MILPs can only prove less.
"""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from sppy_cash.clock import Clock
from sppy_cash.errors import LostAccuracy
from sppy_cash.model.lot_sizing import tightened
from sppy_cash.model.problem import Problem
from sppy_cash.model.program import Program, build_program
from sppy_cash.solvers.decomposition.split import Split
from sppy_cash.solvers.hedging.bundles import Outcome
from sppy_cash.solvers.highs import Lp
from sppy_cash.trees.tree import listed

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
        self._problem, self._split, self._mine, self._clock = problem, split, mine, clock
        self._points: dict[int, list[tuple[np.ndarray, float]]] = {bundle: [] for bundle in mine}
        program = self._program(0)
        blocks = hedged_columns(program, split.depth)
        self.node_sizes = [block.shape[1] for block in blocks]
        self._hedged = np.concatenate([block[0] for block in blocks])
        self.worth = _worth(program)[self._hedged]

    def order(self) -> Sequence[int]:
        return self._mine

    def milp(self, bundle: int, weights: np.ndarray, gap: float, nodes: int) -> Solved:
        """Solve a bundle's MILP, on any rank. Its owner is then told by `remember`."""
        began, program = time.process_time(), self._program(bundle)
        gain = program.gain.copy()
        gain[self._hedged] -= weights * self.worth
        weighted, relaxed, bound, solutions = replace(program, gain=gain), np.inf, np.inf, []
        with suppress(LostAccuracy):
            lp = Lp(weighted, self._clock)
            if not lp.solve():
                return Solved(-np.inf, -np.inf, [], 0.0)
            relaxed = lp.objective
            found = Lp(weighted, self._clock, integer=True).branch_briefly(gap, nodes)
            # Where it found no whole-number solution, the LP's at least points somewhere.
            bound, solutions = found.bound, [lp.values() if found.values is None else found.values]
        scale = self.worth / self._problem.shop.revenue
        points = [
            (x[self._hedged] * scale, float(program.gain @ x + program.offset)) for x in solutions
        ]
        return Solved(relaxed, min(bound, relaxed), points, time.process_time() - began)

    def remember(self, bundle: int, points: list[tuple[np.ndarray, float]]) -> None:
        if bundle in self._points:
            self._points[bundle] += points

    def latest(self) -> np.ndarray:
        """Return the hedged variables of each bundle's last solution. Only this rank's are set."""
        rows = np.zeros((len(self._split), len(self.worth)))
        for bundle, points in self._points.items():
            rows[bundle] = points[-1][0] if points else 0
        return rows

    def solve(
        self, bundle: int, weights: np.ndarray, centre: np.ndarray | None, rho: float
    ) -> Outcome:
        """Return the best mix of the known solutions, by the pairwise Frank-Wolfe method."""
        if not self._points[bundle]:
            return Outcome(0 * weights if centre is None else centre, np.inf, None)
        points, values = map(np.array, zip(*self._points[bundle], strict=True))
        gains = values / self._problem.shop.revenue - points @ weights
        mix = np.eye(len(gains))[gains.argmax() if centre is None else -1]
        for _ in range(0 if centre is None else _MIXING_STEPS):
            slopes = gains - rho * points @ (mix @ points - centre)
            best, worst = slopes.argmax(), np.where(mix > 0, slopes, np.inf).argmin()
            if (rise := slopes[best] - slopes[worst]) < 1e-9:
                break
            shift = min(
                mix[worst], rise / (rho * np.square(points[best] - points[worst]).sum() + 1e-300)
            )
            mix[best] += shift
            mix[worst] -= shift
        return Outcome(mix @ points, np.inf, None)

    def _program(self, bundle: int) -> Program:
        tree = self._split.bundle_tree(bundle)
        return tightened(build_program(replace(self._problem, tree=tree)), 2)


def _worth(program: Program) -> np.ndarray:
    """Return the money that a unit of each column stands for."""
    shop = program.problem.shop
    worth = shop.money_unit / program.size
    for layer in program.layers:
        for place, (name, product) in enumerate(layer.stage.names):
            if name in shop.lots.VARIABLES and product is not None:
                price, columns = shop.price[product], layer.columns[:, place]
                if name == "packs":
                    worth[columns] = shop.lots.pack[product] * price
                else:
                    worth[columns] = max(shop.lots.least[product] * price, shop.revenue / 10)
    return worth


def hedged_columns(program: Program, depth: int) -> list[np.ndarray]:
    """Return the columns that each node settles, for the root and each level above `depth`. They
    are its own period's late variables, and the next period's early ones."""
    levels, blocks = listed(program.problem.tree).levels, []
    for index, (layer, level) in enumerate(zip(program.layers[:depth], levels, strict=False)):
        eldest = np.unique(level.parent, return_index=True)[1]
        early = layer.columns[eldest, : layer.stage.shared]
        above = program.layers[index - 1]
        blocks.append(
            np.hstack([above.columns[:, above.stage.shared :], early]) if index else early
        )
    return blocks


def weights_from_duals(program: Program, duals: np.ndarray, split: Split) -> np.ndarray:
    """Return PH's first weights by bundle and hedged variable, in money per unit: what the rows
    below the variable's node pay for it on average, less what this bundle's do."""
    tree, depth = listed(program.problem.tree), split.depth
    firsts = np.cumsum([0, 1, *tree.widths])
    owner, place = np.zeros(len(program.gain), np.intp), np.full(len(program.gain), -1)
    for index, (layer, level) in enumerate(zip(program.layers, tree.levels, strict=True)):
        shared = layer.stage.shared
        owner[layer.columns[:, :shared]] = (firsts[index] + level.parent)[:, None]
        owner[layer.columns[:, shared:]] = (firsts[index + 1] + np.arange(len(level)))[:, None]
    blocks = hedged_columns(program, depth)
    ends = np.cumsum([0, *(block.shape[1] for block in blocks)])
    for block, start in zip(blocks, ends, strict=False):
        place[block] = start + np.arange(block.shape[1])

    # A row belongs to the deepest node that it speaks of, and rows below the cut to their bundle.
    bundle, stands_for = np.arange(len(split)), [np.arange(firsts[depth + 1])]
    for level in tree.levels[depth:]:
        bundle = bundle[level.parent]
        stands_for.append(firsts[depth] + bundle)
    matrix, lengths = program.matrix, np.diff(program.matrix.starts)
    node = np.concatenate(stands_for)[
        np.maximum.reduceat(owner[matrix.columns], matrix.starts[:-1])
    ]
    hedged = place[matrix.columns] >= 0
    paid = np.zeros((firsts[depth + 1], ends[-1]))
    np.add.at(
        paid,
        (node.repeat(lengths)[hedged], place[matrix.columns[hedged]]),
        (duals.repeat(lengths) * matrix.values)[hedged],
    )
    along = sum(
        paid[first + nodes] / level.probability[nodes, None]
        for first, nodes, level in zip(firsts[1:], split.lineage.T, tree.levels, strict=False)
    )
    return -centred(np.asarray(along), split, np.diff(ends).tolist())


def centred(values: np.ndarray, split: Split, node_sizes: list[int]) -> np.ndarray:
    """Subtract each variable's mean at its node. Only such weights give a bound."""
    parts = np.hsplit(values, np.cumsum(node_sizes)[:-1])
    lineage = np.column_stack([np.zeros(len(split), np.intp), split.lineage])
    for index, nodes in enumerate(lineage.T[: len(parts)]):
        starts = np.unique(nodes, return_index=True)[1]
        total = np.add.reduceat(split.chance[:, None] * parts[index], starts)
        parts[index] = parts[index] - (total / np.bincount(nodes, split.chance)[:, None])[nodes]
    return np.hstack(parts)
