"""The tables and the plot of docs/performance.md. Run it while nothing else does.

python scripts/bench_solvers.py --quick     # under 5 minutes
python scripts/bench_solvers.py             # everything; draws docs/images/horizon.png

Every time is that of a whole process, start-up included. Runs under 40 s are the best of
several, and the sides of a race take turns, so that a slow spell of the machine hits both.
"""

import argparse
import json
import tempfile
from dataclasses import dataclass
from pathlib import Path

from timing import hardware, header, measure, row
from wide_shop import write_wide_shop

HERE = Path(__file__).parent
PEERS = HERE / "peers.py"
PERTURBED = "dual_simplex_cost_perturbation_multiplier=1.0"
SETTINGS = {
    "ours: dual simplex, Devex, no cost perturbation": (),
    "ours with cost perturbation": (PERTURBED,),
    "HiGHS's defaults": ("simplex_dual_edge_weight_strategy=-1", PERTURBED),
    "ours without presolve": ('presolve="off"',),
    "ours with Dantzig pricing": ("simplex_dual_edge_weight_strategy=0",),
    "interior point": ('solver="ipm"',),
}


@dataclass(frozen=True)
class Job:
    arguments: tuple
    ranks: int | None = None


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    result: dict

    @property
    def over(self):
        return "over " * (self.result.get("status") == "stopped")

    def __str__(self):
        return f"{self.over}{self.seconds:.1f} s, {self.megabytes:,.0f} MB"


LONG_RUNS = {}


def timed(*jobs, rounds=3):
    runs = {job: [LONG_RUNS[job]] if job in LONG_RUNS else [] for job in jobs}
    for job in jobs * rounds:
        if job not in LONG_RUNS:
            run = measure(*job.arguments, ranks=job.ranks, gigabytes=16)
            # mpi-sppy's own output comes before the peers' JSON.
            start = f"\n{run.out}".rindex("\n{")
            runs[job].append(Run(run.seconds, run.megabytes, json.loads(run.out[start:])))
            if len(runs[job]) == 1 and run.seconds >= 40:
                LONG_RUNS[job] = runs[job][0]
    return [min(runs[job], key=lambda run: run.seconds) for job in jobs]


def solve(method, case, *options, ranks=None, gap=1e-3, limit=1800):
    flags = ("--method", method, "--gap", gap, "--time-limit", limit, "--no-rounding", "--json")
    return Job(("-m", "sppy_cash", "solve", case, *options, *flags), ranks)


def full(method, periods, **settings):
    return solve(method, "paper", "--periods", periods, "--scenarios", "all", **settings)


def race(work, our_job, against, their_job, rounds):
    ours, peer = timed(our_job, their_job, rounds=rounds)
    if "upper_bound" in peer.result:
        low = ours.result["ci95"][0] if ours.result["ci95"] else ours.result["expected_final_cash"]
        assert low <= peer.result["upper_bound"] * (1 + 1e-6), work
        floor = peer.result.get("expected_final_cash", peer.result["upper_bound"])
        assert ours.result["upper_bound"] >= floor * (1 - 1e-6), work
    inside = ""
    if "seconds" in peer.result:
        inside = f"{peer.over}{peer.result['seconds'] / ours.result['seconds']:.1f}"
    ratio = f"{peer.over}{peer.seconds / ours.seconds:.1f}"
    row(work, ours, f"{ours.result['gap']:.3%}", against, peer, ratio, inside)


def alone(work, job):
    (ours,) = timed(job, rounds=1)
    row(work, ours, f"{ours.result['gap']:.3%}", "", "", "", "")


def stock_hedging(rhos, iterations):
    """Its mean swings through the optimum, so it is timed twice, each time with its best rho.

    An untimed run finds the rho and the iteration to stop at, which no user could know.
    """
    optimum = timed(solve("ef", "paper"), rounds=1)[0].result["upper_bound"]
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


