from itertools import product

import numpy as np
import pandas as pd
import pytest
from audit import Books
from forecasts import weekly

import sppy_cash as sc
from sppy_cash.backtesting.stretch import last_stretch
from sppy_cash.history.past import read_history

UNITS = np.random.default_rng(0).poisson([30, 12, 4], (14, 3))
RICH = {"cash.initial": 10**5, "cash.overhead": 0, "cash.discount_rate": 0}
RICH |= {"products.*.holding_cost": 0.05}


def test_changing_the_future_changes_no_earlier_order():
    later = UNITS.copy()
    later[-2:] = [[300, 0, 90], [1, 500, 0]]
    one, other = (sc.backtest(weekly(u), period="1w", periods=4).orders for u in (UNITS, later))
    decided = ["product", "low", "high", "plan", "days_of_cover", "moving_average"]
    pd.testing.assert_frame_equal(*(t.query("period <= 3")[decided] for t in (one, other)))
    assert (one.query("period == 4")["plan"] != other.query("period == 4")["plan"]).any()


def test_the_last_order_is_what_fit_and_solve_give_for_the_shop_as_it_then_stood():
    result = sc.backtest(weekly(UNITS), period="1w", periods=3, changes=RICH)
    summary, orders = result.summary, result.orders
    books = Books(result.case)
    for _, rows in orders.query("period < 3").groupby("period"):
        books.finance(0, 0)
        books.order(dict(zip(rows["product"], rows["plan"], strict=True)))
        books.sell(dict(zip(rows["product"], rows["demand"], strict=True)))
        books.settle(0)
    then = RICH | {f"products.{name}.stock": units for name, units in books.stock.items()}
    plan = sc.solve(sc.fit(weekly(UNITS[:-1]), period="1w", changes=then).case)
    assert orders["plan"][-3:].tolist() == list(sc.round_order(plan).units.values())
    assert orders["demand"].tolist() == UNITS[-3:].ravel().tolist()
    assert summary.loc["hindsight", "margin"] == pytest.approx(5 * UNITS[-3:].sum())
    assert summary["margin"].tolist() == pytest.approx((summary["final_cash"] - 10**5).tolist())
    assert orders["moving_average"][:3].tolist() == (1.5 * UNITS[-7:-3].mean(0)).round().tolist()
    held = orders["demand"].between(orders["low"], orders["high"]).mean()
    assert result.bands["demand_held"] == held


def test_a_loss_is_called_a_loss(cli, tmp_path):
    # Only a rule that overstocks is ready for a jump.
    units = np.full((10, 2), 20)
    units[-2] = 30
    weekly(units).to_csv(path := tmp_path / "sales.csv", index=False)
    flags = ["--period", "1w", "--periods", 2, "--set", "cash.initial=9000"]
    flags += ["--set", "products.*.holding_cost=0"]
    run = cli("backtest", path, *flags, "--out", tmp_path / "out", "--json")
    summary = run.json["summary"]
    lead = summary["days_of_cover"]["final_cash"] - summary["plan"]["final_cash"]
    assert run.json["verdict"].startswith(
        f"The plan lost: it ended with {lead:,.2f} less than days"
    )
    assert "2/2" in run.err and (tmp_path / "out" / "backtest.png").stat().st_size > 5000


@pytest.mark.parametrize("regimes", [False, True])
def test_the_cases_rules_bind_every_strategy(regimes):
    rules = {"products.p0.lead_time": 2, "products.p1.holding_cost": 0.3, "cash.fee": 0.1}
    rules |= {"tree.branches": 3} if regimes else {"products.p1.pack": 7}
    result = sc.backtest(
        weekly(UNITS), period="1w", periods=3, regimes=regimes, changes=RICH | rules
    )
    orders = result.orders.set_index(["product", "period"])[list(result.summary.index)]
    # Only hindsight knows that the last order would arrive after the end.
    assert orders.loc["p0", 1].all() and orders.loc["p0", 3]["plan"] > 0
    assert not orders.loc["p0"]["hindsight"][1:].any()
    assert regimes or not (orders.loc["p1"] % 7).any(axis=None)
    summary = result.summary
    assert summary["margin"].tolist() == pytest.approx((summary["final_cash"] - 10**5).tolist())
    assert summary["final_cash"].idxmax() == "hindsight"


