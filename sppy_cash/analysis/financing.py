"""The ways to borrow, side by side: what each adds, what it costs, and whether to take it."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from sppy_cash.analysis.rates import advance_rate, yearly
from sppy_cash.case.loading import load_case
from sppy_cash.case.schema import Case
from sppy_cash.errors import InsolventError, SolverError
from sppy_cash.model.replay import Entry
from sppy_cash.model.risk import measure
from sppy_cash.model.shop import Shop
from sppy_cash.plans.plan import Plan

NAMES = {
    "loan": "loan against sales",
    "credit_line": "credit line",
    "term_loan": "term loan",
    "cash_advance": "cash advance",
}
FINANCING = tuple(NAMES)

Verdict = Literal["needed", "take", "either", "unclear", "leave", "unknown"]
ADVICE: dict[Verdict, str] = {
    "needed": "Yes, you need it",
    "take": "Yes",
    "either": "This or another",
    "unclear": "No clear gain",
    "leave": "No",
    "unknown": "Not known",
}

Kinds = frozenset[str]
_RISKIER = 0.05


@dataclass(frozen=True)
class Change:
    """What a changed shop adds to the objective, to within `half_width`."""

    gain: float
    half_width: float

    @property
    def clear(self) -> bool:
        return abs(self.gain) > self.half_width


@dataclass(frozen=True, eq=False)
class Worth:
    """A plan's objective and its bound. A sampled one has its `finals`, the final cash by path."""

    objective: float
    bound: float
    finals: np.ndarray | None = None

    def over(self, other: "Worth", shop: Shop) -> Change:
        """Return the gain over another plan. The same paths take most of the noise away."""
        if self.finals is None or other.finals is None:
            half_width = max(own.bound - own.objective for own in (self, other))
            return Change(self.objective - other.objective, max(half_width, shop.tolerance))
        from scipy.special import stdtrit

        more = self.finals - other.finals
        spread = stdtrit(len(more) - 1, 0.975) * more.std(ddof=1) if len(more) > 1 else np.inf
        gain = measure(shop, self.finals) - measure(shop, other.finals)
        return Change(float(gain), max(float(spread) / len(more) ** 0.5, shop.tolerance))


Found = Worth | InsolventError | SolverError


def check_as_safe(other: Plan, own: Plan) -> None:
    """Refuse a plan that runs short far more often than `own`: its overdraft would be free."""
    usual = own.shortfall.chance if own.shortfall else 0.0
    usual = max(usual, own.case.risk.shortfall or 0.0)
    if (short := other.shortfall) and short.chance > usual + _RISKIER:
        needed = other.case.cash.initial + short.cure
        raise InsolventError(f"cash runs out on {short.chance:.0%} of paths.", short.period, needed)


@dataclass(frozen=True, eq=False)
class Use:
    """How much a plan draws of each kind, and its revenue by period, both on average."""

    amounts: Mapping[str, float]
    revenue: np.ndarray

    @classmethod
    def of(cls, shop: Shop, periods: Iterable[tuple[Entry, np.ndarray | None]]) -> Self:
        """Average each period's histories by their chances, or else equally."""
        rows = []
        for entry, chance in periods:
            done = shop.decisions.read(entry.moves)
            flows = done.borrow, done.credit, done.term_loan, done.advance
            figures = np.broadcast_arrays(*flows, entry.sales @ shop.net_price)
            rows.append(np.average(figures, axis=1, weights=chance))
        borrowed, credit, term_loan, advance, revenue = np.array(rows).T
        amounts = borrowed.sum(), credit.max(), term_loan[0], advance[0]
        pairs = zip(FINANCING, map(float, amounts), strict=True)
        return cls({kind: own for kind, own in pairs if own > shop.tolerance}, revenue)


@dataclass(frozen=True, kw_only=True)
class Offer:
    """One way to borrow. Gains are in final cash, after interest and fees.

    kind: `loan`, `credit_line`, `term_loan` or `cash_advance`.
    used: on average: the loans in all, the credit line at its highest, or the sum taken now.
    alone: its gain in a shop that has no other. `on_top`: that in a shop with all the others.
        Each is None if one of the two shops has no solvent plan, or none was found in time.
    suffices: whether the shop is solvent with this kind alone, if that is known.
    rate: for a period. That of an advance is its internal rate of return.
    yearly_rate: compounded. A case without `[history]` is taken to count fortnights.
    verdict: `needed` to stay solvent; `take`; `either`, if the others can stand in for it;
        `unclear`, if its gain is within the noise; `leave`; or `unknown`.
    """

    kind: str
    used: float | None = None
    alone: Change | None
    on_top: Change | None
    suffices: bool | None
    rate: float | None
    yearly_rate: float | None
    verdict: Verdict

    @property
    def name(self) -> str:
        return NAMES[self.kind]

    @property
    def advice(self) -> str:
        return ADVICE[self.verdict]


