"""Netting of returns and cancellations against the sales that they undo."""

import numpy as np
import pandas as pd

from sppy_cash.history.files.cells import among
from sppy_cash.history.sales import LineKind, Lines

USUAL_RETURN_DAYS = 120


def net_of_returns(lines: Lines) -> np.ndarray:
    """Return each line's units sold less those returned, and 0 for a line that is no sale."""
    net = np.where(lines.sold, lines.quantity, 0.0)
    returns = np.flatnonzero((lines.kind == LineKind.RETURN) & (lines.quantity != 0))
    if not len(returns):
        return net
    sales = np.flatnonzero(lines.sold & among(lines.product, lines.product[returns]))
    # By quantity too, so that the order of the file's rows does not matter.
    sales = sales[np.lexsort((net[sales], lines.day[sales], lines.product[sales]))]
    returns = returns[np.lexsort((-np.abs(lines.quantity[returns]), lines.day[returns]))]
    place = _sort_key(lines, sales)
    wanted = _sort_key(lines, returns)
    first = np.searchsorted(place, lines.product[returns].astype(np.int64) << 32)
    recent = np.searchsorted(place, wanted - USUAL_RETURN_DAYS)
    end = np.searchsorted(place, wanted, side="right")
    left, orders = net[sales], lines.order[sales]
    named = np.where(among(lines.order[returns], orders), lines.order[returns], -1)
    by_order = np.flatnonzero(among(orders, named[named >= 0]))
    by_order = by_order[np.argsort(orders[by_order], kind="stable")]
    sorted_orders = orders[by_order]
    for units, order, start, near, stop in zip(
        np.abs(lines.quantity[returns]), named, first, recent, end, strict=True
    ):
        if order >= 0:
            own = by_order[slice(*np.searchsorted(sorted_orders, (order, order + 1)))]
            own = own[(own >= start) & (own < stop)]
            if len(own):
                # An order that is refunded twice over takes nothing from other orders.
                left[own] = _deduct(left[own], units)
                continue
        _take_back(left[start:stop], near - start, units)
    net[sales] = left
    return net


def _sort_key(lines: Lines, rows: np.ndarray) -> np.ndarray:
    """Return a key for each row that sorts by product and then by day."""
    return (lines.product[rows].astype(np.int64) << 32) + lines.day[rows] + 2**31


def _take_back(left: np.ndarray, recent: int, units: float) -> None:
    """Deduct a return from the latest sale of equal size, else a larger one, else several."""
    # Most returns find their sale among the last few, which spares a best seller's long list.
    for start, fits in (
        (max(recent, len(left) - 200), np.equal),
        (recent, np.equal),
        (recent, np.greater_equal),
        (0, np.equal),
    ):
        found = fits(left[start:], units).nonzero()[0]
        if len(found):
            left[start + found[-1]] -= units
            return
    left[recent:] = _deduct(left[recent:], units)


def _deduct(left: np.ndarray, units: float) -> np.ndarray:
    """Return `left` with `units` taken off its last entries."""
    later = np.cumsum(left[::-1])[::-1]
    return np.clip(later - units, 0, left)


def match_refunds(lines: Lines, undoes: np.ndarray) -> None:
    """Reclassify lines that depend on others of their order, so that no refund counts twice.

    A cancelled line is a return if it follows a sale of its order by `undoes` days or more. A
    return is cancelled if its sale is already left out.
    """
    cancelled = lines.kind == LineKind.CANCELLED
    candidates = np.flatnonzero(cancelled & (undoes >= 0) & (lines.order >= 0))
    if len(candidates):
        sales = np.flatnonzero(lines.sold & among(lines.order, lines.order[candidates]))
        own = _frame(lines, sales).groupby(["order", "product"], as_index=False)
        pairs = _frame(lines, candidates).merge(
            own.agg({"row": "min", "day": "min", "units": "sum"}), on=["order", "product"]
        )
        follows = pairs["day_x"] - pairs["day_y"] >= undoes[pairs["row_x"]]
        undoing = pairs["row_x"][follows & (pairs["units_x"] <= pairs["units_y"])].to_numpy()
        lines.kind[undoing] = LineKind.RETURN
    void = np.flatnonzero((lines.kind == LineKind.CANCELLED) & (lines.quantity > 0))
    returns = np.flatnonzero(lines.kind == LineKind.RETURN)
    if not len(void) or not len(returns):
        return
    standing = among(lines.order[returns], lines.order[lines.sold]) & (lines.order[returns] >= 0)
    returns = returns[~standing]
    # Without an order's number, only a line that is itself marked is taken for such a twin.
    numbered = lines.order[returns] >= 0
    for rows, keys in (
        (returns[numbered], ["order", "product"]),
        (returns[~numbered & (undoes[returns] >= 0)], ["product", "units"]),
    ):
        rows = rows[(lines.quantity[rows] < 0) | (lines.order[rows] >= 0)]
        twins = _frame(lines, rows).merge(_frame(lines, void).drop_duplicates(keys), on=keys)
        twin, original = twins["row_x"].to_numpy(), twins["row_y"].to_numpy()
        lines.kind[twin] = LineKind.CANCELLED
        lines.cancelled_on[twin] = lines.cancelled_on[original]


def _frame(lines: Lines, rows: np.ndarray) -> pd.DataFrame:
    columns = {name: getattr(lines, name)[rows] for name in ("order", "product", "day")}
    return pd.DataFrame(columns | {"row": rows, "units": np.abs(lines.quantity[rows])})
