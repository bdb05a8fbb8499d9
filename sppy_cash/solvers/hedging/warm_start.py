"""The order in which subtrees that share one LP are solved."""

from collections.abc import Mapping

import numpy as np

from sppy_cash.model.shop import Shop

# The tour takes quadratic time.
_LONGEST_TOUR = 2000


def warm_start_order(shop: Shop, states: Mapping[int, np.ndarray]) -> list[int]:
    """Return the nodes as a nearest-neighbour tour of their states, from the richest on.

    Each solve starts from the basis of the one before. A near neighbour's basis from this round
    takes fewer pivots than the node's own from the last, and none has to be stored.
    """
    nodes = list(states)
    money = np.reshape(list(states.values()), (-1, len(shop.state_worth))) * shop.state_worth
    if len(nodes) > _LONGEST_TOUR:
        return [nodes[place] for place in np.argsort(-money.sum(axis=1), kind="stable")]
    tour, distance = [], -money.sum(axis=1)
    visited = np.zeros(len(nodes), bool)
    for _ in nodes:
        place = int(np.where(visited, np.inf, distance).argmin())
        tour.append(nodes[place])
        visited[place] = True
        distance = np.abs(money - money[place]).sum(axis=1)
    return tour
