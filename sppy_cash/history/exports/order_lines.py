"""A sheet with a row for each line of an order: a sale, a return or neither."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sppy_cash.history.exports.baskets import read_baskets, unpack
from sppy_cash.history.exports.discounts import DISCOUNTS, discount_in, unit_discount
from sppy_cash.history.exports.item_rows import spread_quantity
from sppy_cash.history.exports.rows import Part, Rows, mentions_where
from sppy_cash.history.exports.statuses import Verdict, Word, fill_by_order, judge
from sppy_cash.history.exports.totals import summing_rows
from sppy_cash.history.exports.units import measure_in, unit_of
from sppy_cash.history.files import headings
from sppy_cash.history.files.cells import among, is_missing, quoted, text
from sppy_cash.history.files.vocabulary import means
from sppy_cash.history.products import Mention
from sppy_cash.history.sales import NO_DAY, LineKind, Lines, plain_lines

# A refund of less than this share of a line's value is a rebate, and the goods stay sold.
_FULL_REFUND = 0.9


def read_lines(rows: Rows) -> Part:
    days, totals = rows.row_days()
    baskets = (
        read_baskets(rows.baskets, rows.role.get("counts"), rows.layout.style)
        if rows.layout.style
        else None
    )
    mentions, product = ([], baskets.codes) if baskets else rows.mentions()
    order = _orders(rows)
    if np.isnan(days).any() and "date" in rows.role:
        # Some exports date an order on its first line only.
        days = np.where(rows.role["date"].filled, days, fill_by_order(days, ~np.isnan(days), order))
    undated = np.isnan(days)
    rows.leave_out(
        totals if baskets else totals | _totals(rows, mentions, product, days),
        "totals",
        "of totals",
    )
    if "part" in rows.role:
        part = rows.use("part")
        priced = part.each(lambda cell: text(cell) in rows.layout.principal)
        rows.leave_out(~priced, "charges", f"whose {quoted(part.name)} is no price of goods")
    sold = np.where(rows.kept, product, -1)
    verdicts = list(judge(rows, order, sold))
    rows.leave_out(product < 0, "no_product", "without a product")

    strict = rows.kept & ~undated
    for verdict in verdicts:
        strict &= verdict.words != Word.OTHER
    quantity = rows.amounts("quantity", strict) if "quantity" in rows.role else np.ones(len(days))
    if "part" in rows.role:
        quantity = spread_quantity(quantity, [order, product, *(v.words for v in verdicts)])
    in_basket = quantity if "quantity" in rows.role else np.full(len(days), np.nan)
    if baskets:
        rows.chosen["product"] = rows.baskets[0].name
        refunds = (in_basket < 0) | (rows.amounts("revenue", strict) < 0)
        quantity = np.where(refunds, -1.0, 1.0) * (in_basket != 0)
    sold_out = _sold_out(rows)
    quantity[sold_out & np.isnan(quantity)] = 0
    rows.leave_out(np.isnan(quantity), "no_quantity", "without a quantity")
    used = rows.kept.copy()
    rows.leave_out(undated, "undated", "without a readable date")
    span = days[rows.kept]
    money = rows.amounts("revenue" if "revenue" in rows.role else "price", strict & used)
    price = money / np.where(quantity, quantity, np.nan) if "revenue" in rows.role else money
    for role in rows.role.keys() & DISCOUNTS:
        price = price - unit_discount(
            role, rows.use(role).each(discount_in, float), price, quantity
        )
    quantity = _in_priced_unit(rows, quantity)

    lines = plain_lines(product, days, quantity, price, order, sold_out)
    undoes = np.full(len(days), -1, np.int8)
    for verdict in verdicts:
        _apply(verdict, rows, lines, undoes)
        used[_refund_orders(verdict, rows, lines, money)] = True
    for verdict in verdicts:
        if verdict.since is not None:
            dated = (lines.kind == LineKind.CANCELLED) & ~np.isnan(verdict.since)
            lines.cancelled_on[dated] = verdict.since[dated]
    if (price[rows.kept] > 0).any():
        free = rows.kept & (quantity != 0) & ((price == 0) | ((price < 0) & lines.sold))
        lines.kind[free] = LineKind.PRICE_ZERO
        rows.leave_out(free, "price_zero", "at price 0 or below, as stock adjustments")
    source = np.flatnonzero(used)
    if baskets:
        mentions, lines, own = unpack(baskets, lines.only(source), in_basket[source], rows.notes)
        source = source[own]
    elif "returned" in rows.role:
        lines, source = _split_returned(rows, lines, source)
    elif not used.all():
        lines = lines.only(source)
    return rows.part(mentions, lines, span, source, undoes[source])


def _totals(
    rows: Rows, mentions: list[Mention], product: np.ndarray, days: np.ndarray
) -> np.ndarray:
    """Mark the rows that are named like a total, and have no date or are the sum of others."""
    totals = mentions_where(mentions, headings.says_total, False)[product] & np.isnan(days)
    named = mentions_where(mentions, headings.is_summary, False)[product]
    if not named.any() or "quantity" not in rows.role:
        return totals | named
    units = rows.numbers.read(rows.role["quantity"], np.zeros(len(days), dtype=bool))
    return totals | summing_rows(units, np.where(named, product, -1), rows.kept & ~totals, days)


def _in_priced_unit(rows: Rows, quantity: np.ndarray) -> np.ndarray:
    """Return the quantities in the unit that the price's heading names, as `Price per kg` does."""
    word = measure_in(rows.role["price"].name) if "price" in rows.role else ""
    if not word or rows.units is None:
        return quantity
    priced, own = unit_of(word), [unit_of(text(cell)) for cell in rows.units.values]
    sizes = np.array([unit.size / priced.size if unit.base == priced.base else 1 for unit in own])
    cells = zip(own, rows.units.values, strict=True)
    rows.units = replace(
        rows.units, values=[word if u.base == priced.base else c for u, c in cells]
    )
    if (sizes != 1).any():
        rows.notes.append(f"Quantities are counted in {word}, as the prices are.")
    return (quantity * sizes[rows.units.codes]).round(9)


