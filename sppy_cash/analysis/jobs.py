"""What the analyses of many solves share: a size limit, a clock, and dealing out the work."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from sppy_cash import ranks
from sppy_cash.case.schema import Case, check_case
from sppy_cash.clock import Clock
from sppy_cash.demand.branches import with_fewer_strata
from sppy_cash.demand.building import choose_method
from sppy_cash.errors import InputError
from sppy_cash.solvers.choice import choose
from sppy_cash.words import count_text

T = TypeVar("T")

# VSS and the loan's gain can be a thousandth of the value, so the gap must lie far below that.
TIGHT_GAP = 1e-6
MAX_SCENARIOS = 60_000


def _fits(case: Case) -> bool:
    try:
        choose(case, "ef")
    except InputError:
        return False
    return choose_method(case)[1] <= MAX_SCENARIOS


def valued(case: Case) -> Case:
    """Return the case to analyse, which may have fewer strata than the default."""
    check_case(case)
    return with_fewer_strata(case, _fits)


def check_size(case: Case) -> None:
    """Refuse a tree that the extensive form cannot take. No other method is tight enough."""
    if not _fits(case):
        scenarios = choose_method(case)[1]
        raise InputError(
            f"A tree of {count_text(scenarios)} scenarios over {case.periods} periods is too "
            "large to value exactly. Keep fewer, as in "
            f"--scenarios {max(min(500, scenarios // 4), 1)}, or use fewer periods."
        )


def finished(work: Callable[[Any], T], items: Sequence[Any], clock: Clock) -> Iterator[T]:
    """Do `work` on each item, shared among the ranks, until the clock of any rank runs out.

    What was under way by then is dropped, but for the first item, so that there is some result.
    All ranks get the same results, in order.
    """
    group = ranks.current()

    def attempt(item: Any) -> list[T]:
        result = [] if clock.expired else [work(item)]
        return [] if clock.expired and item is not items[0] else result

    cut_short = False
    for count, result in enumerate(group.spread(attempt, items), 1):
        yield from result
        cut_short |= not result
        if cut_short and count % group.size == 0:
            return


def why_stopped(clock: Clock) -> str:
    """Return the same reason to stop on every rank, though a signal may have reached only one."""
    return next(filter(None, ranks.current().share(clock.expired)), "")
