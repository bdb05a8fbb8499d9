"""The periods of a history and of the year after it, and which share a time of the year."""

from dataclasses import dataclass

import numpy as np

from sppy_cash.case.fields import YEAR
from sppy_cash.history.periods import Calendar

SEASON_KEPT = 0.85  # from one year to the next
_LEAST_OVERLAP = 84  # days


@dataclass(frozen=True, eq=False)
class Timeline:
    """The first day of each period, and the first after it. The first `past` are the history."""

    starts: np.ndarray
    ends: np.ndarray
    past: int
    days: float  # in a period
    year: float  # in days

    @classmethod
    def of(cls, calendar: Calendar, past: int) -> "Timeline":
        """Return the timeline with the calendar's last `past` periods."""
        known, ahead = calendar.edges[-past - 1 :], calendar.year_ahead().edges
        days = calendar.length.days
        # Weeks come round after 364 days, which keeps a weekend's sale in its week.
        year = YEAR if calendar.length.monthly or days % 7 else 364
        return cls(np.r_[known[:-1], ahead[:-1]], np.r_[known[1:], ahead[1:]], past, days, year)

    @property
    def years(self) -> np.ndarray:
        return (self.starts + self.ends) / 2 / self.year

    @property
    def fortnights(self) -> float:
        """The length of a period."""
        return self.days / 14

    @property
    def has_a_year(self) -> bool:
        return (self.past + 1) * self.days >= self.year and 2 * self.days < self.year

    @property
    def overlaps(self) -> bool:
        """Whether enough of the year was seen twice to check a season."""
        return self.past * self.days >= self.year + max(_LEAST_OVERLAP, 5 * self.days)

    def lags(self) -> np.ndarray:
        """Return the years between each period and each past one."""
        return np.abs(self.years[:, None] - self.years[: self.past])

    def carried(self) -> np.ndarray:
        """Return the share of a season that lasts over those years."""
        return SEASON_KEPT ** self.lags()

    def days_apart(self) -> np.ndarray:
        """Return the days between their times of the year."""
        return np.abs((self.lags() + 0.5) % 1 - 0.5) * self.year

    def alike(self, days: float = 0) -> np.ndarray:
        """Return weights from 1 at the same time of the year to 0 a period, or `days`, from it."""
        return np.maximum(1 - self.days_apart() / max(days, self.days), 0)

    def alike_smoothly(self, days: float) -> np.ndarray:
        """Return a periodic Matern kernel of order 3/2, with this length."""
        chord = np.abs(np.sin(np.pi * self.lags())) * self.year / np.pi * 3**0.5 / days
        return (1 + chord) * np.exp(-chord)
