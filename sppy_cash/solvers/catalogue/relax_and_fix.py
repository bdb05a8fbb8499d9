"""Plans for one path of demand, in a shop too large for one MILP.

Relax-and-fix settles the suppliers' whole-number choices first, with the products' own relaxed.
Fix-and-optimise then gives a few products at a time their best orders, while the rest keep theirs.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sppy_cash.clock import Clock
from sppy_cash.model.lot_sizing import tightened
from sppy_cash.model.problem import Problem
from sppy_cash.model.program import Program, build_program
from sppy_cash.model.replay import Moves
from sppy_cash.solvers.highs import Lp, MilpOutcome, solve_sparse
from sppy_cash.solvers.solution import NoSolventPlan, Solution

_SUPPLIERS = ("placed", "ships_free")
_GROUP, _PASSES, _NODES = 5, 3, 50
_FIRST_GAP, _GROUP_GAP = 2e-3, 1e-3


def relax_and_fix(problem: Problem, clock: Clock) -> Solution:
    """Return a proven bound, and moves whose orders are whole unless time ran out first."""
    program = tightened(build_program(problem))
    owner = _columns(program)[0]
    relaxed = replace(program, integer=program.integer & (owner < 0))
    lp = Lp(relaxed, clock.part(0.4), integer=True)
    if relaxed.integer.any():
        first = lp.branch_and_bound(_FIRST_GAP)
    else:
        first = MilpOutcome(lp.values(), lp.objective) if lp.solve() else MilpOutcome(None, -np.inf)
    if first.bound == -np.inf:
        raise NoSolventPlan
    moves = None if first.values is None else _by_groups(program, first.values, owner < 0, clock)
    return Solution(moves=moves, bound=first.bound, bound_from="milp")


def fix_and_optimise(problem: Problem, plan: Sequence[Moves], clock: Clock) -> tuple[Moves, ...]:
    """Return a plan at least as good as this one."""
    program = build_program(problem)
    values, ordered = np.zeros(len(program.gain)), _columns(program)[1]
    for layer, moves in zip(program.layers, plan, strict=True):
        values[layer.columns[:, layer.stage.moves]] = moves
    found = _improved(program, values, ordered, program.integer, clock)
    return (
        tuple(plan)
        if found is None
        else _by_groups(program, found, np.ones(len(values), bool), clock)
    )


def _by_groups(
    program: Program, values: np.ndarray, done: np.ndarray, clock: Clock
) -> tuple[Moves, ...]:
    """Solve for group after group of products. The columns that are `done` are whole already."""
    shop, (owner, ordered) = program.problem.shop, _columns(program)
    integer = program.integer | (ordered & (shop.step == 1)[owner])
    ranking = np.argsort(shop.supplier, kind="stable")
    for again in range(_PASSES):
        # Later passes mix the suppliers, so that their products can trade cash.
        ranking = np.random.default_rng(again).permutation(ranking) if again else ranking
        for start in range(0, len(ranking), _GROUP):
            free = np.isin(owner, ranking[start : start + _GROUP])
            found = _improved(program, values, ordered & ~free, integer & (done | free), clock)
            if found is None and not done.all():
                # The unfinished products' orders leave no room, so they may move too.
                found = _improved(
                    program, values, ordered & done & ~free, integer & (done | free), clock
                )
            if found is not None:
                values, done = found, done | free
    return program.moves(values)


def _columns(program: Program) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's product or -1, and whether it is an order."""
    owner, ordered = np.full(len(program.gain), -1), np.zeros(len(program.gain), bool)
    for layer in program.layers:
        columns, stage = layer.columns[0], layer.stage
        owner[columns] = [-1 if i is None or name in _SUPPLIERS else i for name, i in stage.names]
        ordered[columns[stage.find("order")]] = True
    return owner, ordered


def _improved(
    program: Program, values: np.ndarray, fixed: np.ndarray, integer: np.ndarray, clock: Clock
) -> np.ndarray | None:
    """Return the best solution that is found with some columns fixed at their `values`."""
    if clock.expired:
        return None
    limits = np.where(
        fixed, np.where(integer, values.round(), values), [program.lower, program.upper]
    )
    rows, shop = np.array([program.row_lower, program.row_upper]), program.problem.shop
    gain, gap = program.gain / shop.money_unit, _GROUP_GAP * _GROUP / len(shop.price)
    return solve_sparse(gain, program.matrix, rows, limits, integer, gap, _NODES, clock, values)
