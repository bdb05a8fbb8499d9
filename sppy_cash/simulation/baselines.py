"""Two rules that fit in a spreadsheet, each given its best settings before it is compared."""

from collections import deque
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, product

import numpy as np

from sppy_cash.clock import Clock
from sppy_cash.demand.kinds import demand_of
from sppy_cash.errors import SolverError, notices
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Moves
from sppy_cash.model.risk import measure
from sppy_cash.model.shop import Shop
from sppy_cash.policies.suppliers import closed_ahead
from sppy_cash.policies.top_up import TopUp, until_arrival
from sppy_cash.simulation.paths import follow
from sppy_cash.solvers.driver import solve_problem
from sppy_cash.solvers.repair import replay_answer
from sppy_cash.solvers.solution import NoSolventPlan
from sppy_cash.solvers.subproblem import TIE_BREAK, Subproblem
from sppy_cash.trees.tree import ListedTree

TITLES = {"mean_demand": "Mean-demand plan", "newsvendor": "Newsvendor rule"}

# The share of its cost that an unsold unit is taken to lose. The textbook's 1 is right only in
# the last period; before it, stock can still be sold.
_LEFTOVER_LOSSES = (1.0, 0.5, 0.25, 0.1, 0.03)
_TRIAL_PATHS, _QUANTILE_DRAWS = 400, 4000
# A setting may not buy its earnings with more than this extra chance of a shortfall.
_EXTRA_RISK = 0.02
# Building an LP takes time and memory in the square of the products.
MOST_LP_PRODUCTS = 300
# About how long that LP takes a product and period, a trial a period, and one draw of demand.
_LP_SECONDS, _TRIAL_SECONDS, _DRAW_SECONDS = 2e-3, 3e-3, 5e-8
# The mean-demand plan is made in whole lots up to so many products times periods, in seconds.
_MOST_INTEGER_CELLS, _INTEGER_SECONDS = 200, 5.0


