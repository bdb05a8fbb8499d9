"""The exact optimum of a small shop, as a MILP that shares no code with the package."""

from collections import Counter

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

WIDTH = 3000  # A linear expression is a vector: its constant, then a weight for each variable.


class Program:
    def __init__(self):
        self.bounds, self.rows = [(1, 1, False)], []
        self.one = np.eye(1, WIDTH)[0]

    def variable(self, most=np.inf, *, least=0, whole=False):
        self.bounds.append((least, most, whole))
        assert len(self.bounds) <= WIDTH
        return np.eye(1, WIDTH, len(self.bounds) - 1)[0]

    def not_negative(self, expression):
        self.rows.append(expression)

    def smaller(self, one, other, most):
        """The exact minimum of two expressions, each from 0 to `most`."""
        least, first = self.variable(), self.variable(1, whole=True)
        for each, is_other in ((one, self.one - first), (other, first)):
            self.not_negative(each - least)
            self.not_negative(least - each + most * is_other)
        return least

    def maximum(self, expression):
        least, most, whole = np.array(self.bounds).T
        used = len(whole)
        rows = LinearConstraint(np.array(self.rows)[:, :used], 0, np.inf)
        found = milp(
            -expression[:used],
            integrality=whole,
            bounds=Bounds(least, most),
            constraints=rows,
            options={"mip_rel_gap": 1e-7},
        )
        assert found.status in (0, 2), found.message
        return None if found.status else -found.fun


def optimum(case):
    """The best objective on the case's whole tree of listed branches, or None if insolvent."""
    lp, risk = Program(), case.risk
    term_loan = lp.variable(case.term_loan.limit if case.term_loan else 0)
    threshold = lp.variable(least=-np.inf)
    drawn = case.credit_line.drawn if case.credit_line else 0
    start = {"cash": case.cash.initial * lp.one + term_loan, "credit": drawn * lp.one, "loans": []}
    offer = case.cash_advance
    advance = lp.variable(offer.limit if offer else 0)
    start["cash"] = start["cash"] + advance
    start["owed"] = offer.owed * lp.one + (1 + offer.fee) * advance if offer else 0 * lp.one
    start["stock"] = [p.stock * lp.one for p in case.products]
    start["due"] = Counter()
    for key, amounts in [
        ("payout", case.cash.receivables),
        ("bill", case.cash.payables),
        *((i, p.on_order) for i, p in enumerate(case.products)),
    ]:
        start["due"].update({(key, t): amount for t, amount in enumerate(amounts, 1)})
    start["due"] = {key: amount * lp.one for key, amount in start["due"].items()}

    nodes = [(1, start)]
    for t in range(1, case.periods + 1):
        nodes = [
            (chance * share, child)
            for chance, node in nodes
            for share, child in children(lp, case, t, node, term_loan)
        ]
    total = risk.weight * threshold
    for chance, node in nodes:
        final, under = final_cash(case, node, term_loan), lp.variable()
        lp.not_negative(under + final - threshold)
        total = total + chance * ((1 - risk.weight) * final - risk.weight / risk.tail * under)
    return lp.maximum(total)


