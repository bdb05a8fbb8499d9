"""`sppy-cash compare`: several methods on one case, or on many."""

from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from sppy_cash import ranks
from sppy_cash.analysis.attempts import Attempt, by_case
from sppy_cash.analysis.race import Race
from sppy_cash.case.schema import Case
from sppy_cash.cli import options, solving
from sppy_cash.cli.screen import LiveLine, money, say, say_markdown, say_table, tell
from sppy_cash.clock import OUT_OF_TIME, Clock
from sppy_cash.errors import InputError, notices, unsaved
from sppy_cash.files import together
from sppy_cash.report.comparison import comparison_dict, remove_comparison, write_comparison
from sppy_cash.solvers.registry import TITLES
from sppy_cash.solvers.run import Progress
from sppy_cash.words import count_text, counted


def run(args: Namespace) -> None:
    cases, clock, attempts = _read_cases(args), Clock(), []
    options.check_output(args, folder=True)
    methods = [method.strip() for method in args.methods.split(",")]
    # The last solve is saved with the charts, so that a full disk leaves those two in step.
    pending: list[Attempt] = []

    @together(args.out)
    def save_solves(folder: Path) -> None:
        for attempt in pending:
            attempt.save(folder)
        remove_comparison(folder)

    def before_solve() -> None:
        # Not by `save_output`, which would keep a signal from reaching the race.
        try:
            if pending and args.out:
                ranks.current().once(partial(save_solves, args.out))
        except InputError as error:
            unsaved(error)
        pending.clear()

    @together(args.out)
    def write(attempts: Sequence[Attempt], folder: Path) -> None:
        save_solves(folder)
        write_comparison(attempts, args.gap, folder)

    with LiveLine() as live, clock.catching_signals(hand_on=False):
        race = Race(
            cases,
            methods,
            args.gap,
            args.time_limit,
            solving.method_options(args),
            args.out,
            clock,
            progress=partial(_show_progress, live, len(cases) > 1),
            failure=lambda reason: tell(f"Note: {reason}"),
        )
        for attempt in race.attempts(before_solve):
            attempts.append(attempt.slim())
            if attempt.resumed:
                notices.info(f"{attempt.case}, {attempt.method}: skipped, as it is already done.")
            else:
                pending.append(attempt)
            del attempt  # or its tables would count in the next solve's memory
    show = _show_case if len(cases) == 1 else _show_cases
    options.deliver(args, attempts, write, show, to_dict=comparison_dict)


def _read_cases(args: Namespace) -> dict[str, Case]:
    """Read every case, and label it by its file's name, or by its path if that name is taken."""
    sources, cases = list(dict.fromkeys(args.case)), {}
    taken = Counter(name for source in sources for name in {source, Path(source).stem})
    for source in sources:
        label = Path(source).stem if taken[Path(source).stem] == 1 else source
        case = options.read_case(Namespace(**vars(args) | {"case": source}))
        cases[label.encode(errors="backslashreplace").decode()] = case
    return cases


def _show_progress(live: LiveLine, named: bool, attempt: Attempt, line: Progress) -> None:
    name = f"{attempt.case}: {attempt.method}" if named else attempt.method
    solving.show_progress(live, name, line)


def _show_cases(attempts: Sequence[Attempt]) -> None:
    cases, setup = by_case(attempts), attempts[0].setup
    gap, limit = setup["options"]["gap"], setup["options"]["time_limit"]
    within = "" if limit is None else f", within {limit:g} s each"
    size = counted(setup["ranks"], "rank")
    say(f"{len(cases)} cases on {size}, to a gap of {100 * gap:g}%{within}")
    say()
    methods = dict.fromkeys(each.method for each in attempts)
    rows = ([label, *_best(own), *map(_cost, own)] for label, own in cases.items())
    say_markdown(["Case", "Scenarios", "Best value", "Best bound", *methods], rows)
    if any(each.peak_of == "process" for each in attempts):
        say("\nThis system cannot reset its peak memory, so each figure is the process's so far.")
    short: dict[tuple[str, str], list[str]] = {}
    for each in attempts:
        if each.result["reason"] not in ("", OUT_OF_TIME):
            short.setdefault((each.case, each.result["reason"]), []).append(each.method)
    if short:
        say()
    for (label, reason), names in short.items():
        say(f"{label}, {' and '.join(names)}: {reason.removesuffix('.')}.")


def _best(attempts: Sequence[Attempt]) -> list[str]:
    """Return a case's size, value and bound. A method that needs no tree may solve a larger one."""
    results = [each.result for each in attempts if each.has_plan]
    results = [each for each in results if each["gap_kind"] == "proven"] or results
    if not results:
        return ["-"] * 3
    size = min(each["scenarios"] for each in results)
    results = [each for each in results if each["scenarios"] == size]
    value, bound = max(x["objective"] for x in results), min(x["upper_bound"] for x in results)
    return [count_text(size), money(value), money(bound)]


def _cost(attempt: Attempt) -> str:
    result = attempt.result
    if not attempt.has_plan:
        return result["status"]
    short = "" if result["status"] == "optimal" else f"{100 * result['gap']:z.3g}% gap at "
    seconds, peak = result["seconds"], result["run"]["peak_mb"]
    return f"{short}{seconds:,.{2 if seconds < 10 else 1}f} s{f', {peak:,.0f} MB' if peak else ''}"


def _show_case(attempts: Sequence[Attempt]) -> None:
    plans = [each.plan for each in attempts if each.plan]
    say(solving.heading(plans[0]))
    say()
    rows = [
        ["Expected final cash", *(money(plan.expected_final_cash) for plan in plans)],
        ["Upper bound", *(money(plan.upper_bound) for plan in plans)],
        ["Gap", *map(solving.gap_text, plans)],
        ["Plan from", *(plan.plan_from for plan in plans)],
        ["Bound from", *(plan.bound_from for plan in plans)],
        ["Status", *(plan.status for plan in plans)],
        ["Iterations", *(f"{plan.iterations:,}" for plan in plans)],
        ["Seconds", *(f"{plan.seconds:.2f}" for plan in plans)],
    ]
    if plans[0].case.risk.weight:
        rows.insert(1, ["Objective", *(money(plan.objective) for plan in plans)])
    if len({plan.scenarios for plan in plans}) > 1:
        rows.insert(0, ["Scenarios", *(count_text(plan.scenarios) for plan in plans)])
    for name in plans[0].first_orders:
        rows.append([f"Order now: {name}", *(f"{plan.first_orders[name]:z,.3f}" for plan in plans)])
    for name in plans[0].first_decisions:
        amounts = (money(plan.first_decisions[name]) for plan in plans)
        rows.append([f"Now: {name.replace('_', ' ')}", *amounts])
    say_table(["", *(TITLES[plan.method].removeprefix("the ") for plan in plans)], rows)
    for plan in plans:
        if plan.reason:
            say(f"\n{plan.method} stopped short of the gap: {plan.reason}.")
