"""What each method claims at long horizons, and what its plan earns: docs/methods.md.

    mpiexec -n 2 python scripts/benchmarks/horizons.py

The paper's case, with trees reduced to 140 scenarios. PH and the extensive form solve again in
every period of every path, which limits the paths. So their earnings are SDDP's value plus their
difference from SDDP's policy on the same paths, which is far less noisy than their own mean.

The chart's intervals are at 95%, from 200 paths at 6 periods down to 8 at 52.
"""

from pathlib import Path

from timing import hardware, header, row

import sppy_cash as sc
from sppy_cash import ranks
from sppy_cash.report.drawing import chart
from sppy_cash.simulation.simulated import mean_interval

PATHS = {6: 200, 12: 80, 26: 24, 52: 8}
NAMES = {"sddp": "SDDP", "ef": "extensive form", "ph": "PH"}


def study(periods, paths):
    """By method: its plan, and what that earns with the half-width of the 95% interval."""
    case = sc.load_case("paper", periods=periods)
    plans = {method: sc.solve(case, method) for method in NAMES}
    cash = {
        method: sc.simulate(plan, method=method, paths=paths).by_path["final_cash"].to_numpy()
        for method, plan in plans.items()
    }
    base = plans["sddp"].expected_final_cash
    noise = plans["sddp"].ci95[1] - base if plans["sddp"].ci95 else 0.0
    results = {}
    for method, plan in plans.items():
        difference, _, high = mean_interval(cash[method] - cash["sddp"])
        results[method] = plan, base + difference, ((high - difference) ** 2 + noise**2) ** 0.5
    return results


def show(studies):
    print(hardware())
    header("T", "Paths", "Method", "Claims", "Earns", "Optimism")
    for periods, results in studies.items():
        for method, (plan, earns, spread) in results.items():
            claims = plan.expected_final_cash
            row(
                *((periods, PATHS[periods]) if method == "sddp" else ("", "")),
                NAMES[method],
                f"{claims:,.0f}",
                f"{earns:,.0f} ± {spread:,.0f}",
                "" if method == "sddp" else f"{claims / earns - 1:+.1%}",
            )
    with chart(Path(__file__).parents[2] / "docs/images/optimism.png", 7.5, 4.2) as figure:
        axes = figure.subplots()
        best = [results["sddp"][0].upper_bound for results in studies.values()]
        for method, colour, nudge in (("ef", "C0", -0.25), ("ph", "C1", 0.25), ("sddp", "C2", 0)):
            places = [periods + nudge for periods in studies]
            lines = [(*r[method], bound) for r, bound in zip(studies.values(), best, strict=True)]
            if method != "sddp":
                claims = [plan.expected_final_cash / bound - 1 for plan, *_, bound in lines]
                axes.plot(places, claims, "o--", color=colour, label=f"{NAMES[method]} claims")
            axes.errorbar(
                places,
                [earns / bound - 1 for _, earns, _, bound in lines],
                [spread / bound for *_, spread, bound in lines],
                fmt="s-",
                color=colour,
                label=f"{NAMES[method]} earns",
            )
        axes.set_xticks(list(studies))
        axes.yaxis.set_major_formatter("{x:+.0%}")
        axes.set(xlabel="Periods", ylabel="Final cash, against the most that any plan can earn")
        figure.legend(loc="outside right center")


if __name__ == "__main__":
    studies = {periods: study(periods, paths) for periods, paths in PATHS.items()}
    if ranks.current().first:
        show(studies)
