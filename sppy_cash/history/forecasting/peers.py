"""Each product's peers: the others whose sales have risen and fallen with its own."""

import numpy as np

from sppy_cash.history.forecasting.averages import ratio

_CANDIDATES, _PEERS = 600, 15


def peer_weights(sold: np.ndarray, usual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return weights by peer and product, and how far each product's likeness exceeds chance.

    Peers are among the first columns. A product's weights sum to 1, or to 0 if it has no peer.
    """
    seen = usual > 0
    errors = (np.sqrt(sold + 0.4) - np.sqrt(usual + 0.4)) * seen
    errors -= seen * ratio(errors.sum(axis=0), seen.sum(axis=0))
    errors = ratio(errors, np.sqrt((errors**2).sum(axis=0))).astype(np.float32)
    likeness = errors[:, :_CANDIDATES].T @ errors
    np.fill_diagonal(likeness, 0)
    rank = min(_PEERS + 1, len(likeness))
    weights = (likeness - np.partition(likeness, -rank, axis=0)[-rank].clip(0)).clip(0) ** 2
    weights = ratio(weights, weights.sum(axis=0))
    chance = np.sqrt(np.log(len(likeness)) / (seen.sum(axis=0) + 1))
    return weights, ((weights * likeness).sum(axis=0) - chance).clip(0)
