"""The ways to borrow, side by side."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sppy_cash.analysis.financing import Worth, compare_offers, to_solve, with_only
from sppy_cash.analysis.offers import on_forecast
from sppy_cash.analysis.rates import advance_rate, yearly
from sppy_cash.analysis.value import value
from sppy_cash.case.loading import load_case
from sppy_cash.case.schema import Case, CashAdvance
from sppy_cash.clock import Clock

ADVANCE = {"limit": 100, "fee": 0.1, "share": 0.5}


def stall(initial=40, **tables):
    """Buys at 4 and sells at 10, to 100 buyers in its one period. So 1 more to spend earns 1.5."""
    regime = {"probabilities": [1], "branches": [[100]]}
    return Case(
        cash={"initial": initial, "receipt_delay": 0},
        products=[{"name": "cake", "price": 10, "cost": 4}],
        demand={"pattern": ["day"], "regimes": {"day": regime}},
        **tables,
    )


@given(rate=st.floats(0.001, 0.05), count=st.integers(1, 20), waited=st.integers(0, 3))
def test_an_advance_at_steady_sales_is_an_annuity(rate, count, waited):
    instalment = 1000 * rate * (1 + rate) ** waited / (1 - (1 + rate) ** -count)
    fee = count * instalment / 1000 - 1
    terms = CashAdvance(limit=1000, fee=fee, share=0.2, owed=waited * instalment)
    assert advance_rate(terms, 1000, np.full(6, instalment / 0.2)) == pytest.approx(rate)


def test_an_advance_repaid_in_two_parts_solves_a_quadratic():
    terms = CashAdvance(**ADVANCE)
    root = (30 + math.sqrt(30**2 + 4 * 100 * 80)) / 200 - 1
    assert advance_rate(terms, 100, np.array([60, 500, 10])) == pytest.approx(root)
    assert advance_rate(terms, 100, np.zeros(3)) is None
    monthly = stall(history={"period": "1m"})
    assert yearly(monthly, 0.01) == pytest.approx(1.01**12 - 1)


def test_the_offers_by_hand():
    # The stall can use 360 more. The credit line is cheaper, and the advance does the rest.
    found = value(stall(credit_line={"limit": 300, "rate": 0.02}, cash_advance=ADVANCE))
    line, advance = found.financing
    assert (line.used, advance.used) == pytest.approx((300, 60))
    assert (line.alone.gain, advance.alone.gain) == pytest.approx((300 * 1.48, 100 * 1.4))
    assert (line.on_top.gain, advance.on_top.gain) == pytest.approx((444 + 84 - 140, 60 * 1.4))
    assert advance.yearly_rate == pytest.approx(1.1 ** (365.25 / 14) - 1)
    assert [offer["verdict"] for offer in found.to_dict()["financing"].values()] == ["take", "take"]


@pytest.mark.parametrize(
    ("initial", "limit", "verdicts", "suffices"),
    [
        (40, 1000, ["take", "leave"], [True, True]),
        (-150, 200, ["needed", "take"], [True, False]),
    ],
)
def test_verdicts(initial, limit, verdicts, suffices):
    case = stall(initial, credit_line={"limit": limit, "rate": 0.02}, cash_advance=ADVANCE)
    offers = value(case).financing
    assert [offer.verdict for offer in offers] == verdicts
    assert [offer.suffices for offer in offers] == suffices


def test_what_is_owed_stays_owed_without_the_offer():
    line = {"limit": 500, "rate": 0.02, "drawn": 30}
    bare = with_only(stall(-10, credit_line=line, cash_advance=ADVANCE | {"owed": 70}), [])
    assert (bare.cash.initial, bare.cash.payables, bare.credit_line) == (-10, (30,), None)
    assert (bare.cash_advance.limit, bare.cash_advance.owed) == (0, 70)


def test_noise_is_no_gain():
    case, noise = stall(loan={"limit": 50, "rate": 0.01}), np.resize([-50.0, 50.0], 100)
    (without,) = to_solve(case, ["loan"])
    for gain, verdict in ((9, "unclear"), (11, "take")):  # the interval is 10 either way
        others = {without: Worth(0, 0, np.zeros(100))}
        (offer,) = compare_offers(case, Worth(0, 0, noise + gain), others, None)
        assert offer.verdict == verdict


def test_the_advance_gains_what_the_reference_optima_say(cli, tmp_path):
    terms = "cash_advance={limit=8000,fee=0.1,share=0.15,owed=1000}"
    shop = ("paper", "--periods", 2, "--scenarios", "all", "--no-loan", "--set", terms)
    offer = cli("value", *shop, "--json").json["financing"]["cash_advance"]
    assert offer["on_top"]["gain"] == pytest.approx(31960.57 - 29087.69, abs=0.02)
    assert f"flat fee of 10% comes to {offer['yearly_rate']:,.0%} a year" in cli("value", *shop).out
    cli("report", *shop, "--paths", 20, "--out", tmp_path / "plan.html")
    page = (tmp_path / "plan.html").read_text()
    assert "The cash advance is worth it. It adds about 2,873" in page
    assert "flat fee of 10% comes to" in page and "take a period for a fortnight" in page


def test_a_forecast_is_compared_on_paths():
    forecast = {"products": {"cake": {"level": 100, "spread": 0.1}}}
    demand = {"periods": 2, "forecast": forecast}
    case = load_case(stall(credit_line={"limit": 100, "rate": 0.02}), changes={"demand": demand})
    (line,) = value(load_case(case, scenarios=4)).financing
    # 100 more earns 148 in period 1, so period 2 has 248 more to spend.
    assert line.verdict == "take" and line.used == pytest.approx(100, abs=1)
    assert line.on_top.gain == pytest.approx(148 + 1.5 * 248 - 2, rel=0.02)


def test_a_shop_that_often_runs_short_without_an_offer_needs_it():
    # Its 400 buy goods that bring in 1,000 at best, against an overhead of 900.
    forecast = {"products": {"cake": {"level": 100, "spread": 0.3}}}
    changes = {"demand": {"periods": 2, "forecast": forecast}, "cash.overhead": 900}
    case = load_case(stall(400, credit_line={"limit": 2000, "rate": 0.02}), changes=changes)
    (line,) = on_forecast(case, 0.01, Clock(), None)
    assert (line.verdict, line.on_top) == ("needed", None)


@pytest.mark.parametrize(
    ("advance_alone", "verdicts"), [(90, "either either"), (40, "take unclear")]
)
def test_offers_that_stand_in_for_each_other(advance_alone, verdicts):
    case = stall(credit_line={"limit": 500, "rate": 0.02}, cash_advance=ADVANCE)
    gains = {(): 0, ("credit_line",): 90, ("cash_advance",): advance_alone}
    others = {frozenset(kinds): Worth(gain, gain + 5) for kinds, gain in gains.items()}
    offers = compare_offers(case, Worth(91, 96), others, None)
    assert [offer.verdict for offer in offers] == verdicts.split()
