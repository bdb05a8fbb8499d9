"""Saving the best plan so far, for a launcher that kills a run without waiting for its end."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from sppy_cash import ranks
from sppy_cash.errors import InputError
from sppy_cash.model.problem import Problem
from sppy_cash.plans.plan import Plan, write_plan
from sppy_cash.solvers.solution import Solution

# In nodes times products. Larger tables take too much of the second that Open MPI allows.
_MOST_CELLS = 30_000

_folder: ContextVar[Path | None] = ContextVar("folder", default=None)


@contextmanager
def drafting(folder: Path | None) -> Iterator[None]:
    """A solve inside keeps its best plan in `folder`, if the launcher calls for that."""
    token = _folder.set(folder if ranks.kills_stragglers() else None)
    try:
        yield
    finally:
        _folder.reset(token)


class Drafts:
    """Does nothing outside `drafting`."""

    def __init__(self, problem: Problem, as_plan: Callable[[Solution], Plan]) -> None:
        self._folder, self._as_plan = _folder.get(), as_plan
        self._whole = sum(problem.tree.widths) * len(problem.shop.price) <= _MOST_CELLS
        self._due = 0.0
        if self._folder and ranks.current().first:
            import_module("pandas")  # After the signal, this alone would take half the time left.

    def offer(self, group: ranks.Ranks, best: Callable[[bool], Solution]) -> None:
        """Call it on all of `group`. `best` is told whether the whole tree's moves are wanted."""
        if self._folder and group.once(lambda: time.monotonic() >= self._due):
            started = time.monotonic()
            solution = best(self._whole)
            if group.first:
                self.save(replace(solution, stopped="interrupted"))
            # Drafts take at most a twentieth of the run.
            self._due = started + 20 * (time.monotonic() - started)

    def save(self, solution: Solution) -> None:
        """Call it on the first rank. A failure is left for the final save to report."""
        if self._folder and math.isfinite(solution.value) and math.isfinite(solution.bound):
            bound = solution.bound if solution.paths else max(solution.bound, solution.value)
            draft = replace(solution, bound=bound, moves=solution.moves if self._whole else None)
            with ranks.alone(), suppress(InputError):
                write_plan(self._as_plan(draft), self._folder, whole_order=None)
