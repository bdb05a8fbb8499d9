"""The decisions that cuts imply, for many states at once, under the true rules."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, pairwise
from typing import Any

import numpy as np

from sppy_cash.clock import Clock
from sppy_cash.demand.kind import Draw
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Entry, Moves, affordable, objective, step
from sppy_cash.model.shop import Shop
from sppy_cash.model.stage import integer_variables
from sppy_cash.policies.policy import Memory, TrainedPolicy
from sppy_cash.solvers.branching import integer_orders
from sppy_cash.solvers.cuts import ValueFunction
from sppy_cash.solvers.repair import repair
from sppy_cash.solvers.sddp.stages import Futures, Stages
from sppy_cash.solvers.solvency import Guard
from sppy_cash.solvers.stored_cuts import keys_of, pack_cuts, unpack_cuts
from sppy_cash.solvers.subproblem import TIE_BREAK, Answer, Subproblem
from sppy_cash.trees.tree import Fork, FullTree, Lattice, MarkovTree, groups

# An order is repaired if holding stock back promised this share more than the true rules give.
_NOTABLE_LOSS = 2e-5
_MOST_REFUSALS = 30


@dataclass(frozen=True, eq=False)
class Prospect:
    """Moves, and what each branch of demand would make of them (by state, then branch)."""

    moves: Moves
    entry: Entry
    to_go: np.ndarray  # by state and branch: the objective that the cuts expect
    safe: np.ndarray  # by state: no branch is known to lead to insolvency
    lp_value: np.ndarray  # by state: what the LP expected, which may hold stock back


class CutPolicy(TrainedPolicy):
    """A `guarded` policy leads only to states from which a solvent plan is proven, on every branch.
    So from such a state it is solvent on every path, whatever its cuts have missed.

    Its memory is the regime of the period before.
    """

    def __init__(self, problem: Problem, futures: Futures, *, guarded: bool = False) -> None:
        self.problem, self.futures, self.guarded = problem, futures, guarded
        self.shop, self._integer = problem.shop, bool(integer_variables(problem.shop))
        self._guard = Guard(problem) if guarded else None
        # The guard's cuts are no bounds, so they go into copies.
        self._working = [[replace(each) for each in period] for period in futures]
        self.stages = Stages(problem, self._working, Clock())
        self.refused: list[tuple[int, int, np.ndarray]] = []  # period, regime and state
        self.start()

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(CutPolicy, guarded=self.guarded), (self.problem, self.futures)

    def use_clock(self, clock: Clock) -> None:
        self.stages.clock = clock
        if self._guard:
            self._guard.clock = clock

    def start(self) -> Memory:
        """Drop the warm starts, so that ties do not depend on which states came before."""
        if self.guarded:
            for period, working in zip(self.futures, self._working, strict=True):
                for future, copy in zip(period, working, strict=True):
                    copy.feasibility = deepcopy(future.feasibility)
        self.refused = []
        self.stages.forget()
        return super().start()

    def recall(self, regime: int, past_demand: Sequence[np.ndarray]) -> Memory:
        return self.start() + regime

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Store the branches too, so that a policy outlives changes to moment matching."""
        lattice = self.stages.lattice
        forks = list(chain(*lattice))
        return {"states": keys_of(self.shop, self.shop.states), "guarded": self.guarded}, {
            "regime_counts": np.array([len(period) for period in lattice]),
            "branch_counts": np.array([len(fork.probability) for fork in forks]),
            "branches": np.vstack([np.column_stack([f.probability, f.demand]) for f in forks]),
            "leads_to": np.concatenate([fork.leads_to for fork in forks]),
            **pack_cuts(list(chain(*self.futures))),
        }

    def decide(self, period: int, states: np.ndarray, memory: Memory) -> Moves:
        moves = self.shop.decisions.write(len(states))
        for regime, rows in groups(memory):
            moves[rows] = self.prospect(period, states[rows], regime).moves
        return moves

    def prospect(self, period: int, states: np.ndarray, regime: int = 0) -> Prospect:
        """Choose each state's moves. Where none are solvent, take those that lack the least."""
        leads_to = self.stages.lattice[period][regime].leads_to
        depth = self.stages.depths[period]
        first = part = self._best(period, states, regime, depth)
        moves, lp_value, rows = first.moves.copy(), first.lp_value.copy(), np.arange(len(states))
        for _ in range(_MOST_REFUSALS):
            hopeful = part.safe.repeat(len(leads_to))
            regimes = np.tile(leads_to, len(rows))
            refused = self._refuse(period, part.entry.state, regimes, hopeful)
            # Only a stage of one period heeds the cuts on the next period's state.
            again = refused.reshape(len(rows), -1).any(axis=1) | (~part.safe & (depth > 1))
            rows, depth = rows[again], 1
            if not len(rows):
                break
            part = self._best(period, states[rows], regime, depth)
            moves[rows], lp_value[rows] = part.moves, part.lp_value
        if part is first:
            return first
        prospect = self._on_branches(period, states, regime, moves, lp_value)
        prospect.safe[rows] = False
        return prospect

    def settle(
        self, period: int, states: np.ndarray, memory: Memory, moves: Moves, seen: Draw
    ) -> tuple[Entry, Memory]:
        regimes = seen.state
        for _ in range(_MOST_REFUSALS):
            entry = self._settle(period, states, moves, seen.demand, regimes)
            hopeful = self._surplus(period, entry.state, regimes) >= -self.shop.tolerance / 2
            if not self._refuse(period, entry.state, regimes, hopeful).any():
                break
        return entry, regimes

    def _best(self, period: int, states: np.ndarray, regime: int, depth: int) -> Prospect:
        subproblem = self.stages(period, regime, depth)
        chance = self.stages.lattice[period][regime].probability
        distinct, back = np.unique(states, axis=0, return_inverse=True)
        answers = [self._answer(subproblem, state) for state in distinct]
        layer = subproblem.program.layers[0]
        columns = layer.columns[0, layer.stage.moves]
        moves = np.array([answer.values[columns] for answer in answers])
        lp_value = np.array(
            [-np.inf if answer.feasibility_cut else answer.value for answer in answers]
        )
        prospect = self._on_branches(period, distinct, regime, moves, lp_value)

        known = np.isfinite(lp_value)
        target = np.where(known, lp_value, 0.0)
        target -= _NOTABLE_LOSS * self.shop.scale(target)
        short = known & (~prospect.safe | (prospect.to_go @ chance < target))
        short &= (prospect.safe | (depth == 1)) & (not self._integer)
        for row in np.flatnonzero(short):
            # Solvency is worth every step of the repair, and a little value its first.
            attempts = 2 if prospect.safe[row] else None
            if ledger := repair(subproblem, distinct[row], target[row], attempts):
                moves[row] = ledger.moves[0][0]
        if not short.any() and np.array_equal(distinct, states):
            return prospect
        back = back.ravel()
        return self._on_branches(period, states, regime, moves[back], lp_value[back])

    def _answer(self, subproblem: Subproblem, state: np.ndarray) -> Answer:
        found = next(integer_orders(subproblem, state, 0), None) if self._integer else None
        return found or subproblem.solve(state, TIE_BREAK)

    def _on_branches(
        self, period: int, states: np.ndarray, regime: int, moves: Moves, lp_value: np.ndarray
    ) -> Prospect:
        fork = self.stages.lattice[period][regime]
        count = len(fork.probability)
        moves = affordable(self.shop, period, states, moves)
        demand = np.tile(fork.demand, (len(states), 1))
        regimes = np.tile(fork.leads_to, len(states))
        entry = self._settle(
            period, states.repeat(count, 0), moves.repeat(count, 0), demand, regimes
        )
        safe = entry.shortfall == 0
        safe &= self._surplus(period, entry.state, regimes) >= -self.shop.tolerance * 0.75
        if period == len(self.futures):
            to_go = objective(self.shop, entry.state)
        else:
            to_go = self._by_regime("value", period, entry.state, regimes)
        return Prospect(
            moves, entry, to_go.reshape(-1, count), safe.reshape(-1, count).all(axis=1), lp_value
        )

    def _settle(
        self, period: int, states: np.ndarray, moves: Moves, demand: np.ndarray, regimes: np.ndarray
    ) -> Entry:
        shop = self.shop

        def borrowing(loan: np.ndarray | float) -> Entry:
            return step(shop, period, states, shop.decisions.changed(moves, borrow=loan), demand)

        most = borrowing(np.inf)
        loans = shop.decisions.read(most.moves).borrow
        if not loans.any():
            return most
        none = borrowing(0.0).state
        if period == len(self.futures):
            gain = objective(shop, most.state) - objective(shop, none)
            return borrowing(loans * (gain > shop.tolerance))
        share = np.zeros(len(states))
        for regime, rows in groups(regimes):
            future = self._working[period][regime]
            share[rows] = best_share(future, none[rows], most.state[rows], shop.tolerance)
        return borrowing(loans * share)

    def _surplus(self, period: int, closing: np.ndarray, regimes: np.ndarray) -> np.ndarray:
        if period == len(self.futures):
            return np.full(len(closing), np.inf)
        return self._by_regime("feasibility", period, closing, regimes)

    def _by_regime(
        self, kind: str, period: int, closing: np.ndarray, regimes: np.ndarray
    ) -> np.ndarray:
        values = np.empty(len(closing))
        for regime, rows in groups(regimes):
            values[rows] = getattr(self._working[period][regime], kind)(closing[rows])
        return values

    def _refuse(
        self, period: int, closing: np.ndarray, regimes: np.ndarray, asked: np.ndarray
    ) -> np.ndarray:
        """Say which of the `asked` states the guard refuses, and add cuts that keep off them."""
        refused = np.zeros(len(closing), bool)
        if self._guard is None or period == len(self.futures) or not asked.any():
            return refused
        refused[asked], cuts = self._guard.refusals(period + 1, closing[asked])
        for cut in cuts:
            for future in self._working[period]:
                future.feasibility.add(cut, 0.0)
        for row in np.flatnonzero(refused)[:1]:
            self.refused.append((period + 1, int(regimes[row]), closing[row]))
        return refused


