"""The forecast of a sales history, as the table `demand.forecast` of a case."""

from typing import Any

import numpy as np

from sppy_cash.history.files.cells import listed
from sppy_cash.history.forecasting.estimate import estimate
from sppy_cash.history.table import SalesTable
from sppy_cash.words import counted

FEW_PERIODS = 8
# Products outside the case help to find the season and the risks, but only so many are needed.
_POOLED = 600
_MOST_FACTORS = 600_000
_LEAST_SEASON = 0.03
_FADED = 0.4
_SHOWN = 26  # periods


def fit_forecast(table: SalesTable, planned: int, notes: list[str]) -> dict[str, Any]:
    """Return `demand.forecast` for the table's first `planned` products."""
    pooled, names = max(planned, min(table.selling, _POOLED)), table.names[:planned]
    stopped = pooled + np.flatnonzero(table.stopped[pooled:])
    # Those that have stopped tell of fading, in the same proportion as those that sell.
    stopped = stopped[:: max(round(table.selling / pooled), 1)]
    columns = np.r_[:pooled, stopped]
    units, availability = (table.units - table.unusual)[:, columns], table.availability[:, columns]
    count = _counted_in(units, table.steps[columns])
    found = estimate(units / count, availability, table.calendar, dated=table.dated, wanted=pooled)
    units, availability, count = units[:, :pooled], availability[:, :pooled], count[:pooled]
    level, settles = (rate * count / table.review_rate for rate in (found.level, found.settles))
    # The sampling noise of reviews is no variation in demand.
    review_noise = (1 - table.review_rate) / np.maximum(found.level, 1e-3)
    spread = np.sqrt(np.maximum(found.spread**2 - review_noise, found.spread**2 / 4))
    forecast: dict[str, Any] = {
        "shared": round(found.shared, 2),
        "drift": round(found.drift, 3),
        "products": {
            name: {
                "level": _rounded(level[column], 4),
                "settles": _rounded(settles[column], 4),
                "spread": _rounded(min(spread[column], 30), 3),
                "smoothing": round(min(float(found.smoothing[column]), 0.9), 2),
                "fade": round(float(found.fade[column]), 4),
            }
            for column, name in enumerate(names)
        },
    }
    recent = units[-(_SHOWN if planned <= _POOLED else _SHOWN // 2) :] / table.review_rate
    forecast["history"] = {
        name: sold[~np.isnan(sold)].round(2).tolist()
        for name, sold in zip(names, recent.T, strict=False)
    }
    if (found.season.round(2) != 1).any():
        forecast["season"] = _factors(found.season)
    own = found.own_seasons[:, :planned]
    seasonal = np.flatnonzero(np.abs(own - 1).max(axis=0) > _LEAST_SEASON)
    if len(seasonal) > (most := _MOST_FACTORS // len(own)):
        notes.append(
            f"To keep the case small, only {most:,} best sellers have a season of their own."
        )
    if len(seasonal := seasonal[:most]):
        factors = _factors(own[:, seasonal].T)
        forecast["seasons"] = dict(zip([names[i] for i in seasonal], factors, strict=True))

    if found.holidays:
        holidays = " and ".join(found.holidays)
        notes.append(f"Sales change around {holidays}, which the forecast follows.")
    if len(units) < FEW_PERIODS:
        notes.append(
            f"The forecast rests on {counted(len(units), 'period')}, where {FEW_PERIODS} or more "
            "are wanted. Give a longer history, or a shorter --period."
        )
    fallen = found.level * count < _FADED * np.nanmean(units, axis=0)
    if fading := [names[i] for i in np.flatnonzero(fallen[:planned])]:
        notes.append(f"Selling far less than before, which the forecast follows: {listed(fading)}.")
    return forecast


def _counted_in(units: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the amount of each product that counts as one: 1, or about one buyer's weight."""
    changes = np.nan_to_num(np.diff(units, axis=0))
    mean = np.nansum(units, axis=0) / np.maximum((~np.isnan(units)).sum(axis=0), 1)
    # Counts have a variance equal to their mean.
    bought = (changes**2).sum(axis=0) / np.maximum(2 * np.nansum(units, axis=0), steps)
    return np.where(steps == 1, 1.0, np.maximum(np.clip(bought, mean / 200, mean / 5), steps))


def _rounded(figure: float, digits: int) -> float:
    return round(float(f"{figure:.{digits}g}"), 4)


def _factors(factors: np.ndarray) -> list[Any]:
    return np.clip(factors, 0.01, 1000).round(2).tolist()
