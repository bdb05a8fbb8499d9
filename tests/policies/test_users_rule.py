"""`policy=`: a user's own ordering rule in `simulate` and `backtest`."""

import math

import numpy as np
import pytest
from audit import Books
from forecasts import small_shop, weekly
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from shops import real_shop

import sppy_cash as sc
from sppy_cash.model.shop import Shop
from sppy_cash.model.state import state_of, state_vector


def sure_shop(cash, **tables):
    regime = {"probabilities": [1], "branches": [[10, 10]]}
    return sc.Case(
        cash={"initial": cash, "receipt_delay": 2},
        products=[{"name": "tea", "price": 10, "cost": 4}, {"name": "pot", "price": 9, "cost": 8}],
        demand={"pattern": ["day"] * 3, "regimes": {"day": regime}},
        **tables,
    )


def test_it_is_asked_once_a_period_with_what_the_shop_knows():
    asked = []

    def rule(period, state):
        asked.append((period, state.cash, state.stock, state.due, len(state.past_demand)))
        return {"tea": 12}

    run = sc.simulate(sure_shop(200), paths=2, policy=rule)
    second = (2, 152, {"tea": 2, "pot": 0}, (0, 100), 1)
    third = (3, 104, {"tea": 4, "pot": 0}, (100, 100), 2)
    assert asked == [(1, 200, {"tea": 0, "pot": 0}, (0, 0), 0), second, second, third, third]
    assert (run.method, run.mean, dict(run.first_orders)) == ("policy", 356, {"tea": 12, "pot": 0})
    assert math.isnan(run.planned) and run.to_dict()["planned"] is None
    assert list(run.baselines["baseline"]) == ["mean_demand", "newsvendor"]


@pytest.mark.parametrize(("cash", "borrowed"), [(120, 0), (100, 20), (50, 70)])
def test_it_borrows_only_what_it_lacks(cash, borrowed):
    case = sure_shop(cash, loan={"limit": 500, "rate": 0.1})
    run = sc.simulate(case, paths=2, policy=lambda *_: {"tea": 10})
    assert run.mean_borrowed == approx(borrowed)
    assert run.mean == approx(cash + 3 * 60 - 0.21 * borrowed)


def test_an_order_that_cash_cannot_cover_is_cut():
    run = sc.simulate(sure_shop(20), paths=2, policy=lambda *_: {"tea": 10})
    assert run.first_orders["tea"] == approx(5) and run.shortfall_probability == 0


@pytest.mark.parametrize("case", [sc.load_case("markov", loan=False), small_shop(10**4)])
def test_a_plans_own_policy_earns_the_same_as_a_users_rule(case):
    case = sc.load_case(case, periods=3)
    plan = sc.solve(case, "catalogue" if case.demand.forecast else "sddp")
    own, asked = (sc.simulate(plan, paths=12, policy=rule) for rule in (None, plan.policy.order))
    assert list(asked.by_path["final_cash"]) == approx(list(own.by_path["final_cash"]), rel=2e-3)


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_the_state_that_it_sees_is_the_shops_own(seed):
    shop = Shop(real_shop(seed))
    vector = shop.states.within_limits(np.random.default_rng(seed).uniform(0, 9, shop.states.size))
    vector = shop.states.changed(vector, undershoot=0)
    assert state_vector(shop, state_of(shop, vector)) == approx(vector)


def test_a_backtest_shows_it_beside_the_plan():
    sales, changes = weekly(np.tile([[20, 7], [30, 9]], (10, 1))), {"cash.initial": 10**5}
    result = sc.backtest(
        sales, period="1w", periods=3, changes=changes, policy=lambda _, state: {"p0": 25}
    )
    assert list(result.summary.index[:2]) == ["plan", "policy"] and "Your rule" in result.verdict
    books = Books(result.case)
    for _, rows in result.orders.groupby("period"):
        assert list(rows["policy"]) == [25, 0]
        books.finance(0, 0)
        books.order({"p0": 25, "p1": 0})
        books.sell(dict(zip(rows["product"], rows["demand"], strict=True)))
        books.settle(0)
    assert result.summary.loc["policy", "final_cash"] == approx(books.final_cash())


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"tea": 1}, "policy: must be a function"),
        (lambda *_: None, "policy, in period 1: returned None"),
        (lambda *_: {"tee": 1}, "no product 'tee'. Did you mean 'tea'"),
        (lambda period, _: {"tea": 2 - period}, "period 3: tea must be a number from 0, not -1"),
        (lambda *_: {"tea": math.nan}, "tea must be a number"),
        (lambda *_: {"tea": "4"}, "tea must be a number"),
    ],
)
def test_a_mistake_gets_one_clear_message(rule, message):
    with pytest.raises(sc.InputError, match=message):
        sc.simulate(sure_shop(100), paths=2, policy=rule)
