"""A key reaches any name, and a name comes back from each table that it is written to."""

import json

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sppy_cash as sc
from sppy_cash.case.keys import split_setting
from sppy_cash.case.loading import parse_value

NAMES = ["1", "7", "Oil 0", "Oil 0.5l", '12" pipe', "a=b", "Mug [2]", "nickname", "00123", "SEPT2"]


def shop(names=NAMES):
    regime = {"probabilities": [1], "branches": [[50] * len(names)]}
    return sc.Case(
        cash={"initial": 50000, "receipt_delay": 0},
        products=[{"name": name, "price": 10, "cost": 4} for name in names],
        demand={"pattern": ["v1.5/a"], "regimes": {"v1.5/a": regime}},
    )


def typed(*settings):
    return {key: parse_value(key, text) for key, text in map(split_setting, settings)}


def dearer(case, setting):
    return [p.name for p in sc.load_case(case, changes=typed(setting)).products if p.cost == 20]


def test_a_name_comes_before_a_place_unless_that_is_in_brackets():
    assert dearer(shop(), "products.*.cost=20") == NAMES
    assert dearer(shop(), "products.1.cost=20") == ["1"]
    assert dearer(shop(), "products[1].cost=20") == ["7"]
    assert dearer(shop(), "products.2.cost=20") == ["Oil 0"]
    for name in NAMES:
        assert dearer(shop(), f"products.{name}.cost=20") == [name]
    for part, shown in (("002", "002"), ('"2"', "2"), ("Oil 0.6l", "Oil 0"), ("x.5l", "x.5l")):
        with pytest.raises(sc.InputError, match=f"no entry '{shown}"):
            dearer(shop(["1", "7", "Oil 0.5l"]), f"products.{part}.cost=20")


@given(st.lists(st.text("a1.=*[]\"'\\", min_size=1, max_size=4), min_size=2, unique=True))
def test_quotes_reach_any_name(names):
    case = shop(names)
    for name in names:
        assert dearer(case, f"products.{json.dumps(name)}.cost = 20") == [name]


def test_suppliers_substitutes_and_regimes_are_reached_by_name():
    changes = typed(
        "products.*.substitutes={}",
        "products.a=b.supplier=J. Smith = Son",
        "suppliers.J. Smith = Son.deposit=0.3",
        "products.7.substitutes.Oil 0.5l=0.1",
        "products.7.substitutes.a=b=0.2",
        "products.7.substitutes.nickname=0.3",
        'products.Oil 0.5l.substitutes={"a=b" = 0.4}',
        "demand.regimes.v1.5/a.branches[0][1]=60",
        "demand.pattern=v1.5/a",
    )
    case = sc.load_case(shop(), changes=changes)
    assert [(s.name, s.deposit) for s in case.suppliers] == [("J. Smith = Son", 0.3)]
    assert {p.name: p.substitutes for p in case.products if p.substitutes} == {
        "7": {"Oil 0.5l": 0.1, "a=b": 0.2, "nickname": 0.3},
        "Oil 0.5l": {"a=b": 0.4},
    }
    assert case.demand.regimes["v1.5/a"].branches[0][:2] == (50, 60)
    assert changes["products.*.substitutes"] == {}


def test_the_commands_take_such_names_and_their_tables_keep_them(cli, tmp_path):
    days = pd.date_range("2025-01-06", periods=18, freq="7D").strftime("%Y-%m-%d")
    rows = [(day, name, 20 + place) for day in days for place, name in enumerate(NAMES)]
    sales, case, table = (tmp_path / name for name in ("sales.csv", "shop.toml", "products.csv"))
    pd.DataFrame(rows, columns=["date", "sku", "quantity"]).to_csv(sales, index=False)
    settings = [
        *("--set", "products.*.cost=3"),
        *("--set", "products.Oil 0.5l.supplier=007"),
        *("--set", "products.a=b.label=1.50"),
        *("--set", "demand.forecast.promotions.Oil 0.5l=[1,3]"),
        *("--set", "demand.forecast.seasons.nickname=[1,2,1,1,1,1]"),
        *("--set", "demand.forecast.products.a=b.level=99"),
    ]
    assert cli("fit", sales, "--out", case, "--write-products", table, *settings).status == 0
    forecast = sc.load_case(case).demand.forecast
    assert forecast.promotions == {"Oil 0.5l": (1, 3)} and forecast.seasons["nickname"][1] == 2
    assert forecast.products["a=b"].level == 99
    assert all(f"'{code}," in table.read_text() for code in ("00123", "SEPT2", "007", "1.50"))

    update = ["--update", case, "--products", table, "--set", 'products."a=b".price=12']
    assert cli("fit", sales, *update).status == 0
    products = {p.name: p for p in sc.load_case(case).products}
    assert {name: p.cost for name, p in products.items()} == dict.fromkeys(NAMES, 3)
    assert (products["a=b"].price, products["a=b"].label) == (12, "1.50")
    assert products["Oil 0.5l"].supplier == "007"

    sc.solve(shop(), "ef").save(tmp_path / "plan")
    assert ",'00123," in (tmp_path / "plan" / "orders.csv").read_text()
    assert list(sc.load_plan(tmp_path / "plan").orders["product"]) == NAMES

    named = ["--periods", 1, "--set", "products.0.name=a=0.5"]
    swept = cli("sweep", "paper", *named, "products.a=0.5.cost=1,2", "--json").json["rows"]
    assert [row["products.a=0.5.cost"] for row in swept] == [1, 2]
    assert swept[0]["sv"] > swept[1]["sv"]
