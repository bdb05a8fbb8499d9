"""Fresh paths of demand, and the books of a shop that follows a policy along them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from itertools import pairwise

import numpy as np

from sppy_cash import ranks
from sppy_cash.case.schema import Case
from sppy_cash.clock import Clock
from sppy_cash.demand.kind import Draw
from sppy_cash.demand.kinds import demand_of
from sppy_cash.model.replay import final_cash, liquid, spendable
from sppy_cash.policies.policy import BatchPolicy
from sppy_cash.policies.rollout import rollout

# Paths are drawn this many at a time, so path i is the same whatever number is asked for.
DRAWN_TOGETHER = 200
_EARLY_STARTS = (2, 6, 20, 50, 110)


@dataclass(frozen=True, eq=False)
class Books:
    """What happened on some paths. Products are summed over paths, to keep this small."""

    final_cash: np.ndarray  # by path
    final_stock: np.ndarray  # the part of it that is goods
    cash: np.ndarray  # by path and period, at the period's end
    liquid: np.ndarray  # likewise, with what the credit line still allows
    borrowed: np.ndarray  # by path and period
    credit: np.ndarray  # by path and period
    interest: np.ndarray  # by path, on all financing
    overdraft: np.ndarray  # by path and period, at the period's end; 0 for mere rounding
    shortfall: np.ndarray  # by path, the deepest overdraft at the start of a period
    breach: np.ndarray  # by path, whether a constraint of the case was broken
    demand: np.ndarray  # by block of paths and product, over all periods
    ordered: np.ndarray
    sold: np.ndarray
    substituted: np.ndarray  # the part of it that went to other products' buyers
    held: np.ndarray  # stock at a period's end, averaged over the periods
    left: np.ndarray  # stock at the very end

    @classmethod
    def joined(cls, blocks: Sequence["Books"]) -> "Books":
        return cls(*(np.concatenate([getattr(b, f.name) for b in blocks]) for f in fields(cls)))


def fresh_demand(case: Case, seed: int, paths: range) -> Iterator[Draw]:
    """Yield each period's demand by path and product, for paths that are drawn together."""
    batch, first = divmod(paths.start, DRAWN_TOGETHER)
    # A spawn key also keeps these draws apart from those that SDDP trained on.
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[batch]))
    rows = slice(first, first + len(paths))
    for seen in demand_of(case).sample(rng, DRAWN_TOGETHER):
        yield seen[rows]


def follow(
    policy: BatchPolicy, draws: Iterable[Draw], first_moves: np.ndarray | None = None
) -> Books:
    """Keep the books of a rollout. `first_moves` take the place of the policy's own."""
    shop, by_period = policy.shop, []
    units = np.zeros((5, 1, len(shop.price)))
    for seen, entry in rollout(policy, draws, first_moves=first_moves):
        end, done = shop.position(entry.state), shop.decisions.read(entry.moves)
        within_reach = liquid(shop, entry.state)
        figures = (end.cash, within_reach, done.borrow, done.credit, entry.interest, entry.breach)
        by_period.append(np.broadcast_arrays(*figures))
        flows = [seen.demand, done.order, entry.sales, end.stock / shop.periods, entry.substituted]
        units += np.sum(flows, axis=1, keepdims=True)
    cash, within_reach, borrowed, credit, interest, breach = np.stack(by_period, axis=2)
    # Not `Entry.shortfall`: a shop that dips into its reserve has not run out.
    overdraft = np.where(within_reach < -shop.tolerance, -within_reach, 0.0)
    uncovered = max(-float(spendable(shop, 0, shop.opening) + shop.reserve(0)), 0.0)
    return Books(
        final_cash=final_cash(shop, entry.state),
        final_stock=shop.supply(entry.state) @ shop.salvage,
        cash=cash,
        liquid=within_reach,
        borrowed=borrowed,
        credit=credit,
        interest=interest.sum(axis=1),
        overdraft=overdraft,
        shortfall=overdraft[:, :-1].max(axis=1, initial=uncovered * (uncovered > shop.tolerance)),
        breach=breach.any(axis=1),
        demand=units[0],
        ordered=units[1],
        sold=units[2],
        substituted=units[4],
        held=units[3],
        left=end.stock.sum(axis=0, keepdims=True),
    )


def run_paths(
    policy: BatchPolicy,
    paths: int,
    seed: int,
    first_moves: np.ndarray | None = None,
    block: int = DRAWN_TOGETHER,
    progress: Callable[[int, int], object] | None = None,
    clock: Clock | None = None,
) -> Books:
    """Deal the paths out among the ranks in blocks, whose size does not depend on the ranks.

    Under a time limit the first blocks are small, and none is begun that would end too late.
    """
    group, clock = ranks.current(), clock or Clock()

    def run(rows: range) -> Books:
        return follow(policy, fresh_demand(policy.shop.case, seed, rows), first_moves)

    early = [start for start in _EARLY_STARTS if start < paths and clock.limited]
    edges = sorted({*range(0, paths, block), *early, paths})
    blocks = [range(*pair) for pair in pairwise(edges)]
    done: list[Books] = []
    pace = 0.0
    for first in range(0, len(blocks), group.size):
        batch, began = blocks[first : first + group.size], clock.seconds
        longest = max(map(len, batch))
        if done and any(group.share(pace * longest >= clock.left)):
            break
        done += group.spread(run, batch)
        pace = (clock.seconds - began) / longest
        if progress:
            progress(batch[-1].stop, paths)
    return Books.joined(done)
