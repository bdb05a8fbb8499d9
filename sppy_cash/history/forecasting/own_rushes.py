"""The rush that a holiday brings to single products, where that differs from the shop's."""

import numpy as np

from sppy_cash.history.forecasting.averages import TINY, ratio
from sppy_cash.history.forecasting.rushes import UNMOVED_LOG_ODDS, Rushes

# The log odds of a product's own rush, if the shop has one at that holiday and if it has not.
_LOG_ODDS_BESIDE_SHOP, _LOG_ODDS_ALONE = -4.0, -7.0
# Where some products clearly depart from the shop, the others' odds rise by this times their share.
_CONTAGION = 3.0
# One year's peak may be an accident, however high it is.
_MOST_LOG_ODDS_A_YEAR = 7.0
_RUSH_NOISE = 1.5  # over that of calm periods


def own_rushes(
    sold: np.ndarray, exposure: np.ndarray, rushes: Rushes, of_shop: np.ndarray | None
) -> np.ndarray:
    """Return each product's factors around one holiday, on top of the rush `of_shop`."""
    past, none = len(sold), np.zeros(rushes.effects.shape[1])
    shop = none if of_shop is None else of_shop
    # No rush at all is as likely as all the rushes together.
    effects, prior = np.vstack([none, rushes.effects]) - shop, np.r_[1, rushes.chances]
    years = [near for near in rushes.occasions[:, :past] if effects[:, :past][:, near].any()]
    calm = exposure * ~rushes.effects[:, :past, None].any(axis=0)
    dispersion = _RUSH_NOISE * _dispersion(sold, calm)

    def gains(effects: np.ndarray, columns: slice | np.ndarray, most: float = np.inf) -> np.ndarray:
        """Return the quasi-likelihood of each effect, with each year's level left free."""
        total = np.zeros((len(effects), len(dispersion[columns])))
        for near in years:
            effect, units = effects[:, :past][:, near], sold[near][:, columns]
            shown = exposure[near][:, columns] + TINY
            lifted = np.exp(effect) @ shown / shown.sum(axis=0)
            gain = effect @ units - units.sum(axis=0) * np.log(lifted)
            total += np.minimum(gain / dispersion[columns], most)
        return total

    odds = prior @ np.exp(gains(effects, slice(None), _MOST_LOG_ODDS_A_YEAR).clip(-50, 50))
    usual = np.exp(_LOG_ODDS_ALONE if of_shop is None else _LOG_ODDS_BESIDE_SHOP)
    odds *= usual + _CONTAGION * np.mean(odds * usual > 100)
    factors, departing = np.ones((len(none), sold.shape[1])), np.flatnonzero(odds > 0.5)
    if len(departing):
        each = np.log(prior)[:, None] + gains(effects, departing)
        total, chance = np.logaddexp.reduce(each), 1 - 1 / (1 + odds[departing])
        for unmoved in rushes.unmoved(past) if of_shop is None else ():
            rival = np.logaddexp.reduce(np.log(rushes.chances)[:, None] + gains(unmoved, departing))
            chance[rival + UNMOVED_LOG_ODDS > total] = 0
        factors[:, departing] = np.exp(effects.T @ np.exp(each - total) * chance)
    return factors


def _dispersion(sold: np.ndarray, calm: np.ndarray) -> np.ndarray:
    """Return each product's variance over its mean, from its changes between calm periods."""
    rates, both = ratio(sold, calm) * (calm > 0), ratio(calm[1:] * calm[:-1], calm[1:] + calm[:-1])
    means = ratio(sold[1:] + sold[:-1], calm[1:] + calm[:-1]) * (both > 0)
    found = ratio((both * np.diff(rates, axis=0) ** 2).sum(axis=0), means.sum(axis=0))
    return np.maximum(found, np.sqrt(sold.mean(axis=0)) / 5).clip(1)
