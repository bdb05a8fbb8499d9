"""Each command and method on a case that is too large for its time limit, as a whole process.

    python scripts/checks/time_limits.py [SECONDS [WORD]]    # only the rows that hold WORD

A limit counts as kept if the command gives a result within 20% plus 2 s of it.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import tomlkit

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))

from drifting import write_drifting
from real_sales import as_rows, gift_shop
from timing import hardware, header, measure, row

PACKS = "--set products.*.pack=5"
LOTS = "--set products.*.pack=10 --set products.*.min_order=100"
COMMANDS = [
    "solve long.toml",
    "solve wide.toml",
    "solve widest.toml",
    "solve drifting.toml --method ef",
    "solve drifting.toml --method benders --gap 0",
    "solve drifting.toml --method ph --plain",
    f"solve paper --periods 8 --scenarios all {PACKS} --method ef",
    f"solve paper --periods 8 --scenarios all {LOTS} --method ph",
    "solve paper --periods 9 --scenarios all --big-m",
    "solve paper --periods 12 --scenarios 1500 --method ph --depth 12",
    f"solve markov --periods 26 {LOTS}",
    f"solve markov --periods 52 {PACKS} --method sddp",
    "solve markov --periods 104 --method sddp",
    "simulate long.toml",
    "simulate wide.toml",
    "simulate markov --periods 52",
    "simulate paper --periods 26 --method ph",
    f"simulate markov --periods 12 {LOTS}",
    "value paper --periods 9 --scenarios all",
    "sweep paper cash.initial=10000,15000,20000,25000,30000,35000 --periods 8 --scenarios all",
    "stability paper --periods 12 --scenarios 2000",
    "backtest sales.csv --top 1000",
    "backtest sales.csv --top 150 --periods 12 --set products.*.lead_time=2 " + PACKS,
    "backtest sales.csv --top 8 --regimes",
    "report long.toml --out page.html",
    "report wide.toml --out page.html",
    "report fitted.toml --out page.html",
    "report markov --periods 52 --out page.html",
    f"report markov --periods 12 {LOTS} --out page.html",
]


def write_forecast(path, products, periods):
    """A shop with packs and lead times, and cash for about four periods' purchases."""
    rng, names = np.random.default_rng(0), [f"p{index}" for index in range(products)]
    cost, level = rng.integers(3, 30, products), rng.integers(8, 120, products)
    spend = int(cost @ level)
    rows = zip(names, cost.tolist(), rng.integers(1, 4, products).tolist(), strict=True)
    levels = zip(names, level.tolist(), strict=True)
    forecast = {name: {"level": x, "spread": 0.5, "smoothing": 0.2} for name, x in levels}
    case = {
        "cash": {"initial": 4 * spend, "overhead": spend // 10, "receipt_delay": 2},
        "products": [
            {"name": name, "price": 2 * cost, "cost": cost, "pack": 6, "lead_time": lead}
            for name, cost, lead in rows
        ],
        "demand": {"periods": periods, "forecast": {"products": forecast}},
    }
    path.write_text(tomlkit.dumps(case))


def main(limit=5, word=""):
    print(hardware())
    header(f"With --time-limit {limit}", "Seconds", "Kept")
    late = 0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for case, size in {"long": (20, 520), "wide": (150, 260), "widest": (3000, 8)}.items():
            write_forecast(folder / f"{case}.toml", *size)
        write_drifting(10, folder)
        sales = as_rows(*gift_shop()).query("quantity > 0").drop(columns="in_stock")
        sales.to_csv(folder / "sales.csv", index=False)
        fit = ("fit", "sales.csv", "--top", 150, "--out", "fitted.toml")
        measure("-m", "sppy_cash", *fit, checkout=folder)
        for command in (each for each in COMMANDS if word in each):
            arguments = (*command.split(), "--time-limit", limit)
            run = measure("-m", "sppy_cash", *arguments, checkout=folder, seconds=300)
            kept = run.seconds <= 1.2 * float(limit) + 2
            late += not kept
            row(f"`{command}`", f"{run.seconds:.1f}", "yes" if kept else "**no**")
    return int(late > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
