"""The tables of docs/performance.md. Run it while nothing else does.

    python scripts/benchmarks/solvers.py [TABLE ...]    # races, methods, stock, sddp
    python scripts/benchmarks/solvers.py --quick        # races and methods, with short limits
    python scripts/benchmarks/solvers.py --against DIR  # beside another checkout

Every time is that of a whole process, start-up included.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

from drifting import write_drifting
from races import PEERS, Job, best_extensive_form, check_agreement, solve, timed
from timing import hardware, header, row
from wide_shop import write_wide_shop

REDUCED = ("paper", "--periods", 26, "--scenarios", 2000)
PACKS = ("--set", "products.*.pack=10", "--set", "products.*.min_order=60")
METHODS = {"ef": None, "benders": 2, "ph --plain": 2, "ph": 2, "sddp": 2}  # and their ranks


def independent(periods):
    return ("paper", "--periods", periods, "--scenarios", "all")


def drifting(periods, args):
    return (write_drifting(periods, Path(args.folder) / str(periods)),)


def races(args):
    """Benders and PH on 2 ranks against the extensive form under its best setting."""
    header("Tree", "Extensive form", "Benders", "Times as fast", "PH", "Times as fast")
    trees = {
        "Drifting, T = 9": drifting(9, args),
        "Drifting, T = 10": drifting(10, args),
        "T = 26, reduced to 2,000": REDUCED,
    }
    for name, case in trees.items():
        ours = timed(*(solve(m, case, ranks=2) for m in ("benders", "ph")), rounds=args.rounds)
        setting, peer = best_extensive_form(case, args.limit, args.rounds)
        check_agreement(peer, *ours)
        ratios = [f"{peer.over}{peer.seconds / run.seconds:.1f}" for run in ours]
        row(name, f"{peer}, {setting}", ours[0], ratios[0], ours[1], ratios[1])


def methods(args):
    trees = {
        "Independent, T = 9": (independent(9), METHODS),
        "Drifting, T = 9": (drifting(9, args), METHODS.keys() - {"sddp"}),
        "T = 26, reduced to 2,000": (REDUCED, METHODS.keys() - {"sddp"}),
    }
    columns = []
    for case, able in trees.values():
        jobs = {m: solve(m, case, ranks=METHODS[m], limit=args.limit) for m in sorted(able)}
        columns.append(dict(zip(jobs, timed(*jobs.values(), rounds=args.rounds), strict=True)))
        check_agreement(*columns[-1].values())
    header("Method", *trees)
    for method in METHODS:
        row(f"`{method}`", *(_outcome(runs[method]) if method in runs else "" for runs in columns))


def _outcome(run):
    result = run.result
    return f"{run.seconds:.1f} s: {result['expected_final_cash']:,.0f}, gap {result['gap']:.2%}"


def stock(args):
    """mpi-sppy's own algorithms on our `scenario_creator`."""
    header("Work", "Ours", "Against", "Theirs", "Times as fast")
    hedging = solve("ph", ("paper",), ranks=2, gap=5e-3)
    pairs = [("140 scenarios, PH on 2 ranks to 0.5%", hedging, *peer) for peer in _stock_hedging()]
    form = Job((PEERS, "ef"))
    pairs.append(("729 scenarios, EF", solve("ef", independent(6)), "`ExtensiveForm`", form))
    for work, our_job, against, their_job in pairs:
        ours, peer = timed(our_job, their_job, rounds=args.rounds)
        check_agreement(ours, peer)
        row(work, ours, against, peer, f"{peer.seconds / ours.seconds:.1f}")


def _stock_hedging(rhos=(0.1, 0.2, 0.3, 0.5, 1), iterations=20):
    """Its mean swings through the optimum, so it is timed twice, each time with its best rho.

    An untimed run finds the rho and the iteration to stop at, which no user could know.
    """
    optimum = timed(solve("ef", ("paper",)), rounds=1)[0].result["upper_bound"]
    stops = {"first touches": [], "stays within": []}
    for rho in rhos:
        (scout,) = timed(Job((PEERS, "ph", rho, iterations), 2), rounds=1)
        near = [abs(mean / optimum - 1) <= 0.005 for mean in scout.result["means"]]
        stops["first touches"] += [(i + 1, rho) for i in range(iterations) if near[i]]
        stops["stays within"] += [(i + 1, rho) for i in range(iterations - 4) if all(near[i:])]
    for name, found in stops.items():
        if found:
            stop, rho = min(found)
            against = f"stock PH {name} 0.5%: rho {rho}, iteration {stop}"
            yield against, Job((PEERS, "ph", rho, stop), 2)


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
        "T = 26, reduced, Benders": solve("benders", REDUCED, ranks=2),
        "Drifting, T = 10, Benders": solve("benders", drifting(10, args), ranks=2),
        "Drifting, T = 8, plain PH": solve("ph --plain", drifting(8, args), ranks=2),
        "T = 4 in packs, PH to 1%": solve("ph", (*independent(4), *PACKS), ranks=2, gap=0.01),
        "T = 4 in packs, EF to 1%": solve("ef", (*independent(4), *PACKS), gap=0.01),
        "Markov, T = 26, SDDP to 2%": solve("sddp", ("markov", "--periods", 26), gap=0.02),
    }
    for work, job in works.items():
        ours, theirs = timed(job, replace(job, checkout=args.against), rounds=args.rounds)
        check_agreement(ours, theirs)
        row(work, ours, theirs, f"{ours.seconds / theirs.seconds:.0%}")


def main():
    tables = {table.__name__: table for table in (races, methods, stock, sddp)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("tables", nargs="*", metavar="TABLE")
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--against", metavar="DIR")
    parser.add_argument("--limit", type=float, help="seconds a solve (300, or 20 if quick)")
    parser.add_argument("--rounds", type=int, help="runs of each short solve (3, or 1 if quick)")
    args = parser.parse_args()
    if unknown := set(args.tables) - set(tables):
        parser.error(f"{min(unknown)} is no table. Choose from {', '.join(tables)}.")
    args.limit = args.limit or (20 if args.quick else 300)
    args.rounds = args.rounds or (1 if args.quick else 3)
    names = args.tables or list(tables)[: 2 if args.quick else None]
    print(hardware())
    with tempfile.TemporaryDirectory() as args.folder:
        for table in [against] if args.against else map(tables.get, names):
            table(args)


if __name__ == "__main__":
    main()
