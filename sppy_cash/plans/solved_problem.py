"""The problem that a plan was solved on. Building its tree again could give another one, since a
time limit may have cut the selection of scenarios short."""

from sppy_cash import ranks
from sppy_cash.demand.building import choose_method
from sppy_cash.model.problem import Problem
from sppy_cash.model.shop import Shop
from sppy_cash.plans.node_tables import tabled_tree
from sppy_cash.plans.plan import Plan
from sppy_cash.plans.solving import problem_for
from sppy_cash.solvers.registry import METHODS


def problem_of(plan: Plan) -> Problem:
    """Return the problem that the plan was solved on. Call it on all ranks."""
    tree = plan._tree
    if tree is None and METHODS[plan.method].plans_on == "tree":
        stored = choose_method(plan.case)[0] != "full" and plan._make_tables
        tree = ranks.current().once(lambda: tabled_tree(plan._tables) if stored else None)
    return Problem.of(Shop(plan.case), tree) if tree else problem_for(plan.case, plan.method)
