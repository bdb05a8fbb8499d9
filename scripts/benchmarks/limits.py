"""Time and memory at ten times the usual size, and how soon more is refused: docs/limits.md.

python scripts/benchmarks/limits.py
"""

import json
import tempfile
from pathlib import Path

from timing import hardware, header, measure, row
from wide_shop import write_wide_shop


def main(folder):
    wide = {n: write_wide_shop(folder / f"{n}-products.toml", n, 6) for n in (200, 1000)}
    with (folder / "17-MB.toml").open("wb") as file:
        file.truncate(17 * 2**20)
    work = [
        (0, wide[200], "--scenarios", 140),
        (0, wide[1000], "--periods", 3),
        (0, "paper", "--periods", 520, "--scenarios", "all", "--gap", 0.01),
        (0, "paper", "--periods", 12, "--scenarios", 5000),
        (0, "paper", "--periods", 13, "--scenarios", "all", "--method", "ph"),
        (2, folder / "17-MB.toml"),
        (2, "paper", "--periods", 521),
        (2, "paper", "--periods", 12, "--scenarios", "all", "--method", "ef"),
        (2, "paper", "--periods", 520, "--scenarios", "all", "--method", "ph"),
        (2, "paper", "--periods", 26, "--scenarios", 10**7),
    ]
    print(hardware())
    header("`sppy-cash solve`", "Outcome", "Seconds", "MB")
    for status, *options in work:
        command = ("-m", "sppy_cash", "solve", *options, "--time-limit", 120, "--json")
        run = measure(*command, seconds=300, status=status)
        outcome = "refused"
        if status == 0:
            result = json.loads(run.out)
            outcome = f"{result['method']}, {result['status']}, gap {result['gap']:.2%}"
        shown = " ".join(o.name if isinstance(o, Path) else str(o) for o in options)
        row(f"`{shown}`", outcome, f"{run.seconds:.1f}", f"{run.megabytes:,.0f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
