"""The accidents of the planned products in words: one note for each kind."""

from collections.abc import Iterator

import numpy as np

from sppy_cash.history.accidents.finding import Accident
from sppy_cash.history.accidents.overrules import KINDS, SHOP
from sppy_cash.history.files.cells import quoted
from sppy_cash.history.periods import iso
from sppy_cash.history.table import SalesTable

_SHOWN = 4
_NOTES = {
    "owner": "Set apart as you asked: {}.",
    "flagged": "Out of stock, as the file says, so sales are only a floor on demand: {}.",
    "bulk": "Set apart as bulk orders, which the forecast does not expect again: {}. If such "
    "orders will recur, give --as-sold bulk, or --as-sold PRODUCT.",
    "closures": "Set apart as a closure, since the whole shop sold nothing: {}. If it was open, "
    "give --as-sold closures.",
    "unfinished": "Set apart as incomplete, since the file ends with far lower sales than usual: "
    "{}. If those were all, give --as-sold closures.",
    "stock-outs": "Set apart as out of stock, since steady sales broke off and came back: {}. If "
    "it was in stock, give --as-sold stock-outs, or --as-sold PRODUCT.",
    "silent": "Steady sales have broken off, and the forecast falls with them: {}. If it is only "
    "sold out, give --set-apart PRODUCT:FROM..TO.",
    "price-cuts": "Set apart as the extra sales of a price cut that is over: {}. To count them, "
    "give --as-sold price-cuts, or --as-sold PRODUCT.",
}


def forecast_notes(table: SalesTable, planned: int) -> Iterator[str]:
    for kind, note in _NOTES.items():
        if found := _listed(table, planned, (kind,)):
            yield note.format(found)


def regime_notes(table: SalesTable, planned: int) -> Iterator[str]:
    if found := _listed(table, planned, ("owner",)):
        yield f"The regimes leave out each period that touches what you set apart: {found}."
    if found := _listed(table, planned, KINDS):
        yield (
            f"The regimes count all sales as they stand, even these unusual ones: {found}. To "
            "leave out their periods, give --set-apart PRODUCT:FROM..TO."
        )


def _listed(table: SalesTable, planned: int, kinds: tuple[str, ...]) -> str:
    """Name the newest few accidents of these kinds, and count the rest."""
    names = dict(zip(table.places[:planned].tolist(), table.names, strict=False))
    found = [
        a for a in table.accidents if a.kind in kinds and (a.product in names or a.product < 0)
    ]
    found.sort(key=lambda accident: (-accident.last, names.get(accident.product, "")))
    shown = []
    for accident in found[:_SHOWN]:
        when = _when(table, accident)
        if accident.product == SHOP:
            shown.append(when)
            continue
        units = accident.units / table.review_rate
        amount = f"{units:,.0f}" if units >= 100 else f"{float(f'{units:.2g}'):g}"
        shown.append(f"{f'{amount} of ' if units else ''}{quoted(names[accident.product])} {when}")
    more = f", and {len(found) - _SHOWN:,} more" if len(found) > _SHOWN else ""
    return ", ".join(shown) + more


def _when(table: SalesTable, accident: Accident) -> str:
    days = accident.first, accident.last
    if table.dated:
        first, last = map(iso, days)
        return f"on {first}" if first == last else f"from {first} to {last}"
    first, last = np.searchsorted(table.calendar.edges, days, side="right").tolist()
    return f"in period {first}" if first == last else f"in periods {first} to {last}"
