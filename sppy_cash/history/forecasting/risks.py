"""The risks that a product's own noise does not hold: fading, and what all products share."""

import numpy as np

from sppy_cash.demand.forecast_model import FADED
from sppy_cash.history.forecasting.averages import TINY, ratio, smoothed
from sppy_cash.history.forecasting.network import Outlook
from sppy_cash.history.forecasting.timeline import Timeline

_SPAN = 5  # fortnights that show a level
_LEAST_UNITS = 20  # in them; fewer could fall to nothing by chance
_USUAL_FADE, _FADE_PRIOR = 0.004, 60  # in a fortnight, and the fortnights that this counts for
_HORIZON = 6  # fortnights
# The usual error that all products share, in a period and in the sum over the horizon.
_USUAL_SHARED, _USUAL_SHARED_OVER_HORIZON, _PRIOR_TRIALS = 0.06, 0.08, 3
# The variance of later errors over that of past ones, without and with a season fitted to those.
_UNSEEN = {False: 1.2, True: 1.6}
_RESTLESS = 0.15  # the spread from which the usual figures hold in full
_LEAST_DRIFT, _MOST_DRIFT = 0.02, 0.12  # in a fortnight


def fade_chance(sold: np.ndarray, exposure: np.ndarray, fortnights: float) -> float:
    """Return how often in a period a product that sold well has fallen to a fraction of that."""
    span = max(round(_SPAN / fortnights), 2)

    fades = at_risk = 0.0
    if len(sold) >= 2 * span:
        seen, units = _over(exposure > 0, span), _over(sold, span)
        rate = ratio(units, _over(exposure, span))
        # The square of a mean root, which one large order hardly lifts.
        steady = ratio(_over(np.sqrt(sold * exposure), span), _over(exposure, span)) ** 2
        known = (
            (seen[:-span] > span / 2) & (seen[span:] > span / 2) & (units[:-span] >= _LEAST_UNITS)
        )
        # A product that soon came back had not faded.
        later = (np.pad(x[span:], ((0, span), (0, 0))) for x in (sold, exposure))
        since = np.maximum(rate[span:], ratio(*(_over(x, 2 * span) for x in later)))
        fell = known & (since < 1.5 * FADED * steady[:-span])
        first = fell & (fell.cumsum(axis=0) == 1)
        fades, at_risk = first.sum(), (known & (fell.cumsum(axis=0) == first)).sum()
    chance = (fades + _USUAL_FADE * _FADE_PRIOR) / (at_risk * fortnights + _FADE_PRIOR)
    return float(min(min(chance, 0.05) * fortnights, 0.5))


def shared_risks(
    sold: np.ndarray, exposure: np.ndarray, foreseen: np.ndarray, ahead: Outlook, timeline: Timeline
) -> tuple[float, float]:
    """Return `shared` and `drift`, so that products stray together as they have in the past.

    `foreseen` is the exposure with the season as it could have been known.
    """
    fortnights, unseen = timeline.fortnights, _UNSEEN[timeline.has_a_year]
    horizon = int(np.clip(round(_HORIZON / fortnights), 3, 9))
    level = np.mean([smoothed(sold, exposure, 1 - kept**fortnights) for kept in (0.5, 0.92)], 0)
    level[1:][(exposure > 0).cumsum(axis=0) < 2] = 0  # too new to be judged
    size = (ahead.level + TINY) ** 0.75
    size /= size.sum()
    spread = np.minimum(ahead.spread, 1.5)
    restless = min(size @ spread / _RESTLESS, 1)

    def together(periods: int, usual: float) -> float:
        """Return the covariance of two products' relative errors in a sum over so many periods."""
        count = max(len(sold) - periods + 1, 0)
        came, due = _over(sold, periods), _over(foreseen, periods)
        due = due * level[:count]
        weight = due**0.75 * 0.985 ** (fortnights * np.arange(count)[::-1, None])
        errors = (ratio(came, due) - 1).clip(-1, 3) * weight
        both, pairs = ((x.sum(axis=1) ** 2 - (x**2).sum(axis=1)) for x in (errors, weight))
        trials = (pairs > TINY).sum() / periods
        found = max(ratio(both.sum(), pairs.sum()), 0)
        prior = _PRIOR_TRIALS * (usual * restless) ** 2
        return float(unseen * (found * trials + prior) / (trials + _PRIOR_TRIALS))

    # The cube in the noise makes it less correlated than its normal scores.
    felt = spread / np.sqrt(1 + spread**2 / 4)
    shared = float(np.clip(together(1, _USUAL_SHARED) / (size @ felt + TINY) ** 2, 0.01, 0.9))
    later = np.arange(horizon)
    by_noise = shared * (((1 + later[:, None] * ahead.smoothing) @ (size * felt)) ** 2).sum()
    # What the noise does not explain of the error over the horizon is drift.
    left = (together(horizon, _USUAL_SHARED_OVER_HORIZON) * horizon**2 - by_noise) / (later @ later)
    drift = np.clip(np.sqrt(max(left, 0) / fortnights), _LEAST_DRIFT * restless, _MOST_DRIFT)
    return shared, float(min(drift * fortnights**0.5, 0.5))


def _over(values: np.ndarray, periods: int) -> np.ndarray:
    """Return the sums over each run of so many periods."""
    sums = np.cumsum(np.vstack([np.zeros(values.shape[1]), values]), axis=0)
    return sums[periods:] - sums[:-periods]
