"""A case's forecast as arrays, and the paths of demand that it stands for.

Demand is `level * mean * noise`, rounded at random to whole units. A product's level, as a multiple
of today's, takes in a share of each surprise, so a good period lifts the later ones too. This is
the state space model ETS(M,N,M) of Hyndman and others (2008). All levels also drift together.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sppy_cash.case.schema import Case
from sppy_cash.demand.forecast_noise import Noise

_SETTLING = 0.5
_LEAST_MEAN = 1e-9


@dataclass(frozen=True, eq=False)
class ForecastModel:
    """A forecast's mean, spread and smoothing, by period and product."""

    mean: np.ndarray
    spread: np.ndarray  # of one period's noise
    smoothing: np.ndarray
    shared: float
    drift: float

    @classmethod
    def of(cls, case: Case) -> "ForecastModel":
        forecast, periods = case.demand.forecast, case.periods
        assert forecast is not None
        rows = [forecast.products[name] for name in case.product_names]
        usual, spread, smoothing = np.array([(r.level, r.spread, r.smoothing) for r in rows]).T
        settles = np.array([r.level if r.settles is None else r.settles for r in rows])
        mean = settles + (usual - settles) * _SETTLING ** np.arange(periods)[:, None]
        mean *= np.resize(forecast.season, periods)[:, None]
        for column, name in enumerate(case.product_names):
            if own := forecast.seasons.get(name):
                mean[:, column] *= np.resize(own, periods)
            if lift := forecast.promotions.get(name, ())[:periods]:
                mean[: len(lift), column] *= lift
        mean = np.maximum(mean, _LEAST_MEAN)
        busy = mean / np.maximum(np.where(usual > 0, usual, settles), 1e-6)
        return cls(
            mean,
            # Variance grows as the mean to the power 1.5.
            spread * np.maximum(busy, 1e-2) ** -0.25,
            # A slow period says less about the level than a busy one.
            np.minimum(smoothing * busy / (smoothing * busy + 1 - smoothing), smoothing**0.5),
            forecast.shared,
            forecast.drift,
        )

    def part(self, products: slice | np.ndarray) -> "ForecastModel":
        arrays = (self.mean, self.spread, self.smoothing)
        mean, spread, smoothing = (array[:, products] for array in arrays)
        return ForecastModel(mean, spread, smoothing, self.shared, self.drift)

    @cached_property
    def noise(self) -> Noise:
        return Noise.of(self.spread)

    def learn(self, period: int, level: np.ndarray, demand: np.ndarray) -> np.ndarray:
        """Return each product's level once this period's demand has been seen."""
        return level + self.smoothing[period] * (demand / self.mean[period] - level)

    def sample(self, rng: np.random.Generator, count: int) -> Iterator[np.ndarray]:
        """Yield demand by path and product, a period at a time."""
        level = np.ones((count, self.mean.shape[1]))
        for period, mean in enumerate(self.mean):
            score = rng.standard_normal(level.shape) * (1 - self.shared) ** 0.5
            score += rng.standard_normal((count, 1)) * self.shared**0.5
            demand = np.floor(level * mean * self.noise[period].at(score) + rng.random(score.shape))
            yield demand
            level = self.learn(period, level, demand)
            level *= np.exp(self.drift * rng.standard_normal((count, 1)) - self.drift**2 / 2)

    @cached_property
    def seen_from_now(self) -> Noise:
        """Each period's noise with that of its level: the right variance, and nearly the shape."""
        moved = np.cumprod(
            (1 + (self.smoothing * self.spread) ** 2) * np.exp(self.drift**2), axis=0
        )
        moved = np.vstack([np.ones_like(moved[:1]), moved[:-1]])
        return Noise.of(np.sqrt(moved * (1 + self.spread**2) - 1))

    def band(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the whole numbers between which a period's demand lies about nine times in ten."""
        low, high = (self.mean * self.seen_from_now.at(np.array(z)) for z in (-1.645, 1.645))
        return np.round(low), np.round(high)
