"""What every method returns, and the quick bound that all of them start from."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Ledger, Moves
from sppy_cash.model.shop import Shop
from sppy_cash.policies.policy import TrainedPolicy
from sppy_cash.solvers.cuts import SubtreeCuts
from sppy_cash.solvers.subproblem import Subproblem
from sppy_cash.trees.tree import ListedTree, mean_demand

HELD_BACK = (
    "the bound lets the shop hold stock back from its customers, and no real plan was found that "
    "comes closer"
)
IMPRECISE = "the solver's precision allows no smaller gap"
# A gap of zero is met at the solver's tolerance.
_LEAST_GAP = 1e-8


class NoSolventPlan(Exception):
    """A method has proven the problem infeasible. `insolvency.diagnose` says why."""


@dataclass(frozen=True, eq=False)
class Weights:
    """PH's weights on the variables that its bundles must agree on."""

    top: ListedTree  # its leaves are the bundles
    labels: list[tuple[int, str, int | None]]  # by variable: its period from 1, name and product
    level: np.ndarray  # by variable: that of the node which settles it, 0 for the root
    values: np.ndarray  # by bundle and variable, in money per unit


@dataclass(frozen=True)
class Shortfall:
    """A plan's risk of lacking the cash for its bills, as measured on sampled demand.

    chance: the share of the paths on which that happens.
    period: the one, from 1, at whose start it most often happens first.
    size: the most that is lacking on such a path, on average.
    cure: the least further cash today that would end the risk, or bring it to `risk.shortfall`.
    """

    chance: float
    period: int
    size: float
    cure: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """A plan, and a bound on all plans."""

    value: float = -math.inf  # the objective; -inf without a plan
    opening_moves: tuple[Moves, ...] = ()  # the first periods at least, on every rank
    moves: tuple[Moves, ...] | None = None  # of every node, on the first rank
    policy: TrainedPolicy | None = None
    mean: float | None = None  # expected final cash, where that is not the objective
    final_stock: float | None = None  # the part of it that is goods, where it was simulated
    paths: int = 0  # how many the value was simulated on; 0 if it is exact
    half_width: float = 0.0  # of its 95% interval
    by_path: np.ndarray | None = None  # the value, where every run samples the same paths
    provisional: bool = False  # whether those paths are too few to end a solve on
    solvent_on: Literal["tree", "any demand", "sampled paths", "most paths"] = "tree"
    shortfall: Shortfall | None = None
    # By product: the first order with ample cash, and no terms that reward or bar an order.
    needed: np.ndarray | None = None
    unproven: str = ""  # why the plan is not proven to be solvent, if that keeps the solve open
    plan_from: str = ""  # see `Plan` for the words
    bound: float = math.inf
    bound_from: str = ""
    stopped: str = ""  # why the gap stayed open
    bundles: int = 0
    cuts: SubtreeCuts | None = None  # complete on the first rank
    weights: Weights | None = None
    cash_prices: np.ndarray | None = None  # by period

    @classmethod
    def replayed(cls, ledger: Ledger | None, source: str) -> "Solution":
        """Return the plan in a ledger, or no plan if the ledger is missing or insolvent."""
        if ledger is None or ledger.shortfall > 0:
            return cls()
        moves = ledger.moves
        return cls(value=ledger.value, opening_moves=moves[:2], moves=moves, plan_from=source)

    def gap(self, shop: Shop) -> float:
        """Return the gap from the low end of the value's interval."""
        low = self.value - self.half_width
        if low > self.bound:  # By rounding, or by a lucky sample, which must not close the gap.
            low = self.bound - self.half_width
        return relative_gap(shop, low, self.bound)

    def meets(self, shop: Shop, gap: float) -> bool:
        return self.gap(shop) <= max(gap, _LEAST_GAP)


def relative_gap(shop: Shop, value: float, bound: float) -> float:
    if not np.isfinite(value) or not np.isfinite(bound):
        return np.inf
    return (bound - value) / float(max(shop.scale(value), shop.scale(bound)))


def closed(shop: Shop, value: float, bound: float, gap: float) -> bool:
    return relative_gap(shop, value, bound) <= max(gap, _LEAST_GAP)


def mean_chain(problem: Problem) -> Problem:
    """Return the expected-value problem: one scenario, in which demand is always its mean."""
    return replace(problem, tree=ListedTree.chain(mean_demand(problem.tree)))


def mean_demand_bound(problem: Problem) -> float:
    """Return the optimum for mean demand: a bound, since the LP is concave in demand (Jensen)."""
    answer = Subproblem(mean_chain(problem)).solve(problem.opening)
    if answer.feasibility_cut:
        raise NoSolventPlan
    return answer.value
