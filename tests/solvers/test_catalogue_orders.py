"""The catalogue's first order: lots, terms, a shop that goes on, and one that is tight."""

import numpy as np
import pytest
from forecasts import small_shop, with_forecast
from hypothesis import given, settings
from hypothesis import strategies as st

import sppy_cash as sc
from sppy_cash.model.replay import step
from sppy_cash.plans.policy import batch_policy
from sppy_cash.policies.rollout import given_paths
from sppy_cash.solvers.catalogue import evaluation, timetable, tuning


@pytest.fixture(autouse=True)
def few_paths(monkeypatch):
    monkeypatch.setattr(evaluation, "_FRESH_CELLS", 3000)
    monkeypatch.setattr(tuning, "_TRIAL_CELLS", 1500)


def shop(cash, products, periods, spread=0, smoothing=0, **tables):
    rows = [{"level": p["level"], "spread": spread, "smoothing": smoothing} for p in products]
    products = [{key: p[key] for key in p.keys() - {"level"}} for p in products]
    return with_forecast({"cash": cash, "products": products, **tables}, periods, rows)


def saving_up(cash=3550):
    a = {"name": "a", "level": 38, "price": 41, "cost": 24, "pack": 10, "min_order": 130}
    b = {"name": "b", "level": 39, "price": 26, "cost": 16, "pack": 1, "min_order": 59}
    return shop({"initial": cash, "receipt_delay": 2}, [a, b], 4)


def mugs(bill, stock=0, spread=0.4, **tables):
    cash = {"initial": 3000, "receipt_delay": 1, "payables": bill}
    mug = {"name": "mug", "level": 150, "price": 20, "cost": 8, "stock": stock}
    return shop(cash, [mug], 6, spread, spread / 4, **tables)


def test_with_known_demand_a_small_shop_gets_the_optimum(tmp_path):
    plan = sc.solve(saving_up())
    assert plan.first_orders == {"a": 140, "b": 0} and plan.status == "optimal"
    assert plan.objective == pytest.approx(6000)
    terms = {"products.*.supplier": "s", "suppliers.s.deposit": 0.9, "suppliers.s.pay_after": 1}
    assert sc.solve(sc.load_case(saving_up(), changes=terms)).objective >= 6000 - 1e-6
    plan.save(tmp_path)
    assert sc.simulate(sc.load_plan(tmp_path), paths=4).mean == pytest.approx(6000)


@pytest.mark.parametrize("cells", [(0, 400), (0, 0)], ids=["relax-and-fix", "fix-and-optimise"])
def test_the_searches_for_larger_shops_find_that_optimum_too(cells, monkeypatch):
    monkeypatch.setattr(timetable, "_MOST_CELLS", cells[0])
    monkeypatch.setattr(timetable, "_MOST_RELAXED_CELLS", cells[1])
    assert sc.solve(saving_up()).objective == pytest.approx(6000)


def test_todays_order_of_a_shop_that_goes_on_does_not_follow_the_horizon():
    lamp = {"name": "lamp", "level": 250, "price": 30, "cost": 11, "stock": 600, "lead_time": 2}
    case = shop(
        {"initial": 25_000, "receipt_delay": 2},
        [lamp | {"pack": 50, "min_order": 300}],
        3,
        0.5,
        0.25,
    )
    closing = [sc.solve(sc.load_case(case, periods=n)).first_orders["lamp"] for n in (3, 16)]
    case = sc.load_case(case, changes={"demand.goes_on": True})
    short, long = (sc.solve(sc.load_case(case, periods=n)) for n in (3, 16))
    assert closing[0] < short.first_orders["lamp"] == long.first_orders["lamp"] < closing[1]
    # Stock is free to hold here, and still none is bought for the far future.
    assert long.first_orders["lamp"] <= 1000
    assert long.policy.order(16, sc.State(cash=60_000))["lamp"] > 250


@pytest.mark.parametrize(
    ("penalty", "lead", "optimum"), [(4, 2, 4.40), (9, 2, 6.09), (19, 1, 6.68)]
)
def test_on_zipkins_test_bed_the_policy_is_within_a_percent(penalty, lead, optimum):
    product = {"name": "a", "level": 5, "price": 10 + penalty, "cost": 10, "salvage": 10}
    product |= {"holding_cost": 1, "lead_time": lead}
    case = shop({"initial": 10**5, "receipt_delay": 0}, [product], 14, (5 - 1 / 6) ** 0.5 / 5)
    policy, units = batch_policy(sc.solve(case).policy), np.arange(60)
    poisson = np.exp(-5) * np.cumprod(np.append(1, 5 / units[1:]))
    left = np.maximum(units[:, None] - units, 0) @ poisson
    cost = left + penalty * (5 - units + left)
    # The chain of the policy's states, run to its stationary distribution.
    states, chance = policy.shop.opening[None], np.ones(1)
    for _ in range(25):
        moves = policy.decide(2, states, np.ones((len(states), 1)))
        rows, demand = np.arange(len(states)).repeat(20), np.tile(units[:20], len(states))
        entry = step(policy.shop, 2, states[rows], moves[rows], demand[:, None])
        chance, after = chance[rows] * poisson[demand], entry.state.copy()
        shelf = (policy.shop.position(after).stock + entry.sales).round().astype(int)[:, 0]
        found, after[:, 0] = chance @ cost[shelf], 10**5
        states, places = np.unique(after.round(6), axis=0, return_inverse=True)
        chance = np.bincount(places.ravel(), chance)
    assert optimum - 0.01 < found < 1.01 * optimum


