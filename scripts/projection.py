"""Where PH's time goes on one rank, and from that a projection to many.

    python scripts/projection.py [PERIODS]

For each number of ranks it solves the paper's case on one rank, cut at the depth that those ranks
would choose, and times every bundle. The projection deals the bundles out as the ranks would. Each
rank pays the cold start of its first bundle, all that was not timed by bundle counts as serial,
and messages cross an assumed network. It is optimistic in one way: a rank with few bundles has
fewer near neighbours to start warm from.
"""

import math
import pickle
import sys
import time
from collections import defaultdict
from functools import cache
from unittest.mock import patch

import numpy as np
from sppy_cash.solvers.hedging.benders import BendersMaster
from threadpoolctl import threadpool_limits
from timing import hardware, header, measure, row

import sppy_cash as sc
from sppy_cash.demand.building import build_tree
from sppy_cash.ranks import Ranks
from sppy_cash.solvers.decomposition.split import Split, natural_depth
from sppy_cash.solvers.hedging import method
from sppy_cash.solvers.hedging.engine import Engine

BYTES_A_SECOND, LATENCY = 1e9, 20e-6


@cache
def profile(periods, depth):
    """Seconds in all, seconds by part, pass and node, and the size of each message."""
    passes, messages = defaultdict(list), []

    def counted(owner, name, part):
        original = getattr(owner, name)

        def wrapper(*args, **keywords):
            passes[part].append(np.zeros(3**depth))
            return original(*args, **keywords)

        return patch.object(owner, name, wrapper)

    def timed(owner, name, part, node_at=None):
        original = getattr(owner, name)

        def wrapper(*args, **keywords):
            start = time.perf_counter()
            result = original(*args, **keywords)
            passes[part][-1][int(args[node_at]) if node_at else 0] += time.perf_counter() - start
            return result

        return patch.object(owner, name, wrapper)

    def sent(_ranks, item):
        messages.append(len(pickle.dumps(item)))  # As mpi4py would send it.
        return [item]

    with (
        patch.object(method, "natural_depth", lambda *_: depth),
        threadpool_limits(1),
        counted(Engine, "solve_loop", "bundles"),
        counted(BendersMaster, "_visit_all", "subtrees"),
        counted(BendersMaster, "propose", "top"),
        timed(Engine, "solve_one", "bundles", node_at=2),
        timed(BendersMaster, "_visit", "subtrees", node_at=1),
        timed(BendersMaster, "_solve_top", "top"),
        patch.object(Ranks, "collect", sent),
        patch.object(Ranks, "share", sent),
    ):
        plan = sc.solve(sc.load_case("paper", periods=periods, scenarios="all"), "ph")
    return plan.seconds, {part: np.ravel(times) for part, times in passes.items()}, messages


def project(split, ranks, seconds, calls, messages):
    shares = split.shares(min(ranks, len(split)))
    serial, parallel = seconds, 0.0
    for part in ("bundles", "subtrees"):
        serial -= sum(calls[part])
        passes = np.reshape(calls[part], (-1, len(split)))
        parallel += sum(max(times[share].sum() for share in shares) for times in passes)
        # The dearest solve of the first pass was the cold one, and every rank has such a solve.
        parallel += passes[0].max() * (ranks > 1)
    # mpi-sppy adds one small reduction per level, and one for its own measure, in each pass.
    rounds = len(messages) + len(calls["bundles"]) // len(split) * (split.depth + 1)
    network = sum(messages) / BYTES_A_SECOND + rounds * LATENCY * math.log2(ranks)
    return serial, parallel, network * (ranks > 1)


def main(periods):
    tree = build_tree(sc.load_case("paper", periods=periods, scenarios="all"))
    tiny = ("-m", "sppy_cash", "solve", "paper", "--periods", 2, "--method", "ph", "--no-rounding")
    start_up = min(measure(*tiny) for _ in range(3)).seconds
    seconds, calls, _ = profile(periods, natural_depth(tree, 1))
    parts = {
        "Start-up": start_up,
        "PH's bundle solves": sum(calls["bundles"]),
        "Subtree solves and replays for the plan": sum(calls["subtrees"]),
        "The LP above the cut": sum(calls["top"]),
        "mpi-sppy and the rest": seconds - sum(map(sum, calls.values())),
    }
    print(hardware())
    header(f"T = {periods}, 1 rank", "Seconds", "Share")
    for name, spent in parts.items():
        row(name, f"{spent:.2f}", f"{spent / sum(parts.values()):.0%}")
    header("Ranks", "Bundles", "Serial", "Slowest rank", "Messages", "Projected", "Speed-up")
    for ranks in (1, 2, 16, 32, 64, 128, 256):
        split = Split(tree, natural_depth(tree, ranks))
        measured = profile(periods, split.depth)
        serial, parallel, network = project(split, ranks, *measured)
        total = start_up + serial + parallel + network
        row(
            ranks,
            len(split),
            f"{start_up + serial:.1f} s",
            f"{parallel:.1f} s",
            f"{sum(measured[2]) / 1e6:.0f} MB, {network:.2f} s",
            f"{total:.1f} s",
            f"{sum(parts.values()) / total:.1f}",
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 12)
