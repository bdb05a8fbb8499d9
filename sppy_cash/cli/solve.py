from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from functools import partial
from heapq import nlargest
from pathlib import Path
from typing import TYPE_CHECKING

from sppy_cash.cli import options, solving
from sppy_cash.cli.screen import LiveLine, money, say, say_json, say_table
from sppy_cash.clock import INTERRUPTED, OUT_OF_TIME
from sppy_cash.files import together
from sppy_cash.solvers.registry import METHODS

if TYPE_CHECKING:
    from sppy_cash.plans.plan import Plan
    from sppy_cash.rounding.whole_order import WholeOrder

SUMMARY = "Find what to order and borrow."
EXAMPLE = "sppy-cash solve paper --set cash.initial=10000 --out plan"

_MOST_SHOWN = 50


def add_options(parser: ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument(
        "--method",
        choices=["auto", *METHODS],
        default="auto",
        help="auto takes catalogue for a forecast, and else the fastest for the case",
    )
    options.add_accuracy(parser)
    parser.add_argument(
        "--no-rounding", action="store_true", help="leave out the order in whole units"
    )
    options.add_output(parser, "DIR", "write order-now.csv, the result and the plan's tables here")
    solving.add_method_options(parser)


def run(args: Namespace) -> None:
    from sppy_cash.plans.solving import solve_case
    from sppy_cash.simulation.warnings import warn_of_tails

    clock, case, settings = args.clock, options.read_case(args), solving.method_options(args)
    options.check_output(args, folder=True)
    # A signal ends the search, and the command goes on to save and show its plan.
    with clock.catching_signals(hand_on=False):
        with LiveLine() as live:
            watch, tables = partial(solving.show_progress, live, args.method), args.out is not None
            plan = solve_case(case, args.method, args.gap, clock, settings, watch, tables, args.out)
        warn_of_tails(case)
        whole = None
        if not (args.no_rounding or case.conventions.orders_see_demand):
            from sppy_cash.rounding.whole_order import rounding_seconds, whole_order

            whole = whole_order(plan, clock.part(most=rounding_seconds(plan)))
        _hand_over(args, plan, whole)


def _hand_over(args: Namespace, plan: "Plan", whole: "WholeOrder | None") -> None:
    from sppy_cash.plans.folder import ORDER_NOW
    from sppy_cash.plans.plan import write_plan

    extra = {"whole_order": whole and whole.to_dict()}

    @together()
    def write(folder: Path) -> None:
        from sppy_cash.report.order_sheet import write_order_sheet

        write_plan(plan, folder, **extra)
        if whole:
            write_order_sheet(plan.case, whole.units, folder / ORDER_NOW)

    options.save_output(args, write)
    if args.json:
        say_json(plan.to_dict() | extra)
    else:
        _show(plan, whole, args.method == "auto")


def _show(plan: "Plan", whole: "WholeOrder | None", automatic: bool) -> None:
    method = METHODS[plan.method]
    say(solving.heading(plan))
    chosen = " (chosen automatically)" if automatic else ""
    say(f"Solved by {method.title}{chosen} in {plan.seconds:.2f} s.")
    if sources := solving.sources_text(plan):
        say(sources)
    if plan.reason in (OUT_OF_TIME, INTERRUPTED):
        say(f"Stopped short of the gap: {plan.reason}. More time may give a better plan.")
    elif plan.reason and method.plans_on == "forecast":
        say("This plan is final: more time would not change it. No plan can beat the upper bound.")
    elif plan.reason:
        say(f"Stopped short of the gap: {plan.reason}.")
    say()
    _show_order(plan, whole)
    _show_financing(plan, whole)
    say()
    rows = [["Upper bound", money(plan.upper_bound)], ["Gap", solving.gap_text(plan)]]
    if whole and method.plans_on != "forecast":
        rows.append(["Whole units give up", _given_up(whole)])
    if plan.ci95:
        error = f"± {money(plan.ci95[1] - plan.objective)}"
        rows.insert(0, [f"  sampling error of this mean, {plan.simulated_paths:,} paths", error])
    if risk := plan.case.risk.weight:
        cvar = (plan.objective - (1 - risk) * plan.expected_final_cash) / risk
        worst = [f"Mean of the worst {100 * plan.case.risk.tail:g}%", money(cvar)]
        rows = [*([] if plan.ci95 else [worst]), ["Objective", money(plan.objective)], *rows]
    say_table(["Expected final cash", money(plan.expected_final_cash)], rows)


def _show_order(plan: "Plan", whole: "WholeOrder | None") -> None:
    products = plan.case.products
    orders: list[tuple[str, Mapping[str, float], int]] = []
    orders += [("whole units", whole.units, 0)] if whole else []
    if not whole or dict(whole.units) != dict(plan.first_orders):
        orders.insert(0, ("units", plan.first_orders, 3))
    shown = list(products)
    if len(products) > _MOST_SHOWN:
        shown = nlargest(_MOST_SHOWN, products, key=lambda p: p.cost * plan.first_orders[p.name])
    header = ["Order now"]
    rows = [*([f"{p.name}  {(p.label or '')[:40]}".rstrip()] for p in shown), ["total"]]
    for title, units, decimals in orders:
        header += [title, "cost"]
        for row, product in zip(rows, shown, strict=False):
            count = units[product.name]
            row += [f"{count:z,.{decimals}f}", money(count * product.cost)]
        rows[-1] += ["", money(sum(units[product.name] * product.cost for product in products))]
    say_table(header, rows)
    if len(shown) < len(products):
        say(
            f"  These are the {len(shown)} largest orders, and the total is of all "
            f"{len(products):,} products. --out and --json have each."
        )


def _show_financing(plan: "Plan", whole: "WholeOrder | None") -> None:
    """For the order that will be placed: the one in whole units, if there is one."""
    import numpy as np

    from sppy_cash.model.replay import due_now
    from sppy_cash.model.shop import Shop

    shop, line = Shop(plan.case), plan.case.credit_line
    decided = whole.decisions if whole else plan.first_decisions
    order = np.array(list((whole.units if whole else plan.first_orders).values()), float)
    rows = []
    if "term_loan" in decided:
        rows.append(["Take as a term loan", money(decided["term_loan"])])
    if line and "credit" in decided:
        change = decided["credit"] - line.drawn
        rows.append([f"{'Repay' if change < 0 else 'Draw'} on the credit line", money(abs(change))])
        rows.append(["  which leaves a balance of", money(decided["credit"])])
    if not np.isclose(due_now(shop, order), order @ shop.cost):
        rows.append(["Pay suppliers with the order", money(float(due_now(shop, order)))])
        for wait, rest in zip(shop.bill_waits, order @ shop.bills, strict=True):
            rows.append([f"  and at the end of period {wait + 1}", money(rest)])
    if rows:
        say()
        say_table(["Finance now", ""], rows)


def _given_up(whole: "WholeOrder") -> str:
    if whole.gives_up is None:
        return "not measured: out of time" if whole.solvent is None else "solvency"
    if whole.gives_up_kind == "exact":
        return money(whole.gives_up)
    return f"at most {money(whole.gives_up)}, gap included"
