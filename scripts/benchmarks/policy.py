"""The catalogue's policy against known optima, and its gap. The figures are in docs/catalogue.md.

    python scripts/benchmarks/policy.py [zipkin] [known] [gaps] [--shops 60] [--terms]

zipkin  Zipkin's (2008) lost-sales test bed. The policy is fitted to a mean and a variance, and then
        meets the true Poisson or geometric demand.
known   Random shops with lots and known demand, beside the exact optimum.
gaps    The same shops with uncertain demand: the gap, and the lead over the better simple rule.

The ninth decile of the gap is 8.9%, or 11.8% with --terms. With known demand, 12 shops with --terms
lose at most 0.01% of the gain.
"""

import argparse
import logging
from functools import partial

import numpy as np
from timing import header, row

import sppy_cash as sc
from sppy_cash import ranks
from sppy_cash.model.replay import step
from sppy_cash.plans.policy import batch_policy

# The optimal cost a period, by the penalty for a lost sale, for lead times 1 to 4.
OPTIMA = {
    "Poisson": {
        4: (4.04, 4.40, 4.60, 4.73),
        9: (5.44, 6.09, 6.53, 6.84),
        19: (6.68, 7.66, 8.36, 8.89),
        39: (7.84, 9.11, 10.04, 10.79),
    },
    "Geometric": {
        4: (9.82, 10.24, 10.47, 10.61),
        9: (14.51, 15.50, 16.14, 16.58),
        19: (19.22, 20.89, 22.06, 22.95),
        39: (23.87, 26.21, 27.96, 29.36),
    },
}
MEAN, VARIANCES = 5, {"Poisson": 5, "Geometric": 30}


def zipkin_case(kind, penalty, lead):
    product = {"name": "a", "price": 10 + penalty, "cost": 10, "salvage": 10, "holding_cost": 1}
    # Rounding to whole units adds a variance of a sixth.
    forecast = {"level": MEAN, "spread": (VARIANCES[kind] - 1 / 6) ** 0.5 / MEAN}
    return sc.Case(
        cash={"initial": 10**5, "receipt_delay": 0},
        products=[product | {"lead_time": lead}],
        demand={"periods": 24, "forecast": {"products": {"a": forecast}}},
    )


def zipkin_cost(kind, penalty, lead, paths=4000, periods=120):
    """Return the long-run cost a period of the policy's rule for a period far from both ends."""
    policy = batch_policy(sc.solve(zipkin_case(kind, penalty, lead)).policy)
    shop, rng, units = policy.shop, np.random.default_rng(0), np.arange(400)
    if kind == "Poisson":
        chance = np.exp(-MEAN) * np.cumprod(np.append(1, MEAN / units[1:]))
    else:
        chance = (MEAN / (MEAN + 1)) ** units / (MEAN + 1)
    # The exact mean cost of each shelf takes most of the noise out.
    left = np.maximum(units[:, None] - units, 0) @ chance
    cost = left + penalty * (MEAN - units + left)
    states, costs = np.tile(shop.opening, (paths, 1)), []
    for _ in range(periods):
        moves = policy.decide(5, states, np.ones((paths, 1)))
        demand = rng.permutation(
            np.searchsorted(chance.cumsum(), (np.arange(paths) + rng.random(paths)) / paths)
        )
        entry = step(shop, 5, states, moves, demand[:, None])
        states = entry.state
        costs.append(cost[(shop.position(states).stock + entry.sales).round().astype(int)].mean())
    return float(np.mean(costs[20:]))


def zipkin():
    header("Above the optimum", "Penalty", *(f"Lead time {lead}" for lead in range(1, 5)))
    excesses = []
    for kind, by_penalty in OPTIMA.items():
        for penalty, optima in by_penalty.items():
            excesses.append(
                [zipkin_cost(kind, penalty, lead) / best - 1 for lead, best in enumerate(optima, 1)]
            )
            row(kind, penalty, *(f"{excess:z.2%}" for excess in excesses[-1]))
    print(f"\nOn average {np.mean(excesses):.2%}, and at worst {np.max(excesses):.2%}.\n")


