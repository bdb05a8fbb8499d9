"""What a policy earns on its own branches: exactly on a small tree, or on sampled paths."""

from contextlib import suppress
from dataclasses import dataclass, fields

import numpy as np

from sppy_cash.clock import Clock, OutOfTime
from sppy_cash.demand.kind import Draw
from sppy_cash.model.replay import Entry, Moves, final_cash
from sppy_cash.model.risk import half_width
from sppy_cash.policies.policy import BatchPolicy, Memory
from sppy_cash.policies.rollout import all_nodes, in_time, rollout, sampled_paths
from sppy_cash.ranks import Ranks
from sppy_cash.solvers.sddp.policy import CutPolicy
from sppy_cash.trees.tree import groups

_WEAK_STATES_PER_PERIOD = 4
_FEWEST_PATHS = 4


@dataclass(frozen=True, eq=False)
class Evaluation:
    value: float  # -inf if any path was insolvent
    half_width: float
    paths: int  # 0 if exact
    moves: tuple[Moves, ...]  # of every node if exact, and of the first period otherwise
    weak_states: list[np.ndarray]  # by period: where the cuts were most wrong
    mean: float  # of final cash
    held_back: float  # what the LPs promised beyond the true rules, by holding stock back


@dataclass(frozen=True, eq=False)
class _Histories:
    """The states that some paths, or the nodes of a level, have reached."""

    states: np.ndarray
    weight: np.ndarray
    expected: np.ndarray  # by the cuts
    earned: np.ndarray  # the same, less the luck so far
    parent: np.ndarray


class _NoCuts(Exception):
    """Training has not yet reached some period."""


class _Recorder(BatchPolicy):
    """Follows a policy of cuts, and notes at each step what all the branches would have brought."""

    def __init__(self, policy: CutPolicy, sampled: bool) -> None:
        self.shop, self._policy, self._sampled = policy.shop, policy, sampled
        opening, zero = policy.problem.opening[None], np.zeros(1)
        self.now = _Histories(opening, zero + 1, zero, zero, np.zeros(1, np.intp))
        self.solvent, self.held_back = True, 0.0
        self.trail: list[tuple[_Histories, np.ndarray]] = []  # with their errors

    def decide(self, period: int, states: np.ndarray, memory: Memory) -> Moves:
        now, moves = self.now, self.shop.decisions.write(len(states))
        error, self._earned = np.empty((2, len(states)))
        # Each state's branches stand together in `_branches`, from its place in `_first`.
        self._first = np.empty(len(states), np.intp)
        parts: list[tuple[np.ndarray, ...]] = []
        for regime, rows in groups(memory):
            fork = self._policy.stages.lattice[period][regime]
            prospect = self._policy.prospect(period, states[rows], regime)
            if not np.isfinite(prospect.to_go).all():
                raise _NoCuts
            to_go = prospect.to_go @ fork.probability
            surprise = to_go - now.expected[rows]
            self.solvent &= not prospect.entry.shortfall.any()
            self.solvent &= not self._sampled or bool(prospect.safe.all())
            self.held_back += now.weight[rows] @ np.maximum(prospect.lp_value - to_go, 0)
            error[rows] = np.where(prospect.safe, -surprise * now.weight[rows], np.inf)
            moves[rows], self._earned[rows] = prospect.moves, now.earned[rows] + surprise
            before = sum(len(part[0]) for part in parts)
            self._first[rows] = before + np.arange(len(rows)) * len(fork.probability)
            traits = (np.tile(each, len(rows)) for each in (fork.probability, fork.leads_to))
            entry = (getattr(prospect.entry, field.name) for field in fields(Entry))
            parts.append((prospect.to_go.ravel(), *traits, *entry))
        self._branches = list(map(np.concatenate, zip(*parts, strict=True)))
        self.trail.append((now, error))
        return moves

    def settle(
        self, period: int, states: np.ndarray, memory: Memory, moves: Moves, seen: Draw
    ) -> tuple[Entry, Memory]:
        parent = seen.parents(len(self._first))
        chosen = self._first[parent] + seen.branch
        expected, chance, regimes, *parts = (column[chosen] for column in self._branches)
        entry, alike = Entry(*parts), np.full(len(parent), 1 / len(parent))
        weight = alike if self._sampled else self.now.weight[parent] * chance
        self.now = _Histories(entry.state, weight, expected, self._earned[parent], parent)
        return entry, regimes


def evaluate(
    policy: CutPolicy,
    paths: int,
    rng: np.random.Generator,
    clock: Clock,
    group: Ranks | None = None,
) -> Evaluation:
    """Replay the policy on `paths` sampled paths, shared among `group`, or with 0 on every node.

    A path's final cash is corrected by its luck, a control variate: in each period, the value-to-go
    of the branch drawn less its mean over all branches. Luck has mean zero whatever the cuts are,
    so the estimate stays unbiased, and it has most of the variance.
    Fewer paths are run if time is short. Raises `OutOfTime` if even those overrun it.
    """
    group, tree, recorder = group or Ranks(), policy.problem.tree, _Recorder(policy, paths > 0)
    draws, mine = all_nodes(tree), None
    if paths:
        draws = sampled_paths(tree, rng, -(-paths // group.size))
        draws = in_time(draws, len(tree.widths), clock, _FEWEST_PATHS)
    policy.use_clock(clock.overtime())
    moves: list[Moves] = []
    with suppress(OutOfTime):
        try:
            moves = [entry.moves for _, entry in rollout(recorder, draws, policy.problem.opening)]
        except _NoCuts:
            recorder.solvent = False
        end = recorder.now
        cash = final_cash(policy.shop, end.states)
        mine = (recorder.solvent, recorder.held_back, end.earned, end.expected, cash)
    policy.use_clock(Clock())
    shares = [share for share in group.share(mine) if share]
    if len(shares) < group.size:
        raise OutOfTime
    solvent, held_back, *outcomes = zip(*shares, strict=True)
    earned, expected, cash = map(np.concatenate, outcomes)
    if not all(solvent):
        value, mean, error = -np.inf, np.nan, 0.0
    elif paths:
        value, mean, error = earned.mean(), _less_luck(cash, expected - earned), half_width(earned)
        moves = [moves[0][:1].repeat(tree.widths[0], axis=0)]
    else:
        value, mean, error = end.weight @ expected, end.weight @ cash, 0.0
    return Evaluation(
        value=float(value),
        half_width=error,
        paths=len(earned) if paths else 0,
        moves=tuple(moves),
        weak_states=_weakest(recorder.trail),
        mean=float(mean),
        held_back=float(np.mean(held_back)),
    )


def _less_luck(cash: np.ndarray, luck: np.ndarray) -> float:
    """Return the mean cash, with luck as a control variate."""
    slope = np.cov(cash, luck, ddof=0)[0, 1] / luck.var() if luck.var() else 0.0
    return float(cash.mean() - slope * luck.mean())


def _weakest(trail: list[tuple[_Histories, np.ndarray]]) -> list[np.ndarray]:
    """Return the states with the largest errors, and some ancestors to carry their cuts back."""
    weak, inherited = [], np.empty(0, np.intp)
    for histories, error in reversed(trail):
        worst = np.argsort(-error, kind="stable")[:_WEAK_STATES_PER_PERIOD]
        rows = np.array(list(dict.fromkeys([*worst[np.isinf(error[worst])], *inherited, *worst])))
        weak.append(np.unique(histories.states[rows], axis=0))
        inherited = histories.parent[rows[:_WEAK_STATES_PER_PERIOD]]
    return weak[::-1]
