"""Several methods' plans as files, with a chart of bound and value against time."""

from collections.abc import Mapping
from itertools import cycle
from pathlib import Path
from typing import Any

from sppy_cash.files import together
from sppy_cash.plans.plan import FORMAT, Plan
from sppy_cash.report.drawing import chart, with_commas
from sppy_cash.results import write_json
from sppy_cash.solvers.registry import TITLES
from sppy_cash.words import objective_title

# In the order of the registry.
_COLOURS = dict(zip(TITLES, cycle(["#0b6bcb", "#8a3fa8", "#444444", "#c2571a", "#2a8a57"])))


def comparison_dict(plans: Mapping[str, Plan]) -> dict[str, Any]:
    return {"format": FORMAT, "results": {name: plan.to_dict() for name, plan in plans.items()}}


@together()
def write_comparison(plans: Mapping[str, Plan], folder: Path) -> None:
    for method, plan in plans.items():
        plan.save(folder / method)
    with chart(folder / "convergence.png", 8, 4.5) as figure:
        _plot(plans, figure.subplots())
        figure.legend(loc="outside lower center", ncols=min(len(plans) + 1, 3))
    write_json(folder / "compare.json", comparison_dict(plans))


def _plot(plans: Mapping[str, Plan], axes: Any) -> None:
    for method, plan in plans.items():
        title, colour = TITLES[method].removeprefix("the "), _COLOURS[method]
        if plan.bound_from in ("lp", "milp") and not plan.bundles:
            ending = "finishes" if plan.status == "optimal" else "is stopped"
            axes.axvline(plan.seconds, color=colour, linewidth=1)
            label = f"{title} {ending} ({plan.seconds:.2f} s)"
            axes.plot(plan.seconds, plan.objective, "D", color=colour, label=label)
            continue
        log = plan.log
        for column, last, style, marker in (
            ("bound", plan.upper_bound, "--", "v"),
            ("value", plan.objective, "-", "^"),
        ):
            axes.step(
                [*log["seconds"], plan.seconds],
                [*log[column], last],
                style,
                where="post",
                color=colour,
                marker=marker,
                markevery=max(len(log) // 20, 1),
                label=f"{title}: {column}",
            )
    # The first iterations can lie so far out that they would flatten the finish.
    high = max(plan.upper_bound for plan in plans.values())
    low = min(plan.objective for plan in plans.values())
    padding, shown = 0.03 * abs(high), axes.get_ylim()
    axes.set_ylim(max(shown[0], low - padding - 1e-9), min(shown[1], high + padding + 1e-9))
    axes.set_xlim(left=0)
    aim = objective_title(plan.case.risk.weight)
    axes.set(xlabel="Seconds since the method started", ylabel=aim)
    with_commas(axes.yaxis)
