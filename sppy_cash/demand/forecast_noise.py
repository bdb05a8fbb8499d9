"""The noise of a forecast: the cube of a normal variable, cut off at zero and scaled to mean 1.

Wilson and Hilferty (1931) showed that this is close to a gamma distribution. It is nearly normal
for a steady seller. For a lumpy one it has a long tail and a real chance of nothing at all.
"""

import math
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist

import numpy as np

# Scores beyond these are too rare to need a slice of their own.
_LOWEST_SCORE, _HIGHEST_SCORE = -2.8, 3.2
_LEAST_SPREAD = 1e-5


@dataclass(frozen=True, eq=False)
class Noise:
    """`max(0, centre + score)^3 / scale`, for a standard normal score. Arrays of any one shape."""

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


def _upper_moment(centre: np.ndarray, cut: np.ndarray, power: int) -> np.ndarray:
    """Return the integral of `(centre + z)^power` over the standard normal's `z > cut`."""
    density = np.exp(-cut * cut / 2) / math.sqrt(2 * math.pi)
    before, moment = 0.0 * density, normal_tail(cut)
    for k in range(power):
        before, moment = moment, centre * moment + k * before + (centre + cut) ** k * density
    return moment


@cache
def _spread_table() -> tuple[np.ndarray, np.ndarray]:
    steps = np.linspace(np.arcsinh(-2.3), np.arcsinh(3000), 1500)
    centre = np.sinh(steps)
    second, first = (_upper_moment(centre, -centre, power) for power in (6, 3))
    return steps, np.sqrt(second / first**2 - 1)
