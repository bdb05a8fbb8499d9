"""A plan in whole numbers, node by node from the top: each order is chosen on an LP of what
follows it. A node that turns out insolvent sends its parent back to keep more cash."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, takewhile

import numpy as np

from sppy_cash.clock import Clock
from sppy_cash.errors import LostAccuracy
from sppy_cash.model.equations import PeriodTerms
from sppy_cash.model.lot_sizing import tightened
from sppy_cash.model.problem import Problem
from sppy_cash.model.program import Program, build_program
from sppy_cash.model.replay import Moves, objective, step
from sppy_cash.ranks import Ranks
from sppy_cash.solvers.branching import integer_orders
from sppy_cash.solvers.decomposition.balancing import map_jobs
from sppy_cash.solvers.subproblem import Subproblem
from sppy_cash.trees.tree import Level, ListedTree, listed

# The cash to keep back in later periods at each attempt, in smallest orders.
_BUFFERS = (0.0, 0.15, 0.6, 2.0)
_LOOKAHEAD_NODES = 130
# From this probability on, a node looks at what its children could order before it chooses.
_LIKELY, _MOST_SCREENED = 0.02, 8
_SUBTREES_A_RANK = 12
# The worst path is there to be solvent on, and not to be planned for.
_WORST_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class DiveStart:
    """A node that has seen its demand, and has yet to borrow and to order for its children."""

    depth: int  # 0 for the root, which only orders
    node: int
    state: np.ndarray  # at the start of its period
    moves: np.ndarray  # one row


@dataclass(frozen=True, eq=False)
class Choice:
    start: DiveStart
    moves: np.ndarray  # with the loan
    closing: np.ndarray
    next_moves: np.ndarray
    lp_value: float  # given the node, with later orders relaxed


@dataclass(frozen=True, eq=False)
class Subplan:
    value: float  # given the node
    moves: tuple[Moves, ...]  # the node's own row, then its descendants' by level


class Diver:
    """The diving heuristic. A method that takes a group is called on all its ranks."""

    def __init__(self, problem: Problem, clock: Clock) -> None:
        self._problem, self._shop, self._clock = problem, problem.shop, clock
        self.tree = listed(problem.tree)
        lots = self._shop.lots
        smallest = np.append(lots.least * self._shop.cost, lots.min_value).max()
        # Without lots, the LP's error is in what it takes to be sold or repaid.
        self._smallest_order = float(smallest + lots.order_cost.sum()) or self._shop.revenue / 10
        # By depth and node, the nodes from it down that order.
        self.sizes: list[np.ndarray] = [np.zeros(self.tree.widths[-1])]
        for level in self.tree.levels[::-1]:
            self.sizes.insert(0, 1 + np.bincount(level.parent, self.sizes[0]))

    @property
    def root(self) -> DiveStart:
        return DiveStart(0, 0, self._problem.opening, self._shop.decisions.write())

    def dive(
        self, starts: Sequence[DiveStart], attempts: int, group: Ranks
    ) -> list[Subplan | None]:
        """Return a solvent plan from each start, or None where none was found."""
        if len(starts) >= _SUBTREES_A_RANK * group.size > _SUBTREES_A_RANK:
            costs = [self.sizes[start.depth][start.node] for start in starts]
            return map_jobs(
                group, lambda start: self.dive([start], attempts, Ranks())[0], starts, costs
            )
        plans: list[Subplan | None] = [None] * len(starts)
        for attempt in range(attempts):
            todo = [index for index, plan in enumerate(plans) if plan is None]
            found = self.choices(
                [(starts[index], 1, _BUFFERS[attempt], -np.inf) for index in todo], group
            )
            chosen = {index: each[0] for index, each in zip(todo, found, strict=True) if each}
            # Fewer attempts below a retry, or a hopeless subtree would take exponential time.
            completed = self.complete(list(chosen.values()), attempts - attempt, group)
            for index, plan in zip(chosen, completed, strict=True):
                plans[index] = plan
            if all(plans) or not chosen:
                break
        return plans

    def choices(
        self, asked: Sequence[tuple[DiveStart, int, float, float]], group: Ranks
    ) -> list[list[Choice]]:
        """Return the best choices for each start, count, cash buffer and floor that is asked: up to
        that many, which keep the buffer and whose LP value is above the floor."""
        found = map_jobs(group, lambda job: self._shortlist(*job), asked, [job[1] for job in asked])
        looked_at = self._revalued(
            [choice for each in found for choice in each if self._screened(choice.start)], group
        )
        best = []
        for (_, count, _, floor), each in zip(asked, found, strict=True):
            ranked = sorted((looked_at.get(x, x) for x in each), key=lambda x: -x.lp_value)
            best.append([choice for choice in ranked[:count] if choice.lp_value > floor])
        return best

    def complete(
        self, choices: Sequence[Choice], attempts: int, group: Ranks
    ) -> list[Subplan | None]:
        """Dive below each choice. They are all of one depth."""
        if not choices:
            return []
        depth = choices[0].start.depth
        if depth + 1 == len(self.tree.levels):
            return [self._finish(choice) for choice in choices]
        starts = [start for choice in choices for start in self._children(choice)]
        below = iter(self.dive(starts, attempts, group))
        plans: list[Subplan | None] = []
        for choice in choices:
            fork = self.tree.fork(depth, choice.start.node)
            children = [plan for plan in islice(below, len(fork.leads_to)) if plan]
            if len(children) < len(fork.leads_to):
                plans.append(None)
                continue
            levels = map(np.vstack, zip(*(child.moves for child in children), strict=True))
            value = float(fork.probability @ [child.value for child in children])
            plans.append(Subplan(value, (choice.moves[None], *levels)))
        return plans

    def _finish(self, choice: Choice) -> Subplan | None:
        shop, period = self._shop, self._problem.start + choice.start.depth
        fork = self.tree.fork(choice.start.depth, choice.start.node)
        loan = np.inf if PeriodTerms.of(shop, period).lends else 0.0
        moves = shop.decisions.changed(choice.next_moves, borrow=loan)
        states, moves = (np.tile(each, (len(fork.demand), 1)) for each in (choice.closing, moves))
        entry = step(shop, period, states, moves, fork.demand)
        if entry.shortfall.any():
            return None
        value = float(fork.probability @ objective(shop, entry.state))
        return Subplan(value, (choice.moves[None], entry.moves))

    def _children(self, choice: Choice) -> list[DiveStart]:
        depth, node = choice.start.depth, choice.start.node
        children = self.tree.fork(depth, node).leads_to.tolist()
        return [
            DiveStart(depth + 1, child, choice.closing, choice.next_moves) for child in children
        ]

    def _screened(self, start: DiveStart) -> bool:
        chance = self.tree.levels[start.depth - 1].probability[start.node] if start.depth else 1.0
        return chance >= _LIKELY and start.depth + 1 < len(self.tree.levels)

    def _shortlist(self, start: DiveStart, count: int, buffer: float, floor: float) -> list[Choice]:
        hopeful = takewhile(lambda each: each.lp_value > floor, self._candidates(start, buffer))
        return list(islice(hopeful, count + _MOST_SCREENED if self._screened(start) else count))

    def _revalued(self, choices: Sequence[Choice], group: Ranks) -> dict[Choice, Choice]:
        """Revalue the choices with their children's orders integer too, which can only lower them.
        The LP takes cash that is just short of a minimum order for nearly as good as enough."""

        def lp_value_of(child: DiveStart) -> float:
            return next((each.lp_value for each in self._candidates(child, 0.0)), -np.inf)

        children = [child for choice in choices for child in self._children(choice)]
        lp_values, revised = iter(map_jobs(group, lp_value_of, children, [1] * len(children))), {}
        for choice in choices:
            chances = self.tree.fork(choice.start.depth, choice.start.node).probability
            lp_value = float(chances @ list(islice(lp_values, len(chances))))
            revised[choice] = replace(choice, lp_value=lp_value)
        return revised

    def _candidates(self, start: DiveStart, buffer: float) -> Iterator[Choice]:
        shop, level, program = self._shop, min(start.depth, 1), self._lookahead(start)
        for layer in program.layers[level + 1 :] if buffer else ():
            unspent = layer.columns[:, layer.stage.find("unspent")]
            program.lower[unspent] += buffer * self._smallest_order
        with suppress(LostAccuracy):
            for answer in integer_orders(
                Subproblem(program, clock=self._clock), start.state, level
            ):
                moves = program.moves(answer.values, level + 1)
                own, later = moves[0][0], moves[level][0]
                closing, period = start.state, program.problem.start
                if start.depth:
                    entry = step(shop, period, closing[None], own[None], self._demand(start))
                    own, closing = entry.moves[0], entry.state[0]
                yield Choice(start, own, closing, later, answer.value)

    def _lookahead(self, start: DiveStart) -> Program:
        shop, problem = self._shop, self._problem
        rest = self.tree.below(start.depth, start.node) if start.depth else self.tree
        rest = lookahead_tree(rest, shop.price, _LOOKAHEAD_NODES)
        if start.depth:
            period, demand = problem.start + start.depth - 1, self._demand(start)
            entry = step(shop, period, start.state[None], start.moves[None], demand)
            tree = ListedTree(ListedTree.chain(demand).levels + rest.levels)
            problem = Problem(shop, tree, start.state, period).having_sold(entry)
        else:
            problem = replace(problem, tree=rest)
        return tightened(build_program(problem), by_break=False)

    def _demand(self, start: DiveStart) -> np.ndarray:
        return self.tree.levels[start.depth - 1].demand[[start.node]]


def lookahead_tree(tree: ListedTree, worth: np.ndarray, most_nodes: int) -> ListedTree:
    """Return the tree if it is small. Otherwise return its top, with two scenarios below each node
    of that: its mean demand, and its worst path by `worth` per unit."""
    widths = np.array(tree.widths)
    sizes = widths.cumsum() + 2 * widths * np.arange(len(widths))[::-1]
    depth = max(int(np.flatnonzero(sizes <= max(most_nodes, sizes[0])).max()) + 1, 1)
    if sizes[depth - 1] >= sizes[-1]:
        return tree
    chance = tree.levels[depth - 1].probability
    owner = worst = np.arange(len(chance))
    levels = list(tree.levels[:depth])
    for level in tree.levels[depth:]:
        owner = owner[level.parent]
        starts = np.searchsorted(owner, np.arange(len(chance)))
        mean = np.add.reduceat(level.probability[:, None] * level.demand, starts) / chance[:, None]
        ranking = np.lexsort((level.demand @ worth, level.parent))
        worst = ranking[np.searchsorted(level.parent, worst)]
        pairs = np.arange(2 * len(chance))
        levels.append(
            Level(
                pairs // 2 if len(levels) == depth else pairs,
                np.outer(chance, [1 - _WORST_SHARE, _WORST_SHARE]).ravel(),
                np.stack([mean, level.demand[worst]], axis=1).reshape(len(pairs), -1),
            )
        )
    return ListedTree(tuple(levels))
