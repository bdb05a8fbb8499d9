"""Backtests of many small shops on real sales. The figures are in docs/forecast.md.

    mpiexec -n 2 python scripts/benchmarks/backtest.py [--shops 48] [--seed 100] [--regimes]

A shop is 8 products, drawn from the 120 best sellers that sold lately, at costs of 40% to 70% of
the price. It is paid after 2 fortnights, cannot borrow, and spends 15% of its usual margin on
overhead. Half of the shops start with 1.5 fortnights' purchases in cash and half with 5, plus three
overheads. Each lives through 6 fortnights, from a date that is drawn too.
"""

import argparse
import logging
from functools import partial

import numpy as np
import pandas as pd
from real_sales import as_rows, gift_shop, vn2
from timing import header, row

import sppy_cash as sc
from sppy_cash import ranks

STRATEGIES = ["plan", "moving_average", "days_of_cover"]


def one_shop(units, prices, earliest, regimes, seed):
    rng = np.random.default_rng(seed)
    start = 2 * int(rng.integers(earliest, len(units) // 2 - 5))
    if prices is None:
        prices = pd.Series(rng.uniform(5, 30, units.shape[1]).round(2), units.columns)
    past = units[:start]
    best = (past.sum() * prices)[past[-6:].sum() > 0].nlargest(120).index
    names = list(rng.choice(best, 8, replace=False))
    price, usual = prices[names], 2 * past[names][-16:].fillna(0).mean()
    cost = (price * rng.uniform(0.4, 0.7, 8)).round(4)
    overhead, tight = 0.15 * usual @ (price - cost), seed[-1] % 2
    result = sc.backtest(
        as_rows(units[names][: start + 12], price),
        products=pd.DataFrame({"product": names, "cost": cost.to_numpy()}),
        reading={"keep": ["all"]},
        regimes=regimes,
        loan=False,
        changes={
            "cash.initial": float((1.5 if tight else 5) * usual @ cost + 3 * overhead),
            "cash.overhead": float(overhead),
            "cash.receipt_delay": 2,
            "cash.discount_rate": 0,
        },
    )
    shares = result.summary["share_of_hindsight"][STRATEGIES].to_dict()
    return shares | dict(result.bands) | {"short": result.summary.loc["plan", "shortfalls"] > 0}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shops", type=int, default=48)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--regimes", action="store_true", help="plan on the paper's regimes")
    args, group = parser.parse_args(), ranks.current()
    logging.getLogger("sppy_cash").setLevel(logging.ERROR)
    if group.first:
        titles = ["Sales", "Plan", "Moving average", "Days of cover", "Plan's lead", "Shops lost"]
        header(*titles, "Short of cash", "Demand in band", "Final cash in band")
    for title, data in {"Gift shop": (*gift_shop(), 14), "VN2": (vn2(), None, 40)}.items():
        seeds = [(args.seed, shop) for shop in range(args.shops)]
        shops = pd.DataFrame(group.spread(partial(one_shop, *data, args.regimes), seeds))
        lead = 100 * (shops["plan"] - shops["moving_average"])
        if group.first:
            row(
                title,
                *(f"{shops[name].mean():.1%}" for name in STRATEGIES),
                f"{lead.mean():.1f} ± {1.96 * lead.sem():.1f}",
                f"{(lead < 0).sum()} of {len(shops)}",
                shops["short"].sum(),
                *(f"{shops[band].mean():.0%}" for band in ("demand_held", "final_cash_held")),
            )


if __name__ == "__main__":
    main()
