"""What a history says of each product's next sales: some rates, and signs of which to trust.

The network's weights depend on every figure here, so a change needs them to be trained again.
"""

from dataclasses import dataclass

import numpy as np

from sppy_cash.history.forecasting.averages import ratio
from sppy_cash.history.forecasting.peers import peer_weights
from sppy_cash.history.forecasting.series import (
    BRISK,
    LAST,
    MIDDLING,
    QUICK,
    SLOW,
    SLOWEST,
    Series,
    variance_law,
)

_FAR = 4  # periods ahead


@dataclass(frozen=True, eq=False)
class Signs:
    """Arrays with a row for each product. Rates are units a period, before any season."""

    rates: np.ndarray
    signs: np.ndarray  # each of about unit size, whatever the size of the shop
    usual: np.ndarray  # the middling rate
    variance: np.ndarray  # of a period's sales around it


def read_signs(sold: np.ndarray, exposure: np.ndarray, fortnights: float) -> Signs:
    """Read the sales by period and product. `exposure` is the time on sale, times the season."""
    series = Series(sold, exposure, fortnights)
    usual, variance = series.usual, series.dispersion * variance_law(series.usual)
    own_rates, own_signs = _of_own_sales(series)
    other_rates, other_signs = _of_other_products(series)
    rates = np.array([*own_rates, *other_rates])
    before = series.averages[LAST, -2]
    signs = [
        *2 * np.log((np.vstack([rates, before]) / usual + 0.15) / 1.15),
        *np.arcsinh(2 * (rates[[LAST, QUICK, SLOWEST]] - rates[MIDDLING]) / np.sqrt(variance)),
        *own_signs,
        *other_signs,
        *_of_noise(series),
    ]
    return Signs(rates.T, np.array(np.broadcast_arrays(*signs)).T, usual, variance)


def _of_own_sales(series: Series) -> tuple[list[np.ndarray], list[np.ndarray]]:
    sold, exposure, count = series.sold, series.exposure, series.seen[-1]
    since_step, step_odds, step_recency = series.since_step()
    rates = [
        *series.averages[:, -1],
        *(series.average(speed, series.capped, exposure)[-1] for speed in (QUICK, MIDDLING)),
        series.average(MIDDLING, sold, exposure * (sold > 0))[-1],
        since_step,
    ]
    signs = [
        np.log(series.usual).clip(-2, 5) / 2 - 1,
        np.log(series.usual / np.median(series.usual)).clip(-3, 3) / 2,
        3 / np.sqrt(count + 1) - 1,
        np.log1p(np.minimum(count * series.fortnights, 13)) - 2,
        np.log(series.fortnights).clip(-1.5, 1.5),
        np.log1p(np.minimum((exposure > 0)[::-1].argmax(axis=0) * series.fortnights, 10)),
        np.arcsinh(step_odds / 2).clip(-2, 3),
        3 * step_recency,
    ]
    for lead in (1, _FAR):
        rate, shop_slopes, own_slopes = series.blend(lead)
        merit = series.merit(lead)
        rates.append(rate)
        signs += [*2.5 * shop_slopes.clip(-1, 1.5), *6 * own_slopes.clip(-0.5, 0.5)]
        signs += [*3 * merit, *6 * merit @ series.size]
    return rates, signs


def _of_other_products(series: Series) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return each product's slow rate, moved as the shop or its peers have moved lately."""
    sold, exposure, now = series.sold, series.exposure, series.averages[:, -1]
    weight = np.maximum(series.overall, 0.5) ** -0.75
    # The shop is one more series, with a usual rate of 100.
    shop_sold, shop_exposure = 100 * series.capped @ weight, exposure @ (series.overall * weight)
    shop = Series(shop_sold[:, None], shop_exposure[:, None], series.fortnights)
    index, shop_now = ratio(shop.sold, shop.exposure) + 2, shop.averages[:, -1] + 2
    since_step, step_odds, _ = shop.since_step()
    share = series.average(SLOW, sold, exposure * index)[-1]

    usual = exposure * (series.averages[SLOW, 1:] + series.overall) * index / 200
    peers, likeness = peer_weights(sold, usual)
    of_peers = (now / (series.overall + 1))[:, : len(peers)] @ peers + 1e-3
    moved = (of_peers[[QUICK, BRISK]] / of_peers[SLOW]).clip(0.1, 5)

    rates = [share * shop_now[BRISK], share * (since_step + 2), now[SLOW] * moved[1]]
    signs = [
        2 / np.sqrt(len(share)) - np.array(0.5),
        *3 * shop.merit(1),
        np.arcsinh(step_odds / 2).clip(-2, 3),
        *np.arcsinh(4 * np.log(shop_now[[LAST, QUICK, SLOW]] / shop_now[MIDDLING])),
        *4 * np.log(moved) * likeness,
        3 * likeness,
    ]
    return rates, signs


def _of_noise(series: Series) -> list[np.ndarray]:
    usual, size, lately = series.usual, series.size, series.recency(0.75)
    own, shop = (d * variance_law(usual) for d in (series.dispersion, series.shop_dispersion))
    errors = series.errors / np.sqrt(series.dispersion)
    skew = np.tanh(series.mean(errors.clip(-3, 3) ** 3) / 2)
    mild = errors.clip(-2, 2) * (series.weight > 0)
    lasting = 3 * series.mean(mild * np.roll(mild, 1, axis=0))
    return [
        *(np.log(own / usual**2).clip(-5, 3) / 2 + 0.5, np.log(own / usual).clip(-1, 4) / 2),
        (size @ np.log(shop / usual**2)).clip(-5, 3) / 2 + 0.5,
        (size @ np.log(shop / usual)).clip(-1, 4) / 2,
        np.log(own / shop).clip(-2, 3),
        np.log(series.mean(errors**2, lately) + 0.1).clip(-2, 2),
        2 * np.log(series.mean(np.abs(errors)) + 0.2) + 0.5,
        *(3 * series.mean(series.sold == 0, weight) for weight in (series.weight, lately)),
        *(skew, skew @ size, lasting, lasting @ size),
    ]
