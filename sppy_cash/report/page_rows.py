"""The rows of the page's tables: the order by supplier, and each product with its reason."""

from dataclasses import dataclass

import numpy as np

from sppy_cash.case.schema import Supplier
from sppy_cash.model.shop import Shop
from sppy_cash.report.briefing import Briefing
from sppy_cash.report.order_sheet import OrderLine, order_lines
from sppy_cash.report.page_charts import Sketch, sketch
from sppy_cash.report.wording import Wording, chance, units
from sppy_cash.rounding.reasons import FOR_CASH

_MOST_PAST_PERIODS = 26


@dataclass(frozen=True)
class Purchase:
    """One supplier's part of the order."""

    supplier: Supplier | None
    lines: list[OrderLine]
    ships_free: bool = False

    @property
    def goods(self) -> float:
        return sum(line.cost for line in self.lines)

    @property
    def order_cost(self) -> float:
        return self.supplier.order_cost if self.supplier and not self.ships_free else 0.0

    @property
    def later(self) -> float:
        return self.goods * (1 - self.supplier.deposit) if self.supplier else 0.0

    @property
    def now(self) -> float:
        return self.goods - self.later + self.order_cost


@dataclass(frozen=True)
class ProductRow:
    line: OrderLine
    why: str
    withheld: float
    fill_rate: float
    sketch: Sketch


def purchases(briefing: Briefing, shop: Shop) -> list[Purchase]:
    case, order = shop.case, np.array(list(briefing.order.units.values()), float)
    free = set(shop.lots.suppliers[shop.lots.ships_free(order)])
    by_name = {each.name: Purchase(each, [], i in free) for i, each in enumerate(case.suppliers)}
    others = Purchase(None, [])
    for line in order_lines(case, briefing.order):
        if line.units:
            by_name.get(line.product.supplier or "", others).lines.append(line)
    return [purchase for purchase in (*by_name.values(), others) if purchase.lines]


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
        said.append(f"Another {units(withheld)} would pay, but cash is short.")
    elif line.reason:
        return said
    elif sells_later and line.units > ahead.high[arrival - 1, i] + (product.pack or 1):
        said.append("Part of the order is for later sales.")
    elif not line.units and enough < 0.5:
        said.append("Ordering now would not earn its cost and its risk.")
    return said
