"""Products without sales that are declared like another, and borrow its demand."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sppy_cash.errors import InputError
from sppy_cash.history.files.cells import Column, is_missing, listed, quoted, text
from sppy_cash.history.files.numbers import rough_number
from sppy_cash.history.owner.naming import Naming, finder
from sppy_cash.history.past import History
from sppy_cash.history.regimes import Regimes
from sppy_cash.history.sales import Catalogue

MAX_FACTOR = 100
# How far off such a guess may be, as a standard deviation over the mean, and how fast it is mended.
EXTRA_SPREAD = 0.5
EXTRA_SMOOTHING = 0.3
_CORRELATION = 0.5

_FACTOR = r"(?P<factor>\d+(?:[.,]\d+)?) ?(?P<sign>[%x*\u00d7])"
_FORMS = (
    rf"{_FACTOR} ?(?P<name>.+)",
    rf"{_FACTOR} ?\w+ (?P<name>.+)",  # 50% of
    rf"(?P<name>.+?)[ ,(x*\u00d7]+{_FACTOR}?\)?",
)


class Like(NamedTuple):
    """A product sells `factor` times as much as the `other`."""

    other: str
    factor: float = 1.0


def read_likes(
    column: Column, naming: Naming, catalogue: Catalogue
) -> tuple[np.ndarray, dict[str, Like]]:
    """Return each row's product, now with the new ones, and what they are declared like."""
    names, name_of, likes = naming.names.copy(), finder(catalogue), dict[str, Like]()
    for row in np.flatnonzero(~column.each(is_missing) & (naming.written != "")).tolist():
        like = _parse(text(column.values[column.codes[row]]), name_of)
        if like is None:
            column.refuse(
                f"{column.cite(row)} names none of the products sold. Write one such as "
                f"{quoted(catalogue.names[0])}, or {quoted(f'50% of {catalogue.names[0]}')}."
            )
        if not 0 < like.factor <= MAX_FACTOR:
            column.refuse(f"{column.cite(row)} needs a factor above 0, and up to {MAX_FACTOR}.")
        names[row] = names[row] or naming.written[row]
        if likes.setdefault(names[row], like) != like:
            column.refuse(
                f"{column.cite(row)} is a second like for {quoted(names[row])}. Keep one."
            )
    declared = np.array([written in likes for written in naming.written], dtype=bool)
    return np.where(declared & (names == ""), naming.written, names), likes


def _parse(cell: str, name_of: Callable[[str], str]) -> Like | None:
    if name := name_of(cell):
        return Like(name)
    for form in _FORMS:
        found = re.fullmatch(form, cell[:300], re.IGNORECASE)
        # "Mug 2" is a product that is not known, and not twice "Mug".
        signed = found and (found["sign"] or re.search(r"[x*\u00d7] ?[\d.,]+\)?$", cell))
        if found and signed and (name := name_of(found["name"])):
            return Like(name, rough_number(found["factor"]) / (100 if found["sign"] == "%" else 1))
    return None


def stored_likes(stored: Any, origin: str) -> dict[str, Like]:
    """Return the declarations that a case keeps in `history.options.like`."""
    try:
        likes = {
            name: Like(str(own["other"]), float(own["factor"])) for name, own in stored.items()
        }
        if all(0 < like.factor <= MAX_FACTOR for like in likes.values()):
            return likes
    except (AttributeError, KeyError, TypeError, ValueError):
        pass
    raise InputError(
        f"{origin}: history.options.like needs entries such as "
        'New = { other = "Old", factor = 0.5 }. Mend it, or remove it.'
    )


def with_products(history: History, names: Sequence[str]) -> History:
    """Return the history with `names` in its catalogue, as `absent` where they have not sold."""
    sales, edges = history.sales, history.calendar.edges
    catalogue, lines = sales.catalogue, sales.lines
    known = set(catalogue.names)
    if not names:
        return history
    new = [name for name in names if name not in known]
    sold = sales.by_product(lines.sold & (lines.day >= edges[0]) & (lines.day < edges[-1])) > 0
    unsold = ~sold & pd.Index(catalogue.names).isin(names) & (history.standing != "ignored")
    standing = np.append(np.where(unsold, "absent", history.standing), ["absent"] * len(new))
    blanks = [""] * len(new)
    catalogue = Catalogue(
        catalogue.names + new, catalogue.labels + blanks, catalogue.codes + blanks
    )
    return replace(history, sales=replace(sales, catalogue=catalogue), standing=standing)


