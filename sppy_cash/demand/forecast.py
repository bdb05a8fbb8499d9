"""Demand that follows a forecast: a level that moves, a season, and noise that products share."""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from sppy_cash.case.schema import Case, check_case
from sppy_cash.demand.branches import strata_count
from sppy_cash.demand.forecast_model import ForecastModel
from sppy_cash.demand.kind import DemandKind, Draw
from sppy_cash.errors import InputError
from sppy_cash.trees.strata import pairing
from sppy_cash.trees.tree import Branches, FullTree, distinct

if TYPE_CHECKING:
    import pandas as pd

MAX_TREE_PRODUCTS = 1000


class ForecastDemand(DemandKind):
    """Demand by a forecast. Its tree has each period's distribution, but no autocorrelation."""

    description = "the forecast, whose levels move with each period's demand"
    wider_than_tree = True
    stratified = True

    @cached_property
    def model(self) -> ForecastModel:
        return ForecastModel.of(self.case)

    @property
    def means(self) -> np.ndarray:
        return self.model.mean

    @cached_property
    def tree(self) -> FullTree:
        model, products = self.model, len(self.case.products)
        if products > MAX_TREE_PRODUCTS:
            raise InputError(
                f"A tree holds up to {MAX_TREE_PRODUCTS:,} products, and this case has "
                f"{products:,}. Use solve --method catalogue, which needs none, or fit fewer."
            )
        count = self.case.tree.branches or strata_count(products)
        ranks = _paired(count, products, model.shared)
        strata = model.mean[..., None] * model.seen_from_now.strata(count)
        demands = strata[:, np.arange(products), ranks].round(6)
        return FullTree(tuple(distinct(Branches(np.ones(count), demand)) for demand in demands))

    def sample(self, rng: np.random.Generator, count: int) -> Iterator[Draw]:
        for demand in self.model.sample(rng, count):
            yield Draw(demand, np.zeros(count, np.intp))


@lru_cache(maxsize=16)
def _paired(count: int, products: int, shared: float) -> np.ndarray:
    """Return the stratum that each product takes in each branch."""
    return pairing(count, products, shared + (1 - shared) * np.eye(products))


def forecast(case: Case) -> "pd.DataFrame":
    """Return a case's forecast by product and period: `mean`, and a 90% band `low` to `high`."""
    import pandas as pd

    check_case(case)
    if case.demand.forecast is None:
        raise InputError(f"{case.name}: has no demand.forecast. Fit one with `sppy-cash fit`.")
    model = ForecastModel.of(case)
    low, high = model.band()
    index = pd.MultiIndex.from_product(
        [case.product_names, range(1, case.periods + 1)], names=["product", "period"]
    )
    columns = {"mean": model.mean.round(6), "low": low, "high": high}
    return pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}, index)
