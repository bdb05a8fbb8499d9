"""All that the owner's page says: one order, what follows from it, and what would change it."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from sppy_cash import ranks
from sppy_cash.backtesting.backtest import backtest_case, history_of
from sppy_cash.backtesting.result import Backtest
from sppy_cash.case.schema import Case
from sppy_cash.clock import Clock
from sppy_cash.demand.forecast_model import ForecastModel
from sppy_cash.demand.kinds import demand_of
from sppy_cash.errors import InputError, SolverError, hushed, notices
from sppy_cash.history.files.sheets import Source
from sppy_cash.history.past import History
from sppy_cash.model.replay import due_now
from sppy_cash.model.shop import Shop
from sppy_cash.plans.plan import Plan
from sppy_cash.report.calendar import Calendar, Event, cash_calendar
from sppy_cash.report.what_ifs import WhatIfs, offers_alone, replanned
from sppy_cash.rounding.reasons import FOR_CASH
from sppy_cash.rounding.unit_search import in_steps
from sppy_cash.rounding.whole_order import WholeOrder, rounding_seconds, whole_order
from sppy_cash.simulation.simulated import Simulation
from sppy_cash.simulation.simulation import case_of, checked_paths, simulate_case
from sppy_cash.simulation.training import solve_in_time, usual_method
from sppy_cash.solvers.options import check_gap
from sppy_cash.solvers.run import Progress

# A difference on the same paths is far steadier than a mean, so it needs fewer of them.
_MOST_PAIRED_PATHS = 400
# In paths times products times periods. The larger the shop, the steadier its totals.
_SIMULATED_CELLS, _LEAST_PATHS = 240_000, 100
# In products times periods: up to what size the simple rules are tuned and the shop is planned
# anew, though nobody asked for the what-ifs.
_MOST_FOR_RULES, _MOST_FOR_REPLANS = 160, 30
# Of a time limit.
_WRITING_SHARE = 0.1
_BAND = (0.05, 0.95)
_MOST_OUTLOOK_CELLS = 1_200_000

Watch = Callable[[str, int, int], object]
Sales = Source | Sequence[Source]


@dataclass(frozen=True)
class Extras:
    """The dear parts that a page has. They depend on the case's size, and never on the clock."""

    rules: bool  # the two simple rules, tuned and simulated
    replans: bool  # the shop with other financing and more cash
    backtest: bool

    @classmethod
    def of(cls, case: Case, what_ifs: bool, sales: Sales | None) -> "Extras":
        size = 0 if what_ifs else len(case.products) * case.periods
        backtest = sales is not None or (what_ifs and bool(fitted_files(case)))
        return cls(size <= _MOST_FOR_RULES, size <= _MOST_FOR_REPLANS, backtest)


@dataclass(frozen=True, eq=False)
class Outlook:
    """Each product's coming demand, and how far its stock and today's order go towards it."""

    # By period and product. Demand is between `low` and `high` nine times in ten.
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray
    # By product, until the end of the period in which today's order arrives.
    wanted: np.ndarray
    coming: np.ndarray  # what earlier orders bring by then
    enough: np.ndarray  # the chance that no sale is lost in that period
    lacking: np.ndarray  # the further units that would raise that chance to nine in ten


@dataclass(frozen=True, eq=False)
class Briefing:
    plan: Plan
    order: WholeOrder
    calendar: Calendar
    simulation: Simulation  # of `order`
    outlook: Outlook
    used: list[str]  # the kinds of financing that the simulation drew on
    what_ifs: WhatIfs
    backtest: Backtest | str  # or why there is none

    @cached_property
    def withheld(self) -> np.ndarray:
        """The units of each product that a lack of cash keeps out of the order. What ample cash
        would stock up for later periods is left out."""
        shop = Shop(self.plan.case)
        wanted = shop.lots.up(in_steps(shop, self.outlook.lacking, np.ceil))
        more, needed = self.what_ifs.withheld + 0 * wanted, self.plan.needed or {}
        for i in self.cut_for_cash:
            more[i] = max(more[i], needed[shop.names[i]] - self.order.units[shop.names[i]])
        return np.minimum(more, wanted)

    @property
    def cut_for_cash(self) -> list[int]:
        reasons = self.order.reasons
        return [i for i, name in enumerate(self.order.units) if FOR_CASH in reasons.get(name, "")]


