"""Time moment matching and reduction, and print Markdown tables.

    python scripts/benchmarks/trees.py

The peer needs `pip install ".[bench]"`. Every run is a fresh process on one thread.

On one core, forward selection needs 55 MB for 3^8 scenarios, where the peer needs 1,177 MB for the
same distance. From 3^12 scenarios to 1,000 takes 7.7 s, and from 3^26 to 2,000 takes 0.15 s.
"""

import json
import os
import resource
import sys
import time

from timing import hardware, header, measure, row


def paper_scenarios(periods):
    """Every scenario's demands and probability."""
    from sppy_cash.case.loading import load_case
    from sppy_cash.demand.kinds import full_tree
    from sppy_cash.trees.tree import listed

    tree = listed(full_tree(load_case("paper", periods=periods)))
    return tree.paths().reshape(tree.widths[-1], -1), tree.levels[-1].probability


def measured_distance(periods, kept):
    """The Kantorovich distance by brute force, with none of the package's reduction code."""
    import numpy as np
    from scipy.spatial.distance import cdist

    points, chance = paper_scenarios(periods)
    parts = np.array_split(points, len(points) // 2000 + 1)
    return float(chance @ np.concatenate([cdist(part, kept).min(axis=1) for part in parts]))


def peak_megabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**20


def reduce_ours(periods, keep, reduction):
    from sppy_cash.case.loading import load_case
    from sppy_cash.demand.building import build_tree, choose_method

    case = load_case(
        "paper", periods=periods, scenarios=keep, changes={"tree.reduction": reduction}
    )
    start = time.perf_counter()
    tree = build_tree(case)
    seconds, megabytes = time.perf_counter() - start, peak_megabytes()
    checked = measured_distance(periods, tree.paths().reshape(keep, -1)) if periods <= 12 else None
    return choose_method(case)[0], seconds, megabytes, tree.distance, checked


def reduce_peer(periods, keep):
    import numba  # noqa: F401  Without it the peer would silently run as plain Python.
    from ScenarioReducer import Fast_forward

    small, chance = paper_scenarios(3)
    Fast_forward(small.T, chance).reduce(2, 5)  # Compiling is left out of its time.
    points, chance = paper_scenarios(periods)
    start = time.perf_counter()
    kept, _ = Fast_forward(points.T, chance).reduce(2, keep)
    seconds, megabytes = time.perf_counter() - start, peak_megabytes()
    return (
        "ScenarioReducer with numba",
        seconds,
        megabytes,
        None,
        measured_distance(periods, kept.T),
    )


def match_shop(products, correlated):
    import numpy as np

    from sppy_cash.case.schema import Case
    from sppy_cash.demand.summary import describe_tree

    rng = np.random.default_rng(0)
    mu, sigma = rng.uniform(2, 6, products), rng.uniform(0.2, 0.8, products)
    regime = {"lognormal": {"mu": mu.tolist(), "sigma": sigma.tolist()}}
    if correlated:
        year = rng.normal(size=(26, products)) + 0.6 * rng.normal(size=(26, 1))
        regime["correlation"] = np.corrcoef(year.T).round(3).tolist()
    case = Case(
        cash={"initial": 1000, "receipt_delay": 1},
        products=[{"name": f"p{index}", "price": 2, "cost": 1} for index in range(products)],
        demand={"pattern": ["usual"], "regimes": {"usual": regime}},
    )
    start = time.perf_counter()
    tree = describe_tree(case)
    seconds = time.perf_counter() - start
    miss = (tree.correlations.achieved - tree.correlations.target).abs().max()
    return tree.scenarios, seconds, tree.moments.error.abs().max(), miss


def python(*args):
    return json.loads(measure(*args, seconds=600).out)


def apart(work, *args):
    return python(__file__, work.__name__, json.dumps(args))


def reduction_table():
    header("Scenarios", "Method", "Seconds", "Peak MB", "Distance reported", "By brute force")
    times = []
    for work, periods, keep, *more in [
        (reduce_peer, 8, 200),
        (reduce_ours, 8, 200, "forward"),
        (reduce_ours, 8, 200, "backward"),
        (reduce_ours, 6, 140, "forward"),
        (reduce_ours, 9, 200, "forward"),
        (reduce_ours, 12, 1000, "forward"),
        (reduce_ours, 26, 2000, "forward"),
    ]:
        method, seconds, megabytes, *distances = apart(work, periods, keep, *more)
        times.append(seconds)
        shown = ["" if distance is None else f"{distance:.6f}" for distance in distances]
        row(f"3^{periods} to {keep:,}", method, f"{seconds:.2f}", f"{megabytes:,.0f}", *shown)
    print(f"\nForward selection is {times[0] / times[1]:.1f} times as fast as the peer.")


def matching_table():
    header("Demand", "Branches", "Seconds", "Worst moment", "Worst correlation")
    start = time.perf_counter()
    tree = python("-m", "sppy_cash", "tree", "paper-lognormal", "--json")
    seconds = time.perf_counter() - start
    worst = max(abs(moment["error"]) for moment in tree["moments"])
    count = len(tree["regimes"]["normal"]["branches"])
    row("`tree paper-lognormal`, the whole command", count, f"{seconds:.2f}", f"{worst:.3%}", "")
    for products, correlated in [(8, True), (50, False), (50, True), (200, True)]:
        count, seconds, worst, miss = apart(match_shop, products, correlated)
        name = f"{products} log-normal products{', correlated' * correlated}"
        row(name, count, f"{seconds:.2f}", f"{worst:.3%}", f"{miss:.2f}")


if __name__ == "__main__":
    if len(sys.argv) == 3:
        print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
    else:
        threads = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")
        os.environ.update(dict.fromkeys(threads, "1"))
        print(hardware())
        reduction_table()
        matching_table()
