"""`sppy-cash export`: the extensive form as a file."""

from argparse import Namespace

from sppy_cash.cli import options
from sppy_cash.cli.screen import say, say_json, working
from sppy_cash.report.export import write_export


def run(args: Namespace) -> None:
    case = options.read_case(args)
    with working("building and writing the model"):
        variables, constraints = write_export(case, args.out, args.big_m)
    if args.json:
        say_json(
            {"format": 1, "file": str(args.out), "variables": variables, "constraints": constraints}
        )
    else:
        say(f"Wrote {args.out}: {variables:,} variables, {constraints:,} constraints.")
        if args.out.suffix.lower() == ".mps":
            say("It minimises minus the objective, so change the sign of its optimum.")
