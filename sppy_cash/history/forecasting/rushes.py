"""The rushes that a holiday may bring, as candidates for the sales to choose from."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product

import numpy as np

_LIFTS = np.array([0.2, 0.35, 0.5, 0.7, 1.2, 1.4, 1.65, 2, 2.4, 2.9, 3.5, 4.2, 5, 6, 7.5, 10, 15])
_NEAR = 70  # days
# The log odds of a peak that keeps its date near a holiday, against one that moves with it.
UNMOVED_LOG_ODDS = -3.0
# By holiday: the log odds that a shop feels it, and the days from it on which a rush may begin and
# end, each with the likeliest first.
_HOLIDAYS = {
    "Easter": (-1.5, (-13, -6, -20, -27, -41), (0, -3, 7)),
    "Black Friday": (-1.5, (-4, 0, -11), (3, 2, 9)),
    "Lunar New Year": (-3.0, (-14, -7, 0, -21, -28), (-1, 6, 14)),
    "Christmas": (-1.5, (-28, -14, -21, -42, -56), (-1, -4)),
}
# Singapore keeps these holidays, so its calendar has their dates. For those that go by another
# name there: that name, and the days from its date.
_IN_SINGAPORE = {"Easter": ("Good Friday", 2), "Lunar New Year": ("Chinese New Year", 0)}


@dataclass(frozen=True, eq=False)
class Rushes:
    """The rushes of one holiday: a row for each span of days, flat or rising, and each lift."""

    holiday: str
    days: np.ndarray  # of the holiday
    starts: np.ndarray  # the first day of each period
    ends: np.ndarray  # the first day after it

    @property
    def log_odds(self) -> float:
        """Of there being a rush."""
        return _HOLIDAYS[self.holiday][0]

    @cached_property
    def _spans(self) -> np.ndarray:
        """The first day, the length, the power of time in the units so far, and the weight."""
        _, firsts, lasts = _HOLIDAYS[self.holiday]
        spans = [
            (first, last - first + 1, power, 0.35 ** ((first != firsts[0]) + (last != lasts[0])))
            for first, last, power in product(firsts, lasts, (1, 2))
            if last - first >= (0 if power == 1 else 20)
        ]
        return np.array(spans).T[..., None]

    @cached_property
    def chances(self) -> np.ndarray:
        """Of each rush, if there is one."""
        weights = np.outer(np.minimum(_LIFTS, _LIFTS**-0.5), self._spans[3]).ravel()
        return weights / weights.sum()

    @cached_property
    def effects(self) -> np.ndarray:
        """By rush and period, the logarithm of the factor on demand."""
        first, length, power, _ = self._spans
        before, after = (
            ((edge - self.days[:, None, None] - first) / length).clip(0, 1) ** power
            for edge in (self.starts, self.ends)
        )
        share = (after - before).sum(axis=0) * length / power / (self.ends - self.starts)
        return np.log1p((_LIFTS[:, None, None] - 1) * share).reshape(-1, len(self.starts))

    @property
    def occasions(self) -> np.ndarray:
        """By year and period, whether the period is near that year's holiday."""
        middles = (self.starts + self.ends) / 2
        return np.abs(middles - self.days[:, None]) < _NEAR + self.ends - self.starts

    def unmoved(self, past: int) -> Iterator[np.ndarray]:
        """Yield the effects if the holiday stayed in the week that it had in one `past` year."""
        years = np.arange(len(self.days))
        for year in years[self.occasions[:, :past].any(axis=1)][-3:]:
            yield replace(self, days=self.days[year] + 364 * (years - year)).effects


def possible_rushes(starts: np.ndarray, ends: np.ndarray) -> list[Rushes]:
    """Return the candidates for the periods that run from each of `starts` to before its end."""
    first_year, last_year = np.array([starts[0], ends[-1]]).astype("M8[D]").astype("M8[Y]")
    years = range(first_year.astype(int) + 1969, last_year.astype(int) + 1972)
    return [Rushes(holiday, _days_of(holiday, years), starts, ends) for holiday in _HOLIDAYS]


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
