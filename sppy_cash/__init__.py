"""What a cash-tight shop should order and borrow each period.

The names in `__all__` are the public interface. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

if TYPE_CHECKING:
    from sppy_cash.analysis.stability import Stability as Stability
    from sppy_cash.analysis.stability import stability as stability
    from sppy_cash.analysis.sweep import sweep as sweep
    from sppy_cash.analysis.value import Valuation as Valuation
    from sppy_cash.analysis.value import value as value
    from sppy_cash.backtesting.backtest import backtest as backtest
    from sppy_cash.backtesting.result import Backtest as Backtest
    from sppy_cash.case.loading import load_case as load_case
    from sppy_cash.case.schema import Case as Case
    from sppy_cash.demand.forecast import forecast as forecast
    from sppy_cash.demand.summary import TreeSummary as TreeSummary
    from sppy_cash.demand.summary import describe_tree as describe_tree
    from sppy_cash.demand.summary import load_tree as load_tree
    from sppy_cash.errors import InputError as InputError
    from sppy_cash.errors import InsolventError as InsolventError
    from sppy_cash.errors import SolverError as SolverError
    from sppy_cash.errors import SppyCashError as SppyCashError
    from sppy_cash.history.fitting import fit as fit
    from sppy_cash.history.result import Fit as Fit
    from sppy_cash.model.scenario import node_names as node_names
    from sppy_cash.model.scenario import scenario_creator as scenario_creator
    from sppy_cash.model.scenario import scenario_names as scenario_names
    from sppy_cash.model.state import State as State
    from sppy_cash.plans.plan import FixCost as FixCost
    from sppy_cash.plans.plan import Plan as Plan
    from sppy_cash.plans.policy import Policy as Policy
    from sppy_cash.plans.solving import compare as compare
    from sppy_cash.plans.solving import solve as solve
    from sppy_cash.plans.stored import load_plan as load_plan
    from sppy_cash.report.export import export as export
    from sppy_cash.report.page import write_report as write_report
    from sppy_cash.rounding.whole_order import WholeOrder as WholeOrder
    from sppy_cash.rounding.whole_order import round_order as round_order
    from sppy_cash.simulation.simulated import Simulation as Simulation
    from sppy_cash.simulation.simulation import simulate as simulate
    from sppy_cash.solvers.options import MethodOptions as MethodOptions
    from sppy_cash.solvers.run import Progress as Progress
    from sppy_cash.solvers.solution import Shortfall as Shortfall

# Imported on first use, so that `--help` is instant and importing starts no MPI.
_HOMES = {
    "analysis.stability": "Stability stability",
    "analysis.sweep": "sweep",
    "analysis.value": "Valuation value",
    "backtesting.backtest": "backtest",
    "backtesting.result": "Backtest",
    "case.loading": "load_case",
    "case.schema": "Case",
    "demand.forecast": "forecast",
    "demand.summary": "TreeSummary describe_tree load_tree",
    "errors": "InputError InsolventError SolverError SppyCashError",
    "history.fitting": "fit",
    "history.result": "Fit",
    "model.scenario": "node_names scenario_creator scenario_names",
    "model.state": "State",
    "plans.plan": "FixCost Plan",
    "plans.policy": "Policy",
    "plans.solving": "compare solve",
    "plans.stored": "load_plan",
    "report.export": "export",
    "report.page": "write_report",
    "rounding.whole_order": "WholeOrder round_order",
    "simulation.simulated": "Simulation",
    "simulation.simulation": "simulate",
    "solvers.options": "MethodOptions",
    "solvers.run": "Progress",
    "solvers.solution": "Shortfall",
}
__all__ = sorted(" ".join(_HOMES.values()).split())


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
