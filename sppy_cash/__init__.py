"""What a cash-tight shop should order and borrow each period.

The names in `__all__` are the public interface. Every submodule is private.
"""

import ast
from importlib import import_module
from pkgutil import get_data
from typing import Any

__version__ = "0.2.0"

# The stub is the one list of public names, for type checkers and for this module alike.
_HOMES = {
    alias.name: node.module
    for node in ast.parse(get_data(__name__, "__init__.pyi")).body
    if isinstance(node, ast.ImportFrom)
    for alias in node.names
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    """Import a name on first use, so that `--help` is instant and importing starts no MPI."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
