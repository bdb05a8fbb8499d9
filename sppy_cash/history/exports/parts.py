"""The files of a history, joined into one list of lines in which a shared line stands once."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sppy_cash.errors import InputError
from sppy_cash.history.exports.grids import read_grid
from sppy_cash.history.exports.layouts import find_layout
from sppy_cash.history.exports.order_lines import read_lines
from sppy_cash.history.exports.platforms import RECOGNISED
from sppy_cash.history.exports.rows import Part, Rows
from sppy_cash.history.exports.units import in_one_unit
from sppy_cash.history.files.cells import among
from sppy_cash.history.files.dates import MAX_GAP_DAYS, DateOrderError
from sppy_cash.history.files.reading import Reading
from sppy_cash.history.files.sheets import Source, open_sheet
from sppy_cash.history.periods import Length, iso
from sppy_cash.history.products import identify
from sppy_cash.history.returns import match_refunds
from sppy_cash.history.sales import NO_DAY, Lines, Sales
from sppy_cash.words import counted

# On fewer days, what two parts have in common says nothing about whether they overlap.
_LEAST_OVERLAP_DAYS = 3


def read_sales(
    sources: Sequence[Source], reading: Reading, length: Length, *, reviews: bool, notes: list[str]
) -> Sales:
    """Read and join the files. `length` is assumed for periods that are only numbered."""
    parts = _read_parts(sources, reading, length, reviews)
    origin = parts[0].origin + (f" and {len(parts) - 1} more" if len(parts) > 1 else "")
    notes += _notes_of(parts)
    if len(parts) > 1:
        _check_calendar(parts)
        parts.sort(key=lambda part: (part.days[-1], part.days[0]))
    starts = np.cumsum([0, *(len(part.mentions) for part in parts)])
    for part, start in zip(parts, starts, strict=False):
        part.lines.product[:] += start
    lines, undoes = _joined(parts)
    columns = {role: name for part in parts for role, name in part.columns.items()}
    mentions = [mention for part in parts for mention in part.mentions]
    catalogue, product = identify(mentions, lines, columns, notes)
    lines = replace(lines, product=product[lines.product])
    units = [part.units or len(part.undoes) for part in parts]
    lines = in_one_unit(lines, units, catalogue.names, notes)
    left_out: Counter[str] = sum((Counter(part.left_out) for part in parts), Counter())
    if len(parts) > 1 and reading.overlap != "add":
        kept = _deduplicated(parts, lines, reading.overlap == "once", notes)
        lines, undoes = lines.only(kept), undoes[kept]
        left_out += Counter(shared=int((~kept).sum()))
    match_refunds(lines, undoes)
    if not lines.sold.any():
        raise InputError(
            f"{origin}: no row holds a dated sale. {' '.join(notes[-2:])} "
            "Check the file, or name its columns with --date-column and --quantity-column."
        )
    signs = sorted({sign for part in parts for sign in part.currencies})
    if len(signs) > 1:
        notes.append(f"Prices are marked {', '.join(signs[:6])}, but are read as one currency.")
    return Sales(
        origin=origin,
        catalogue=catalogue,
        lines=lines,
        days=np.unique(np.concatenate([part.days for part in parts])),
        dated=parts[0].dated,
        date_order=parts[-1].date_order,
        layout=parts[-1].layout,
        columns=columns,
        left_out=dict(left_out),
        headings=[name for part in parts for name in part.headings],
        currency=signs[0] if len(signs) == 1 else None,
        platforms=tuple(dict.fromkeys(part.platform for part in parts if part.platform)),
    )


def _read_parts(
    sources: Sequence[Source], reading: Reading, length: Length, reviews: bool
) -> list[Part]:
    def read(source: Source, how: Reading) -> Part:
        notes: list[str] = []
        sheet = open_sheet(source, how, notes)
        layout = find_layout(sheet, how, reviews=reviews, notes=notes)
        if layout.platform.title:
            notes.insert(0, f"{RECOGNISED}{layout.platform.title}.")
        rows = Rows(sheet, layout, how, length, notes)
        return read_lines(rows) if layout.kind == "lines" else read_grid(rows)

    if not sources:
        raise InputError("sales: the list is empty. Give at least one file or DataFrame.")
    parts: dict[int, Part] = {}
    ambiguous = {}
    for index, source in enumerate(sources):
        try:
            parts[index] = read(source, reading)
        except DateOrderError as error:
            ambiguous[index] = error
    # A short part writes its dates as the others do.
    orders = {part.date_order for part in parts.values()} - {None}
    for index, failure in ambiguous.items():
        if len(orders) != 1:
            raise failure
        in_order = reading.model_copy(update={"date_order": next(iter(orders))})
        parts[index] = read(sources[index], in_order)
    return [parts[index] for index in sorted(parts)]


def _notes_of(parts: list[Part]) -> list[str]:
    """Return the notes that all parts share once, and the rest with their file's name."""
    common = [note for note in parts[0].notes if all(note in part.notes for part in parts)]
    if len(parts) > 1:
        common = [note for note in common if "row " not in note]
    return common + [f"{p.origin}: {note}" for p in parts for note in p.notes if note not in common]


