"""A linear program kept in HiGHS. Beside `milp_process`, no other module talks to highspy.

Callers maximise, in the shop's own units. HiGHS minimises a scaled copy, because its tolerances
are absolute: unscaled, it ignores the costs of unlikely nodes and the bound comes out too low.
"""

import os
import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import highspy
import numpy as np

from sppy_cash.clock import Clock, OutOfTime
from sppy_cash.errors import LostAccuracy, SolverError
from sppy_cash.model.program import Matrix, Program
from sppy_cash.solvers.milp_process import run_apart, set_start

Basis = Any

_Status = highspy.HighsModelStatus
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
# Devex pricing needs no set-up after a change of basis, and perturbed costs need a clean-up pass.
TUNED: dict[str, Any] = {
    "simplex_dual_edge_weight_strategy": 1,
    "dual_simplex_cost_perturbation_multiplier": 0.0,
}
_CAREFUL = {
    "simplex_dual_edge_weight_strategy": -1,
    "dual_simplex_cost_perturbation_multiplier": 1.0,
}
_RETRIES: tuple[dict[str, Any], ...] = (
    _CAREFUL,
    _CAREFUL | {"presolve": "off", "simplex_strategy": 4},
    _CAREFUL | {"presolve": "off", "simplex_scale_strategy": 0},
    _CAREFUL | {"solver": "ipm"},
    _CAREFUL | {"primal_feasibility_tolerance": 1e-6, "dual_feasibility_tolerance": 1e-6},
)
_RESET = {
    "presolve": "choose",
    "solver": "choose",
    "simplex_strategy": 1,
    "simplex_scale_strategy": 2,
    "primal_feasibility_tolerance": 1e-7,
    "dual_feasibility_tolerance": 1e-7,
}
_CUT_SHORT = (_Status.kInterrupt, _Status.kTimeLimit, _Status.kSolutionLimit)
_BRIEF = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 0,
    "mip_pool_soft_limit": 1,
    "mip_pool_age_limit": 1,
    "mip_lp_age_limit": 1,
    "presolve": "off",
}
_SHORT = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
}
_BRIEF_SECONDS = 10.0
# Smaller programs end so soon that looking at the clock between them is enough.
_INTERRUPTIBLE_COLUMNS, _KILLABLE_COLUMNS = 20_000, 5_000
_SILENT: dict[str, Any] = {"output_flag": False, "small_matrix_value": 1e-12}


@dataclass(frozen=True, eq=False)
class MilpOutcome:
    """The outcome of a MILP. The bound is -inf if it is infeasible."""

    values: np.ndarray | None
    bound: float


