"""What a shop would earn if it knew its whole future: each scenario, solved on its own."""

import numpy as np

from sppy_cash.clock import Clock, OutOfTime
from sppy_cash.errors import SolverError
from sppy_cash.model.problem import Problem
from sppy_cash.model.program import Program, build_program
from sppy_cash.model.replay import final_cash
from sppy_cash.model.risk import measure
from sppy_cash.policies.policy import FixedMoves
from sppy_cash.policies.rollout import given_paths, rollout
from sppy_cash.solvers.driver import solve_problem
from sppy_cash.solvers.highs import Lp
from sppy_cash.solvers.solution import closed
from sppy_cash.solvers.subproblem import TIE_BREAK
from sppy_cash.trees.tree import ListedTree, listed

_DEMANDS_AT_ONCE = 100_000


def perfect_foresight(problem: Problem, gap: float, clock: Clock) -> tuple[float, float]:
    """Return the wait-and-see value, from each scenario's own replayed plan, and a bound on it.

    The problem must have a solvent plan. Raises `OutOfTime`.
    """
    tree = listed(problem.tree)
    paths = tree.paths()
    program = build_program(Problem.of(problem.shop, ListedTree.chain(paths[0])))
    plain, tie_broken = Lp(program, clock), Lp(program, clock)
    tie_broken.set_gain(np.arange(len(program.gain)), program.gain - TIE_BREAK * program.stock_held)

    def still_open(values: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        pairs = zip(values, bounds, strict=True)
        return np.flatnonzero([not closed(problem.shop, *pair, gap) for pair in pairs])

    found = []
    for part in np.array_split(paths, min(-(-paths.size // _DEMANDS_AT_ONCE), len(paths))):
        values, bounds = _solve_each(program, plain, part)
        # Most replays that miss their bound come from a tie, which a charge on stock breaks.
        if len(again := still_open(values, bounds)):
            values[again] = _solve_each(program, tie_broken, part[again])[0]
        for index in still_open(values, bounds):
            chain = Problem.of(problem.shop, ListedTree.chain(part[index]))
            values[index], bounds[index] = _solve_exactly(chain, gap, clock)
        found.append([values, bounds])
    chance = tree.levels[-1].probability
    value, bound = (measure(problem.shop, each, chance) for each in np.hstack(found))
    return float(value), float(max(value, bound))


def _solve_each(program: Program, lp: Lp, paths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each path's replayed value (-inf if insolvent) and LP optimum, by warm starts."""
    columns, rows = np.arange(lp.column_count), np.arange(lp.row_count)
    solutions, optima = np.empty((len(paths), lp.column_count)), np.empty(len(paths))
    for index, path in enumerate(paths):
        own = program.with_demand(list(path[:, None]))
        lp.set_bounds(columns, own.lower, own.upper)
        lp.set_row_bounds(rows, own.row_lower, own.row_upper)
        solvent = lp.solve()
        # A shop on the very edge of solvency fails here, and is left to the careful solve.
        solutions[index], optima[index] = (lp.values(), lp.objective) if solvent else (0, np.inf)

    shop = program.problem.shop
    plan = [solutions[:, layer.columns[0, layer.stage.moves]] for layer in program.layers]
    draws = given_paths(paths.swapaxes(0, 1))
    short = np.zeros(len(paths), bool)
    for _, entry in rollout(FixedMoves(shop, plan), draws, np.tile(shop.opening, (len(paths), 1))):
        short |= entry.shortfall > 0
    return np.where(short, -np.inf, final_cash(shop, entry.state)), optima


def _solve_exactly(chain: Problem, gap: float, clock: Clock) -> tuple[float, float]:
    try:
        solution = solve_problem(chain, "ef", gap, clock)
    except SolverError:
        if not clock.expired:
            raise
    if clock.expired:
        raise OutOfTime
    return solution.value, solution.bound
