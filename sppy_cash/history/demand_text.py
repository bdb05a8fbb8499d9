"""The demand of a fitted case as lines of TOML."""

import calendar as month_names
from collections.abc import Mapping
from typing import Any

from sppy_cash.case.schema import Case
from sppy_cash.history.periods import iso
from sppy_cash.history.regimes import Regimes
from sppy_cash.history.table import SalesTable
from sppy_cash.history.toml_text import comment, entries, toml_key

_ABOUT = {
    "promotions": "Multiply a product's demand, by period. To double it in period 2, write its "
    'name and a list: "Name" = [1, 2]',
    "products": "level: units a period now, before the season. settles: where that is heading. "
    "spread: a period's standard deviation over its mean. smoothing: the share of a surprise that "
    "lasts.",
    "seasons": "Each product's own season, on top of the shared one.",
    "history": "The latest sales, oldest first. They are drawn in charts, and change no plan.",
}
_UNUSED = "The pattern and the regimes below are planned on only if the forecast above is removed."


def demand_lines(case: Case, table: SalesTable, fitted: Regimes) -> list[str]:
    """Return the TOML lines of `[demand]` and its subtables."""
    demand = case.demand.model_dump(mode="json", exclude_none=True)
    remarks: Mapping[str, str] = {"demand.periods": "how many periods to plan"} | fitted.remarks
    regimes = demand.pop("regimes")
    forecast = demand.pop("forecast", None)
    lines = ["[demand]", *comment(_about_pattern(table, fitted.booming))]
    lines += entries("demand", demand, remarks)
    if forecast:
        lines += [*_forecast_lines(forecast), "", *comment(_UNUSED)]
    for name, regime in regimes.items():
        path, heading = f"demand.regimes.{name}", f"demand.regimes.{toml_key(name)}"
        products = regime.pop("products", None)
        if products:
            lines += ["", "# Units a period: a log-normal, or the periods that were observed."]
            lines += [f"[{heading}.products]", *entries(f"{path}.products", products, remarks)]
        if regime:
            lines += ["", f"[{heading}]"]
            if "correlation" in regime:
                lines += ["# Between the products' normal scores, in the order of [[products]]."]
            lines += entries(path, regime, remarks)
    return lines


def _forecast_lines(forecast: dict[str, Any]) -> list[str]:
    tables = {name: forecast.pop(name) for name in _ABOUT}
    remarks = {
        "f.shared": "how alike the products' surprises are, from 0 to 1",
        "f.drift": "how far all levels may move together in a period",
    }
    lines = ["", "[demand.forecast]", "# `season` multiplies all demand, by period, and repeats."]
    lines += entries("f", forecast, remarks)
    for name, about in _ABOUT.items():
        if tables[name] or name == "promotions":
            lines += ["", f"[demand.forecast.{name}]", *comment(about)]
            lines += entries("", tables[name], {})
    return lines


def _about_pattern(table: SalesTable, booming: tuple[int, ...]) -> str:
    calendar = table.calendar
    start = iso(calendar.year_ahead().edges[0]) if table.dated else "the end of the history"
    months = ", ".join(month_names.month_abbr[month] for month in booming) or "none"
    return (
        f"Periods of {calendar.length} from {start}; the pattern repeats. Booming months: {months}."
    )
