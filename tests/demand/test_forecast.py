"""The forecast: what is read from a history, and what is drawn from a case."""

import numpy as np
import pandas as pd
import pytest
from forecasts import small_shop, weekly, with_forecast
from hypothesis import given
from hypothesis import strategies as st

import sppy_cash as sc
from sppy_cash.demand.forecast_model import Noise
from sppy_cash.demand.kinds import demand_of


def means(units, in_stock=None, **options):
    case = sc.fit(weekly(units, in_stock), period="1w", **options).case
    return sc.forecast(case)["mean"].unstack()


def draws(case, paths=40_000):
    return np.array([d.demand for d in demand_of(case).sample(np.random.default_rng(0), paths)])


@given(st.floats(1e-4, 8))
def test_the_noise_has_its_mean_and_spread(spread):
    noise, scores = Noise.of(np.array(spread)), np.linspace(-9, 9, 20_001)
    weights = np.exp(-(scores**2) / 2) / np.exp(-(scores**2) / 2).sum()
    assert weights @ noise.at(scores) == pytest.approx(1, rel=1e-6)
    assert (weights @ (noise.at(scores) - 1) ** 2) ** 0.5 == pytest.approx(spread, rel=1e-3)
    chance, slices = noise.slices(12)
    assert chance @ slices == pytest.approx(1) and (np.diff(slices) >= 0).all()


def test_paths_are_whole_persist_widen_and_move_together():
    case = sc.load_case(small_shop(), changes={"demand.forecast.shared": 0.5})
    demand = draws(case)
    assert (demand == demand.round()).all()
    assert demand.mean(axis=1) == pytest.approx(np.tile([100, 40], (4, 1)), rel=0.02)
    tea = demand[:, :, 0]
    # The covariance of two periods is the smoothing times the variance of the first.
    assert np.cov(tea[0], tea[1])[0, 1] == pytest.approx(0.3 * 40**2, rel=0.1)
    assert tea[3].var() == pytest.approx(100**2 * (1.16 * (1 + 0.09 * 0.16) ** 3 - 1), rel=0.05)
    assert 0.4 < np.corrcoef(demand[0].T)[0, 1] < 0.5
    band = sc.forecast(case).loc["tea"]
    inside = (band[["low"]].to_numpy() <= tea) & (tea <= band[["high"]].to_numpy())
    assert inside.mean(axis=1) == pytest.approx(0.9, abs=0.015)


@pytest.mark.parametrize(("level", "spread"), [(1.5, 0.8), (4, 1.2), (30, 1.5), (12, 0.3)])
def test_the_band_holds_nine_in_ten_of_whole_units(level, spread):
    tables = small_shop().model_dump(include={"cash", "products"}, exclude_none=True)
    case = with_forecast(tables, 1, [{"level": level, "spread": spread}] * 2)
    band, tea = sc.forecast(case).loc["tea", 1], draws(case)[0, :, 0]
    assert ((band["low"] <= tea) & (tea <= band["high"])).mean() == pytest.approx(0.9, abs=0.035)


def test_a_drift_that_all_products_share_is_found_and_drawn():
    rng = np.random.default_rng(8)
    wandering = np.exp(rng.normal(0, 0.03, (150, 1)).cumsum(axis=0))
    steady, moving = (
        sc.fit(weekly(rng.poisson(np.full((150, 10), 400) * rate)), period="1w").case
        for rate in (1, wandering)
    )
    assert steady.demand.forecast.drift < 0.015
    assert moving.demand.forecast.drift == pytest.approx(0.03, abs=0.008)
    case = sc.load_case(small_shop(smoothing=0), changes={"demand.forecast.drift": 0.1})
    last = draws(case)[3]
    assert np.cov(last.T)[0, 1] == pytest.approx(100 * 40 * np.expm1(0.03), rel=0.2)


def test_a_slow_seller_keeps_its_mean():
    tables = small_shop().model_dump(include={"cash", "products"}, exclude_none=True)
    rows = [{"level": 0.1, "spread": 2, "smoothing": 0.2}, {"level": 0, "spread": 1}]
    demand = draws(with_forecast(tables, 3, rows))
    assert demand[:, :, 0].mean(axis=1) == pytest.approx(0.1, rel=0.06) and not demand[..., 1].any()


def test_the_level_follows_growth_and_decline():
    rng, rates = np.random.default_rng(1), np.full((40, 3), 50.0)
    rates[28:, 0], rates[28:, 1] = 150, 5
    found = means(rng.poisson(rates))[1]
    assert 130 < found["p0"] < 170 and found["p1"] < 16 and 43 < found["p2"] < 57