def in_force(likes: Mapping[str, Like], standing: pd.Series, notes: list[str]) -> dict[str, Like]:
    """Return the declarations of products without sales, where the other product still sells."""
    if own := [name for name in likes if standing[name] in ("selling", "stopped")]:
        notes.append(f"Forecast from sales of their own, and not like another: {listed(own)}.")
    waiting = {name: like for name, like in likes.items() if standing[name] == "absent"}
    kept = {name: like for name, like in waiting.items() if standing.get(like.other) == "selling"}
    if lost := [name for name in waiting if name not in kept]:
        notes.append(
            f"Declared like a product that does not sell now, so not ordered: {listed(lost)}. "
            "Name another under `like`, or give --keep for that one."
        )
    if kept:
        shown = [f"{quoted(n)} as {f:.0%} of {quoted(other)}" for n, (other, f) in kept.items()]
        more = f", and {len(shown) - 6:,} more" if len(shown) > 6 else ""
        notes.append(
            "Without sales, so forecast like another product but less surely, and at its price "
            f"unless one is given: {', '.join(shown[:6])}{more}."
        )
    return kept


def borrow_prices(products: list[dict[str, Any]], likes: Mapping[str, Like]) -> None:
    """Give each declared product the other's price and step, unless it has its own."""
    by_name = {product.get("name"): product for product in products}
    for name, like in likes.items():
        for key in by_name.get(like.other, {}).keys() & {"price", "step"}:
            by_name.get(name, {}).setdefault(key, by_name[like.other][key])


def with_likes(fitted: Regimes, names: Sequence[str], likes: Mapping[str, Like]) -> Regimes:
    """Add the `likes` to demand that was fitted to the rest of `names`, the case's products."""
    if not likes:
        return fitted
    places = {name: i for i, name in enumerate(name for name in names if name not in likes)}
    sources = [likes.get(name, Like(name)) for name in names]
    columns = [places[other] for other, _ in sources]
    demand: dict[str, Any] = fitted.demand | {"regimes": {}}
    for regime, table in fitted.demand["regimes"].items():
        own = table["products"]
        added = {name: _marginal(own[other], factor) for name, (other, factor) in likes.items()}
        table = demand["regimes"][regime] = table | {"products": own | added}
        if "correlation" in table:
            ties = np.array([_CORRELATION if name in likes else 1 for name in names])
            matrix = np.array(table["correlation"])[np.ix_(columns, columns)] * np.outer(ties, ties)
            np.fill_diagonal(matrix, 1)
            table["correlation"] = matrix.round(4).tolist()
    if forecast := demand.get("forecast"):
        own, seasons = forecast["products"], forecast.get("seasons", {})
        added = {name: _forecast(own[other], factor) for name, (other, factor) in likes.items()}
        shared = {name: seasons[other] for name, (other, _) in likes.items() if other in seasons}
        demand["forecast"] = forecast | {"products": own | added, "seasons": seasons | shared}
    factors = np.array([factor for _, factor in sources])
    means = {regime: own[columns] * factors for regime, own in fitted.means.items()}
    rows = {
        (regime, name): {
            "periods": 0,
            "mean": means[regime][index],
            "family": "observed" if "observed" in own else "lognormal",
            "reason": "like another product" if "observed" in own else "",
            "mu": own.get("mu", math.nan),
            "sigma": own.get("sigma", math.nan),
        }
        for regime in means
        for index, name in enumerate(names)
        if name in likes and (own := demand["regimes"][regime]["products"][name])
    }
    table = pd.DataFrame.from_dict(fitted.distributions.to_dict("index") | rows, orient="index")
    table = table.loc[[(regime, name) for regime in means for name in names]]
    distributions = table.rename_axis(fitted.distributions.index.names)
    return replace(fitted, demand=demand, means=means, distributions=distributions)


def _forecast(other: Mapping[str, float], factor: float) -> dict[str, float]:
    return {
        **other,
        **{key: round(other[key] * factor, 4) for key in ("level", "settles") if key in other},
        "spread": round(min(math.hypot(other["spread"], EXTRA_SPREAD), 30), 3),
        "smoothing": round(min(other.get("smoothing", 0) + EXTRA_SMOOTHING, 0.9), 2),
    }


def _marginal(other: Mapping[str, Any], factor: float) -> dict[str, Any]:
    """Return a regime's demand with `factor` times the mean, and spread more widely."""
    if "observed" in other:
        scales = (factor * (1 - EXTRA_SPREAD), factor * (1 + EXTRA_SPREAD))
        return {"observed": [round(units * by, 4) for by in scales for units in other["observed"]]}
    sigma = min(math.hypot(other["sigma"], EXTRA_SPREAD), 3)
    mu = other["mu"] + math.log(factor) - (sigma**2 - other["sigma"] ** 2) / 2
    return {"mu": round(mu, 4), "sigma": round(sigma, 4)}
