"""A case's forecast as arrays, and the paths of demand that it stands for.

Demand is `level * mean * noise`, rounded at random to whole units. A product's level, as a multiple
of today's, takes in a share of each surprise, so a good period lifts the later ones too. This is
the state space model ETS(M,N,M) of Hyndman and others (2008). All levels also drift together.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from statistics import NormalDist

import numpy as np

from sppy_cash.case.schema import Case

SETTLING = 0.5
# The share of its level that a product keeps when it fades.
FADED = 0.2
_LEAST_MEAN = 1e-9
# Scores beyond these are too rare to need a slice of their own.
_LOWEST_SCORE, _HIGHEST_SCORE = -2.8, 3.2
_LEAST_SPREAD = 1e-5


@dataclass(frozen=True, eq=False)
class Noise:
    """`max(0, centre + score)^3 / scale`, for a standard normal score. Arrays of any one shape.

    The scale makes the mean 1. Wilson and Hilferty (1931) showed that this is close to a gamma
    distribution. It is nearly normal for a steady seller. For a lumpy one it has a long tail and a
    real chance of nothing at all.
    """

    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, spread: np.ndarray) -> "Noise":
        """Return noise with these standard deviations, held between 0.00001 and about 30."""
        steps, spreads = _spread_table()
        spread = np.maximum(spread, _LEAST_SPREAD)
        centre = np.sinh(np.interp(-np.log(spread), -np.log(spreads), steps))
        # Beyond the table the noise is as good as normal.
        centre = np.where(spread < spreads[-1], 3 / spread, centre)
        return cls(centre, _upper_moment(centre, -centre, 3))

    def __getitem__(self, index: object) -> "Noise":
        return Noise(self.centre[index], self.scale[index])  # type: ignore[call-overload]

    def at(self, score: np.ndarray) -> np.ndarray:
        root = np.maximum(self.centre + score, 0)
        return root * root * root / self.scale

    def below(self, value: np.ndarray) -> np.ndarray:
        """Return the chance that the noise is at most a positive value."""
        return 1 - _tabled_tail(np.cbrt(value * self.scale) - self.centre)

    def capped_mean(self, cap: np.ndarray) -> np.ndarray:
        """Return the mean of `min(noise, cap)`."""
        cut = (np.cbrt(cap * self.scale) - self.centre).clip(-30, 30)
        tail = _tabled_tail(cut)
        return 1 - _upper_moment(self.centre, cut, 3, tail) / self.scale + cap * tail

    @property
    def scores(self) -> tuple[np.ndarray, np.ndarray]:
        """The range of scores in which the noise moves."""
        low = np.maximum(-self.centre, _LOWEST_SCORE)
        return low, np.maximum(_HIGHEST_SCORE, low + 2)

    def slices(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the probability and the exact mean of each slice, along a new last axis.

        The `count - 1` cuts lie evenly over `scores`.
        """
        return self._cut(np.linspace(*self.scores, count - 1, axis=-1))

    def strata(self, count: int) -> np.ndarray:
        """Return the exact means of `count` equally likely slices, along a new last axis."""
        cuts = np.array([NormalDist().inv_cdf(k / count) for k in range(1, count)])
        return self._cut(cuts + np.zeros((*self.centre.shape, 1)))[1]

    def _cut(self, cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        centre = self.centre[..., None]
        chance = -np.diff(normal_tail(cuts), prepend=1.0, append=0.0)
        above = _upper_moment(centre, np.maximum(cuts, -centre), 3) / self.scale[..., None]
        return chance, np.maximum(-np.diff(above, prepend=1.0, append=0.0), 0) / chance


def normal_tail(score: np.ndarray) -> np.ndarray:
    # Importing scipy for this would take longer than planning a small shop.
    return np.vectorize(math.erfc, otypes=[float])(np.asarray(score) / math.sqrt(2)) / 2


def _tabled_tail(score: np.ndarray) -> np.ndarray:
    """Return `normal_tail` to about six digits, many times as fast."""
    return np.exp(np.interp(score, *_log_tail_table()))


@cache
def _log_tail_table() -> tuple[np.ndarray, np.ndarray]:
    scores = np.linspace(-9, 30, 7801)
    return scores, np.log(normal_tail(scores))


def _upper_moment(
    centre: np.ndarray, cut: np.ndarray, power: int, tail: np.ndarray | None = None
) -> np.ndarray:
    """Return the integral of `(centre + z)^power` over the standard normal's `z > cut`."""
    density = np.exp(-cut * cut / 2) / math.sqrt(2 * math.pi)
    before, moment = 0.0 * density, normal_tail(cut) if tail is None else tail
    for k in range(power):
        before, moment = moment, centre * moment + k * before + (centre + cut) ** k * density
    return moment


@cache
def _spread_table() -> tuple[np.ndarray, np.ndarray]:
    steps = np.linspace(np.arcsinh(-2.3), np.arcsinh(3000), 1500)
    centre = np.sinh(steps)
    second, first = (_upper_moment(centre, -centre, power) for power in (6, 3))
    return steps, np.sqrt(second / first**2 - 1)


@dataclass(frozen=True, eq=False)
class ForecastModel:
    """A forecast's mean, spread and smoothing, by period and product."""

    mean: np.ndarray
    spread: np.ndarray  # of one period's noise
    smoothing: np.ndarray
    shared: float
    drift: float
    fade: np.ndarray  # by product: the chance of fading after each period. `mean` allows for it.
    step: np.ndarray  # by product: demand is a multiple of it

    @classmethod
    def of(cls, case: Case, periods: int | None = None) -> "ForecastModel":
        """Return the case's forecast, for its horizon or for more `periods`."""
        forecast, periods = case.demand.forecast, periods or case.periods
        assert forecast is not None
        rows = [forecast.products[name] for name in case.product_names]
        usual, spread, smoothing = np.array([(r.level, r.spread, r.smoothing) for r in rows]).T
        settles = np.array([r.level if r.settles is None else r.settles for r in rows])
        mean = settles + (usual - settles) * SETTLING ** np.arange(periods)[:, None]
        mean *= np.resize(forecast.season, periods)[:, None]
        for column, name in enumerate(case.product_names):
            if own := forecast.seasons.get(name):
                mean[:, column] *= np.resize(own, periods)
            if lift := forecast.promotions.get(name, ())[:periods]:
                mean[: len(lift), column] *= lift
        busy = np.maximum(mean, _LEAST_MEAN) / np.maximum(np.where(usual > 0, usual, settles), 1e-6)
        fade = np.array([r.fade for r in rows])
        mean *= (1 - fade * (1 - FADED)) ** np.arange(periods)[:, None]
        return cls(
            np.maximum(mean, _LEAST_MEAN),
            # Variance grows as the mean to the power 1.5.
            spread * np.maximum(busy, 1e-2) ** -0.25,
            # A slow period says less about the level than a busy one.
            np.minimum(smoothing * busy / (smoothing * busy + 1 - smoothing), smoothing**0.5),
            forecast.shared,
            forecast.drift,
            fade,
            np.array([product.step or 1.0 for product in case.products]),
        )

    @classmethod
    def known(cls, demand: np.ndarray, step: np.ndarray) -> "ForecastModel":
        """Return the forecast that is sure of this demand, by period and product."""
        none = np.zeros(demand.shape)
        return cls(np.maximum(demand, _LEAST_MEAN), none, none, 0.0, 0.0, none[0], step)

    def part(self, products: slice | np.ndarray) -> "ForecastModel":
        arrays = {
            key: getattr(self, key) for key in ("mean", "spread", "smoothing", "fade", "step")
        }
        return replace(self, **{key: array[..., products] for key, array in arrays.items()})

    def first(self, periods: int) -> "ForecastModel":
        by_period = {key: getattr(self, key)[:periods] for key in ("mean", "spread", "smoothing")}
        return replace(self, **by_period)

    @cached_property
    def is_sure(self) -> bool:
        """Whether demand is known: its mean, in whole units, and nothing else."""
        units, uncertain = self.mean / self.step, self.spread.any() or self.drift or self.fade.any()
        return not uncertain and np.allclose(units, units.round(), rtol=0, atol=1e-6)

    @property
    def fading(self) -> tuple[np.ndarray, np.ndarray]:
        """The factors on each product's level if it fades, and if it does not. Their mean is 1."""
        kept = 1 / (1 - self.fade * (1 - FADED))
        return FADED * kept, kept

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
            noise = np.where(self.spread[period] > 0, self.noise[period].at(score), 1)
            demand = level * (mean / self.step) * noise
            demand = np.floor(demand + rng.random(score.shape)) * self.step
            yield demand
            level = self.learn(period, level, demand)
            level *= np.exp(self.drift * rng.standard_normal((count, 1)) - self.drift**2 / 2)
            if self.fade.any():
                level *= np.where(rng.random(level.shape) < self.fade, *self.fading)

    @cached_property
    def seen_from_now(self) -> Noise:
        """Each period's noise with that of its level: the right variance, and nearly the shape."""
        faded, kept = self.fading
        shocks = np.exp(self.drift**2) * (self.fade * faded**2 + (1 - self.fade) * kept**2)
        moved = np.cumprod((1 + (self.smoothing * self.spread) ** 2) * shocks, axis=0)
        moved = np.vstack([np.ones_like(moved[:1]), moved[:-1]])
        return Noise.of(np.sqrt(moved * (1 + self.spread**2) - 1))

    def band(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the amounts between which a period's demand lies about nine times in ten.

        Both ends count. Where demand cannot fall below the band, it exceeds it one time in ten.
        """
        noise, mean = self.seen_from_now, self.mean / self.step

        def at_most(units: np.ndarray) -> np.ndarray:
            shares = (noise.below((units + part) / mean) for part in (1 / 6, 1 / 2, 5 / 6))
            return np.where(units < 0, 0, np.mean(list(shares), axis=0))

        low = np.round(mean * noise.at(np.array(-1.645)))
        wanted = np.minimum(at_most(low - 1) + 0.9, 0.99)
        scores, log_tails = _log_tail_table()
        high = np.round(mean * noise.at(np.interp(-np.log1p(-wanted), -log_tails, scores)))
        nearer = np.abs(at_most(high - 1) - wanted) < np.abs(at_most(high) - wanted)
        return low * self.step, np.maximum(np.where(nearer, high - 1, high), low) * self.step
