"""A policy that can be kept: the order for any period and state, and the loan once sales are in."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from sppy_cash.case.schema import Case
from sppy_cash.demand.kind import Draw
from sppy_cash.demand.kinds import demand_of
from sppy_cash.errors import InputError
from sppy_cash.model.replay import affordable, due_now, spendable
from sppy_cash.model.shop import Shop
from sppy_cash.model.state import State, by_product, state_vector
from sppy_cash.policies.policy import Memory, TrainedPolicy
from sppy_cash.solvers.archive import read_archive, write_archive
from sppy_cash.solvers.registry import METHODS

FORMAT = 3


class Policy:
    """What to do in any state. SDDP and the catalogue method give one, as `Plan.policy`."""

    # It puts one state, in the owner's words, to a policy that decides for batches of vectors.
    __slots__ = ("_batch", "_shop")

    def __init__(self, batch: TrainedPolicy) -> None:
        self._batch, self._shop = batch, batch.shop

    @property
    def case(self) -> Case:
        """The case that the policy was trained on."""
        return self._shop.case

    def order(self, period: int, state: State) -> dict[str, float]:
        """Return the units to order at the start of `period` (from 1), within the cash in hand."""
        orders = self._shop.decisions.read(self._moves(period, state)).order
        return dict(zip(self.case.product_names, (orders + 0.0).tolist(), strict=True))

    def decisions(self, period: int, state: State) -> dict[str, float]:
        """Return the decisions that go with the period's order, as in `Plan.first_decisions`."""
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
        """Return the loan to take in `period`, given its opening state, order and units sold.

        regime: with `demand.transitions`, the one that this period turned out to have.
        """
        index, states = self._locate(period, state)
        shop = self._shop
        ordered, sold = by_product(shop, "order", order), by_product(shop, "sales", sales)
        if due_now(shop, ordered) > spendable(shop, index, states[0]).clip(0) + shop.tolerance:
            raise InputError("order: costs more than the state's cash allows. Check both.")
        others = self.decisions(period, state) if shop.beside_order(shop.decisions.write()) else {}
        moves, memory = shop.moves(ordered, others)[None], self._memory(index, state, 0)
        seen = Draw(sold[None], np.array([self._regime(regime, 1 < period < shop.periods)]))
        entry = self._batch.settle(index, states, memory, moves, seen)[0]
        if (sold - entry.sales[0]) @ shop.price > shop.tolerance:
            raise InputError("sales: exceed the stock and what arrives. Check all three.")
        return float(shop.decisions.read(entry.moves[0]).borrow) + 0.0

    def _moves(self, period: int, state: State) -> np.ndarray:
        index, states = self._locate(period, state)
        memory = self._memory(index, state, self._regime(state.regime, index > 0))
        return affordable(self._shop, index, states, self._batch.decide(index, states, memory))[0]

    def _memory(self, index: int, state: State, regime: int) -> Memory:
        if state.past_demand and len(state.past_demand) != index:
            raise InputError(
                f"past_demand: give one table for each of the {index} earlier periods."
            )
        past = [by_product(self._shop, "past_demand", units) for units in state.past_demand]
        return self._batch.recall(regime, past)

    def _regime(self, name: str | None, matters: bool) -> int:
        if self.case.demand.transitions is None or not matters:
            return 0
        known = demand_of(self.case).regimes
        if name not in known:
            raise InputError(
                f"regime: demand follows demand.transitions, so give one of {', '.join(known)}, "
                f"not {name!r}."
            )
        return known.index(name)

    def _locate(self, period: int, state: State) -> tuple[int, np.ndarray]:
        shop = self._shop
        if period not in range(1, shop.periods + 1):
            raise InputError(f"period: must be from 1 to {shop.periods}, not {period!r}.")
        if shop.risk_weight and period > 1 and state.threshold is None:
            first = self._batch.decide(0, shop.opening[None], self._batch.start())[0]
            state = replace(state, threshold=shop.beside_order(first)["threshold"])
        return int(period) - 1, state_vector(shop, state)[None]

    def __repr__(self) -> str:
        return f"<Policy for {self.case.name!r}: {self.case.periods} periods>"


def batch_policy(policy: Policy) -> TrainedPolicy:
    return policy._batch


def write_policy(policy: Policy, path: Path) -> None:
    header, arrays = policy._batch.stored()
    case = policy.case.model_dump(mode="json", exclude_none=True)
    write_archive(path, "policy", FORMAT, {"case": case, **header}, arrays)


def read_policy(path: Path) -> Policy:
    cure = "Make it again with solve --out."
    with read_archive(path, "policy", FORMAT, cure) as (header, arrays):
        try:
            shop = Shop(Case(**header["case"]))
        except InputError as error:
            raise ValueError(f"case.{error}".partition(". ")[0]) from None
        method = METHODS[header.get("method", "sddp")]
        return Policy(method.load().restore_policy(shop, header, arrays))