@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_the_bound_holds_the_optimum_under_lots_terms_and_a_lead_time(seed):
    """The optimum is that of the extensive form, on a tree with each period's two outcomes."""
    rng = np.random.default_rng(seed)
    products = []
    for name, other in ("ab", "ba"):
        # Rounded at random, a level of n + 0.5 is n or n + 1 with even chances.
        product = {"name": name, "level": rng.integers(0, 4) + 0.5, "price": 10, "supplier": "s"}
        product |= {"cost": int(rng.integers(3, 8)), "lead_time": int(rng.integers(2))}
        extras = {"min_order": int(rng.integers(2, 8)), "holding_cost": 0.5, "stock": 2}
        extras |= {"price_breaks": [[5, 2.5]], "substitutes": {other: 0.5}}
        products.append(product | {key: extras[key] for key in extras if rng.random() < 0.5})
    terms = {"order_cost": 6, "min_value": 20, "closed": [2]}
    supplier = {"name": "s"} | {key: terms[key] for key in terms if rng.random() < 0.6}
    advance = {"cash_advance": {"limit": 20, "fee": 0.1, "share": 0.3}} if seed % 2 else {}
    cash = {"initial": int(rng.choice([35, 200])), "receipt_delay": 1, "discount_rate": 0.05}
    case = shop(cash, products, 3, suppliers=[supplier], **advance)
    branches = [
        [products[0]["level"] + x, products[1]["level"] + y]
        for x in (-0.5, 0.5)
        for y in (-0.5, 0.5)
    ]
    regimes = {"any": {"probabilities": [0.25] * 4, "branches": branches}}
    tree = sc.load_case(case, changes={"demand": {"pattern": ["any"] * 3, "regimes": regimes}})
    plan, exact = sc.solve(case), sc.solve(tree, "ef", gap=1e-6)
    assert exact.objective <= plan.upper_bound + 1e-6
    assert plan.ci95[0] - 0.02 * plan.objective < exact.upper_bound or plan.shortfall


def test_the_bound_counts_order_costs():
    tea = {"name": "tea", "level": 100, "price": 10, "cost": 4, "holding_cost": 0.5}
    far = [{"name": "far", "order_cost": 220}]
    case = shop(
        {"initial": 9000, "receipt_delay": 0}, [tea | {"supplier": "far"}], 6, 0.02, suppliers=far
    )
    # Without noise, Wagner and Whitin's plan earns 11,860. Without the charge it would be 12,600.
    assert 11_750 < (plan := sc.solve(case)).objective < plan.upper_bound < 11_900


@pytest.mark.parametrize(
    ("product", "supplier", "units"),
    [
        ({}, {}, 100),
        ({"price_breaks": [[140, 3]]}, {}, 140),
        ({}, {"min_value": 1000}, 250),
        ({}, {"order_cost": 70, "free_over": 520}, 130),
        ({}, {"closed": [2]}, 200),
    ],
)
def test_an_order_grows_to_meet_a_suppliers_terms(product, supplier, units):
    tea = {"name": "tea", "level": 100, "price": 10, "cost": 4, "holding_cost": 1.5, "salvage": 3}
    tables = {"suppliers": [{"name": "s"} | supplier]}
    case = shop(
        {"initial": 10**5, "receipt_delay": 0},
        [tea | product | {"supplier": "s"}],
        2,
        0.001,
        **tables,
    )
    case = sc.load_case(case, changes={"products.tea.salvage": 3 if product else 4})
    assert sc.solve(case).first_orders["tea"] == pytest.approx(units, abs=1)


def test_a_shop_with_a_bill_due_orders_and_knows_its_risk():
    plan = sc.solve(mugs([0, 0, 3000]))
    assert plan.objective > 9000 and sc.simulate(plan, paths=500).shortfall_probability < 0.01


def test_the_least_bad_order_comes_with_its_risk_and_its_cure():
    case = mugs([0, 0, 0, 10_000], stock=300)
    risk = (plan := sc.solve(case)).shortfall
    assert plan.solvent_on == "most paths" and risk.period == 5 and 0 < risk.size < risk.cure
    found = sc.simulate(plan, paths=1000).shortfall_probability
    assert 0.05 < found == pytest.approx(risk.chance, abs=0.06)
    richer = sc.solve(sc.load_case(case, changes={"cash.initial": 3000 + risk.cure}))
    assert richer.shortfall is None or richer.shortfall.chance < 0.01


def test_an_owner_who_accepts_a_risk_earns_more():
    bills = [0, 0, 4200]
    wary, bold = (sc.solve(mugs(bills, risk={"shortfall": chance})) for chance in (0.02, 0.5))
    assert bold.objective > wary.objective and 0.02 < bold.shortfall.chance <= 0.5


def test_a_shop_that_no_order_can_save_is_told_the_least_cure():
    with pytest.raises(sc.InsolventError) as failure:
        sc.solve(mugs([0, 0, 0, 8500], spread=0))
    assert (failure.value.period, failure.value.cash_needed) == (5, pytest.approx(3100.01))


def test_an_order_does_not_depend_on_what_the_policy_was_asked_before():
    case = small_shop(9000, periods=3, loan={"limit": 500, "rate": 0.01})
    policy = batch_policy(sc.solve(case, gap=0.05).policy)
    states, memory = policy.shop.opening[None], policy.start()
    moves, orders = policy.decide(0, states, memory), []
    seen, other = given_paths([np.array([[90.0, 30.0]]), np.array([[20.0, 5.0]])])
    unsold = policy.settle(0, states, memory, moves, other)[0].state
    for asked in (None, unsold):
        entry, levels = policy.settle(0, states, memory, moves, seen)
        asked = entry.state if asked is None else asked
        orders.append(policy.decide(1, asked, levels))
        assert (orders[-1] == policy.tuned().decide(1, asked, levels)).all()
    assert (orders[0] != orders[1]).any()
