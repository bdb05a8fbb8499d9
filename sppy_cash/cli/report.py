"""`sppy-cash report`: one page for the person who decides."""

from argparse import Namespace

from sppy_cash.cli import options
from sppy_cash.cli.screen import LiveLine, money, say, say_json
from sppy_cash.report.briefing import brief
from sppy_cash.report.page import check_page, write_page


def run(args: Namespace) -> None:
    case = options.read_case(args)
    check_page(args.out)
    with LiveLine() as live:
        accuracy = args.gap, args.clock.left
        briefing = brief(case, args.paths, args.seed, *accuracy, args.sales, live.bar)
    saved = options.save_output(args, lambda path: write_page(briefing, path))
    result = briefing.simulation
    if args.json:
        say_json(result.to_dict() | {"page": str(args.out) if saved else None})
    else:
        say(
            f"Simulated final cash is {money(result.mean)}, and cash runs out on "
            f"{result.shortfall_probability:.1%} of {result.paths:,} paths."
        )
        if saved:
            say(f"Wrote {args.out}. Open it in a browser.")
