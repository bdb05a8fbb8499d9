"""One period's Pyomo equations, compiled to matrices that can be repeated over a tree."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from sppy_cash.model import equations
from sppy_cash.model.equations import PeriodTerms
from sppy_cash.model.late_pyomo import pyo, repn
from sppy_cash.model.shop import Shop


@dataclass(frozen=True, eq=False)
class Affine:
    """Rows of `own @ variables + state @ incoming state + demand @ demand + constant`."""

    own: np.ndarray
    state: np.ndarray
    demand: np.ndarray
    constant: np.ndarray


@dataclass(frozen=True, eq=False)
class Rows:
    body: Affine
    lower: np.ndarray
    upper: np.ndarray
    names: tuple[tuple[str, int | None], ...]


@dataclass(frozen=True, eq=False)
class Stage:
    """A period in matrices. Its first `shared` variables are decided before demand is seen."""

    names: tuple[tuple[str, int | None], ...]  # of each variable, with its product
    shared: int
    moves: np.ndarray  # the places of the declared decisions
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    worth: np.ndarray  # money per unit
    capped: np.ndarray  # the variables that demand bounds from above,
    cap: Affine  # and by how much
    before_demand: Rows  # once per parent node
    after_demand: Rows  # once per node
    closing: Affine  # the state at the end
    objective: np.ndarray  # by entry of that state
    stock_held: np.ndarray  # likewise

    def find(self, *names: str) -> np.ndarray:
        """Return the places of the variables with these names."""
        return np.array([i for i, (name, _) in enumerate(self.names) if name in names], np.intp)


_STAGES: WeakKeyDictionary[Shop, dict[tuple[PeriodTerms, bool, bool], Stage]] = WeakKeyDictionary()
_INTEGERS: WeakKeyDictionary[Shop, tuple[str, ...]] = WeakKeyDictionary()


def compile_stage(shop: Shop, terms: PeriodTerms, big_m: bool, sure_loan: bool = False) -> Stage:
    """Return a period's matrices, which are compiled once for each shop and kind of period."""
    stages, key = _STAGES.setdefault(shop, {}), (terms, big_m, sure_loan and terms.lends)
    if key not in stages:
        stages[key] = _compile(shop, *key)
    return stages[key]


def integer_variables(shop: Shop) -> tuple[str, ...]:
    """Name the integer variables that the equations have, so that no method overlooks one."""
    if shop not in _INTEGERS:
        plain: Any = dict.fromkeys(("fixed", "reserve", "instalment", "period", "longest_lead"), 0)
        plain |= {"closed": (), "limits": (), "fixes_order": False}
        every = (PeriodTerms.of(shop, period) for period in range(shop.periods))
        kinds = {replace(x, **plain) for x in every}
        models = [_one_period(shop, terms)[0] for terms in kinds]
        variables = (v for model in models for v in model.period.component_data_objects(pyo.Var))
        _INTEGERS[shop] = tuple(sorted({_name(v)[0] for v in variables if v.is_integer()}))
    return _INTEGERS[shop]


def _one_period(shop: Shop, terms: PeriodTerms) -> tuple[Any, np.ndarray, np.ndarray]:
    """Return a model whose state and demand are variables, with its state before and after."""
    model = pyo.ConcreteModel()
    model.state = pyo.Var(range(len(shop.opening)))
    model.demand = pyo.Var(range(len(shop.price)))
    model.period = pyo.Block()
    incoming = np.fromiter(model.state.values(), dtype=object)
    return model, incoming, equations.add_period(model.period, shop, terms, incoming, model.demand)


def _compile(shop: Shop, terms: PeriodTerms, big_m: bool, sure_loan: bool) -> Stage:
    model, incoming, after = _one_period(shop, terms)
    block, before = model.period, shop.position(incoming)
    if big_m:
        equations.add_big_m(block, shop, model.demand)
    if sure_loan:
        equations.add_sure_loan(block, shop, before)

    early = equations.decided_before_demand(block, shop)
    variables = sorted(
        block.component_data_objects(pyo.Var), key=lambda v: _name(v)[0] not in early
    )
    shared = sum(_name(v)[0] in early for v in variables)
    reader = _Reader(variables, list(incoming), list(model.demand.values()))

    constraints = list(block.component_data_objects(pyo.Constraint))
    every = reader.affine([constraint.body for constraint in constraints])
    sees_demand: np.ndarray = np.count_nonzero(every.demand, axis=1) > 0
    is_late: np.ndarray = sees_demand | every.own[:, shared:].any(axis=1)
    # A cap on one variable is far cheaper for the simplex as a bound than as a row.
    is_cap: np.ndarray = sees_demand & ~every.state.any(axis=1)
    is_cap &= np.array([constraint.lb is None for constraint in constraints])
    is_cap &= (np.count_nonzero(every.own, axis=1) == 1) & (every.own.sum(axis=1) == 1)
    capped = every.own[is_cap].argmax(axis=1)

    def rows(chosen: np.ndarray) -> Rows:
        return reader.rows([constraints[i] for i in np.flatnonzero(chosen)])

    caps = zip(np.flatnonzero(is_cap), capped, strict=True)
    totals = reader.affine([equations.objective(shop, before), equations.stock_held(shop, before)])
    objective, stock_held = totals.state
    names = tuple(map(_name, variables))
    return Stage(
        names=names,
        shared=shared,
        moves=np.array(
            [i for name in shop.decisions.names for i, (own, _) in enumerate(names) if own == name]
        ),
        lower=np.array([-np.inf if v.lb is None else v.lb for v in variables], float),
        upper=np.array([np.inf if v.ub is None else v.ub for v in variables], float),
        integer=np.array([v.is_integer() for v in variables]),
        worth=np.array([1.0 if v.index() is None else shop.price[v.index()] for v in variables]),
        capped=capped,
        cap=reader.affine(
            [constraints[i].ub - constraints[i].body + variables[j] for i, j in caps]
        ),
        before_demand=rows(~is_late),
        after_demand=rows(is_late & ~is_cap),
        closing=reader.affine(list(after)),
        objective=objective,
        stock_held=stock_held,
    )


def _name(part: Any) -> tuple[str, int | None]:
    return part.parent_component().local_name, part.index()


class _Reader:
    """Reads the coefficients of linear Pyomo expressions."""

    def __init__(self, *groups: Sequence[Any]) -> None:
        self._ends = np.cumsum([len(group) for group in groups])
        self._place = {id(v): i for i, v in enumerate(v for group in groups for v in group)}

    def affine(self, expressions: Sequence[Any]) -> Affine:
        forms = [repn.generate_standard_repn(e, quadratic=False) for e in expressions]
        if not all(form.is_linear() for form in forms):
            raise ValueError("the business rules must be linear")
        matrix = np.zeros((len(forms), self._ends[-1]))
        for row, form in zip(matrix, forms, strict=True):
            row[[self._place[id(v)] for v in form.linear_vars]] = form.linear_coefs
        own, state, demand = np.hsplit(matrix, self._ends[:2])
        return Affine(own, state, demand, np.array([form.constant for form in forms], float))

    def rows(self, constraints: Sequence[Any]) -> Rows:
        return Rows(
            self.affine([c.body for c in constraints]),
            np.array([-np.inf if c.lb is None else c.lb for c in constraints], float),
            np.array([np.inf if c.ub is None else c.ub for c in constraints], float),
            tuple(map(_name, constraints)),
        )