def _check_calendar(parts: list[Part]) -> None:
    for part in parts:
        if not part.dated or not len(part.days):
            raise InputError(
                f"{part.origin}: has no dates, so it cannot be joined to other files. Give its "
                "periods dates, or join the files in a spreadsheet."
            )
    latest = min(parts, key=lambda part: part.days[0])
    for part in sorted(parts, key=lambda part: part.days[0]):
        if part.days[0] - latest.days[-1] > MAX_GAP_DAYS:
            raise InputError(
                f"{latest.origin} ends on {iso(latest.days[-1])} and {part.origin} begins on "
                f"{iso(part.days[0])}; the limit between is {MAX_GAP_DAYS} days. Give the "
                "missing files, or leave out the older ones."
            )
        latest = max(latest, part, key=lambda part: part.days[-1])


def _joined(parts: list[Part]) -> tuple[Lines, np.ndarray]:
    if len(parts) == 1:
        return parts[0].lines, parts[0].undoes
    columns = zip(*(vars(part.lines).values() for part in parts), strict=True)
    return Lines(*map(np.concatenate, columns)), np.concatenate([part.undoes for part in parts])


def _deduplicated(parts: list[Part], lines: Lines, always: bool, notes: list[str]) -> np.ndarray:
    """Mark the lines to keep. Of a line in two parts, keep the later, whose status is newer."""
    known = {"day": lines.day, "product": lines.product, "quantity": lines.quantity}
    if all("order" in part.columns for part in parts):
        known["order"], always = lines.order, True
    minutes = [part.minutes() for part in parts]
    if all(own.any() for own in minutes):
        known["minute"] = np.concatenate(minutes)
    keys = pd.util.hash_pandas_object(pd.DataFrame(known), index=False).to_numpy()
    source = np.repeat(np.arange(len(parts)), [len(part.undoes) for part in parts])
    # Equal lines within one part are separate sales, so the second only matches a second.
    nth = pd.Series(keys).groupby([source, keys]).cumcount().to_numpy()
    keys = keys + nth.astype(np.uint64)
    kept = np.ones(len(keys), dtype=bool)
    own_rows = [np.flatnonzero(source == index) for index in range(len(parts))]
    for later, new in enumerate(parts):
        for earlier, old in enumerate(parts[:later]):
            start, end = max(old.days[0], new.days[0]), old.days[-1]
            if start > end:
                continue
            olds, news = (
                rows[(day >= start) & (day <= end) | (day == NO_DAY)]
                for rows in (own_rows[earlier], own_rows[later])
                for day in [lines.day[rows]]
            )
            shared = among(keys[olds], keys[news])
            few = 2 * shared.sum() < min(len(olds), len(news))
            if few and not always and len(np.unique(lines.day[olds])) >= _LEAST_OVERLAP_DAYS:
                notes.append(
                    f"{old.origin} and {new.origin} both cover {iso(start)} to {iso(end)}, but "
                    "most of their lines differ, so all are counted. See --overlap."
                )
                continue
            if old.totals and new.totals:
                # The earlier file's last total may be of a period that had not ended.
                cells = (
                    lines.day[rows].astype(np.int64) << 32 | lines.product[rows]
                    for rows in (olds, news)
                )
                shared = among(*cells)
            kept[olds[shared]] = False
    if dropped := int((~kept).sum()):
        notes.append(
            f"Counted once: {counted(dropped, 'line')} that the files share. If they are "
            "different sales, give --overlap add."
        )
    return kept
