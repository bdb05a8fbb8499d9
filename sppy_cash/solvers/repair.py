"""From an LP's solution, which may hold stock back, to a plan that obeys the true rules."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from sppy_cash.clock import Clock, OutOfTime
from sppy_cash.model.equations import sold_in
from sppy_cash.model.lot_sizing import tightened
from sppy_cash.model.problem import Problem
from sppy_cash.model.program import Program, build_program
from sppy_cash.model.replay import Ledger, Moves
from sppy_cash.solvers.highs import Lp
from sppy_cash.solvers.subproblem import TIE_BREAK, Answer, Subproblem

_CHARGES = (TIE_BREAK, 1e-3, 3e-2, 1.0)
# Past this size HiGHS finds no incumbent in any time that a repair is worth.
_MOST_BINARIES = 50_000


def replay_answer(subproblem: Subproblem, answer: Answer, state: np.ndarray) -> Ledger:
    program = subproblem.program
    return replace(program.problem, opening=state).replay(program.moves(answer.values))


def repair(
    subproblem: Subproblem, state: np.ndarray, target: float, attempts: int | None = None
) -> Ledger | None:
    """Return the first replay worth `target`, or else the best solvent one that could be found."""
    best, best_value = None, -np.inf
    with suppress(OutOfTime):
        for ledger in islice(_attempts(subproblem, state), attempts):
            value = subproblem.value_of(ledger)
            if value > best_value:
                best, best_value = ledger, value
            if value >= target:
                break
    return best


def _attempts(subproblem: Subproblem, state: np.ndarray) -> Iterator[Ledger]:
    for charge in _CHARGES:
        # A charge on stock makes the LP sell early, as the true rules do.
        ledger = replay_answer(subproblem, subproblem.solve(state, charge), state)
        yield ledger
        # With the nodes that sell out fixed, the LP's solutions obey the true rules exactly.
        for ties_sell_out in (False, True, False):
            bounds = subproblem.program.without_holding_back(ledger, ties_sell_out)
            answer = subproblem.solve_within(state, *bounds)
            if answer is not None:
                ledger = replay_answer(subproblem, answer, state)
                yield ledger


def within_reach(problem: Problem) -> bool:
    """Say whether the MILP is small enough to be worth trying."""
    return problem.cells <= _MOST_BINARIES


def solution_of(program: Program, plan: Sequence[Moves] | None, clock: Clock) -> np.ndarray | None:
    """Return a solution of the MILP that places the plan's orders, for a solver to start from."""
    if not plan:
        return None
    lower, upper = program.lower.copy(), program.upper.copy()
    shop = program.problem.shop
    for layer, entry in zip(program.layers, program.problem.replay(plan).entries, strict=True):
        known = {"order": shop.decisions.read(entry.moves).order}
        # Binaries that wait for demand would leave a search as long as the MILP's own.
        known |= sold_in(shop, entry) if layer.stage.integer[layer.stage.shared :].any() else {}
        for name, values in known.items():
            columns = layer.columns[:, layer.stage.find(name)]
            lower[columns] = upper[columns] = values
    fixed = replace(program, lower=lower, upper=upper)
    return Lp(fixed, clock, integer=True).branch_and_bound(1e-6).values


def solve_exactly(
    problem: Problem,
    clock: Clock,
    gap: float,
    *,
    big_m: bool = True,
    start: Sequence[Moves] | None = None,
) -> tuple[Ledger | None, float]:
    """Return the MILP's best solvent plan, and its bound: -inf if it proves that there is none."""
    program = tightened(build_program(problem, big_m=big_m))
    first = solution_of(program, start, clock)
    incumbent = Lp(program, clock, integer=True).branch_and_bound(gap, first)
    if incumbent.values is None:
        return None, incumbent.bound
    ledger = problem.replay(program.moves(incumbent.values))
    if ledger.shortfall > 0:
        # The big M magnifies the MILP's tolerance; the LP of its sell-outs has none.
        subproblem = Subproblem(problem, clock=clock.overtime())
        bounds = subproblem.program.without_holding_back(ledger, ties_sell_out=True)
        with suppress(OutOfTime):
            if answer := subproblem.solve_within(problem.opening, *bounds):
                ledger = replay_answer(subproblem, answer, problem.opening)
    return (None if ledger.shortfall > 0 else ledger), incumbent.bound