def brief(
    case_or_plan: Case | Plan,
    paths: int | None,
    seed: int,
    gap: float,
    time_limit: float | None,
    sales: Sales | None,
    what_ifs: bool,
    progress: Watch | None,
) -> Briefing:
    case, watch = case_of(case_or_plan), progress or (lambda *_: None)
    count = checked_paths(case, usual_method(case_or_plan), paths, seed)
    if paths is None:
        most = _SIMULATED_CELLS // (len(case.products) * case.periods)
        count = min(count, max(most // _LEAST_PATHS, 1) * _LEAST_PATHS)
    check_gap(gap)
    clock = Clock(time_limit).part(1 - _WRITING_SHARE)
    extras = ranks.current().once(lambda: Extras.of(case, what_ifs, sales))
    history = ranks.current().once(lambda: _history(case, sales) if extras.backtest else "")

    watch("plan", 0, 100)
    if isinstance(case_or_plan, Plan):
        plan = case_or_plan
    else:
        part = clock.part(0.35 if extras.replans or extras.backtest else 0.7)
        # Fixed lines take a second solve, to learn their cost.
        lines = partial(_report_gap, watch, gap, 50 if Shop(case).fixed else 99)
        plan = solve_in_time(case, "auto", gap, part, lines, with_fix_cost=True)
    watch("plan", 100, 100)
    order = whole_order(plan, clock.part(0.2, most=rounding_seconds(plan)))
    shop, calendar = Shop(case), cash_calendar(plan, order, clock)
    ahead = _outlook(shop, np.array(list(order.units.values()), float), seed)
    advance = partial(watch, "paths")
    run = simulate_case(
        plan, count, seed, order.units, gap, clock.part(0.75), advance, with_baselines=extras.rules
    )
    used, sample = _used(shop, run), (min(run.paths, _MOST_PAIRED_PATHS), seed)
    if extras.replans:
        changed = replanned(plan, used, gap, clock, sample, partial(watch, "what-ifs"))
    else:
        changed = offers_alone(plan, used, seed)
    past = _backtest(case, history, clock, plan.seconds, watch)
    calendar = calendar or _simulated_balances(shop, order, run)
    return Briefing(plan, order, calendar, run, ahead, used, changed, past)


def _simulated_balances(shop: Shop, order: WholeOrder, run: Simulation) -> Calendar:
    """Return a calendar of balances alone, for a plan that has neither tables nor a policy."""
    start, units = shop.position(shop.opening), np.array(list(order.units.values()), float)
    chosen = shop.decisions.read(shop.moves(units, order.decisions))
    raised = chosen.credit - start.drawn + chosen.term_loan + chosen.advance
    kept = float(start.cash + raised - due_now(shop, units))
    events = [
        Event(1, False, "cash", "", True, cash=cash, low_cash=cash)
        for cash in (shop.case.cash.initial, kept)
    ]
    for period, mean, low in run.by_period[["period", "mean", "p5"]].itertuples(index=False):
        events.append(Event(period, True, "cash", "", False, cash=mean, low_cash=low))
    return Calendar(tuple(events), {}, float(run.by_period["mean_borrowed"][0]))


def _outlook(shop: Shop, order: np.ndarray, seed: int) -> Outlook:
    case, demand = shop.case, demand_of(shop.case)
    paths = int(np.clip(_MOST_OUTLOOK_CELLS // (len(order) * shop.periods), 200, 2000))
    last = np.minimum(shop.lead, shop.periods - 1)
    start = shop.position(shop.opening[None])
    stock, on_order = start.stock, start.on_order
    bands, coming, enough = [], -order * (shop.lead == last), np.zeros(len(order))
    lacking = np.zeros(len(order))
    for period, seen in enumerate(demand.sample(np.random.default_rng(seed), paths)):
        placed = order if period == 0 else np.zeros_like(order)
        arrived, on_order = shop.pipeline.advance(on_order, placed[None])
        coming = coming + arrived[0] * (period <= last)
        unmet = seen.demand - stock - arrived
        enough = np.where(period == last, np.mean(unmet <= 0, axis=0), enough)
        lacking = np.where(period == last, np.quantile(unmet, 0.9, axis=0).clip(0), lacking)
        stock = np.maximum(-unmet, 0)
        bands.append(np.quantile(seen.demand, _BAND, axis=0, method="nearest"))
    # A forecast has the band that the `forecast` command shows.
    low, high = ForecastModel.of(case).band() if case.demand.forecast else np.stack(bands, axis=1)
    wanted = demand.means.cumsum(axis=0)[last, np.arange(len(order))]
    return Outlook(demand.means, low, high, wanted, coming, enough, lacking)


def _report_gap(watch: Watch, gap: float, most: int, line: Progress) -> None:
    """Report how far the gap has closed, from 0 to `most` percent on a logarithmic scale."""
    left = min(max(1.0 if line.gap is None else line.gap, gap, 1e-9), 1.0)
    watch("plan", round(most * math.log(left) / math.log(min(max(gap, 1e-9), 0.5))), 100)


def _used(shop: Shop, run: Simulation) -> list[str]:
    drawn = {
        "loan": run.mean_borrowed,
        "credit_line": np.max(run.by_period.get("mean_credit", 0.0)),
        "term_loan": run.first_decisions.get("term_loan", 0.0),
        "cash_advance": run.first_decisions.get("advance", 0.0),
    }
    return [kind for kind, amount in drawn.items() if amount > shop.tolerance]


def fitted_files(case: Case) -> list[str]:
    """Return the sales that the forecast was fitted to, if they are all still there."""
    files = case.history.files if case.history and case.demand.forecast else ()
    return list(files) if files and all(map(os.path.isfile, files)) else []


def _history(case: Case, sales: Sales | None) -> History | str:
    """Read the history, or say why not. Only sales that were asked for must be readable."""
    with hushed():
        if sales is not None:
            return history_of(case, sales)
        try:
            return history_of(case, fitted_files(case))
        except InputError as error:
            return str(error)


def _backtest(
    case: Case, history: History | str, clock: Clock, pace: float, watch: Watch
) -> Backtest | str:
    """Return the backtest, or why there is none. One solve takes `pace` seconds."""
    if isinstance(history, str):
        return history

    began = clock.seconds

    def advance(done: int, total: int) -> None:
        # Each period is planned over a whole horizon, but without the bound and its evaluation.
        each = (clock.seconds - began) / done if done else pace / 2
        # The plan with hindsight comes after the last.
        if any(ranks.current().share(clock.left <= each * (1 + total - done))):
            raise SolverError("The time limit left no room for it.")
        watch("backtest", done, total)

    try:
        with hushed():
            return backtest_case(case, history, clock, advance)
    except (InputError, SolverError) as error:
        notices.warning(f"The page has no backtest. {error}")
        return str(error)
