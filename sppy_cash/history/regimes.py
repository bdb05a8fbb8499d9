"""Normal and booming periods, and each one's demand as the tables of a case."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sppy_cash.case.schema import Case
from sppy_cash.errors import InputError
from sppy_cash.history.accident_notes import forecast_notes, regime_notes
from sppy_cash.history.distributions import MAX_OBSERVED, Marginal, fit_correlation, fit_marginal
from sppy_cash.history.files.cells import listed
from sppy_cash.history.forecasts import FEW_PERIODS, fit_forecast
from sppy_cash.history.table import SalesTable
from sppy_cash.words import counted

USUAL_HORIZON = 6
MAX_CORRELATED = 200
LEAST_BOOM = 1.25
_SHUFFLES = 999
_SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Regimes:
    """Fitted demand. `demand` is the case's table, and `remarks` are comments for its keys."""

    booming: tuple[int, ...]
    demand: dict[str, Any]
    means: dict[str, np.ndarray]
    distributions: pd.DataFrame
    remarks: dict[str, str]


def parse_months(given: Iterable[int] | None) -> tuple[int, ...] | None:
    if given is None:
        return None
    months = list(given) if isinstance(given, Iterable) else [given]
    if any(month not in range(1, 13) for month in months):
        raise InputError(f"--booming: {months} are not all months. Give numbers from 1 to 12.")
    return tuple(sorted({int(month) for month in months}))


def fit_with_forecast(table: SalesTable, planned: int, notes: list[str]) -> Regimes:
    """Fit a forecast to the table's first `planned` products, and regimes beside it."""
    # Beside a forecast the regimes are not planned on, so their notes are dropped, and in a
    # large case their periods would be most of the file.
    kept = MAX_OBSERVED if planned <= MAX_CORRELATED else FEW_PERIODS
    fitted = fit_regimes(table, planned, None, [], kept)
    notes += forecast_notes(table, planned)
    return replace(fitted, demand=fitted.demand | {"forecast": fit_forecast(table, planned, notes)})


def demand_after(
    case: Case, table: SalesTable, done: int, booming: tuple[int, ...] | None
) -> dict[str, Any]:
    """Refit the case's `demand` table to a history that is `done` periods longer."""
    planned, before = len(case.products), case.demand.forecast
    if before is None:
        return fit_regimes(table, planned, booming, [], MAX_OBSERVED).demand
    forecast = fit_forecast(table, planned, [])
    for name, stopped in zip(case.product_names, table.stopped, strict=False):
        if stopped:
            forecast["products"][name] |= {"level": 0.0, "settles": 0.0}
    forecast["promotions"] = {
        n: lift[done:] for n, lift in before.promotions.items() if lift[done:]
    }
    return {"pattern": case.demand.pattern, "regimes": case.demand.regimes, "forecast": forecast}


def fit_regimes(
    table: SalesTable, planned: int, booming: tuple[int, ...] | None, notes: list[str], kept: int
) -> Regimes:
    """Fit the table's first `planned` products, detecting the booming months if they are None."""
    counts, names, prices = table.units[:, :planned], table.names[:planned], table.weights[:planned]
    # A regime knows only whole periods, so a part of one is dropped where two others remain.
    whole = np.where(table.partial[:, :planned], np.nan, counts)
    counts = np.where(
        ((~np.isnan(whole)).sum(axis=0) >= 2) & (whole > 0).any(axis=0), whole, counts
    )
    calendar = table.calendar
    notes += regime_notes(table, planned)
    if booming is None:
        booming = _detect_booming(counts, prices, calendar.months, notes)
    past, ahead = (
        np.where(np.isin(span.months, booming), "booming", "normal")
        for span in (calendar, calendar.year_ahead())
    )
    tables: dict[str, dict[str, Any]] = {}
    means, remarks, rows = {}, {}, {}
    for regime in ("normal", "booming"):
        history = counts[past == regime]
        if not len(history):
            if regime in ahead:
                raise InputError(
                    f"--booming: the history has no whole period in a {regime} month. Give other "
                    "months, or --booming none."
                )
            continue
        marginals = _marginals(regime, history, table, notes)
        tables[regime] = {"products": {name: m.as_table(kept) for name, m in marginals.items()}}
        if 1 < len(marginals) <= MAX_CORRELATED:
            tables[regime]["correlation"] = fit_correlation(history).tolist()
        means[regime] = np.array([marginal.demand.mean() for marginal in marginals.values()])
        for name, marginal in marginals.items():
            rows[regime, name] = _row(marginal)
            remarks[f"demand.regimes.{regime}.products.{name}"] = _remark(marginal)
    if len(names) > MAX_CORRELATED:
        notes.append(f"Correlations are fitted for up to {MAX_CORRELATED} products, so not here.")
    distributions = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["regime", "product"])
    pattern = ahead.tolist() if len(set(ahead)) > 1 else [str(ahead[0])]
    demand = {"periods": USUAL_HORIZON, "pattern": pattern, "regimes": tables}
    return Regimes(booming, demand, means, distributions, remarks)


