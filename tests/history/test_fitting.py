"""Fits recover what was simulated, and the case that they write is sound."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sppy_cash.case.loading import load_case
from sppy_cash.errors import InputError
from sppy_cash.history.distributions import fit_correlation, fit_marginal, lilliefors
from sppy_cash.history.fitting import fit, fit_history
from sppy_cash.history.past import read_history

DATA = Path(__file__).parents[2] / "scenarios" / "data"
RETAIL = DATA / "online-retail.csv"
NAMES = ["keyboard", "mouse", "headset"]
# The paper's parameters: a row a regime.
MU = np.array([[3.66, 4.13, 3.54], [5.79, 5.91, 4.96]])
SIGMA = np.array([[0.60, 0.66, 0.46], [0.26, 0.33, 0.18]])
CORRELATION = np.array([[1, 0.7, -0.3], [0.7, 1, 0], [-0.3, 0, 1]])


def simulated(periods, seed=0):
    starts = pd.date_range("2000-01-03", periods=periods, freq="14D", name="date")
    booming = (starts + pd.Timedelta(days=6)).month.isin([3, 9, 11]).astype(int)
    scores = np.random.default_rng(seed).multivariate_normal(np.zeros(3), CORRELATION, periods)
    return pd.DataFrame(np.exp(MU[booming] + SIGMA[booming] * scores).round(), starts, NAMES)


def check_parameters(fitted, noise=0.0):
    """Within four standard errors."""
    for row, regime in enumerate(["normal", "booming"]):
        found = fitted.distributions.loc[regime].loc[NAMES]
        error = np.sqrt((SIGMA[row] ** 2 + noise / np.exp(MU[row])) / found["periods"])
        assert (abs(found["mu"] - MU[row]) < 4 * error).all()
        assert (abs(found["sigma"] - SIGMA[row]) < 4 * error).all()


def test_parameters_and_booming_months_are_recovered_from_sales():
    fitted = fit(simulated(1000))
    assert fitted.booming == (3, 9, 11)
    check_parameters(fitted)
    order = [fitted.case.product_names.index(name) for name in NAMES]
    found = np.array(fitted.case.demand.regimes["normal"].correlation)[np.ix_(order, order)]
    assert found == pytest.approx(CORRELATION, abs=0.08)


def test_parameters_are_recovered_from_reviews():
    random = np.random.default_rng(0)
    demand = simulated(1000).stack()
    reviews = demand.index.repeat(random.binomial(demand.astype(int), 0.1))
    bought = random.integers(0, 14, len(reviews))
    bought[[0, -1]] = 0, 13
    dates = reviews.get_level_values(0) + pd.to_timedelta(bought + 7, "D")
    frame = pd.DataFrame({"Review date": dates, "Product": reviews.get_level_values(1), "Stars": 5})
    fitted = fit(frame, review_rate=0.1, review_lag="7d", booming=[3, 9, 11])
    assert fitted.demand.index[0] == pd.Timestamp("2000-01-03")
    assert fitted.products["units"].sum() == pytest.approx(10 * len(reviews))
    check_parameters(fitted, noise=9)
    assert (fitted.distributions["family"] == "lognormal").sum() >= 5


def test_the_fit_is_scipys_maximum_likelihood():
    demand = np.random.default_rng(3).lognormal(4, 0.5, 30)
    sigma, _, scale = stats.lognorm.fit(demand, floc=0)
    found = fit_marginal(demand)
    assert (found.mu, found.sigma) == pytest.approx((np.log(scale), sigma))
    assert found.ks == pytest.approx(stats.kstest(demand, stats.lognorm(sigma, 0, scale).cdf)[0])


@pytest.mark.parametrize("size", [8, 26, 600])
def test_the_test_rejects_one_true_log_normal_in_twenty(size):
    samples = np.random.default_rng(5).standard_normal((1500, size))
    assert np.mean([lilliefors(s)[1] < 0.05 for s in samples]) == pytest.approx(0.05, abs=0.02)


@pytest.mark.parametrize(
    ("demand", "rejection"),
    [
        ([10, 11, 12] * 5 + [200, 210, 220] * 5, "fails the test"),
        ([0, 3, 0, 1, 8], "has zeros"),
        ([4, 9], "too few periods"),
        ([7] * 9, "always the same"),
        ([1, 30, 200, 900, 7000], "tail too heavy"),
        ([0, 0, 1, 50] * 300, "has zeros"),
    ],
)
def test_observed_periods_serve_where_the_log_normal_does_not(demand, rejection):
    found = fit_marginal(np.array(demand, dtype=float))
    assert found.rejection == rejection
    assert np.mean(found.as_table()["observed"]) == pytest.approx(np.mean(demand), abs=1e-3)


@given(st.integers(1, 12), st.integers(2, 25), st.integers(0, 99))
def test_correlations_are_valid_however_few_the_periods(periods, products, seed):
    random = np.random.default_rng(seed)
    demand = random.poisson(3, (periods, products)) * random.lognormal(size=(periods, 1))
    demand[np.arange(periods)[:, None] < random.integers(-5, periods, products)] = np.nan
    matrix = fit_correlation(demand)
    assert np.array_equal(matrix, matrix.T.round(2))
    assert (matrix.diagonal() == 1).all()
    assert np.linalg.eigvalsh(matrix)[0] > 0


def test_shrinking_brings_few_periods_closer_to_the_truth():
    truth = 0.3 + 0.7 * np.eye(10)
    scores = np.random.default_rng(0).multivariate_normal(np.zeros(10), truth, 8)
    raw = np.corrcoef(scores.T)
    assert np.linalg.norm(fit_correlation(scores) - truth) < 0.7 * np.linalg.norm(raw - truth)


def test_steady_demand_is_seldom_taken_for_a_boom():
    days = pd.date_range("2020-01-06", periods=26, freq="14D")
    noise = np.random.default_rng(0).lognormal(4, 0.6, (20, 26))
    assert sum(bool(fit(pd.DataFrame({"mug": row}, days)).booming) for row in noise) <= 3


def test_a_launch_is_no_zero_demand_but_a_slow_start_is():
    days = pd.date_range("2020-01-06", periods=20, freq="14D")
    demand = {"old": [9] * 20, "new": [0] * 8 + [5] * 12, "slow": [0, 0, 1, 0] * 5}
    fitted = fit(pd.DataFrame(demand, days), booming=[1])
    assert fitted.demand.count().to_dict() == {"old": 20, "new": 12, "slow": 20}
    assert fitted.distributions["mean"]["booming", "new"] == 5
    assert any("Too few booming periods" in note for note in fitted.notes)


def test_the_pattern_follows_the_calendar():
    # The history ends on 14 January 2001, so March holds the middles of periods 4 and 5.
    case = fit(simulated(27), booming=[3]).case
    assert [i + 1 for i, name in enumerate(case.demand.pattern) if name == "booming"] == [4, 5]
    assert (len(case.demand.pattern), case.periods) == (26, 6)


def test_given_money_is_kept_and_the_rest_follows_it(tmp_path):
    table = tmp_path / "products.csv"
    table.write_text("Item;Unit cost;Price;On hand\nMOUSE;70,5;144;12\nkeyboard;120;;\n")
    changes = {"products.headset.price": 239, "cash.overhead": 50_000, "tree.scenarios": 9}
    fitted = fit(simulated(30), products=table, changes=changes, periods=8, loan=False)
    case = fitted.case
    assert {p.name: (p.price, p.cost, p.stock) for p in case.products} == {
        "mouse": (144, 70.5, 12),
        "keyboard": (240, 120, 0),
        "headset": (239, 119.5, 0),
    }
    assert case.loan is None
    assert case.cash.initial >= 8 * 50_000
    guessed = {"products.keyboard.price", "products.headset.cost", "cash.initial"}
    guessed |= {f"products.{name}.holding_cost" for name in NAMES}
    assert set(fitted.assumed) == guessed | {"cash.receipt_delay", "cash.discount_rate"}
    fitted.save(tmp_path / "shop.toml")
    assert load_case(tmp_path / "shop.toml") == case
    assert (tmp_path / "shop.toml").read_text().count("# ASSUMED") == 8


@pytest.mark.parametrize("scale", [0.001, 1, 1e6])
def test_assumed_cash_covers_the_overhead_and_the_goods_until_the_first_payout(scale):
    fitted = fit(simulated(26) * scale, booming=[])
    case = fitted.case
    purchases = sum(p.cost * fitted.demand[p.name].mean() for p in case.products)
    needed = sum(case.overheads) + (case.cash.receipt_delay + 1) * purchases
    assert needed < case.cash.initial < 2 * needed


def test_a_shop_goes_on_and_pays_for_its_shelves_unless_it_is_told_otherwise(tmp_path):
    sales, shop = simulated(12), tmp_path / "shop.toml"
    fitted = fit(sales, period="4w", changes={"products.*.cost": 4})
    assert fitted.case.demand.goes_on
    assert {p.holding_cost for p in fitted.case.products} == {0.08}
    fitted.save(shop)
    case = fit(sales, update=shop, changes={"products.mouse.cost": 2}).case
    assert case.demand.goes_on
    assert {p.name: p.holding_cost for p in case.products if p.cost == 2} == {"mouse": 0.04}
    for changes in ({"products.mouse.salvage": 0}, {"demand.goes_on": False}):
        fit(sales, changes=changes).save(shop, overwrite=True)
        assert not load_case(shop).demand.goes_on
        assert not fit(sales, update=shop).case.demand.goes_on


def test_each_key_of_a_forecast_is_written(tmp_path):
    changes = {"demand.forecast.products.mouse.fade": 0.03, "products.mouse.step": 0.25}
    fitted = fit(simulated(12), changes=changes)
    fitted.save(tmp_path / "shop.toml")
    assert load_case(tmp_path / "shop.toml") == fitted.case
    assert fitted.case.demand.forecast.products["mouse"].fade == 0.03


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": "fortnight"}, "--period fortnight"),
        ({"booming": [13]}, "1 to 12"),
        ({"booming": [12]}, "no whole period in a booming month"),
        ({"top": 10**6}, "the limit of"),
        ({"review_rate": 10}, "share"),
        ({"review_lag": "7d"}, "--review-rate"),
        ({"reading": {"date_colum": "x"}}, "Did you mean 'date_column'"),
        ({"reading": {"ignore": ["moose"]}}, "no column or product 'moose'"),
        ({"changes": {"cash.inital": 1}}, "Did you mean 'initial'"),
        ({"products": pd.DataFrame({"product": ["mouse"] * 2, "cost": [1, 2]})}, "second cost"),
        ({"products": pd.DataFrame({"product": ["cat"], "cost": [1]})}, "none of the products"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        fit(simulated(10), **options)


def test_many_products_are_capped_but_all_are_totalled():
    frame = pd.DataFrame({f"Week {week}": np.arange(1, 61) for week in range(1, 9)})
    frame.index = pd.Index([f"P{n}" for n in range(1, 61)], name="product")
    fitted = fit(frame)
    assert fitted.case.product_names == tuple(f"P{n}" for n in range(60, 40, -1))
    assert fitted.products["units"].sum() == frame.to_numpy().sum()
    assert list(fit(frame, top=2).to_dict()["products"]) == ["P60", "P59"]


def test_any_name_survives_the_case_file(tmp_path):
    names = ['12" pizza', "a.b", "[x] # y", "back\\slash", "茶"]
    fitted = fit(pd.DataFrame(5, pd.date_range("2024-01-01", periods=28), names))
    fitted.save(tmp_path / "shop.toml")
    assert sorted(load_case(tmp_path / "shop.toml").product_names) == sorted(names)


def test_the_retail_totals(cli):
    found = cli("fit", RETAIL, "--json").json
    raw = pd.read_csv(RETAIL, dtype={"StockCode": str}).groupby("StockCode")
    assert found["periods"] == 26
    assert {n: p["units"] for n, p in found["products"].items()} == raw["Quantity"].sum().to_dict()
    assert {n: p["price"] for n, p in found["products"].items()} == dict(raw["UnitPrice"].median())
    assert found["regimes"]["normal"]["23084"]["periods"] < 15


def test_gift_shop_is_what_fit_makes_of_its_data():
    # The bundled case keeps its released figures, whose periods run from the first day.
    history = read_history(DATA / "online-retail.csv")
    calendar = replace(history.calendar, edges=history.sales.days[0] + 14 * np.arange(27))
    made = fit_history(replace(history, calendar=calendar), booming=[9, 10, 11]).case
    bundled = load_case("gift-shop")
    assert (made.demand.regimes, made.pattern) == (bundled.demand.regimes, bundled.pattern)


def test_an_existing_case_is_kept_unless_forced(cli, tmp_path):
    out = tmp_path / "shop.toml"
    out.write_text("my edits")
    run = cli("fit", RETAIL, "--out", out)
    assert (run.status, out.read_text()) == (2, "my edits")
    assert "--force" in run.err
    run = cli("fit", RETAIL, "--top", 2, "--out", out, "--force")
    assert "cash.initial" in run.out
    assert len(load_case(out).products) == 2


def test_one_rank_prints_and_writes(mpiexec, tmp_path):
    run = mpiexec(2, "fit", RETAIL, "--json", "--out", tmp_path / "shop.toml")
    assert len(run.json["products"]) == len(load_case(tmp_path / "shop.toml").products)
    assert run.err.count("cut short") == 1
