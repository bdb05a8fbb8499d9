"""The owner's figures reach the case, and stay there when it is fitted again."""

import json
import tomllib
from datetime import date, timedelta

import pandas as pd
import pytest
from exports import START, sales, write

from sppy_cash import fit, load_case
from sppy_cash.case.record import period_starts, still_assumed
from sppy_cash.errors import InputError

LINES = sales(days=196)
NAMES = ("Linen Cap", "Oak Tray", "Clay Pot")


def frame(days=112, lines=LINES):
    rows = [(str(s.day), s.name, s.units, s.price) for s in lines if (s.day - START).days < days]
    return pd.DataFrame(rows, columns=["date", "product", "qty", "price"])


def table(path, text):
    path.write_text(text)
    return path


def test_a_column_for_each_key(tmp_path):
    products = table(
        tmp_path / "products.csv",
        "product,cost,Lead time,holding_cost,salvage,Vendor,MOQ,pack,deposit,pay_after,colour\n"
        "oak tray,6,3,0.1,2,Birch Ltd,20,5,30%,30 days,red\n"
        "Linen Cap,,15 days,,15,birch ltd,,,,,\n"
        "Clay Pot,3,,,,Kiln,,,,,\n",
    )
    changes = {"suppliers.Kiln.order_cost": 40, "credit_line.limit": 900, "products.*.stock": 4}
    fitted = fit(frame(), products=products, changes=changes | {"cash.fee": 0.1})
    case = fitted.case
    cap, tray, pot = case.products
    assert (tray.cost, tray.lead_time, tray.holding_cost, tray.salvage) == (6, 3, 0.1, 2)
    assert (tray.supplier, tray.min_order, tray.pack) == ("Birch Ltd", 20, 5)
    assert (cap.cost, cap.lead_time, cap.supplier, pot.stock) == (15, 2, "Birch Ltd", 4)
    terms = {s.name: (s.deposit, s.pay_after, s.order_cost) for s in case.suppliers}
    assert terms == {"Birch Ltd": (0.3, 2, 0), "Kiln": (1, 0, 40)}
    assert (case.cash.fee, case.credit_line.limit, case.periods) == (0.1, 900, 8)
    assert {key for key in fitted.assumed if not key.startswith(("cash", "loan"))} == {
        "products.Linen Cap.cost",
        "products.Linen Cap.holding_cost",
        "products.Clay Pot.holding_cost",
        "products.Clay Pot.lead_time",
        "suppliers.Kiln.deposit",
        "credit_line.rate",
    }
    assert any("'colour'" in note for note in fitted.notes)
    fitted.save(tmp_path / "shop.toml")
    assert load_case(tmp_path / "shop.toml") == case
    assert (tmp_path / "shop.toml").read_text().count("# ASSUMED") == len(fitted.assumed)


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("lead_time", "1.5", "'1.5' in row 2 is no lead_time: it should be a whole number"),
        ("lead_time", "soon", "'soon' in row 2 is no wait"),
        ("pack", "0", "'0' in row 2 is no pack"),
        ("cost,salvage", "4,5", "'5' in row 2 is above the cost of 4"),
        ("supplier,deposit", "Kiln,30", "Write 30% as 0.3"),
        ("deposit", "0.3", "is for a supplier"),
    ],
)
def test_a_bad_figure_is_named(tmp_path, columns, cells, message):
    with pytest.raises(InputError, match=f"p.csv, column .*{message}"):
        fit(frame(), products=table(tmp_path / "p.csv", f"product,{columns}\nOak Tray,{cells}\n"))


def test_open_orders_arrive_in_the_period_of_their_date(tmp_path):
    # The plan begins on 22 April 2024.
    orders = table(
        tmp_path / "orders.csv",
        "product,quantity,arrives\nOak Tray,1,2024-04-01\nOak Tray,2,2024-05-05\n"
        "Oak Tray,4,2024-05-06\nClay Pot,8,2024-05-20\nClay Pot,16,3\nNew Thing,5,2024-05-01\n",
    )
    fitted = fit(frame(), on_order=orders)
    assert [p.on_order for p in fitted.case.products] == [(), (3, 4), (0, 0, 24)]
    assert period_starts(fitted.case, 2) == [date(2024, 4, 22), date(2024, 5, 6)]
    assert all(word in " ".join(fitted.notes) for word in ("1 open order", "'New Thing'"))
    for row, message in (("-1,2024-05-01", "no number of units"), ("1,later", "is no date")):
        with pytest.raises(InputError, match=message):
            fit(frame(), on_order=table(orders, f"product,quantity,arrives\nOak Tray,{row}"))


