"""What a case's books tell its owner: which figures are estimates, and what has changed."""

import datetime
from collections.abc import Iterator, Mapping

from sppy_cash.case.memory import LastPlan
from sppy_cash.case.record import figure_reader, period_starts
from sppy_cash.case.schema import Case, Product
from sppy_cash.words import counted, quantity

# The share by which a figure must depart from what was expected to be mentioned.
_NOTABLE = 0.1
_MOST_NAMED = 5


def departs(found: float, expected: float, product: Product) -> bool:
    return abs(found - expected) >= max(_NOTABLE * expected, product.step or 1)


def still_estimated(case: Case) -> dict[str, datetime.date | None]:
    """Return the keys that were rolled forward, each with the day on which the owner last gave it.
    A figure that was edited is the owner's."""
    start = case.history and case.history.start
    if not (case.books and case.books.placed and start):
        return {}
    value = figure_reader(case)
    return {
        key: own.since
        for key, own in case.books.balances.items()
        if own.since != start and own.value == value(key)
    }


def estimates_in_words(case: Case) -> list[str]:
    """Say which opening figures are estimates, and whether today's order is placed already."""
    estimated, said = still_estimated(case), []
    if since := estimated.get("cash.initial"):
        said.append(
            f"The cash is an estimate, worked out from your orders and sales since {since}. "
            "Check it against the bank."
        )
    if counts := [day for key, day in estimated.items() if key.endswith(".stock") and day]:
        when = f"{min(counts)}{'' if min(counts) == max(counts) else ' or later'}"
        said.append(
            f"The stock of {counted(len(counts), 'product')} is an estimate. It was last counted "
            f"on {when}."
        )
    placed = case.books and case.books.placed
    if placed and case.history and case.history.start and placed >= case.history.start:
        said.append(
            f"You have already placed an order on {placed}. This plan starts from the moment "
            "before it, so do not order twice: placing this plan would replace that order."
        )
    return said


def since_last_plan(case: Case, units: Mapping[str, float] | None = None) -> list[str]:
    """Say how the last forecast did, and why today's order of `units` differs from the one that
    the last plan expected. Without `units`, give the causes alone."""
    start = case.history and case.history.start
    if not (case.books and start):
        return []
    said = [case.books.forecast_review] if case.books.forecast_review else []
    plan = next((own for own in case.books.plans if own.date < start), None)
    if plan is None:
        return said
    then = case.model_copy(
        update={"history": case.history and case.history.model_copy(update={"start": plan.date})}
    )
    _, due, overdue = period_starts(then, 3) or [start] * 3
    if units is None or plan.orders is None or start >= overdue:
        return said + list(_causes_alone(case, plan))
    return said + list(_differences(case, plan, plan.orders, units, start, due))


def _differences(
    case: Case,
    plan: LastPlan,
    expected: Mapping[str, float],
    units: Mapping[str, float],
    start: datetime.date,
    due: datetime.date,
) -> Iterator[str]:
    now, then = (
        sum(p.cost * own.get(p.name, 0) for p in case.products) for own in (units, expected)
    )
    text = (
        f"The plan of {plan.date} expected to order goods for about {then:,.0f} on {due}. "
        f"Today's come to about {now:,.0f}."
    )
    if days := (start - due).days:
        early = days < 0
        text += (
            f" Today is {counted(abs(days), 'day')} {'earlier' if early else 'later'}, so "
            f"{'less' if early else 'more'} has been sold since the last order."
        )
    yield text
    cash = case.cash.initial - (plan.cash or 0)
    if not days and plan.cash is not None and abs(cash) > _NOTABLE * max(now, then, 1):
        yield f"You have {abs(cash):,.0f} {'more' if cash > 0 else 'less'} cash than it expected."
    pairs = [(p, units.get(p.name, 0), expected.get(p.name, 0)) for p in case.products]
    pairs = [(p, a, b) for p, a, b in pairs if departs(a, b, p)]
    pairs.sort(key=lambda pair: -abs(pair[1] - pair[2]) * pair[0].cost)
    for product, ordered, planned in pairs[:_MOST_NAMED]:
        causes = _causes(plan, product)
        if product.fixed_order is not None:
            causes = ["you fixed it"]
        elif abs(ordered - planned) < (lot := max(product.pack or 0, product.min_order or 0)):
            causes.append(f"no fewer than {quantity(lot)} can be ordered at a time")
        text = (
            f"{product.label or product.name}: {quantity(ordered)} today, where about "
            f"{_units(planned, product)} were expected."
        )
        yield f"{text} {_sentence(causes)}" if causes else text


def _causes_alone(case: Case, plan: LastPlan) -> Iterator[str]:
    def weight(product: Product) -> tuple[bool, float]:
        pairs = (own.get(product.name, (0, 0)) for own in (plan.sales, plan.forecasts))
        return product.name in plan.events, sum(abs(a - b) for a, b in pairs) * product.cost

    found = [(p, _causes(plan, p)) for p in sorted(case.products, key=weight, reverse=True)]
    if found := [(product, causes) for product, causes in found if causes]:
        yield f"Expect today's order to differ from what the plan of {plan.date} had in view."
    for product, causes in found[:_MOST_NAMED]:
        yield f"{product.label or product.name}: {_sentence(causes)}"


def _causes(plan: LastPlan, product: Product) -> list[str]:
    causes = list(plan.events.get(product.name, ()))
    sold, forecast = plan.sales.get(product.name, (0, 0))
    if departs(sold, forecast, product):
        side = "more" if sold > forecast else "fewer"
        causes.append(f"it sold {_units(abs(sold - forecast), product)} {side} than forecast")
    if product.name in plan.forecasts:
        before, now = plan.forecasts[product.name]
        causes.append(
            f"its forecast for the coming period {'rose' if now > before else 'fell'} from "
            f"{_units(before, product)} to {_units(now, product)}"
        )
    return causes


def _units(amount: float, product: Product) -> str:
    step = product.step or 1
    return quantity(round(amount / step) * step)


def _sentence(causes: list[str]) -> str:
    text = ", and ".join(filter(None, (", ".join(causes[:-1]), causes[-1])))
    return f"{text[0].upper()}{text[1:]}."
