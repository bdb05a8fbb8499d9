"""The demand of a fitted case as lines of TOML."""

import calendar as month_names
from collections.abc import Mapping

from sppy_cash.case.schema import Case
from sppy_cash.history.periods import iso
from sppy_cash.history.regimes import Regimes
from sppy_cash.history.table import SalesTable
from sppy_cash.history.toml_text import comment, entries, toml_key


def demand_lines(case: Case, table: SalesTable, fitted: Regimes) -> list[str]:
    """`[demand]` and the tables below it."""
    demand = case.demand.model_dump(mode="json", exclude_none=True)
    remarks: Mapping[str, str] = {"demand.periods": "how many periods to plan"} | fitted.remarks
    regimes = demand.pop("regimes")
    lines = ["[demand]", *comment(_about_pattern(table, fitted.booming))]
    lines += entries("demand", demand, remarks)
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


def _about_pattern(table: SalesTable, booming: tuple[int, ...]) -> str:
    calendar = table.calendar
    start = iso(calendar.year_ahead().edges[0]) if table.dated else "the end of the history"
    months = ", ".join(month_names.month_abbr[month] for month in booming) or "none"
    return (
        f"Periods of {calendar.length} from {start}; the pattern repeats. Booming months: {months}."
    )
