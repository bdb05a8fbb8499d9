"""Where the marks of the page's charts go, in percent of the plot.

A drawn chart shrinks its text with the screen. These leave text to the browser, which stretches
only the marks, so a phone shows labels at full size.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sppy_cash.report.calendar import Calendar
from sppy_cash.report.wording import true_minus

Ticks = list[tuple[float, str]]


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    marks: np.ndarray

    @classmethod
    def around(cls, low: float, high: float, most: int = 5) -> "Axis":
        """Return an axis that covers `low` to `high`, from one round number to another."""
        if high - low < 1e-7 * max(abs(high), 1):
            low = low - max(abs(low) / 50, 1) if low else low
            high += max(abs(high) / 50, 1)
        power = 10 ** np.floor(np.log10((high - low) / most))
        step = power * next(k for k in (1, 2, 5, 10, 20) if k * power * most >= high - low)
        marks = step * np.arange(np.floor(low / step + 1e-9), np.ceil(high / step - 1e-9) + 1)
        return cls(marks[0], marks[-1], marks)

    def at(self, amount: np.ndarray) -> np.ndarray:
        return (100 * (amount - self.low) / (self.high - self.low)).round(2)

    def ticks(self, unit: str = "") -> Ticks:
        size, suffix = next(
            (size, suffix)
            for size, suffix in ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k"), (1, unit))
            if np.abs(self.marks).max() >= 2 * size or size == 1
        )
        labels = [f"{mark / size:,.8g}{suffix}" if mark else "0" for mark in self.marks]
        return list(zip(self.at(self.marks), map(true_minus, labels), strict=True))


@dataclass(frozen=True)
class Bar:
    left: float
    width: float
    height: float
    negative: bool = False


@dataclass(frozen=True)
class Chart:
    across: Ticks
    up: Ticks
    bars: Sequence[Bar] = ()
    line: str = ""  # SVG points
    low_line: str = ""
    zero: float | None = None  # its height, where it is the line between cash and overdraft
    marker: float | None = None  # across, at the lowest cash


@dataclass(frozen=True)
class Sketch:
    """A product's sales and forecast, as SVG points in a box of 200 by 100."""

    past: str
    mean: str
    band: str
    top: float
    periods_past: int


def sketch(past: np.ndarray, mean: np.ndarray, low: np.ndarray, high: np.ndarray) -> Sketch:
    if len(mean) == 1:
        mean, low, high = (figures.repeat(2) for figures in (mean, low, high))
    top = float(np.ceil(np.concatenate([past, mean, high, [1]]).max()))
    before, after = np.split(np.linspace(0, 200, len(past) + len(mean)), [len(past)])

    def points(across: np.ndarray, up: np.ndarray) -> str:
        return " ".join(
            f"{x:.0f},{100 - 100 * y / top:.0f}" for x, y in zip(across, up, strict=True)
        )

    band = f"{points(after, low)} {points(after[::-1], high[::-1])}"
    return Sketch(points(before, past), points(after, mean), band, top, len(past))


def cash_lines(calendar: Calendar, name: Callable[[int], str]) -> Chart:
    """Chart the expected cash and a bad case, after each order and at each period's end."""
    balances = calendar.balances
    mean, low = np.array([(event.cash, event.low_cash) for event in balances]).T
    axis = Axis.around(min(mean.min(), low.min(), 0), max(mean.max(), low.max(), 0))
    periods = balances[-1].period
    across = [round(100 * (each.period - 1 + each.at_close) / periods, 2) for each in balances]

    def points(cash: np.ndarray) -> str:
        return " ".join(f"{x:g},{100 - y:g}" for x, y in zip(across, axis.at(cash), strict=True))

    named = [(100 * t / periods, name(t)) for t in _named_periods(periods, name)]
    return Chart(
        across=[(0.0, "now"), *named],
        up=axis.ticks(),
        line=points(mean),
        low_line=points(low),
        zero=float(axis.at(np.zeros(1))[0]),
        marker=across[balances.index(calendar.lowest)],
    )


def period_bars(amounts: np.ndarray, name: Callable[[int], str]) -> Chart:
    axis, slot = Axis.around(0, amounts.max(), most=4), 100 / len(amounts)
    return Chart(
        across=[((t - 0.5) * slot, name(t)) for t in _named_periods(len(amounts), name)],
        up=axis.ticks(),
        bars=[Bar((t + 0.2) * slot, 0.6 * slot, top) for t, top in enumerate(axis.at(amounts))],
    )


def histogram(amounts: np.ndarray) -> Chart:
    """Chart the amounts, with the rarest in the outer bars so that outliers cannot flatten it."""
    low, high = np.quantile(amounts, [0.005, 0.995])
    axis = Axis.around(low, high)
    edges = np.linspace(axis.low, axis.high, 5 * (len(axis.marks) - 1) + 1)
    shares = 100 * np.histogram(amounts.clip(axis.low, axis.high), edges)[0] / len(amounts)
    heights, slot = Axis.around(0, shares.max(), most=4), 100 / len(shares)
    return Chart(
        across=axis.ticks(),
        up=heights.ticks("%"),
        bars=[
            Bar((index + 0.06) * slot, 0.88 * slot, top, edges[index : index + 2].mean() < 0)
            for index, top in enumerate(heights.at(shares))
        ],
    )


def _named_periods(periods: int, name: Callable[[int], str]) -> range:
    """Return the periods to label: as many as fit across a phone."""
    most = 7.5 if name(1).isdecimal() else 4.5
    every = next(step for step in (1, 2, 3, 5, 10, 20, 50, 100, 200) if periods <= most * step)
    return range(every, periods + 1, every)
