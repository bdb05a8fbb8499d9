"""Twelve weeks of a made-up shop, through the commands alone, against its own books.

The shop below uses nothing of the package. It lives day by day, and is planned in fortnights, so
every other update cuts the periods in two.
"""

import csv
import re
import tomllib
from collections import defaultdict
from datetime import date, timedelta

import numpy as np
from pytest import approx

DAY, WEEK, FORTNIGHT = timedelta(1), timedelta(7), timedelta(14)
OPENED, FIRST = date(2024, 1, 1), date(2024, 5, 20)
# Price, cost, units a day, and supplier.
GOODS = {"mug": (12, 5, 6, "Lumo"), "jug": (20, 9, 3, "Lumo"), "0071": (7, 3, 8, "Kiln & Co")}
LEAD_DAYS = {"Lumo": 14, "Kiln & Co": 0}
TABLE = """\
product,cost,stock,lead_time,supplier,pack,price_breaks,holding_cost,deposit,pay_after,order_cost
mug,5,130,1,Lumo,12,120: 4.5,0.04,0.3,1,25
jug,9,70,1,Lumo,,,0.1,0.3,1,25
0071,3,20,0,Kiln & Co,,,0.02,1,0,0
"""
TERMS = [
    "cash.initial=500",
    "cash.overhead=280",
    "cash.receipt_delay=2",
    "cash.fee=0.1",
    "cash.receivables=[300,900]",
    "cash.one_off={date=2024-07-03,amount=-450}",
    "loan={limit=900,rate=0.004,renews=true}",
    "credit_line={limit=1200,rate=0.02}",
]


class Shop:
    def __init__(self, folder):
        self.folder, self.rng, self.today = folder, np.random.default_rng(7), OPENED
        self.sales, self.deliveries, self.stock = [], [], dict.fromkeys(GOODS, 10**6)
        self.bills, self.payouts, self.loans = (defaultdict(float) for _ in range(3))
        self.cash = self.drawn = 0.0
        while self.today < FIRST:
            self.sell()
        self.cash, self.stock = 500.0, {"mug": 130, "jug": 70, "0071": 20}
        self.payouts = defaultdict(float, {FIRST + 13 * DAY: 300, FIRST + 27 * DAY: 900})

    def sell(self):
        for line in self.deliveries:
            self.stock[line["name"]] += line["units"] * (line["arrives"] == self.today)
        for name, (price, _, rate, _) in GOODS.items():
            if units := min(self.rng.poisson(rate), self.stock[name]):
                paid = price * self.rng.choice([1, 0.9], p=[0.9, 0.1])
                self.sales.append([self.today, name, units, round(paid, 2)])
                self.stock[name] -= units
                self.payouts[self.today + 2 * FORTNIGHT] += 0.9 * units * round(paid, 2)
        self.cash += self.payouts.pop(self.today, 0) - self.bills.pop(self.today, 0) - 20
        self.cash -= 450 * (self.today == date(2024, 7, 3))
        self.loans.pop(self.today, 0)
        self.today += DAY

    def live_a_week(self):
        for _ in range(7):
            self.sell()
        self.cash -= np.dot(list(self.stock.values()), [0.02, 0.05, 0.01]) + 0.01 * self.drawn

    def export(self):
        with (self.folder / "sales.csv").open("w", newline="") as file:
            csv.writer(file).writerows([["date", "product", "quantity", "price"], *self.sales])

    def order(self, units):
        for name, count in units.items():
            _, cost, _, supplier = GOODS[name]
            cost = 4.5 if name == "mug" and count >= 120 else cost
            deposit = 0.3 if supplier == "Lumo" else 1
            line = {"name": name, "units": count, "cost": cost, "paid": deposit * count * cost}
            arrives = self.today + LEAD_DAYS[supplier] * DAY
            self.deliveries += [line | {"placed": self.today, "arrives": arrives}] if count else []
            self.cash -= line["paid"]
            self.bills[self.today + 27 * DAY] += count * cost - line["paid"]
        self.cash -= 25 * bool(units["mug"] or units["jug"])

    def deliver_only(self, line, units):
        """The supplier bills what it delivers, and refunds a deposit that exceeds that."""
        paid = min(line["paid"], units * line["cost"])
        self.bills[line["placed"] + 27 * DAY] -= (line["units"] - units) * line["cost"]
        self.bills[line["placed"] + 27 * DAY] += line["paid"] - paid
        self.cash += line["paid"] - paid
        line |= {"units": units, "paid": paid}

    def borrow(self, amount):
        self.cash += amount
        self.payouts[self.today + 27 * DAY] -= amount * 1.004**2
        self.loans[self.today + 27 * DAY] += amount

    def coming(self, name):
        return [x for x in self.deliveries if x["name"] == name and x["arrives"] >= self.today]

    def by_fortnight(self, dated):
        found = np.zeros(4)
        for day, amount in dated:
            found[(day - self.today) // FORTNIGHT] += amount
        return found


def check(path, shop):
    case = tomllib.loads(path.read_text())

    def listed(table, key):
        return np.array([*table.get(key, []), 0, 0, 0, 0][:4])

    cash, close = case["cash"], {"abs": 0.011}
    assert case["history"]["start"] == shop.today
    assert cash["initial"] == approx(shop.cash, **close)
    assert case["credit_line"].get("drawn", 0) == approx(shop.drawn, **close)
    assert listed(case["loan"], "open") == approx(shop.by_fortnight(shop.loans.items()), **close)
    payouts, bills = (shop.by_fortnight(own.items()) for own in (shop.payouts, shop.bills))
    assert listed(cash, "receivables") == approx(payouts.clip(0), **close)
    assert listed(cash, "payables") == approx(bills - payouts.clip(None, 0), **close)
    for product in case["products"]:
        coming = [(x["arrives"], x["units"]) for x in shop.coming(product["name"])]
        assert product["stock"] == shop.stock[product["name"]]
        assert listed(product, "on_order").tolist() == shop.by_fortnight(coming).tolist()


def check_calendar(path, shop):
    """Earlier orders keep their own days there, also in the middle of a fortnight."""
    rows = list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))
    arrivals = {row["date"] for row in rows if "an earlier order" in row["what"]}
    assert arrivals == {
        str(x["arrives"]) for name in GOODS for x in shop.coming(name) if x["units"]
    }
    bills = {row["date"]: -float(row["amount"]) for row in rows if "owed already" in row["what"]}
    for day, amount in shop.bills.items():
        assert amount < 0.01 or bills[str(day)] >= amount - 0.011


