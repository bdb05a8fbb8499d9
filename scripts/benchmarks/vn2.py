"""The VN2 inventory challenge's game, on windows of its history. See docs/backtest.md.

    mpiexec -n 2 python scripts/benchmarks/vn2.py [FIRST_WEEK ...]

Each of six weeks starts with an order, which is on the shelf in the week after next. Stock at the
end of a week costs 0.2 a unit, and a lost sale 1. The score is the cost of weeks 3 to 8. A window
opens with the mean of the 8 weeks before it on the shelf, and due in each of its first two weeks.

The plan is cheaper than the rule in every window. The forecast was trained on these weeks too.
Under a simpler policy, training it on earlier weeks alone cost 1.7% more.
"""

import logging
import sys
import time

import numpy as np
import pandas as pd
from real_sales import as_rows, vn2
from timing import hardware, header, row

import sppy_cash as sc
from sppy_cash import ranks

WINDOWS = range(109, 150, 8)
RULES = {"cost": 1, "salvage": 1, "holding_cost": 0.2, "lead_time": 2}
MONEY = {"cash.initial": 10**6, "cash.overhead": 0, "cash.receipt_delay": 0}


def by_plan(past, stock, coming, left):
    start = pd.Timestamp(past.index[-1]) + pd.Timedelta(weeks=1)
    on_order = pd.concat(
        pd.DataFrame({"product": past.columns, "quantity": units, "arrives": day.date()})
        for units, day in zip(coming, (start, start + pd.Timedelta(weeks=1)), strict=True)
    )
    fitted = ranks.current().once(
        lambda: (
            sc.fit(
                as_rows(past, dict.fromkeys(past.columns, 2)),
                period="1w",
                top="all",
                products=pd.DataFrame({"product": past.columns, "stock": stock, **RULES}),
                on_order=on_order[on_order["quantity"] > 0],
                periods=left,
                loan=False,
                changes=MONEY,
            ).case
        )
    )
    orders = sc.solve(fitted).first_orders
    return np.array([orders.get(name, 0) for name in past.columns])


def by_cover(past, stock, coming, left):
    """Three weeks of the mean of the last 13."""
    return np.maximum((3 * past[-13:].mean().fillna(0).to_numpy()).round() - stock - sum(coming), 0)


def play(units, first, rule):
    """The score, and the seconds of the slowest round."""
    stock = units[first - 8 : first].fillna(0).mean().round().to_numpy()
    coming, score, slowest = [stock, stock], 0.0, 0.0
    for week, demand in enumerate(units[first : first + 8].fillna(0).to_numpy()):
        began = time.perf_counter()
        order = rule(units[: first + week], stock, coming, 8 - week) if week < 6 else 0 * stock
        slowest = max(slowest, time.perf_counter() - began)
        shelf, coming = stock + coming[0], [coming[1], order]
        stock = np.maximum(shelf - demand, 0)
        score += (week >= 2) * (0.2 * stock.sum() + np.maximum(demand - shelf, 0).sum())
    return score, slowest


def main():
    logging.getLogger("sppy_cash").setLevel(logging.ERROR)
    units, speaks, totals = vn2(), ranks.current().first, np.zeros(2)
    if speaks:
        print(hardware())
        header("First week", "Plan", "Three weeks' cover", "Slowest round")
    for first in map(int, sys.argv[1:] or WINDOWS):
        (plan, seconds), (cover, _) = (play(units, first, rule) for rule in (by_plan, by_cover))
        totals += plan, cover
        if speaks:
            row(first, f"{plan:,.0f}", f"{cover:,.0f}", f"{seconds:.1f} s")
    if speaks:
        row("All", *(f"{total:,.0f}" for total in totals), "")


if __name__ == "__main__":
    main()
