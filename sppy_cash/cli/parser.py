"""The commands and their flags. It imports nothing heavy, so that `--help` is instant.

Each help text is also a row of the manual. `scripts/manual.py` copies it there.
"""

from argparse import Action, ArgumentParser, RawDescriptionHelpFormatter
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from sppy_cash import __version__, ranks
from sppy_cash.cli.flag_types import count, count_or_all
from sppy_cash.cli.history_flags import add_history_flags
from sppy_cash.cli.screen import say
from sppy_cash.errors import InputError
from sppy_cash.solvers.registry import METHODS, TITLES

AddFlags = Callable[[ArgumentParser], None]
# Each command's summary, example and flags. The module of its name has `run(args)`.
COMMANDS: dict[str, tuple[str, str, AddFlags]] = {}
_GAP, _TIGHT_GAP = 1e-3, 1e-6


class _Parser(ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(
            formatter_class=RawDescriptionHelpFormatter, allow_abbrev=False, **settings
        )

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")

    def print_help(self, file: Any = None) -> None:
        say(self.format_help().rstrip("\n"))


class _Version(Action):
    def __call__(self, parser: ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        say(
            f"sppy-cash {__version__} (HiGHS {version('highspy')}, "
            f"mpi-sppy {version('mpi-sppy')}, Pyomo {version('pyomo')}, {ranks.library()})"
        )
        parser.exit()


def build_parser() -> ArgumentParser:
    parser = _Parser(
        prog="sppy-cash",
        description="What a small shop should order and borrow to end with the most cash.",
        epilog="examples:\n" + "\n".join(f"  {example}" for _, example, _ in COMMANDS.values()),
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="name the solver and MPI")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (summary, example, add_flags) in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, description=summary, epilog=f"example:\n  {example}"
        )
        add_flags(command)
        command.set_defaults(command=name)
    return parser


def _command(summary: str, example: str) -> Callable[[AddFlags], object]:
    """Register the function `_NAME`, which adds flags, as the command NAME."""
    return lambda add: COMMANDS.setdefault(add.__name__[1:], (summary, example, add))


@_command(
    "Find what to order and borrow.", "sppy-cash solve paper --set cash.initial=10000 --out plan"
)
def _solve(parser: ArgumentParser) -> None:
    _add_case(parser)
    _add_fix(parser)
    parser.add_argument(
        "--method",
        choices=["auto", *METHODS],
        default="auto",
        help="choose the method (default auto, which picks one that suits the case)",
    )
    _add_accuracy(parser)
    parser.add_argument(
        "--no-rounding", action="store_true", help="skip the search for an order in whole units"
    )
    _add_output(parser, "DIR", "write the order and the plan here")
    _add_method_options(parser)


@_command(
    "Race methods against each other, on one case or on many.",
    "mpiexec -n 2 sppy-cash compare drifting-9",
)
def _compare(parser: ArgumentParser) -> None:
    _add_case(parser, nargs="+")
    parser.add_argument(
        "--methods", default="ph,ef", help=f"race any of {', '.join(TITLES)} (default %(default)s)"
    )
    _add_accuracy(parser)
    _add_output(parser, "DIR", "write the results here, and resume from them")
    _add_method_options(parser)


@_command(
    "Turn a sales history into a case file.",
    "sppy-cash fit sales.csv --top 10 --set cash.initial=8000 --out shop.toml",
)
def _fit(parser: ArgumentParser) -> None:
    _add_output(parser, "CASE.toml", "write the case to this file")
    parser.add_argument("--force", action="store_true", help="replace files that exist")
    parser.add_argument(
        "--update",
        type=Path,
        metavar="CASE.toml",
        help="bring this case up to date with new sales",
    )
    parser.add_argument(
        "--write-products",
        type=Path,
        metavar="TABLE.csv",
        help="write a table to fill in for --products",
    )
    add_history_flags(parser, "plan T periods (default 6, or more for long lead times)")


@_command(
    "Record an order as placed, or what became of it. With the case alone, list the open orders.",
    "sppy-cash place shop.toml plan/order-now.csv",
)
def _place(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("case", metavar="CASE", help="a case file")
    add("sheets", type=Path, nargs="*", metavar="SHEET", help="an order sheet, edited or not")
    add("--undo", action="store_true", help="take back the latest order")
    for flag, metavar, what in (
        ("--late", "NAME=DATE", "record that this product's or supplier's goods arrive later"),
        ("--short", "NAME=UNITS", "record that only this many units of a product come"),
        ("--cancel", "NAME", "record that this product's or supplier's goods will not come"),
        ("--borrow", "KIND=AMOUNT", "record a loan, credit_line, term_loan or cash_advance"),
    ):
        add(flag, action="append", default=[], metavar=metavar, help=what)
    add("--on", metavar="DATE", help="choose the order by the day on which it was placed")
    add("--json", action="store_true", help="print the result as one JSON object")


@_command(
    "Show the demand that a case expects.",
    "sppy-cash forecast shop.toml --set 'demand.forecast.promotions.Mug=[1,2]' --out forecast",
)
def _forecast(parser: ArgumentParser) -> None:
    _add_case(parser)
    _add_output(parser, "DIR", "write forecast.csv and forecast.png here")


@_command(
    "Replay the end of a sales history, planning on the past alone.",
    "sppy-cash backtest sales.csv --products costs.csv --out backtest",
)
def _backtest(parser: ArgumentParser) -> None:
    _add_output(parser, "DIR", "write the tables and the chart here")
    add_history_flags(parser, "replay the last T periods (default 6)")
    _add_time_limit(parser)


@_command(
    "Build the scenario tree, and show how well it matches the demand.",
    "sppy-cash tree paper-lognormal",
)
def _tree(parser: ArgumentParser) -> None:
    _add_case(parser)
    _add_output(parser, "FILE.json", "save the tree, with its nodes")


@_command(
    "See what a plan earns on fresh demand.", "sppy-cash simulate paper-lognormal --paths 5000"
)
def _simulate(parser: ArgumentParser) -> None:
    _add_case(parser)
    _add_paths(parser, "2000; for ef 100, for ph and benders 20")
    parser.add_argument(
        "--method",
        choices=["auto", *METHODS],
        default="auto",
        help="follow this method's policy, or solve again by it in every period",
    )
    parser.add_argument(
        "--policy", type=Path, metavar="DIR", help="follow a policy that solve --out saved"
    )
    _add_accuracy(parser)
    _add_output(parser, "DIR", "write the result and its tables here")


@_command(
    "Show what planning for uncertainty, knowing the future, and the loan are worth.",
    "sppy-cash value paper --scenarios all",
)
def _value(parser: ArgumentParser) -> None:
    _add_case(parser)
    _add_accuracy(parser, _TIGHT_GAP)
    _add_output(parser, "FILE.json", "save the result")


@_command(
    "Run `value` over a grid of settings.",
    "sppy-cash sweep paper cash.initial=10000,20000 demand.pattern=000011,110000 --out grid",
)
def _sweep(parser: ArgumentParser) -> None:
    _add_case(parser)
    parser.add_argument(
        "grid",
        nargs="+",
        metavar="KEY=V1,V2,...",
        help="try these values of a key. Several keys give every combination",
    )
    _add_accuracy(parser, _TIGHT_GAP)
    _add_output(
        parser, "DIR", "write sweep.csv and sweep.png here. A name ending in .csv renames both"
    )


@_command(
    "Show how the value depends on the tree's size, and how plans fare on other trees.",
    "sppy-cash stability paper --against paper-tree2 paper-tree3",
)
def _stability(parser: ArgumentParser) -> None:
    _add_case(parser)
    parser.add_argument(
        "--sizes",
        type=lambda text: [count(size.strip()) for size in text.split(",")],
        metavar="K1,K2,...",
        help="solve trees with these numbers of scenarios",
    )
    others = parser.add_mutually_exclusive_group()
    others.add_argument(
        "--trees",
        type=count,
        metavar="N",
        help="compare N trees, counting the case's own (default 3)",
    )
    others.add_argument(
        "--against",
        nargs="+",
        default=[],
        metavar="CASE",
        help="take the other trees from the demand of these cases",
    )
    _add_accuracy(parser, _TIGHT_GAP)
    _add_output(parser, "DIR", "write the result, its tables and a chart here")


@_command(
    "Write one page for the person who decides.", "sppy-cash report gift-shop --out plan.html"
)
def _report(parser: ArgumentParser) -> None:
    _add_case(parser)
    _add_fix(parser)
    _add_paths(parser, "2000")
    _add_accuracy(parser)
    parser.add_argument(
        "--sales",
        nargs="+",
        metavar="FILE",
        help="add a backtest on these sales. With --what-ifs, the default is the fitted sales",
    )
    parser.add_argument(
        "--what-ifs",
        action="store_true",
        help="add the slow parts: the worth of borrowing, the simple rules and the backtest",
    )
    _add_output(parser, "FILE.html", "write the page to this file", required=True)


@_command("Write the extensive form as MPS or LP.", "sppy-cash export paper --out paper.mps")
def _export(parser: ArgumentParser) -> None:
    _add_case(parser)
    parser.add_argument("--big-m", action="store_true", help="write the paper's MILP")
    _add_output(parser, "FILE", "write this file, which ends in .mps or .lp", required=True)


def _add_case(parser: ArgumentParser, nargs: str | None = None) -> None:
    parser.add_argument(
        "case",
        nargs=nargs,
        metavar="CASE",
        help="a case file, or the name of a bundled case such as paper",
    )
    group = parser.add_argument_group("changes to the case")
    group.add_argument("--periods", type=count, metavar="T", help="plan T periods")
    group.add_argument(
        "--scenarios",
        type=count_or_all,
        metavar="K|all",
        help="keep this many scenarios in the tree",
    )
    group.add_argument("--no-loan", action="store_true", help="plan without the loan")
    group.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="set any key, as in cash.initial=10000 (repeatable)",
    )


def _add_fix(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--fix",
        action="append",
        default=[],
        metavar="PRODUCT=UNITS",
        help="order this many today, and plan the rest around it (repeatable)",
    )


def _add_accuracy(parser: ArgumentParser, gap: float = _GAP) -> None:
    parser.add_argument(
        "--gap",
        type=float,
        default=gap,
        metavar="G",
        help=f"stop at this relative gap (default {_GAP:g}, or {_TIGHT_GAP:f} for value, sweep "
        "and stability)",
    )
    _add_time_limit(parser)


def _add_time_limit(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--time-limit",
        type=float,
        metavar="SECONDS",
        help="stop by then, with the best result so far",
    )


def _add_output(parser: ArgumentParser, metavar: str, what: str, *, required: bool = False) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")
    parser.add_argument("--out", type=Path, metavar=metavar, required=required, help=what)


def _add_paths(parser: ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--paths", type=count, metavar="N", help=f"simulate N paths of demand (default {default})"
    )
    parser.add_argument(
        "--seed", type=int, default=0, metavar="S", help="draw the paths from this seed (default 0)"
    )


def _add_method_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("options of one method")
    group.add_argument(
        "--depth",
        type=count,
        metavar="D",
        help="cut the tree into bundles after D periods (ph, benders)",
    )
    group.add_argument(
        "--rho", type=float, help="fix PH's penalty, with money counted in a period's revenue"
    )
    group.add_argument(
        "--checkpoint",
        type=Path,
        metavar="DIR",
        help="save progress here, and resume from it (ph, benders)",
    )
    group.add_argument(
        "--plain", action="store_true", help="stop PH where it stalls, without a fallback"
    )
    group.add_argument("--big-m", action="store_true", help="solve the paper's MILP (ef)")