def _detect_booming(
    demand: np.ndarray, prices: np.ndarray, months: np.ndarray, notes: list[str]
) -> tuple[int, ...]:
    """Return the months, at most half of them, whose revenue a permutation test finds high."""
    value = demand * prices
    # Against the usual revenue of the products on sale, so that a launch is no boom.
    usual = (~np.isnan(value) * np.nanmean(value, axis=0)).sum(axis=1)
    revenue = np.nansum(value, axis=1)
    level = revenue[revenue > 0] / usual[revenue > 0]
    present, month = np.unique(months[revenue > 0], return_inverse=True)
    if len(present) < 4:
        notes.append("The history is too short to detect booming months. See --booming.")
        return ()
    excess = level - level.mean()
    sizes = np.bincount(month)

    def splits(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the highest months, and the variance explained by setting the first k apart."""
        sums = np.bincount(month, values)
        order = np.argsort(-sums / sizes, kind="stable")[: len(present) // 2]
        size = np.cumsum(sizes[order])
        return order, np.cumsum(sums[order]) ** 2 / (size * (len(values) - size))

    order, explained = splits(excess)
    random = np.random.default_rng(0)
    shuffled = np.array([splits(random.permutation(excess))[1] for _ in range(_SHUFFLES)])
    # Six months explain more than one by chance alone, so each count has its own threshold.
    centre, spread = shuffled.mean(axis=0), shuffled.std(axis=0) + 1e-12
    threshold = np.quantile(((shuffled - centre) / spread).max(axis=1), 1 - _SIGNIFICANCE)
    significant = ((explained - centre) / spread).max() > threshold + 1e-6
    high = order[: explained.argmax() + 1]
    booming = np.isin(month, high)
    ratio = level[booming].mean() / level[~booming].mean()
    found = tuple(present[np.sort(high)].tolist())
    flag = f"--booming {','.join(map(str, found))}"
    if ratio < LEAST_BOOM:
        notes.append("No months stand out as booming. See --booming.")
        return ()
    if not significant:
        notes.append(
            f"No months stand out beyond chance. If you know the highest to be booming, give "
            f"{flag}: they took {ratio:.1f} times the rest."
        )
        return ()
    notes.append(f"Detected {flag}: these months took {ratio:.1f} times the rest.")
    return found


def _marginals(
    regime: str, history: np.ndarray, table: SalesTable, notes: list[str]
) -> dict[str, Marginal]:
    names = table.names[: history.shape[1]]
    seen = dict(zip(names, (~np.isnan(history)).sum(axis=0), strict=True))
    marginals = {}
    for index, name in enumerate(names):
        counts = (history if seen[name] else table.units)[:, index]
        marginals[name] = fit_marginal(counts[~np.isnan(counts)], table.review_rate)
    if len(history) < FEW_PERIODS:
        notes.append(
            f"Too few {regime} periods for a reliable fit: {len(history)}, where {FEW_PERIODS} or "
            "more are wanted. Give a longer history, or a shorter --period."
        )
    elif few := [name for name in names if 0 < seen[name] < FEW_PERIODS]:
        notes.append(f"Too few {regime} periods for a reliable fit of {listed(few)}.")
    if unseen := [name for name in names if not seen[name]]:
        notes.append(f"Not yet on sale in a {regime} period, so others serve: {listed(unseen)}.")
    if observed := [name for name in names if marginals[name].rejection]:
        notes.append(
            f"In {regime} periods no log-normal fits {listed(observed)}, so the observed periods "
            "are used."
        )
    return marginals


def _row(marginal: Marginal) -> dict[str, Any]:
    return {
        "periods": len(marginal.demand),
        "mean": marginal.demand.mean(),
        "family": "observed" if marginal.rejection else "lognormal",
        "reason": marginal.rejection,
        "mu": marginal.mu,
        "sigma": marginal.sigma,
        "ks": marginal.ks,
        "p_value": marginal.p_value,
    }


def _remark(marginal: Marginal) -> str:
    summary = f"mean {marginal.demand.mean():,.1f} in {counted(len(marginal.demand), 'period')}"
    if marginal.rejection:
        return f"{summary}; no log-normal: {marginal.rejection}"
    return f"{summary}; p = {marginal.p_value:.2f}"
