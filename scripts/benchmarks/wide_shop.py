"""Seeded shops of many products, for the benchmarks."""

import numpy as np
import tomlkit


def write_wide_shop(path, products, periods, correlation=0.0):
    """Log-normal demand, cash for about two periods' purchases, a delay of two, and a loan."""
    rng = np.random.default_rng(0)
    price = np.exp(rng.uniform(1.5, 5, products)).round(2)
    cost = (price * rng.uniform(0.4, 0.75, products)).round(2)
    mu = rng.uniform(2.5, 4.5, products)
    spend = float(cost @ np.exp(mu))

    def regime(boom):
        sigma = rng.uniform(0.25, 0.6, products)
        table = {"lognormal": {"mu": (mu + boom).tolist(), "sigma": sigma.tolist()}}
        if correlation:
            table["correlation"] = np.where(np.eye(products), 1.0, correlation).tolist()
        return table

    case = {
        "cash": {
            "initial": 2 * spend,
            "overhead": 0.1 * spend,
            "receipt_delay": 2,
            "discount_rate": 0.01,
        },
        "loan": {"limit": spend, "rate": 0.015},
        "products": [
            {"name": f"p{i}", "price": float(price[i]), "cost": float(cost[i])}
            for i in range(products)
        ],
        "demand": {
            "pattern": ["normal"] * 4 + ["booming"] * 2,
            "periods": periods,
            "regimes": {"normal": regime(0), "booming": regime(0.8)},
        },
    }
    path.write_text(tomlkit.dumps(case))
    return path
