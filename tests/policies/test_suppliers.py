"""The simple rules under suppliers' terms."""

import numpy as np
import pytest
from forecasts import with_forecast

import sppy_cash as sc
from sppy_cash.model.shop import Shop
from sppy_cash.policies.top_up import TopUp

TEA = {"name": "tea", "price": 10, "cost": 5, "supplier": "mill"}


def case_of(products, suppliers, cash=5000, periods=3, **tables):
    money = {"initial": cash, "receipt_delay": 0}
    rows = [{"level": 60, "spread": 0}] * len(products)
    tables |= {"cash": money, "products": products, "suppliers": suppliers}
    return with_forecast(tables, periods, rows)


def first_order(case, level):
    shop = Shop(case)
    rule = TopUp(shop, np.full((shop.periods, len(shop.price)), float(level)))
    return shop.decisions.read(rule.decide(0, shop.opening[None], None)).order[0].tolist()


@pytest.mark.parametrize(
    ("product", "supplier", "level", "order"),
    [
        ({}, {"min_value": 500}, 60, 100),
        ({}, {"min_value": 500}, 40, 0),
        ({"price_breaks": [[100, 4]]}, {"min_value": 500}, 60, 125),
        ({"price_breaks": [[100, 4.9]]}, {}, 85, 100),
        ({"price_breaks": [[100, 4.9]]}, {}, 60, 60),
        ({"price_breaks": [[100, 2]]}, {}, 60, 100),
        ({}, {"order_cost": 50, "free_over": 500}, 85, 100),
        ({}, {"order_cost": 50, "free_over": 500}, 60, 60),
        ({}, {"closed": [1]}, 60, 0),
    ],
)
def test_a_rule_tops_up_or_waits(product, supplier, level, order):
    assert first_order(case_of([TEA | product], [{"name": "mill"} | supplier]), level) == [order]


def test_cash_for_one_minimum_goes_to_the_better_supplier():
    products = [TEA, TEA | {"name": "pot", "price": 20, "supplier": "kiln"}]
    suppliers = [{"name": name, "min_value": 500} for name in ("mill", "kiln")]
    assert first_order(case_of(products, suppliers, cash=600), 100) == [0, 100]


def test_the_rules_buy_ahead_of_a_closure_and_take_an_advance_that_pays():
    advance = {"limit": 2000, "fee": 0.1, "share": 0.5}
    case = case_of([TEA], [{"name": "mill", "closed": [2, 3]}], cash=0, cash_advance=advance)
    run = sc.simulate(case, paths=2, policy=lambda *_: {"tea": 180})
    # All 180 are bought now, on an advance of 900.
    assert [run.mean, *run.baselines["mean"]] == pytest.approx([180 * 5 - 90] * 3, abs=0.1)
    assert (run.first_decisions["advance"], run.mean_interest) == pytest.approx((900, 90))


def test_a_sale_as_a_substitute_does_not_count_as_demand_met():
    products = [TEA | {"substitutes": {"pot": 0.5}}, TEA | {"name": "pot"}]
    case = case_of(products, [{"name": "mill"}], periods=1)
    table = sc.simulate(case, paths=2, policy=lambda *_: {"pot": 100}).by_product
    assert table[["sold", "substituted", "lost", "fill_rate"]].values.tolist() == [
        [0, 0, 60, 0],
        [90, 30, 0, 1],
    ]
