"""Several methods on one case or on many, each under the same conditions.

No method pays for another: the tree is built beforehand, and each method first solves a tiny case,
which imports what it needs. On Linux the peak memory is reset before each solve.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path

from sppy_cash import ranks
from sppy_cash.analysis.attempts import Attempt
from sppy_cash.case.loading import load_case
from sppy_cash.case.messages import suggestion
from sppy_cash.case.schema import Case
from sppy_cash.clock import INTERRUPTED, Clock
from sppy_cash.errors import InputError, SppyCashError, hushed
from sppy_cash.plans.memory import reset_peak
from sppy_cash.plans.provenance import run_setup
from sppy_cash.plans.solving import problem_for, solve_case
from sppy_cash.solvers.choice import TooLarge, choose, listable, unread
from sppy_cash.solvers.options import MethodOptions, check_gap
from sppy_cash.solvers.registry import METHODS
from sppy_cash.solvers.run import Progress

_NOT_STARTED = {"status": "not started", "reason": INTERRUPTED}


@dataclass
class Race:
    """Call its methods on every rank.

    With one case, an error ends the race. With several, it is the result of that attempt.
    """

    cases: Mapping[str, Case]  # by label
    methods: Sequence[str]
    gap: float
    time_limit: float | None
    options: MethodOptions
    folder: Path | None  # that an earlier call may have saved attempts in
    clock: Clock  # which has no limit, and only stands for signals
    progress: Callable[[Attempt, Progress], object]
    failure: Callable[[str], object]  # is told of an error that one attempt ended in, on one rank

    def __post_init__(self) -> None:
        check_gap(self.gap)
        self._single, self._warm = len(self.cases) == 1, False
        for name in self.methods:
            if name != "auto" and name not in METHODS:
                known = [*METHODS, "auto"]
                raise InputError(f"method: {name!r} is unknown. {suggestion(name, known)}")
        if self._single:
            ((label, case),) = self.cases.items()
            self.cases = {label: (case := listable(case, self.methods))}
            self.methods = [self._resolved(case, name) for name in self.methods]
        self.methods = list(dict.fromkeys(self.methods))
        if "auto" not in self.methods and (
            option := unread(self.options, [METHODS[name] for name in self.methods])
        ):
            raise InputError(
                f"{option}: is no option of {' or '.join(self.methods)}. Leave it out."
            )

    def attempts(self, before_solve: Callable[[], object]) -> Iterator[Attempt]:
        """Yield each case's attempts, solved now or read from the folder."""
        group, first = ranks.current(), True
        for label, case in self.cases.items():
            with suppress(InputError):  # Each method will say it again.
                case = listable(case, self.methods)
            for method in self.methods:
                setup = run_setup(case, method, self.gap, self.time_limit, self._own(method))
                attempt = Attempt(label, method, setup, _NOT_STARTED)
                if self.folder:
                    earlier = partial(attempt.earlier, self.folder, with_plan=self._single)
                    attempt = group.once(earlier) or attempt
                # After a signal the first solve still gives its plan of last resort.
                if not attempt.resumed and (first or not any(group.share(self.clock.expired))):
                    before_solve()
                    attempt = self._tried(attempt, case)
                first = False
                if attempt.plan or not self._single:
                    yield attempt

    def _resolved(self, case: Case, name: str) -> str:
        try:
            return choose(case, name, self.options).name
        except TooLarge:
            # This refuses it too, unless it finds the shop insolvent, which matters more.
            solve_case(case, name, self.gap, self._limit())
            raise

    def _own(self, method: str) -> MethodOptions:
        """Return the options that the method reads, so that another's do not make it rerun."""
        if method == "auto":
            return self.options
        others = (
            each for each in fields(MethodOptions) if each.name not in METHODS[method].options
        )
        return replace(self.options, **{f.name: getattr(MethodOptions(), f.name) for f in others})

    def _limit(self) -> Clock:
        return (
            self.clock.part() if self.time_limit is None else self.clock.part(most=self.time_limit)
        )

    def _tried(self, attempt: Attempt, case: Case) -> Attempt:
        try:
            return self._solved(attempt, case)
        except Exception as error:
            if self._single:
                raise
            failed = attempt.with_error(error)
            reason = f"{attempt.case}, {attempt.method}: {failed.result['reason']}"
            # If only some ranks failed, the others wait for them in the solve, so all must end.
            ranks.end_all(partial(self.failure, reason), 1)
            return failed

    def _solved(self, attempt: Attempt, case: Case) -> Attempt:
        options = self._own(attempt.method)
        if options.checkpoint and not self._single:
            own = f"{attempt.setup['fingerprint'][:16]}-{attempt.method}"
            options = replace(options, checkpoint=Path(options.checkpoint, own))
        self._warm_up()
        # Trees are cached, so the first method's limit would pay for the tree of all.
        with suppress(InputError):
            problem_for(case, choose(case, attempt.method, options).name, self._limit().part(0.5))
        peak_of = "solve" if all(ranks.current().share(reset_peak())) else "process"
        watch, tables = partial(self.progress, attempt), self._single and self.folder is not None
        plan = solve_case(case, attempt.method, self.gap, self._limit(), options, watch, tables)
        kept = plan if self._single else None
        return replace(attempt.with_plan(plan), peak_of=peak_of, plan=kept)

    def _warm_up(self) -> None:
        """Let each method solve a tiny case, so that none pays for the imports of all."""
        if not self._warm:
            self._warm, tiny = True, load_case("paper", periods=2)
            for method in self.methods:
                with hushed(), suppress(SppyCashError):
                    solve_case(tiny, method, 0.1, self.clock.part(), tables=False)
