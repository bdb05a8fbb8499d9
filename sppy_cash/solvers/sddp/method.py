"""SDDP from start to finish: train, evaluate, and stop on the gap."""

import math
from contextlib import suppress
from copy import deepcopy

import numpy as np

from sppy_cash import ranks
from sppy_cash.model.declaration import CASH
from sppy_cash.model.problem import Problem
from sppy_cash.solvers.controls import OUT_OF_TIME, Clock, Controls, OutOfTime
from sppy_cash.solvers.sddp.evaluation import Evaluation, evaluate
from sppy_cash.solvers.sddp.policy import Rule
from sppy_cash.solvers.sddp.training import Trainer
from sppy_cash.solvers.solution import HELD_BACK, Solution, closed, on_first_rank, relative_gap
from sppy_cash.solvers.solvency import Guard
from sppy_cash.trees.tree import ordering_nodes

# An exact replay costs an LP for each node that orders. Up to the second size it is still worth
# making where the guard would stand in a good plan's way.
_MOST_EXACT_NODES, _MOST_WALKED_NODES = 1100, 20_000
_FEWEST_PATHS, _MOST_PATHS = 200, 6400
_HURRIED_PATHS, _SCOUTING_PATHS = 30, 48
_PATIENCE = 8
_MOST_PROBES, _FRUITLESS_PROBES = 200, 8
_REFUSALS_PROBED = 4
# The share of a time limit that the last evaluation may take, if that is enough for a few paths.
_EVALUATION_SHARE = 0.25

TOO_STEEP = (
    "the gap has stopped narrowing; the shop comes so near to running out of cash that a rounding "
    "error in its cash would change the value"
)
RELAXED = "SDDP's cuts relax packs, minimum orders and order costs in later periods"
GUARDED = "the plan keeps to what could be proven solvent on every path, and the bound need not"


def solve_sddp(problem: Problem, controls: Controls) -> Solution:
    if ordering_nodes(problem.tree) <= _MOST_EXACT_NODES:
        return on_first_rank(_solve)(problem, controls)
    return _solve(problem, controls)


def search_for_insolvency(trainer: Trainer, group: ranks.Ranks) -> None:
    """Probe the worst paths until they teach nothing more. Raises `NoSolventPlan`."""
    fruitless = 0
    for _ in range(_MOST_PROBES):
        fruitless = 0 if trainer.together(group, trainer.probe) else fruitless + 1
        if fruitless == _FRUITLESS_PROBES:
            return


def _solve(problem: Problem, controls: Controls) -> Solution:
    return _Run(problem, controls, ranks.current()).solve()


