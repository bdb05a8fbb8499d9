"""The whole-number shop on the drifting tree, and all the linear rules at once.

    python scripts/benchmarks/integer.py race 6 60  # PH against the MILP: periods, seconds
    python scripts/benchmarks/integer.py ranks 6    # equal work on 1 and 2 ranks, projected to 64
    python scripts/benchmarks/integer.py rules      # SDDP on 26 periods with every linear rule

Run it while nothing else does. `race` and `rules` time whole processes.
"""

import argparse
import csv
import json
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np
from drifting import write_drifting
from races import Job, check_agreement, solve, timed
from timing import hardware, header, measure, row

WHOLE_NUMBERS = (
    "suppliers.one.order_cost=400",
    *(f"products.{i}.supplier=one" for i in range(3)),
    *(f"products.{i}.min_order={least}" for i, least in enumerate((60, 100, 40))),
    *(f"products.{i}.pack={pack}" for i, pack in enumerate((10, 25, 8))),
)
EVERY_RULE = (
    *(f"products.{i}.lead_time={lead}" for i, lead in enumerate((1, 0, 2))),
    *(f"products.{i}.salvage={worth}" for i, worth in enumerate((60, 35, 75))),
    *("products.0.on_order=[40]", "products.2.on_order=[30,30]", "products.*.holding_cost=3"),
    *("suppliers.one.deposit=0.3", "suppliers.one.pay_after=1", "products.*.supplier=one"),
    *("cash.fee=0.15", "cash.payables=[1000,500]", "loan.renews=true", "risk.weight=0.5"),
    "credit_line={limit=10000,rate=0.01,drawn=2000}",
    "term_loan={limit=10000,rate=0.008,term=12}",
)


def flags(changes):
    return tuple(word for change in changes for word in ("--set", change))


def race(args, folder):
    case = (write_drifting(args.periods, folder / "case"), *flags(WHOLE_NUMBERS))
    header(f"T = {args.periods}", "Seconds", "MB", "Plan", "Bound", "Gap", "First plan searched")
    runs = []
    for method in args.methods.split(","):
        job = solve(method, case, ranks=2 if method == "ph" else None, limit=args.seconds)
        runs += timed(Job((*job.arguments, "--out", folder / method), job.ranks), rounds=1)
        run, result = runs[-1], runs[-1].result
        figures = (f"{result[key]:,.0f}" for key in ("objective", "upper_bound"))
        cost = f"{run.seconds:.0f}", f"{run.megabytes:,.0f}"
        row(method, *cost, *figures, f"{result['gap']:.2%}", _first_dive(folder / method))
    check_agreement(*runs)


def _first_dive(folder):
    """When the log's first value was first beaten: that one only buys what is sure to sell."""
    with (folder / "log.csv").open() as file:
        lines = [line for line in csv.DictReader(file) if line["value"]]
    better = (line for line in lines if float(line["value"]) > float(lines[0]["value"]))
    return next((f"{float(line['seconds']):.0f} s" for line in better), "")


def ranks(args, folder):
    """The work is the first dive, the LP, and one iteration of MILPs and rollouts."""
    case = write_drifting(args.periods, folder)
    header("Ranks", "Seconds", "Times as fast")
    one, projected = json.loads(measure(__file__, "once", case).out)
    two = json.loads(measure(__file__, "once", case, ranks=2).out)[0]
    row(1, f"{one:.0f}", "")
    row(2, f"{two:.0f}", f"{one / two:.2f}")
    for count, seconds in projected.items():
        row(f"{count}, projected", f"{seconds:.1f}", f"{one / seconds:.2f}")


def once(path):
    """On one rank it runs as 64 would, and times each job to deal it out among 2 and 64."""
    import sppy_cash as sc
    from sppy_cash import ranks as mpi
    from sppy_cash.case.loading import parse_value
    from sppy_cash.plans.solving import problem_for
    from sppy_cash.solvers.decomposition.balancing import longest_first
    from sppy_cash.solvers.hedging.integer import dive, method
    from sppy_cash.solvers.run import Run

    pairs = (change.split("=") for change in WHOLE_NUMBERS)
    case = sc.load_case(path, changes={key: parse_value(key, text) for key, text in pairs})
    problem, world, saved = problem_for(case, "ph"), mpi.current(), {2: 0.0, 64: 0.0}

    class Imagined(mpi.Ranks):
        def __init__(self):
            super().__init__()
            self.size = 64

    def dealt(group, work, jobs, costs):
        results, seconds = [], []
        for job in jobs:
            began = time.perf_counter()
            results.append(work(job))
            seconds.append(time.perf_counter() - began)
        for count in saved if jobs and group.size > 1 else ():
            saved[count] += sum(seconds) - np.bincount(longest_first(costs, count), seconds).max()
        return results

    began = time.perf_counter()
    split = method.Split(problem.tree, method._natural_depth(problem))
    run = method._Search(problem, Run(problem), split)
    with world.one_thread_each():
        if world.size > 1:
            run._iterate(run._start())
        else:
            run._plan._group = Imagined()
            with (
                patch.object(dive, "map_jobs", dealt),
                patch.object(method, "map_jobs", lambda _, *rest: dealt(Imagined(), *rest)),
                patch.object(method, "_BUNDLES_A_BATCH", 64 * method._BUNDLES_A_BATCH),
            ):
                run._iterate(run._start())
    seconds = time.perf_counter() - began
    if world.first:
        print(json.dumps([seconds, {count: seconds - less for count, less in saved.items()}]))


def rules(args, _):
    header("Every linear rule, T = 26", "Seconds", "MB", "Objective", "Bound", "Gap")
    case = ("paper", "--periods", 26, "--scenarios", "all", *flags(EVERY_RULE))
    (run,) = timed(solve("sddp", case, ranks=2, gap=5e-3, limit=args.seconds), rounds=1)
    figures = (f"{run.result[key]:,.0f}" for key in ("objective", "upper_bound"))
    cost = f"{run.seconds:.0f}", f"{run.megabytes:,.0f}"
    row("SDDP on 2 ranks", *cost, *figures, f"{run.result['gap']:.2%}")


def main():
    if sys.argv[1:2] == ["once"]:
        return once(sys.argv[2])
    tables = {table.__name__: table for table in (race, ranks, rules)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("table", choices=tables)
    parser.add_argument("periods", type=int, nargs="?", default=6)
    parser.add_argument("seconds", type=float, nargs="?", default=60)
    parser.add_argument("--methods", default="ph,ef", help="of the race (default %(default)s)")
    args = parser.parse_args()
    print(hardware())
    with tempfile.TemporaryDirectory() as folder:
        return tables[args.table](args, Path(folder))


if __name__ == "__main__":
    main()
