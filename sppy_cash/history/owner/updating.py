"""Fitting new sales into an existing case: what carries over, what changed, and what is stale."""

import os
import re
import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sppy_cash.case.loading import read_case_text
from sppy_cash.case.record import still_assumed
from sppy_cash.case.schema import Case
from sppy_cash.errors import InputError
from sppy_cash.history.files.cells import first_few, listed, quoted
from sppy_cash.history.owner.closures import closures_text
from sppy_cash.history.owner.editing import edit_text
from sppy_cash.history.owner.writing import comment, outside_demand
from sppy_cash.history.past import History
from sppy_cash.history.periods import parse_length
from sppy_cash.history.products import product_key, spellings
from sppy_cash.history.sales import Catalogue
from sppy_cash.history.table import SalesTable

# The share by which a forecast, or a price in the sales, must move to be mentioned.
_MOVED = 0.2
_REPRICED = 0.05
_RECENT_DAYS = 28


@dataclass(frozen=True)
class OldCase:
    origin: str
    text: str
    case: Case
    path: str = ""  # resolved

    @property
    def period(self) -> str | None:
        if self.case.history:
            return self.case.history.period
        # A case of the first release has it in a comment.
        said = re.search(r"^# Periods of (\d+[dwm]) from", self.text, re.MULTILINE)
        return said[1] if said else None

    def has_note(self, note: str) -> bool:
        """Say whether the file's preface has this note from an earlier fit."""
        return "\n".join(comment(f"- {note}")) + "\n" in self.text.replace("\r\n", "\n")

    def tables(self) -> dict[str, Any]:
        """Return the tables but demand and books, with the guesses that are not yet edited."""
        tables = self.case.model_dump(mode="json", exclude_none=True, exclude={"demand", "books"})
        tables["assumed"] = {key: self.case.assumed[key] for key in still_assumed(self.case)}
        return tables


def read_old_case(path: str | os.PathLike[str], period: str | None) -> OldCase:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"update: must be the path of a case file, not a {type(path).__name__}.")
    origin = os.fspath(path)
    text, case = read_case_text(Path(origin), origin)
    old = OldCase(origin, text, case, os.path.realpath(origin))
    before = old.period
    if period and before and parse_length(period, "--period") != parse_length(before, origin):
        raise InputError(
            f"{origin}: its lead times, rates and overhead are for periods of {before}, not "
            f"{period}. Leave out --period, or fit a new case."
        )
    return old


