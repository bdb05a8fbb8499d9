"""Seeded random shops."""

import numpy as np

from sppy_cash.case.loading import load_case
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


def real_shop(seed, *, whole=False, most_scenarios=40, **changes):
    """A random shop with about half of a real shop's rules. `whole` adds lots and order costs."""
    shop = random_shop(seed, most_scenarios=most_scenarios)
    tables = shop.model_dump(mode="json", exclude_none=True)
    rng = np.random.default_rng([seed, 1])
    typical = np.mean(tables["demand"]["regimes"]["calm"]["branches"], axis=0) + 1
    spend = sum(p.cost * units for p, units in zip(shop.products, typical, strict=True))

    def sometimes(chance=0.5):
        return bool(rng.random() < chance)

    def up_to(most, count=None):
        return np.round(rng.uniform(0, most, count), 3).tolist()

    def one_of(*values):
        return values[rng.integers(len(values))]

    suppliers = [
        {
            "name": name,
            "deposit": one_of(0, 0.3, 0.7, 1),
            "pay_after": one_of(0, 1, 1, 2, 9),
            "order_cost": up_to(0.05 * spend) * (whole and sometimes()),
        }
        for name in ("near", "far")
    ]
    for product, units in zip(tables["products"], typical, strict=True):
        rules = {
            "lead_time": one_of(1, 1, 2, 3),
            "on_order": up_to(units, one_of(1, 2, 8)),
            "holding_cost": up_to(0.05 * product["cost"]),
            "salvage": product["cost"] * one_of(0.3, 0.7, 1),
            "supplier": one_of("near", "far"),
        }
        if whole:
            rules["min_order"] = up_to(1.5 * units)
            rules["pack"] = int(rng.integers(1, units // 2 + 2))
        product |= {key: value for key, value in rules.items() if sometimes()}
    cash = {"fee": up_to(0.2), "payables": up_to(0.1 * spend, one_of(1, 3, 8))}
    tables["cash"] |= {key: value for key, value in cash.items() if sometimes()}
    if "loan" in tables:
        tables["loan"]["renews"] = sometimes()
    limit = up_to(2 * spend)
    others = {
        "credit_line": {"limit": limit, "rate": up_to(0.04), "drawn": limit * one_of(0, 0.3, 1)},
        "term_loan": {"limit": up_to(2 * spend), "rate": up_to(0.03), "term": one_of(1, 2, 4, 12)},
        "risk": {"weight": one_of(0.3, 0.7, 1), "tail": one_of(0.05, 0.25, 1)},
    }
    tables |= {key: table for key, table in others.items() if sometimes()}
    return Case(**tables | {"suppliers": suppliers} | changes)


def importer(seed, *, linear=False, most_scenarios=9):
    """A real shop with about half of an importer's rules too, or of those that are `linear`."""
    shop = real_shop(seed, whole=not linear and seed % 3 == 0, most_scenarios=most_scenarios)
    tables, rng = shop.model_dump(mode="json", exclude_none=True), np.random.default_rng([seed, 4])
    typical = np.mean(tables["demand"]["regimes"]["calm"]["branches"], axis=0) + 1
    spend, cash = float(typical @ [p.cost for p in shop.products]), tables["cash"]

    def some(rules):
        return {key: value for key, value in rules.items() if rng.random() < 0.5}

    def money(low, high):
        return round(spend * rng.uniform(low, high), 2)

    def period():
        return int(rng.integers(1, shop.periods + 2))

    one_off = [{"period": period(), "amount": money(-0.3, 0.2)} for _ in range(2)]
    cash |= some({"minimum": money(0, 0.2), "one_off": one_off})
    if rng.random() < 0.2:
        cash["initial"] = money(-0.2, 0)
        tables["credit_line"] = {"limit": money(0.5, 2), "rate": 0.02}
    for supplier in tables["suppliers"]:
        supplier |= some({"closed": [period()]})
        if not linear:
            supplier |= some({"min_value": money(0.1, 0.8), "free_over": money(0.2, 1)})
            supplier["order_cost"] = money(0, 0.08) if "free_over" in supplier else 0
    if linear:
        return Case(**tables)
    for product, units in zip(tables["products"], typical, strict=True):
        tiers = int(rng.integers(1, 3))
        quantities = (units * rng.uniform(0.3, 1.2, tiers) + 1).round().cumsum()
        costs = product["cost"] * rng.uniform(0.75, 0.97, tiers).cumprod()
        others = rng.permutation([x for x in shop.product_names if x != product["name"]])[:2]
        shares = {str(name): round(rng.uniform(0, 0.5), 2) for name in others}
        product |= some({"price_breaks": np.c_[quantities, costs].tolist(), "substitutes": shares})
        product["salvage"] = min(product["salvage"], costs[-1])
    advance = {"limit": money(0, 1.5), "fee": rng.uniform(0, 0.12), "share": rng.uniform(0.05, 0.5)}
    return Case(**tables | some({"cash_advance": advance | some({"owed": money(0, 0.5)})}))


def random_limits(case, seed):
    """One or two of the limits that a user might write, as a function for `constraints=`."""
    rng, names = np.random.default_rng([seed, 3]), case.product_names
    typical = np.mean(case.demand.regimes["calm"].branches, axis=0) + 1
    spend, size = typical @ [p.cost for p in case.products], rng.uniform(0.3, 2)
    volume, kinds = rng.uniform(0.5, 2, len(names)), rng.choice(7, rng.integers(1, 3), False)

    def limits(period):
        order, stock = ([table[name] for name in names] for table in (period.order, period.stock))
        paid = sum(p.cost * units for p, units in zip(case.products, order, strict=True))
        early = period.number + case.products[0].lead_time <= case.periods
        rules = [
            sum(v * x for v, x in zip(volume, order, strict=True)) <= size * volume @ typical,
            sum(stock) + sum(order) <= (0.7 + size) * typical.sum(),
            order[0] >= 0.2 * size * typical[0] if early else True,
            period.cash >= 0.2 * size * spend if period.number > 1 else True,
            paid <= 0.4 * size * period.cash + 0.1 * spend,
            order[0] == round(size * typical[0] / 2) if period.number == 1 else True,
            stock[-1] <= size * typical[-1] if period.number > 1 else True,
        ]
        return [rules[kind] for kind in kinds]

    return limits


def tiny(changes, demand=(10,)):
    """Three periods of one product that costs 6, sells for 10 and is paid for a period later."""
    regime = {"probabilities": [1 / len(demand)] * len(demand), "branches": [[d] for d in demand]}
    case = Case(
        cash={"initial": 1000, "receipt_delay": 1},
        suppliers=[{"name": "mill"}],
        products=[{"name": "tea", "price": 10, "cost": 6, "supplier": "mill"}],
        demand={"pattern": ["week"] * 3, "regimes": {"week": regime}},
    )
    spelt = {key.replace("tea.", "products.tea."): value for key, value in changes.items()}
    return load_case(case, changes={k.replace("mill.", "suppliers.0."): spelt[k] for k in spelt})


def each(key, *values):
    return {f"products.{index}.{key}": value for index, value in enumerate(values)}


# Changes to the paper's shop, one for each rule.
RULES = {
    "lead times": each("lead_time", 1, 0, 2) | each("on_order", [40], [], [30, 30]),
    "holding and salvage": each("holding_cost", 3, 3, 3) | each("salvage", 60, 35, 75),
    "fee": {"cash.fee": 0.15},
    "terms": each("supplier", *"aaa")
    | {"suppliers.a.deposit": 0.3, "suppliers.a.pay_after": 1, "cash.payables": [1000, 500]},
    "renewing loan": {"loan.renews": True},
    "credit line": {"loan": None, "credit_line": {"limit": 10000, "rate": 0.01, "drawn": 2000}},
    "term loan": {"loan": None, "term_loan": {"limit": 10000, "rate": 0.008, "term": 12}},
    "risk": {"risk.weight": 0.5, "risk.tail": 0.1},
}
RULES["all"] = {k: v for rule in RULES.values() for k, v in rule.items() if k != "loan"}
RULES["lots"] = each("supplier", *"aaa") | {"suppliers.a.order_cost": 400}
RULES["lots"] |= each("min_order", 60, 100, 40) | each("pack", 10, 25, 8)


def _supplier(**terms):
    return each("supplier", *"aaa") | {f"suppliers.a.{key}": value for key, value in terms.items()}


_BREAKS = each("price_breaks", [[60, 110]], [[100, 66], [200, 60]])
_SUBSTITUTES = each("substitutes", {"mouse": 0.2, "headset": 0.3}, None, {"keyboard": 0.5})
_ADVANCE = {"limit": 8000, "fee": 0.1, "share": 0.15, "owed": 1000}
_OVERDRAWN = {"cash.initial": -1000, "credit_line": {"limit": 15000, "rate": 0.01}}
_ALL = _BREAKS | _SUBSTITUTES | {"cash.minimum": 3000, "cash_advance": _ADVANCE}
_ALL |= _supplier(closed=[2], min_value=5000, order_cost=600, free_over=9000)
# Changes to the paper's shop, with an independent MILP's optima over 2 periods and over 3.
IMPORTING = {
    "minimum": ({"cash.minimum": 3000}, 33190.79, 33102.94),
    "overdrawn": (_OVERDRAWN, 10592.29, 9751.98),
    "closed": (_supplier(closed=[2]), 30976.51, 34640.20),
    "minimum value": (_supplier(min_value=12000), 33059.60, 34564.67),
    "free shipping": (_supplier(order_cost=600, free_over=9000), 33540.43, 34657.45),
    "breaks": (_BREAKS, 34793.23, 37037.65),
    "advance": ({"loan": None, "cash_advance": _ADVANCE}, 31960.57, 32193.89),
    "advance owed": ({"loan": None, "cash_advance": _ADVANCE | {"limit": 0}}, 29087.69, 28086.31),
    "substitutes": (_SUBSTITUTES, 34230.23, 35622.14),
    "all": (_ALL, 33371.51, 38284.75),
}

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