class Lp:
    def __init__(self, program: Program, clock: Clock | None = None, *, integer: bool = False):
        self._highs = _silent_highs()
        self.clock = clock or Clock()
        self._unit = program.problem.shop.money_unit
        self._gain_size = self._unit / program.problem.tree.widths[-1]
        self._size = program.size
        self._offset, self._idle = program.offset, program.problem.shop.idle_money
        matrix = program.matrix
        values = matrix.values * self._size[matrix.columns]
        largest = np.maximum.reduceat(np.abs(values), matrix.starts[:-1])
        self._row_size = np.minimum(largest, self._unit)
        values /= np.repeat(self._row_size, np.diff(matrix.starts))
        status = self._highs.passModel(
            self.column_count,
            self.row_count,
            len(values),
            highspy.MatrixFormat.kRowwise,
            highspy.ObjSense.kMinimize,
            -program.offset / self._gain_size,
            -program.gain * self._size / self._gain_size,
            program.lower / self._size,
            program.upper / self._size,
            program.row_lower / self._row_size,
            program.row_upper / self._row_size,
            matrix.starts,
            matrix.columns,
            values,
            program.integer & integer,
        )
        _check(status)
        self._configure(TUNED)
        if self.column_count > _INTERRUPTIBLE_COLUMNS:
            # A strong reference would keep HiGHS's memory until the next garbage collection.
            own = weakref.proxy(self)
            for callback in (self._highs.cbSimplexInterrupt, self._highs.cbIpmInterrupt):
                callback.subscribe(lambda e: e.interrupt(bool(own.clock.expired)))

    @property
    def column_count(self) -> int:
        return len(self._size)

    @property
    def row_count(self) -> int:
        return len(self._row_size)

    def add_columns(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Add amounts of money that gain nothing yet, and return their places."""
        first = self.column_count
        _check(self._highs.addVars(len(lower), lower / self._unit, upper / self._unit))
        self._size = np.append(self._size, np.full(len(lower), self._unit))
        return np.arange(first, self.column_count)

    def add_rows(self, columns: np.ndarray, weights: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Add the rows `weights @ x[columns] <= upper`, in money, and return their places."""
        first, (count, length) = self.row_count, columns.shape
        values = weights * self._size[columns]
        # A steep cut's entries are centred on 1, so that HiGHS drops neither end as noise.
        size = self._unit * np.sqrt(np.maximum(np.abs(values).max(axis=1) / self._unit / 1e2, 1))
        bounds = np.full(count, -np.inf), upper / size
        entries = np.arange(count) * length, columns.ravel(), (values / size[:, None]).ravel()
        _check(self._highs.addRows(count, *bounds, columns.size, *entries))
        self._row_size = np.append(self._row_size, size)
        return np.arange(first, self.row_count)

    def drop_idle_rows(self, first: int) -> None:
        """Remove the rows from `first` on that are slack in the current basis."""
        status = self._highs.getBasis().row_status[first:]
        idle = first + np.flatnonzero([s == highspy.HighsBasisStatus.kBasic for s in status])
        _check(self._highs.deleteRows(len(idle), idle))
        self._row_size = np.delete(self._row_size, idle)

    def set_gain(self, columns: np.ndarray, gain: np.ndarray) -> None:
        cost = -gain * self._size[columns] / self._gain_size
        _check(self._highs.changeColsCost(len(columns), columns, cost))

    def set_bounds(self, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        size = self._size[columns]
        _check(self._highs.changeColsBounds(len(columns), columns, lower / size, upper / size))

    def set_row_bounds(self, rows: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        size = self._row_size[rows]
        _check(self._highs.changeRowsBounds(len(rows), rows, lower / size, upper / size))

    @property
    def basis(self) -> Basis:
        return self._highs.getBasis()

    def start_from(self, basis: Basis) -> None:
        if basis is not None and basis.valid:
            self._highs.setBasis(basis)

    def start_cold(self) -> None:
        self._highs.clearSolver()

    def solve(self, *, recheck: bool = True) -> bool:
        """Solve the program to optimality, and say whether it is feasible.

        Any other outcome is tried again from cold with other settings, because warm starts do
        give wrong statuses. A caller that checks infeasibility itself turns `recheck` off,
        and is then also told False where HiGHS cannot decide.
        """
        status = self._run()
        if status in _INFEASIBLE and not recheck:
            return False
        statuses = [status]
        for settings in _RETRIES:
            if status == _Status.kOptimal:
                break
            self.start_cold()
            self._configure(settings)
            status = self._run()
            self._configure(_RESET | TUNED)
            statuses.append(status)
            if sum(each in _INFEASIBLE for each in statuses) >= (2 if recheck else 1):
                break
        if recheck and status != _Status.kOptimal and status not in _INFEASIBLE:
            name = self._highs.modelStatusToString(status)
            raise LostAccuracy(
                f"HiGHS failed on a linear program ({name}), also from a cold start."
            )
        if status == _Status.kOptimal:
            self._solution = self._highs.getSolution()
        return status == _Status.kOptimal

    @property
    def objective(self) -> float:
        return -self._highs.getObjectiveValue() * self._gain_size

    def values(self) -> np.ndarray:
        return np.fromiter(self._solution.col_value, float, self.column_count) * self._size

    def bound_slopes(self, count: int) -> np.ndarray:
        """Return the reduced costs of the first `count` columns, which are fixed."""
        return -np.array(self._solution.col_dual[:count]) * self._gain_size / self._size[:count]

    def duals(self) -> np.ndarray:
        """Return what the optimum gains per unit of each row's right-hand side."""
        duals = np.fromiter(self._solution.row_dual, float, self.row_count)
        return -duals * self._gain_size / self._row_size

    def branch_and_bound(self, gap: float, start: np.ndarray | None = None) -> MilpOutcome:
        clock, first = self.clock, None if start is None else start / self._size
        settings = _CAREFUL | {"mip_rel_gap": gap, "mip_feasibility_tolerance": 1e-8}
        if self.column_count < _KILLABLE_COLUMNS:
            self._highs.cbMipInterrupt.subscribe(lambda e: e.interrupt(bool(clock.expired)))
            return self._branch(settings | {"time_limit": clock.left}, first)
        self._leave_out_idle_money()
        settings = _SILENT | {"threads": 1} | settings
        found = run_apart(self._highs.getLp(), settings, first, lambda: clock.expired)
        if "status" not in found and not clock.expired:
            raise SolverError(
                "HiGHS died on the MILP, perhaps out of memory. Keep fewer scenarios."
            )
        if found.get("status") in [int(status) for status in _INFEASIBLE]:
            return MilpOutcome(None, -np.inf)
        values = found["values"] * self._size if "values" in found else None
        return MilpOutcome(values, self._idle - found.get("bound", -np.inf) * self._gain_size)

    def branch_briefly(self, gap: float, nodes: int) -> MilpOutcome:
        """Bound a small MILP without heuristics, presolve or old cuts, which cost it the most."""
        seconds = min(self.clock.left, _BRIEF_SECONDS)
        return self._branch(
            _BRIEF | {"mip_rel_gap": gap, "mip_max_nodes": nodes, "time_limit": seconds}
        )

    def _branch(self, settings: dict[str, Any], start: np.ndarray | None = None) -> MilpOutcome:
        self._configure(settings)
        self._leave_out_idle_money()
        set_start(self._highs, start)
        self._highs.run()
        status, info = self._highs.getModelStatus(), self._highs.getInfo()
        if status in _INFEASIBLE:
            return MilpOutcome(None, -np.inf)
        self._solution = self._highs.getSolution()
        found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        # Before its first LP, HiGHS has only a default for the bound.
        trusted = status in _CUT_SHORT and info.simplex_iteration_count > 0
        trusted |= status == _Status.kOptimal
        bound = self._idle - info.mip_dual_bound * self._gain_size if trusted else np.inf
        return MilpOutcome(self.values() if found else None, bound)

    def _leave_out_idle_money(self) -> None:
        """Take idle money out of the objective, of which HiGHS's gap is a share."""
        self._highs.changeObjectiveOffset((self._idle - self._offset) / self._gain_size)

    def _run(self) -> Any:
        if self.clock.expired:
            raise OutOfTime
        self._highs.run()
        status = self._highs.getModelStatus()
        if status == _Status.kInterrupt:
            raise OutOfTime
        return _Status.kOptimal if status == _Status.kUnknown and self._usable() else status

    def _usable(self) -> bool:
        """Say whether a solution of "unknown" status misses HiGHS's tolerances only slightly."""
        info = self._highs.getInfo()
        misses = (info.max_primal_infeasibility, info.max_dual_infeasibility)
        return self._highs.getBasis().valid and all(0 <= miss < 1e-6 for miss in misses)

    def _configure(self, settings: dict[str, Any]) -> None:
        for name, setting in settings.items():
            _check(self._highs.setOptionValue(name, setting))


def _check(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise LostAccuracy("HiGHS refused the model.")


def packed_basis(basis: Basis) -> tuple[np.ndarray, np.ndarray]:
    """Return the status of each column and of each row, as arrays that can be sent."""
    columns, rows = (
        np.array(list(map(int, x)), np.int8) for x in (basis.col_status, basis.row_status)
    )
    return columns, rows


def unpacked_basis(packed: tuple[np.ndarray, np.ndarray]) -> Basis:
    """Undo `packed_basis`."""
    statuses = np.array([highspy.HighsBasisStatus(code) for code in range(5)], object)
    basis = highspy.HighsBasis()
    basis.col_status, basis.row_status = (statuses[codes].tolist() for codes in packed)
    basis.valid, basis.alien = True, False
    return basis


def _silent_highs() -> Any:
    highs = highspy.Highs()
    for name, setting in _SILENT.items():
        highs.setOptionValue(name, setting)
    # HiGHS keeps one thread pool per process, sized by the first solve, and fails if asked for
    # another size. Ranks share their cores, so take one thread unless the pool already exists.
    if highs.getThreadSchedulerNumThreads() == 0:
        highs.setOptionValue("threads", 1)
    return highs


def solve_dense(
    gain: np.ndarray, rows: np.ndarray, lower: np.ndarray, upper: np.ndarray, most: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Maximise over `0 <= x <= most`, in figures near 1. Returns x and the rows' duals."""
    highs, (row, column) = _silent_highs(), np.nonzero(rows)
    highs.addVars(len(gain), np.zeros(len(gain)), most)
    highs.changeColsCost(len(gain), np.arange(len(gain)), -gain)
    starts = np.searchsorted(row, np.arange(len(rows)))
    highs.addRows(len(rows), lower, upper, len(row), starts, column, rows[row, column])
    for options in ({"presolve": "off"}, {"presolve": "on", "solver": "ipm"}):
        for name, setting in options.items():
            highs.setOptionValue(name, setting)
        highs.run()
        if highs.getModelStatus() == _Status.kOptimal:
            solution = highs.getSolution()
            return np.array(solution.col_value), -np.array(solution.row_dual)
    raise LostAccuracy(
        "HiGHS could not price the cash. Look for prices, cash or demand of wildly different size."
    )


def solve_sparse(
    gain: np.ndarray,
    matrix: Matrix,
    row_limits: np.ndarray,
    limits: np.ndarray,
    integer: np.ndarray,
    gap: float,
    nodes: int,
    clock: Clock,
    start: np.ndarray | None = None,
) -> np.ndarray | None:
    """Return the best solution that a short search finds for a MILP, if it finds any."""
    highs, sense = _silent_highs(), highspy.ObjSense.kMaximize
    sizes = len(gain), row_limits.shape[1], len(matrix.values)
    entries = matrix.starts, matrix.columns, matrix.values
    rowwise = highspy.MatrixFormat.kRowwise
    _check(
        highs.passModel(*sizes, rowwise, sense, 0.0, gain, *limits, *row_limits, *entries, integer)
    )
    settings = {"mip_rel_gap": gap, "mip_max_nodes": nodes, "time_limit": clock.left}
    for name, setting in (_SHORT | settings).items():
        _check(highs.setOptionValue(name, setting))
    highs.cbMipInterrupt.subscribe(lambda e: e.interrupt(bool(clock.expired)))
    if start is not None and np.allclose(start[integer], start[integer].round(), 0, 1e-6):
        set_start(highs, start)
    highs.run()
    found = highs.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    return np.array(highs.getSolution().col_value) if found else None


def write_model(program: Program, columns: Sequence[str], rows: Sequence[str], path: Path) -> None:
    """Write the program unscaled, as MPS or LP by the ending of `path`.

    Only what all solvers read alike is used. MPS has no agreed way to maximise, so it minimises
    minus the objective, and in both formats the objective's constant is a column, fixed at 1.
    """
    lp, minimises = highspy.HighsLp(), path.suffix.lower() == ".mps"
    lp.model_name_, columns = "sppy_cash", [*columns, "constant"]
    lp.num_row_, lp.num_col_ = len(rows), len(columns)
    lp.sense_ = highspy.ObjSense.kMinimize if minimises else highspy.ObjSense.kMaximize
    lp.col_cost_ = np.append(program.gain, program.offset) * (-1 if minimises else 1)
    lp.col_lower_, lp.col_upper_ = np.append(program.lower, 1), np.append(program.upper, 1)
    lp.row_lower_, lp.row_upper_ = program.row_lower, program.row_upper
    lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
    lp.a_matrix_.start_, lp.a_matrix_.index_ = program.matrix.starts, program.matrix.columns
    lp.a_matrix_.value_ = program.matrix.values
    lp.col_names_, lp.row_names_ = columns, list(rows)
    if program.integer.any():
        kinds = (highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger)
        lp.integrality_ = [kinds[int(flag)] for flag in (*program.integer, False)]
    highs = _silent_highs()
    _check(highs.passModel(lp))
    if highs.writeModel(os.fspath(path)) == highspy.HighsStatus.kError:
        raise OSError(0, "HiGHS could not write it")
