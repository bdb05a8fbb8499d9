"""Shops that go on, replayed on real sales. The figures are in docs/backtest.md.

    mpiexec -n 2 python scripts/benchmarks/backtest.py [--data gift vn2] [--kinds plain tight lots]
        [--shops 24] [--seed 100] [--drawn] [--out FILE]

A shop is 24 products, drawn from the 300 best sellers that sold lately. Costs are 40% to 70% of the
price, and holding costs 1% of the cost a fortnight. Three suppliers take 0, 1 and 3 fortnights.
Sales are paid out after one, and there is no loan. The shop opens with a fortnight's usual sales on
the shelf and in each period on the way.

plain  has ample cash, and an overhead of 30% of the usual margin.
tight  has half a fortnight's purchases and two overheads of 45%, no payout due, and a period less
       on the way.
lots   is plain with packs of 0.5 to 3 fortnights' sales, and each supplier charges 6% of the shop's
       purchases in a fortnight for an order.

Each lives through 14 to 20 fortnights as in `sppy-cash backtest`. Its score is the margin, less
holding and order costs, as a share of the margin on all demand. Closing stock counts at cost as far
as it really sold in the next 4 fortnights, and else at half. The spreadsheet gets the best of its
240 settings for each cell of the table. A seed gives the same products to all three kinds.

--drawn replays each shop again on demand that is drawn from its first forecast, which the planner
then knows to be right, and splits the points that the plan loses to hindsight on real sales:

forecast  that loss, less the loss on drawn demand.
policy    the gap of one plan for the replay's whole length: its proven bound, less what it earns on
          1,000 paths of the forecast. The bound is not tight, so this is an upper limit.
chance    the rest, which no policy can win back without knowing the future.

With six shops a row, so that the forecast's part is good to one or two points, it gave:

    Points lost         In all   Forecast   Policy, at most   Chance
    Gift shop, plain      15.1        4.5               2.0      8.7
    Gift shop, lots       17.8        3.0               9.6      5.2
    VN2, plain             8.6       -0.8               2.4      7.0
    VN2, lots              9.6        2.0               8.3     -0.7

To try another policy on the same fits, pickle `stretches(data, seed, kinds)` and call `play`.
"""

import argparse
import logging
from dataclasses import fields, replace
from functools import cache, partial

import numpy as np
import pandas as pd
from real_sales import as_rows, gift_shop, vn2
from timing import header, row

import sppy_cash as sc
from sppy_cash import ranks
from sppy_cash.backtesting.hindsight import hindsight
from sppy_cash.backtesting.planner import Replanning
from sppy_cash.backtesting.spreadsheets import SETTINGS, run_settings
from sppy_cash.backtesting.stretch import last_stretch
from sppy_cash.clock import Clock
from sppy_cash.demand.forecast_model import ForecastModel
from sppy_cash.history.fitting import fit_history
from sppy_cash.history.past import read_history
from sppy_cash.model.shop import Shop
from sppy_cash.plans.policy import batch_policy
from sppy_cash.simulation.paths import run_paths
from sppy_cash.solvers.catalogue.window import policy_periods

TITLES = {"gift": "Gift shop", "vn2": "VN2"}
KINDS = ("plain", "tight", "lots")
PRODUCTS, LEADS = 24, (0, 1, 3)
# In fortnights. The gift shop's year has room for only 14 between these.
LEAST_PAST, LATER = {"gift": 8, "vn2": 28}, 4
HINDSIGHT_SECONDS, GAP_PATHS = 10, 1000


@cache
def sales(data):
    """Return units by week and product, and prices or None."""
    return gift_shop() if data == "gift" else (vn2(), None)


