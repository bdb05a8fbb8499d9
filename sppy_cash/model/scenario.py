"""One small Pyomo model per scenario, for mpi-sppy's own algorithms."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import pyomo.core as pyo

from sppy_cash.case.schema import Case
from sppy_cash.demand.branches import with_fewer_strata
from sppy_cash.demand.building import build_tree
from sppy_cash.demand.kinds import full_tree
from sppy_cash.errors import InputError
from sppy_cash.model import equations
from sppy_cash.model.mpisppy_timer import without_timer_output
from sppy_cash.model.shop import Shop
from sppy_cash.trees.tree import ListedTree, listed

MOST_SCENARIOS = 200_000


def names_by_level(tree: ListedTree) -> list[list[str]]:
    """Return mpi-sppy's name of the root, then of each node by level. Children count from 0."""
    names = [["ROOT"]]
    for level in tree.levels:
        places = np.arange(len(level)) - np.searchsorted(level.parent, level.parent)
        names.append([f"{names[-1][p]}_{i}" for p, i in zip(level.parent, places, strict=True)])
    return names


def node_list(
    model: Any,
    tree: ListedTree,
    names: list[list[str]],
    lineage: np.ndarray,
    hedged: Sequence[Sequence[Any]],
) -> list[Any]:
    """Return a scenario's mpi-sppy nodes, root first, with their non-anticipative variables."""
    with without_timer_output():  # mpi-sppy prints on import.
        from mpisppy.scenario_tree import ScenarioNode

    nodes = [ScenarioNode("ROOT", 1.0, 1, 0.0, hedged[0], model)]
    above = 1.0
    for depth, variables in enumerate(hedged[1:], 1):
        node = lineage[depth - 1]
        chance = float(tree.levels[depth - 1].probability[node])
        name, given = names[depth][node], chance / above
        nodes.append(
            ScenarioNode(name, given, depth + 1, 0.0, variables, model, parent_name=nodes[-1].name)
        )
        above = chance
    return nodes


def scenario_creator(name: str, case: Case, *, big_m: bool = False) -> Any:
    """Return one scenario of the case's tree as a Pyomo model, with its mpi-sppy nodes attached.

    The objective `cost` is minus the final cash, or with `[risk]` minus its share of the
    objective. Period t, from 1, is the block `period[t]`, with
    `order`, `sales` and `stock` by product, and `borrow`. `big_m` adds the paper's binaries.
    """
    return _models(case).create(name, big_m)


def scenario_names(case: Case) -> list[str]:
    """Return mpi-sppy's `all_scenario_names`, in the depth-first order that it needs."""
    return list(_models(case).scenarios)


def node_names(case: Case) -> list[str]:
    """Return mpi-sppy's `all_nodenames`, leaves included."""
    return [name for level in _models(case).names for name in level]


@dataclass(frozen=True)
class _Content:
    """A case as the key of a cache."""

    keys: str
    rows: tuple[object, ...]  # of its file of demand
    case: Case = field(compare=False)


def _models(case: Case) -> "_ScenarioModels":
    rows = tuple(file.rows(key, case.product_names) for key, file in case.demand.files.items())
    return _cached_models(_Content(case.model_dump_json(), rows, case))


class _ScenarioModels:
    def __init__(self, content: _Content) -> None:
        case = content.case
        if case.conventions.orders_see_demand:
            raise InputError(
                "conventions.orders_see_demand: leaves mpi-sppy no first-stage decision. "
                "Use solve(case, 'ef')."
            )
        case = with_fewer_strata(case, lambda each: full_tree(each).widths[-1] <= MOST_SCENARIOS)
        tree = build_tree(case)
        if tree.widths[-1] > MOST_SCENARIOS:
            raise InputError(
                "tree.scenarios: a Pyomo model for each scenario is limited to "
                f"{MOST_SCENARIOS:,} scenarios. Keep fewer."
            )
        self.shop, self.tree = Shop(case), listed(tree)
        self.names, self._lineage = names_by_level(self.tree), self.tree.lineage()
        self.scenarios = {f"scen{index}": index for index in range(tree.widths[-1])}

    def create(self, name: str, big_m: bool) -> Any:
        if name not in self.scenarios:
            raise InputError(
                f"{name!r} is no scenario. Use scen0 to scen{len(self.scenarios) - 1}."
            )
        shop, lineage = self.shop, self._lineage[self.scenarios[name]]
        model = pyo.ConcreteModel(name)
        model.period = pyo.Block(range(1, shop.periods + 1))
        state = shop.opening.astype(object)
        hedged: list[list[Any]] = [[]]
        for period, (level, node) in enumerate(zip(self.tree.levels, lineage, strict=True)):
            block, demand = model.period[period + 1], level.demand[node].tolist()
            terms = equations.PeriodTerms.of(shop, period)
            state = equations.add_period(block, shop, terms, state, demand)
            if big_m:
                equations.add_big_m(block, shop, demand)
            hedged.append([])
            chosen, early = equations.chosen(shop), equations.decided_before_demand(block, shop)
            for variable in block.component_objects(pyo.Var):
                decision = variable.local_name
                if decision in chosen and any(v.ub != 0 for v in variable.values()):
                    hedged[-2 if decision in early else -1].append(variable)
        # mpi-sppy has had sign errors in maximising.
        model.cost = pyo.Objective(expr=-equations.objective(shop, shop.position(state)))
        model._mpisppy_node_list = node_list(model, self.tree, self.names, lineage, hedged[:-1])
        model._mpisppy_probability = float(self.tree.levels[-1].probability[lineage[-1]])
        return model


_cached_models = lru_cache(maxsize=2)(_ScenarioModels)
