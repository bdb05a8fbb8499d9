"""Keeps mpi-sppy's timer from printing, in this thread alone and without touching `sys.stdout`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any

from pyomo.common.timing import TicTocTimer

_quiet: ContextVar[bool] = ContextVar("quiet", default=False)
_toc = TicTocTimer.toc


# mpi-sppy makes its timer and prints with it while it is imported, so the class is the only hold.
@wraps(_toc)
def _quiet_toc(timer: Any, *args: Any, **options: Any) -> Any:
    if _quiet.get() and timer is getattr(sys.modules.get("mpisppy"), "tt_timer", None):
        options["ostream"] = None
    return _toc(timer, *args, **options)


TicTocTimer.toc = _quiet_toc


@contextmanager
def quietly() -> Iterator[None]:
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)
