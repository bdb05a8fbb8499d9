"""The ways of running a shop that a backtest compares."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial

import numpy as np

from sppy_cash import ranks
from sppy_cash.case.schema import Case
from sppy_cash.demand.building import build_tree
from sppy_cash.demand.forecast_model import ForecastModel
from sppy_cash.demand.kind import Draw
from sppy_cash.demand.kinds import demand_of
from sppy_cash.errors import InsolventError, SolverError
from sppy_cash.history.table import SalesTable
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Entry, Moves
from sppy_cash.model.shop import Shop
from sppy_cash.plans.solving import solve_problem
from sppy_cash.simulation.baselines import MOST_LP_PRODUCTS
from sppy_cash.simulation.paths import Strategy
from sppy_cash.simulation.simulation import run_paths
from sppy_cash.simulation.strategies import Resolving, remaining_tree
from sppy_cash.simulation.top_up import TopUp
from sppy_cash.simulation.training import own_strategy, train
from sppy_cash.solvers.catalogue.method import rank_rules
from sppy_cash.solvers.catalogue.policy import Tracking
from sppy_cash.solvers.controls import Clock, Controls
from sppy_cash.solvers.solution import NoSolventPlan
from sppy_cash.trees.tree import ListedTree

_AVERAGED_PERIODS, _AVERAGE_COVER = 4, 1.5
_RATE_DAYS, _SAFETY_DAYS = 90, 14
_BAND = (0.05, 0.95)
_PATHS = 400
_GAP = 0.01
_HINDSIGHT_SECONDS = 60


class Replanning:
    """Solves anew in each period, on the demand of that period's case, and for one path only."""

    def __init__(
        self, shop: Shop, cases: Sequence[Case], progress: Callable[[int, int], object] | None
    ) -> None:
        self._shop, self._cases, self._progress = shop, cases, progress
        self.final_cash_band = (np.nan, np.nan)  # as the first plan foresaw it

    def decide(self, period: int, states: np.ndarray) -> Moves:
        strategy = self._solve(period, states[0])
        if period == 0:
            with suppress(InsolventError, SolverError):
                self.final_cash_band = self._foresee(strategy)
        self._current = strategy()
        return self._current.decide(period, states)

    def settle(self, period: int, states: np.ndarray, moves: Moves, seen: Draw) -> Entry:
        if self._progress:
            self._progress(period + 1, self._shop.periods)
        return self._current.settle(period, states, moves, seen)

    def demand_bands(self) -> np.ndarray:
        """The low and the high end, by period and product, as foreseen when the period began."""
        rng = np.random.default_rng(0)
        draws = (next(demand_of(case).sample(rng, _PATHS)).demand for case in self._cases)
        return np.stack([np.quantile(d, _BAND, axis=0, method="nearest") for d in draws], axis=1)

    def _foresee(self, strategy: Callable[[], Strategy]) -> tuple[float, float]:
        case = self._shop.case
        if case.demand.forecast is None:
            # Solving again on every path would take far longer than the backtest.
            strategy = own_strategy(train(case, _GAP, None))
        low, high = np.quantile(run_paths(self._shop, strategy, _PATHS, 0).final_cash, _BAND)
        return float(low), float(high)

    def _solve(self, period: int, state: np.ndarray) -> Callable[[], Strategy]:
        shop, case = self._shop, self._cases[period]
        if case.demand.forecast is not None:
            # A shop that may run out of cash must go on all the same, by the safest rule.
            rule = rank_rules(shop, ForecastModel.of(case), period, state, Controls())[1][0]
            return partial(Tracking, rule)
        return partial(_OnRegimes, shop, case, period)


class _OnRegimes(Resolving):
    """For one period, which is the first of `case`."""

    def __init__(self, shop: Shop, case: Case, period: int) -> None:
        super().__init__(shop, "ef", _GAP)
        self._tree = build_tree(case)
        self._remaining = cache(lambda later, node: remaining_tree(case, later - period, node))

    def decide(self, period: int, states: np.ndarray) -> Moves:
        return self._moves(Problem(self._shop, self._tree, states[0], period))[0][:1]


def spreadsheets(shop: Shop, table: SalesTable, cut: int) -> dict[str, Strategy]:
    """Each tops stock and open orders up to some periods of sales, and borrows what it lacks."""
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
        return TopUp(shop, np.array(levels), None, False, False, uses_credit=True)

    return {
        "days_of_cover": top_up(max(round(_RATE_DAYS / days), 1), 1 + _SAFETY_DAYS / days, on_sale),
        "moving_average": top_up(_AVERAGED_PERIODS, _AVERAGE_COVER, ~np.isnan(sold)),
    }


def lived(shop: Shop, strategy: Strategy, demand: np.ndarray) -> list[Entry]:
    state, entries = shop.opening[None], []
    for period, real in enumerate(demand):
        moves = strategy.decide(period, state)
        entries.append(
            strategy.settle(period, state, moves, Draw(real[None], np.zeros(1, np.intp)))
        )
        state = entries[-1].state
    return entries


def hindsight(shop: Shop, demand: np.ndarray) -> list[Entry] | None:
    """The best plan for demand that is known beforehand, unless none is solvent."""
    if len(shop.price) <= MOST_LP_PRODUCTS:
        return ranks.current().once(lambda: _exactly(shop, demand))
    # One program would be too large. The catalogue method comes close, and its plan is a real one.
    known = ForecastModel(np.maximum(demand, 1e-9), 0 * demand, 0 * demand, 0.0, 0.0)
    rule = rank_rules(shop, known, 0, shop.opening, Controls())[1][0]
    entries = lived(shop, Tracking(rule), demand)
    return None if any(entry.shortfall.any() for entry in entries) else entries


def _exactly(shop: Shop, demand: np.ndarray) -> list[Entry] | None:
    problem = Problem.of(shop, ListedTree.chain(demand))
    with suppress(NoSolventPlan, SolverError):
        if moves := solve_problem(problem, "ef", Controls(clock=Clock(_HINDSIGHT_SECONDS))).moves:
            return list(problem.replay(moves).entries)
    return None
