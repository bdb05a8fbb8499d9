"""The value of the periods after a node, as cutting planes in the state."""

from dataclasses import dataclass

import numpy as np

from sppy_cash.model.declaration import CASH

# Past this, a unit of cash that HiGHS takes for rounding is worth a period's revenue.
STEEPEST = 1e9


@dataclass(frozen=True, eq=False)
class Cut:
    """A plane that touches a concave function at `state`, and lies above it everywhere."""

    state: np.ndarray
    value: float
    slope: np.ndarray


class Envelope:
    """The lowest of many cuts. One that is not the lowest at any state tried so far is dropped."""

    def __init__(self, size: int) -> None:
        self.slopes = np.empty((0, size))
        self.intercepts = np.empty(0)
        self.touches = np.empty((0, size))  # where each cut was made
        self._tried = np.empty((0, size))
        self._lowest = np.empty(0)
        self._owner = np.empty(0, np.intp)

    def __len__(self) -> int:
        return len(self.intercepts)

    def values(self, states: np.ndarray) -> np.ndarray:
        """Return the value of each cut at each state."""
        return states @ self.slopes.T + self.intercepts

    def __call__(self, states: np.ndarray) -> np.ndarray:
        return self.values(states).min(axis=-1, initial=np.inf)

    def add(self, cut: Cut, noise: float) -> bool:
        """Keep the cut if it lowers the envelope at its state, and say whether it did."""
        noise += 1e-13 * abs(cut.value)
        if cut.value >= self(cut.state) - noise:
            return False
        intercept = cut.value - cut.slope @ cut.state
        values = self._tried @ cut.slope + intercept
        lower = values <= self._lowest
        self._tried = np.vstack([self._tried, cut.state])
        self._lowest = np.append(np.minimum(values, self._lowest), cut.value)
        owner = np.append(np.where(lower, len(self), self._owner), len(self))
        useful = np.bincount(owner) > 0
        self._owner = (np.cumsum(useful) - 1)[owner]
        self.slopes = np.vstack([self.slopes, cut.slope])[useful]
        self.intercepts = np.append(self.intercepts, intercept)[useful]
        self.touches = np.vstack([self.touches, cut.state])[useful]
        return True

    def to_array(self) -> np.ndarray:
        return np.column_stack([self.intercepts, self.slopes, self.touches])

    @classmethod
    def from_array(cls, rows: np.ndarray) -> "Envelope":
        envelope = cls(rows.shape[1] // 2)
        envelope.intercepts = rows[:, 0].copy()
        envelope.slopes, envelope.touches = map(np.array, np.hsplit(rows[:, 1:], 2))
        if len(rows):
            values = envelope.values(envelope.touches)
            envelope._tried = envelope.touches
            envelope._lowest, envelope._owner = values.min(axis=1), values.argmin(axis=1)
        return envelope


@dataclass(eq=False)
class ValueFunction:
    value: Envelope  # the expected final cash is at most this
    feasibility: Envelope  # cash above the least that stays solvent is at most this

    @classmethod
    def unknown(cls, size: int) -> "ValueFunction":
        return cls(Envelope(size), Envelope(size))

    def learn(self, value: Cut | None, feasibility: Cut | None, noise: float) -> bool:
        # Leaving a cut out is always safe, and `Subproblem` makes a gentler one in its place.
        news = value is not None and value.slope[CASH] < STEEPEST and self.value.add(value, noise)
        return (feasibility is not None and self.feasibility.add(feasibility, noise / 10)) or news


@dataclass(frozen=True, eq=False)
class SubtreeCuts:
    """The value functions of the subtrees below period `depth`, one for each kind of them."""

    depth: int
    futures: list[ValueFunction]
