"""Which products are planned: those that sell now, are listed, are sold out or are declared."""

import numpy as np
import pandas as pd
import pytest

from sppy_cash import fit, forecast, load_case, solve


def weekly(**units):
    weeks = len(next(iter(units.values())))
    return pd.DataFrame(units, pd.date_range("2023-01-02", periods=weeks, freq="7D", name="date"))


def test_the_top_is_what_sells_now():
    sales = weekly(
        faded=[90] * 40 + [2] * 28,
        steady=[10] * 68,
        new=[0] * 64 + [14] * 4,
        summer=[1] * 16 + [40] * 12 + [1] * 40,
        emptied=[20] * 56 + [0] * 12,
    )
    orders = pd.DataFrame({"product": ["emptied"], "quantity": 50, "arrives": 2})
    assert set(fit(sales, top=3, on_order=orders).case.product_names) == {
        "new",
        "summer",
        "emptied",
    }
    assert set(fit(sales, top=3).case.product_names) == {"new", "summer", "steady"}


def test_a_listed_product_is_planned_unless_a_top_is_given():
    sales = weekly(**{f"P{n}": [n] * 8 for n in range(1, 26)})
    table = pd.DataFrame({"product": ["P1", "P25", "Unsold"], "cost": 2})
    fitted = fit(sales, products=table)
    assert set(fitted.case.product_names) == {"P1", *(f"P{n}" for n in range(6, 26))}
    assert any("'Unsold'" in note and "`like`" in note for note in fitted.notes)
    fitted = fit(sales, products=table, top=2)
    assert fitted.case.product_names == ("P25", "P24")
    assert any(note.endswith("beyond --top and so left out: 'P1'.") for note in fitted.notes)


def test_an_empty_shelf_explains_a_sudden_silence_but_no_decline():
    sales = weekly(
        steady=[10] * 40,
        emptied=[20] * 30 + [0] * 10,
        stocked=[20] * 30 + [0] * 10,
        dwindled=[30] * 16 + [9, 7, 5, 4, 3, 2, 2, 1, 1, 1] + [0] * 14,
    )
    table = pd.DataFrame({"product": sales.columns, "stock": [5, 0, 30, 0]})
    levels = fit(sales, products=table).case.demand.forecast.products
    assert levels["emptied"].level == pytest.approx(40, rel=0.1)
    assert levels["stocked"].level == levels["dwindled"].level == 0
    unfilled = fit(sales, products=table.assign(stock=0))
    assert unfilled.products["standing"]["emptied"] == "stopped"


@pytest.mark.parametrize("regimes", [False, True])
def test_a_new_product_is_like_another_until_it_sells(tmp_path, regimes):
    random, shop = np.random.default_rng(0), tmp_path / "shop.toml"
    season = 1 + 0.6 * np.sin(np.arange(112) * 2 * np.pi / 52)
    sales = weekly(jam=random.poisson(60 * season), mug=random.poisson(20, 112))
    table = pd.DataFrame(
        {"product": ["jam", "curd"], "price": [7, None], "like": ["", "50% of Jam"]}
    )
    orders = pd.DataFrame({"product": ["curd"], "quantity": 9, "arrives": 1})
    fit(sales[:108], products=table, on_order=orders, regimes=regimes).save(shop)
    fitted = fit(sales[:110], update=shop)
    fitted.save(shop, overwrite=True)
    case = load_case(shop)
    curd = case.products[case.product_names.index("curd")]
    assert (curd.price, curd.on_order) == (7, (9,))
    assert not any("Stopped" in change for change in fitted.changes)
    if regimes:
        for regime in case.demand.regimes:
            old, new = (fitted.distributions.loc[regime, name] for name in ("jam", "curd"))
            assert new["mean"] == pytest.approx(old["mean"] / 2)
            assert new["family"] == "observed" or new["sigma"] > old["sigma"]
    else:
        old, new = (forecast(case).xs(name, level="product") for name in ("jam", "curd"))
        assert new["mean"].to_numpy() == pytest.approx(old["mean"] / 2, rel=0.1)
        assert ((new["high"] - new["low"]) > 0.6 * (old["high"] - old["low"])).all()
    later = fit(sales.assign(curd=[0] * 108 + [100] * 4), update=shop)
    assert "like" not in later.case.history.options
    assert later.demand["curd"].sum() == 400


def test_assumed_cash_does_not_cut_the_first_order_for_empty_shelves():
    random = np.random.default_rng(1)
    sales = weekly(jam=random.poisson(30, 30), mug=random.poisson(3, 30))
    table = pd.DataFrame({"product": ["jam", "mug"], "price": 20, "cost": 12, "lead_time": [3, 1]})
    case = fit(sales, products=table).case
    rich = load_case(case, changes={"cash.initial": 100 * case.cash.initial})
    ours, ample = (sum(solve(own).first_orders.values()) for own in (case, rich))
    assert ours > 0.9 * ample > 0
