"""What a plan earns on demand that it has not seen, beside two spreadsheet rules."""

from collections.abc import Callable, Mapping
from copy import copy
from functools import partial
from itertools import pairwise
from numbers import Integral

import numpy as np

from sppy_cash import ranks
from sppy_cash.case.schema import Case
from sppy_cash.demand.kinds import demand_of
from sppy_cash.errors import InputError, notices
from sppy_cash.model.lots import has_lots
from sppy_cash.model.replay import affordable, due_now, spendable
from sppy_cash.model.shop import Shop
from sppy_cash.model.state import by_product
from sppy_cash.plans.plan import Plan
from sppy_cash.simulation.baselines import baselines
from sppy_cash.simulation.paths import DRAWN_TOGETHER, Books, Strategy, follow, fresh_demand
from sppy_cash.simulation.simulated import Simulation, summarise
from sppy_cash.simulation.strategies import Resolving
from sppy_cash.simulation.training import follows_plan, solve_through, strategy_after, train
from sppy_cash.simulation.warnings import warn_of_optimism, warn_of_shortfalls
from sppy_cash.solvers.choice import choose
from sppy_cash.solvers.controls import Clock, MethodOptions, check_accuracy

DEFAULT_PATHS = {"sddp": 2000, "ef": 100, "ph": 20, "benders": 20}
# Paths times periods: each is an LP under a policy, and a whole solve otherwise.
_MOST_STEPS = {"sddp": 6_000_000, "ef": 300_000, "ph": 300_000, "benders": 300_000}
# Paths that one rank runs together. Fixed, so that no result depends on the number of ranks.
_BLOCK = {"sddp": DRAWN_TOGETHER, "ef": 10, "ph": 5, "benders": 5}
_EARLY_STARTS = (2, 6, 20, 50, 110)

Watch = Callable[[int, int], object]


def simulate(
    plan_or_case: Plan | Case,
    *,
    paths: int | None = None,
    seed: int = 0,
    method: str = "sddp",
    first_orders: Mapping[str, float] | None = None,
    gap: float = 1e-3,
    time_limit: float | None = None,
    progress: Watch | None = None,
) -> Simulation:
    """Place a plan's first order, then run the shop on fresh demand. A case is solved first.

    Under `mpiexec`, call it on every rank.

    paths: how many; by default 2,000, but 100 for `ef` and 20 for `ph`.
    seed: fixes the paths, which are the same for any method and any number of ranks.
    method: what decides after the first order. `sddp` follows the plan's policy, or one trained
        to carry on from that order. A case with a forecast gets the catalogue method's.
        `ef` and `ph` solve again in every period. A file of demand has no policy: on `demand.tree`
        the default follows the plan from node to node, and on `demand.paths` it is `ef`.
        Under whole-number rules it follows the plan too.
    first_orders: units by product to start with instead, such as `round_order(plan).units`.
    gap: of every solve.
    time_limit: seconds for all of it. Fewer paths are run if they do not suffice.
    progress: called with the number of paths done, and of all.
    """
    case = case_of(plan_or_case)
    paths = checked_paths(case, method, paths, seed)
    check_accuracy(gap, time_limit)
    clock, method = Clock(time_limit), _deciding(case, method)
    shop = Shop(case)
    placed = None if first_orders is None else _affordable_order(shop, first_orders)

    if progress:
        progress(0, paths)
    if isinstance(plan_or_case, Plan):
        plan = plan_or_case
    elif method == "sddp":
        plan = train(case, gap, clock.share(0.55))
    else:
        plan = solve_through(case, method, gap, clock.share(0.3))
    if placed is None:
        placed = by_product(shop, "first_orders", plan.first_orders)
    wish = shop.moves(placed, plan.first_decisions)
    moves = affordable(shop, 0, shop.opening[None], wish[None])[0]
    strategy: Callable[[], Strategy]
    if method == "sddp":
        strategy = strategy_after(plan, moves, gap, clock.share(0.5))
    else:
        strategy = partial(copy, Resolving(shop, method, gap))

    rules = ranks.current().once(lambda: baselines(shop, Clock(clock.share(0.25))))
    books = run_paths(
        shop, strategy, paths, seed, moves, _BLOCK[method], progress, clock.share(0.8)
    )
    if (done := len(books.final_cash)) < paths:
        notices.warning(f"The time limit allowed {done:,} of the {paths:,} paths.")
    rivals = {
        name: run_paths(shop, partial(copy, rule), done, seed) for name, rule in rules.items()
    }
    followed = plan.method if method == "sddp" and plan.policy else method
    if method == "sddp" and follows_plan(case) and not plan.policy:
        followed = "plan"
    result = summarise(plan, followed, int(seed), moves, books, rivals)
    warn_of_shortfalls(case, result.shortfall_probability)
    warn_of_optimism(plan, result.ci95[1])
    return result


