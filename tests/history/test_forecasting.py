"""What the forecast makes of steps, holidays, chance and fading, and whether its bands hold."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sppy_cash as sc
from sppy_cash.demand.forecast_model import FADED, ForecastModel
from sppy_cash.history.forecasting.estimate import estimate
from sppy_cash.history.forecasts import fit_forecast
from sppy_cash.history.past import read_history
from sppy_cash.history.periods import Calendar, Length

END, FORTNIGHT = date(2025, 9, 1), Length(14)
RATES = np.array([20.0, 12, 30, 16])  # a week
# The first day of each rush, from 2022 on, and its length in days.
RUSHES = {
    "Easter": (["2022-04-04", "2023-03-27", "2024-03-18", "2025-04-07"], 14),
    "Black Friday": (["2021-11-22", "2022-11-21", "2023-11-20", "2024-11-25"], 7),
    "Lunar New Year": (["2023-01-08", "2024-01-27", "2025-01-15", "2026-02-03"], 14),
}


def as_rows(units, end=END, days=7):
    """Sales from units by period and product, whose last period ends before the day `end`."""
    starts = pd.date_range(end=end - timedelta(days), periods=len(units), freq=f"{days}D")
    table = pd.DataFrame(units, starts.rename("date")).add_prefix("p")
    rows = table.melt(var_name="product", value_name="quantity", ignore_index=False)
    return rows.reset_index().assign(price=10)


def fitted(units, end=END, days=7, **options):
    return sc.fit(as_rows(units, end, days), top="all", **options)


def means(fit):
    return sc.forecast(fit.case)["mean"].unstack().sort_index().to_numpy().T


@pytest.mark.parametrize(("weeks", "ago", "factor"), [(52, 22, 3), (52, 14, 0.4), (110, 18, 2)])
def test_a_lasting_step_is_no_season(weeks, ago, factor):
    rates = np.tile(2 * RATES, (weeks, 1))
    rates[-ago:] *= factor
    found = means(fitted(np.random.default_rng(weeks + ago).poisson(rates), periods=26))
    assert found[:6] / (2 * rates[-1]) == pytest.approx(1, abs=0.2)
    assert found / found[0] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("holiday", RUSHES)
@pytest.mark.parametrize("lifted", [4, 1])
def test_a_rush_moves_with_its_holiday_in_the_products_that_have_it(holiday, lifted):
    firsts, length = np.array(RUSHES[holiday][0], "M8[D]"), RUSHES[holiday][1]
    end = np.busday_offset(firsts[-1] - 28, 0, roll="backward", weekmask="Mon")
    days = np.arange(end - 7 * 160, end + 84)[:, None]
    share = ((firsts <= days) & (days < firsts + length)).any(axis=1).reshape(-1, 7).mean(axis=1)
    rates = RATES * (1 + 4 * np.outer(share, np.arange(4) < lifted))
    fit = fitted(np.random.default_rng(0).poisson(rates[:160]), end.item())
    assert means(fit) / (rates[160::2] + rates[161::2]) == pytest.approx(1, abs=0.3)
    assert lifted == 1 or any(f"around {holiday}," in note for note in fit.notes)


@pytest.mark.parametrize("lifted", [4, 1])
def test_a_peak_that_keeps_its_date_is_not_put_down_to_easter(lifted):
    # The first half of April, where Easter was in 2022 and 2023 and was not in 2024.
    peak = np.isin(np.arange(164) % 52, (10, 11))
    rates = RATES * (1 + 3 * np.outer(peak, np.arange(4) < lifted))
    found = means(fitted(np.random.default_rng(0).poisson(rates), date(2025, 3, 17)))
    assert found[1, 0] > 2.5 * 2 * RATES[0] and found[2, 0] < 1.6 * 2 * RATES[0]


def test_a_first_christmas_is_not_carried_into_january():
    lift = np.r_[np.ones(30), np.linspace(1.5, 5, 6)]
    units = np.random.default_rng(0).poisson(np.outer(lift, RATES))
    assert means(fitted(units, date(2025, 12, 22)))[1:] / (2 * RATES) == pytest.approx(1, abs=0.25)


def estimated(units, length=FORTNIGHT, availability=None):
    edges = length.after(19_358, np.arange(len(units) + 1))
    shown = np.ones(units.shape) if availability is None else availability
    calendar = Calendar(length, edges, int(edges[-1]))
    return estimate(1.0 * units, shown, calendar, dated=True, wanted=units.shape[1])


def test_chance_seldom_passes_for_a_season_or_a_holiday():
    rng, flat = np.random.default_rng(0), []
    for periods, products in [(26, 1), (26, 3), (40, 2), (78, 1), (78, 5)] * 8:
        found = estimated(rng.poisson(7, (periods, products)))
        flat.append(np.abs(found.season[:, None] * found.own_seasons - 1).max() < 0.12)
    assert np.mean(flat) >= 0.9


@pytest.mark.parametrize("chance", [0, 0.02])
def test_the_chance_of_fading_is_that_of_the_shop_with_the_products_that_stopped(chance):
    rng = np.random.default_rng(1)
    lives = (rng.random((36, 150)) < chance).cumsum(axis=0) == 0
    units = rng.poisson(np.where(lives, 60, 60 * FADED / 2 * (np.arange(150) % 2)))
    table = read_history(as_rows(units, days=14)).table()
    rows = fit_forecast(table, table.selling, [])["products"].values()
    assert np.mean([row["fade"] for row in rows]) == pytest.approx(chance, rel=0.25, abs=0.001)


def test_goods_sold_by_weight_are_as_sure_in_kilos_as_in_grams():
    grams = np.random.default_rng(2).gamma(25, 16, (20, 3)).round()
    in_kilos, in_grams = (sc.forecast(fitted(x).case) for x in (grams / 1000, grams))
    assert 1000 * in_kilos.to_numpy() == pytest.approx(in_grams.to_numpy(), rel=0.15)


def test_small_shops_bands_hold_for_products_and_for_the_total():
    rng, products, totals = np.random.default_rng(3), [], []
    for _ in range(30):
        walks = rng.normal(0, 0.04, (26, 1)) + rng.normal(0, 0.05, (26, 12))
        rates = np.exp(rng.normal(4, 0.7, 12) + walks.cumsum(axis=0)) * rng.gamma(
            12, 1 / 12, (26, 12)
        )
        units = rng.poisson(rates)
        case = fitted(units[:20], days=14, periods=6).case
        came = units[20:, [int(name[1:]) for name in case.product_names]].sum(axis=0)
        sums = sum(ForecastModel.of(case).sample(rng, 200))
        products += list((sums < came).mean(axis=0))
        totals.append((sums.sum(axis=1) < came.sum()).mean())
    inside = [np.mean(np.abs(np.array(ranks) - 0.5) <= 0.45) for ranks in (products, totals)]
    assert 0.84 < inside[0] < 0.96 and inside[1] >= 0.8


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.integers(0, 2**32),
    st.sampled_from(
        [Length(1), Length(7), Length(10), Length(14), Length(1, True), Length(12, True)]
    ),
    st.sampled_from([2, 3, 5, 13, 30, 60]),
    st.sampled_from([0.05, 2, 300, 1e7]),
)
@pytest.mark.filterwarnings("error")
def test_any_history_gives_figures_in_range(seed, length, periods, rate):
    rng = np.random.default_rng(seed)
    shape = periods, rng.integers(1, 5)
    availability = rng.choice([0, 0.4, 1, 1, 1], shape) * (rng.random(shape[1]) < 0.9)
    units = rng.poisson(rate * availability * rng.lognormal(0, rng.uniform(0, 2), shape)) * 1.0
    units[np.arange(periods)[:, None] < rng.integers(-periods, periods, shape[1])] = np.nan
    found = estimated(units, length, availability)
    for name, figure in vars(found).items():
        assert name == "holidays" or (np.isfinite(figure).all() and np.min(figure) >= 0), name
    assert found.fade.max() <= 0.5 and found.drift <= 0.5 and found.smoothing.max() <= 0.9
    assert found.level.max() <= 50 * (np.nanmax(units) + 1)
