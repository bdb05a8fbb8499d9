"""What the catalogue's policy earns on fresh paths of the forecast, under the true rules."""

from dataclasses import dataclass

import numpy as np

from sppy_cash import ranks
from sppy_cash.clock import Clock
from sppy_cash.model.replay import final_cash
from sppy_cash.model.risk import half_width, value_at_risk
from sppy_cash.model.shop import Shop
from sppy_cash.policies.rollout import given_paths, in_time, rollout
from sppy_cash.solvers.catalogue.policy import CataloguePolicy

# Paths times products. Fixed, so that no result depends on the number of ranks.
_BLOCK_CELLS = 50_000
_SEED = 20_120_485
FEW_PATHS = 8


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The results of a policy on each sampled path."""

    final_cash: np.ndarray
    shortfall: np.ndarray  # and by period
    surprise: np.ndarray  # and by period: demand above what was expected, at its price

    @property
    def failures(self) -> int:
        return int(self.shortfall.any(axis=1).sum())

    def mean(self, figures: np.ndarray) -> tuple[float, float]:
        """Return the mean and half its 95% interval, with the surprises as control variates."""
        paths, periods = self.surprise.shape
        controls = self.surprise[:, : periods if paths >= 50 * periods else 0]
        weights = np.linalg.lstsq(controls - controls.mean(axis=0), figures - figures.mean())[0]
        steady = figures - controls @ weights
        return float(steady.mean()), half_width(steady)

    def objective(self, shop: Shop) -> tuple[float, float]:
        cash = self.final_cash
        if not shop.risk_weight:
            return self.mean(cash)
        threshold = value_at_risk(shop, cash, np.full(len(cash), 1 / len(cash)))
        tail = threshold - np.maximum(threshold - cash, 0) / shop.tail
        return self.mean(cash + shop.risk_weight * (tail - cash))


def evaluate(
    policy: CataloguePolicy, opening: np.ndarray, paths: int, sample: int, clock: Clock
) -> Outcomes:
    """Simulate about `paths` paths, or fewer if time is short. Each `sample` has its own."""
    shop, forecast, group = policy.shop, policy.forecast, ranks.current()
    most = max(_BLOCK_CELLS // len(shop.price), 10)
    blocks = max(-(-paths // most), 2 if paths > FEW_PATHS else 1)
    size, seconds = -(-paths // blocks), 0.0

    def block(index: int) -> tuple[np.ndarray, ...] | None:
        nonlocal seconds
        if index and clock.left <= seconds:
            return None
        rng = np.random.default_rng(np.random.SeedSequence(_SEED, spawn_key=(sample, index)))
        draws = in_time(
            given_paths(forecast.sample(rng, size)), len(forecast.mean), clock, FEW_PATHS
        )
        began, levels, figures = clock.seconds, policy.start(), []
        for now, (seen, entry) in enumerate(rollout(policy, draws, opening, policy.first_period)):
            levels = levels[: len(seen.demand)]
            surprise = (seen.demand - levels * forecast.mean[now]) @ shop.price
            levels = forecast.learn(now, levels, seen.demand)
            figures.append(np.stack([entry.shortfall, surprise]))
        seconds = clock.seconds - began
        finished = np.stack([each[:, : len(entry.state)] for each in figures], axis=-1)
        return final_cash(shop, entry.state), *finished

    done = [part for part in group.spread(block, range(blocks)) if part is not None]
    return Outcomes(*map(np.concatenate, zip(*done, strict=True)))
