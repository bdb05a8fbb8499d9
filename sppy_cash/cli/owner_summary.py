"""What `solve` tells a shop's owner, in words that need no knowledge of bounds or methods."""

import datetime
from collections.abc import Sequence
from heapq import nlargest

from sppy_cash.case.books import estimates_in_words, since_last_plan
from sppy_cash.case.record import period_starts
from sppy_cash.case.schema import Case
from sppy_cash.cli.screen import cash_and_stock, money, product_title, say, say_table
from sppy_cash.clock import INTERRUPTED, OUT_OF_TIME
from sppy_cash.plans.advice import fix_in_words, gap_in_money, percent
from sppy_cash.plans.plan import Plan, shortfall_date
from sppy_cash.report.calendar import Calendar, Event
from sppy_cash.report.order_sheet import OrderLine
from sppy_cash.report.purchase_orders import PurchaseOrder, price_text, purchase_orders
from sppy_cash.rounding.reasons import FIXED
from sppy_cash.rounding.whole_order import WholeOrder
from sppy_cash.words import counted, quantity

_MOST_NAMED = 3


def show_summary(plan: Plan, order: WholeOrder, calendar: Calendar | None, most_lines: int) -> None:
    case, orders = plan.case, purchase_orders(plan.case, order)
    today = case.history and case.history.start
    currency = f" Amounts are in {case.currency}." if case.currency else ""
    say(f"{case.name}: what to order {f'on {today}' if today else 'now'}.{currency}")
    _show_orders(orders, most_lines)
    _show_left_out(case, order)
    if fixed := fix_in_words(plan):
        say()
        say(fixed)
    _show_money_today(case, order, orders)
    if calendar:
        say()
        if calendar.loan:
            say(
                f"Expect to borrow about {money(calendar.loan)} against your sales by "
                f"{_end_of(case, 1)}."
            )
        elif case.loan and case.loan.limit:
            say(f"You should need no loan against your sales by {_end_of(case, 1)}.")
        say(lowest_cash_text(calendar))
    show_shortfall(plan)
    _show_result(plan)
    _show_sentences("Since the last plan", since_last_plan(case, order.units))
    _show_sentences("Before you order", estimates_in_words(case))


def _show_sentences(title: str, sentences: Sequence[str]) -> None:
    if sentences:
        say()
        say(f"{title}:")
    for sentence in sentences:
        say(f"  {sentence}")


def _show_orders(orders: Sequence[PurchaseOrder], most_lines: int) -> None:
    lines = [line for order in orders for line in order.lines]
    largest = nlargest(most_lines, lines, key=lambda line: line.cost)
    shown = {line.product.name for line in largest}
    for order in orders:
        if own := [line for line in order.lines if line.product.name in shown]:
            say()
            _show_order(order, own, alone=len(orders) == 1)
    if len(shown) < len(lines):
        say()
        say(f"These are the {len(shown)} largest of {len(lines):,} lines. --out writes them all.")
    if len(orders) > 1:
        say()
        say(f"The {len(orders):,} orders come to {money(sum(order.total for order in orders))}.")
    elif not orders:
        say()
        say("Order nothing today.")


def _show_order(order: PurchaseOrder, lines: Sequence[OrderLine], alone: bool) -> None:
    title = "Order" if alone else "Order from other suppliers"
    width = max(len(line.reason) for line in lines)
    columns = {
        "units": [quantity(line.units) for line in lines],
        "packs": [f"{line.packs:,}" if line.packs else "" for line in lines],
        "each": [price_text(line.unit_cost, ",") for line in lines],
        "cost": [money(line.cost) for line in lines],
        "arrives": [str(line.arrives or f"period {line.arrives_in_period}") for line in lines],
        "why".ljust(width): [line.reason.ljust(width) for line in lines],
    }
    columns = {name: cells for name, cells in columns.items() if any(cells)}
    rows = list(
        zip([product_title(line.product) for line in lines], *columns.values(), strict=True)
    )
    sums = []
    if more := len(order.lines) - len(lines):
        unseen = order.goods - sum(line.cost for line in lines)
        sums.append((counted(more, "smaller line"), unseen))
    if order.order_cost or order.ships_free:
        sums.append(("order cost, waived" if order.ships_free else "order cost", order.order_cost))
    for label, amount in (*sums, ("total", order.total)):
        rows.append((label, *(money(amount) if name == "cost" else "" for name in columns)))
    say_table([f"Order from {order.supplier.name}" if order.supplier else title, *columns], rows)
    if order.rest:
        due = order.rest_due or f"the end of period {order.rest_period}"
        say(f"  Pay {money(order.pay_with_order)} today, and {money(order.rest)} by {due}.")


