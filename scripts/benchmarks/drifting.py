"""The drifting tree of the benchmark instances as a CSV file, to measure trees that are given.

    python scripts/benchmarks/drifting.py PERIODS FOLDER    # writes drifting.toml and its tree

It is the paper's tree 1 under `demand.drift`, which docs/trees.md describes.
"""

import sys
from pathlib import Path

import numpy as np

from sppy_cash.case.loading import bundled_cases, load_case
from sppy_cash.demand.kinds import full_tree


def drifting_nodes(periods):
    """A row a node: its number from 1, its parent's or 0, its probability, and its demands."""
    first, chance, rows = 0, np.ones(1), []
    for level in full_tree(load_case("drifting-8", periods=periods)).levels:
        parents, first = first + level.parent, first + len(chance)
        given, chance = level.probability / chance[level.parent], level.probability
        rows.append(np.column_stack([first + np.arange(len(level)), parents, given, level.demand]))
    return np.vstack(rows)


def write_drifting(periods, folder):
    """The bundled case `drifting` with a tree of this many periods. Returns the case file."""
    rows, case = drifting_nodes(periods), Path(folder) / "drifting.toml"
    tree = case.parent / "data" / "drifting-tree.csv"
    tree.parent.mkdir(parents=True, exist_ok=True)
    with tree.open("w", newline="") as file:
        file.write("node,parent,probability,keyboard,mouse,headset\n")
        for block in np.array_split(rows, len(rows) // 20_000 + 1):
            text = "%d,%d,%.6g,%d,%d,%d\n" * len(block) % tuple(block.ravel().tolist())
            # Only the first three rows have the parent 0, which is written as none.
            file.write(text.replace(",0,", ",,", int(np.sum(block[:, 1] == 0))))
    case.write_text(bundled_cases()["drifting"].read_text())
    return case


if __name__ == "__main__":
    print(write_drifting(int(sys.argv[1]), sys.argv[2]))
