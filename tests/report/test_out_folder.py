"""The purchase orders and the calendar that `solve --out` writes."""

import csv
import json

import numpy as np
import pytest
from forecasts import small_shop, with_forecast
from hypothesis import example, given
from hypothesis import strategies as st
from pytest import approx
from shops import importer

import sppy_cash as sc
from sppy_cash.case.schema import Supplier
from sppy_cash.clock import Clock
from sppy_cash.report.calendar import cash_calendar
from sppy_cash.report.purchase_orders import PurchaseOrder, file_names

# Known demand, and too dear to hold: each product is ordered for one period at a time.
SHOP = """
currency = "£"
cash = { initial = 2000, overhead = 50, receipt_delay = 1, receivables = [300], one_off = [
  { date = 2028-01-12, amount = -70, name = "=VAT" } ] }
history = { period = "1w", start = 2028-01-03 }
suppliers = [{ name = "A/B Ltd.", deposit = 0.25, pay_after = 1, order_cost = 10 }, { name = "x" }]
[[products]]
name = "tea"
price = 10
cost = 5
price_breaks = [[60, 4]]
pack = 12
lead_time = 1
holding_cost = 1
supplier = "A/B Ltd."
[[products]]
name = "pot"
price = 30
cost = 20
holding_cost = 1
[[products]]
name = "lid"
price = 3
cost = 2
stock = 99
supplier = "x"
[demand]
pattern = ["week", "week", "week"]
regimes.week = { probabilities = [1], branches = [[60, 10, 0]] }
"""


