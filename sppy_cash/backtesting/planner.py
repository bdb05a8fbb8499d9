"""The plan's way through a replay: a new case and a new solve in each period."""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from sppy_cash import ranks
from sppy_cash.backtesting.stretch import Stretch
from sppy_cash.clock import Clock
from sppy_cash.demand.forecast_model import ForecastModel
from sppy_cash.demand.kind import Draw
from sppy_cash.demand.kinds import demand_of
from sppy_cash.errors import InsolventError, SolverError
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Entry, Moves, affordable, step
from sppy_cash.model.rolling import rolled_case
from sppy_cash.model.shop import Shop
from sppy_cash.policies.policy import BatchPolicy, Memory
from sppy_cash.policies.rollout import in_time, rollout
from sppy_cash.simulation.resolving import Resolving
from sppy_cash.simulation.training import own_policy, train, usual_method
from sppy_cash.solvers.catalogue.tuning import best_policy
from sppy_cash.solvers.run import Run

_BAND = (0.05, 0.95)
_PATHS, _FEWEST_PATHS = 400, 20
_MOST_BAND_CELLS = 1_000_000  # paths times products
_GAP = 0.01


def plan_on(shop: Shop, forecast: ForecastModel, clock: Clock) -> BatchPolicy:
    """Return the policy for a shop as its case stands.

    A shop that may run out of cash must go on all the same, so it gets the least bad policy.
    """
    problem = Problem.on_forecast(shop, forecast, shop.opening)
    return best_policy(problem, Run(problem, clock=clock)).policy


class Replanning(BatchPolicy):
    """Plans anew in each period, on a case that holds the state reached. For one path only.

    `forecasts`, one for each period, take the place of the fitted ones.
    """

    def __init__(
        self,
        stretch: Stretch,
        clock: Clock,
        progress: Callable[[int, int], object] | None = None,
        forecasts: Sequence[ForecastModel] = (),
    ) -> None:
        self.shop, self._stretch, self._forecasts = stretch.shop, stretch, forecasts
        self._clock, self._progress = clock, progress
        self._latest: BatchPolicy
        self.hurried = False  # whether the time limit may have cut a solve short

    def decide(self, period: int, states: np.ndarray, memory: Memory) -> Moves:
        expected = self._stretch.expected
        own = Shop(rolled_case(self.shop, states[0], period, expected[period]))
        # A solve's time grows with its horizon.
        clock = self._clock.part(own.periods / sum(d.periods or 0 for d in expected[period:]))
        if own.case.demand.forecast is None:
            self._latest = Resolving(own, "ef", _GAP, clock)
        else:
            forecast = self._forecasts[period] if self._forecasts else ForecastModel.of(own.case)
            self._latest = plan_on(own, forecast, clock)
        opening = own.opening[None]
        moves = self._latest.decide(0, opening, self._latest.start())
        self.hurried |= clock.left < clock.seconds
        if own.case.demand.forecast is not None:
            order = own.decisions.read(affordable(own, 0, opening, moves)).order
            moves = own.decisions.changed(moves, order=np.floor(order / own.step + 1e-6) * own.step)
        return _moves_of(self.shop, own, moves)

    def settle(
        self, period: int, states: np.ndarray, memory: Memory, moves: Moves, seen: Draw
    ) -> tuple[Entry, Memory]:
        if self._progress:
            self._progress(period + 1, self._stretch.case.periods)
        policy, own = self._latest, self._latest.shop
        if own.lends:
            placed = _moves_of(own, self.shop, moves)
            entry = policy.settle(0, own.opening[None], policy.start(), placed, seen)[0]
            moves = _moves_of(self.shop, own, entry.moves)
        return step(self.shop, period, states, moves, seen.demand), memory


def _moves_of(shop: Shop, other: Shop, moves: Moves) -> Moves:
    """Return `other`'s moves in the layout of `shop`, which may have other financing on offer."""
    return shop.decisions.write(len(moves), **vars(other.decisions.read(moves)))


def demand_bands(stretch: Stretch) -> np.ndarray:
    """Return both ends of the band that was foreseen for each period and product."""
    rng = np.random.default_rng(0)
    cases = (stretch.case.model_copy(update={"demand": demand}) for demand in stretch.expected)
    draws = (next(demand_of(case).sample(rng, _PATHS)).demand for case in cases)
    return np.stack([np.quantile(d, _BAND, axis=0, method="nearest") for d in draws], axis=1)


def final_cash_band(stretch: Stretch, clock: Clock) -> list[float]:
    """Return the band for the final cash that a plan made at the start foresaw, or else NaN."""
    case = stretch.case
    try:
        if case.demand.forecast is None:
            # Solving again on every path would take far longer than the backtest.
            policy = own_policy(train(case, usual_method(case), _GAP, clock.part(0.7)))
        else:
            policy = plan_on(Shop(case), ForecastModel.of(case), clock.part(0.7))
    except (InsolventError, SolverError):
        return [np.nan, np.nan]

    def band() -> list[float]:
        paths = min(_PATHS, _MOST_BAND_CELLS // len(case.products))
        draws = demand_of(case).sample(np.random.default_rng(0), paths)
        steps = rollout(policy, in_time(draws, case.periods, clock, 1))
        recent = deque(steps, maxlen=stretch.recent_periods)
        if len(states := recent[-1][1].state) < _FEWEST_PATHS:
            return [np.nan, np.nan]
        later = stretch.sells_after(np.array([seen.demand[: len(states)] for seen, _ in recent]))
        return np.quantile(stretch.final_cash(states, later), _BAND).tolist()

    return ranks.current().once(band)