def stretches(data, seed, kinds=KINDS):
    """Draw a shop, fit its demand before each period, and return its `Stretch` by kind."""
    rng, (units, prices) = np.random.default_rng(seed), sales(data)
    room = len(units) // 2 - LATER
    length = int(rng.integers(14, min(20, room - LEAST_PAST[data]) + 1))
    cut = int(rng.integers(LEAST_PAST[data], room - length + 1))
    if prices is None:
        prices = pd.Series(rng.uniform(5, 30, units.shape[1]).round(2), units.columns)
    past, end = units[: 2 * cut], 2 * (cut + length)
    best = (past.sum() * prices)[past[-6:].sum() > 0].nlargest(300).index
    names = list(rng.choice(best, PRODUCTS, replace=False))
    products = pd.DataFrame(
        {"price": prices[names], "usual": 2 * past[names][-16:].fillna(0).mean()}
    )
    products["cost"] = (products["price"] * rng.uniform(0.4, 0.7, PRODUCTS)).round(4)
    products["lead"] = np.resize(LEADS, PRODUCTS)
    products["pack"] = (products["usual"] * rng.uniform(0.5, 3, PRODUCTS)).round().clip(1)

    history = read_history(as_rows(units[names][:end], prices), reading={"keep": ["all"]})
    found, stretch = {}, None
    for kind in kinds:
        changes = figures(products, kind)
        fitted = fit_history(history.before(cut), top="all", loan=False, changes=changes)
        case = sc.load_case(fitted.case, periods=length)
        stretch = stretch or last_stretch(history, case, {}, None)
        later = units[list(case.product_names)][end : end + 2 * LATER].sum().to_numpy()
        found[kind] = replace(stretch, case=case, later=later)
    return found


def figures(products, kind):
    """Return a shop's money and terms, as changes for `fit`."""
    tight = kind == "tight"
    purchases, revenue = (float(products["usual"] @ products[key]) for key in ("cost", "price"))
    overhead = (0.45 if tight else 0.3) * (revenue - purchases)
    changes = {
        "cash.initial": 0.5 * purchases + 2 * overhead if tight else 30 * revenue,
        "cash.overhead": overhead,
        "cash.receipt_delay": 1,
        "cash.receivables": [] if tight else [revenue],
        "cash.discount_rate": 0,
    }
    for each in products.itertuples():
        own = {
            "cost": each.cost,
            "holding_cost": 0.01 * each.cost,
            "supplier": f"lead {each.lead}",
            "lead_time": each.lead,
            "stock": round(each.usual),
            "on_order": [round(each.usual)] * (each.lead - tight),
        }
        if kind == "lots":
            own["pack"] = int(each.pack)
            changes[f"suppliers.lead {each.lead}.order_cost"] = 0.06 * purchases
        changes |= {f"products.{each.Index}.{key}": value for key, value in own.items()}
    return changes


def scores(stretch, entries):
    """Return each path's score, in points."""
    on_all_demand = stretch.demand.sum(axis=0) @ (stretch.shop.price - stretch.shop.cost)
    return 100 * stretch.margins(entries).sum(axis=0) / on_all_demand


def ran_short(entries):
    return np.any([entry.shortfall for entry in entries], axis=0)


def play(stretch, forecasts=(), *, with_hindsight=False):
    """Return the plan's score, the spreadsheet's for each setting, and whether they ran short."""
    plan = stretch.run(Replanning(stretch, Clock(), forecasts=forecasts))
    sheets = run_settings(stretch, SETTINGS)
    result = {"plan": scores(stretch, plan)[0], "short": ran_short(plan)[0]}
    result |= {"sheets": scores(stretch, sheets), "sheets_short": ran_short(sheets)}
    if with_hindsight:
        best = hindsight(stretch, [plan], Clock(HINDSIGHT_SECONDS))
        result["hindsight"] = scores(stretch, best)[0] if best else np.nan
    return result


def drawn(stretch, seed):
    """Return the stretch with demand drawn from its first forecast, and that forecast as it stands
    before each period, having learnt from the demand so far."""
    # Past a forecast's end the planner would fall back on the case's own, which has not learnt.
    length, horizon = stretch.case.periods, policy_periods(stretch.shop)
    model = ForecastModel.of(stretch.case, length + max(horizon, LATER))
    demand = np.vstack(list(model.sample(np.random.default_rng([seed, 1]), 1)))
    by_period = [f.name for f in fields(model) if np.shape(getattr(model, f.name)) == demand.shape]
    level, forecasts = np.ones(demand.shape[1]), []
    for done in range(length):
        ahead = {name: getattr(model, name)[done : done + horizon] for name in by_period}
        forecasts.append(replace(model, **ahead | {"mean": (level * ahead["mean"]).clip(1e-9)}))
        level = model.learn(done, level, demand[done])
    sold = np.vstack([stretch.sold[: stretch.cut], demand[:length]])
    later, expected = demand[length : length + LATER].sum(axis=0), stretch.expected[:1] * length
    return replace(stretch, sold=sold, later=later, expected=expected), forecasts