@pytest.mark.parametrize("salvage", [0, 1])
def test_closing_stock_has_a_value_and_the_spreadsheet_gets_its_best_setting(salvage):
    units, asked = UNITS[:, :1], []
    terms = {"products.p0.lead_time": 1, "products.p0.stock": 40}
    terms |= {"products.p0.salvage": salvage} if salvage else {}

    def hoard(period, state):
        asked.append(period)
        return {"p0": 150}

    def live(order):
        """Return the margin and the closing stock's value. A unit costs 5 and sells for 10."""
        stock, coming, margin = 40, 0, 0
        for done, demand in enumerate(units[-3:, 0]):
            stock += coming
            coming = 0 if salvage and done == 2 else order(done, stock)
            margin += 10 * min(stock, demand) - 5 * coming
            stock -= min(stock, demand)
            margin -= 0.05 * stock
        left = stock + coming
        value = salvage * left or 2.5 * (left + min(left, units[-8:].sum()))
        return margin + value, value

    def sheet(averaged, every, factor, spare):
        def order(done, supply):
            cover = min(factor * (1 + every) + spare, 3 - done if salvage else np.inf)
            level = round(units[: done - 3][-averaged:].mean() * cover)
            return 0 if done % every else max(level - supply, 0)

        return live(order)

    result = sc.backtest(weekly(units), period="1w", periods=3, changes=RICH | terms, policy=hoard)
    found = result.summary[["margin", "closing_stock"]]
    assert asked == [1, 2, 3]
    assert tuple(found.loc["policy"]) == pytest.approx(live(lambda *_: 150))
    settings = product((2, 4, 8, 13), (1, 2, 3), (0.5, 0.75, 1, 1.25), (0.5, 1, 2, 3, 4))
    best = max(sheet(*setting)[0] for setting in settings)
    assert found.loc["tuned_spreadsheet", "margin"] == pytest.approx(best)
    needed = np.diff((units[-3:, 0].cumsum() - 40).clip(0), append=np.inf)
    exact = live(lambda done, _: needed[done] if done < 2 else 0)
    assert found.loc["hindsight", "margin"] == pytest.approx(exact[0])


def test_a_shop_that_runs_short_goes_on_and_its_bills_keep_their_dates():
    money = {"cash.initial": 400, "cash.overhead": [0, 900, 0], "cash.receipt_delay": 0}
    result = sc.backtest(weekly(UNITS[:, :1]), period="1w", periods=3, loan=False, changes=money)
    cash = result.by_period.query("strategy == 'plan'")["cash"].tolist()
    short = (np.array([400, *cash[:-1]]) < money["cash.overhead"]).sum()
    assert result.summary.loc["plan", "shortfalls"] == short > 0
    assert "The plan was short of cash in" in result.verdict


def test_every_strategy_can_start_on_a_term_loan():
    money = {"cash.initial": 0, "cash.overhead": 0, "term_loan.limit": 2000}
    result = sc.backtest(weekly(UNITS[:, :1]), period="1w", periods=2, loan=False, changes=money)
    assert (result.summary[["margin", "interest"]] > 0).all(axis=None)


def test_each_periods_demand_goes_on_over_the_default_horizon():
    terms = {"products.*.salvage": 1, "products.p0.lead_time": 3}
    terms["demand.forecast.promotions.p0"] = [1, 1, 3]
    usual = sc.fit(weekly(UNITS[:-2]), period="1w", changes=terms).case
    demand = usual.demand.model_copy(update={"goes_on": True, "periods": 2})
    history = read_history(weekly(UNITS), period="1w")
    expected = last_stretch(history, usual.model_copy(update={"demand": demand}), {}, None).expected
    assert [(each.periods, each.goes_on) for each in expected] == [(usual.periods, True)] * 2
    assert expected[1].forecast.promotions == {"p0": (1, 3)}


def test_a_short_history_is_told_how_much_is_needed():
    with pytest.raises(sc.InputError, match=r"7 whole periods of 2w.*needs 10.*--periods 3"):
        sc.backtest(weekly(UNITS))


def test_a_large_shops_hindsight_is_near_the_exact_one(monkeypatch):
    def margin():
        return sc.backtest(weekly(10 * UNITS), period="1w", periods=2).summary["margin"][
            "hindsight"
        ]

    exact = margin()
    monkeypatch.setattr("sppy_cash.simulation.baselines.MOST_LP_PRODUCTS", 0)
    assert 0.99 * exact < margin() < 1.001 * exact


def test_a_rule_that_the_catalogue_does_not_know_is_refused_by_name():
    changes = {"constraints": [{"order": {"p0": 1}, "at_most": 5}]}
    with pytest.raises(sc.InputError, match=r"^constraints: the catalogue method"):
        sc.backtest(weekly(np.full((12, 1), 9)), period="1w", periods=2, changes=changes)


def test_an_importers_terms_bind_every_strategy_and_its_books_balance():
    terms = {"products.*.supplier": "mill", "products.p0.price_breaks": [[60, 4]]}
    terms["suppliers"] = [
        {"name": "mill", "min_value": 300, "order_cost": 20, "free_over": 400, "closed": [2]}
    ]
    terms |= {
        "cash.one_off": [{"period": 1, "amount": -70}],
        "products.p0.substitutes": {"p1": 0.5},
    }
    terms["cash_advance"] = {"limit": 0, "fee": 0.1, "share": 0.01, "owed": 500}
    result = sc.backtest(weekly(UNITS[:, :2]), period="1w", periods=3, changes=RICH | terms)
    summary = result.summary
    assert summary["margin"].tolist() == pytest.approx(list(summary["final_cash"] - 10**5 + 570))
    assert summary["final_cash"].max() == summary.loc["hindsight", "final_cash"]
    for strategy in summary.index:
        units = result.orders.pivot(index="period", columns="product", values=strategy)
        bills = units["p0"] * np.where(units["p0"] >= 60, 4, 5) + 5 * units["p1"]
        assert bills[1] >= 300 - 1e-3 and bills[2] == 0 and not 0 < bills[3] < 300 - 1e-3
