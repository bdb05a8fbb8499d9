"""What a plan earns on true demand and how often cash runs out, by branches and reserve.

python scripts/benchmarks/shortfall.py [--paths 4000] [CASE ...]

Every row of a case is simulated on the same paths. It also runs under mpiexec.

The gift shop shows the same optimism of matched moments. With its reserve, 6 of them plan 65,933
and earn 62,317 ± 135, while 16 strata plan 63,458 and earn 63,304 ± 124.
"""

import argparse
import logging

from sppy_cash import ranks
from sppy_cash.case.loading import load_case
from sppy_cash.demand.kinds import full_tree
from sppy_cash.errors import InsolventError, notices
from sppy_cash.simulation.simulation import simulate

# A case, its initial cash where that is not its own, the matching, the branches, and the reserve.
ROWS = [
    ("paper-lognormal", 8000, "moments", None, False),
    ("paper-lognormal", 8000, "strata", None, False),
    ("paper-lognormal", 8000, "strata", 32, False),
    ("paper-lognormal", 8000, "strata", None, True),
    ("gift-shop", None, "moments", None, True),
    ("gift-shop", None, "strata", None, True),
    ("gift-shop", None, "strata", 32, True),
]


def row(name, cash, matching, branches, reserve, paths):
    changes = {"tree.matching": matching, "tree.branches": branches}
    changes["conventions.reserve_overhead"] = reserve
    case = load_case(name, changes=changes | ({"cash.initial": cash} if cash else {}))
    cells = [name, f"{case.cash.initial:,.0f}", f"{full_tree(case).widths[0]}, {matching}"]
    cells.append("yes" if reserve else "no")
    try:
        result = simulate(case, paths=paths)
    except InsolventError:
        return [*cells, "insolvent", "", ""]
    low, high = result.shortfall_ci95
    return [
        *cells,
        f"{result.planned:,.0f}",
        f"{result.mean:,.0f} ± {result.ci95[1] - result.mean:,.0f}",
        f"{result.shortfall_probability:.1%} ({low:.1%} to {high:.1%})",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help="by default, the bundled two")
    parser.add_argument("--paths", type=int, default=4000)
    args = parser.parse_args()
    notices.setLevel(logging.ERROR)
    group = ranks.current()
    points = [(name, None, *each[2:]) for name in args.cases for each in ROWS[:4]] or ROWS
    if group.first:
        print("| Case | Cash | Branches | Reserve | Planned | Simulated | Runs out |")
        print("|---|--:|--:|---|--:|--:|--:|")
    for cells in group.spread(lambda point: row(*point, args.paths), points):
        if group.first:
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
