"""What the shared options do: read the case, and save and print a result."""

import re
from argparse import Namespace
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from operator import methodcaller
from pathlib import Path
from typing import Any, TypeVar

from sppy_cash import ranks
from sppy_cash.case.keys import field_of, split_setting
from sppy_cash.case.loading import load_case, parse_value
from sppy_cash.case.schema import Case
from sppy_cash.cli.screen import say, say_json
from sppy_cash.clock import Clock
from sppy_cash.errors import InputError, unsaved
from sppy_cash.files import check_writable

T = TypeVar("T")


def until_signal() -> AbstractContextManager[None]:
    """Let a signal end the block's work early, so that the command shows what it has."""
    return Clock().catching_signals(hand_on=False)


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


def deliver(
    args: Namespace,
    result: T,
    write: Callable[[T, Path], object],
    show: Callable[[T], None],
    if_saved: str = "",
    to_dict: Callable[[T], Mapping[str, Any]] = methodcaller("to_dict"),
) -> None:
    """Save a result to any `--out`. Then print it as JSON, or show it and say `if_saved`."""
    saved = save_output(args, lambda path: write(result, path))
    if args.json:
        say_json(to_dict(result))
        return
    show(result)
    if saved and if_saved:
        say(if_saved)


def read_changes(args: Namespace) -> dict[str, Any]:
    """Return the keys and values of `--set`."""
    changes = {}
    for setting in args.set:
        key, text = split_setting(setting) or ("", "")
        if not key:
            raise InputError(f"--set {setting}: write KEY=VALUE, as in cash.initial=10000.")
        changes[key] = parse_value(key, text)
        if field_of(key) == "closed" and not isinstance(changes[key], list):
            # A shell takes the quotes off a range of dates, and then it is no TOML.
            changes[key] = re.findall(r"[^][,;\s\"']+", text)
        elif key == "cash.one_off" and isinstance(changes[key], dict):
            changes[key] = [changes[key]]
    return changes


def read_case(args: Namespace, more: Mapping[str, Any] | None = None) -> Case:
    changes = {**read_changes(args), **(more or {})}
    return ranks.current().lead(
        lambda: load_case(
            args.case,
            periods=args.periods,
            scenarios=args.scenarios,
            loan=not args.no_loan,
            changes=changes,
        )
    )
