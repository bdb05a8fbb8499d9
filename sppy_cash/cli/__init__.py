"""The command line: it parses, calls and prints. A command's module is imported when it runs."""

import gc
import logging
import os
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module

from sppy_cash import ranks
from sppy_cash.cli.parser import COMMANDS as COMMANDS
from sppy_cash.cli.parser import build_parser
from sppy_cash.cli.screen import give_up, tell
from sppy_cash.clock import Clock
from sppy_cash.errors import SppyCashError, holding_unsaved, notices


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
            import_module(f"{__name__}.{args.command}").run(args)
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
    """Run `main` in a process that ends with it."""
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