class _Run:
    """Every rank takes each turn here alike: what depends on a clock is agreed first."""

    def __init__(self, problem: Problem, controls: Controls, group: ranks.Ranks) -> None:
        self._problem, self._controls, self._group = problem, controls, group
        self._shop, self._clock = problem.shop, controls.clock
        self._rng = np.random.default_rng([self._shop.case.tree.seed, group.rank])
        self._trainer = Trainer(problem, self._rng, self._clock)
        self._paths = 0 if ordering_nodes(problem.tree) <= _MOST_EXACT_NODES else _FEWEST_PATHS
        self._walkable = ordering_nodes(problem.tree) <= _MOST_WALKED_NODES and not self._shop.lots
        self._unproven = ""
        self._best: tuple[Evaluation, Rule] | None = None
        self._gaps: list[float] = []
        self._seconds_a_path = 0.0
        self._seconds_allowed = self._clock.left

    def solve(self) -> Solution:
        stopped = ""
        with suppress(OutOfTime):
            self._choose_proof()
            while not stopped:
                in_time = self._train_until_steady()
                if self._closed():
                    break
                evaluation, rule = self._evaluate(
                    self._paths_wanted() if in_time else self._paths_in_time()
                )
                if in_time and self._within_gap() and not self._closed():
                    evaluation, rule = self._evaluate(self._paths)
                if self._closed():
                    break
                stopped = self._learn_from(evaluation, rule) if in_time else OUT_OF_TIME
        expired = max(self._group.share(self._clock.expired))
        if self._best is None and self._trainer.iterations and expired == "interrupted":
            self._evaluate(self._paths and _HURRIED_PATHS, Clock())
        return self._solution(expired or stopped or OUT_OF_TIME)

    def _choose_proof(self) -> None:
        """A sample cannot show that a policy is solvent. The guard or a walk of the tree can."""
        if not self._paths:
            return
        if self._shop.lots:
            self._unproven = f"{RELAXED}, and the plan is known to be solvent on sampled paths only"
            return
        surpluses: list[float] = []
        guard = Guard(self._problem, self._clock)
        self._trainer.together(self._group, lambda: surpluses.append(guard.opening_surplus()))
        surplus = min(self._group.share(surpluses[0]))
        if surplus >= -self._shop.tolerance / 2:
            return
        search_for_insolvency(self._trainer, self._group)
        if self._walkable:
            self._paths = 0
            return
        needed = math.ceil(100 * (self._problem.opening[CASH] - surplus)) / 100
        self._unproven = (
            "the plan was solvent on all sampled paths and on the worst that were found, but that "
            f"could not be proven for every path. With initial cash of {needed:,.2f} it can"
        )

    def _train_until_steady(self) -> bool:
        """Evaluations are dear, so train until the bound rests, or for half as long again as so
        far. False if time ran short first."""
        trainer, group = self._trainer, self._group
        start, bounds = trainer.iterations, [trainer.bound]
        window = max(10, start // 4) // group.size + 1
        while trainer.iterations - start < max(60, start // 2):
            began = self._clock.seconds
            trainer.together(group, lambda: trainer.iterate(trainer.iterations + group.rank))
            trainer.iterations += group.size
            self._record()
            if self._time_is_short(self._clock.seconds - began):
                return False
            bounds.append(trainer.bound)
            if self._closed():
                break
            resting = self._controls.gap / 10 * self._shop.scale(bounds[-1])
            if len(bounds) > window and bounds[-1 - window] - bounds[-1] <= resting:
                break
        return True

    def _time_is_short(self, iteration: float) -> bool:
        """Whether only the time for a last evaluation is left."""
        if not math.isfinite(self._seconds_allowed):
            return False
        if self._best is None:
            # A decision's LP starts further from its last basis than one of training does.
            self._seconds_a_path = 0.7 * iteration / self._group.size
        paths = self._paths or ordering_nodes(self._problem.tree) / self._shop.periods
        kept = min(paths * self._seconds_a_path, _EVALUATION_SHARE * self._seconds_allowed)
        kept = max(kept, min(paths, _HURRIED_PATHS) * self._seconds_a_path)
        return any(self._group.share(self._clock.left < kept + iteration))

    def _paths_wanted(self) -> int:
        """While the gap is far off, a few paths show where the policy is weak."""
        fork = self._problem.tree.fork(0, 0)
        far = self._gaps[-1] > 1.5 * self._controls.gap if self._gaps else fork.demand.size > 20
        return min(self._paths, _SCOUTING_PATHS) if far else self._paths

    def _paths_in_time(self) -> int:
        affordable = min(self._group.share(self._clock.left / (self._seconds_a_path + 1e-9)))
        return min(self._paths, max(int(affordable), _HURRIED_PATHS))

    def _evaluate(self, paths: int, clock: Clock | None = None) -> tuple[Evaluation, Rule]:
        """Of a copy of the first rank's cuts, so that all ranks follow one policy."""
        began, group = self._clock.seconds, self._group
        futures = group.once(lambda: deepcopy(self._trainer.futures))
        guarded = bool(self._shop.lots) or (bool(paths) and not self._unproven)
        rule = Rule(self._problem, futures, guarded=guarded)
        clock = clock or self._clock.with_grace()
        if paths:
            evaluation = evaluate(rule, paths, self._rng, clock, group)
            self._seconds_a_path = (self._clock.seconds - began) / evaluation.paths
        else:
            evaluation = self._walk_once(rule, clock)
        # Of simulated values the latest counts: picking the highest would bias it.
        beaten = self._best and not self._best[0].paths and evaluation.value <= self._best[0].value
        if math.isfinite(evaluation.value) and not beaten:
            self._best = evaluation, rule
        self._record()
        return evaluation, rule

    def _walk_once(self, rule: Rule, clock: Clock) -> Evaluation:
        def walk() -> Evaluation | None:
            with suppress(OutOfTime):
                return evaluate(rule, 0, self._rng, clock)
            return None

        evaluation = self._group.once(walk)
        if evaluation is None:
            raise OutOfTime
        return evaluation

    def _learn_from(self, evaluation: Evaluation, rule: Rule) -> str:
        """Make cuts where the evaluation found the policy weak. Says why to stop, if it is time."""
        trainer, gap = self._trainer, self._controls.gap
        if self._best:
            self._controls.draft(self._group, lambda _: self._solution(""))

        def learn() -> None:
            for index in self._rng.permutation(len(rule.refused))[:_REFUSALS_PROBED]:
                trainer.probe(*rule.refused[index])
            trainer.learn(evaluation.weak_states, feasibility=True)

        trainer.together(self._group, learn)
        only_noise = bool(self._paths) and closed(
            self._shop, evaluation.value, trainer.bound, gap * 0.8
        )
        if only_noise and evaluation.paths >= self._paths:
            self._paths = min(2 * self._paths, _MOST_PATHS)
        hindered = any(self._group.share(bool(rule.refused)))
        gaps = self._gaps
        gaps.append(self._gap())
        if self._shop.lots and self._best and len(gaps) > 1 and gaps[-1] >= 0.8 * gaps[-2]:
            return RELAXED
        if self._paths and self._walkable and len(gaps) > 2 and (hindered or not self._best):
            self._paths, self._gaps = 0, []
        elif len(gaps) > _PATIENCE and min(gaps[-_PATIENCE:]) >= 0.95 * min(gaps[:-_PATIENCE]):
            return self._why_stuck(evaluation, only_noise, rule.guarded and hindered)
        return ""

    def _why_stuck(self, evaluation: Evaluation, only_noise: bool, hindered: bool) -> str:
        if self._shop.lots:
            return RELAXED
        if only_noise:
            return f"the sampling error of {evaluation.paths:,} paths is larger than the gap"
        if evaluation.held_back >= 0.5 * (self._trainer.bound - evaluation.value):
            return HELD_BACK
        if any(self._group.share(self._trainer.too_steep)):
            return TOO_STEEP
        return "the gap has stopped narrowing" + f"; {GUARDED}" * hindered

    def _gap(self) -> float:
        cautious = self._best[0].cautious_value if self._best else -math.inf
        return relative_gap(self._shop, cautious, self._trainer.bound)

    def _within_gap(self) -> bool:
        """Leaving the sampling error aside."""
        value = self._best[0].value if self._best else -math.inf
        return closed(self._shop, value, self._trainer.bound, self._controls.gap)

    def _closed(self) -> bool:
        scouted = self._best is not None and 0 < self._best[0].paths < _FEWEST_PATHS
        return self._gap() <= max(self._controls.gap, 1e-8) and not scouted

    def _record(self) -> None:
        value = self._best[0].value if self._best else -math.inf
        self._controls.record(self._trainer.iterations, self._trainer.bound, value, self._gap())

    def _solution(self, stopped: str) -> Solution:
        if self._best is None:
            return Solution(self._trainer.bound, stopped=stopped, bound_from="cuts")
        evaluation, rule = self._best
        return Solution(
            bound=self._trainer.bound,
            value=evaluation.value,
            opening_moves=self._group.once(lambda: evaluation.moves[:2]),
            moves=None if evaluation.paths else evaluation.moves,
            stopped=stopped,
            unproven=self._unproven,
            half_width=evaluation.half_width,
            paths=evaluation.paths,
            mean=evaluation.mean if self._shop.risk_weight else None,
            rule=rule,
            bound_from="cuts",
            plan_from="cuts",
        )
