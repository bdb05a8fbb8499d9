"""SDDP from start to finish: train, evaluate, and stop on the gap."""

import math
from contextlib import suppress
from copy import deepcopy

import numpy as np

from sppy_cash.clock import INTERRUPTED, OUT_OF_TIME, Clock, OutOfTime
from sppy_cash.model.declaration import CASH
from sppy_cash.model.problem import Problem
from sppy_cash.model.shop import Shop
from sppy_cash.solvers.options import MethodOptions
from sppy_cash.solvers.refusals import hindsight_refusal, integer_rules, selling_refusal
from sppy_cash.solvers.run import Run
from sppy_cash.solvers.sddp.evaluation import Evaluation, evaluate
from sppy_cash.solvers.sddp.policy import CutPolicy
from sppy_cash.solvers.sddp.policy import restore_policy as restore_policy
from sppy_cash.solvers.sddp.training import Trainer
from sppy_cash.solvers.solution import HELD_BACK, Solution, closed
from sppy_cash.solvers.solvency import Guard, provable
from sppy_cash.trees.tree import ordering_nodes

# An exact replay costs an LP for each node that orders. Up to the second size it is still worth
# making where the guard would stand in a good plan's way.
_MOST_EXACT_NODES, _MOST_WALKED_NODES = 1100, 20_000
_FEWEST_PATHS, _MOST_PATHS = 200, 6400
_HURRIED_PATHS, _PILOT_PATHS = 30, 48
_PATIENCE = 8
_REFUSALS_PROBED = 4
# The share of a time limit that the last evaluation may take, if that is enough for a few paths.
_EVALUATION_SHARE = 0.25
# About how many LPs an order in whole numbers takes.
_LPS_AN_ORDER = 8
_SECONDS_AFTER_SIGNAL = 2.0

TOO_STEEP = (
    "the gap has stopped narrowing; the shop comes so near to running out of cash that a rounding "
    "error in its cash would change the value"
)
GUARDED = "the plan keeps to what could be proven solvent on every path, and the bound need not"


def refuses(shop: Shop, options: MethodOptions) -> str | None:
    if shop.case.demand.listed:
        key = next(iter(shop.case.demand.files), "drift")
        return (
            f"demand.{key}: SDDP needs periods that are independent, or linked by "
            "demand.transitions alone. Use --method ph or --method ef."
        )
    return hindsight_refusal(shop) or selling_refusal(shop, "SDDP")


def solve(problem: Problem, run: Run) -> Solution:
    if ordering_nodes(problem.tree) <= _MOST_EXACT_NODES:
        return run.on_ranks(1, lambda: _Search(problem, run).solve())
    return _Search(problem, run).solve()


