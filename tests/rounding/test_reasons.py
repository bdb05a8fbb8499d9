import numpy as np
import pytest
from forecasts import with_forecast

import sppy_cash as sc
from sppy_cash.model.shop import Shop
from sppy_cash.rounding.reasons import order_reasons

BREAK = {"price_breaks": [[100, 4.2]]}
MINIMUM, FREE = {"min_value": 500}, {"order_cost": 60, "free_over": 500}


def shop_of(product, supplier):
    """Tea that costs 5 and sells for 10, 60 units a period."""
    tea = {"name": "tea", "price": 10, "cost": 5, "supplier": "mill", "holding_cost": 0.1}
    tables = {"cash": {"initial": 5000, "receipt_delay": 0}, "products": [tea | product]}
    tables["suppliers"] = [{"name": "mill"} | supplier]
    return with_forecast(tables, 3, [{"level": 60, "spread": 0}])


@pytest.mark.parametrize(
    ("product", "supplier", "order", "needed", "short", "reason"),
    [
        (BREAK, {}, 100, 60, False, "40 more reach the price break"),
        (
            BREAK,
            {"closed": [2]},
            100,
            0,
            False,
            "enough to reach the price break; ordered early, before the closure",
        ),
        (BREAK, {}, 130, 120, False, None),
        (BREAK, {}, 90, 90, False, "another 10 would reach a price break"),
        (BREAK, {}, 100, None, False, "just reaches the price break"),
        ({}, MINIMUM, 100, 60, False, "topped up to the supplier's minimum"),
        ({}, MINIMUM, 180, 60, False, "raised past the supplier's minimum"),
        ({}, MINIMUM, 120, 120, True, None),
        ({}, MINIMUM, 0, 60, True, "waits, as the bill is under the supplier's minimum"),
        ({}, FREE, 100, 60, False, "topped up for free shipping"),
        ({}, FREE, 80, 60, False, None),
        ({}, {"closed": [2]}, 120, 60, False, "ordered early, before the closure"),
        ({}, {"closed": [2]}, 60, 60, False, None),
        ({}, {"closed": [1]}, 0, 60, True, "the supplier is closed"),
        ({"pack": 12}, {}, 60, 55, False, "rounded to packs of 12"),
        ({"pack": 12}, {}, 48, 55, True, "rounded to packs of 12"),
        ({"pack": 12}, {}, 60, 60, False, None),
        ({}, FREE, 100, 180, True, None),
        ({"min_order": 80}, {}, 80, 80, False, "the minimum order"),
        ({"min_order": 80}, {}, 80, 60, False, "topped up to the minimum order of 80"),
        ({}, {}, 40, 60, True, "cut, as cash is short"),
        ({}, {}, 40, 60, False, None),
    ],
)
def test_a_reason_is_given_only_where_the_figures_bear_it_out(
    product, supplier, order, needed, short, reason
):
    shop, needed = (
        Shop(shop_of(product, supplier)),
        None if needed is None else np.array([needed], float),
    )
    assert order_reasons(shop, np.array([order], float), needed, short).get("tea") == reason


def test_rounding_keeps_a_minimum_value_and_counts_the_price_break():
    case = shop_of({"price_breaks": [[50, 4.5]]}, {"min_value": 400})
    plan = sc.solve(sc.load_case(case, changes={"demand.forecast": None}), "ef")
    whole = sc.round_order(plan)
    assert plan.first_orders["tea"] == pytest.approx(400 / 4.5)
    assert (dict(whole.units), whole.cost, whole.solvent) == (
        {"tea": 89},
        pytest.approx(400.5),
        True,
    )