def test_twelve_weeks_agree_with_the_shops_own_books(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The books are on trial here, so each week's plan makes do with few paths and no tuning.
    monkeypatch.setattr("sppy_cash.solvers.catalogue.evaluation._FRESH_CELLS", 0)
    monkeypatch.setattr("sppy_cash.solvers.catalogue.tuning._Trials._affords", lambda *_: False)
    shop, case, sheet = Shop(tmp_path), tmp_path / "shop.toml", tmp_path / "plan" / "order-now.csv"
    (tmp_path / "products.csv").write_text(TABLE)
    happened = set()

    def run(*words):
        done = cli(*words)
        assert done.status == 0, done.err
        return done

    shop.export()
    terms = [word for term in TERMS for word in ("--set", term)]
    run("fit", "sales.csv", "--products", "products.csv", *terms, "--out", case)
    for week in range(12):
        advice = run("solve", case, "--out", "plan", "--json").json["whole_order"]
        check_calendar(sheet.with_name("calendar.csv"), shop)
        units, credit = advice["units"], advice["decisions"]["credit"]
        if week == 2:  # The owner overrules two lines in a spreadsheet.
            units |= {"mug": 120, "jug": 10}
            rows = list(csv.DictReader(sheet.read_text("utf-8-sig").splitlines()))
            with sheet.open("w", newline="") as file:
                writer = csv.DictWriter(file, list(rows[0]), delimiter=";")
                writer.writeheader()
                writer.writerows(row | {"units": units[row["code"].lstrip("'")]} for row in rows)
        if week == 7:
            run("place", case, sheet)
            run("place", case, "--undo")
        said = run("place", case, sheet).out
        assert "already" in run("place", case, sheet).out
        shop.order(units)
        # The owner draws what the order needs, and keeps a fortnight's overhead back.
        needed = round(float(np.clip(280 - shop.cash + shop.drawn, 0, 1200)), 2)
        assert week == 2 or needed == approx(credit, abs=0.01)
        happened |= {"credit"} if "Drawn on the credit line" in said else set()
        shop.cash, shop.drawn = shop.cash + needed - shop.drawn, needed

        due = [x for name in ("mug", "jug") for x in shop.coming(name)]
        soon = [x for x in due if x["arrives"] < shop.today + WEEK]
        later = [x for x in due if x not in soon]
        if week >= 3 and soon and "short" not in happened:
            line = soon[0]
            shop.deliver_only(line, line["units"] // 2)
            run("place", case, "--short", f"{line['name']}={line['units']}", "--on", line["placed"])
            happened.add("short")
        elif week >= 5 and soon and "late" not in happened:
            line = soon[0]
            line["arrives"] += WEEK
            run(
                "place", case, "--late", f"{line['name']}={line['arrives']}", "--on", line["placed"]
            )
            happened.add("late")
        elif week >= 8 and len(later) > 1 and "cancelled" not in happened:
            line = later[-1]
            others = [x for x in later if x["placed"] == line["placed"] and x is not line]
            shop.deliver_only(line, 0)
            shop.cash += 0 if others else 25
            run("place", case, "--cancel", line["name"], "--on", line["placed"])
            happened.add("cancelled")

        shop.live_a_week()
        shop.export()
        counted = []
        if week == 9:  # Three are found broken, but not before the week's holding cost is paid.
            shop.stock["0071"] -= 3
            counted = ["--set", f"products.0071.stock={shop.stock['0071']}"]
        told = run("fit", "sales.csv", "--update", case, *counted)
        assert "The last forecast expected" in told.out and "Stale" not in told.err
        if counted:
            assert f"0071 {shop.stock['0071']}, where {shop.stock['0071'] + 3} were" in told.out
        if loan := re.search(r"--borrow (loan=(\d+))", told.out):
            run("place", case, "--borrow", loan[1])
            shop.borrow(int(loan[2]))
            happened.add("loan")
        check(case, shop)
    assert happened == {"credit", "loan", "short", "late", "cancelled"}
    assert shop.cash - shop.drawn + sum(shop.payouts.values()) - sum(shop.bills.values()) > 4000
