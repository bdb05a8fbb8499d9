"""Every method against an exact MILP, on seeded shops that are hard on a solver.

    python scripts/checks/fuzz.py 0 1000
    python scripts/checks/fuzz.py 0 200 --importers

Prints each disagreement and each run that stopped short, then a count by method.
"""

import argparse
import logging
import sys
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "support"))

from harsh import METHODS, check, harsh_shop, importing_shop


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("stop", type=int, help="the seed after the last")
    parser.add_argument("--importers", action="store_true", help="with an importer's rules")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    counts: Counter[tuple[str, str]] = Counter()
    for seed in range(args.first, args.stop):
        case, best = (importing_shop if args.importers else harsh_shop)(seed)
        for method in METHODS:
            try:
                outcome = detail = check(case, best, method)
            except Exception as error:
                outcome, detail = "DISAGREES", f"DISAGREES, {type(error).__name__}: {error}"
            counts[method, outcome] += 1
            if outcome not in ("optimal", "insolvent", "refused"):
                print(f"seed {seed}, {method}: {detail:.200}", flush=True)
    for (method, outcome), count in sorted(counts.items()):
        print(f"{count:5} {method}: {outcome}")
    return int(any(outcome == "DISAGREES" for _, outcome in counts))


if __name__ == "__main__":
    sys.exit(main())
