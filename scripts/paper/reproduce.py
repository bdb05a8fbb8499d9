"""Repeat the experiments of Chen and Zhang (arXiv:2012.04850), for docs/paper.md.

    mpiexec -n 2 python scripts/paper/reproduce.py [--out docs/images]

Draws Figures 2, 3 and 4, and prints that page's tables as Markdown.

Each solve is proven to a gap of 0.0001%. The author's stored result of 31,329.1 is for tree 1 with
all its scenarios, no loan, a delay of 4, the three switches, and a keyboard that costs 140. Table 5
is made on all 729 scenarios, as in that code. Neither the discount rate, the keyboard's cost nor
another choice of switches accounts for its constant difference.

In Figure 3, the mean-demand plan is often one of several that are optimal. We take the one that
holds the least stock, and another would give another VSS. With little cash or a high overhead it
runs out of cash in 90% of scenarios or more, and DV charges nothing for that. Figure 4 uses the
grid of Figure 3, and the paper's may differ.
"""

import argparse
import sys
import time
from itertools import combinations
from pathlib import Path

import claims
import figures
import numpy as np
import pandas as pd
import tables
from printed import SIZES, SWEEPS

from sppy_cash import ranks
from sppy_cash.analysis.stability import stability
from sppy_cash.analysis.sweep import sweep
from sppy_cash.analysis.value import value
from sppy_cash.case.loading import load_case
from sppy_cash.case.schema import Conventions
from sppy_cash.demand.summary import describe_tree
from sppy_cash.errors import SppyCashError
from sppy_cash.files import check_writable
from sppy_cash.model.replay import final_cash
from sppy_cash.plans.solving import problem_for
from sppy_cash.solvers.driver import solve_problem
from sppy_cash.trees.tree import listed

TREES = ("paper", "paper-tree2", "paper-tree3")
SWITCHES = tuple(Conventions.model_fields)
READINGS = {"switches on": SWITCHES, "defaults": ()}


def paper_case(switches, **settings):
    return load_case("paper", changes={f"conventions.{s}": True for s in switches}, **settings)


def measure_stability():
    """Figure 2 and the plans on other trees, each with the columns `reading` and `loan`."""
    against = [load_case(name) for name in TREES[1:]]
    by_size, cross = [], []
    for reading, switches in READINGS.items():
        for loan in (False, True):
            found = stability(paper_case(switches, loan=loan), sizes=SIZES, against=against)
            if found.stopped:
                raise KeyboardInterrupt
            by_size.append(found.by_size.assign(reading=reading, loan=loan))
            cross.append(found.cross.assign(reading=reading, loan=loan))
    return pd.concat(by_size, ignore_index=True), pd.concat(cross, ignore_index=True)


def measure_table_5(loan):
    """Table 5 as the first author's code makes it, by the plan's tree and the cell's.

    A plan keeps its decisions and its demands, and only takes the other tree's probabilities.
    """
    changes = {f"conventions.{switch}": True for switch in SWITCHES}
    cases = [load_case(name, scenarios="all", loan=loan, changes=changes) for name in TREES]
    problems, outcomes = [problem_for(case, "ef") for case in cases], []
    for problem in problems:
        # Only the first rank gets a plan's moves.
        if moves := solve_problem(problem, "ef", 1e-6).moves:
            outcomes.append(final_cash(problem.shop, problem.replay(moves).entries[-1].state))
    chances = [listed(problem.tree).levels[-1].probability for problem in problems]
    return np.array([[cash @ chance for chance in chances] for cash in outcomes])


def measure_sweeps():
    """Figures 3 and 4: the rows of `sweep`, with `reading`, `swept` and `setting`."""
    swept_tables = []
    for reading, switches in READINGS.items():
        for swept, (key, settings) in SWEEPS.items():
            table = sweep(paper_case(switches), {key: settings})
            if table.attrs["stopped"]:
                raise KeyboardInterrupt
            table = table.rename(columns={key: "setting"}).astype({"setting": object})
            swept_tables.append(table.assign(reading=reading, swept=swept))
    return pd.concat(swept_tables, ignore_index=True)


def measure_switches():
    """The base case under every choice of switches, and with two other suspects changed."""
    cases = {
        ", ".join(f"`{name}`" for name in chosen) or "none": paper_case(chosen)
        for count in range(len(SWITCHES) + 1)
        for chosen in combinations(SWITCHES, count)
    }
    switched = paper_case(SWITCHES)
    cases["all three, on all 729 scenarios"] = load_case(switched, scenarios="all")
    cases["all three, no discounting"] = load_case(switched, changes={"cash.discount_rate": 0})
    found = {name: value(case) for name, case in cases.items()}
    if any(each.reason == "interrupted" for each in found.values()):
        raise KeyboardInterrupt
    return found


def measure_moments():
    """The moments of Table 3's trees, and of ours, beside those of the fitted log-normals."""
    fitted = load_case("paper-lognormal", scenarios="all")
    lognormals = {
        f"demand.regimes.{name}.lognormal": regime.lognormal.model_dump()
        for name, regime in fitted.demand.regimes.items()
    }
    cases = {
        f"Table 3, tree {number}": load_case(name, scenarios="all", changes=lognormals)
        for number, name in enumerate(TREES, 1)
    }
    cases["`paper-lognormal`"] = fitted
    return pd.concat(describe_tree(case).moments.assign(tree=name) for name, case in cases.items())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    images = Path(__file__).parents[2] / "docs" / "images"
    parser.add_argument("--out", type=Path, default=images, help="the folder for the pictures")
    folder, group, started = parser.parse_args().out, ranks.current(), time.monotonic()
    group.once(lambda: check_writable(folder, folder=True))

    by_size, cross = measure_stability()
    reweighted = {loan: measure_table_5(loan) for loan in (False, True)}
    sweeps, switches = measure_sweeps(), measure_switches()
    if not group.first:
        return
    figures.draw_all(by_size, sweeps, folder)
    sections = {
        "Claims": claims.verdicts(by_size, cross, sweeps),
        "Table 5": tables.table_5(reweighted),
        "Table 5, with plans that adapt": tables.adapting(cross),
        "Plans on other trees": tables.carrying(cross),
        "The figures' ranges": tables.ranges(by_size, sweeps),
        "Points that need a remark": tables.remarks(sweeps),
        "The switches": tables.switches(switches),
        "Moments": tables.moments(measure_moments()),
    }
    for title, rows in sections.items():
        print(f"## {title}\n\n{tables.markdown(rows)}\n")
    print(f"{time.monotonic() - started:.0f} s on {group.size} rank(s).")


if __name__ == "__main__":
    try:
        main()
    except SppyCashError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit("Interrupted.")
