"""The two ways to carry a plan on: by an SDDP policy, or by solving again every period."""

import numpy as np

from sppy_cash import ranks
from sppy_cash.case.loading import load_case
from sppy_cash.demand.building import build_tree, choose_method
from sppy_cash.demand.kind import Draw
from sppy_cash.errors import SolverError
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Entry, Moves, spendable, step
from sppy_cash.model.shop import Shop
from sppy_cash.plans.solving import solve_problem
from sppy_cash.solvers.controls import Controls
from sppy_cash.solvers.sddp.rule import Rule
from sppy_cash.solvers.solution import NoSolventPlan
from sppy_cash.solvers.subproblem import TIE_BREAK, Subproblem
from sppy_cash.trees.tree import AnyTree, ListedTree, listed


class Following:
    """Follows a policy. Make one for each block of paths: it starts from no warm basis."""

    def __init__(self, rule: Rule) -> None:
        rule.forget()
        self._rule = rule

    def decide(self, period: int, states: np.ndarray) -> Moves:
        return self._rule.decide(period, states).moves

    def settle(self, period: int, states: np.ndarray, moves: Moves, seen: Draw) -> Entry:
        return self._rule.settle(period, states, moves, seen.demand)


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
        self._next_moves = np.empty(0)

    def decide(self, period: int, states: np.ndarray) -> Moves:
        return self._next_moves

    def settle(self, period: int, states: np.ndarray, moves: Moves, seen: Draw) -> Entry:
        # Paths with one history share a solve.
        _, firsts, back = np.unique(
            np.hstack([states, moves, seen.demand]), axis=0, return_index=True, return_inverse=True
        )
        decided = [self._decide(period, states[[i]], moves[[i]], seen.demand[[i]]) for i in firsts]
        now, self._next_moves = (np.array(m)[back.ravel()] for m in zip(*decided, strict=True))
        return step(self._shop, period, states, now, seen.demand)

    def _decide(
        self, period: int, state: np.ndarray, moves: Moves, demand: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For one row: its moves with the loan, and those of the next period."""
        shop, future = self._shop, self._trees.get(period + 1)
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
