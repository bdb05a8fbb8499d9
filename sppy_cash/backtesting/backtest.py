"""A replay of the end of a history: plan on the past alone, order, and meet the real demand."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from sppy_cash import ranks
from sppy_cash.backtesting.policies import Replanning, hindsight, run_on_history, spreadsheets
from sppy_cash.backtesting.result import Backtest, summarise
from sppy_cash.case.loading import load_case
from sppy_cash.case.schema import Case
from sppy_cash.clock import Clock
from sppy_cash.errors import InputError, notices
from sppy_cash.history.files.sheets import Source
from sppy_cash.history.fitting import fit_history
from sppy_cash.history.owner.figures import read_figures
from sppy_cash.history.owner.updating import OldCase, adopt
from sppy_cash.history.past import History, read_history
from sppy_cash.history.regimes import USUAL_HORIZON, demand_after, parse_months
from sppy_cash.history.table import only
from sppy_cash.model.shop import Shop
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
            periods=length,
            loan=loan,
            changes=changes,
        )
        return history, fitted.case, figures.prices, fitted.assumed, list(fitted.notes)

    history, case, prices, assumed, notes = group.once(start)
    return _replay(history, case, prices, months, assumed, notes, clock, progress, policy)


def history_of(case: Case, sales: Source | Sequence[Source]) -> History:
    """Read the sales as they were read when the case was fitted, with its names for products."""
    how = dict(case.history.options) if case.history else {}
    reviews = {key: how.pop(key) for key in ("review_rate", "review_lag") if key in how}
    reading = {key: how[key] for key in how.keys() - {"top", "booming", "regimes"}}
    period = case.history.period if case.history else None
    history = read_history(sales, period=period, reading=reading, **reviews)
    return adopt(history, OldCase(case.name, "", case))


def backtest_case(
    case: Case, history: History, clock: Clock, progress: Callable[[int, int], object]
) -> Backtest:
    """Backtest a shop as it stands: its products, terms, cash and stock, on past demand."""
    longest = max(USUAL_HORIZON, 2 * max(product.lead_time for product in case.products) + 2)
    length = max(min(case.periods, longest, history.calendar.periods - LEAST_PAST), 1)
    prices = {product.name: product.price for product in case.products}
    months = parse_months(case.history.options.get("booming") if case.history else None)
    table = history.before(_cut(history, length)).table(prices)
    demand = demand_after(case, only(table, case.product_names, others=True), 0, months)
    demand.get("forecast", {}).pop("promotions", None)
    then = load_case(case, changes={"demand": demand | {"periods": length}})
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
    cut, names = history.calendar.periods - length, case.product_names
    if case.demand.forecast is not None:
        choose(case, "catalogue")  # which plans each period, and may not know a rule
    if progress:
        progress(0, length)

    def refit(done: int) -> Case:
        if not done:
            return case
        table = only(history.before(cut + done).table(prices), names, others=True)
        return _demand_case(case, demand_after(case, table, done, months), done)

    sold = only(history.table(prices), names, others=False)
    demand = np.nan_to_num(sold.units[cut:]) / sold.review_rate
    if out := int((sold.availability[cut:] < 1).sum()):
        notes.append(
            f"In the replay a product was out of stock in {counted(out, 'period')}. What it sold "
            "then is taken as its demand, which is too low."
        )
    shop = Shop(case)
    # The user's rule goes first, so that a fault in it shows before any wait.
    own = {} if policy is None else {"policy": run_on_history(UsersRule(shop, policy), demand)}
    planner = Replanning(shop, list(group.spread(refit, range(length))), clock.part(0.8), progress)
    runs = {"plan": run_on_history(planner, demand), **own}
    for name, rule in spreadsheets(shop, sold, cut).items():
        runs[name] = run_on_history(rule, demand)
    if any(group.share(planner.hurried)):
        notes.append("The time limit hurried the plans, so they may earn less than they could.")
    if (best := hindsight(shop, demand, clock)) is not None:
        runs["hindsight"] = best
    else:
        notes.append("Even with hindsight no solvent plan was found. Give the shop more cash.")
    if group.first:
        for note in notes:
            notices.warning(note)
    return summarise(shop, replace(sold, units=demand), cut, planner, runs, assumed, notes)


def _demand_case(case: Case, demand: dict[str, Any], done: int) -> Case:
    """Return a case with the demand of the periods that are left, and none of the money."""
    products = [{"name": p.name, "price": p.price, "cost": p.cost} for p in case.products]
    return Case(
        cash={"initial": 0, "receipt_delay": 0},
        products=products,
        demand=demand | {"periods": case.periods - done},
        tree=case.tree,
    )


def _check(length: Any, changes: Mapping[str, Any]) -> None:
    if not isinstance(length, int | np.integer) or length < 1:
        raise InputError(f"periods: must be a whole number from 1, not {length!r}.")
    for key in changes:
        if key.split(".")[0] == "demand" and not key.startswith("demand.forecast.promotions"):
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
