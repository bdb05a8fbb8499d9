"""What a policy earns on fresh paths of the forecast, under the true rules."""

from dataclasses import dataclass

import numpy as np

from sppy_cash import ranks
from sppy_cash.clock import Clock
from sppy_cash.demand.forecast_model import ForecastModel
from sppy_cash.model.replay import final_cash
from sppy_cash.model.risk import half_width, value_at_risk
from sppy_cash.model.shop import Shop
from sppy_cash.policies.policy import BatchPolicy
from sppy_cash.policies.rollout import given_paths, in_time, rollout

# Paths times products. Fixed, so that no result depends on the number of ranks.
_BLOCK_CELLS = 50_000
_SEED = 20_120_485
FEW_PATHS = 8
_MOST_SCORE, _MOST_SHARE = 3.0, 0.25
# In paths times products times periods. A large shop's total varies little, and gets fewer paths.
_FRESH_CELLS = 1_000_000


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The results of a policy on each sampled path."""

    final_cash: np.ndarray
    final_stock: np.ndarray  # the part of it that is the value of goods
    held: np.ndarray  # and by period: the cost of the stock at its end
    shortfall: np.ndarray  # and by period
    surprise: np.ndarray  # and by period: demand above what was expected, at its price

    def chance(self, periods: int | None = None) -> float:
        """Return the share of the paths that run short of cash, in the first `periods`."""
        return float(self.shortfall[:, :periods].any(axis=1).mean())

    def steadied(self, figures: np.ndarray) -> np.ndarray:
        """Return figures by path with the same mean and less noise: surprises are controls."""
        paths, periods = self.surprise.shape
        controls = self.surprise[:, : periods if paths >= 15 * periods else 0]
        # A surprise's mean is 0. Where the sample denies that, or rests on a few paths, it has
        # missed a long tail, and a straight line through it would mislead.
        squares = controls**2
        sound = controls.sum(axis=0) ** 2 < _MOST_SCORE**2 * squares.sum(axis=0)
        sound &= squares.max(axis=0, initial=0) < _MOST_SHARE * squares.sum(axis=0)
        controls = controls[:, sound]
        weights = np.linalg.lstsq(controls - controls.mean(axis=0), figures - figures.mean())[0]
        return figures - controls @ weights

    def objectives(self, shop: Shop) -> np.ndarray:
        """Return figures by path whose mean is the objective."""
        cash = self.final_cash
        if not shop.risk_weight:
            return self.steadied(cash)
        threshold = value_at_risk(shop, cash, np.full(len(cash), 1 / len(cash)))
        tail = threshold - np.maximum(threshold - cash, 0) / shop.tail
        return self.steadied(cash + shop.risk_weight * (tail - cash))

    def objective(self, shop: Shop) -> tuple[float, float]:
        """Return the objective, and half its 95% interval."""
        figures = self.objectives(shop)
        return float(figures.mean()), half_width(figures)


def fresh_paths(forecast: ForecastModel) -> int:
    """Return how many paths a reported value rests on."""
    paths = _FRESH_CELLS // forecast.mean.size
    return int(np.clip(max(paths, min(4 * paths, 1000)), 200, 10_000))


def evaluate(
    policy: BatchPolicy, forecast: ForecastModel, paths: int, sample: int, clock: Clock
) -> Outcomes:
    """Simulate about `paths` paths, or fewer if time is short. Each `sample` has its own."""
    shop, group, sure = policy.shop, ranks.current(), forecast.is_sure
    paths = FEW_PATHS if sure else paths
    most = max(_BLOCK_CELLS // len(shop.price), 10)
    blocks = max(-(-paths // most), 2 if paths > FEW_PATHS else 1)
    size, seconds = -(-paths // blocks), 0.0

    def block(index: int) -> tuple[np.ndarray, ...] | None:
        nonlocal seconds
        if index and clock.left <= seconds:
            return None
        rng = np.random.default_rng(np.random.SeedSequence(_SEED, spawn_key=(sample, index)))
        demands = forecast.sample(rng, size)
        draws = in_time(given_paths(demands), len(forecast.mean), clock, FEW_PATHS)
        began, levels, figures = clock.seconds, np.ones((1, len(shop.price))), []
        for now, (seen, entry) in enumerate(rollout(policy, draws)):
            levels = levels[: len(seen.demand)]
            surprise = (seen.demand - levels * forecast.mean[now]) @ shop.price
            levels = forecast.learn(now, levels, seen.demand)
            held = shop.position(entry.state).stock @ shop.cost
            figures.append(np.stack([held, entry.shortfall, surprise]))
        seconds = clock.seconds - began
        finished = np.stack([each[:, : len(entry.state)] for each in figures], axis=-1)
        return final_cash(shop, entry.state), shop.supply(entry.state) @ shop.salvage, *finished

    done = [part for part in group.spread(block, range(blocks)) if part is not None]
    return Outcomes(*map(np.concatenate, zip(*done, strict=True)))
