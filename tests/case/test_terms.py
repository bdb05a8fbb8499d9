"""Price breaks, substitutes, closures and one-off amounts: their dates and their refusals."""

import datetime

import pytest
from shops import tiny

import sppy_cash as sc
from sppy_cash.case.loading import case_tables, oddities
from sppy_cash.model.shop import Shop
from sppy_cash.plans.provenance import fingerprint

WEEKS = {"history": {"period": "1w", "start": "2025-01-20"}, "demand.periods": 5}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mouse.price_breaks": [[200, 66], [100, 60]]}, "quantities must rise, but 100 follows"),
        ({"mouse.price_breaks": [[100, 60], [200, 66]]}, "costs must fall"),
        ({"mouse.price_breaks": [[100, 70]]}, "70 is not below the cost of mouse"),
        ({"mouse.price_breaks": [100, 60]}, r"\[1\].price_breaks: must be pairs"),
        ({"mouse.price_breaks": [[0, 60]]}, r"price_breaks\[0\]\[0\]: must be at least"),
        ({"mouse.price_breaks": [[100, 60]], "mouse.salvage": 65}, "above the lowest cost"),
        ({"mouse.substitutes": {"keyboard": 0.7, "headset": 0.4}}, "shares sum to 1.1"),
        ({"mouse.substitutes": {"keyboard": 30}}, "substitutes.keyboard: .* Write 30% as 0.3"),
        ({"mouse.substitutes": {"keybord": 0.3}}, "is no product. Did you mean 'keyboard'"),
        ({"mouse.substitutes": {"mouse": 0.3}}, "cannot stand in for itself"),
        ({"suppliers": [{"name": "a", "closed": [0]}]}, r"closed\[0\]: must be a period from 1"),
        ({"suppliers": [{"name": "a", "closed": ["2025-02-10..2025-01-25"]}]}, "ends before"),
        ({"suppliers": [{"name": "a", "closed": ["2025-02-10"]}]}, "closed: a date needs the day"),
        ({"cash.one_off": [{"amount": 5}]}, r"one_off\[0\]: give either its date or its period"),
        ({"cash.one_off": [{"amount": 5, "date": "2025-02-10"}]}, "date: a date needs the day"),
        ({"cash.one_off": [{"amont": 5, "period": 1}]}, "amont: unknown key. Did you mean 'amount"),
        ({"cash_advance": {"limit": 9, "fee": 0.1, "share": 15}}, "share: .* Write 15% as 0.15"),
    ],
)
def test_a_contradiction_gets_one_message(changes, message):
    spelt = {key.replace("mouse.", "products.mouse."): value for key, value in changes.items()}
    with pytest.raises(sc.InputError, match=message):
        sc.load_case("paper", changes=spelt)


def test_dates_stay_put_when_the_case_begins_later():
    days = ("2025-01-19", "2025-01-26", "2025-01-27", datetime.date(2025, 2, 2), "2025-02-24")
    one_off = [{"date": day, "amount": 10**power} for power, day in enumerate(days)]
    closed = ["2025-01-25..2025-02-03", datetime.date(2025, 2, 24), 60]
    case = tiny(WEEKS | {"mill.closed": closed, "cash.one_off": one_off})
    assert sc.Case(**case_tables(case)) == case
    later = sc.load_case(case, changes={"history.start": "2025-01-27"})
    for each, shut, amounts in [
        (case, [2, 3], [10, 1100, 0, 0, 0]),
        (later, [1, 2, 5], [1100, 0, 0, 0, 10000]),
    ]:
        shop = Shop(each)
        assert [period + 1 for period in range(5) if not shop.may_order(period)[0]] == shut
        assert shop.one_off.tolist() == amounts
    assert fingerprint(later) != fingerprint(case)


def test_terms_that_change_nothing_are_pointed_out():
    idle = tiny(WEEKS | {"mill.closed": ["2025-01-21..2025-01-26"], "mill.free_over": 100})
    assert [text.partition(" changes nothing")[0] for text in oddities(idle)] == [
        "free_over",
        "The closure 2025-01-21..2025-01-26",
    ]
    assert not oddities(tiny(WEEKS | {"mill.closed": ["2025-01-21..2025-01-27"]}))