def random_shop(seed, *, known, terms=False, count=None):
    """Return a shop of 2 to 8 products with lots, whose cash covers 0.7 to 8 periods' purchases."""
    rng = np.random.default_rng(seed)
    few, periods = int(rng.integers(2, 9)), int(rng.integers(4, 9))
    products, rows, names = [], {}, list("abcde" if count else "ab")
    for index in range(count or few):
        level, price = int(rng.integers(10, 120)), float(rng.integers(8, 45))
        cost, lead = round(price * rng.uniform(0.35, 0.7), 2), int(rng.choice([0, 0, 1, 2]))
        product = {"name": f"p{index}", "price": price, "cost": cost, "lead_time": lead}
        product |= {
            "supplier": str(rng.choice(names)),
            "pack": int(rng.choice([1, 6, 10, 24])),
        }
        product |= {
            "stock": int(level * rng.uniform(0, lead + 1)),
            "holding_cost": 0.02 * cost * rng.integers(2).item(),
        }
        if rng.random() < 0.6:
            product["min_order"] = int(level * rng.uniform(0.5, 3.5))
        noise = {"spread": rng.uniform(0.15, 0.7), "smoothing": rng.uniform(0, 0.3)}
        rows[product["name"]] = {"level": level, **({"spread": 0} if known else noise)}
        products.append(product)
    purchases = sum(product["cost"] * rows[product["name"]]["level"] for product in products)
    cash = {
        "initial": round(purchases * 0.7 * 12 ** rng.random()),
        "receipt_delay": int(rng.integers(3)),
    }
    charges = (
        purchases * rng.uniform(0.04, 0.2, len(names)) / len(names) * (rng.random(len(names)) < 0.6)
    )
    loan = {"loan": {"limit": round(purchases), "rate": 0.015}} if rng.random() < 0.3 else {}
    case = sc.Case(
        cash=cash,
        products=products,
        suppliers=[
            {"name": name, "order_cost": round(x)} for name, x in zip(names, charges, strict=True)
        ],
        demand={"periods": periods, "forecast": {"products": rows, "shared": 0.15}},
        **loan,
    )
    return with_terms(case, seed) if terms else case


def with_terms(case, seed):
    """Return the shop with each of the suppliers' terms, an advance and substitutes, by chance."""
    rng, tables = np.random.default_rng([seed, 1]), case.model_dump(mode="json", exclude_none=True)
    levels, products = case.demand.forecast.products, tables["products"]
    bills = {supplier.name: 0.0 for supplier in case.suppliers}
    for place, product in enumerate(products):
        level, cost = levels[product["name"]].level, product["cost"]
        bills[product["supplier"]] += level * cost
        if rng.random() < 0.5:
            first = round(level * rng.uniform(1.2, 3))
            product["price_breaks"] = [[first, 0.94 * cost], [2 * first, 0.88 * cost]]
        if rng.random() < 0.3:
            product["substitutes"] = {products[place - 1]["name"]: rng.uniform(0.1, 0.6)}
    for supplier in tables["suppliers"]:
        bill = bills[supplier["name"]]
        if rng.random() < 0.6:
            supplier["min_value"] = round(bill * rng.uniform(0.5, 2))
        if rng.random() < 0.6:
            supplier |= {
                "order_cost": round(0.05 * bill),
                "free_over": round(bill * rng.uniform(1, 3)),
            }
        if rng.random() < 0.6:
            supplier["closed"] = [first := int(rng.integers(2, case.periods)), first + 1]
    purchases = sum(bills.values())
    tables["cash"] |= {"minimum": 0.1 * purchases, "initial": case.cash.initial + 0.1 * purchases}
    if rng.random() < 0.6:
        tables["cash_advance"] = {
            "limit": purchases,
            "fee": 0.1,
            "share": 0.15,
            "owed": 0.1 * purchases,
        }
    return sc.Case(**tables)


def loss_with_known_demand(terms, seed):
    case = random_shop(seed, known=True, terms=terms)
    levels = [own.level for own in case.demand.forecast.products.values()]
    sure = {"sure": {"probabilities": [1], "branches": [levels]}}
    demand = {"pattern": ["sure"], "periods": case.periods, "regimes": sure}
    plan = sc.solve(case)
    exact = sc.solve(sc.load_case(case, changes={"demand": demand}), "ef", gap=1e-4, time_limit=20)
    idle = sc.simulate(case, policy=lambda period, state: {}, paths=2).mean
    return (exact.upper_bound - plan.objective) / max(exact.upper_bound - idle, 1)


def gap_and_lead(terms, seed):
    plan = sc.solve(random_shop(seed, known=False, terms=terms))
    rules = sc.simulate(plan, paths=1000).baselines
    return plan.gap, rules["gain"].min() / plan.objective


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=["zipkin", "known", "gaps"])
    parser.add_argument("--shops", type=int, default=60)
    parser.add_argument("--terms", action="store_true", help="add suppliers' terms and more")
    args, group = parser.parse_args(), ranks.current()
    logging.getLogger("sppy_cash").setLevel(logging.ERROR)
    seeds = range(1000, 1000 + args.shops)
    if "zipkin" in args.parts:
        group.once(zipkin)
    found = {}
    if "known" in args.parts:
        found["Gain lost, with known demand"] = list(
            group.spread(partial(loss_with_known_demand, args.terms), seeds)
        )
    if "gaps" in args.parts:
        found["Gap"], found["Lead over the better rule"] = zip(
            *group.spread(partial(gap_and_lead, args.terms), seeds), strict=True
        )
    if found and group.first:
        header(f"{args.shops} shops", "Least", "Median", "Ninth decile", "Most")
        for title, shares in found.items():
            row(title, *(f"{x:z.2%}" for x in np.quantile(shares, [0, 0.5, 0.9, 1])))


if __name__ == "__main__":
    main()
