"""A fitted case as TOML that a person can read and edit."""

import calendar as month_names
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import tomlkit

from sppy_cash.case.books import still_estimated
from sppy_cash.case.schema import Case
from sppy_cash.history.files.cells import text
from sppy_cash.history.owner.money import rules_of
from sppy_cash.history.periods import iso
from sppy_cash.history.regimes import Regimes
from sppy_cash.history.table import SalesTable

_WIDTH = 100
_HINTS = {
    "cash.initial": "cash in hand at the start",
    "cash.overhead": "per period",
    "cash.receipt_delay": "periods until a sale is paid out",
    "cash.discount_rate": "per period",
    "cash.fee": "the platform's share of the price",
    "cash.minimum": "the least cash after ordering",
    "cash.one_off": "bills are below 0, and receipts above",
    "cash_advance.fee": "flat, as a share of the advance",
    "cash_advance.share": "of sales, kept back until all is repaid",
    "cash_advance.owed": "on an earlier advance",
    "loan.limit": "for all periods together",
    "loan.rate": "per period",
    "credit_line.rate": "per period",
    "term_loan.rate": "per period",
    "conventions.reserve_overhead": "keep each period's overhead back when ordering",
    "history.start": "the first day of period 1",
    "history.since": "the first day of the sales",
}
_ABOUT = {
    "history": "How the sales were read. `fit --update` reads new ones in the same way.",
    "assumed": "What `fit` guessed. A figure counts as your own once it differs from the one here.",
}
ABOUT_BOOKS = (
    "What `place` and `fit --update` remember. They rewrite all of it, so edit only above."
)
_ABOUT_DEMAND = {
    "demand.periods": "how many periods to plan",
    "demand.goes_on": "whether the shop lives on after them",
}
_ABOUT_FORECAST = {
    "promotions": "Multiply a product's demand, by period. To double it in period 2, write its "
    'name and a list: "Name" = [1, 2]',
    "products": "level: units a period now, before the season. settles: where that is heading. "
    "spread: a period's standard deviation over its mean. smoothing: the share of a surprise that "
    "lasts.\nfade: the chance in each period that the product goes out of fashion.",
    "seasons": "Each product's own season, on top of the shared one.",
    "history": "The latest sales, oldest first. They are drawn in charts, and change no plan.",
}
_UNUSED = "The pattern and the regimes below are planned on only if the forecast above is removed."
# Written even at their defaults, since most shops have to change them.
_ALWAYS = ("overhead", "discount_rate", "fee", "stock", "lead_time", "deposit", "pay_after")


