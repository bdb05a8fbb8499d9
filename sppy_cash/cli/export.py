from argparse import ArgumentParser, Namespace

from sppy_cash.cli import options
from sppy_cash.cli.screen import say, say_json, working

SUMMARY = "Write the extensive form as MPS or LP."
EXAMPLE = "sppy-cash export paper --out paper.mps"


def add_options(parser: ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument("--big-m", action="store_true", help="write the paper's MILP")
    options.add_output(parser, "FILE", "ending in .mps or .lp", required=True)


def run(args: Namespace) -> None:
    from sppy_cash.report.export import write_export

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
