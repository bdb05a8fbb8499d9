"""A regime's demand as a distribution: one marginal a product, joined by a Gaussian copula."""

import numpy as np

from sppy_cash.case.schema import Case, ProductDemand
from sppy_cash.trees.branches import regime_branches


def draw(case: Case, regime_name: str, rng: np.random.Generator, count: int) -> np.ndarray:
    """Fresh demand by draw and product: from the regime's distribution, or else its branches."""
    regime = case.demand.regimes[regime_name]
    if not regime.has_distribution:
        branches = regime_branches(case, regime_name)
        return branches.demand[rng.choice(len(branches.demand), count, p=branches.probability)]
    from scipy.special import ndtr

    scores = rng.standard_normal((count, len(case.products)))
    if regime.correlation is not None:
        values, vectors = np.linalg.eigh(np.array(regime.correlation))
        root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
        scores = scores @ (root / np.linalg.norm(root, axis=0))
    for index, name in enumerate(case.product_names):
        if regime.lognormal:
            one = ProductDemand(mu=regime.lognormal.mu[index], sigma=regime.lognormal.sigma[index])
        else:
            one = (regime.products or {})[name]
        if one.observed is None:
            scores[:, index] = np.exp(one.mu + one.sigma * scores[:, index])
        else:
            place = (ndtr(scores[:, index]) * len(one.observed)).astype(int)
            scores[:, index] = np.sort(one.observed).take(place, mode="clip")
    return scores
