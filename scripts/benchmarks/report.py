"""The page's time beside that of `solve`, on shops of 150 products and one rank.

    python scripts/benchmarks/report.py [--what-ifs]

First the gift shop's real sales with made-up terms, then the random shops of `catalogue.py`.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from catalogue import RANDOM_SHOPS, write_random_shop
from real_sales import as_rows, gift_shop
from timing import hardware, header, measure, row

import sppy_cash as sc

PRODUCTS = 150
SUPPLIERS = pd.DataFrame(
    {
        "supplier": ["Avon Candles", "Brook Paper", "Canton Trading", "Delft Glass", "Elm Toys"],
        "lead_time": [0, 1, 3, 2, 1],
        "deposit": [1, 0, 0.3, 0.5, 1],
        "pay_after": [0, 1, 3, 2, 0],
        "order_cost": [15, 25, 250, 90, 40],
    }
)


def write_gift_shop(path, weeks_of_cash):
    """Fit the best sellers, with five suppliers, packs, and cash for so many weeks' purchases."""
    units, prices = gift_shop()
    sales, products = path.with_suffix(".sales.csv"), path.with_suffix(".products.csv")
    as_rows(units, prices).query("quantity > 0").drop(columns="in_stock").to_csv(sales, index=False)
    best = pd.Index([p.name for p in sc.fit(sales, top=PRODUCTS).case.products], name="product")
    weekly, rng = units[best].tail(8).mean(), np.random.default_rng(0)
    table = SUPPLIERS.sample(PRODUCTS, replace=True, random_state=rng).set_index(best)
    table["cost"] = (prices[best] * rng.uniform(0.4, 0.65, PRODUCTS)).round(2)
    table["pack"] = rng.choice([6, 12, 24], PRODUCTS)
    table["stock"] = (weekly * (1 + 2 * table["lead_time"]) * rng.uniform(0, 1.5, PRODUCTS)).round()
    table.to_csv(products)
    spent = round(weekly @ table["cost"])
    money = {"cash.initial": weeks_of_cash * spent, "cash.overhead": spent // 5, "currency": "£"}
    money |= {"name": "Gift shop"}
    money |= {"credit_line.limit": spent // 2, "credit_line.rate": 0.005, "loan.limit": spent}
    settings = [f"--set={key}={figure}" for key, figure in money.items()]
    chosen = "--products", products, "--top", PRODUCTS
    measure("-m", "sppy_cash", "fit", sales, *chosen, *settings, "--out", path, "--force")


def shops(folder):
    for title, weeks in (("ample", 20), ("tight", 1)):
        write_gift_shop(case := folder / f"{title}.toml", weeks)
        yield f"Gift shop, {title} cash", case
    for index, (title, *shop) in enumerate(RANDOM_SHOPS):
        if shop[0] == PRODUCTS:
            write_random_shop(case := folder / f"random-{index}.toml", *shop)
            yield f"Random shop{title}", case


def main(folder):
    page = folder / "plan.html"
    print(hardware())
    header("Shop", "`solve`, s", "`report`, s", "Ratio of CPU time", "Memory, MB", "Page, MB")
    for title, case in shops(folder):
        solved = measure("-m", "sppy_cash", "solve", case)
        run = measure("-m", "sppy_cash", "report", case, "--out", page, *sys.argv[1:])
        times = f"{solved.seconds:.1f}", f"{run.seconds:.1f}"
        sizes = f"{run.megabytes:,.0f}", f"{page.stat().st_size / 1e6:.2f}"
        row(title, *times, f"{run.cpu_seconds / solved.cpu_seconds:.2f}", *sizes)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