class _Search:
    """SDDP's main loop. All ranks take each step alike: what depends on a clock is agreed first."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self._problem, self._run, self._group, self._shop = problem, run, run.group, problem.shop
        self._rng = np.random.default_rng([self._shop.case.tree.seed, run.group.rank])
        self._trainer = Trainer(problem, self._rng, run.clock)
        rules, nodes = integer_rules(self._shop), ordering_nodes(problem.tree)
        self._relaxed = rules and f"SDDP's cuts relax {rules} in later periods"
        self._paths = 0 if nodes <= _MOST_EXACT_NODES else _FEWEST_PATHS
        self._walkable = nodes <= _MOST_WALKED_NODES and not self._relaxed
        self._unproven = ""
        self._seconds_a_path = 0.0
        self._seconds_allowed = run.clock.left

    def solve(self) -> Solution:
        run = self._run
        with suppress(OutOfTime):
            self._choose_proof()
            while not (run.closed or run.best.stopped or run.expired()):
                if not self._train_until_steady():
                    self._evaluate(self._paths_in_time(), run.clock)
                    break
                if not run.closed:
                    self._evaluate_and_learn()
        if run.expired() == INTERRUPTED and run.value == -math.inf and run.iteration:
            with suppress(OutOfTime):
                self._evaluate(min(self._paths, _HURRIED_PATHS), Clock(_SECONDS_AFTER_SIGNAL))
        return run.finish(OUT_OF_TIME)

    def _choose_proof(self) -> None:
        """Choose a proof of solvency: the guard, or a walk of the tree. A sample is none."""
        if not self._paths:
            return
        if self._relaxed:
            self._unproven = f"{self._relaxed}, and the plan is solvent on sampled paths only"
            return
        surpluses, guard = [-math.inf], Guard(self._problem, self._run.clock)
        if provable(self._shop):
            self._trainer.together(self._group, lambda: surpluses.append(guard.opening_surplus()))
        surplus = min(self._group.share(surpluses[-1]))
        if surplus >= -self._shop.tolerance / 2:
            return
        self._trainer.search_for_insolvency(self._group)
        if self._walkable:
            self._paths = 0
            return
        cure = ", given its constraints"
        if provable(self._shop):
            needed = math.ceil(100 * (self._problem.opening[CASH] - surplus)) / 100
            cure = f". With initial cash of {needed:,.2f} it can"
        self._unproven = (
            "the plan was solvent on all sampled paths and on the worst that were found, but that "
            f"could not be proven for every path{cure}"
        )

    def _train_until_steady(self) -> bool:
        """Evaluations are dear, so train until the bound rests, or for half as long again as so
        far. Returns False if time ran short first."""
        run, trainer, group = self._run, self._trainer, self._group
        start, bounds = trainer.iterations, [trainer.bound]
        window = max(10, start // 4) // group.size + 1
        while trainer.iterations - start < max(60, start // 2):
            began = run.clock.seconds
            trainer.together(group, lambda: trainer.iterate(trainer.iterations + group.rank))
            run.iteration = trainer.iterations = trainer.iterations + group.size
            run.prove(trainer.bound, "cuts")
            if run.should_stop() or self._time_is_short(run.clock.seconds - began):
                return run.closed
            bounds.append(trainer.bound)
            resting = run.target_gap / 10 * self._shop.scale(bounds[-1])
            if len(bounds) > window and bounds[-1 - window] - bounds[-1] <= resting:
                break
        return True

    def _time_is_short(self, iteration: float) -> bool:
        """Say whether only the time for a last evaluation is left."""
        if not self._run.clock.limited:
            return False
        if self._run.value == -math.inf:
            # A decision's LP starts further from its last basis than one of training does.
            lps = _LPS_AN_ORDER if self._relaxed else 1
            self._seconds_a_path = 0.7 * lps * iteration / self._group.size
        paths = self._paths or ordering_nodes(self._problem.tree) / self._shop.periods
        share = _EVALUATION_SHARE * self._seconds_allowed
        kept = max(min(paths * self._seconds_a_path, share), _HURRIED_PATHS * self._seconds_a_path)
        return any(self._group.share(self._run.clock.left < min(kept, 2 * share) + iteration))

    def _paths_in_time(self) -> int:
        affordable = min(self._group.share(self._run.clock.left / (self._seconds_a_path + 1e-9)))
        return min(self._paths, max(int(affordable), _HURRIED_PATHS))

    def _evaluate_and_learn(self) -> None:
        run = self._run
        # While the gap is far off, a few paths show where the policy is weak.
        wide = self._problem.tree.fork(0, 0).demand.size > 20
        far = run.gaps[-1] > 1.5 * run.target_gap if run.gaps else wide
        found = self._evaluate(min(self._paths, _PILOT_PATHS) if far else self._paths, run.clock)
        if not run.closed and closed(self._shop, run.value, run.bound, run.target_gap):
            found = self._evaluate(self._paths, run.clock)
        if not run.closed:
            self._learn_from(*found)

    def _evaluate(self, paths: int, clock: Clock) -> tuple[Evaluation, CutPolicy]:
        """Offer a copy of the first rank's cuts, so that all ranks follow one policy."""
        began, group = clock.seconds, self._group
        futures = group.once(lambda: deepcopy(self._trainer.futures))
        guarded = bool(self._relaxed) or (bool(paths) and not self._unproven)
        policy = CutPolicy(self._problem, futures, guarded=guarded and not self._shop.limits)
        if paths:
            evaluation = evaluate(policy, paths, self._rng, clock, group)
            self._seconds_a_path = (clock.seconds - began) / evaluation.paths
        else:
            evaluation = self._run.once(lambda: evaluate(policy, 0, self._rng, clock))
        plan = Solution(
            value=evaluation.value,
            opening_moves=group.once(lambda: evaluation.moves[:2]),
            moves=None if paths else evaluation.moves,
            policy=policy,
            mean=evaluation.mean if self._shop.risk_weight else None,
            paths=evaluation.paths,
            half_width=evaluation.half_width,
            provisional=0 < evaluation.paths < _FEWEST_PATHS,
            solvent_on="sampled paths" if self._unproven else "tree",
            unproven=self._unproven,
            plan_from="cuts",
        )
        self._run.offer(plan)
        self._run.should_stop()
        return evaluation, policy

    def _learn_from(self, evaluation: Evaluation, policy: CutPolicy) -> None:
        """Make cuts where the evaluation found the policy weak, and stop a run that is stuck."""
        run, trainer = self._run, self._trainer

        def learn() -> None:
            for index in self._rng.permutation(len(policy.refused))[:_REFUSALS_PROBED]:
                trainer.probe(*policy.refused[index])
            trainer.backward_pass(evaluation.weak_states, feasibility=True)

        trainer.together(self._group, learn)
        run.prove(trainer.bound, "cuts")
        if run.should_stop():
            return
        near = closed(self._shop, evaluation.value, run.bound, run.target_gap * 0.8)
        only_noise, planless = bool(self._paths) and near, run.value == -math.inf
        if only_noise and evaluation.paths >= self._paths:
            self._paths = min(2 * self._paths, _MOST_PATHS)
        hindered = any(self._group.share(bool(policy.refused)))
        stalled = run.stalled(*((1, 0.2) if self._relaxed and not planless else (_PATIENCE, 0.05)))
        if self._paths and self._walkable and len(run.gaps) > 2 and (hindered or planless):
            self._paths, run.gaps = 0, []
        elif stalled:
            run.stop(self._why_stuck(evaluation, only_noise, policy.guarded and hindered))

    def _why_stuck(self, evaluation: Evaluation, only_noise: bool, hindered: bool) -> str:
        if self._relaxed:
            return self._relaxed
        if only_noise:
            return f"the sampling error of {evaluation.paths:,} paths is larger than the gap"
        if evaluation.held_back >= 0.5 * (self._run.bound - evaluation.value):
            return HELD_BACK
        if any(self._group.share(self._trainer.too_steep)):
            return TOO_STEEP
        return "the gap has stopped narrowing" + (f"; {GUARDED}" if hindered else "")
