"""The tables of docs/performance.md. Run it while nothing else does.

    python scripts/benchmarks/solvers.py [TABLE ...]    # races, ranks, stock, sddp
    python scripts/benchmarks/solvers.py races --rows drifting-9,reduced-26
    python scripts/benchmarks/solvers.py --quick        # races, with short limits
    python scripts/benchmarks/solvers.py --against DIR  # beside another checkout

Every time is that of a whole process, start-up included.

races: runs under 8 s are the best of three. Dantzig pricing, no presolve and the interior point
method are all slower than the three settings of HiGHS that are tried. The extensive form spends 1%
to 15% of its time on choosing, among the best plans, the one that holds the least stock.

stock: mpi-sppy's PH has bundles, a linearised proximal term and two spokes. By CPU time ours is 16
times as fast. Its extensive form takes 16.3 s for the paper's 729 scenarios, and ours 0.6 s.

ranks: two ranks are 1.6 times as fast as one on drifting-10.

sddp: 50 products over 13 periods reach a gap of 0.88% in 8.3 s on two ranks.
"""

import argparse
import math
import re
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

from races import (
    HERE,
    PEERS,
    Job,
    best_extensive_form,
    check_agreement,
    drifting,
    fastest,
    solve,
    timed,
)
from timing import hardware, header, row
from wide_shop import write_wide_shop

PACKS = ("--set", "products.*.pack=10", "--set", "products.*.min_order=60")
ROWS = "drifting-9,drifting-10,independent-9,reduced-26,reduced-52"
STOCK_ROWS = "paper-6,drifting-6"
# Without bundles its spokes find no plan for long, and on bundles HiGHS's QP solver stalls.
STOCK_TRICKS = ("--bundles", "--linearize-proximal-terms")
STOCK_SETTINGS = (
    *(f"--default-rho {rho} --xhatshuffle" for rho in (0.1, 0.05, 0.3)),
    "--default-rho 0.1 --xhatxbar",
    "--default-rho 0.1 --xhatshuffle --solver-name appsi_highs",
    "--default-rho 0.1 --xhatshuffle --async-progress",
)


def independent(periods):
    return ("paper", "--periods", periods, "--scenarios", "all")


def reduced(periods):
    return ("paper", "--periods", periods, "--scenarios", 2000)


TREES = {
    "drifting": drifting,
    "independent": lambda periods, _: independent(periods),
    "reduced": lambda periods, _: reduced(periods),
    "paper": lambda periods, _: ("paper", "--periods", periods),
}


def _trees(args, default):
    for name in (args.rows or default).split(","):
        kind, periods = name.split("-")
        yield f"{kind.title()}, T = {periods}", TREES[kind](periods, args.folder)


def races(args):
    """PH and Benders on 2 ranks against the extensive form under its best setting."""
    faster = "Times as fast"
    header("Tree", "Extensive form", "PH", "Iterations", faster, "Benders", faster)
    for name, case in _trees(args, ROWS):
        jobs = (solve(method, case, ranks=2, limit=args.limit) for method in ("ph", "benders"))
        ph, benders = timed(*jobs, rounds=args.rounds)
        setting, peer = best_extensive_form(case, args.limit, args.rounds)
        check_agreement(peer, ph, benders)
        ours = (ph, ph.result["iterations"], _ratio(peer, ph), benders, _ratio(peer, benders))
        row(name, f"{peer}, {setting}", *ours)


def _ratio(slow, fast):
    return "" if fast.over else f"{slow.over}{slow.seconds / fast.seconds:.1f}"


def ranks(args):
    header("Tree", "Method", "1 rank", "2 ranks", "Iterations", "Times as fast")
    for name, case in _trees(args, "drifting-10"):
        for method in ("ph", "benders"):
            jobs = (solve(method, case, ranks=count, limit=args.limit) for count in (1, 2))
            one, two = timed(*jobs, rounds=args.rounds)
            check_agreement(one, two)
            iterations = f"{one.result['iterations']}, {two.result['iterations']}"
            row(name, method, one, two, iterations, f"{one.seconds / two.seconds:.2f}")


def stock(args):
    """mpi-sppy's own algorithms on our `scenario_creator`, its PH under its best setting."""

    def wheel(case, setting, limit):
        # Under `-m mpi4py`, an error on one rank ends the others.
        command = ("-m", "mpi4py", HERE / "cylinders.py", *case, *STOCK_TRICKS, *setting.split())
        return Job((*command, "--time-limit", math.ceil(limit)), 3, patience=2 * limit + 10)

    header("Work", "Ours", "Theirs", "Their setting", "Times as fast", "In CPU seconds")
    for name, case in _trees(args, STOCK_ROWS):
        (ours,) = timed(solve("ph", case, ranks=2, limit=args.limit), rounds=args.rounds)
        settings = {setting: partial(wheel, case, setting) for setting in STOCK_SETTINGS}
        _stock_row(f"{name}: PH", ours, *fastest(settings, args.limit, args.rounds))
    ours, peer = timed(solve("ef", independent(6)), Job((PEERS, "ef")), rounds=args.rounds)
    _stock_row("Independent, T = 6: the extensive form", ours, "", peer)


