"""The rows of the page's tables: each product with its reason, and each period's money."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from sppy_cash.model.shop import Shop
from sppy_cash.report.briefing import Briefing
from sppy_cash.report.calendar import Calendar, Event
from sppy_cash.report.order_sheet import OrderLine, order_lines
from sppy_cash.report.page_charts import Sketch, sketch
from sppy_cash.report.wording import Wording, chance, units
from sppy_cash.rounding.reasons import FOR_CASH

_MOST_PAST_PERIODS = 26


@dataclass(frozen=True)
class PeriodRow:
    """One period of the calendar, or with `period` None all that follows the last balance."""

    period: int | None
    events: list[Event]

    @property
    def paid(self) -> float:
        return -sum(min(event.amount or 0.0, 0.0) for event in self.events)

    @property
    def received(self) -> float:
        return sum(max(event.amount or 0.0, 0.0) for event in self.events)

    @property
    def cash(self) -> float | None:
        return self.events[-1].cash


@dataclass(frozen=True)
class ProductRow:
    line: OrderLine
    why: str
    withheld: float
    fill_rate: float
    sketch: Sketch


def period_rows(calendar: Calendar) -> list[PeriodRow]:
    """Return no rows for a calendar that has balances alone."""
    if all(event.kind == "cash" for event in calendar.events):
        return []
    last = calendar.balances[-1].period
    groups = groupby(calendar.events, lambda event: event.period if event.period <= last else None)
    return [PeriodRow(period, list(events)) for period, events in groups]


def product_rows(briefing: Briefing, shop: Shop, say: Wording) -> list[ProductRow]:
    ahead, forecast = briefing.outlook, shop.case.demand.forecast
    fill_rates = briefing.simulation.by_product["fill_rate"].tolist()
    rows = []
    for i, line in enumerate(order_lines(shop.case, briefing.order)):
        past = forecast.history.get(line.product.name, ()) if forecast else ()
        coming = (figures[:, i] for figures in (ahead.mean, ahead.low, ahead.high))
        drawn = sketch(np.array(past[-_MOST_PAST_PERIODS:]), *coming)
        why = " ".join(_why(briefing, shop, say, i, line))
        rows.append(ProductRow(line, why, briefing.withheld[i], fill_rates[i], drawn))
    return rows


def _why(briefing: Briefing, shop: Shop, say: Wording, i: int, line: OrderLine) -> list[str]:
    """Explain a product's order by its demand, its supply, and the rule that limited it."""
    ahead, product, withheld = briefing.outlook, line.product, briefing.withheld[i]
    if ahead.mean[:, i].sum() < 0.05 * shop.step[i] and not line.units:
        return ["No demand is expected."]
    arrival = min(product.lead_time + 1, shop.periods)
    have = f"{units(product.stock) if product.stock else 'none'} in stock"
    if ahead.coming[i] > 1e-6:
        have += f" and {units(ahead.coming[i])} on the way"
    said = [f"Customers will want about {units(ahead.wanted[i])} by {say.end(arrival)}."]
    said.append(f"You have {have}.")
    if line.reason and not (withheld and line.reason == FOR_CASH):
        said.append(f"Today's order: {line.reason}.")
    if product.lead_time >= shop.periods and shop.goes_on:
        return [*said, f"An order takes {say.span(product.lead_time)}, so it is for later sales."]
    if product.lead_time >= shop.periods:
        return [*said, "An order would arrive after the plan ends."]
    if not line.units and shop.net_price[i] <= shop.lots.lowest_cost[i]:
        return [*said, "It sells for no more than it costs."]

    enough, sells_later = ahead.enough[i], shop.goes_on or arrival < shop.periods
    when = f" in {say.period(arrival)}" if arrival > 1 else ""
    if line.units or enough:
        subject = "With this order, the" if line.units else "The"
        said.append(f"{subject} chance of having enough{when} is {chance(enough)}.")
    if withheld:
        said.append(f"Another {units(withheld)} would be ordered, but cash is short.")
    elif line.reason:
        return said
    elif sells_later and line.units > ahead.high[arrival - 1, i] + (product.pack or 1):
        said.append("Part of the order is for later sales.")
    elif not line.units and enough < 0.5:
        said.append("Ordering now would not earn its cost and its risk.")
    return said