def test_a_figure_is_assumed_until_it_is_changed(cli, tmp_path):
    shop = tmp_path / "shop.toml"
    fit(frame(), loan=False, periods=1, changes={"cash.overhead": 0}).save(shop)
    shop.write_text(shop.read_text().replace("cost = 11 ", "cost = 9 "))
    case = load_case(shop, changes={"cash.receipt_delay": 2})
    costs = ["products.Oak Tray.cost", "products.Clay Pot.cost"]
    costs += [f"products.{name}.holding_cost" for name in NAMES]
    assert sorted(still_assumed(case)) == sorted([*costs, "cash.discount_rate", "cash.initial"])
    assert "the cost of 2 products" in cli("solve", shop).err


def test_the_table_that_fit_writes_reads_back(cli, tmp_path):
    names = {"Oak Tray": "007", "Linen Cap": "=Café", "Clay Pot": "a.b"}
    frame().replace(names).to_csv(tmp_path / "sales.csv", index=False)
    figures = {"products.007.cost": 5, "products.007.supplier": "-Kiln", "products.a.b.pack": 6}
    figures["products.a.b.label"] = "5012345678900123"
    flags = [
        word for key, value in figures.items() for word in ("--set", f"{key}={json.dumps(value)}")
    ]
    written = tmp_path / "products.csv"
    cli("fit", tmp_path / "sales.csv", *flags, "--write-products", written)
    first, guarded = fit(tmp_path / "sales.csv", changes=figures), written.read_bytes()
    assert b"\n'007," in guarded and b",'5012345678900123," in guarded
    # A spreadsheet may drop the guard, and then the zeros.
    for saved in (guarded, guarded.replace(b"'007", b"7")):
        written.write_bytes(saved)
        again = fit(tmp_path / "sales.csv", products=written)
        assert (again.case.products, again.assumed) == (first.case.products, first.assumed)
        assert again.case.demand.goes_on
    assert cli("fit", tmp_path / "sales.csv", "--write-products", written).status == 2


@pytest.fixture
def shop(tmp_path):
    """A case that its owner has edited, with `MINE` in each comment."""
    path = tmp_path / "shop.toml"
    changes = {"cash.initial": 5000, "products.Oak Tray.on_order": [7]}
    fit(frame(), period="1w", reading={"not_sale": ["peruttu"]}, changes=changes).save(path)
    text = path.read_text()
    for old, new in [
        ("format = 1", "# MINE top\nformat = 1"),
        ("initial = 5000 # cash in hand at the start", "initial = 5_000.0 # MINE bank"),
        ("cost = 11 ", "# MINE quote\ncost = 9.50 "),
        ("[demand]\n", "# MINE above demand\n[demand]\n"),
        ("periods = 6 # how many periods to plan", "periods = 4 # MINE short"),
        ("[demand.forecast.promotions]\n",
         '[demand.forecast.promotions]\n"Oak Tray" = [1, 1, 3] # MINE fair\n'),
        ("[tree]", "# MINE above tree\n[tree]\nseed = 3"),
    ]:  # fmt: skip
        assert old in text
        text = text.replace(old, new)
    path.write_text(text)
    return path


def test_an_update_changes_demand_and_dates_and_nothing_of_the_owners(cli, tmp_path, shop):
    before, old = shop.read_text(), load_case(shop)
    rows = [[*row, "ok"] for row in frame(126).itertuples(index=False)]
    rows += [["2024-05-01", "Oak Tray", 9000, 14.5, "peruttu"]]
    run = cli(
        "fit", write(tmp_path / "new.csv", "date,product,qty,price,status", rows), "--update", shop
    )
    text, new = shop.read_text(), load_case(shop)
    fresh = fit(frame(126), period="1w").case
    assert (
        new.demand.forecast.products
        == fresh.demand.forecast.products
        != old.demand.forecast.products
    )
    assert (new.history.start, new.periods) == (old.history.start + timedelta(14), 4)
    assert new.demand.forecast.promotions == {"Oak Tray": (3,)}
    assert all(
        getattr(new, key) == getattr(old, key) for key in ("cash", "products", "tree", "name")
    )
    assert text.count("MINE") == before.count("MINE") == 7
    assert "initial = 5_000.0 # MINE bank" in text
    assert "# MINE quote\ncost = 9.50\n" in text
    assert sorted(new.assumed) == sorted(still_assumed(old))
    assert text.count("# ASSUMED") == len(new.assumed)
    stale = [line for line in run.err.splitlines() if "Stale" in line]
    assert [
        word in line
        for word, line in zip(["cash.initial", "stock", "open orders"], stale, strict=True)
    ] == [True] * 3
    # Again with the same sales, it has nothing to change.
    cli("fit", tmp_path / "new.csv", "--update", shop)
    assert shop.read_text().partition("format = 1")[2] == text.partition("format = 1")[2]


