"""`sppy-cash stability`: how far the plan and its value depend on the tree."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from textwrap import fill

from sppy_cash import ranks
from sppy_cash.analysis.stability import Stability, stability
from sppy_cash.analysis.variants import SOURCES
from sppy_cash.case.loading import load_case
from sppy_cash.cli import options
from sppy_cash.cli.screen import LiveLine, amount, say, say_table
from sppy_cash.report.stability import write_stability
from sppy_cash.words import counted, objective_title


def run(args: Namespace) -> None:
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
    options.deliver(args, result, write_stability, _show, f"\nSaved {args.out}")


def _show(result: Stability) -> None:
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
    if len(result.cross):
        _show_cross(result)


def _show_cross(result: Stability) -> None:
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
