"""What a rule earns on its own branches: exactly on a small tree, or on sampled paths."""

from dataclasses import dataclass

import numpy as np

from sppy_cash.model.replay import Moves, final_cash
from sppy_cash.solvers.controls import Clock, OutOfTime
from sppy_cash.solvers.sddp.rule import Rule

_WEAK_STATES_PER_PERIOD = 4


@dataclass(frozen=True, eq=False)
class Evaluation:
    value: float  # -inf if any path was insolvent
    half_width: float
    paths: int  # 0 if exact
    moves: tuple[Moves, ...]  # of the whole tree if exact, and of its first period otherwise
    weak_states: list[np.ndarray]  # by period: where the cuts were most wrong
    mean: float = -np.inf  # of final cash

    @property
    def cautious_value(self) -> float:
        return self.value - self.half_width


def evaluate(rule: Rule, paths: int, rng: np.random.Generator, clock: Clock) -> Evaluation:
    """Replay the rule on `paths` sampled paths, or with 0 on the whole tree.

    A path's final cash is corrected by its luck: in each period, the outlook of the branch drawn
    less the mean outlook of all branches. Luck has mean zero whatever the cuts are, so the
    estimate stays unbiased, and it has most of the variance.
    """
    states = np.tile(rule.problem.opening, (paths or 1, 1))
    weight = np.ones(len(states))
    expected = earned = np.zeros(len(states))
    moves: list[Moves] = []
    solvent, trail = True, []
    parent = np.arange(len(states))
    for period, branches in enumerate(rule.problem.tree.outcomes):
        if clock.expired:
            raise OutOfTime
        prospect = rule.decide(period, states)
        count = len(branches.probability)
        if not np.isfinite(prospect.outlook).all():
            return Evaluation(-np.inf, 0.0, paths, (), [])
        surprise = prospect.outlook @ branches.probability - expected
        earned = earned + surprise
        solvent &= not prospect.entry.shortfall.any()
        if period < len(rule.futures):
            solvent &= not paths or bool(prospect.safe.all())
        trail.append((states, parent, np.where(prospect.safe, -surprise * weight, np.inf)))
        taken = prospect.entry.moves
        if paths:
            parent = np.arange(paths)
            chosen = parent * count + rng.choice(count, paths, p=branches.probability)
            moves = moves or [taken[:count]]
        else:
            chosen = np.arange(len(states) * count)
            parent = chosen // count
            weight = np.outer(weight, branches.probability).ravel()
            moves.append(taken)
        states, expected = prospect.entry.state[chosen], prospect.outlook.ravel()[chosen]
        earned = earned[parent]

    if paths:
        value = float(earned.mean())
        half_width = float(_student(paths) * earned.std(ddof=1) / np.sqrt(paths))
    else:
        value, half_width = float(weight @ expected), 0.0
    cash = final_cash(rule.shop, states)
    mean = _less_luck(cash, expected - earned) if paths else float(weight @ cash)
    return Evaluation(
        value if solvent else -np.inf, half_width, paths, tuple(moves), _weakest(trail), mean
    )


def _less_luck(cash: np.ndarray, luck: np.ndarray) -> float:
    """The mean, with luck as a control variate."""
    slope = np.cov(cash, luck, ddof=0)[0, 1] / luck.var() if luck.var() else 0.0
    return float(cash.mean() - slope * luck.mean())


def _student(paths: int) -> float:
    """Student's 97.5% quantile by its series, within 0.001 from 30 paths on."""
    return 1.959964 + 2.372272 / (paths - 1) + 2.8225 / (paths - 1) ** 2


def _weakest(trail: list[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> list[np.ndarray]:
    """The states with the largest errors, and the ancestors of some, to carry the news back."""
    weak, inherited = [], np.empty(0, np.intp)
    for states, parent, error in reversed(trail):
        worst = np.argsort(-error, kind="stable")[:_WEAK_STATES_PER_PERIOD]
        rows = np.array(list(dict.fromkeys([*worst[np.isinf(error[worst])], *inherited, *worst])))
        weak.append(np.unique(states[rows], axis=0))
        inherited = parent[rows[:_WEAK_STATES_PER_PERIOD]]
    return weak[::-1]
