"""Seeded random shops, and a replay written apart from the package's."""

import numpy as np

from sppy_cash.case.schema import Case
from sppy_cash.demand.kind import Draw


def seen(demands):
    """Each period's demand by path and product, as a strategy is shown it."""
    return [Draw(demand, np.zeros(len(demand), int)) for demand in demands]


def random_shop(seed, *, most_scenarios=300, **changes):
    """1 to 6 products, delay 0 to 4, 2 to 4 branches, prices 1 to 10,000, cash tight or loose."""
    rng = np.random.default_rng(seed)
    products, delay = int(rng.integers(1, 7)), int(rng.integers(0, 5))
    price = np.exp(rng.uniform(0, np.log(10_000), products)).round(2)
    cost = (price * rng.uniform(0.35, 0.85, products)).round(2)
    typical = rng.uniform(10, 200, products)
    regimes = {}
    for name, boom in (("calm", 1), ("busy", 3)):
        branches = int(rng.integers(2, 5))
        regimes[name] = {
            "probabilities": rng.dirichlet(np.full(branches, 3.0)).tolist(),
            "branches": (boom * typical * rng.lognormal(0, 0.6, (branches, products)))
            .round()
            .tolist(),
        }
    pattern, scenarios = [], 1
    for _ in range(int(rng.integers(3, 8)) if most_scenarios <= 300 else 30):
        name = "busy" if rng.random() < 0.35 else "calm"
        scenarios *= len(regimes[name]["probabilities"])
        if scenarios > most_scenarios:
            break
        pattern.append(name)
    spend = float(cost @ typical)
    overhead = round(spend * rng.uniform(0, 0.15), 2)
    tables = {
        "cash": {
            "initial": round(overhead * delay * 0.9 + spend * rng.choice([0.3, 0.8, 2, 20]), 2),
            "overhead": overhead,
            "receipt_delay": delay,
            "discount_rate": float(rng.choice([0, 0.01, 0.03])),
            "receivables": (spend * rng.uniform(0, 0.4, delay) * (rng.random() < 0.3)).tolist(),
        },
        "products": [
            {"name": f"p{i}", "price": price[i], "cost": cost[i], "stock": float(stock)}
            for i, stock in enumerate((typical * rng.choice([0, 0, 0, 1.5], products)).round())
        ],
        "demand": {"pattern": pattern, "regimes": regimes},
        "loan": {"limit": round(spend * rng.uniform(0.2, 3), 2), "rate": rng.uniform(0, 0.04)},
        "conventions": {
            "principal_twice": bool(rng.random() < 0.15),
            "reserve_overhead": bool(rng.random() < 0.25),
        },
        "tree": {"scenarios": "all"},
    }
    if rng.random() < 0.2:
        del tables["loan"]
    return Case(**tables | changes)


# The LP keeps opening stock off the shelf in the first period, to borrow on it in the second.
HOLDS_BACK = Case(
    cash={"initial": 0, "overhead": 0, "receipt_delay": 2},
    loan={"limit": 1000, "rate": 0.05},
    products=[
        {"name": "old", "price": 10, "cost": 9.9, "stock": 30},
        {"name": "new", "price": 10, "cost": 2},
    ],
    demand={
        "pattern": ["now", "now", "later", "later"],
        "regimes": {
            "now": {"probabilities": [0.5, 0.5], "branches": [[30, 0], [40, 0]]},
            "later": {"probabilities": [0.5, 0.5], "branches": [[0, 100], [0, 200]]},
        },
    },
    conventions={"principal_twice": True},
)
