"""The plan of last resort, for a method that was stopped before it had one."""

from dataclasses import replace

import numpy as np

from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Entry, Moves, everywhere, final_cash, objective, step
from sppy_cash.model.robust import build_robust, lowest_demand
from sppy_cash.solvers.highs import Lp
from sppy_cash.solvers.solution import Solution, lean_chain
from sppy_cash.solvers.subproblem import TIE_BREAK, Subproblem
from sppy_cash.trees.tree import ListedTree, groups

_MOST_CELLS = 3_000_000
_SAMPLED_CELLS = 100_000
_MILP_SECONDS = 0.5


def cautious_plan(problem: Problem) -> Solution:
    """One scenario's plan that buys only what is sure to sell, followed on the whole tree.

    It has no bound, and no value if it is not solvent.
    """
    lean, widths = lean_chain(problem), problem.tree.widths
    subproblem = Subproblem(lean)
    chain = subproblem.program.moves(subproblem.solve(problem.opening, TIE_BREAK).values)
    if problem.shop.lots:
        chain = _in_lots(problem, chain)
    whole = (
        isinstance(problem.tree, ListedTree) or sum(widths) * len(problem.opening) <= _MOST_CELLS
    )
    if not whole and not problem.shop.lots:
        chain = _sure_moves(problem, chain)
    ledger = lean.replay(chain)
    found = Solution(np.inf, plan_from="lowest demand")
    if whole:
        moves = everywhere(ledger.moves, widths)
        ledger = problem.replay(moves)
        found = replace(found, value=ledger.value, moves=moves)
    elif _sells_out(problem, ledger.entries):
        listable = widths[-1] < 2**40
        found = replace(found, value=ledger.value)
        found = replace(found, moves=everywhere(ledger.moves, widths)) if listable else found
    else:
        found = _sampled(problem, ledger.moves, found)
    if ledger.shortfall > 0:
        return Solution(np.inf)
    return replace(found, opening_moves=everywhere(chain[:2], widths[:2]))


def _in_lots(problem: Problem, relaxed: tuple[Moves, ...]) -> tuple[Moves, ...]:
    program = build_robust(problem, lowest_demand(problem), valued=True)
    values = Lp(program, integer=True).branch_and_bound(0.02, _MILP_SECONDS).values
    return relaxed if values is None else program.moves(values)


def _sure_moves(problem: Problem, chain: tuple[Moves, ...]) -> tuple[Moves, ...]:
    """More demand leaves a plan solvent, unless it borrows on stock that is then sold earlier."""
    if not problem.shop.lends or _sells_out(problem, lean_chain(problem).replay(chain).entries):
        return chain
    subproblem = Subproblem(build_robust(problem, lowest_demand(problem), valued=True))
    return subproblem.program.moves(subproblem.solve(problem.opening).values)


def _sells_out(problem: Problem, entries: tuple[Entry, ...]) -> bool:
    """Such a plan earns the same in every scenario."""
    shop = problem.shop
    return all(shop.position(e.state).stock[0] @ shop.price <= shop.tolerance for e in entries)


def _sampled(problem: Problem, chain: tuple[Moves, ...], found: Solution) -> Solution:
    shop, rng = problem.shop, np.random.default_rng(problem.shop.case.tree.seed)
    paths = int(np.clip(_SAMPLED_CELLS // len(problem.opening), 200, 4000))
    states, regimes = np.tile(problem.opening, (paths, 1)), np.zeros(paths, np.intp)
    for depth, moves in enumerate(everywhere(chain, [paths] * len(chain))):
        demand = np.empty((paths, len(shop.price)))
        for regime, rows in list(groups(regimes)):
            fork = problem.tree.fork(depth, regime)
            branch = rng.choice(len(fork.probability), len(rows), p=fork.probability)
            demand[rows], regimes[rows] = fork.demand[branch], fork.leads_to[branch]
        states = step(shop, problem.start + depth, states, moves, demand).state
    values = objective(shop, states)
    return replace(
        found,
        value=float(values.mean()),
        half_width=float(1.98 * values.std(ddof=1) / paths**0.5),
        paths=paths,
        mean=float(final_cash(shop, states).mean()),
    )
