"""An owner's own quantities for today's order: reading them, and what they cost."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from numbers import Real

import numpy as np

from sppy_cash import ranks
from sppy_cash.case.fields import MAX_AMOUNT
from sppy_cash.case.messages import suggestion
from sppy_cash.case.schema import Case, check_case
from sppy_cash.clock import INTERRUPTED, Clock, OutOfTime
from sppy_cash.errors import InputError, InsolventError, SolverError, hushed
from sppy_cash.model.fixed_order import without_fixed_order
from sppy_cash.model.replay import due_now, spendable
from sppy_cash.model.risk import half_width
from sppy_cash.model.shop import Shop
from sppy_cash.plans.plan import FixCost, Plan
from sppy_cash.plans.policy import batch_policy
from sppy_cash.words import typed

Solver = Callable[[Case, Clock], Plan]

# The search for quantities that work takes at most so long, and each of its plans so long.
_SEARCH_SECONDS, _TRIAL_SECONDS = 20.0, 3.0
# Quantities work if they add no more than this to the chance of running short.
_MORE_RISK = 0.02


def with_fixed_order(case: Case, fix: Mapping[str, float] | None) -> Case:
    """Return the case with these units as the `fixed_order` of products, by name, code or label."""
    if fix is None:
        return case
    check_case(case)
    if not isinstance(fix, Mapping):
        raise InputError(f"fix: must give units by product, as in {{'mug': 24}}, not {fix!r:.40}.")
    products, seen = list(case.products), set[int]()
    for word, units in fix.items():
        place = _place_of(case, str(word))
        if isinstance(units, bool) or not isinstance(units, Real) or not 0 <= units <= MAX_AMOUNT:
            raise InputError(f"fix: {word} needs a number of units from 0, not {units!r:.40}.")
        if place in seen and products[place].fixed_order != units:
            raise InputError(f"fix: {products[place].name} has two quantities. Give one.")
        seen.add(place)
        products[place] = products[place].model_copy(update={"fixed_order": float(units) + 0.0})
    return case.model_copy(update={"products": tuple(products)})


def _place_of(case: Case, word: str) -> int:
    """Find a product by its exact name, code or label, or else whatever the case and spacing."""
    for form in (str, lambda text: " ".join(text.casefold().split())):
        for key in ("name", "code", "label"):
            texts = enumerate(getattr(product, key) for product in case.products)
            places = [place for place, text in texts if text and form(text) == form(word)]
            if len(places) > 1:
                names = ", ".join(repr(case.products[place].name) for place in places[:5])
                raise InputError(f"fix: {word!r} fits several products. Name one of {names}.")
            if places:
                return places[0]
    known = (text for p in case.products for text in (p.name, p.code, p.label) if text)
    raise InputError(f"fix: there is no product {word!r}. {suggestion(word, known)}")


def plan_around(case: Case, clock: Clock, fixed: Solver, free: Solver, quick: Solver) -> Plan:
    """Return the plan that the solver `fixed` finds, with its cost against that of `free`.

    Where the fixed lines cannot be paid for, `quick` looks for quantities that can.
    """
    shop = Shop(case)
    try:
        if _lacking_today(shop):
            raise InsolventError("")
        plan = fixed(case, clock.part(0.5))
    except InsolventError as error:
        with hushed():
            raise _too_dear(shop, error, clock, quick) from None
    units = {shop.names[i]: float(shop.fixed.units[i]) for i in np.flatnonzero(shop.fixed.lines)}
    cost = FixCost(units)
    if not any(ranks.current().share(clock.expired)):
        # Should this fail, the owner's plan stands with its cost unknown.
        with hushed(), suppress(SolverError, InsolventError, OutOfTime):
            if (unfixed := free(without_fixed_order(case), clock)).reason != INTERRUPTED:
                cost = _cost(units, plan, unfixed, clock)
    return replace(plan, fix_cost=cost, seconds=ranks.current().once(lambda: clock.seconds))


def _cost(units: dict[str, float], fixed: Plan, free: Plan, clock: Clock) -> FixCost:
    cost = free.objective - fixed.objective
    if paired := ranks.current().once(lambda: _on_same_paths(fixed, free, clock)):
        cost, noise, paths = paired
        low, high = cost - noise, cost + noise
    else:
        # Each best plan lies between a value and its bound, and fixing a line can gain nothing.
        worst = [plan.ci95[0] if plan.ci95 else plan.objective for plan in (free, fixed)]
        low, high = max(worst[0] - fixed.upper_bound, 0), max(free.upper_bound - worst[1], 0)
        cost, paths = min(max(cost, low), high), 0
    own = {name: free.first_orders[name] for name in units}
    chance = free.shortfall.chance if free.shortfall else 0.0
    return FixCost(units, own, free.objective, chance, cost + 0.0, low + 0.0, high + 0.0, paths)


def _on_same_paths(fixed: Plan, free: Plan, clock: Clock) -> tuple[float, float, int] | None:
    """Return the mean of what the free plan earns more, half its 95% interval, and the paths.
    Return None unless both values were sampled."""
    if fixed._by_path is not None and free._by_path is not None:
        paths = min(len(fixed._by_path), len(free._by_path))
        more = free._by_path[:paths] - fixed._by_path[:paths]
        return float(more.mean()), half_width(more), min(paths, free.simulated_paths)
    if not (fixed.ci95 and free.ci95 and fixed.policy and free.policy):
        return None
    from sppy_cash.solvers.sddp.evaluation import evaluate
    from sppy_cash.solvers.sddp.policy import CutPolicy

    found, paths = [], min(fixed.simulated_paths, free.simulated_paths)
    for policy in map(batch_policy, (free.policy, fixed.policy)):
        if not isinstance(policy, CutPolicy) or clock.expired:
            return None
        found.append(evaluate(policy, paths, np.random.default_rng(fixed.case.tree.seed), clock))
    more = found[0].value - found[1].value
    if not math.isfinite(more) or found[0].paths != found[1].paths:
        return None
    return more, math.hypot(*(each.half_width for each in found)), found[0].paths


def _lacking_today(shop: Shop) -> float:
    lacking = due_now(shop, shop.fixed.least) - max(spendable(shop, 0, shop.opening), 0)
    return float(lacking) if lacking > shop.tolerance / 2 else 0.0


def _too_dear(shop: Shop, error: InsolventError, clock: Clock, quick: Solver) -> InsolventError:
    """Explain why the fixed lines leave no plan. A shop that has none anyway is told just that."""
    case, lines, clock = shop.case, np.flatnonzero(shop.fixed.lines), clock.part(1, _SEARCH_SECONDS)
    period, needed = error.period, error.cash_needed
    if lacking := _lacking_today(shop):
        bill, period = float(due_now(shop, shop.fixed.least)), 1
        topped_up = (shop.fixed.least != shop.fixed.units).any()
        problem = (
            f"that takes {bill:,.2f} today{', with the minimum order' if topped_up else ''}, and "
            f"your cash and credit allow {bill - lacking:,.2f}"
        )
        needed = math.nan
    elif shop.limits:
        problem = f"no plan keeps the constraints and has the cash for period {period}"
    else:
        problem = f"cash would run out by the start of period {period}"
        if math.isfinite(needed):
            problem += f", unless you add {needed - case.cash.initial:,.2f}"
    try:
        free = quick(without_fixed_order(case), clock.part(most=_TRIAL_SECONDS))
        nearest = _nearest_that_works(shop, free, clock, quick)
        changed = [i for i in lines if nearest[i] != shop.fixed.units[i]] or lines
        works = " and ".join(f"{typed(nearest[i])} of {shop.names[i]}" for i in changed)
        cure = f"The nearest order that was found to work is {works}."
    except SolverError:
        cure = "Fix other quantities, or add cash."
    asked = " and ".join(f"{typed(shop.fixed.units[i])} of {shop.names[i]}" for i in lines)
    return InsolventError(f"you cannot order {asked}: {problem}. {cure}", period, needed)


def _nearest_that_works(shop: Shop, free: Plan, clock: Clock, quick: Solver) -> np.ndarray:
    """Bisect between the free plan's order and the owner's, for as long as time allows."""
    lots, lines, asked = shop.lots, np.flatnonzero(shop.fixed.lines), shop.fixed.units
    own, step = np.array(list(free.first_orders.values())), np.where(lots.pack, 1, shop.step)
    accepted = max(free.shortfall.chance if free.shortfall else 0, shop.case.risk.shortfall or 0)

    def order_at(share: float) -> np.ndarray:
        steps = ((own + share * (asked - own)) / step).round(6)
        fewer, more = lots.down(np.floor(steps) * step), lots.up(np.ceil(steps) * step)
        return np.where(own <= asked, fewer, more).round(9) * shop.fixed.lines

    def case_at(share: float) -> Case:
        order = order_at(share)
        return with_fixed_order(shop.case, {shop.names[i]: order[i] for i in lines})

    def affordable(share: float) -> bool:
        try:
            return not _lacking_today(Shop(case_at(share)))
        except InputError:  # It is under the supplier's minimum, so the answer lies above.
            return True

    def works(share: float) -> bool:
        try:
            plan = quick(case_at(share), clock.part(most=_TRIAL_SECONDS))
        except (InputError, InsolventError, SolverError):
            return False
        return not plan.shortfall or plan.shortfall.chance <= accepted + _MORE_RISK

    def last(holds: Callable[[float], bool], high: float, timed: bool) -> float:
        low, known = 0.0, {order_at(0).tobytes(): True, order_at(high).tobytes(): False}
        for _ in range(60):
            if (key := order_at(share := (low + high) / 2).tobytes()) not in known:
                if timed and any(ranks.current().share(clock.expired)):
                    break
                known[key] = holds(share)
            low, high = (share, high) if known[key] else (low, share)
        return low

    most = last(affordable, 1.0, timed=False) if _lacking_today(shop) else 1.0
    return order_at(most if most < 1 and works(most) else last(works, most, timed=True))
