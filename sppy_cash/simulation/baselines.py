"""Two rules that fit in a spreadsheet, each given its best settings before it is compared."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from sppy_cash.demand.kind import Draw
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Entry, Moves, loan_left, spendable, step
from sppy_cash.model.shop import Shop
from sppy_cash.simulation.paths import follow
from sppy_cash.solvers.repair import replay_answer
from sppy_cash.solvers.solution import mean_chain
from sppy_cash.solvers.subproblem import TIE_BREAK, Subproblem
from sppy_cash.trees.branches import full_tree
from sppy_cash.trees.distribution import draw

TITLES = {"mean_demand": "Mean-demand plan", "newsvendor": "Newsvendor rule"}

# The share of its cost that an unsold unit is taken to lose. The textbook's 1 is right only in
# the last period; before it, stock can still be sold.
_LEFTOVER_LOSSES = (1.0, 0.5, 0.25, 0.1, 0.03)
_TRIAL_PATHS, _QUANTILE_DRAWS = 400, 4000
# A setting may not buy its earnings with more than this extra chance of a shortfall.
_EXTRA_RISK = 0.02


@dataclass(frozen=True, eq=False)
class TopUp:
    """Order up to a level, scaled to the cash that the coming overheads leave free."""

    shop: Shop
    levels: np.ndarray  # by period and product
    loans: np.ndarray | None  # by period; None borrows what the next order lacks
    counts_on_loan: bool  # to pay overhead, rather than keeping cash back for it
    best_first: bool  # short cash goes to the highest markups, rather than to all in proportion

    @cached_property
    def reserves(self) -> np.ndarray:
        """By period, the cash that it must begin with."""
        broke = np.zeros_like(self.shop.opening)
        return -np.array([spendable(self.shop, t, broke) for t in range(self.shop.periods)])

    def decide(self, period: int, states: np.ndarray) -> Moves:
        return self.shop.decisions.write(len(states), order=self._order(period, states))

    def _order(self, period: int, states: np.ndarray) -> np.ndarray:
        cost, wanted = self.shop.cost, self._wanted(period, states)
        budget = self._free_cash(period, states).clip(0)
        if self.best_first:
            ranking = np.argsort(cost / self.shop.price, kind="stable")
            spent = np.minimum((wanted * cost)[:, ranking].cumsum(axis=1), budget[:, None])
            return np.diff(spent, prepend=0)[:, np.argsort(ranking)] / cost
        bill = wanted @ cost
        return wanted * np.divide(budget, bill, np.ones_like(bill), where=bill > budget)[:, None]

    def settle(self, period: int, states: np.ndarray, moves: Moves, seen: Draw) -> Entry:
        shop = self.shop
        unaided = step(shop, period, states, moves, seen.demand)
        if period + 1 == shop.periods or not shop.lends:
            return unaided
        lacking = -self._free_cash(period + 1, unaided.state)
        if self.loans is None:
            loans = lacking + self._wanted(period + 1, unaided.state) @ shop.cost
        else:
            loans = np.maximum(lacking, self.loans[period])
        return step(shop, period, states, shop.decisions.changed(moves, borrow=loans), seen.demand)

    def _wanted(self, period: int, states: np.ndarray) -> np.ndarray:
        return np.maximum(self.levels[period] - self.shop.supply(states), 0)

    def _free_cash(self, period: int, states: np.ndarray) -> np.ndarray:
        """The low point of a cash forecast, until this period's sales are paid out."""
        shop, now = self.shop, self.shop.position(states)
        ahead = min(shop.delay, shop.periods - 1 - period)
        flows = now.due[:, :ahead] - shop.overheads[period : period + ahead]
        forecast = flows.cumsum(axis=1) - self.reserves[period + 1 : period + 1 + ahead]
        drain = -forecast.min(axis=1, initial=0.0)
        kept = np.maximum(drain - loan_left(shop, states) * self.counts_on_loan, 0)
        return np.minimum(now.cash - kept, spendable(shop, period, states))


def baselines(shop: Shop) -> dict[str, TopUp]:
    """Each rule at its best on trial paths, which are not the ones that it is judged on."""
    case, rng = shop.case, np.random.default_rng(shop.case.tree.seed)
    draws = {name: draw(case, name, rng, _QUANTILE_DRAWS) for name in dict.fromkeys(case.pattern)}
    picks = rng.integers(_QUANTILE_DRAWS, size=(shop.periods, _TRIAL_PATHS))
    planned_levels, planned_loans = mean_demand_plan(shop)
    loans: list[np.ndarray | None] = [np.zeros(shop.periods)]
    trust = [False]
    if shop.loan_limit and shop.delay:
        loans, trust = [*loans, planned_loans, None], [False, True]

    def best(levels: list[np.ndarray]) -> TopUp:
        rules = [
            TopUp(shop, *settings) for settings in product(levels, loans, trust, (False, True))
        ]
        risks, means = np.array([trial(rule) for rule in rules]).T
        return rules[np.argmax(np.where(risks <= risks.min() + _EXTRA_RISK, means, -np.inf))]

    def trial(rule: TopUp) -> tuple[float, float]:
        demands = (draws[name][rows] for name, rows in zip(case.pattern, picks, strict=True))
        books = follow(shop, rule, (Draw(d, np.zeros(len(d), np.intp)) for d in demands))
        # The plan may not dip into a reserve, so neither may the rule that it is held against.
        short = books.cash[:, :-1] < rule.reserves[1:] - shop.tolerance
        return float(short.any(axis=1).mean()), float(books.final_cash.mean())

    return {
        "mean_demand": best([planned_levels]),
        "newsvendor": best([newsvendor_levels(shop, draws, loss) for loss in _LEFTOVER_LOSSES]),
    }


def mean_demand_plan(shop: Shop) -> tuple[np.ndarray, np.ndarray]:
    """The stock after ordering, and the loan, by period, of the best plan for mean demand."""
    subproblem = Subproblem(mean_chain(Problem.whole(shop, full_tree(shop.case))))
    answer = subproblem.solve(shop.opening, TIE_BREAK)
    entries = replay_answer(subproblem, answer, shop.opening).entries
    levels = np.vstack([entry.sales + shop.supply(entry.state) for entry in entries])
    return levels, shop.decisions.read(np.vstack([entry.moves for entry in entries])).borrow


def newsvendor_levels(shop: Shop, draws: dict[str, np.ndarray], loss: float) -> np.ndarray:
    """By period and product: the quantile of demand at the critical ratio."""
    margin = np.maximum(shop.price * np.append(1, shop.discount)[-1] - shop.cost, 0)
    ascending = {name: np.sort(sample, axis=0) for name, sample in draws.items()}
    levels = []
    for period, name in enumerate(shop.case.pattern, 1):
        ratio = margin / (margin + shop.cost * (1.0 if period == shop.periods else loss))
        rows = (ratio * (len(ascending[name]) - 1)).round().astype(int)
        levels.append(ascending[name][rows, np.arange(len(rows))] * (margin > 0))
    return np.array(levels)
