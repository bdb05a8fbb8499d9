"""The programs of many subtrees or bundles. Demand is only a bound, so most share a matrix."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sppy_cash.model.problem import Problem
from sppy_cash.model.program import Program, build_program
from sppy_cash.trees.tree import listed


class Programs:
    """Holds one program for each of the `patterns` that has been asked for, and no other."""

    def __init__(
        self, problem_of: Callable[[int], Problem], patterns: np.ndarray, expose: int | None = None
    ) -> None:
        self._problem_of, self._patterns, self._expose = problem_of, patterns, expose
        self._built: dict[int, Program] = {}

    def __getitem__(self, node: int) -> Program:
        pattern = int(self._patterns[node])
        if pattern not in self._built:
            self._built[pattern] = build_program(self._problem_of(pattern), expose=self._expose)
        if pattern == node:
            return self._built[pattern]
        problem = self._problem_of(node)
        demand = [level.demand for level in listed(problem.tree).levels]
        return replace(self._built[pattern].with_demand(demand), problem=problem)
