"""Benders decomposition from start to finish."""

from dataclasses import replace

import numpy as np

from sppy_cash import ranks
from sppy_cash.model.problem import Problem
from sppy_cash.solvers.benders.search import CuttingPlanes
from sppy_cash.solvers.controls import Controls
from sppy_cash.solvers.cuts import SubtreeCuts
from sppy_cash.solvers.decomposition.checkpoint import Checkpoint, Snapshot
from sppy_cash.solvers.decomposition.incumbent import Incumbent
from sppy_cash.solvers.decomposition.run import Run
from sppy_cash.solvers.decomposition.split import Split, checked_depth, natural_depth
from sppy_cash.solvers.extensive import solve_extensive
from sppy_cash.solvers.solution import Solution


def solve_benders(
    problem: Problem, controls: Controls, known: SubtreeCuts | None = None
) -> Solution:
    """It starts from the `known` cuts, and adds its own to them."""
    tree, group = problem.tree, ranks.current()
    if len(tree.widths) == 1:  # The master would be the whole problem.
        return solve_extensive(problem, controls)
    checkpoint = Checkpoint(problem, controls, group)
    saved = checkpoint.load()
    if saved:
        known = SubtreeCuts(saved.search_depth, saved.futures)
    depth = known.depth if known else controls.options.depth or natural_depth(tree, 1)
    split = Split(tree, min(checked_depth(tree, depth), len(tree.widths) - 1))
    best = Incumbent(problem, split, group, controls)
    futures = known.futures if known and known.depth == split.depth else ()
    cuts = CuttingPlanes(problem, best, group, controls, futures)
    run = Run(problem, controls, group, best, checkpoint, len(split))
    if saved:
        run.resume(saved)

    def snapshot() -> Snapshot:
        # PH's weights are passed on, so that either method can go on from the other.
        none = np.empty((len(split), 0))
        return replace(
            saved or Snapshot(split.depth, split.depth, 0, run.bound, none, none, [], ()),
            search_depth=split.depth,
            iteration=run.iteration,
            bound=run.bound,
            futures=cuts.futures,
            moves=best.gathered() or (),
        )

    finished = False
    while not finished:
        cuts.round()
        if cuts.within(1):
            cuts.polish()
        run.prove(cuts.bound, cuts.bound_from)
        finished = run.end_iteration(snapshot)
    return replace(run.solution(controls.all_moves), cuts=SubtreeCuts(split.depth, cuts.futures))
