"""The choice of a case's kind of demand. A new kind subclasses `DemandKind`, and is added here."""

from sppy_cash.case.demand_files import TreeRows
from sppy_cash.case.schema import Case
from sppy_cash.demand.kind import DemandKind
from sppy_cash.demand.regimes import MarkovRegimes, PatternedRegimes
from sppy_cash.trees.tree import AnyTree


def demand_of(case: Case) -> DemandKind:
    for key, file in case.demand.files.items():
        from sppy_cash.demand.given import GivenTree, SamplePaths

        rows = file.rows(key, case.product_names)
        return GivenTree(case, rows) if isinstance(rows, TreeRows) else SamplePaths(case, rows)
    if case.demand.forecast is not None:
        from sppy_cash.demand.forecast import ForecastDemand

        return ForecastDemand(case)
    if case.demand.drift is not None:
        from sppy_cash.demand.drift import DriftingRegimes

        return DriftingRegimes(case)
    if case.demand.transitions is not None:
        return MarkovRegimes(case)
    return PatternedRegimes(case)


def full_tree(case: Case) -> AnyTree:
    """Return the case's tree before any reduction."""
    return demand_of(case).tree
