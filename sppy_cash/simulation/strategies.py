"""The two ways to carry a plan on: by an SDDP policy, or by solving again every period."""

from dataclasses import replace

import numpy as np

from sppy_cash import ranks
from sppy_cash.case.loading import load_case
from sppy_cash.errors import SolverError
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Entry, Moves, spendable, step
from sppy_cash.model.shop import Shop
from sppy_cash.plans.solving import solve_problem
from sppy_cash.solvers.controls import Controls
from sppy_cash.solvers.sddp.rule import Rule
from sppy_cash.solvers.solution import NoSolventPlan
from sppy_cash.solvers.subproblem import TIE_BREAK, Subproblem
from sppy_cash.trees.building import build_tree, choose_method
from sppy_cash.trees.tree import AnyTree, ListedTree, listed


class Following:
    """Follows a policy. Make one for each block of paths: it starts from no warm basis."""

    def __init__(self, rule: Rule) -> None:
        rule.forget()
        self._rule = rule
        self.settle = rule.settle

    def order(self, period: int, states: np.ndarray) -> np.ndarray:
        return self._rule.decide(period, states).orders


def remaining_trees(shop: Shop) -> dict[int, AnyTree]:
    """For each period but the first, a tree from there on, no larger than the case's own."""
    case = shop.case
    keep = choose_method(case)[1]

    def build(period: int) -> AnyTree:
        rest = case.pattern[period:]
        changes = {"demand.pattern": list(rest), "demand.periods": len(rest)}
        return build_tree(load_case(case, scenarios=keep, changes=changes))

    periods = range(1, case.periods)
    return dict(zip(periods, ranks.current().spread(build, periods), strict=True))


class Resolving:
    """Solves once a period, when its demand is known: for its loan, and for the next order."""

    def __init__(self, shop: Shop, trees: dict[int, AnyTree], method: str, gap: float) -> None:
        self._shop, self._trees, self._method, self._gap = shop, trees, method, gap
        self._next_orders = np.empty(0)

    def order(self, period: int, states: np.ndarray) -> np.ndarray:
        return self._next_orders

    def settle(
        self, period: int, states: np.ndarray, orders: np.ndarray, demand: np.ndarray
    ) -> Entry:
        # Paths with one history share a solve.
        _, firsts, back = np.unique(
            np.hstack([states, orders, demand]), axis=0, return_index=True, return_inverse=True
        )
        decided = [self._decide(period, states[row], orders[row], demand[row]) for row in firsts]
        loans, later = (np.array(part)[back.ravel()] for part in zip(*decided, strict=True))
        self._next_orders = later
        return step(self._shop, period, states, Moves(orders, loans), demand)

    def _decide(
        self, period: int, state: np.ndarray, order: np.ndarray, demand: np.ndarray
    ) -> tuple[float, np.ndarray]:
        shop, future = self._shop, self._trees.get(period + 1)
        most = step(shop, period, state[None], Moves(order[None], np.full(1, np.inf)), demand[None])
        if not (shop.delay and most.moves.borrow[0] > shop.tolerance):
            if future is None:
                return 0.0, order
            none = step(shop, period, state[None], Moves(order[None], np.zeros(1)), demand[None])
            return 0.0, self._moves(Problem(shop, future, none.state[0], period + 1))[0].order[0]

        # The model refuses a period that opened short, but that is past. Moving the hole into
        # this period's payout leaves the closing state as it is.
        hole = max(-float(spendable(shop, period, state)), 0.0)
        before = shop.position(state[None])
        due = before.due.copy()
        due[:, 0] -= hole
        opening = replace(before, cash=before.cash + hole, due=due).state()[0]
        seen = ListedTree.chain(demand[None]).levels
        tree = ListedTree(seen + (listed(future).levels if future else ()))
        pinned = {"order": most.moves.order[0], "sales": most.sales[0]}
        moves = self._moves(Problem(shop, tree, opening, period, pinned))
        return float(moves[0].borrow[0]), moves[-1].order[0]

    def _moves(self, problem: Problem) -> tuple[Moves, ...]:
        """The first two periods of the best plan, or else of the one that lacks the least cash."""
        try:
            return solve_problem(problem, self._method, Controls(self._gap)).opening_moves[:2]
        except (NoSolventPlan, SolverError):
            subproblem = Subproblem(problem)
            return subproblem.program.moves(subproblem.solve(problem.opening, TIE_BREAK).values)[:2]