def outside_demand(case: Case) -> dict[str, Any]:
    """Return the tables but demand and books, less the seldom needed keys at their default."""
    every = case.model_dump(exclude_none=True, exclude={"demand", "books"})
    chosen = case.model_dump(exclude_defaults=True, exclude={"demand", "books"})

    def shown(table: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
        kept = {key: value for key, value in table.items() if key in own or key in _ALWAYS}
        return {key: _as_lists(value) for key, value in kept.items()}

    tables = {"format": case.format, "name": case.name}
    tables |= {"currency": case.currency} if case.currency else {}
    for name, own in chosen.items():
        if isinstance(own, dict):
            tables[name] = shown(every[name], own)
        elif isinstance(own, tuple):
            tables[name] = list(map(shown, every[name], own))
    return tables


def _as_lists(value: Any) -> Any:
    return list(map(_as_lists, value)) if isinstance(value, tuple) else value


def marks_of(case: Case) -> dict[str, str]:
    """Return by key the remark on each figure that is a guess, an estimate, or both."""
    marks = {key: f"ASSUMED: {rule}" for key, rule in rules_of(case).items()}
    for key, since in still_estimated(case).items():
        mark = f"ESTIMATE for {case.history and case.history.start}"
        mark += f", from the figure of {since}" if since else ""
        marks[key] = f"{mark}; {marks[key]}" if key in marks else mark
    return marks


def books_lines(case: Case) -> list[str]:
    """Return the TOML lines of `[books]` and its subtables."""
    if case.books is None:
        return []
    books = case.books.model_dump(mode="json", exclude_defaults=True)
    plans, lines = books.pop("plans", ()), ["", "[books]", f"# {ABOUT_BOOKS}"]
    for heading, table in (("books", books), *(("books.plans", plan) for plan in plans)):
        lines += ["", "[[books.plans]]"] if table is not books else []
        # An empty table says that nothing was sold or expected, which differs from not knowing.
        inner = {key: table.pop(key) for key in list(table) if isinstance(table[key], dict)}
        lines += _entries("", table, {})
        for key, own in inner.items():
            lines += ["", f"[{heading}.{key}]", *_entries("", own, {})]
    return lines


def case_text(case: Case, preface: Sequence[str], demand: Sequence[str]) -> str:
    """Return the case file's text. `preface` heads it, and `demand` holds that table's lines."""
    tables, remarks = outside_demand(case), _HINTS | marks_of(case)
    if case.loan and case.loan.renews and "loan.limit" not in case.assumed:
        remarks["loan.limit"] = "for the loans that are open at one time"
    lines = [line for paragraph in preface for line in comment(paragraph)]
    first = [key for key in ("format", "name", "currency") if key in tables]
    lines += ["", *(f"{key} = {toml_value(tables.pop(key))}" for key in first)]
    last = {name: tables.pop(name, {}) for name in ("tree", "conventions", *_ABOUT)}
    for name, table in sorted(tables.items(), key=lambda item: isinstance(item[1], list)):
        if isinstance(table, dict):
            lines += ["", f"[{name}]", *_entries(name, table, remarks)]
        for row in table if isinstance(table, list) else []:
            lines += ["", f"[[{name}]]", *_entries(f"{name}.{row.get('name')}", row, remarks)]
    lines += ["", *demand, "", "[tree]", *_entries("tree", last.pop("tree"), remarks)]
    if case.tree.scenarios is None:
        lines.append("# scenarios = 200 # a smaller tree solves faster")
    for name, table in last.items():
        if table:
            about = comment(_ABOUT[name]) if name in _ABOUT else []
            lines += ["", f"[{name}]", *about, *_entries(name, table, remarks)]
    return "\n".join([*lines, *books_lines(case)]) + "\n"


def demand_lines(case: Case, table: SalesTable, fitted: Regimes) -> list[str]:
    """Return the TOML lines of `[demand]` and its subtables."""
    demand = case.demand.model_dump(mode="json", exclude_none=True)
    remarks: Mapping[str, str] = _ABOUT_DEMAND | fitted.remarks
    regimes = demand.pop("regimes")
    forecast = demand.pop("forecast", None)
    lines = ["[demand]", *comment(_about_pattern(table, fitted.booming))]
    lines += _entries("demand", demand, remarks)
    if forecast:
        lines += [*_forecast_lines(forecast), "", *comment(_UNUSED)]
    for name, regime in regimes.items():
        path, heading = f"demand.regimes.{name}", f"demand.regimes.{_toml_key(name)}"
        products = regime.pop("products", None)
        if products:
            lines += ["", "# Units a period: a log-normal, or the periods that were observed."]
            lines += [f"[{heading}.products]", *_entries(f"{path}.products", products, remarks)]
        if regime:
            lines += ["", f"[{heading}]"]
            if "correlation" in regime:
                lines += ["# Between the products' normal scores, in the order of [[products]]."]
            lines += _entries(path, regime, remarks)
    return lines


def _forecast_lines(forecast: dict[str, Any]) -> list[str]:
    tables = {name: forecast.pop(name) for name in _ABOUT_FORECAST}
    remarks = {
        "f.shared": "how alike the products' surprises are, from 0 to 1",
        "f.drift": "how far all levels may move together in a period",
    }
    lines = ["", "[demand.forecast]", "# `season` multiplies all demand, by period, and repeats."]
    lines += _entries("f", forecast, remarks)
    for name, about in _ABOUT_FORECAST.items():
        if tables[name] or name == "promotions":
            lines += [
                "",
                f"[demand.forecast.{name}]",
                *(line for part in about.split("\n") for line in comment(part)),
            ]
            lines += _entries("", tables[name], {})
    return lines


def _about_pattern(table: SalesTable, booming: tuple[int, ...]) -> str:
    calendar = table.calendar
    start = iso(calendar.year_ahead().edges[0]) if table.dated else "the end of the history"
    months = ", ".join(month_names.month_abbr[month] for month in booming) or "none"
    return (
        f"Periods of {calendar.length} from {start}; the pattern repeats. Booming months: {months}."
    )


def _entries(path: str, table: Mapping[str, Any], remarks: Mapping[str, str]) -> Iterator[str]:
    """Yield the TOML lines of the table at `path`, with each remark beside the key it names."""
    for key, value in table.items():
        remark = remarks.get(f"{path}.{key}")
        if value not in ([], {}):
            line = f"{_toml_key(key)} = {toml_value(value)}"
            yield f"{line} # {text(remark)}" if remark else line


def comment(paragraph: str) -> list[str]:
    indent = "#   " if paragraph.startswith("- ") else "# "
    wrapped = textwrap.wrap(
        text(paragraph),
        _WIDTH,
        initial_indent="# ",
        subsequent_indent=indent,
        break_on_hyphens=False,
    )
    return wrapped or ["#"]


def _toml_key(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else toml_value(name)


def toml_value(value: Any) -> str:
    if isinstance(value, dict) and value:
        return (
            "{ " + ", ".join(f"{_toml_key(k)} = {toml_value(v)}" for k, v in value.items()) + " }"
        )
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else repr(value)
    if not isinstance(value, list) or not value:
        return tomlkit.item(value).as_string()
    if isinstance(value[0], dict):
        return "[\n" + "".join(f"    {toml_value(row)},\n" for row in value) + "]"
    if isinstance(value[0], list) and len(value[0]) > 2:
        width = max(len(toml_value(number)) for row in value for number in row)
        rows = [", ".join(toml_value(number).rjust(width) for number in row) for row in value]
        return "[\n" + "".join(f"    [{row}],\n" for row in rows) + "]"
    items = [toml_value(item) for item in value]
    if len(", ".join(items)) < _WIDTH - 40:
        return f"[{', '.join(items)}]"
    each = max(1, (_WIDTH - 4) // (max(map(len, items)) + 2))
    rows = [", ".join(items[start : start + each]) for start in range(0, len(items), each)]
    return "[\n" + "".join(f"    {row},\n" for row in rows) + "]"