def baselines(shop: Shop, clock: Clock | None = None) -> dict[str, TopUp]:
    """Return each rule, tuned on trial paths that are not the ones that it is judged on."""
    clock = clock or Clock()
    if clock.left < shop.periods * _TRIAL_SECONDS:
        clock = Clock(0)
    rng = np.random.default_rng(shop.case.tree.seed)
    newsvendor = newsvendor_levels(shop, rng, clock.left / 4)
    # The more products, the steadier their total.
    trial_paths = int(np.clip(20_000 // len(shop.price), 10, _TRIAL_PATHS))
    trials = list(demand_of(shop.case).sample(rng, trial_paths))
    planned_levels, planned = mean_demand_plan(shop, clock)
    financing = shop.decisions.read(planned)
    loans: list[np.ndarray | None] = [np.zeros(shop.periods)]
    trust = [False]
    if shop.lends:
        loans, trust = [*loans, financing.borrow, None], [False, True]
    term_loans = {0.0, float(np.max(financing.term_loan)), min(shop.term_limit, shop.revenue)}
    advances = sorted({0.0, float(np.max(financing.advance))})
    uses_credit = (False, True) if shop.credit_limit else (False,)
    reserves = [shop.reserve(period) for period in range(1, shop.periods)]

    def best(levels: list[np.ndarray]) -> TopUp:
        settings = product(levels, loans, trust, (False, True), sorted(term_loans), uses_credit)
        rules = [TopUp(shop, *each) for each in settings]
        rule = pick([replace(each, advance=x) for x in advances for each in rules])
        if not shop.lots or clock.expired:
            return rule
        demand = np.array([seen.demand.mean(axis=0) for seen in trials])
        rule = pick(lot_settings(rule, demand))
        return rule if clock.expired else pick([replace(rule, levels=each) for each in levels])

    def pick(rules: list[TopUp]) -> TopUp:
        # The last settings borrow the most freely, and are the better guess if time runs out.
        if not (tried := [trial(rule) for rule in rules[::-1] if not clock.expired]):
            return rules[-1]
        risks, means = np.array(tried[::-1]).T
        rules = rules[-len(tried) :]
        return rules[np.argmax(np.where(risks <= risks.min() + _EXTRA_RISK, means, -np.inf))]

    def trial(rule: TopUp) -> tuple[float, float]:
        books = follow(rule, trials)
        # The plan may not dip into a reserve, so neither may the rule that it is held against.
        short = books.liquid[:, :-1] < np.array(reserves) - shop.tolerance
        return float(short.any(axis=1).mean()), measure(shop, books.final_cash)

    found = {"mean_demand": best([planned_levels]), "newsvendor": best(list(newsvendor))}
    if clock.expired:
        notices.warning("The time limit cut the tuning of the simple rules short.")
    return found


def lot_settings(rule: TopUp, demand: np.ndarray) -> list[TopUp]:
    """Return the rule with each way to round and to batch orders, for this mean demand."""
    shop = rule.shop
    until = partial(until_arrival, shop, demand)
    margins = (1.0, 3.0) if shop.lots.order_cost.any() else (1.0,)
    return [
        replace(rule, round_up_from=share, extra=until(wait) - until(0), least_margin=margin)
        for share, wait, margin in product((0.5, 0.2, 0.0, 1.0), (0, 1, 3), margins)
    ]


def affords_lp(shop: Shop, clock: Clock) -> bool:
    """Say whether the program of one scenario is small enough, also for the time left."""
    seconds = len(shop.price) * shop.periods * _LP_SECONDS
    return len(shop.price) <= MOST_LP_PRODUCTS and seconds <= clock.left + 0.5


def mean_demand_plan(shop: Shop, clock: Clock) -> tuple[np.ndarray, Moves]:
    """Return the supply after ordering and the moves, by period, of the mean-demand plan.

    A large shop, or one with too little time, gets the levels that ample cash would call for.
    """
    means = demand_of(shop.case).means
    ample = until_arrival(shop, means, 0) - means.cumsum(axis=0) + means
    ample *= shop.net_price > shop.lots.lowest_cost
    if not affords_lp(shop, clock):
        return ample, shop.decisions.write(shop.periods)
    sure = Problem.of(shop, ListedTree.chain(means))
    subproblem = Subproblem(sure)
    answer = subproblem.solve(shop.opening, TIE_BREAK)
    ledger = replay_answer(subproblem, answer, shop.opening)
    if shop.lots and shop.periods * len(shop.price) <= _MOST_INTEGER_CELLS:
        with suppress(NoSolventPlan, SolverError):
            found = solve_problem(sure, "ef", 1e-2, clock.part(1 / 3, most=_INTEGER_SECONDS))
            ledger = sure.replay(found.moves) if found.moves else ledger
    levels = np.vstack([entry.sales + shop.supply(entry.state) for entry in ledger.entries])
    # That plan buys nothing for after its horizon, but a shop that goes on does.
    beyond = np.arange(shop.periods)[:, None] + shop.lead >= shop.periods
    return np.where(beyond & shop.goes_on, ample, levels), np.vstack(ledger.moves)


def newsvendor_levels(shop: Shop, rng: np.random.Generator, seconds: float) -> np.ndarray:
    """Return base-stock levels by leftover loss, period and product: the critical fractile of
    demand from the order until the end of the period in which it arrives, or of any closure."""
    margin = np.maximum(shop.net_price * np.append(1, shop.discount)[-1] - shop.lots.lowest_cost, 0)
    products, losses = np.arange(len(margin)), np.array(_LEFTOVER_LOSSES)[:, None]
    lead = shop.lead + closed_ahead(shop)
    ahead = int(lead.max()) if shop.goes_on else min(int(lead.max()), shop.periods - 1)
    count = int(np.clip(4e6 // (len(margin) * (ahead + 1)), _TRIAL_PATHS, _QUANTILE_DRAWS))
    count = int(np.clip(seconds / (len(margin) * shop.periods * _DRAW_SECONDS), 50, count))
    demands = (seen.demand for seen in demand_of(shop.case).sample(rng, count))
    window: deque[np.ndarray] = deque(maxlen=ahead + 1)
    # A shop that goes on meets its last period's demand again, on other paths.
    beyond = (np.roll(window[-1], 1, axis=0) * shop.goes_on for _ in range(ahead))
    salvage, levels = np.array([product.salvage for product in shop.case.products]), []
    for period, demand in enumerate(chain(demands, beyond), -ahead):
        window.append(demand)
        if period < 0:
            continue
        covered = np.sum([each * (wait <= lead[period]) for wait, each in enumerate(window)], 0)
        loss = np.where(shop.goes_on | (period + lead[period] + 1 < shop.periods), losses, 1.0)
        excess = shop.holding + (shop.cost - salvage) * loss
        ratio = np.divide(margin, margin + excess, np.zeros(loss.shape), where=margin > 0)
        rows = (ratio * (count - 1)).round().astype(int)
        levels.append(np.sort(covered, axis=0)[rows, products] * (margin > 0))
    return np.stack(levels, axis=1)
