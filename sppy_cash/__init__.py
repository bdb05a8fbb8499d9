"""What a cash-tight shop should order and borrow each period.

The names in `__all__` are the public interface. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sppy_cash.analysis.stability import Stability, stability
    from sppy_cash.analysis.sweep import sweep
    from sppy_cash.analysis.value import Valuation, value
    from sppy_cash.backtesting.backtest import backtest
    from sppy_cash.backtesting.result import Backtest
    from sppy_cash.case.loading import load_case
    from sppy_cash.case.schema import Case
    from sppy_cash.demand.forecast import forecast
    from sppy_cash.demand.summary import TreeSummary, describe_tree, load_tree
    from sppy_cash.errors import InputError, InsolventError, SolverError, SppyCashError
    from sppy_cash.history.fitting import fit
    from sppy_cash.history.result import Fit
    from sppy_cash.model.scenario import node_names, scenario_creator, scenario_names
    from sppy_cash.model.state import State
    from sppy_cash.plans.plan import Plan
    from sppy_cash.plans.policy import Policy
    from sppy_cash.plans.solving import compare, solve
    from sppy_cash.plans.stored import load_plan
    from sppy_cash.report.export import export
    from sppy_cash.report.page import write_report
    from sppy_cash.rounding.whole_order import WholeOrder, round_order
    from sppy_cash.simulation.simulated import Simulation
    from sppy_cash.simulation.simulation import simulate
    from sppy_cash.solvers.options import MethodOptions
    from sppy_cash.solvers.run import Progress

__version__ = "0.2.0"

__all__ = [
    "Backtest",
    "Case",
    "Fit",
    "InputError",
    "InsolventError",
    "MethodOptions",
    "Plan",
    "Policy",
    "Progress",
    "Simulation",
    "SolverError",
    "SppyCashError",
    "Stability",
    "State",
    "TreeSummary",
    "Valuation",
    "WholeOrder",
    "backtest",
    "compare",
    "describe_tree",
    "export",
    "fit",
    "forecast",
    "load_case",
    "load_plan",
    "load_tree",
    "node_names",
    "round_order",
    "scenario_creator",
    "scenario_names",
    "simulate",
    "solve",
    "stability",
    "sweep",
    "value",
    "write_report",
]

# Imported on first use, so that `--help` is instant and importing starts no MPI.
_HOMES = {
    "rounding.whole_order": ("WholeOrder", "round_order"),
    "backtesting.backtest": ("backtest",),
    "backtesting.result": ("Backtest",),
    "simulation.simulated": ("Simulation",),
    "simulation.simulation": ("simulate",),
    "analysis.stability": ("Stability", "stability"),
    "analysis.sweep": ("sweep",),
    "analysis.value": ("Valuation", "value"),
    "case.loading": ("load_case",),
    "case.schema": ("Case",),
    "errors": ("InputError", "InsolventError", "SolverError", "SppyCashError"),
    "history.fitting": ("fit",),
    "history.result": ("Fit",),
    "model.scenario": ("node_names", "scenario_creator", "scenario_names"),
    "model.state": ("State",),
    "report.export": ("export",),
    "report.page": ("write_report",),
    "solvers.options": ("MethodOptions",),
    "solvers.run": ("Progress",),
    "plans.plan": ("Plan",),
    "plans.policy": ("Policy",),
    "plans.solving": ("compare", "solve"),
    "plans.stored": ("load_plan",),
    "demand.forecast": ("forecast",),
    "demand.summary": ("TreeSummary", "describe_tree", "load_tree"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