def races(quick):
    rounds = 1 if quick else 3
    header("Work", "Ours", "Gap", "Against", "Theirs", "Times as fast", "Without start-up")
    for peer in stock_hedging([0.5], 3) if quick else stock_hedging([0.1, 0.2, 0.3, 0.5, 1], 20):
        ours = solve("ph", "paper", ranks=2, gap=5e-3)
        race("T = 6, 140, PH on 2 ranks to 0.5%", ours, *peer, rounds)
    race("T = 6, 729, EF", full("ef", 6), "mpi-sppy's `ExtensiveForm`", Job((PEERS, "ef")), rounds)
    for periods in (9, 10):
        ours, peer = full("ph", periods, ranks=2), full("ef", periods, limit=30 if quick else 1800)
        race(f"T = {periods}, PH on 2 ranks", ours, "EF", peer, rounds)
    if not quick:
        perturbed = Job((PEERS, "highs", 10, PERTURBED))
        race("T = 10, PH on 2 ranks", ours, "EF with cost perturbation", perturbed, rounds)
    for periods in (10,) if quick else (10, 12):
        ours, peer = (full("ph", periods, ranks=ranks) for ranks in (2, 1))
        race(f"T = {periods}, PH on 2 ranks", ours, "1 rank", peer, rounds)
    alone("T = 12, PH on 2 ranks to 1%", full("ph", 12, ranks=2, gap=0.01))
    for name, *case in [
        ("T = 26, 2,000 sampled", "paper", "--periods", 26, "--scenarios", 2000),
        ("`gift-shop`", "gift-shop"),
    ]:
        ours, peer = solve("ph", *case, ranks=2), solve("ef", *case)
        race(f"{name}, PH on 2 ranks", ours, "EF", peer, 1 if quick else 3)
    race("T = 9, SDDP", full("sddp", 9), "EF", full("ef", 9), rounds)
    alone("T = 52, SDDP to 0.5%", full("sddp", 52, gap=5e-3))
    for correlation in () if quick else (0.0, 0.3):
        with tempfile.TemporaryDirectory() as folder:
            case = write_wide_shop(Path(folder) / "shop.toml", 50, 13, correlation)
            work = f"50 {'correlated ' * bool(correlation)}products, T = 13, SDDP to 1%"
            alone(work, solve("sddp", case, gap=0.01, limit=300))


def odds_and_ends():
    (both,) = timed(Job(("-m", "sppy_cash", "compare", "paper", "--json"), 2))
    print(f"\n`compare paper` on 2 ranks: {both}")
    print(f"`--help`: {min(measure('-m', 'sppy_cash', '--help') for _ in range(3)).seconds:.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        page = measure("-m", "sppy_cash", "report", "paper", "--out", Path(folder) / "plan.html")
    print(f"`report paper`: {page.seconds:.1f} s")
    eight, exact = (r.result for r in timed(full("ph", 9, ranks=8), full("ef", 9), rounds=1))
    low, optimum, high = eight["expected_final_cash"], exact["upper_bound"], eight["upper_bound"]
    assert low <= optimum <= high
    print(f"T = 9 on 8 ranks: {low:,.2f} to {high:,.2f}; optimum {optimum:,.2f}")


def settings():
    header("HiGHS's settings, EF at T = 9", "Seconds, without start-up")
    jobs = [Job((PEERS, "highs", 9, *options)) for options in SETTINGS.values()]
    for name, run in zip(SETTINGS, timed(*jobs, rounds=2), strict=True):
        row(name, f"{run.over}{run.result['seconds']:.1f}")


def horizons():
    from sppy_cash.report.drawing import chart

    lines = {name: {} for name in ("extensive form", "PH, 1 rank", "PH, 2 ranks", "SDDP")}
    header("T", "Scenarios", *lines)
    for t in range(6, 13):
        jobs = [full("ef", t), full("ph", t, ranks=1), full("ph", t, ranks=2), full("sddp", t)]
        skipped = t > 10
        runs = timed(*jobs[skipped:], rounds=1 if t == 12 else 2)
        for line, run in zip(list(lines.values())[skipped:], runs, strict=True):
            line[t] = run
        row(t, f"{3**t:,}", *(line.get(t, "") for line in lines.values()))
    with chart(HERE.parent / "docs/images/horizon.png", 7.5, 4.2) as figure:
        axes = figure.subplots()
        for name, line in lines.items():
            axes.semilogy(list(line), [r.seconds for r in line.values()], "o-", label=name)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set(
            xlabel="Periods (all scenarios, 3 branches a period)", ylabel="Seconds to a 0.1% gap"
        )
        axes.legend()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    print(hardware())
    races(quick)
    odds_and_ends()
    if not quick:
        settings()
        horizons()
