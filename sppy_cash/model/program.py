"""A tree's linear program, with variables per node: the compiled stage, repeated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sppy_cash.model.declaration import CASH
from sppy_cash.model.equations import PeriodTerms
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Ledger, Moves
from sppy_cash.model.stage import Affine, Rows, Stage, compile_stage
from sppy_cash.trees.tree import Level, listed

# The loan used so far is a sum over all ancestors, which would make deep trees dense.
_LEVELS_BETWEEN_STATES = 16


@dataclass(frozen=True, eq=False)
class Matrix:
    """Compressed sparse rows. Not scipy's: importing that makes Pyomo import most of scipy,
    which takes longer than a small solve."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Layer:
    """Where one period stands in the program."""

    stage: Stage
    columns: np.ndarray  # by node and variable; siblings repeat the ones that they share
    early_rows: np.ndarray  # by parent node
    late_rows: np.ndarray  # by node


@dataclass(frozen=True, eq=False)
class Program:
    """Maximise `gain @ x + offset`, within the bounds on `x` and on `matrix @ x`."""

    problem: Problem
    layers: tuple[Layer, ...]
    matrix: Matrix
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    size: np.ndarray  # how much of each variable is worth the shop's money unit
    gain: np.ndarray  # zero where the tree ends before the horizon
    offset: float
    stock_held: np.ndarray  # expected, summed over the periods
    opening: np.ndarray  # the columns of the state at the root, fixed by their bounds
    exposed: np.ndarray  # the columns of the state at the chosen depth, by node

    def moves(self, values: np.ndarray, periods: int | None = None) -> tuple[Moves, ...]:
        """Return the declared decisions in a solution, for the first `periods` or for all."""
        return tuple(values[x.columns[:, x.stage.moves]] for x in self.layers[:periods])

    def first_columns(self, name: str) -> np.ndarray:
        """Return the columns of a variable in the first node."""
        return self.layers[0].columns[0, self.layers[0].stage.find(name)]

    def cash_prices(self, duals: np.ndarray) -> np.ndarray:
        """Return by period what the optimum gains from one more unit of cash at its start."""
        return -np.array(
            [
                duals[x.early_rows].sum(axis=0) @ x.stage.before_demand.body.state[:, CASH]
                + duals[x.late_rows].sum(axis=0) @ x.stage.after_demand.body.state[:, CASH]
                for x in self.layers
            ]
        )

    def holds_back(self, values: np.ndarray) -> bool:
        """Say whether a solution keeps stock in some node while it turns customers away."""
        shop = self.problem.shop
        for layer in self.layers:
            sales, stock = (layer.columns[:, layer.stage.find(n)] for n in ("sales", "stock"))
            kept = np.minimum(values[stock], self.upper[sales] - values[sales])
            if (kept * shop.price > shop.tolerance).any():
                return True
        return False

    def without_holding_back(
        self, ledger: Ledger, ties_sell_out: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return bounds under which a product sells out where it did in `ledger`, and meets demand
        elsewhere. Where it did both, it keeps selling out if `ties_sell_out`."""
        shop = self.problem.shop
        lower, upper = self.lower.copy(), self.upper.copy()
        for layer, entry in zip(self.layers, ledger.entries, strict=True):
            sales = layer.columns[:, layer.stage.find("sales")]
            stock = layer.columns[:, layer.stage.find("stock")]
            noise = shop.tolerance / shop.price
            if ties_sell_out:
                sold_out = shop.position(entry.state).stock <= noise
            else:
                sold_out = entry.sales < upper[sales] - noise
            upper[stock[sold_out]] = 0
            lower[sales[~sold_out]] = upper[sales[~sold_out]]
        return lower, upper

    def with_demand(self, demand: Sequence[np.ndarray]) -> "Program":
        """Return the program with other demand (by node and product) in the first levels."""
        upper = self.upper.copy()
        row_lower, row_upper = self.row_lower.copy(), self.row_upper.copy()
        levels = listed(self.problem.tree).levels
        for layer, level, other in zip(self.layers, levels, demand, strict=False):
            change = (other - level.demand).T
            upper[layer.columns[:, layer.stage.capped]] += (layer.stage.cap.demand @ change).T
            shift = (layer.stage.after_demand.body.demand @ change).T
            row_lower[layer.late_rows] -= shift
            row_upper[layer.late_rows] -= shift
        return replace(self, upper=upper, row_lower=row_lower, row_upper=row_upper)


def build_program(problem: Problem, *, expose: int | None = None, big_m: bool = False) -> Program:
    """Build the tree's program. The state after `expose` levels gets columns of its own."""
    shop = problem.shop
    problem = replace(problem, tree=listed(problem.tree))
    levels = listed(problem.tree).levels
    builder, exposed = Builder(problem), None
    for depth, level in enumerate(levels, 1):
        stage = compile_stage(shop, PeriodTerms.of(shop, problem.start + depth - 1), big_m)
        builder.add_level(stage, level)
        if depth == expose:
            exposed = builder.expose()
        elif depth % _LEVELS_BETWEEN_STATES == 0 and depth < len(levels):
            builder.expose()
    ends = problem.start + len(levels) == shop.periods
    objective = stage.objective if ends else np.zeros_like(stage.objective)
    return builder.program(builder.expectation(levels[-1].probability, objective), exposed)


@dataclass(frozen=True, eq=False)
class _Terms:
    """The same linear expressions in each node: `weights @ x[columns[node]] + constant[node]`."""

    weights: np.ndarray
    columns: np.ndarray
    constant: np.ndarray

    @classmethod
    def of(cls, columns: np.ndarray) -> "_Terms":
        return cls(np.eye(columns.shape[1]), columns, np.zeros(columns.shape))


class Builder:
    """Adds level after level. The state of the newest nodes is substituted into their children's
    rows, so payouts in transit need no variables."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.layers: list[Layer] = []
        self.held: list[tuple[np.ndarray, np.ndarray]] = []
        self.unit = problem.shop.money_unit
        self.state_size = self.unit / problem.shop.state_worth
        self.column_count = self.row_count = 0
        self.columns: list[tuple[np.ndarray, ...]] = []
        self.rows: list[tuple[np.ndarray, ...]] = []
        opening = problem.opening
        self.state = _Terms.of(self._add_columns(1, opening, opening, self.state_size, False))

    def add_level(self, stage: Stage, level: Level) -> None:
        parents, nodes = len(self.state.columns), len(level)
        size = np.where(stage.integer, 1.0, self.unit / stage.worth)
        upper = np.tile(stage.upper, (nodes, 1))
        upper[:, stage.capped] = level.demand @ stage.cap.demand.T + stage.cap.constant
        k = stage.shared
        early = self._add_columns(
            parents, stage.lower[:k], stage.upper[:k], size[:k], stage.integer[:k]
        )
        late = self._add_columns(nodes, stage.lower[k:], upper[:, k:], size[k:], stage.integer[k:])
        columns = np.hstack([early[level.parent], late])
        unseen = np.zeros((parents, level.demand.shape[1]))
        early_rows = self._add_rules(stage.before_demand, early, np.arange(parents), unseen)
        late_rows = self._add_rules(stage.after_demand, columns, level.parent, level.demand)
        self.state = self._repeat(stage.closing, columns, level.parent, level.demand)
        self.layers.append(Layer(stage, columns, early_rows, late_rows))
        self.held.append(self.expectation(level.probability, stage.stock_held)[:2])

    def expose(self) -> np.ndarray:
        old = self.state
        columns = self._add_columns(len(old.columns), -np.inf, np.inf, self.state_size, False)
        self.state = _Terms.of(columns)
        weights = np.hstack([self.state.weights, -old.weights])
        difference = _Terms(weights, np.hstack([columns, old.columns]), -old.constant)
        self._add_rows(difference, 0.0, 0.0)
        return columns

    def merge(self, least: np.ndarray, excess: np.ndarray, lack: np.ndarray) -> None:
        """Go on from one state, for which each of the newest nodes can stand in at these prices."""
        old, nodes, size = self.state, len(self.state.columns), self.state_size
        merged = self._add_columns(1, least, np.inf, size, False)
        prices, one = np.append(excess, lack), np.eye(len(size))
        payable = np.isfinite(prices)
        differences = self._add_columns(nodes, 0.0, np.inf, np.tile(size, 2)[payable], False)
        weights = np.hstack([old.weights, -one, np.hstack([-one, one])[:, payable]])
        columns = np.hstack([old.columns, merged.repeat(nodes, 0), differences])
        self._add_rows(_Terms(weights, columns, old.constant), 0.0, 0.0)
        self._add_rows(
            _Terms(prices[None, payable], differences, np.zeros((nodes, 1))), -np.inf, 0.0
        )
        self.state = _Terms.of(merged)

    def program(
        self,
        gain: tuple[np.ndarray, np.ndarray, float],
        exposed: np.ndarray | None = None,
    ) -> Program:
        """Assemble the program. `gain` comes from `expectation`, and `exposed` from `expose`."""
        problem, first = self.problem, self.layers[0]
        gain_columns, gain_weights, offset = gain
        held_columns, held_weights = map(np.concatenate, zip(*self.held, strict=True))
        lower, upper, size, integer = map(np.concatenate, zip(*self.columns, strict=True))
        for name, values in problem.pinned.items():
            columns = first.columns[:, first.stage.find(name)]
            lower[columns] = upper[columns] = values
        lengths, places, values, row_lower, row_upper = map(
            np.concatenate, zip(*self.rows, strict=True)
        )
        return Program(
            problem=problem,
            layers=tuple(self.layers),
            matrix=Matrix(np.append(0, lengths.cumsum()), places, values),
            row_lower=row_lower,
            row_upper=row_upper,
            lower=lower,
            upper=upper,
            integer=integer,
            size=size,
            gain=np.bincount(gain_columns, gain_weights, self.column_count).astype(float),
            offset=offset,
            stock_held=np.bincount(held_columns, held_weights, self.column_count),
            opening=np.arange(len(problem.opening)),
            exposed=np.empty((0, len(problem.opening)), np.intp) if exposed is None else exposed,
        )

    def expectation(
        self, chance: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the newest nodes' mean of `weights @ state`: columns, weights and a constant."""
        each = weights @ self.state.weights
        return (
            self.state.columns[:, each != 0].ravel(),
            np.outer(chance, each[each != 0]).ravel(),
            float(chance @ self.state.constant @ weights),
        )

    def _add_columns(self, nodes: int, *traits: np.ndarray | float) -> np.ndarray:
        shape = (nodes, np.shape(traits[2])[-1])
        self.columns.append(tuple(np.full(shape, trait).ravel() for trait in traits))
        first, self.column_count = self.column_count, self.column_count + shape[0] * shape[1]
        return np.arange(first, self.column_count).reshape(shape)

    def _add_rules(
        self, rules: Rows, columns: np.ndarray, parent: np.ndarray, demand: np.ndarray
    ) -> np.ndarray:
        body = self._repeat(rules.body, columns, parent, demand)
        return self._add_rows(body, rules.lower, rules.upper)

    def _add_rows(
        self, body: _Terms, lower: np.ndarray | float, upper: np.ndarray | float
    ) -> np.ndarray:
        nodes, (row, term) = len(body.columns), body.weights.nonzero()
        self.rows.append(
            (
                np.tile(np.bincount(row, minlength=len(body.weights)), nodes),
                body.columns[:, term].ravel(),
                np.tile(body.weights[row, term], nodes),
                (lower - body.constant).ravel(),
                (upper - body.constant).ravel(),
            )
        )
        first, self.row_count = self.row_count, self.row_count + body.constant.size
        return np.arange(first, self.row_count).reshape(body.constant.shape)

    def _repeat(
        self, form: Affine, columns: np.ndarray, parent: np.ndarray, demand: np.ndarray
    ) -> _Terms:
        weights = np.hstack([form.state @ self.state.weights, form.own[:, : columns.shape[1]]])
        used = weights.any(axis=0)
        return _Terms(
            weights[:, used],
            np.hstack([self.state.columns[parent], columns])[:, used],
            self.state.constant[parent] @ form.state.T + demand @ form.demand.T + form.constant,
        )
