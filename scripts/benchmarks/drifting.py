"""The drifting tree: the benchmark for demand that depends on the past. No two subtrees are alike.

    python scripts/benchmarks/drifting.py PERIODS FOLDER    # writes drifting.toml and its tree

It has the shape and probabilities of the paper's tree 1. Each node carries a level per product, 1
at the root. The child on branch d of a regime with mean m has the demand round(level * d), and
the level level^0.9 * (d / m)^0.3.
"""

import sys
from pathlib import Path

import numpy as np

from sppy_cash.case.loading import bundled_cases, load_case
from sppy_cash.demand.kinds import full_tree


def drifting_nodes(periods):
    """A row a node: its number from 1, its parent's or 0, its probability, and its demands."""
    level, nodes, rows = np.ones((1, 3)), np.zeros(1, int), []
    for period in full_tree(load_case("paper", periods=periods)).outcomes:
        chance, branches = period.probability, period.demand
        parents = nodes.repeat(len(chance))
        nodes = nodes[-1] + 1 + np.arange(len(parents))
        demand = np.rint(level[:, None] * branches).reshape(-1, 3)
        rows.append(np.column_stack([nodes, parents, np.resize(chance, len(nodes)), demand]))
        level = (level[:, None] ** 0.9 * (branches / (chance @ branches)) ** 0.3).reshape(-1, 3)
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
