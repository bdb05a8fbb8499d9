"""Moved to `sppy_cash.demand`."""

from sppy_cash.demand.fidelity import foresight

__all__ = ["foresight"]
