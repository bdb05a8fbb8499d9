"""Price breaks, suppliers' terms and substitutes in the owner's table, and through an update."""

import datetime
import tomllib
from functools import cache

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sppy_cash.case.loading import load_case
from sppy_cash.case.record import closures, one_offs_by_period
from sppy_cash.errors import InputError
from sppy_cash.history.fitting import fit
from sppy_cash.history.owner.figures import read_figures, write_figures
from sppy_cash.history.past import read_history

NAMES = ["Jam", "Blue Mug", "Red Mug", "100% Wool, Grey"]
BREAKS = [[100, 4.2], [500, 3.9]]
NEW_YEAR = ["2026-01-25..2026-02-10"]


def sales(weeks=8):
    """After eight weeks the plan begins on 29 December 2025."""
    days = pd.date_range("2025-11-03", periods=7 * weeks).strftime("%Y-%m-%d")
    rows = [(day, name, 9 - at, 9.5) for day in days for at, name in enumerate(NAMES)]
    return pd.DataFrame(rows, columns=["date", "product", "qty", "price"])


@cache
def history(order=None):
    return read_history(sales(), reading={"date_order": order})


def table(cells):
    return pd.DataFrame([{"product": "Jam", "supplier": "Lumo"} | cells])


def read(cells, order=None):
    found = read_figures(history(order), table(cells))
    keys = found.products["Jam"] | found.suppliers.get("Lumo", {})
    return {key: value for key, value in keys.items() if key != "supplier"}


@pytest.mark.parametrize(
    "cell",
    [
        "100: 4.20; 500: 3.90",
        "100+ @ £4.20 / 500+ @ £3.90",
        "100: 4,20; 500: 3,90",
        "100:4,20,500:3,90",
        "100:4.20,500:3.90",
        "100 4.20 500 3.90",
        "100=4.2|500=3.9",
        "100/4.20; 500/3.90",
        "100 - 4.20, 500 - 3.90",
        "100 pcs: $4.20 each\n500 pcs: $3.90 each",
        "ab 100 Stk. 4,20 €, ab 500 Stk. 3,90 €",
        "à partir de 100 : 4,20 € ; à partir de 500 : 3,90 €",
        "£4.20 for 100+, £3.90 for 500+",
        "4,20 € ab 100; 3,90 € ab 500",
        "4.20 (100+), 3.90 (500+)",
        "1-99: 5.00; 100-499: 4.20; 500+: 3.90",
        "£5 (1-99), £4.20 (100-499), £3.90 (500+)",
        "<100: 5; 100 to 499: 4.20; 500 or more: 3.90",
        "500: 3.90; 100: 4.20; 1,000: 3.90",
        "16% off 100+; 22% off 500+",
        "10 cases: £42 per case; 50 cases: £39 per case",
        "[[100,4.2],[500,3.9]]",
    ],
)
def test_breaks_in_one_cell(cell):
    assert read({"cost": 5, "pack": 10, "Price breaks": cell})["price_breaks"] == BREAKS


@pytest.mark.parametrize(
    "cells",
    [
        {"Cost 100+": 4.2, "Cost 500+": "£3.90", "Cost 1000+": ""},
        {"Price at 100": 4.2, "Price at 500": 3.9},
        {"Cost (100+)": 4.2, "Unit cost per unit >= 500": 3.9},
        {"EK ab 100 Stück": "4,20", "Preis ab 500": "3,90 €"},
        {"Prix dès 100": "4,20", "Precio desde 500 uds": "3,90"},
        {"1-99": 5, "100-499": 4.2, "500+": 3.9},
        {"cost_100": 4.2, "cost_500": 3.9},
        {"Discount 100+ (%)": 16, "Discount at 500": "22%"},
        {"Break qty 1": 100, "Break price 1": 4.2, "Break qty 2": "500+", "Break price 2": 3.9},
        {"Tier 1 price": 4.2, "Tier 2 price": 3.9, "Tier 1 qty": 100, "Tier 2 qty": 500},
        {"Price break 1": 100, "Price 1": 4.2, "Price break 2": 500, "Price 2": 3.9},
        {"Ab Menge 1": 100, "Staffelpreis 1": "4,2", "Ab Menge 2": 500, "Staffelpreis 2": 3.9},
        {"Break 1": "100: 4.20", "Break 2": "500: 3.90"},
    ],
)  # fmt: skip
def test_breaks_in_columns(cells):
    assert read(cells | {"Unit cost": 5}) == {"cost": 5, "price_breaks": BREAKS}


