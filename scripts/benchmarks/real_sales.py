"""The real sales in `data/`, as tables by week and product, and as the rows that `fit` reads."""

from pathlib import Path

import pandas as pd

DATA = Path(__file__).parent / "data"


def gift_shop():
    """Units, and prices."""
    table = pd.read_csv(DATA / "gift-shop-weekly.csv", dtype={"product": str}, index_col="product")
    return table.drop(columns="price").T, table["price"]


def vn2():
    """Units, which are NaN in a week out of stock."""
    return pd.read_csv(DATA / "vn2.csv", index_col="product").T


def as_rows(units, prices):
    rows = units.rename_axis(index="date", columns="product").melt(ignore_index=False).reset_index()
    return rows.assign(
        quantity=rows["value"].fillna(0),
        price=rows["product"].map(prices),
        in_stock=rows["value"].notna().astype(int),
    ).drop(columns="value")
