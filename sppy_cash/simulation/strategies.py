"""The two ways to carry a plan on: by an SDDP policy, or by solving again every period."""

from functools import lru_cache, partial

import numpy as np

from sppy_cash.demand.building import remaining_tree
from sppy_cash.demand.kind import Draw
from sppy_cash.errors import SolverError
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Entry, Moves, spendable, step
from sppy_cash.model.shop import Shop
from sppy_cash.plans.solving import solve_problem
from sppy_cash.solvers.controls import Controls
from sppy_cash.solvers.sddp.policy import Rule
from sppy_cash.solvers.solution import NoSolventPlan
from sppy_cash.solvers.subproblem import TIE_BREAK, Subproblem
from sppy_cash.trees.tree import ListedTree, groups, listed


class Following:
    """Follows a policy. Make one for each block of paths: it starts from no warm basis."""

    def __init__(self, rule: Rule) -> None:
        rule.forget()
        self._rule = rule
        self._regimes: np.ndarray | None = None

    def decide(self, period: int, states: np.ndarray) -> Moves:
        moves = self._rule.shop.decisions.write(len(states))
        regimes = np.zeros(len(states), np.intp) if self._regimes is None else self._regimes
        for regime, rows in groups(regimes):
            moves[rows] = self._rule.decide(period, states[rows], regime).moves
        return moves

    def settle(self, period: int, states: np.ndarray, moves: Moves, seen: Draw) -> Entry:
        self._regimes = seen.state
        return self._rule.settle(period, states, moves, seen.demand, seen.state)


class Resolving:
    """Solves once a period, when its demand is known: for its loan, and for the next order."""

    def __init__(self, shop: Shop, method: str, gap: float) -> None:
        self._shop, self._method, self._gap = shop, method, gap
        self._next_moves = np.empty(0)
        # Copies share these, so blocks of paths build each tree and solve each history once.
        self._remaining = lru_cache(64)(partial(remaining_tree, shop.case))
        self._decided: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def decide(self, period: int, states: np.ndarray) -> Moves:
        return self._next_moves

    def settle(self, period: int, states: np.ndarray, moves: Moves, seen: Draw) -> Entry:
        decided = []
        for i, row in enumerate(np.column_stack([states, moves, seen.demand, seen.state])):
            if (history := np.append(row, period).tobytes()) not in self._decided:
                self._decided[history] = self._decide(
                    period, states[[i]], moves[[i]], seen.demand[[i]], seen.state[i]
                )
            decided.append(self._decided[history])
        now, self._next_moves = map(np.array, zip(*decided, strict=True))
        return step(self._shop, period, states, now, seen.demand)

    def _decide(
        self, period: int, state: np.ndarray, moves: Moves, demand: np.ndarray, node: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """For one row: its moves with the loan, and those of the next period."""
        shop, last = self._shop, period + 1 == self._shop.periods
        future = None if last else self._remaining(period + 1, int(node))
        none, most = (
            step(shop, period, state, shop.decisions.changed(moves, borrow=loan), demand)
            for loan in (0.0, np.inf)
        )
        placed = shop.decisions.read(most.moves[0])
        if placed.borrow <= shop.tolerance:
            if future is None:
                return none.moves[0], none.moves[0]
            return none.moves[0], self._moves(Problem(shop, future, none.state[0], period + 1))[0][
                0
            ]

        # The model refuses a period that opened short, but that is past. Moving the hole into
        # this period's payout leaves the closing state as it is.
        hole = max(-float(spendable(shop, period, state[0])), 0.0)
        before = shop.position(state[0])
        due = np.append(before.due[0] - hole, before.due[1:])
        opening = shop.states.changed(state[0], cash=before.cash + hole, due=due)
        tree = ListedTree(
            ListedTree.chain(demand).levels + (listed(future).levels if future else ())
        )
        pinned = {name: getattr(placed, name) for name in shop.decisions.names if name != "borrow"}
        found = self._moves(Problem(shop, tree, opening, period, pinned | {"sales": most.sales[0]}))
        return found[0][0], found[-1][0]

    def _moves(self, problem: Problem) -> tuple[Moves, ...]:
        """The first two periods of the best plan, or else of the one that lacks the least cash."""
        try:
            return solve_problem(problem, self._method, Controls(self._gap)).opening_moves[:2]
        except (NoSolventPlan, SolverError):
            subproblem = Subproblem(problem)
            return subproblem.program.moves(subproblem.solve(problem.opening, TIE_BREAK).values)[:2]
