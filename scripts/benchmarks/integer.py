"""The whole-number shop on the drifting tree, an importer's rules, and all the linear rules.

    python scripts/benchmarks/integer.py race 6 60  # PH, HiGHS and SCIP: periods, seconds
    python scripts/benchmarks/integer.py importers  # PH and HiGHS on three instances, 30 s each
    python scripts/benchmarks/integer.py rules      # SDDP on 26 periods with every linear rule

Run it while nothing else does. It times whole processes. SCIP comes with the extra `bench`.

PH's bundles need agree on the first orders only on average, and it does not branch on them. At 6
periods, fixing the first dive's order for period 1 lowers the bound by 430, and fixing period 2's
as well lowers it by 880.

`rules` reaches a gap of 0.41% in 41 s on two ranks. `importers` gave, with PH on two cores:

                    PH: plan    bound     gap    HiGHS: plan    bound     gap
    breaks-5          64,025   64,609   0.90%         64,443   64,474   0.05%, done in 24 s
    substitutes-6     69,383   70,310   1.32%         69,607   71,444   2.57%
    importer-5        68,067   68,823   1.10%         67,749   69,358   2.32%
"""

import argparse
import csv
import tempfile
from pathlib import Path

from races import HERE, WHOLE_NUMBER_RULES, Job, check_agreement, drifting, flags, solve, timed
from timing import hardware, header, row

EVERY_RULE = (
    *(f"products.{i}.lead_time={lead}" for i, lead in enumerate((1, 0, 2))),
    *(f"products.{i}.salvage={worth}" for i, worth in enumerate((60, 35, 75))),
    *("products.0.on_order=[40]", "products.2.on_order=[30,30]", "products.*.holding_cost=3"),
    *("suppliers.one.deposit=0.3", "suppliers.one.pay_after=1", "products.*.supplier=one"),
    *("cash.fee=0.15", "cash.payables=[1000,500]", "loan.renews=true", "risk.weight=0.5"),
    "credit_line={limit=10000,rate=0.01,drawn=2000}",
    "term_loan={limit=10000,rate=0.008,term=12}",
)
IMPORTERS = ("breaks-5", "substitutes-6", "importer-5")


def race(args, folder):
    """The extensive form has PH's inequalities and its first plan, under HiGHS and under SCIP."""
    case = (*drifting(args.periods, folder), *flags(WHOLE_NUMBER_RULES))
    _race(f"T = {args.periods}", case, args.methods or "ph,ef,scip", args.seconds, folder)


def importers(args, folder):
    for name in IMPORTERS:
        _race(name, (name,), args.methods or "ph,ef", args.seconds / 2, folder / name)


def _race(title, case, methods, seconds, folder):
    columns = ("Seconds", "CPU seconds", "MB", "Plan", "Bound", "Gap", "First plan searched")
    header(title, *columns)
    runs = []
    for method in methods.split(","):
        if method == "scip":
            job = Job((HERE / "scip.py", *case, "--time-limit", seconds))
        else:
            job = solve(method, case, ranks=2 if method == "ph" else None, limit=seconds)
            job = Job((*job.arguments, "--out", folder / method), job.ranks)
        runs += timed(job, rounds=1)
        run, result = runs[-1], runs[-1].result
        figures = (f"{result[key]:,.0f}" for key in ("objective", "upper_bound"))
        cost = f"{run.seconds:.0f}", f"{run.cpu_seconds:.0f}", f"{run.megabytes:,.0f}"
        first = f"{result['start']:.0f} s" if method == "scip" else _first_dive(folder / method)
        row(method, *cost, *figures, f"{result['gap']:.2%}", first)
    check_agreement(*runs)


def _first_dive(folder):
    """When the log's first value was first beaten: that one only buys what is sure to sell."""
    with (folder / "log.csv").open() as file:
        lines = [line for line in csv.DictReader(file) if line["value"]]
    better = (line for line in lines if float(line["value"]) > float(lines[0]["value"]))
    return next((f"{float(line['seconds']):.0f} s" for line in better), "")


def rules(args, _):
    header("Every linear rule, T = 26", "Seconds", "MB", "Objective", "Bound", "Gap")
    case = ("paper", "--periods", 26, "--scenarios", "all", *flags(EVERY_RULE))
    (run,) = timed(solve("sddp", case, ranks=2, gap=5e-3, limit=args.seconds), rounds=1)
    figures = (f"{run.result[key]:,.0f}" for key in ("objective", "upper_bound"))
    cost = f"{run.seconds:.0f}", f"{run.megabytes:,.0f}"
    row("SDDP on 2 ranks", *cost, *figures, f"{run.result['gap']:.2%}")


def main():
    tables = {table.__name__: table for table in (race, importers, rules)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("table", choices=tables)
    parser.add_argument("periods", type=int, nargs="?", default=6)
    parser.add_argument("seconds", type=float, nargs="?", default=60)
    parser.add_argument("--methods", help="of a race, from ph,ef,scip")
    args = parser.parse_args()
    print(hardware())
    with tempfile.TemporaryDirectory() as folder:
        tables[args.table](args, Path(folder))


if __name__ == "__main__":
    main()
