"""`sppy-cash solve`: what to order and borrow."""

import shlex
from argparse import Namespace
from collections.abc import Callable, Mapping
from functools import partial
from heapq import nlargest
from itertools import chain, repeat
from pathlib import Path

import numpy as np

from sppy_cash.case.schema import Case
from sppy_cash.cli import options, solving
from sppy_cash.cli.owner_summary import (
    lowest_cash_text,
    show_shortfall,
    show_summary,
)
from sppy_cash.cli.screen import (
    LiveLine,
    cash_and_stock,
    money,
    product_title,
    say,
    say_json,
    say_table,
    working,
)
from sppy_cash.clock import INTERRUPTED, OUT_OF_TIME
from sppy_cash.model.replay import due_later, due_now
from sppy_cash.model.shop import Shop
from sppy_cash.plans.advice import fix_in_words, gap_in_money
from sppy_cash.plans.folder import CALENDAR, ORDER_NOW, PURCHASE_ORDERS
from sppy_cash.plans.plan import Plan, gap_kind
from sppy_cash.plans.solving import solve_and_cost
from sppy_cash.report.calendar import Calendar, cash_calendar
from sppy_cash.report.out_folder import write_folder
from sppy_cash.rounding.whole_order import WholeOrder, rounding_seconds, whole_order
from sppy_cash.simulation.warnings import warn_of_tails
from sppy_cash.solvers.registry import METHODS
from sppy_cash.words import quantity

_MOST_SHOWN = 50  # lines of an order


def run(args: Namespace) -> None:
    clock, case, settings = args.clock, solving.read_fixed_case(args), solving.method_options(args)
    options.check_output(args, folder=True)
    fitted = case.demand.forecast is not None
    rounds = not (args.no_rounding or case.conventions.orders_see_demand)
    # Whoever names a method for a tree, or wants no whole units, is studying the methods.
    for_owner = fitted and rounds and args.method in ("auto", "catalogue")
    tables = fitted or args.out is not None
    # A signal ends the search, and the command goes on to save and show its plan.
    with clock.catching_signals(hand_on=False):
        with working("planning") if for_owner else LiveLine() as live:
            watch = partial(solving.show_progress, live, args.method) if live else None
            how = args.method, args.gap, clock, settings
            plan = solve_and_cost(case, *how, watch, tables, args.out)
        warn_of_tails(case)
        order = whole_order(plan, clock.part(most=rounding_seconds(plan))) if rounds else None
        calendar = cash_calendar(plan, order, clock) if tables else None
        extra = {
            "whole_order": order and order.to_dict(),
            **(calendar.to_dict() if calendar else {}),
        }
        saved = options.save_output(args, partial(write_folder, plan, order, calendar, extra))
        if args.json:
            say_json(plan.to_dict() | extra)
            return
        if for_owner and order:
            show_summary(plan, order, calendar, _MOST_SHOWN)
        else:
            _show(plan, order, calendar, automatic=args.method == "auto")
        if saved and order:
            _show_files(args, case, order, calendar)
        elif for_owner and args.out is None:
            say("Add --out DIR for a sheet to send to each supplier, and a calendar of payments.")


def _show_files(args: Namespace, case: Case, order: WholeOrder, calendar: Calendar | None) -> None:
    ordered, rows = any(order.units.values()), [[ORDER_NOW, "every product's order, and why"]]
    if ordered:
        rows.append([f"{PURCHASE_ORDERS}/", "a sheet to send to each supplier"])
    if calendar:
        rows.append([CALENDAR, "payments, arrivals, later orders and cash, by date"])
    say()
    say(f"Wrote the plan to {args.out}, with:")
    say_table(rows[0], rows[1:], left=2)
    if case.history and case.history.start and Path(args.case).is_file():
        command = shlex.join(["sppy-cash", "place", str(args.case), str(args.out / ORDER_NOW)])
        when = "Once you have ordered, record it" if ordered else "Record that you order nothing"
        say(f"{when}: {command}")


