"""SDDP's forward and backward passes."""

from collections.abc import Sequence

import numpy as np

from sppy_cash.model.declaration import CASH
from sppy_cash.model.problem import Problem
from sppy_cash.solvers.controls import Clock, OutOfTime
from sppy_cash.solvers.cuts import ValueFunction
from sppy_cash.solvers.repair import replay_answer
from sppy_cash.solvers.sddp.rule import Rule, period_subproblem
from sppy_cash.solvers.solution import NoSolventPlan, mean_chain
from sppy_cash.solvers.subproblem import TIE_BREAK, Subproblem
from sppy_cash.trees.distribution import draw


class Trainer:
    def __init__(self, problem: Problem, rng: np.random.Generator, clock: Clock) -> None:
        self._problem, self._rng, self._clock = problem, rng, clock
        shop = problem.shop
        futures = [ValueFunction.unknown(len(problem.opening)) for _ in range(shop.periods - 1)]
        self.rule = Rule(problem, futures)
        self._stages = [period_subproblem(problem, futures, t) for t in range(shop.periods)]
        self.bound = np.inf
        self.iterations = 0

    def iterate(self) -> None:
        regimes = self._problem.shop.case.demand.regimes.values()
        if self.iterations == 0:
            self.learn(self._rich_path())
            states = self._mean_path()
        elif self.iterations % 6 == 5 and any(regime.has_distribution for regime in regimes):
            states = self._fresh_path()
        else:
            states = self._branch_path(gloomy=self.iterations % 4 == 3)
        self.learn(states, margins=self.iterations < 3 or self.iterations % 8 == 3)
        self.iterations += 1

    def learn(self, states: Sequence[np.ndarray], *, margins: bool = False) -> bool:
        """Make cuts at these states (by period), last period first. Says whether any was news.

        With `margins`, also find the least solvent cash near each, before it is ever needed.
        """
        shop, news = self._problem.shop, False
        for period in range(len(states) - 1, 0, -1):
            if self._clock.expired:
                raise OutOfTime
            stage, future = self._stages[period], self.rule.futures[period - 1]
            for state in states[period]:
                answer = stage.solve(state)
                margin = answer.margin
                if margins and margin is None:
                    margin = stage.margin(state, floor=-shop.money_unit)
                news |= future.learn(answer.cut, margin, shop.tolerance)
        answer = self._stages[0].solve(self._problem.opening)
        if answer.margin:
            raise NoSolventPlan
        self.bound = min(self.bound, answer.value)
        return news

    def _rich_path(self) -> list[np.ndarray]:
        """With ample cash every period is solvent, so each gets a first, gentle cut."""
        shop, rich = self._problem.shop, self._problem.opening.copy()
        peak = max(
            float((period.demand @ shop.cost).max()) for period in self._problem.tree.outcomes
        )
        rich[CASH] += sum(shop.overheads) + (shop.delay + 2) * peak
        return [rich[None]] * shop.periods

    def _mean_path(self) -> list[np.ndarray]:
        """The states of the mean-demand plan, which a good policy stays near."""
        opening = self._problem.opening
        subproblem = Subproblem(mean_chain(self._problem))
        ledger = replay_answer(subproblem, subproblem.solve(opening, TIE_BREAK), opening)
        return [opening[None], *(entry.state for entry in ledger.entries[:-1])]

    def _branch_path(self, gloomy: bool) -> list[np.ndarray]:
        """A gloomy path mostly takes the worst branch, where solvency is decided."""
        states = [self._problem.opening]
        for period, stage in enumerate(self._stages[:-1]):
            closing = stage.solve(states[-1]).values[stage.program.exposed]
            chance = self._problem.tree.outcomes[period].probability
            branch = np.searchsorted(chance.cumsum()[:-1], self._rng.random())
            if gloomy and self._rng.random() < 0.8:
                branch = np.argmin(self.rule.futures[period].margin(closing))
            states.append(closing[branch])
        return [state[None] for state in states]

    def _fresh_path(self) -> list[np.ndarray]:
        """Real demand leads to states that no branch does, and the policy must serve them too."""
        case = self._problem.shop.case
        states = [self._problem.opening[None]]
        for period, stage in enumerate(self._stages[:-1]):
            moves = stage.program.moves(stage.solve(states[-1][0]).values)[0][:1]
            demand = draw(case, case.pattern[period], self._rng, 1)
            states.append(self.rule.settle(period, states[-1], moves, demand).state)
        return states
