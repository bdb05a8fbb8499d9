"""Amounts, chances and dates as the page writes them."""

import datetime
from collections.abc import Callable
from typing import Any

from sppy_cash.case.record import assumed_in_words, period_starts
from sppy_cash.model.shop import Shop
from sppy_cash.report.calendar import Event
from sppy_cash.words import counted, quantity

# Not the locale's names, since the page is in English.
_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"
_UNITS = {"d": "day", "w": "week", "m": "month"}
_ASSUMED = {
    "cash.initial": "your cash",
    "cash.overhead": "your overhead",
    "cash.receipt_delay": "the wait for payouts",
    "cash.discount_rate": "the discount on late payouts",
    "cash.fee": "the platform's fee",
    "loan.limit": "the loan's limit",
    "loan.rate": "the loan's rate",
}


class Wording:
    """Formats a shop's amounts and dates. Periods count from 1, and stand in if it has no dates."""

    def __init__(self, shop: Shop) -> None:
        self._case = shop.case
        # Pennies of a simulated amount are noise, unless the shop counts in thousands.
        self._decimals = 0 if shop.revenue >= 1000 else 2
        self._starts = period_starts(shop.case, shop.periods + int(shop.pay_after.max()) + 1)
        self.dated = self._starts is not None

    def money(self, amount: float, decimals: int | None = None) -> str:
        figure, sign = number(amount, self._decimals if decimals is None else decimals), ""
        if figure[0] == "\N{MINUS SIGN}":
            sign, figure = figure[0], figure[1:]
        currency = self._case.currency or ""
        space = "\N{NO-BREAK SPACE}" if currency[-1:].isalpha() else ""
        return sign + currency + space + figure

    def bare(self, amount: float) -> str:
        """Format money without the currency, for a table that would not fit a phone."""
        return number(amount, self._decimals)

    def price(self, amount: float) -> str:
        return self.money(amount, 2)

    def each(self, amount: float) -> str:
        """Format a unit price with all its decimals, so that units times price gives the cost."""
        return self.money(amount, next((d for d in range(2, 6) if round(amount, d) == amount), 6))

    def start(self, period: int, year: bool = False) -> str:
        if self._starts is None:
            return f"the start of period {period}"
        return day(self._starts[period - 1], year)

    def end(self, period: int, year: bool = False) -> str:
        if self._starts is None:
            return f"the end of period {period}"
        return day(self._starts[period] - datetime.timedelta(1), year)

    def moment(self, balance: Event) -> str:
        """Say when the shop has this balance, as in `on 3 May, after that day's order`."""
        if balance.at_close:
            return f"{'on' if self.dated else 'at'} {self.end(balance.period)}"
        if balance.period == 1:
            return f"today, {self.start(1)}" if self.dated else "today"
        if self.dated:
            return f"on {self.start(balance.period)}, after that day's order"
        return f"in period {balance.period}, after its order"

    def period(self, period: int) -> str:
        if not self.dated:
            return f"period {period}"
        return f"the {self.span(1).removeprefix('1 ')} from {self.start(period)}"

    def tick(self, period: int) -> str:
        return self.end(period) if self.dated else str(period)

    def span(self, periods: int) -> str:
        """Format a number of periods as a length of time, such as `4 weeks`."""
        if self._case.history is None:
            return counted(periods, "period")
        length = self._case.history.period
        return counted(periods * int(length[:-1]), _UNITS[length[-1]])

    @property
    def per_period(self) -> str:
        one = self.span(1)
        return f"a {one[2:]}" if one.startswith("1 ") else f"every {one}"

    @property
    def assumed(self) -> str:
        words = assumed_in_words(self._case)
        return listed([_ASSUMED.get(text, text.replace("_", " ")) for text in words])

    def filters(self) -> dict[str, Callable[..., Any]]:
        own = ("money", "bare", "price", "each", "start", "end", "tick", "span", "moment")
        shared = (number, units, quantity, chance, rate, day, listed)
        return {name: getattr(self, name) for name in own} | {f.__name__: f for f in shared}


def true_minus(figure: str) -> str:
    return figure.replace("-", "\N{MINUS SIGN}")


def number(amount: float, decimals: int = 0) -> str:
    return true_minus(f"{amount:z,.{decimals}f}")


def units(amount: float) -> str:
    if 0.005 <= abs(amount) < 1:
        return number(round(amount, 2), 2).rstrip("0").rstrip(".")
    return number(amount, 1 if abs(amount) < 10 else 0).removesuffix(".0")


def chance(share: float) -> str:
    """Format a probability: never 0% for what happened, nor 100% for what did not always."""
    if 0 < share < 0.0005:
        return "under 0.1%"
    if 0.995 <= share < 1:
        return "over 99%"
    return f"{share:.1%}" if 0 < share < 0.0995 else true_minus(f"{share:z.0%}")


def rate(share: float) -> str:
    return f"{100 * share:z.3g}%"


def day(date: datetime.date | str, year: bool = False) -> str:
    date = datetime.date.fromisoformat(str(date))
    parts = [date.day, _MONTHS.split()[date.month - 1], date.year]
    return "\N{NO-BREAK SPACE}".join(map(str, parts if year else parts[:2]))


def listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