def test_one_freak_order_spoils_no_forecast():
    units = np.random.default_rng(9).poisson(9, (60, 3))
    units[40, 0] = 80_000
    rows = sc.fit(weekly(units), period="1w").case.demand.forecast.products
    assert rows["p0"].level < 15 and rows["p1"].spread < 0.6


def test_a_new_product_is_not_diluted_by_the_weeks_before_it():
    units = np.random.default_rng(2).poisson(np.full((40, 2), 60))
    units[:35, 0] = 0
    assert means(units)[1]["p0"] == pytest.approx(60, rel=0.15)


def test_weeks_out_of_stock_are_not_low_demand():
    units, in_stock = np.full((30, 2), 40), np.ones((30, 2), bool)
    units[20:29, 0], in_stock[20:29, 0] = 0, False
    units[24, 0] = 7
    assert means(units, in_stock)[1]["p0"] == pytest.approx(40, rel=0.02)
    assert means(units)[1]["p0"] < 30


def test_a_new_product_borrows_the_season_of_the_others():
    season = np.where(np.isin(np.arange(104) % 52, (2, 3)), 3.0, 1.0)
    units = np.random.default_rng(3).poisson(np.outer(season, np.full(12, 30)))
    units[:90, 0] = 0
    assert means(units).loc["p0"].tolist() == pytest.approx([30, 30, 90, 90, 30, 30], rel=0.25)


def test_a_product_has_its_own_season_once_it_has_come_twice():
    rates = np.full((156, 6), 40.0)
    rates[np.isin(np.arange(156) % 52, range(1, 7)), 0] = 160
    found = means(np.random.default_rng(4).poisson(rates))[4]
    assert found["p0"] > 100 and found["p1"] < 55


def test_noise_is_not_taken_for_a_season():
    found = means(np.random.default_rng(5).poisson(np.full((104, 8), 30)), periods=52)
    assert (found.std(axis=1) / found.mean(axis=1)).max() < 0.04


def test_christmas_goods_are_not_forecast_for_february():
    rates = np.full((52, 4), 50.0)
    rates[2:36, 0] = 0
    found = means(np.random.default_rng(6).poisson(rates)).loc["p0"]
    assert found[1] > 30 and found[5] < 3


def test_a_promotion_raises_its_period_and_the_order(cli, tmp_path):
    fitted = sc.fit(weekly(np.full((12, 2), 20)), period="1w", changes={"cash.initial": 9000})
    fitted.save(path := tmp_path / "shop.toml")
    assert sc.load_case(path) == fitted.case and set(fitted.case.demand.regimes) == {"normal"}
    lift = "demand.forecast.promotions.p1=[3,1,2]"
    assert cli("forecast", path, "--set", lift, "--out", tmp_path / "seen").status == 0
    table = pd.read_csv(tmp_path / "seen" / "forecast.csv")
    assert table["mean"].tolist() == [20] * 6 + [60, 20, 40, 20, 20, 20]
    assert (tmp_path / "seen" / "forecast.png").stat().st_size > 5000
    orders = cli("solve", path, "--set", lift, "--json").json["first_orders"]
    assert 60 <= orders["p1"] < 4 * orders["p0"] < 120


def test_the_regimes_are_planned_on_by_a_flag_or_once_they_are_edited(caplog):
    sales = weekly(np.random.default_rng(7).poisson(np.full((12, 2), 20)))
    assert sc.fit(sales, regimes=True).case.demand.forecast is None
    assert sc.fit(sales, booming=[]).case.demand.forecast is None
    edited = sc.load_case(sc.fit(sales).case, changes={"demand.pattern": ["normal"] * 2})
    assert edited.demand.forecast is None and "forecast is not planned on" in caplog.text
    with pytest.raises(sc.InputError, match=r"lacks\. Make the case with"):
        sc.solve(edited, "catalogue")


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("promotions.tee", [2], "no such product.*tea"),
        ("promotions.tea", [-1], r"promotions\.tea"),
        ("products", {"tea": {"level": 1, "spread": 1}}, "'pot' is missing"),
        ("shared", 15, "shared"),
    ],
)
def test_bad_forecasts_are_refused(key, value, words):
    with pytest.raises(sc.InputError, match=words):
        sc.load_case(small_shop(), changes={f"demand.forecast.{key}": value})