@pytest.mark.parametrize(
    ("cells", "keys"),
    [
        ({"Cost 1+": 5, "Cost 1,000+": 4}, {"cost": 5, "price_breaks": [[1000, 4]]}),
        ({"Tiers": "10 - 66; 20 - 60"}, {"price_breaks": [[10, 66], [20, 60]]}),
        ({"Tiers": "100:66,200:60"}, {"price_breaks": [[100, 66], [200, 60]]}),
        ({"cost": 5, "Staffelpreise": "1.000: 3,50"}, {"cost": 5, "price_breaks": [[1000, 3.5]]}),
        ({"Cost per 100": 500, "Cost 2024": 4, "Price 2": 8}, {"cost": 5}),
        ({"cost": 5, "Tier": 2, "Holiday": "Easter", "Alternative SKU": "J-2", "Free shipping": 1,
          "Retail price 10+": 9}, {"cost": 5}),
        ({"Min order value": "£500", "MOQ": 6}, {"min_value": 500, "min_order": 6}),
        ({"Min order (£)": 500}, {"min_value": 500}),
        ({"Minimum order": "£1,500"}, {"min_value": 1500}),
        ({"Minimum order": "24 (about £100)"}, {"min_order": 24}),
        ({"Mindestbestellwert": "250,50 €", "Frei Haus ab": "800"},
         {"min_value": 250.5, "free_over": 800}),
        ({"Free shipping over": "$250", "Shipping": 15}, {"free_over": 250, "order_cost": 15}),
        ({"order_cost": "£15, free over £250"}, {"free_over": 250, "order_cost": 15}),
        ({"Closed from": datetime.date(2026, 1, 25), "Closed until": "10 Feb"},
         {"closed": NEW_YEAR}),
        ({"Substitute": "Red Mug", "Substitute share": "30%"}, {"substitutes": {"Red Mug": 0.3}}),
        ({"Alternativen": "100% Wool, Grey 0,3"}, {"substitutes": {"100% Wool, Grey": 0.3}}),
    ],
)  # fmt: skip
def test_each_term_goes_to_its_key(cells, keys):
    assert read(cells) == keys


@pytest.mark.parametrize(
    ("cell", "closed"),
    [
        *((cell, NEW_YEAR) for cell in (
            "25 Jan - 10 Feb 2026", "2026-01-25..2026-02-10", "2026-01-25 to 2026-02-10",
            "25/01/2026-10/02/2026", "1/25/26 - 2/10/26", "25.01.-10.02.2026", "25/1 - 10/2",
            "Jan 25th \u2013 Feb 10th, 2026", "25-Jan-26 - 10-Feb-26", "CNY 2026: 25 Jan-10 Feb",
            "vom 25. Januar bis 10. Februar", "du 25 janvier au 10 février 2026",
            "del 25 de enero al 10 de febrero de 2026", "2026年1月25日~2月10日",
            "25-01-2026 t/m 10-02-2026", "25 Jan - 10 Feb (Chinese New Year)",
            "2026-01-25/2026-02-10", "46047 - 46063", "between 25 Jan and 10 Feb",
        )),
        ("20 Dec - 5 Jan", ["2025-12-20..2026-01-05"]),
        ("20 Dec - 5 Jan 2027", ["2026-12-20..2027-01-05"]),
        ("1-15 Aug, Oct 1-7; 1 May",
         ["2026-08-01..2026-08-15", "2026-10-01..2026-10-07", "2026-05-01"]),
        ("August", ["2026-08-01..2026-08-31"]),
        ("until 10 Feb", ["2025-12-29..2026-02-10"]),
        ("2, 4-5", [2, 4, 5]),
        ("never", []),
    ],
)  # fmt: skip
def test_closures(cell, closed):
    assert read({"Factory holidays": cell}) == {"closed": closed}