def _orders(rows: Rows) -> np.ndarray:
    """Return a number for each row's order that is the same in any file, and -1 for none."""
    if "order" not in rows.role:
        return np.full(len(rows.kept), -1)
    column = rows.use("order")
    names = np.array([c.strip() if isinstance(c, str) else text(c) for c in column.values], object)
    try:
        numbers = pd.util.hash_array(names, categorize=False)
    except UnicodeError:
        numbers = pd.util.hash_array(np.array([text(name) for name in names], dtype=object))
    blank = [len(name) < 5 and is_missing(name) for name in names]
    return np.where(blank, -1, (numbers >> np.uint64(1)).astype(np.int64))[column.codes]


def _sold_out(rows: Rows) -> np.ndarray:
    if "in_stock" not in rows.role:
        return np.zeros(len(rows.kept), dtype=bool)
    return rows.use("in_stock").each(lambda cell: text(cell) == "0.0" or means(cell, "no"))


def _apply(verdict: Verdict, rows: Rows, lines: Lines, undoes: np.ndarray) -> None:
    words, positive = verdict.words, rows.kept & (lines.quantity > 0)
    other = rows.kept & (words == Word.OTHER)
    # A negative line is a return, unless it only reverses a hold.
    other |= rows.kept & (words == Word.HELD) & (lines.quantity < 0) & verdict.ledger
    void = positive & (words >= Word.HELD)
    for found, kind in ((other, LineKind.NO_SALE), (void, LineKind.CANCELLED)):
        if found.any():
            lines.kind[found] = kind
            rows.kept &= ~found
            (count, first), (why, flag) = rows.count(found, kind.name.lower()), verdict.why(found)
            rows.notes.append(
                f"No sale in {count}, {why} ({first}). If that is wrong, give {flag}."
            )
    # It may be the order itself that is marked, or a later row that undoes it.
    undo = void & (words == Word.UNDO) & verdict.ledger
    undoes[void & (words >= Word.VOID)] = 1
    undoes[undo] = 0
    lines.kind[undo & ((lines.order < 0) | (lines.price < 0))] = LineKind.RETURN
    undoes[rows.kept & (words >= Word.HELD) & (lines.quantity < 0)] = 0


def _refund_orders(verdict: Verdict, rows: Rows, lines: Lines, money: np.ndarray) -> list[int]:
    """Cancel the order, or the named line, of each ledger refund that has no quantity.

    A refund of some of a line's units becomes a return of them. Return the rows of those.
    """
    returns: list[int] = []
    refunds = (verdict.words == Word.UNDO) & np.isnan(lines.quantity) & (lines.order >= 0)
    if not verdict.ledger or not refunds.any():
        return returns
    sales = np.flatnonzero(rows.kept & lines.sold & among(lines.order, lines.order[refunds]))
    own_lines = pd.Series(sales).groupby(lines.order[sales]).indices
    undone = np.zeros(len(refunds), dtype=bool)
    for row in np.flatnonzero(refunds).tolist():
        own = sales[own_lines.get(lines.order[row], [])]
        own = own[(lines.product[own] == lines.product[row]) | (lines.product[row] < 0)]
        units = lines.quantity[own] if "revenue" in rows.role else np.ones(len(own))
        value = lines.price[own] @ units
        if not abs(money[row]) < _FULL_REFUND * value:
            undone[own], lines.cancelled_on[own] = True, lines.day[row]
        elif lines.product[row] >= 0 and "revenue" in rows.role and lines.day[row] > NO_DAY:
            back = abs(money[row]) * units.sum() / value
            if back > 0.5 and abs(back - round(back)) < 0.01:
                lines.quantity[row], lines.kind[row] = -round(back), LineKind.RETURN
                returns.append(row)
    if undone.any():
        lines.kind[undone] = LineKind.CANCELLED
        rows.kept &= ~undone
        count, first = rows.count(undone, "cancelled")
        why = verdict.why(refunds)
        rows.notes.append(
            f"No sale in {count} ({first}), {why[0]} in another row of the order. If that is "
            f"wrong, give {why[1]}."
        )
    return returns


def _split_returned(rows: Rows, lines: Lines, source: np.ndarray) -> tuple[Lines, np.ndarray]:
    """Split the returned units of each line off into a cancelled line of their own."""
    returned = np.minimum(np.abs(rows.amounts("returned", rows.kept)), lines.quantity)
    split = np.flatnonzero(rows.kept & lines.sold & (returned > 0))
    lines.quantity[split] -= returned[split]
    every = np.append(source, split)
    lines = lines.only(every)
    lines.quantity[len(source) :] = returned[split]
    lines.kind[len(source) :] = LineKind.CANCELLED
    lines.cancelled_on[len(source) :] = NO_DAY
    return lines, every
