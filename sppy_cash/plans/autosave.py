"""Saving the best plan so far, for a launcher that kills a run without waiting for its end."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from sppy_cash import ranks
from sppy_cash.clock import INTERRUPTED
from sppy_cash.errors import InputError
from sppy_cash.model.problem import Problem
from sppy_cash.plans.plan import Plan, write_plan
from sppy_cash.solvers.run import Run
from sppy_cash.solvers.solution import Solution

# In nodes times products. Larger tables would take too long to be written after the signal.
_MOST_CELLS = 30_000


class Autosave:
    """Saves a run's best plan. It does nothing without a folder, or if the launcher waits."""

    def __init__(
        self, problem: Problem, folder: Path | None, as_plan: Callable[[Solution], Plan]
    ) -> None:
        self._folder, self._as_plan = folder if ranks.kills_stragglers() else None, as_plan
        self._tables = problem.cells <= _MOST_CELLS
        self._next, self._saved_gap, self._writes = 0.0, math.inf, ranks.current().first
        if self._folder and self._writes:
            import_module("pandas")  # After the signal, this alone could take all the time left.

    def __call__(self, run: Run) -> None:
        """Save for a twentieth of the run's time, and at once if a plan halves the gap."""
        started = time.monotonic()
        due = started >= self._next or run.gap < self._saved_gap / 2
        if self._folder and run.group.once(lambda: due):
            self.save(replace(run.solution(self._tables), stopped=INTERRUPTED))
            self._next, self._saved_gap = started + 20 * (time.monotonic() - started), run.gap

    def save(self, solution: Solution) -> None:
        """Write the solution as a plan. A failure is left for the final save to report."""
        if self._folder and self._writes:
            with ranks.alone(), suppress(InputError):
                plan = self._as_plan(solution if self._tables else replace(solution, moves=None))
                write_plan(plan, self._folder, whole_order=None)
