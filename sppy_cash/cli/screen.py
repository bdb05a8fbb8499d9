"""Results to standard output and progress to standard error, from the first rank alone."""

import os
import re
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, TextIO

from sppy_cash import ranks
from sppy_cash.errors import DiskError, unsaved
from sppy_cash.results import json_text

if TYPE_CHECKING:
    from sppy_cash.case.schema import Product

_MANY_STEPS = 100


def say(text: str = "") -> None:
    if ranks.current().first:
        encoding = sys.stdout.encoding or "utf-8"
        try:
            print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
        except BrokenPipeError:
            raise
        except OSError as error:
            give_up(sys.stdout)
            problem = f"standard output: cannot be written ({error.strerror})."
            unsaved(DiskError(f"{problem} Make room, or use another disk."))


def tell(text: str, end: str = "\n") -> None:
    """Print to standard error. A log that takes no more is no reason to stop the work."""
    with suppress(OSError):
        print(text, end=end, file=sys.stderr, flush=True)


def give_up(stream: TextIO) -> None:
    """Drop what a stream still holds, or Python would fail on it again at exit."""
    with suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def say_json(result: Mapping[str, Any]) -> None:
    say(json_text(result, ascii=True))


def say_table(header: Sequence[str], rows: Iterable[Sequence[str]], *, left: int = 1) -> None:
    """Print aligned columns, the first `left` of them flush left. No cell is read as markup."""
    for cells in _aligned([header, *rows], left):
        say(("  " + "   ".join(cells)).rstrip())


def say_markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a table that can be pasted into a Markdown page."""
    lines = [
        [re.sub(r"[\\|*_<\[`]", r"\\\g<0>", cell) for cell in line] for line in (header, *rows)
    ]
    titles, *body = _aligned(lines, 1)
    rule = ["-" * (len(title) - 1) + (":" if i else "-") for i, title in enumerate(titles)]
    for cells in (titles, rule, *body):
        say(f"| {' | '.join(cells)} |")


def _aligned(lines: Sequence[Sequence[str]], left: int) -> Iterator[list[str]]:
    from rich.cells import cell_len

    widths = [max(cell_len(line[i]) for line in lines) for i in range(len(lines[0]))]
    for line in lines:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)]
        yield [cell + gaps[i] if i < left else gaps[i] + cell for i, cell in enumerate(line)]


def say_columns(columns: Mapping[str, Iterable[str]], *, left: int = 1) -> None:
    """Print a table that is given as the cells of each column, by its title."""
    say_table(list(columns), zip(*columns.values(), strict=True), left=left)


def money(amount: float) -> str:
    return f"{amount:z,.2f}"


def product_title(product: "Product") -> str:
    return f"{product.name}  {(product.label or '')[:40]}".rstrip()


def cash_and_stock(total: float, stock: float | None) -> list[list[str]]:
    """Return the rows that split the final cash of a shop that goes on."""
    if stock is None:
        return [["  the stock at the end included", ""]]
    return [
        ["  cash, with payouts due and less debts", money(total - stock)],
        ["  stock, with goods on their way", money(stock)],
    ]


def amount(figure: float | None) -> str:
    """Format money, or a dash for None and NaN."""
    return "-" if figure is None or figure != figure else money(figure)


class LiveLine:
    """One line of progress: rewritten on a terminal, and repeated at a calm pace in a log."""

    def __init__(self) -> None:
        self._speaks = ranks.current().first
        self._terminal = sys.stderr.isatty()
        self._due = 0.0
        self._held = ""

    def __enter__(self) -> "LiveLine":
        return self

    def show(self, text: str) -> None:
        self._held = text
        if time.monotonic() >= self._due:
            self._flush()

    def bar(self, what: str, done: int, total: int) -> None:
        self.show(f"{what} {_bar(done / max(total, 1))} {done}/{total}")

    def _flush(self) -> None:
        if self._speaks and self._held:
            # The cursor is left at the start, so that a notice overwrites the line.
            line = f"\x1b[K{self._held}\r" if self._terminal else f"{self._held}\n"
            tell(line, end="")
        self._held = ""
        self._due = time.monotonic() + (0.1 if self._terminal else 2.0)

    def __exit__(self, *_: object) -> None:
        self._flush()
        if self._speaks and self._terminal:
            tell("\x1b[K", end="")


@contextmanager
def working(what: str) -> Iterator[None]:
    """Count the seconds of work that has no steps to count, once it has taken a few."""
    with _ticking(2, lambda seconds: f"{what}, {seconds:.0f} s"):
        yield


class Stages:
    """How far some stages of work have come. Each has a share by its expected seconds."""

    def __init__(self, seconds: Mapping[str, float]) -> None:
        self._seconds = seconds
        # The stage, its steps done, their number, and when the last was reported.
        self._step = next(iter(seconds)), 0, 1, time.monotonic()
        self._shown = 0.0

    def advance(self, stage: str, done: int, total: int) -> None:
        self._step = stage, done, max(total, 1), time.monotonic()

    def line(self, seconds: float) -> str:
        """Draw the bar. A solve may report nothing until it ends, so between two reports the bar
        creeps on ever more slowly. It never leaves the stage, and never goes back."""
        stage, done, total, since = self._step
        names, own = list(self._seconds), self._seconds[stage]
        before = sum(self._seconds[name] for name in names[: names.index(stage)])
        # Of a few steps each is reported, but of many, any number may come at once.
        ahead = own * min(1 if total < _MANY_STEPS else total, total - done) / total
        waited = time.monotonic() - since
        reached = before + own * done / total + ahead * waited / (ahead + waited + 1e-9)
        self._shown = max(self._shown, min(reached / sum(self._seconds.values()), 0.99))
        return f"{stage:<8} {_bar(self._shown)} {self._shown:.0%}, {seconds:.0f} s"


@contextmanager
def staged_bar(seconds: Mapping[str, float]) -> Iterator[Callable[[str, int, int], None]]:
    """Show one bar for all the stages, and yield the function that their steps are reported to."""
    stages = Stages(seconds)
    with _ticking(0.25, stages.line):
        yield stages.advance


def _bar(share: float) -> str:
    return f"[{'#' * int(24 * share + 1e-9):.<24}]"


@contextmanager
def _ticking(every: float, text: Callable[[float], str]) -> Iterator[None]:
    """Show the `text` for the seconds so far, from a thread of its own."""
    done, began = threading.Event(), time.monotonic()

    def tick() -> None:
        while not done.wait(every):
            live.show(text(time.monotonic() - began))

    with LiveLine() as live:
        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield
        finally:
            done.set()
            ticker.join()
