"""Moved to `sppy_cash.demand`."""

from sppy_cash.demand.branches import regime_branches
from sppy_cash.demand.kinds import full_tree

__all__ = ["full_tree", "regime_branches"]
