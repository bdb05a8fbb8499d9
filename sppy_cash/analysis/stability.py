"""How far a plan and its value depend on the tree that they were found on.

Reduction can cause most of the spread. The trees of `paper-lognormal` have values 4% to 6% apart at
140 scenarios, depending on scipy, and agree within 0.3% when SDDP solves them unreduced.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from sppy_cash import ranks
from sppy_cash.analysis.jobs import TIGHT_GAP, check_size, finished, valued, why_stopped
from sppy_cash.analysis.variants import Source, Variant, variants
from sppy_cash.case.schema import Case
from sppy_cash.clock import Clock
from sppy_cash.demand.building import choose_method
from sppy_cash.errors import InputError, SolverError, notices
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Ledger
from sppy_cash.model.risk import measured
from sppy_cash.policies.on_tree import OnTree
from sppy_cash.policies.rollout import all_nodes, rollout
from sppy_cash.results import plain
from sppy_cash.solvers.insolvency import diagnose
from sppy_cash.solvers.options import check_gap
from sppy_cash.solvers.registry import METHODS
from sppy_cash.solvers.run import Run
from sppy_cash.solvers.solution import NoSolventPlan
from sppy_cash.trees.tree import listed

FORMAT = 1
MAX_TREES = 20
MAX_SIZES = 50

_BY_SIZE = {"tree": int, "scenarios": int, "status": str, "value": float, "upper_bound": float}
_CROSS = {
    "plan": int,
    "tree": int,
    "value": float,
    "loss": float,
    "shortfall_probability": float,
    "first_order_value": float,
}
Row = dict[str, Any]


@dataclass(frozen=True, kw_only=True, eq=False)
class Stability:
    """The same shop solved on several trees. Made by `stability`. Tree 1 is the case's own.

    scenarios: The size of the trees in `cross`.
    source: Where the other trees come from: `cases`, `seeds`, `pairings`, `branches`,
        `samples` or `resamples`.
    by_size: tree, scenarios, status (`optimal`, `stopped`, `insolvent`), value, upper_bound.
    cross: The plan of tree `plan` on the demand of `tree`. In each period the shop orders up to
        the stock of the plan's node, sees demand, and moves to the child with the nearest demand.
        `value` is what that earns, `loss` the share by which it falls short of that tree's own
        plan, and `shortfall_probability` the chance of running out of cash on the way.
        `first_order_value` keeps only the plan's first order, and solves the rest anew; it is NaN
        if no solvent plan follows.
    stopped: Why rows are missing. Empty if none is.
    """

    case: Case
    scenarios: int
    source: Source
    by_size: pd.DataFrame
    cross: pd.DataFrame
    stopped: str

    @property
    def in_sample_spread(self) -> float | None:
        """The range of the trees' own values, over the largest. None without two of them."""
        own = self.cross.loc[self.cross["plan"] == self.cross["tree"], "value"]
        return float(np.ptp(own) / (own.abs().max() or 1.0)) if len(own) > 1 else None

    @property
    def out_of_sample_loss(self) -> float | None:
        """The largest `loss` of a plan on another tree. None without one."""
        worst = self.cross.loc[self.cross["plan"] != self.cross["tree"], "loss"].max()
        return None if math.isnan(worst) else float(worst)

    def to_dict(self) -> dict[str, Any]:
        """Return what `sppy-cash stability --json` prints."""
        about = ("scenarios", "source", "stopped", "in_sample_spread", "out_of_sample_loss")
        figures = {name: plain(getattr(self, name)) for name in (*about, "by_size", "cross")}
        return {"format": FORMAT, **figures}

    def __repr__(self) -> str:
        figures = {"spread": self.in_sample_spread, "worst loss": self.out_of_sample_loss}
        known = "".join(f", {name} {x:z.2%}" for name, x in figures.items() if x is not None)
        return f"<Stability of {self.case.name!r}: {self.scenarios:,} scenarios{known}>"


