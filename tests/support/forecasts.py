"""Cases with a forecast, and made-up sales histories."""

import numpy as np
import pandas as pd

import sppy_cash as sc


def with_forecast(tables, periods, products, **forecast):
    """The case of these tables, with a row of the forecast for each product."""
    names = [product["name"] for product in tables["products"]]
    sure = {"probabilities": [1], "branches": [[row["level"] for row in products]]}
    demand = {"pattern": ["usual"], "periods": periods, "regimes": {"usual": sure}}
    rows = dict(zip(names, products, strict=True))
    return sc.Case(**tables | {"demand": demand | {"forecast": {"products": rows, **forecast}}})


def small_shop(cash=900, periods=4, smoothing=0.3, **tables):
    products = [{"name": "tea", "price": 10, "cost": 4}, {"name": "pot", "price": 30, "cost": 20}]
    rows = [
        {"level": 100, "spread": 0.4, "smoothing": smoothing},
        {"level": 40, "spread": 0.8, "smoothing": smoothing},
    ]
    money = {"initial": cash, "overhead": 30, "receipt_delay": 1}
    return with_forecast({"cash": money, "products": products} | tables, periods, rows)


def weekly(units, in_stock=None):
    """A sales table from units by week and product. The products are p0, p1 and so on."""
    weeks, products = np.shape(units)
    table = pd.DataFrame(
        {
            "date": pd.date_range("2022-01-03", periods=weeks, freq="7D").repeat(products),
            "product": [f"p{index}" for index in range(products)] * weeks,
            "quantity": np.ravel(units),
            "price": 10.0,
        }
    )
    return table if in_stock is None else table.assign(in_stock=np.ravel(in_stock).astype(int))
