"""`sppy-cash compare`: several methods on the same case."""

from argparse import Namespace
from functools import partial

from sppy_cash.cli import options, solving
from sppy_cash.cli.screen import LiveLine, money, say, say_table
from sppy_cash.plans.plan import Plan
from sppy_cash.plans.solving import compare
from sppy_cash.report.comparison import comparison_dict, write_comparison
from sppy_cash.solvers.registry import TITLES
from sppy_cash.words import count_text


def run(args: Namespace) -> None:
    case = options.read_case(args)
    options.check_output(args, folder=True)
    with LiveLine() as live, options.until_signal():
        plans = compare(
            case,
            [method.strip() for method in args.methods.split(",")],
            gap=args.gap,
            time_limit=args.time_limit,
            options=solving.method_options(args),
            progress=partial(solving.show_progress, live),
        )
    options.deliver(args, plans, write_comparison, _show, to_dict=comparison_dict)


def _show(by_method: dict[str, Plan]) -> None:
    plans = list(by_method.values())
    say(solving.heading(plans[0]))
    say()
    rows = [
        ["Expected final cash", *(money(plan.expected_final_cash) for plan in plans)],
        ["Upper bound", *(money(plan.upper_bound) for plan in plans)],
        ["Gap", *map(solving.gap_text, plans)],
        ["Plan from", *(plan.plan_from for plan in plans)],
        ["Bound from", *(plan.bound_from for plan in plans)],
        ["Status", *(plan.status for plan in plans)],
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
