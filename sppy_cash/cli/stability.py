"""`sppy-cash stability`: how far the plan and its value depend on the tree."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from functools import partial
from textwrap import fill
from typing import TYPE_CHECKING

from sppy_cash import ranks
from sppy_cash.cli import options
from sppy_cash.cli.screen import LiveLine, say, say_json, say_table
from sppy_cash.cli.value import add_tight_accuracy, amount
from sppy_cash.words import counted, objective_title

if TYPE_CHECKING:
    from sppy_cash.analysis.stability import Stability

SUMMARY = "Show how the value depends on the tree's size, and how plans fare on other trees."
EXAMPLE = "sppy-cash stability paper --against paper-tree2 paper-tree3"


def add_options(parser: ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument(
        "--sizes",
        type=lambda text: [options.count(size.strip()) for size in text.split(",")],
        metavar="K1,K2,...",
        help="numbers of scenarios to solve (default: round numbers near the case's own)",
    )
    others = parser.add_mutually_exclusive_group()
    others.add_argument(
        "--trees", type=options.count, metavar="N", help="how many, with the case's own (default 3)"
    )
    others.add_argument(
        "--against",
        nargs="+",
        default=[],
        metavar="CASE",
        help="take the other trees from the demand of these cases",
    )
    add_tight_accuracy(parser)
    options.add_output(parser, "DIR", "write the result, its tables and a chart here")


def run(args: Namespace) -> None:
    from sppy_cash.analysis.stability import stability
    from sppy_cash.case.loading import load_case
    from sppy_cash.report.stability import write_stability

    case = options.read_case(args)
    against = ranks.current().once(lambda: [load_case(source) for source in args.against])
    options.check_output(args, folder=True)
    with LiveLine() as live, options.until_signal():
        result = stability(
            case,
            sizes=args.sizes,
            trees=args.trees or 3,
            against=against,
            gap=args.gap,
            time_limit=args.clock.left,
            progress=partial(live.bar, "trees"),
        )
    saved = options.save_output(args, partial(write_stability, result))
    if args.json:
        say_json(result.to_dict())
        return
    _show_sizes(result)
    if len(result.cross):
        _show_cross(result)
    if saved:
        say(f"\nSaved {args.out}")


def _show_sizes(result: "Stability") -> None:
    from sppy_cash.analysis.variants import SOURCES

    say(f"{result.case.name}: {counted(result.case.periods, 'period')}")
    _explain(f"Tree 1 is the case's own. {SOURCES[result.source]}")
    say(f"\n{objective_title(result.case.risk.weight)}, each tree solved on its own")
    table = result.by_size
    texts = [
        amount(row.value) if row.status == "optimal" else f"{row.status} {amount(row.value)}"
        for row in table.itertuples()
    ]
    grid = table.assign(text=texts).pivot(index="scenarios", columns="tree", values="text")
    rows = [
        [f"{size:,}", *(text.removesuffix(" -") for text in row)]
        for size, row in grid.fillna("-").iterrows()
    ]
    say_table(["Scenarios", *(f"tree {tree}" for tree in grid.columns)], rows)


def _show_cross(result: "Stability") -> None:
    def matrix(column: str, text: Callable[[float], str]) -> None:
        grid = result.cross.pivot(index="plan", columns="tree", values=column)
        rows = [[f"plan of tree {plan}", *map(text, row)] for plan, row in grid.iterrows()]
        say_table(["", *(f"on tree {tree}" for tree in grid.columns)], rows)

    _explain(
        f"Each plan on each tree's demand, at {counted(result.scenarios, 'scenario')}. The shop "
        "orders up to the plan's stock, sees demand, and goes on along the plan's nearest branch."
    )
    matrix("value", amount)
    if result.cross["shortfall_probability"].any():
        _explain("The chance of running out of cash on the way, for which nothing is charged above")
        matrix("shortfall_probability", "{:.2%}".format)
    _explain("With only the first order kept, and the rest solved anew")
    matrix("first_order_value", amount)
    if result.cross["first_order_value"].isna().any():
        say("  A dash: no solvent plan was found after that first order.")
    if result.in_sample_spread is not None:
        say(f"\nIn sample, the trees' values lie within {result.in_sample_spread:z.2%}.")
    if result.out_of_sample_loss is not None:
        say(f"Out of sample, a plan loses at most {result.out_of_sample_loss:z.2%}.")


def _explain(text: str) -> None:
    say("\n" + fill(text, 88, break_on_hyphens=False))
