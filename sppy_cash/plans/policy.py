"""A policy that can be kept: the order for any period and state, and the loan once sales are in."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from sppy_cash.case.schema import Case
from sppy_cash.demand.kinds import demand_of
from sppy_cash.errors import InputError
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Entry, due_now, spendable
from sppy_cash.model.shop import Shop
from sppy_cash.model.state import State, by_product, state_vector
from sppy_cash.solvers.archive import read_archive, write_archive
from sppy_cash.solvers.sddp.policy import Rule
from sppy_cash.solvers.stored_cuts import keys_of, pack_cuts, unpack_cuts
from sppy_cash.trees.tree import Fork, FullTree, Lattice, MarkovTree

FORMAT = 2


class Policy:
    """What to do in any state. SDDP and the catalogue method give one, as `Plan.policy`."""

    __slots__ = ("_rule",)

    def __init__(self, rule: Rule) -> None:
        self._rule = rule

    @property
    def _shop(self) -> Shop:
        return self._rule.shop

    @property
    def case(self) -> Case:
        """The case that the policy was trained on."""
        return self._shop.case

    def order(self, period: int, state: State) -> dict[str, float]:
        """The units to order at the start of `period` (from 1), within the cash in hand."""
        orders = self._shop.decisions.read(self._moves(period, state)).order
        return dict(zip(self.case.product_names, (orders + 0.0).tolist(), strict=True))

    def decisions(self, period: int, state: State) -> dict[str, float]:
        """What else to decide along with that order, as in `Plan.first_decisions`."""
        return self._shop.beside_order(self._moves(period, state))

    def borrow(
        self,
        period: int,
        state: State,
        order: Mapping[str, float],
        sales: Mapping[str, float],
        *,
        regime: str | None = None,
    ) -> float:
        """The loan to take in `period`, given its opening state, its order and the units sold.

        regime: with `demand.transitions`, the one that this period turned out to have.
        """
        index, states = self._locate(period, state)
        shop = self._shop
        ordered, sold = by_product(shop, "order", order), by_product(shop, "sales", sales)
        if due_now(shop, ordered) > spendable(shop, index, states[0]).clip(0) + shop.tolerance:
            raise InputError("order: costs more than the state's cash allows. Check both.")
        others = self.decisions(period, state) if shop.beside_order(shop.decisions.write()) else {}
        moves = shop.moves(ordered, others)
        entry = self._settle(period, replace(state, regime=regime), moves[None], sold[None])
        if (sold - entry.sales[0]) @ shop.price > shop.tolerance:
            raise InputError("sales: exceed the stock and what arrives. Check all three.")
        return float(shop.decisions.read(entry.moves[0]).borrow) + 0.0

    def _moves(self, period: int, state: State) -> np.ndarray:
        index, states = self._locate(period, state)
        self._rule.forget()
        return self._rule.decide(index, states, self._regime(state, index > 0)).moves[0]

    def _settle(self, period: int, state: State, moves: np.ndarray, sold: np.ndarray) -> Entry:
        regimes = np.array([self._regime(state, 1 < period < self.case.periods)])
        return self._rule.settle(*self._locate(period, state), moves, sold, regimes)

    def _regime(self, state: State, matters: bool) -> int:
        if self.case.demand.transitions is None or not matters:
            return 0
        known = demand_of(self.case).regimes
        if state.regime not in known:
            raise InputError(
                f"regime: demand follows demand.transitions, so give one of {', '.join(known)}, "
                f"not {state.regime!r}."
            )
        return known.index(state.regime)

    def _index(self, period: int) -> int:
        if period not in range(1, self.case.periods + 1):
            raise InputError(f"period: must be from 1 to {self.case.periods}, not {period!r}.")
        return int(period) - 1

    def _locate(self, period: int, state: State) -> tuple[int, np.ndarray]:
        index = self._index(period)
        shop = self._rule.shop
        if shop.risk_weight and period > 1 and state.threshold is None:
            self._rule.forget()
            first = self._rule.decide(0, shop.opening[None]).moves[0]
            state = replace(state, threshold=shop.beside_order(first)["threshold"])
        return index, state_vector(self._rule.shop, state)[None]

    def __repr__(self) -> str:
        cuts = sum(
            len(future.value) + len(future.feasibility) for future in chain(*self._rule.futures)
        )
        return f"<Policy for {self.case.name!r}: {self.case.periods} periods, {cuts} cuts>"


def rule_of(policy: Policy) -> Rule:
    return policy._rule


def write_policy(policy: Policy, path: Path) -> None:
    from sppy_cash.plans.catalogue_policy import CataloguePolicy

    if isinstance(policy, CataloguePolicy):
        own, tables = policy.stored()
        own["case"] = policy.case.model_dump(mode="json", exclude_none=True)
        write_archive(path, "policy", FORMAT, own, tables)
        return
    rule = rule_of(policy)
    # The branches are stored, so that the policy outlives changes to moment matching.
    lattice = rule.stages.lattice
    forks = list(chain(*lattice))
    arrays = {
        "regime_counts": np.array([len(period) for period in lattice]),
        "branch_counts": np.array([len(fork.probability) for fork in forks]),
        "branches": np.vstack([np.column_stack([f.probability, f.demand]) for f in forks]),
        "leads_to": np.concatenate([fork.leads_to for fork in forks]),
        **pack_cuts(list(chain(*rule.futures))),
    }
    header = {
        "case": policy.case.model_dump(mode="json", exclude_none=True),
        "states": keys_of(rule.shop, rule.shop.states),
        "guarded": rule.guarded,
    }
    write_archive(path, "policy", FORMAT, header, arrays)


def read_policy(path: Path) -> Policy:
    cure = "Make it again with solve --out."
    with read_archive(path, "policy", FORMAT, cure) as (header, arrays):
        try:
            shop = Shop(Case(**header["case"]))
        except InputError as error:
            raise ValueError(f"case.{error}".partition(". ")[0]) from None
        if header.get("method") == "catalogue":
            from sppy_cash.plans.catalogue_policy import CataloguePolicy

            return CataloguePolicy.restored(shop, header, arrays)
        lattice, cuts = _stored_lattice(shop, arrays), iter(unpack_cuts(shop, header, arrays))
        if len(arrays["cut_counts"]) != 2 * sum(map(len, lattice[1:])):
            raise ValueError("its periods do not match its case")
        futures = [[next(cuts) for _ in period] for period in lattice[1:]]
        independent = all(len(period) == 1 for period in lattice)
        tree = FullTree(tuple(chain(*lattice))) if independent else MarkovTree(lattice)
        guarded = bool(header.get("guarded"))
        return Policy(Rule(Problem.of(shop, tree), futures, guarded=guarded))


def _stored_lattice(shop: Shop, arrays: Mapping[str, np.ndarray]) -> Lattice:
    """Format 1 has one regime a period."""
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
