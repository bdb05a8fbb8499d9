"""Cuts in a stored file. The file names its states, so their order may change between releases."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sppy_cash.model.layout import Key, Layout
from sppy_cash.model.shop import Shop
from sppy_cash.solvers.cuts import Envelope, ValueFunction


def keys_of(shop: Shop, layout: Layout) -> list[Key]:
    """Return the layout's keys, with products by number so that renaming one changes nothing."""
    return layout.keys([f"#{index}" for index in range(len(shop.price))])


def places(stored: Sequence[Sequence[str]], wanted: Sequence[Key]) -> list[int]:
    """Return the place of each wanted entry among the stored ones."""
    index = {tuple(key): place for place, key in enumerate(stored)}
    return [index[key] for key in wanted]


def pack_cuts(futures: Sequence[ValueFunction]) -> dict[str, np.ndarray]:
    """Return the cuts as arrays. The file's header needs `states`, from `keys_of`."""
    envelopes = [envelope for future in futures for envelope in (future.value, future.feasibility)]
    return {
        "cut_counts": np.array([len(envelope) for envelope in envelopes], np.int64),
        "cuts": np.vstack([envelope.to_array() for envelope in envelopes] or [np.empty((0, 1))]),
    }


def unpack_cuts(
    shop: Shop, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> list[ValueFunction]:
    counts, cuts = arrays["cut_counts"], arrays["cuts"]
    if not len(counts):
        return []
    stored = _first_format_states(shop) if header["format"] == 1 else header["states"]
    if counts.min() < 0 or cuts.shape != (counts.sum(), 1 + 2 * len(stored)):
        raise ValueError("its cuts do not match its case")
    intercepts, slopes, touches = map(np.array, np.hsplit(cuts, [1, 1 + len(stored)]))
    if header["format"] == 1:
        # Its second entry was what the limit had left, where now it is what has been borrowed.
        intercepts += slopes[:, [1]] * shop.loan_limit
        slopes[:, 1], touches[:, 1] = -slopes[:, 1], shop.loan_limit - touches[:, 1]
    order = places(stored, keys_of(shop, shop.states))
    rows = np.hstack([intercepts, slopes[:, order], touches[:, order]])
    envelopes = [Envelope.from_array(block) for block in np.split(rows, np.cumsum(counts))[:-1]]
    return [ValueFunction(*pair) for pair in zip(envelopes[::2], envelopes[1::2], strict=True)]


def _first_format_states(shop: Shop) -> list[Key]:
    stock = [("stock", f"#{index}") for index in range(len(shop.price))]
    return [("cash",), ("borrowed",), *stock, *(("due", f"{k + 1}") for k in range(shop.delay))]
