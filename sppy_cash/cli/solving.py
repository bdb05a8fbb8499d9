"""What `solve` and `compare` share."""

import re
from argparse import Namespace
from dataclasses import fields

from sppy_cash.case.schema import Case
from sppy_cash.cli import options
from sppy_cash.cli.screen import LiveLine, money
from sppy_cash.errors import InputError
from sppy_cash.plans.fixing import with_fixed_order
from sppy_cash.plans.plan import Plan, gap_kind
from sppy_cash.solvers.options import MethodOptions
from sppy_cash.solvers.registry import METHODS
from sppy_cash.solvers.run import Progress
from sppy_cash.words import counted

_SOURCES = {
    "lp": "the LP",
    "milp": "the MILP",
    "cuts": "cutting planes",
    "weights": "PH's weights",
    "consensus": "PH's consensus",
    "lowest demand": "buying only what is sure to sell",
    "base stock": "a simple base-stock rule",
    "dives": "dives down the tree",
    "prices": "prices on cash",
}


def read_fixed_case(args: Namespace) -> Case:
    """Return the case with the quantities of `--fix` in it."""
    fix: dict[str, float] = {}
    for setting in args.fix:
        product, _, units = (part.strip() for part in setting.rpartition("="))
        # A comma could be a decimal mark or part thousands, so it is refused.
        if not product or not re.fullmatch(r"[0-9]+\.?[0-9]*|\.[0-9]+", units):
            raise InputError(
                f"--fix {setting}: write PRODUCT=UNITS, with a number from 0 that has no comma, "
                "as in mug=1200."
            )
        if fix.setdefault(product, float(units)) != float(units):
            raise InputError(f"--fix {setting}: {product} has two quantities. Give one.")
    return with_fixed_order(options.read_case(args), fix or None)


def method_options(args: Namespace) -> MethodOptions:
    names = (each.name for each in fields(MethodOptions))
    return MethodOptions(**{name: getattr(args, name) for name in names if name in args})


def show_progress(live: LiveLine, method: str, line: Progress) -> None:
    found = "no plan yet"
    if line.value is not None:
        found = f"value {money(line.value)}  gap {line.gap:z.3%}"
    name = "" if method == "auto" else f"{method} "
    live.show(f"{name}iteration {line.iteration}  bound {money(line.bound)}  {found}")


def heading(plan: Plan) -> str:
    unit = "sampled path" if METHODS[plan.method].plans_on == "forecast" else "scenario"
    demand = counted(plan.scenarios, unit)
    if demand == "1 sampled path":
        demand = "known demand"
    periods = counted(plan.periods, "period")
    return f"{plan.case.name}: {periods}, {demand}, {counted(plan.ranks, 'rank')}"


def sources_text(plan: Plan) -> str:
    """Say where the plan and the bound came from, unless the method's name says it all."""
    if plan.method != "ph" and plan.plan_from == plan.bound_from:
        return ""
    plan_from, bound_from = (_SOURCES.get(x, f"the {x}") for x in (plan.plan_from, plan.bound_from))
    text = f"The plan came from {plan_from}, and the bound from {bound_from}."
    if plan.plan_from == "consensus" and plan.status == "optimal" and not plan.iterations:
        return f"{text} They were within the gap from the start, so PH did not iterate."
    return text


def gap_text(plan: Plan) -> str:
    return f"{plan.gap:z.3%} {gap_kind(plan)}"
