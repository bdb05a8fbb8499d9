from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from sppy_cash.cli import options, solving
from sppy_cash.cli.screen import LiveLine, money, say, say_json, say_table

if TYPE_CHECKING:
    from sppy_cash.solvers.plan import Plan

SUMMARY = "Find what to order and borrow."
EXAMPLE = "sppy-cash solve paper --set cash.initial=10000 --out plan"


def add_options(parser: ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument(
        "--method",
        choices=["auto", "ph", "ef", "sddp"],
        default="auto",
        help="auto takes ph on several ranks, else the fastest for the size",
    )
    options.add_accuracy(parser)
    options.add_output(parser, "DIR", "write the result, the plan's tables and the log here")
    solving.add_method_options(parser)


def run(args: Namespace) -> None:
    from sppy_cash import ranks
    from sppy_cash.solvers.choice import choose
    from sppy_cash.solvers.solving import solve

    case, settings = options.read_case(args), solving.method_options(args)
    options.check_output(args, folder=True)
    method = choose(case, args.method, settings, ranks.current().size)
    with LiveLine() as live:
        plan = solve(
            case,
            method,
            gap=args.gap,
            time_limit=args.time_limit,
            options=settings,
            progress=lambda line: live.show(solving.progress_text(method, line)),
        )
    if args.out:
        plan.save(args.out)
    if args.json:
        say_json(plan.to_dict())
    else:
        _show(plan, args.method == "auto")


def _show(plan: "Plan", automatic: bool) -> None:
    from sppy_cash.solvers.choice import TITLES

    say(solving.heading(plan))
    chosen = " (chosen automatically)" * automatic
    say(f"Solved by {TITLES[plan.method]}{chosen} in {plan.seconds:.2f} s.")
    if plan.reason:
        say(f"Stopped short of the gap: {plan.reason}.")
    say()
    orders = zip(plan.case.products, plan.first_orders.values(), strict=True)
    say_table(
        ["Order now", "units", "cost"],
        [[p.name, f"{units:,.3f}", money(units * p.cost)] for p, units in orders],
    )
    say()
    rows = [["Upper bound", money(plan.upper_bound)], ["Gap", solving.gap_text(plan)]]
    if plan.ci95:
        rows.insert(0, ["95% interval", " to ".join(map(money, plan.ci95))])
    say_table(["Expected final cash", money(plan.expected_final_cash)], rows)