def restore_policy(
    shop: Shop, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> CutPolicy:
    lattice, cuts = _stored_lattice(shop, arrays), iter(unpack_cuts(shop, header, arrays))
    if len(arrays["cut_counts"]) != 2 * sum(map(len, lattice[1:])):
        raise ValueError("its periods do not match its case")
    independent = all(len(period) == 1 for period in lattice)
    tree = FullTree(tuple(chain(*lattice))) if independent else MarkovTree(lattice)
    futures = [[next(cuts) for _ in period] for period in lattice[1:]]
    return CutPolicy(Problem.of(shop, tree), futures, guarded=bool(header.get("guarded")))


def _stored_lattice(shop: Shop, arrays: Mapping[str, np.ndarray]) -> Lattice:
    """Return the lattice in a policy file. Format 1 has one regime a period."""
    rows, counts = arrays["branches"], arrays["branch_counts"]
    leads_to = arrays.get("leads_to", np.zeros(len(rows), np.intp))
    regimes = arrays.get("regime_counts", np.ones(len(counts), np.intp))
    if rows.shape != (counts.sum(), 1 + len(shop.price)) or len(leads_to) != len(rows):
        raise ValueError("its demand does not match its case")
    if len(regimes) != shop.periods or regimes.sum() != len(counts) or regimes.min() < 1:
        raise ValueError("its periods do not match its case")
    blocks = zip(*(np.split(each, counts.cumsum()[:-1]) for each in (rows, leads_to)), strict=True)
    forks = [Fork(block[:, 0], block[:, 1:], later) for block, later in blocks]
    if rows.min() < 0 or any(abs(fork.probability.sum() - 1) > 1e-6 for fork in forks):
        raise ValueError("its demand is negative, or its probabilities do not sum to 1")
    lattice = tuple(tuple(forks[a:b]) for a, b in pairwise([0, *regimes.cumsum()]))
    for period, later in pairwise(lattice):
        if not all(set(fork.leads_to) <= set(range(len(later))) for fork in period):
            raise ValueError("a branch leads to a regime that it lacks")
    return lattice


def best_share(
    future: ValueFunction, none: np.ndarray, most: np.ndarray, noise: float
) -> np.ndarray:
    """Return the share of the largest loan to take, from the closing states at both ends.

    The closing state is linear in the loan, so this is a search along a line, and needs no LP.
    """
    low, high = np.zeros(len(none)), np.ones(len(none))
    if len(future.feasibility):
        surplus = future.feasibility.values(none)
        rise = future.feasibility.values(most) - surplus
        zero = np.divide(-surplus, rise, out=np.zeros_like(rise), where=np.abs(rise) > noise / 10)
        least = zero.max(axis=1, where=rise > noise / 10, initial=0.0)
        utmost = zero.min(axis=1, where=rise < -noise / 10, initial=1.0)
        # Where no loan is safe, take the one that leaves the smallest hole.
        safest = peak(surplus, rise - noise / 20, low, high)
        low, high = (np.where(least <= utmost, end, safest) for end in (least, utmost))
    if not len(future.value):
        return low
    value = future.value.values(none)
    return peak(value, future.value.values(most) - value - noise, low, high)


def peak(start: np.ndarray, rise: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return for each row the x from `low` to `high` at which the lowest line is highest."""
    rows = np.arange(len(start))

    def lowest(x: np.ndarray) -> np.ndarray:
        line = np.argmin(start + rise * x[:, None], axis=1)
        return np.array([start[rows, line], rise[rows, line]])

    left, right = lowest(low), lowest(high)
    x = np.where(left[1] <= 0, low, high)
    searching = (left[1] > 0) & (right[1] < 0)
    # Each round finds a new line between the two, so there are no more rounds than lines.
    for _ in range(start.shape[1]):
        if not searching.any():
            break
        np.divide(right[0] - left[0], left[1] - right[1], out=x, where=searching)
        middle = lowest(x)
        searching &= (middle[1] < left[1]) & (middle[1] > right[1])
        left = np.where(searching & (middle[1] > 0), middle, left)
        right = np.where(searching & (middle[1] <= 0), middle, right)
    return np.clip(x, low, high)