def case_of(plan_or_case: Plan | Case) -> Case:
    """The case, if a real shop could follow it."""
    case = plan_or_case.case if isinstance(plan_or_case, Plan) else plan_or_case
    if not isinstance(case, Case):
        raise InputError(f"Give a Plan or a Case, not {case!r:.40}. Read a case with load_case.")
    if case.conventions.orders_see_demand:
        raise InputError(
            "conventions.orders_see_demand: such a plan orders after it has seen the period's "
            "demand, which no shop can do, so it cannot be simulated. Set it to false."
        )
    return case


def _deciding(case: Case, method: str) -> str:
    """Paths that lie off the plan's tree earn more by solving again, where that is quick."""
    off_tree = case.demand.files and demand_of(case).wider_than_tree
    return "ef" if method == "sddp" and off_tree and not has_lots(case) else method


def checked_paths(case: Case, method: str, paths: int | None, seed: int) -> int:
    on_tree = method == "sddp" and follows_plan(case)
    method = _deciding(case, method)
    if method not in DEFAULT_PATHS:
        raise InputError(f"method: {method!r} cannot be simulated. Use sddp, ef, ph or benders.")
    tracked = method == "sddp" and case.demand.forecast is not None
    choose(case, "auto" if on_tree else "catalogue" if tracked else method, MethodOptions())
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed: must be a whole number from 0, not {seed!r}.")
    most = _MOST_STEPS[method] // max(case.periods, 6)
    paths = DEFAULT_PATHS[method] if paths is None else paths
    if not isinstance(paths, Integral) or not 2 <= paths <= most:
        raise InputError(
            f"paths: must be a whole number from 2 to {most:,} for {method} over {case.periods} "
            f"periods, not {paths!r}. The default is {DEFAULT_PATHS[method]:,}."
        )
    return int(paths)


def run_paths(
    shop: Shop,
    strategy: Callable[[], Strategy],
    paths: int,
    seed: int,
    first_moves: np.ndarray | None = None,
    block: int = DRAWN_TOGETHER,
    progress: Watch | None = None,
    time_limit: float | None = None,
) -> Books:
    """Deal the paths out among the ranks in blocks, each run by a new `strategy()`.

    Under a time limit the first blocks are small, and none is begun that would end too late.
    """
    group, clock = ranks.current(), Clock(time_limit)

    def run(rows: range) -> Books:
        return follow(shop, strategy(), fresh_demand(shop.case, seed, rows), first_moves)

    early = [start for start in _EARLY_STARTS if start < paths and time_limit is not None]
    edges = sorted({*range(0, paths, block), *early, paths})
    blocks = [range(*pair) for pair in pairwise(edges)]
    done: list[Books] = []
    pace = 0.0
    for first in range(0, len(blocks), group.size):
        batch, began = blocks[first : first + group.size], clock.seconds
        longest = max(map(len, batch))
        if done and any(group.share(pace * longest >= clock.left)):
            break
        done += group.spread(run, batch)
        pace = (clock.seconds - began) / longest
        if progress:
            progress(batch[-1].stop, paths)
    return Books.joined(done)


def _affordable_order(shop: Shop, units: Mapping[str, float]) -> np.ndarray:
    order = by_product(shop, "first_orders", units)
    bill, budget = due_now(shop, order), max(float(spendable(shop, 0, shop.opening)), 0.0)
    if bill > budget + shop.tolerance:
        raise InputError(
            f"first_orders: they cost {bill:,.2f} now, and {budget:,.2f} can be spent. Order less."
        )
    return order
