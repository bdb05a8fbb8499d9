"""The catalogue method, as whole processes. See docs/catalogue.md.

    python scripts/benchmarks/catalogue.py [--peer]

First the gift shop as `fit` makes it, with its products repeated for the largest. Then random shops
that go on, with lots. `--peer` also gives SDDP two minutes for 1,000 products.

`fit` takes 1.1 s for 1,000 products and 3.5 s for 10,000. The 3,513 products that still sell are
solved in 3.7 s to 0.91%, and 150 with lots and lead times to 6 in 4.6 s to 3.2%.
"""

import json
import sys
import tempfile
from pathlib import Path

import pandas as pd
import tomlkit
from policy import random_shop
from real_sales import as_rows, gift_shop
from timing import hardware, header, measure, row

RANDOM_SHOPS = (
    (", lots, lead times to 6", 150, 6, False),
    (", and every other rule", 150, 6, True),
    (", lots, lead times to 3", 2000, 3, False),
)


def write_random_shop(path, count, longest_lead, terms):
    """Write a shop with lots and 5 suppliers, whose lead times run up to the longest."""
    tables = random_shop(5, known=False, terms=terms, count=count).model_dump(
        mode="json", exclude_none=True
    )
    tables["demand"] |= {"goes_on": True, "periods": 2 * longest_lead + 2}
    for product in tables["products"]:
        product["lead_time"] = "abcde".index(product["supplier"]) * longest_lead // 4
        product["stock"] *= 1 + product["lead_time"]
    if terms:
        tables["cash_advance"] = {"limit": tables["cash"]["initial"], "fee": 0.1, "share": 0.15}
    path.write_text(tomlkit.dumps(tables))


def report(title, case, method, ranks, fit_seconds=""):
    limit = ["--time-limit", 120, "--no-rounding"] * (method == "sddp")
    command = ["-m", "sppy_cash", "solve", case, "--method", method, "--json", *limit]
    solved = measure(*command, ranks=ranks if ranks > 1 else None)
    plan = json.loads(solved.out)
    figures = f"{solved.seconds:.1f} s", f"{solved.megabytes:.0f} MB", f"{plan['gap']:.2%}"
    row(f"{len(plan['first_orders']):,}{title}", method, ranks, fit_seconds, *figures)


def main():
    print(hardware())
    header("Products", "Method", "Ranks", "Fit", "Solve", "Memory a rank", "Gap")
    rows = as_rows(*gift_shop()).query("quantity > 0").drop(columns="in_stock")
    copies = [rows.assign(product=rows["product"] + f"-{copy}") for copy in range(3)]
    with tempfile.TemporaryDirectory() as folder:
        real, small, wide, case = (
            Path(folder) / name for name in ("real.csv", "small.csv", "wide.csv", "shop.toml")
        )
        rows.to_csv(real, index=False)
        best = (rows["quantity"] * rows["price"]).groupby(rows["product"]).sum().nlargest(8).index
        rows[rows["product"].isin(best)].to_csv(small, index=False)
        pd.concat(copies).to_csv(wide, index=False)
        for sales, top in ((small, 8), (real, 1000), (real, "all"), (wide, 10_000)):
            command = ["-m", "sppy_cash", "fit", sales, "--top", top, "--out", case, "--force"]
            fitted = measure(*command)
            for method in ["catalogue"] + ["sddp"] * (top == 1000 and "--peer" in sys.argv):
                report("", case, method, 1 if top == 8 else 2, f"{fitted.seconds:.1f} s")
        for title, *shop in RANDOM_SHOPS:
            write_random_shop(case, *shop)
            report(title, case, "catalogue", 2)


if __name__ == "__main__":
    main()
