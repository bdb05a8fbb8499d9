"""The public names. `__init__.py` reads this list, and imports each name on first use."""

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

__version__: str
