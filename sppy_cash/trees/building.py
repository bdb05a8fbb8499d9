"""Moved to `sppy_cash.demand`."""

from sppy_cash.demand.building import build_tree, choose_method, fits_unreduced

__all__ = ["build_tree", "choose_method", "fits_unreduced"]
