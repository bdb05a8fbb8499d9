"""The gift shop's last twelve weeks, through the commands alone, beside books of its own.

    python scripts/checks/routine.py FOLDER [PERIOD] [CASH]

The real invoice lines are the demand, and the shop sells what its shelves hold. It pays what its
purchase orders say. Every message is printed, to be read as an owner would. The check
fails if an estimate of stock or cash departs from the shop's own books.
"""

import re
import subprocess
import sys
import tomllib
from collections import Counter, defaultdict
from pathlib import Path

import pandas as pd

DATA = Path(__file__).resolve().parents[2] / "scenarios" / "data"
FIRST, DAY = pd.Timestamp("2011-09-12"), pd.Timedelta(days=1)
OVERHEAD, DELAY_DAYS = 60, 14  # the first is for a day


def run(folder: Path, *words: str) -> str:
    print("\n$ sppy-cash", *words, flush=True)
    command = [sys.executable, "-m", "sppy_cash", *words]
    done = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, text=True, check=True)
    print(done.stdout, end="", flush=True)
    return done.stdout


class Shop:
    def __init__(self, cash: float) -> None:
        table = pd.read_csv(DATA / "products.csv", dtype={"product": str}, index_col="product")
        lines = pd.read_csv(DATA / "online-retail.csv", dtype={"StockCode": str})
        lines["day"] = pd.to_datetime(lines["InvoiceDate"]).dt.normalize()
        # Returns are left out, as the sale that one undoes may not have been made here.
        self.demand = lines[(lines["Quantity"] > 0) & (lines["UnitPrice"] > 0)]
        self.sold = [self.demand[self.demand["day"] < FIRST]]
        self.stock, self.cash, self.today = Counter(table["stock"].to_dict()), cash, FIRST
        self.goods, self.money = defaultdict(Counter), Counter()  # by day
        self.lost = self.wanted = 0.0

    def send(self, purchase_order: Path) -> None:
        lines = pd.read_csv(purchase_order, dtype={"code": str})
        self.cash -= lines["pay_with_order"].sum()
        if lines["rest"].sum():
            self.money[pd.Timestamp(lines["rest_due"][0])] -= lines["rest"].sum()
        for line in lines.itertuples():
            self.goods[pd.Timestamp(line.arrives)][line.code] += line.units

    def live_until(self, stop: pd.Timestamp) -> None:
        for day in pd.date_range(self.today, stop - DAY):
            self.stock.update(self.goods.pop(day, {}))
            lines = self.demand[self.demand["day"] == day].copy()
            wanted = lines["Quantity"] @ lines["UnitPrice"]
            for row, line in lines.iterrows():
                units = min(line["Quantity"], self.stock[line["StockCode"]])
                self.stock[line["StockCode"]] -= units
                lines.loc[row, "Quantity"] = units
            takings = lines["Quantity"] @ lines["UnitPrice"]
            self.wanted, self.lost = self.wanted + wanted, self.lost + wanted - takings
            self.money[day + DELAY_DAYS * DAY] += takings
            self.cash += self.money.pop(day, 0) - OVERHEAD
            self.sold.append(lines[lines["Quantity"] > 0])
        self.today = stop

    def export(self, folder: Path) -> None:
        pd.concat(self.sold).drop(columns="day").to_csv(folder / "sales.csv", index=False)


def main(name: str, period: str = "1w", cash: str = "9000") -> int:
    folder, shop, worst = Path(name), Shop(float(cash)), 0.0
    folder.mkdir(parents=True)
    days = 7 * int(period.removesuffix("w"))
    delay, rate = DELAY_DAYS // days, 0.005
    terms = {
        "cash.initial": cash,
        "cash.overhead": OVERHEAD * days,
        "cash.receipt_delay": delay,
        "cash.discount_rate": rate,
        "products.*.holding_cost": 0,
        "loan": f"{{limit=4000,rate={rate},renews=true}}",
    }
    flags = [word for key, value in terms.items() for word in ("--set", f"{key}={value}")]
    shop.export(folder)
    table = "--products", str(DATA / "products.csv")
    run(folder, "fit", "sales.csv", *table, "--period", period, *flags, "--out", "shop.toml")
    for _ in range(12):
        run(folder, "solve", "shop.toml", "--out", "plan")
        run(folder, "place", "shop.toml", "plan/order-now.csv")
        for purchase_order in (folder / "plan").glob("purchase-orders/*.csv"):
            shop.send(purchase_order)
        shop.live_until(shop.today + 7 * DAY)
        shop.export(folder)
        said = run(folder, "fit", "sales.csv", "--update", "shop.toml")
        if loan := re.search(r"--borrow (loan=(\d+))", said):
            run(folder, "place", "shop.toml", "--borrow", loan[1])
            shop.cash += int(loan[2])
            shop.money[shop.today + (DELAY_DAYS - 1) * DAY] -= int(loan[2]) * (1 + rate) ** delay
        case = tomllib.loads((folder / "shop.toml").read_text())
        if case["history"]["start"] != shop.today.date():
            sys.exit(f"The case begins on {case['history']['start']}, and not {shop.today.date()}.")
        misses = [abs(own["stock"] - shop.stock[own["name"]]) for own in case["products"]]
        worst = max(worst, abs(case["cash"]["initial"] - shop.cash), *misses)
    print(f"\nThe largest difference from the shop's own books was {worst:.4f}.")
    print(f"It met {1 - shop.lost / shop.wanted:.1%} of demand, and has {shop.cash:,.2f} in cash.")
    return int(worst > 0.1)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) > 1 else __doc__)