def offered(case: Case) -> list[str]:
    """Return the kinds that the case has. An advance that is only owed is no offer."""
    kinds = [kind for kind in FINANCING if getattr(case, kind)]
    return kinds[:-1] if case.cash_advance and not case.cash_advance.limit else kinds


def with_only(case: Case, kinds: Collection[str]) -> Case:
    """Return the case without the other kinds. What is owed on them stays owed."""
    changes: dict[str, Any] = {kind: None for kind in offered(case) if kind not in kinds}
    if "cash_advance" in changes and case.cash_advance and case.cash_advance.owed:
        changes["cash_advance.limit"] = 0
        del changes["cash_advance"]
    if "credit_line" in changes and case.credit_line and (drawn := case.credit_line.drawn):
        # Its balance is repaid now, or what cash cannot cover at the end of the period.
        now = min(drawn, max(case.cash.initial - case.cash.minimum, 0))
        first, *later = case.cash.payables or (0.0,)
        changes["cash.initial"] = case.cash.initial - now
        changes["cash.payables"] = [first + drawn - now, *later]
    return load_case(case, changes=changes)


def to_solve(case: Case, used: Collection[str]) -> list[Kinds]:
    """Return the sets of kinds to plan anew with, the most telling first.

    A set that holds all that the plan has `used` leads to the same plan, and needs no solve.
    """
    every = frozenset(kinds := offered(case))
    sets = [*(every - {kind} for kind in kinds), frozenset(), *(frozenset([k]) for k in kinds)]
    return [own for own in dict.fromkeys(sets) if not own >= every.intersection(used)]


def compare_offers(
    case: Case, own: Worth, others: Mapping[Kinds, Found], use: Use | None
) -> list[Offer]:
    """Set the case's `own` plan beside those of `to_solve`. Only an advance needs its `use`."""
    shop, every, offers = Shop(case), frozenset(offered(case)), []

    def gain(more: Found, less: Found) -> Change | None:
        return (
            more.over(less, shop) if isinstance(more, Worth) and isinstance(less, Worth) else None
        )

    for kind in offered(case):
        only, without = others.get(frozenset([kind]), own), others.get(every - {kind}, own)
        neither = others.get(frozenset(), own)
        alone, on_top = gain(only, neither), gain(own, without)
        rescues = isinstance(only, Worth) and isinstance(neither, InsolventError)
        verdict: Verdict = "leave"
        if not on_top:
            verdict = "needed" if isinstance(without, InsolventError) else "unknown"
        elif on_top.clear:
            verdict = "take" if on_top.gain > 0 else "leave"
        elif without is not own:
            verdict = (
                "either" if rescues or (alone and alone.gain > alone.half_width) else "unclear"
            )
        rate = _rate(case, kind, use)
        offers.append(
            Offer(
                kind=kind,
                used=use.amounts.get(kind, 0.0) if use else None,
                alone=alone,
                on_top=on_top,
                suffices=None if isinstance(only, SolverError) else isinstance(only, Worth),
                rate=rate,
                yearly_rate=None if rate is None else yearly(case, rate),
                verdict=verdict,
            )
        )
    doubtful = [offer for offer in offers if offer.verdict not in ("take", "needed")]
    # No other can stand in for it, if all of them are taken anyway.
    if len(doubtful) == 1 and doubtful[0].verdict == "either":
        offers[offers.index(doubtful[0])] = replace(doubtful[0], verdict="unclear")
    return offers


def _rate(case: Case, kind: str, use: Use | None) -> float | None:
    terms = getattr(case, kind)
    if kind != "cash_advance":
        return float(terms.rate)
    # An advance that the plan leaves is priced as if it were taken in full.
    return advance_rate(terms, use.amounts.get(kind, terms.limit), use.revenue) if use else None
