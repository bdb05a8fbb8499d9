"""The settings of the catalogue's policy, chosen on trial paths."""

from itertools import islice

import numpy as np

from sppy_cash.clock import Clock
from sppy_cash.model.problem import Problem
from sppy_cash.policies.rollout import given_paths, rollout
from sppy_cash.solvers.catalogue.base_stock import SLOW
from sppy_cash.solvers.catalogue.decomposition import decompose
from sppy_cash.solvers.catalogue.evaluation import FEW_PATHS, evaluate
from sppy_cash.solvers.catalogue.policy import CataloguePolicy
from sppy_cash.solvers.run import Run

_SAFETY_POWERS = (0.5, 1.0, 0.0, -0.5, -1.0)
_LEEWAYS = (1.1, 1.25, 1.5, 2.0, 4.0)
_CAUTIONS = (0.0, 0.02, 0.05, 0.1, 0.2, 0.4)
# Above 1, it also makes up for the caution in counting interest and holding costs.
_TRUSTS = (0.0, 0.12, 0.25, 0.4, 0.6, 0.85, 1.0, 1.3)
_USUAL_TRUST = 0.6
# The share of a horizon's revenue that a policy must gain, to be preferred to a more cautious one.
_RISK_PREMIUM = 0.002
# In paths times products times periods.
_HURRIED_CELLS, _TRIAL_CELLS = 20_000, 60_000
TRIAL_SAMPLE = 0


def ranked_policies(problem: Problem, run: Run) -> list[CataloguePolicy]:
    """Prove a bound. Return the best policy on trial paths, and then those that trust in less."""
    shop, cautious = problem.shop, decompose(problem, run)
    mean = cautious.forecast.mean
    paths = int(np.clip(_TRIAL_CELLS // mean.size, 60, 1000))
    little = _RISK_PREMIUM * shop.revenue * len(mean)
    seconds = _trial_seconds(cautious, problem, paths) if run.clock.limited else 0.0

    def affords(trials: int) -> bool:
        """Say whether so many trials leave the time of two more for the final paths."""
        return not any(run.group.share(run.clock.left <= (trials + 2) * seconds))

    # Trials are compared on the same paths, so none is cut short. In a hurry all are small.
    if not affords(len(_TRUSTS)):
        paths = min(max(_HURRIED_CELLS // mean.size, FEW_PATHS), paths)
        seconds = _trial_seconds(cautious, problem, paths)

    def trial(policy: CataloguePolicy) -> tuple[int, float]:
        outcomes = evaluate(policy, problem.opening, paths, TRIAL_SAMPLE, Clock())
        return outcomes.failures, outcomes.objective(shop)[0]

    def tuned(name: str, values: tuple[float, ...]) -> CataloguePolicy:
        if not affords(len(values) + 3):
            return cautious
        best = max(values, key=lambda x: trial(cautious.tuned(trust=_USUAL_TRUST, **{name: x}))[1])
        return cautious.tuned(**{name: best})

    if shop.lead.any():
        cautious = tuned("safety_power", _SAFETY_POWERS)
    slow = float(np.mean(mean * (mean < SLOW) @ shop.price))
    if (shop.lots or slow > 0.1 * shop.revenue) and cautious.budget.cash_value[0] > 1:
        # Prices that were found for units that can be split may leave cash unspent.
        cautious = tuned("leeway", _LEEWAYS)
    if shop.risk_weight:
        cautious = tuned("caution", _CAUTIONS)
    policies = [cautious.tuned(trust=trust) for trust in _TRUSTS]
    if not affords(3):
        return policies[_TRUSTS.index(_USUAL_TRUST) :: -1]
    results, boldest = [trial(policies[0])], None
    for policy in policies[1:]:
        if not affords(1):
            break
        if safe := [mean for failures, mean in results if not failures]:
            boldest = trial(policies[-1])[1] if boldest is None else boldest
            if boldest <= max(safe) + little:
                break
        results.append(trial(policy))
    failures, means = np.array(results).T
    means[failures > failures.min()] = -np.inf
    return policies[int(np.argmax(means >= means.max() - little)) :: -1]


def _trial_seconds(policy: CataloguePolicy, problem: Problem, paths: int) -> float:
    """Estimate a trial's time from its second period, the first with many states."""
    periods = len(policy.forecast.mean)
    draws = given_paths(policy.forecast.sample(np.random.default_rng(0), paths))
    steps = rollout(policy.tuned(trust=_USUAL_TRUST), draws, problem.opening, problem.start)
    next(steps)
    clock = Clock()
    timed = len(list(islice(steps, max(periods // 50, 1))))
    return clock.seconds * periods / max(timed, 1)
