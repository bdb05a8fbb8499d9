"""The ways of running a shop that a backtest compares."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from sppy_cash import ranks
from sppy_cash.case.schema import Case
from sppy_cash.clock import Clock
from sppy_cash.demand.forecast_model import ForecastModel
from sppy_cash.demand.kind import Draw
from sppy_cash.demand.kinds import demand_of
from sppy_cash.errors import InsolventError, SolverError
from sppy_cash.history.table import SalesTable
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Entry, Moves
from sppy_cash.model.shop import Shop
from sppy_cash.policies.policy import BatchPolicy, Memory
from sppy_cash.policies.rollout import given_paths, rollout
from sppy_cash.policies.top_up import TopUp
from sppy_cash.simulation.baselines import affords_lp
from sppy_cash.simulation.paths import run_paths
from sppy_cash.simulation.resolving import Resolving
from sppy_cash.simulation.training import own_policy, train, usual_method
from sppy_cash.solvers.catalogue.tuning import ranked_policies
from sppy_cash.solvers.driver import solve_problem
from sppy_cash.solvers.run import Run
from sppy_cash.solvers.solution import NoSolventPlan
from sppy_cash.trees.tree import ListedTree

_AVERAGED_PERIODS, _AVERAGE_COVER = 4, 1.5
_RATE_DAYS, _SAFETY_DAYS = 90, 14
_BAND = (0.05, 0.95)
_PATHS, _FEWEST_PATHS = 400, 20
_GAP = 0.01
_HINDSIGHT_SECONDS = 60


class Replanning(BatchPolicy):
    """Solves anew in each period, on the demand of that period's case, and for one path only."""

    def __init__(
        self,
        shop: Shop,
        cases: Sequence[Case],
        clock: Clock,
        progress: Callable[[int, int], object] | None,
    ) -> None:
        self.shop, self._cases, self._clock, self._progress = shop, cases, clock, progress
        self.final_cash_band = (np.nan, np.nan)  # as the first plan foresaw it
        self.hurried = False  # whether the time limit may have cut a solve short

    def decide(self, period: int, states: np.ndarray, memory: Memory) -> Moves:
        shop, case, left = self.shop, self._cases[period], self.shop.periods - period
        # A solve's time grows with the periods that are left.
        clock = self._clock.part(2 / (left + 2))
        self._current: BatchPolicy
        if case.demand.forecast is None:
            self._current = Resolving(shop, "ef", _GAP, clock, case)
        else:
            # A shop that may run out of cash must go on all the same, by the safest policy.
            self._current = _best_policy(shop, ForecastModel.of(case), period, states[0], clock)
        moves = self._current.decide(period, states, self._current.start())
        self.hurried |= clock.left < clock.seconds
        if period == 0:
            with suppress(InsolventError, SolverError):
                self.final_cash_band = self._final_cash_band(self._clock.part(0.15))
        return moves

    def settle(
        self, period: int, states: np.ndarray, memory: Memory, moves: Moves, seen: Draw
    ) -> tuple[Entry, Memory]:
        if self._progress:
            self._progress(period + 1, self.shop.periods)
        return self._current.settle(period, states, self._current.start(), moves, seen)[0], memory

    def demand_bands(self) -> np.ndarray:
        """Return both ends of the band that was foreseen for each period and product."""
        rng = np.random.default_rng(0)
        draws = (next(demand_of(case).sample(rng, _PATHS)).demand for case in self._cases)
        return np.stack([np.quantile(d, _BAND, axis=0, method="nearest") for d in draws], axis=1)

    def _final_cash_band(self, clock: Clock) -> tuple[float, float]:
        case, policy = self.shop.case, self._current
        if case.demand.forecast is None:
            # Solving again on every path would take far longer than the backtest.
            policy = own_policy(train(case, usual_method(case), _GAP, clock))
        cash = run_paths(policy, _PATHS, 0, clock=clock).final_cash
        low, high = np.quantile(cash, _BAND) if len(cash) >= _FEWEST_PATHS else (np.nan, np.nan)
        return float(low), float(high)


def _best_policy(
    shop: Shop, forecast: ForecastModel, period: int, state: np.ndarray, clock: Clock
) -> BatchPolicy:
    problem = Problem.on_forecast(shop, forecast, state, period)
    return ranked_policies(problem, Run(problem, clock=clock))[0]


def spreadsheets(shop: Shop, table: SalesTable, cut: int) -> dict[str, TopUp]:
    """Return two rules that order up to some periods of sales, and borrow what they lack."""
    days = table.calendar.length.days
    sold = table.units / table.review_rate
    on_sale = np.where(
        np.isnan(sold), 0, np.where(sold > 0, table.availability.clip(0.5), table.availability)
    )

    def top_up(periods: int, cover: float, exposure: np.ndarray) -> TopUp:
        levels = []
        for done in range(shop.periods):
            recent = slice(max(cut + done - periods, 0), cut + done)
            rate = np.nansum(sold[recent], axis=0) / np.maximum(exposure[recent].sum(axis=0), 1)
            # Nothing is stocked for after the horizon.
            levels.append(np.round(rate * np.minimum(shop.lead + cover, shop.periods - done)))
        return TopUp(shop, np.array(levels), uses_credit=True)

    return {
        "days_of_cover": top_up(max(round(_RATE_DAYS / days), 1), 1 + _SAFETY_DAYS / days, on_sale),
        "moving_average": top_up(_AVERAGED_PERIODS, _AVERAGE_COVER, ~np.isnan(sold)),
    }


def run_on_history(policy: BatchPolicy, demand: np.ndarray) -> list[Entry]:
    return [entry for _, entry in rollout(policy, given_paths(demand[:, None]))]


def hindsight(shop: Shop, demand: np.ndarray, clock: Clock) -> list[Entry] | None:
    """Return the best plan for demand that is known beforehand, unless none is solvent."""
    if ranks.current().once(lambda: affords_lp(shop, clock)):
        return ranks.current().once(lambda: _exact_hindsight(shop, demand, clock))
    # One program would be too large. The catalogue method comes close, and its plan is a real one.
    known = ForecastModel.known(demand, shop.step)
    entries = run_on_history(_best_policy(shop, known, 0, shop.opening, clock), demand)
    return None if any(entry.shortfall.any() for entry in entries) else entries


def _exact_hindsight(shop: Shop, demand: np.ndarray, clock: Clock) -> list[Entry] | None:
    problem = Problem.of(shop, ListedTree.chain(demand))
    with suppress(NoSolventPlan, SolverError):
        if moves := solve_problem(problem, "ef", clock=clock.part(most=_HINDSIGHT_SECONDS)).moves:
            return list(problem.replay(moves).entries)
    return None
