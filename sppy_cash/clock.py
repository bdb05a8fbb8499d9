"""When work must stop: at a time limit, or at a signal."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from sppy_cash.errors import InputError

OUT_OF_TIME, INTERRUPTED = "the time limit was reached", "interrupted"


class OutOfTime(Exception):
    """The clock ran out in the middle of some work."""


@dataclass
class _Signals:
    catching: bool = False
    # By number, when each first came.
    caught: dict[int, float] = field(default_factory=dict)


class Clock:
    """A deadline, which a signal can bring forward to now."""

    def __init__(self, limit: float | None = None) -> None:
        if limit is not None and not limit >= 0:
            raise InputError(f"time limit: must be a number of seconds from 0, not {limit!r}.")
        self.limit, self._started = limit, time.monotonic()
        self._deadline = math.inf if limit is None else self._started + limit
        self._signals = _Signals()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    @property
    def limited(self) -> bool:
        return math.isfinite(self._deadline)

    @property
    def expired(self) -> str:
        """The reason to stop now. Empty while there is time."""
        if self._signals.caught:
            return INTERRUPTED
        return OUT_OF_TIME if time.monotonic() >= self._deadline else ""

    @property
    def left(self) -> float:
        """Seconds until the clock runs out."""
        return 0.0 if self._signals.caught else max(self._deadline - time.monotonic(), 0.0)

    def part(self, share: float = 1.0, most: float = math.inf) -> "Clock":
        """Return a clock for that share of the time left, and at `most` so many seconds."""
        part = Clock(min(share * self.left, most))
        part._signals = self._signals
        return part

    def overtime(self) -> "Clock":
        """Return a clock for winding up, which runs a tenth longer. A signal stops it too."""
        longer = self.part()
        longer._deadline = self._deadline + 0.1 * (self._deadline - self._started) + 0.3
        return longer

    @contextmanager
    def catching_signals(self, *, hand_on: bool = True) -> Iterator[None]:
        """Make Ctrl-C, SIGTERM and SIGUSR1 run the clock out. A second Ctrl-C ends the work now.

        With `hand_on`, Ctrl-C and SIGTERM then take the course that the calling program set.
        """
        signals = self._signals
        if signals.catching or threading.current_thread() is not threading.main_thread():
            yield
            return
        pending: list[int] = []

        def catch(number: int, _frame: object) -> None:
            first = signals.caught.setdefault(number, time.monotonic())
            # A terminal and a launcher may both deliver the one keystroke.
            if number == signal.SIGINT and time.monotonic() > first + 1:
                pending.clear()
                raise KeyboardInterrupt
            if hand_on and number in (signal.SIGINT, signal.SIGTERM) and number not in pending:
                pending.append(number)

        before = {number: signal.signal(number, catch) for number in _catchable(hand_on)}
        signals.catching = True
        try:
            yield
        finally:
            signals.catching = False
            for number, handler in before.items():
                signal.signal(number, handler)
            for number in pending:
                signal.raise_signal(number)


def _catchable(hand_on: bool) -> list[int]:
    # A handler that was set outside Python reads as None, and could not be put back.
    left_alone = (None, signal.SIG_IGN) if hand_on else (None,)
    numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) not in left_alone]
    # Launchers pass this one on without a deadline. A program's own use of it comes first.
    if hasattr(signal, "SIGUSR1") and signal.getsignal(signal.SIGUSR1) == signal.SIG_DFL:
        numbers.append(signal.SIGUSR1)
    return list(numbers)
