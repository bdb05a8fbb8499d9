"""Update scenarios/benchmarks/best-known.csv with what `compare --out` found.

    python scripts/benchmarks/best_known.py FOLDER...

It keeps the better of the old and the new figure. A solve counts if its case has an instance's
fingerprint, and if it planned on that instance's own tree.
"""

import csv
import math
import sys
from pathlib import Path

from sppy_cash.analysis.attempts import RUNS, read_attempt
from sppy_cash.case.loading import bundled_cases, load_case
from sppy_cash.files import replacing
from sppy_cash.plans.provenance import fingerprint
from sppy_cash.solvers.registry import METHODS

TABLE = Path(__file__).parents[2] / "scenarios" / "benchmarks" / "best-known.csv"
COLUMNS = ("name", "value", "bound", "value_found_by", "bound_found_by")


def results(folders):
    for folder in folders:
        if not (paths := sorted(Path(folder, RUNS).glob("*.json"))):
            sys.exit(f"{folder}: has no finished solves. Give a folder of `compare --out`.")
        for attempt in filter(None, map(read_attempt, paths)):
            if attempt.has_plan and METHODS[attempt.result["method"]].plans_on == "tree":
                yield attempt.result


def update(folders, table=TABLE):
    names = {fingerprint(load_case(path)): n for n, path in bundled_cases("benchmarks").items()}
    with table.open(newline="") as file:
        rows = {row["name"]: row for row in csv.DictReader(file)}
    for result in results(folders):
        if (name := names.get(result["run"]["fingerprint"])) is None:
            continue
        row = rows.setdefault(name, {"name": name, "value": "-inf", "bound": "inf"})
        for key, figure, source, sign in (
            ("value", result["objective"], result["plan_from"], 1),
            ("bound", result["upper_bound"], result["bound_from"], -1),
        ):
            # Rounded outwards, so that the optimum stays between the two.
            figure = sign * math.floor(sign * 100 * figure + 1e-4) / 100
            if sign * figure > sign * float(row[key]):
                print(f"{name}: {key} {row[key]} becomes {figure:.2f}")
                row[key] = f"{figure:.2f}"
                row[f"{key}_found_by"] = f"{result['method']} ({source})"
        if float(row["value"]) > float(row["bound"]) * (1 + 1e-6):
            sys.exit(
                f"{name}: the value {row['value']} is above the bound {row['bound']}, so nothing "
                f"is written. If the instance has changed, delete its row from {table}."
            )
    with replacing(table) as scratch, scratch.open("w", newline="") as file:
        writer = csv.DictWriter(file, COLUMNS, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows[name] for name in sorted(rows, key=_by_family_and_size))


def _by_family_and_size(name):
    return name.rpartition("-")[0], len(name), name


if __name__ == "__main__":
    update(sys.argv[1:] or sys.exit(__doc__))