def test_an_update_takes_new_figures_and_says_what_changed(tmp_path, shop):
    later = frame(196)
    later = later[(later["product"] != "Clay Pot") | (later["date"] < "2024-04-22")]
    later.loc[(later["product"] == "Linen Cap") & (later["date"] > "2024-05"), "qty"] *= 4
    added = later[(later["product"] == "Oak Tray") & (later["date"] > "2024-06")].assign(
        product="Jug"
    )
    fitted = fit(
        pd.concat([later, added]),
        update=shop,
        products=pd.DataFrame({"product": NAMES, "stock": [1, 2, 3], "supplier": "Kiln"}),
        on_order=table(tmp_path / "none.csv", "product,quantity,arrives\n"),
        changes={"cash.initial": 777, "cash.overhead": 50, "term_loan.limit": 100},
    )
    fitted.save(shop, overwrite=True)
    case = load_case(shop)
    assert case == fitted.case
    assert [(p.name, p.stock, p.on_order) for p in case.products] == [
        *((name, stock, ()) for name, stock in zip(NAMES, [1, 2, 3], strict=True)),
        ("Jug", 0, ()),
    ]
    assert case.demand.forecast.products["Clay Pot"].level == 0
    assert "initial = 777 # MINE bank" in shop.read_text()
    assert "cash.overhead" not in case.assumed
    assert {"products.Jug.cost", "term_loan.rate"} <= set(case.assumed)
    said = " ".join(fitted.changes)
    assert all(
        s in said for s in ("New products: 'Jug'", "no demand: 'Clay Pot'", "'Linen Cap' from")
    )
    assert not any("Stale" in note for note in fitted.notes)
    assert fitted.account["in_file"] - fitted.account["planned"] == pytest.approx(
        sum(list(fitted.account.values())[1:-1])
    )


def test_a_listing_keeps_its_figures_when_its_title_is_edited(tmp_path):
    listed = frame(126).assign(**{"Listing ID": lambda f: f["product"].map(NAMES.index) + 500})
    shop = tmp_path / "shop.toml"
    fit(listed[listed["date"] < "2024-04-22"], changes={"products.Oak Tray.cost": 2}).save(shop)
    case = fit(listed.replace("Oak Tray", "Tray, oak"), update=shop).case
    assert case.product_names == NAMES
    assert (case.products[1].cost, case.products[1].label) == (2, "Tray, oak")


@pytest.mark.parametrize(
    ("sold", "flags", "message"),
    [
        (frame(126), ["--period", "2w"], "are for periods of 1w"),
        (frame(126), ["--set", "cash.fee=-5"], "cash.fee"),
        (frame(70), [], "ends before"),
        (frame(126).assign(product="Other"), [], "none of the products"),
    ],
    ids=range(4),
)
def test_a_failed_update_leaves_the_file(cli, tmp_path, shop, sold, flags, message):
    before = shop.read_bytes()
    sold.to_csv(tmp_path / "new.csv", index=False)
    run = cli("fit", tmp_path / "new.csv", "--update", shop, *flags)
    assert (run.status, shop.read_bytes(), message in run.err) == (2, before, True)


def test_a_case_that_was_written_by_hand(tmp_path):
    shop = table(
        tmp_path / "shop.toml",
        'cash = { initial = 100, receipt_delay = 1 } # mine\r\nproducts = [{ name = "oak tray", '
        'price = 15, cost = 5 }]\r\n[demand]\r\npattern = ["n"]\r\n'
        "[demand.regimes.n]\r\nprobabilities = [1.0] # sure\r\nbranches = [\r\n  [4]\r\n]\r\n",
    )
    fit(frame(), update=shop, top=2, changes={"cash.initial": 200}).save(shop, overwrite=True)
    tables = tomllib.loads(shop.read_text())
    assert [p["name"] for p in tables["products"]] == ["oak tray", "Linen Cap"]
    assert (tables["cash"]["initial"], "loan" in tables) == (200, False)
    assert b"# mine\r\n" in shop.read_bytes() and b"# sure\r\n" in shop.read_bytes()


def test_constraints_are_written_and_kept_through_an_update(cli, tmp_path):
    sales, case = tmp_path / "sales.csv", tmp_path / "shop.toml"
    sales.write_text("date,product,quantity,price\n")
    with sales.open("a") as file:
        file.writelines(f"2024-{month:02}-01,tea cup,{9 + month},5\n" for month in range(1, 13))
    limit = 'constraints=[{order = {"tea cup" = 2}, at_most = 30, periods = [1]}]'
    assert cli("fit", sales, "--out", case, "--set", limit).status == 0
    assert cli("fit", sales, "--update", case, "--set", "cash.initial=900").status == 0
    (row,) = load_case(case).constraints
    assert (row.order, row.at_most, row.periods) == ({"tea cup": 2}, 30, (1,))
    assert cli("fit", sales, "--update", case, "--set", limit.replace("30", "40")).status == 0
    assert load_case(case).constraints[0].at_most == 40
