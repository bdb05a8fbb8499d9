"""The one family of exceptions, and the channel for notices that stop nothing."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

notices = logging.getLogger("sppy_cash")


@contextmanager
def hushed() -> Iterator[None]:
    """Drop this thread's notices, for work on a shop that is not the user's own."""
    thread = threading.get_ident()

    def of_others(record: logging.LogRecord) -> bool:
        return record.thread != thread

    notices.addFilter(of_others)
    try:
        yield
    finally:
        notices.removeFilter(of_others)


class SppyCashError(Exception):
    """Base of every error that this package raises on purpose."""

    exit_status = 1


class InputError(SppyCashError):
    """A file, key or option is wrong. The message names the place and the cure."""

    exit_status = 2


class DiskError(InputError):
    """The path is right, but the disk took no more. Callers catch any failed write as one error."""

    exit_status = 1


class InsolventError(SppyCashError):
    """No plan keeps the shop solvent in every scenario.

    `period` is the first that cannot be paid for, and `cash_needed` an initial cash that cures it.
    """

    exit_status = 3

    def __init__(self, message: str, period: int = 0, cash_needed: float = 0.0) -> None:
        super().__init__(message)
        self.period = period
        self.cash_needed = cash_needed


class SolverError(SppyCashError):
    """HiGHS or MPI failed, or a method ended without any plan."""


class LostAccuracy(SolverError):
    """HiGHS contradicted itself, or gave up."""


_held: ContextVar[list[InputError] | None] = ContextVar("held", default=None)


def unsaved(error: InputError) -> None:
    """Raise the error of a failed write, unless a command holds it back to show its result."""
    held = _held.get()
    if held is None:
        raise error
    held.append(error)


@contextmanager
def holding_unsaved() -> Iterator[list[InputError]]:
    """Collect what `unsaved` is told, so that a command can fail after it has shown its result."""
    held: list[InputError] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)
