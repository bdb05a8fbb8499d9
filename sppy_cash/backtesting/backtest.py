"""A replay of the end of a history: plan on the past alone, order, and meet the real demand."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from sppy_cash import ranks
from sppy_cash.backtesting.hindsight import hindsight
from sppy_cash.backtesting.planner import Replanning, final_cash_band
from sppy_cash.backtesting.result import Backtest, summarise
from sppy_cash.backtesting.spreadsheets import best_setting, run_settings, simple_rules
from sppy_cash.backtesting.stretch import default_horizon, last_stretch
from sppy_cash.case.loading import load_case
from sppy_cash.case.schema import Case
from sppy_cash.clock import Clock
from sppy_cash.errors import InputError, notices
from sppy_cash.history.files.sheets import Source
from sppy_cash.history.fitting import fit_history
from sppy_cash.history.owner.figures import read_figures
from sppy_cash.history.owner.updating import OldCase, adopt
from sppy_cash.history.past import History, read_history
from sppy_cash.history.periods import iso
from sppy_cash.history.regimes import USUAL_HORIZON, demand_after, parse_months
from sppy_cash.history.table import only
from sppy_cash.model.fixed_order import without_fixed_order
from sppy_cash.model.state import State
from sppy_cash.policies.users_rule import OrderingRule, UsersRule, check_rule
from sppy_cash.solvers.choice import choose
from sppy_cash.words import counted

# The spreadsheet's moving average is over this many periods.
LEAST_PAST = 4


def backtest(
    sales: Source | Sequence[Source],
    *,
    period: str | None = None,
    top: int | Literal["all"] | None = None,
    booming: Iterable[int] | None = None,
    regimes: bool = False,
    products: Source | None = None,
    on_order: Source | None = None,
    review_rate: float | None = None,
    review_lag: str = "0d",
    reading: Mapping[str, Any] | None = None,
    periods: int | None = None,
    loan: bool = True,
    changes: Mapping[str, Any] | None = None,
    progress: Callable[[int, int], object] | None = None,
    time_limit: float | None = None,
    policy: OrderingRule | None = None,
) -> Backtest:
    """Replay the last `periods` of a history, 6 by default, beside simple rules and hindsight.

    No strategy but hindsight is told where the replay ends, unless a `salvage` closes the shop.
    The other arguments are those of `fit`. The products are chosen, and any money is assumed, from
    the history before the replay. Stock and cash that are given are those at its start.
    `progress` is called with the number of periods done, and of all.
    `time_limit` is in seconds for all of it, and `policy` is your own rule, as for `simulate`.
    Under `mpiexec`, call it on every rank.
    """
    clock = Clock(time_limit)
    if policy is not None:
        check_rule(policy)
    group, changes, months = ranks.current(), dict(changes or {}), parse_months(booming)
    length = changes.pop("demand.periods", USUAL_HORIZON) if periods is None else periods
    _check(length, changes)

    def start() -> tuple[History, Case, dict[str, float], Mapping[str, str], list[str]]:
        history = read_history(
            sales, period=period, review_rate=review_rate, review_lag=review_lag, reading=reading
        )
        past = history.before(_cut(history, length))
        figures = read_figures(past, products, on_order)
        fitted = fit_history(
            past,
            top=top,
            booming=months,
            regimes=regimes,
            figures=figures,
            # Overheads by period are given for the replay's periods.
            periods=length if isinstance(changes.get("cash.overhead"), list | tuple) else None,
            loan=loan,
            changes=changes,
        )
        case = load_case(fitted.case, periods=length)
        return history, case, figures.prices, fitted.assumed, list(fitted.notes)

    history, case, prices, assumed, notes = group.once(start)
    return _replay(history, case, prices, months, assumed, notes, clock, progress, policy)


def history_of(case: Case, sales: Source | Sequence[Source]) -> History:
    """Read the sales as they were read when the case was fitted, with its names for products."""
    how = dict(case.history.options) if case.history else {}
    reviews = {key: how.pop(key) for key in ("review_rate", "review_lag") if key in how}
    reading = {key: how[key] for key in how.keys() - {"top", "booming", "regimes", "like"}}
    period = case.history.period if case.history else None
    history = read_history(sales, period=period, reading=reading, **reviews)
    return adopt(history, OldCase(case.name, "", case))


def backtest_case(
    case: Case, history: History, clock: Clock, progress: Callable[[int, int], object]
) -> Backtest:
    """Backtest a shop as it stands: its products, terms, cash and stock, on past demand."""
    length = max(min(case.periods, default_horizon(case), history.calendar.periods - LEAST_PAST), 1)
    prices = {product.name: product.price for product in case.products}
    months = parse_months(case.history.options.get("booming") if case.history else None)
    table = history.before(_cut(history, length)).table(prices)
    demand = demand_after(case, only(table, case.product_names, others=True), 0, months)
    demand.get("forecast", {}).pop("promotions", None)
    demand |= {"periods": length, "goes_on": case.demand.goes_on}
    then = load_case(without_fixed_order(case), changes={"demand": demand})
    return _replay(history, then, prices, months, {}, [], clock, progress)


def _replay(
    history: History,
    case: Case,
    prices: dict[str, float],
    months: tuple[int, ...] | None,
    assumed: Mapping[str, str],
    notes: list[str],
    clock: Clock,
    progress: Callable[[int, int], object] | None,
    policy: OrderingRule | None = None,
) -> Backtest:
    """Replay the last periods of the history, as many as the case has."""
    group, length = ranks.current(), case.periods
    if case.demand.forecast is not None:
        choose(case, "catalogue")  # which plans each period, and may not know a rule
    if progress:
        progress(0, length)
    stretch = last_stretch(history, case, prices, months)
    if out := int((stretch.availability[stretch.cut :] < 1).sum()):
        notes.append(
            f"In the replay a product was out of stock or not on sale in {counted(out, 'period')}. "
            "What it sold then is taken as its demand, which is too low."
        )

    def own_rule(period: int, state: State) -> Mapping[str, float]:
        """Ask the user's rule, though not for the order that follows the replay."""
        return policy(period, state) if policy is not None and period <= length else {}

    # The user's rule goes first, so that a fault in it shows before any wait.
    own = {} if policy is None else {"policy": stretch.run(UsersRule(stretch.shop, own_rule))}
    planner = Replanning(stretch, clock.part(0.7), progress)
    runs = {"plan": stretch.run(planner), **own}
    runs |= {name: stretch.run(rule) for name, rule in simple_rules(stretch).items()}
    setting, tried_all = group.once(lambda: best_setting(stretch, clock.part(0.25)))
    runs["tuned_spreadsheet"] = run_settings(stretch, [setting])
    if any(group.share(planner.hurried)):
        notes.append("The time limit hurried the plans, so they may earn less than they could.")
    if not tried_all:
        notes.append("The time limit cut the tuning of the spreadsheet short.")
    band = final_cash_band(stretch, clock.part(0.4))
    if (best := hindsight(stretch, runs.values(), clock)) is not None:
        runs["hindsight"] = best
    else:
        notes.append("Even with hindsight no solvent plan was found. Give the shop more cash.")
    if group.first:
        for note in notes:
            notices.warning(note)
    days = history.calendar.edges[stretch.cut : -1]
    starts = [iso(day) if history.sales.dated else None for day in days]
    return summarise(stretch, starts, runs, band, setting, assumed, notes)


def _check(length: Any, changes: Mapping[str, Any]) -> None:
    if not isinstance(length, int | np.integer) or length < 1:
        raise InputError(f"periods: must be a whole number from 1, not {length!r}.")
    for key in changes:
        kept = key.startswith(("demand.forecast.promotions", "demand.goes_on"))
        if key.split(".")[0] == "demand" and not kept:
            raise InputError(f"{key}: a backtest fits demand anew in each period. Leave it out.")


def _cut(history: History, length: int) -> int:
    calendar = history.calendar
    if calendar.periods < length + LEAST_PAST:
        spare = calendar.periods - LEAST_PAST
        raise InputError(
            f"{history.sales.origin}: has {counted(calendar.periods, 'whole period')} of "
            f"{calendar.length}, and a backtest needs {length + LEAST_PAST}: {LEAST_PAST} to fit "
            f"on, and {length} to replay. Give a longer history, "
            f"{f'--periods {spare}, ' if spare > 0 else ''}or a shorter --period."
        )
    return calendar.periods - length
