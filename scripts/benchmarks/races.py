"""Solves as whole processes, timed side by side."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

from timing import measure

PEERS = Path(__file__).resolve().parent / "peers.py"
_PERTURBED = {"dual_simplex_cost_perturbation_multiplier": 1.0}
# Beside our own. Dantzig pricing, no presolve and the interior point method are slower than these.
HIGHS_SETTINGS = {
    "perturbed costs": _PERTURBED,
    "HiGHS's defaults": _PERTURBED | {"simplex_dual_edge_weight_strategy": -1},
}
# A run that takes longer is not repeated.
_LONG = 8.0


@dataclass(frozen=True)
class Job:
    arguments: tuple
    ranks: int | None = None
    checkout: str | None = None

    def under(self, settings):
        """A command of ours under other HiGHS settings."""
        return replace(self, arguments=(PEERS, "highs", json.dumps(settings), *self.arguments[2:]))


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


def solve(method, case, *, ranks=None, gap=1e-3, limit=1800, rounding=False):
    """`method` may carry its flags, and `case` is the case with its options."""
    flags = ("--method", *method.split(), "--gap", gap, "--time-limit", limit, "--json")
    flags += ("--no-rounding",) * (not rounding)
    return Job(("-m", "sppy_cash", "solve", *case, *flags), ranks)


_runs = {}


def timed(*jobs, rounds=3):
    """The best run of each. They take turns, so that a slow spell of the machine hits all."""
    for job in jobs * rounds:
        runs = _runs.setdefault(job, [])
        if len(runs) < rounds and not (runs and runs[0].seconds > _LONG):
            run = measure(*job.arguments, ranks=job.ranks, checkout=job.checkout)
            # mpi-sppy's own output comes before the peers' JSON.
            start = f"\n{run.out}".rindex("\n{")
            runs.append(Run(run.seconds, run.megabytes, json.loads(run.out[start:])))
    return [min(_runs[job], key=lambda run: run.seconds) for job in jobs]


def best_extensive_form(case, limit, rounds):
    """The name of the fastest HiGHS setting, and its run."""
    job = solve("ef", case, limit=limit)
    jobs = {"our setting": job} | {name: job.under(x) for name, x in HIGHS_SETTINGS.items()}
    runs = zip(jobs, timed(*jobs.values(), rounds=rounds), strict=True)
    return min(runs, key=lambda pair: (bool(pair[1].over), pair[1].seconds))


def check_agreement(*runs):
    """No plan lies above any bound."""
    results = [run.result for run in runs if "upper_bound" in run.result]
    values = [
        r["ci95"][0] if r["ci95"] else r["expected_final_cash"] for r in results if "ci95" in r
    ]
    assert max(values) <= min(r["upper_bound"] for r in results) * (1 + 1e-6), results
