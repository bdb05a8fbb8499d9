"""Time `sppy-cash fit` against pandas.read_csv on the same simulated sales file.

    python scripts/benchmarks/fit.py [LINES ...]

Each run is a process of its own, start-up included, under a cap on memory and time. Every line has
its own timestamp, which is the slowest case for the reader.
"""

import json
import resource
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from timing import measure

PRODUCTS = 4000
REPEATS = 3


def write_sales(path: Path, lines: int) -> int:
    """Two years of invoice lines. Returns their units."""
    import numpy as np
    import pandas as pd

    random = np.random.default_rng(0)
    popularity = 1 / np.arange(1, PRODUCTS + 1)
    product = random.choice(PRODUCTS, lines, p=popularity / popularity.sum())
    seconds = np.linspace(0, 728 * 86_400 - 1, lines).astype("m8[s]")
    quantity = random.geometric(0.2, lines) * random.choice([1, -1], lines, p=[0.98, 0.02])
    columns = {
        "InvoiceNo": 500_000 + np.arange(lines) // 5,
        "StockCode": np.array([f"{20_000 + n}A" for n in range(PRODUCTS)], object)[product],
        "Description": np.array([f"GIFT BOX NO {n}" for n in range(PRODUCTS)], object)[product],
        "Quantity": quantity,
        "InvoiceDate": np.datetime64("2022-01-03") + seconds,
        "UnitPrice": random.lognormal(1, 0.7, PRODUCTS).round(2)[product],
        "CustomerID": random.integers(12_000, 19_000, lines),
        "Country": "United Kingdom",
    }
    pd.DataFrame(columns).to_csv(path, index=False)
    return int(quantity.sum())


def run(*arguments):
    """Like `measure`, but in CPU seconds, which other work on the machine disturbs less."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    measured = measure(*arguments)
    return replace(measured, seconds=sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)


def main(sizes: list[int]) -> None:
    print("| Lines | File | `fit` | Memory | `read_csv` | Memory | Time ratio |")
    print("|--:|--:|--:|--:|--:|--:|--:|")
    for lines in sizes:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "sales.csv"
            # In a child, since a child's peak memory starts from its parent's.
            units = int(measure(__file__, "--write", str(path), str(lines)).out)
            ours = ("-m", "sppy_cash", "fit", str(path), "--json")
            peer = ("-c", f"import pandas; pandas.read_csv({str(path)!r})")
            runs = [(run(*ours), run(*peer)) for _ in range(REPEATS)]
            fit, read = map(min, zip(*runs, strict=True))
            if sum(p["units"] for p in json.loads(fit.out)["products"].values()) != units:
                sys.exit("fit's totals differ from what was written.")
            print(
                f"| {lines:,} | {path.stat().st_size / 2**20:.0f} MB | {fit.seconds:.1f} s | "
                f"{fit.megabytes:.0f} MB | {read.seconds:.1f} s | {read.megabytes:.0f} MB | "
                f"{fit.seconds / read.seconds:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--write"]:
        print(write_sales(Path(sys.argv[2]), int(sys.argv[3])))
    else:
        main([int(lines) for lines in sys.argv[1:]] or [100_000, 1_000_000])
