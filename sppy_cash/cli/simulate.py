"""`sppy-cash simulate`: what a plan earns on fresh demand."""

from argparse import Namespace
from functools import partial

from sppy_cash import ranks
from sppy_cash.cli import options
from sppy_cash.cli.screen import LiveLine, cash_and_stock, money, say, say_columns, say_table
from sppy_cash.errors import InputError
from sppy_cash.simulation.baselines import TITLES
from sppy_cash.simulation.saved_policy import plan_with_policy
from sppy_cash.simulation.simulated import Simulation
from sppy_cash.simulation.simulation import case_of, simulate
from sppy_cash.solvers.registry import METHODS
from sppy_cash.words import counted


def run(args: Namespace) -> None:
    case = case_of(options.read_case(args))
    options.check_output(args, folder=True)
    if args.policy and args.method in METHODS and METHODS[args.method].plans_on == "tree":
        raise InputError(f"--policy: --method {args.method} follows no policy. Leave one out.")
    plan = plan_with_policy(args.policy, case) if args.policy else None
    if plan and args.method not in ("auto", plan.method):
        raise InputError(f"--policy: holds one by {plan.method}. Leave --method out.")
    with LiveLine() as live:
        result = simulate(
            plan or case,
            paths=args.paths,
            seed=args.seed,
            method=args.method,
            gap=args.gap,
            time_limit=args.clock.left,
            progress=partial(live.bar, "paths"),
        )
    options.deliver(args, result, Simulation.save, _show)


def _show(result: Simulation) -> None:
    case, (low, high) = result.case, result.shortfall_ci95
    say(
        f"{case.name}: {counted(case.periods, 'period')}, {result.paths:,} paths from seed "
        f"{result.seed}, {counted(ranks.current().size, 'rank')}"
    )
    if (method := METHODS.get(result.method)) is None:
        say("Followed the plan from node to node.")
    elif method.plans_on == "tree":
        say(f"Solved again in every period by {method.title}.")
    else:
        say(f"Followed the policy of {method.title}.")
    say(f"Demand is drawn from {result.sampled_from}.")
    say()
    rows = [
        ["Simulated final cash", money(result.mean), " to ".join(map(money, result.ci95))],
        ["Planned final cash", money(result.planned), ""],
        ["Cash runs out", f"{result.shortfall_probability:.1%}", f"{low:.1%} to {high:.1%}"],
    ]
    if case.risk.weight and result.objective is not None:
        rows.insert(2, ["Simulated objective", money(result.objective), ""])
    if case.demand.goes_on:
        rows[1:1] = ([*row, ""] for row in cash_and_stock(result.mean, result.final_stock))
    if result.shortfall_probability:
        rows.append(["  and then by, on average", money(result.mean_shortfall), ""])
    rows.append(["Ends negative, payouts due", f"{result.negative_end_probability:.1%}", ""])
    if case.loan:
        rows.append(["Loan is used", f"{result.loan_probability:.1%}", ""])
        rows.append(["  borrowed", money(result.mean_borrowed), ""])
    if "mean_credit" in result.by_period:
        rows.append(["Credit line's balance", money(result.by_period["mean_credit"].mean()), ""])
    if "term_loan" in result.first_decisions:
        rows.append(["Term loan", money(result.first_decisions["term_loan"]), ""])
    if advance := "advance" in result.first_decisions:
        rows.append(["Cash advance", money(result.first_decisions["advance"]), ""])
    if case.loan or case.credit_line or case.term_loan or advance:
        rows.append(
            ["Interest and fee" if advance else "Interest", money(result.mean_interest), ""]
        )
    say_table(["", "mean", "95% interval"], rows)
    for table in (_cash, _products, _baselines):
        say()
        table(result)


def _cash(result: Simulation) -> None:
    rows = [
        [
            f"end of period {row['period']}",
            *(f"{round(row[level]):,}" for level in result.quantiles),
            f"{row['negative_probability']:.1%}",
            f"{round(row['mean_borrowed']):,}",
        ]
        for row in result.by_period.to_dict("records")
    ]
    final = ["final", *(f"{round(cash):,}" for cash in result.quantiles.values()), "", ""]
    say_table(["Cash", "5%", "25%", "median", "75%", "95%", "negative", "borrowed"], [*rows, final])


def _products(result: Simulation) -> None:
    table = result.by_product
    titles = {
        "sold": "sold",
        "substituted": "as a substitute",
        "lost": "lost",
        "final_stock": "left over",
    }
    units = {
        title: table[key].map("{:z,.1f}".format) for key, title in titles.items() if key in table
    }
    rates = table["fill_rate"].map("{:.1%}".format)
    say_columns({"Mean units": table["product"], **units, "fill rate": rates})


def _baselines(result: Simulation) -> None:
    table = result.baselines
    columns = {
        "On the same paths": table["baseline"].map(TITLES),
        "final cash": table["mean"].map(money),
        "runs out": table["shortfall_probability"].map("{:.1%}".format),
        "plan's gain": table["gain"].map(money),
        "95% interval": table["gain_low"].map(money) + " to " + table["gain_high"].map(money),
    }
    if "objective" in table:
        columns["objective"] = table["objective"].map(money)
    say_columns(columns)
