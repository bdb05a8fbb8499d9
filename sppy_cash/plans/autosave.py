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
from sppy_cash.solvers.controls import Progress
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

    def __init__(
        self, problem: Problem, log: list[Progress], as_plan: Callable[[Solution], Plan]
    ) -> None:
        self._folder, self._log, self._as_plan = _folder.get(), log, as_plan
        self._whole = sum(problem.tree.widths) * len(problem.shop.price) <= _MOST_CELLS
        self._next, self._saved_gap = 0.0, math.inf
        if self._folder and ranks.current().first:
            import_module("pandas")  # After the signal, this alone would take half the time left.

    def offer(self, group: ranks.Ranks, best: Callable[[bool], Solution]) -> None:
        """Call it on all of `group`. `best` is told whether the whole tree's moves are wanted."""
        if self._folder and group.once(self._due):
            started = time.monotonic()
            solution = best(self._whole)
            if group.first:
                self.save(replace(solution, stopped="interrupted"))
            self._next, self._saved_gap = started + 20 * (time.monotonic() - started), self._gap()

    def _due(self) -> bool:
        """Drafts take a twentieth of the run, but the few that halve the gap do not wait."""
        return time.monotonic() >= self._next or self._gap() < self._saved_gap / 2

    def _gap(self) -> float:
        return (self._log[-1].gap if self._log else None) or math.inf

    def save(self, solution: Solution) -> None:
        """Call it on the first rank. A failure is left for the final save to report."""
        if self._folder and math.isfinite(solution.value) and math.isfinite(solution.bound):
            bound = solution.bound if solution.paths else max(solution.bound, solution.value)
            draft = replace(solution, bound=bound, moves=solution.moves if self._whole else None)
            with ranks.alone(), suppress(InputError):
                write_plan(self._as_plan(draft), self._folder, whole_order=None)
