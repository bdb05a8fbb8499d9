"""What a plan's figures mean to the owner, in the sentences that `solve` and the page share."""

from collections.abc import Callable

import numpy as np

from sppy_cash.case.record import still_assumed
from sppy_cash.clock import OUT_OF_TIME
from sppy_cash.model.replay import due_now
from sppy_cash.model.shop import Shop
from sppy_cash.plans.plan import Plan, shortfall_date
from sppy_cash.words import quantity

Money = Callable[[float], str]
_PLAIN: Money = "{:z,.2f}".format
# From this price on, a unit of cash is worth more than itself.
_DEAR_CASH = 1.005
_NOTABLE_RISK = 0.005


def gap_in_money(plan: Plan, money: Money = _PLAIN) -> str:
    """Say how much better than this plan any other could be."""
    lowest = plan.ci95[0] if plan.ci95 else plan.objective
    room = money(max(plan.upper_bound - lowest, 0))
    if room == money(0):
        return "On the same demand, no plan could do better than this one."
    measure = ", on average" if plan.scenarios > 1 else ""
    if plan.case.risk.weight:
        measure = ", with your weight on bad outcomes"
    return f"On the same demand, the best possible plan would earn at most {room} more{measure}."


def fix_in_words(plan: Plan, money: Money = _PLAIN) -> str:
    """Say what the owner fixed and what that costs, or nothing for a plan without a `fix_cost`."""
    if (fix := plan.fix_cost) is None:
        return ""
    names = {product.name: product.label or product.name for product in plan.case.products}
    steps = {product.name: product.step or 1 for product in plan.case.products}
    lines = []
    for name, units in fix.units.items():
        lines.append(f"{names[name]} at {quantity(units)}")
        if fix.free_units:
            own = quantity(round(fix.free_units[name] / steps[name]) * steps[name])
            lines[-1] += f" (the plan would order {own})"
    said = f"You fixed {'; '.join(lines)}."
    if fix.cost is None or fix.low is None or fix.high is None:
        return f"{said} What that costs was not measured. Allow more time to see it."
    cost, low, high = (money(abs(amount)) for amount in (fix.cost, fix.low, fix.high))
    noise = money((fix.high - fix.low) / 2)
    if low == high == money(0):
        said += " That costs nothing."
    elif fix.low <= 0 <= fix.high:
        said += f" That costs {high} at most, and perhaps nothing."
    elif fix.cost < 0:
        said += f" That costs nothing: in these periods it earns about {cost} more."
    elif low == high:
        said += f" That costs {cost}."
    elif fix.paths:
        said += f" That costs about {cost}, give or take {noise}."
    else:
        said += f" That costs about {cost}: between {low} and {high}."
    if plan.reason == OUT_OF_TIME:
        said += " Time was short, so allow more for a better comparison."
    chance, free = plan.shortfall.chance if plan.shortfall else 0.0, fix.free_shortfall or 0.0
    if chance > free + _NOTABLE_RISK:
        said += f" The chance of running short of cash rises from {percent(free)} to "
        said += f"{percent(chance)}."
    return said


def shortfall_warning(plan: Plan, money: Money = _PLAIN, day: Callable[..., str] = str) -> str:
    """State the plan's risk of running short of cash and its cure, or nothing if it has none."""
    if (risk := plan.shortfall) is None:
        return ""
    date, accepted = shortfall_date(plan), plan.case.risk.shortfall
    when = f"on {day(date)}" if date else f"at the start of period {risk.period}"
    kept = " and of what you keep back" if Shop(plan.case).reserve(risk.period - 1) else ""
    cured = "end that risk"
    if accepted and risk.chance > accepted:
        cured = f"bring that chance down to {percent(accepted)}"
    setting = "Set risk.shortfall to the chance that you accept."
    if accepted is not None:
        setting = f"You accept a chance of {percent(accepted)}, as set by risk.shortfall."
    return (
        f"There is a {percent(risk.chance)} chance that cash falls short of the bills{kept}, most "
        f"likely {when}, and then by {money(risk.size)} on average. Another {money(risk.cure)} in "
        f"cash today would {cured}. {setting}"
    )


def percent(chance: float) -> str:
    """Format a chance, without rounding a small one to 0 or a large one to 100."""
    return f"{100 * chance:.{2 if chance < 0.01 else 4 if chance > 0.99 else 3}g}%"


def assumed_cash_warning(plan: Plan, money: Money = _PLAIN) -> str:
    """Say so if a guess at the shop's cash, and not its demand, decides today's order."""
    if "cash.initial" not in still_assumed(plan.case) or not cash_is_short(plan):
        return ""
    return (
        f"The assumed cash limits today's order. {money(plan.case.cash.initial)} is only a guess: "
        "set cash.initial to what you have before you order."
    )


def cash_is_short(plan: Plan) -> bool:
    """Say whether the plan borrows, or would earn more with more cash. Even a loan's interest
    makes it keep less safety stock."""
    shop, order = Shop(plan.case), np.array(list(plan.first_orders.values()))
    spare = plan.case.cash.initial - shop.reserve(0) - due_now(shop, order)
    if plan._cash_prices:
        return bool(plan._cash_prices[0] > _DEAR_CASH or spare < -shop.tolerance or plan.shortfall)
    return bool(spare < np.min(shop.upfront * np.maximum(shop.step, shop.lots.pack)))
