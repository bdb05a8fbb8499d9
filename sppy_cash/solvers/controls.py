"""When a method must stop, and how it tells of its progress."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from sppy_cash.errors import InputError, SolverError

OUT_OF_TIME = "the time limit was reached"
_LEAST_GRACE = 0.3


@dataclass(frozen=True)
class Progress:
    """One line of a solve's log. `value` and `gap` are None until there is a plan."""

    iteration: int
    seconds: float
    bound: float
    value: float | None
    gap: float | None


class OutOfTime(Exception):
    """The clock ran out in the middle of an LP."""


class LostAccuracy(SolverError):
    """HiGHS contradicted itself, or gave up."""


class Clock:
    def __init__(self, limit: float | None = None) -> None:
        self._started = time.monotonic()
        self._limit = math.inf if limit is None else limit
        self._whole_limit = self._limit
        self._interrupted = False

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    @property
    def expired(self) -> str:
        """Why to stop now. Empty while there is time."""
        if self._interrupted:
            return "interrupted"
        return OUT_OF_TIME if self.seconds >= self._limit else ""

    @property
    def left(self) -> float:
        """Seconds until the clock runs out."""
        return 0.0 if self.expired else self._limit - self.seconds

    @property
    def grace(self) -> float:
        """Seconds that winding up may take past the limit."""
        return max(0.06 * self._whole_limit if math.isfinite(self._limit) else 0.0, _LEAST_GRACE)

    def share(self, share: float) -> float | None:
        """That share of the seconds left, as a time limit."""
        return share * self.left if math.isfinite(self.left) else None

    def restarted(self) -> "Clock":
        """A clock that counts its seconds from now, and runs out when this one does."""
        clock = Clock(self.left)
        clock._whole_limit = self._whole_limit
        return clock

    def with_grace(self) -> "Clock":
        """A clock that runs on for that long past the limit, but stops at a signal."""
        return _Overtime(self)

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Make Ctrl-C, SIGTERM and SIGUSR1 run the clock out. A second Ctrl-C ends the run now."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        first = math.inf

        def interrupt(number: int, _frame: object) -> None:
            nonlocal first
            first = min(first, self.seconds)
            self._interrupted = True
            # A terminal and a launcher may both deliver the one keystroke.
            if number == signal.SIGINT and self.seconds > first + 1:
                raise KeyboardInterrupt

        numbers = [signal.SIGINT, signal.SIGTERM]
        # Launchers pass this one on without a deadline. A program's own use of it comes first.
        if hasattr(signal, "SIGUSR1") and signal.getsignal(signal.SIGUSR1) == signal.SIG_DFL:
            numbers.append(signal.SIGUSR1)
        before = {number: signal.signal(number, interrupt) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)


class _Overtime(Clock):
    def __init__(self, whole: Clock) -> None:
        super().__init__(whole.left + whole.grace)
        self._whole = whole

    @property
    def expired(self) -> str:
        return "interrupted" if self._whole.expired == "interrupted" else super().expired


class Slot(Clock):
    """A part of another clock's time."""

    def __init__(self, whole: Clock, seconds: float | None) -> None:
        super().__init__(seconds)
        self._whole = whole

    @property
    def expired(self) -> str:
        return self._whole.expired or super().expired

    @property
    def left(self) -> float:
        return min(self._whole.left, super().left)


@dataclass(frozen=True)
class MethodOptions:
    """Settings that only one method reads.

    depth: PH and Benders cut the tree after this many periods. Automatic if None.
    rho: PH's penalty, with money counted in a typical period's revenue. Automatic if None.
    checkpoint: the folder that PH and Benders save to as they go, and resume from.
    big_m: the extensive form solves the paper's MILP instead of the LP.
    plain: PH takes its plan from its consensus and its bound from its weights, with no cuts.
    """

    depth: int | None = None
    rho: float | None = None
    checkpoint: str | Path | None = None
    big_m: bool = False
    plain: bool = False

    def __post_init__(self) -> None:
        if self.depth is not None and (not isinstance(self.depth, int) or self.depth < 1):
            raise InputError(f"depth: must be a whole number from 1, not {self.depth!r}.")
        if self.rho is not None and not 1e-6 <= self.rho <= 1e6:
            raise InputError(f"rho: must lie between 1e-6 and 1e6, not {self.rho!r}.")


@dataclass(frozen=True)
class Controls:
    gap: float = 1e-3
    clock: Clock = field(default_factory=Clock)
    options: MethodOptions = field(default_factory=MethodOptions)
    watch: Callable[[Progress], object] | None = None
    log: list[Progress] = field(default_factory=list)
    # A method offers its best solution after each iteration. See `plans.autosave.Drafts.offer`.
    draft: Callable[..., None] = lambda *_: None
    all_moves: bool = True  # whether anyone wants the moves past the first two periods

    def record(self, iteration: int, bound: float, value: float, gap: float) -> None:
        found = math.isfinite(value)
        line = Progress(
            iteration, self.clock.seconds, bound, value if found else None, gap if found else None
        )
        self.log.append(line)
        if self.watch:
            self.watch(line)


def check_accuracy(gap: float, time_limit: float | None) -> None:
    if not 0 <= gap < 1:
        raise InputError(f"gap: must be from 0 to under 1, not {gap!r}. Write 0.1% as 0.001.")
    if time_limit is not None and not time_limit >= 0:
        raise InputError(f"time limit: must be a number of seconds from 0, not {time_limit!r}.")
