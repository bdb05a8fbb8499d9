"""Cases from files, from the bundled set, and from other cases with keys changed."""

import os
import re
import tomllib
from collections.abc import Mapping
from itertools import cycle, islice
from pathlib import Path
from typing import Any, Literal

from sppy_cash.case.demand import DEPENDENT_KEYS, FILE_KEYS
from sppy_cash.case.fields import MAX_PERIODS
from sppy_cash.case.keys import names_row, set_key, takes_text
from sppy_cash.case.record import assumed_in_words, closed_between_orders, short_history_warning
from sppy_cash.case.schema import FORMAT, Case
from sppy_cash.errors import InputError, notices
from sppy_cash.files import check_format, marked_encoding, read_bytes
from sppy_cash.words import counted

MAX_CASE_BYTES = 16 * 2**20


def bundled_cases(subfolder: str = "") -> dict[str, Path]:
    package = Path(__file__).parent.parent
    installed = package / "bundled-cases"
    folder = installed if installed.is_dir() else package.parent / "scenarios"
    return {path.stem: path for path in sorted((folder / subfolder).glob("*.toml"))}


def load_case(
    source: Case | str | os.PathLike[str],
    *,
    periods: int | None = None,
    scenarios: int | Literal["all"] | None = None,
    loan: bool = True,
    changes: Mapping[str, Any] | None = None,
) -> Case:
    """Read a case file or a bundled case such as `"paper"`, or copy a case with changes.

    `periods` repeats or cuts the pattern, `scenarios` sets the size of the tree, `loan=False`
    removes the loan, and `changes` sets any keys: `{"cash.initial": 10000}`.
    """
    edits = dict(changes or {})
    if isinstance(source, Case):
        case = source
    else:
        path = _located(os.fspath(source))
        case = read_case_text(path, os.fspath(source))[1]
        for key in {f"demand.{key}" for key in FILE_KEYS} & edits.keys():
            edits[key] = _beside(path, edits[key], or_here=True)
    if periods is not None:
        edits["demand.periods"] = periods
    if scenarios is not None:
        edits["tree.scenarios"] = scenarios
    if edits or not loan:
        try:
            case = _changed(case, edits, loan)
        except InputError as error:
            origin = case.name if isinstance(source, Case) else source
            raise InputError(f"{origin}, as changed: {error}") from None
    if not isinstance(source, Case):
        for text in oddities(case):
            notices.warning(text)
    return case


def parse_value(key: str, text: str) -> Any:
    """Parse a value typed on the command line: as TOML where it is that, and else as text."""
    if takes_text(key) and not text.startswith('"'):
        return text
    if key == "demand.pattern" and not text.startswith("["):
        return text
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def case_tables(case: Case) -> dict[str, Any]:
    """Return tables from which `Case(**tables)` makes the same case, without reading any file."""
    tables = case.model_dump(mode="json", exclude_none=True)
    tables["demand"] |= case.demand.files
    return tables


def _beside(case_file: Path, name: Any, *, or_here: bool = False) -> Any:
    """Resolve a path relative to the case file. One typed as a change may be relative to here."""
    if type(name) is not str:
        return name
    path = case_file.parent / name
    return name if or_here and not os.path.lexists(path) else path


def _located(source: str) -> Path:
    path, bundled = Path(source), bundled_cases() | bundled_cases("benchmarks")
    if source in bundled and not path.is_file():
        path = bundled[source]
    elif not os.path.lexists(path):
        raise InputError(
            f"{source}: no such file or bundled case. Give a path, one of "
            f"{', '.join(bundled_cases())}, or a benchmark such as drifting-8."
        )
    return path


