"""What a backtest found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from sppy_cash.backtesting.planner import demand_bands
from sppy_cash.backtesting.spreadsheets import Setting
from sppy_cash.backtesting.stretch import Stretch
from sppy_cash.case.schema import Case
from sppy_cash.model.replay import Entry
from sppy_cash.results import Result, plain
from sppy_cash.words import counted

TITLES = {
    "plan": "The plan",
    "policy": "Your rule",
    "days_of_cover": "Days of cover",
    "moving_average": "Moving average",
    "tuned_spreadsheet": "Tuned spreadsheet",
    "hindsight": "Hindsight",
}
_DETAILS = ("tuned", "bands", "by_period", "orders", "assumed", "notes")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Backtest(Result):
    """How a plan would have done on the last periods of a history. Made by `backtest`.

    case: the shop as it was fitted before the first of them.
    summary: a row for `plan`, any `policy`, `days_of_cover`, `moving_average`, `tuned_spreadsheet`
        and `hindsight`: `margin` (sales and closing stock, less goods bought, holding and order
        costs), its `share_of_hindsight`, `fill_rate` (by value), mean `stock` at cost, `interest`,
        `shortfalls` (periods that began without the cash that they needed), `final_cash`, and the
        value of the `closing_stock`, which the final cash includes.
    tuned: in words, the spreadsheet's setting that did best.
    by_period: a row a strategy and period: its `start`, the `margin` so far, `stock` and `cash`.
    orders: a row a period and product: the real `demand`, the 90% band `low` to `high` that was
        foreseen for it, and what each strategy ordered.
    bands: the share of those demands that were inside (`demand_held`), the first plan's 90% band
        for its final cash (`final_cash_low`, `final_cash_high`), and whether it held.
    verdict: in a few sentences, whether the plan beat the simple rules and the tuned spreadsheet.
    """

    case: Case
    summary: pd.DataFrame
    by_period: pd.DataFrame
    orders: pd.DataFrame
    bands: Mapping[str, float]
    verdict: str
    tuned: str
    assumed: Mapping[str, str]
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return what `sppy-cash backtest --json` prints."""
        return {
            "format": 1,
            "periods": self.case.periods,
            "products": len(self.case.products),
            "verdict": self.verdict,
            "summary": plain(self.summary.to_dict("index")),
            **{name: plain(getattr(self, name)) for name in _DETAILS},
        }

    def __repr__(self) -> str:
        return f"<Backtest of {self.case.name!r}: {self.verdict}>"


def summarise(
    stretch: Stretch,
    starts: Sequence[str | None],
    runs: Mapping[str, Sequence[Entry]],
    final_cash_band: Sequence[float],
    setting: Setting,
    assumed: Mapping[str, str],
    notes: Sequence[str],
) -> Backtest:
    """Tabulate the runs. `starts` are the first days of their periods."""
    shop, demand, periods = stretch.shop, stretch.demand, np.arange(1, len(starts) + 1)
    books = {name: _books(stretch, entries) for name, entries in runs.items()}
    summary = pd.DataFrame(
        [_totals(stretch, runs[name], table) for name, table in books.items()],
        pd.Index(books, name="strategy"),
    )
    best = summary["margin"].get("hindsight", np.nan)
    summary.insert(1, "share_of_hindsight", summary["margin"] / (best if best > 0 else np.nan))
    by_period = pd.concat(
        pd.DataFrame({"strategy": name, "period": periods, "start": starts}).join(table)
        for name, table in books.items()
    )
    low, high = demand_bands(stretch)
    columns = {"demand": demand, "low": low, "high": high} | {
        name: np.vstack([shop.decisions.read(entry.moves).order for entry in entries])
        for name, entries in runs.items()
    }
    orders = pd.DataFrame(
        {
            "period": periods.repeat(len(shop.price)),
            "product": list(shop.case.product_names) * len(periods),
            **{name: values.ravel().round(6) for name, values in columns.items()},
        }
    )
    least, most = final_cash_band
    bands = {
        "demand_held": float(((low <= demand) & (demand <= high)).mean()),
        "final_cash_low": least,
        "final_cash_high": most,
        "final_cash_held": bool(least <= summary.loc["plan", "final_cash"] <= most),
    }
    return Backtest(
        case=stretch.case,
        summary=summary,
        by_period=by_period.reset_index(drop=True),
        orders=orders,
        bands=MappingProxyType(bands),
        verdict=_verdict(summary),
        tuned=f"The tuned spreadsheet {setting}.",
        assumed=MappingProxyType(dict(assumed)),
        notes=tuple(notes),
    )


def _books(stretch: Stretch, entries: Sequence[Entry]) -> pd.DataFrame:
    """Return margin, stock and cash by period. Stock counts at cost until the last."""
    shop, margin = stretch.shop, stretch.margins(entries)[:, 0]
    end = shop.position(np.vstack([entry.state for entry in entries]))
    # The opening stock was bought before the replay.
    margin[-1] += shop.supply(shop.opening) @ shop.cost
    return pd.DataFrame(
        {"margin": margin.cumsum(), "stock": end.stock @ shop.cost, "cash": end.cash}
    )


def _totals(stretch: Stretch, entries: Sequence[Entry], books: pd.DataFrame) -> dict[str, float]:
    shop, last = stretch.shop, entries[-1].state
    wanted = stretch.demand.sum(axis=0) @ shop.price
    sold = sum(float((entry.sales - entry.substituted)[0] @ shop.price) for entry in entries)
    return {
        "margin": books["margin"].iloc[-1],
        "fill_rate": sold / wanted if wanted else np.nan,
        "stock": books["stock"].mean(),
        "interest": sum(float(entry.interest[0]) for entry in entries),
        "shortfalls": sum(bool(entry.shortfall[0]) for entry in entries),
        "final_cash": float(stretch.final_cash(last)[0]),
        "closing_stock": float(stretch.stock_value(shop.supply(last)).sum()),
    }


def _verdict(summary: pd.DataFrame) -> str:
    cash = summary["final_cash"]
    rival = str(cash[["days_of_cover", "moving_average"]].idxmax())
    lead, title = cash["plan"] - cash[rival], TITLES[rival].lower().replace("moving", "the moving")
    if abs(lead) < 0.005:
        verdict = f"The plan ended with the same cash as {title}, the better simple rule."
    elif lead > 0:
        verdict = (
            f"The plan won: it ended with {lead:,.2f} more than {title}, the better simple rule."
        )
    else:
        verdict = f"The plan lost: it ended with {-lead:,.2f} less than {title}."
    others = {"tuned_spreadsheet": "A spreadsheet tuned with hindsight", "policy": "Your rule"}
    for name, ahead in (cash.filter(others) - cash["plan"]).items():
        side = f"{abs(ahead):,.2f} {'below' if ahead < 0 else 'above'}"
        verdict += f" {others[name]} ended {'level with' if abs(ahead) < 0.005 else side} the plan."
    if short := int(summary.loc["plan", "shortfalls"]):
        verdict += f" The plan was short of cash in {counted(short, 'period')}."
    return verdict
