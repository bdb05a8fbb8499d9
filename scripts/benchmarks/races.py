"""Solves as whole processes, timed side by side."""

import json
import math
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from timing import measure

HERE = Path(__file__).resolve().parent
PEERS = HERE / "peers.py"
WHOLE_NUMBER_RULES = (
    "suppliers.one.order_cost=400",
    *(f"products.{i}.supplier=one" for i in range(3)),
    *(f"products.{i}.min_order={least}" for i, least in enumerate((60, 100, 40))),
    *(f"products.{i}.pack={pack}" for i, pack in enumerate((10, 25, 8))),
)
_PERTURBED = {"dual_simplex_cost_perturbation_multiplier": 1.0}
# Dantzig pricing, no presolve and the interior point method are slower than these.
HIGHS_SETTINGS = {
    "perturbed costs": _PERTURBED,
    "HiGHS's defaults": _PERTURBED | {"simplex_dual_edge_weight_strategy": -1},
    "our setting": {},
}
# A run that takes longer is not repeated.
_LONG = 8.0


@dataclass(frozen=True)
class Job:
    arguments: tuple
    ranks: int | None = None
    checkout: str | None = None
    patience: float | None = None  # seconds, after which a peer that hangs counts as stopped

    def under(self, settings):
        """A command of ours under other HiGHS settings."""
        return replace(self, arguments=(PEERS, "highs", json.dumps(settings), *self.arguments[2:]))


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    result: dict
    cpu_seconds: float

    @property
    def over(self):
        return "over " * (self.result.get("status") == "stopped")

    def __str__(self):
        return f"{self.over}{self.seconds:.1f} s, {self.megabytes:,.0f} MB"


def flags(changes):
    return tuple(word for change in changes for word in ("--set", change))


def drifting(periods, folder):
    """A process of its own writes the case: a child's peak memory starts from its parent's."""
    return (measure(HERE / "drifting.py", periods, Path(folder, str(periods))).out.strip(),)


def last_json(text):
    """A peer's own output comes before its JSON."""
    return json.JSONDecoder().raw_decode(text, f"\n{text}".rindex("\n{"))[0]


def solve(method, case, *, ranks=None, gap=1e-3, limit=1800, rounding=False):
    """`method` may carry its flags, and `case` is the case with its options."""
    options = ("--method", *method.split(), "--gap", gap, "--time-limit", limit, "--json")
    options += ("--no-rounding",) * (not rounding)
    return Job(("-m", "sppy_cash", "solve", *case, *options), ranks)


_runs = {}


def timed(*jobs, rounds=3):
    """The best run of each. They take turns, so that a slow spell of the machine hits all."""
    for job in jobs * rounds:
        runs = _runs.setdefault(job, [])
        if len(runs) < rounds and not (runs and runs[0].seconds > _LONG):
            patience = {"seconds": job.patience, "may_hang": True} if job.patience else {}
            run = measure(*job.arguments, ranks=job.ranks, checkout=job.checkout, **patience)
            result = last_json(run.out) if run.out else {"status": "stopped"}
            runs.append(Run(run.seconds, run.megabytes, result, run.cpu_seconds))
    return [min(_runs[job], key=lambda run: run.seconds) for job in jobs]


def fastest(settings, limit, rounds):
    """The name and the run of the fastest setting, or of the nearest if none reaches its gap.

    A setting makes its job from a time limit, so a long run is cut off at the best time so far.
    """
    jobs = {}
    for name, make in settings.items():
        jobs[name] = make(limit)
        (run,) = timed(jobs[name], rounds=1)
        if not run.over:
            limit = min(limit, max(run.seconds, _LONG))

    def standing(pair):
        run = pair[1]
        return (True, run.result.get("gap") or math.inf) if run.over else (False, run.seconds)

    return min(zip(jobs, timed(*jobs.values(), rounds=rounds), strict=True), key=standing)


def best_extensive_form(case, limit, rounds):
    """The name of the fastest HiGHS setting, and its run."""

    def job(settings, seconds):
        return solve("ef", case, limit=seconds).under(settings)

    return fastest({name: partial(job, x) for name, x in HIGHS_SETTINGS.items()}, limit, rounds)


def check_agreement(*runs):
    """No plan lies above any bound."""
    results = [run.result for run in runs if run.result.get("upper_bound") is not None]
    values = [(r.get("ci95") or [r.get("expected_final_cash") or -math.inf])[0] for r in results]
    assert max(values) <= min(r["upper_bound"] for r in results) * (1 + 1e-6), results
