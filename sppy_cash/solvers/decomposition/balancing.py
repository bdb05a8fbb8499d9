"""Evening out the ranks' work, once it has been measured."""

import numpy as np

# A subtree that changes hands costs about one solve, so a small imbalance is left alone.
_TOLERATED = 1.1


def rebalanced(owner: np.ndarray, seconds: np.ndarray, ranks: int) -> np.ndarray:
    """Return each subtree's rank, after the busiest ranks have handed some to the idlest."""
    owner, load = owner.copy(), np.bincount(owner, seconds, ranks)
    if load.max() <= _TOLERATED * load.mean():
        return owner
    for _ in owner:
        giver, taker = load.argmax(), load.argmin()
        theirs = np.flatnonzero(owner == giver)
        worse = np.maximum(load[giver] - seconds[theirs], load[taker] + seconds[theirs])
        if worse.min() >= 0.99 * load[giver]:
            break
        node = theirs[worse.argmin()]
        owner[node] = taker
        load[giver] -= seconds[node]
        load[taker] += seconds[node]
    return owner
