"""Checks a plan's tables against the rules, node by node. It shares no code with the package."""

from collections import Counter
from copy import deepcopy

import pandas as pd
from pytest import approx, raises

import sppy_cash as sc


class Books:
    """A shop's accounts along one path of demand. Each step fails if it breaks a rule."""

    def __init__(self, case, slack=1e-6):
        self.case, self.slack, self.period = case, slack, 0
        self.cash = case.cash.initial
        self.stock = {p.name: p.stock for p in case.products}
        self.arrivals = {p.name: by_period(p.on_order) for p in case.products}
        self.payouts, self.bills = by_period(case.cash.receivables), by_period(case.cash.payables)
        self.credit = case.credit_line.drawn if case.credit_line else 0
        self.term_loan, self.loans = 0, []
        self.owed = case.cash_advance.owed if case.cash_advance else 0

    def finance(self, credit=0, term_loan=0, advance=0):
        case = self.case
        self.period += 1
        assert 0 <= credit <= (case.credit_line.limit if case.credit_line else 0) + self.slack
        offered = case.term_loan.limit if case.term_loan and self.period == 1 else 0
        assert 0 <= term_loan <= offered + self.slack
        offered = case.cash_advance.limit if case.cash_advance and self.period == 1 else 0
        assert 0 <= advance <= offered + self.slack
        self.owed += advance and advance * (1 + case.cash_advance.fee)
        self.cash += credit - self.credit + term_loan + advance
        self.credit = credit
        self.term_loan += term_loan

    def order(self, units):
        case, t = self.case, self.period
        suppliers, used = {s.name: s for s in case.suppliers}, Counter()
        for product in case.products:
            assert t > 1 or product.fixed_order in (None, approx(units[product.name]))
            if not (count := units[product.name]):
                continue
            assert count > 0 and count >= (product.min_order or 0) - 1e-6
            assert t + product.lead_time <= case.periods
            assert (
                not product.pack or abs(count - product.pack * round(count / product.pack)) < 1e-6
            )
            self.arrivals[product.name][t + product.lead_time] += count
            reached = [cost for least, cost in product.price_breaks or () if count >= least]
            bill = min([product.cost, *reached]) * count
            if supplier := suppliers.get(product.supplier):
                used[supplier.name] += bill
                self.bills[t + supplier.pay_after] += (1 - supplier.deposit) * bill
                bill *= supplier.deposit
            self.cash -= bill
        for name, bill in used.items():
            supplier = suppliers[name]
            assert t not in (supplier.closed or ()) and bill >= supplier.min_value * (1 - 3e-7)
            if supplier.free_over is None or bill < supplier.free_over * (1 - 3e-7):
                self.cash -= supplier.order_cost
        reserve = case.cash.minimum + case.overheads[t - 1] * case.conventions.reserve_overhead
        assert self.cash >= reserve - self.slack

    def sell(self, demand):
        sold, redirected, self.revenue = {}, Counter(), 0
        for product in self.case.products:
            name = product.name
            self.stock[name] += self.arrivals[name].pop(self.period, 0)
            sold[name] = min(self.stock[name], demand[name])
            for other, share in (product.substitutes or {}).items():
                redirected[other] += share * (demand[name] - sold[name])
        for product in self.case.products:
            name = product.name
            sold[name] += min(self.stock[name] - sold[name], redirected[name])
            self.stock[name] -= sold[name]
            self.revenue += (1 - self.case.cash.fee) * product.price * sold[name]
        if advance := self.case.cash_advance:
            kept = min(advance.share * self.revenue, self.owed)
            self.revenue, self.owed = self.revenue - kept, self.owed - kept
        return sold

    def settle(self, borrowed=0):
        """Returns the platform's payout."""
        case, t, delay = self.case, self.period, self.case.cash.receipt_delay
        limit, rate = (case.loan.limit, case.loan.rate) if case.loan else (0, 0)
        renews = case.loan and case.loan.renews
        earlier = sum(b for when, b in enumerate(self.loans, 1) if not renews or when > t - delay)
        assert 0 <= borrowed <= min(self.revenue, limit - earlier) + self.slack
        self.loans.append(borrowed)
        repaid = borrowed * ((1 + rate) ** delay + case.conventions.principal_twice)
        self.payouts[t + delay] += self.revenue - repaid
        received = self.payouts.pop(t, 0)
        self.cash += borrowed + received - case.overheads[t - 1] - self.bills.pop(t, 0)
        self.cash -= sum(p.holding_cost * self.stock[p.name] for p in case.products)
        self.cash += sum(each.amount for each in case.cash.one_off or () if each.period == t)
        if case.credit_line:
            self.cash -= case.credit_line.rate * self.credit
        if (loan := case.term_loan) and t <= loan.term:
            self.cash -= self.term_loan * (1 / loan.term + loan.rate * (1 - (t - 1) / loan.term))
        return received

    def final_cash(self):
        case, end = self.case, self.period
        total = self.cash - sum(self.bills.values()) - self.credit - self.owed
        for t, amount in self.payouts.items():
            total += amount / (1 + case.cash.discount_rate) ** (t - end)
        if case.term_loan:
            total -= self.term_loan * max(1 - end / case.term_loan.term, 0)
        for p in case.products:
            total += p.salvage * (self.stock[p.name] + sum(self.arrivals[p.name].values()))
        return total

    def copy(self):
        return deepcopy(self, {id(self.case): self.case})


