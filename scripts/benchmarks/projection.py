"""Where a solve's time goes on one rank, and from that a projection to many.

    python scripts/benchmarks/projection.py [PERIODS [METHOD ...]]    # benders, ph or plain

It solves the drifting tree on one rank, and takes the CPU time of each bundle and subtree in each
round. The projection deals them out, and evens them out, as the ranks would: a round lasts as long
as its slowest rank. Every rank pays for the first cold solve, all else counts as serial, and
messages cross an assumed network. A real run on 2 ranks gives the start-up, and checks it.
"""

import json
import math
import pickle
import sys
import tempfile
import time
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
from drifting import write_drifting
from threadpoolctl import threadpool_limits
from timing import hardware, header, measure, row

import sppy_cash as sc
from sppy_cash.demand.building import build_tree
from sppy_cash.ranks import Ranks
from sppy_cash.solvers.decomposition.balancing import rebalanced
from sppy_cash.solvers.decomposition.split import Split, natural_depth
from sppy_cash.solvers.decomposition.subtrees import Subtrees
from sppy_cash.solvers.hedging.engine import Engine

BYTES_A_SECOND, LATENCY = 1e9, 20e-6
RANKS = (1, 2, 16, 64)


class Profile:
    """One solve. `rounds` has a kind and the seconds by node for each stretch between messages."""

    def __init__(self, case, method, split):
        self.split, self.rounds, self.messages = split, [], []
        self._open = False
        patches = (
            self._timed(Engine, "solve_one", "bundles", node_at=2),
            *(
                self._timed(Subtrees, name, name, node_at=1)
                for name in ("_visit", "replay", "repair")
            ),
            self._timed(Subtrees, "_load_guide", "guide", node_at=1),
            patch.object(Subtrees, "rebalance", lambda _: self.rounds.append(("rebalance", None))),
            patch.object(Ranks, "wait", lambda _: self._sent(None)),
            *(
                patch.object(Ranks, name, lambda _, x: self._sent(x))
                for name in ("share", "collect")
            ),
        )
        options = sc.MethodOptions(plain=method == "plain")
        with ExitStack() as stack, threadpool_limits(1):
            for each in patches:
                stack.enter_context(each)
            start = time.process_time()
            sc.solve(
                case, "benders" if method == "benders" else "ph", options=options, tables=False
            )
            self.seconds = time.process_time() - start

    def _sent(self, item):
        self._open = False
        self.messages.append(len(pickle.dumps(item)))  # As mpi4py would send it.
        return [item]

    def _timed(self, owner, name, kind, node_at):
        original = getattr(owner, name)

        def wrapper(*args, **keywords):
            if not self._open:
                self.rounds.append((kind, np.zeros(len(self.split))))
                self._open = True
            start = time.process_time()
            result = original(*args, **keywords)
            spent, node = time.process_time() - start, int(args[node_at])
            # Every rank has these cold solves, so they stay with the serial part.
            if kind == "guide":  # It is met within a visit.
                spent = -spent
            elif (kind, node, len(self.rounds)) == ("bundles", 0, 1):
                spent = 0.0
            self.rounds[-1][1][node] += spent
            return result

        return patch.object(owner, name, wrapper)

    @property
    def shared(self):
        return sum(seconds.sum() for _, seconds in self.rounds if seconds is not None)

    def projected(self, ranks):
        fixed = owner = self.split.owners(ranks)
        latest, parallel = np.zeros(len(owner)), 0.0
        for kind, seconds in self.rounds:
            if kind == "rebalance":
                owner = rebalanced(owner, latest, ranks)
                continue
            parallel += np.bincount(fixed if kind == "bundles" else owner, seconds).max()
            latest = seconds if kind == "_visit" else latest
        # mpi-sppy adds one small reduction per level, and one for its own measure, in each round.
        count = len(self.messages) + len(self.rounds) * (self.split.depth + 1)
        network = sum(self.messages) / BYTES_A_SECOND + count * LATENCY * math.log2(ranks)
        return self.seconds - self.shared + parallel + network * (ranks > 1)


def real(path, method, ranks):
    """The seconds of the whole process, and of the solve in it."""
    flags = ("ph", "--plain") if method == "plain" else (method,)
    command = ("-m", "sppy_cash", "solve", path, "--method", *flags, "--no-rounding", "--json")
    run = measure(*command, ranks=ranks)
    return run.seconds, json.loads(run.out)["seconds"]


def main(periods=11, *methods):
    print(hardware())
    with tempfile.TemporaryDirectory() as folder:
        path = write_drifting(int(periods), folder)
        case = sc.load_case(path)
        tree = build_tree(case)
        split = Split(tree, natural_depth(tree, 1))
        header(
            f"T = {periods}, {len(split)} bundles",
            "Start-up and reading",
            "Serial",
            "Shared",
            "Real, 2 ranks",
            *(f"Projected, {ranks}" for ranks in RANKS[1:]),
            f"Speed-up at {RANKS[-1]}",
            "Without start-up and reading",
        )
        for method in methods or ("benders", "ph", "plain"):
            profile = Profile(case, method, split)
            whole, inside = real(path, method, 2)
            start_up, solves = whole - inside, [profile.projected(ranks) for ranks in RANKS]
            parts = (start_up, profile.seconds - profile.shared, profile.shared, whole)
            row(
                method,
                *(f"{seconds:.1f} s" for seconds in parts),
                *(f"{start_up + seconds:.1f} s" for seconds in solves[1:]),
                f"{(start_up + solves[0]) / (start_up + solves[-1]):.1f}",
                f"{solves[0] / solves[-1]:.1f}",
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
