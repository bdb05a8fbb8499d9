"""The policy that solves again in every period."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from sppy_cash.case.schema import Case
from sppy_cash.clock import Clock
from sppy_cash.demand.building import remaining_tree
from sppy_cash.demand.kind import Draw
from sppy_cash.errors import SolverError, notices
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Entry, Moves, spendable, step
from sppy_cash.model.shop import Shop
from sppy_cash.policies.policy import BatchPolicy, Memory
from sppy_cash.solvers.driver import solve_problem
from sppy_cash.solvers.solution import NoSolventPlan
from sppy_cash.solvers.subproblem import TIE_BREAK, Subproblem
from sppy_cash.trees.tree import ListedTree, listed

# With less time for each period, its tree is sampled and not selected.
_SELECTING_SECONDS = 1.0


class Resolving(BatchPolicy):
    """Solves once a period, when its demand is known: for its loan, and for the next order, which
    it remembers."""

    def __init__(
        self, shop: Shop, method: str, gap: float, clock: Clock, demand: Case | None = None
    ) -> None:
        """Plan on the case `demand`, of the periods that are left, if it is given."""
        self.shop, self._method, self._gap, self._clock = shop, method, gap, clock
        case = demand or shop.case
        past = shop.periods - case.periods
        # Blocks of paths share these, so that each tree is built and each history solved once.
        reduced = partial(
            remaining_tree, case, quick=clock.left < _SELECTING_SECONDS * case.periods
        )
        self._remaining = lru_cache(64)(lambda period, node: reduced(period - past, node))
        self._decided: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}
        self._solves_left = 1
        self._warned = False

    def start(self) -> Memory:
        return np.empty((1, 0))

    def decide(self, period: int, states: np.ndarray, memory: Memory) -> Moves:
        if memory.size:
            return memory
        return self._moves(Problem(self.shop, self._remaining(period, 0), states[0], period))[0][:1]

    def settle(
        self, period: int, states: np.ndarray, memory: Memory, moves: Moves, seen: Draw
    ) -> tuple[Entry, Memory]:
        decided = []
        for i, row in enumerate(np.column_stack([states, moves, seen.demand, seen.state])):
            self._solves_left = len(states) * (self.shop.periods - period) - i
            if (history := np.append(row, period).tobytes()) not in self._decided:
                self._decided[history] = self._decide(
                    period, states[[i]], moves[[i]], seen.demand[[i]], seen.state[i]
                )
            decided.append(self._decided[history])
        now, later = map(np.array, zip(*decided, strict=True))
        return step(self.shop, period, states, now, seen.demand), later

    def _decide(
        self, period: int, state: np.ndarray, moves: Moves, demand: np.ndarray, node: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return one row's moves with the loan, and those of its next period."""
        shop, last = self.shop, period + 1 == self.shop.periods
        future = None if last else self._remaining(period + 1, int(node))
        none, most = (
            step(shop, period, state, shop.decisions.changed(moves, borrow=loan), demand)
            for loan in (0.0, np.inf)
        )
        placed = shop.decisions.read(most.moves[0])
        if placed.borrow <= shop.tolerance:
            if future is None:
                return none.moves[0], none.moves[0]
            later = self._moves(Problem(shop, future, none.state[0], period + 1))
            return none.moves[0], later[0][0]

        # The model refuses a period that opened short, but that is past. Moving the overdraft into
        # this period's payout leaves the closing state as it is.
        overdraft = max(-float(spendable(shop, period, state[0])), 0.0)
        before = shop.position(state[0])
        due = np.append(before.due[0] - overdraft, before.due[1:])
        opening = shop.states.changed(state[0], cash=before.cash + overdraft, due=due)
        tree = ListedTree(
            ListedTree.chain(demand).levels + (listed(future).levels if future else ())
        )
        sold = Problem(shop, tree, opening, period).having_sold(most)
        # Credit too, since the cash that was moved would otherwise repay it.
        pinned = {name: getattr(placed, name) for name in shop.decisions.names if name != "borrow"}
        found = self._moves(replace(sold, pinned={**sold.pinned, **pinned}))
        return found[0][0], found[-1][0]

    def _moves(self, problem: Problem) -> tuple[Moves, ...]:
        """Return two periods' moves of the best plan, or else of the one that lacks least cash."""
        # Early periods take the longest, so each solve may have a few times its even share.
        clock = self._clock.part(min(3 / self._solves_left, 0.5))
        try:
            found = solve_problem(problem, self._method, self._gap, clock)
            if clock.expired and not self._warned:
                self._warned = True
                notices.warning("The time limit cut some solves short, so the shop earns less.")
            return found.opening_moves[:2]
        except (NoSolventPlan, SolverError):
            subproblem = Subproblem(problem)
            return subproblem.program.moves(subproblem.solve(problem.opening, TIE_BREAK).values)[:2]
