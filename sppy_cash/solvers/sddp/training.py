"""SDDP's forward and backward passes. Each rank makes its own, and they swap their cuts."""

from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np

from sppy_cash.clock import Clock, OutOfTime
from sppy_cash.demand.kinds import demand_of
from sppy_cash.errors import SolverError
from sppy_cash.model import ranges
from sppy_cash.model.declaration import CASH
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Moves, step
from sppy_cash.policies.policy import Memory
from sppy_cash.policies.rollout import rollout
from sppy_cash.ranks import Ranks
from sppy_cash.solvers.cuts import Cut
from sppy_cash.solvers.repair import replay_answer
from sppy_cash.solvers.sddp.policy import CutPolicy
from sppy_cash.solvers.sddp.stages import Stages, no_cuts
from sppy_cash.solvers.solution import NoSolventPlan, mean_chain
from sppy_cash.solvers.solvency import cash_floor
from sppy_cash.solvers.subproblem import TIE_BREAK, Subproblem
from sppy_cash.trees.tree import listed

_BRANCHES_PROBED, _MOST_PROBES, _FRUITLESS_PROBES = 4, 200, 8
# The share of the way from the earlier passes' first states to a new one's that is taken.
_FIRST_STEP = 0.3


class Trainer:
    def __init__(self, problem: Problem, rng: np.random.Generator, clock: Clock) -> None:
        self._problem, self._rng, self._clock = problem, rng, clock
        self.futures = no_cuts(problem)
        self._stages = Stages(problem, self.futures, clock)
        self._floor = cash_floor(problem.shop)
        self._unshared: list[tuple[int, int, Cut | None, Cut | None]] = []
        self.bound = np.inf
        self.iterations = 0
        self.too_steep = False  # whether some cut had to be made at a richer state
        self._centre: np.ndarray | None = None
        self._depths = self._stages.depths

    def together(self, group: Ranks, work: Callable[[], object]) -> bool:
        """Do `work` on each rank, swap the new cuts, and say whether there were any."""
        failure = None
        try:
            work()
        except (OutOfTime, NoSolventPlan, SolverError) as error:
            failure = error
        mine, self._unshared = self._unshared, []
        failures, bounds, new_cuts = zip(*group.share((failure, self.bound, mine)), strict=True)
        self.bound = min(bounds)
        for others in (*new_cuts[: group.rank], *new_cuts[group.rank + 1 :]):
            for period, regime, *cuts in others:
                self.futures[period][regime].learn(*cuts, self._problem.shop.tolerance)
        for failure in sorted(filter(None, failures), key=lambda e: isinstance(e, OutOfTime)):
            raise failure
        return any(new_cuts)

    def iterate(self, turn: int) -> None:
        """Run a forward and a backward pass. `turn`, counted over all ranks, picks the path."""
        if self.iterations == 0:
            for rich in self._rich_states():
                self.backward_pass([rich[None]] * len(self._depths))
        if turn == 0:
            states = self._mean_path()
        elif turn % 6 == 5 and demand_of(self._problem.shop.case).wider_than_tree:
            states = self._fresh_path()
        else:
            states = self._branch_path(pessimistic=turn % 4 == 3)
        self.backward_pass(states, feasibility=turn < 3 or turn % 8 == 3)

    def backward_pass(self, states: Sequence[np.ndarray], *, feasibility: bool = False) -> None:
        """Make cuts at these states (by period), last period first.

        With `feasibility`, also find the least solvent cash near each, before it is ever needed.
        """
        for period in range(len(states) - 1, 0, -1):
            for regime in range(len(self._stages.lattice[period])):
                stage = self._stages(period, regime, self._depths[period])
                for state in states[period]:
                    answer = stage.solve(state)
                    solvency = answer.feasibility_cut
                    self.too_steep |= bool(answer.gentler)
                    if feasibility and solvency is None:
                        solvency = stage.feasibility_cut(state, self._floor)
                    self._add_cuts(period, regime, answer.cut, solvency)
        answer = self._stages(0, 0, self._depths[0]).solve(self._problem.opening)
        if answer.feasibility_cut:
            raise NoSolventPlan
        self.bound = min(self.bound, answer.value)

    def probe(self, period: int = 0, regime: int = 0, state: np.ndarray | None = None) -> None:
        """Make feasibility cuts alone, along the branches that leave the least cash to spare."""
        price = self._problem.shop.price
        trail = [(period, regime, self._problem.opening if state is None else state)]
        for period in range(trail[0][0], len(self.futures)):
            _, regime, state = trail[-1]
            stage, fork = self._stages(period, regime), self._stages.lattice[period][regime]
            closing = stage.least_cash(state, self._floor)[1][stage.program.exposed]
            # The later cuts may not yet know which branch is hardest, so chance has a say.
            worth = fork.demand @ (price * self._rng.lognormal(0, 0.5, len(price)))
            steps = [
                (period + 1, int(fork.leads_to[branch]), closing[branch])
                for branch in np.argsort(worth, kind="stable")[:_BRANCHES_PROBED]
            ]
            noise = self._problem.shop.tolerance * np.arange(len(steps))
            trail.append(steps[np.argmin([self._least_cash(*each) for each in steps] + noise)])
        for each in reversed(trail):
            self._least_cash(*each)
        if self._least_cash(0, 0, self._problem.opening) < -self._problem.shop.tolerance / 4:
            raise NoSolventPlan

    def search_for_insolvency(self, group: Ranks) -> None:
        """Probe the worst paths until they give no new cuts. Raises `NoSolventPlan`."""
        fruitless = 0
        for _ in range(_MOST_PROBES):
            fruitless = 0 if self.together(group, self.probe) else fruitless + 1
            if fruitless == _FRUITLESS_PROBES:
                return

    def _least_cash(self, period: int, regime: int, state: np.ndarray) -> float:
        """Return the state's cash above the least that is solvent, and keep that cut."""
        solvency = self._stages(period, regime).feasibility_cut(state, self._floor)
        if period:
            self._add_cuts(period, regime, None, solvency)
        return solvency.value if solvency else np.inf

    def _add_cuts(self, period: int, regime: int, value: Cut | None, solvency: Cut | None) -> None:
        if self.futures[period - 1][regime].learn(value, solvency, self._problem.shop.tolerance):
            self._unshared.append((period - 1, regime, value, solvency))

    def _rich_states(self) -> list[np.ndarray]:
        """Return states for each period's first cuts. With ample cash every period is solvent, and
        ample stock too keeps the first passes from buying without end."""
        shop, rich = self._problem.shop, self._problem.opening.copy()
        peak, tied = ranges.peak_demand(shop).max(axis=0), shop.delay + shop.lead + 2
        rich[CASH] += shop.cash_to_idle(0, shop.periods) - min(rich[CASH], 0)
        rich[CASH] += (tied * peak) @ shop.cost
        return [rich, shop.states.changed(rich, stock=(shop.lead + 2) * peak)]

    def _mean_path(self) -> list[np.ndarray]:
        """Return the states of the mean-demand plan, which a good policy stays near."""
        opening = self._problem.opening
        subproblem = Subproblem(mean_chain(self._problem), clock=self._clock)
        ledger = replay_answer(subproblem, subproblem.solve(opening, TIE_BREAK), opening)
        return [opening[None], *(entry.state for entry in ledger.entries[:-1])]

    def _branch_path(self, pessimistic: bool) -> list[np.ndarray]:
        """Sample a forward path. A pessimistic one mostly takes the branch nearest insolvency."""
        shop, states, regime = self._problem.shop, [self._problem.opening], 0
        while (period := len(states) - 1) < len(self.futures):
            depth = min(self._depths[period], len(self.futures) - period)
            stage = self._stages(period, regime, depth)
            regimes = self._stages.leads_to[period, regime, depth]
            answer, levels = stage.solve(states[-1]), listed(stage.program.problem.tree).levels
            closing = answer.values[stage.program.exposed]
            if period == 0 and shop.risk_weight and not pessimistic:
                closing = self._smoothed(closing)
            leaf = np.searchsorted(levels[-1].probability.cumsum()[:-1], self._rng.random())
            if pessimistic and self._rng.random() < 0.8:
                futures = self.futures[period + depth - 1]
                surpluses = np.array([each.feasibility(closing) for each in futures])
                leaf = np.argmin(surpluses[regimes, np.arange(len(closing))])
            if depth == 2:
                node = levels[1].parent[[leaf]]
                moves = stage.program.moves(answer.values, 1)[0][node]
                entry = step(shop, period, answer.state[None], moves, levels[0].demand[node])
                states.append(entry.state[0])
            states.append(closing[leaf])
            regime = regimes[leaf]
        return [state[None] for state in states]

    def _smoothed(self, closing: np.ndarray) -> np.ndarray:
        """Smooth the first states. CVaR's threshold would leap between passes, and scatter cuts."""
        centre = closing if self._centre is None else self._centre
        self._centre = centre + _FIRST_STEP * (closing - centre)
        return self._centre

    def _fresh_path(self) -> list[np.ndarray]:
        """Return the states on a path of real demand, which leads where no branch does."""
        problem, policy = self._problem, _Unrepaired(self._problem, self.futures)
        policy.stages = self._stages
        draws = islice(demand_of(problem.shop.case).sample(self._rng, 1), len(self.futures))
        steps = rollout(policy, draws, problem.opening)
        return [problem.opening[None], *(entry.state for _, entry in steps)]


class _Unrepaired(CutPolicy):
    """Takes the LP's own order, from its warm basis. That is enough to lead training somewhere."""

    def start(self) -> Memory:
        return np.zeros(1, np.intp)

    def decide(self, period: int, states: np.ndarray, memory: Memory) -> Moves:
        stage = self.stages(period, memory[0])
        return stage.program.moves(stage.solve(states[0]).values, 1)[0][:1]
