"""What the catalogue's policy earns on fresh paths of the forecast, under the true rules."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sppy_cash import ranks
from sppy_cash.demand.kind import Draw
from sppy_cash.model.replay import Entry, final_cash
from sppy_cash.model.risk import value_at_risk
from sppy_cash.model.shop import Shop
from sppy_cash.solvers.catalogue.policy import CatalogueRule, Tracking
from sppy_cash.solvers.controls import Clock

# Paths times products. Fixed, so that no result depends on the number of ranks.
_BLOCK_CELLS = 50_000
_SEED = 20_120_485


@dataclass(frozen=True, eq=False)
class Outcomes:
    """By path."""

    final_cash: np.ndarray
    shortfall: np.ndarray  # and by period
    surprise: np.ndarray  # and by period: demand above what was expected, at its price

    @property
    def failures(self) -> int:
        return int(self.shortfall.any(axis=1).sum())

    def mean(self, figures: np.ndarray) -> tuple[float, float]:
        """And half its 95% interval. The surprises average 0, so they serve as control variates."""
        paths, periods = self.surprise.shape
        controls = self.surprise[:, : periods * (paths >= 50 * periods)]
        weights = np.linalg.lstsq(controls - controls.mean(axis=0), figures - figures.mean())[0]
        steady = figures - controls @ weights
        return float(steady.mean()), 1.96 * float(steady.std(ddof=1)) / paths**0.5

    def objective(self, shop: Shop) -> tuple[float, float]:
        cash = self.final_cash
        if not shop.risk_weight:
            return self.mean(cash)
        threshold = value_at_risk(shop, cash, np.full(len(cash), 1 / len(cash)))
        tail = threshold - np.maximum(threshold - cash, 0) / shop.tail
        return self.mean(cash + shop.risk_weight * (tail - cash))


def run(
    rule: CatalogueRule, opening: np.ndarray, paths: int, key: tuple[int, int]
) -> Iterator[tuple[np.ndarray, np.ndarray, Entry]]:
    """Each period's demand, what was expected of it, and what came of it."""
    rng = np.random.default_rng(np.random.SeedSequence(_SEED, spawn_key=key))
    shop, states = Tracking(rule), opening[None].repeat(paths, axis=0)
    for now, demand in enumerate(rule.forecast.sample(rng, paths)):
        period, expected = rule.start + now, shop.levels * rule.forecast.mean[now]
        seen = Draw(demand, np.zeros(paths, np.intp))
        entry = shop.settle(period, states, shop.decide(period, states), seen)
        states = entry.state
        yield demand, expected, entry


def evaluate(
    rule: CatalogueRule, opening: np.ndarray, paths: int, sample: int, clock: Clock
) -> Outcomes:
    """On about so many paths, or fewer if time runs out. Each `sample` has its own."""
    shop, group = rule.shop, ranks.current()
    blocks = max(-(-paths // max(_BLOCK_CELLS // len(shop.price), 10)), 2)
    size = -(-paths // blocks)

    def block(index: int) -> tuple[np.ndarray, ...] | None:
        if index and clock.expired:
            return None
        shortfall, surprise = [], []
        for demand, expected, entry in run(rule, opening, size, (sample, index)):
            shortfall.append(entry.shortfall)
            surprise.append((demand - expected) @ shop.price)
        return final_cash(shop, entry.state), np.transpose(shortfall), np.transpose(surprise)

    done = [part for part in group.spread(block, range(blocks)) if part is not None]
    return Outcomes(*map(np.concatenate, zip(*done, strict=True)))
