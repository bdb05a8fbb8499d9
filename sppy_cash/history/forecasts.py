"""The forecast of a sales history, as the table `demand.forecast` of a case."""

from typing import Any

import numpy as np

from sppy_cash.history.files.cells import listed
from sppy_cash.history.smoothing import smooth
from sppy_cash.history.table import SalesTable
from sppy_cash.words import counted

FEW_PERIODS = 8
# Products outside the case help to find the season and the blend, but only so many are needed.
_POOLED = 600
_MOST_FACTORS = 600_000
_FADED = 0.4
_SHOWN = 26  # periods


def fit_forecast(table: SalesTable, planned: int, notes: list[str]) -> dict[str, Any]:
    """Return `demand.forecast` for the table's first `planned` products."""
    pooled, names = max(planned, min(table.selling, _POOLED)), table.names[:planned]
    units, availability = (table.units - table.unusual)[:, :pooled], table.availability[:, :pooled]
    found = smooth(units, availability, table.calendar)
    level, settles = found.level / table.review_rate, found.settles / table.review_rate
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
    if found.own_seasons is not None and planned * len(found.season) > _MOST_FACTORS:
        notes.append("Each product's own season would make the case too large, so all share one.")
    elif found.own_seasons is not None:
        own = zip(names, _factors(found.own_seasons.T), strict=False)
        forecast["seasons"] = {name: factors for name, factors in own if set(factors) != {1}}

    if len(units) < FEW_PERIODS:
        notes.append(
            f"The forecast rests on {counted(len(units), 'period')}, where {FEW_PERIODS} or more "
            "are wanted. Give a longer history, or a shorter --period."
        )
    if out := int(((availability < 1) & ~np.isnan(units))[:, :planned].sum()):
        notes.append(
            f"A product was out of stock in {counted(out, 'period')}. The forecast takes those "
            "sales as a floor on demand."
        )
    usual = np.nanmean(units, axis=0)
    if fading := [names[i] for i in np.flatnonzero((found.level < _FADED * usual)[:planned])]:
        notes.append(f"Selling far less than before, which the forecast follows: {listed(fading)}.")
    return forecast


def _rounded(figure: float, digits: int) -> float:
    return round(float(f"{figure:.{digits}g}"), 4)


def _factors(factors: np.ndarray) -> list[Any]:
    return np.clip(factors, 0.01, 1000).round(2).tolist()
