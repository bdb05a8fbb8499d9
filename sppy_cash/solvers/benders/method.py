"""Benders decomposition from start to finish."""

from dataclasses import replace

import numpy as np

from sppy_cash.model.problem import Problem
from sppy_cash.model.shop import Shop
from sppy_cash.solvers import extensive
from sppy_cash.solvers.benders.search import CuttingPlanes
from sppy_cash.solvers.checkpoint import Snapshot
from sppy_cash.solvers.cuts import SubtreeCuts
from sppy_cash.solvers.decomposition.incumbent import Incumbent
from sppy_cash.solvers.decomposition.split import Split, checked_depth, natural_depth
from sppy_cash.solvers.options import MethodOptions
from sppy_cash.solvers.refusals import hindsight_refusal, integer_refusal
from sppy_cash.solvers.run import Run
from sppy_cash.solvers.solution import Solution


def refuses(shop: Shop, options: MethodOptions) -> str | None:
    return hindsight_refusal(shop) or integer_refusal(shop, "Benders decomposition")


def solve(problem: Problem, run: Run, known: SubtreeCuts | None = None) -> Solution:
    """Solve by multi-cut Benders, starting from the `known` cuts and adding to them."""
    tree = problem.tree
    if len(tree.widths) == 1:  # The master would be the entire problem.
        return extensive.solve(problem, run)
    if saved := run.resume():
        known = SubtreeCuts(saved.search_depth, saved.futures)
    depth = known.depth if known else run.options.depth or natural_depth(tree, 1)
    split = Split(tree, min(checked_depth(tree, depth), len(tree.widths) - 1))
    best = Incumbent(split, run)
    futures = known.futures if known and known.depth == split.depth else ()
    cuts = CuttingPlanes(best, run, futures)
    if saved and saved.moves:
        best.offer(saved.moves, "checkpoint")

    # PH's weights are passed on, so that either method can go on from the other.
    none = np.empty((len(split), 0))
    passed_on = saved or Snapshot(split.depth, split.depth, none, none, [])
    run.snapshot = lambda: replace(passed_on, search_depth=split.depth, futures=cuts.futures)
    finished = False
    while not finished:
        cuts.round()
        if cuts.within(1):
            cuts.polish()
        run.prove(cuts.bound, cuts.bound_from)
        finished = best.end_iteration()
    return replace(run.finish(), bundles=len(split), cuts=SubtreeCuts(split.depth, cuts.futures))
