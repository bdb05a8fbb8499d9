"""The small network that weighs a product's averages, and sizes its noise, from the signs.

`scripts/forecast/train.py` fits its weights to real and made-up shops. Whatever they are, a level
stays close to a weighted mean of the product's own averages.
"""

import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np

from sppy_cash.history.forecasting.signs import Signs

WEIGHTS = Path(__file__).with_name("network.json")
# The share by which training lets mean demand fall in a fortnight, for products that fade.
USUAL_DECLINE = 0.004


class Outlook(NamedTuple):
    """The figures of `ProductForecast`, by product. Levels are before any season."""

    level: np.ndarray
    settles: np.ndarray
    spread: np.ndarray
    smoothing: np.ndarray


@cache
def stored_weights() -> list[np.ndarray]:
    return [np.array(layer) for layer in json.loads(WEIGHTS.read_text())]


def outlook(signs: Signs, weights: Sequence[np.ndarray], xp: ModuleType = np) -> Outlook:
    """Run the network. Training gives an `xp` that can differentiate."""
    inner, inner_bias, outer, outer_bias = weights
    hidden = xp.dot(signs.signs, inner) + inner_bias
    out = xp.dot(hidden * (1 + xp.tanh(hidden)) / 2, outer) + outer_bias
    count = signs.rates.shape[1]
    # A steady product's level is its average. A noisy one's may lie a little beside them all.
    leeway = np.minimum(np.sqrt(signs.variance), 4 * np.ptp(signs.rates, axis=1)) / signs.usual
    levels = []
    for first in (0, count + 1):
        odds = xp.exp(8 * xp.tanh(out[:, first : first + count] / 8))
        blend = xp.sum(odds * signs.rates, axis=1) / xp.sum(odds, axis=1)
        levels.append(blend * xp.exp(leeway.clip(0, 0.7) * xp.tanh(out[:, first + count])))
    level = levels[0] + 1e-3 * signs.usual
    variance = signs.variance * (level / signs.usual) ** 1.5 * xp.exp(3 * xp.tanh(out[:, -2] / 3))
    smoothing = 0.45 + 0.45 * xp.tanh(out[:, -1] / 2 - 0.7)
    return Outlook(levels[0], levels[1], xp.sqrt(variance) / level, smoothing)
