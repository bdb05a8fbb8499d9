"""A Pyomo model that is solved once, passed to HiGHS as a sparse matrix."""

from typing import Any

import numpy as np

from sppy_cash.clock import Clock
from sppy_cash.model.late_pyomo import pyo, repn
from sppy_cash.model.program import Matrix
from sppy_cash.solvers.highs import solve_sparse


def maximise(model: Any, value: Any, unit: float, gap: float, nodes: int, clock: Clock) -> bool:
    """Set the model's variables to the best solution found, and say whether there is one.

    `value` is counted in `unit`. The search ends after so many `nodes`, so that it repeats.
    """
    variables = list(model.component_data_objects(pyo.Var))
    place = {id(variable): index for index, variable in enumerate(variables)}
    constraints = list(model.component_data_objects(pyo.Constraint))
    goal, *forms = (
        repn.generate_standard_repn(expression, quadratic=False)
        for expression in [value, *(constraint.body for constraint in constraints)]
    )
    gain = np.zeros(len(variables))
    gain[[place[id(v)] for v in goal.linear_vars]] = goal.linear_coefs
    matrix = Matrix(
        np.cumsum([0, *(len(form.linear_vars) for form in forms)]),
        np.array([place[id(v)] for form in forms for v in form.linear_vars]),
        np.array([weight for form in forms for weight in form.linear_coefs], float),
    )
    constants = np.array([form.constant for form in forms], float)
    integer = np.array([variable.is_integer() for variable in variables])
    rows, columns = _limits(constraints) - constants, _limits(variables)
    values = solve_sparse(gain / unit, matrix, rows, columns, integer, gap, nodes, clock)
    for variable, found in zip(variables, () if values is None else values.tolist(), strict=False):
        variable.set_value(found, skip_validation=True)
    return values is not None


def _limits(parts: list[Any]) -> np.ndarray:
    lower = [-np.inf if part.lb is None else part.lb for part in parts]
    return np.array([lower, [np.inf if part.ub is None else part.ub for part in parts]], float)
