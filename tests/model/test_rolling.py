"""A state that was reached, as the opening figures of a new case."""

import datetime

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from shops import real_shop

import sppy_cash as sc
from sppy_cash.case.loading import case_tables
from sppy_cash.model.replay import step
from sppy_cash.model.rolling import rolled_case
from sppy_cash.model.shop import Shop

PERIODS = 7


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(0, 4), st.booleans())
def test_replaying_on_from_the_rolled_case_equals_replaying_on_from_the_state(seed, done, whole):
    rng, case = np.random.default_rng(seed), real_shop(seed, whole=whole)
    overheads = (Shop(case).revenue * rng.uniform(0, 0.2, PERIODS)).tolist()
    caps = [
        {"order": {case.products[0].name: 1}, "at_most": 1, "periods": p} for p in ([1], [2, 5])
    ]
    changes = {"cash.overhead": overheads, "constraints": caps}
    shop = Shop(case := sc.load_case(case, periods=PERIODS, changes=changes))
    orders, demands = rng.uniform(0, shop.revenue / shop.price, (2, PERIODS, len(shop.price)))
    loans = rng.uniform(0, shop.revenue / 4, PERIODS)

    def live(own, period, state, now):
        moves = own.decisions.write(1, order=orders[now], borrow=loans[now], term_loan=loans[0])
        return step(own, period, state, moves, demands[now][None])

    state = shop.opening[None]
    for now in range(done):
        state = live(shop, now, state, now).state
    demand = case.demand.model_copy(update={"periods": PERIODS - done})
    rolled = Shop(rolled_case(shop, state[0], done, demand))
    assert sc.Case(**case_tables(rolled.case)) == rolled.case
    other = rolled.opening[None]
    for now in range(done, PERIODS):
        ours, theirs = live(shop, now, state, now), live(rolled, now - done, other, now)
        state, other = ours.state, theirs.state
        for name in ("cash", "stock", "drawn"):
            ends = getattr(shop.position(state), name), getattr(rolled.position(other), name)
            assert ends[1] == approx(ends[0], abs=1e-6)
        assert rolled.supply(other) == approx(shop.supply(state))
        assert theirs.shortfall == approx(ours.shortfall, abs=shop.tolerance + rolled.tolerance)


def test_the_calendar_moves_on():
    case = sc.load_case("paper", changes={"history": {"period": "2w", "start": "2024-02-20"}})
    shop = Shop(case)
    later = rolled_case(shop, shop.opening, 2, case.demand)
    assert later.history.start == datetime.date(2024, 3, 19)


def test_open_loans_fill_the_limit_until_their_payout_repays_them():
    values = []
    for loans, free in (([], 3000), ([3000], 3000), ([0, 2500], 500), ([0, 9000], 0)):
        loan = {"limit": 3000, "rate": 0.015, "renews": True, "open": loans}
        shop = Shop(sc.load_case("paper", periods=4, changes={"cash.initial": 10000, "loan": loan}))
        moves = shop.decisions.write(1, order=[0, 100, 0], borrow=9000)
        entry = step(shop, 0, shop.opening[None], moves, np.full((1, 3), 100.0))
        assert shop.decisions.read(entry.moves[0]).borrow == free
        values.append(sc.solve(shop.case, "ef").upper_bound)
    assert values[0] == approx(values[1]) and values[1] > values[2] > values[3]
