"""What the plan behind the latest order expected, and what has happened since."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from sppy_cash.case.books import departs
from sppy_cash.case.memory import LastPlan
from sppy_cash.case.schema import Case
from sppy_cash.history.books.sheet import OrderSheet
from sppy_cash.words import quantity


class Expectations:
    """The plans of the last two orders. The earlier one explains the order that is placed today."""

    def __init__(self, case: Case) -> None:
        self._case, self.plans = case, case.books.plans if case.books else ()

    def begin(self, sheet: OrderSheet) -> None:
        """Take on the plan behind a sheet, unless a later order is known."""
        if self.plans and self.plans[0].date > sheet.date:
            return
        if not (self.plans and self.plans[0].date == sheet.date):
            self.plans = (LastPlan(date=sheet.date), *self.plans[:1])
        if advice := sheet.advice:
            events = {k: own for k, own in self.plans[0].events.items() if k not in sheet.listed}
            self._revise(events=events, **dict(advice.next_period or {}))
            changes = {
                name: -advice.whole_order.units.get(name, 0) for name in sorted(sheet.listed)
            }
            for line in sheet.lines:
                changes[line.product] += line.units
            self.note_amounts(changes, "you ordered {} than advised")

    def keep(self, days: Collection[object]) -> None:
        self.plans = tuple(plan for plan in self.plans if plan.date in days)

    def note(self, events: Mapping[str, str]) -> None:
        """Add what has happened to some products, in words."""
        if self.plans and events:
            known = self.plans[0].events
            added = {k: tuple(dict.fromkeys([*known.get(k, ()), x])) for k, x in events.items()}
            self._revise(events=known | added)

    def note_amounts(self, changes: Mapping[str, float], words: str) -> None:
        """Note each product that has more or fewer units, which go in the place of {}."""
        self.note(
            {
                name: words.format(f"{quantity(abs(units))} {'more' if units > 0 else 'fewer'}")
                for name, units in changes.items()
                if round(units, 6)
            }
        )

    def note_sales(self, sold: np.ndarray, expected: np.ndarray) -> None:
        if self.plans:
            names, earlier = self._case.product_names, self.plans[0].sales
            totals = np.column_stack([sold, expected])
            totals += [earlier.get(name, (0, 0)) for name in names]
            pairs = zip(names, totals.round(2).tolist(), strict=True)
            self._revise(sales={name: tuple(pair) for name, pair in pairs if any(pair)})

    def note_forecasts(self, before: Sequence[float], after: Sequence[float]) -> None:
        """Keep the forecasts of the coming period that have moved. New products come last."""
        rows = zip(self._case.products, before, after, strict=False)
        self._revise(forecasts={p.name: (a, b) for p, a, b in rows if departs(b, a, p)})

    def _revise(self, **keys: object) -> None:
        self.plans = (self.plans[0].model_copy(update=keys), *self.plans[1:])
