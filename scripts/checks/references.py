"""The paper's shop with each of an importer's rules, against the optima of an independent MILP.

    python scripts/checks/references.py

Prints by how much each method's plan and bound miss the optimum, and fails if that is over a cent.
"""

import logging
import sys
from itertools import product
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "support"))

from shops import IMPORTING

import sppy_cash as sc


def main() -> int:
    logging.disable(logging.WARNING)
    worst = 0.0
    for rule, periods, method in product(IMPORTING, (2, 3), ("ef", "ph")):
        changes, *optima = IMPORTING[rule]
        plan = sc.solve(sc.load_case("paper", periods=periods, changes=changes), method, gap=1e-7)
        low, high = (figure - optima[periods - 2] for figure in (plan.objective, plan.upper_bound))
        print(f"{rule}, T = {periods}, {method}: {low:+.3f}, {high:+.3f}", flush=True)
        worst = max(worst, abs(low), abs(high))
    return int(worst > 0.01)


if __name__ == "__main__":
    sys.exit(main())
