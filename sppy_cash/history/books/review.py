"""What an update tells the owner: how the forecast did, and how the figures have moved."""

import datetime
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from sppy_cash.case.books import departs
from sppy_cash.case.schema import Case
from sppy_cash.demand.forecast_model import ForecastModel
from sppy_cash.history.books.balances import Figure, total
from sppy_cash.history.books.days import DAY, Periods
from sppy_cash.history.books.postings import CASH
from sppy_cash.history.books.rolling import Statement
from sppy_cash.history.files.cells import first_few
from sppy_cash.words import counted, quantity

_NAMED = 3
_ABOUT_RIGHT = 0.02
_TITLES = {
    CASH: "cash",
    "cash.payables": "bills to pay",
    "cash.receivables": "payouts to come",
    "credit_line.drawn": "the credit line's balance",
    "cash_advance.owed": "what is owed on the advance",
    "cash_advance.limit": "the advance on offer",
    "term_loan.limit": "the term loan on offer",
    "loan.limit": "what is left of the loan's limit",
    "loan.open": "open loans",
}


def forecast_between(
    case: Case, periods: Periods, first: datetime.date, stop: datetime.date
) -> np.ndarray:
    """Return by product the demand that the case expects from `first` to before `stop`."""
    shares = periods.shares(first, stop)
    return shares @ ForecastModel.of(case, len(shares)).mean


def forecast_review(
    case: Case, periods: Periods, stop: datetime.date, expected: np.ndarray, sold: np.ndarray
) -> str:
    prices, days = np.array([p.price for p in case.products]), (stop - periods.start).days
    hoped, taken = float(expected @ prices), float(sold @ prices)
    miss = taken / hoped - 1 if hoped > 0.5 else 0.0
    verdict = f", {abs(miss):.0%} {'more' if miss > 0 else 'less'}" * (abs(miss) > _ABOUT_RIGHT)
    dated = case.history and case.history.start
    span = f"from {periods.start} to {stop - DAY}" if dated else f"in {counted(days, 'day')}"
    text = (
        f"The last forecast expected sales of {hoped:,.0f} {span}, and you sold {taken:,.0f}"
        f"{verdict}."
    )
    if stop == periods.first_day(1):
        low, high = (bound[0] for bound in ForecastModel.of(case, 1).band())
        within = int(((low <= sold) & (sold <= high)).sum())
        text += f" Of {counted(len(sold), 'product')}, {within:,} sold within the range it gave."
    furthest = np.argsort(-np.abs(sold - expected) * prices, kind="stable")[:_NAMED].tolist()
    misses = [
        f"{_title(case, i)} sold {quantity(sold[i])} against {expected[i]:,.0f}"
        for i in furthest
        if departs(sold[i], expected[i], case.products[i])
    ]
    return f"{text} Furthest off: {'; '.join(misses)}." if misses else text


def statement_in_words(
    case: Case, statement: Statement, cash: tuple[float, float], span: tuple[datetime.date, ...]
) -> Iterator[str]:
    """Tell how the `cash` got from the first day of the `span` to the last, and what arrived."""
    flows = sorted(statement.cash.items(), key=lambda flow: flow[1] < 0)
    parts = [
        f"{'plus' if x > 0 else 'less'} {abs(x):,.2f} {kind}"
        for kind, x in flows
        if abs(x) >= 0.005
    ]
    yield (
        f"Cash is estimated at {cash[1]:z,.2f} on {span[1]}. That is "
        f"{', '.join([f'{cash[0]:z,.2f} on {span[0]}', *parts])}."
    )
    if came := _amounts(case, statement.arrived):
        yield (
            f"Taken to have arrived: {first_few(came)}. If one was late, short or cancelled, mark "
            "it with `sppy-cash place`."
        )


def oversold_warning(case: Case, statement: Statement) -> str | None:
    if not (lacking := _amounts(case, statement.oversold.round(6))):
        return None
    return (
        f"You sold more than the books had in stock: {first_few(lacking)}. Their stock is now "
        "estimated at 0. Count it, and give it with --products or --set products.NAME.stock=N."
    )


def differences(case: Case, given: Mapping[str, tuple[Figure, Figure]]) -> Iterator[str]:
    """Put each figure that the owner has given beside the estimate that it replaces."""
    titles = {p.name: p.label or p.name for p in case.products}
    counts: dict[str, list[tuple[float, str]]] = {"stock": [], "on_order": []}
    for key, pair in given.items():
        estimate, figure = (total(each) for each in pair)
        table, _, name = key.rpartition(".")
        if name in counts:
            title = titles[table.removeprefix("products.")]
            words = f"{title} {quantity(figure)}, where {quantity(estimate)} were estimated"
            counts[name].append((round(abs(figure - estimate), 6), words))
        elif not key.endswith(".limit"):
            side = f"{abs(figure - estimate):,.2f} {'more' if figure > estimate else 'less'} than"
            side = side if abs(figure - estimate) >= 0.005 else "the same as"
            yield (
                f"Your figure for {_TITLES[key]} is {figure:z,.2f}, which is {side} the estimate "
                f"of {estimate:z,.2f}."
            )
    for what, found in zip(("stock", "open orders"), counts.values(), strict=True):
        if differing := [words for size, words in sorted(found, reverse=True) if size]:
            yield f"Your figures replace the estimated {what}: {first_few(differing)}."
        elif found:
            yield f"You gave the {what} of {counted(len(found), 'product')} just as estimated."


def changes_in_words(case: Case, before: Mapping[str, Figure], after: Mapping[str, Figure]) -> str:
    """List the figures whose totals differ, or return empty text."""
    titles = dict(_TITLES)
    for product in case.products:
        title = product.label or product.name
        titles[f"products.{product.name}.stock"] = f"the stock of {title}"
        titles[f"products.{product.name}.on_order"] = f"{title} on order"
    said = []
    for key, figure in after.items():
        was, now = total(before[key]), total(figure)
        written = quantity if key.startswith("products.") else "{:z,.2f}".format
        if written(was) != written(now):
            said.append(f"{titles[key]} from {written(was)} to {written(now)}")
    return first_few(said)


def sold_out_note(case: Case, sold_out: Sequence[int]) -> Iterator[str]:
    if sold_out:
        names = first_few([_title(case, index) for index in sold_out])
        yield f"Sold out, so demand may have been higher than sales: {names}."


def _title(case: Case, index: int) -> str:
    return case.products[index].label or case.products[index].name


def _amounts(case: Case, units: np.ndarray) -> list[str]:
    """Return "40 Mug" for each product that has units, the dearest lot first."""
    worth = units * [product.cost for product in case.products]
    ranked = np.argsort(-worth, kind="stable").tolist()
    return [f"{quantity(units[i])} of {_title(case, i)}" for i in ranked if units[i] > 0]