def rows(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def test_each_supplier_gets_a_sheet_and_the_calendar_has_the_dates(cli, tmp_path):
    (case := tmp_path / "shop.toml").write_text(SHOP, "utf-8")
    sheets = tmp_path / "purchase-orders"
    result = cli("solve", case, "--out", tmp_path, "--json").json
    assert sorted(path.name for path in sheets.iterdir()) == ["A-B Ltd.csv", "no-supplier.csv"]
    assert [",".join(row.values()) for row in rows(sheets / "A-B Ltd.csv")] == [
        "tea,tea,A/B Ltd.,60,5,4.00,240.00,£,2028-01-03,2028-01-10,"
        "10.00,250.00,60.00,70.00,180.00,2028-01-16"
    ]
    assert [row["order_date"] for row in rows(tmp_path / "order-now.csv")] == ["2028-01-03"] * 3
    assert result["next_period"] == {"orders": {"tea": 60, "pot": 10}, "loan": 0, "cash": 1980}
    assert json.loads((tmp_path / "result.json").read_bytes())["next_period"]["cash"] == 1980
    # Week 2 pays 70 and 200 for its orders, and its payout of 300 covers its bills exactly.
    assert (result["lowest_cash"]["cash"], result["lowest_cash"]["date"]) == (1510, "2028-01-17")
    listed = {
        (row["date"], row["what"], row["status"], row["amount"] or row["cash"])
        for row in rows(tmp_path / "calendar.csv")
    }
    assert listed >= {
        ("2028-01-03", "Cash after today's order", "certain", "1730.0"),
        ("2028-01-09", "Payout for earlier sales", "certain", "300.0"),
        ("2028-01-10", "From today's order: 60 x tea", "certain", ""),
        ("2028-01-10", "Order, on average: 60 x tea", "expected", "-70.0"),
        ("2028-01-12", "'=VAT", "certain", "-70.0"),
        ("2028-01-16", "Rest of today's order", "certain", "-180.0"),
        ("2028-01-16", "Payout for coming sales", "expected", "300.0"),
    }

    # A later run removes the sheets that it does not order, and leaves the user's files alone.
    for name in ("notes.csv", "x.csv"):
        (sheets / name).write_text("mine")
    changes = ["--set=products.tea.stock=200", "--set=products.pot.supplier=x"]
    assert cli("solve", case, "--out", tmp_path, *changes).status == 0
    assert sorted(path.name for path in sheets.iterdir()) == ["notes.csv", "x-2.csv", "x.csv"]
    sc.load_plan(tmp_path).save(tmp_path)
    assert [path.read_text() for path in sheets.iterdir()] == ["mine", "mine"]
    assert not (tmp_path / "calendar.csv").exists()


@given(st.lists(st.text("aA./\\ :é茶\u202e-2", min_size=1, max_size=200).filter(str.strip)))
@example(["con", "NUL.txt", "..", "Acme", "ACME", "acme-2", "no-supplier", "茶" * 200, "茶" * 199])
def test_suppliers_names_become_safe_and_distinct_file_names(names):
    suppliers = [*(Supplier(name=name) for name in names), None]
    files = file_names([PurchaseOrder(each, (), 0, None, None) for each in suppliers])
    assert len({name.lower() for name in files}) == len(suppliers)
    for name in files:
        assert name.split(".")[0].lower() not in ("", "con", "nul")
        assert len(name.encode()) < 100 and not set(name) & set("/\\:\u202e")


def check_sums(calendar, case):
    cash = case.cash.initial
    for event in calendar.events:
        cash += event.amount or 0
        assert event.what != "Other" and event.cash in (None, approx(cash, abs=0.006))


@pytest.mark.parametrize("seed", range(10))
def test_the_calendar_of_a_tree_adds_up_to_the_mean_cash_of_its_nodes(seed):
    case = sc.load_case(importer(seed, most_scenarios=4), changes={"cash.initial": 0})
    try:
        plan = sc.solve(case, "ef", gap=0.05)
    except sc.InsolventError as error:
        case = sc.load_case(case, changes={"cash.initial": 1.2 * error.cash_needed})
        plan = sc.solve(case, "ef", gap=0.05)
    calendar = cash_calendar(plan, None, Clock())
    check_sums(calendar, case)
    means = (plan.cash["cash"] * plan.cash["probability"]).groupby(plan.cash["period"]).sum()
    assert [each.cash for each in calendar.balances[1::2]] == approx(list(means), abs=0.02)


def test_a_rounded_order_does_not_overdraw_a_plan_that_spends_every_cent(cli, tmp_path):
    lowest = cli("solve", "paper", "--out", tmp_path, "--json").json["lowest_cash"]
    assert (lowest["cash"], lowest["low_cash"]) == (0, 0)


def test_the_calendar_of_a_forecast_agrees_with_a_simulation(monkeypatch):
    monkeypatch.setattr("sppy_cash.solvers.catalogue.evaluation._FRESH_CELLS", 1)
    case = small_shop(
        periods=3, loan={"limit": 900, "rate": 0.01}, credit_line={"limit": 200, "rate": 0.02}
    )
    plan = sc.solve(case)
    order = sc.round_order(plan)
    calendar = cash_calendar(plan, order, Clock())
    check_sums(calendar, case)
    simulated = sc.simulate(plan, first_orders=order.units, paths=1000).by_period
    closes = [each.cash for each in calendar.balances[1::2]]
    assert closes == approx(list(simulated["mean"]), rel=0.05, abs=10)
    assert calendar.loan == approx(simulated["mean_borrowed"][0], rel=0.05) and calendar.loan > 0


def test_a_calendar_that_runs_out_of_time_keeps_what_is_certain(monkeypatch, caplog):
    tables = {"cash": {"initial": 900, "overhead": 30, "receipt_delay": 1}}
    tables["products"] = [{"name": "tea", "price": 10, "cost": 4}]
    plan = sc.solve(with_forecast(tables, 3, [{"level": 50, "spread": 0}]))
    monkeypatch.setattr("sppy_cash.plans.expected._GRACE_SECONDS", 0)
    calendar = cash_calendar(plan, None, Clock(0))
    assert [each.period for each in calendar.balances] == [1, 1]
    assert np.sum([each.amount for each in calendar.events if each.what == "Overhead"]) == -90
    assert "end after 1 period" in caplog.text
