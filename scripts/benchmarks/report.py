"""Time and size of the page, its backtest included, beside one solve: docs/report.md.

python scripts/benchmarks/report.py SALES [PRODUCTS ...]
"""

import os
import sys
import tempfile
from pathlib import Path

from timing import hardware, header, measure, row


def command(*arguments):
    """The run, and its CPU seconds, which other work on the machine disturbs least."""
    before = sum(os.times()[2:4])
    run = measure("-m", "sppy_cash", *arguments)
    return run, sum(os.times()[2:4]) - before


def main(folder, sales, *sizes):
    case, page = folder / "shop.toml", folder / "plan.html"
    print(hardware())
    header("Products", "`solve`, CPU s", "`report`, CPU s", "Memory, MB", "Page, MB")
    for size in sizes or (20, 1000):
        command("fit", sales, "--top", size, "--out", case, "--force")
        solving = command("solve", case)[1]
        run, seconds = command("report", case, "--out", page)
        megabytes = f"{run.megabytes:,.0f}", f"{page.stat().st_size / 1e6:.2f}"
        row(size, f"{solving:.1f}", f"{seconds:.1f}", *megabytes)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), *sys.argv[1:])