def by_period(amounts):
    return Counter(dict(enumerate(amounts, 1)))


def outcomes(case, orders, cash):
    """The chance and the final cash of each scenario in these tables."""
    slack = 1e-8 * max(cash["cash"].abs().max(), 1)
    lines = {}
    for line in orders.itertuples():
        lines.setdefault(line.node, []).append(line)
    books_at, decided, ends = {None: Books(case, slack)}, {}, []
    for node in cash.itertuples():
        parent = None if pd.isna(node.parent) else node.parent
        books, rows = books_at[parent].copy(), lines[node.node]
        order = {line.product: line.order for line in rows}
        finance = {name: getattr(node, name, 0) for name in ("credit", "term_loan", "advance")}
        if not case.conventions.orders_see_demand:
            early = [*order.values(), *finance.values()]
            assert decided.setdefault(parent, early) == approx(early, rel=1e-12, abs=1e-9)
        books.finance(**finance)
        books.order(order)
        sold = books.sell({line.product: line.demand for line in rows})
        for line in rows:
            stock = books.stock[line.product]
            assert abs(line.sales - sold[line.product]) + abs(line.stock - stock) < 1e-6
        received = books.settle(node.borrowed)
        assert abs(node.cash - books.cash) + abs(node.received - received) <= slack
        books_at[node.node] = books
        if node.period == case.periods:
            ends.append((node.probability, books.final_cash()))
    assert sum(chance for chance, _ in ends) == approx(1)
    return ends


def mean(ends):
    return sum(chance * final for chance, final in ends)


def objective(case, ends):
    """The mean and the CVaR, weighted. The CVaR is taken from its definition, by sorting."""
    left, worst = case.risk.tail, 0
    for chance, final in sorted(ends, key=lambda end: end[1]):
        worst += min(chance, left) * final / case.risk.tail
        left -= min(chance, left)
    return (1 - case.risk.weight) * mean(ends) + case.risk.weight * worst


def audit(case, orders, cash):
    """The expected final cash of the plan in these tables. Fails if it breaks a rule."""
    return mean(outcomes(case, orders, cash))


def check_plan(plan):
    ends = outcomes(plan.case, plan.orders, plan.cash)
    assert mean(ends) == approx(plan.expected_final_cash, rel=1e-9)
    assert objective(plan.case, ends) == approx(plan.objective, rel=1e-9)
    assert plan.objective <= plan.upper_bound


def yardstick_for(case, method, **settings):
    """The extensive form's plan. An insolvent shop has none, and `method` must say so too."""
    try:
        return sc.solve(case, "ef", **settings)
    except sc.InsolventError:
        with raises(sc.InsolventError):
            sc.solve(case, method)
        return None


def check_brackets(plan, yardstick):
    """The optimum, which lies within the yardstick's tiny gap, lies within the plan's."""
    slack = 1e-7 * abs(yardstick.upper_bound)
    assert plan.objective <= yardstick.upper_bound + slack
    assert plan.upper_bound >= yardstick.objective - slack
