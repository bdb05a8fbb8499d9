"""The command line: it parses, calls and prints. Heavy imports wait until a command runs."""

import argparse
import gc
import logging
import os
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from sppy_cash import __version__, ranks
from sppy_cash.cli.screen import give_up, say, tell
from sppy_cash.clock import Clock
from sppy_cash.errors import InputError, SppyCashError, holding_unsaved, notices

# Each names a module here with SUMMARY, EXAMPLE, add_options(parser) and run(args).
COMMANDS = (
    "solve",
    "compare",
    "fit",
    "forecast",
    "backtest",
    "tree",
    "simulate",
    "value",
    "sweep",
    "stability",
    "report",
    "export",
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")

    def print_help(self, file: Any = None) -> None:
        say(self.format_help().rstrip("\n"))


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        say(
            f"sppy-cash {__version__} (HiGHS {version('highspy')}, "
            f"mpi-sppy {version('mpi-sppy')}, Pyomo {version('pyomo')}, {ranks.library()})"
        )
        parser.exit()


class _Notices(logging.Handler):
    """Shows each notice once, on the first rank."""

    def __init__(self) -> None:
        super().__init__()
        self._shown: set[str] = set()
        self._speaks = ranks.current().first

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if self._speaks and text not in self._shown:
            self._shown.add(text)
            tell(f"Note: {text}")


def build_parser() -> argparse.ArgumentParser:
    modules = {name: import_module(f"{__name__}.{name}") for name in COMMANDS}
    parser = _Parser(
        prog="sppy-cash",
        description="What a small shop should order and borrow to end with the most cash.",
        epilog="examples:\n" + "\n".join(f"  {module.EXAMPLE}" for module in modules.values()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="name the solver and MPI")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in modules.items():
        command = commands.add_parser(
            name,
            help=module.SUMMARY,
            description=module.SUMMARY,
            epilog=f"example:\n  {module.EXAMPLE}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        module.add_options(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    # Ranks are the unit of parallel work; BLAS threads would fight them for the cores.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    handler = None
    try:
        args = build_parser().parse_args(argv)
        # The limit counts from here, so the command's heavy imports are within it.
        args.clock = Clock(getattr(args, "time_limit", None))
        handler = _Notices()
        notices.addHandler(handler)
        notices.setLevel(logging.INFO)
        notices.propagate = False
        with holding_unsaved() as failures:
            args.run(args)
        for failure in ranks.current().once(lambda: failures):
            raise failure
    except SppyCashError as error:
        return _fail(str(error), error.exit_status)
    except KeyboardInterrupt:
        return _fail("interrupted.", 1)
    except MemoryError:
        return _fail("out of memory. Lower --scenarios or --periods, or use --method sddp.", 1)
    except BrokenPipeError:
        give_up(sys.stdout)
        return 1
    except Exception as error:
        if os.environ.get("SPPY_CASH_DEBUG"):
            return _fail(traceback.format_exc(), 1)
        return _fail(f"unexpected {error!r}. Set SPPY_CASH_DEBUG=1 to see where.", 1)
    finally:
        if handler:
            notices.removeHandler(handler)
            notices.setLevel(logging.NOTSET)
            notices.propagate = True
    return 0


def launch() -> int:
    """`main`, for a process that ends with it."""
    # Imports make many objects and little garbage, and at exit nothing needs collecting.
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()
    try:
        sys.stderr.flush()
    except OSError:
        give_up(sys.stderr)
    return status


def _fail(message: str, status: int) -> int:
    ranks.end_all(lambda: tell(f"sppy-cash: {message}"), status)
    return status
