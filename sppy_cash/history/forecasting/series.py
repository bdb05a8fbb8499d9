"""Sales series with their running averages, and how well each average has foretold them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sppy_cash.history.forecasting.averages import ratio, smoothed

# The weight of the latest fortnight in each average.
_ALPHAS = np.array([0.9999, 0.75, 0.45, 0.22, 0.08, 0.02])
LAST, QUICK, BRISK, MIDDLING, SLOW, SLOWEST = range(len(_ALPHAS))
_OUTLIER = 1.5  # standard deviations


@dataclass(frozen=True, eq=False)
class Series:
    """Arrays by period and product. `exposure` is the time on sale, times the season."""

    sold: np.ndarray
    exposure: np.ndarray
    fortnights: float  # in a period

    def average(self, speed: int, sold: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return smoothed(sold, exposure, 1 - (1 - _ALPHAS[speed]) ** self.fortnights)

    @cached_property
    def averages(self) -> np.ndarray:
        """By speed, the rate before each period and after the last."""
        return np.array([self.average(k, self.sold, self.exposure) for k in range(len(_ALPHAS))])

    @cached_property
    def seen(self) -> np.ndarray:
        """The number of periods on sale, up to and with each."""
        return (self.exposure > 0).cumsum(axis=0)

    @cached_property
    def overall(self) -> np.ndarray:
        return ratio(self.sold.sum(axis=0), self.exposure.sum(axis=0))

    @cached_property
    def usual(self) -> np.ndarray:
        """The middling rate now, kept above 0."""
        return self.averages[MIDDLING, -1] + 0.05 * self.overall + 0.01

    def recency(self, kept: float) -> np.ndarray:
        """Weigh the periods that a forecast preceded. Age counts only the time on sale."""
        scored = (self.exposure > 0) & (self.seen > 1)
        return scored * kept ** ((self.seen[-1] - self.seen) * self.fortnights)

    @cached_property
    def weight(self) -> np.ndarray:
        return self.recency(0.96)

    @cached_property
    def size(self) -> np.ndarray:
        """Each product's share in a figure of the whole shop."""
        size = np.sqrt(self.usual) * self.weight.sum(axis=0)
        return ratio(size, size.sum())

    def mean(self, values: np.ndarray, weight: np.ndarray | None = None) -> np.ndarray:
        weight = self.weight if weight is None else weight
        return ratio((weight * values).sum(axis=0), weight.sum(axis=0))

    @cached_property
    def _high(self) -> np.ndarray:
        return np.maximum(self.averages[MIDDLING, :-1], self.overall) * self.exposure

    @cached_property
    def errors(self) -> np.ndarray:
        """The middling average's errors, scaled so that they do not grow with the rate."""
        expected = self.averages[MIDDLING, :-1] * self.exposure
        return (self.sold - expected) / np.sqrt(variance_law(self._high))

    @cached_property
    def shop_dispersion(self) -> np.ndarray:
        """The shop's usual squared error. Until there are errors, it is that of counts."""
        of_counts = (self.usual + 0.3) ** -0.5
        least = of_counts * (1e-3 + (1 + self.weight.sum()) ** -2)
        found = np.exp(self.size @ np.log(self.mean(self.errors**2) + least))
        return found * self.size.any() + least

    @cached_property
    def dispersion(self) -> np.ndarray:
        """Each product's squared error, drawn towards the shop's."""
        periods = self.weight.sum(axis=0)
        return (self.mean(self.errors**2) * periods + 3 * self.shop_dispersion) / (periods + 3)

    @cached_property
    def capped(self) -> np.ndarray:
        """The sales without their spikes."""
        most = self._high + _OUTLIER * np.sqrt(self.dispersion * variance_law(self._high))
        return np.where(self.weight > 0, np.minimum(self.sold, most), self.sold)

    def merit(self, lead: int) -> np.ndarray:
        """Return how much worse the quick and the slowest average did than the middling one."""
        weight = self.weight[lead:] * (self.seen[:-lead] > 0)
        sold, exposure = self.sold[lead:], self.exposure[lead:]
        due = np.sqrt((self.averages[[QUICK, SLOWEST, MIDDLING], 1:-lead] + 0.1) * exposure + 0.02)
        deviance = (np.sqrt(sold + 0.1 * exposure + 0.02) - due) ** 2 / due
        losses, periods = (weight * deviance).sum(axis=1) + 1e-6, weight.sum(axis=0)
        return np.log(losses[:2] / losses[2]).clip(-1.5, 1.5) * periods / (periods + 4)

    def blend(self, lead: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Regress sales `lead` periods on, less the middling average, on two others less that.

        Return the rate that follows, the shop's two slopes, and each product's departure from them.
        """
        middling = self.averages[MIDDLING, 1:]
        gaps = self.averages[[QUICK, SLOWEST], 1:] - middling
        noise = np.sqrt(self.dispersion * variance_law(self._high[lead:]))
        weight = self.weight[lead:] * (self.seen[:-lead] > 2)
        x = gaps[:, :-lead] * self.exposure[lead:] / noise
        y = ((self.sold[lead:] - middling[:-lead] * self.exposure[lead:]) / noise).clip(-4, 4)
        products, agreed = np.einsum("itn,jtn->nij", x * weight, x), (x * weight * y).sum(axis=1).T
        prior = np.diag([25.0, 8.0])
        shop = np.linalg.solve(products.sum(axis=0) + prior, agreed.sum(axis=0))
        own = np.linalg.solve(products + prior, (agreed - products @ shop)[..., None])[..., 0].T
        rate = middling[-1] + ((shop[:, None] + own) * gaps[:, -1]).sum(axis=0)
        rates = self.averages[QUICK:, -1]
        return rate.clip(rates.min(axis=0) / 1.5, rates.max(axis=0) * 1.2), shop, own

    def since_step(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the rate since the likeliest steps, the log odds of one, and how recent it is."""
        sold, weight = self.sold[::-1], self.exposure[::-1]
        root = np.sqrt(ratio(sold + 0.3 * (weight > 0), weight))
        weights, sums, counts = (x.cumsum(axis=0) for x in (weight, weight * root, weight > 0))
        explained = ratio(sums**2, weights) + ratio((sums[-1] - sums) ** 2, weights[-1] - weights)
        left = ((weight * root**2).sum(axis=0) - explained).clip(0) + 0.1
        log_odds = counts[-1] / 2 * np.log(left[-1] / left) - np.log(counts + 1) / 2 - 2
        log_odds = np.where(weight > 0, log_odds, -30)
        best = log_odds.max(axis=0)
        odds = np.exp(log_odds - best)
        odds /= odds.sum(axis=0)
        rate = (odds * ratio(sold.cumsum(axis=0), weights)).sum(axis=0)
        return rate, best, (odds / (counts + 1)).sum(axis=0)


def variance_law(mean: np.ndarray) -> np.ndarray:
    """Return what the variance of sales is proportional to."""
    return (mean + 0.3) ** 1.5
