"""The best plan so far, and its improvement by rollouts: a node tries its next best orders, each
with a dive below it."""

from collections.abc import Iterator, Sequence

import numpy as np

from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Ledger, Moves, objective
from sppy_cash.solvers.dives.dive import Diver, DiveStart, Subplan
from sppy_cash.solvers.fallback import fallback_plan
from sppy_cash.solvers.run import Run
from sppy_cash.solvers.solution import Solution

_MOST_TRIES = 24
_LEAST_GAIN = 1e-4
# The nodes that each rank dives through between two looks at the clock and the log.
_NODES_A_BATCH = 200


class Improvement:
    """The best integer plan so far. Every rank holds all of it, and calls each method."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self._problem, self._run, self._group = problem, run, run.group
        self._diver = Diver(problem, run.clock)
        self._tree = self._diver.tree
        self._tried = [np.zeros(width, np.intp) for width in (1, *self._tree.widths)]
        self.ledger: Ledger | None = None

    def offer(self, moves: Sequence[Moves], source: str) -> None:
        ledger = self._problem.replay(moves)
        if ledger.shortfall == 0 and (self.ledger is None or ledger.value > self.ledger.value):
            self.ledger = ledger
            self._run.offer(Solution.replayed(ledger, source))

    def start(self) -> None:
        """Offer a cautious plan at once, and then that of a first dive."""
        run = self._run
        if (first := self._group.once(lambda: fallback_plan(self._problem, run.clock))).moves:
            self.offer(first.moves, first.plan_from)
            run.should_stop()
        (plan,) = self._diver.dive([self._diver.root], 4, self._group)
        if plan:
            self.offer(plan.moves[1:], "dives")
        run.should_stop()

    def improve(self, effort: float) -> Iterator[None]:
        """Run one round from the top down, yielding after each batch. A node tries `effort` other
        orders on average, and the likelier it is the more."""
        chances = [np.ones(1), *(level.probability for level in self._tree.levels)]
        for depth, chance in enumerate(chances[:-1] if self.ledger else ()):
            tries = np.minimum(1 + (effort * len(chance) * chance).round(), _MOST_TRIES).astype(int)
            nodes = np.flatnonzero(tries > np.maximum(self._tried[depth], 1))
            nodes = nodes[np.argsort(-chance[nodes], kind="stable")]
            work = (tries - self._tried[depth])[nodes] * self._diver.sizes[depth][nodes]
            batches = (work.cumsum() - work) // (_NODES_A_BATCH * self._group.size)
            for batch in np.unique(batches):
                self._try(depth, nodes[batches == batch], tries)
                yield

    def _try(self, depth: int, nodes: np.ndarray, tries: np.ndarray) -> None:
        assert self.ledger
        shop, group, values = self._problem.shop, self._group, self._values(self.ledger, depth)
        moves = [np.array(level) for level in self.ledger.moves]
        floors = values + _LEAST_GAIN * shop.scale(values)
        starts = [self._start(self.ledger, depth, node) for node in nodes.tolist()]
        asked = [(start, tries[start.node], 0.0, floors[start.node]) for start in starts]
        others = []
        for start, choices in zip(starts, self._diver.choices(asked, group), strict=True):
            eldest = self._tree.fork(depth, start.node).leads_to[0]
            placed = shop.decisions.read(moves[depth][eldest]).order
            for choice in choices[self._tried[depth][start.node] :]:
                if not np.allclose(shop.decisions.read(choice.next_moves).order, placed, atol=1e-4):
                    others.append(choice)
        for choice, plan in zip(others, self._diver.complete(others, 2, group), strict=True):
            node = choice.start.node
            if plan and plan.value > values[node] + shop.tolerance:
                values[node] = plan.value
                self._put(moves, depth, node, plan)
        self._tried[depth][nodes] = tries[nodes]
        self.offer(moves, "dives")

    def _start(self, ledger: Ledger, depth: int, node: int) -> DiveStart:
        if not depth:
            return self._diver.root
        entries, parent = ledger.entries, self._tree.levels[depth - 1].parent[node]
        state = entries[depth - 2].state[parent] if depth > 1 else self._problem.opening
        return DiveStart(depth, node, state, entries[depth - 1].moves[node])

    def _values(self, ledger: Ledger, depth: int) -> np.ndarray:
        """Return the plan's objective, given each node of that depth."""
        levels = self._tree.levels
        total = levels[-1].probability * objective(self._problem.shop, ledger.entries[-1].state)
        for level in levels[depth:][::-1]:
            total = np.bincount(level.parent, total)
        return total / levels[depth - 1].probability if depth else total

    def _put(self, moves: list[Moves], depth: int, node: int, plan: Subplan) -> None:
        if depth:
            moves[depth - 1][node] = plan.moves[0][0]
        below = zip(self._tree.descendants(depth, node), plan.moves[1:], strict=True)
        for later, (rows, rest) in enumerate(below, depth):
            moves[later][rows], self._tried[later + 1][rows] = rest, 0
