"""What a solver is asked: a shop, a tree, and where to start from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sppy_cash.demand.forecast_model import ForecastModel
from sppy_cash.model.equations import sold_in
from sppy_cash.model.lot_equations import settled_by
from sppy_cash.model.replay import Entry, Ledger, Moves, replay
from sppy_cash.model.shop import Shop
from sppy_cash.trees.tree import AnyTree, ListedTree, listed


@dataclass(frozen=True, eq=False)
class Problem:
    shop: Shop
    tree: AnyTree
    opening: np.ndarray  # the state at the root
    start: int = 0  # the period of the tree's first level, counted from 0
    # Variables of that period whose values are already settled, by name.
    pinned: Mapping[str, np.ndarray] = field(default_factory=dict)
    # For a method that plans on the forecast of those periods. The tree is then only its mean.
    forecast: ForecastModel | None = None

    @classmethod
    def of(cls, shop: Shop, tree: AnyTree) -> "Problem":
        return cls(shop, tree, shop.opening)

    @classmethod
    def on_forecast(
        cls, shop: Shop, forecast: ForecastModel, opening: np.ndarray, start: int = 0
    ) -> "Problem":
        return cls(shop, ListedTree.chain(forecast.mean), opening, start, forecast=forecast)

    @property
    def cells(self) -> int:
        """Nodes times products, by which the cost of work on the tree is judged."""
        return sum(self.tree.widths) * len(self.shop.price)

    def starting_with(self, moves: np.ndarray) -> "Problem":
        """Return the problem with the first order, and what is decided with it, pinned."""
        order = self.shop.decisions.read(moves).order
        others = {name: np.array(x) for name, x in self.shop.beside_order(moves).items()}
        # The credit line follows from the rest.
        others.pop("credit", None)
        return replace(self, pinned={"order": order, **settled_by(self.shop, order), **others})

    def having_sold(self, entry: Entry) -> "Problem":
        """Return the problem with its first node pinned to a replay of it, all but the loan."""
        sold = {name: values[0] for name, values in sold_in(self.shop, entry).items()}
        return replace(self, pinned={**self.starting_with(entry.moves[0]).pinned, **sold})

    def below(self, depth: int, node: int, state: np.ndarray) -> "Problem":
        """Return the problem that remains at a node of level `depth`, reached in `state`."""
        return Problem(self.shop, self.tree.below(depth, node), state, self.start + depth)

    def replay(self, plan: Sequence[Moves]) -> Ledger:
        return replay(self.shop, listed(self.tree), plan, self.start, self.opening)