def read_case_text(path: Path, source: str) -> tuple[str, Case]:
    """Return a case file's text, and its case. Messages call the file `source`."""
    data = read_bytes(path, MAX_CASE_BYTES)
    try:
        text = data.decode(marked_encoding(data) or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{source}: line {line} is not UTF-8. Save the file as UTF-8.") from None
    try:
        tables = tomllib.loads(re.sub(r"\r\n?", "\n", text))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{source}: not valid TOML: {error}. Mend that line; if this is a sales file, make a "
            "case of it with `sppy-cash fit`."
        ) from None
    check_format(source, tables.get("format", FORMAT), FORMAT)
    if isinstance(demand := tables.get("demand"), dict):
        demand |= {key: _beside(path, demand[key]) for key in FILE_KEYS if key in demand}
    try:
        return text, Case(**tables)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def oddities(case: Case) -> list[str]:
    """Return a warning for each setting that is allowed, but hardly meant."""
    found = []
    for key in case.demand.files if case.demand.regimes else ():
        found.append(f"demand.{key} takes the place of the pattern and the regimes.")
    for name, regime in case.demand.regimes.items():
        if regime.probabilities and abs(sum(regime.probabilities) - 1) > 1e-9:
            found.append(
                f"demand.regimes.{name}.probabilities sum to {sum(regime.probabilities):.6g}, "
                "and are normalised to 1."
            )
    if assumed := assumed_in_words(case):
        notices.warning(
            f"Still assumed, so the plan rests on guesses: {', '.join(assumed)}. Put your own "
            "figures in the case."
        )
    if warning := short_history_warning(case):
        notices.warning(warning)
    after_fee = " after the fee" if case.cash.fee > 0 else ""
    if losing := [p.name for p in case.products if p.cost >= (1 - case.cash.fee) * p.price]:
        found.append(f"{_each(losing)} costs at least its price{after_fee}, so it earns nothing.")
    late = [product for product in case.products if product.lead_time >= case.periods]
    if late and not case.demand.goes_on:
        enough = min(2 * max(product.lead_time for product in late) + 2, MAX_PERIODS)
        found.append(
            f"The horizon of {counted(case.periods, 'period')} is too short for the lead time of "
            f"{_each([product.name for product in late])}: no order would arrive in time, so none "
            f"is placed. Plan for more periods, as in --periods {enough}."
        )
    if prepaid := [each.name for each in case.suppliers if each.pay_after and each.deposit == 1]:
        found.append(
            f"pay_after changes nothing for {_each(prepaid)}: its deposit is 1, so all is paid "
            "with the order. Give a lower deposit, such as 0."
        )
    if idle := [s.name for s in case.suppliers if s.free_over is not None and not s.order_cost]:
        found.append(
            f"free_over changes nothing for {_each(idle)}: there is no order_cost to waive. Give "
            "what shipping costs as order_cost."
        )
    if missed := closed_between_orders(case):
        found.append(
            f"The closure {missed[0]} changes nothing: orders are placed on a period's first day, "
            "and none falls in it. To close that period, give its number or its first day."
        )
    return found


def _each(names: list[str]) -> str:
    if len(names) == 1:
        return names[0]
    more = f" and {len(names) - 5:,} more" if len(names) > 5 else ""
    return f"each of {', '.join(names[:5])}{more}"


def _changed(case: Case, edits: Mapping[str, Any], loan: bool) -> Case:
    tables = case_tables(case)
    if any(edits.get(f"demand.{key}") for key in FILE_KEYS):
        for key in DEPENDENT_KEYS:
            tables["demand"].pop(key, None)
    other_demand = [key for key in edits if re.match(r"demand\.(?!periods|forecast|goes_on)", key)]
    if other_demand and tables["demand"].pop("forecast", None):
        notices.warning(f"{other_demand[0]} is set, so the case's forecast is not planned on.")
    # A supplier that a product is given may be described by the same changes.
    for name in (value for key, value in edits.items() if key.endswith(".supplier")):
        described = any(names_row(key, "suppliers", str(name)) for key in edits)
        if described and all(name != supplier["name"] for supplier in tables["suppliers"]):
            tables["suppliers"].append({"name": name})
    assumed = tables["assumed"] = dict(case.assumed)
    for key, value in edits.items():
        if key == "demand.pattern":
            value = _pattern(value, list(case.demand.regimes))
            if "demand.periods" not in edits and len(value) != len(case.demand.pattern):
                tables["demand"].pop("periods", None)
        # A guess that is set is the owner's figure, even if it stays the same.
        for spelt in set_key(tables, key, value):
            assumed.pop(spelt, None)
    if not loan:
        tables.pop("loan", None)
    if isinstance(case.cash.overhead, tuple) and not {"cash", "cash.overhead"} & edits.keys():
        # Overheads by period repeat, or are cut, along with the pattern.
        tables["cash"]["overhead"] = 0
        periods = Case(**tables).periods
        tables["cash"]["overhead"] = list(islice(cycle(case.cash.overhead), periods))
    return Case(**tables)


def _pattern(value: Any, regimes: list[str]) -> Any:
    """Expand the short forms `000011` (regimes by their place in the case) and `normal/booming`."""
    if not isinstance(value, str):
        return value if isinstance(value, list | tuple) else [value]
    if value in regimes:
        return [value]
    if re.fullmatch("[0-9]+", value):
        return [regimes[int(d)] if int(d) < len(regimes) else d for d in value]
    return re.split("[/,]", value)