def proven_gap(stretch):
    """Return the most points by which any policy could beat the plan under the first forecast."""
    shop, forecast = Shop(stretch.case), ForecastModel.of(stretch.case)
    plan = sc.solve(shop.case)
    policy, bound = batch_policy(plan.policy), plan.upper_bound
    books, start = run_paths(policy, GAP_PATHS, 0), shop.position(shop.opening)
    idle = (
        start.cash + start.due.sum() + shop.supply(shop.opening) @ shop.cost - sum(shop.overheads)
    )
    margin = shop.price - shop.cost
    # Measured against the paths' own demand, most of their luck cancels.
    earned = (books.final_cash - idle).sum() / (books.demand.sum(axis=0) @ margin)
    return 100 * ((bound - idle) / (forecast.mean.sum(axis=0) @ margin) - earned)


def one_shop(data, kinds, also_drawn, seed):
    rows = []
    for kind, stretch in stretches(data, seed, kinds).items():
        shop = {"data": data, "kind": kind, "seed": seed}
        rows.append(shop | {"demand": "real"} | play(stretch, with_hindsight=also_drawn))
        if also_drawn:
            again = play(*drawn(stretch, seed), with_hindsight=True)
            rows.append(shop | {"demand": "drawn", "gap": proven_gap(stretch)} | again)
    return rows


def tuned(rows):
    """Return the rows as a table, with the score of the spreadsheet that is best for each cell."""
    table, cells = pd.DataFrame(rows), []
    for _, cell in table.groupby(["data", "kind", "demand"], sort=False):
        sheets, short = np.stack(cell["sheets"]), np.stack(cell["sheets_short"])
        best = sheets.mean(axis=0).argmax()
        own = {"sheet": sheets[:, best], "sheet_short": short[:, best]}
        cells.append(cell.assign(**own, setting=str(SETTINGS[best])))
    return pd.concat(cells).drop(columns=["sheets", "sheets_short"])


def with_error(points):
    """Return the mean and its standard error. A seed's kinds share their luck, so count once."""
    by_seed = points.groupby("seed").mean()
    return f"{by_seed.mean():+.1f} ± {by_seed.sem():.1f}"


def print_leads(table, kinds, demand):
    title = f"Plan, to tuned spreadsheet, on {demand} demand"
    header(title, *map(str.title, kinds), "Mean lead", "Shops short of cash")
    for data, shops in table[table["demand"] == demand].groupby("data", sort=False):
        shops = shops.set_index(["kind", "seed"])
        lead, means = (
            shops["plan"] - shops["sheet"],
            shops[["plan", "sheet"]].groupby("kind").mean(),
        )
        row(
            TITLES[data],
            *("{:.1f} to {:.1f} ({})".format(*means.loc[k], with_error(lead[k])) for k in kinds),
            with_error(lead),
            f"{shops['short'].sum()} to {shops['sheet_short'].sum()}, of {len(shops)}",
        )


def print_split(table):
    header("Points lost to hindsight", "Shops", "In all", "Forecast", "Policy, at most", "Chance")
    for (data, kind), cell in table.groupby(["data", "kind"], sort=False):
        # Where even hindsight runs out of cash there is no loss to split.
        cell = cell.groupby("seed").filter(lambda shop: shop["hindsight"].notna().all())
        real, made = (cell[cell["demand"] == each].set_index("seed") for each in ("real", "drawn"))
        lost = real["hindsight"] - real["plan"]
        forecast, policy = lost - (made["hindsight"] - made["plan"]), made["gap"]
        parts = (lost, forecast, policy, lost - forecast - policy)
        row(f"{TITLES[data]}, {kind}", len(real), *map(with_error, parts))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", nargs="+", choices=TITLES, default=list(TITLES))
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--shops", type=int, default=24, help="in each cell")
    parser.add_argument("--seed", type=int, default=100, help="of the first shop")
    parser.add_argument("--drawn", action="store_true", help="also on demand from the forecast")
    parser.add_argument("--out", help="a CSV file for each shop's scores")
    args, group = parser.parse_args(), ranks.current()
    logging.getLogger("sppy_cash").setLevel(logging.ERROR)
    seeds, rows = range(args.seed, args.seed + args.shops), []
    for data in args.data:
        for shop in group.spread(partial(one_shop, data, args.kinds, args.drawn), seeds):
            rows += shop
    if group.first:
        table = tuned(rows)
        print_leads(table, args.kinds, "real")
        if args.drawn:
            print_leads(table, args.kinds, "drawn")
            print_split(table)
        print("\nLeads are in points, with their standard errors.")
        if args.out:
            table.to_csv(args.out, index=False)


if __name__ == "__main__":
    main()
