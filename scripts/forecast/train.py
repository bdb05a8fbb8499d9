"""Train the forecast's network. It needs the `bench` extra, and takes a few minutes.

    python scripts/forecast/train.py [OUT SOURCE ...]

With no arguments it writes the package's weights, from vn2, gift-shop and made-up. The loss is the
pinball loss of demand summed over some horizons, under the model that the case will hold.
"""

import json
import sys
from pathlib import Path
from statistics import NormalDist

import autograd.numpy as xp
import numpy as np
from autograd import grad
from autograd.tracer import getval
from examples import AHEAD, SOURCES, Examples

from sppy_cash.demand.forecast_model import SETTLING, Noise
from sppy_cash.history.forecasting.network import USUAL_DECLINE, WEIGHTS, outlook
from sppy_cash.history.forecasting.signs import Signs

NETWORKS, HIDDEN, STEPS, BATCH, RATE, DECAY = 3, 16, 3000, 768, 0.01, 2e-4
QUANTILES = np.array([0.04, 0.15, 0.3, 0.5, 0.7, 0.85, 0.96])
QUANTILE_WEIGHTS = np.array([2, 1, 1, 1, 1.2, 1.2, 2]) / 9.4
HORIZONS = np.array([1, 2, 3, 6, AHEAD])
HORIZON_WEIGHTS = np.array([1, 0.6, 1, 1, 0.4]) / HORIZONS**0.8
PERIODS = np.arange(AHEAD)
WITHIN = 1.0 * (PERIODS[:, None] < HORIZONS)
LASTING = 0.004  # the variance that drift and fading add to a level in a fortnight
ON_MEAN = 0.025  # the weight of the squared error, which keeps the mean unbiased
# The noise's quantiles, by the logarithm of its spread.
LOG_SPREADS = np.linspace(-5, 3, 161)
SCORES = np.array([NormalDist().inv_cdf(quantile) for quantile in QUANTILES])
NOISE = Noise.of(np.exp(LOG_SPREADS)[:, None]).at(SCORES)


def moments(weights, batch):
    """The mean and variance of demand summed over each horizon."""
    level, settles, spread, smoothing = (
        figure[:, None] + 1e-4 for figure in outlook(Signs(*batch[:4]), weights, xp)
    )
    fortnights = batch.fortnights[:, None]
    mean = (settles + (level - settles) * SETTLING**PERIODS) * batch.season
    mean = mean * (1 - USUAL_DECLINE * fortnights) ** PERIODS
    sums = xp.dot(mean, WITHIN)
    # A period's noise counts once in itself, and in each later period through the level.
    later = (sums[:, None, :] - xp.cumsum(mean, axis=1)[:, :, None]) * WITHIN
    own = spread**2 * level**0.5 * mean**1.5
    carried = smoothing / xp.sqrt(level * mean * batch.season)
    variance = xp.dot(own, WITHIN) + 2 * xp.sum((own * carried)[:, :, None] * later, axis=1)
    variance += xp.sum((own * carried**2 + LASTING * fortnights)[:, :, None] * later**2, axis=1)
    # Rounding to whole units adds its own.
    return sums, variance + xp.minimum(sums / HORIZONS, 1 / 6) * (HORIZONS - 0.5)


def loss(weights, batch, on_mean=ON_MEAN):
    mean, variance = moments(weights, batch)
    came = batch.came.cumsum(axis=1)[:, HORIZONS - 1]
    weight, came = batch.weight[:, None] * HORIZON_WEIGHTS * ~np.isnan(came), np.nan_to_num(came)
    place = (xp.clip(xp.log(variance) / 2 - xp.log(mean), -4.99, 2.9) + 5) * 20
    row = getval(place).astype(int)
    noise = NOISE[row] + (place - row)[..., None] * (NOISE[row + 1] - NOISE[row])
    errors = came[..., None] - mean[..., None] * noise
    pinball = xp.dot(errors * (QUANTILES - (getval(errors) < 0)), QUANTILE_WEIGHTS)
    deviation = np.sqrt(getval(variance))
    scale = deviation + 0.3 * (np.sqrt(batch.variance)[:, None] * HORIZONS**0.7 + 1)
    squared = (np.minimum(came, getval(mean) + 12 * deviation) - mean) ** 2 / scale
    return xp.sum(weight * (pinball + on_mean * squared)) / len(came)


def train(sources, rng):
    """Adam (Kingma and Ba, 2015), on batches with an equal share of each source."""
    inputs, outputs = sources[0].signs.shape[1], 2 * sources[0].rates.shape[1] + 4
    weights = [rng.normal(0, 0.5 / inputs**0.5, (inputs, HIDDEN)), np.zeros(HIDDEN)]
    weights += [rng.normal(0, 0.05, (HIDDEN, outputs)), np.zeros(outputs)]
    means, squares = ([np.zeros_like(layer) for layer in weights] for _ in range(2))
    for step in range(STEPS):
        rows = [rng.integers(len(each.usual), size=BATCH // len(sources)) for each in sources]
        parts = ([column[at] for column in each] for each, at in zip(sources, rows, strict=True))
        slopes = grad(loss)(weights, Examples.joined(parts))
        norm = max(np.sqrt(sum((slope**2).sum() for slope in slopes)), 1)
        rate = RATE * min(step / 100, 1) * (1 - step / STEPS)
        for layer, slope, mean, square in zip(weights, slopes, means, squares, strict=True):
            slope = slope / norm + DECAY * layer * (layer.ndim == 2)
            mean += 0.1 * (slope - mean)
            square += 0.01 * (slope**2 - square)
            layer -= rate * mean / (np.sqrt(square / (1 - 0.99 ** (step + 1))) + 1e-8)
    return weights


def averaged(networks):
    """One network whose output is the mean of theirs."""
    inner, inner_bias, outer, outer_bias = zip(*networks, strict=True)
    outer = np.vstack(outer) / len(networks)
    return [np.hstack(inner), np.hstack(inner_bias), outer, np.mean(outer_bias, axis=0)]


def save(weights, path):
    layers = (json.dumps(layer.round(3).tolist(), separators=(",", ":")) for layer in weights)
    Path(path).write_text("[\n" + ",\n".join(layers) + "\n]\n")


def main():
    out, *names = sys.argv[1:] or (WEIGHTS, "vn2", "gift-shop", "made-up")
    sources = [SOURCES[name](np.random.default_rng(0)) for name in names]
    save(averaged([train(sources, np.random.default_rng(seed)) for seed in range(NETWORKS)]), out)


if __name__ == "__main__":
    main()