def _show(
    plan: Plan, rounded: WholeOrder | None, calendar: Calendar | None, automatic: bool
) -> None:
    method = METHODS[plan.method]
    say(solving.heading(plan))
    chosen = " (chosen automatically)" if automatic else ""
    say(f"Solved by {method.title}{chosen} in {plan.seconds:.2f} s.")
    if sources := solving.sources_text(plan):
        say(sources)
    if plan.reason in (OUT_OF_TIME, INTERRUPTED):
        say(f"Stopped short of the gap: {plan.reason}. More time may give a better plan.")
    elif plan.reason and method.plans_on == "forecast":
        say("This plan is final: more time would not change it.")
    elif plan.reason:
        say(f"Stopped short of the gap: {plan.reason}.")
    say()
    _show_order(plan, rounded)
    _show_financing(plan, rounded)
    if calendar:
        say()
        say(lowest_cash_text(calendar))
    show_shortfall(plan)
    say()
    rows = [["Upper bound", money(plan.upper_bound)], ["Gap", solving.gap_text(plan)]]
    if rounded and method.plans_on != "forecast":
        rows.append(["Whole units give up", _rounding_loss(rounded)])
    if plan.ci95 and gap_kind(plan) == "statistical":
        error = f"± {money(plan.ci95[1] - plan.objective)}"
        rows.insert(0, [f"  sampling error of the mean, {plan.simulated_paths:,} paths", error])
    if risk := plan.case.risk.weight:
        cvar = (plan.objective - (1 - risk) * plan.expected_final_cash) / risk
        worst = [f"Mean of the worst {100 * plan.case.risk.tail:g}%", money(cvar)]
        rows = [*([] if plan.ci95 else [worst]), ["Objective", money(plan.objective)], *rows]
    if plan.case.demand.goes_on:
        rows = cash_and_stock(plan.expected_final_cash, plan.final_stock) + rows
    say_table(["Expected final cash", money(plan.expected_final_cash)], rows)
    say()
    say(gap_in_money(plan))
    if fixed := fix_in_words(plan):
        say(fixed)


def _show_order(plan: Plan, rounded: WholeOrder | None) -> None:
    products, shop = plan.case.products, Shop(plan.case)
    orders: list[tuple[str, Mapping[str, float], Callable[[float], str]]] = []
    if not rounded or dict(rounded.units) != dict(plan.first_orders):
        orders.append(("units", plan.first_orders, "{:z,.3f}".format))
    if rounded:
        orders.append(
            ("amount" if (shop.step < 1).any() else "whole units", rounded.units, quantity)
        )
    shown = list(products)
    if len(products) > _MOST_SHOWN:
        shown = nlargest(_MOST_SHOWN, products, key=lambda p: p.cost * plan.first_orders[p.name])
    header = ["Order now"]
    rows = [[product_title(p)] for p in shown]
    charges, total = ["suppliers' order costs"], ["total"]
    for title, units, written in orders:
        header += [title, "cost"]
        order = np.array(list(units.values()), float)
        costs = dict(zip(shop.names, shop.lots.paid_units(order) * shop.cost, strict=True))
        for row, product in zip(rows, shown, strict=True):
            row += [written(units[product.name]), money(costs[product.name])]
        charged = float(shop.lots.charges(order))
        charges += ["", money(charged)]
        total += ["", money(sum(costs.values()) + charged)]
    lines = [header, *rows, *([charges] if shop.lots.order_cost.any() else []), total]
    if rounded and any(reasons := [rounded.reasons.get(p.name, "") for p in shown]):
        for line, why in zip(lines, chain(["why"], reasons, repeat("")), strict=False):
            line.append(why.ljust(max(map(len, reasons))))
    say_table(header, lines[1:])
    if len(shown) < len(products):
        say(
            f"  These are the {len(shown)} largest orders, and the total is of all "
            f"{len(products):,} products. --out and --json have each."
        )


def _show_financing(plan: Plan, rounded: WholeOrder | None) -> None:
    """Show how to finance the order that will be placed, in whole units if it is rounded."""
    shop, line = Shop(plan.case), plan.case.credit_line
    decided = rounded.decisions if rounded else plan.first_decisions
    order = np.array(list((rounded.units if rounded else plan.first_orders).values()), float)
    rows = []
    if "term_loan" in decided:
        rows.append(["Take as a term loan", money(decided["term_loan"])])
    if "advance" in decided:
        rows.append(["Take as a cash advance", money(decided["advance"])])
        if decided["advance"]:
            rows.append(["  for a fee of", money(shop.advance_fee * decided["advance"])])
    if line and "credit" in decided:
        change = decided["credit"] - line.drawn
        rows.append([f"{'Repay' if change < 0 else 'Draw'} on the credit line", money(abs(change))])
        rows.append(["  which leaves a balance of", money(decided["credit"])])
    if (later := due_later(shop, order)).any():
        rows.append(["Pay suppliers with the order", money(float(due_now(shop, order)))])
        for wait, rest in zip(shop.bill_waits, later, strict=True):
            rows.append([f"  and at the end of period {wait + 1}", money(rest)])
    if rows:
        say()
        say_table(["Finance now", ""], rows)


def _rounding_loss(rounded: WholeOrder) -> str:
    if rounded.gives_up is None:
        return "not measured: out of time" if rounded.solvent is None else "solvency"
    if rounded.gives_up_kind == "exact":
        return money(rounded.gives_up)
    return f"at most {money(rounded.gives_up)}, gap included"
