"""SDDP from start to finish: train, evaluate, and stop on the gap."""

import math
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy

import numpy as np

from sppy_cash import ranks
from sppy_cash.model.problem import Problem
from sppy_cash.solvers.controls import Clock, Controls, OutOfTime
from sppy_cash.solvers.sddp.evaluation import Evaluation, evaluate
from sppy_cash.solvers.sddp.rule import Rule
from sppy_cash.solvers.sddp.training import Trainer
from sppy_cash.solvers.solution import (
    HELD_BACK,
    Solution,
    closed,
    on_first_rank,
    relative_gap,
)

# An exact replay costs an LP for each node that orders.
_MOST_EXACT_NODES = 1100
_FEWEST_PATHS, _MOST_PATHS = 200, 6400
_HURRIED_PATHS = 30
_PATIENCE = 8


@on_first_rank
def solve_sddp(problem: Problem, controls: Controls) -> Solution:
    shop, clock = problem.shop, controls.clock
    rng = np.random.default_rng(shop.case.tree.seed)
    trainer = Trainer(problem, rng, clock)
    paths = 0 if sum(problem.tree.widths[:-1]) <= _MOST_EXACT_NODES else _FEWEST_PATHS
    best: tuple[Evaluation, Rule] | None = None
    gaps: list[float] = []
    stopped = ""

    def record() -> None:
        value, cautious = (best[0].value, best[0].cautious_value) if best else (-math.inf,) * 2
        gap = relative_gap(shop, cautious, trainer.bound)
        controls.record(trainer.iterations, trainer.bound, value, gap)

    def keep(evaluation: Evaluation) -> None:
        nonlocal best
        # Of simulated values the latest counts: picking the highest would bias it.
        beaten = best and not paths and evaluation.value <= best[0].value
        if math.isfinite(evaluation.value) and not beaten:
            best = evaluation, deepcopy(trainer.rule)

    def solution(stopped: str) -> Solution:
        if best is None:
            return Solution(trainer.bound, stopped=stopped, bound_from="cuts")
        evaluation, rule = best
        return Solution(
            bound=trainer.bound,
            value=evaluation.value,
            opening_moves=evaluation.moves[:2],
            moves=None if paths else evaluation.moves,
            stopped=stopped,
            half_width=evaluation.half_width,
            paths=evaluation.paths,
            mean=evaluation.mean if shop.risk_weight else None,
            rule=rule,
            bound_from="cuts",
            plan_from="cuts",
        )

    with suppress(OutOfTime):
        while not stopped:
            _train_until_steady(trainer, controls.gap, record)
            evaluation = evaluate(trainer.rule, paths, rng, clock)
            keep(evaluation)
            record()
            cautious = best[0].cautious_value if best else -math.inf
            if closed(shop, cautious, trainer.bound, controls.gap):
                break
            if best:
                controls.draft(ranks.current(), lambda _: solution(""))
            news = trainer.learn(evaluation.weak_states, margins=True)
            if paths and closed(shop, evaluation.value, trainer.bound, controls.gap * 0.8):
                paths = min(2 * paths, _MOST_PATHS)
            gaps.append(relative_gap(shop, cautious, trainer.bound))
            if len(gaps) > _PATIENCE and min(gaps[-_PATIENCE:]) >= 0.95 * min(gaps[:-_PATIENCE]):
                stopped = "the gap has stopped narrowing" if news else HELD_BACK

    if best is None and trainer.iterations:
        # A plan is worth running over the time limit for.
        keep(evaluate(trainer.rule, paths and _HURRIED_PATHS, rng, Clock()))
    return solution(clock.expired or stopped)


def _train_until_steady(trainer: Trainer, gap: float, record: Callable[[], None]) -> None:
    """Evaluations are dear, so train until the bound rests, or for half as long again as so far."""
    start, bounds = trainer.iterations, [trainer.bound]
    window = max(10, start // 4)
    while len(bounds) <= max(60, start // 2):
        trainer.iterate()
        record()
        bounds.append(trainer.bound)
        if len(bounds) > window and bounds[-1 - window] - bounds[-1] <= gap / 10 * abs(bounds[-1]):
            return