@contextmanager
def remembering(old: OldCase | None, given: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield the old fit's options merged with those `given`, and cite them in any InputError."""
    stored: dict[str, Any] = {}
    if old:
        # A case that does not say how it was fitted keeps its size.
        stored = old.case.history.options if old.case.history else {"top": len(old.case.products)}
    lists = {
        key: list(dict.fromkeys([*map(str, stored[key]), *given[key]]))
        for key in ("ignore", "keep", "sale", "not_sale", "as_sold", "set_apart")
        if key in given and isinstance(stored.get(key), list)
    }
    try:
        yield stored | given | lists
    except InputError as error:
        if not (old and stored.keys() - given.keys() - {"top"}):
            raise
        raise InputError(
            f"{error} The sales were read with history.options of {old.origin}: {stored}."
        ) from None


def adopt(history: History, old: OldCase) -> History:
    """Return the history with its products renamed as in the case, and the missing ones added."""
    catalogue, case = history.sales.catalogue, old.case
    places = spellings(catalogue)
    names, labels, codes = list(catalogue.names), list(catalogue.labels), list(catalogue.codes)
    existing = set(case.product_names)
    exact = {place: name for place, name in enumerate(names) if name in existing}
    taken, present = set(exact), set(exact.values())
    for product in case.products:
        if product.name in present:
            continue
        place = places.get(product_key(product.code or ""), places.get(product_key(product.name)))
        if place is None or place in taken:
            names, labels, codes = [*names, product.name], [*labels, ""], [*codes, ""]
            continue
        taken.add(place)
        if product_key(names[place]) != product_key(product.name):
            labels[place] = labels[place] or names[place]
        names[place] = product.name
    if not taken:
        raise InputError(
            f"{history.sales.origin}: has none of the products of {old.origin}, such as "
            f"{listed(case.product_names, 3)}. Check the file, or give --product-column."
        )
    start = case.history and case.history.start
    end = np.datetime64(history.calendar.end, "D")
    if start and history.sales.dated and np.datetime64(start) > end:
        raise InputError(
            f"{history.sales.origin}: ends before the sales that {old.origin} was fitted to, which "
            f"run up to {start}. Give the newest export too, or fit a new case."
        )
    sales = replace(history.sales, catalogue=Catalogue(names, labels, codes))
    standing = np.append(history.standing, ["absent"] * (len(names) - len(history.standing)))
    return replace(history, sales=sales, standing=standing)


def periods_passed(old: Case, history: History) -> float:
    if not (old.history and old.history.start and history.sales.dated):
        return 0
    days = history.calendar.end - np.datetime64(old.history.start).astype(int)
    return float(days / history.calendar.length.days)


def updated_text(
    old: OldCase, case: Case, preface: list[str] | None = None, demand: list[str] | None = None
) -> str:
    """Return the old file edited to hold `case`. Refuse it unless it reads back as that case."""
    text = old.text.replace("\r\n", "\n")
    try:
        text = edit_text(text, old.case, case, preface, demand)
        tables = tomllib.loads(text)
        # A demand that stays as it is may name files, which need not be read again.
        same = Case(**tables | ({} if demand else {"demand": case.demand})) == case
    except (ValueError, TypeError, InputError):
        same = False
    if not same:
        raise InputError(
            f"{old.origin}: cannot be edited in the way it is laid out. Write its demand under "
            "headings such as [demand], or fit a new case."
        )
    return text.replace("\n", "\r\n") if "\r\n" in old.text else text


def what_changed(
    old: Case, new: Case, table: SalesTable, history: History, told: Collection[str]
) -> Iterator[str]:
    """Say how the new case differs, but for the keys that the books have `told` of."""
    passed = periods_passed(old, history)
    if new.history and new.history.start:
        was = old.history and old.history.start
        since = "" if not was else f", and no longer on {was}" if passed else ", as before"
        yield f"Period 1 begins on {new.history.start}{since}."
    if old.demand.listed or old.demand.transitions:
        yield "The fitted demand replaces the case's own tree, paths, transitions or drift."
    if added := new.product_names[len(old.products) :]:
        yield f"New products: {listed(added, 12)}."
    before, after = _levels(old), _levels(new)
    not_selling = [name for name in compress(table.names, table.stopped) if not after.get(name)]
    existing = set(old.product_names)
    if stopped := [name for name in not_selling if before.get(name, name in existing)]:
        yield f"Stopped or left out, and kept with no demand: {listed(stopped, 12)}."
    money = {product.name: product.price for product in new.products}
    moves = {
        name: abs(after[name] - level) * money[name]
        for name, level in before.items()
        if abs(after[name] - level) > max(_MOVED * level, 0.5) and after[name] > 0
    }
    if moves and "demand" not in told:
        largest = sorted(moves, key=moves.__getitem__, reverse=True)
        shown = [f"{quoted(n)} from {before[n]:,.1f} to {after[n]:,.1f}" for n in largest]
        yield f"Demand a period moved by over {_MOVED:.0%}: {first_few(shown)}."
    elif "demand" not in told:
        yield f"No {'other ' if stopped else ''}product's demand moved by over {_MOVED:.0%}."
    yield from _figures_changed(outside_demand(old), outside_demand(new), told)


def _levels(case: Case) -> dict[str, float]:
    """Return each product's fitted units a period, before any season."""
    if case.demand.forecast:
        return {name: own.level for name, own in case.demand.forecast.products.items()}
    regime = next(iter(case.demand.regimes.values()), None)
    return {
        name: float(np.mean(own.observed or np.exp((own.mu or 0) + (own.sigma or 0) ** 2 / 2)))
        for name, own in ((regime and regime.products) or {}).items()
    }


def _figures_changed(
    old: Mapping[str, Any], new: Mapping[str, Any], told: Collection[str]
) -> Iterator[str]:
    for name, table in new.items():
        if isinstance(table, dict) and name not in ("assumed", "history"):
            for key, value in table.items():
                if f"{name}.{key}" in told:
                    continue
                if (before := old.get(name, {}).get(key)) != value and key == "one_off":
                    sums = first_few(list(map(_sum_in_words, value)))
                    yield f"cash.one_off is {sums or 'empty'}."
                elif before != value:
                    was = "" if before is None else f", and was {_shown(before)}"
                    yield f"{name}.{key} is {_shown(value)}{was}."
    for name in ("products", "suppliers"):
        changed: dict[str, list[str]] = {}
        for before, row in zip(old.get(name, []), new.get(name, []), strict=False):
            for key in before | row:
                if before.get(key) != row.get(key) and f"{name}.{row['name']}.{key}" not in told:
                    changed.setdefault(key, []).append(row["name"])
        for key, names in changed.items():
            if key == "closed":
                closed = {row["name"]: closures_text(row.get(key, ())) for row in new[name]}
                yield from (f"{quoted(n)} is closed: {closed[n] or 'never'}." for n in names)
            else:
                yield f"{'New' if key.endswith('s') else 'A new'} {key} for {listed(names)}."


def _sum_in_words(own: Mapping[str, Any]) -> str:
    when = f"on {own['date']}" if "date" in own else f"in period {own['period']}"
    return f"{_shown(own['amount'])} {when}"


def _shown(value: Any) -> str:
    return f"{value:,.12g}" if isinstance(value, float) else str(value)


def warn_of_stale(
    old: Case, new: Case, history: History, given: set[str], *, rolled: bool
) -> Iterator[str]:
    """Warn of figures that date from the last fit, unless they are `given` anew or `rolled` on."""
    if old.history and old.history.since and new.history and new.history.since:
        late = (new.history.since - old.history.since).days
        if late > max(1.5 * periods_passed(old, history) * history.calendar.length.days, 28):
            yield (
                f"These sales begin on {new.history.since}, and the last fit's on "
                f"{old.history.since}. Demand is fitted to these alone: give the older files too."
            )
    if repriced := _repriced(new, history, given):
        yield f"The case's price is not what buyers paid lately: {repriced}. See --products."
    then = old.history and old.history.start
    if rolled or (then and not periods_passed(old, history)):
        return
    when, kept = f"of {then}" if then else "of the last fit", new.products[: len(old.products)]
    uncounted = [p.name for p in kept if f"products.{p.name}.stock" not in given]
    counts = [p.stock for p in kept]
    if not uncounted and any(counts) and counts == [p.stock for p in old.products]:
        yield f"Every product's stock is just as {when}. If the table is stale, count again."
    balances = {
        "cash.initial": True,
        "cash.receivables": any(new.cash.receivables),
        "cash.payables": any(new.cash.payables),
        "credit_line.drawn": new.credit_line and new.credit_line.drawn,
        "cash_advance.owed": new.cash_advance and new.cash_advance.owed,
    }
    if stale := [key for key, in_use in balances.items() if in_use and key not in given]:
        yield f"Stale, as {when}: {', '.join(stale)}. Give today's with --set {stale[0]}=..."
    if uncounted:
        yield f"Stale, as {when}: the stock of {listed(uncounted)}. Give today's with --products."
    if names := [
        p.name for p in kept if any(p.on_order) and f"products.{p.name}.on_order" not in given
    ]:
        yield (
            f"Stale, as {when}: the open orders of {listed(names)}, which may have arrived since. "
            "Give today's with --on-order."
        )
    if then and (stale or uncounted):
        yield "Once you record an order with `sppy-cash place`, these roll forward by themselves."


def _repriced(case: Case, history: History, given: set[str]) -> str:
    lines = history.sales.lines
    recent = lines.sold & (lines.price > 0) & (lines.day >= history.calendar.end - _RECENT_DAYS)
    by_product = pd.Series(lines.price[recent]).groupby(lines.product[recent])
    prices = by_product.quantile([0.25, 0.5, 0.75]).unstack()
    paid = {history.sales.catalogue.names[place]: row for place, *row in prices.itertuples()}
    found = [
        f"{quoted(p.name)} at {paid[p.name][1]:,.10g}, not {p.price:,.10g}"
        for p in case.products
        if p.name in paid and f"products.{p.name}.price" not in given
        # Three sales in four, since bulk deals and offers come and go.
        if not paid[p.name][0] / (1 + _REPRICED) <= p.price <= paid[p.name][2] * (1 + _REPRICED)
    ]
    return first_few(found)
