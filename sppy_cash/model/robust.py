"""The robust program: a small LP whose plans are solvent on every path of a tree of any size.

After each period the branches are merged into one state that each of them can stand in for, by
paying for its differences in cash. A plan for those states is therefore a plan for every path.
"""

from dataclasses import replace

import numpy as np

from sppy_cash.model.equations import PeriodTerms
from sppy_cash.model.problem import Problem
from sppy_cash.model.program import Builder, Program
from sppy_cash.model.shop import Shop
from sppy_cash.model.stage import compile_stage
from sppy_cash.trees.tree import Level, ListedTree

# With more kinds of demand in a period, only each product's lowest is counted on.
_MOST_BRANCHES = 200


def lowest_demand(problem: Problem) -> list[np.ndarray]:
    """Return for each period one branch, in which every product meets its lowest demand."""
    return [period.demand.min(axis=0, keepdims=True) for period in problem.tree.marginals]


def hardest_demand(problem: Problem) -> list[np.ndarray]:
    """Return each period's branches, without those that are at least another in every product."""
    hardest = []
    for period in problem.tree.marginals:
        demand = np.unique(period.demand, axis=0)
        if len(demand) > _MOST_BRANCHES:
            demand = demand.min(axis=0, keepdims=True)
        easier = [(row >= demand).all(axis=1).sum() > 1 for row in demand]
        hardest.append(demand[~np.array(easier)])
    return hardest


def cover_prices(shop: Shop, period: int) -> tuple[np.ndarray, np.ndarray]:
    """Return for each entry of a period's opening state the cash that makes up for a unit too many,
    and for a unit too few. It is infinite where no cash does."""
    upkeep = shop.states.trait("upkeep") * (shop.periods - period)
    return shop.states.trait("excess") + upkeep, shop.states.trait("lack")


def cash_lacking(shop: Shop, period: int, states: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return the cash that each state lacks to stand in for `target`; at most 0 if it can."""
    excess, lack = cover_prices(shop, period)
    difference = states - target
    price = np.where(difference > 0, excess, -lack)
    price[np.isinf(price) & (np.abs(difference) * shop.state_worth < shop.tolerance / 100)] = 0
    return (price * difference).sum(axis=-1)


def build_robust(problem: Problem, demand: list[np.ndarray], *, valued: bool = False) -> Program:
    """Build the robust program from `problem.start` on. Demand is by period, branch and product.

    If `valued`, it gains the objective of its last state.
    """
    shop = problem.shop
    chain = ListedTree.chain(np.array([branches.min(axis=0) for branches in demand]))
    builder = Builder(replace(problem, tree=chain))
    for period, branches in enumerate(demand, problem.start):
        count, later = len(branches), period > problem.start
        stage = compile_stage(shop, PeriodTerms.of(shop, period), False, sure_loan=later)
        builder.add_level(stage, Level(np.zeros(count, np.intp), np.ones(count) / count, branches))
        if count > 1:
            builder.merge(shop.states.trait("least"), *cover_prices(shop, period + 1))
        elif (period + 1) % 8 == 0:
            builder.expose()
    objective = stage.objective if valued else np.zeros_like(stage.objective)
    return builder.program(builder.expectation(np.ones(1), objective))
