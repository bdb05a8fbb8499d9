"""Options that several commands share."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sppy_cash import ranks
from sppy_cash.clock import Clock
from sppy_cash.errors import InputError, unsaved
from sppy_cash.files import check_writable

if TYPE_CHECKING:
    from sppy_cash.case.schema import Case


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"{text!r} is not a whole number from 1")
    return int(text)


def _tree_size(text: str) -> int | str:
    return "all" if text.lower() == "all" else count(text)


def add_case(parser: ArgumentParser) -> None:
    parser.add_argument(
        "case",
        metavar="CASE",
        help="a case file, or a bundled case such as paper, gift-shop or tea-shop",
    )
    group = parser.add_argument_group("changes to the case")
    group.add_argument("--periods", type=count, metavar="T", help="repeat or cut the pattern")
    group.add_argument(
        "--scenarios", type=_tree_size, metavar="K|all", help="how many scenarios the tree keeps"
    )
    group.add_argument("--no-loan", action="store_true", help="plan without the loan")
    group.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="set any key, as in cash.initial=10000 (repeatable)",
    )


def add_accuracy(parser: ArgumentParser, gap: float = 1e-3) -> None:
    parser.add_argument(
        "--gap", type=float, default=gap, help="relative gap to stop at (default %(default)g)"
    )
    add_time_limit(parser)


def add_time_limit(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--time-limit", type=float, metavar="SECONDS", help="stop then, with the best plan so far"
    )


def until_signal() -> AbstractContextManager[None]:
    """Inside, a signal ends the work early, and the command goes on to show what it has."""
    return Clock().catching_signals(hand_on=False)


def add_output(parser: ArgumentParser, metavar: str, what: str, *, required: bool = False) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--out", type=Path, metavar=metavar, required=required, help=what)


def check_output(args: Namespace, *, folder: bool) -> None:
    if args.out is not None:
        ranks.current().once(lambda: check_writable(args.out, folder=folder))


def save_output(args: Namespace, write: Callable[[Path], object]) -> bool:
    """Write to `--out` if it is given, and say whether that was done.

    If it fails, the command goes on to show its result, and ends with the error.
    """
    if args.out is None:
        return False
    try:
        # The work is done, so a signal to stop has nothing to gain from cutting this short.
        with until_signal():
            ranks.current().once(lambda: write(args.out))
    except InputError as error:
        unsaved(error)
        return False
    return True


def read_changes(args: Namespace) -> dict[str, Any]:
    """The keys and values of `--set`."""
    from sppy_cash.case.loading import parse_value

    changes = {}
    for setting in args.set:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals or not key:
            raise InputError(f"--set {setting}: write KEY=VALUE, as in cash.initial=10000.")
        changes[key] = parse_value(key, text)
    return changes


def read_case(args: Namespace, more: Mapping[str, Any] | None = None) -> "Case":
    from sppy_cash.case.loading import load_case

    changes = {**read_changes(args), **(more or {})}
    return ranks.current().once(
        lambda: load_case(
            args.case,
            periods=args.periods,
            scenarios=args.scenarios,
            loan=not args.no_loan,
            changes=changes,
        )
    )
