"""What is set apart between a file's lines and the forecast, and what is left as it was sold."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sppy_cash.errors import InputError
from sppy_cash.history.fitting import fit
from sppy_cash.history.past import read_history
from sppy_cash.history.periods import iso

START = pd.Timestamp("2026-01-05")  # a Monday
NAMES = np.array(["Jam", "Jug", "Apron", "Spoon", *(f"Mug {n}" for n in range(96))])
FORMS = pytest.mark.parametrize("form", ["lines", "days", "weeks"])


def day(number):
    return str((START + pd.Timedelta(days=number)).date())


def buyers(weeks=26, rate=3.0, products=4):
    """The mean number of orders, by day and product."""
    return np.full((7 * weeks, products), float(rate))


def orders(rates, seed=0):
    """Order lines of 1 to 3 units, so 2 on average."""
    random = np.random.default_rng(seed)
    cells = np.repeat(np.arange(rates.size), random.poisson(rates).ravel())
    days, product = np.divmod(cells, rates.shape[1])
    quantity = random.integers(1, 4, len(cells))
    return pd.DataFrame({"day": days, "product": NAMES[product], "qty": quantity, "price": 10.0})


def with_order(lines, when, units):
    return pd.concat([lines, pd.DataFrame([[when, "Jam", units, 10.0]], columns=lines.columns)])


def export(lines, form="lines", days=None):
    """The lines as they are, or every product's total and mean price for each day or week."""
    if form != "lines":
        step = 7 if form == "weeks" else 1
        lines = lines.assign(day=lines["day"] // step * step, price=lines["price"] * lines["qty"])
        slots = range(0, days or lines["day"].max() + 1, step), lines["product"].unique()
        every = pd.MultiIndex.from_product(slots, names=["day", "product"])
        lines = lines.groupby(["day", "product"]).sum().reindex(every, fill_value=0).reset_index()
        lines["price"] = (lines["price"] / lines["qty"]).fillna(10)
    return lines.assign(day=START + pd.to_timedelta(lines["day"], "D")).rename(
        columns={"day": "date"}
    )


def table_of(frame, empty=(), **reading):
    return read_history(frame, reading=reading).table(empty=empty)


def found(table):
    names = [*table.products.index, "shop"]
    return [(a.kind, names[a.product], iso(a.first), iso(a.last)) for a in table.accidents]


def rate(table, name="Jam", periods=3):
    """The units a period that the forecast is shown for the last few periods."""
    cells = np.s_[-periods:, table.names.index(name)]
    usual = (table.units - table.unusual)[cells]
    return np.nansum(usual) / table.availability[cells][~np.isnan(usual)].sum()


def shop_with(kind):
    """Sales of 280 a product and fortnight, but for an accident from day 147 to 167."""
    rates, spell = buyers(rate=10), slice(147, 168)
    rates[spell, : 4 if kind == "closures" else 1] *= {"bulk": 1, "price-cuts": 3}.get(kind, 0)
    lines = orders(rates)
    if kind == "price-cuts":
        lines.loc[lines["day"].between(147, 167) & (lines["product"] == "Jam"), "price"] = 7.0
    return with_order(lines, 160, 700) if kind == "bulk" else lines


@FORMS
@pytest.mark.parametrize("kind", ["bulk", "closures", "stock-outs", "price-cuts"])
def test_an_accident_is_set_apart_unless_the_owner_says_not(kind, form):
    frame = export(shop_with(kind), form)
    table = table_of(frame)
    dates = (day(147), day(167))
    if kind == "bulk":
        dates = (day(154), day(160)) if form == "weeks" else (day(160), day(160))
    assert found(table) == [(kind, "shop" if kind == "closures" else "Jam", *dates)]
    assert rate(table) == pytest.approx(280, rel=0.2)
    assert np.nansum(table.units) == frame["qty"].sum()
    for word in (kind, "all", "JAM"):
        as_sold = table_of(frame, as_sold=[word])
        assert rate(as_sold) == table.units[-3:, table.names.index("Jam")].mean()
        assert rate(as_sold) != pytest.approx(280, rel=0.3)


@pytest.mark.parametrize("kind", ["bulk", "closures", "stock-outs", "price-cuts"])
def test_the_forecast_ignores_an_accident_and_says_so_once(kind):
    fitted = fit(export(shop_with(kind)))
    assert fitted.case.demand.forecast.products["Jam"].level == pytest.approx(280, rel=0.2)
    (note,) = [note for note in fitted.notes if "--as-sold" in note]
    assert f"--as-sold {kind}" in note and day(160 if kind == "bulk" else 147) in note
    assert ("'Jam'" in note) == (kind != "closures")


@settings(max_examples=12)
@given(
    seed=st.integers(0, 10**6),
    form=st.sampled_from(["lines", "days", "weeks"]),
    weeks=st.integers(8, 60),
    mean=st.sampled_from([0.1, 0.5, 2]),
    dispersion=st.sampled_from([1e-6, 1, 4]),
    weekend=st.sampled_from([0, 0.4, 1]),
)
def test_next_to_nothing_is_found_in_noise(seed, form, weeks, mean, dispersion, weekend):
    rates = buyers(weeks, mean, 100)
    rates *= np.random.default_rng(seed).gamma(1 / dispersion, dispersion, rates.shape)
    rates[np.arange(len(rates)) % 7 >= 5] *= weekend
    lines = orders(rates, seed)
    if form == "lines":
        lines.loc[lines["qty"] == 3, "price"] = 8.0
    accidents = found(table_of(export(lines, form)))
    assert len(accidents) <= 4 and "shop" not in [name for _, name, *_ in accidents]


def test_a_slow_shops_quiet_weeks_are_no_closure():
    shops = [export(orders(buyers(40, 0.08, 2), seed)) for seed in range(10)]
    assert not any(found(table_of(shop)) for shop in shops)


def test_the_past_does_not_see_what_came_later():
    lines = shop_with("stock-outs")
    then, alone = read_history(export(lines)).before(12), export(lines[lines["day"] < 168])
    assert found(then.table()) == found(table_of(alone)) == [("silent", "Jam", day(147), day(167))]
    assert (then.table().availability == 1).all()


def test_large_orders_that_recur_are_demand():
    lines = orders(buyers())
    for when in range(10, 180, 30):
        lines = with_order(lines, when, 80)
    assert not found(table_of(export(lines)))
    wholesaler = read_history(
        Path(__file__).parents[2] / "scenarios/data/online-retail.csv"
    ).table()
    assert ("closures", "shop", "2010-12-24", "2011-01-03") in found(wholesaler)
    assert "bulk" not in [kind for kind, *_ in found(wholesaler)]


def test_an_order_with_a_row_for_each_unit_is_one_order():
    frame = export(with_order(orders(buyers()), 160, 1))
    frame["order id"] = np.arange(1000, 1000 + len(frame))
    frame = pd.concat([frame, *[frame[-1:]] * 79])
    assert [(a.kind, a.units) for a in table_of(frame).accidents] == [("bulk", 80)]


def test_a_peak_of_the_whole_shop_is_no_bulk_order():
    rates = buyers()
    rates[140:147] *= 5
    assert not found(table_of(export(orders(rates), "weeks")))


@pytest.mark.parametrize("form", ["days", "weeks"])
def test_a_closure_may_last_to_the_end_and_stops_no_product(form):
    rates = buyers()
    rates[-56:] = 0
    table = table_of(export(orders(rates), form, len(rates)))
    assert found(table) == [("closures", "shop", day(126), day(181))]
    assert table.selling == 4 and not table.availability[-4:].any()


def test_a_closure_shows_in_weeks_that_it_only_nearly_fills():
    rates = buyers(rate=20)
    rates[141:153] = 0
    assert found(table_of(export(orders(rates), "weeks"))) == [
        ("closures", "shop", day(140), day(153))
    ]


def test_a_stock_out_takes_in_the_weeks_in_which_it_began_and_ended():
    rates = buyers(rate=6)
    rates[156:180, 0] = 0
    table = table_of(export(orders(rates), "weeks"))
    assert found(table) == [("stock-outs", "Jam", day(154), day(181))]


def test_a_closure_weighs_by_the_days_of_trade_that_it_takes():
    rates = buyers(rate=20)
    rates[np.arange(182) % 7 >= 5] = 0
    rates[154:161] = 0
    table = table_of(export(orders(rates), "days", 182))
    assert table.availability[-3:, 0] == pytest.approx([1, 0.5, 1])


@pytest.mark.parametrize("products", [1, 4])
def test_a_silence_that_returns_each_year_is_a_season(products):
    rates = buyers(104)
    rates[200:221, :products] = rates[566:587, :products] = 0
    assert not found(table_of(export(orders(rates))))


def test_an_off_season_is_no_stock_out():
    rates = buyers(50)
    rates[:, 0] = 10 * (np.cos(np.arange(350) / 350 * 2 * np.pi) + 0.8).clip(0)
    assert not found(table_of(export(orders(rates))))


def test_a_cut_that_lasts_is_the_new_price():
    lines = shop_with("price-cuts")
    assert not found(table_of(export(lines[lines["day"] < 168])))


def test_a_last_week_that_is_not_over_is_set_apart():
    table = table_of(export(orders(buyers()[:-5]), "weeks"))
    assert found(table) == [("unfinished", "shop", day(175), day(181))]
    assert rate(table, periods=2) == pytest.approx(84, rel=0.2)


def test_an_empty_shelf_is_a_stock_out_and_not_a_stop():
    rates = buyers(30)
    rates[-49:, 0] = 0
    frame = export(orders(rates), "weeks")
    table = table_of(frame, ["Jam"])
    assert table.availability[-5:, table.names.index("Jam")].tolist() == [1, 0.5, 0, 0, 0]
    assert not found(table) and table.selling == 4
    assert table_of(frame).selling == table_of(frame, ["Jam"], as_sold=["Jam"]).selling == 3


def test_days_that_the_file_marks_as_out_of_stock_are_named_and_no_closure():
    frame = export(shop_with("closures"), "weeks")
    table = table_of(frame.assign(in_stock=(frame["qty"] > 0).astype(int)))
    assert sorted(found(table)) == [("flagged", n, day(147), day(167)) for n in sorted(NAMES[:4])]


def test_the_owner_sets_days_apart():
    lines = orders(buyers())
    spans = [f"jam:{day(168)}..{day(174)}", day(0), "2020-01-01"]
    history = read_history(export(lines), reading={"set_apart": spans})
    table = history.table()
    jam, jug = map(table.names.index, ("Jam", "Jug"))
    assert table.availability[-1, [jam, jug]].tolist() == [0.5, 1]
    assert table.availability[0] == pytest.approx(13 / 14)
    apart = lines["day"].between(168, 174) & (lines["product"] == "Jam") | (lines["day"] == 0)
    assert table.unusual.sum() == lines["qty"][apart].sum()
    assert "'2020-01-01' changes nothing" in history.notes[-1]
    regimes = fit(export(lines), booming=[], reading={"set_apart": spans}).distributions
    assert regimes["periods"]["normal"][["Jam", "Jug"]].tolist() == [11, 12]


@pytest.mark.parametrize(
    ("reading", "message"),
    [
        ({"as_sold": ["bulks"]}, "Give bulk, closures, stock-outs, price-cuts, all, or a product"),
        ({"set_apart": ["1/2/2026"]}, "year-month-day"),
        ({"set_apart": ["2026-02-01.."]}, "year-month-day"),
        ({"set_apart": ["2026-02-09..2026-02-01"]}, "ends before it begins"),
        ({"set_apart": ["Jar:2026-02-01"]}, "has no product 'Jar'"),
        ({"set_apart": ["2026-01-01..2027-01-01"]}, "leaves no sales in"),
        ({"set_apart": ["Jam:2026-01-01..2027-01-01"]}, "leaves no sales of 'Jam'"),
    ],
)
def test_a_wrong_overrule_is_refused(reading, message):
    with pytest.raises(InputError, match=message):
        table_of(export(orders(buyers(8))), **reading)


@pytest.mark.parametrize(("period", "first"), [("2w", "2026-01-12"), ("1m", "2026-02-04")])
def test_the_oldest_days_are_the_ones_left_out(period, first):
    frame = export(orders(buyers(17)))
    fitted = fit(frame, period=period)
    assert str(fitted.case.history.start) == day(119) and fitted.demand.index[0] == pd.Timestamp(
        first
    )
    assert fitted.demand.sum().sum() == frame["qty"][frame["date"] >= first].sum()


@pytest.mark.parametrize(
    ("form", "days"), [("lines", 1), ("lines", 17), ("days", 3), ("weeks", 7), ("weeks", 21)]
)
def test_a_new_product_counts_from_its_launch(form, days):
    rates = buyers()
    rates[:, 0] = 40 * (np.arange(182) >= 182 - days)
    table = table_of(export(orders(rates), form))
    assert rate(table) == pytest.approx(40 * 2 * 14, rel=0.25)
    assert np.isnan(table.units[: 13 - -(-days // 14), table.names.index("Jam")]).all()


def test_one_sale_on_the_last_day_is_not_a_days_demand():
    rates = buyers()
    rates[:, 0] = 0
    assert rate(table_of(export(with_order(orders(rates), 181, 2)))) == 2


def test_goods_sold_by_weight_are_counted_in_fine_steps():
    lines = orders(buyers())
    lines["qty"] *= lines["product"].map({"Jam": 0.004, "Jug": 0.25}).fillna(1)
    steps = {product.name: product.step for product in fit(export(lines)).case.products}
    assert steps == {"Jam": 0.01, "Jug": 0.1, "Apron": None, "Spoon": None}


def test_fit_solve_and_the_page_each_warn_once_of_a_christmas_rush(cli, tmp_path):
    rates = buyers(50, products=2)
    rates[-35:] *= 3
    sales, case, page = (tmp_path / name for name in ("sales.csv", "shop.toml", "plan.html"))
    export(orders(rates), "weeks").to_csv(sales, index=False)
    advice = "--set-apart 2026-11-15..2026-12-20"
    fitted = cli("fit", sales, "--periods", 2, "--out", case)
    solved = cli("solve", case)
    sales.unlink()  # which spares the page its backtest
    assert cli("report", case, "--out", page).status == 0
    for text in (fitted.out + fitted.err, solved.err, page.read_text()):
        assert text.count("50 weeks, under a year") == text.count(advice) == 1
    calm = fit(export(orders(rates), "weeks"), reading={"set_apart": advice.split()[1:]})
    assert calm.case.demand.forecast.products["Jam"].level == pytest.approx(84, rel=0.2)
    assert advice not in " ".join(calm.notes)
