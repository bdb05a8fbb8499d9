"""The one kind of policy: it decides for a batch of states, a period at a time."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sppy_cash.demand.kind import Draw
from sppy_cash.model.replay import Entry, Moves, step
from sppy_cash.model.shop import Shop

# What a policy has learnt of demand, with a row per history. By default, the last `Draw.state`.
Memory = np.ndarray


class BatchPolicy(ABC):
    """A policy is told a period's demand only after it has ordered. Periods count from 0."""

    shop: Shop

    def start(self) -> Memory:
        """Forget earlier runs, and return the memory of one history that has seen no demand."""
        return np.zeros(1, np.intp)

    @abstractmethod
    def decide(self, period: int, states: np.ndarray, memory: Memory) -> Moves:
        """Return the order for each state, and all else that is decided before demand."""

    def settle(
        self, period: int, states: np.ndarray, memory: Memory, moves: Moves, seen: Draw
    ) -> tuple[Entry, Memory]:
        """Choose the loan, and return the period's replay with the memory at its end."""
        return step(self.shop, period, states, moves, seen.demand), seen.state


class TrainedPolicy(BatchPolicy):
    """The policy of a method. It answers for any state, and can be stored."""

    @abstractmethod
    def recall(self, regime: int, past_demand: Sequence[np.ndarray]) -> Memory:
        """Return the memory of a shop that has met this demand and was last in this regime."""

    @abstractmethod
    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Return the header and the arrays that the method's `restore_policy` reads."""


@dataclass(frozen=True, eq=False)
class FixedMoves(BatchPolicy):
    """Makes moves that were chosen beforehand: one row a period, or one for each path."""

    shop: Shop
    plan: Sequence[Moves]

    def decide(self, period: int, states: np.ndarray, memory: Memory) -> Moves:
        return np.broadcast_to(self.plan[period], (len(states), self.shop.decisions.size))
