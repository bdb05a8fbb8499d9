"""How often cash runs out on true demand, against the branch count and `reserve_overhead`.

python scripts/shortfall.py [--paths 1000] [CASE ...]

Every row of a case is simulated on the same paths. It also runs under mpiexec.
"""

import argparse
import logging
from itertools import product

from sppy_cash import ranks
from sppy_cash.case.loading import load_case
from sppy_cash.demand.kinds import full_tree
from sppy_cash.errors import InsolventError, notices
from sppy_cash.simulation.simulation import simulate

# A case, and its initial cash where that is not its own.
SHOPS = [
    ("paper-lognormal", None),
    ("paper-lognormal", 8000),
    ("gift-shop", None),
    ("gift-shop", 7000),
]
BRANCHES = (None, 10, 20, 40)


def row(name, cash, branches, reserve, paths):
    changes = {"tree.branches": branches, "conventions.reserve_overhead": reserve}
    case = load_case(name, changes=changes | ({"cash.initial": cash} if cash else {}))
    count = full_tree(case).widths[0]
    cells = [name, f"{case.cash.initial:,.0f}", f"{count}{'' if branches else ' (default)'}"]
    cells.append("yes" if reserve else "no")
    try:
        result = simulate(case, paths=paths, time_limit=60)
    except InsolventError:
        return [*cells, "insolvent", "", "", ""]
    low, high = result.shortfall_ci95
    return [
        *cells,
        f"{result.planned:,.0f}",
        f"{result.mean:,.0f} ± {result.ci95[1] - result.mean:,.0f}",
        f"{result.shortfall_probability:.1%} ({low:.1%} to {high:.1%})",
        f"{result.mean_shortfall:,.0f}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help="by default, the bundled two")
    parser.add_argument("--paths", type=int, default=1000)
    args = parser.parse_args()
    notices.setLevel(logging.ERROR)
    group = ranks.current()
    shops = [(name, None) for name in args.cases] or SHOPS
    points = [(*shop, *rest) for shop, *rest in product(shops, BRANCHES, (False, True))]
    if group.first:
        print("| Case | Cash | Branches | Reserve | Planned | Simulated | Runs out | Then by |")
        print("|---|--:|--:|---|--:|--:|--:|--:|")
    for cells in group.spread(lambda point: row(*point, args.paths), points):
        if group.first:
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
