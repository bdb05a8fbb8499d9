"""One small Pyomo model per scenario, for mpi-sppy's own algorithms."""

import io
from collections.abc import Sequence
from contextlib import redirect_stdout
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.core as pyo

from sppy_cash.errors import InputError
from sppy_cash.model import equations
from sppy_cash.model.shop import Shop
from sppy_cash.trees.tree import ListedTree


def node_names(tree: ListedTree) -> list[list[str]]:
    """mpi-sppy's name of the root, then of each node by level: children count from 0."""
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
    """A scenario's tree nodes for mpi-sppy, from the root on, with the variables hedged at each."""
    with redirect_stdout(io.StringIO()):  # mpi-sppy prints on import.
        from mpisppy.scenario_tree import ScenarioNode

    nodes = [ScenarioNode("ROOT", 1.0, 1, 0.0, hedged[0], model)]
    above = 1.0
    for depth, variables in enumerate(hedged[1:], 1):
        node = lineage[depth - 1]
        chance = float(tree.levels[depth - 1].probability[node])
        nodes.append(
            ScenarioNode(
                names[depth][node],
                chance / above,
                depth + 1,
                0.0,
                variables,
                model,
                parent_name=nodes[-1].name,
            )
        )
        above = chance
    return nodes


class ScenarioModels:
    def __init__(self, shop: Shop, tree: ListedTree) -> None:
        self.shop, self.tree = shop, tree
        self.names = node_names(tree)
        self.scenarios = {f"scen{index}": index for index in range(tree.widths[-1])}

    @cached_property
    def _lineage(self) -> np.ndarray:
        return self.tree.lineage()

    def create(self, name: str, big_m: bool) -> Any:
        if name not in self.scenarios:
            raise InputError(
                f"{name!r} is no scenario. Use scen0 to scen{len(self.scenarios) - 1}."
            )
        shop, lineage = self.shop, self._lineage[self.scenarios[name]]
        model = pyo.ConcreteModel(name)
        model.period = pyo.Block(range(1, shop.periods + 1))
        position = shop.position(shop.opening.astype(object))
        hedged: list[list[Any]] = [[]]
        early = equations.decided_before_demand(shop)
        for period, (level, node) in enumerate(zip(self.tree.levels, lineage, strict=True)):
            block, demand = model.period[period + 1], level.demand[node].tolist()
            terms = equations.PeriodTerms.of(shop, period)
            position = equations.add_period(block, shop, terms, position, demand)
            if big_m:
                equations.add_big_m(block, shop, demand)
            hedged.append([])
            for decision in equations.DECISIONS:
                if decision != "borrow" or terms.lends:
                    hedged[-2 if decision in early else -1].append(getattr(block, decision))
        # mpi-sppy has had sign errors in maximising.
        model.cost = pyo.Objective(expr=-equations.final_cash(shop, position))
        model._mpisppy_node_list = node_list(model, self.tree, self.names, lineage, hedged[:-1])
        model._mpisppy_probability = float(self.tree.levels[-1].probability[lineage[-1]])
        return model
