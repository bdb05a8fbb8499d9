"""The rushes that a holiday may bring, as candidates for the sales to choose from."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

_LIFTS = np.array([0.2, 0.35, 0.5, 0.7, 1.2, 1.4, 1.65, 2, 2.4, 2.9, 3.5, 4.2, 5, 6, 7.5, 10, 15])
_NEAR = 70  # days
_RUN_UPS = [(first, last) for first in (-28, -21, -14, -7) for last in (-3, 0, 7)]
# By holiday: the log odds that a shop feels it, and the first and last days that a rush may have.
_HOLIDAYS = {
    "Easter": (-1.5, [(first + 1, last) for first, last in [*_RUN_UPS, (-42, 0), (-7, 1)]]),
    "Black Friday": (-1.5, [(first, last) for first in (-11, -4, 0) for last in (2, 3, 9)]),
    "Lunar New Year": (-3.0, [*_RUN_UPS, (-14, 14), (-7, 14), (-3, 3), (0, 6), (0, 14)]),
    "Christmas": (-1.5, [(first, last) for first in (-56, -42, -28, -21, -14) for last in (-4, 0)]),
}
# Singapore keeps all of these, so its calendar has their dates. By holiday: its name there, and
# the days from that date.
_IN_SINGAPORE = {"Easter": ("Good Friday", 2), "Lunar New Year": ("Chinese New Year", 0)}


@dataclass(frozen=True, eq=False)
class Rushes:
    """The rushes of one holiday: a row for each span of days and each lift of demand in it."""

    holiday: str
    effects: np.ndarray  # by period, the logarithm of the factor on demand
    log_odds: float  # of each, against no rush
    occasions: np.ndarray  # by year and period, whether the period is near that year's holiday


def possible_rushes(starts: np.ndarray, ends: np.ndarray) -> list[Rushes]:
    """Return the candidates for the periods that run from each of `starts` to before its end."""
    first_year, last_year = np.array([starts[0], ends[-1]]).astype("M8[D]").astype("M8[Y]")
    years = range(first_year.astype(int) + 1969, last_year.astype(int) + 1972)
    found = []
    for holiday, (log_odds, spans) in _HOLIDAYS.items():
        days = _days_of(holiday, years)[:, None, None]
        first, last = np.array(spans).T[..., None]
        inside = np.minimum(ends, days + last + 1) - np.maximum(starts, days + first)
        share = inside.clip(0).sum(axis=0) / (ends - starts)
        effects = np.log1p((_LIFTS[:, None, None] - 1) * share).reshape(-1, len(starts))
        near = np.abs((starts + ends) / 2 - days[:, 0]) < _NEAR + ends - starts
        found.append(Rushes(holiday, effects, log_odds - np.log(len(effects)), near))
    return found


@lru_cache(maxsize=64)
def _days_of(holiday: str, years: range) -> np.ndarray:
    """Return the holiday's first day in each of the years that the calendar knows."""
    import holidays

    if holiday == "Black Friday":
        novembers = (np.array(years) - 1970).astype("M8[Y]").astype("M8[M]") + 10
        return np.busday_offset(novembers, 3, roll="forward", weekmask="Thu").astype(int) + 1
    name, later = _IN_SINGAPORE.get(holiday, (holiday, 0))
    calendar = holidays.country_holidays("SG", years=years, observed=False, language="en_US")
    days = np.sort(np.array(calendar.get_named(name), "M8[D]").astype(int))
    return days[np.diff(days, prepend=-np.inf) > 7] + later