def children(lp, case, t, node, term_loan):
    due, line, loan, delay = dict(node["due"]), case.credit_line, case.loan, case.cash.receipt_delay
    suppliers = {s.name: s for s in case.suppliers}
    offer, names = case.cash_advance, case.product_names
    shares = np.array([[(p.substitutes or {}).get(x, 0) for x in names] for p in case.products])
    branches = [case.demand.regimes[name].branches for name in case.pattern]
    wanted = np.sum([np.max(period, axis=0) for period in branches], axis=0)
    wanted = wanted + wanted @ shares
    # More than all demand and a lot is never worth ordering, as salvage is at most the cost.
    most = wanted + [lot(p, suppliers.get(p.supplier)) for p in case.products]
    most = most + [p.fixed_order or 0 for p in case.products]
    if case.constraints:  # which may force more
        most = 5 * most + 100

    def add(key, expression):
        due[key] = due.get(key, 0) + expression

    credit = lp.variable(line.limit if line else 0)
    cash = node["cash"] + credit - node["credit"]
    strict = [s for s in case.suppliers if s.order_cost or s.min_value]
    charged, bills = {s.name: lp.variable(1, whole=True) for s in strict}, Counter()
    orders = dict.fromkeys(case.product_names, 0)
    for i, p in enumerate(case.products):
        terms = suppliers.get(p.supplier)
        if t + p.lead_time > case.periods or (terms and t in (terms.closed or ())):
            continue
        order = orders[p.name] = (
            p.pack * lp.variable(most[i] // p.pack, whole=True) if p.pack else lp.variable(most[i])
        )
        if t == 1 and p.fixed_order is not None:
            lp.not_negative(order - p.fixed_order * lp.one)
            lp.not_negative(p.fixed_order * lp.one - order)
        if p.min_order:
            any_order = lp.variable(1, whole=True)
            lp.not_negative(order - p.min_order * any_order)
            lp.not_negative(most[i] * any_order - order)
        if p.supplier in charged:
            lp.not_negative(most[i] * charged[p.supplier] - order)
        bill = bill_of(lp, p, order, most[i])
        cash = cash - (terms.deposit if terms else 1) * bill
        if terms:
            add(("bill", t + terms.pay_after), (1 - terms.deposit) * bill)
            bills[terms.name] = bills[terms.name] + bill
        add((i, t + p.lead_time), order)
    for s in strict:
        bill, pays = bills[s.name] + 0 * lp.one, charged[s.name]
        lp.not_negative(bill - s.min_value * charged[s.name])
        if s.free_over is not None:
            pays = lp.variable(1, whole=True)
            lp.not_negative(bill - s.free_over * (charged[s.name] - pays))
        cash = cash - s.order_cost * pays
    opening = case.cash.initial * lp.one if t == 1 else node["cash"]
    held = dict(zip(case.product_names, node["stock"], strict=True))
    for row in case.constraints or ():
        if row.periods is None or t in row.periods:
            used = sum(weight * orders[name] for name, weight in row.order.items())
            used = used + sum(weight * held[name] for name, weight in row.stock.items())
            lp.not_negative(row.at_most * lp.one - used - row.cash * opening)
    reserve = case.cash.minimum + case.overheads[t - 1] * case.conventions.reserve_overhead
    lp.not_negative(cash - reserve * lp.one)

    cash = cash - case.overheads[t - 1] * lp.one - due.get(("bill", t), 0)
    cash = cash + sum(x.amount for x in case.cash.one_off or () if x.period == t) * lp.one
    cash = cash - (line.rate if line else 0) * credit
    if (terms := case.term_loan) and t <= terms.term:
        cash = cash - term_loan * (1 / terms.term + terms.rate * (1 - (t - 1) / terms.term))
    regime = case.demand.regimes[case.pattern[t - 1]]
    for share, demand in zip(regime.probabilities, regime.branches, strict=True):
        revenue, holding, stock, owed = 0, 0, [], node["owed"]
        shelf = [node["stock"][i] + due.get((i, t), 0) for i in range(len(names))]
        fullest = wanted + [p.stock + sum(p.on_order) for p in case.products] + t * most
        own = [lp.smaller(x, d * lp.one, m) for x, d, m in zip(shelf, demand, fullest, strict=True)]
        redirected = shares.T @ (np.outer(demand, lp.one) - own)
        for i, p in enumerate(case.products):
            sold = own[i]
            if shares[:, i].any():
                sold = sold + lp.smaller(shelf[i] - own[i], redirected[i], fullest[i])
            stock.append(shelf[i] - sold)
            revenue = revenue + (1 - case.cash.fee) * p.price * sold
            holding = holding + p.holding_cost * stock[i]
        if offer:
            largest = offer.owed + 2 * offer.limit + wanted @ [p.price for p in case.products]
            kept = lp.smaller(offer.share * revenue, owed, largest)
            revenue, owed = revenue - kept, owed - kept
        borrowed = lp.variable(loan.limit if loan else 0)
        loans, payout = [*node["loans"], borrowed], revenue
        if loan:
            counted = loans[-max(delay, 1) :] if loan.renews else loans
            lp.not_negative(revenue - borrowed)
            lp.not_negative(loan.limit * lp.one - sum(counted))
            repaid = (1 + loan.rate) ** delay + case.conventions.principal_twice
            payout = revenue - repaid * borrowed
        later = due | {("payout", t + delay): due.get(("payout", t + delay), 0) + payout}
        closing = cash + borrowed + later.get(("payout", t), 0) - holding
        child = {"cash": closing, "credit": credit, "loans": loans, "stock": stock, "due": later}
        yield share / sum(regime.probabilities), child | {"owed": owed}


def lot(product, supplier):
    """More than any of the terms of purchase asks for."""
    units, cost = (product.price_breaks or [(0, product.cost)])[-1]
    value = supplier.min_value + (supplier.free_over or 0) if supplier else 0
    return (product.min_order or 0) + (product.pack or 0) + units + value / cost


def bill_of(lp, product, order, most):
    """Each break that is reached takes its saving off every unit."""
    bill, before = product.cost * order, product.cost
    for units, cost in product.price_breaks or ():
        reached, cheaper = lp.variable(1, whole=True), lp.variable()
        lp.not_negative(order - units * reached)
        lp.not_negative((units - 1e-4) * lp.one + most * reached - order)
        lp.not_negative(order - cheaper)
        lp.not_negative(most * reached - cheaper)
        lp.not_negative(cheaper - order + most * (lp.one - reached))
        bill, before = bill - (before - cost) * cheaper, cost
    return bill


def final_cash(case, node, term_loan):
    end, total = case.periods, node["cash"] - node["credit"] - node["owed"]
    if case.term_loan:
        total = total - term_loan * max(1 - end / case.term_loan.term, 0)
    salvage = [p.salvage for p in case.products]
    for (kind, t), amount in node["due"].items():
        if t > end:
            worth = {"bill": -1, "payout": (1 + case.cash.discount_rate) ** (end - t)}
            total = total + (worth | dict(enumerate(salvage)))[kind] * amount
    return total + np.dot(salvage, node["stock"])
