"""A plan's dual side as tables: PH's weights, and the prices of cash."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sppy_cash.solvers.solution import Weights

if TYPE_CHECKING:
    import pandas as pd

ROOT = -1


def weight_table(weights: Weights, products: Sequence[str]) -> "pd.DataFrame":
    """Return a row for each bundle and hedged variable. Nodes are numbered as in `Plan.cash`."""
    import pandas as pd

    top, (bundles, variables) = weights.top, weights.values.shape
    path = top.lineage() + np.cumsum([0, *top.widths[:-1]])
    periods, names, places = zip(*weights.labels, strict=True)
    return pd.DataFrame(
        {
            "bundle": path[:, -1].repeat(variables),
            "probability": top.levels[-1].probability.repeat(variables),
            "node": np.column_stack([np.full(bundles, ROOT), path])[:, weights.level].ravel(),
            "period": np.tile(periods, bundles),
            "decision": list(names) * bundles,
            "product": ["" if place is None else products[place] for place in places] * bundles,
            "weight": weights.values.ravel(),
        }
    )


def price_series(prices: Sequence[float]) -> "pd.Series":
    import pandas as pd

    periods = pd.RangeIndex(1, len(prices) + 1, name="period")
    return pd.Series(prices, periods, name="cash_price", dtype=float)