def test_closures_follow_the_date_order():
    cells = {"Closed": "02/03/2026 - 04/05/2026"}
    assert read(cells, "dmy")["closed"] == ["2026-03-02..2026-05-04"]
    assert read(cells, "mdy")["closed"] == ["2026-02-03..2026-04-05"]


@pytest.mark.parametrize(
    "cell",
    [
        "Blue Mug 30%; Red Mug 20%",
        "blue mug (30%), red mug (20%)",
        "Blue Mug: 0.3, Red Mug: 0.2",
        "Blue Mug=0,3;Red Mug=0,2",
        "30% Blue Mug / 20% Red Mug",
        "30% buy Blue Mug and 20% buy Red Mug",
        "Blue Mug - 30 %\nRed Mug - 20 %",
    ],
)
def test_substitutes(cell):
    assert read({"Substitutes": cell}) == {"substitutes": {"Blue Mug": 0.3, "Red Mug": 0.2}}


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"Price breaks": "100: 3.90; 500: 4.20"}, "larger quantity and a lower cost"),
        ({"cost": 4, "Cost 100+": 4.2}, "cost without a break is 4"),
        ({"salvage": 4, "Price breaks": "100: 4.20; 500: 3.90"}, "Lower the salvage"),
        ({"Price breaks": "100: 4.20; 500"}, "as in 100: 4.20; 500: 3.90"),
        ({"Price breaks": "5% off 100+"}, "on no cost"),
        ({"Break qty": "", "Break price": 4}, "is no quantity"),
        ({"Substitutes": "Blue Mug 70%; Red Mug 40%"}, "110%"),
        ({"Substitutes": "Blue Mug 30%; Rde Mug 20%"}, "'Rde Mug'.*Red Mug"),
        ({"Substitutes": "Blue Mug"}, "'Blue Mug 30%'"),
        ({"Substitutes": "Jam 10%"}, "its own substitute"),
        ({"Closed": "02/03/2026 - 04/05/2026"}, "--date-order dmy"),
        *(
            ({"Closed": cell}, "first and last days")
            for cell in ("New Year", "weeks 32-34", "10 Feb 2026 - 25 Jan 2026", "from 3 May")
        ),
    ],
)
def test_a_contradiction_names_its_row_and_its_cure(cells, message):
    with pytest.raises(InputError, match=f"DataFrame, column .* in row 0 .*{message}"):
        read(cells)


def test_a_suppliers_rows_must_agree():
    rows = pd.DataFrame({"product": NAMES[:3], "supplier": "Lumo", "MOV": ["£500", "", "£600"]})
    with pytest.raises(InputError, match=r"'£600' in row 2 .* 'Lumo', beside '£500' in row 0"):
        read_figures(history(), rows)


@cache
def plain_case():
    return fit(sales(), products=table({"cost": 1000})).case


@settings(max_examples=15)
@given(
    quantities=st.lists(st.integers(9, 40_000), min_size=1, max_size=3, unique=True),
    costs=st.lists(st.integers(1, 999_999), min_size=3, max_size=3, unique=True),
    shares=st.dictionaries(st.sampled_from(NAMES[1:]), st.integers(1, 333), min_size=1),
    closed=st.lists(st.sampled_from([2, 11, "2026-03-04", *NEW_YEAR]), min_size=1, unique=True),
)
def test_written_terms_read_back_the_same(tmp_path_factory, quantities, costs, shares, closed):
    pairs = zip(sorted(quantities), sorted(costs, reverse=True), strict=False)
    product = {
        "price_breaks": [[units / 8, cost / 1000] for units, cost in pairs],
        "substitutes": {name: share / 1000 for name, share in shares.items()},
    }
    supplier = {"closed": closed, "min_value": 1234.5, "free_over": 2000}
    changes = {f"products.Jam.{key}": value for key, value in product.items()}
    changes |= {f"suppliers.Lumo.{key}": value for key, value in supplier.items()}
    path = tmp_path_factory.mktemp("terms") / "products.csv"
    write_figures(load_case(plain_case(), changes=changes), path)
    found = read_figures(history(), path)
    assert product.items() <= found.products["Jam"].items()
    assert supplier.items() <= found.suppliers["Lumo"].items()


