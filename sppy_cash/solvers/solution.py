"""What every method returns, and the quick bound that all of them start from."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from sppy_cash import ranks
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Moves
from sppy_cash.model.shop import Shop
from sppy_cash.solvers.controls import Controls
from sppy_cash.solvers.cuts import SubtreeCuts
from sppy_cash.solvers.subproblem import Subproblem
from sppy_cash.trees.tree import ListedTree, mean_demand

if TYPE_CHECKING:
    from sppy_cash.solvers.sddp.policy import Rule

HELD_BACK = (
    "the bound lets the shop hold stock back from its customers, and no real plan was found that "
    "comes closer"
)
IMPRECISE = "the solver's precision allows no smaller gap"


class NoSolventPlan(Exception):
    """A method has proven the problem infeasible. `insolvency.diagnose` says why."""


@dataclass(frozen=True, eq=False)
class Solution:
    bound: float
    value: float = -np.inf  # the objective; -inf without a plan
    opening_moves: tuple[Moves, ...] = ()  # the first periods at least, on every rank
    moves: tuple[Moves, ...] | None = None  # the whole tree, on the first rank
    stopped: str = ""  # why the gap stayed open
    unproven: str = ""  # why the plan is not proven to be solvent, if it is not
    half_width: float = 0.0  # of the 95% interval, where the value was simulated
    paths: int = 0  # how many it was simulated on
    mean: float | None = None  # expected final cash, where that is not the objective
    bundles: int = 0
    rule: "Rule | None" = None
    cuts: SubtreeCuts | None = None  # complete on the first rank
    bound_from: str = ""  # see `Plan` for the words
    plan_from: str = ""


Method = Callable[[Problem, Controls], Solution]


def on_first_rank(method: Method) -> Method:
    """Make a method that does not share its work callable on all ranks."""

    def attempt(problem: Problem, controls: Controls) -> Solution | None:
        try:
            return method(problem, controls)
        except NoSolventPlan:
            return None

    def shared(problem: Problem, controls: Controls) -> Solution:
        solution = ranks.current().once(lambda: attempt(problem, controls))
        if solution is None:
            raise NoSolventPlan
        return solution

    return shared


def relative_gap(shop: Shop, value: float, bound: float) -> float:
    if not np.isfinite(value) or not np.isfinite(bound):
        return np.inf
    return max(bound - value, 0.0) / gap_scale(shop, value, bound)


def gap_scale(shop: Shop, value: float, bound: float) -> float:
    return float(max(shop.scale(value), shop.scale(bound)))


def closed(shop: Shop, value: float, bound: float, gap: float) -> bool:
    """Whether the gap is met. A gap of zero is met at the solver's tolerance."""
    return relative_gap(shop, value, bound) <= max(gap, 1e-8)


def believable(shop: Shop, value: float, bound: float) -> bool:
    """A MILP's bound under a replayed plan's value, by more than rounding, is a wrong status."""
    return bool(bound >= value - 1e-7 * shop.scale(value))


def mean_chain(problem: Problem) -> Problem:
    """One scenario, in which every product always meets its mean demand."""
    return replace(problem, tree=ListedTree.chain(mean_demand(problem.tree)))


def mean_demand_bound(problem: Problem) -> float:
    """The LP is concave in demand, so no tree earns more than its mean demand would (Jensen)."""
    answer = Subproblem(mean_chain(problem)).solve(problem.opening)
    if answer.feasibility_cut:
        raise NoSolventPlan
    return answer.value


def lean_chain(problem: Problem) -> Problem:
    """One scenario, in which every product always meets its lowest demand."""
    lowest = np.array([period.demand.min(axis=0) for period in problem.tree.marginals])
    return replace(problem, tree=ListedTree.chain(lowest))
