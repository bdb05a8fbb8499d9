"""The charts of a comparison: bound and value, the gap, and the performance profile."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from sppy_cash.analysis.attempts import Attempt, by_case
from sppy_cash.plans.plan import Plan
from sppy_cash.report.drawing import chart, with_commas
from sppy_cash.solvers.registry import TITLES
from sppy_cash.words import counted, objective_title

_TITLES = {name: title.removeprefix("the ") for name, title in TITLES.items()} | {"auto": "auto"}
# In the order of the registry.
_COLOURS = dict(
    zip(_TITLES, cycle(["#0b6bcb", "#8a3fa8", "#444444", "#c2571a", "#2a8a57", "#b3305c"]))
)
# So that a line shows where it lies on another.
_DASHES = dict(zip(_TITLES, cycle(["-", "--", "-.", ":", (0, (5, 1)), (0, (1, 3))])))


def draw_gaps(attempts: Sequence[Attempt], target: float, path: Path) -> None:
    """Draw the gap against time, in a panel for each case."""
    from matplotlib.lines import Line2D

    cases, methods = by_case(attempts), dict.fromkeys(each.method for each in attempts)
    columns = math.ceil(len(cases) ** 0.5)
    rows = math.ceil(len(cases) / columns)
    with chart(path, max(3.4 * columns, 8), max(2.5 * rows + 1, 4.5)) as figure:
        for place, (label, own) in enumerate(cases.items(), 1):
            axes = figure.add_subplot(rows, columns, place)
            axes.set_title(label if len(label) <= 36 else f"…{label[-35:]}")
            _gap_panel(own, target, axes)
        keys = [Line2D([], [], marker="o", label=_TITLES[m], color=_COLOURS[m]) for m in methods]
        if target:
            keys.append(Line2D([], [], color="#999999", linestyle=":", label="target"))
        figure.legend(handles=keys, loc="outside upper center", ncols=min(len(keys), 4))
        figure.supxlabel("Seconds since the method started", fontsize="medium")
        figure.supylabel("Gap", fontsize="medium")


def _gap_panel(attempts: Sequence[Attempt], target: float, axes: Any) -> None:
    solved = [each for each in attempts if each.has_plan]
    others = [f"{each.method}: {each.result['status']}" for each in attempts if not each.has_plan]
    note = textwrap.fill("; ".join(others), 36)
    if not solved:
        axes.set_axis_off()
        axes.text(0.5, 0.5, note, ha="center", va="center", transform=axes.transAxes)
        return
    axes.set_xlabel(note, fontsize="small", color="#666666")
    # A log axis has no zero, so closed gaps stand on a floor below the target.
    floor = math.floor(math.log10(max(target, 1e-8)) - 1)
    top = max(target, 10.0 ** (floor + 2), *(gap for each in solved for _, gap in each.gaps))
    for each in solved:
        seconds, gaps = np.transpose(each.gaps)
        style = {"color": _COLOURS[each.method], "marker": "o", "markevery": [-1]}
        axes.step(seconds, gaps.clip(10.0**floor), where="post", clip_on=False, **style)
    if target:
        axes.axhline(target, color="#999999", linestyle=":")
    powers = range(floor, math.ceil(math.log10(top)) + 1)
    ticks = [10.0**power for power in powers[:: len(powers) // 7 + 1]]
    labels = [f"{np.format_float_positional(100 * tick, 9, trim='-')}%" for tick in ticks]
    axes.set_yscale("log")
    axes.set_yticks(ticks, [f"≤ {labels[0]}", *labels[1:]])
    axes.minorticks_off()
    axes.set_ylim(0.6 * ticks[0], 1.5 * top)
    axes.set_xlim(0, 1.05 * max(each.result["seconds"] for each in solved))
    axes.locator_params("x", nbins=5)


def time_ratios(attempts: Sequence[Attempt]) -> dict[str, list[float]]:
    """Return each method's time to the target over the fastest's, by case. Never is infinity."""
    ratios: dict[str, list[float]] = {}
    for own in by_case(attempts).values():
        reached = [each for each in own if each.result["status"] == "optimal"]
        seconds = {each.method: max(each.result["seconds"], 1e-6) for each in reached}
        fastest = min(seconds.values(), default=1.0)
        for each in own:
            ratios.setdefault(each.method, []).append(seconds.get(each.method, math.inf) / fastest)
    return ratios


def draw_profile(attempts: Sequence[Attempt], target: float, path: Path) -> None:
    """Draw the performance profile of Dolan and Moré (2002)."""
    ratios = time_ratios(attempts)
    end = 1.5 * max([2, *(x for own in ratios.values() for x in own if math.isfinite(x))])
    with chart(path, 8, 4.5) as figure:
        axes: Any = figure.subplots()
        for method, own in ratios.items():
            steps = [1, *sorted(filter(math.isfinite, own)), end]
            shares = [np.mean(np.less_equal(own, step)) for step in steps]
            label = f"{_TITLES[method]} ({len(steps) - 2} of {len(own)})"
            style = {"color": _COLOURS[method], "linestyle": _DASHES[method], "linewidth": 2}
            axes.step(steps, shares, where="post", label=label, **style)
        axes.set_xscale("log", base=2)
        axes.set(xlim=(1, end), ylim=(-0.03, 1.03), ylabel="Share of the cases")
        axes.set_xlabel("Solved within this many times the fastest method's time")
        axes.set_title(f"Time to a gap of {100 * target:g}%, on {counted(len(own), 'case')}")
        with_commas(axes.xaxis)
        axes.yaxis.set_major_formatter("{x:.0%}")
        figure.legend(loc="outside lower center", ncols=2)


def draw_convergence(plans: Mapping[str, Plan], path: Path) -> None:
    """Draw bound and value against time, for one case."""
    from matplotlib.lines import Line2D

    with chart(path, 8, 3.6 + 0.2 * max(len(plans) - 2, 0)) as figure:
        axes = figure.subplots()
        for method, plan in plans.items():
            _draw_course(plan, _COLOURS[method], axes)
        _frame(list(plans.values()), axes)
        keys = [
            Line2D([], [], color=_COLOURS[method], linewidth=5, label=_outcome(method, plan))
            for method, plan in plans.items()
        ]
        figure.legend(handles=keys, loc="outside lower left")
        if not all(map(_in_one_piece, plans.values())):
            keys = [
                Line2D([], [], color="#777777", linestyle="--", label="upper bound"),
                Line2D([], [], color="#777777", label="best plan so far"),
            ]
            figure.legend(handles=keys, loc="outside lower right")


def _in_one_piece(plan: Plan) -> bool:
    return plan.bound_from in ("lp", "milp") and not plan.bundles


def _outcome(method: str, plan: Plan) -> str:
    ending = "after" if plan.status == "optimal" else "when stopped at"
    return f"{_TITLES[method]}: gap {plan.gap:.3%} {ending} {plan.seconds:,.2f} s"


def _draw_course(plan: Plan, colour: str, axes: Any) -> None:
    axes.axvline(plan.seconds, color=colour, linewidth=0.8)
    if _in_one_piece(plan):
        axes.axhline(plan.objective, color=colour, linestyle=":", linewidth=1)
        axes.plot(plan.seconds, plan.objective, "D", color=colour, markersize=7)
        return
    seconds, bound, value = (
        np.array([*plan.log[column], last], float)
        for column, last in (
            ("seconds", plan.seconds),
            ("bound", plan.upper_bound),
            ("value", plan.objective),
        )
    )
    style = {"color": colour, "linewidth": 2, "marker": "o", "markevery": [-1]}
    axes.step(seconds, bound, "--", where="post", **style)
    axes.step(seconds, value, "-", where="post", **style)
    axes.fill_between(seconds, value, bound, step="post", color=colour, alpha=0.15, linewidth=0)


def _frame(plans: Sequence[Plan], axes: Any) -> None:
    # The first iterations can lie so far out that they would flatten the finish.
    high = max(plan.upper_bound for plan in plans)
    low = min(plan.objective for plan in plans)
    padding, (bottom, top) = 0.03 * abs(high), axes.get_ylim()
    least = padding / 100 + 0.01  # for lines that all lie at one height
    axes.set_ylim(max(bottom, low - padding) - least, min(top, high + padding) + least)
    axes.set_xlim(left=0)
    case = plans[0].case
    size = [counted(case.periods, "period")]
    # Methods may plan on different trees, and on a forecast some have none.
    if len({plan.scenarios for plan in plans}) == 1 and not case.demand.forecast:
        size.append(counted(plans[0].scenarios, "scenario"))
    axes.set_title(f"{textwrap.shorten(case.name, 50)}: {', '.join(size)}")
    aim = objective_title(case.risk.weight)
    axes.set(xlabel="Seconds since the method started", ylabel=aim)
    with_commas(axes.yaxis)
