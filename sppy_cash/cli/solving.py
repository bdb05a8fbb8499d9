"""What `solve` and `compare` share."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from sppy_cash.cli.options import count
from sppy_cash.cli.screen import LiveLine, money
from sppy_cash.solvers.registry import METHODS
from sppy_cash.words import counted

if TYPE_CHECKING:
    from sppy_cash.plans.plan import Plan
    from sppy_cash.solvers.options import MethodOptions
    from sppy_cash.solvers.run import Progress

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


def add_method_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("options of one method")
    group.add_argument(
        "--depth",
        type=count,
        metavar="D",
        help="ph, benders: cut the tree after D periods; the horizon gives one scenario a bundle",
    )
    group.add_argument("--rho", type=float, help="ph: the penalty, per typical period's revenue")
    group.add_argument(
        "--checkpoint",
        type=Path,
        metavar="DIR",
        help="ph, benders: save here as it goes, and resume from it",
    )
    group.add_argument(
        "--plain", action="store_true", help="ph: the textbook method, with no cutting planes"
    )
    group.add_argument("--big-m", action="store_true", help="ef: solve the paper's MILP")


def method_options(args: Namespace) -> "MethodOptions":
    from sppy_cash.solvers.options import MethodOptions

    return MethodOptions(
        depth=args.depth,
        rho=args.rho,
        checkpoint=args.checkpoint,
        big_m=args.big_m,
        plain=args.plain,
    )


def show_progress(live: LiveLine, method: str, line: "Progress") -> None:
    found = "no plan yet"
    if line.value is not None:
        found = f"value {money(line.value)}  gap {line.gap:z.3%}"
    name = "" if method == "auto" else f"{method} "
    live.show(f"{name}iteration {line.iteration}  bound {money(line.bound)}  {found}")


def heading(plan: "Plan") -> str:
    unit = "sampled path" if METHODS[plan.method].plans_on == "forecast" else "scenario"
    return (
        f"{plan.case.name}: {counted(plan.periods, 'period')}, "
        f"{counted(plan.scenarios, unit)}, {counted(plan.ranks, 'rank')}"
    )


def sources_text(plan: "Plan") -> str:
    """Empty where one method's name says it all."""
    if plan.method != "ph" and plan.plan_from == plan.bound_from:
        return ""
    plan_from, bound_from = (_SOURCES.get(x, f"the {x}") for x in (plan.plan_from, plan.bound_from))
    return f"The plan came from {plan_from}, and the bound from {bound_from}."


def gap_text(plan: "Plan") -> str:
    return f"{plan.gap:z.3%} {'statistical' if plan.ci95 else 'proven'}"
