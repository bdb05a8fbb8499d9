"""Multi-cut Benders: solve the subtrees at a proposal, and renew it from their cuts."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from sppy_cash.clock import OutOfTime
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Ledger, Moves
from sppy_cash.model.shop import Shop
from sppy_cash.solvers import extensive
from sppy_cash.solvers.benders.master import Master, Proposal
from sppy_cash.solvers.checkpoint import Snapshot
from sppy_cash.solvers.cuts import SubtreeCuts, ValueFunction
from sppy_cash.solvers.decomposition.incumbent import Incumbent
from sppy_cash.solvers.decomposition.split import Split, checked_depth, natural_depth
from sppy_cash.solvers.options import MethodOptions
from sppy_cash.solvers.refusals import hindsight_refusal, integer_refusal
from sppy_cash.solvers.run import Run
from sppy_cash.solvers.solution import NoSolventPlan, Solution, closed

_SAMPLED = 8  # of each kind of subtree
_MOST_SAMPLED_ROUNDS = 10
_SHORT_STEP = 0.5
# A full step is followed by a short one unless it gains this share of what the cuts foretold.
_FAIR_GAIN = 0.3
_POLISHING_ROUNDS = 4
_MOST_POLISHED_CELLS = 12_000  # nodes times products


def refuses(shop: Shop, options: MethodOptions) -> str | None:
    return hindsight_refusal(shop) or integer_refusal(shop, "Benders decomposition")


def solve(problem: Problem, run: Run, known: SubtreeCuts | None = None) -> Solution:
    """Solve by multi-cut Benders, starting from the `known` cuts and adding to them."""
    tree = problem.tree
    if len(tree.widths) == 1:  # The master would be the entire problem.
        return extensive.solve(problem, run)
    if saved := run.resume():
        known = SubtreeCuts(saved.search_depth, saved.futures)
    depth = known.depth if known else run.options.depth or natural_depth(tree)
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
    cuts.close_gap()
    return replace(run.finish(), bundles=len(split), cuts=SubtreeCuts(split.depth, cuts.futures))


class CuttingPlanes:
    """The Benders loop. Call it on all ranks. It raises `NoSolventPlan` once the cuts prove it."""

    def __init__(self, best: Incumbent, run: Run, futures: Sequence[ValueFunction] = ()) -> None:
        self._best, self._run, self._split = best, run, best.split
        kinds = int(self._split.kinds.max()) + 1
        # With few cuts, the mean-value tree makes a better first proposal than the master.
        self._has_cuts = run.group.once(lambda: any(len(future.value) for future in futures))
        self.futures = list(futures) or [
            ValueFunction.unknown(len(run.problem.opening)) for _ in range(kinds)
        ]
        self.bound, self.bound_from = math.inf, ""
        self._sampling = len(self._split) >= 3 * _SAMPLED * kinds
        self._rng = np.random.default_rng(0)
        self._step = 1.0 if self._sampling else _SHORT_STEP
        self._probed = True  # The first round looks for a plan.

    def close_gap(self) -> None:
        """Run rounds until the solve is over."""
        finished = False
        while not finished:
            self._round()
            if self._within(1):
                self._polish()
            self._run.prove(self.bound, self.bound_from)
            finished = self._best.end_iteration()

    def _round(self) -> None:
        """Make a proposal, try it, and renew the bound."""
        proposal = None if self._has_cuts else self._ask(Master.mean_value, "mean demand")
        self._has_cuts = True
        if self._sampling:
            start = proposal or self._ask(Master.relax)
            top = self._best.replay_top(start.top) if start.top else None
            self._cut_on_samples(top.entries[-1].state if top else start.probe)
            proposal = None
        self._try(proposal or self._ask(partial(Master.propose, hurried=not self._probed)))
        self._ask(Master.relax)

    def _within(self, share: float) -> bool:
        """Say whether the cuts prove the best plan to within this share of the target gap."""
        return closed(self._run.shop, self._run.value, self.bound, share * self._run.target_gap)

    def _polish(self) -> None:
        """Run a few more rounds on a small tree. Near the optimum the value is flat, and a first
        order within the gap can be a tenth off."""
        for _ in range(_POLISHING_ROUNDS):
            if self._run.problem.cells > _MOST_POLISHED_CELLS or self._within(0.01):
                return
            self._step = 1.0
            self._round()

    def _try(self, proposal: Proposal) -> None:
        best = self._best
        if proposal.probe is not None and not (proposal.top and self._probed):
            best.probe(proposal.probe)
            self._probed = True
            return
        if not proposal.top:
            return
        self._probed = False
        before, top = self._run.value, self._towards(proposal.top)
        lp_value = best.complete(top, self.bound, "cuts")
        if math.isfinite(before):
            fair = lp_value - before >= _FAIR_GAIN * (self.bound - before)
            self._step = 1.0 if fair or self._step < 1 else _SHORT_STEP

    def _towards(self, proposed: tuple[Moves, ...]) -> Ledger:
        """Return a top part of the way from the best plan, since few cuts send the master far."""
        best, step = self._best, self._step
        if best.top and step < 1:
            pairs = zip(best.top, proposed, strict=True)
            between = best.replay_top([old + step * (new - old) for old, new in pairs])
            if between.shortfall == 0:
                return between
        return best.replay_top(proposed)

    def _cut_on_samples(self, states: np.ndarray | None) -> None:
        """Add cuts from samples of the subtrees. Where they are alike, a few stand for all."""
        before = math.inf
        for _ in range(_MOST_SAMPLED_ROUNDS):
            if states is None:  # Time ran out.
                return
            self._best.subtrees.visit(states, self._sample(states))
            relaxed = self._ask(Master.relax)
            if before - relaxed.bound <= 2 * self._run.slack(relaxed.bound):
                return
            before, states = relaxed.bound, relaxed.probe

    def _sample(self, states: np.ndarray) -> list[int]:
        """Draw subtrees of each kind: the poorest, which may be insolvent, and others by chance."""
        nodes, wealth = [], self._run.shop.position(states).cash
        for kind in range(len(self.futures)):
            members = np.flatnonzero(self._split.kinds == kind)
            lots = self._rng.exponential(size=len(members)) / self._split.chance[members]
            lots[wealth[members].argmin()] = 0
            nodes += members[np.argsort(lots)[:_SAMPLED]].tolist()
        return nodes

    def _ask(self, question: Callable[[Master], Proposal], source: str = "cuts") -> Proposal:
        subtrees = self._best.subtrees
        shares, subtrees.new_cuts = self._run.group.collect(subtrees.new_cuts), []

        def answer() -> Proposal:
            self._master.learn(cuts for share in shares for cuts in share)
            try:
                return question(self._master)
            except OutOfTime:
                return Proposal()

        proposal = self._run.group.once(answer)
        if proposal.bound == -math.inf:
            raise NoSolventPlan
        if proposal.bound < self.bound:
            self.bound, self.bound_from = proposal.bound, source
        return proposal

    @cached_property
    def _master(self) -> Master:
        return Master(self._split, self.futures, self._run)
