"""A user's function of Pyomo constraints, read once into the rows that a case holds."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NoReturn

import numpy as np

from sppy_cash.case.loading import case_tables
from sppy_cash.case.messages import suggestion
from sppy_cash.case.schema import Case, check_case
from sppy_cash.errors import InputError
from sppy_cash.model.late_pyomo import errors, pyo, repn

Constraints = Callable[[Any], Iterable[Any] | None]
# The weights by kind and product, and the limit of their sum.
_Row = tuple[tuple[tuple[tuple[str, str], float], ...], float]

_LINEAR = "Use only sums of orders, stock and cash, each times a number, with <=, >= or ==."


class _Problem(Exception):
    """What is wrong with a constraint, before its place is known."""


class _ByProduct(dict[str, Any]):
    def __missing__(self, name: Any) -> NoReturn:
        raise _Problem(f"there is no product {name!r}. {suggestion(str(name), self)}")


class Period:
    """What is known when a period's order is placed: its opening stock and cash."""

    def __init__(self, model: Any, number: int) -> None:
        self.number, self.cash = number, model.cash
        self.order, self.stock = _ByProduct(model.order.items()), _ByProduct(model.stock.items())

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        raise _Problem(f"a period has no {name!r}. Use its order, stock, cash or number.")


def constrained(case: Case, constraints: Constraints | None) -> Case:
    """Return the case with the rows that the function yields for each of its periods."""
    check_case(case)
    if constraints is None:
        return case
    if not callable(constraints):
        raise InputError(f"constraints: must be a function of a period, not {constraints!r:.40}.")
    model = pyo.ConcreteModel()
    model.order, model.stock = pyo.Var(case.product_names), pyo.Var(case.product_names)
    model.cash = pyo.Var()
    periods: dict[_Row, list[int]] = {}
    for number in range(1, case.periods + 1):
        try:
            for row in dict.fromkeys(_rows(model, constraints, number)):
                periods.setdefault(row, []).append(number)
        except _Problem as problem:
            raise InputError(f"constraints, in period {number}: {problem}") from None
    tables = case_tables(case)
    for (weights, most), numbers in periods.items():
        table: dict[str, Any] = {"order": {}, "stock": {}, "at_most": most}
        for (kind, name), weight in weights:
            table[kind] = weight if kind == "cash" else table[kind] | {name: weight}
        table["periods"] = numbers if len(numbers) < case.periods else None
        tables.setdefault("constraints", []).append(table)
    return Case(**tables)


def _rows(model: Any, constraints: Constraints, number: int) -> Iterator[_Row]:
    try:
        given = constraints(Period(model, number))
        given = list(given) if isinstance(given, Iterable) else [] if given is None else [given]
    except (errors.PyomoException, TypeError) as error:
        # Pyomo raises these where a variable meets `if`, `max` or a function of `math`.
        if "Pyomo" not in str(error):
            raise
        raise _Problem(f"a variable is used as a number, which is not linear. {_LINEAR}") from None
    for relation in given:
        if not any(relation is x for x in (True, np.True_, pyo.Constraint.Skip)):
            yield from _sides(model, relation)


def _sides(model: Any, relation: Any) -> Iterator[_Row]:
    """Yield a constraint as one upper limit for each of its sides."""
    model.del_component("rule")
    model.rule = pyo.ConstraintList()
    try:
        rule = model.rule.add(relation)
        body, sides = rule.body, ((1.0, rule.ub), (-1.0, rule.lb))
    except (ValueError, TypeError, AttributeError):
        raise _Problem(f"{str(relation)[:80]} is no constraint to plan with. {_LINEAR}") from None
    form = repn.generate_standard_repn(body, quadratic=False)
    if not form.is_linear():
        raise _Problem(f"{str(relation)[:80]} is not linear. {_LINEAR}")
    for variable in form.linear_vars:
        if variable.model() is not model:
            raise _Problem(f"{variable.name} is no variable of the period. {_LINEAR}")
    keys = [(v.parent_component().name, v.index()) for v in form.linear_vars]
    for sign, limit in sides:
        if limit is None:
            continue
        most = sign * float(limit - form.constant) + 0.0
        if keys:
            yield tuple(zip(keys, (sign * float(x) for x in form.linear_coefs), strict=True)), most
        elif most < 0:
            raise _Problem(f"{str(relation)[:80]} can never hold. Leave it out.")
