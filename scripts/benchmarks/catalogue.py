"""The catalogue method on the gift shop, as whole processes. See docs/forecast.md.

    python scripts/benchmarks/catalogue.py [--peer]

Cash is what `fit` assumes: half of the purchases until the first payout. The largest shop repeats
the gift shop's products. `--peer` also gives SDDP two minutes for 1,000 products.
"""

import json
import sys
import tempfile
from pathlib import Path

import pandas as pd
from real_sales import as_rows, gift_shop
from timing import hardware, header, measure, row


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
            runs = [("catalogue", 1)] + [("catalogue", 2)] * (top != 8)
            for method, ranks in runs + [("sddp", 2)] * (top == 1000 and "--peer" in sys.argv):
                command = ["-m", "sppy_cash", "solve", case, "--method", method, "--json"]
                limit = ["--time-limit", 120, "--no-rounding"] * (method == "sddp")
                solved = measure(*command, *limit, ranks=ranks if ranks > 1 else None)
                plan = json.loads(solved.out)
                row(
                    f"{len(plan['first_orders']):,}",
                    method,
                    ranks,
                    f"{fitted.seconds:.1f} s",
                    f"{solved.seconds:.1f} s",
                    f"{solved.megabytes:.0f} MB",
                    f"{plan['gap']:.2%}",
                )


if __name__ == "__main__":
    main()
