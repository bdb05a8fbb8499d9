"""Checks a plan's tables against the rules, node by node. It shares no code with the package."""

import pandas as pd
from pytest import approx


def audit(case, orders, cash):
    """The expected final cash of the plan in these tables. Fails if it breaks a rule."""
    price = {p.name: p.price for p in case.products}
    cost = {p.name: p.cost for p in case.products}
    delay, rules = case.cash.receipt_delay, case.conventions
    limit, rate = (case.loan.limit, case.loan.rate) if case.loan else (0, 0)
    slack = 1e-8 * max(cash["cash"].abs().max(), 1)
    lines = {}
    for line in orders.itertuples():
        lines.setdefault(line.node, []).append(line)

    due = {t + 1: amount for t, amount in enumerate(case.cash.receivables)}
    states = {None: (case.cash.initial, {p.name: p.stock for p in case.products}, 0, due)}
    placed, total, chance = {}, 0, 0
    for node in cash.itertuples():
        parent = None if pd.isna(node.parent) else node.parent
        money, stock, borrowed, due = states[parent]
        stock, due, overhead = dict(stock), dict(due), case.overheads[node.period - 1]
        order = {line.product: line.order for line in lines[node.node]}
        assert min(order.values()) >= 0
        assert rules.orders_see_demand or placed.setdefault(parent, order) == order
        bill = sum(cost[name] * units for name, units in order.items())
        assert bill + overhead * rules.reserve_overhead <= money + slack
        revenue = 0
        for line in lines[node.node]:
            sold = min(stock[line.product] + line.order, line.demand)
            stock[line.product] += line.order - sold
            revenue += price[line.product] * sold
            assert abs(line.sales - sold) + abs(line.stock - stock[line.product]) < 1e-6
        assert 0 <= node.borrowed <= min(revenue, limit - borrowed) + slack
        repaid = node.borrowed * ((1 + rate) ** delay + rules.principal_twice)
        due[node.period + delay] = revenue - repaid
        money += node.borrowed + due.get(node.period, 0) - bill - overhead
        assert abs(node.cash - money) + abs(node.received - due.get(node.period, 0)) <= slack
        states[node.node] = (money, stock, borrowed + node.borrowed, due)
        if node.period == case.periods:
            later = range(1, delay + 1)
            money += sum(
                due.get(node.period + k, 0) / (1 + case.cash.discount_rate) ** k for k in later
            )
            total += node.probability * money
            chance += node.probability
    assert chance == approx(1)
    return total


def check_plan(plan):
    assert audit(plan.case, plan.orders, plan.cash) == approx(plan.expected_final_cash, rel=1e-9)
    assert plan.expected_final_cash <= plan.upper_bound


def check_brackets(plan, yardstick):
    """The optimum, which lies within the yardstick's tiny gap, lies within the plan's."""
    slack = 1e-7 * abs(yardstick.upper_bound)
    assert plan.expected_final_cash <= yardstick.upper_bound + slack
    assert plan.upper_bound >= yardstick.expected_final_cash - slack