def test_guesses_allow_for_the_terms():
    plain = fit(sales(), products=table({"Price breaks": "100: 8"}))
    assert plain.case.products[0].cost == pytest.approx(8.8)  # half the price would be 4.75
    assert "above the first price break" in plain.assumed["products.Jam.cost"]
    more = {"cash.minimum": 20_000, "suppliers.Lumo.min_value": 30_000}
    more["cash.one_off"] = [{"period": 2, "amount": -40_000}, {"period": 3, "amount": 1e6}]
    richer = fit(sales(), products=table({"Price breaks": "100: 8"}), changes=more)
    assert richer.case.cash.initial - plain.case.cash.initial == pytest.approx(90_000, abs=10_000)
    with pytest.raises(InputError, match=r"not guessed.*cash_advance.fee=.*cash_advance.share="):
        fit(sales(), changes={"cash_advance.limit": 5000})


def test_notes_on_terms_that_would_count_in_silence():
    fitted = fit(sales(), top=2, products=table({"salvage": 0, "Substitutes": "Red Mug 20%"}))
    assert not fitted.case.products[0].substitutes
    assert any("not planned" in note and "'Red Mug'" in note for note in fitted.notes)
    assert any("salvage is 0 throughout" in note for note in fitted.notes)


def test_dates_stay_put_when_a_week_meets_fortnights(cli, tmp_path):
    path, export, products = (tmp_path / name for name in ("shop.toml", "sales.csv", "p.csv"))
    sales().to_csv(export, index=False)
    table({"Cost 100+": 4, "Substitutes": "Red Mug 20%"}).to_csv(products, index=False)
    sets = [
        "suppliers.Lumo.closed=2,3,2026-03-01..2026-03-10",
        'cash.one_off=[{period=1,amount=-900,name="VAT"},{date=2026-02-01,amount=50}]',
        "cash_advance={limit=800,fee=0.1,share=0.15,owed=100}",
    ]
    flags = [part for setting in sets for part in ("--set", setting)]
    assert cli("fit", export, "--products", products, *flags, "--out", path).status == 0
    assert "price_breaks = [[100, 4]]\n" in path.read_text()
    path.write_text(path.read_text().replace('"VAT" },', '"VAT" }, # by card'))
    for weeks, shut, sums in ((9, [2, 3, 5], [[-900], [50]]), (10, [1, 2, 5], [[], [50]])):
        fitted = fit(sales(weeks), update=path)
        fitted.save(path, overwrite=True)
        written = tomllib.loads(path.read_text())
        assert written["suppliers"][0]["closed"] == [
            "2026-01-12..2026-02-08",
            "2026-03-01..2026-03-10",
        ]
        assert [str(own["date"]) for own in written["cash"]["one_off"]] == [
            "2026-01-11",
            "2026-02-01",
        ]
        assert (closures(fitted.case, 6)[:, 0].nonzero()[0] + 1).tolist() == shut
        assert [[own.amount for own in due] for due in one_offs_by_period(fitted.case, 2)] == sums
        assert any("Stale" in note and "cash_advance.owed" in note for note in fitted.notes)
    assert "# by card" in path.read_text()


def test_periods_are_counted_anew_where_the_sales_have_no_dates(tmp_path):
    def numbered(weeks):
        return pd.DataFrame({"week": range(1, weeks + 1), "Jam": 20, "Mug": 12})

    path = tmp_path / "shop.toml"
    changes = {"products.*.supplier": "Lumo", "suppliers.Lumo.closed": [1, 4]}
    changes["cash.one_off"] = [{"period": 1, "amount": -5}, {"period": 3, "amount": -9}]
    fit(numbered(12), changes=changes).save(path)
    for weeks in (13, 14):
        fitted = fit(numbered(weeks), update=path)
        fitted.save(path, overwrite=True)
    assert fitted.case.suppliers[0].closed == (3,)
    assert [(own.period, own.amount) for own in fitted.case.cash.one_off] == [(2, -9)]