def _stock_row(work, ours, setting, peer):
    def outcome(run):
        gap = "no gap" if run.result.get("gap") is None else f"gap {run.result['gap']:.3%}"
        return f"{run}, {run.cpu_seconds:.1f} s of CPU, {gap}"

    check_agreement(ours, peer)
    in_cpu = f"{peer.over}{peer.cpu_seconds / ours.cpu_seconds:.1f}"
    row(work, outcome(ours), outcome(peer), setting, _ratio(peer, ours), in_cpu)


def sddp(args):
    header("SDDP", "1 rank", "2 ranks", "Times as fast", "Gap")
    wide = (write_wide_shop(Path(args.folder) / "wide.toml", 50, 13),)
    for work, case, gap in [
        ("T = 52, to 0.5%", independent(52), 5e-3),
        ("50 products, T = 13, to 1%", wide, 0.01),
    ]:
        jobs = (solve("sddp", case, ranks=ranks, gap=gap, limit=300) for ranks in (1, 2))
        one, two = timed(*jobs, rounds=args.rounds)
        row(work, one, two, f"{one.seconds / two.seconds:.1f}", f"{two.result['gap']:.2%}")


def against(args):
    header("The paper's case, unless said", "Here", args.against, "Share of its time")
    works = {
        "T = 6, 140 scenarios, PH on 2 ranks": solve("ph", ("paper",), ranks=2),
        "The same with the order in whole units": solve("ph", ("paper",), ranks=2, rounding=True),
        "The same, one scenario a bundle": solve("ph --depth 6", ("paper",), ranks=2),
        "T = 6, EF": solve("ef", independent(6)),
        "T = 9, EF": solve("ef", independent(9)),
        **{f"T = {t}, PH on 2 ranks": solve("ph", independent(t), ranks=2) for t in (9, 10, 12)},
        "T = 9, SDDP": solve("sddp", independent(9)),
        "T = 52, SDDP to 0.5%": solve("sddp", independent(52), gap=5e-3),
        "T = 26, reduced, Benders": solve("benders", reduced(26), ranks=2),
        "Drifting, T = 10, Benders": solve("benders", drifting(10, args.folder), ranks=2),
        "Drifting, T = 8, PH": solve("ph", drifting(8, args.folder), ranks=2),
        "T = 4 in packs, PH to 1%": solve("ph", (*independent(4), *PACKS), ranks=2, gap=0.01),
        "T = 4 in packs, EF to 1%": solve("ef", (*independent(4), *PACKS), gap=0.01),
        "Markov, T = 26, SDDP to 2%": solve("sddp", ("markov", "--periods", 26), gap=0.02),
    }
    for work, job in works.items():
        ours, theirs = timed(job, replace(job, checkout=args.against), rounds=args.rounds)
        check_agreement(ours, theirs)
        row(work, ours, theirs, f"{ours.seconds / theirs.seconds:.0%}")


def main():
    tables = {table.__name__: table for table in (races, ranks, stock, sddp)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("tables", nargs="*", metavar="TABLE")
    parser.add_argument("--rows", help=f"trees and their periods (for races, {ROWS})")
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--against", metavar="DIR")
    parser.add_argument("--limit", type=float, help="seconds a solve (300, or 20 if quick)")
    parser.add_argument("--rounds", type=int, help="runs of each short solve (3, or 1 if quick)")
    args = parser.parse_args()
    if unknown := set(args.tables) - set(tables):
        parser.error(f"{min(unknown)} is no table. Choose from {', '.join(tables)}.")
    for name in args.rows.split(",") if args.rows else ():
        if not re.fullmatch(rf"({'|'.join(TREES)})-[1-9]\d*", name):
            parser.error(f"{name} is no row. Write one of {', '.join(TREES)}, as in drifting-9.")
    args.limit = args.limit or (20 if args.quick else 300)
    args.rounds = args.rounds or (1 if args.quick else 3)
    names = args.tables or list(tables)[: 1 if args.quick else None]
    print(hardware())
    with tempfile.TemporaryDirectory() as args.folder:
        for table in [against] if args.against else map(tables.get, names):
            table(args)


if __name__ == "__main__":
    main()
