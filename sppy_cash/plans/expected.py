"""What a plan comes to in each period, on average, once today's order is placed."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from sppy_cash.clock import OUT_OF_TIME, Clock
from sppy_cash.demand.kind import Draw
from sppy_cash.demand.kinds import demand_of
from sppy_cash.errors import SolverError
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Entry, Moves, due_now
from sppy_cash.model.shop import Shop
from sppy_cash.model.stage import integer_variables
from sppy_cash.plans.node_tables import tabled_moves, tabled_tree
from sppy_cash.plans.plan import Plan
from sppy_cash.plans.policy import batch_policy
from sppy_cash.policies.on_tree import OnTree
from sppy_cash.policies.rollout import all_nodes, rollout
from sppy_cash.solvers.driver import solve_problem
from sppy_cash.solvers.registry import METHODS
from sppy_cash.solvers.solution import NoSolventPlan

_SEED = 20_120_486
# In paths times products times periods. The larger the shop, the steadier its totals.
_CELLS, _LEAST_PATHS, _MOST_PATHS = 200_000, 40, 1000
# A policy of cuts solves an LP for each path and period.
_MOST_PATHS_BY_CUTS = 100
_HURRIED_PATHS = 8
_MOST_SOLVED_CELLS = 5_000  # nodes times products
# Under a time limit, seconds and a share of the limit that the run may take beyond it.
_GRACE_SECONDS, _GRACE_SHARE = 0.5, 0.03
BAD_CHANCE = 0.05


@dataclass(frozen=True, eq=False)
class ExpectedPeriod:
    """The means of one period. "By supplier" has a last entry for the products without one."""

    order: np.ndarray  # by product
    goods: np.ndarray  # by supplier: the order's cost, at the breaks that it reaches
    order_cost: np.ndarray  # by supplier
    order_chance: np.ndarray  # by supplier: that it gets an order
    credit: float  # the credit line's balance
    term_loan: float
    advance: float
    loan: float  # against the period's sales
    revenue: float  # less the platform's fee, and what it keeps for a cash advance
    holding: float
    cash: tuple[float, float]  # after the order, and at the close
    low_cash: tuple[float, float]  # what it falls under with the chance `BAD_CHANCE`


def expected_periods(
    plan: Plan, first_moves: np.ndarray | None, clock: Clock
) -> list[ExpectedPeriod]:
    """Follow the plan after these first moves, through its tree or on sampled paths.

    The list is empty for a plan with neither tables nor a policy, and lacks the last periods if
    time runs out. Call it on the first rank alone.
    """
    shop = Shop(plan.case)
    if plan._make_tables:
        tree = tabled_tree(plan._tables)
        problem = Problem.of(shop, tree)
        later = _solved_again(problem, plan, first_moves, clock)
        ledger = problem.replay(later or tabled_moves(shop, plan._tables))
        run = rollout(OnTree(shop, tree, ledger, True), all_nodes(tree), first_moves=first_moves)
        return list(_means(shop, run, (level.probability for level in tree.levels)))
    if plan.policy is None:
        return []
    policy = batch_policy(plan.policy)
    clock = Clock(clock.left + _GRACE_SECONDS + _GRACE_SHARE * (clock.limit or 0))

    def sampled(paths: int) -> list[ExpectedPeriod]:
        draws = demand_of(plan.case).sample(np.random.default_rng(_SEED), paths)
        run, periods = rollout(policy, draws, first_moves=first_moves), []
        for period in _means(shop, run, repeat(np.full(paths, 1 / paths))):
            periods.append(period)
            if clock.expired:
                break
        return periods

    most = _MOST_PATHS if METHODS[plan.method].plans_on == "forecast" else _MOST_PATHS_BY_CUTS
    paths = int(np.clip(_CELLS // (len(shop.price) * shop.periods), _LEAST_PATHS, most))
    hurried = sampled(_HURRIED_PATHS) if clock.limited else []
    return hurried if hurried and clock.expired else max(sampled(paths), hurried, key=len)


def _solved_again(
    problem: Problem, plan: Plan, first_moves: np.ndarray | None, clock: Clock
) -> tuple[Moves, ...] | None:
    """Return the best plan after a rounded first order, if that is quick. The exact order's plan
    may spend to the last cent, and would then overdraw by what the rounding costs."""
    shop, exact = problem.shop, list(plan.first_orders.values())
    if first_moves is None or np.allclose(shop.decisions.read(first_moves).order, exact):
        return None
    if problem.cells <= _MOST_SOLVED_CELLS and not (clock.expired or integer_variables(shop)):
        with suppress(NoSolventPlan, SolverError):
            found = solve_problem(problem.starting_with(first_moves), "ef", clock=clock.part(0.5))
            return None if found.stopped == OUT_OF_TIME else found.moves
    return None


def _means(
    shop: Shop, run: Iterable[tuple[Draw, Entry]], chances: Iterable[np.ndarray]
) -> Iterator[ExpectedPeriod]:
    lots, suppliers, states = shop.lots, len(shop.case.suppliers) + 1, shop.opening[None]
    for (seen, entry), weights in zip(run, chances, strict=False):
        chance = weights / weights.sum()
        before, states = shop.position(states[seen.parents(len(states))]), entry.state
        moves, end = shop.decisions.read(entry.moves), shop.position(states)
        order = moves.order
        goods = chance @ lots.paid_units(order) * shop.cost
        order_cost = np.zeros(suppliers)
        charged = lots.placed(order) & ~lots.ships_free(order)
        order_cost[lots.suppliers] = chance @ charged * lots.order_cost
        placed = np.zeros((len(order), suppliers), bool)
        rows, products = np.nonzero(order * shop.cost > shop.tolerance)
        placed[rows, shop.supplier[products]] = True
        financed = moves.credit - before.drawn + moves.term_loan + moves.advance
        ordered = before.cash + financed - due_now(shop, order)
        credit, term_loan, advance, loan = (
            float(np.sum(chance * amount))
            for amount in (moves.credit, moves.term_loan, moves.advance, moves.borrow)
        )
        yield ExpectedPeriod(
            order=chance @ order,
            goods=np.bincount(shop.supplier, goods, suppliers),
            order_cost=order_cost,
            order_chance=chance @ placed,
            credit=credit,
            term_loan=term_loan,
            advance=advance,
            loan=loan,
            revenue=float(chance @ (entry.sales @ shop.net_price - entry.kept)),
            holding=float(chance @ end.stock @ shop.holding),
            cash=(float(chance @ ordered), float(chance @ end.cash)),
            low_cash=(_low(ordered, chance), _low(end.cash, chance)),
        )


def _low(cash: np.ndarray, chance: np.ndarray) -> float:
    rising = np.argsort(cash)
    return float(cash[rising[np.searchsorted(chance[rising].cumsum(), BAD_CHANCE)]])
