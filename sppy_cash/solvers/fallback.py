"""The plan of last resort, for a method that was stopped before it had one."""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from sppy_cash.clock import Clock
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Ledger, everywhere, final_cash, objective
from sppy_cash.model.risk import half_width
from sppy_cash.model.robust import build_robust, lowest_demand
from sppy_cash.model.stage import integer_variables
from sppy_cash.policies.policy import BatchPolicy, FixedMoves
from sppy_cash.policies.rollout import all_nodes, rollout, sampled_paths
from sppy_cash.policies.top_up import TopUp, until_arrival
from sppy_cash.solvers.highs import Lp
from sppy_cash.solvers.solution import Solution
from sppy_cash.solvers.subproblem import TIE_BREAK, Subproblem
from sppy_cash.trees.tree import ListedTree, mean_demand

_MOST_CELLS = 3_000_000
_SAMPLED_CELLS = 1_500_000  # paths times periods times the entries of a state
_MILP_SECONDS = 0.5
# Base-stock levels to try, in mean demand until an order has arrived, and where to round lots up.
_COVERS, _ROUNDINGS = (1.0, 0.5, 2.0, 0.25), (0.0, 0.5)


def fallback_plan(problem: Problem, clock: Clock) -> Solution:
    """Return a quick plan without a bound, or no plan if none of these is solvent."""
    listable = isinstance(problem.tree, ListedTree)
    listable |= sum(problem.tree.widths) * len(problem.opening) <= _MOST_CELLS
    lowest = partial(_for_lowest_demand, problem, listable)
    settings = [] if problem.pinned else product(_COVERS, _ROUNDINGS)
    rules = [partial(_by_base_stock, problem, listable, *each) for each in settings]
    best, overtime, lots = Solution(), clock.overtime(), problem.shop.lots
    # A lot is often more than the lowest demand buys, so that plan may be slow, poor or insolvent.
    place = (len(rules) if overtime.expired else 1) if lots else 0
    for attempt in [*rules[:place], lowest, *rules[place:]]:
        if best.opening_moves and (overtime.expired or not lots):
            break
        best = max(best, attempt(), key=lambda plan: plan.value)
    return best


def _by_base_stock(problem: Problem, listable: bool, cover: float, rounding: float) -> Solution:
    shop, means = problem.shop, np.zeros((problem.shop.periods, len(problem.shop.price)))
    means[problem.start :] = mean_demand(problem.tree)
    levels = cover * (until_arrival(shop, means, 0) - means.cumsum(axis=0) + means)
    rule = TopUp(shop, levels, None, False, True, uses_credit=True, round_up_from=rounding)
    if not listable:
        return _sampled(problem, rule, "base stock", proven=False)
    steps = rollout(rule, all_nodes(problem.tree), problem.opening, problem.start)
    return Solution.replayed(problem.replay([entry.moves for _, entry in steps]), "base stock")


def _for_lowest_demand(problem: Problem, listable: bool) -> Solution:
    """Return one scenario's plan that buys only what is sure to sell, followed in every node."""
    demand, widths = lowest_demand(problem), problem.tree.widths
    lowest = replace(problem, tree=ListedTree.chain(np.vstack(demand)))
    subproblem = Subproblem(lowest)
    chain = subproblem.program.moves(subproblem.solve(problem.opening, TIE_BREAK).values)
    if integer_variables(problem.shop):
        program = build_robust(problem, demand, valued=True)
        values = Lp(program, Clock(_MILP_SECONDS), integer=True).branch_and_bound(0.02).values
        chain = chain if values is None else program.moves(values)
    elif not listable and problem.shop.lends and not _sells_out(problem, lowest.replay(chain)):
        # More demand leaves a plan solvent, unless it borrows on stock that is then sold earlier.
        subproblem = Subproblem(build_robust(problem, demand, valued=True))
        chain = subproblem.program.moves(subproblem.solve(problem.opening).values)
    ledger = lowest.replay(chain)
    if listable:
        return Solution.replayed(problem.replay(everywhere(ledger.moves, widths)), "lowest demand")
    if ledger.shortfall > 0:
        return Solution()
    if not _sells_out(problem, ledger):
        policy = FixedMoves(problem.shop, ledger.moves[:1] * problem.start + ledger.moves)
        return _sampled(problem, policy, "lowest demand", proven=not problem.shop.limits)
    first = everywhere(ledger.moves[:2], widths[:2])
    found = Solution(value=ledger.value, opening_moves=first, plan_from="lowest demand")
    return replace(found, moves=everywhere(ledger.moves, widths)) if widths[-1] < 2**40 else found


def _sells_out(problem: Problem, ledger: Ledger) -> bool:
    """Say whether the plan always sells out, and so earns the same in every scenario."""
    shop, entries = problem.shop, ledger.entries
    return all(shop.position(e.state).stock[0] @ shop.price <= shop.tolerance for e in entries)


def _sampled(problem: Problem, policy: BatchPolicy, source: str, *, proven: bool) -> Solution:
    """Value a policy on sampled paths. `proven` says that it is known to be solvent on all."""
    shop, rng, first = problem.shop, np.random.default_rng(problem.shop.case.tree.seed), []
    paths = int(np.clip(_SAMPLED_CELLS // problem.opening.size // shop.periods, 30, 4000))
    draws = sampled_paths(problem.tree, rng, paths)
    for _, entry in rollout(policy, draws, problem.opening, problem.start):
        if entry.shortfall.any():
            return Solution()
        first.append(entry.moves[:1])
    values = objective(shop, entry.state)
    return Solution(
        value=float(values.mean()),
        opening_moves=everywhere(first[:2], problem.tree.widths[:2]),
        mean=float(final_cash(shop, entry.state).mean()),
        paths=paths,
        half_width=half_width(values),
        solvent_on="tree" if proven else "sampled paths",
        unproven=""
        if proven
        else "the search ended early, and the plan is solvent on sampled paths only",
        plan_from=source,
    )
