"""The choice among policies, on trial paths: the most earned, at a risk that is worth it."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from sppy_cash.clock import Clock
from sppy_cash.model.problem import Problem
from sppy_cash.model.risk import half_width
from sppy_cash.policies.rollout import given_paths, rollout
from sppy_cash.solvers.catalogue import window
from sppy_cash.solvers.catalogue.cash import payouts
from sppy_cash.solvers.catalogue.decomposition import Pricing
from sppy_cash.solvers.catalogue.evaluation import FEW_PATHS, Outcomes, evaluate, fresh_paths
from sppy_cash.solvers.catalogue.policy import CataloguePolicy
from sppy_cash.solvers.catalogue.priced import at_budget, priced
from sppy_cash.solvers.catalogue.timetable import (
    Timetable,
    improved,
    is_searched,
    search,
    timetables,
)
from sppy_cash.solvers.catalogue.today import todays_moves
from sppy_cash.solvers.run import Run
from sppy_cash.solvers.solution import NoSolventPlan, Solution

Candidate = CataloguePolicy | Timetable

_PRICE_RISES, _PRICE_POWERS, _LEEWAYS = (1.05, 1.12, 1.25, 1.5), (0.75, 0.5, 0.2), (1.3, 3.0)
_ADVANCES = (0.06, 0.15, 0.3, 0.55, 1.0)  # of the most that could be of use
_CAUTIONS = (0.02, 0.05, 0.1, 0.2, 0.4)
# Above 1, it also makes up for the caution in counting interest and holding costs.
_TRUSTS = (0.12, 0.25, 0.4, 0.6, 0.85, 1.0, 1.3, 5.0)
_USUAL_TRUST = 0.6
# Shares of the margin on all demand. The first is what a policy must gain to replace a simpler or
# more cautious one, and the second what it must gain to run any risk that the owner has not
# accepted. Each further point of chance costs as many points as the third says.
_WORTH_A_CHANGE, _ANY_RISK, _PER_CHANCE = 0.0015, 0.005, 1.0
# In paths times products times periods.
_HURRIED_CELLS, _TRIAL_CELLS = 20_000, 80_000
TRIAL_SAMPLE, FRESH_SAMPLE = 0, 1


@dataclass(frozen=True, eq=False)
class Chosen:
    policy: Candidate
    outcomes: Outcomes | None  # on the fresh paths, if it has been run on them


@dataclass(eq=False)
class _Trial:
    policy: Candidate
    values: np.ndarray  # by path
    chance: float  # of a shortfall
    size: float  # its mean, over all paths
    fresh: Outcomes | None = None


def best_policy(
    problem: Problem, run: Run, pricing: Pricing | None = None, searched: Solution | None = None
) -> Chosen:
    """Return the policy with today's moves in it. A shop that may run short gets the least bad.

    `pricing` and `searched` are those of the problem's own horizon, if they are at hand.
    """
    shop = problem.shop
    today = window.over(problem, window.todays_periods(shop))
    if today is not problem:
        pricing = searched = None
    chosen = _Trials(today, run).choose(priced(today, run, 0.0, pricing), searched)
    policy, periods = chosen.policy, window.policy_periods(shop)
    if periods > today.shop.periods:
        settings = policy.settings if isinstance(policy, CataloguePolicy) else {"trust": 1.0}
        advance = float(np.max(shop.decisions.read(np.asarray(policy.first)).advance))
        later = priced(window.over(problem, periods), run, advance)
        policy = later.tuned(**settings, first=policy.first)
    return chosen if policy.shop is shop else Chosen(replace(policy, shop=shop), None)


def _priced_policy(trial: _Trial) -> CataloguePolicy:
    assert isinstance(trial.policy, CataloguePolicy)
    return trial.policy


class _Trials:
    """Policies are compared on the same paths, so no trial is cut short."""

    def __init__(self, problem: Problem, run: Run) -> None:
        assert problem.forecast is not None
        self._problem, self._run, self._forecast = problem, run, problem.forecast
        shop, mean = problem.shop, problem.forecast.mean
        self._paths = int(np.clip(_TRIAL_CELLS // mean.size, 16, 400))
        margin = np.maximum(shop.net_price - shop.cost, 0.05 * shop.price)
        self._margin = float(mean.sum(axis=0) @ margin)
        self._at_risk, self._seconds = window.risk_periods(shop), 0.0

    def choose(self, cautious: CataloguePolicy, searched: Solution | None) -> Chosen:
        shop = self._problem.shop
        searches = is_searched(self._problem) and (bool(shop.lots) or self._forecast.is_sure)
        if cautious.is_flush and not (shop.risk_weight or self._forecast.is_sure):
            return Chosen(self._with_first(cautious), None)
        if self._run.clock.limited:
            self._seconds = self._trial_seconds(cautious)
            if not self._affords(len(_TRUSTS)):
                cells = _HURRIED_CELLS // self._forecast.mean.size
                self._paths = min(max(cells, FEW_PATHS), self._paths)
                self._seconds = self._trial_seconds(cautious)
        if not self._affords(3):
            return Chosen(self._with_first(cautious.tuned(trust=_USUAL_TRUST)), None)
        trial = self._trial(cautious.tuned(trust=_USUAL_TRUST))
        if shop.advance_limit:
            trial = self._with_advance(trial)
        if cautious.is_lumpy:
            trial = self._with_prices_for_lots(trial)
        if shop.risk_weight:
            trial = self._tuned(
                trial, lambda policy, x: policy.tuned(caution=x), _CAUTIONS, len(_CAUTIONS)
            )
        cautious = _priced_policy(trial).tuned(trust=0.0)
        trials = self._by_trust(cautious)
        if searches:
            trials += self._by_timetable(self._best(trials).policy, searched)
        return self._checked(trials)

    def _tuned(
        self,
        first: _Trial,
        vary: Callable[[CataloguePolicy, float], CataloguePolicy],
        settings: Iterable[float],
        patience: int = 1,
    ) -> _Trial:
        """Return the best variant of a trial's policy. Give up after so many that are no better."""
        trials = [first]
        for setting in settings:
            if (
                not self._affords(5)
                or len(trials) - trials.index(max(trials, key=self._score)) > patience
            ):
                break
            trials.append(
                self._trial(vary(_priced_policy(first), setting).tuned(trust=_USUAL_TRUST))
            )
        return self._best(trials)

    def _with_advance(self, trial: _Trial) -> _Trial:
        """Try cash advances, each at its own prices. A larger one is repaid more slowly."""
        shop, mean = self._problem.shop, self._forecast.mean.mean(axis=0)
        useful = 2 * (mean * (shop.delay + shop.lead + 2) + shop.lots.least) @ shop.cost
        useful += shop.lots.threshold.sum() + _priced_policy(trial).lacking
        amounts = (min(shop.advance_limit, useful) * np.array(_ADVANCES)).round(2).tolist()
        return self._tuned(trial, lambda _, x: priced(self._problem, self._run, x), amounts, 3)

    def _with_prices_for_lots(self, trial: _Trial) -> _Trial:
        """Move the prices on cash, which were found without lots. Lots may take the cash that later
        orders need, or leave some unspent."""
        shop, cash_value = self._problem.shop, _priced_policy(trial).budget.cash_value
        # Until today's goods bring a payout, or for as long as cash is scarce.
        waiting = np.arange(len(cash_value)) <= shop.delay + int(np.median(shop.lead))
        scarce = (waiting | (cash_value > 1.01)) & (np.arange(len(cash_value)) < shop.periods)
        dearer = self._tuned(
            trial, lambda policy, x: self._repriced(policy, cash_value * x**scarce), _PRICE_RISES
        )
        if cash_value[0] == 1:
            return dearer
        if dearer is trial:
            dearer = self._tuned(
                trial, lambda policy, x: self._repriced(policy, cash_value**x), _PRICE_POWERS
            )
        return self._tuned(dearer, lambda policy, x: policy.tuned(leeway=x), _LEEWAYS)

    def _repriced(self, policy: CataloguePolicy, cash_value: np.ndarray) -> CataloguePolicy:
        budget, shop = policy.budget, self._problem.shop
        paid_out = payouts(shop, shop.periods, np.arange(shop.periods) + shop.delay)
        revenue_value = budget.revenue_value + paid_out @ (cash_value - budget.cash_value)
        budget = replace(budget, cash_value=cash_value, revenue_value=revenue_value)
        return at_budget(self._problem, self._run, budget, policy.advance)

    def _by_trust(self, cautious: CataloguePolicy) -> list[_Trial]:
        """Try ever more trust in sales, until the boldest policy could add nothing."""
        trials, boldest = [self._trial(cautious)], self._trial(cautious.tuned(trust=_TRUSTS[-1]))
        for trust in _TRUSTS[:-1]:
            best = self._best(trials)
            settled = self._score(best) + _WORTH_A_CHANGE * self._margin >= boldest.values.mean()
            if (settled and not best.chance) or not self._affords(1):
                break
            trials.append(self._trial(cautious.tuned(trust=trust)))
        return [*trials, boldest]

    def _by_timetable(self, best: Candidate, searched: Solution | None) -> list[_Trial]:
        """Try the plan for mean demand, and its first order with the prices after it."""
        charged = window.with_capital_charge(self._problem)
        if searched is None:
            with suppress(NoSolventPlan):
                searched = search(charged, self._run.clock)
        plan = searched.moves if searched else None
        if not plan and self._forecast.is_sure:
            plan = self._run.group.once(lambda: improved(charged, best, self._run.clock))
        tables = timetables(self._problem, plan) if plan else []
        policies = [*tables, *(replace(best, first=table.moves[:1]) for table in tables[:1])]
        return [self._trial(policy) for policy in policies if self._affords(1)]

    def _checked(self, trials: list[_Trial]) -> Chosen:
        """Return the best policy, once its risk has been measured again on many more paths."""
        while (best := self._best(trials)).fresh is None:
            policy = best.policy = self._with_first(best.policy, best)
            if (isinstance(policy, CataloguePolicy) and policy.is_safe) or not self._affords(3):
                break
            paths, clock = fresh_paths(self._forecast), self._run.clock.part(0.6)
            best.fresh = evaluate(policy, self._forecast, paths, FRESH_SAMPLE, clock)
            best.chance, best.size = self._risk(best.fresh)
        return Chosen(best.policy, best.fresh)

    def _with_first(self, policy: Candidate, trial: _Trial | None = None) -> Candidate:
        """Fix today's moves. The MILP's stand, unless the rationed ones beat them in `trial`."""
        if isinstance(policy, Timetable):
            return replace(policy, first=policy.moves[:1])
        if policy.first is not None:
            return policy
        rationed = policy.decide(0, policy.shop.opening[None], policy.start())
        first = self._run.group.once(lambda: todays_moves(policy, self._run.clock))
        if trial and (first != rationed).any() and self._affords(4):
            beaten = self._best([self._trial(policy.tuned(first=first)), trial]) is trial
            first = rationed if beaten else first
        return policy.tuned(first=first)

    def _best(self, trials: list[_Trial]) -> _Trial:
        """Return the first trial that no later one beats by more than noise."""
        accepted = self._problem.shop.case.risk.shortfall
        if accepted is not None:
            trials = [trial for trial in trials if trial.chance <= accepted] or trials
        best = max(trials, key=self._score)
        little = 0.0 if self._forecast.is_sure else _WORTH_A_CHANGE * self._margin
        for trial in trials:
            noise = min(half_width(best.values - trial.values) / 2, 3 * little)
            if self._score(best) - self._score(trial) <= max(little, noise):
                return trial
        return best

    def _score(self, trial: _Trial) -> float:
        unaccepted = max(trial.chance - (self._problem.shop.case.risk.shortfall or 0.0), 0.0)
        if not unaccepted:
            return float(trial.values.mean())
        penalty = self._margin * (_ANY_RISK + _PER_CHANCE * unaccepted) + trial.size
        return float(trial.values.mean()) - penalty

    def _trial(self, policy: Candidate) -> _Trial:
        outcomes = evaluate(policy, self._forecast, self._paths, TRIAL_SAMPLE, Clock())
        shop = self._problem.shop
        charges = window.capital_charge(shop) * outcomes.held[:, :-1].sum(axis=1)
        values = replace(outcomes, final_cash=outcomes.final_cash - charges).objectives(shop)
        return _Trial(policy, values, *self._risk(outcomes))

    def _risk(self, outcomes: Outcomes) -> tuple[float, float]:
        worst = outcomes.shortfall[:, : self._at_risk].max(axis=1)
        return outcomes.chance(self._at_risk), float(worst.mean())

    def _affords(self, trials: int) -> bool:
        """Say whether so many trials leave the time of two more for the final paths."""
        run = self._run
        return not any(run.group.share(run.clock.left <= (trials + 2) * self._seconds))

    def _trial_seconds(self, policy: CataloguePolicy) -> float:
        """Estimate a trial's time from its second period, the first with many states."""
        periods = len(self._forecast.mean)
        draws = given_paths(self._forecast.sample(np.random.default_rng(0), self._paths))
        steps = rollout(policy.tuned(trust=_USUAL_TRUST), draws)
        next(steps)
        clock = Clock()
        timed = len(list(islice(steps, max(periods // 50, 1))))
        return clock.seconds * periods / max(timed, 1)
