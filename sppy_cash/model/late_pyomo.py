"""Pyomo, imported on first use. The catalogue method needs none, and beside scipy, Pyomo takes over
a second to import."""

from importlib import import_module
from typing import Any


class _Late:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return getattr(import_module(self._module), name)


pyo, repn, errors = map(_Late, ("pyomo.core", "pyomo.repn.standard_repn", "pyomo.common.errors"))
