"""What a rule earns on its own branches: exactly on a small tree, or on sampled paths."""

from dataclasses import dataclass, field

import numpy as np

from sppy_cash.model.replay import Moves, final_cash
from sppy_cash.ranks import Ranks
from sppy_cash.solvers.controls import Clock, OutOfTime
from sppy_cash.solvers.sddp.policy import Rule
from sppy_cash.trees.tree import groups

_WEAK_STATES_PER_PERIOD = 4


@dataclass(frozen=True, eq=False)
class Evaluation:
    value: float  # -inf if any path was insolvent
    half_width: float
    paths: int  # 0 if exact
    moves: tuple[Moves, ...]  # of the whole tree if exact, and of its first period otherwise
    weak_states: list[np.ndarray]  # by period: where the cuts were most wrong
    mean: float  # of final cash
    held_back: float  # what the LPs promised beyond the true rules, by holding stock back

    @property
    def cautious_value(self) -> float:
        return self.value - self.half_width


@dataclass(frozen=True, eq=False)
class _Histories:
    """Where some paths, or the nodes of a level, have got to."""

    states: np.ndarray
    regimes: np.ndarray
    weight: np.ndarray
    expected: np.ndarray  # by the cuts
    earned: np.ndarray  # the same, less the luck so far
    parent: np.ndarray


@dataclass(eq=False)
class _Walk:
    end: _Histories
    solvent: bool = True
    held_back: float = 0.0
    moves: list[Moves] = field(default_factory=list)
    trail: list[tuple[_Histories, np.ndarray]] = field(default_factory=list)  # with their errors


def evaluate(
    rule: Rule, paths: int, rng: np.random.Generator, clock: Clock, group: Ranks | None = None
) -> Evaluation:
    """Replay the rule on `paths` sampled paths, shared among `group`, or with 0 on the whole tree.

    A path's final cash is corrected by its luck: in each period, the outlook of the branch drawn
    less the mean outlook of all branches. Luck has mean zero whatever the cuts are, so the
    estimate stays unbiased, and it has most of the variance.
    """
    group = group or Ranks()
    rule.use_clock(clock)
    try:
        walk = _walk(rule, -(-paths // group.size), rng)
        end = walk.end
        mine = (
            walk.solvent,
            walk.held_back,
            end.earned,
            end.expected,
            final_cash(rule.shop, end.states),
        )
    except OutOfTime:
        mine = None
    finally:
        rule.use_clock(None)
    shares = [share for share in group.share(mine) if share]
    if len(shares) < group.size:
        raise OutOfTime
    solvent, held_back, *outcomes = zip(*shares, strict=True)
    earned, expected, cash = map(np.concatenate, outcomes)
    if paths:
        paths, value, mean = len(earned), earned.mean(), _less_luck(cash, expected - earned)
        half_width = _student(paths) * earned.std(ddof=1) / np.sqrt(paths)
    else:
        value, mean, half_width = end.weight @ expected, end.weight @ cash, 0.0
    return Evaluation(
        value=float(value) if all(solvent) else -np.inf,
        half_width=float(half_width),
        paths=paths,
        moves=tuple(walk.moves),
        weak_states=_weakest(walk.trail),
        mean=float(mean),
        held_back=float(np.mean(held_back)),
    )


def _walk(rule: Rule, paths: int, rng: np.random.Generator) -> _Walk:
    count = paths or 1
    nothing, first = np.zeros(count), np.zeros(count, np.intp)
    states = np.tile(rule.problem.opening, (count, 1))
    walk = _Walk(_Histories(states, first, nothing + 1 / count, nothing, nothing, first))
    for period, forks in enumerate(rule.stages.lattice):
        now, error, parts = walk.end, np.empty(len(walk.end.states)), []
        for regime, rows in groups(now.regimes):
            fork, prospect = forks[regime], rule.decide(period, now.states[rows], regime)
            if not np.isfinite(prospect.outlook).all():
                walk.solvent = False
                return walk
            branches, outlook = len(fork.probability), prospect.outlook @ fork.probability
            surprise = outlook - now.expected[rows]
            walk.solvent &= not prospect.entry.shortfall.any()
            walk.solvent &= not paths or bool(prospect.safe.all())
            walk.held_back += now.weight[rows] @ np.maximum(prospect.promised - outlook, 0)
            error[rows] = np.where(prospect.safe, -surprise * now.weight[rows], np.inf)

            chosen = np.arange(len(rows) * branches)
            if paths:
                drawn = rng.choice(branches, len(rows), p=fork.probability)
                chosen = np.arange(len(rows)) * branches + drawn
            own, branch = np.divmod(chosen, branches)
            parts.append(
                (
                    prospect.entry.state[chosen],
                    fork.leads_to[branch],
                    now.weight[rows[own]] * (1 if paths else fork.probability[branch]),
                    prospect.outlook.ravel()[chosen],
                    (now.earned[rows] + surprise)[own],
                    rows[own],
                    prospect.entry.moves[chosen],
                )
            )
        *columns, moves = map(np.concatenate, zip(*parts, strict=True))
        in_tree_order = np.argsort(columns[-1], kind="stable")
        walk.end = _Histories(*(column[in_tree_order] for column in columns))
        walk.trail.append((now, error))
        if not (paths and period):
            walk.moves.append(prospect.entry.moves[:branches] if paths else moves[in_tree_order])
    return walk


def _less_luck(cash: np.ndarray, luck: np.ndarray) -> float:
    """The mean, with luck as a control variate."""
    slope = np.cov(cash, luck, ddof=0)[0, 1] / luck.var() if luck.var() else 0.0
    return float(cash.mean() - slope * luck.mean())


def _student(paths: int) -> float:
    """Student's 97.5% quantile by its series, within 0.001 from 30 paths on."""
    return 1.959964 + 2.372272 / (paths - 1) + 2.8225 / (paths - 1) ** 2


def _weakest(trail: list[tuple[_Histories, np.ndarray]]) -> list[np.ndarray]:
    """The states with the largest errors, and the ancestors of some, to carry the news back."""
    weak, inherited = [], np.empty(0, np.intp)
    for histories, error in reversed(trail):
        worst = np.argsort(-error, kind="stable")[:_WEAK_STATES_PER_PERIOD]
        rows = np.array(list(dict.fromkeys([*worst[np.isinf(error[worst])], *inherited, *worst])))
        weak.append(np.unique(histories.states[rows], axis=0))
        inherited = histories.parent[rows[:_WEAK_STATES_PER_PERIOD]]
    return weak[::-1]