def stability(
    case: Case,
    *,
    sizes: Iterable[int] | None = None,
    trees: int = 3,
    against: Sequence[Case] = (),
    gap: float = TIGHT_GAP,
    time_limit: float | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Stability:
    """Solve several trees at several sizes, and value each tree's plan on the others.

    sizes: the numbers of scenarios, beside the case's own. By default, round numbers near it.
    trees: how many, with the case's own. They are matched anew to the case's distributions, or
        sampled from its branches if it has only those.
    against: cases whose demand gives the other trees, in place of generated ones.
    time_limit: seconds after which what is finished is returned.
    progress: called with the number of trees that are solved, and of all.

    Under `mpiexec`, call it on every rank. Raises `InsolventError` if the case has no solvent plan.
    """
    case = valued(case)
    check_gap(gap)
    clock = Clock(time_limit)
    source, family, jobs = ranks.current().once(lambda: _prepare(case, sizes, trees, against))
    own_size = jobs[0][1]

    def solve(job: tuple[int, int]) -> tuple[Row, list[Row]]:
        index, size = job
        problem = family[index].problem(size, clock)
        row, plan = _own_plan(problem, gap, clock)
        if row["status"] == "insolvent" and job == jobs[0]:
            raise diagnose(problem, clock)
        cross_rows = []
        for place, other in enumerate(family):
            if plan and size == own_size and not clock.expired:
                target = problem if place == index else other.problem(size, clock)
                figures = _out_of_sample(problem, plan, target, gap, clock)
                cross_rows.append({"plan": index + 1, "tree": place + 1, **figures})
        return {"tree": index + 1, "scenarios": problem.tree.widths[-1], **row}, cross_rows

    solved: list[Row] = []
    crossed: list[Row] = []
    with clock.catching_signals():
        for row, cross_rows in finished(solve, jobs, clock):
            solved, crossed = [*solved, row], crossed + cross_rows
            if progress:
                progress(len(solved), len(jobs))
        stopped = why_stopped(clock) if len(solved) < len(jobs) else ""
    if not solved:
        raise SolverError(f"The test stopped before any tree was begun: {stopped}.")
    if stopped:
        notices.warning(f"The test stopped after {len(solved)} of {len(jobs)} trees: {stopped}.")

    by_size = pd.DataFrame(solved, columns=list(_BY_SIZE)).astype(_BY_SIZE)
    cross = pd.DataFrame(crossed, columns=list(_CROSS)).astype(_CROSS)
    best = cross["tree"].map(cross[cross["plan"] == cross["tree"]].set_index("tree")["value"])
    return Stability(
        case=case,
        scenarios=own_size,
        source=source,
        by_size=by_size.sort_values(["tree", "scenarios"], ignore_index=True),
        cross=cross.assign(loss=(best - cross["value"]) / best.abs().replace(0, np.nan)),
        stopped=stopped,
    )


def _prepare(
    case: Case, sizes: Iterable[int] | None, trees: int, against: Sequence[Case]
) -> tuple[Source, list[Variant], list[tuple[int, int]]]:
    """Return the trees' source, the trees, and which to solve at what size, own size first."""
    if not isinstance(against, Sequence) or len(against) >= MAX_TREES:
        raise InputError(f"against: give a list of up to {MAX_TREES - 1} cases.")
    if not isinstance(trees, Integral) or not 2 <= trees <= MAX_TREES:
        raise InputError(f"trees: must be a whole number from 2 to {MAX_TREES}, not {trees!r}.")
    check_size(case)
    own = choose_method(case)[1]
    wanted = _round_sizes(case, own) if sizes is None else _checked_sizes(sizes)
    source, family = variants(case, int(trees), against)
    if source == "samples" and own == family[0].total:
        notices.warning(
            "The case gives its branches and keeps every scenario, so all its trees are the same. "
            "Compare smaller ones with --scenarios, or name other cases with --against."
        )
    jobs: dict[tuple[int, int], tuple[int, int]] = {}
    for size, index in product([own, *wanted], range(len(family))):
        check_size(family[index].sized(size))
        # Every size from the full tree's upwards is the same tree.
        jobs.setdefault((index, min(size, family[index].total)), (index, size))
    return source, family, list(jobs.values())


def _checked_sizes(sizes: Iterable[int]) -> list[int]:
    given = list(islice(sizes, MAX_SIZES + 1)) if isinstance(sizes, Iterable) else [None]
    if len(given) > MAX_SIZES or not all(isinstance(k, Integral) and k >= 1 for k in given):
        raise InputError(f"sizes: give up to {MAX_SIZES} whole numbers from 1, such as 20, 50.")
    return sorted(map(int, given))


def _round_sizes(case: Case, own: int) -> list[int]:
    """Return four round sizes below the case's own, and one above if it can be solved."""
    round_sizes = [digit * 10**power for power in range(len(str(own)) + 1) for digit in (1, 2, 5)]
    below = [size for size in round_sizes if size < own][-4:]
    above = min(size for size in round_sizes if size > own)
    try:
        check_size(Variant(case).sized(above))
    except InputError:
        return below
    return [*below, min(above, Variant(case).total)]


def _own_plan(problem: Problem, gap: float, clock: Clock) -> tuple[Row, Ledger | None]:
    try:
        found = METHODS["ef"].solve(problem, Run(problem, gap, clock))
    except NoSolventPlan:
        return {"status": "insolvent"}, None
    if not found.moves:
        return {"status": "stopped", "upper_bound": found.bound}, None
    status = "optimal" if found.meets(problem.shop, gap) else "stopped"
    row = {"status": status, "value": found.value, "upper_bound": found.bound}
    return row, problem.replay(found.moves)


def _out_of_sample(own: Problem, plan: Ledger, target: Problem, gap: float, clock: Clock) -> Row:
    steps = rollout(OnTree(own.shop, listed(own.tree), plan), all_nodes(target.tree))
    ledger = target.replay([entry.moves for _, entry in steps])
    resolved: Ledger | None = plan
    if target is not own:
        first = own.shop.decisions.read(ledger.moves[0])
        pinned = replace(target, pinned={"order": first.order})
        resolved = _own_plan(pinned, gap, clock)[1]
    return {
        "value": measured(target, ledger.moves)[0],
        "shortfall_probability": ledger.shortfall_probability(listed(target.tree)),
        "first_order_value": resolved.value if resolved else math.nan,
    }
