"""Keeps mpi-sppy's timer from printing, in this thread alone and without touching `sys.stdout`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any

from pyomo.common.timing import TicTocTimer

_silenced: ContextVar[bool] = ContextVar("silenced", default=False)
_toc = TicTocTimer.toc


# mpi-sppy makes its timer and prints with it while it is imported, so the class is the only hold.
@wraps(_toc)
def _toc_unless_silenced(timer: Any, *args: Any, **options: Any) -> Any:
    if _silenced.get() and timer is getattr(sys.modules.get("mpisppy"), "tt_timer", None):
        options["ostream"] = None
    return _toc(timer, *args, **options)


TicTocTimer.toc = _toc_unless_silenced


@contextmanager
def without_timer_output() -> Iterator[None]:
    token = _silenced.set(True)
    try:
        yield
    finally:
        _silenced.reset(token)
