"""Fresh paths of demand, and the books of a shop that follows a strategy along them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Protocol

import numpy as np

from sppy_cash.case.schema import Case
from sppy_cash.demand.kind import Draw
from sppy_cash.demand.kinds import demand_of
from sppy_cash.model.replay import Entry, Moves, final_cash, liquid
from sppy_cash.model.shop import Shop

# Paths are drawn this many at a time, so path i is the same whatever number is asked for.
DRAWN_TOGETHER = 200


class Strategy(Protocol):
    """A way to run the shop, for many states at once. It is told demand only after it orders."""

    def decide(self, period: int, states: np.ndarray) -> Moves: ...

    def settle(self, period: int, states: np.ndarray, moves: Moves, seen: Draw) -> Entry: ...


@dataclass(frozen=True, eq=False)
class Books:
    """What happened on some paths. Products are summed over paths, to keep this small."""

    final_cash: np.ndarray  # by path
    cash: np.ndarray  # by path and period, at the period's end
    liquid: np.ndarray  # likewise, with what the credit line still allows
    borrowed: np.ndarray  # by path and period
    credit: np.ndarray  # by path and period
    interest: np.ndarray  # by path, on all financing
    overdraft: np.ndarray  # by path and period, at the period's end; 0 for mere rounding
    demand: np.ndarray  # by block of paths and product, over all periods
    ordered: np.ndarray
    sold: np.ndarray
    held: np.ndarray  # stock at a period's end, averaged over the periods
    left: np.ndarray  # stock at the very end

    @classmethod
    def joined(cls, blocks: Sequence["Books"]) -> "Books":
        return cls(*(np.concatenate([getattr(b, f.name) for b in blocks]) for f in fields(cls)))

    @property
    def shortfall(self) -> np.ndarray:
        """By path, the most cash that was missing at the start of a period."""
        return self.overdraft[:, :-1].max(axis=1, initial=0.0)


def fresh_demand(case: Case, seed: int, paths: range) -> Iterator[Draw]:
    """Each period's demand by path and product, for paths that are drawn together."""
    batch, first = divmod(paths.start, DRAWN_TOGETHER)
    # A spawn key also keeps these draws apart from those that SDDP trained on.
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[batch]))
    rows = slice(first, first + len(paths))
    for seen in demand_of(case).sample(rng, DRAWN_TOGETHER):
        yield replace(seen, **{f.name: getattr(seen, f.name)[rows] for f in fields(seen)})


def follow(
    shop: Shop, strategy: Strategy, draws: Iterable[Draw], first_moves: np.ndarray | None = None
) -> Books:
    """Run every period. `first_moves` take the place of the strategy's own."""
    states = shop.opening[None]
    by_period = []
    units = np.zeros((4, 1, len(shop.price)))
    for period, seen in enumerate(draws):
        if period == 0:
            states = states.repeat(len(seen.demand), axis=0)
        if period == 0 and first_moves is not None:
            moves = np.tile(first_moves, (len(states), 1))
        else:
            moves = strategy.decide(period, states)
        entry = strategy.settle(period, states, moves, seen)
        states, end, done = (
            entry.state,
            shop.position(entry.state),
            shop.decisions.read(entry.moves),
        )
        figures = (end.cash, liquid(shop, states), done.borrow, done.credit, entry.interest)
        by_period.append(np.broadcast_arrays(*figures))
        flows = [seen.demand, done.order, entry.sales, end.stock / shop.periods]
        units += np.sum(flows, axis=1, keepdims=True)
    cash, within_reach, borrowed, credit, interest = np.stack(by_period, axis=2)
    return Books(
        final_cash=final_cash(shop, states),
        cash=cash,
        liquid=within_reach,
        borrowed=borrowed,
        credit=credit,
        interest=interest.sum(axis=1),
        # Not `Entry.shortfall`: a shop that dips into its overhead reserve has not run out.
        overdraft=np.where(within_reach < -shop.tolerance, -within_reach, 0.0),
        demand=units[0],
        ordered=units[1],
        sold=units[2],
        held=units[3],
        left=end.stock.sum(axis=0, keepdims=True),
    )