def _show_left_out(case: Case, order: WholeOrder) -> None:
    """Name the products that a rule, and not their stock, keeps out of the order."""
    by_reason: dict[str, list[str]] = {}
    for product in case.products:
        reason = order.reasons.get(product.name)
        if reason and reason != FIXED and not order.units[product.name]:
            by_reason.setdefault(reason, []).append(product.name)
    for reason, names in nlargest(_MOST_NAMED, by_reason.items(), key=lambda pair: len(pair[1])):
        more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
        say(f"None of {', '.join(names[:_MOST_NAMED])}{more}: {reason}.")


def _show_money_today(case: Case, order: WholeOrder, orders: Sequence[PurchaseOrder]) -> None:
    decided, drawn = order.decisions, case.credit_line.drawn if case.credit_line else 0.0
    credit, advance = decided.get("credit", drawn) - drawn, decided.get("advance", 0.0)
    fee = money(advance * case.cash_advance.fee) if case.cash_advance else ""
    changes = {
        "Take a term loan": decided.get("term_loan", 0.0),
        f"Take a cash advance, for a fee of {fee}": advance,
        f"{'Draw' if credit > 0 else 'Repay'} on the credit line": credit,
        "Pay suppliers": -sum(each.pay_with_order for each in orders),
    }
    rows = [[label, money(amount)] for label, amount in changes.items() if round(amount, 2)]
    if rows:
        left = ["Cash after that", money(case.cash.initial + sum(changes.values()))]
        say()
        say_table(["Cash today", money(case.cash.initial)], [*rows, left])


def lowest_cash_text(calendar: Calendar) -> str:
    """Say when cash is expected to be lowest, and how low it may go with bad luck."""
    lowest, cash = calendar.lowest, calendar.lowest.cash or 0.0
    text = (
        f"Your lowest cash is {'' if lowest.certain else 'about '}{money(cash)}, {_when(lowest)}."
    )
    worst = min(calendar.balances, key=lambda event: event.low_cash or 0.0)
    if (low := worst.low_cash or 0.0) < cash:
        when = "then" if worst is lowest else _when(worst)
        text += f" One time in twenty, it is {money(low)} or less {when}."
    return text


def _when(balance: Event) -> str:
    if balance.at_close:
        return f"on {balance.date}" if balance.date else f"at the end of period {balance.period}"
    if balance.period == 1:
        return f"today{f' ({balance.date})' if balance.date else ''}, after the order"
    return "after the order " + (
        f"of {balance.date}" if balance.date else f"of period {balance.period}"
    )


def show_shortfall(plan: Plan) -> None:
    if risk := plan.shortfall:
        date, accepted = shortfall_date(plan), plan.case.risk.shortfall
        rows = [
            ["  most likely on", str(date)]
            if date
            else ["  most likely in period", f"{risk.period}"],
            ["  and then by, on average", money(risk.size)],
            ["More cash today that would cure it", money(risk.cure)],
            [
                "Chance that you accept, risk.shortfall",
                "not set" if accepted is None else percent(accepted),
            ],
        ]
        say()
        say_table(["Chance that cash falls short", percent(risk.chance)], rows)


def _show_result(plan: Plan) -> None:
    case, total = plan.case, plan.expected_final_cash
    lead = "Expect to have" if plan.scenarios > 1 else "With known demand, you have"
    parts = cash_and_stock(total, plan.final_stock) if case.demand.goes_on else []
    say()
    say_table([f"{lead} by {_end_of(case, case.periods)}", money(total)], parts)
    say()
    say(gap_in_money(plan))
    if plan.reason in (OUT_OF_TIME, INTERRUPTED):
        cause = "Time ran out" if plan.reason == OUT_OF_TIME else "You stopped the planning early"
        say(f"{cause}, so more time may give a better order.")


def _end_of(case: Case, period: int) -> str:
    starts = period_starts(case, period + 1)
    return str(starts[-1] - datetime.timedelta(1)) if starts else f"the end of period {period}"
